//! Sums of probabilities over the unsampled groups of a very large table, in single precision.
//!
//! Neighbouring rows of a table differ in few covariates, so each row's linear predictor is the
//! last one's with those changed.

use super::effects::{Effects, Rows};
use super::pool::Pool;
use crate::math::kernels::single_exp;
use crate::{Result, Run, Stream};

/// The rows after which the predictor and the sum start again, before rounding builds up.
const BATCH: usize = 64;
/// So does the predictor after a step this large, which would leave it few digits.
const LEAP: f64 = 256.0;

pub struct FreshGroups {
    /// Draws × coefficients, less the first draw, so that a large covariate loses no digits.
    columns: Vec<f32>,
    /// The largest absolute draw of each coefficient.
    largest: Vec<f64>,
    sd: Vec<f32>,
}

fn single(values: &[f64]) -> impl Iterator<Item = f32> {
    values.iter().map(|&value| value as f32)
}

impl FreshGroups {
    pub fn new(effects: &Effects<'_>) -> Self {
        let column = |k: usize| {
            let draws = effects.coefficients.column(k);
            draws.iter().map(move |value| (value - draws[0]) as f32)
        };
        let columns = (0..effects.coefficients.count).flat_map(column).collect();
        let largest = (0..effects.coefficients.count)
            .map(|k| effects.coefficients.column(k).iter().fold(0.0, |a: f64, b| a.max(b.abs())))
            .collect();
        Self { columns, largest, sd: single(effects.sd_group).collect() }
    }

    /// Adds Σ weight × probability over `members` to `out`. They have one area and one mix.
    #[inline(always)]
    pub fn add(
        &self,
        (effects, pool): (&Effects<'_>, &Pool),
        rows: &Rows<'_>,
        members: &[usize],
        out: &mut [f64],
        run: &Run,
    ) -> Result<()> {
        let count = out.len();
        let [mut eta, mut sum] = [(); 2].map(|()| vec![0.0_f32; count]);
        let mut start = vec![0.0; count];
        for batch in members.chunks(BATCH) {
            sum.fill(0.0);
            let (mut last, mut shift) = (batch[0], 0.0);
            for (position, &row) in batch.iter().enumerate() {
                let leaps = |(k, largest): (usize, &f64)| {
                    (rows.x.at(row, k) - rows.x.at(last, k)).abs() * largest > LEAP
                };
                if position == 0 || self.largest.iter().enumerate().any(leaps) {
                    start.copy_from_slice(effects.area.column(rows.area[row]));
                    effects.add_fixed(rows, row, &mut start);
                    eta.iter_mut().zip(single(&start)).for_each(|(eta, start)| *eta = start);
                    (last, shift) = (row, 0.0);
                }
                for (k, column) in self.columns.chunks_exact(count).enumerate() {
                    let change = rows.x.at(row, k) - rows.x.at(last, k);
                    if change != 0.0 {
                        shift += change * effects.coefficients.at(0, k);
                        let change = change as f32;
                        eta.iter_mut().zip(column).for_each(|(eta, b)| *eta += change * b);
                    }
                }
                last = row;
                run.tick()?;
                let rng = &mut run.stream(Stream::GroupEffect, rows.group[row]);
                let (sign, normals) = pool.normals(rng, count);
                let (weight, shift) = (rows.weight[row] as f32, shift as f32);
                for (((sum, eta), sd), z) in sum.iter_mut().zip(&eta).zip(&self.sd).zip(normals) {
                    *sum += weight / (1.0 + single_exp(-shift - eta - sign * sd * z));
                }
            }
            out.iter_mut().zip(&sum).for_each(|(out, &sum)| *out += f64::from(sum));
        }
        Ok(())
    }
}
