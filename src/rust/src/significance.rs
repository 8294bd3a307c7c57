//! Tasks for classical tests.

use extendr_api::prelude::{Robj, list};
use rayon::prelude::*;
use saefuse_engine::Result;
use saefuse_engine::math::buckets;
use saefuse_engine::significance::biserial::biserial_test;
use saefuse_engine::significance::each_area::{Direct, Forecast};
use saefuse_engine::significance::independence::independence_test;
use saefuse_engine::significance::wald::wald_test;

use crate::input::{Fields, malformed};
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

/// An interval for each row of `areas`. Its size is units, an exposure or a standard error, by `law`.
pub fn each_area(data: &Fields, session: &Session) -> Result<Robj> {
    let law = data.text("law")?;
    let level = data.number("level")?;
    let table = data.matrix("areas")?;
    if table.count != 7 {
        return Err(malformed("areas"));
    }
    let limits: Vec<[f64; 2]> = session.work(|run| {
        let one = |area: usize| {
            run.check()?;
            let [estimate, size, df, typical, skewness, mean, variance] =
                std::array::from_fn(|column| table.at(area, column));
            let direct = match law {
                "share" => Direct::Binomial { count: estimate.clamp(0.0, 1.0) * size, size },
                "rate" => Direct::Poisson { count: (estimate * size).round(), exposure: size },
                _ => Direct::Student { estimate, se: size, df, typical, skewness },
            };
            Ok(direct.interval(Forecast { mean, variance }, level))
        };
        (0..table.rows).into_par_iter().map(one).collect()
    })?;
    let side = |k: usize| output::vector(&limits.iter().map(|own| own[k]).collect::<Vec<_>>());
    Ok(list!(lower = side(0)?, upper = side(1)?).into())
}
