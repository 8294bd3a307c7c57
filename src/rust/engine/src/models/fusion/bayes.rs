//! The posterior: variances from their collapsed density, and the rest directly.

use super::{Fusion, Variances};
use crate::draws::DrawSource;
use crate::error::reserve;
use crate::math::kernels::{exp, sum, vectorised};
use crate::math::linalg::Regression;
use crate::math::random::fill_normal;
use crate::sampling::collapsed;
use crate::{Columns, Result, Run, Stream, Table};

/// The prior precision of a standardised coefficient: flat in effect, yet never singular.
const RIDGE: f64 = 1e-8;
/// The prior standard deviation of a standardised covariate measured with error.
const NOISY_SD: f64 = 10.0;
/// Where x starts: far enough from its limit of zero for every pilot chain.
const START: f64 = 1.5;
/// The mean and standard deviation of α's normal prior. α is 0 if size does not matter, and 1 if
/// an area's effect is the mean of as many independent parts as it has units.
const SIZE_POWER: (f64, f64) = (0.5, 0.5);
/// The columns that follow the coefficients: σᵥ, τ, λ, s₂, s₁ and α.
pub const SCALES: [&str; 6] =
    ["sd_area", "sd_bias", "nonprob_slope", "sigma", "sigma_nonprob", "size_power"];

impl Fusion<'_> {
    /// For τ and σᵥ, half the typical sampling error that each competes with.
    fn knees(&self) -> [f64; 2] {
        [self.nonprob.unwrap_or(self.prob), self.prob].map(|sample| {
            let present = sample.size.iter().filter(|&&size| size > 0.0).count();
            (0.5 * (present as f64 / sum(sample.size)).sqrt()).min(0.3)
        })
    }

    /// Reads the free parameters from `point`, and gives their log prior density.
    /// σᵥ and τ are knee × sinh x: linear where the likelihood is flat, and logarithmic above.
    fn unpack(&self, point: &mut impl Iterator<Item = f64>, knees: [f64; 2]) -> (Variances, f64) {
        let mut next = || point.next().unwrap_or(0.0);
        let (mut v, mut density) = (self.neutral(), 0.0);
        // τ comes first, because the others bend with its square.
        let scales =
            [(self.priors.sd_group, &mut v.sd_bias), (self.priors.sd_area, &mut v.sd_area)];
        for ((prior, sd), knee) in scales.into_iter().zip(knees) {
            if let Some(prior) = prior {
                let growth = (next() + START).exp();
                *sd = 0.5 * knee * (growth - 1.0 / growth);
                density += if *sd > 0.0 {
                    prior.log_density(*sd) + (growth + 1.0 / growth).ln()
                } else {
                    f64::NAN
                };
            }
        }
        for (sigma, _) in v.sigma.iter_mut().zip(self.samples()) {
            if let Some(prior) = self.priors.dispersion {
                *sigma = (next() - 0.5).exp();
                density += prior.on_log_scale(*sigma);
            }
        }
        if let Some(sd) = self.priors.slope_sd {
            let z = 2.0 * next();
            v.slope = 1.0 + sd * z;
            density -= 0.5 * z * z;
        }
        if !self.smallness.is_empty() {
            let z = 2.0 * next();
            v.size_power = SIZE_POWER.0 + SIZE_POWER.1 * z;
            density -= 0.5 * z * z;
        }
        for b in &mut v.noisy {
            *b = next();
            density -= 0.5 * (*b / NOISY_SD).powi(2);
        }
        (v, density)
    }

    fn regression(
        &self,
        v: &Variances,
        buffer: &mut [f64],
        run: &Run,
    ) -> Result<(Regression, f64)> {
        let collapsed = self.collapse(v, buffer, run);
        let log_determinant = collapsed.log_determinant;
        let mut gram = collapsed.given(&v.noisy);
        for k in 0..gram.nrows() - 1 {
            gram[(k, k)] += RIDGE;
        }
        Ok((Regression::new(gram)?, log_determinant))
    }

    /// Draws of the coefficients followed by [`SCALES`].
    pub fn sample(&self, run: &Run) -> Result<Table> {
        let (mut dimension, knees) = (0, self.knees());
        self.unpack(&mut std::iter::repeat(0.0).inspect(|_| dimension += 1), knees);
        let sizes: Vec<f64> = self.samples().map(|sample| sum(sample.size)).collect();
        let density = || {
            let (mut buffer, sizes) = (self.buffer(), &sizes);
            move |point: &[f64]| {
                let (v, prior) = self.unpack(&mut point.iter().copied(), knees);
                if prior.is_nan() {
                    return prior;
                }
                let units: f64 = sizes.iter().zip(v.sigma).map(|(n, s)| n * s.ln()).sum();
                self.regression(&v, &mut buffer, run).map_or(f64::NAN, |(fit, log_det)| {
                    prior - units - 0.5 * log_det + fit.log_marginal()
                })
            }
        };
        let points = collapsed::sample(density, &vec![0.0; dimension], run)?;
        let width = self.coefficients() + SCALES.len();
        let blocks = run.each_chain(Stream::Conditional, |chain, rng| {
            let (mut buffer, mut rows) = (self.buffer(), reserve(run.iterations * width)?);
            let (mut last, mut fit) = (None, None);
            for iteration in 0..run.iterations {
                run.check()?;
                let point = &points.blocks[chain][iteration * dimension..][..dimension];
                let v = self.unpack(&mut point.iter().copied(), knees).0;
                // A chain that stayed where it was has the same regression.
                if last.replace(point) != Some(point) {
                    fit = Some(self.regression(&v, &mut buffer, run)?.0);
                }
                rows.extend(fit.iter().flat_map(|fit| fit.draw(1.0, rng)));
                rows.extend(&v.noisy);
                rows.extend([v.sd_area, v.sd_bias, v.slope, v.sigma[0], v.sigma[1], v.size_power]);
            }
            Ok(rows)
        })?;
        Ok(Table { width, blocks })
    }
}

