//! The rows rearranged for vector instructions.
//!
//! Groups are sorted from largest to smallest and their rows dealt into
//! layers: layer k holds the k-th row of every group that has one. A layer
//! then lines up with the first groups, so sums over groups need no indexing.

use std::cmp::Ordering;

use super::Nested;
use crate::error::zeros;
use crate::math::buckets;
use crate::math::kernels::add_scaled;
use crate::math::patterns::Patterns;
use crate::models::likelihood::Outcomes;
use crate::{Columns, Result, Run};

pub struct Layout {
    layers: Vec<usize>,
    /// Rows of a group with equal covariates are merged.
    pub outcomes: Outcomes,
    pub offset: Vec<f64>,
    x: Vec<f64>,
    /// One of the caller's rows that each merged row stands for.
    pub source: Vec<usize>,
    /// The columns of x that vary inside a group.
    pub varying: Vec<usize>,
    /// The patterns of the other columns, by group.
    pub patterns: Patterns,
    pub area: Vec<u32>,
    pub own: Vec<f64>,
    pub sloped: Vec<f64>,
    /// Where each of the caller's groups went.
    pub position: Vec<usize>,
}

impl Layout {
    pub fn new(model: &Nested<'_>, run: &Run) -> Result<Self> {
        let key = |row: usize| model.x.row(row).chain([model.offset[row]]);
        let compare =
            |a: &usize, b: &usize| key(*a).partial_cmp(key(*b)).unwrap_or(Ordering::Equal);
        let mut members = buckets(model.group, model.own.len());
        for rows in &mut members {
            run.check()?;
            rows.sort_by(compare);
        }
        let merged =
            members.iter().map(|rows| rows.chunk_by(|a, b| compare(a, b).is_eq()).collect());
        let mut groups: Vec<(usize, Vec<&[usize]>)> = merged.enumerate().collect();
        groups.sort_by_key(|group| std::cmp::Reverse(group.1.len()));
        let layers: Vec<usize> =
            (0..groups[0].1.len()).map(|k| groups.partition_point(|g| g.1.len() > k)).collect();
        let rows: Vec<&[usize]> = layers
            .iter()
            .enumerate()
            .flat_map(|(k, &width)| groups[..width].iter().map(move |g| g.1[k]))
            .collect();
        let mut x = zeros(rows.len() * model.x.count)?;
        for (k, column) in x.chunks_mut(rows.len()).enumerate() {
            run.check()?;
            column.iter_mut().zip(&rows).for_each(|(x, row)| *x = model.x.at(row[0], k));
        }
        let varies = |&k: &usize| {
            let differs = |rows: &[&[usize]]| {
                rows.iter().any(|r| model.x.at(r[0], k) != model.x.at(rows[0][0], k))
            };
            groups.iter().any(|g| differs(&g.1))
        };
        let varying: Vec<usize> = (0..model.x.count).filter(varies).collect();
        let of_group =
            |k: usize| (!varying.contains(&k)).then(|| &x[k * rows.len()..][..groups.len()]);
        let patterns = Patterns::new(&(0..model.x.count).map(of_group).collect::<Vec<_>>());
        let mut position = vec![0; groups.len()];
        groups.iter().enumerate().for_each(|(place, g)| position[g.0] = place);
        Ok(Self {
            outcomes: Outcomes::new(model.family, model.y, model.weight, rows.iter().copied()),
            offset: rows.iter().map(|r| model.offset[r[0]]).collect(),
            source: rows.iter().map(|r| r[0]).collect(),
            varying,
            patterns,
            area: groups.iter().map(|g| model.group_area[g.0] as u32).collect(),
            own: groups.iter().map(|g| model.own[g.0]).collect(),
            sloped: groups.iter().map(|g| model.sloped[g.0]).collect(),
            layers,
            x,
            position,
        })
    }

    pub fn rows(&self) -> usize {
        self.offset.len()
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

    /// Sets each row to its value in `base` plus its group's.
    #[inline(always)]
    pub fn spread_over(&self, base: &[f64], by_group: &[f64], by_row: &mut [f64]) {
        let mut start = 0;
        for &width in &self.layers {
            let rows = by_row[start..][..width].iter_mut().zip(&base[start..]);
            rows.zip(by_group).for_each(|((row, base), value)| *row = base + value);
            start += width;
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
