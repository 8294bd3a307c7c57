//! Tasks for design-based estimates.

use extendr_api::prelude::{Robj, list};
use saefuse_engine::Result;
use saefuse_engine::math::buckets;
use saefuse_engine::math::weighted::Steps;
use saefuse_engine::survey::direct::{DIRECT, Estimand};
use saefuse_engine::survey::raking::{self, Margin};
use saefuse_engine::survey::weights::trimmed;
use saefuse_engine::survey::{Design, Replicates, Strata, Survey};

use crate::input::Fields;
use crate::output;
use crate::session::Session;

pub fn survey(data: &Fields) -> Result<Survey<'_>> {
    let design = match (data.optional("strata"), data.optional("replicates")) {
        (Some(strata), _) => Design::Stratified(Strata {
            cluster: strata.index("cluster")?,
            stratum: strata.index("stratum")?,
            sampled: strata.numbers("sampled")?,
            fraction: strata.numbers("fraction")?,
        }),
        (_, Some(replicates)) => Design::Replicated(Replicates {
            factors: replicates.matrix("factors")?,
            scales: replicates.numbers("scales")?,
            centred: replicates.flag("centred"),
        }),
        _ => Design::Independent,
    };
    Ok(Survey {
        y: data.numbers("y")?,
        weight: data.numbers("weight")?,
        trials: data.numbers("trials")?,
        within: data.numbers("within")?,
        design,
    })
}

pub fn direct(data: &Fields, session: &Session) -> Result<Robj> {
    let estimand =
        data.choice("estimand", &[("mean", Estimand::Mean), ("total", Estimand::Total)])?;
    let (survey, domain, domains) = (survey(data)?, data.index("domain")?, data.count("domains")?);
    output::records(DIRECT, &session.work(|run| survey.direct(estimand, domain, domains, run))?)
}

/// The covariance of the weighted totals of the columns of `values`.
pub fn covariance(data: &Fields, session: &Session) -> Result<Robj> {
    let (survey, values) = (survey(data)?, data.matrix("values")?);
    output::copied(&session.work(|run| survey.covariance(values, run))?, values.count)
}

/// Each domain's weighted quantile at its own probability.
pub fn quantiles(data: &Fields, session: &Session) -> Result<Robj> {
    let (y, weight, probability) =
        (data.numbers("y")?, data.numbers("weight")?, data.numbers("probability")?);
    let members = buckets(data.index("domain")?, probability.len());
    let values: Vec<f64> = session.serial(|run| {
        let one = |(rows, &p)| run.check().map(|()| Steps::new(y, weight, rows).quantile(p));
        members.into_iter().zip(probability).map(one).collect()
    })?;
    output::vector(&values)
}

pub fn clustering(data: &Fields, session: &Session) -> Result<Robj> {
    let (survey, x) = (survey(data)?, data.matrix("x")?);
    let (area, areas) = (data.index("domain")?, data.count("domains")?);
    let found = session.work(|run| survey.clustering(x, area, areas, run))?;
    Ok(list!(effect = found.effect, df = found.df, confounded = found.confounded).into())
}

pub fn weighting(data: &Fields, session: &Session) -> Result<Robj> {
    let (survey, x) = (survey(data)?, data.matrix("x")?);
    let (area, areas) = (data.index("domain")?, data.count("domains")?);
    Ok(session.work(|run| survey.weighting_effect(x, area, areas, run))?.into())
}

pub fn lost_level(data: &Fields, session: &Session) -> Result<Robj> {
    let (survey, x) = (survey(data)?, data.matrix("x")?);
    let (area, areas) = (data.index("domain")?, data.count("domains")?);
    Ok(session.work(|run| survey.lost_level(x, area, areas, run))?.into())
}

pub fn trim(data: &Fields, _: &Session) -> Result<Robj> {
    output::vector(&trimmed(data.numbers("weights")?, data.number("multiple")?))
}

/// Cells × areas of the `sizes` that meet some margins, and margins × areas of their `misfit`.
pub fn rake(data: &Fields, session: &Session) -> Result<Robj> {
    let mut margins = Vec::new();
    for (_, own) in data.list("margins")?.items() {
        margins.push(Margin { category: own.index("category")?, totals: own.matrix("totals")? });
    }
    let (seed, mut misfit) = (data.numbers("seed")?, Vec::new());
    let sizes = output::matrix(seed.len(), data.count("areas")?, |out| {
        misfit = session.work(|run| raking::rake(seed, &margins, out, run))?;
        Ok(())
    })?;
    Ok(list!(sizes = sizes, misfit = output::copied(&misfit, margins.len())?).into())
}

pub fn seed(data: &Fields, session: &Session) -> Result<Robj> {
    let (counts, columns) = (data.numbers("counts")?, data.list("columns")?.indices());
    let columns: Vec<&[usize]> = columns.collect();
    output::vector(&session.work(|run| raking::smoothed_shares(counts, &columns, run))?)
}
