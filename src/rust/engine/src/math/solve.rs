//! Roots and maxima of functions of a few variables.

use crate::{Result, Run};

/// The root of an increasing function that returns its value and slope:
/// Newton steps of at most `reach` at first, and bisection once they overshoot.
pub fn increasing_root(mut f: impl FnMut(f64) -> (f64, f64), start: f64, reach: f64) -> f64 {
    let (mut low, mut high, mut x) = (f64::NEG_INFINITY, f64::INFINITY, start);
    let (tolerance, mut reach) = (1e-8 * reach, reach);
    for _ in 0..200 {
        let (value, slope) = f(x);
        if value == 0.0 {
            break;
        }
        *(if value < 0.0 { &mut low } else { &mut high }) = x;
        let mut step = -value / slope;
        if step.abs() < tolerance || high - low < tolerance {
            return (x + step).clamp(low, high);
        }
        if !step.is_finite() || step.abs() > reach {
            step = -reach * value.signum();
            reach *= 2.0;
        }
        x = if low < x + step && x + step < high { x + step } else { 0.5 * (low + high) };
    }
    x
}

/// The local maximum of `f` uphill from 0, by bracketing and golden sections.
fn line_maximum(mut f: impl FnMut(f64) -> f64, step: f64) -> f64 {
    const GOLDEN: f64 = 0.381_966_011_250_105_2;
    let (mut best, mut top) = (0.0, f(0.0));
    let mut ends = [-step, step];
    for side in 0..2 {
        for _ in 0..40 {
            let value = f(ends[side]);
            if value.is_nan() || value <= top {
                break;
            }
            let next = ends[side] + 2.0 * (ends[side] - best);
            (ends[1 - side], best, top, ends[side]) = (best, ends[side], value, next);
        }
    }
    for _ in 0..36 {
        let far = usize::from(ends[1] - best > best - ends[0]);
        let trial = best + GOLDEN * (ends[far] - best);
        let value = f(trial);
        if value > top {
            (ends[1 - far], best, top) = (best, trial, value);
        } else {
            ends[far] = trial;
        }
    }
    best
}

/// Moves `point` to a local maximum of `f`, searching along each axis and
/// then along the cycle's net movement.
pub fn maximise(mut f: impl FnMut(&[f64]) -> f64, point: &mut [f64], run: &Run) -> Result<()> {
    let dimension = point.len();
    let mut trial = point.to_vec();
    for _ in 0..100 {
        let before = point.to_vec();
        let old = f(point);
        for axis in 0..dimension + usize::from(dimension > 1) {
            let direction: Vec<f64> = (0..dimension)
                .map(|k| match axis {
                    _ if axis == dimension => point[k] - before[k],
                    _ if axis == k => 0.1 * point[k].abs() + 1e-3,
                    _ => 0.0,
                })
                .collect();
            let along = |t: f64| {
                for k in 0..dimension {
                    trial[k] = point[k] + t * direction[k];
                }
                run.check().map_or(f64::NAN, |()| f(&trial))
            };
            let distance = line_maximum(along, 1.0);
            super::kernels::add_scaled(point, distance, &direction);
        }
        run.check()?;
        if f(point) - old < 1e-11 + 1e-14 * old.abs() {
            break;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_a_distant_root_across_a_flat_stretch() {
        let f = |x: f64| ((x - 300.0).tanh(), (x - 300.0).cosh().powi(-2));
        assert!((increasing_root(f, 0.0, 1.0) - 300.0).abs() < 1e-7);
    }

    #[test]
    fn climbs_a_narrow_ridge() {
        let mut point = [0.0, 0.0];
        let ridge = |p: &[f64]| -100.0 * (p[0] - p[1]).powi(2) - (p[0] + p[1] - 4.0).powi(2);
        maximise(ridge, &mut point, &Run::new(1, 1, 1)).unwrap();
        assert!((point[0] - 2.0).abs() < 1e-5 && (point[1] - 2.0).abs() < 1e-5);
    }
}