/// The area effects νᵢ, given the draws from [`Fusion::sample`].
pub struct AreaEffects<'a> {
    pub model: &'a Fusion<'a>,
    pub parameters: Columns<'a>,
    /// Multiplies the draws, to undo the outcome's standardisation.
    pub unit: f64,
}

impl DrawSource for AreaEffects<'_> {
    fn columns(&self) -> usize {
        self.model.areas()
    }

    fn fill(&self, area: usize, out: &mut [f64], run: &Run) -> Result<()> {
        let (model, draws, p) = (self.model, out.len(), self.model.coefficients());
        let [sd_area, sd_bias, slope, sigma_prob, sigma_nonprob, size_power] =
            std::array::from_fn(|k| &self.parameters.column(p + k)[..draws]);
        fill_normal(&mut run.stream(Stream::AreaEffect, area), out);
        let nonprob = model.nonprob.unwrap_or(model.prob);
        let sizes = [model.prob.size[area], model.nonprob.map_or(0.0, |s| s.size[area])];
        vectorised!(run.arch, {
            let residual = |means: Columns<'_>, outcome: f64, columns: std::ops::Range<usize>| {
                let mut values = vec![outcome; draws];
                let factors =
                    (0..p).map(|k| if columns.contains(&k) { -means.at(area, k) } else { 0.0 });
                self.parameters.add_product(factors, &mut values);
                values
            };
            let prob_gap = residual(model.prob.means, model.prob.means.at(area, p), 0..p);
            let nonprob_gap = residual(nonprob.means, nonprob.means.at(area, p), model.sloped..p);
            let sloped_gap = residual(nonprob.means, 0.0, 0..model.sloped);
            let mut variance: Vec<f64> = sd_area.iter().map(|sd| sd * sd).collect();
            if let Some(smallness) = model.smallness.get(area) {
                variance
                    .iter_mut()
                    .zip(size_power)
                    .for_each(|(v, power)| *v *= exp(power * smallness));
            }
            for (k, error) in model.noise.row(area).enumerate() {
                let noisy = self.parameters.column(p - model.noise.count + k);
                variance.iter_mut().zip(noisy).for_each(|(v, b)| *v += b * b * error);
            }
            for d in 0..draws {
                // Both samples' precisions are over one denominator, which saves two divisions.
                let own = sigma_prob[d].powi(2);
                let other = sigma_nonprob[d].powi(2) + sizes[1] * sd_bias[d].powi(2);
                let (first, second) = (sizes[0] * other, slope[d] * sizes[1] * own);
                let left = variance[d] / (own * other + variance[d] * (first + second * slope[d]));
                let pull =
                    first * prob_gap[d] + second * (nonprob_gap[d] + slope[d] * sloped_gap[d]);
                out[d] = self.unit * (left * pull + (left * own * other).sqrt() * out[d]);
            }
        });
        Ok(())
    }
}
