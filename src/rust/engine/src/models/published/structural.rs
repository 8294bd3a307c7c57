//! The prior ranges of the structural model (§5.1).

use crate::math::random::index;
use crate::math::{mean, quantile};
use crate::{Error, Result, Run, Stream};

const RESAMPLES: usize = 1000;
/// The share of bootstrap estimates left out at each end, since a resample of
/// two or three distinct areas can give any slope.
const TRIM: f64 = 0.005;

/// The bootstrap ranges of the intercept and slope in the least squares line
/// of the areas' non-probability means on their probability means.
pub fn bootstrap_ranges(prob: &[f64], nonprob: &[f64], run: &Run) -> Result<[(f64, f64); 2]> {
    let mut rng = run.stream(Stream::Bootstrap, 0);
    let mut estimates = [Vec::new(), Vec::new()];
    for _ in 0..RESAMPLES {
        run.check()?;
        let picks = prob.iter().map(|_| index(&mut rng, prob.len()));
        let (x, y): (Vec<f64>, Vec<f64>) = picks.map(|i| (prob[i], nonprob[i])).unzip();
        let (x_mean, y_mean) = (mean(&x), mean(&y));
        let moment = |v: &[f64], centre: f64| {
            x.iter().zip(v).map(|(x, v)| (x - x_mean) * (v - centre)).sum::<f64>()
        };
        if moment(&x, x_mean) > 1e-12 {
            let slope = moment(&y, y_mean) / moment(&x, x_mean);
            estimates[0].push(y_mean - slope * x_mean);
            estimates[1].push(slope);
        }
    }
    if estimates[0].is_empty() {
        return Err(Error::Numerical(
            "The areas' means are all equal, so the structural model has no slope.",
        ));
    }
    Ok(estimates.map(|mut values| {
        values.sort_unstable_by(f64::total_cmp);
        (quantile(&values, TRIM) - 1e-6, quantile(&values, 1.0 - TRIM) + 1e-6)
    }))
}
