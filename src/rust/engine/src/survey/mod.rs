//! Design-based estimates: what a survey says without a model.

pub mod balance;
pub mod clustering;
mod covariance;
pub mod direct;
pub mod influence;
pub mod overlap;
pub mod raking;
pub mod recurrence;
mod replicates;
pub mod sandwich;
pub mod weights;

use crate::Columns;

/// How a sample was drawn, as far as variances need it.
#[derive(Clone, Copy)]
pub enum Design<'a> {
    /// Units drawn one by one, with replacement.
    Independent,
    Stratified(Strata<'a>),
    Replicated(Replicates<'a>),
}

/// Clusters drawn in strata.
#[derive(Clone, Copy)]
pub struct Strata<'a> {
    /// Each row's cluster, and each cluster's stratum.
    pub cluster: &'a [usize],
    pub stratum: &'a [usize],
    /// Each stratum's sampled clusters, with those that no row stands for, and sampling fraction.
    pub sampled: &'a [f64],
    pub fraction: &'a [f64],
}

#[derive(Clone, Copy)]
pub struct Replicates<'a> {
    /// Rows × replicates of the factors on the sampling weights.
    pub factors: Columns<'a>,
    /// Each replicate's factor in the sum of squares.
    pub scales: &'a [f64],
    /// Whether squares are taken around the replicates' mean, and not the sample's estimate.
    pub centred: bool,
}

#[derive(Clone, Copy)]
pub struct Survey<'a> {
    pub y: &'a [f64],
    /// The sum of the weights of each row's units.
    pub weight: &'a [f64],
    /// Empty if each row is one unit. Otherwise `y` is the share of positives among this many.
    pub trials: &'a [f64],
    /// The variance of `y` among each row's units, if it is not a share. May be empty.
    pub within: &'a [f64],
    pub design: Design<'a>,
}

impl Survey<'_> {
    pub fn units(&self, row: usize) -> f64 {
        self.trials.get(row).copied().unwrap_or(1.0)
    }

    /// The variance of the outcome among a row's units.
    fn spread(&self, row: usize) -> f64 {
        let of_share = || self.y[row] * (1.0 - self.y[row]);
        if self.trials.is_empty() {
            0.0
        } else {
            self.within.get(row).copied().unwrap_or_else(of_share)
        }
    }
}

impl Strata<'_> {
    /// `rows` cluster by cluster, with the clusters of a stratum together.
    fn clusters(&self, rows: &[usize]) -> Vec<Vec<usize>> {
        let mut rows = rows.to_vec();
        rows.sort_by_key(|&row| (self.stratum[self.cluster[row]], self.cluster[row]));
        rows.chunk_by(|&a, &b| self.cluster[a] == self.cluster[b]).map(<[_]>::to_vec).collect()
    }

    /// The clusters of each stratum.
    fn split<'c>(
        &self,
        clusters: &'c [Vec<usize>],
    ) -> impl Iterator<Item = (usize, &'c [Vec<usize>])> {
        let of = |rows: &Vec<usize>| self.stratum[self.cluster[rows[0]]];
        clusters.chunk_by(move |a, b| of(a) == of(b)).map(move |same| (of(&same[0]), same))
    }

    /// The variance, with replacement, of the total of `value` over one stratum's `clusters`.
    fn variance(
        &self,
        stratum: usize,
        clusters: &[Vec<usize>],
        value: impl Fn(usize) -> f64,
    ) -> f64 {
        let totals: Vec<f64> = clusters.iter().map(|c| c.iter().map(|&r| value(r)).sum()).collect();
        let sampled = self.sampled[stratum];
        let centre = totals.iter().sum::<f64>() / sampled;
        let squares: f64 = totals.iter().map(|total| (total - centre).powi(2)).sum();
        let absent = sampled - totals.len() as f64;
        (squares + absent * centre * centre) * sampled / (sampled - 1.0).max(1.0)
    }
}
