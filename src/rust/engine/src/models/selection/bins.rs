//! Cuts selection probabilities into bins at their quantiles.

use crate::math::buckets;
use crate::math::weighted::{Steps, sorted_by};

/// Probabilities within this share of each other are tied.
const TIED: f64 = 1e-10;

/// Rows of a sample. Each stands for `trials` units, a share `y` of them positive.
pub struct Units<'a> {
    /// Each unit's selection probability, relative to the mean one.
    pub probability: &'a [f64],
    pub y: &'a [f64],
    pub trials: &'a [f64],
    /// The trials, reduced for clustering.
    pub counted: &'a [f64],
}

/// One bin of one set of areas. The pairs are for negatives and positives.
pub struct Bin {
    pub set: usize,
    pub probability: [f64; 2],
    pub count: [f64; 2],
    /// The variance of 1/π inside the bin.
    pub variance: f64,
}

impl Units<'_> {
    /// At most `bins` runs of `rows`, each with its midpoint. Tied values share a run.
    pub fn cut(&self, rows: &[usize], bins: usize) -> Vec<(f64, Vec<usize>)> {
        let value = |row: usize| self.probability[row];
        let sorted = sorted_by(self.probability, rows.iter().copied());
        let mut tops: Vec<f64> = sorted.iter().map(|&row| value(row)).collect();
        let tied = |later: &mut f64, earlier: &mut f64| *later <= *earlier * (1.0 + TIED);
        tops.dedup_by(tied);
        if tops.len() > bins {
            let steps = Steps::new(self.probability, self.trials, sorted.iter().copied());
            tops = (1..=bins).map(|k| steps.quantile(k as f64 / bins as f64)).collect();
            tops.dedup_by(tied);
        }
        let bin = |row: usize| tops.partition_point(|top| top * (1.0 + TIED) < value(row));
        let runs = sorted.chunk_by(|&a, &b| bin(a) == bin(b)).enumerate().map(|(k, run)| {
            let single = tops[k] <= value(run[0]) * (1.0 + TIED);
            let bottom = if single || k == 0 { value(run[0]) } else { tops[k - 1] };
            (0.5 * (bottom + tops[k]), run.to_vec())
        });
        runs.collect()
    }

    /// The bins of each set. A bin's probability is its midpoint if `midpoints`, and otherwise
    /// one over its units' mean weight.
    pub fn bins(&self, set: &[usize], bins: usize, midpoints: bool) -> Vec<Bin> {
        let one = |set: usize, (midpoint, rows): (f64, Vec<usize>)| {
            let sums = |count: &dyn Fn(usize) -> f64| {
                let sum =
                    |k: i32| rows.iter().map(|&r| count(r) / self.probability[r].powi(k)).sum();
                [0, 1, 2].map::<_, f64>(sum)
            };
            let all = sums(&|row| self.trials[row]);
            let own = [
                sums(&|row| self.counted[row] * (1.0 - self.y[row])),
                sums(&|row| self.counted[row] * self.y[row]),
            ];
            let count = own.map(|sums| sums[0]);
            if midpoints {
                return Bin { set, probability: [midpoint; 2], count, variance: 0.0 };
            }
            let probability = own.map(|s| if s[0] > 0.0 { s[0] / s[1] } else { all[0] / all[1] });
            let variance = (all[2] - all[1].powi(2) / all[0]).max(0.0) / (all[0] - 1.0).max(1.0);
            Bin { set, probability, count, variance }
        };
        let members = buckets(set, set.iter().max().map_or(0, |last| last + 1));
        let each = members.iter().enumerate();
        each.flat_map(|(set, rows)| self.cut(rows, bins).into_iter().map(move |run| one(set, run)))
            .collect()
    }
}
