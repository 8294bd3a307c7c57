//! From a normal model's draws of a mean to those of the outcome's own.

use super::range::Range;
use crate::draws::DrawSource;
use crate::family::Transform;
use crate::math::random::{binomial_share, index, normal};
use crate::math::{mean, variance};
use crate::{Result, Run, Stream};

/// Each slice has a value for each column, or is empty for none.
pub struct Finished<'a, S> {
    pub source: S,
    /// On the model's scale: the variance of added noise, a factor on the spread, and a shift.
    pub noise_variance: &'a [f64],
    pub factor: &'a [f64],
    pub shift: &'a [f64],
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

impl<S: DrawSource> DrawSource for Finished<'_, S> {
    fn columns(&self) -> usize {
        self.source.columns()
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
        if factor != 1.0 || shift != 0.0 {
            let centre = mean(out);
            let factor = factor.min(self.range.most_widening(centre, variance(out).sqrt()));
            out.iter_mut().for_each(|value| *value = centre + shift + factor * (*value - centre));
        }
        if self.transform != Transform::None {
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
