//! Moves every draw of some areas until their weighted sum meets a target.

use crate::math::kernels::{add_scaled, sum_by};
use crate::math::solve::increasing_root;
use crate::math::{expit, logit, max, mean, variance};
use crate::{Result, Run};

/// The values that an area's mean can take. Draws move on the scale that keeps them there.
#[derive(Clone, Copy, PartialEq)]
pub enum Range {
    Any,
    Positive,
    Proportion,
}

/// Keeps a draw at the edge of its range off it by this share.
const MARGIN: f64 = 1e-9;
/// Every area moves at least this much, relative to the one that moves most, so that any
/// target in range can be met.
const LEAST_MOVE: f64 = 0.01;

impl Range {
    fn link(self, value: f64) -> f64 {
        if self == Self::Proportion { logit(value) } else { value.ln() }
    }

    /// The inverse of the link, and its slope.
    fn inverse(self, eta: f64) -> (f64, f64) {
        if self == Self::Proportion {
            (expit(eta), expit(eta) * expit(-eta))
        } else {
            (eta.exp(), eta.exp())
        }
    }
}

pub struct Target<'a> {
    pub areas: Vec<usize>,
    /// The weight of every area in its own sum.
    pub weight: &'a [f64],
    /// The figure in each draw, and its standard error.
    pub figure: Vec<f64>,
    pub se: f64,
}

impl Target<'_> {
    /// Adjusts the target's columns of `draws`, in proportion to their covariance with the sum.
    pub fn meet(&self, draws: &mut [f64], range: Range, run: &Run) -> Result<()> {
        let length = self.figure.len();
        let column = |area: usize| area * length..(area + 1) * length;
        let mut current = vec![0.0; length];
        self.areas
            .iter()
            .for_each(|&a| add_scaled(&mut current, self.weight[a], &draws[column(a)]));
        let (centre, spread) = (mean(&current), variance(&current));
        let trust = if self.se == 0.0 { 1.0 } else { spread / (spread + self.se * self.se) };
        let goal =
            current.iter().zip(&self.figure).map(|(now, figure)| now + trust * (figure - now));
        let goal: Vec<f64> = goal.collect();
        // An area moves at least as if it were independent of the rest, halved.
        let direction = |&area: &usize| {
            let own = &draws[column(area)];
            let middle = mean(own);
            let covariance = sum_by(own, &current, |a, b| (a - middle) * (b - centre));
            (covariance / (length as f64 - 1.0)).max(0.5 * self.weight[area] * variance(own))
        };
        let mut direction: Vec<f64> = self.areas.iter().map(direction).collect();
        let weight: Vec<f64> = self.areas.iter().map(|&area| self.weight[area]).collect();
        if crate::math::kernels::dot(&weight, &direction) <= 0.0 {
            direction.fill(1.0);
        }
        if range == Range::Any {
            let total = crate::math::kernels::dot(&weight, &direction);
            let gap: Vec<f64> = goal.iter().zip(&current).map(|(goal, now)| goal - now).collect();
            for (&area, direction) in self.areas.iter().zip(direction) {
                add_scaled(&mut draws[column(area)], direction / total, &gap);
            }
            return Ok(());
        }
        let total: f64 = weight.iter().sum();
        let top = if range == Range::Proportion { 1.0 - MARGIN } else { f64::INFINITY };
        let bottom = MARGIN * mean(&goal).abs() / total;
        let inside = |value: f64| value.max(bottom).min(top);
        for (&area, direction) in self.areas.iter().zip(&mut direction) {
            let own = &mut draws[column(area)];
            own.iter_mut().for_each(|value| *value = range.link(inside(*value)));
            *direction /= own.iter().map(|&eta| range.inverse(eta).1).sum::<f64>();
        }
        let largest = max(&direction);
        direction.iter_mut().for_each(|d| *d = (*d / largest).max(LEAST_MOVE));
        for (draw, goal) in goal.iter().enumerate() {
            run.check()?;
            let eta: Vec<f64> = self.areas.iter().map(|area| draws[area * length + draw]).collect();
            let gap = |shift: f64| {
                let each = eta.iter().zip(&direction).zip(&weight);
                each.fold((-total * inside(goal / total), 0.0), |(gap, slope), ((eta, d), w)| {
                    let (value, own_slope) = range.inverse(eta + shift * d);
                    (gap + w * value, slope + w * d * own_slope)
                })
            };
            let shift = increasing_root(gap, 0.0, 1.0);
            for ((area, eta), d) in self.areas.iter().zip(&eta).zip(&direction) {
                draws[area * length + draw] = range.inverse(eta + shift * d).0;
            }
        }
        Ok(())
    }
}
