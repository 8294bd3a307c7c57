//! Three-component errors with a common discount (§5.2.1).
//!
//! The components have variances ργσ², γσ² and σ², and shares 1 − p − q, p and
//! q with p > q. The mixture's parameters are updated with the units'
//! components summed out, and then β, ν and σᵥ given a draw of the components.

use super::samples::{Draw, regression};
use super::{Published, Record};
use crate::math::expit;
use crate::math::kernels::{exp, ln, sum, sum_by, vectorised};
use crate::math::logistic_density;
use crate::math::moments::Moments;
use crate::math::random::{Generator, categorical, uniform};
use crate::sampling::slice::{slice, slice_sweep};
use crate::{Columns, Result, Run, Stream};

const WARMUP: usize = 100;

struct Errors {
    shares: [f64; 3],
    variances: [f64; 3],
    discount: f64,
}

impl Errors {
    /// `point` holds the log of the overall variance, which the data fix whatever
    /// the shape, and then the logits of a, p + q, 2q/(p + q), ρ and γ.
    fn at(point: &[f64]) -> Self {
        let [discount, outliers, split, rho, gamma] = std::array::from_fn(|k| expit(point[k + 1]));
        let shares = [1.0 - outliers, outliers * (1.0 - 0.5 * split), 0.5 * outliers * split];
        let relative = [rho * gamma, gamma, 1.0];
        let widest = point[0].exp() / crate::math::kernels::dot(&shares, &relative);
        Self { shares, variances: relative.map(|r| r * widest), discount }
    }

    /// The components' densities relative to exp(−square/2σ²), at a weighted squared residual.
    #[inline(always)]
    fn relative_densities(&self) -> impl Fn(f64) -> [f64; 3] + use<> {
        let heights = [0, 1, 2].map(|k| self.shares[k] / self.variances[k].sqrt());
        let rates = [0, 1].map(|k| 0.5 / self.variances[2] - 0.5 / self.variances[k]);
        #[inline(always)]
        move |square| {
            let fall = |k: usize| exp((rates[k] * square).max(-300.0));
            [heights[0] * fall(0), heights[1] * fall(1), heights[2]]
        }
    }

    /// `squares` holds each sample's weighted squared residuals.
    fn log_likelihood(&self, squares: [&[f64]; 2], buffer: &mut [f64], run: &Run) -> f64 {
        let densities = self.relative_densities();
        let mut total = 0.5 * squares[1].len() as f64 * self.discount.ln();
        vectorised!(run.arch, {
            for (squares, factor) in squares.into_iter().zip([1.0, self.discount]) {
                for (out, square) in buffer.iter_mut().zip(squares) {
                    let [a, b, c] = densities(factor * square);
                    *out = a + b + c;
                }
                for out in &mut buffer[..squares.len()] {
                    *out = ln(*out);
                }
                let slope = 0.5 * factor / self.variances[2];
                total += sum_by(squares, buffer, |square, log| log - slope * square);
            }
        });
        total
    }
}

struct Chain<'a> {
    model: &'a Published<'a>,
    /// Both samples' rows, the probability sample first: covariates, then the outcome.
    rows: Columns<'a>,
    area: &'a [usize],
    weight: &'a [f64],
    point: [f64; 6],
    log_area_variance: f64,
    squares: Vec<f64>,
    buffer: Vec<f64>,
}

impl Chain<'_> {
    fn update_gaussian_part(&mut self, rng: &mut Generator, run: &Run) -> Result<Draw> {
        let errors = Errors::at(&self.point);
        let densities = errors.relative_densities();
        for (row, precision) in self.buffer.iter_mut().enumerate() {
            let factor = if row < self.model.prob.y.len() { 1.0 } else { errors.discount };
            let [a, b, c] = densities(factor * self.squares[row]);
            *precision = factor * self.weight[row]
                / errors.variances[categorical(rng, &[a, a + b, a + b + c])];
        }
        let columns: Vec<&[f64]> = (0..self.rows.count).map(|k| self.rows.column(k)).collect();
        let all = Moments::new(&columns, &self.buffer, self.area, self.model.areas, run)?;
        let density = |x: f64| {
            let prior = logistic_density(x - errors.variances[2].ln());
            regression(&all, self.model.ratio(x), run)
                .map_or(f64::NAN, |(fit, base)| prior + base - 0.5 * fit.residual_squares())
        };
        self.log_area_variance = slice(density, self.log_area_variance, 2.0, rng);
        let variance = self.model.ratio(self.log_area_variance);
        let mut draw = Draw::given(&all, &regression(&all, variance, run)?.0, variance, 1.0, rng);
        draw.sigma = (0.5 * self.point[0]).exp();
        self.squares.fill(0.0);
        self.rows.add_product(draw.coefficients.iter().copied().chain([-1.0]), &mut self.squares);
        for ((square, &area), weight) in self.squares.iter_mut().zip(self.area).zip(self.weight) {
            *square = weight * (*square + draw.area_effects[area]).powi(2);
        }
        Ok(draw)
    }

    fn update_errors(&mut self, rng: &mut Generator, run: &Run) {
        let squares = self.squares.split_at(self.model.prob.y.len());
        let density = |point: &[f64]| {
            let errors = Errors::at(point);
            let uniforms =
                point[1..].iter().map(|&x| logistic_density(x)).sum::<f64>() + expit(point[2]).ln();
            let area = logistic_density(self.log_area_variance - errors.variances[2].ln());
            run.check().map_or(f64::NAN, |()| {
                uniforms + area + errors.log_likelihood(squares.into(), &mut self.buffer, run)
            })
        };
        let narrow = 6.0 / (self.weight.len() as f64).sqrt();
        slice_sweep(density, &mut self.point, |k| if k == 0 { narrow } else { 4.0 }, rng);
    }
}

pub(super) fn sample(model: &Published<'_>, run: &Run) -> Result<Vec<Record>> {
    let (prob, nonprob) = (model.prob, model.nonprob);
    let (first, second) = (prob.columns(), nonprob.columns());
    let count = prob.y.len() + nonprob.y.len();
    let mut values = crate::error::reserve(count * first.len())?;
    for (k, column) in first.iter().enumerate() {
        values.extend_from_slice(column);
        values.extend_from_slice(second.get(k).unwrap_or(&nonprob.y));
    }
    let (area, weight) =
        ([prob.area, nonprob.area].concat(), [prob.weight, nonprob.weight].concat());
    run.plan(run.chains * (WARMUP + run.iterations));
    run.each_chain(Stream::Chain, |_, rng| {
        let mut chain = Chain {
            model,
            rows: Columns::new(&values, count),
            area: &area,
            weight: &weight,
            point: std::array::from_fn(|_| 2.0 * uniform(rng) - 1.0),
            log_area_variance: -3.0 * uniform(rng),
            squares: vec![sum(&weight) / count as f64; count],
            buffer: vec![0.0; count],
        };
        let mut record = model.record(7, run)?;
        for iteration in 0..WARMUP + run.iterations {
            run.tick()?;
            let draw = chain.update_gaussian_part(rng, run)?;
            if iteration >= WARMUP {
                let Errors { shares, variances, discount } = Errors::at(&chain.point);
                record.push(
                    &draw,
                    shares.into_iter().chain(variances.map(f64::sqrt)).chain([discount]),
                );
            }
            chain.update_errors(rng, run);
        }
        Ok(record)
    })
}
