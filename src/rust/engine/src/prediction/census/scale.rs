//! From the model's scale back to the outcome's, quickly.

use crate::math::box_cox::BoxCox;

/// Straight lines between this many points are within about 10⁻⁵ of the inverse transform.
const POINTS: usize = 4096;

pub struct OriginalScale {
    box_cox: Option<BoxCox>,
    /// The least outcome. May be minus infinity.
    floor: f64,
    start: f64,
    per_step: f64,
    /// The outcome at each point, and its rise to the next.
    lines: Vec<[f64; 2]>,
}

impl OriginalScale {
    /// `low` and `high` are the sample's extremes on the model's scale.
    pub fn new(box_cox: Option<BoxCox>, floor: f64, low: f64, high: f64) -> Self {
        let (start, step) = (low - 0.5 * (high - low), 2.0 * (high - low) / POINTS as f64);
        let lines = box_cox.map_or(Vec::new(), |scale| {
            let at = |k: usize| scale.inverse(start + step * k as f64);
            (0..POINTS).map(|k| [at(k), at(k + 1) - at(k)]).collect()
        });
        Self { box_cox, floor, start, per_step: 1.0 / step, lines }
    }

    #[inline(always)]
    pub fn restore(&self, values: &mut [f64]) {
        if let Some(box_cox) = self.box_cox {
            for value in values.iter_mut() {
                let place = (*value - self.start) * self.per_step;
                // Adding 1.5 × 2⁵² leaves an integer in the low bits, far out of range if negative.
                let rounded = (place - 0.5) + 6_755_399_441_055_744.0;
                let point = rounded.to_bits().wrapping_sub(6_755_399_441_055_744.0_f64.to_bits());
                *value = match self.lines.get(point as usize) {
                    Some([at, rise]) => at + rise * (place - (rounded - 6_755_399_441_055_744.0)),
                    None => box_cox.inverse(*value),
                };
            }
        }
        for value in values {
            *value = if *value < self.floor { self.floor } else { *value };
        }
    }
}
