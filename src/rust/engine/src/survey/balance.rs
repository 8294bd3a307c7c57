//! How near weights bring a sample's covariate means to those of a reference, area by area.

use crate::math::kernels::{dot, sum, sum_by};
use crate::math::{is_spread, max};
use crate::{Columns, Result, Run};

/// Weighted rows of a sample or a reference.
#[derive(Clone, Copy)]
pub struct Weighted<'a> {
    pub x: Columns<'a>,
    /// The sum of the weights of each row's units, and their number. Empty if each is one unit.
    pub weight: &'a [f64],
    pub trials: &'a [f64],
    /// Empty if all rows are in one area.
    pub area: &'a [usize],
}

/// The standard deviation in which differences are measured, over all areas.
#[derive(Clone, Copy)]
pub enum Yardstick {
    Reference,
    Sample,
    /// The weighted sample's, around the reference's mean.
    SampleAroundTarget,
}

/// A covariate's mean in the reference, its mean in the sample before and after weighting, and the
/// two standardised differences. Those are NaN for a constant.
pub const BALANCE: [&str; 5] =
    ["target", "before", "after", "difference_before", "difference_after"];

impl Weighted<'_> {
    fn units(&self, row: usize) -> f64 {
        self.trials.get(row).copied().unwrap_or(1.0)
    }

    fn sums(&self, areas: usize, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; areas];
        for row in 0..self.weight.len() {
            sums[self.area.get(row).copied().unwrap_or(0)] += value(row);
        }
        sums
    }

    /// Each area's mean of covariate `k`.
    fn means(&self, k: usize, areas: usize, weight: impl Fn(usize) -> f64) -> Vec<f64> {
        let totals = self.sums(areas, |row| weight(row) * self.x.at(row, k));
        totals.iter().zip(self.sums(areas, weight)).map(|(total, weight)| total / weight).collect()
    }

    fn overall_mean(&self, k: usize) -> f64 {
        dot(self.x.column(k), self.weight) / sum(self.weight)
    }

    /// The root mean square of covariate `k` around `centre`, or NaN if there is none.
    fn spread(&self, k: usize, centre: f64) -> f64 {
        let squares = sum_by(self.x.column(k), self.weight, |x, w| w * (x - centre).powi(2));
        let sd = (squares / sum(self.weight)).sqrt();
        if is_spread(sd, centre) { sd } else { f64::NAN }
    }

    /// Kish's effective size in each area.
    pub fn effective_sizes(&self, areas: usize) -> Vec<f64> {
        let largest = max(self.weight);
        let share = |row: usize| self.weight[row] / largest;
        let squares = self.sums(areas, |row| share(row).powi(2) / self.units(row));
        let size = |(total, squares): (&f64, f64)| {
            if squares > 0.0 { total * total / squares } else { 0.0 }
        };
        self.sums(areas, share).iter().zip(squares).map(size).collect()
    }

    /// The largest weight of a unit, over the mean weight.
    pub fn largest_weight(&self) -> f64 {
        let rows = 0..self.weight.len();
        let largest =
            rows.clone().map(|row| self.weight[row] / self.units(row)).fold(0.0, f64::max);
        largest * rows.map(|row| self.units(row)).sum::<f64>() / sum(self.weight)
    }
}

/// A line for each covariate in each area where both the sample and the reference have weight.
pub struct Balance {
    pub area: Vec<usize>,
    pub lines: Vec<[f64; 5]>,
}

impl Balance {
    pub fn new(
        sample: Weighted<'_>,
        reference: Weighted<'_>,
        areas: usize,
        yardstick: Yardstick,
        run: &Run,
    ) -> Result<Self> {
        let [own, wanted] = [sample, reference].map(|s| s.sums(areas, |row| s.weight[row]));
        let shown: Vec<usize> = (0..areas).filter(|&a| own[a] > 0.0 && wanted[a] > 0.0).collect();
        let terms = sample.x.count;
        let mut lines = vec![[0.0; 5]; shown.len() * terms];
        for k in 0..terms {
            run.check()?;
            let target = reference.means(k, areas, |row| reference.weight[row]);
            let before = sample.means(k, areas, |row| sample.units(row));
            let after = sample.means(k, areas, |row| sample.weight[row]);
            let sd = match yardstick {
                Yardstick::Reference => reference.spread(k, reference.overall_mean(k)),
                Yardstick::Sample => sample.spread(k, sample.overall_mean(k)),
                Yardstick::SampleAroundTarget => sample.spread(k, reference.overall_mean(k)),
            };
            for (place, &area) in shown.iter().enumerate() {
                let (target, before, after) = (target[area], before[area], after[area]);
                lines[place * terms + k] =
                    [target, before, after, (before - target) / sd, (after - target) / sd];
            }
        }
        let area = shown.iter().flat_map(|&area| std::iter::repeat_n(area, terms)).collect();
        Ok(Self { area, lines })
    }

    /// For each line, roughly the standardised difference that chance leaves between `samples`.
    pub fn standard_errors(&self, samples: &[Weighted<'_>], areas: usize) -> Vec<f64> {
        let sizes: Vec<Vec<f64>> = samples.iter().map(|s| s.effective_sizes(areas)).collect();
        let error = |&area: &usize| sizes.iter().map(|n| 1.0 / n[area]).sum::<f64>().sqrt();
        self.area.iter().map(error).collect()
    }
}
