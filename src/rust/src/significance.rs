//! Tasks for classical tests.

use extendr_api::prelude::{Robj, list};
use rayon::prelude::*;
use saefuse_engine::Result;
use saefuse_engine::math::buckets;
use saefuse_engine::significance::biserial::biserial_test;
use saefuse_engine::significance::independence::independence_test;
use saefuse_engine::significance::wald::wald_test;

use crate::input::Fields;
use crate::output;
use crate::session::Session;

/// The p-value of each set of coefficients in `tested`.
pub fn wald(data: &Fields, _: &Session) -> Result<Robj> {
    let (estimate, root) = (data.numbers("estimate")?, data.matrix("root")?);
    let p_values = data.list("tested")?.indices().map(|tested| wald_test(estimate, root, tested));
    output::vector(&p_values.collect::<Result<Vec<_>>>()?)
}

/// The p-value of each table. `counts` has two rows, and `table` says whose each column is.
pub fn independence(data: &Fields, session: &Session) -> Result<Robj> {
    let (counts, table) = (data.matrix("counts")?, data.index("table")?);
    let tables = buckets(table, table.iter().max().map_or(0, |last| last + 1));
    let p_values: Vec<f64> = session.work(|run| {
        let column = |&k: &usize| [counts.at(0, k), counts.at(1, k)];
        let test =
            |own: &Vec<usize>| independence_test(&own.iter().map(column).collect::<Vec<_>>(), run);
        tables.par_iter().map(test).collect()
    })?;
    output::vector(&p_values)
}

pub fn biserial(data: &Fields, _: &Session) -> Result<Robj> {
    let (correlation, p_value) =
        biserial_test(data.numbers("y")?, data.numbers("x")?, data.numbers("trials")?);
    Ok(list!(correlation = correlation, p_value = p_value).into())
}
