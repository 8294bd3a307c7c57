//! The likelihood of all rows at once, in loops that vectorise.

use super::layout::Layout;
use crate::family::Family;
use crate::math::kernels::{bounded, dot, exp, ln, rough_exp, sum, sum_by, sum_of_logs};
use crate::math::{digamma, ln_gamma};

/// Σ weight × `term(y, η)`, using `buffer` for the terms.
#[inline(always)]
fn weighted_sum(
    data: &Layout,
    eta: &[f64],
    buffer: &mut [f64],
    term: impl Fn(f64, f64) -> f64,
) -> f64 {
    for ((out, &y), &eta) in buffer.iter_mut().zip(&data.y).zip(eta) {
        *out = term(y, bounded(eta));
    }
    dot(buffer, &data.weight)
}

#[inline(always)]
fn fill_scores(data: &Layout, eta: &[f64], scores: &mut [f64], score: impl Fn(f64, f64) -> f64) {
    for (((out, &y), weight), &eta) in scores.iter_mut().zip(&data.y).zip(&data.weight).zip(eta) {
        *out = weight * score(y, eta);
    }
}

/// Writes each row's derivative in η to `scores`. Gives the log likelihood,
/// which may be left out unless `with_value`, and its derivative in the dispersion.
#[inline(always)]
pub fn evaluate(
    family: Family,
    data: &Layout,
    eta: &[f64],
    dispersion: f64,
    scores: &mut [f64],
    with_value: bool,
) -> (f64, f64) {
    let (total, k) = (data.total_weight, family.shape(dispersion));
    let shape_slope = -2.0 * dispersion * k * k;
    let mut value = 0.0;
    match family {
        Family::Binomial => {
            if with_value && data.unweighted {
                for (out, &eta) in scores.iter_mut().zip(eta) {
                    *out = 1.0 + exp(-eta.abs());
                }
                value = sum_by(&data.y, eta, |y, eta| y * eta - eta.max(0.0)) - sum_of_logs(scores);
            } else if with_value {
                value = weighted_sum(
                    data,
                    eta,
                    scores,
                    #[inline(always)]
                    |y, eta| y * eta - ln(1.0 + exp(eta)),
                );
            }
            fill_scores(
                data,
                eta,
                scores,
                #[inline(always)]
                |y, eta| y - 1.0 / (1.0 + rough_exp(-eta)),
            );
            (value, 0.0)
        }
        Family::Poisson => {
            if with_value {
                value = weighted_sum(
                    data,
                    eta,
                    scores,
                    #[inline(always)]
                    |y, eta| y * eta - exp(eta),
                );
            }
            fill_scores(
                data,
                eta,
                scores,
                #[inline(always)]
                |y, eta| y - exp(eta),
            );
            (value, 0.0)
        }
        Family::Gaussian => {
            let precision = dispersion.powi(-2);
            // The floor keeps the posterior proper when the model fits exactly.
            let squares = data.lost
                + 1e-10 * total
                + weighted_sum(data, eta, scores, |y, eta| (y - eta).powi(2));
            fill_scores(data, eta, scores, |y, eta| (y - eta) * precision);
            (
                -0.5 * squares * precision - total * dispersion.ln(),
                (squares * precision - total) / dispersion,
            )
        }
        Family::Gamma => {
            fill_scores(
                data,
                eta,
                scores,
                #[inline(always)]
                |y, eta| k * (y * exp(-eta) - 1.0),
            );
            let fit = data.lost
                - sum(scores) / k
                - total
                - sum_by(&data.weight, eta, |w, eta| w * bounded(eta));
            (
                k * fit + total * (k * k.ln() - ln_gamma(k)),
                shape_slope * (fit + total * (k.ln() + 1.0 - digamma(k))),
            )
        }
        Family::NegativeBinomial => {
            let inverse = 1.0 / k;
            if with_value {
                value = weighted_sum(
                    data,
                    eta,
                    scores,
                    #[inline(always)]
                    |y, eta| y * eta - (y + k) * ln(1.0 + exp(eta) * inverse),
                );
                let base = ln_gamma(k);
                value += data
                    .counts
                    .iter()
                    .map(|(y, w)| w * (ln_gamma(y + k) - base - y * k.ln()))
                    .sum::<f64>();
            }
            let logs = weighted_sum(
                data,
                eta,
                scores,
                #[inline(always)]
                |_, eta| ln(1.0 + exp(eta) * inverse),
            );
            fill_scores(
                data,
                eta,
                scores,
                #[inline(always)]
                |y, eta| y - (y + k) / (1.0 + k * exp(-eta)),
            );
            let base = digamma(k);
            let counts: f64 = data.counts.iter().map(|(y, w)| w * (digamma(y + k) - base)).sum();
            (value, shape_slope * (counts - logs - sum(scores) * inverse))
        }
    }
}
