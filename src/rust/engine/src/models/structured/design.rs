//! The sparse matrix from coefficients and effects to each row's linear predictor.

use std::collections::HashMap;
use std::ops::Range;

use super::Structured;
use super::averages::Averages;
use super::strips::Strip;
use crate::family::Family;
use crate::math::buckets;
use crate::math::sparse::Analysis;
use crate::models::likelihood::{self, Outcomes};
use crate::{Result, Run};

pub struct Design {
    /// Rows that differ only in their outcomes are merged.
    pub outcomes: Outcomes,
    /// The same for each sample apart, if the exact likelihood needs a dispersion for each.
    by_sample: Vec<Outcomes>,
    pub offset: Vec<f64>,
    /// Each row's sample, and how many there are.
    pub sample: Vec<usize>,
    pub samples: usize,
    /// Each row's first entry, and its first that λ multiplies.
    starts: Vec<(usize, usize)>,
    /// Each entry's variable, in the order of the analysis.
    pub variable: Vec<u32>,
    pub value: Vec<f64>,
    /// Each entry's row, and each variable's entries.
    pub row: Vec<usize>,
    pub by_variable: Vec<Vec<usize>>,
    /// Each term's first variable, in the model's own order.
    pub firsts: Vec<usize>,
    pub analysis: Analysis,
    /// Where the terms' precisions go among the matrix's values, in the order that they come.
    pub prior_slots: Vec<u32>,
    pub constraints: Vec<Vec<u32>>,
    pub averages: Vec<Averages>,
    strips: Vec<Strip>,
}

/// A row's entries: whether λ multiplies it, its variable and its value's bits.
fn entries(model: &Structured<'_>, firsts: &[usize], row: usize) -> Vec<(bool, u32, u64)> {
    let second = model.sample_of(row) > 0 && model.slope_sd.is_some();
    let fixed = model.x.row(row).enumerate().map(|(k, x)| (k < model.sloped, k, x));
    let own =
        model.terms.iter().zip(firsts).filter(|(term, _)| term.has(row)).map(|(term, first)| {
            let at = row - term.first_row;
            (term.sloped, first + term.index[at], term.value.get(at).copied().unwrap_or(1.0))
        });
    let present = fixed.chain(own).filter(|entry| entry.2 != 0.0);
    let mut all: Vec<_> =
        present.map(|(sloped, k, x)| (sloped && second, k as u32, x.to_bits())).collect();
    all.sort_unstable();
    all
}

/// Each sample's outcomes. `members` has the model's rows for each merged one.
fn sample_outcomes(model: &Structured<'_>, members: &[Vec<usize>]) -> Vec<Outcomes> {
    if model.family == Family::Gaussian || model.dispersion.is_none() || model.samples() == 1 {
        return Vec::new();
    }
    let bounds = [&[0], model.nonprob_starts, &[model.y.len()]].concat();
    let outcomes = |ends: &[usize]| {
        let rows = ends[0]..ends[1];
        let merged: Vec<Vec<usize>> = members
            .iter()
            .filter(|same| rows.contains(&same[0]))
            .map(|same| same.iter().map(|row| row - rows.start).collect())
            .collect();
        let (y, weight) = (&model.y[rows.clone()], &model.weight[rows]);
        Outcomes::new(model.family, y, weight, merged.iter().map(Vec::as_slice))
    };
    bounds.windows(2).map(outcomes).collect()
}

