//! Tasks for the error and the balance of propensity weights.

use extendr_api::prelude::{Robj, list};
use saefuse_engine::Result;
use saefuse_engine::survey::balance::{BALANCE, Balance, Weighted, Yardstick};
use saefuse_engine::survey::overlap::{Scored, histograms};
use saefuse_engine::survey::sandwich::{Propensities, WeightError, WeightedTotals};

use crate::input::Fields;
use crate::output;
use crate::session::Session;

/// The propensities' estimating equation, to first order.
pub fn error(data: &Fields, session: &Session) -> Result<Robj> {
    let model = Propensities {
        x: data.matrix("nonprob")?,
        weights: data.numbers("weights")?,
        trials: data.numbers("trials")?,
        reference_x: data.matrix("prob")?,
        reference: data.numbers("reference")?,
        reference_weight: data.numbers("reference_weight")?,
        calibrated: data.text("link")? == "calibration",
        scaled: data.flag("scaled"),
        rescaled: data.flag("rescaled"),
    };
    let equation = session.work(|run| model.equation(run))?;
    Ok(list!(
        slope = output::vector(&equation.slope)?,
        score = output::vector(&equation.score)?,
        left = output::vector(&equation.left)?,
        inverse = output::copied(&equation.inverse, model.x.count)?,
        covariance = output::copied(&equation.covariance, model.x.count)?,
        reference_scores = output::copied(&equation.reference_scores, model.reference_x.rows)?
    )
    .into())
}

fn weight_error(fields: &Fields) -> Result<WeightError<'_>> {
    Ok(WeightError {
        rows: fields.index("rows")?,
        x: fields.matrix("x")?,
        slope: fields.numbers("slope")?,
        score: fields.numbers("score")?,
        left: fields.numbers("left")?,
        inverse: fields.matrix("inverse")?,
        covariance: fields.matrix("covariance")?,
    })
}

/// The variance of each domain's propensity-weighted total.
pub fn variance(data: &Fields, session: &Session) -> Result<Robj> {
    let totals = WeightedTotals {
        values: data.numbers("y")?,
        spread: data.numbers("spread")?,
        trials: data.numbers("trials")?,
        weight: data.numbers("weight")?,
        domain: data.index("domain")?,
        domains: data.count("domains")?,
    };
    let errors = data.list("errors")?.items().map(|(_, fields)| weight_error(fields));
    let errors = errors.collect::<Result<Vec<_>>>()?;
    output::vector(&session.work(|run| totals.variances(&errors, run))?)
}

fn weighted(fields: &Fields) -> Result<Weighted<'_>> {
    Ok(Weighted {
        x: fields.matrix("x")?,
        weight: fields.numbers("weight")?,
        trials: fields.numbers("trials")?,
        area: fields.index("area")?,
    })
}

/// Each covariate's balance in each area. `survey` is the reference's sample, if it is one.
pub fn balance(data: &Fields, session: &Session) -> Result<Robj> {
    let (sample, reference) = (weighted(data.list("sample")?)?, weighted(data.list("reference")?)?);
    let survey = data.optional("survey").map(weighted).transpose()?;
    let samples: Vec<Weighted<'_>> = [sample].into_iter().chain(survey).collect();
    let yardsticks = [
        ("reference", Yardstick::Reference),
        ("sample", Yardstick::Sample),
        ("sample_around_target", Yardstick::SampleAroundTarget),
    ];
    let (areas, yardstick) = (data.count("areas")?, data.choice("yardstick", &yardsticks)?);
    let balance = session.work(|run| Balance::new(sample, reference, areas, yardstick, run))?;
    Ok(list!(
        area = output::positions(&balance.area),
        means = output::records(BALANCE, &balance.lines)?,
        se = output::vector(&balance.standard_errors(&samples, areas))?,
        n_eff = output::vector(&sample.effective_sizes(areas))?,
        largest = sample.largest_weight()
    )
    .into())
}

/// The share of the reference that the sample's propensities span, and the two histograms.
pub fn overlap(data: &Fields, _: &Session) -> Result<Robj> {
    let scored = |name: &str| {
        let fields = data.list(name)?;
        Ok(Scored { inverse: fields.numbers("inverse")?, units: fields.numbers("units")? })
    };
    let (reference, sample) = (scored("reference")?, scored("sample")?);
    let (propensity, share) = histograms(&[reference, sample]);
    Ok(list!(overlap = reference.share_within(sample), propensity = propensity, share = share)
        .into())
}
