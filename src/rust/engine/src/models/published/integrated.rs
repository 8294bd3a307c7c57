//! The methods whose discounts depend on two parameters at most.

use super::samples::{Samples, UNDISTORTED};
use super::{Method, Published, Record};
use crate::math::logistic_density;
use crate::math::{expit, mean, softplus};
use crate::sampling::collapsed;
use crate::{Result, Run, Stream};

/// The discounts at `point`, the parameters to report, and their log prior density.
fn discounts(method: Method, log_sizes: &[f64], point: &[f64]) -> (Vec<f64>, Vec<f64>, f64) {
    match method {
        Method::Common => (
            vec![expit(point[0]); log_sizes.len()],
            vec![expit(point[0])],
            logistic_density(point[0]),
        ),
        Method::BySize | Method::ByTotal => {
            // The coordinates are the logit at the typical size, which the data determine
            // unless it is large, and a number that tends to the intercept when it is.
            let (typical, logit) = (mean(log_sizes).max(1.0), point[0].sinh());
            let rise = softplus(logit - point[1]);
            let (intercept, slope) = (logit - rise, rise / typical);
            let values = log_sizes.iter().map(|size| expit(intercept + slope * size)).collect();
            let jacobian = point[0].cosh().ln() - softplus(point[1] - logit);
            (
                values,
                vec![intercept, slope],
                logistic_density(intercept) - 2.0 * slope.ln_1p() + jacobian,
            )
        }
        _ => (vec![1.0; log_sizes.len()], Vec::new(), 0.0),
    }
}

pub(super) fn sample(model: &Published<'_>, run: &Run) -> Result<Vec<Record>> {
    let samples = Samples::new(model, run)?;
    let mut others = vec![0.0; model.areas];
    if model.method == Method::ByTotal {
        for &area in model.prob.area {
            others[area] += 1.0;
        }
    }
    let log_sizes: Vec<f64> =
        samples.supplements.iter().map(|s| (s.count + others[s.area]).ln()).collect();
    let extra = discounts(model.method, &log_sizes, &[0.0; 2]).1.len();
    let density = || {
        |point: &[f64]| {
            let (values, _, prior) = discounts(model.method, &log_sizes, &point[1..]);
            let own: f64 =
                samples.supplements.iter().zip(&values).map(|(s, a)| 0.5 * s.count * a.ln()).sum();
            let all = samples.combine(&values, UNDISTORTED);
            prior
                + logistic_density(point[0])
                + own
                + samples.log_marginal(&all, model.ratio(point[0]), run)
        }
    };
    let points = collapsed::sample(density, &[-1.0, 0.0, -1.0][..=extra], run)?;
    run.each_chain(Stream::Conditional, |chain, rng| {
        let mut record = model.record(extra, run)?;
        for point in points.blocks[chain].chunks(points.width) {
            run.check()?;
            let (values, reported, _) = discounts(model.method, &log_sizes, &point[1..]);
            let all = samples.combine(&values, UNDISTORTED);
            record.push(&samples.draw(&all, model.ratio(point[0]), rng, run)?, reported);
        }
        Ok(record)
    })
}
