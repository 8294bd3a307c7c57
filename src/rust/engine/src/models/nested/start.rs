//! A first approximation, from a few rounds of penalised quasi-likelihood.

use super::frame::{Frame, Point};
use super::layout::Layout;
use super::quadratic::Quadratic;
use super::transport::Transport;
use super::{ABSENT, DISPERSION, MANY_GROUPS, Nested, SD_AREA, SLOPE, Scales};
use crate::math::random::fill_normal;
use crate::models::likelihood::{self, Expansion};
use crate::sampling::slice::slice;
use crate::{Result, Run, Stream};

/// The rounds, and how many there may be while predictors are still held back.
const ROUNDS: usize = 10;
const MOST_ROUNDS: usize = 40;
/// With very many groups a round is costly. After a few, they end once no scale has moved by more than
/// so many of its standard deviations.
const FEW_ROUNDS: usize = 4;
const STEADY: f64 = 2.5;
/// The most that a round may move a row's linear predictor, and the logarithm of a scale. The
/// quadratic says nothing further out, and would let them drive each other to infinity.
const REACH: f64 = 1.5;
const SCALE_REACH: f64 = 0.7;

/// Scale `k` moved by `t`: added to the slope, and to the logarithm of the others.
fn moved(mut scales: Scales, k: usize, t: f64) -> Scales {
    scales[k] = if k == SLOPE { scales[k] + t } else { scales[k] * t.exp() };
    scales
}

/// Each `attempt` has its own random numbers.
pub fn start<'a>(
    model: &'a Nested<'a>,
    data: &'a Layout,
    attempt: usize,
    run: &Run,
) -> Result<(Quadratic<'a>, Frame)> {
    let rng = &mut run.stream(Stream::Conditional, attempt);
    let mut eta = data.outcomes.guess(model.family);
    let (free, mut scales, mut sds) = (model.free_scales(), ABSENT, [0.0; 4]);
    free.iter().filter(|&&k| k != SLOPE).for_each(|&k| scales[k] = 0.5);
    let mut scores = vec![0.0; eta.len()];
    let expanded = |eta: &[f64], scales: Scales| {
        let expansion = Expansion::at(model.family, &data.outcomes, eta, scales[DISPERSION])?;
        Quadratic::new(model, data, &expansion, run)
    };
    for round in 1..=MOST_ROUNDS {
        let quadratic = expanded(&eta, scales)?;
        let mut transport = Transport::new(&quadratic);
        let mut normals = vec![0.0; transport.normals()];
        let fit = quadratic.regression(scales, run)?.0;
        (transport.scales, transport.coefficients) = (scales, fit.estimate());
        transport.forward(&normals);
        let held = eta.iter().zip(&transport.eta).filter(|(old, new)| (*new - *old).abs() > REACH);
        let settled = 100 * held.count() < eta.len();
        eta.iter_mut()
            .zip(&transport.eta)
            .for_each(|(old, new)| *old += (new - *old).clamp(-REACH, REACH));
        // The dispersion is judged at a draw of the effects; at their mode it would be too small.
        fill_normal(rng, &mut normals);
        transport.coefficients = fit.draw(1.0, rng);
        transport.forward(&normals);
        let mut steady = data.groups() > MANY_GROUPS && round >= FEW_ROUNDS;
        for &k in &free {
            let held = (k == SD_AREA).then(|| quadratic.by_area(scales, run));
            let mut density = |t: f64| {
                let at = moved(scales, k, t);
                if k != DISPERSION {
                    return quadratic.log_posterior(at, held.as_ref(), run);
                }
                let fit = likelihood::evaluate(
                    model.family,
                    &data.outcomes,
                    &transport.eta,
                    at[k],
                    &mut scores,
                    true,
                )
                .0;
                run.check().map_or(f64::NAN, |()| fit + model.scale_prior(k, at[k]).0 + t)
            };
            let t = slice(&mut density, 0.0, 1.0, rng);
            let t = if k == DISPERSION { t } else { t.clamp(-SCALE_REACH, SCALE_REACH) };
            let curvature = (2.0 * density(t) - density(t - 0.1) - density(t + 0.1)) * 100.0;
            steady &= t * t * curvature.max(2.0) < STEADY * STEADY;
            scales = moved(scales, k, t);
            sds[k] = curvature.max(2.0).powf(-0.5) * if k == SLOPE { 1.0 } else { scales[k] };
        }
        if settled && (steady || round >= ROUNDS) {
            break;
        }
    }
    let quadratic = expanded(&eta, scales)?;
    let point = Point { scales, coefficients: quadratic.regression(scales, run)?.0.estimate() };
    let frame = Frame::around(&quadratic, &point, sds, run)?;
    Ok((quadratic, frame))
}
