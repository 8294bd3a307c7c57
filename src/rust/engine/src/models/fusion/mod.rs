//! The Gaussian model for two estimates of each area's mean.
//!
//! ```text
//! probability sample      ȳ₂ᵢ = a₂ᵢ′γ + νᵢ + e₂ᵢ,         e₂ᵢ ~ N(0, s₂²/n̂₂ᵢ)
//! non-probability sample  ȳ₁ᵢ = a₁ᵢ′γ + λνᵢ + δᵢ + e₁ᵢ,   e₁ᵢ ~ N(0, s₁²/n̂₁ᵢ)
//! ```
//!
//! with νᵢ ~ N(0, σᵥ²) and δᵢ ~ N(0, τ²). It is the calibrated unit-level and
//! area-level model. Fixing λ = 1 and τ = 0 gives the bivariate Fay-Herriot
//! model, and leaving out the second line gives Fay-Herriot itself.

pub mod bayes;
pub mod eblup;
mod mse;
pub mod rows;

use faer::Mat;

use crate::math::kernels::{add_scaled, exp, sum_of_logs, vectorised};
use crate::math::linalg::{BLOCK, add_gram};
use crate::sampling::prior::Priors;
use crate::{Columns, Run};

#[derive(Clone, Copy)]
pub struct Sample<'a> {
    /// n̂ for each area, or the inverse of a known variance. Zero where there is no sample.
    pub size: &'a [f64],
    /// Areas × (coefficients, then the outcome's mean).
    pub means: Columns<'a>,
    /// The cross-products of the same columns within areas. Empty when variances are known.
    pub within: Columns<'a>,
}

pub struct Fusion<'a> {
    pub prob: Sample<'a>,
    pub nonprob: Option<Sample<'a>>,
    /// How many leading columns of the non-probability design λ multiplies.
    pub sloped: usize,
    /// Error variances of the last covariates, which add Σ b²C to each area's σᵥ².
    pub noise: Columns<'a>,
    /// Empty, or each area's log smallness, by which νᵢ has the variance σᵥ² exp(α × smallness).
    pub smallness: &'a [f64],
    pub priors: Priors,
}

/// Everything that is not integrated out.
#[derive(Clone)]
pub struct Variances {
    pub sd_area: f64,
    pub sd_bias: f64,
    pub slope: f64,
    /// α.
    pub size_power: f64,
    /// s₂ and s₁.
    pub sigma: [f64; 2],
    /// The coefficients of the covariates measured with error.
    pub noisy: Vec<f64>,
}

/// The cross-products of covariates and outcome under the marginal covariance V.
pub struct Collapsed {
    pub gram: Mat<f64>,
    /// log |V|, less the terms in s₁ and s₂ alone.
    pub log_determinant: f64,
}

impl Fusion<'_> {
    pub fn areas(&self) -> usize {
        self.prob.size.len()
    }

    pub fn coefficients(&self) -> usize {
        self.prob.means.count - 1
    }

    pub fn samples(&self) -> impl Iterator<Item = &Sample<'_>> {
        std::iter::once(&self.prob).chain(&self.nonprob)
    }

    /// The factor on column `k` of the non-probability design.
    fn loading(&self, k: usize, slope: f64) -> f64 {
        if k < self.sloped { slope } else { 1.0 }
    }

    fn neutral(&self) -> Variances {
        let noisy = vec![0.0; self.noise.count];
        Variances {
            sd_area: 0.0,
            sd_bias: 0.0,
            slope: 1.0,
            size_power: 0.0,
            sigma: [1.0; 2],
            noisy,
        }
    }

    pub fn buffer(&self) -> Vec<f64> {
        vec![0.0; BLOCK * (self.prob.means.count + 4)]
    }

    /// Integrates out the area effects in time linear in the areas, by writing
    /// each area's density as that of ȳ₂ times that of ȳ₁ given ȳ₂.
    pub fn collapse(&self, v: &Variances, buffer: &mut [f64], run: &Run) -> Collapsed {
        let width = self.prob.means.count;
        let mut gram = Mat::zeros(width, width);
        let precision = v.sigma.map(|s| s.powi(-2));
        for (sample, precision) in self.samples().zip(precision) {
            for k in 0..sample.within.count {
                add_scaled(gram.col_as_slice_mut(k), precision, sample.within.column(k));
            }
        }
        let (slope, bias_variance) = (v.slope, v.sd_bias.powi(2));
        let mut log_determinant = 0.0;
        let (variance, buffer) = buffer.split_at_mut(BLOCK);
        let (weight, buffer) = buffer.split_at_mut(BLOCK);
        let (inflation, buffer) = buffer.split_at_mut(BLOCK);
        let (carried, buffer) = buffer.split_at_mut(BLOCK);
        vectorised!(run.arch, {
            for start in (0..self.areas()).step_by(BLOCK) {
                let n = BLOCK.min(self.areas() - start);
                let (variance, weight) = (&mut variance[..n], &mut weight[..n]);
                let (inflation, carried) = (&mut inflation[..n], &mut carried[..n]);
                variance.fill(v.sd_area.powi(2));
                for (variance, smallness) in
                    variance.iter_mut().zip(self.smallness.iter().skip(start))
                {
                    *variance *= exp(v.size_power * smallness);
                }
                for (k, b) in v.noisy.iter().enumerate() {
                    add_scaled(variance, b * b, &self.noise.column(k)[start..]);
                }
                let size = &self.prob.size[start..][..n];
                for i in 0..n {
                    inflation[i] = 1.0 + variance[i] * size[i] * precision[0];
                    let kept = 1.0 / inflation[i];
                    weight[i] = size[i] * precision[0] * kept;
                    carried[i] = slope * variance[i] * weight[i];
                    variance[i] *= kept;
                }
                add_gram(&mut gram, weight, |k| &self.prob.means.column(k)[start..]);
                if let Some(nonprob) = &self.nonprob {
                    let size = &nonprob.size[start..][..n];
                    for i in 0..n {
                        let own = size[i] * precision[1];
                        let factor = 1.0 + own * (slope * slope * variance[i] + bias_variance);
                        weight[i] = own / factor;
                        inflation[i] *= factor;
                    }
                    for (k, column) in buffer.chunks_mut(BLOCK).enumerate() {
                        let (loading, column) = (self.loading(k, slope), &mut column[..n]);
                        let own = &nonprob.means.column(k)[start..][..n];
                        let other = &self.prob.means.column(k)[start..][..n];
                        for i in 0..n {
                            column[i] = loading * own[i] - carried[i] * other[i];
                        }
                    }
                    add_gram(&mut gram, weight, |k| &buffer[k * BLOCK..]);
                }
                log_determinant += sum_of_logs(inflation);
            }
        });
        Collapsed { gram, log_determinant }
    }
}

impl Collapsed {
    /// The cross-products after moving the last covariates, times `known`, into the outcome.
    fn given(self, known: &[f64]) -> Mat<f64> {
        if known.is_empty() {
            return self.gram;
        }
        let width = self.gram.nrows();
        let free = width - 1 - known.len();
        let full = Mat::from_fn(width, width, |k, l| self.gram[(k.max(l), k.min(l))]);
        let map = Mat::from_fn(width, free + 1, |k, l| match l {
            _ if l < free => f64::from(k == l),
            _ if k < free => 0.0,
            _ => known.get(k - free).map_or(1.0, |b| -b),
        });
        map.transpose() * full * map
    }
}
