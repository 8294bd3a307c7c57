//! Intervals that keep their level for every true value (Burris and Hoff 2020).
//!
//! An interval holds the values that a test does not reject. Each test has the most power against
//! a [`Forecast`] of the area, so the interval is shortest when the forecast is right, and keeps its
//! level when it is wrong.

use statrs::distribution::{ContinuousCDF, Normal, StudentsT};
use statrs::function::beta::beta_reg;
use statrs::function::gamma::{digamma, gamma_lr, gamma_ur, ln_gamma};

/// Above this, a count is taken as normal, and so is Student's distribution.
const LARGE: f64 = 5000.0;
/// A count's p-value has jumps, so the values past its first rejection are tried in so many steps.
const STEPS: usize = 32;
const HALVINGS: usize = 44;

/// What other areas say of this one. An infinite variance says nothing.
#[derive(Clone, Copy, Debug)]
pub struct Forecast {
    pub mean: f64,
    pub variance: f64,
}

/// An area's direct estimate, with its distribution around the true value.
#[derive(Clone, Copy, Debug)]
pub enum Direct {
    /// `typical` is a standard error that does not rest on the area's own data. `skewness` is that
    /// of the estimate.
    Student {
        estimate: f64,
        se: f64,
        df: f64,
        typical: f64,
        skewness: f64,
    },
    /// With weights, the count and the size are effective ones, and need not be whole.
    Binomial {
        count: f64,
        size: f64,
    },
    Poisson {
        count: f64,
        exposure: f64,
    },
}

impl Direct {
    /// The estimate and a standard error that is never zero.
    fn rough(self) -> (f64, f64) {
        match self {
            Self::Student { estimate, se, .. } => (estimate, se),
            Self::Binomial { count, size } => {
                let share = (count + 0.5) / (size + 1.0);
                (count / size, (share * (1.0 - share) / size).sqrt())
            }
            Self::Poisson { count, exposure } => {
                (count / exposure, (count + 0.5).sqrt() / exposure)
            }
        }
    }

    fn range(self) -> [f64; 2] {
        match self {
            Self::Student { .. } => [f64::NEG_INFINITY, f64::INFINITY],
            Self::Binomial { .. } => [0.0, 1.0],
            Self::Poisson { .. } => [0.0, f64::INFINITY],
        }
    }

    fn simplified(self) -> Self {
        let (estimate, se) = self.rough();
        let events = match self {
            Self::Student { .. } => 0.0,
            Self::Binomial { count, size } => count.min(size - count),
            Self::Poisson { count, .. } => count,
        };
        let normal = Self::Student { estimate, se, df: f64::INFINITY, typical: se, skewness: 0.0 };
        if events > LARGE { normal } else { self }
    }

    /// The p-value for the true value `theta`, which is inside the range.
    pub fn p_value(self, forecast: Forecast, theta: f64) -> f64 {
        let Forecast { mean, variance } = forecast;
        match self {
            Self::Student { estimate, se, df, typical, skewness } => {
                let t = without_skew((estimate - theta) / se, skewness);
                let shift = 2.0 * typical * (mean - theta) / variance;
                1.0 - (student(t + shift, df) - student(-t, df)).abs()
            }
            Self::Binomial { count, size } => {
                let mean = mean.clamp(1e-9, 1.0 - 1e-9);
                let units = (mean * (1.0 - mean) / variance - 1.0).clamp(0.0, 1e7);
                let (a, b) = (mean * units + 0.5, (1.0 - mean) * units + 0.5);
                let logit = (theta / (1.0 - theta)).ln();
                let at_least = |k: f64, share: f64| {
                    if k <= 0.0 { 1.0 } else { beta_reg(k, size - k + 1.0, share) }
                };
                let counts = Counts {
                    top: size,
                    surprise: &|k| ln_gamma(a + k) + ln_gamma(b + size - k) - k * logit,
                    at_least: &|k| at_least(k, theta),
                    at_most: &|k| at_least(size - k, 1.0 - theta),
                };
                counts.p_value(count, digamma(a + count) - digamma(b + size - count) > logit)
            }
            Self::Poisson { count, exposure } => {
                let rate = (mean.max(0.0) / variance).min(1e7 / mean.abs());
                let shape = mean.max(0.0) * rate + 0.5;
                let (expected, slope) = (theta * exposure, (theta * (rate + exposure)).ln());
                let counts = Counts {
                    top: (count.max(expected) + 40.0 * (expected.sqrt() + 1.0)).ceil(),
                    surprise: &|k| ln_gamma(shape + k) - k * slope,
                    at_least: &|k| if k <= 0.0 { 1.0 } else { gamma_lr(k, expected) },
                    at_most: &|k| gamma_ur(k + 1.0, expected),
                };
                counts.p_value(count, digamma(shape + count) > slope)
            }
        }
    }

