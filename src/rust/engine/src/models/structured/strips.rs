//! The design again, a coefficient or a term at a time, for the loops that run in every iteration.

use std::ops::Range;

use super::Structured;
use crate::family::Family;
use crate::math::kernels::{add_scaled, dot};

enum Entries {
    Coefficient(usize, Vec<f64>),
    Levels(Vec<u32>),
    Slopes(Vec<u32>, Vec<f64>),
}

/// One coefficient or term in one sample's merged rows.
pub struct Strip {
    rows: Range<usize>,
    /// The sample whose λ multiplies it. The probability sample's is 1.
    slope: usize,
    entries: Entries,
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
        let mut strips = Vec::new();
        for sample in 0..model.samples() {
            let rows = start(sample)..start(sample + 1);
            let own = &kept[rows.clone()];
            if own.is_empty() || model.family == Family::Gaussian {
                continue;
            }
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
        }
        strips
    }

    #[inline(always)]
    pub fn add(&self, x: &[f64], slopes: &[f64], eta: &mut [f64]) {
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
        }
    }

    #[inline(always)]
    pub fn pull_back(&self, by_row: &[f64], slopes: &[f64], out: &mut [f64]) {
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
        }
    }
}
