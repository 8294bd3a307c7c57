//! The tasks of the model with a list of effect terms.

use extendr_api::prelude::{List, Robj, list};
use saefuse_engine::Result;
use saefuse_engine::models::structured::graph::Graph;
use saefuse_engine::models::structured::repeats::Repeats;
use saefuse_engine::models::structured::structure::Structure;
use saefuse_engine::models::structured::{Kept, Structured, Term};
use saefuse_engine::prediction::series::{Places, Series};

use crate::input::{Fields, malformed};
use crate::output::{self, Parameters};
use crate::repeats::blocks;
use crate::session::Session;

fn term<'a>(fields: &'a Fields, most_work: f64, session: &Session) -> Result<Term<'a>> {
    let (levels, times) = (fields.count("levels")?, fields.numbers("times")?);
    let structure = match fields.text("structure")? {
        "independent" => Structure::Independent,
        "walk" => Structure::Walk(times),
        "autoregressive" => Structure::Autoregressive(times),
        "neighbours" => {
            let links = fields
                .index("from")?
                .iter()
                .copied()
                .zip(fields.index("to")?.iter().copied())
                .collect();
            Structure::Neighbours(session.work(|_| Graph::new(levels, links, most_work))?)
        }
        _ => return Err(malformed("structure")),
    };
    let shape = |k: usize| Ok(fields.numbers("shapes")?.get(k).copied().unwrap_or(1.0));
    Ok(Term {
        index: fields.index("index")?,
        value: fields.numbers("value")?,
        first_row: fields.count("skipped").unwrap_or(0),
        levels,
        sloped: fields.flag("sloped"),
        log_gamma: fields.flag("log_gamma"),
        averaged: !fields.flag("apart"),
        structure,
        sd: fields.list("prior")?.scale_prior()?,
        shapes: (shape(0)?, shape(1)?),
    })
}

fn kept(fields: &Fields) -> Result<Kept<'_>> {
    let parts = fields
        .list("parts")?
        .items()
        .map(|(_, part)| Ok((part.index("term")?[0], part.index("levels")?)));
    Ok(Kept { parts: parts.collect::<Result<_>>()? })
}

pub fn fit(data: &Fields, session: &Session) -> Result<Robj> {
    let (most_work, unit) = (data.number("most_work")?, data.number("unit")?);
    let (terms, wanted) = (data.list("terms")?, data.list("kept")?);
    let model = Structured {
        family: data.family()?,
        y: data.numbers("y")?,
        weight: data.numbers("weight")?,
        offset: data.numbers("offset")?,
        x: data.matrix("x")?,
        nonprob_starts: data.index("nonprob_starts")?,
        sloped: data.count("sloped")?,
        coefficient_sd: data.numbers("coefficient_sd")?,
        terms: terms
            .items()
            .map(|(_, fields)| term(fields, most_work, session))
            .collect::<Result<_>>()?,
        repeats: match data.optional("repeats") {
            Some(own) => Repeats { blocks: blocks(own, session)?, area: own.index("area")? },
            None => Repeats::default(),
        },
        slope_sd: data.number("slope_sd").ok(),
        dispersion: data.optional("dispersion").map(Fields::scale_prior).transpose()?,
        kept: wanted.items().map(|(_, fields)| kept(fields)).collect::<Result<_>>()?,
        most_work,
        exact_work: data.number("exact_work").unwrap_or(f64::INFINITY),
    };
    let fit = session.work(|run| model.sample(run))?;
    let (parameters, count) = (Parameters::new(fit.parameters, session)?, model.x.count);
    let (shared, samples) = (count + 2 * model.terms.len(), model.samples());
    let scales = terms
        .items()
        .enumerate()
        .map(|(k, (name, _))| Ok((name, parameters.named(count + 2 * k, &["sd", "share"])?)));
    let effects = wanted.items().zip(fit.effects).map(|((name, fields), table)| {
        let draws = match fields.flag("packed") {
            true => output::packed(table, unit as f32, session)?,
            false => output::widened(table, unit, session)?,
        };
        Ok((name, draws))
    });
    Ok(list!(
        coefficients = parameters.matrix(0..count)?,
        terms = List::from_pairs(scales.collect::<Result<Vec<_>>>()?),
        slopes = parameters.matrix(shared..shared + samples)?,
        dispersions = parameters.matrix(shared + samples..shared + 2 * samples)?,
        effects = List::from_pairs(effects.collect::<Result<Vec<_>>>()?),
        divergences = fit.divergences as f64,
        independent = fit.independent
    )
    .into())
}

/// The draws of some series at new times.
pub fn extend(data: &Fields, session: &Session) -> Result<Robj> {
    fn places(fields: &Fields) -> Result<Places<'_>> {
        Ok(Places { series: fields.index("series")?, time: fields.numbers("time")? })
    }
    let series = Series {
        known: data.matrix("draws")?,
        places: places(data.list("known")?)?,
        sd: data.numbers("sd")?,
        correlation: data.numbers("correlation")?,
    };
    let new = places(data.list("new")?)?;
    output::matrix(session.run.draws(), new.time.len(), |out| {
        session.work(|run| series.extend(new, out, run))
    })
}
