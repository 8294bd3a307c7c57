//! Weights for a non-probability sample (Nandram and Rao, Appendix A and §5.2.2).
//!
//! Each method maximises Σ₁ f₁(x′θ) + Σ₂ W f₂(x′θ), over the non-probability
//! and the probability sample, by damped Newton steps.

use faer::Mat;
use rayon::prelude::*;
use statrs::distribution::{Continuous, ContinuousCDF, StudentsT};

use crate::math::kernels::{add_scaled, dot, exp, sum, vectorised};
use crate::math::linalg::{BLOCK, Cholesky, add_gram};
use crate::math::{expit, softplus};
use crate::{Columns, Error, Result, Run};

#[derive(Clone, Copy, PartialEq)]
pub enum Link {
    /// Chen, Li and Wu's equation Σ₁ x = Σ₂ W π(x) x.
    Logit,
    /// The scale-free equation Σ₁ x exp(−x′θ) = Σ₂ W x.
    Calibration,
    /// The same pseudo-likelihood as `Logit`, with π a mixture of t distribution functions.
    TMixture,
}

/// §5.2.2's degrees of freedom and mixing weights.
const T_MIXTURE: [(f64, f64); 8] = [
    (1.0, 0.125),
    (4.0, 0.125),
    (8.0, 0.25),
    (13.0, 0.125),
    (20.0, 0.125),
    (30.0, 0.125),
    (40.0, 0.08),
    (50.0, 0.045),
];

/// The mixture's distribution function, its complement and its density.
fn t_mixture(eta: f64) -> (f64, f64, f64) {
    let (mut tail, mut density) = (0.0, 0.0);
    for (df, share) in T_MIXTURE {
        if let (Ok(t), true) = (StudentsT::new(0.0, 1.0, df), eta.is_finite()) {
            tail += share * t.cdf(-eta.abs());
            density += share * t.pdf(eta);
        }
    }
    if eta < 0.0 { (tail, 1.0 - tail, density) } else { (1.0 - tail, tail, density) }
}

impl Link {
    /// One unit's term, its derivative and its information, for either sample.
    #[inline(always)]
    fn terms(self, eta: f64, nonprob: bool) -> (f64, f64, f64) {
        match (self, nonprob) {
            (Self::Logit, true) | (Self::Calibration, false) => {
                let sign = if nonprob { 1.0 } else { -1.0 };
                (sign * eta, sign, 0.0)
            }
            (Self::Logit, false) => {
                let p = expit(eta);
                (-softplus(eta), -p, p * (1.0 - p))
            }
            (Self::Calibration, true) => (-exp(-eta), exp(-eta), exp(-eta)),
            (Self::TMixture, _) => match (t_mixture(eta), nonprob) {
                ((p, q, f), true) => ((p / q).ln(), f / (p * q), 0.0),
                ((p, q, f), false) => (q.ln(), -f / q, f * f / (p * q)),
            },
        }
    }

    fn weight(self, eta: f64) -> f64 {
        match self {
            Self::Logit => 1.0 + exp(-eta),
            Self::Calibration => exp(-eta),
            Self::TMixture => 1.0 / t_mixture(eta).0,
        }
    }
}

pub struct Propensity {
    pub coefficients: Vec<f64>,
    /// 1/π for each unit of the non-probability sample.
    pub weights: Vec<f64>,
    /// 1/π at the probability sample's covariates.
    pub reference: Vec<f64>,
}

struct Objective {
    value: f64,
    score: Vec<f64>,
    information: Mat<f64>,
}

/// Rows in one parallel task. Fixed, so that sums do not depend on the number of threads.
const TASK: usize = 64 * BLOCK;

impl Objective {
    fn zero(size: usize) -> Self {
        Self { value: 0.0, score: vec![0.0; size], information: Mat::zeros(size, size) }
    }

