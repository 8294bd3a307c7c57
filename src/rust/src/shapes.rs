//! Tasks that describe how a sample's errors and covariates are distributed.

use extendr_api::AsTypedSlice;
use extendr_api::prelude::{Robj, list};
use saefuse_engine::Result;
use saefuse_engine::math::mean;
use saefuse_engine::prediction::points::{self, Points};
use saefuse_engine::prediction::residuals::{Residuals, Shape, Spreads};

use crate::input::Fields;
use crate::output;
use crate::session::Session;

fn shape(shape: Shape, scale: Robj) -> Robj {
    let Shape { breaks, shares, size, heterogeneity } = shape;
    list!(
        breaks = breaks,
        shares = shares,
        size = size,
        heterogeneity = heterogeneity,
        scale = scale
    )
    .into()
}

pub fn nonprob_spreads(data: &Fields) -> Result<Option<Spreads<'_>>> {
    let Some(other) = data.optional("nonprob") else { return Ok(None) };
    Ok(Some(Spreads { size: other.numbers("size")?, squares: other.numbers("squares")? }))
}

/// The errors' distribution. It is the model's normal one, with no `scale`, if there is no
/// `sample` or too small a one.
pub fn errors(data: &Fields, session: &Session) -> Result<Robj> {
    let normal = || Ok(shape(Shape::normal(), Robj::from(())));
    let Some(sample) = data.optional("sample") else { return normal() };
    let (y, weight, area) =
        (sample.numbers("y")?, sample.numbers("weight")?, sample.index("area")?);
    let (location, draws) = (data.numbers("location")?, session.run.draws());
    let found = session.work(|run| Residuals::new(y, weight, area, location.len(), run))?;
    let Some(residuals) = found else { return normal() };
    let nonprob = nonprob_spreads(data)?;
    let scale = output::matrix(draws, location.len(), |out| {
        session
            .work(|run| residuals.scales(nonprob, Default::default(), Default::default(), out, run))
    })?;
    let values: &[f64] = scale.as_typed_slice().unwrap_or(&[]);
    let typical: Vec<f64> = values.chunks(draws).map(mean).collect();
    Ok(shape(session.work(|run| residuals.shape(location, &typical, run))?, scale))
}

fn point_list(points: &Points) -> Result<Robj> {
    let x = output::copied(&points.x, points.set.len())?;
    Ok(list!(x = x, weight = &points.weight, set = output::positions(&points.set)).into())
}

pub fn spread(data: &Fields, session: &Session) -> Result<Robj> {
    let (sample, areas, coefficients) =
        (data.rows()?, data.count("areas")?, data.matrix("coefficients")?);
    point_list(&session.work(|run| points::spread(sample, areas, coefficients, run))?)
}

pub fn donors(data: &Fields, session: &Session) -> Result<Robj> {
    let (sample, areas, coefficients) =
        (data.rows()?, data.count("areas")?, data.matrix("coefficients")?);
    let effective = data.numbers("effective")?;
    let donors = session.work(|run| points::donors(sample, effective, areas, coefficients, run))?;
    Ok(list!(
        means = output::copied(&donors.means, donors.means.len() / coefficients.rows)?,
        departures = output::copied(&donors.departures, areas)?,
        deviations = point_list(&donors.deviations)?,
        area_variance = donors.area_variance,
        shared_variance = donors.shared_variance
    )
    .into())
}
