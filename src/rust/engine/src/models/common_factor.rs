//! Correlates the area effects of a chain's splits, which were fitted apart.
//!
//! Split j's effect is σⱼ(λⱼf + √(1 − λⱼ²)e), with one standard normal f for each area and uniform
//! loadings λ. Given a draw of all else in its linear predictor, an area's likelihood for its effect
//! is taken as normal. Then λ and f have closed forms, and a linear map takes each draw of an effect
//! to the joint model's. It moves an effect only as far as the area's own data leave it free.

use rayon::prelude::*;

use crate::math::random::{fill_normal, index};
use crate::math::{covariance, mean, variance};
use crate::sampling::slice::slice;
use crate::{Columns, Result, Run, Stream};

/// The loadings' own chain: the iterations that it discards, and those that it keeps.
const WARMUP: usize = 30;
const KEPT: usize = 300;
/// A loading stays this far from ±1.
const MARGIN: f64 = 1e-4;

/// One split's draws: of each area's effect, of the rest of its mean linear predictor, and of σ.
#[derive(Clone, Copy)]
pub struct Split<'a> {
    pub effects: Columns<'a>,
    pub rest: Columns<'a>,
    pub sd: &'a [f64],
}

/// An area's log likelihood for its effect u is (score − precision × rest) u − precision × u² / 2.
#[derive(Clone, Copy)]
struct Evidence {
    precision: f64,
    score: f64,
}

/// The same in one draw, for the effect over σ.
#[derive(Clone, Copy)]
struct Standard {
    precision: f64,
    score: f64,
}

impl Standard {
    /// What it adds to the precision and the score of f.
    fn on_factor(self, loading: f64) -> (f64, f64) {
        let weight = loading / (1.0 + self.precision * (1.0 - loading * loading));
        (weight * loading * self.precision, weight * self.score)
    }
}

/// The variance that `values` have left after their regression on `first`, and then on `second`.
fn residual_variance(values: &[f64], first: &[f64], second: &[f64]) -> f64 {
    let slope = covariance(values, first) / variance(first);
    let slope = if slope.is_finite() { slope } else { 0.0 };
    // Taking out the first apart keeps the digits of a small remainder.
    let left: Vec<f64> = values.iter().zip(first).map(|(value, by)| value - slope * by).collect();
    variance(&left) - covariance(&left, second).powi(2) / variance(second).max(f64::MIN_POSITIVE)
}

impl Split<'_> {
    /// The likelihood that would give an area's draws their mean and their conditional variance.
    fn evidence(&self, area: usize) -> Evidence {
        let (own, rest) = (self.effects.column(area), self.rest.column(area));
        let whole: Vec<f64> = own.iter().zip(rest).map(|(own, rest)| own + rest).collect();
        let prior = self.sd.iter().map(|sd| sd * sd).sum::<f64>() / own.len() as f64;
        let left = residual_variance(&whole, rest, self.sd).max(1e-12 * prior);
        let precision = (1.0 / left - 1.0 / prior).max(0.0);
        let (mut total, mut pulled) = (0.0, 0.0);
        for (sd, rest) in self.sd.iter().zip(rest) {
            let variance = sd * sd / (1.0 + precision * sd * sd);
            (total, pulled) = (total + variance, pulled + variance * precision * rest);
        }
        Evidence { precision, score: (mean(own) * own.len() as f64 + pulled) / total }
    }

    fn standard(&self, evidence: Evidence, area: usize, draw: usize) -> Standard {
        let (sd, Evidence { precision, score }) = (self.sd[draw], evidence);
        Standard {
            precision: precision * sd * sd,
            score: (score - precision * self.rest.at(draw, area)) * sd,
        }
    }

    /// Writes what must be added to each effect, given the draws of f and of this split's λ.
    pub fn moves(
        &self,
        factor: Columns<'_>,
        loading: &[f64],
        out: &mut [f64],
        run: &Run,
    ) -> Result<()> {
        out.par_chunks_mut(run.draws()).enumerate().try_for_each(|(area, out)| {
            let evidence = self.evidence(area);
            for (draw, (out, &loading)) in out.iter_mut().zip(loading).enumerate() {
                let Standard { precision, score } = self.standard(evidence, area, draw);
                let (sd, own, left) =
                    (self.sd[draw], self.effects.at(draw, area), 1.0 - loading * loading);
                let (before, after) = (1.0 / (1.0 + precision), left / (1.0 + precision * left));
                let centre = after * (score + loading * factor.at(draw, area) / left);
                *out = sd * centre + (own - sd * before * score) * (after / before).sqrt() - own;
            }
            run.check()
        })
    }
}