    /// The least and the greatest value that are not rejected at `1 - level`, and the estimate.
    pub fn interval(self, forecast: Forecast, level: f64) -> [f64; 2] {
        let direct = self.simplified();
        let (estimate, se) = direct.rough();
        if !(estimate.is_finite() && se > 0.0 && se.is_finite() && forecast.variance > 0.0) {
            return [f64::NAN; 2];
        }
        let range = direct.range();
        let keeps = |theta: f64| {
            theta > range[0] && theta < range[1] && direct.p_value(forecast, theta) > 1.0 - level
        };
        // Values between the estimate and the forecast are the likeliest to be kept.
        let pull = se * se / (se * se + forecast.variance);
        let centre = (estimate + pull * (forecast.mean - estimate)).clamp(range[0], range[1]);
        let steps = if matches!(direct, Self::Student { .. }) { 1 } else { STEPS };
        let limit = |side: f64, end: f64| {
            let start = side * (side * estimate).max(side * centre);
            let reach = std::iter::successors(Some(4.0 * se), |reach| Some(2.0 * reach))
                .take(200)
                .find(|reach| !keeps(start + side * reach / 2.0));
            let far = (start + side * reach.unwrap_or(f64::INFINITY)).clamp(range[0], range[1]);
            if far.is_finite() { last_kept(start, far, steps, keeps) } else { end }
        };
        [limit(-1.0, range[0]), limit(1.0, range[1])]
    }
}

/// The last value that is kept on the way from `start` to `far`, which is not.
fn last_kept(start: f64, far: f64, steps: usize, keeps: impl Fn(f64) -> bool) -> f64 {
    let at = |step: usize| start + (far - start) * step as f64 / steps as f64;
    let step = (1..steps).rev().find(|&step| keeps(at(step))).unwrap_or(0);
    let (mut inside, mut outside) = (at(step), if step + 1 == steps { far } else { at(step + 1) });
    for _ in 0..HALVINGS {
        let middle = 0.5 * (inside + outside);
        *(if keeps(middle) { &mut inside } else { &mut outside }) = middle;
    }
    outside
}

/// The distribution of a count from 0 to `top`. Its `surprise` is the log of its chance under the
/// forecast over that under the value tested, which is convex.
struct Counts<'a> {
    top: f64,
    surprise: &'a dyn Fn(f64) -> f64,
    at_least: &'a dyn Fn(f64) -> f64,
    at_most: &'a dyn Fn(f64) -> f64,
}

impl Counts<'_> {
    /// The chance of as much surprise as at `count`, where it is `rising` or else falling.
    fn p_value(&self, count: f64, rising: bool) -> f64 {
        let (own, other, room) = if rising {
            (self.at_least, self.at_most, count)
        } else {
            (self.at_most, self.at_least, self.top - count)
        };
        let from_far_end = |steps: f64| if rising { steps } else { self.top - steps };
        let seen = (self.surprise)(count);
        let (mut more, mut less) = (-1.0, (room - 1e-9).ceil());
        while less - more > 1.5 {
            let middle = (0.5 * (more + less)).floor();
            if middle <= more || middle >= less {
                break;
            }
            let surprises = (self.surprise)(from_far_end(middle)) >= seen;
            *(if surprises { &mut more } else { &mut less }) = middle;
        }
        own(count) + if more < 0.0 { 0.0 } else { other(from_far_end(more)) }
    }
}

