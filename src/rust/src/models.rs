//! One task for each model.

use extendr_api::AsTypedSlice;
use extendr_api::prelude::{List, Robj, list};
use saefuse_engine::models::fusion::bayes::AreaEffects;
use saefuse_engine::models::fusion::{Fusion, Sample};
use saefuse_engine::models::nested::Nested;
use saefuse_engine::models::propensity::{self, Link};
use saefuse_engine::models::published::{Method, Published, Units, bootstrap_ranges};
use saefuse_engine::models::selection::{
    Histogram, Pair, Pooling, Proportions, Selection, Surrogate,
};
use saefuse_engine::{Columns, Result};

use crate::input::Fields;
use crate::output;
use crate::session::Session;

/// A matrix of draws that an earlier step of the same task made.
fn view<'a>(matrix: &'a Robj, session: &Session) -> Columns<'a> {
    Columns::new(matrix.as_typed_slice().unwrap_or(&[]), session.run.draws())
}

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
    let fit = session.work(|run| propensity::fit(nonprob, prob, weights, link, run))?;
    let weights = output::copied(&fit.weights, fit.weights.len())?;
    Ok(list!(coefficients = fit.coefficients, weights = weights, reference = fit.reference).into())
}

fn fusion_model(data: &Fields) -> Result<Fusion<'_>> {
    fn sample(fields: &Fields) -> Result<Sample<'_>> {
        Ok(Sample {
            size: fields.numbers("size")?,
            means: fields.matrix("means")?,
            within: fields.matrix("within")?,
        })
    }
    Ok(Fusion {
        prob: sample(data.list("prob")?)?,
        nonprob: data.optional("nonprob").map(sample).transpose()?,
        sloped: data.number("sloped")? as usize,
        noise: data.matrix("noise")?,
        priors: data.priors()?,
    })
}

pub fn fusion(data: &Fields, session: &Session) -> Result<Robj> {
    let model = fusion_model(data)?;
    let parameters = output::table(session.work(|run| model.sample(run))?, session)?;
    let effects = AreaEffects {
        model: &model,
        parameters: view(&parameters, session),
        unit: data.number("unit")?,
    };
    let area_effects = output::draws(&effects, session.run.draws(), session)?;
    Ok(list!(parameters = parameters, area_effects = area_effects).into())
}

pub fn eblup(data: &Fields, session: &Session) -> Result<Robj> {
    let (model, restricted) = (fusion_model(data)?, data.flag("restricted"));
    let fit = session.work(|run| model.eblup(restricted, run))?;
    let v = &fit.variances;
    Ok(list!(
        coefficients = &fit.coefficients,
        scales = [v.sd_area, v.sd_bias, v.slope],
        covariance = output::copied(&fit.covariance, fit.covariance.len().isqrt())?,
        means = &fit.means,
        own_variance = &fit.own_variance,
        loadings = output::copied(&fit.loadings, model.areas())?,
        correction = fit.correction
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
    let means = data.matrix("area_means")?;
    let mut ranges = [(0.0, 0.0); 2];
    if means.count == 2 {
        ranges = session.work(|run| bootstrap_ranges(means.column(0), means.column(1), run))?;
    }
    let method = data.choice(
        "method",
        &[
            ("pooled", Method::Pooled),
            ("common", Method::Common),
            ("power_size", Method::BySize),
            ("power", Method::Hierarchy),
            ("structural", Method::Structural(ranges)),
            ("mixture", Method::Mixture),
        ],
    )?;
    let (prob, nonprob) = (units(data.list("prob")?)?, units(data.list("nonprob")?)?);
    let model = Published { prob, nonprob, areas: data.number("areas")? as usize, method };
    let fit = session.work(|run| model.sample(run))?;
    Ok(list!(
        parameters = output::table(fit.parameters, session)?,
        area_effects = output::table(fit.area_effects, session)?,
        ranges = output::records(&ranges.map(<[f64; 2]>::from))?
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
    let fit =
        session.work(|run| if inna { model.inna(covariates, run) } else { model.sample(run) })?;
    Ok(list!(
        parameters = output::table(fit.parameters, session)?,
        area_effects = output::table(fit.area_effects, session)?,
        group_effects = output::packed(fit.group_effects, data.number("unit")? as f32, session)?,
        divergences = fit.divergences as f64
    )
    .into())
}

/// Fits the model, or with an interval only summarises θ and a from the same draws.
pub fn selection(data: &Fields, session: &Session) -> Result<Robj> {
    // One row for each bin: its probability, count and variance for negatives, and then for positives.
    let (bins, added) = (data.matrix("bins")?, data.number("added")?);
    let mut start = 0;
    let read = |same: &[usize]| {
        let column = |k: usize| &bins.column(k)[start..][..same.len()];
        let pair = [0, 3].map(|k| Histogram::new(column(k), column(k + 1), column(k + 2), added));
        start += same.len();
        pair
    };
    let pairs: Vec<Pair> = data.index("bin_pair")?.chunk_by(|a, b| a == b).map(read).collect();
    let pooling = if data.flag("pooled") { Pooling::Pooled } else { Pooling::Separate };
    let fixed = data.number("concentration").ok();
    let selection = session.work(|run| Selection::fit(&pairs, fixed, pooling, run))?;
    if let Some(interval) = data.interval()? {
        return output::records(&session.work(|run| selection.summaries(interval, run))?);
    }
    let (positives, sizes, draws) =
        (data.numbers("positives")?, data.numbers("sizes")?, session.run.draws());
    let proportions = session.work(|run| Proportions::fit(positives, sizes, pooling, run))?;
    let sampled = output::draws(&proportions, draws, session)?;
    let ratios = session.work(|run| selection.ratios(run))?;
    let surrogate = Surrogate {
        sampled: view(&sampled, session),
        ratios: Columns::new(&ratios, draws),
        pair: data.index("area_pair")?,
        sizes: data.numbers("population")?,
    };
    let values: List = list!(
        draws = output::draws(&surrogate, draws, session)?,
        sampled = sampled,
        mean = &proportions.mean,
        concentration = &proportions.concentration,
        bin_concentration = selection.concentration(),
        ratio = if pairs.len() == 1 { &ratios[..] } else { &[] }
    );
    Ok(values.into())
}
