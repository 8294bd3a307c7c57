//! The beta-binomial part: qᵢ ~ Beta(μτ₁, (1 − μ)τ₁), with μ uniform and p(τ₁) = 1/(1 + τ₁)².
//!
//! Those priors would give the splits of a long chain shares of ½, ¼ and so on, and let a category
//! that is rare everywhere be common in a few unsampled areas. So with more than two categories the
//! means have a symmetric Dirichlet prior, and τ₁'s is that of 4μ(1 − μ)τ₁.

use crate::draws::DrawSource;
use crate::math::random::beta;
use crate::math::{expit, ln_beta, logistic_density, softplus};
use crate::sampling::grid::Grid;
use crate::{Result, Run, Stream};

#[derive(Clone, Copy, PartialEq)]
pub enum Pooling {
    Pooled,
    /// Each qᵢ is uniform, and each area has its own τ₀.
    Separate,
}

pub struct Proportions<'a> {
    positives: &'a [f64],
    sizes: &'a [f64],
    /// Which of the splits of a chain of categories this is. Each has its own random streams.
    split: usize,
    /// The draws of μ.
    pub mean: Vec<f64>,
    /// The draws of τ₁.
    pub concentration: Vec<f64>,
}

impl<'a> Proportions<'a> {
    pub fn fit(
        positives: &'a [f64],
        sizes: &'a [f64],
        pooling: Pooling,
        (split, splits): (usize, usize),
        run: &Run,
    ) -> Result<Self> {
        // Without pooling, all the categories together have the weight of two units.
        let (left, each) = ((splits + 1 - split) as f64, 2.0 / (splits + 1) as f64);
        let mut mean = vec![1.0 / left; run.draws()];
        let mut concentration = vec![each * left; run.draws()];
        if pooling == Pooling::Pooled {
            let mut counts: Vec<(f64, f64)> =
                positives.iter().zip(sizes).map(|(&s, n)| (s, n - s)).collect();
            counts.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
            let distinct: Vec<_> =
                counts.chunk_by(|a, b| a == b).map(|same| (same[0], same.len() as f64)).collect();
            let density = |[logit, log]: [f64; 2]| {
                let (a, b) = (expit(logit) * log.exp(), expit(-logit) * log.exp());
                let base = ln_beta(a, b);
                let fit: f64 = distinct
                    .iter()
                    .map(|((yes, no), times)| times * (ln_beta(a + yes, b + no) - base))
                    .sum();
                if splits == 1 {
                    return fit + logistic_density(logit) + logistic_density(log);
                }
                let jeffreys = -0.5 * (softplus(-logit) + (left - 1.0) * softplus(logit));
                fit + jeffreys + logistic_density(log + logistic_density(logit) + 4_f64.ln())
            };
            let grid = Grid::follow(density, [(-18.0, 18.0), (-14.0, 16.0)], 56, run)?;
            let rng = &mut run.stream(Stream::Chain, split);
            for (mean, concentration) in mean.iter_mut().zip(&mut concentration) {
                let [logit, log] = grid.draw(rng).1;
                (*mean, *concentration) = (expit(logit), log.exp());
            }
        }
        Ok(Self { positives, sizes, split, mean, concentration })
    }
}

impl DrawSource for Proportions<'_> {
    fn columns(&self) -> usize {
        self.sizes.len()
    }

    fn fill(&self, area: usize, out: &mut [f64], run: &Run) -> Result<()> {
        let rng = &mut run.stream(Stream::AreaEffect, Run::first_stream(self.split) + area);
        let (yes, no) = (self.positives[area], self.sizes[area] - self.positives[area]);
        for ((out, mean), concentration) in out.iter_mut().zip(&self.mean).zip(&self.concentration)
        {
            *out = beta(rng, mean * concentration + yes, (1.0 - mean) * concentration + no);
        }
        Ok(())
    }
}
