//! Tasks for transforms, simulated censuses and the indicators of samples.

use std::ops::Range;

use extendr_api::prelude::{List, Robj, list};
use rayon::prelude::*;
use saefuse_engine::Result;
use saefuse_engine::diagnostics::summary::{SUMMARY, summarise};
use saefuse_engine::math::box_cox::BoxCox;
use saefuse_engine::math::buckets;
use saefuse_engine::math::indicators::Indicator;
use saefuse_engine::models::transform::Choice;
use saefuse_engine::prediction::census::errors::{Errors, Sample};
use saefuse_engine::prediction::census::scale::{Calibration, Limits, OriginalScale};
use saefuse_engine::prediction::census::trends::{CovariateSpreads, Spread, Stretches};
use saefuse_engine::prediction::census::{Households, Model, Observed};
use saefuse_engine::survey::influence::Weighted;

use crate::input::Fields;
use crate::output;
use crate::predictions::{effects, occurrence};
use crate::session::Session;
use crate::shapes::nonprob_spreads;

fn box_cox(fields: &Fields) -> Result<BoxCox> {
    Ok(BoxCox {
        power: fields.number("power")?,
        shift: fields.number("shift")?,
        unit: fields.number("unit")?,
        mirrored: fields.flag("mirrored"),
    })
}

/// The transform with the highest likelihood, or NULL for none.
pub fn choose_transform(data: &Fields, session: &Session) -> Result<Robj> {
    let choice = Choice {
        x: data.matrix("x")?,
        y: data.numbers("y")?,
        weight: data.numbers("weight")?,
        area: data.index("area")?,
        areas: data.count("areas")?,
        lowest: data.number("lowest")?,
        power: data.number("power").ok(),
        shift: data.number("shift").ok(),
        simplest: data.flag("simplest"),
    };
    let chosen = session.work(|run| choice.best(run))?;
    Ok(chosen.map_or(Robj::from(()), |BoxCox { power, shift, unit, mirrored }| {
        list!(power = power, shift = shift, unit = unit, mirrored = mirrored).into()
    }))
}

pub fn transform(data: &Fields, _: &Session) -> Result<Robj> {
    let (scale, values) = (box_cox(data.list("box_cox")?)?, data.numbers("values")?);
    type Map = fn(&BoxCox, f64) -> f64;
    let maps: [(&str, Map); 3] = [
        ("forward", BoxCox::forward),
        ("inverse", BoxCox::inverse),
        ("log_slope", BoxCox::log_slope),
    ];
    let map = data.choice("map", &maps)?;
    output::vector(&values.iter().map(|&value| map(&scale, value)).collect::<Vec<_>>())
}

/// What a sample's residuals say about the errors, or NULL if they are too few.
pub fn errors(data: &Fields, session: &Session) -> Result<Robj> {
    let (effects, rows) = (effects(data, session)?, data.list("rows")?);
    let sample = Sample {
        effects: &effects,
        rows: rows.rows()?,
        y: rows.numbers("y")?,
        level: data.numbers("level")?,
        reach: data.numbers("reach")?,
        nonprob: nonprob_spreads(data)?,
        terms: data.matrix("terms")?,
        by_covariates: data.flag("by_covariates"),
        holds_out_all: data.flag("holds_out_all"),
    };
    let mut found = None;
    let scale = output::matrix(session.run.draws(), effects.area.count, |out| {
        found = session.work(|run| sample.errors(out, run))?;
        Ok(())
    })?;
    let Some(errors) = found else { return Ok(Robj::from(())) };
    let spread = |Spread { slope, centre, low, high }| {
        list!(slope = slope, centre = centre, low = low, high = high)
    };
    let slopes = |Stretches { mean, sd }| list!(mean = mean, sd = sd);
    let (columns, spreads): (Vec<usize>, Vec<Spread>) = errors.covariates.0.into_iter().unzip();
    let named = spreads.into_iter().map(|own| ("spread", Robj::from(spread(own))));
    Ok(list!(
        scale = scale,
        columns = output::positions(&columns),
        spreads = List::from_pairs(named.collect::<Vec<_>>()),
        level = errors.level,
        reach = errors.reach,
        stretch = slopes(errors.stretch),
        bend = slopes(errors.bend),
        within = spread(errors.within),
        between = spread(errors.between),
        cuts = errors.cuts,
        class = output::positions(&errors.class),
        residual = output::vector(&errors.residual)?,
        weight = output::vector(&errors.weight)?,
        means = errors.means,
        trust = errors.trust,
        heterogeneity = errors.heterogeneity
    )
    .into())
}

