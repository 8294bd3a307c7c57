//! Moves every draw of some areas until their weighted sum meets a target.

use faer::Mat;

use super::range::Range;
use crate::math::kernels::{add_scaled, sum_by};
use crate::math::linalg::Cholesky;
use crate::math::solve::increasing_root;
use crate::math::{expit, logit, max, mean, variance};
use crate::{Result, Run};

/// Keeps a draw at the edge of its range off it by this share.
pub(super) const MARGIN: f64 = 1e-9;
/// Every area moves at least this much, relative to the one that moves most, so that any
/// target in range can be met.
pub(super) const LEAST_MOVE: f64 = 0.01;

/// Draws move on the scale that keeps them in their range.
impl Range {
    fn link(self, value: f64) -> f64 {
        match self {
            Self::Any => value,
            Self::Positive => value.max(f64::MIN_POSITIVE).ln(),
            Self::Proportion => logit(value.clamp(f64::MIN_POSITIVE, 1.0 - f64::EPSILON)),
        }
    }

    /// The inverse of the link, and its slope.
    fn inverse(self, eta: f64) -> (f64, f64) {
        match self {
            Self::Any => (eta, 1.0),
            Self::Positive => (eta.exp(), eta.exp()),
            Self::Proportion => (expit(eta), expit(eta) * expit(-eta)),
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

/// A weighted sum of areas, and the value that it must have in each draw.
pub struct Sum<'a> {
    pub areas: &'a [usize],
    pub weight: &'a [f64],
    pub values: &'a [f64],
}

/// Moves the areas until all `sums` hold at once, by Newton's method with one shift for each.
/// False if they contradict each other, and then `draws` is of no use.
pub fn hold_together(sums: &[Sum<'_>], draws: &mut [f64], range: Range, run: &Run) -> Result<bool> {
    let length = run.draws();
    let mut terms = vec![Vec::new(); draws.len() / length];
    for (k, sum) in sums.iter().enumerate() {
        let total: f64 = sum.weight.iter().sum();
        sum.areas.iter().zip(sum.weight).for_each(|(&area, w)| terms[area].push((k, w / total)));
    }
    // As for one target, uncertain areas move most.
    let freedom = |own: &[f64]| {
        let slope = own.iter().map(|&value| range.inverse(range.link(value)).1).sum::<f64>();
        variance(own) * length as f64 / slope
    };
    let freedom: Vec<f64> = draws.chunks(length).map(freedom).collect();
    let tolerance = 1e-11 * draws.iter().fold(0.0, |top: f64, value| top.max(value.abs()));
    for draw in 0..length {
        let mut eta: Vec<f64> =
            draws.iter().skip(draw).step_by(length).map(|&v| range.link(v)).collect();
        for step in 0.. {
            run.check()?;
            let goal = |sum: &Sum<'_>| sum.values[draw] / sum.weight.iter().sum::<f64>();
            let mut gaps: Vec<f64> = sums.iter().map(goal).collect();
            let mut slopes = Mat::<f64>::zeros(sums.len(), sums.len());
            for (area, own) in terms.iter().enumerate().filter(|(_, own)| !own.is_empty()) {
                let (value, slope) = range.inverse(eta[area]);
                draws[area * length + draw] = value;
                for &(k, weight) in own {
                    gaps[k] -= weight * value;
                    own.iter().for_each(|&(l, other)| {
                        slopes[(k, l)] += weight * other * slope * freedom[area]
                    });
                }
            }
            if gaps.iter().all(|gap| gap.abs() <= tolerance) {
                break;
            }
            // The ridge lets sums repeat each other, as regions do their nation.
            (0..sums.len()).for_each(|k| slopes[(k, k)] = slopes[(k, k)] * (1.0 + 1e-9) + 1e-300);
            match Cholesky::new(slopes.as_ref()) {
                Ok(factor) if step < 60 => factor.solve(&mut gaps),
                _ => return Ok(false),
            }
            let shift = |(own, freedom): (&Vec<(usize, f64)>, &f64)| {
                freedom * own.iter().map(|&(k, weight)| weight * gaps[k]).sum::<f64>()
            };
            let shifts: Vec<f64> = terms.iter().zip(&freedom).map(shift).collect();
            let longest = shifts.iter().fold(1.0, |top: f64, shift| top.max(shift.abs()));
            add_scaled(&mut eta, if range == Range::Any { 1.0 } else { 1.0 / longest }, &shifts);
        }
    }
    Ok(true)
}
