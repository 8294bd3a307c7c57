//! From a normal model's draws of a mean to those of the outcome's own.

use std::f64::consts::PI;

use super::range::Range;
use crate::draws::DrawSource;
use crate::error::zeros;
use crate::family::Transform;
use crate::math::kernels::{sine, vectorised};
use crate::math::random::{binomial_share, index, normal};
use crate::math::{mean, normal_quantile, quantile, variance};
use crate::{Result, Run, Stream};

/// Each slice has a value for each column, or is empty for none.
pub struct Finished<'a, S> {
    pub source: S,
    /// On the model's scale: the variance of added noise, a factor on the spread, and a shift.
    pub noise_variance: &'a [f64],
    pub factor: &'a [f64],
    pub shift: &'a [f64],
    /// Whether the draws are on the outcome's own scale already, with its long tail.
    pub skewed: bool,
    /// 1 for a column that takes one of the `departures` in each draw, with either sign.
    pub unsampled: &'a [f64],
    pub departures: &'a [f64],
    pub transform: Transform,
    /// The logarithm past which the outcome grows in a straight line.
    pub knee: f64,
    pub range: Range,
    /// The units of a share that may be exactly 0 or 1. They are counted in each draw.
    pub units: &'a [f64],
}

/// Multiplies the spread of positive draws by `factor` if they are lognormal, and keeps their mean.
/// It reads their quartiles, because a few draws would decide their standard deviation.
fn widen_by_power(draws: &mut [f64], factor: f64) -> Result<()> {
    let mut sorted = zeros(draws.len())?;
    sorted.copy_from_slice(draws);
    sorted.sort_unstable_by(f64::total_cmp);
    let (low, high) = (quantile(&sorted, 0.25), quantile(&sorted, 0.75));
    let log_variance = ((high / low).ln() / (2.0 * normal_quantile(0.75))).powi(2);
    let power = ((factor * factor * log_variance.exp_m1()).ln_1p() / log_variance).sqrt();
    if power.is_finite() && low > 0.0 {
        let (centre, top) = (mean(draws), quantile(&sorted, 0.99));
        // The furthest draws are only stretched, so that none takes over the mean.
        let raised = |ratio: f64| ratio.min(1.0).powf(power) + power * (ratio - 1.0).max(0.0);
        draws.iter_mut().for_each(|value| *value = raised(value.max(0.0) / top));
        let scale = centre / mean(draws);
        draws.iter_mut().for_each(|value| *value *= scale);
    }
    Ok(())
}

impl<S: DrawSource> DrawSource for Finished<'_, S> {
    fn columns(&self) -> usize {
        self.source.columns()
    }

    fn blocks(&self, run: &Run) -> usize {
        self.source.blocks(run)
    }

    fn steps(&self) -> usize {
        self.source.steps()
    }

    fn fill(&self, column: usize, out: &mut [f64], run: &Run) -> Result<()> {
        self.source.fill(column, out, run)?;
        let own = |values: &[f64], neutral: f64| values.get(column).copied().unwrap_or(neutral);
        let rng = &mut run.stream(Stream::Departure, column);
        let sd = own(self.noise_variance, 0.0).sqrt();
        if sd > 0.0 {
            out.iter_mut().for_each(|value| *value += sd * normal(rng));
        }
        if own(self.unsampled, 0.0) > 0.0 && !self.departures.is_empty() {
            for value in out.iter_mut() {
                let pick = index(rng, 2 * self.departures.len());
                *value += self.departures[pick / 2] * if pick % 2 == 0 { 1.0 } else { -1.0 };
            }
        }
        let (factor, shift) = (own(self.factor, 1.0), own(self.shift, 0.0));
        if self.skewed && self.range == Range::Positive {
            return widen_by_power(out, factor);
        }
        if factor != 1.0 || shift != 0.0 {
            let centre = mean(out);
            let factor = factor.min(self.range.most_widening(centre, variance(out).sqrt()));
            out.iter_mut().for_each(|value| *value = centre + shift + factor * (*value - centre));
        }
        if self.transform == Transform::Arcsine {
            vectorised!(run.arch, {
                out.iter_mut().for_each(|value| *value = sine(0.5 * value.clamp(0.0, PI)).powi(2));
            });
        } else if self.transform != Transform::None {
            for value in out.iter_mut() {
                let beyond = (*value - self.knee).max(0.0);
                *value = self.transform.inverse(value.min(self.knee)) * (1.0 + beyond);
            }
        }
        self.range.keep(out);
        let units = own(self.units, f64::INFINITY);
        if units.is_finite() {
            out.iter_mut().for_each(|value| *value = binomial_share(rng, units, *value));
        }
        Ok(())
    }
}
