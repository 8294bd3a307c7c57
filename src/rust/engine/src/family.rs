//! The outcome distributions, one observation at a time.

use crate::math::random::{
    Generator, binomial_share, gamma_with_moments, normal, poisson, uniform,
};
use crate::math::{expit, ln_gamma, logit, softplus};

/// The cap on the logarithm of a predicted mean. It keeps a variance finite when only the prior
/// informs an area.
pub const LARGEST_LOG_MEAN: f64 = 150.0;

/// Each family has its usual link: identity, logit, and log for the last three.
#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Family {
    Gaussian,
    Binomial,
    Poisson,
    Gamma,
    NegativeBinomial,
}

impl Family {
    /// The gamma shape or negative binomial size that a dispersion d stands for: 1/d².
    /// The small floor keeps differences of log-gamma functions accurate.
    pub fn shape(self, dispersion: f64) -> f64 {
        let floor = if self == Self::NegativeBinomial { 1e-6 } else { 1e-10 };
        1.0 / (dispersion * dispersion + floor)
    }

    pub fn mean(self, eta: f64) -> f64 {
        match self {
            Self::Gaussian => eta,
            Self::Binomial => expit(eta),
            _ => eta.exp(),
        }
    }

    /// [`Family::mean`], capped by [`LARGEST_LOG_MEAN`].
    pub fn capped_mean(self, eta: f64) -> f64 {
        let capped = self != Self::Gaussian && eta > LARGEST_LOG_MEAN;
        self.mean(if capped { LARGEST_LOG_MEAN } else { eta })
    }

    /// The derivative of the mean in the linear predictor.
    pub fn slope(self, eta: f64) -> f64 {
        match self {
            Self::Gaussian => 1.0,
            Self::Binomial => expit(eta) * expit(-eta),
            _ => self.capped_mean(eta),
        }
    }

    /// A draw of the total of `count` units whose means have these first two moments.
    pub fn draw_total(
        self,
        count: f64,
        (mean, square): (f64, f64),
        dispersion: f64,
        rng: &mut Generator,
    ) -> f64 {
        let (total, variance) = (count * mean, count * self.variance(mean, square, dispersion));
        match self {
            Self::Gaussian => total + variance.sqrt() * normal(rng),
            Self::Binomial => count * binomial_share(rng, count, mean.min(1.0)),
            Self::Poisson => poisson(rng, total),
            Self::Gamma => gamma_with_moments(rng, total, variance),
            Self::NegativeBinomial => {
                let rate = gamma_with_moments(rng, total, variance - total);
                poisson(rng, rate)
            }
        }
    }

    /// A unit's variance, averaged over units whose means have these first two moments.
    pub fn variance(self, mean: f64, square: f64, dispersion: f64) -> f64 {
        match self {
            Self::Gaussian => dispersion * dispersion,
            Self::Binomial => mean - square,
            Self::Poisson => mean,
            Self::Gamma => square / self.shape(dispersion),
            Self::NegativeBinomial => mean + square / self.shape(dispersion),
        }
    }

    /// The part of the log density that depends on `eta`.
    pub fn kernel(self, y: f64, eta: f64, dispersion: f64) -> f64 {
        match self {
            Self::Gaussian => -0.5 * ((y - eta) / dispersion).powi(2),
            Self::Binomial => y * eta - softplus(eta),
            Self::Poisson => y * eta - eta.exp(),
            Self::Gamma => -self.shape(dispersion) * (y * (-eta).exp() + eta),
            Self::NegativeBinomial => {
                let size = self.shape(dispersion);
                y * eta - (y + size) * softplus(eta - size.ln())
            }
        }
    }

    /// The first derivative of [`Family::kernel`], and minus the second.
    #[inline(always)]
    pub fn score_and_curvature(self, y: f64, eta: f64, dispersion: f64) -> (f64, f64) {
        use crate::math::kernels::exp;
        match self {
            Self::Gaussian => ((y - eta) / dispersion.powi(2), dispersion.powi(-2)),
            Self::Binomial => {
                let (odds, failure) = (exp(eta), 1.0 / (1.0 + exp(eta)));
                (y - odds * failure, odds * failure * failure)
            }
            Self::Poisson => (y - exp(eta), exp(eta)),
            Self::Gamma => {
                let (shape, ratio) = (self.shape(dispersion), y * exp(-eta));
                (shape * (ratio - 1.0), shape * ratio)
            }
            Self::NegativeBinomial => {
                let (size, mean) = (self.shape(dispersion), exp(eta));
                let share = mean / (size + mean);
                (y - (y + size) * share, (y + size) * share * size / (size + mean))
            }
        }
    }
}

/// The scale on which a Gaussian model takes its outcome.
#[derive(Clone, Copy, PartialEq)]
pub enum Transform {
    None,
    Log,
    /// 2 asin √p.
    Arcsine,
    Logit,
}

