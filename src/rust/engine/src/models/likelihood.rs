//! The likelihood of all rows at once, in loops that vectorise.

use crate::Result;
use crate::error::zeros;
use crate::family::Family;
use crate::math::kernels::{
    add_scaled, bounded, dot, exp, ln, rough_exp, sum, sum_by, sum_of_logs,
};
use crate::math::{digamma, ln_gamma, logit};

/// The outcomes of rows that are merged because they share a linear predictor.
pub struct Outcomes {
    /// Each merged row's mean outcome and total weight.
    pub y: Vec<f64>,
    pub weight: Vec<f64>,
    total_weight: f64,
    /// Whether every row has weight 1.
    unweighted: bool,
    /// What merging loses: Σ w (y − ȳ)² for the Gaussian, Σ w log y for the gamma.
    lost: f64,
    /// For the negative binomial, each distinct count and its total weight.
    counts: Vec<(f64, f64)>,
}

impl Outcomes {
    /// `merged` gives the caller's rows for each merged one.
    pub fn new<'a>(
        family: Family,
        y: &[f64],
        weight: &[f64],
        merged: impl Iterator<Item = &'a [usize]>,
    ) -> Self {
        let (mut means, mut totals, mut lost) = (Vec::new(), Vec::new(), 0.0);
        for same in merged {
            let total =
                |f: &dyn Fn(f64) -> f64| same.iter().map(|&r| weight[r] * f(y[r])).sum::<f64>();
            let (weight, outcome) = (total(&|_| 1.0), total(&|y| y));
            lost += match family {
                Family::Gaussian => total(&|y| (y - outcome / weight).powi(2)),
                Family::Gamma => total(&f64::ln),
                _ => 0.0,
            };
            means.push(outcome / weight);
            totals.push(weight);
        }
        let counted = y.iter().copied().zip(weight.iter().copied());
        let mut pairs: Vec<(f64, f64)> =
            counted.filter(|_| family == Family::NegativeBinomial).collect();
        pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
        let counts = pairs
            .chunk_by(|a, b| a.0 == b.0)
            .map(|same| (same[0].0, same.iter().map(|p| p.1).sum()));
        Self {
            total_weight: weight.iter().sum(),
            unweighted: totals.iter().all(|&weight| weight == 1.0),
            counts: counts.collect(),
            y: means,
            weight: totals,
            lost,
        }
    }

    /// A first linear predictor for each row, halfway to the overall mean.
    pub fn guess(&self, family: Family) -> Vec<f64> {
        let overall = dot(&self.y, &self.weight) / self.total_weight;
        let guess = |&y: &f64| match family {
            Family::Gaussian => y,
            Family::Binomial => logit(0.01 + 0.49 * (y + overall)),
            _ => (0.5 * (y + overall) + 1e-3).ln(),
        };
        self.y.iter().map(guess).collect()
    }
}

/// Each row's predictor, score and curvature, summed over the points seen.
/// Their averages give the Gaussian that best matches the likelihood over those points.
pub struct Expansion {
    eta: Vec<f64>,
    score: Vec<f64>,
    curvature: Vec<f64>,
    points: f64,
}

impl Expansion {
    pub fn new(rows: usize) -> Result<Self> {
        Ok(Self { eta: zeros(rows)?, score: zeros(rows)?, curvature: zeros(rows)?, points: 0.0 })
    }

    pub fn at(family: Family, data: &Outcomes, eta: &[f64], dispersion: f64) -> Result<Self> {
        let mut expansion = Self::new(eta.len())?;
        expansion.add(family, data, eta, dispersion);
        Ok(expansion)
    }

    pub fn add(&mut self, family: Family, data: &Outcomes, eta: &[f64], dispersion: f64) {
        self.add_by_row(family, data, eta, |_| dispersion);
    }

    /// The same when each row has its own dispersion.
    pub fn add_by_row(
        &mut self,
        family: Family,
        data: &Outcomes,
        eta: &[f64],
        dispersion: impl Fn(usize) -> f64,
    ) {
        add_scaled(&mut self.eta, 1.0, eta);
        let totals = self.score.iter_mut().zip(&mut self.curvature).enumerate();
        for ((row, (scores, curvatures)), (&y, &eta)) in totals.zip(data.y.iter().zip(eta)) {
            let (score, curvature) = family.score_and_curvature(y, eta, dispersion(row));
            (*scores, *curvatures) = (*scores + score, *curvatures + curvature);
        }
        self.points += 1.0;
    }

    pub fn merge(&mut self, other: &Self) {
        add_scaled(&mut self.eta, 1.0, &other.eta);
        add_scaled(&mut self.score, 1.0, &other.score);
        add_scaled(&mut self.curvature, 1.0, &other.curvature);
        self.points += other.points;
    }

