//! Priors on standard deviations.

#[derive(Clone, Copy, Debug)]
pub enum ScalePrior {
    HalfT {
        df: f64,
        scale: f64,
    },
    HalfNormal {
        scale: f64,
    },
    Exponential {
        scale: f64,
    },
    /// Density 1/(1 + v)² on the variance v = (sd/scale)², as in Chen and Nandram.
    Shrinkage {
        scale: f64,
    },
}

impl ScalePrior {
    /// The log density of the standard deviation, up to a constant.
    pub fn log_density(self, sd: f64) -> f64 {
        match self {
            Self::HalfT { df, scale } => -0.5 * (df + 1.0) * ((sd / scale).powi(2) / df).ln_1p(),
            Self::HalfNormal { scale } => -0.5 * (sd / scale).powi(2),
            Self::Exponential { scale } => -sd / scale,
            Self::Shrinkage { scale } => sd.ln() - 2.0 * (sd / scale).powi(2).ln_1p(),
        }
    }

    /// The log density of log(sd).
    pub fn on_log_scale(self, sd: f64) -> f64 {
        self.log_density(sd) + sd.ln()
    }

    /// The derivative of [`ScalePrior::log_density`].
    pub fn slope(self, sd: f64) -> f64 {
        match self {
            Self::HalfT { df, scale } => -(df + 1.0) * sd / (df * scale * scale + sd * sd),
            Self::HalfNormal { scale } => -sd / (scale * scale),
            Self::Exponential { scale } => -1.0 / scale,
            Self::Shrinkage { scale } => 1.0 / sd - 4.0 * sd / (scale * scale + sd * sd),
        }
    }
}

/// Priors on the parameters that are not coefficients. A parameter without
/// one is absent from the model: a standard deviation of 0, or a slope of 1.
#[derive(Clone, Copy, Default)]
pub struct Priors {
    pub sd_area: Option<ScalePrior>,
    /// Sub-areas, cells, or the non-probability sample's area biases.
    pub sd_group: Option<ScalePrior>,
    /// The standard deviation of the normal prior, centred at 1, on the slope λ.
    pub slope_sd: Option<f64>,
    /// The units' standard deviation, or a family's dispersion.
    pub dispersion: Option<ScalePrior>,
}
