//! The mean, spread and interval of one quantity's draws.

use super::convergence::mcse;
use crate::math::{mean, variance};

#[derive(Clone, Copy)]
pub enum Interval {
    /// The shortest interval with this probability.
    HighestDensity(f64),
    EqualTailed(f64),
}

/// The mean, standard deviation, lower and upper limit, and Monte Carlo error.
pub type Summary = [f64; 5];
/// The names of the values in a [`Summary`].
pub const SUMMARY: [&str; 5] = ["estimate", "sd", "lower", "upper", "mcse"];

/// Sorts the `count` lowest and `count` highest values into place.
fn sort_tails(values: &mut [f64], count: usize) {
    let n = values.len();
    if 2 * count + 2 >= n {
        return values.sort_unstable_by(f64::total_cmp);
    }
    let (low, _, rest) = values.select_nth_unstable_by(count, f64::total_cmp);
    low.sort_unstable_by(f64::total_cmp);
    let (_, _, high) = rest.select_nth_unstable_by(rest.len() - count - 1, f64::total_cmp);
    high.sort_unstable_by(f64::total_cmp);
}

/// Summarises `draws`, stored chain after chain, and leaves them reordered.
pub fn summarise(draws: &mut [f64], chains: usize, interval: Interval) -> Summary {
    let n = draws.len();
    let (centre, sd) = (mean(draws), variance(draws).sqrt());
    let error = mcse(draws, chains);
    let (Interval::HighestDensity(level) | Interval::EqualTailed(level)) = interval;
    let span = ((level * n as f64).round() as usize).clamp(1, n - 1);
    sort_tails(draws, n - span + 1);
    let (lower, upper) = match interval {
        Interval::HighestDensity(_) => (0..n - span)
            .map(|start| (draws[start], draws[start + span]))
            .reduce(|best, next| if next.1 - next.0 < best.1 - best.0 { next } else { best })
            .unwrap_or((draws[0], draws[n - 1])),
        Interval::EqualTailed(_) => {
            let at = |probability| crate::math::quantile(draws, probability);
            (at(0.5 - 0.5 * level), at(0.5 + 0.5 * level))
        }
    };
    [centre, sd, lower, upper, if error.is_nan() { sd / (n as f64).sqrt() } else { error }]
}
