//! A large binomial sample, condensed to a few rows in each group.
//!
//! Rows of a group whose x′β is nearly the same, for every likely β, become one row with their mean
//! covariates and probability. What that leaves out is almost a quadratic in β alone, which joins
//! β's normal prior. The groups' effects keep their logistic likelihood.

use faer::Mat;
use rayon::prelude::*;

use super::pilot::{Pilot, Scatter};
use super::{Nested, Posterior};
use crate::family::Family;
use crate::math::kernels::{add_scaled, dot};
use crate::math::{buckets, logit};
use crate::{Columns, Result, Run};

/// The range of x′β̂ in one merged row, which overstates its information by under 1%.
const WIDTH: f64 = 0.6;
/// The most posterior variance in the difference between two merged rows' x′β. A category with under
/// 200 events, whose coefficient is far from normal, so stays apart from the others.
const DOUBT: f64 = 0.005;
/// How many of the latest merged rows a row may join, which keeps the search linear.
const CANDIDATES: usize = 64;
/// Condensing must leave at most one in this many of the distinct rows.
const LEAST_GAIN: usize = 3;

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

/// Splits `rows` into sets whose x′β differs from their first row's by little, whatever β is.
/// `root` is a root of β's covariance.
fn alike(rows: &[usize], x: Columns<'_>, root: &Mat<f64>) -> Vec<Vec<usize>> {
    let mut sets: Vec<(Vec<f64>, Vec<usize>)> = Vec::new();
    let (mut values, mut place) = (vec![0.0; x.count], vec![0.0; x.count]);
    for &row in rows {
        values.iter_mut().zip(x.row(row)).for_each(|(value, x)| *value = x);
        place.iter_mut().enumerate().for_each(|(k, at)| *at = dot(root.col_as_slice(k), &values));
        let near = |first: &[f64]| {
            first.iter().zip(&place).map(|(a, b)| (a - b).powi(2)).sum::<f64>() <= DOUBT
        };
        match sets.iter_mut().rev().take(CANDIDATES).find(|set| near(&set.0)) {
            Some(set) => set.1.push(row),
            None => sets.push((place.clone(), vec![row])),
        }
    }
    sets.into_iter().map(|set| set.1).collect()
}

impl Condensed {
    /// `None` if the model is not binomial, if its mode is not found, or if little would be saved.
    pub fn new(model: &Nested<'_>, run: &Run) -> Result<Option<Self>> {
        let count = model.x.count;
        if model.family != Family::Binomial
            || count == 0
            || model.y.len() < LEAST_GAIN * model.own.len()
        {
            return Ok(None);
        }
        let mut members = buckets(model.group, model.own.len());
        let Some((pilot, spread)) = Pilot::fit(model, &members, run)? else { return Ok(None) };
        let score = &pilot.score;
        let split = |rows: &mut Vec<usize>| {
            rows.sort_unstable_by(|&a, &b| score[a].total_cmp(&score[b]));
            let parts = runs(rows, score).into_iter().flat_map(|run| alike(run, model.x, &spread));
            run.check().map(|()| parts.collect())
        };
        let parts = members.par_iter_mut().map(split).collect::<Result<Vec<Vec<Vec<usize>>>>>()?;
        let (mut sets, mut distinct) = (Vec::new(), 0);
        for ((rows, parts), &level) in members.iter().zip(&parts).zip(&pilot.levels) {
            sets.extend(parts.iter().map(|rows| (&rows[..], level)));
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
