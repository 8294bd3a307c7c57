//! Tasks that move a fit's draws to meet published figures.

use extendr_api::prelude::{Robj, list};
use saefuse_engine::Result;
use saefuse_engine::family::Transform;
use saefuse_engine::prediction::alignment::Alignment;
use saefuse_engine::prediction::benchmark::{Sum, Target, hold_together};
use saefuse_engine::prediction::conditioning::Conditioned;
use saefuse_engine::prediction::range::Range;
use saefuse_engine::prediction::widening::Widening;

use crate::input::Fields;
use crate::output;
use crate::predictions::members;
use crate::session::Session;

/// The draws, moved to meet a target for each domain.
pub fn meet(data: &Fields, session: &Session) -> Result<Robj> {
    let (draws, figures, range) = (data.matrix("draws")?, data.matrix("figures")?, data.range()?);
    let (weight, se) = (data.numbers("weight")?, data.numbers("se")?);
    let target =
        |(k, areas)| Target { areas, weight, figure: figures.column(k).to_vec(), se: se[k] };
    let targets: Vec<Target<'_>> = members(data)?.into_iter().enumerate().map(target).collect();
    output::matrix(draws.rows, draws.count, |out| {
        out.copy_from_slice(draws.values);
        session.work(|run| targets.iter().try_for_each(|target| target.meet(out, range, run)))
    })
}

/// The draws, with errors added where a target was missed, and whether any area got them.
pub fn widen(data: &Fields, session: &Session) -> Result<Robj> {
    let widening = Widening {
        members: members(data)?,
        weight: data.numbers("weight")?,
        value: data.numbers("value")?,
        miss: data.numbers("miss")?,
        multiple: data.number("widen")?,
        scale: match data.range()? {
            Range::Any => Transform::None,
            Range::Positive => Transform::Log,
            Range::Proportion => Transform::Logit,
        },
    };
    let (draws, mut moved) = (data.matrix("draws")?, false);
    let wider = output::matrix(draws.rows, draws.count, |out| {
        out.copy_from_slice(draws.values);
        moved = session.work(|run| widening.apply(out, run))?;
        Ok(())
    })?;
    Ok(list!(draws = wider, moved = moved).into())
}

/// The draws, moved until every sum has its `values`, and whether that could be done.
pub fn hold(data: &Fields, session: &Session) -> Result<Robj> {
    let (draws, values, range) = (data.matrix("draws")?, data.matrix("values")?, data.range()?);
    let (area, weight, mut end) = (data.index("column")?, data.numbers("weight")?, 0);
    let sum = |same: &[usize]| {
        end += same.len();
        let own = end - same.len()..end;
        Sum { areas: &area[own.clone()], weight: &weight[own], values: values.column(same[0]) }
    };
    let sums: Vec<Sum<'_>> = data.index("domain")?.chunk_by(|a, b| a == b).map(sum).collect();
    let mut held = false;
    let moved = output::matrix(draws.rows, draws.count, |out| {
        out.copy_from_slice(draws.values);
        held = session.work(|run| hold_together(&sums, out, range, run))?;
        Ok(())
    })?;
    Ok(list!(draws = moved, held = held).into())
}

/// An indicator's draws, moved with those of the groups that have targets.
pub fn condition(data: &Fields, session: &Session) -> Result<Robj> {
    let source = Conditioned {
        draws: data.matrix("draws")?,
        groups: data.matrix("groups")?,
        figures: data.matrix("figures")?,
        se: data.numbers("se")?,
        overlaps: members(data)?,
    };
    output::deliver(&source, data, session)
}

/// How far the areas' draws move when each set's aggregate is given a new mean and variance.
pub fn align(data: &Fields, session: &Session) -> Result<Robj> {
    let (draws, aggregate, set) =
        (data.matrix("draws")?, data.matrix("aggregate")?, data.index("set")?);
    let (centre, variance) = (data.numbers("centre")?, data.numbers("variance")?);
    let alignment =
        session.work(|run| Alignment::new(draws, set, aggregate, centre, variance, run))?;
    Ok(list!(
        gap = output::copied(&alignment.gap, draws.rows)?,
        loading = output::vector(&alignment.loading)?,
        moves = output::draws(&alignment, draws.rows, session)?
    )
    .into())
}
