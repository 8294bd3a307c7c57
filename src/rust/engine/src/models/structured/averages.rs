//! The rows and variables behind each area's mean linear predictor, where errors are correlated.

use super::Structured;
use crate::error::reserve;
use crate::{Error, Result};

/// One block of the model's repeats.
pub struct Averages {
    /// The merged rows of each of its areas.
    pub rows: Vec<Vec<usize>>,
    /// The variables that those rows have and that are averaged, sorted, in the model's own order.
    pub variables: Vec<u32>,
}

impl Averages {
    /// `kept` has one of the model's rows for each merged one, and `of` gives a merged row's
    /// variables. Each term's begin at `firsts`.
    pub fn all<'v>(
        model: &Structured<'_>,
        kept: &[usize],
        firsts: &[usize],
        of: impl Fn(usize) -> &'v [u32],
    ) -> Vec<Self> {
        let (blocks, area) = (&model.repeats.blocks, model.repeats.area);
        let mut members = vec![Vec::new(); area.iter().max().map_or(0, |last| last + 1)];
        for (merged, &row) in kept.iter().enumerate().filter(|(_, row)| **row < area.len()) {
            members[area[row]].push(merged);
        }
        let is_averaged = |variable: &u32| {
            let later = firsts.partition_point(|&first| first <= *variable as usize);
            later == 0 || model.terms[later - 1].averaged
        };
        let one = |areas: &[usize]| {
            let rows: Vec<Vec<usize>> =
                areas.iter().map(|&own| members.get(own).cloned().unwrap_or_default()).collect();
            let every = rows.iter().flatten().flat_map(|&row| of(row)).copied();
            let mut variables: Vec<u32> = every.filter(is_averaged).collect();
            variables.sort_unstable();
            variables.dedup();
            variables.shrink_to_fit();
            Self { rows, variables }
        };
        blocks.iter().map(|block| one(&block.areas)).collect()
    }

    /// The pairs of variables that the blocks join in the posterior's precision.
    pub fn pairs(all: &[Self], most_work: f64) -> Result<Vec<(u32, u32)>> {
        let count = |own: &Self| own.variables.len().pow(2) / 2;
        let work: f64 = all.iter().map(|own| (own.rows.len() * count(own)) as f64 / 2.0).sum();
        if work > most_work {
            return Err(Error::TooDense(work));
        }
        let mut pairs = reserve(all.iter().map(count).sum())?;
        for Self { variables, .. } in all {
            for (k, &second) in variables.iter().enumerate() {
                pairs.extend(variables[..k].iter().map(|&first| (first, second)));
            }
        }
        Ok(pairs)
    }
}
