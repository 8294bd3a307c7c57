//! Neal's (2003) slice sampler, with stepping out and shrinkage.

use crate::math::random::{Generator, exponential, index, uniform};

const MOST_STEPS: usize = 32;

/// One update of a variable now at 0, where its log density is `current`.
/// Returns the move and the log density there.
pub fn slice_move(
    mut log_density: impl FnMut(f64) -> f64,
    current: f64,
    width: f64,
    rng: &mut Generator,
) -> (f64, f64) {
    let height = current - exponential(rng);
    let mut low = -width * uniform(rng);
    let mut high = low + width;
    let left_steps = index(rng, MOST_STEPS);
    for _ in 0..left_steps {
        if log_density(low) > height { low -= width } else { break }
    }
    for _ in left_steps + 1..MOST_STEPS {
        if log_density(high) > height { high += width } else { break }
    }
    for _ in 0..60 {
        let trial = low + (high - low) * uniform(rng);
        let value = log_density(trial);
        if value > height {
            return (trial, value);
        }
        *(if trial < 0.0 { &mut low } else { &mut high }) = trial;
    }
    (0.0, current)
}

/// One update of a variable now at `x`. Returns its new value.
pub fn slice(
    mut log_density: impl FnMut(f64) -> f64,
    x: f64,
    width: f64,
    rng: &mut Generator,
) -> f64 {
    let current = log_density(x);
    x + slice_move(|t| log_density(x + t), current, width, rng).0
}

/// Updates each coordinate of `point` in turn. Returns the final log density.
pub fn slice_sweep(
    mut log_density: impl FnMut(&[f64]) -> f64,
    point: &mut [f64],
    width: impl Fn(usize) -> f64,
    rng: &mut Generator,
) -> f64 {
    let mut current = log_density(point);
    for k in 0..point.len() {
        let start = point[k];
        let along = |t: f64| {
            point[k] = start + t;
            log_density(point)
        };
        let (step, value) = slice_move(along, current, width(k), rng);
        (point[k], current) = (start + step, value);
    }
    current
}
