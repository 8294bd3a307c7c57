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
    sloped: bool,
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
        let split = kept.partition_point(|&row| row < model.first_nonprob);
        let samples = [(0..split, false), (split..kept.len(), model.slope_sd.is_some())];
        let mut strips = Vec::new();
        for (rows, second) in samples {
            let own = &kept[rows.clone()];
            if own.is_empty() || model.family == Family::Gaussian {
                continue;
            }
            let mut push = |sloped: bool, entries| {
                strips.push(Self { rows: rows.clone(), sloped: sloped && second, entries })
            };
            for (k, &variable) in place.iter().enumerate().take(model.x.count) {
                let values: Vec<f64> = own.iter().map(|&row| model.x.at(row, k)).collect();
                if values.iter().any(|&value| value != 0.0) {
                    push(k < model.sloped, Entries::Coefficient(variable as usize, values));
                }
            }
            for (term, first) in
                model.terms.iter().zip(firsts).filter(|(term, _)| term.first_row <= own[0])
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
    pub fn add(&self, x: &[f64], slope: f64, eta: &mut [f64]) {
        let (eta, factor) = (&mut eta[self.rows.clone()], if self.sloped { slope } else { 1.0 });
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
    pub fn pull_back(&self, by_row: &[f64], slope: f64, out: &mut [f64]) {
        let (scores, factor) = (&by_row[self.rows.clone()], if self.sloped { slope } else { 1.0 });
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
