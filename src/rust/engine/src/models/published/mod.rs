//! Nandram and Rao's unit-level models, as published.
//!
//! A unit with adjusted weight w has variance σ²/w in the probability sample
//! and σ²/(aᵢw) in the other, where aᵢ is the area's discount. Area effects
//! have variance σ²ρ/(1 − ρ), with ρ uniform, and p(β, σ²) ∝ 1/σ².

mod hierarchy;
mod integrated;
mod mixture;
mod samples;
mod structural;

use crate::error::reserve;
use crate::{Columns, Result, Run, Table};

pub use structural::bootstrap_ranges;

#[derive(Clone, Copy)]
pub struct Units<'a> {
    pub x: Columns<'a>,
    pub y: &'a [f64],
    pub area: &'a [usize],
    pub weight: &'a [f64],
}

/// Each method's draws hold β, σ and σᵥ, and then the parameters named here.
#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    /// aᵢ = 1, or no non-probability sample (Appendix D). Nothing more.
    Pooled,
    /// One uniform discount (§2): a.
    Common,
    /// Discounts logistic in log nᵢ (§3.2): γ₀ and γ₁.
    BySize,
    /// The same, where nᵢ counts both samples.
    ByTotal,
    /// Beta discounts (§3.1): θ, γ and the aᵢ of areas with a non-probability sample.
    Hierarchy,
    /// §5.1, with these ranges for the uniform priors: γ₀, γ₁ and those of `Hierarchy`.
    Structural([(f64, f64); 2]),
    /// §5.2.1: the three components' shares, their standard deviations, and a.
    Mixture,
}

impl Method {
    /// The names of the parameters that follow β. Any after these are the areas' discounts.
    pub fn parameters(self) -> Vec<&'static str> {
        let own: &[&str] = match self {
            Self::Pooled => &[],
            Self::Common => &["discount"],
            Self::BySize | Self::ByTotal => &["discount_intercept", "discount_slope"],
            Self::Hierarchy => &["discount_mean", "discount_dispersion"],
            Self::Structural(_) => {
                &["nonprob_shift", "nonprob_slope", "discount_mean", "discount_dispersion"]
            }
            Self::Mixture => &[
                "share_ordinary",
                "share_mild",
                "share_severe",
                "sigma_ordinary",
                "sigma_mild",
                "sigma_severe",
                "discount",
            ],
        };
        [&["sigma", "sd_area"], own].concat()
    }
}

pub struct Published<'a> {
    pub prob: Units<'a>,
    /// May have no rows.
    pub nonprob: Units<'a>,
    /// With one area there is no area effect.
    pub areas: usize,
    pub method: Method,
}

pub struct Posterior {
    pub parameters: Table,
    pub area_effects: Table,
}

/// One chain's kept draws.
struct Record {
    parameters: Vec<f64>,
    area_effects: Vec<f64>,
}

impl Published<'_> {
    pub fn sample(&self, run: &Run) -> Result<Posterior> {
        let records = match self.method {
            Method::Mixture => mixture::sample(self, run)?,
            Method::Hierarchy | Method::Structural(_) => hierarchy::sample(self, run)?,
            _ => integrated::sample(self, run)?,
        };
        let width = records[0].parameters.len() / run.iterations;
        let (parameters, effects) =
            records.into_iter().map(|r| (r.parameters, r.area_effects)).unzip();
        Ok(Posterior {
            parameters: Table { width, blocks: parameters },
            area_effects: Table { width: self.areas, blocks: effects },
        })
    }

    fn record(&self, extra: usize, run: &Run) -> Result<Record> {
        Ok(Record {
            parameters: reserve(run.iterations * (self.prob.x.count + 2 + extra))?,
            area_effects: reserve(run.iterations * self.areas)?,
        })
    }

    /// σᵥ²/σ² from its logarithm, which is logit ρ.
    fn ratio(&self, log_ratio: f64) -> f64 {
        if self.areas > 1 { log_ratio.exp() } else { 0.0 }
    }
}

impl Record {
    fn push(&mut self, draw: &samples::Draw, extra: impl IntoIterator<Item = f64>) {
        self.parameters.extend(&draw.coefficients);
        self.parameters.extend([draw.sigma, draw.sd_area]);
        self.parameters.extend(extra);
        self.area_effects.extend(&draw.area_effects);
    }
}
