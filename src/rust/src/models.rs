//! One task for each regression model.

use extendr_api::prelude::{Robj, list};
use saefuse_engine::Result;
use saefuse_engine::models::coupling::{self, Part};
use saefuse_engine::models::fusion::Fusion;
use saefuse_engine::models::fusion::bayes::{self, AreaEffects};
use saefuse_engine::models::fusion::rows::{Reduced, Rows};
use saefuse_engine::models::nested::condense::Condensed;
use saefuse_engine::models::nested::{self, Nested};
use saefuse_engine::models::propensity::{self, Link};
use saefuse_engine::models::published::{Method, Published, Units, bootstrap_ranges};

use crate::input::{Fields, malformed};
use crate::output::{self, Parameters};
use crate::session::Session;

pub fn propensity(data: &Fields, session: &Session) -> Result<Robj> {
    let link = data.choice(
        "link",
        &[
            ("logit", Link::Logit),
            ("calibration", Link::Calibration),
            ("t_mixture", Link::TMixture),
        ],
    )?;
    let (nonprob, prob, weights) =
        (data.matrix("nonprob")?, data.matrix("prob")?, data.numbers("weights")?);
    let counts = data.numbers("counts")?;
    let fit = session.work(|run| propensity::fit(nonprob, counts, prob, weights, link, run))?;
    let weights = output::vector(&fit.weights)?;
    Ok(list!(coefficients = fit.coefficients, weights = weights, reference = fit.reference).into())
}

/// The area statistics of the probability sample, and of the other if there is one.
fn fusion_samples(data: &Fields, session: &Session) -> Result<Vec<Reduced>> {
    let (areas, z) = (data.count("areas")?, data.matrix("z")?);
    let reduce = |fields: &Fields| {
        let rows = Rows {
            x: fields.matrix("x")?,
            y: fields.numbers("y")?,
            weight: fields.numbers("weight")?,
            area: fields.index("area")?,
            squares: fields.number("squares").ok(),
        };
        session.work(|run| rows.reduce(areas, z, run))
    };
    ["prob", "nonprob"].into_iter().filter_map(|name| data.optional(name)).map(reduce).collect()
}

fn fusion_model<'a>(data: &'a Fields, samples: &'a [Reduced]) -> Result<Fusion<'a>> {
    Ok(Fusion {
        prob: samples.first().ok_or_else(|| malformed("prob"))?.sample(),
        nonprob: samples.get(1).map(Reduced::sample),
        sloped: data.matrix("z")?.count,
        noise: data.matrix("noise")?,
        smallness: data.numbers("smallness")?,
        priors: data.priors()?,
    })
}

pub fn fusion(data: &Fields, session: &Session) -> Result<Robj> {
    let samples = fusion_samples(data, session)?;
    let model = fusion_model(data, &samples)?;
    let parameters = Parameters::new(session.work(|run| model.sample(run))?, session)?;
    let effects =
        AreaEffects { model: &model, parameters: parameters.columns(), unit: data.number("unit")? };
    Ok(list!(
        coefficients = parameters.matrix(0..model.coefficients())?,
        scales = parameters.named(model.coefficients(), &bayes::SCALES)?,
        area_effects = output::draws(&effects, session.run.draws(), session)?
    )
    .into())
}

pub fn eblup(data: &Fields, session: &Session) -> Result<Robj> {
    let samples = fusion_samples(data, session)?;
    let (model, restricted) = (fusion_model(data, &samples)?, data.flag("restricted"));
    let fit = session.work(|run| model.eblup(restricted, run))?;
    let v = &fit.variances;
    Ok(list!(
        coefficients = &fit.coefficients,
        scales = list!(sd_area = v.sd_area, sd_bias = v.sd_bias, nonprob_slope = v.slope),
        covariance = output::copied(&fit.covariance, fit.covariance.len().isqrt())?,
        means = &fit.means,
        own_variance = &fit.own_variance,
        loadings = output::copied(&fit.loadings, model.areas())?,
        correction = fit.correction,
        log_likelihood = fit.log_likelihood
    )
    .into())
}

