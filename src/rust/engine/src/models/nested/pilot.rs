//! The mode of a binomial regression with a fixed effect for each group, for `condense`.

use faer::Mat;
use rayon::prelude::*;

use super::Nested;
use crate::math::kernels::{add_scaled, dot};
use crate::math::linalg::Regression;
use crate::math::{expit, logit};
use crate::{Result, Run};

const MOST_ROUNDS: usize = 40;
/// The precision of the prior on a group's level, and the most that a round may move it.
const RIDGE: f64 = 0.25;
const REACH: f64 = 2.0;
/// The search ends when no coefficient or level would move by this many standard deviations.
const SETTLED: f64 = 0.1;
/// A step that lowers the log likelihood by more than this went too far, and is halved.
const OVERSHOOT: f64 = 5.0;
/// Sets of rows in one parallel task. Fixed, so that sums do not depend on the number of threads.
const TASK: usize = 64;

pub struct Pilot<'a> {
    model: &'a Nested<'a>,
    pub coefficients: Vec<f64>,
    /// Each row's offset and x′β.
    pub score: Vec<f64>,
    pub levels: Vec<f64>,
}

/// One Newton step's terms for some rows, around their own means.
pub struct Scatter {
    /// The covariates' and then the working residual's.
    pub means: Vec<f64>,
    information: f64,
    /// The total weight, and the weighted sums of the outcomes and of their probabilities.
    pub sums: [f64; 3],
    log_likelihood: f64,
}

impl<'a> Pilot<'a> {
    /// The mode and a root of β's covariance there, or `None` if the search does not settle.
    pub fn fit(
        model: &'a Nested<'a>,
        members: &[Vec<usize>],
        run: &Run,
    ) -> Result<Option<(Self, Mat<f64>)>> {
        let count = model.x.count;
        let total: f64 = model.weight.iter().sum();
        let overall = logit((dot(model.weight, model.y) + 0.5) / (total + 1.0))
            - dot(model.weight, model.offset) / total;
        let mut pilot = Self {
            model,
            coefficients: vec![0.0; count],
            score: model.offset.to_vec(),
            levels: vec![overall; members.len()],
        };
        let (mut change, mut steps) = (vec![0.0; count], vec![0.0; members.len()]);
        let mut best = f64::NEG_INFINITY;
        for _ in 0..MOST_ROUNDS {
            let sets: Vec<_> = members
                .iter()
                .zip(&pilot.levels)
                .map(|(rows, &level)| (&rows[..], level))
                .collect();
            let (regression, each) = pilot.inside(&sets, run)?;
            let height: f64 = each.iter().map(|own| own.log_likelihood).sum();
            if height < best - OVERSHOOT {
                change.iter_mut().chain(&mut steps).for_each(|step| *step *= 0.5);
                pilot.advance(-1.0, &change, &steps);
                continue;
            }
            (best, change) = (height, regression.estimate());
            let root = regression.covariance_root();
            let variance = |k: usize| root.row(k).iter().map(|r| r * r).sum::<f64>();
            let mut furthest =
                (0..count).map(|k| change[k].powi(2) / variance(k)).fold(0.0, f64::max);
            // The levels' prior moves with β, so that it stays centred on their typical value.
            let moved = |own: &Scatter| dot(&own.means[..count], &change);
            let typical = pilot.levels.iter().sum::<f64>() / members.len() as f64;
            let drift = each.iter().map(moved).sum::<f64>() / members.len() as f64;
            for ((step, level), own) in steps.iter_mut().zip(&pilot.levels).zip(&each) {
                let pull = typical - drift - (level - moved(own));
                let precision = own.information + RIDGE;
                let net = (own.information * own.means[count] + RIDGE * pull) / precision;
                furthest = furthest.max(net * net * precision);
                *step = net.clamp(-REACH, REACH) - moved(own);
            }
            pilot.advance(1.0, &change, &steps);
            if furthest < SETTLED * SETTLED {
                return Ok(Some((pilot, root)));
            }
        }
        Ok(None)
    }

    fn advance(&mut self, sign: f64, change: &[f64], steps: &[f64]) {
        add_scaled(&mut self.coefficients, sign, change);
        add_scaled(&mut self.levels, sign, steps);
        self.model.x.add_product(change.iter().map(|step| sign * step), &mut self.score);
    }

    /// Adds the cross-products of `rows` at the group's `level` to `gram`.
    fn scatter(&self, rows: &[usize], level: f64, gram: &mut [f64], run: &Run) -> Result<Scatter> {
        let Nested { x, y, weight, .. } = self.model;
        let width = x.count + 1;
        let (mut values, mut weights) = (Vec::with_capacity(rows.len() * width), Vec::new());
        let (mut means, mut sums, mut log_likelihood) = (vec![0.0; width], [0.0; 3], 0.0);
        for &row in rows {
            let eta = self.score[row] + level;
            let p = expit(eta);
            let variance = (p * (1.0 - p)).max(1e-9);
            log_likelihood += weight[row] * (y[row] * eta - eta.max(0.0) + p.max(1.0 - p).ln());
            values.extend(x.row(row).chain([(y[row] - p) / variance]));
            weights.push(weight[row] * variance);
            add_scaled(&mut sums, weight[row], &[1.0, y[row], p]);
            add_scaled(&mut means, weight[row] * variance, &values[values.len() - width..]);
        }
        let information: f64 = weights.iter().sum();
        means.iter_mut().for_each(|mean| *mean /= information);
        for (values, weight) in values.chunks_mut(width).zip(weights) {
            run.check()?;
            add_scaled(values, -1.0, &means);
            for (column, value) in gram.chunks_mut(width).zip(&*values) {
                add_scaled(column, weight * value, values);
            }
        }
        Ok(Scatter { means, information, sums, log_likelihood })
    }

    /// The regression inside `sets` of rows, each with its group's level, and each set's means.
    /// Its coefficients are the change in β, under β's prior.
    pub fn inside(
        &self,
        sets: &[(&[usize], f64)],
        run: &Run,
    ) -> Result<(Regression, Vec<Scatter>)> {
        let width = self.model.x.count + 1;
        run.plan(sets.len());
        let task = |sets: &[(&[usize], f64)]| {
            let mut gram = vec![0.0; width * width];
            let each = sets.iter().map(|&(rows, level)| {
                run.tick()?;
                self.scatter(rows, level, &mut gram, run)
            });
            let each = each.collect::<Result<Vec<Scatter>>>()?;
            Ok((gram, each))
        };
        let (mut gram, mut all) = (vec![0.0; width * width], Vec::new());
        for (own, each) in sets.par_chunks(TASK).map(task).collect::<Result<Vec<_>>>()? {
            add_scaled(&mut gram, 1.0, &own);
            all.extend(each);
        }
        let mut gram = Mat::from_fn(width, width, |k, l| gram[k * width + l]);
        for (k, (b, sd)) in self.coefficients.iter().zip(self.model.coefficient_sd).enumerate() {
            gram[(k, k)] += sd.powi(-2);
            gram[(width - 1, k)] -= b * sd.powi(-2);
            gram[(width - 1, width - 1)] += (b / sd).powi(2);
        }
        Ok((Regression::new(gram)?, all))
    }
}
