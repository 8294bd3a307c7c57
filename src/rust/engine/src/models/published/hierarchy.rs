//! Discounts from a Beta(α, β) hierarchy, with θ = α/(α + β) and γ = 1/(α + β + 1).
//!
//! Given β, ν and σ² the discounts are independent. They are tied to σ² and to
//! their own prior, so each iteration also moves them together with it.

use super::samples::{Distortion, Draw, Samples, UNDISTORTED};
use super::{Method, Published, Record};
use crate::math::kernels::{dot, exp, ln, vectorised};
use crate::math::logistic_density;
use crate::math::random::{Generator, gamma, uniform};
use crate::math::{expit, ln_beta, softplus};
use crate::sampling::slice::{slice, slice_move, slice_sweep};
use crate::{Result, Run, Stream};

const WARMUP: usize = 100;
/// The prior has mass 10⁻⁷ beyond this, where the beta function would lose its accuracy.
const LARGEST_LOG_SHAPE: f64 = 16.0;

/// The prior of (log α, log β): (θ, γ) is uniform where both shapes exceed 1.
fn log_shape_prior(log_shapes: [f64; 2]) -> f64 {
    if log_shapes.iter().any(|&x| x <= 0.0 || x > LARGEST_LOG_SHAPE) {
        return f64::NEG_INFINITY;
    }
    let total = log_shapes[0].exp() + log_shapes[1].exp();
    log_shapes[0] + log_shapes[1] - total.ln() - 2.0 * total.ln_1p()
}

/// Changes to log α and log β: their difference shifts the logits, and a common rise draws them together.
const JOINT_MOVES: [[f64; 2]; 3] = [[1.0, 0.0], [0.0, -1.0], [1.0, 1.0]];

struct Chain<'a> {
    model: &'a Published<'a>,
    samples: &'a Samples,
    run: &'a Run,
    /// Half of each supplement's number of units.
    halves: Vec<f64>,
    logits: Vec<f64>,
    log_shapes: [f64; 2],
    log_ratio: f64,
    distortion: Distortion,
}