fn read_errors(fields: &Fields) -> Result<Errors> {
    let spread = |own: &Fields| {
        Ok(Spread {
            slope: own.number("slope")?,
            centre: own.number("centre")?,
            low: own.number("low")?,
            high: own.number("high")?,
        })
    };
    let slopes = |own: &Fields| {
        Ok(Stretches { mean: own.numbers("mean")?.to_vec(), sd: own.numbers("sd")?.to_vec() })
    };
    let each = fields.index("columns")?.iter().zip(fields.list("spreads")?.items());
    let covariates = each.map(|(&column, own)| Ok((column, spread(own.1)?)));
    Ok(Errors {
        covariates: CovariateSpreads(covariates.collect::<Result<_>>()?),
        level: fields.numbers("level")?.to_vec(),
        reach: fields.numbers("reach")?.to_vec(),
        stretch: slopes(fields.list("stretch")?)?,
        bend: slopes(fields.list("bend")?)?,
        within: spread(fields.list("within")?)?,
        between: spread(fields.list("between")?)?,
        cuts: fields.numbers("cuts")?.to_vec(),
        class: fields.index("class")?.to_vec(),
        residual: fields.numbers("residual")?.to_vec(),
        weight: fields.numbers("weight")?.to_vec(),
        means: fields.numbers("means")?.to_vec(),
        trust: fields.number("trust")?,
        heterogeneity: fields.number("heterogeneity")?,
    })
}

fn households(fields: &Fields) -> Result<Households<'_>> {
    Ok(Households {
        rows: fields.rows()?,
        people: fields.numbers("people")?,
        exposure: fields.numbers("exposure")?,
        line: fields.numbers("line")?,
        domain: fields.index("domain")?,
        finite: fields.numbers("finite")?,
        sorts_ties: fields.flag("sorts_ties"),
    })
}

fn model<'a>(data: &'a Fields, session: &Session) -> Result<Model<'a>> {
    let (errors, observed) = (data.optional("errors"), data.list("observed")?);
    Ok(Model {
        effects: effects(data, session)?,
        occurrence: occurrence(data, session)?,
        errors: errors.map(read_errors).transpose()?.unwrap_or_default(),
        scale: errors.map(|errors| errors.matrix("scale")).transpose()?.unwrap_or_default(),
        original: OriginalScale::new(
            data.optional("box_cox").map(box_cox).transpose()?,
            Limits {
                floor: data.number("floor")?,
                fitted: data.number("fitted")?,
                knee: data.number("knee")?,
            },
            match *data.numbers("calibration")? {
                [start, tail, scale] => Calibration { start, tail, scale },
                _ => Calibration::default(),
            },
            (data.number("low")?, data.number("high")?),
        ),
        population: households(data.list("population")?)?,
        observed: Observed {
            households: households(observed)?,
            y: observed.numbers("y")?,
            link: observed.index("link")?,
        },
        domains: data.count("domains")?,
        stand_ins: data.list("stand_ins")?.count("count")?,
        averages_spreads: data.list("stand_ins")?.flag("averages_spreads"),
        bases: data.matrix("bases")?,
        base: data.index("base")?,
    })
}

fn indicator(fields: &Fields) -> Result<Indicator> {
    use Indicator::*;
    let value = fields.number("value")?;
    let names = ["mean", "quantile", "below", "gap", "severity", "gini", "qsr"];
    let kinds =
        [Mean, Quantile(value), Below(value), Gap(value), Severity(value), Gini, ShareRatio];
    fields.choice("name", &names.into_iter().zip(kinds).collect::<Vec<_>>())
}

