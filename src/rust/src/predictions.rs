//! Tasks that turn a fit's draws into other draws or their summaries.

use extendr_api::prelude::{Robj, list};
use saefuse_engine::diagnostics::summary::SUMMARY;
use saefuse_engine::draws::{DrawSource, collect};
use saefuse_engine::family::Transform;
use saefuse_engine::math::buckets;
use saefuse_engine::prediction::combinations::{Aggregates, Normals};
use saefuse_engine::prediction::comparison;
use saefuse_engine::prediction::distribution::{Errors, Indicators, Statistic};
use saefuse_engine::prediction::effects::{Crossed, Effects, Groups};
use saefuse_engine::prediction::finish::Finished;
use saefuse_engine::prediction::fitted::{FITTED, fitted_values};
use saefuse_engine::prediction::means::DomainMeans;
use saefuse_engine::prediction::normal::NormalAreas;
use saefuse_engine::prediction::observations::{Observed, Pointwise, Quantity};
use saefuse_engine::prediction::pool::Pool;
use saefuse_engine::prediction::ranks::{RANKS, rank_summaries};
use saefuse_engine::prediction::totals::Totals;
use saefuse_engine::prediction::uneven::{Fitted, Uneven};
use saefuse_engine::prediction::unsampled::{Bootstrap, Donors, Unsampled};
use saefuse_engine::{Result, zeros};

use crate::input::{Fields, malformed};
use crate::output;
use crate::session::Session;

pub fn effects<'a>(data: &'a Fields, session: &Session) -> Result<Effects<'a>> {
    read_effects(data.list("effects")?, session)
}

/// The other effects of a two-part model.
pub fn occurrence<'a>(data: &'a Fields, session: &Session) -> Result<Option<Effects<'a>>> {
    data.optional("occurrence").map(|own| read_effects(own, session)).transpose()
}

pub fn read_effects<'a>(fields: &'a Fields, session: &Session) -> Result<Effects<'a>> {
    let groups = match fields.optional("redraw") {
        Some(sample) => Groups::redrawn(sample.rows()?, sample.numbers("y")?),
        None => Groups::Stored(fields.bytes("groups").unwrap_or(&[])),
    };
    let crossed = match fields.optional("mixes") {
        Some(mixes) => Crossed {
            draws: fields.matrix("crossed")?,
            column: mixes.index("column")?,
            value: mixes.matrix("value")?,
            integrated: mixes.matrix("integrated")?,
            sd: fields.matrix("sd_integrated")?,
        },
        None => Crossed::default(),
    };
    Ok(Effects {
        crossed,
        family: fields.family()?,
        coefficients: fields.matrix("coefficients")?,
        area: fields.matrix("area")?,
        groups,
        pool: fields
            .flag("pooled")
            .then(|| Pool::new(fields.flag("merged"), &session.run))
            .transpose()?,
        first_stream: 0,
        sd_group: fields.numbers("sd_group")?,
        dispersion: fields.numbers("dispersion")?,
    })
}

fn observed<'a>(data: &'a Fields, session: &Session) -> Result<Observed<'a>> {
    let sample = data.list("rows")?;
    Ok(Observed {
        effects: effects(data, session)?,
        occurrence: occurrence(data, session)?.map(|effects| {
            let means = effects.means();
            (effects, means)
        }),
        rows: sample.rows()?,
        y: sample.numbers("y")?,
        precision: sample.numbers("precision")?,
        mixture: data.list("effects")?.matrix("mixture")?,
    })
}

/// The model of each split of a chain, or else the one model.
fn observed_splits<'a>(data: &'a Fields, session: &Session) -> Result<Vec<Observed<'a>>> {
    match data.optional("splits") {
        Some(splits) => splits.items().map(|(_, split)| observed(split, session)).collect(),
        None => Ok(vec![observed(data, session)?]),
    }
}

pub fn aggregates(data: &Fields, session: &Session) -> Result<Robj> {
    let members = buckets(data.index("domain")?, data.count("domains")?);
    let source = Aggregates {
        draws: data.matrix("draws")?,
        members,
        column: data.index("column")?,
        weight: data.numbers("weight")?,
    };
    finish(source, data, session)
}

pub fn normals(data: &Fields, session: &Session) -> Result<Robj> {
    let source = Normals::new(
        data.numbers("means")?,
        data.numbers("own_variance")?,
        data.matrix("loadings")?,
        &session.run,
    )?;
    output::deliver(&source, data, session)
}

pub fn means(data: &Fields, session: &Session) -> Result<Robj> {
    let source = DomainMeans::new(
        effects(data, session)?,
        data.list("rows")?.rows()?,
        data.index("domain")?,
        data.numbers("sizes")?,
        data.known()?,
    );
    finish(source, data, session)
}

/// Delivers a source's draws with whatever `data` asks to be done to them.
fn finish(source: impl DrawSource, data: &Fields, session: &Session) -> Result<Robj> {
    let Some(own) = data.optional("finish") else { return output::deliver(&source, data, session) };
    let finished = Finished {
        source,
        noise_variance: own.numbers("noise_variance")?,
        factor: own.numbers("factor")?,
        shift: own.numbers("shift")?,
        skewed: own.flag("skewed"),
        unsampled: own.numbers("unsampled")?,
        departures: own.numbers("departures")?,
        transform: own.transform().unwrap_or(Transform::None),
        knee: own.number("knee").unwrap_or(f64::INFINITY),
        range: own.range()?,
        units: own.numbers("units")?,
    };
    output::deliver(&finished, data, session)
}

