//! Keeps draws inside the values that an outcome's mean can take.
//!
//! Clipping would pile draws on the limit, and conditioning would raise every small mean, and so
//! their sum. Instead the draws are taken as normal on a square-root link, with the mean and the
//! standard deviation that they had. Their order is kept, and so is their dependence on others.

use crate::math::solve::increasing_root;
use crate::math::{mean, normal_cdf, variance};

#[derive(Clone, Copy, PartialEq)]
pub enum Range {
    Any,
    Positive,
    Proportion,
}

/// Draws whose mean is this many standard deviations from the limit stay as they are. One nearer
/// than that, they are wholly on the link.
const CLEAR: f64 = 4.0;

/// A mean further past the limit than this shows a poor model, and not that the truth is at the limit.
const FURTHEST: f64 = 2.0;
/// The least mean, in standard deviations, that the link is asked to give.
const LEAST_STEADINESS: f64 = 0.5;

fn normal_density(z: f64) -> f64 {
    (-0.5 * z * z).exp() / std::f64::consts::TAU.sqrt()
}

/// The mean of a unit normal around `centre`, given that it is positive.
fn conditioned_mean(centre: f64) -> f64 {
    centre + normal_density(centre) / normal_cdf(centre)
}

/// The mean over the standard deviation of max(z + `centre`, 0)², for a unit normal z.
fn steadiness(centre: f64) -> f64 {
    let (square, below, density) = (centre * centre, normal_cdf(centre), normal_density(centre));
    let first = (square + 1.0) * below + centre * density;
    let second = ((square + 6.0) * square + 3.0) * below + (square + 5.0) * centre * density;
    first / (second - first * first).sqrt()
}

fn keep_positive(draws: &mut [f64]) {
    let (centre, sd) = (mean(draws), variance(draws).sqrt());
    // Draws this near the limit that never pass it are skewed already.
    let skewed = centre < 2.0 * sd && draws.iter().all(|&value| value >= 0.0);
    if centre < CLEAR * sd && sd > 0.0 && !skewed {
        // A mean that is itself near the limit, or past it, must move: to half the conditioned one.
        let target = centre.max(0.5 * sd * conditioned_mean((centre / sd).max(-FURTHEST)));
        let wanted = (target / sd).max(LEAST_STEADINESS);
        let gap =
            |at: f64| (steadiness(at) - wanted, 1e3 * (steadiness(at + 1e-3) - steadiness(at)));
        let root = increasing_root(gap, 2.0 * wanted, 1.0);
        let linked = (CLEAR - centre / sd).min(1.0);
        let link = |value: f64| ((value - centre) / sd + root).max(0.0).powi(2);
        let scale = target * draws.len() as f64 / draws.iter().map(|&v| link(v)).sum::<f64>();
        draws.iter_mut().for_each(|value| *value += linked * (scale * link(*value) - *value));
    }
    draws.iter_mut().for_each(|value| *value = value.max(0.0));
}

impl Range {
    /// The largest factor on a spread that would not make [`Range::keep`] move the mean.
    pub fn most_widening(self, centre: f64, sd: f64) -> f64 {
        let room = match self {
            Self::Any => f64::INFINITY,
            Self::Positive => centre,
            Self::Proportion => centre.min(1.0 - centre),
        };
        (room / (LEAST_STEADINESS * sd)).max(1.0)
    }
    pub fn keep(self, draws: &mut [f64]) {
        let mirror = |draws: &mut [f64]| draws.iter_mut().for_each(|value| *value = 1.0 - *value);
        if self == Self::Proportion && mean(draws) > 0.5 {
            mirror(draws);
            keep_positive(draws);
            mirror(draws);
        } else if self != Self::Any {
            keep_positive(draws);
        }
        if self == Self::Proportion {
            draws.iter_mut().for_each(|value| *value = value.clamp(0.0, 1.0));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::normal_quantile;

    fn normal(centre: f64, sd: f64) -> Vec<f64> {
        (0..4000).map(|k| centre + sd * normal_quantile((f64::from(k) + 0.5) / 4000.0)).collect()
    }

    #[test]
    fn draws_keep_their_mean_spread_and_order() {
        for centre in [0.06, 0.1, 0.2, 0.35, 0.5, 0.8, 0.93] {
            let mut draws = normal(centre, 0.1);
            Range::Proportion.keep(&mut draws);
            assert!(draws[0] >= 0.0 && draws[3999] <= 1.0 && draws.is_sorted());
            assert!((mean(&draws) - centre).abs() < 1e-3);
            assert!((variance(&draws).sqrt() - 0.1).abs() < 5e-3);
        }
    }

    #[test]
    fn skewed_draws_inside_the_range_stay() {
        let skewed: Vec<f64> = normal(0.0, 3.0).into_iter().map(f64::exp).collect();
        let mut kept = skewed.clone();
        Range::Positive.keep(&mut kept);
        assert_eq!(kept, skewed);
    }

    #[test]
    fn draws_far_from_the_limit_stay_and_those_past_it_keep_a_spread() {
        let (mut clear, mut past) = (normal(5.0, 1.0), normal(-40.0, 1.0));
        Range::Positive.keep(&mut clear);
        Range::Positive.keep(&mut past);
        assert_eq!(clear, normal(5.0, 1.0));
        assert!(past[0] >= 0.0 && past[3900] > 1.0 && mean(&past) < 0.2);
    }
}