/// Each domain's indicators, one after another: their `draws`, or their summaries if `data` asks
/// for an interval. Those are NaN if any draw is.
pub fn indicators(data: &Fields, session: &Session) -> Result<Robj> {
    let (model, draws) = (model(data, session)?, data.index("draws")?);
    let wanted = data.list("statistics")?.items().map(|item| indicator(item.1));
    let wanted = wanted.collect::<Result<Vec<_>>>()?;
    let census = session.work(|run| model.census(&wanted, false, run))?;
    census.plan(draws.len(), &session.run);
    let Some(interval) = data.interval()? else {
        return output::matrix(draws.len(), wanted.len() * model.domains, |out| {
            session.work(|run| {
                let (batches, each) = (census.batches(wanted.len()), draws.len() * wanted.len());
                let parts = out.par_chunks_mut(each * batches.first().map_or(1, Range::len));
                parts.zip(batches).try_for_each(|(out, domains)| {
                    let own = census.indicators(domains, &wanted, draws, run)?;
                    out.copy_from_slice(&own);
                    Ok(())
                })
            })
        });
    };
    let rows = session.work(|run| {
        let summary = |values: &mut [f64]| match values.iter().all(|value| value.is_finite()) {
            true => summarise(values, run.chains, interval),
            false => [f64::NAN; 5],
        };
        let one = |domains: Range<usize>| {
            let mut values = census.indicators(domains, &wanted, draws, run)?;
            Ok(values.chunks_mut(draws.len()).map(summary).collect())
        };
        census.batches(wanted.len()).into_par_iter().map(one).collect::<Result<Vec<Vec<_>>>>()
    })?;
    output::records(SUMMARY, &rows.concat())
}

/// Units × `draws` of the outcomes `y`, the units' `weight`, and how many each domain has.
pub fn outcomes(data: &Fields, session: &Session) -> Result<Robj> {
    let (model, draws) = (model(data, session)?, data.index("draws")?);
    let census = session.work(|run| model.census(&[], true, run))?;
    let weights: Vec<Vec<f64>> = (0..model.domains).map(|domain| census.weights(domain)).collect();
    let (counts, weight): (Vec<f64>, _) =
        (weights.iter().map(|w| w.len() as f64).collect(), weights.concat());
    let y = output::matrix(weight.len(), draws.len(), |out| {
        let each = out.par_chunks_mut(weight.len()).zip(draws);
        session.work(|run| each.try_for_each(|(out, &draw)| census.outcomes(draw, out, run)))
    })?;
    Ok(list!(y = y, weight = output::vector(&weight)?, counts = counts).into())
}

/// What brings the mean of the first domain's outcomes to the `direct` estimate.
pub fn calibration(data: &Fields, session: &Session) -> Result<Robj> {
    let (model, draws) = (model(data, session)?, data.index("draws")?);
    let (direct, variance) = (data.number("direct")?, data.number("variance")?);
    let Calibration { start, tail, scale } = session.work(|run| {
        let (y, weight) = model.census(&[], false, run)?.pooled(draws, run)?;
        Ok(Calibration::new(&y, &weight, direct, variance))
    })?;
    output::vector(&[start, tail, scale])
}

/// A sample's indicator in each domain, and each row's influence on its domain's.
pub fn influence(data: &Fields, session: &Session) -> Result<Robj> {
    let sample = Weighted {
        y: data.numbers("y")?,
        weight: data.numbers("weight")?,
        base: data.numbers("base")?,
    };
    let indicator = indicator(data.list("statistic")?)?;
    let members = buckets(data.index("domain")?, data.count("domains")?);
    let found = session.work(|run| {
        let one = |rows: &Vec<usize>| run.check().map(|()| sample.indicator(indicator, rows));
        members.par_iter().map(one).collect::<Result<Vec<_>>>()
    })?;
    let mut influence = vec![0.0; sample.y.len()];
    for (rows, (_, own)) in members.iter().zip(&found) {
        rows.iter().zip(own).for_each(|(&row, &value)| influence[row] = value);
    }
    let estimate: Vec<f64> = found.iter().map(|domain| domain.0).collect();
    Ok(list!(estimate = output::vector(&estimate)?, influence = output::vector(&influence)?).into())
}
