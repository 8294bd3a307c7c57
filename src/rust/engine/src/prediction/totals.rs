//! Totals of domains whose sizes are estimated.

use crate::draws::DrawSource;
use crate::math::random::fill_normal;
use crate::math::{mean, variance};
use crate::{Columns, Result, Run, Stream};

pub struct Totals<'a> {
    /// Draws × domains of the means.
    pub means: Columns<'a>,
    pub size: &'a [f64],
    pub size_variance: &'a [f64],
    /// The design's variance of each direct mean, and its covariance with the estimated size.
    pub direct_variance: &'a [f64],
    pub covariance: &'a [f64],
}

impl DrawSource for Totals<'_> {
    fn columns(&self) -> usize {
        self.size.len()
    }

    fn fill(&self, domain: usize, out: &mut [f64], run: &Run) -> Result<()> {
        let (means, size) = (self.means.column(domain), self.size[domain]);
        let (centre, sd, size_sd) =
            (mean(means), variance(means).sqrt(), self.size_variance[domain].sqrt());
        // The model's error holds as much of the direct mean's as its variance is of the other's.
        let share = (sd * sd / self.direct_variance[domain]).min(1.0);
        let correlation = share * self.covariance[domain] / (sd * size_sd);
        let correlation = if correlation.is_finite() { correlation.clamp(-1.0, 1.0) } else { 0.0 };
        let (slope, rest) =
            (correlation / sd.max(f64::MIN_POSITIVE), (1.0 - correlation.powi(2)).sqrt());
        // Wilson and Hilferty's cube turns a normal into a gamma variable, as suits a count.
        let third = size_sd / size / 3.0;
        fill_normal(&mut run.stream(Stream::Size, domain), out);
        for (out, mean) in out.iter_mut().zip(means) {
            let z = slope * (mean - centre) + rest * *out;
            *out = (1.0 - third * third + third * z).max(0.0).powi(3);
        }
        let level = size / mean(out);
        out.iter_mut().zip(means).for_each(|(out, mean)| *out *= level * mean);
        Ok(())
    }
}
