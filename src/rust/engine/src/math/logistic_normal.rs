//! The mean of expit(η + σz) over a standard normal z.

use super::kernels::rough_exp;
use super::max;

/// The trapezoid rule errs by under 10⁻⁴ if its steps are this short, in z and in σz.
const STEP: f64 = 1.2;
const LINK_STEP: f64 = 1.8;
/// A rare outcome's mean comes from z near σ, so the nodes reach that far and then this far.
const REACH: f64 = 4.0;
const MOST_NODES_EACH_SIDE: f64 = 100.0;

/// Values of z and their weights, which sum to 1, for σ up to `largest`.
#[inline(always)]
pub fn nodes(largest: f64) -> impl Iterator<Item = (f64, f64)> {
    let largest = largest.max(1e-9);
    let reach = REACH + largest.min(2.0);
    let step = STEP.min(LINK_STEP / largest).max(reach / MOST_NODES_EACH_SIDE);
    let count = (reach / step) as i32;
    let nodes = move || (-count..=count).map(move |k| f64::from(k) * step);
    let total: f64 = nodes().map(|z| (-0.5 * z * z).exp()).sum();
    nodes().map(move |z| (z, (-0.5 * z * z).exp() / total))
}

/// Adds `weight` times that mean to `out`, for each `eta` with its `sd`.
#[inline(always)]
pub fn add_mean(eta: &[f64], sd: &[f64], weight: f64, out: &mut [f64]) {
    for (z, mass) in nodes(max(sd)) {
        let mass = weight * mass;
        for ((out, eta), sd) in out.iter_mut().zip(eta).zip(sd) {
            *out += mass / (1.0 + rough_exp(-eta - sd * z));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::expit;

    #[test]
    fn it_agrees_with_a_fine_grid() {
        for sd in [0.0, 0.3, 1.0, 2.5, 6.0] {
            for eta in [-7.0, -2.0, 0.4, 3.0] {
                let term = |k: i32| {
                    let z = f64::from(k) / 200.0;
                    expit(eta + sd * z) * (-0.5 * z * z).exp() / 200.0
                };
                let right = (-2000..=2000).map(term).sum::<f64>() / std::f64::consts::TAU.sqrt();
                let mut out = [0.0];
                add_mean(&[eta], &[sd], 1.0, &mut out);
                assert!((out[0] / right - 1.0).abs() < 1e-3, "{eta} {sd}");
            }
        }
    }
}
