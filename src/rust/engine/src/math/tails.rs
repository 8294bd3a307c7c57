//! Upper tail probabilities of test statistics, defined at the edges of their ranges.

use statrs::function::beta::checked_beta_reg;
use statrs::function::gamma::checked_gamma_ur;

/// The chance that a chi-squared variable exceeds `statistic`.
pub fn chi_squared_tail(statistic: f64, df: f64) -> f64 {
    if statistic <= 0.0 {
        1.0
    } else if statistic == f64::INFINITY {
        0.0
    } else {
        checked_gamma_ur(0.5 * df, 0.5 * statistic).unwrap_or(f64::NAN)
    }
}

/// The two-sided p-value of a sample correlation, by Student's t.
pub fn correlation_tail(correlation: f64, df: f64) -> f64 {
    let unexplained = (1.0 - correlation * correlation).clamp(0.0, 1.0);
    checked_beta_reg(0.5 * df, 0.5, unexplained).unwrap_or(f64::NAN)
}
