//! Wald's test that some coefficients are all zero.

use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Mat, Par};

use crate::math::linalg::SINGULAR;
use crate::math::tails::chi_squared_tail;
use crate::{Columns, Result};

/// The p-value for the `tested` elements of `estimate`, whose covariance is `root`′`root`.
pub fn wald_test(estimate: &[f64], root: Columns<'_>, tested: &[usize]) -> Result<f64> {
    if tested.is_empty() || root.rows < tested.len() {
        return Err(SINGULAR);
    }
    let factors = Mat::from_fn(root.rows, tested.len(), |i, k| root.at(i, tested[k])).qr();
    let mut scores = Mat::from_fn(tested.len(), 1, |k, _| estimate[tested[k]]);
    solve_lower_triangular_in_place(factors.thin_R().transpose(), scores.as_mut(), Par::Seq);
    let statistic = scores.squared_norm_l2();
    if !statistic.is_finite() {
        return Err(SINGULAR);
    }
    Ok(chi_squared_tail(statistic, tested.len() as f64))
}
