//! Tasks that turn a fit's draws into other draws or their summaries.

use extendr_api::prelude::{Robj, list};
use saefuse_engine::Result;
use saefuse_engine::math::buckets;
use saefuse_engine::prediction::combinations::{Aggregates, Normals};
use saefuse_engine::prediction::comparison;
use saefuse_engine::prediction::distribution::{Errors, Indicators, Statistic};
use saefuse_engine::prediction::effects::{Effects, Groups, Rows};
use saefuse_engine::prediction::means::DomainMeans;
use saefuse_engine::prediction::observations::{Observed, Pointwise, Quantity};
use saefuse_engine::prediction::unsampled::Unsampled;

use crate::input::Fields;
use crate::output;
use crate::session::Session;

fn rows(fields: &Fields) -> Result<Rows<'_>> {
    Ok(Rows {
        x: fields.matrix("x")?,
        area: fields.index("area")?,
        group: fields.index("group")?,
        weight: fields.numbers("weight")?,
    })
}

fn effects(data: &Fields) -> Result<Effects<'_>> {
    let fields = data.list("effects")?;
    let groups = match fields.optional("redraw") {
        Some(sample) => Groups::redrawn(rows(sample)?, sample.numbers("y")?),
        None => Groups::Stored(fields.bytes("groups").unwrap_or(&[])),
    };
    Ok(Effects {
        family: fields.family()?,
        coefficients: fields.matrix("coefficients")?,
        area: fields.matrix("area")?,
        groups,
        sd_group: fields.numbers("sd_group")?,
        dispersion: fields.numbers("dispersion")?,
    })
}

fn observed(data: &Fields) -> Result<Observed<'_>> {
    let sample = data.list("rows")?;
    Ok(Observed {
        effects: effects(data)?,
        rows: rows(sample)?,
        y: sample.numbers("y")?,
        precision: sample.numbers("precision")?,
        mixture: data.list("effects")?.matrix("mixture")?,
    })
}

pub fn aggregates(data: &Fields, session: &Session) -> Result<Robj> {
    let members = buckets(data.index("domain")?, data.number("domains")? as usize);
    let source = Aggregates {
        draws: data.matrix("draws")?,
        members,
        column: data.index("column")?,
        weight: data.numbers("weight")?,
    };
    output::deliver(&source, data, session)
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
        effects(data)?,
        rows(data.list("rows")?)?,
        data.index("domain")?,
        data.numbers("sizes")?,
    );
    output::deliver(&source, data, session)
}

pub fn unsampled(data: &Fields, session: &Session) -> Result<Robj> {
    let source = Unsampled::new(effects(data)?, rows(data.list("rows")?)?, data.numbers("counts")?);
    output::draws(&source, 2 * session.run.draws(), session)
}

pub fn indicators(data: &Fields, session: &Session) -> Result<Robj> {
    let (value, errors) = (data.number("value")?, data.list("errors")?);
    let model = Indicators {
        effects: effects(data)?,
        rows: rows(data.list("rows")?)?,
        domain: data.index("domain")?,
        scale: data.matrix("scale")?,
        errors: Errors {
            breaks: errors.numbers("breaks")?,
            shares: errors.numbers("shares")?,
            size: errors.number("size")?,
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
    output::deliver(&Pointwise(observed(data)?, data.choice("quantity", &options)?), data, session)
}

pub fn measures(data: &Fields, session: &Session) -> Result<Robj> {
    let model = observed(data)?;
    let measures = session.work(|run| comparison::measures(&model, run))?;
    Ok(list!(pointwise = output::records(&measures.pointwise)?, p_value = measures.p_value).into())
}
