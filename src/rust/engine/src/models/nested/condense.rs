//! A large binomial sample, condensed to a few rows in each group.
//!
//! So many rows fix β closely. Rows of a group whose x′β̂ is nearly the same then become one row with
//! their mean covariates and probability. What that leaves out is almost a quadratic in β alone,
//! which joins β's normal prior. The groups' effects keep their logistic likelihood.

use faer::Mat;
use rayon::prelude::*;

use super::{Nested, Posterior};
use crate::family::Family;
use crate::math::kernels::{add_scaled, dot};
use crate::math::linalg::Regression;
use crate::math::{buckets, expit, logit};
use crate::{Columns, Result, Run};

const ROUNDS: usize = 5;
/// The precision of the pilot's prior on a group's level, and the most that a round may move it.
const RIDGE: f64 = 0.25;
const REACH: f64 = 2.0;
/// The range of x′β̂ in one merged row, which overstates its information by under 1%.
const WIDTH: f64 = 0.6;
/// Condensing must leave at most one in this many of the distinct rows.
const LEAST_GAIN: usize = 3;
/// Groups in one parallel task. Fixed, so that sums do not depend on the number of threads.
const TASK: usize = 64;

pub struct Condensed {
    y: Vec<f64>,
    weight: Vec<f64>,
    offset: Vec<f64>,
    x: Vec<f64>,
    group: Vec<usize>,
    coefficient_sd: Vec<f64>,
    /// β is `centre` plus `root` times standard normals.
    centre: Vec<f64>,
    root: Mat<f64>,
}

/// A regression with a fixed effect for each group.
struct Pilot<'a> {
    model: &'a Nested<'a>,
    coefficients: Vec<f64>,
    /// Each row's offset and x′β.
    score: Vec<f64>,
}

/// One Newton step's terms for some rows, around their own means.
struct Scatter {
    /// The covariates' and then the working residual's.
    means: Vec<f64>,
    information: f64,
    /// The total weight, and the weighted sums of the outcomes and of their probabilities.
    sums: [f64; 3],
}

impl Pilot<'_> {
    /// Adds the cross-products of `rows` at the group's `level` to `gram`.
    fn scatter(&self, rows: &[usize], level: f64, gram: &mut [f64]) -> Scatter {
        let Nested { x, y, weight, .. } = self.model;
        let width = x.count + 1;
        let (mut values, mut weights) = (Vec::with_capacity(rows.len() * width), Vec::new());
        let (mut means, mut sums) = (vec![0.0; width], [0.0; 3]);
        for &row in rows {
            let p = expit(self.score[row] + level);
            let variance = (p * (1.0 - p)).max(1e-9);
            values.extend(x.row(row).chain([(y[row] - p) / variance]));
            weights.push(weight[row] * variance);
            add_scaled(&mut sums, weight[row], &[1.0, y[row], p]);
            add_scaled(&mut means, weight[row] * variance, &values[values.len() - width..]);
        }
        let information: f64 = weights.iter().sum();
        means.iter_mut().for_each(|mean| *mean /= information);
        for (values, weight) in values.chunks_mut(width).zip(weights) {
            add_scaled(values, -1.0, &means);
            for (column, value) in gram.chunks_mut(width).zip(&*values) {
                add_scaled(column, weight * value, values);
            }
        }
        Scatter { means, information, sums }
    }

    /// The regression inside `sets` of rows, each with its group's level, and each set's means.
    /// Its coefficients are the change in β, under β's prior.
    fn inside(&self, sets: &[(&[usize], f64)], run: &Run) -> Result<(Regression, Vec<Scatter>)> {
        let width = self.model.x.count + 1;
        let task = |sets: &[(&[usize], f64)]| {
            let mut gram = vec![0.0; width * width];
            let each = sets.iter().map(|&(rows, level)| self.scatter(rows, level, &mut gram));
            let each: Vec<Scatter> = each.collect();
            run.check().map(|()| (gram, each))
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

    /// Gives each group's level.
    fn fit(&mut self, members: &[Vec<usize>], run: &Run) -> Result<Vec<f64>> {
        let mut groups = vec![0.0; members.len()];
        for _ in 0..ROUNDS {
            let sets: Vec<_> = members.iter().zip(&groups).map(|(m, &g)| (&m[..], g)).collect();
            let (regression, each) = self.inside(&sets, run)?;
            let change = regression.estimate();
            for (level, own) in groups.iter_mut().zip(each) {
                let gap = own.means[change.len()] - dot(&own.means[..change.len()], &change);
                let step = (own.information * gap - RIDGE * *level) / (own.information + RIDGE);
                *level += step.clamp(-REACH, REACH);
            }
            add_scaled(&mut self.coefficients, 1.0, &change);
            self.model.x.add_product(change, &mut self.score);
        }
        Ok(groups)
    }
}

/// Runs of `rows`, which are in order of `score`, that span no more than [`WIDTH`].
fn runs<'a>(mut rows: &'a [usize], score: &[f64]) -> Vec<&'a [usize]> {
    let mut runs = Vec::new();
    while let Some(&first) = rows.first() {
        let (run, rest) =
            rows.split_at(rows.partition_point(|&row| score[row] <= score[first] + WIDTH).max(1));
        runs.push(run);
        rows = rest;
    }
    runs
}

