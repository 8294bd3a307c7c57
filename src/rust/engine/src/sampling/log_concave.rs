//! Exact draws from a log-concave density by rejection.

use crate::math::random::{Generator, exponential, uniform};

/// A bound on the log density: flat around the mode, and beyond that the
/// lines from the mode through a point on each side.
pub struct Envelope {
    mode: f64,
    top: f64,
    /// For each side, the distance to its point and the fall in log density there.
    sides: [(f64, f64); 2],
    /// The masses of the left tail, the plateau and the right tail.
    masses: [f64; 3],
}

impl Envelope {
    /// `sd` is a first guess at the density's spread.
    pub fn new(log_density: impl Fn(f64) -> f64, mode: f64, sd: f64) -> Self {
        let top = log_density(mode);
        let sides = [-1.0, 1.0].map(|sign| {
            let fall = |distance: f64| top - log_density(mode + sign * distance);
            let (mut distance, mut near, mut far) = (1.4 * sd, 0.0, f64::INFINITY);
            for _ in 0..100 {
                match fall(distance) {
                    f if f < 0.5 => near = distance,
                    f if f < 2.0 => return (distance, f),
                    _ => far = distance,
                }
                distance = (2.0 * distance).min(0.5 * (near + far));
            }
            (distance, fall(distance))
        });
        let tail = |(distance, fall): (f64, f64)| (-fall).exp() * distance / fall;
        let masses = [tail(sides[0]), sides[0].0 + sides[1].0, tail(sides[1])];
        Self { mode, top, sides, masses }
    }

    /// A draw, or NaN if the density is not what [`Envelope::new`] was promised.
    pub fn draw(&self, log_density: impl Fn(f64) -> f64, rng: &mut Generator) -> f64 {
        let [left, plateau, right] = self.masses;
        for _ in 0..1000 {
            let place = uniform(rng) * (left + plateau + right) - left;
            let (offset, bound) = if (0.0..plateau).contains(&place) {
                (place - self.sides[0].0, 0.0)
            } else {
                let (distance, fall) = self.sides[usize::from(place > 0.0)];
                let bound = fall + exponential(rng);
                (place.signum() * distance * bound / fall, bound)
            };
            if log_density(self.mode + offset) > self.top - bound - exponential(rng) {
                return self.mode + offset;
            }
        }
        f64::NAN
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::{digamma, mean};
    use crate::{Run, Stream};

    #[test]
    fn draws_the_log_of_a_gamma_with_a_long_tail() {
        let density = |x: f64| 0.05 * x - x.exp();
        let envelope = Envelope::new(density, 0.05_f64.ln(), 1.0);
        let mut rng = Run::new(1, 1, 1).stream(Stream::Chain, 0);
        let draws: Vec<f64> = (0..200_000).map(|_| envelope.draw(density, &mut rng)).collect();
        assert!((mean(&draws) - digamma(0.05)).abs() < 0.15);
    }
}
