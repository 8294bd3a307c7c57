//! The design covariance of several weighted totals.

use faer::Mat;

use super::{Design, Replicates, Strata, Survey};
use crate::math::kernels::sum_by;
use crate::math::linalg::cross_products;
use crate::math::mean;
use crate::{Columns, Result, Run};

impl Survey<'_> {
    /// The covariance of the weighted totals of the columns of `values`. All the units of a row
    /// have its values.
    pub fn covariance(&self, values: Columns<'_>, run: &Run) -> Result<Vec<f64>> {
        let parts =
            Mat::from_fn(values.rows, values.count, |row, k| self.weight[row] * values.at(row, k));
        let (deviations, factors) = match self.design {
            Design::Independent => self.unit_deviations(&parts),
            Design::Stratified(strata) => cluster_deviations(strata, &parts, run)?,
            Design::Replicated(replicates) => replicate_deviations(replicates, &parts, run)?,
        };
        cross_products(deviations.ncols(), &factors, |k| deviations.col_as_slice(k), run)
    }

    /// Each row's part for one unit, less the mean of those.
    fn unit_deviations(&self, parts: &Mat<f64>) -> Deviations {
        let units: Vec<f64> = (0..parts.nrows()).map(|row| self.units(row)).collect();
        let all: f64 = units.iter().sum();
        let means: Vec<f64> = parts.col_iter().map(|column| column.sum() / all).collect();
        let deviation = |row: usize, k: usize| parts[(row, k)] / units[row] - means[k];
        let factors = units.iter().map(|own| own * all / (all - 1.0).max(1.0)).collect();
        (Mat::from_fn(parts.nrows(), parts.ncols(), deviation), factors)
    }
}

/// Rows whose cross-products, each times its factor, sum to the covariance.
type Deviations = (Mat<f64>, Vec<f64>);

/// Each cluster's total less its stratum's mean. One more row for each stratum stands for its
/// sampled clusters that have no rows.
fn cluster_deviations(strata: Strata<'_>, parts: &Mat<f64>, run: &Run) -> Result<Deviations> {
    let (clusters, count) = (strata.stratum.len(), strata.sampled.len());
    let stratum: Vec<usize> = strata.stratum.iter().copied().chain(0..count).collect();
    let mut copies = vec![0.0; clusters];
    strata.cluster.iter().for_each(|&cluster| copies[cluster] = 1.0);
    copies.extend(strata.sampled);
    (0..clusters).for_each(|cluster| copies[clusters + stratum[cluster]] -= copies[cluster]);
    let mut deviations = Mat::zeros(clusters + count, parts.ncols());
    for k in 0..parts.ncols() {
        run.check()?;
        let (totals, mut means) = (deviations.col_as_slice_mut(k), vec![0.0; count]);
        for (part, &cluster) in parts.col_as_slice(k).iter().zip(strata.cluster) {
            totals[cluster] += part;
            means[stratum[cluster]] += part / strata.sampled[stratum[cluster]];
        }
        totals.iter_mut().zip(&stratum).for_each(|(total, &h)| *total -= means[h]);
    }
    let factor = |(copies, &h): (&f64, &usize)| {
        let sampled = strata.sampled[h];
        copies * (1.0 - strata.fraction[h]) * sampled / (sampled - 1.0).max(1.0)
    };
    Ok((deviations, copies.iter().zip(&stratum).map(factor).collect()))
}

/// How far each replicate shifts the totals.
fn replicate_deviations(
    replicates: Replicates<'_>,
    parts: &Mat<f64>,
    run: &Run,
) -> Result<Deviations> {
    let used: Vec<usize> =
        (0..replicates.factors.count).filter(|&r| replicates.scales[r] > 0.0).collect();
    let mut deviations = Mat::zeros(used.len(), parts.ncols());
    for k in 0..parts.ncols() {
        let shifts = deviations.col_as_slice_mut(k);
        for (shift, &r) in shifts.iter_mut().zip(&used) {
            run.check()?;
            let factors = replicates.factors.column(r);
            *shift = sum_by(factors, parts.col_as_slice(k), |factor, part| (factor - 1.0) * part);
        }
        let centre = if replicates.centred { mean(shifts) } else { 0.0 };
        shifts.iter_mut().for_each(|shift| *shift -= centre);
    }
    Ok((deviations, used.iter().map(|&r| replicates.scales[r]).collect()))
}