    /// Adds one sample, whose `weights` may be empty, meaning 1.
    fn add(
        &mut self,
        x: Columns<'_>,
        (weights, nonprob): (&[f64], bool),
        theta: &[f64],
        link: Link,
        run: &Run,
    ) -> Result<()> {
        let tasks = (0..x.rows.div_ceil(TASK)).into_par_iter().map(|task| {
            let mut part = Self::zero(x.count);
            for start in (task * TASK..x.rows.min((task + 1) * TASK)).step_by(BLOCK) {
                run.check()?;
                let length = BLOCK.min(x.rows - start);
                let column = |k: usize| &x.column(k)[start..][..length];
                let [mut eta, mut score, mut information] = [[0.0; BLOCK]; 3];
                vectorised!(run.arch, {
                    for (k, &coefficient) in theta.iter().enumerate() {
                        add_scaled(&mut eta, coefficient, column(k));
                    }
                    for row in 0..length {
                        let weight = weights.get(start + row).unwrap_or(&1.0);
                        let terms = link.terms(eta[row], nonprob);
                        part.value += weight * terms.0;
                        (score[row], information[row]) = (weight * terms.1, weight * terms.2);
                    }
                    for k in 0..x.count {
                        part.score[k] += dot(column(k), &score);
                    }
                    if information[0] > 0.0 || sum(&information) > 0.0 {
                        add_gram(&mut part.information, &information[..length], column);
                    }
                });
            }
            Ok(part)
        });
        for part in tasks.collect::<Result<Vec<_>>>()? {
            self.value += part.value;
            add_scaled(&mut self.score, 1.0, &part.score);
            self.information += part.information;
        }
        Ok(())
    }
}

const NO_SOLUTION: Error = Error::NoSolution("The propensity equation has no solution.");

/// Fits the propensity model. The first column of both designs is the intercept.
/// `counts` are the units in each row of `nonprob`, and may be empty, meaning 1.
pub fn fit(
    nonprob: Columns<'_>,
    counts: &[f64],
    prob: Columns<'_>,
    weights: &[f64],
    link: Link,
    run: &Run,
) -> Result<Propensity> {
    let (size, count) =
        (nonprob.count, if counts.is_empty() { nonprob.rows as f64 } else { sum(counts) });
    let ratio = sum(weights) / count;
    if ratio <= 1.0 && link != Link::Calibration {
        return Err(NO_SOLUTION);
    }
    // The logit's sum over the large sample is linear in θ, so its mean row stands for it.
    let total = |x: &[f64]| if counts.is_empty() { sum(x) } else { dot(x, counts) };
    let totals: Vec<f64> = (0..size).map(|k| total(nonprob.column(k))).collect();
    let (large, counts) =
        if link == Link::Logit { (Columns::new(&totals, 1), &[][..]) } else { (nonprob, counts) };
    let evaluate = |theta: &[f64]| {
        let mut objective = Objective::zero(size);
        objective.add(large, (counts, true), theta, link, run)?;
        objective.add(prob, (weights, false), theta, link, run)?;
        Ok(objective)
    };
    let mut theta = vec![0.0; size];
    let gap = |eta: f64| (ratio / link.weight(eta)).ln();
    theta[0] = crate::math::solve::increasing_root(
        |eta| (gap(eta), (gap(eta + 1e-3) - gap(eta)) * 1e3),
        0.0,
        1.0,
    );
    // The objective's size, for a tolerance that does not depend on the scale of the weights.
    let tolerance = 1e-13 * if link == Link::Calibration { count * ratio } else { count };
    let mut current: Objective = evaluate(&theta)?;
    for _ in 0..200 {
        let mut step = current.score.clone();
        Cholesky::new(current.information.as_ref()).map_err(|_| NO_SOLUTION)?.solve(&mut step);
        let gain = dot(&step, &current.score);
        if gain < 100.0 * tolerance {
            add_scaled(&mut theta, 1.0, &step);
            let inverse = |x: Columns<'_>| {
                let mut eta = crate::error::zeros(x.rows)?;
                x.add_product(theta.iter().copied(), &mut eta);
                eta.par_chunks_mut(BLOCK).try_for_each(|block| {
                    block.iter_mut().for_each(|eta| *eta = link.weight(*eta));
                    run.check()
                })?;
                Ok(eta)
            };
            return Ok(Propensity {
                weights: inverse(nonprob)?,
                reference: inverse(prob)?,
                coefficients: theta,
            });
        }
        let mut length = 1.0;
        loop {
            let mut trial = theta.clone();
            add_scaled(&mut trial, length, &step);
            let next = evaluate(&trial)?;
            if next.value.is_finite()
                && next.value >= current.value + 0.1 * length * gain - tolerance
            {
                (theta, current) = (trial, next);
                break;
            }
            length *= 0.5;
            if length < 1e-9 {
                return Err(NO_SOLUTION);
            }
        }
    }
    Err(NO_SOLUTION)
}