/// That of one split's loading. `others` are each area's precision and score of f without it.
fn log_likelihood(loading: f64, own: &[Standard], others: &[(f64, f64)]) -> f64 {
    if loading.abs() > 1.0 - MARGIN {
        return f64::NEG_INFINITY;
    }
    let left = 1.0 - loading * loading;
    let one = |(own, (precision, score)): (&Standard, &(f64, f64))| {
        let (added, spread) = (own.on_factor(loading), 1.0 + own.precision * left);
        let (precision, score) = (precision + added.0, score + added.1);
        // Less the square at λ = 0, which is far larger than what varies when the data are strong.
        let square = -(own.score * loading).powi(2) / (spread * (1.0 + own.precision));
        square + score * score / precision - (spread * precision).ln()
    };
    0.5 * own.iter().zip(others).map(one).sum::<f64>()
}

/// Draws of the loadings, with f integrated out. Each iteration takes another draw of the splits.
fn loadings(splits: &[Split<'_>], evidence: &[Vec<Evidence>], run: &Run) -> Result<Vec<Vec<f64>>> {
    let rng = &mut run.stream(Stream::Chain, 0);
    let (mut now, mut kept) = (vec![0.0; splits.len()], Vec::new());
    for iteration in 0..WARMUP + KEPT {
        let draw = index(rng, run.draws());
        let standard = |(split, own): (&Split<'_>, &Vec<Evidence>)| -> Vec<Standard> {
            own.iter().enumerate().map(|(area, &own)| split.standard(own, area, draw)).collect()
        };
        let standard: Vec<_> = splits.iter().zip(evidence).map(standard).collect();
        let mut sums = vec![(1.0, 0.0); evidence[0].len()];
        let add = |sums: &mut [(f64, f64)], own: &[Standard], loading: f64, sign: f64| {
            for (sum, own) in sums.iter_mut().zip(own) {
                let (precision, score) = own.on_factor(loading);
                *sum = (sum.0 + sign * precision, sum.1 + sign * score);
            }
        };
        standard.iter().zip(&now).for_each(|(own, &loading)| add(&mut sums, own, loading, 1.0));
        for (own, loading) in standard.iter().zip(&mut now) {
            run.check()?;
            add(&mut sums, own, *loading, -1.0);
            *loading = slice(|loading| log_likelihood(loading, own, &sums), *loading, 1.0, rng);
            add(&mut sums, own, *loading, 1.0);
        }
        if iteration >= WARMUP {
            kept.push(now.clone());
        }
    }
    Ok(kept)
}

/// Writes the draws × areas of f, and gives the draws × splits of λ.
pub fn draw_factor(splits: &[Split<'_>], factor: &mut [f64], run: &Run) -> Result<Vec<f64>> {
    let (draws, areas) = (run.draws(), splits[0].effects.count);
    let of_split = |split: &Split<'_>| {
        let one = |area: usize| run.check().map(|()| split.evidence(area));
        (0..areas).into_par_iter().map(one).collect::<Result<Vec<_>>>()
    };
    let evidence = splits.iter().map(of_split).collect::<Result<Vec<_>>>()?;
    let kept = loadings(splits, &evidence, run)?;
    factor.par_chunks_mut(draws).enumerate().try_for_each(|(area, out)| {
        fill_normal(&mut run.stream(Stream::AreaEffect, area), out);
        for (draw, out) in out.iter_mut().enumerate() {
            let (mut precision, mut score) = (1.0, 0.0);
            for ((split, own), &loading) in splits.iter().zip(&evidence).zip(&kept[draw % KEPT]) {
                let added = split.standard(own[area], area, draw).on_factor(loading);
                (precision, score) = (precision + added.0, score + added.1);
            }
            *out = score / precision + *out / precision.sqrt();
        }
        run.check()
    })?;
    let kept = &kept;
    Ok((0..splits.len()).flat_map(|j| (0..draws).map(move |draw| kept[draw % KEPT][j])).collect())
}
