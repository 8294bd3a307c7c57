//! The autocorrelations of one chain.

use crate::math::kernels::dot;
use crate::math::{is_spread, mean};

/// The autocovariances at lags 0 to `highest`, with divisor n. `highest` must be below n.
pub(super) fn autocovariances(series: &[f64], highest: usize) -> Vec<f64> {
    let (centre, n) = (mean(series), series.len() as f64);
    let centred: Vec<f64> = series.iter().map(|x| x - centre).collect();
    (0..=highest).map(|lag| dot(&centred[lag..], &centred) / n).collect()
}

/// The autocorrelations at those lags, which are NaN for a constant.
pub fn autocorrelations(series: &[f64], highest: usize) -> Vec<f64> {
    let covariances = autocovariances(series, highest);
    let varies = is_spread(covariances[0].sqrt(), mean(series));
    covariances.iter().map(|c| if varies { c / covariances[0] } else { f64::NAN }).collect()
}
