//! The tasks of an outcome with several categories.

use extendr_api::prelude::{Robj, list};
use saefuse_engine::math::buckets;
use saefuse_engine::models::common_factor::{Split, draw_factor};
use saefuse_engine::prediction::categories::{Chain, DomainShares, SplitShares};
use saefuse_engine::prediction::effects::Effects;
use saefuse_engine::prediction::tilting::{Figure, Group, meet_all};
use saefuse_engine::prediction::unsampled_categories::UnsampledCategories;
use saefuse_engine::{Result, Run};

use crate::input::Fields;
use crate::output;
use crate::predictions::{bootstrap, read_effects};
use crate::session::Session;

fn chain<'a>(data: &'a Fields, session: &Session) -> Result<Chain<'a>> {
    let shared = data.flag("shared");
    let split = |(j, (_, own))| {
        let first_stream = if shared { 0 } else { Run::first_stream(j) };
        Ok(Effects { first_stream, ..read_effects(own, session)? })
    };
    let splits = data.list("splits")?.items().enumerate().map(split).collect::<Result<_>>()?;
    Ok(Chain { splits, order: data.index("order")?, shared })
}

pub fn shares(data: &Fields, session: &Session) -> Result<Robj> {
    let source = DomainShares::new(
        chain(data, session)?,
        data.list("rows")?.rows()?,
        data.index("domain")?,
        data.numbers("sizes")?,
        data.known()?,
    );
    output::deliver(&source, data, session)
}

pub fn split_shares(data: &Fields, session: &Session) -> Result<Robj> {
    let splits = data.list("splits")?.items().map(|(_, split)| split.matrix("draws"));
    let source =
        SplitShares { splits: splits.collect::<Result<_>>()?, order: data.index("order")? };
    output::deliver(&source, data, session)
}

pub fn unsampled(data: &Fields, session: &Session) -> Result<Robj> {
    let source = UnsampledCategories { chain: chain(data, session)?, bootstrap: bootstrap(data)? };
    output::deliver(&source, data, session)
}

fn split(own: &Fields) -> Result<Split<'_>> {
    Ok(Split { effects: own.matrix("effects")?, rest: own.matrix("rest")?, sd: own.numbers("sd")? })
}

/// The draws of the factor that the splits' area effects share, and of their loadings on it.
pub fn common_factor(data: &Fields, session: &Session) -> Result<Robj> {
    let splits = data.list("splits")?.items().map(|(_, own)| split(own));
    let (splits, draws) = (splits.collect::<Result<Vec<_>>>()?, session.run.draws());
    let mut loadings = Vec::new();
    let factor = output::matrix(draws, splits[0].effects.count, |out| {
        loadings = session.work(|run| draw_factor(&splits, out, run))?;
        Ok(())
    })?;
    Ok(list!(factor = factor, loadings = output::copied(&loadings, draws)?).into())
}

pub fn factor_moves(data: &Fields, session: &Session) -> Result<Robj> {
    let (own, factor, loading) = (split(data)?, data.matrix("factor")?, data.numbers("loading")?);
    output::matrix(factor.rows, factor.count, |out| {
        session.work(|run| own.moves(factor, loading, out, run))
    })
}

/// The draws, moved until the sums of each `domain` meet its `figures`, and whether they could be.
/// Each `column` of the draws that is in a domain has a `weight` there.
pub fn tilt(data: &Fields, session: &Session) -> Result<Robj> {
    let (draws, length, count) =
        (data.matrix("draws")?, session.run.draws(), data.count("domains")?);
    let (column, weight) = (data.index("column")?, data.numbers("weight")?);
    let (figures, category, se) =
        (data.matrix("figures")?, data.index("category")?, data.numbers("se")?);
    let terms = buckets(data.index("domain")?, count);
    let targets = buckets(data.index("group")?, count);
    let group = |(terms, targets): (&Vec<usize>, &Vec<usize>)| {
        let figure =
            |&k: &usize| Figure { category: category[k], draws: figures.column(k), se: se[k] };
        let own: Vec<Figure<'_>> = targets.iter().map(figure).collect();
        let (areas, weight) = terms.iter().map(|&k| (column[k], weight[k])).unzip();
        Group::new(areas, weight, &own, draws, length)
    };
    let groups =
        session.work(|_| terms.iter().zip(&targets).map(group).collect::<Result<Vec<_>>>())?;
    let mut held = false;
    let moved = output::matrix(draws.rows, draws.count, |out| {
        out.copy_from_slice(draws.values);
        held = session.work(|run| meet_all(&groups, out, draws.rows / length, run))?;
        Ok(())
    })?;
    Ok(list!(draws = moved, held = held).into())
}
