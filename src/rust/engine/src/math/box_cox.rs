//! Box and Cox's (1964) power transform, with a shift.

/// ((y + shift)/unit)^power, less 1, over `power`; the logarithm at power 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BoxCox {
    /// Not negative: under a negative power the outcome would have no mean.
    pub power: f64,
    pub shift: f64,
    pub unit: f64,
    /// Whether negative outcomes mirror positive ones (John and Draper 1980). One large loss
    /// then needs no large shift, which would flatten the transform for everyone else.
    pub mirrored: bool,
}

/// The cap on a logarithm that keeps squares of outcomes finite.
const LARGEST_LOG: f64 = 150.0;

impl BoxCox {
    /// The logarithm of the number that is raised to the power.
    pub fn log_base(&self, y: f64) -> f64 {
        (((if self.mirrored { y.abs() } else { y }) + self.shift) / self.unit).ln()
    }

    fn raise(&self, log_base: f64) -> f64 {
        if self.power == 0.0 { log_base } else { (self.power * log_base).exp_m1() / self.power }
    }

    fn mirror(&self, t: f64) -> f64 {
        2.0 * self.raise(self.log_base(0.0)) - t
    }

    pub fn forward(&self, y: f64) -> f64 {
        let t = self.raise(self.log_base(y));
        if self.mirrored && y < 0.0 { self.mirror(t) } else { t }
    }

    /// The logarithm of the derivative of [`BoxCox::forward`].
    pub fn log_slope(&self, y: f64) -> f64 {
        (self.power - 1.0) * self.log_base(y) - self.unit.ln()
    }

    /// A value below the transform's range gives the least outcome, −shift.
    pub fn inverse(&self, t: f64) -> f64 {
        let plain = |t: f64| {
            let log_base = match self.power {
                0.0 => t,
                power => (power * t).max(-1.0).ln_1p() / power,
            };
            self.unit * log_base.min(LARGEST_LOG).exp() - self.shift
        };
        if self.mirrored && t < self.mirror(t) { -plain(self.mirror(t)) } else { plain(t) }
    }

    /// The inverse up to `knee`, and its tangent from there. One that bends down stays as it is.
    pub fn straight_inverse(&self, t: f64, knee: f64) -> f64 {
        if t <= knee || self.power >= 1.0 {
            return self.inverse(t);
        }
        let at = self.inverse(knee);
        at + (t - knee) * (-self.log_slope(at)).exp()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_inverse_and_the_slope_belong_to_the_transform() {
        for power in [0.0, 0.25, 1.0, 2.0] {
            for (shift, mirrored) in [(30.0, false), (2.0, true)] {
                let scale = BoxCox { power, shift, unit: 3.0, mirrored };
                for y in [-25.0, -0.1, 0.1, 7.0, 900.0] {
                    assert!((scale.inverse(scale.forward(y)) - y).abs() < 1e-9);
                    let slope = (scale.forward(y + 1e-5) - scale.forward(y - 1e-5)) / 2e-5;
                    assert!((slope.ln() - scale.log_slope(y)).abs() < 1e-5);
                }
            }
        }
    }
}
