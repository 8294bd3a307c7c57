//! Sampling variances that are themselves estimated from a few units.
//!
//! An area's variance times its effective size estimates its unit variance. Those are taken as
//! scaled inverse chi-squared around a centre, and each is replaced by its posterior mean.

use crate::math::kernels::{dot, sum};
use crate::math::{digamma, trigamma};

/// The prior's degrees of freedom are estimated, within these limits. A real sample's variance
/// moves with its mean, so a low one never counts for much. A high one shows an outlier or an
/// unusual area, and may count for more.
const PRIOR_DF: (f64, f64) = (30.0, 200.0);
const LEAST_PRIOR_DF: f64 = 4.0;
/// The correction for a variance's bias is capped as if it had this many degrees of freedom,
/// because a stratified design has made most of it already.
const LEAST_DF: f64 = 5.0;

/// A linearised variance runs low, by about one of its effective units.
fn unbiased(variance: f64, df: f64) -> f64 {
    variance * (1.0 + 1.0 / df.max(LEAST_DF))
}

/// NaN marks a variance or a size that is not known.
#[derive(Clone, Copy)]
pub struct Estimated<'a> {
    pub variance: &'a [f64],
    pub size: &'a [f64],
    /// Infinite for a variance that is taken as known.
    pub df: &'a [f64],
}

impl Estimated<'_> {
    /// Each area's unit variance and degrees of freedom, which are both 0 if it shows none.
    pub fn units(&self) -> (Vec<f64>, Vec<f64>) {
        let one = |((&variance, &size), &df): ((&f64, &f64), &f64)| {
            let (unit, df) =
                (unbiased(variance, df) * size, if df.is_finite() { df } else { size });
            if unit.is_finite() && df > 0.0 { (unit, df) } else { (0.0, 0.0) }
        };
        self.variance.iter().zip(self.size).zip(self.df).map(one).unzip()
    }

    /// Matches the spread of the log variances, as Smyth (2004) does.
    fn prior_df(&self, centre: &[f64]) -> f64 {
        let (units, df) = self.units();
        let shown = (0..units.len()).filter(|&k| units[k] > 0.0 && df[k] >= 1.0);
        let logs = shown.map(|k| {
            let half = 0.5 * df[k];
            ((units[k] / centre[k]).ln() - digamma(half) + half.ln(), trigamma(half))
        });
        let logs: Vec<(f64, f64)> = logs.collect();
        let total: f64 = logs.iter().map(|log| 1.0 / (log.1 + 0.1)).sum();
        let centre = logs.iter().map(|log| log.0 / (log.1 + 0.1)).sum::<f64>() / total;
        let excess =
            logs.iter().map(|(log, noise)| ((log - centre).powi(2) - noise) / (noise + 0.1));
        let excess = excess.sum::<f64>() / total;
        if excess > 0.0 { 2.0 / excess + 1.0 } else { f64::INFINITY }
    }

    /// Each area's variance, shrunk firmly and then lightly towards the unit variances `centre`.
    /// A missing one is what its size implies.
    pub fn around(&self, centre: &[f64]) -> [Vec<f64>; 2] {
        let estimate = self.prior_df(centre);
        [PRIOR_DF.0, LEAST_PRIOR_DF].map(|least| {
            let prior_df = estimate.clamp(least, PRIOR_DF.1);
            let one = |k: usize| {
                let (variance, size, df) = (self.variance[k], self.size[k], self.df[k]);
                if variance.is_nan() || df <= 0.0 {
                    centre[k] / size
                } else if df.is_finite() && size > 0.0 {
                    (prior_df * centre[k] / size + df * unbiased(variance, df)) / (prior_df + df)
                } else {
                    variance
                }
            };
            (0..centre.len()).map(one).collect()
        })
    }

    /// Each area's variance around a common unit variance, which is `fallback` if no area has one.
    pub fn smoothed(&self, fallback: f64) -> Vec<f64> {
        let (units, df) = self.units();
        let pooled = dot(&units, &df) / sum(&df);
        let [firm, _] = self.around(&vec![if pooled > 0.0 { pooled } else { fallback }; df.len()]);
        firm
    }
}
