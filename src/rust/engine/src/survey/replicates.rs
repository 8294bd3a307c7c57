//! Variances from replicate weights, and the clusters that the weights hint at.

use super::Replicates;
use crate::math::kernels::dot;
use crate::{Result, Run};

/// Two rows whose factors are this close, on the unit sphere, count as one cluster. It is a
/// correlation of 0.9, which leaves room for the changes that calibration makes.
const SAME_CLUSTER: f64 = 0.2;
/// How many of the clusters found so far a row is compared with, to bound the work.
const SEARCHED: usize = 2000;

impl Replicates<'_> {
    /// The variance of a statistic, from how far each replicate's factors `shift` it.
    /// As in the survey package, a replicate that empties the domain is left out.
    pub(super) fn variance(&self, shift: impl Fn(&[f64]) -> f64) -> f64 {
        let all = (0..self.factors.count).map(|r| (self.scales[r], shift(self.factors.column(r))));
        let shifts: Vec<(f64, f64)> = all.filter(|s| s.0 > 0.0 && s.1.is_finite()).collect();
        let mean = shifts.iter().map(|s| s.1).sum::<f64>() / shifts.len() as f64;
        let centre = if self.centred { mean } else { 0.0 };
        shifts.iter().map(|(scale, shift)| scale * (shift - centre).powi(2)).sum()
    }

    /// How each replicate moves a row's weight, scaled so that squares sum to a variance.
    pub(super) fn pattern(&self, row: usize) -> Vec<f64> {
        self.factors.row(row).zip(self.scales).map(|(f, scale)| (f - 1.0) * scale.sqrt()).collect()
    }

    /// Groups the rows that replicates move together. A row that none moves stands alone.
    pub(super) fn clusters(&self, rows: &[usize], run: &Run) -> Result<Vec<Vec<usize>>> {
        let mut found: Vec<(Vec<f64>, Vec<usize>)> = Vec::new();
        for &row in rows {
            run.check()?;
            let mut pattern = self.pattern(row);
            let length = dot(&pattern, &pattern).sqrt();
            pattern.iter_mut().for_each(|x| *x /= length);
            let near = |other: &[f64]| {
                let mut distance = 0.0;
                pattern.iter().zip(other).all(|(a, b)| {
                    distance += (a - b).powi(2);
                    distance < SAME_CLUSTER
                })
            };
            match found.iter_mut().rev().take(SEARCHED).find(|cluster| near(&cluster.0)) {
                Some(cluster) => cluster.1.push(row),
                None => found.push((pattern, vec![row])),
            }
        }
        Ok(found.into_iter().map(|cluster| cluster.1).collect())
    }
}
