//! An outcome with several categories, as a chain of binary splits.
//!
//! Split j gives the chance of the chain's j-th category, among the units that are in none before
//! it. A column of draws holds a block for each category, in the order of the outcome's levels.

use super::effects::{Effects, Rows};
use crate::draws::DrawSource;
use crate::error::zeros;
use crate::math::kernels::{rough_exp, vectorised};
use crate::math::known::Known;
use crate::math::random::multinomial_shares;
use crate::math::{buckets, logistic_normal, max};
use crate::{Result, Run, Stream};

pub struct Chain<'a> {
    pub splits: Vec<Effects<'a>>,
    /// The level of each category, in the chain's order.
    pub order: &'a [usize],
    /// Whether a group's or a cluster's effect is the same in all splits, as in an ordinal model.
    pub shared: bool,
}

/// Working vectors, with a value for each draw. The first three have one for each split.
struct Work {
    group: Vec<Vec<f64>>,
    eta: Vec<Vec<f64>>,
    sd: Vec<Vec<f64>>,
    left: Vec<f64>,
    chance: Vec<f64>,
}

impl Work {
    fn new(splits: usize, draws: usize) -> Result<Self> {
        let each = || (0..splits).map(|_| zeros(draws)).collect::<Result<Vec<_>>>();
        let (left, chance) = (zeros(draws)?, zeros(draws)?);
        Ok(Self { group: each()?, eta: each()?, sd: each()?, left, chance })
    }
}

impl Chain<'_> {
    fn integrates(&self) -> bool {
        self.splits[0].crossed.integrates()
    }

    /// Adds `weight` times one row's chance of each category to `out`. Any effects that the row
    /// integrates over are at `z` standard deviations, or else are averaged split by split.
    #[inline(always)]
    fn add_row(&self, work: &mut Work, weight: f64, z: Option<f64>, out: &mut [f64]) {
        let Work { eta, sd, left, chance, .. } = work;
        let draws = left.len();
        left.fill(weight);
        for ((eta, sd), &level) in eta.iter().zip(&*sd).zip(self.order) {
            if let Some(z) = z {
                for ((chance, eta), sd) in chance.iter_mut().zip(eta).zip(sd) {
                    *chance = 1.0 / (1.0 + rough_exp(-eta - sd * z));
                }
            } else {
                chance.fill(0.0);
                logistic_normal::add_mean(eta, sd, 1.0, chance);
            }
            let own = &mut out[level * draws..][..draws];
            for ((own, left), chance) in own.iter_mut().zip(left.iter_mut()).zip(&*chance) {
                let taken = *left * chance;
                (*own, *left) = (*own + taken, *left - taken);
            }
        }
        let last = &mut out[self.order[eta.len()] * draws..][..draws];
        last.iter_mut().zip(&*left).for_each(|(own, left)| *own += left);
    }
}

/// Each category's share of the units in each domain.
pub struct DomainShares<'a> {
    chain: Chain<'a>,
    /// These three are as in `DomainMeans`.
    rows: Rows<'a>,
    sizes: &'a [f64],
    known: Known<'a>,
    members: Vec<Vec<usize>>,
}

impl<'a> DomainShares<'a> {
    pub fn new(
        chain: Chain<'a>,
        rows: Rows<'a>,
        domain: &[usize],
        sizes: &'a [f64],
        known: Known<'a>,
    ) -> Self {
        let mut members = buckets(domain, sizes.len());
        for own in &mut members {
            own.sort_by_key(|&row| (rows.area[row], rows.group.get(row)));
        }
        Self { chain, rows, sizes, known, members }
    }

    #[inline(always)]
    fn add_group(
        &self,
        group: &[usize],
        work: &mut Work,
        out: &mut [f64],
        run: &Run,
    ) -> Result<()> {
        let (chain, rows) = (&self.chain, &self.rows);
        for (split, shared) in chain.splits.iter().zip(&mut work.group) {
            split.shared(rows, group[0], shared, run)?;
        }
        for &row in group {
            run.tick()?;
            for (j, split) in chain.splits.iter().enumerate() {
                work.eta[j].copy_from_slice(&work.group[j]);
                split.add_fixed(rows, row, &mut work.eta[j]);
                if chain.integrates() {
                    let each = work.sd[j].iter_mut().enumerate();
                    each.for_each(|(draw, sd)| *sd = split.crossed.spread(rows, row, draw));
                }
            }
            let weight = rows.weight[row];
            if chain.integrates() && chain.shared {
                for (z, mass) in logistic_normal::nodes(max(&work.sd[0])) {
                    chain.add_row(work, weight * mass, Some(z), out);
                }
            } else {
                chain.add_row(work, weight, (!chain.integrates()).then_some(0.0), out);
            }
        }
        Ok(())
    }
}

impl DrawSource for DomainShares<'_> {
    fn columns(&self) -> usize {
        self.members.len()
    }

    fn blocks(&self, _: &Run) -> usize {
        self.chain.order.len()
    }

    fn steps(&self) -> usize {
        self.rows.area.len()
    }

    fn fill(&self, domain: usize, out: &mut [f64], run: &Run) -> Result<()> {
        let (rows, order, draws) = (&self.rows, self.chain.order, run.draws());
        let mut work = Work::new(self.chain.splits.len(), draws)?;
        let key = |&row: &usize| (rows.area[row], rows.group.get(row));
        out.fill(0.0);
        vectorised!(run.arch, {
            for group in self.members[domain].chunk_by(|a, b| key(a) == key(b)) {
                self.add_group(group, &mut work, out, run)?;
            }
            Ok(())
        })?;
        let size = self.sizes[domain] * (1.0 - self.known.share(domain));
        let rng = &mut run.stream(Stream::FinitePopulation, domain);
        let mut shares = vec![0.0; order.len()];
        for draw in 0..draws {
            for (share, level) in shares.iter_mut().zip(order) {
                *share = out[level * draws + draw].max(0.0);
            }
            multinomial_shares(rng, size, &mut shares);
            shares.iter().zip(order).for_each(|(&share, level)| out[level * draws + draw] = share);
        }
        self.known.complete(domain, out);
        Ok(())
    }
}

/// The categories' shares in areas, from each split's draws of its own share there.
pub struct SplitShares<'a> {
    pub splits: Vec<crate::Columns<'a>>,
    pub order: &'a [usize],
}

impl DrawSource for SplitShares<'_> {
    fn columns(&self) -> usize {
        self.splits[0].count
    }

    fn blocks(&self, _: &Run) -> usize {
        self.order.len()
    }

    fn fill(&self, area: usize, out: &mut [f64], run: &Run) -> Result<()> {
        let draws = run.draws();
        for draw in 0..draws {
            let mut left = 1.0;
            for (j, level) in self.order.iter().enumerate() {
                let taken = left * self.splits.get(j).map_or(1.0, |split| split.at(draw, area));
                (out[level * draws + draw], left) = (taken, left - taken);
            }
        }
        Ok(())
    }
}