impl Transform {
    pub fn link(self, y: f64) -> f64 {
        match self {
            Self::None => y,
            Self::Logit => logit(y),
            Self::Log => y.ln(),
            Self::Arcsine => 2.0 * y.sqrt().asin(),
        }
    }

    pub fn inverse(self, x: f64) -> f64 {
        match self {
            Self::None => x,
            Self::Logit => expit(x),
            Self::Log => x.min(300.0).exp(),
            Self::Arcsine => (0.5 * x.clamp(0.0, std::f64::consts::PI)).sin().powi(2),
        }
    }
}

/// The distribution of one observation.
pub enum Law {
    /// A binomial outcome is the share of positives in `trials`.
    Family { family: Family, eta: f64, dispersion: f64, trials: f64 },
    /// Normal components with a common mean: their shares and standard deviations.
    Mixture { mean: f64, parts: [(f64, f64); 3] },
    /// A normal amount with some `chance`, and otherwise [`NO_AMOUNT`]. Its moments are the amount's.
    TwoPart { chance: f64, mean: f64, sd: f64 },
}

/// A two-part model's zero, on the scale of its amounts.
pub const NO_AMOUNT: f64 = -1e200;

pub const HALF_LOG_TAU: f64 = 0.918_938_533_204_672_8;

impl Law {
    pub fn moments(&self) -> (f64, f64) {
        match *self {
            Self::Family { family, eta, dispersion, trials } => {
                let mean = family.mean(eta);
                (mean, family.variance(mean, mean * mean, dispersion) / trials)
            }
            Self::Mixture { mean, parts } => {
                (mean, parts.iter().map(|(share, sd)| share * sd * sd).sum())
            }
            Self::TwoPart { mean, sd, .. } => (mean, sd * sd),
        }
    }

    /// The squared Pearson residual, or the sum of those of two parts.
    pub fn discrepancy(&self, y: f64) -> f64 {
        let (centre, variance) = self.moments();
        let own = || (y - centre).powi(2) / variance.max(f64::MIN_POSITIVE);
        match *self {
            Self::TwoPart { chance, .. } if y == NO_AMOUNT => chance / (1.0 - chance),
            Self::TwoPart { chance, .. } => (1.0 - chance) / chance + own(),
            _ => own(),
        }
    }

    pub fn log_density(&self, y: f64) -> f64 {
        match *self {
            Self::Family { family, eta, dispersion, trials } => {
                let k = family.shape(dispersion);
                let constant = match family {
                    Family::Gaussian => -dispersion.ln() - HALF_LOG_TAU,
                    Family::Binomial if trials == 1.0 => 0.0,
                    Family::Binomial => {
                        ln_gamma(trials + 1.0)
                            - ln_gamma(trials * y + 1.0)
                            - ln_gamma(trials * (1.0 - y) + 1.0)
                    }
                    Family::Poisson => -ln_gamma(y + 1.0),
                    Family::Gamma => k * k.ln() - ln_gamma(k) + (k - 1.0) * y.ln(),
                    Family::NegativeBinomial => {
                        ln_gamma(y + k) - ln_gamma(k) - ln_gamma(y + 1.0) - y * k.ln()
                    }
                };
                trials * family.kernel(y, eta, dispersion) + constant
            }
            Self::Mixture { mean, parts } => {
                let terms =
                    parts.map(|(share, sd)| (share / sd).ln() - 0.5 * ((y - mean) / sd).powi(2));
                crate::math::log_sum_exp(&terms) - HALF_LOG_TAU
            }
            Self::TwoPart { chance, .. } if y == NO_AMOUNT => (-chance).ln_1p(),
            Self::TwoPart { chance, mean, sd } => {
                (chance / sd).ln() - 0.5 * ((y - mean) / sd).powi(2) - HALF_LOG_TAU
            }
        }
    }

    pub fn draw(&self, rng: &mut Generator) -> f64 {
        let (mean, variance) = self.moments();
        match *self {
            Self::Family { family, trials, .. } => match family {
                Family::Gaussian => mean + variance.sqrt() * normal(rng),
                Family::Binomial => binomial_share(rng, trials, mean),
                Family::Poisson => poisson(rng, mean),
                Family::Gamma => gamma_with_moments(rng, mean, variance),
                Family::NegativeBinomial => {
                    let rate = gamma_with_moments(rng, mean, variance - mean);
                    poisson(rng, rate)
                }
            },
            Self::Mixture { parts, .. } => {
                let cumulative = [parts[0].0, parts[0].0 + parts[1].0, 1.0];
                mean + parts[crate::math::random::categorical(rng, &cumulative)].1 * normal(rng)
            }
            Self::TwoPart { chance, .. } if uniform(rng) >= chance => NO_AMOUNT,
            Self::TwoPart { sd, .. } => mean + sd * normal(rng),
        }
    }
}
