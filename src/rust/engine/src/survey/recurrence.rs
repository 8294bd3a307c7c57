//! The correlation between the sampling errors of one place in different periods.
//!
//! It is the overlap of the two samples' clusters, which the design shows, times the persistence of
//! a cluster's residual at that lag, which is pooled over places. So a panel that is renewed at one
//! date, or in some places only, has no correlation across that break.

use std::collections::BTreeMap;

use faer::Mat;
use rayon::prelude::*;

use super::{Design, Survey};
use crate::math::buckets;
use crate::math::kernels::{add_scaled, dot};
use crate::math::weighted::average;
use crate::{Columns, Result, Run};

/// The least overlap under replicate weights, so that clusters which they hide still count.
const HIDDEN_OVERLAP: f64 = 0.02;
/// Correlations that are all under this change no interval by more than a few per cent.
const NEGLIGIBLE: f64 = 0.03;
const HIGHEST: f64 = 0.99;

/// Each area's place and time.
#[derive(Clone, Copy)]
pub struct Grid<'a> {
    pub place: &'a [usize],
    pub time: &'a [f64],
}

/// A place's sampled areas, with their clusters' overlap and their covariance over its scale.
struct Place {
    areas: Vec<usize>,
    overlap: Mat<f64>,
    covariance: Mat<f64>,
}

/// Adds `factor` times the outer product of a vector, given by its entries, to `matrix`.
fn add_square(matrix: &mut Mat<f64>, entries: &BTreeMap<usize, f64>, factor: f64) {
    for (&a, first) in entries {
        entries.iter().for_each(|(&b, second)| matrix[(a, b)] += factor * first * second);
    }
}

impl Survey<'_> {
    fn place(&self, rows: &[usize], area: &[usize], residuals: &[f64], run: &Run) -> Result<Place> {
        let mut areas: Vec<usize> = rows.iter().map(|&row| area[row]).collect();
        areas.sort_unstable();
        areas.dedup();
        let (size, at) = (areas.len(), |row: usize| areas.partition_point(|&own| own < area[row]));
        let mut members = vec![Vec::new(); size];
        rows.iter().for_each(|&row| members[at(row)].push(row));
        let means: Vec<(f64, f64)> =
            members.iter().map(|own| average(self.weight, own, |row| residuals[row])).collect();
        let share = |row: usize| self.weight[row] / means[at(row)].0;
        let influence = |row: usize| share(row) * (residuals[row] - means[at(row)].1);
        let totals = |rows: &[usize], value: &dyn Fn(usize) -> f64| {
            let mut totals = BTreeMap::new();
            rows.iter().for_each(|&row| *totals.entry(at(row)).or_insert(0.0) += value(row));
            totals
        };
        let mut covariance = Mat::zeros(size, size);
        let (clusters, least) = match self.design {
            Design::Independent => (rows.iter().map(|&row| vec![row]).collect(), 0.0),
            Design::Stratified(strata) => {
                let clusters = strata.clusters(rows);
                for (stratum, own) in strata.split(&clusters) {
                    run.check()?;
                    let sampled = strata.sampled[stratum];
                    let factor = sampled / (sampled - 1.0).max(1.0);
                    for rows in own {
                        add_square(&mut covariance, &totals(rows, &influence), factor);
                    }
                    let whole = totals(&own.concat(), &influence);
                    add_square(&mut covariance, &whole, -factor / sampled);
                }
                (clusters, 0.0)
            }
            Design::Replicated(replicates) => {
                let mut shifts = vec![vec![0.0; replicates.scales.len()]; size];
                for &row in rows {
                    add_scaled(&mut shifts[at(row)], influence(row), &replicates.pattern(row));
                }
                covariance = Mat::from_fn(size, size, |a, b| dot(&shifts[a], &shifts[b]));
                (replicates.clusters(rows, run)?, HIDDEN_OVERLAP)
            }
        };
        let mut shared = Mat::zeros(size, size);
        clusters.iter().for_each(|rows| add_square(&mut shared, &totals(rows, &share), 1.0));
        let scale = |a: usize, b: usize| (shared[(a, a)] * shared[(b, b)]).sqrt();
        // Each place counts by its degrees of freedom, whatever its outcome's spread.
        let typical: f64 = (0..size).map(|a| covariance[(a, a)] / shared[(a, a)]).sum();
        let df: f64 = (0..size).map(|a| 1.0 / shared[(a, a)] - 1.0).sum();
        let factor = if typical > 0.0 { df / typical } else { 0.0 };
        Ok(Place {
            overlap: Mat::from_fn(size, size, |a, b| (shared[(a, b)] / scale(a, b)).max(least)),
            covariance: Mat::from_fn(size, size, |a, b| factor * covariance[(a, b)] / scale(a, b)),
            areas,
        })
    }

    /// The correlated pairs of areas and their correlations, once the covariates `x` are taken out.
    pub fn recurrence(
        &self,
        x: Columns<'_>,
        area: &[usize],
        grid: Grid<'_>,
        run: &Run,
    ) -> Result<Vec<(usize, usize, f64)>> {
        let residuals = self.residuals(x, area, grid.place.len(), run)?;
        let owners: Vec<usize> = area.iter().map(|&own| grid.place[own]).collect();
        let one = |rows: &Vec<usize>| self.place(rows, area, &residuals, run);
        let members = buckets(&owners, grid.place.len());
        let sampled = members.par_iter().filter(|rows| !rows.is_empty());
        let places = sampled.map(one).collect::<Result<Vec<Place>>>()?;
        let (mut pairs, mut sums) = (Vec::new(), BTreeMap::new());
        for Place { areas, overlap, covariance } in &places {
            let each = (0..areas.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
            for (a, b) in each.filter(|&pair| overlap[pair] > 0.0) {
                let lag = (grid.time[areas[a]] - grid.time[areas[b]]).abs().round() as u64;
                let (sum, own) = (sums.entry(lag).or_insert([0.0; 3]), overlap[(a, b)]);
                add_scaled(sum, own, &[0.0, covariance[(a, a)], covariance[(b, b)]]);
                sum[0] += covariance[(a, b)];
                pairs.push((areas[a], areas[b], own, lag));
            }
        }
        let correlated = |(from, to, overlap, lag): (usize, usize, f64, u64)| {
            let [shared, first, second] = sums[&lag];
            let value = overlap * shared / (first * second).sqrt();
            (value > 0.0).then_some((from, to, value.min(HIGHEST)))
        };
        let found: Vec<_> = pairs.into_iter().filter_map(correlated).collect();
        Ok(if found.iter().all(|pair| pair.2 < NEGLIGIBLE) { Vec::new() } else { found })
    }
}
