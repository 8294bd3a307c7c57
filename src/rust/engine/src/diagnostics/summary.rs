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

/// A normal has 7% of its mass beyond this on each side, which leaves room for a 95% interval.
const TAIL: f64 = 1.48;

/// Moves the values that pass `test` to the front, without branches, and counts them.
fn gather(values: &mut [f64], test: impl Fn(f64) -> bool) -> usize {
    let mut found = 0;
    for k in 0..values.len() {
        let value = values[k];
        values.swap(k, found);
        found += usize::from(test(value));
    }
    found
}

/// Puts the `count` lowest and `count` highest values in order at the two ends.
fn sort_tails(values: &mut [f64], count: usize, centre: f64, sd: f64) {
    let n = values.len();
    if 2 * count + 2 >= n {
        return values.sort_unstable_by(f64::total_cmp);
    }
    // The tails usually lie well beyond a standard deviation, and one pass finds those values.
    let far = gather(values, |value| (value - centre).abs() > TAIL * sd);
    let low = gather(&mut values[..far], |value| value < centre);
    if low >= count && far - low >= count {
        values[..low].sort_unstable_by(f64::total_cmp);
        values[low..far].sort_unstable_by(f64::total_cmp);
        return values.copy_within(far - count..far, n - count);
    }
    let (low, _, rest) = values.select_nth_unstable_by(count, f64::total_cmp);
    low.sort_unstable_by(f64::total_cmp);
    let (_, _, high) = rest.select_nth_unstable_by(rest.len() - count - 1, f64::total_cmp);
    high.sort_unstable_by(f64::total_cmp);
}

/// Summarises `draws`, stored chain after chain, and overwrites them.
pub fn summarise(draws: &mut [f64], chains: usize, interval: Interval) -> Summary {
    let n = draws.len();
    let (centre, sd) = (mean(draws), variance(draws).sqrt());
    let error = mcse(draws, chains);
    let (Interval::HighestDensity(level) | Interval::EqualTailed(level)) = interval;
    let span = ((level * n as f64).round() as usize).clamp(1, n - 1);
    sort_tails(draws, n - span + 1, centre, sd);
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