fn student(t: f64, df: f64) -> f64 {
    match StudentsT::new(0.0, 1.0, df) {
        Ok(law) if df < LARGE => law.cdf(t),
        _ => Normal::standard().cdf(t),
    }
}

/// Hall's (1992) increasing transform, which takes the skewness out of a studentised mean.
fn without_skew(t: f64, skewness: f64) -> f64 {
    let bend = skewness * t / 3.0;
    t * (1.0 + bend + bend * bend / 3.0) + skewness / 6.0
}

#[cfg(test)]
mod tests {
    use statrs::distribution::{Binomial, Discrete, Poisson};

    use super::*;

    const FORECASTS: [Forecast; 4] = [
        Forecast { mean: 0.05, variance: 1e-4 },
        Forecast { mean: 0.5, variance: 0.01 },
        Forecast { mean: -0.2, variance: 0.5 },
        Forecast { mean: 0.0, variance: f64::INFINITY },
    ];

    fn least_coverage(limits: &[[f64; 2]], chance: impl Fn(f64, u64) -> f64) -> f64 {
        let coverage = |theta: f64| -> f64 {
            let covers = (0..).zip(limits).filter(|(_, own)| own[0] <= theta && theta <= own[1]);
            covers.map(|(k, _)| chance(theta, k)).sum()
        };
        (1..400).map(|step| coverage(f64::from(step) / 400.0)).fold(1.0, f64::min)
    }

    #[test]
    fn counts_are_covered_at_every_value_and_only_just() {
        for forecast in FORECASTS {
            let of = |direct: Direct| direct.interval(forecast, 0.95);
            for n in [1_u32, 3, 20, 150] {
                let size = f64::from(n);
                let limits: Vec<_> =
                    (0..=n).map(|k| of(Direct::Binomial { count: k.into(), size })).collect();
                let least =
                    least_coverage(&limits, |p, k| Binomial::new(p, n.into()).unwrap().pmf(k));
                assert!((0.947..0.955).contains(&least), "{forecast:?} {n} {least}");
            }
            let limits: Vec<_> =
                (0..90).map(|k| of(Direct::Poisson { count: k.into(), exposure: 30.0 })).collect();
            let least = least_coverage(&limits, |r, k| Poisson::new(30.0 * r).unwrap().pmf(k));
            assert!((0.947..0.955).contains(&least), "{forecast:?} {least}");
        }
    }

    #[test]
    fn no_forecast_gives_the_usual_interval_and_a_sure_one_gives_pratts() {
        let direct =
            |df| Direct::Student { estimate: 1.0, se: 2.0, df, typical: 2.0, skewness: 0.0 };
        let usual = direct(4.0).interval(FORECASTS[3], 0.95);
        assert!((usual[1] - 1.0 - 2.0 * 2.776_445).abs() < 1e-5);
        assert!((usual[0] + usual[1] - 2.0).abs() < 1e-9);
        let sure = direct(f64::INFINITY).interval(Forecast { mean: 9.0, variance: 1e-9 }, 0.95);
        assert!((sure[0] - 1.0 + 2.0 * 1.644_854).abs() < 1e-5 && (sure[1] - 9.0).abs() < 1e-5);
    }

    #[test]
    fn a_rare_share_of_many_is_a_poisson_rate() {
        let forecast = Forecast { mean: 2e-7, variance: 1e-13 };
        for count in [0.0, 12.0, 4000.0] {
            let share = Direct::Binomial { count, size: 1e8 }.interval(forecast, 0.9);
            let rate = Direct::Poisson { count, exposure: 1e8 }.interval(forecast, 0.9);
            assert!((0..2).all(|k| (share[k] - rate[k]).abs() <= 1e-3 * rate[1]), "{share:?}");
        }
    }
}
