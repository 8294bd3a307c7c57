//! Weighted means and totals of domains, and their variances.

use rayon::prelude::*;

use super::{Design, Survey};
use crate::math::buckets;
use crate::math::weighted::average;
use crate::{Result, Run};

#[derive(Clone, Copy, PartialEq)]
pub enum Estimand {
    Mean,
    Total,
}

/// The names of the values in a [`Direct`].
pub const DIRECT: [&str; 3] = ["estimate", "variance", "scatter"];
/// The scatter is the sum of the rows' squared parts in the estimate's error. A variance far
/// below it is one that the design cannot measure. All are NaN for a domain without rows.
pub type Direct = [f64; 3];

impl Survey<'_> {
    pub fn direct(
        &self,
        estimand: Estimand,
        domain: &[usize],
        domains: usize,
        run: &Run,
    ) -> Result<Vec<Direct>> {
        let units: f64 = (0..self.y.len()).map(|row| self.units(row)).sum();
        let one = |rows: &Vec<usize>| {
            run.check()?;
            Ok(if rows.is_empty() { [f64::NAN; 3] } else { self.domain(estimand, rows, units) })
        };
        buckets(domain, domains).par_iter().map(one).collect()
    }

    fn domain(&self, estimand: Estimand, rows: &[usize], units: f64) -> Direct {
        let (size, mean) = average(self.weight, rows, |row| self.y[row]);
        let (estimate, centre, scale) = match estimand {
            Estimand::Mean => (mean, mean, 1.0 / size),
            Estimand::Total => (mean * size, 0.0, 1.0),
        };
        let influence = |row: usize| scale * self.weight[row] * (self.y[row] - centre);
        let variance = match self.design {
            Design::Independent => {
                let square = |&row: &usize| {
                    let inside = (scale * self.weight[row]).powi(2) * self.spread(row);
                    (influence(row).powi(2) + inside) / self.units(row)
                };
                let total: f64 = rows.iter().map(|&row| influence(row)).sum();
                let squares = rows.iter().map(square).sum::<f64>() - total * total / units;
                squares * units / (units - 1.0).max(1.0)
            }
            Design::Stratified(strata) => {
                let clusters = strata.clusters(rows);
                let part =
                    |(h, own)| strata.variance(h, own, influence) * (1.0 - strata.fraction[h]);
                strata.split(&clusters).map(part).sum()
            }
            Design::Replicated(replicates) => replicates.variance(|factor| {
                let total = |value: &dyn Fn(usize) -> f64| {
                    rows.iter().map(|&row| factor[row] * value(row)).sum::<f64>()
                };
                match estimand {
                    Estimand::Mean => total(&influence) / total(&|row| scale * self.weight[row]),
                    Estimand::Total => total(&influence) - estimate,
                }
            }),
        };
        [estimate, variance.max(0.0), rows.iter().map(|&row| influence(row).powi(2)).sum()]
    }
}