impl Chain<'_> {
    fn discounts(&self) -> Vec<f64> {
        self.logits.iter().map(|&l| expit(l)).collect()
    }

    fn update_gaussian_part(&mut self, rng: &mut Generator) -> Result<Draw> {
        let (samples, run, discounts) = (self.samples, self.run, self.discounts());
        if let Method::Structural(ranges) = self.model.method {
            let ratio = self.model.ratio(self.log_ratio);
            let density = |point: &[f64]| {
                if point.iter().zip(ranges).any(|(&x, (low, high))| x < low || x > high) {
                    return f64::NEG_INFINITY;
                }
                samples.log_marginal(&samples.combine(&discounts, [point[0], point[1]]), ratio, run)
            };
            slice_sweep(density, &mut self.distortion, |k| ranges[k].1 - ranges[k].0, rng);
        }
        let all = samples.combine(&discounts, self.distortion);
        let density =
            |x: f64| logistic_density(x) + samples.log_marginal(&all, self.model.ratio(x), run);
        self.log_ratio =
            slice(density, self.log_ratio, 8.0 / (self.model.areas as f64).sqrt(), rng);
        samples.draw(&all, self.model.ratio(self.log_ratio), rng, run)
    }

    /// Σ log a, Σ log(1 − a), Σ n₁ log(a)/2 and Σ a × squares, after an affine map of the logits.
    fn sums(&self, stretch: f64, shift: f64, squares: &[f64]) -> [f64; 4] {
        let mut sums = [0.0; 4];
        for ((logit, half), square) in self.logits.iter().zip(&self.halves).zip(squares) {
            let logit = stretch * logit + shift;
            let inverse = 1.0 + exp(-logit);
            let log_discount = -ln(inverse);
            let terms = [log_discount, log_discount - logit, half * log_discount, square / inverse];
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        }
        sums
    }

    fn log_hierarchy(&self, log_shapes: [f64; 2], sums: [f64; 4]) -> f64 {
        let [a, b] = log_shapes.map(f64::exp);
        log_shape_prior(log_shapes) + a * sums[0] + b * sums[1]
            - self.logits.len() as f64 * ln_beta(a, b)
    }

    fn update_discounts(&mut self, draw: &Draw, rng: &mut Generator) {
        let (prob, squares) = self.samples.residual_squares(draw, self.distortion);
        let rest = prob + dot(&draw.area_effects, &draw.area_effects) * (-self.log_ratio).exp();
        let shape = 0.5 * (self.samples.units + self.model.areas as f64);
        let count = self.logits.len() as f64;
        for direction in JOINT_MOVES {
            let moved = |t: f64| {
                let log_shapes = [0, 1].map(|k| self.log_shapes[k] + t * direction[k]);
                let stretch = (-0.5 * t * direction[0] * direction[1]).exp();
                let shift = log_shapes[0]
                    - log_shapes[1]
                    - stretch * (self.log_shapes[0] - self.log_shapes[1]);
                (log_shapes, stretch, shift)
            };
            let density = |t: f64| {
                let (log_shapes, stretch, shift) = moved(t);
                let sums = vectorised!(self.run.arch, self.sums(stretch, shift, &squares));
                self.log_hierarchy(log_shapes, sums) + count * stretch.ln() + sums[2]
                    - shape * (rest + sums[3]).ln()
            };
            let (log_shapes, stretch, shift) = moved(slice_move(density, density(0.0), 2.0, rng).0);
            self.log_shapes = log_shapes;
            self.logits.iter_mut().for_each(|l| *l = stretch * *l + shift);
        }
        let half_precision = gamma(rng, shape) / (rest + self.sums(1.0, 0.0, &squares)[3]);
        let [a, b] = self.log_shapes.map(f64::exp);
        for ((logit, half), square) in self.logits.iter_mut().zip(&self.halves).zip(&squares) {
            let density = |l: f64| {
                -(half + a + b) * softplus(-l) - b * l - half_precision * square * expit(l)
            };
            *logit = slice(density, *logit, 3.0 * (1.0 / (half + a) + 1.0 / b).sqrt(), rng);
        }
        let sums = self.sums(1.0, 0.0, &squares);
        for direction in JOINT_MOVES {
            let at = |t: f64| [0, 1].map(|k| self.log_shapes[k] + t * direction[k]);
            self.log_shapes = at(slice(|t| self.log_hierarchy(at(t), sums), 0.0, 1.5, rng));
        }
    }
}

pub(super) fn sample(model: &Published<'_>, run: &Run) -> Result<Vec<Record>> {
    let samples = Samples::new(model, run)?;
    let count = samples.supplements.len();
    // With few areas the hierarchy moves slowly and an iteration is cheap.
    let sweeps = if count <= 100 { 2 } else { 1 };
    run.plan(run.chains * (WARMUP + run.iterations));
    run.each_chain(Stream::Chain, |_, rng| {
        let mut chain = Chain {
            model,
            samples: &samples,
            run,
            halves: samples.supplements.iter().map(|s| 0.5 * s.count).collect(),
            logits: (0..count).map(|_| 2.0 * uniform(rng) - 1.0).collect(),
            log_shapes: [0.1 + uniform(rng), 0.1 + uniform(rng)],
            log_ratio: -3.0 * uniform(rng),
            distortion: match model.method {
                Method::Structural(ranges) => {
                    ranges.map(|(low, high)| low + (high - low) * uniform(rng))
                }
                _ => UNDISTORTED,
            },
        };
        let reported = if model.method == Method::Hierarchy { 0 } else { 2 };
        let mut record = model.record(reported + 2 + count, run)?;
        let mut draw = chain.update_gaussian_part(rng)?;
        for iteration in 0..WARMUP + run.iterations {
            run.tick()?;
            for _ in 0..sweeps {
                chain.update_discounts(&draw, rng);
                draw = chain.update_gaussian_part(rng)?;
            }
            if iteration >= WARMUP {
                let [a, b] = chain.log_shapes.map(f64::exp);
                let extra = chain
                    .distortion
                    .into_iter()
                    .take(reported)
                    .chain([a / (a + b), 1.0 / (a + b + 1.0)]);
                record.push(&draw, extra.chain(chain.discounts()));
            }
        }
        Ok(record)
    })
}