impl Condensed {
    /// `None` if the model is not binomial, or if little would be saved.
    pub fn new(model: &Nested<'_>, run: &Run) -> Result<Option<Self>> {
        let count = model.x.count;
        if model.family != Family::Binomial
            || count == 0
            || model.y.len() < LEAST_GAIN * model.own.len()
        {
            return Ok(None);
        }
        let mut members = buckets(model.group, model.own.len());
        let mut pilot =
            Pilot { model, coefficients: vec![0.0; count], score: model.offset.to_vec() };
        let groups = pilot.fit(&members, run)?;
        let score = &pilot.score;
        members
            .par_iter_mut()
            .for_each(|rows| rows.sort_unstable_by(|&a, &b| score[a].total_cmp(&score[b])));
        let (mut sets, mut distinct) = (Vec::new(), 0);
        for (rows, &level) in members.iter().zip(&groups) {
            sets.extend(runs(rows, score).into_iter().map(|rows| (rows, level)));
            distinct += rows.chunk_by(|&a, &b| score[a] == score[b]).count();
        }
        if LEAST_GAIN * sets.len() > distinct {
            return Ok(None);
        }
        let (regression, merged) = pilot.inside(&sets, run)?;
        let (change, root) = (regression.estimate(), regression.covariance_root());
        let mut centre = pilot.coefficients.clone();
        add_scaled(&mut centre, 1.0, &change);
        let each = |value: &dyn Fn(&Scatter) -> f64| merged.iter().map(value).collect::<Vec<f64>>();
        let offset = |(own, set): (&Scatter, &(&[usize], f64))| {
            let probability = (own.sums[2] / own.sums[0]).clamp(1e-12, 1.0 - 1e-12);
            logit(probability) - set.1 + dot(&own.means[..count], &change)
        };
        let column =
            |k: usize| each(&|own| root.col(k).iter().zip(&own.means).map(|(r, x)| r * x).sum());
        let mut coefficient_sd = model.coefficient_sd.to_vec();
        coefficient_sd[..count].fill(1.0);
        Ok(Some(Self {
            y: each(&|own| own.sums[1] / own.sums[0]),
            weight: each(&|own| own.sums[0]),
            offset: merged.iter().zip(&sets).map(offset).collect(),
            x: (0..count).flat_map(column).collect(),
            group: sets.iter().map(|set| model.group[set.0[0]]).collect(),
            coefficient_sd,
            centre,
            root,
        }))
    }

    pub fn sample(&self, model: &Nested<'_>, run: &Run) -> Result<Posterior> {
        let condensed = Nested {
            y: &self.y,
            weight: &self.weight,
            offset: &self.offset,
            x: Columns::new(&self.x, self.y.len()),
            group: &self.group,
            coefficient_sd: &self.coefficient_sd,
            ..*model
        };
        let mut posterior = condensed.sample(run)?;
        let width = posterior.parameters.width;
        for draw in posterior.parameters.blocks.iter_mut().flat_map(|block| block.chunks_mut(width))
        {
            let normals = draw[..self.centre.len()].to_vec();
            for (k, (out, centre)) in draw.iter_mut().zip(&self.centre).enumerate() {
                let own = self.root.row(k).iter().zip(&normals).map(|(root, z)| root * z);
                *out = centre + own.sum::<f64>();
            }
        }
        Ok(posterior)
    }
}
