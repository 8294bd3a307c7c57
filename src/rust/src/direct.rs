//! Tasks that prepare direct estimates for a normal model.

use extendr_api::prelude::{Robj, list};
use saefuse_engine::Result;
use saefuse_engine::family::Transform;
use saefuse_engine::models::direct::skewed::Means;
use saefuse_engine::models::direct::unusual::Estimates;
use saefuse_engine::models::direct::variances::Estimated;

use crate::input::Fields;
use crate::output;
use crate::session::Session;

fn estimated(data: &Fields) -> Result<Estimated<'_>> {
    Ok(Estimated {
        variance: data.numbers("variance")?,
        size: data.numbers("size")?,
        df: data.numbers("df")?,
    })
}

pub fn variances(data: &Fields, _: &Session) -> Result<Robj> {
    output::vector(&estimated(data)?.smoothed(data.number("fallback")?))
}

pub fn working_means(data: &Fields, session: &Session) -> Result<Robj> {
    let means = Means {
        x: data.matrix("x")?,
        y: data.numbers("y")?,
        estimated: estimated(data)?,
        logged: data.transform()? == Transform::Log,
    };
    let working = session.work(|run| means.working(run))?;
    Ok(list!(
        y = output::vector(&working.y)?,
        variance = output::vector(&working.variance)?,
        typical = output::vector(&working.typical)?,
        skewness = output::vector(&working.skewness)?,
        tails = working.tails,
        doubt = working.doubt
    )
    .into())
}

pub fn departures(data: &Fields, session: &Session) -> Result<Robj> {
    let estimates = Estimates {
        x: data.matrix("x")?,
        y: data.numbers("y")?,
        variance: data.numbers("variance")?,
        size: data.numbers("size")?,
        direct: data.numbers("direct")?,
        typical: data.numbers("typical")?,
        level_weight: data.numbers("level_weight")?,
        skewness: data.numbers("skewness")?,
        tails: data.number("tails").unwrap_or(0.0),
        doubt: data.number("doubt").unwrap_or(0.0),
        transform: data.transform()?,
    };
    let found = session.work(|run| estimates.departures(run))?;
    Ok(list!(
        variance = output::vector(&found.variance)?,
        pull = output::vector(&found.pull)?,
        noise_variance = output::vector(&found.noise_variance)?,
        shift = output::vector(&found.shift)?,
        size = output::vector(&found.size)?,
        factor = found.factor
    )
    .into())
}
