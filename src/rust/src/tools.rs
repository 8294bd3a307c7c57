//! Small tasks that the input layer and the fit class need.

use extendr_api::prelude::{Robj, list};
use rayon::prelude::*;
use saefuse_engine::Result;
use saefuse_engine::diagnostics::convergence;
use saefuse_engine::math::linalg::flatten;
use saefuse_engine::math::moments::{Moments, group_sums};
use unicode_normalization::UnicodeNormalization;

use crate::input::Fields;
use crate::output;
use crate::session::Session;

pub fn convergence(data: &Fields, session: &Session) -> Result<Robj> {
    let draws = data.matrix("draws")?;
    let rows: Vec<[f64; 5]> = session.work(|run| {
        let one = |k: usize| {
            run.check()?;
            let c = convergence::convergence(draws.column(k), run.chains);
            Ok([c.rhat, c.ess_bulk, c.ess_tail, c.mcse, c.geweke])
        };
        (0..draws.count).into_par_iter().map(one).collect()
    })?;
    output::records(&rows)
}

/// The weighted group means of the columns of `x` and `y`, and their cross-products within groups.
pub fn moments(data: &Fields, session: &Session) -> Result<Robj> {
    let (x, y) = (data.matrix("x")?, data.matrix("y")?);
    let columns: Vec<&[f64]> =
        [x, y].iter().flat_map(|m| (0..m.count).map(|k| m.column(k))).collect();
    let (weight, group, groups) =
        (data.numbers("weight")?, data.index("group")?, data.number("groups")? as usize);
    let moments = session.work(|run| Moments::new(&columns, weight, group, groups, run))?;
    let within = output::copied(&flatten(moments.within.as_ref()), columns.len())?;
    Ok(list!(
        totals = &moments.totals,
        squares = &moments.squares,
        means = output::copied(&moments.means, groups)?,
        within = within
    )
    .into())
}

/// The sums of each column of `x` by group.
pub fn sums(data: &Fields, _: &Session) -> Result<Robj> {
    let (x, group, groups) =
        (data.matrix("x")?, data.index("group")?, data.number("groups")? as usize);
    output::matrix(groups, data.number("columns")? as usize, |out| {
        out.fill(0.0);
        for (k, out) in out.chunks_mut(groups).enumerate().take(x.count) {
            group_sums(x.column(k), &[], group, out);
        }
        Ok(())
    })
}

/// Text in Unicode's composed form, so that an accent compares equal however it was typed.
pub fn compose(data: &Fields, _: &Session) -> Result<Robj> {
    Ok(data
        .texts("text")?
        .iter()
        .map(|text| text.nfc().collect::<String>())
        .collect::<Vec<_>>()
        .into())
}