/// The factor on each domain's standard deviation, for errors whose variances differ.
pub fn uneven(data: &Fields, _: &Session) -> Result<Robj> {
    fn fitted(own: &Fields) -> Result<Fitted<'_>> {
        Ok(Fitted {
            fitted: own.numbers("fitted")?,
            weight: own.numbers("weight")?,
            area: own.index("area")?,
        })
    }
    let (sample, rows) = (data.list("sample")?, data.list("rows")?);
    let uneven = Uneven::new(fitted(sample)?, sample.numbers("residual")?, data.count("areas")?);
    output::vector(&uneven.factors(fitted(rows)?, rows.index("domain")?, data.count("domains")?))
}

pub fn bootstrap(data: &Fields) -> Result<Bootstrap<'_>> {
    let donors = data.list("rows")?;
    let donors = Donors {
        rows: donors.rows()?,
        people: donors.numbers("people")?,
        copies: donors.numbers("copies")?,
        lent: donors.numbers("lent")?,
    };
    Ok(Bootstrap::new(donors, data.numbers("counts")?))
}

pub fn unsampled(data: &Fields, session: &Session) -> Result<Robj> {
    let counts = data.numbers("counts")?;
    let source = Unsampled::new(effects(data, session)?, bootstrap(data)?);
    let draws = session.run.draws();
    let mut both = zeros(2 * draws * counts.len())?;
    session.work(|run| collect(&source, &mut both, run))?;
    let half = |start: usize| {
        output::matrix(draws, counts.len(), |out| {
            for (out, column) in out.chunks_mut(draws).zip(both.chunks(2 * draws)) {
                out.copy_from_slice(&column[start..][..draws]);
            }
            Ok(())
        })
    };
    Ok(list!(total = half(0)?, people = half(draws)?).into())
}

/// Each row's fitted values at the posterior means.
pub fn fitted(data: &Fields, session: &Session) -> Result<Robj> {
    let (effects, rows) = (effects(data, session)?, data.list("rows")?.rows()?);
    output::records(FITTED, &session.work(|run| fitted_values(&effects, &rows, run))?)
}

/// Summaries of weighted sums of normal areas.
pub fn normal_sums(data: &Fields, session: &Session) -> Result<Robj> {
    let areas = NormalAreas {
        means: data.numbers("means")?,
        own_variance: data.numbers("own_variance")?,
        loadings: data.matrix("loadings")?,
        transform: data.transform()?,
    };
    let (members, weight) = (members(data)?, data.numbers("weight")?);
    let interval = data.interval()?.ok_or_else(|| malformed("summary"))?;
    let independent = data.flag("independent");
    let rows = session.work(|run| areas.sums(&members, weight, interval, independent, run))?;
    output::records(SUMMARY, &rows)
}

/// The areas in each domain.
pub fn members(data: &Fields) -> Result<Vec<Vec<usize>>> {
    let (mut members, area) =
        (buckets(data.index("domain")?, data.count("domains")?), data.index("area")?);
    members.iter_mut().flatten().for_each(|position| *position = area[*position]);
    Ok(members)
}

pub fn totals(data: &Fields, session: &Session) -> Result<Robj> {
    let source = Totals {
        means: data.matrix("means")?,
        size: data.numbers("size")?,
        size_variance: data.numbers("size_variance")?,
        direct_variance: data.numbers("direct_variance")?,
        covariance: data.numbers("covariance")?,
    };
    output::deliver(&source, data, session)
}

pub fn indicators(data: &Fields, session: &Session) -> Result<Robj> {
    let (value, errors) = (data.number("value")?, data.list("errors")?);
    let model = Indicators {
        effects: effects(data, session)?,
        rows: data.list("rows")?.rows()?,
        domain: data.index("domain")?,
        scale: errors.matrix("scale")?,
        errors: Errors {
            breaks: errors.numbers("breaks")?,
            shares: errors.numbers("shares")?,
            size: errors.number("size")?,
            heterogeneity: errors.number("heterogeneity")?,
        },
        sizes: data.numbers("sizes")?,
        logarithmic: data.flag("logarithmic"),
        statistic: data.choice(
            "statistic",
            &[
                ("mean", Statistic::Mean),
                ("quantile", Statistic::Quantile(value)),
                ("below", Statistic::Below(value)),
                ("gap", Statistic::Gap(value)),
            ],
        )?,
    };
    output::deliver(&session.work(|run| model.prepare(run))?, data, session)
}

pub fn pointwise(data: &Fields, session: &Session) -> Result<Robj> {
    let options = [
        ("mean", Quantity::Mean),
        ("log_density", Quantity::LogDensity),
        ("replicate", Quantity::Replicate),
    ];
    output::deliver(
        &Pointwise(observed_splits(data, session)?, data.choice("quantity", &options)?),
        data,
        session,
    )
}

pub fn measures(data: &Fields, session: &Session) -> Result<Robj> {
    let (model, power) = (observed_splits(data, session)?, data.numbers("power")?);
    let measures = session.work(|run| comparison::measures(&model, power, run))?;
    Ok(list!(
        pointwise = output::records(comparison::POINTWISE, &measures.pointwise)?,
        p_value = measures.p_value
    )
    .into())
}

/// Summaries of each area's rank among the areas of its `set`.
pub fn ranks(data: &Fields, session: &Session) -> Result<Robj> {
    let (draws, set, level) = (data.matrix("draws")?, data.index("set")?, data.number("level")?);
    let sets = buckets(set, set.iter().max().map_or(0, |last| last + 1));
    let decreasing = data.flag("decreasing");
    output::records(
        RANKS,
        &session.work(|run| rank_summaries(draws, &sets, decreasing, level, run))?,
    )
}
