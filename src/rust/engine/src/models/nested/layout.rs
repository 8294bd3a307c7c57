//! The rows rearranged for vector instructions.
//!
//! Groups are sorted from largest to smallest and their rows dealt into
//! layers: layer k holds the k-th row of every group that has one. A layer
//! then lines up with the first groups, so sums over groups need no indexing.

use std::cmp::Ordering;

use super::Nested;
use crate::error::zeros;
use crate::family::Family;
use crate::math::buckets;
use crate::math::kernels::add_scaled;
use crate::{Columns, Result, Run};

pub struct Layout {
    layers: Vec<usize>,
    /// Rows of a group with equal covariates are merged: their mean outcome and total weight.
    pub y: Vec<f64>,
    pub weight: Vec<f64>,
    pub offset: Vec<f64>,
    x: Vec<f64>,
    /// One of the caller's rows that each merged row stands for.
    pub source: Vec<usize>,
    /// The columns of x that vary inside a group.
    pub varying: Vec<usize>,
    pub area: Vec<u32>,
    pub own: Vec<f64>,
    pub sloped: Vec<f64>,
    /// Where each of the caller's groups went.
    pub position: Vec<usize>,
    pub total_weight: f64,
    /// Whether every row has weight 1.
    pub unweighted: bool,
    /// What merging loses: Σ w (y − ȳ)² for the Gaussian, Σ w log y for the gamma.
    pub lost: f64,
    /// For the negative binomial, each distinct count and its total weight.
    pub counts: Vec<(f64, f64)>,
}

struct Merged {
    source: usize,
    y: f64,
    weight: f64,
}

impl Layout {
    pub fn new(model: &Nested<'_>, run: &Run) -> Result<Self> {
        let key = |row: usize| model.x.row(row).chain([model.offset[row]]);
        let compare =
            |a: &usize, b: &usize| key(*a).partial_cmp(key(*b)).unwrap_or(Ordering::Equal);
        let mut lost = 0.0;
        let mut groups: Vec<(usize, Vec<Merged>)> = Vec::new();
        for (group, mut rows) in buckets(model.group, model.own.len()).into_iter().enumerate() {
            run.check()?;
            rows.sort_by(compare);
            let merged = rows.chunk_by(|a, b| compare(a, b).is_eq()).map(|same| {
                let total = |f: &dyn Fn(f64) -> f64| {
                    same.iter().map(|&r| model.weight[r] * f(model.y[r])).sum::<f64>()
                };
                let (weight, outcome) = (total(&|_| 1.0), total(&|y| y));
                lost += match model.family {
                    Family::Gaussian => total(&|y| (y - outcome / weight).powi(2)),
                    Family::Gamma => total(&f64::ln),
                    _ => 0.0,
                };
                Merged { source: same[0], y: outcome / weight, weight }
            });
            groups.push((group, merged.collect()));
        }
        groups.sort_by_key(|group| std::cmp::Reverse(group.1.len()));
        let layers: Vec<usize> =
            (0..groups[0].1.len()).map(|k| groups.partition_point(|g| g.1.len() > k)).collect();
        let rows: Vec<&Merged> = layers
            .iter()
            .enumerate()
            .flat_map(|(k, &width)| groups[..width].iter().map(move |g| &g.1[k]))
            .collect();
        let mut x = zeros(rows.len() * model.x.count)?;
        for (k, column) in x.chunks_mut(rows.len()).enumerate() {
            run.check()?;
            column.iter_mut().zip(&rows).for_each(|(x, row)| *x = model.x.at(row.source, k));
        }
        let varies = |&k: &usize| {
            let differs = |rows: &[Merged]| {
                rows.iter().any(|r| model.x.at(r.source, k) != model.x.at(rows[0].source, k))
            };
            groups.iter().any(|g| differs(&g.1))
        };
        let mut position = vec![0; groups.len()];
        groups.iter().enumerate().for_each(|(place, g)| position[g.0] = place);
        Ok(Self {
            y: rows.iter().map(|r| r.y).collect(),
            weight: rows.iter().map(|r| r.weight).collect(),
            offset: rows.iter().map(|r| model.offset[r.source]).collect(),
            source: rows.iter().map(|r| r.source).collect(),
            varying: (0..model.x.count).filter(varies).collect(),
            area: groups.iter().map(|g| model.group_area[g.0] as u32).collect(),
            own: groups.iter().map(|g| model.own[g.0]).collect(),
            sloped: groups.iter().map(|g| model.sloped[g.0]).collect(),
            total_weight: model.weight.iter().sum(),
            unweighted: rows.iter().all(|r| r.weight == 1.0),
            counts: distinct_counts(model),
            layers,
            x,
            position,
            lost,
        })
    }

    pub fn rows(&self) -> usize {
        self.y.len()
    }

    pub fn groups(&self) -> usize {
        self.area.len()
    }

    pub fn x(&self) -> Columns<'_> {
        Columns::new(&self.x, self.rows())
    }

    /// Adds `factor` times its group's value to each row.
    #[inline(always)]
    pub fn spread(&self, factor: f64, by_group: &[f64], mut by_row: &mut [f64]) {
        for &width in &self.layers {
            let (layer, rest) = by_row.split_at_mut(width);
            add_scaled(layer, factor, by_group);
            by_row = rest;
        }
    }

    /// Sums the rows of each group.
    #[inline(always)]
    pub fn total(&self, by_row: &[f64], by_group: &mut [f64]) {
        let (first, mut by_row) = by_row.split_at(self.groups());
        by_group.copy_from_slice(first);
        for &width in &self.layers[1..] {
            let (layer, rest) = by_row.split_at(width);
            add_scaled(by_group, 1.0, layer);
            by_row = rest;
        }
    }
}

fn distinct_counts(model: &Nested<'_>) -> Vec<(f64, f64)> {
    if model.family != Family::NegativeBinomial {
        return Vec::new();
    }
    let mut pairs: Vec<(f64, f64)> =
        model.y.iter().copied().zip(model.weight.iter().copied()).collect();
    pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
    pairs
        .chunk_by(|a, b| a.0 == b.0)
        .map(|same| (same[0].0, same.iter().map(|p| p.1).sum()))
        .collect()
}