pub fn published(data: &Fields, session: &Session) -> Result<Robj> {
    fn units(fields: &Fields) -> Result<Units<'_>> {
        Ok(Units {
            x: fields.matrix("x")?,
            y: fields.numbers("y")?,
            area: fields.index("area")?,
            weight: fields.numbers("weight")?,
        })
    }
    let mut ranges = [(0.0, 0.0); 2];
    if let Some(means) = data.optional("area_means") {
        let (prob, nonprob) = (means.numbers("prob")?, means.numbers("nonprob")?);
        ranges = session.work(|run| bootstrap_ranges(prob, nonprob, run))?;
    }
    let method = data.choice(
        "method",
        &[
            ("pooled", Method::Pooled),
            ("common", Method::Common),
            ("power_size", Method::BySize),
            ("power_total", Method::ByTotal),
            ("power", Method::Hierarchy),
            ("structural", Method::Structural(ranges)),
            ("mixture", Method::Mixture),
        ],
    )?;
    let (prob, nonprob) = (units(data.list("prob")?)?, units(data.list("nonprob")?)?);
    let model = Published { prob, nonprob, areas: data.count("areas")?, method };
    let fit = session.work(|run| model.sample(run))?;
    let (parameters, names) = (Parameters::new(fit.parameters, session)?, method.parameters());
    let [shift, slope] = ranges.map(<[f64; 2]>::from);
    Ok(list!(
        coefficients = parameters.matrix(0..prob.x.count)?,
        scales = parameters.named(prob.x.count, &names)?,
        discounts = parameters.matrix(prob.x.count + names.len()..parameters.columns().count)?,
        area_effects = output::table(fit.area_effects, session)?,
        ranges = list!(nonprob_shift = shift, nonprob_slope = slope)
    )
    .into())
}

pub fn nested(data: &Fields, session: &Session) -> Result<Robj> {
    let model = Nested {
        family: data.family()?,
        y: data.numbers("y")?,
        weight: data.numbers("weight")?,
        offset: data.numbers("offset")?,
        x: data.matrix("x")?,
        group: data.index("group")?,
        group_area: data.index("group_area")?,
        own: data.numbers("own")?,
        sloped: data.numbers("sloped")?,
        z: data.matrix("z")?,
        coefficient_sd: data.numbers("coefficient_sd")?,
        priors: data.priors()?,
        keep_groups: data.flag("keep_groups"),
    };
    let (inna, covariates) = (data.flag("inna"), data.matrix("covariates")?);
    let condenses = data.flag("condense");
    let fit = session.work(|run| {
        if inna {
            return model.inna(covariates, run);
        }
        match if condenses { Condensed::new(&model, run)? } else { None } {
            Some(condensed) => condensed.sample(&model, run),
            None => model.sample(run),
        }
    })?;
    let (parameters, count) =
        (Parameters::new(fit.parameters, session)?, model.coefficient_sd.len());
    Ok(list!(
        coefficients = parameters.matrix(0..count)?,
        scales = parameters.named(count, &nested::SCALES)?,
        area_effects = output::table(fit.area_effects, session)?,
        group_effects = output::packed(fit.group_effects, data.number("unit")? as f32, session)?,
        divergences = fit.divergences as f64
    )
    .into())
}

/// What correlates the area effects of a two-part model: the moves of each part's, and the draws
/// of the correlation.
pub fn couple(data: &Fields, session: &Session) -> Result<Robj> {
    fn part(own: &Fields) -> Result<Part<'_>> {
        Ok(Part { effects: own.matrix("effects")?, sd: own.numbers("sd")? })
    }
    let parts = [part(data.list("occurrence")?)?, part(data.list("amount")?)?];
    let (draws, areas) = (session.run.draws(), parts[0].effects.count);
    let (mut correlation, mut amount) = (Vec::new(), Robj::from(()));
    let occurrence = output::matrix(draws, areas, |first| {
        amount = output::matrix(draws, areas, |second| {
            correlation = session.work(|run| coupling::couple(parts, [first, second], run))?;
            Ok(())
        })?;
        Ok(())
    })?;
    Ok(list!(occurrence = occurrence, amount = amount, correlation = output::vector(&correlation)?)
        .into())
}
