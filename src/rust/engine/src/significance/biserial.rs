//! Pearson's test of the correlation between a binary outcome and a number.

use crate::math::kernels::{dot, sum};
use crate::math::max;
use crate::math::tails::correlation_tail;

/// Values that differ by less than this share of the largest count as equal.
const ALIKE: f64 = 1e-9;

/// The correlation and its two-sided p-value. Each row is `trials` units with one `x`, of which a
/// share `y` are positive. Both are NaN for under three units, or if either variable is constant.
pub fn biserial_test(y: &[f64], x: &[f64], trials: &[f64]) -> (f64, f64) {
    let (units, largest) = (sum(trials), max(x));
    let (share, centre) = (dot(y, trials) / units, dot(x, trials) / units);
    let all_are = |value: f64| y.iter().all(|&y| y == value);
    let constant = x.iter().all(|x| largest - x <= ALIKE * largest.abs());
    if units < 3.0 || all_are(0.0) || all_are(1.0) || constant {
        return (f64::NAN, f64::NAN);
    }
    let (mut products, mut squares) = (0.0, 0.0);
    let unit = largest - centre;
    for ((y, x), trials) in y.iter().zip(x).zip(trials) {
        let deviation = (x - centre) / unit;
        products += trials * (y - share) * deviation;
        squares += trials * deviation * deviation;
    }
    let correlation = products / (squares * units * share * (1.0 - share)).sqrt();
    (correlation.clamp(-1.0, 1.0), correlation_tail(correlation, units - 2.0))
}
