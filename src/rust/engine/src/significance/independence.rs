//! Whether the rows and columns of a 2 × k table of counts are independent.

use super::fisher::exact_test;
use crate::math::tails::chi_squared_tail;
use crate::{Result, Run};

/// Cochran's rule: the chi-squared approximation needs every expected count to be this large.
const LEAST_EXPECTED: f64 = 5.0;

/// The p-value of Pearson's chi-squared test, or of Fisher's exact test if an expected count is
/// small and the table is not too large for it. NaN if a row is empty or there is one column.
pub fn independence_test(columns: &[[f64; 2]], run: &Run) -> Result<f64> {
    let rows = [0, 1].map(|row| columns.iter().map(|column| column[row]).sum::<f64>());
    let are_counts = columns.iter().flatten().all(|count| (0.0..f64::INFINITY).contains(count));
    if !are_counts || rows.contains(&0.0) || columns.len() < 2 {
        return Ok(f64::NAN);
    }
    let columns: Vec<[f64; 2]> = columns.iter().copied().filter(|c| c[0] + c[1] > 0.0).collect();
    let (mut statistic, mut least) = (0.0, f64::INFINITY);
    for column in &columns {
        for (count, row) in column.iter().zip(rows) {
            let expected = (column[0] + column[1]) * row / (rows[0] + rows[1]);
            statistic += (count - expected).powi(2) / expected;
            least = least.min(expected);
        }
    }
    let exact = if least < LEAST_EXPECTED {
        let rarer = usize::from(rows[1] < rows[0]);
        let cells = columns.iter().map(|c| ((c[0] + c[1]) as usize, c[rarer] as usize));
        exact_test(cells.collect(), run)?
    } else {
        None
    };
    Ok(exact.unwrap_or_else(|| chi_squared_tail(statistic, columns.len() as f64 - 1.0)))
}
