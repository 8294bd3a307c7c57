//! Choi, Nandram and Kim's proportions under selection bias, by independent draws.
//!
//! The proportion qᵢ among sampled units (`proportions`) and the distributions
//! θ of the selection probabilities given each outcome (`histogram`) are
//! independent in the posterior. With a_y the mean selection probability at
//! outcome y, the population's proportion is pᵢ = a₀qᵢ / (a₀qᵢ + a₁(1 − qᵢ)).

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
use crate::math::random::{binomial_share, index};
use crate::{Columns, Result, Run, Stream};

/// The histograms of one area, or of all areas together, for outcomes 0 and 1.
pub type Pair = [Histogram; 2];

/// How the outcome bears on selection: a set of histograms and their prior.
pub struct Selection<'a> {
    pub pairs: &'a [Pair],
    /// One for all pairs, or one for each.
    concentrations: Vec<Concentration>,
}

impl<'a> Selection<'a> {
    /// `fixed` is τ₀, or `None` to give it the paper's prior.
    pub fn fit(pairs: &'a [Pair], fixed: Option<f64>, pooling: Pooling, run: &Run) -> Result<Self> {
        let size =
            if pooling == Pooling::Pooled || fixed.is_some() { pairs.len().max(1) } else { 1 };
        let each = pairs.par_chunks(size).enumerate();
        let concentrations =
            each.map(|(k, set)| Concentration::fit(set.as_flattened(), fixed, k, run));
        Ok(Self { pairs, concentrations: concentrations.collect::<Result<_>>()? })
    }

    /// The draws of τ₀, if all pairs share one.
    pub fn concentration(&self) -> &[f64] {
        match &self.concentrations[..] {
            [shared] => &shared.draws,
            _ => &[],
        }
    }

    /// Draws × (θ for each bin, then a) of one histogram.
    fn draws(&self, pair: usize, outcome: usize, run: &Run) -> Result<Vec<f64>> {
        let concentration = self.concentrations.get(pair).unwrap_or(&self.concentrations[0]);
        let rng = &mut run.stream(Stream::Selection, 2 * pair + outcome);
        self.pairs[pair][outcome].draws(concentration, rng, run)
    }

    /// Draws × pairs of a₁/a₀.
    pub fn ratios(&self, run: &Run) -> Result<Vec<f64>> {
        let draws = run.draws();
        let mut ratios = zeros(draws * self.pairs.len())?;
        run.plan(self.pairs.len());
        ratios.par_chunks_mut(draws).enumerate().try_for_each(|(pair, out)| {
            let (negative, positive) =
                rayon::join(|| self.draws(pair, 0, run), || self.draws(pair, 1, run));
            let last = self.pairs[pair][0].midpoints.len() * draws;
            for ((out, a0), a1) in out.iter_mut().zip(&negative?[last..]).zip(&positive?[last..]) {
                *out = a1 / a0;
            }
            run.tick()
        })?;
        Ok(ratios)
    }

    /// Summaries of θ for each bin and then a, for each outcome of each pair.
    pub fn summaries(&self, interval: Interval, run: &Run) -> Result<Vec<Summary>> {
        let each = (0..2 * self.pairs.len()).into_par_iter().map(|k| {
            let mut draws = self.draws(k / 2, k % 2, run)?;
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
    /// Draws × areas of qᵢ.
    pub sampled: Columns<'a>,
    /// Draws × pairs of a₁/a₀; no columns for the ignorable model.
    pub ratios: Columns<'a>,
    /// Each area's pair. An area past the last pair borrows one at random in every draw.
    pub pair: &'a [usize],
    pub sizes: &'a [f64],
    pub known: Known<'a>,
}

impl DrawSource for Surrogate<'_> {
    fn columns(&self) -> usize {
        self.sizes.len()
    }

    fn fill(&self, area: usize, out: &mut [f64], run: &Run) -> Result<()> {
        let rng = &mut run.stream(Stream::FinitePopulation, area);
        let others = self.sizes[area] * (1.0 - self.known.share(area));
        for (draw, (out, q)) in out.iter_mut().zip(self.sampled.column(area)).enumerate() {
            let ratio = match self.ratios.count {
                0 => 1.0,
                pairs if self.pair[area] < pairs => self.ratios.at(draw, self.pair[area]),
                pairs => self.ratios.at(draw, index(rng, pairs)),
            };
            *out = binomial_share(rng, others, q / (q + ratio * (1.0 - q)));
        }
        self.known.complete(area, out);
        Ok(())
    }
}