    /// Each row's precision in the matching Gaussian, and the linear predictor at its peak.
    pub fn gaussian(&self, data: &Outcomes) -> Result<(Vec<f64>, Vec<f64>)> {
        let (mut weight, mut working) = (zeros(self.eta.len())?, zeros(self.eta.len())?);
        for row in 0..weight.len() {
            let curvature = (self.curvature[row] / self.points).max(1e-6);
            weight[row] = data.weight[row] * curvature;
            working[row] = (self.eta[row] + self.score[row] / curvature) / self.points;
        }
        Ok((weight, working))
    }
}

/// Σ weight × `term(y, η)`, using `buffer` for the terms.
#[inline(always)]
fn weighted_sum(
    data: &Outcomes,
    eta: &[f64],
    buffer: &mut [f64],
    term: impl Fn(f64, f64) -> f64,
) -> f64 {
    for ((out, &y), &eta) in buffer.iter_mut().zip(&data.y).zip(eta) {
        *out = term(y, bounded(eta));
    }
    dot(buffer, &data.weight)
}

#[inline(always)]
fn fill_scores(data: &Outcomes, eta: &[f64], scores: &mut [f64], score: impl Fn(f64, f64) -> f64) {
    for (((out, &y), weight), &eta) in scores.iter_mut().zip(&data.y).zip(&data.weight).zip(eta) {
        *out = weight * score(y, eta);
    }
}

/// Writes each row's derivative in η to `scores`. Gives the log likelihood,
/// which may be left out unless `with_value`, and its derivative in the dispersion.
#[inline(always)]
pub fn evaluate(
    family: Family,
    data: &Outcomes,
    eta: &[f64],
    dispersion: f64,
    scores: &mut [f64],
    with_value: bool,
) -> (f64, f64) {
    let (total, k) = (data.total_weight, family.shape(dispersion));
    let shape_slope = -2.0 * dispersion * k * k;
    let mut value = 0.0;
    match family {
        Family::Binomial => {
            if with_value && data.unweighted {
                for (out, &eta) in scores.iter_mut().zip(eta) {
                    *out = 1.0 + exp(-eta.abs());
                }
                value = sum_by(&data.y, eta, |y, eta| y * eta - eta.max(0.0)) - sum_of_logs(scores);
            } else if with_value {
                value = weighted_sum(
                    data,
                    eta,
                    scores,
                    #[inline(always)]
                    |y, eta| y * eta - ln(1.0 + exp(eta)),
                );
            }
            fill_scores(
                data,
                eta,
                scores,
                #[inline(always)]
                |y, eta| y - 1.0 / (1.0 + rough_exp(-eta)),
            );
            (value, 0.0)
        }
        Family::Poisson => {
            if with_value {
                value = weighted_sum(
                    data,
                    eta,
                    scores,
                    #[inline(always)]
                    |y, eta| y * eta - exp(eta),
                );
            }
            fill_scores(
                data,
                eta,
                scores,
                #[inline(always)]
                |y, eta| y - exp(eta),
            );
            (value, 0.0)
        }
        Family::Gaussian => {
            let precision = dispersion.powi(-2);
            // The floor keeps the posterior proper when the model fits exactly.
            let squares = data.lost
                + 1e-10 * total
                + weighted_sum(data, eta, scores, |y, eta| (y - eta).powi(2));
            fill_scores(data, eta, scores, |y, eta| (y - eta) * precision);
            (
                -0.5 * squares * precision - total * dispersion.ln(),
                (squares * precision - total) / dispersion,
            )
        }
        Family::Gamma => {
            fill_scores(
                data,
                eta,
                scores,
                #[inline(always)]
                |y, eta| k * (y * exp(-eta) - 1.0),
            );
            let fit = data.lost
                - sum(scores) / k
                - total
                - sum_by(&data.weight, eta, |w, eta| w * bounded(eta));
            (
                k * fit + total * (k * k.ln() - ln_gamma(k)),
                shape_slope * (fit + total * (k.ln() + 1.0 - digamma(k))),
            )
        }
        Family::NegativeBinomial => {
            let inverse = 1.0 / k;
            if with_value {
                value = weighted_sum(
                    data,
                    eta,
                    scores,
                    #[inline(always)]
                    |y, eta| y * eta - (y + k) * ln(1.0 + exp(eta) * inverse),
                );
                let base = ln_gamma(k);
                value += data
                    .counts
                    .iter()
                    .map(|(y, w)| w * (ln_gamma(y + k) - base - y * k.ln()))
                    .sum::<f64>();
            }
            let logs = weighted_sum(
                data,
                eta,
                scores,
                #[inline(always)]
                |_, eta| ln(1.0 + exp(eta) * inverse),
            );
            fill_scores(
                data,
                eta,
                scores,
                #[inline(always)]
                |y, eta| y - (y + k) / (1.0 + k * exp(-eta)),
            );
            let base = digamma(k);
            let counts: f64 = data.counts.iter().map(|(y, w)| w * (digamma(y + k) - base)).sum();
            (value, shape_slope * (counts - logs - sum(scores) * inverse))
        }
    }
}
