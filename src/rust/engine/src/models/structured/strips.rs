//! The design again, a coefficient or a term at a time, for the loops that run in every iteration.

use std::ops::Range;

use super::Structured;
use crate::family::Family;
use crate::math::kernels::{add_scaled, dot, sum};

/// Runs of rows pay for their own loop from this many rows each.
const LEAST_RUN: usize = 6;

enum Entries {
    Coefficient(usize, Vec<f64>),
    Levels(Vec<u32>),
    Slopes(Vec<u32>, Vec<f64>),
    /// The ends of runs of rows, and the strips that are constant in them, with a row for each run.
    Runs(Vec<usize>, Vec<Strip>),
}

impl Entries {
    /// Whether a row's entry differs from the one before.
    fn changes(&self, row: usize) -> bool {
        match self {
            Self::Coefficient(_, values) => values[row] != values[row - 1],
            Self::Levels(levels) => levels[row] != levels[row - 1],
            Self::Slopes(..) | Self::Runs(..) => true,
        }
    }

    /// The entries of the rows just before `ends`.
    fn before(self, ends: &[usize]) -> Self {
        match self {
            Self::Coefficient(k, values) => {
                Self::Coefficient(k, ends.iter().map(|end| values[end - 1]).collect())
            }
            Self::Levels(levels) => Self::Levels(ends.iter().map(|end| levels[end - 1]).collect()),
            other => other,
        }
    }
}

/// One coefficient or term in one sample's merged rows.
pub struct Strip {
    rows: Range<usize>,
    /// The sample whose λ multiplies it. The probability sample's is 1.
    slope: usize,
    entries: Entries,
}

/// One sample's `strips`, with those that change seldom joined in one. In rows that are sorted by
/// area, those are the areas' effects and covariates.
fn joined(mut strips: Vec<Strip>, rows: Range<usize>) -> Vec<Strip> {
    let count = rows.len();
    strips.sort_by_cached_key(|strip| (1..count).filter(|&row| strip.entries.changes(row)).count());
    let (mut ends, mut taken) = (vec![count], 0);
    for strip in &strips {
        let ends_run = |row: &usize| strip.entries.changes(*row) || ends.binary_search(row).is_ok();
        let refined: Vec<usize> = (1..count).filter(ends_run).chain([count]).collect();
        if refined.len() * LEAST_RUN > count {
            break;
        }
        (ends, taken) = (refined, taken + 1);
    }
    if taken > 1 {
        let by_run = |Strip { slope, entries, .. }| Strip {
            rows: 0..ends.len(),
            slope,
            entries: entries.before(&ends),
        };
        let inner = strips.drain(..taken).map(by_run).collect();
        strips.push(Strip { rows, slope: 0, entries: Entries::Runs(ends, inner) });
    }
    strips
}

impl Strip {
    /// `kept` has one of the model's rows for each merged one. A Gaussian outcome needs no strips.
    pub fn all(
        model: &Structured<'_>,
        kept: &[usize],
        firsts: &[usize],
        place: &[u32],
    ) -> Vec<Self> {
        let start = |sample: usize| kept.partition_point(|&row| model.sample_of(row) < sample);
        let mut all = Vec::new();
        for sample in 0..model.samples() {
            let rows = start(sample)..start(sample + 1);
            let own = &kept[rows.clone()];
            if own.is_empty() || model.family == Family::Gaussian {
                continue;
            }

            let mut strips = Vec::new();
            let mut push = |sloped: bool, entries| {
                let slope = if sloped { sample } else { 0 };
                strips.push(Self { rows: rows.clone(), slope, entries })
            };
            for (k, &variable) in place.iter().enumerate().take(model.x.count) {
                let values: Vec<f64> = own.iter().map(|&row| model.x.at(row, k)).collect();
                if values.iter().any(|&value| value != 0.0) {
                    push(k < model.sloped, Entries::Coefficient(variable as usize, values));
                }
            }

            for (term, first) in model.terms.iter().zip(firsts).filter(|(term, _)| term.has(own[0]))
            {
                let places = own.iter().map(|row| row - term.first_row);
                let levels = places.clone().map(|at| place[first + term.index[at]]).collect();
                push(
                    term.sloped,
                    match term.value {
                        [] => Entries::Levels(levels),
                        value => Entries::Slopes(levels, places.map(|at| value[at]).collect()),
                    },
                );
            }
            all.extend(joined(strips, rows));
        }
        all
    }

    #[inline(always)]
    pub fn add(&self, x: &[f64], slopes: &[f64], eta: &mut [f64]) {
        let Entries::Runs(ends, strips) = &self.entries else {
            return self.add_rows(x, slopes, eta);
        };
        let (mut by_run, mut start) = (vec![0.0; ends.len()], self.rows.start);
        for strip in strips {
            strip.add_rows(x, slopes, &mut by_run);
        }
        for (end, value) in ends.iter().map(|end| self.rows.start + end).zip(by_run) {
            eta[start..end].iter_mut().for_each(|eta| *eta += value);
            start = end;
        }
    }

    #[inline(always)]
    fn add_rows(&self, x: &[f64], slopes: &[f64], eta: &mut [f64]) {
        let (eta, factor) = (&mut eta[self.rows.clone()], slopes[self.slope]);
        match &self.entries {
            Entries::Coefficient(k, values) => add_scaled(eta, factor * x[*k], values),
            Entries::Levels(levels) => {
                for (eta, &k) in eta.iter_mut().zip(levels) {
                    *eta += factor * x[k as usize];
                }
            }
            Entries::Slopes(levels, values) => {
                for ((eta, &k), value) in eta.iter_mut().zip(levels).zip(values) {
                    *eta += factor * value * x[k as usize];
                }
            }
            Entries::Runs(..) => {}
        }
    }

    #[inline(always)]
    pub fn pull_back(&self, by_row: &[f64], slopes: &[f64], out: &mut [f64]) {
        let Entries::Runs(ends, strips) = &self.entries else {
            return self.pull_back_rows(by_row, slopes, out);
        };
        let (mut by_run, mut start) = (vec![0.0; ends.len()], self.rows.start);
        for (end, total) in ends.iter().map(|end| self.rows.start + end).zip(&mut by_run) {
            (*total, start) = (sum(&by_row[start..end]), end);
        }
        for strip in strips {
            strip.pull_back_rows(&by_run, slopes, out);
        }
    }

    #[inline(always)]
    fn pull_back_rows(&self, by_row: &[f64], slopes: &[f64], out: &mut [f64]) {
        let (scores, factor) = (&by_row[self.rows.clone()], slopes[self.slope]);
        match &self.entries {
            Entries::Coefficient(k, values) => out[*k] += factor * dot(scores, values),
            Entries::Levels(levels) => {
                for (score, &k) in scores.iter().zip(levels) {
                    out[k as usize] += factor * score;
                }
            }
            Entries::Slopes(levels, values) => {
                for ((score, &k), value) in scores.iter().zip(levels).zip(values) {
                    out[k as usize] += factor * value * score;
                }
            }
            Entries::Runs(..) => {}
        }
    }
}
