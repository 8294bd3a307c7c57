//! A generalised linear model with effects for areas and for groups inside them.
//!
//! ```text
//! link(mean) = offset + x′β + Lⱼ(zᵢ′α + νᵢ) + uⱼ,   νᵢ ~ N(0, σᵥ²),   uⱼ ~ N(0, σᵤ²)
//! ```
//!
//! The groups j are Chen and Nandram's sub-areas or Das and Lahiri's cells,
//! and Lⱼ = 1. For a binary outcome in two samples, an area's samples are its
//! groups, and only the non-probability one has a uⱼ and a loading Lⱼ = λ.
//!
//! The sampler fits a quadratic approximation to the likelihood (`quadratic`),
//! uses it to map the effects to nearly independent standard normals at any
//! σᵥ and σᵤ (`transport`), and runs Hamiltonian Monte Carlo on the exact
//! posterior of those (`target`, `sampler`). The approximation affects speed only.

pub mod condense;
mod frame;
mod inna;
mod layout;
mod pilot;
mod quadratic;
mod sampler;
mod start;
mod target;
mod transport;
mod warmup;

use crate::error::reserve;
use crate::family::Family;
use crate::sampling::prior::Priors;
use crate::{Columns, Result, Run, Table};

pub struct Nested<'a> {
    pub family: Family,
    pub y: &'a [f64],
    /// Each row's power in the likelihood.
    pub weight: &'a [f64],
    pub offset: &'a [f64],
    pub x: Columns<'a>,
    /// Each row's group. Every group has a row.
    pub group: &'a [usize],
    pub group_area: &'a [usize],
    /// For each group, 1 if it has an effect uⱼ and otherwise 0.
    pub own: &'a [f64],
    /// For each group, 1 if its loading is λ and otherwise 0.
    pub sloped: &'a [f64],
    /// One row for each area, sampled or not.
    pub z: Columns<'a>,
    /// The standard deviations of the normal priors on β and then α.
    pub coefficient_sd: &'a [f64],
    pub priors: Priors,
    /// Whether to keep the draws of uⱼ.
    pub keep_groups: bool,
}

/// Past this many groups, warm-up takes seconds and is kept short.
const MANY_GROUPS: usize = 20_000;

/// σᵥ, σᵤ, λ and the dispersion.
type Scales = [f64; 4];
/// The names of the scales, which follow the coefficients in the draws.
pub const SCALES: [&str; 4] = ["sd_area", "sd_group", "slope", "dispersion"];
const SD_AREA: usize = 0;
const SD_GROUP: usize = 1;
const SLOPE: usize = 2;
const DISPERSION: usize = 3;
/// The values of the scales that a model does not have.
const ABSENT: Scales = [0.0, 0.0, 1.0, 1.0];

pub struct Posterior {
    /// β, α, σᵥ, σᵤ, λ and the dispersion.
    pub parameters: Table,
    pub area_effects: Table,
    pub group_effects: Table<f32>,
    pub divergences: usize,
}

/// One chain's kept draws.
struct Record {
    parameters: Vec<f64>,
    area_effects: Vec<f64>,
    group_effects: Vec<f32>,
    divergences: usize,
}

impl Nested<'_> {
    fn coefficients(&self) -> usize {
        self.coefficient_sd.len()
    }

    fn kept_groups(&self) -> usize {
        if self.keep_groups { self.own.len() } else { 0 }
    }

    /// The positions in [`Scales`] of the parameters that this model has.
    fn free_scales(&self) -> Vec<usize> {
        let p = &self.priors;
        let present = [
            p.sd_area.is_some(),
            p.sd_group.is_some(),
            p.slope_sd.is_some(),
            p.dispersion.is_some(),
        ];
        (0..4).filter(|&k| present[k]).collect()
    }

    /// The log prior density of one scale, and its derivative.
    fn scale_prior(&self, k: usize, value: f64) -> (f64, f64) {
        let p = &self.priors;
        match ([p.sd_area, p.sd_group, None, p.dispersion][k], p.slope_sd) {
            (Some(prior), _) => (prior.log_density(value), prior.slope(value)),
            (None, Some(sd)) if k == SLOPE => {
                (-0.5 * ((value - 1.0) / sd).powi(2), (1.0 - value) / (sd * sd))
            }
            _ => (0.0, 0.0),
        }
    }

    fn record(&self, run: &Run) -> Result<Record> {
        Ok(Record {
            parameters: reserve(run.iterations * (self.coefficients() + 4))?,
            area_effects: reserve(run.iterations * self.z.rows)?,
            group_effects: reserve(run.iterations * self.kept_groups())?,
            divergences: 0,
        })
    }

    fn posterior(&self, records: Vec<Record>) -> Posterior {
        let mut all = Posterior {
            parameters: Table { width: self.coefficients() + 4, blocks: Vec::new() },
            area_effects: Table { width: self.z.rows, blocks: Vec::new() },
            group_effects: Table { width: self.kept_groups(), blocks: Vec::new() },
            divergences: 0,
        };
        for record in records {
            all.parameters.blocks.push(record.parameters);
            all.area_effects.blocks.push(record.area_effects);
            all.group_effects.blocks.push(record.group_effects);
            all.divergences += record.divergences;
        }
        all
    }
}