impl Design {
    pub fn new(model: &Structured<'_>, run: &Run) -> Result<Self> {
        let (mut firsts, mut size) = (Vec::new(), model.x.count);
        for term in &model.terms {
            firsts.push(size);
            size += term.structure.variables(term.levels);
        }
        let (mut known, mut members) = (HashMap::new(), Vec::<Vec<usize>>::new());
        let (mut starts, mut variable, mut value, mut rows) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for row in 0..model.y.len() {
            run.check()?;
            let own = entries(model, &firsts, row);
            // A Gaussian outcome's rows are read once, so merging them would save nothing.
            let key = (model.family != Family::Gaussian)
                .then(|| (model.sample_of(row), model.offset[row].to_bits(), own.clone()));
            let merged =
                key.map_or(members.len(), |key| *known.entry(key).or_insert(members.len()));
            if merged == members.len() {
                starts.push((value.len(), value.len() + own.partition_point(|entry| !entry.0)));
                variable.extend(own.iter().map(|entry| entry.1));
                value.extend(own.iter().map(|entry| f64::from_bits(entry.2)));
                rows.resize(value.len(), merged);
                members.push(Vec::new());
            }
            members[merged].push(row);
        }
        starts.push((value.len(), value.len()));
        let mut priors = Vec::new();
        for (term, first) in model.terms.iter().zip(&firsts) {
            term.structure.precision(term.levels, 1.0, 0.5, |a, b, _| {
                priors.push(((first + a) as u32, (first + b) as u32))
            });
        }
        let by_own: Vec<Vec<usize>> =
            buckets(&variable.iter().map(|&v| v as usize).collect::<Vec<_>>(), size);
        let kept: Vec<usize> = members.iter().map(|rows| rows[0]).collect();
        let own = |row: usize| &variable[starts[row].0..starts[row + 1].0];
        let averages = Averages::all(model, &kept, &firsts, own);
        let (mut pairs, mut last) =
            (Averages::pairs(&averages, model.most_work)?, vec![u32::MAX; size]);
        pairs.extend(&priors);
        for (k, own) in (0..).zip(&by_own) {
            run.check()?;
            for &other in own
                .iter()
                .flat_map(|&entry| &variable[starts[rows[entry]].0..starts[rows[entry] + 1].0])
            {
                if other < k && std::mem::replace(&mut last[other as usize], k) != k {
                    pairs.push((other, k));
                }
            }
        }
        let analysis = Analysis::new(size, &pairs, model.most_work)?;
        let mut by_variable = vec![Vec::new(); size];
        by_own
            .into_iter()
            .zip(&analysis.place)
            .for_each(|(own, &place)| by_variable[place as usize] = own);
        let place = &analysis.place;
        let constraints = model.terms.iter().zip(&firsts).flat_map(|(term, first)| {
            let sets = term.structure.constraints(term.levels).into_iter();
            sets.map(move |set| set.iter().map(|k| place[first + k]).collect())
        });
        let constraints: Vec<Vec<u32>> = constraints.collect();
        // Each constraint is a dense vector, kept orthogonal to the others.
        let work = analysis.work + (constraints.len() as f64).powi(2) * size as f64;
        if work > model.most_work {
            return Err(crate::Error::TooDense(work));
        }
        Ok(Self {
            averages,
            strips: Strip::all(model, &kept, &firsts, place),
            outcomes: Outcomes::new(
                model.family,
                model.y,
                model.weight,
                members.iter().map(Vec::as_slice),
            ),
            by_sample: sample_outcomes(model, &members),
            offset: members.iter().map(|rows| model.offset[rows[0]]).collect(),
            sample: kept.iter().map(|&row| model.sample_of(row)).collect(),
            samples: model.samples(),
            variable: variable.iter().map(|&v| place[v as usize]).collect(),
            prior_slots: priors
                .iter()
                .map(|&(a, b)| analysis.slot(a as usize, b as usize) as u32)
                .collect(),
            row: rows,
            starts,
            value,
            by_variable,
            firsts,
            constraints,
            analysis,
        })
    }

    pub fn rows(&self) -> usize {
        self.offset.len()
    }

    /// A row's plain entries, and those that λ multiplies.
    #[inline(always)]
    pub fn entries(&self, row: usize) -> [Range<usize>; 2] {
        let (start, middle) = self.starts[row];
        [start..middle, middle..self.starts[row + 1].0]
    }

    /// Each row's linear predictor at the variables `x`.
    #[inline(always)]
    pub fn predict(&self, x: &[f64], slopes: &[f64], eta: &mut [f64]) {
        eta.copy_from_slice(&self.offset[..eta.len()]);
        for strip in &self.strips {
            strip.add(x, slopes, eta);
        }
    }

    /// The exact log likelihood, which may be left out unless `with_value`, at each sample's
    /// dispersion. Writes each row's derivative in its linear predictor to `scores`.
    #[inline(always)]
    pub fn log_likelihood(
        &self,
        family: Family,
        eta: &[f64],
        dispersions: &[f64],
        scores: &mut [f64],
        with_value: bool,
    ) -> f64 {
        let whole = std::slice::from_ref(&self.outcomes);
        let parts = if self.by_sample.is_empty() { whole } else { &self.by_sample };
        let (mut start, mut value) = (0, 0.0);
        for (outcomes, &dispersion) in parts.iter().zip(dispersions) {
            let rows = start..start + outcomes.y.len();
            start = rows.end;
            let (eta, scores) = (&eta[rows.clone()], &mut scores[rows]);
            value += likelihood::evaluate(family, outcomes, eta, dispersion, scores, with_value).0;
        }
        value
    }

    /// The gradient in the variables, from that in the rows' linear predictors.
    #[inline(always)]
    pub fn pull_back(&self, by_row: &[f64], slopes: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for strip in &self.strips {
            strip.pull_back(by_row, slopes, out);
        }
    }
}
