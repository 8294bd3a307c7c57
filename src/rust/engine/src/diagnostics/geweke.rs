//! Geweke's (1992) comparison of a chain's first tenth with its last half.

use super::autocorrelation::autocovariances;
use crate::math::mean;

/// The variance of the mean of `series`, from the autoregression that AIC
/// prefers, fitted by the Durbin-Levinson recursion.
fn variance_of_mean(series: &[f64]) -> f64 {
    let n = series.len() as f64;
    let highest = ((10.0 * n.log10()) as usize).min(series.len() - 1);
    let covariance = autocovariances(series, highest);
    let mut coefficients: Vec<f64> = Vec::new();
    let mut innovation = covariance[0];
    let (mut best, mut spectrum) = (f64::INFINITY, f64::NAN);
    for order in 0..=highest {
        if order > 0 {
            let explained: f64 =
                (1..order).map(|k| coefficients[k - 1] * covariance[order - k]).sum();
            let partial = (covariance[order] - explained) / innovation;
            let pairs = coefficients.iter().zip(coefficients.iter().rev());
            coefficients = pairs.map(|(a, b)| a - partial * b).chain([partial]).collect();
            innovation *= 1.0 - partial * partial;
        }
        let criterion = n * innovation.ln() + 2.0 * order as f64;
        if criterion < best {
            best = criterion;
            let persistence = 1.0 - coefficients.iter().sum::<f64>();
            spectrum = innovation * n / (n - order as f64 - 1.0) / persistence.powi(2);
        }
    }
    spectrum / n
}

pub fn geweke(chain: &[f64]) -> f64 {
    if chain.len() < 20 {
        return f64::NAN;
    }
    let span = chain.len() as f64 - 1.0;
    let early = &chain[..(1.0 + 0.1 * span).ceil() as usize];
    let late = &chain[(0.5 * span).floor() as usize..];
    (mean(early) - mean(late)) / (variance_of_mean(early) + variance_of_mean(late)).sqrt()
}
