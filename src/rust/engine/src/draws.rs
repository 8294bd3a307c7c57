//! Draws that are made one column at a time, each from its own random stream.
//!
//! A caller can keep the columns or only their summaries, and gets the same numbers either way.

use rayon::prelude::*;

use crate::diagnostics::summary::{Interval, Summary, summarise};
use crate::math::kernels::sum;
use crate::{Error, Result, Run};

pub trait DrawSource: Sync {
    fn columns(&self) -> usize;

    /// The blocks of draws in a column: one for each category of an outcome that has several.
    fn blocks(&self, _: &Run) -> usize {
        1
    }

    /// The calls to [`Run::tick`] in filling every column, for a source whose columns take long.
    fn steps(&self) -> usize {
        0
    }

    /// Overwrites `out` with the draws of one column.
    fn fill(&self, column: usize, out: &mut [f64], run: &Run) -> Result<()>;
}

fn fill_finite(source: &dyn DrawSource, column: usize, out: &mut [f64], run: &Run) -> Result<()> {
    run.tick()?;
    source.fill(column, out, run)?;
    if !sum(out).is_finite() {
        return Err(Error::Numerical(
            "Some draws are too large to represent: the data say too little about the model.",
        ));
    }
    Ok(())
}

/// Fills `out` with every column, one after another.
pub fn collect(source: &dyn DrawSource, out: &mut [f64], run: &Run) -> Result<()> {
    run.plan(source.columns() + source.steps());
    let length = out.len().checked_div(source.columns()).unwrap_or(1);
    out.par_chunks_mut(length)
        .enumerate()
        .try_for_each(|(column, out)| fill_finite(source, column, out, run))
}

/// Summarises each block of every column, holding one column for each thread.
pub fn summaries(source: &dyn DrawSource, interval: Interval, run: &Run) -> Result<Vec<Summary>> {
    run.plan(source.columns() + source.steps());
    let one = |draws: &mut Vec<f64>, column: usize| {
        fill_finite(source, column, draws, run)?;
        let blocks = draws.chunks_mut(run.draws());
        Ok(blocks.map(|block| summarise(block, run.chains, interval)).collect())
    };
    let length = source.blocks(run) * run.draws();
    let columns = (0..source.columns()).into_par_iter().map_init(|| vec![0.0; length], one);
    Ok(columns.collect::<Result<Vec<Vec<Summary>>>>()?.concat())
}
