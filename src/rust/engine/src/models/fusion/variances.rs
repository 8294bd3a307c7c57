//! Sampling variances that are themselves estimated from a few units.
//!
//! An area's variance times its effective size estimates its unit variance. Those are taken as
//! scaled inverse chi-squared around a common value, and each is replaced by its posterior mean.

use crate::math::{digamma, trigamma};

/// The prior's degrees of freedom are estimated, within these limits. A real sample's variance
/// moves with its mean, which the model ignores, so the areas' own never count for much more.
const PRIOR_DF: (f64, f64) = (30.0, 200.0);
/// The correction for a variance's bias is capped as if it had this many degrees of freedom,
/// because a stratified design has made most of it already.
const LEAST_DF: f64 = 5.0;

/// A linearised variance runs low, by about one of its effective units.
fn unbiased(variance: f64, df: f64) -> f64 {
    variance * (1.0 + 1.0 / df.max(LEAST_DF))
}

/// NaN marks a variance or a size that is not known.
pub struct Estimated<'a> {
    pub variance: &'a [f64],
    pub size: &'a [f64],
    /// Infinite for a variance that is taken as known.
    pub df: &'a [f64],
}

impl Estimated<'_> {
    /// The unit variance and degrees of freedom of each area that has them.
    fn units(&self) -> impl Iterator<Item = (f64, f64)> {
        let all = self.variance.iter().zip(self.size).zip(self.df);
        let each =
            all.map(|((v, &n), &df)| (unbiased(*v, df) * n, if df.is_finite() { df } else { n }));
        each.filter(|&(unit, df)| unit.is_finite() && df > 0.0)
    }

    /// Matches the spread of the log variances, as Smyth (2004) does.
    fn prior_df(&self) -> f64 {
        let logs = self.units().filter(|&(unit, df)| unit > 0.0 && df >= 1.0);
        let logs: Vec<(f64, f64)> = logs
            .map(|(unit, df)| (unit.ln() - digamma(0.5 * df) + (0.5 * df).ln(), trigamma(0.5 * df)))
            .collect();
        let total: f64 = logs.iter().map(|log| 1.0 / (log.1 + 0.1)).sum();
        let centre = logs.iter().map(|log| log.0 / (log.1 + 0.1)).sum::<f64>() / total;
        let excess =
            logs.iter().map(|(log, noise)| ((log - centre).powi(2) - noise) / (noise + 0.1));
        let excess = excess.sum::<f64>() / total;
        if excess > 0.0 { (2.0 / excess + 1.0).clamp(PRIOR_DF.0, PRIOR_DF.1) } else { PRIOR_DF.1 }
    }

    /// Each area's variance. A missing one is what its size implies, with the `fallback` unit
    /// variance if no area has one.
    pub fn smoothed(&self, fallback: f64) -> Vec<f64> {
        let total_df: f64 = self.units().map(|unit| unit.1).sum();
        let pooled = self.units().map(|(unit, df)| unit * df).sum::<f64>() / total_df;
        let pooled = if pooled > 0.0 { pooled } else { fallback };
        let prior_df = self.prior_df();
        let one = |((&variance, &size), &df): ((&f64, &f64), &f64)| {
            if variance.is_nan() || df <= 0.0 {
                pooled / size
            } else if df.is_finite() && size > 0.0 {
                (prior_df * pooled / size + df * unbiased(variance, df)) / (prior_df + df)
            } else {
                variance
            }
        };
        self.variance.iter().zip(self.size).zip(self.df).map(one).collect()
    }
}
