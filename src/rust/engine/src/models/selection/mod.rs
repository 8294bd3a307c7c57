//! Choi, Nandram and Kim's proportions under selection bias, by independent draws.
//!
//! The proportion qᵢ among sampled units (`proportions`) and the distributions
//! θ of the selection probabilities given each outcome (`histogram`) are
//! independent in the posterior. With a_y the mean selection probability at
//! outcome y, the population's proportion is pᵢ = a₀qᵢ / (a₀qᵢ + a₁(1 − qᵢ)).
//!
//! Several categories each have their own θ, and their shares are in proportion to q/a. Their q is
//! a chain of such proportions, a generalised Dirichlet, whose last category is outcome 0.

pub mod bins;
mod histogram;
mod proportions;

use rayon::prelude::*;

pub use histogram::{Concentration, Histogram};
pub use proportions::{Pooling, Proportions};

use crate::diagnostics::summary::{Interval, Summary, summarise};
use crate::draws::DrawSource;
use crate::error::zeros;
use crate::math::known::Known;
use crate::math::random::{index, multinomial_shares};
use crate::{Columns, Result, Run, Stream};

/// The histograms of one area, or of all areas together, for each outcome.
pub type Outcomes = Vec<Histogram>;

/// How the outcome bears on selection: a set of histograms and their prior.
pub struct Selection<'a> {
    pub sets: &'a [Outcomes],
    /// One for all sets, or one for each.
    concentrations: Vec<Concentration>,
}

impl<'a> Selection<'a> {
    /// `fixed` is τ₀, or `None` to give it the paper's prior.
    pub fn fit(
        sets: &'a [Outcomes],
        fixed: Option<f64>,
        pooling: Pooling,
        run: &Run,
    ) -> Result<Self> {
        let size =
            if pooling == Pooling::Pooled || fixed.is_some() { sets.len().max(1) } else { 1 };
        let each = sets.par_chunks(size).enumerate();
        let concentrations =
            each.map(|(k, sets)| Concentration::fit(&sets.concat(), fixed, k, run));
        Ok(Self { sets, concentrations: concentrations.collect::<Result<_>>()? })
    }

    /// The draws of τ₀, if all sets share one.
    pub fn concentration(&self) -> &[f64] {
        match &self.concentrations[..] {
            [shared] => &shared.draws,
            _ => &[],
        }
    }

    /// Draws × (θ for each bin, then a) of one histogram.
    fn draws(&self, set: usize, outcome: usize, run: &Run) -> Result<Vec<f64>> {
        let concentration = self.concentrations.get(set).unwrap_or(&self.concentrations[0]);
        let rng = &mut run.stream(Stream::Selection, self.sets[set].len() * set + outcome);
        self.sets[set][outcome].draws(concentration, rng, run)
    }

    fn outcomes(&self) -> usize {
        self.sets.first().map_or(2, Vec::len)
    }

    /// A column for each set, with a block of draws of a/a₀ for each outcome but 0.
    pub fn ratios(&self, run: &Run) -> Result<Vec<f64>> {
        let (draws, others) = (run.draws(), self.outcomes() - 1);
        let mut ratios = zeros(draws * others * self.sets.len())?;
        run.plan(self.sets.len());
        ratios.par_chunks_mut(draws * others).enumerate().try_for_each(|(set, out)| {
            let last = self.sets[set][0].midpoints.len() * draws;
            let each = (0..=others).into_par_iter().map(|outcome| self.draws(set, outcome, run));
            let all = each.collect::<Result<Vec<_>>>()?;
            for (out, own) in out.chunks_mut(draws).zip(&all[1..]) {
                for ((out, a0), a) in out.iter_mut().zip(&all[0][last..]).zip(&own[last..]) {
                    *out = a / a0;
                }
            }
            run.tick()
        })?;
        Ok(ratios)
    }

    /// Summaries of θ for each bin and then a, for each outcome of each set.
    pub fn summaries(&self, interval: Interval, run: &Run) -> Result<Vec<Summary>> {
        let each = (0..self.outcomes() * self.sets.len()).into_par_iter().map(|k| {
            let mut draws = self.draws(k / self.outcomes(), k % self.outcomes(), run)?;
            Ok(draws
                .chunks_mut(run.draws())
                .map(|column| summarise(column, run.chains, interval))
                .collect())
        });
        Ok(each.collect::<Result<Vec<Vec<Summary>>>>()?.concat())
    }
}

/// The areas' finite population proportions, by surrogate sampling.
pub struct Surrogate<'a> {
    /// For each split, draws × areas of qᵢ.
    pub sampled: Vec<Columns<'a>>,
    /// The level of each category, in the chain's order. Empty for one proportion.
    pub order: &'a [usize],
    /// The result of [`Selection::ratios`]; no columns for the ignorable model.
    pub ratios: Columns<'a>,
    /// Each area's set. An area past the last set borrows one at random in every draw.
    pub set: &'a [usize],
    pub sizes: &'a [f64],
    pub known: Known<'a>,
}

impl DrawSource for Surrogate<'_> {
    fn columns(&self) -> usize {
        self.sizes.len()
    }

    fn blocks(&self, _: &Run) -> usize {
        self.order.len().max(1)
    }

    fn fill(&self, area: usize, out: &mut [f64], run: &Run) -> Result<()> {
        let rng = &mut run.stream(Stream::FinitePopulation, area);
        let (others, draws) = (self.sizes[area] * (1.0 - self.known.share(area)), run.draws());
        let splits = self.sampled.len();
        let mut shares = vec![0.0; splits + 1];
        for draw in 0..draws {
            let set = match self.ratios.count {
                0 => None,
                sets if self.set[area] < sets => Some(self.set[area]),
                sets => Some(index(rng, sets)),
            };
            let mut left = 1.0;
            for (j, (share, sampled)) in shares.iter_mut().zip(&self.sampled).enumerate() {
                let block = (splits - 1 - j) * draws;
                let ratio = set.map_or(1.0, |set| self.ratios.at(block + draw, set));
                let taken = left * sampled.at(draw, area);
                (*share, left) = (taken / ratio, left - taken);
            }
            shares[splits] = left;
            multinomial_shares(rng, others, &mut shares);
            out[draw] = shares[0];
            for (&share, level) in shares.iter().zip(self.order) {
                out[level * draws + draw] = share;
            }
        }
        self.known.complete(area, out);
        Ok(())
    }
}
