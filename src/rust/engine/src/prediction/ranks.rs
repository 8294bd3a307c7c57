//! The posterior distribution of each area's rank.

use rayon::prelude::*;

use crate::error::zeros;
use crate::math::mean;
use crate::{Columns, Result, Run};

/// The mean and median of an area's ranks, and their equal-tailed interval.
pub const RANKS: [&str; 4] = ["rank", "median", "lower", "upper"];

/// Writes the ranks of `areas` by `value`, from 1. Ties share their mean rank, and NaNs come last.
fn rank(areas: &[usize], value: impl Fn(usize) -> f64, out: &mut [f64]) {
    let mut sorted: Vec<(f64, usize)> = areas.iter().map(|&area| (value(area), area)).collect();
    sorted.sort_by(|a, b| a.0.partial_cmp(&b.0).unwrap_or(a.0.is_nan().cmp(&b.0.is_nan())));
    let mut below = 0.0;
    for tied in sorted.chunk_by(|a, b| a.0 == b.0) {
        let count = tied.len() as f64;
        tied.iter().for_each(|&(_, area)| out[area] = below + 0.5 * (count + 1.0));
        below += count;
    }
}

/// The smallest of some sorted values that has at least a share `probability` at or below it.
fn step_quantile(sorted: &[f64], probability: f64) -> f64 {
    let position = (probability * sorted.len() as f64).ceil() as usize;
    sorted[position.clamp(1, sorted.len()) - 1]
}

/// Ranks the areas of each of the `sets` among themselves in every draw, and summarises each area.
pub fn rank_summaries(
    draws: Columns<'_>,
    sets: &[Vec<usize>],
    decreasing: bool,
    level: f64,
    run: &Run,
) -> Result<Vec<[f64; 4]>> {
    let sign = if decreasing { -1.0 } else { 1.0 };
    let mut ranks = zeros(draws.values.len())?;
    ranks.par_chunks_mut(draws.count.max(1)).enumerate().try_for_each(|(draw, out)| {
        sets.iter().for_each(|areas| rank(areas, |area| sign * draws.at(draw, area), out));
        run.check()
    })?;
    let summarise = |area: usize| {
        run.check()?;
        let mut own: Vec<f64> = Columns::new(&ranks, draws.count).row(area).collect();
        own.sort_unstable_by(f64::total_cmp);
        let quantile = |side: f64| step_quantile(&own, 0.5 + side * level);
        Ok([mean(&own), quantile(0.0), quantile(-0.5), quantile(0.5)])
    };
    (0..draws.count).into_par_iter().map(summarise).collect()
}
