//! Effects in periods that the fit does not have, given those on either side.

use crate::math::random::fill_normal;
use crate::{Columns, Result, Run, Stream};

/// Each column's series and its time.
#[derive(Clone, Copy)]
pub struct Places<'a> {
    pub series: &'a [usize],
    pub time: &'a [f64],
}

pub struct Series<'a> {
    /// Draws × known places.
    pub known: Columns<'a>,
    pub places: Places<'a>,
    /// The draws of the standard deviation, and of an AR(1) series' correlation. Without the second
    /// the series is a random walk.
    pub sd: &'a [f64],
    pub correlation: &'a [f64],
}

impl Series<'_> {
    /// What a neighbour with `value`, at distance `gap`, adds to the precision and the linear
    /// term, in units of the variance.
    fn pull(&self, draw: usize, value: f64, gap: f64) -> (f64, f64) {
        let Some(correlation) = self.correlation.get(draw).map(|r| r.powf(gap)) else {
            return (1.0 / gap, value / gap);
        };
        let innovation = 1.0 - correlation * correlation;
        (correlation * correlation / innovation, correlation * value / innovation)
    }

    /// Writes the draws at the `new` places, one after another, each given the nearest so far.
    pub fn extend(&self, new: Places<'_>, out: &mut [f64], run: &Run) -> Result<()> {
        let (draws, count) = (run.draws(), self.places.series.len());
        let series = self.places.series.iter().chain(new.series).max().map_or(0, |last| last + 1);
        let mut members = crate::math::buckets(self.places.series, series);
        let time = |k: usize| if k < count { self.places.time[k] } else { new.time[k - count] };
        for (k, (&own, &now)) in new.series.iter().zip(new.time).enumerate() {
            run.check()?;
            let (done, out) = out.split_at_mut(k * draws);
            let column = |k: usize| {
                if k < count { self.known.column(k) } else { &done[(k - count) * draws..][..draws] }
            };
            let nearest = |side: f64| {
                let gaps = members[own]
                    .iter()
                    .map(|&k| (side * (time(k) - now), k))
                    .filter(|gap| gap.0 > 0.0);
                gaps.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(gap, k)| (gap, column(k)))
            };
            let neighbours = [nearest(-1.0), nearest(1.0)];
            fill_normal(&mut run.stream(Stream::AreaEffect, k), &mut out[..draws]);
            for (draw, z) in out[..draws].iter_mut().enumerate() {
                let pulls = neighbours
                    .iter()
                    .flatten()
                    .map(|(gap, values)| self.pull(draw, values[draw], *gap));
                let stationary = f64::from(!self.correlation.is_empty());
                let (precision, linear) =
                    pulls.fold((stationary, 0.0), |a, b| (a.0 + b.0, a.1 + b.1));
                *z = linear / precision + self.sd[draw] * *z / precision.sqrt();
            }
            members[own].push(count + k);
        }
        Ok(())
    }
}
