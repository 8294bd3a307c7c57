//! Correlates the area effects of two models that were fitted apart.
//!
//! The two parts of a two-part model share nothing but that correlation. Each area's standardised
//! effects have nearly normal posteriors, so the correlation's likelihood has a closed form, and a
//! linear map takes the independent draws to those of the joint model.

use crate::math::random::{accumulate, categorical};
use crate::math::{max, mean, variance};
use crate::{Columns, Result, Run, Stream};

/// The points of the correlation, whose prior is in proportion to 1 − ρ².
const GRID: usize = 80;
/// The least share of an effect's variance that the data leave, or explain.
const MARGIN: f64 = 1e-6;

/// Draws × areas of one model's effects, and the draws of their standard deviation.
#[derive(Clone, Copy)]
pub struct Part<'a> {
    pub effects: Columns<'a>,
    pub sd: &'a [f64],
}

impl Part<'_> {
    fn standardised(&self, area: usize) -> Vec<f64> {
        self.effects.column(area).iter().zip(self.sd).map(|(v, sd)| v / sd.max(1e-300)).collect()
    }

    /// Each area's posterior mean and variance. An area without data has its prior's.
    fn moments(&self) -> Vec<(f64, f64)> {
        let one = |area: usize| {
            let own = self.standardised(area);
            (mean(&own), variance(&own).clamp(MARGIN, 1.0 - MARGIN))
        };
        (0..self.effects.count).map(one).collect()
    }
}

/// The joint posterior's covariance (two variances, and between them) and its mean.
fn joint([(a, s), (b, t)]: [(f64, f64); 2], correlation: f64) -> ([f64; 3], [f64; 2]) {
    let prior = 1.0 / (1.0 - correlation * correlation);
    let (first, second, both) = (1.0 / s - 1.0 + prior, 1.0 / t - 1.0 + prior, correlation * prior);
    let covariance = [second, first, both].map(|value| value / (first * second - both * both));
    let [own, other, shared] = covariance;
    (covariance, [own * a / s + shared * b / t, shared * a / s + other * b / t])
}

/// Writes what must be added to each part's effects, and gives the correlation's draws.
pub fn couple(parts: [Part<'_>; 2], moves: [&mut [f64]; 2], run: &Run) -> Result<Vec<f64>> {
    let areas: Vec<[(f64, f64); 2]> =
        parts[0].moments().into_iter().zip(parts[1].moments()).map(|(a, b)| [a, b]).collect();
    let grid: Vec<f64> = (0..GRID).map(|k| (2 * k + 1) as f64 / GRID as f64 - 1.0).collect();
    let log_posterior = |&correlation: &f64| {
        let left = 1.0 - correlation * correlation;
        let one = |&own: &[(f64, f64); 2]| {
            let ([first, second, shared], centre) = joint(own, correlation);
            let fit = centre[0] * own[0].0 / own[0].1 + centre[1] * own[1].0 / own[1].1;
            0.5 * (fit + ((first * second - shared * shared) / left).ln())
        };
        areas.iter().map(one).sum::<f64>() + left.ln()
    };
    let logs: Vec<f64> = grid.iter().map(log_posterior).collect();
    let mut cumulative: Vec<f64> = logs.iter().map(|log| (log - max(&logs)).exp()).collect();
    accumulate(&mut cumulative);
    let rng = &mut run.stream(Stream::Conditional, 0);
    let correlation: Vec<f64> =
        (0..run.draws()).map(|_| grid[categorical(rng, &cumulative)]).collect();
    let [first, second] = moves.map(|moves| moves.chunks_mut(run.draws()));
    for (area, (first, second)) in first.zip(second).enumerate() {
        run.check()?;
        let (own, [u, v]) = (areas[area], parts.map(|part| part.standardised(area)));
        for (draw, &correlation) in correlation.iter().enumerate() {
            let ([one, other, shared], centre) = joint(own, correlation);
            let noise = (u[draw] - own[0].0) / own[0].1.sqrt() * one.sqrt();
            let left = (other - shared * shared / one).max(0.0) / own[1].1;
            let rest = shared / one * noise + left.sqrt() * (v[draw] - own[1].0);
            first[draw] = parts[0].sd[draw] * (centre[0] + noise - u[draw]);
            second[draw] = parts[1].sd[draw] * (centre[1] + rest - v[draw]);
        }
    }
    Ok(correlation)
}
