//! Tasks for sampling errors that are correlated between periods.

use extendr_api::prelude::{Robj, list};
use saefuse_engine::Result;
use saefuse_engine::models::structured::repeats::{Block, Pairs};
use saefuse_engine::survey::recurrence::Grid;

use crate::input::Fields;
use crate::output;
use crate::session::Session;
use crate::survey::survey;

/// The pairs of areas whose errors a design correlates.
pub fn measure(data: &Fields, session: &Session) -> Result<Robj> {
    let (survey, x, area) = (survey(data)?, data.matrix("x")?, data.index("domain")?);
    let grid = Grid { place: data.index("place")?, time: data.numbers("time")? };
    let pairs = session.work(|run| survey.recurrence(x, area, grid, run))?;
    let (from, to): (Vec<usize>, Vec<usize>) = pairs.iter().map(|pair| (pair.0, pair.1)).unzip();
    let value = output::vector(&pairs.iter().map(|pair| pair.2).collect::<Vec<_>>())?;
    Ok(list!(from = output::positions(&from), to = output::positions(&to), value = value).into())
}

pub fn blocks(data: &Fields, session: &Session) -> Result<Vec<Block>> {
    let pairs =
        Pairs { from: data.index("from")?, to: data.index("to")?, value: data.numbers("value")? };
    let place = data.index("place")?;
    session.work(|run| pairs.blocks(place, run))
}

/// The extreme eigenvalues of the correlation in each area's place.
pub fn eigenvalues(data: &Fields, session: &Session) -> Result<Robj> {
    let mut rows = vec![[1.0; 2]; data.index("place")?.len()];
    for block in blocks(data, session)? {
        block.areas.iter().for_each(|&area| rows[area] = [block.smallest, block.largest]);
    }
    output::records(["smallest", "largest"], &rows)
}
