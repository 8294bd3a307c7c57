//! R-hat and effective sample sizes (Vehtari, Gelman, Simpson, Carpenter and Bürkner 2021).

use rayon::prelude::*;
use statrs::function::erf::erfc_inv;

use super::geweke::geweke;
use crate::math::kernels::dot;
use crate::math::tails::chi_squared_tail;
use crate::math::{mean, quantile, variance};
use crate::{Run, Table};

/// Autocorrelations beyond this lag are ignored, which bounds the time a stuck chain takes.
const LONGEST_LAG: usize = 2000;

/// Every field is NaN for a constant or a chain too short to judge.
pub struct Convergence {
    pub rhat: f64,
    pub ess_bulk: f64,
    pub ess_tail: f64,
    pub mcse: f64,
    /// The chains' Geweke scores, summed and scaled to be standard normal.
    pub geweke: f64,
}

impl Convergence {
    /// The two-sided p-value of Geweke's score, if that is finite.
    pub fn geweke_p(&self) -> f64 {
        if self.geweke.is_finite() { chi_squared_tail(self.geweke.powi(2), 1.0) } else { f64::NAN }
    }
}

/// Chains cut in half, so that a trend shows as disagreement.
struct Halves {
    values: Vec<f64>,
    length: usize,
}

impl Halves {
    fn of(draws: &[f64], chains: usize, transform: impl Fn(f64) -> f64) -> Self {
        let iterations = draws.len() / chains;
        let length = iterations / 2;
        let mut values = Vec::with_capacity(draws.len());
        for chain in draws.chunks_exact(iterations) {
            for half in [&chain[..length], &chain[iterations - length..]] {
                values.extend(half.iter().map(|&x| transform(x)));
            }
        }
        Self { values, length }
    }

    fn is_degenerate(&self) -> bool {
        self.length < 3 || self.values.iter().all(|&x| x == self.values[0])
    }

    /// Replaces values by the normal scores of their ranks.
    fn normal_scores(mut self) -> Self {
        let mut order: Vec<(f64, usize)> = self.values.iter().copied().zip(0..).collect();
        order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut below = 0.0;
        for ties in order.chunk_by(|a, b| a.0 == b.0) {
            let rank = below + 0.5 * (ties.len() as f64 + 1.0);
            let share = (rank - 0.375) / (order.len() as f64 + 0.25);
            let score = -std::f64::consts::SQRT_2 * erfc_inv(2.0 * share);
            ties.iter().for_each(|tie| self.values[tie.1] = score);
            below += ties.len() as f64;
        }
        self
    }

    fn rhat(&self) -> f64 {
        if self.is_degenerate() {
            return f64::NAN;
        }
        let (means, variances): (Vec<f64>, Vec<f64>) =
            self.values.chunks(self.length).map(|half| (mean(half), variance(half))).unzip();
        (variance(&means) / mean(&variances) + 1.0 - 1.0 / self.length as f64).sqrt()
    }

    /// Geyer's initial monotone sequence estimator, over all halves.
    fn effective_size(mut self) -> f64 {
        if self.is_degenerate() {
            return f64::NAN;
        }
        let (n, total) = (self.length, self.values.len() as f64);
        let mut means = Vec::new();
        for half in self.values.chunks_mut(n) {
            let centre = mean(half);
            half.iter_mut().for_each(|x| *x -= centre);
            means.push(centre);
        }
        let covariance = |lag: usize| {
            self.values.chunks(n).map(|half| dot(&half[lag..], half)).sum::<f64>() / total
        };
        let at_zero = covariance(0);
        let within = at_zero * n as f64 / (n as f64 - 1.0);
        let pooled = at_zero + variance(&means);
        let correlation = |lag: usize| 1.0 - (within - covariance(lag)) / pooled;
        let (mut even, mut odd, mut lag) = (1.0, correlation(1), 0);
        let (mut time, mut ceiling) = (-1.0, f64::INFINITY);
        while lag + 5 < n.min(LONGEST_LAG) && even + odd > 0.0 {
            ceiling = ceiling.min(even + odd);
            time += 2.0 * ceiling;
            lag += 2;
            (even, odd) = (correlation(lag), correlation(lag + 1));
        }
        time += if even + odd >= 0.0 { even } else { even.max(0.0) };
        total / time.max(1.0 / total.log10())
    }
}

/// The Monte Carlo standard error of the mean of `draws`, stored chain after chain.
pub fn mcse(draws: &[f64], chains: usize) -> f64 {
    (variance(draws) / Halves::of(draws, chains, |x| x).effective_size()).sqrt()
}

pub fn convergence(draws: &[f64], chains: usize) -> Convergence {
    let mut sorted = draws.to_vec();
    sorted.sort_unstable_by(f64::total_cmp);
    let median = quantile(&sorted, 0.5);
    let bulk = Halves::of(draws, chains, |x| x).normal_scores();
    let folded = Halves::of(draws, chains, |x| (x - median).abs()).normal_scores();
    let tail = |probability: f64| {
        let cut = quantile(&sorted, probability);
        Halves::of(draws, chains, |x| f64::from(x <= cut)).effective_size()
    };
    let scores: f64 = draws.chunks_exact(draws.len() / chains).map(geweke).sum();
    Convergence {
        rhat: bulk.rhat().max(folded.rhat()),
        geweke: if bulk.is_degenerate() { f64::NAN } else { scores / (chains as f64).sqrt() },
        ess_bulk: bulk.effective_size(),
        ess_tail: tail(0.05).min(tail(0.95)),
        mcse: mcse(draws, chains),
    }
}

/// Whether some column has under one effective draw in eight, in its bulk or its tails.
pub fn mixes_poorly(table: &Table, run: &Run) -> bool {
    (0..table.width).into_par_iter().take_any_while(|_| run.check().is_ok()).any(|k| {
        let found = convergence(&table.rows().map(|row| row[k]).collect::<Vec<_>>(), run.chains);
        found.ess_bulk.min(found.ess_tail) < run.draws() as f64 / 8.0
    })
}
