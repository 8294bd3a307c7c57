//! Ordinary least squares, by the QR decomposition.

use faer::linalg::solvers::SolveLstsq;
use faer::{Mat, MatRef};

use super::basis::standard_basis;
use super::linalg::{Columns, SINGULAR, flatten};
use crate::{Result, Run};

/// ½ log |X′X|, which is −∞ if X has fewer rows than columns.
pub fn half_log_determinant(x: Columns<'_>) -> f64 {
    if x.rows < x.count {
        return f64::NEG_INFINITY;
    }
    let factors = x.view().qr();
    (0..x.count).map(|k| factors.thin_R()[(k, k)].abs().ln()).sum()
}

/// `y` with each NaN replaced by its prediction from the other rows, and the residual variance.
/// As in `lm()`, a column of `x` that earlier ones explain in those rows is left out.
pub fn impute(x: Columns<'_>, y: &[f64], run: &Run) -> Result<(Vec<f64>, f64)> {
    let known: Vec<usize> = (0..y.len()).filter(|&row| !y[row].is_nan()).collect();
    if known.is_empty() {
        return Err(SINGULAR);
    }
    let rows = flatten(Mat::from_fn(known.len(), x.count, |i, k| x.at(known[i], k)).as_ref());
    let rows = Columns::new(&rows, known.len());
    let mut kept = standard_basis(rows, None, 0, run)?.kept;
    kept.truncate(known.len());
    let mut fitted = vec![0.0; y.len()];
    if !kept.is_empty() {
        let design = Mat::from_fn(known.len(), kept.len(), |i, k| rows.at(i, kept[k]));
        let outcome: Vec<f64> = known.iter().map(|&row| y[row]).collect();
        let solution =
            design.qr().solve_lstsq(MatRef::from_column_major_slice(&outcome, known.len(), 1));
        let mut coefficients = vec![0.0; x.count];
        kept.iter().enumerate().for_each(|(place, &k)| coefficients[k] = solution[(place, 0)]);
        x.add_product(coefficients, &mut fitted);
    }
    let squares: f64 = known.iter().map(|&row| (y[row] - fitted[row]).powi(2)).sum();
    known.iter().for_each(|&row| fitted[row] = y[row]);
    Ok((fitted, squares / (known.len() - kept.len()).max(1) as f64))
}
