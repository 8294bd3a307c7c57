//! An outcome with several categories, as a chain of binary splits.
//!
//! Split j gives the chance of the chain's j-th category, among the units that are in none before
//! it. A column of draws holds a block for each category, in the order of the outcome's levels.

use super::effects::{Effects, Rows};
use super::means::domain_members;
use crate::draws::DrawSource;
use crate::error::zeros;
use crate::math::kernels::{add_scaled, rough_exp, vectorised};
use crate::math::known::Known;
use crate::math::random::multinomial_shares;
use crate::math::{logistic_normal, max};
use crate::{Result, Run, Stream};

pub struct Chain<'a> {
    pub splits: Vec<Effects<'a>>,
    /// The level of each category, in the chain's order.
    pub order: &'a [usize],
    /// Whether the splits differ only in their intercepts and areas' effects, as in an ordinal model.
    pub shared: bool,
}

/// Working vectors, with a value for each draw. The first three have one for each split.
struct Work {
    /// The effects that a group's rows share. If the splits share theirs, the later ones hold the
    /// factor by which their odds against their category differ from the first's.
    group: Vec<Vec<f64>>,
    eta: Vec<Vec<f64>>,
    sd: Vec<Vec<f64>>,
    left: Vec<f64>,
    chance: Vec<f64>,
}

impl Work {
    fn new(chain: &Chain<'_>, draws: usize) -> Result<Self> {
        let each = |count: usize| (0..count).map(|_| zeros(draws)).collect::<Result<Vec<_>>>();
        let (left, chance, splits) = (zeros(draws)?, zeros(draws)?, chain.splits.len());
        let kept = if chain.integrates() { splits } else { 1 };
        Ok(Self { group: each(splits)?, eta: each(kept)?, sd: each(kept)?, left, chance })
    }
}

/// Moves the part of what is `left` that each draw's `chance` takes to a category's `own` sums.
#[inline(always)]
fn take(own: &mut [f64], left: &mut [f64], chances: impl Iterator<Item = f64>) {
    for ((own, left), chance) in own.iter_mut().zip(left).zip(chances) {
        let taken = *left * chance;
        (*own, *left) = (*own + taken, *left - taken);
    }
}

impl Chain<'_> {
    fn integrates(&self) -> bool {
        self.splits[0].crossed.integrates()
    }

    /// The block of `out` for the chain's category `j`.
    #[inline(always)]
    fn block<'b>(&self, j: usize, out: &'b mut [f64]) -> &'b mut [f64] {
        let draws = out.len() / self.order.len();
        &mut out[self.order[j] * draws..][..draws]
    }

    /// Adds a row's weight times its chance of each category to `out`.
    #[inline(always)]
    fn add_row(&self, rows: &Rows<'_>, row: usize, work: &mut Work, out: &mut [f64]) {
        let Work { group, eta, left, .. } = work;
        let odds = &mut eta[0];
        left.fill(rows.weight[row]);
        for (j, (split, group)) in self.splits.iter().zip(&*group).enumerate() {
            if j > 0 && self.shared {
                let chances = odds.iter().zip(group).map(|(odds, by)| 1.0 / (1.0 + odds * by));
                take(self.block(j, out), left, chances);
                continue;
            }
            odds.copy_from_slice(group);
            split.add_fixed(rows, row, odds);
            let chance = |odds: &mut f64| {
                *odds = rough_exp(-*odds);
                1.0 / (1.0 + *odds)
            };
            take(self.block(j, out), left, odds.iter_mut().map(chance));
        }
        add_scaled(self.block(self.splits.len(), out), 1.0, left);
    }

    /// The same for a row that integrates over some effects: in each split apart, or if the splits
    /// share them, in all at once.
    #[inline(always)]
    fn add_integrated(&self, rows: &Rows<'_>, row: usize, work: &mut Work, out: &mut [f64]) {
        let Work { group, eta, sd, left, chance } = work;
        for (j, split) in self.splits.iter().enumerate() {
            eta[j].copy_from_slice(&group[j]);
            split.add_fixed(rows, row, &mut eta[j]);
            let each = sd[j].iter_mut().enumerate();
            each.for_each(|(draw, sd)| *sd = split.crossed.spread(rows, row, draw));
        }
        let nodes = match self.shared {
            true => logistic_normal::nodes(max(&sd[0])).collect(),
            false => vec![(0.0, 1.0)],
        };
        for (z, mass) in nodes {
            left.fill(mass * rows.weight[row]);
            for (j, (eta, sd)) in eta.iter().zip(&*sd).enumerate() {
                if self.shared {
                    let at = |(eta, sd): (&f64, &f64)| 1.0 / (1.0 + rough_exp(-eta - sd * z));
                    take(self.block(j, out), left, eta.iter().zip(sd).map(at));
                } else {
                    chance.fill(0.0);
                    logistic_normal::add_mean(eta, sd, 1.0, chance);
                    take(self.block(j, out), left, chance.iter().copied());
                }
            }
            add_scaled(self.block(self.splits.len(), out), 1.0, left);
        }
    }

    /// Adds the rows of one `group`, which share their area's and their cell's effects.
    #[inline(always)]
    fn add_group(
        &self,
        (rows, group): (&Rows<'_>, &[usize]),
        work: &mut Work,
        out: &mut [f64],
        run: &Run,
    ) -> Result<()> {
        let first = &self.splits[0];
        for (j, (split, own)) in self.splits.iter().zip(&mut work.group).enumerate() {
            if j == 0 || !self.shared || self.integrates() {
                split.shared(rows, group[0], own, run)?;
                continue;
            }
            own.copy_from_slice(first.area.column(rows.area[group[0]]));
            add_scaled(own, -1.0, split.area.column(rows.area[group[0]]));
            for (k, x) in rows.x.row(group[0]).enumerate() {
                // Only the intercept differs.
                if first.coefficients.at(0, k) != split.coefficients.at(0, k) {
                    add_scaled(own, x, first.coefficients.column(k));
                    add_scaled(own, -x, split.coefficients.column(k));
                }
            }
            own.iter_mut().for_each(|own| *own = rough_exp(*own));
        }
        for &row in group {
            run.tick()?;
            if self.integrates() {
                self.add_integrated(rows, row, work, out);
            } else {
                self.add_row(rows, row, work, out);
            }
        }
        Ok(())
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
        let members = domain_members(&rows, domain, sizes.len());
        Self { chain, rows, sizes, known, members }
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
        let mut work = Work::new(&self.chain, draws)?;
        let key = |&row: &usize| (rows.area[row], rows.group.get(row));
        out.fill(0.0);
        vectorised!(run.arch, {
            for group in self.members[domain].chunk_by(|a, b| key(a) == key(b)) {
                self.chain.add_group((rows, group), &mut work, out, run)?;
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
        let mut left = vec![1.0; draws];
        out.fill(0.0);
        for (split, level) in self.splits.iter().zip(self.order) {
            take(&mut out[level * draws..][..draws], &mut left, split.column(area).iter().copied());
        }
        out[self.order[self.splits.len()] * draws..][..draws].copy_from_slice(&left);
        Ok(())
    }
}
