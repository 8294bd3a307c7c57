//! A generalised linear model with any list of effect terms, in one or more samples.
//!
//! ```text
//! link(mean) = offset + x′β + Σₖ Lₖ vₖ uₖ[indexₖ],   uₖ ~ N(0, Qₖ(θ)⁻¹)
//! ```
//!
//! Lₖ is a non-probability sample's own λ for a sloped term in its rows, and otherwise 1. A term's
//! `structure` gives its sparse precision Qₖ.
//!
//! The likelihood is replaced by a `quadratic`, which is exact for a Gaussian outcome. At any θ one
//! sparse Cholesky factor then integrates out the coefficients and effects, and maps them to
//! standard normals z (`conditional`). The `sampler` proposes θ from a surrogate of its marginal
//! density, holding z, and draws z afresh or by Hamiltonian Monte Carlo on the exact posterior.
//! Where that is costly, and the surrogate and the quadratic pass a check, `independent` draws from
//! those two instead.

mod averages;
mod conditional;
mod design;
pub mod graph;
mod independent;
mod parameters;
mod quadratic;
mod record;
pub mod repeats;
mod sampler;
mod strips;
pub mod structure;
mod warmup;

use crate::family::Family;
use crate::sampling::prior::ScalePrior;
use crate::{Columns, Table};
use repeats::Repeats;
use structure::Structure;

pub struct Term<'a> {
    /// The level of each row that has the term, from `first_row` on, and its multiplier, which may be empty, meaning 1.
    pub index: &'a [usize],
    pub value: &'a [f64],
    pub first_row: usize,
    pub levels: usize,
    pub sloped: bool,
    /// Whether it counts in the areas' mean linear predictors, for [`repeats`]. Leaving out a term
    /// with many levels keeps the precision sparse, and lets the areas' own effects take up its mean.
    pub averaged: bool,
    /// Whether its independent effects are the logarithms of gamma variables with mean 1, and a
    /// variance of the square of `sd`. The normal prior then stands in for theirs, as the quadratic
    /// does for the likelihood. The outcome must not be Gaussian.
    pub log_gamma: bool,
    pub structure: Structure<'a>,
    pub sd: ScalePrior,
    /// The shapes of the beta prior on the structure's share or correlation.
    pub shapes: (f64, f64),
}

/// Effects to keep: each column is the sum of one level of each of some terms.
pub struct Kept<'a> {
    pub parts: Vec<(usize, &'a [usize])>,
}

pub struct Structured<'a> {
    pub family: Family,
    pub y: &'a [f64],
    /// Each row's power in the likelihood, or its precision if variances are known.
    pub weight: &'a [f64],
    pub offset: &'a [f64],
    pub x: Columns<'a>,
    /// The first row of each non-probability sample. The probability sample's come before them.
    pub nonprob_starts: &'a [usize],
    /// How many leading columns of x λ multiplies.
    pub sloped: usize,
    pub coefficient_sd: &'a [f64],
    pub terms: Vec<Term<'a>>,
    pub repeats: Repeats<'a>,
    pub slope_sd: Option<f64>,
    /// The prior on each sample's own dispersion, if the family has one.
    pub dispersion: Option<ScalePrior>,
    pub kept: Vec<Kept<'a>>,
    /// The most multiplications that one factorisation may take.
    pub most_work: f64,
    /// The multiplications for each draw past which `independent` draws may replace the chains.
    pub exact_work: f64,
}

impl Term<'_> {
    fn has(&self, row: usize) -> bool {
        (self.first_row..self.first_row + self.index.len()).contains(&row)
    }
}

impl Structured<'_> {
    /// 0 for a row of the probability sample, and then 1, 2 and so on.
    fn sample_of(&self, row: usize) -> usize {
        self.nonprob_starts.partition_point(|&start| start <= row)
    }

    pub fn samples(&self) -> usize {
        1 + self.nonprob_starts.len()
    }
}

pub struct Posterior {
    /// β, each term's standard deviation and its share or correlation, each sample's λ, and each
    /// sample's dispersion.
    pub parameters: Table,
    pub effects: Vec<Table<f32>>,
    pub divergences: usize,
    pub independent: bool,
}
