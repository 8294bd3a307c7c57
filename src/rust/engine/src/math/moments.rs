//! Weighted means and cross-products within groups: all that the Gaussian models need of the rows.

use faer::Mat;

use crate::error::zeros;
use crate::math::kernels::vectorised;
use crate::math::linalg::{BLOCK, add_gram};
use crate::{Result, Run};

#[derive(Clone)]
pub struct Moments {
    /// Each group's total weight.
    pub totals: Vec<f64>,
    /// Groups × columns; zero for an empty group.
    pub means: Vec<f64>,
    /// The lower triangle of the cross-products around the group means, over all groups.
    pub within: Mat<f64>,
    /// Each group's own part of that for the last column.
    pub squares: Vec<f64>,
}

/// For each group, Σ weight × value. `weight` may be empty, meaning 1.
pub fn group_sums(values: &[f64], weight: &[f64], group: &[usize], out: &mut [f64]) {
    // Tables are mostly sorted by their groups, so a run's sum stays in a register.
    let Some(mut last) = group.first().copied() else { return };
    let mut total = out[last];
    for (row, (&g, value)) in group.iter().zip(values).enumerate() {
        if g != last {
            out[last] = total;
            (last, total) = (g, out[g]);
        }
        total += value * weight.get(row).unwrap_or(&1.0);
    }
    out[last] = total;
}

impl Moments {
    pub fn new(
        columns: &[&[f64]],
        weight: &[f64],
        group: &[usize],
        groups: usize,
        run: &Run,
    ) -> Result<Self> {
        let mut totals = vec![0.0; groups];
        group_sums(weight, &[], group, &mut totals);
        let mut means = zeros(groups * columns.len())?;
        for (column, means) in columns.iter().zip(means.chunks_mut(groups)) {
            run.check()?;
            group_sums(column, weight, group, means);
            for (mean, &total) in means.iter_mut().zip(&totals) {
                *mean = if total > 0.0 { *mean / total } else { 0.0 };
            }
        }
        let mut within = Mat::zeros(columns.len(), columns.len());
        let mut squares = vec![0.0; groups];
        let mut centred = vec![0.0; BLOCK * columns.len()];
        for (block, (group, weight)) in group.chunks(BLOCK).zip(weight.chunks(BLOCK)).enumerate() {
            run.check()?;
            for (k, out) in centred.chunks_mut(BLOCK).enumerate() {
                for ((out, x), g) in out.iter_mut().zip(&columns[k][block * BLOCK..]).zip(group) {
                    *out = x - means[k * groups + g];
                }
            }
            for ((x, weight), &g) in centred[centred.len() - BLOCK..].iter().zip(weight).zip(group)
            {
                squares[g] += weight * x * x;
            }
            vectorised!(run.arch, add_gram(&mut within, weight, |k| &centred[k * BLOCK..]));
        }
        Ok(Self { totals, means, within, squares })
    }
}
