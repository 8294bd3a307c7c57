//! Outcomes in sub-areas that were not sampled.
//!
//! Each one copies the size and covariates of a sampled sub-area, its donor, chosen by the
//! Bayesian bootstrap, and gets a fresh effect. The donors are the area's own sub-areas and one
//! more, which is drawn from those lent to the area or, if there are none, from the whole sample.

use super::effects::{Effects, Rows};
use crate::draws::DrawSource;
use crate::error::zeros;
use crate::family::Family;
use crate::math::buckets;
use crate::math::kernels::{dot, exp, sum, vectorised};
use crate::math::random::{
    Generator, accumulate, categorical, exponential, fill_normal, gamma, gamma_with_moments,
    normal, uniform,
};
use crate::{Columns, Error, Result, Run, Stream};

/// The donors' rows. Their `group` says only which rows form one donor.
pub struct Donors<'a> {
    pub rows: Rows<'a>,
    /// The people in each row, and the alike sub-areas that it stands for.
    pub people: &'a [f64],
    pub copies: &'a [f64],
    /// 1 for a row that is lent to its area, and otherwise 0. Empty if none is.
    pub lent: &'a [f64],
}

/// Donors from which an area draws its one more, and the running sums of their weights.
pub(super) struct Lenders {
    donors: Vec<usize>,
    cumulative: Vec<f64>,
}

impl Lenders {
    pub(super) fn draw(&self, rng: &mut Generator) -> usize {
        self.donors[categorical(rng, &self.cumulative)]
    }
}

/// The weight and the copies of each of an area's own donors, and last of its one more.
pub(super) struct Weights {
    weights: Vec<f64>,
    copies: Vec<f64>,
}

impl Weights {
    /// The running sums of one draw of the Bayesian bootstrap's weights.
    pub(super) fn draw(&self, rng: &mut Generator, out: &mut [f64]) {
        for ((share, weight), &copies) in out.iter_mut().zip(&self.weights).zip(&self.copies) {
            *share = weight * if copies == 1.0 { exponential(rng) } else { gamma(rng, copies) };
        }
        accumulate(out);
    }
}

/// Which donors each area copies, whatever the outcome.
pub struct Bootstrap<'a> {
    pub(super) donors: Donors<'a>,
    /// Each donor's rows, and its mean survey weight.
    pub(super) members: Vec<Vec<usize>>,
    weights: Vec<f64>,
    /// Each area's own donors, those lent to it, and all areas' own donors.
    pub(super) own: Vec<Vec<usize>>,
    lent: Vec<Lenders>,
    whole: Lenders,
    /// How many sub-areas to simulate in each area.
    pub(super) counts: &'a [f64],
    /// Whether every donor is one person.
    single: bool,
}

/// A column holds an area's draws of its total outcome, and then its draws of people.
pub struct Unsampled<'a> {
    effects: Effects<'a>,
    bootstrap: Bootstrap<'a>,
    /// Whether every row is one person with a binary outcome, the usual case, which has its own loop.
    bernoulli: bool,
}

/// A part of the linear predictor as the loops hold it. A binomial one is a factor of the odds,
/// which saves an exponential for each person.
#[inline(always)]
fn held(family: Family, link: f64) -> f64 {
    if family == Family::Binomial { exp(link.min(300.0)) } else { link }
}

/// A unit's mean, from the [`held`] parts for its covariates and for its effects.
#[inline(always)]
fn unit_mean(family: Family, fixed: f64, effect: f64) -> f64 {
    match family {
        Family::Binomial => 1.0 - 1.0 / (1.0 + fixed * effect),
        _ => family.capped_mean(fixed + effect),
    }
}

impl<'a> Bootstrap<'a> {
    pub fn new(donors: Donors<'a>, counts: &'a [f64]) -> Self {
        let Donors { rows, people, copies, lent } = donors;
        let mut members = buckets(rows.group, rows.group.iter().max().map_or(0, |last| last + 1));
        members.retain(|m| m.iter().any(|&row| people[row] > 0.0));
        let weight = |m: &Vec<usize>| {
            let total = |values: &[f64]| m.iter().map(|&row| values[row]).sum::<f64>();
            total(rows.weight) / total(people) / copies[m[0]]
        };
        let weights: Vec<f64> = members.iter().map(weight).collect();
        let lenders = |donors: Vec<usize>| {
            let mut cumulative: Vec<f64> =
                donors.iter().map(|&d| weights[d] * copies[members[d][0]]).collect();
            accumulate(&mut cumulative);
            Lenders { donors, cumulative }
        };
        let is_own = |&donor: &usize| lent.get(members[donor][0]).is_none_or(|&flag| flag == 0.0);
        let areas: Vec<usize> = members.iter().map(|m| rows.area[m[0]]).collect();
        let split = |all: Vec<usize>| {
            let (own, lent): (Vec<usize>, Vec<usize>) = all.into_iter().partition(is_own);
            (own, lenders(lent))
        };
        let (own, lent) = buckets(&areas, counts.len()).into_iter().map(split).unzip();
        let whole = lenders((0..members.len()).filter(is_own).collect());
        let single = members.iter().all(|m| m.len() == 1 && people[m[0]] == 1.0);
        Self { donors, members, weights, own, lent, whole, counts, single }
    }

    /// Whether sub-areas are single people without effects, who need not be drawn one by one.
    pub(super) fn is_one_fold(&self, effects: &Effects<'_>) -> bool {
        self.single && effects.sd_group.iter().all(|&sd| sd == 0.0)
    }

    pub(super) fn lenders(&self, area: usize) -> Result<&Lenders> {
        let lenders = [&self.lent[area], &self.whole].into_iter().find(|l| !l.donors.is_empty());
        lenders.ok_or(Error::Numerical("An area has no donors to predict from."))
    }

    pub(super) fn weights(&self, own: &[usize]) -> Weights {
        let mut weights: Vec<f64> = own.iter().map(|&donor| self.weights[donor]).collect();
        let mut copies: Vec<f64> =
            own.iter().map(|&donor| self.donors.copies[self.members[donor][0]]).collect();
        weights.push(if own.is_empty() { 1.0 } else { dot(&weights, &copies) / sum(&copies) });
        copies.push(1.0);
        Weights { weights, copies }
    }
}

impl<'a> Unsampled<'a> {
    pub fn new(effects: Effects<'a>, bootstrap: Bootstrap<'a>) -> Self {
        let single = bootstrap.donors.people.iter().all(|&n| n == 1.0);
        Self { bernoulli: effects.family == Family::Binomial && single, effects, bootstrap }
    }

    /// The [`held`] part for one row's covariates and crossed effects.
    fn fixed(&self, row: usize, draw: usize) -> f64 {
        held(self.effects.family, self.effects.fixed(&self.bootstrap.donors.rows, row, draw))
    }

    /// A draw of the total outcome of the people in one row.
    #[inline(always)]
    fn row_total(&self, row: usize, parts: (f64, f64), draw: usize, rng: &mut Generator) -> f64 {
        let (family, count) = (self.effects.family, self.bootstrap.donors.people[row]);
        if family == Family::Binomial && count == 1.0 {
            return f64::from(uniform(rng) * (1.0 + parts.0 * parts.1) >= 1.0);
        }
        let mean = unit_mean(family, parts.0, parts.1);
        family.draw_total(count, (mean, mean * mean), self.dispersion(draw), rng)
    }

    fn dispersion(&self, draw: usize) -> f64 {
        self.effects.dispersion.get(draw).copied().unwrap_or(1.0)
    }
}

/// The first two moments of `values`, whose weights have the running sums `cumulative`.
fn moments(values: impl Iterator<Item = f64>, cumulative: &[f64]) -> (f64, f64) {
    let (mut first, mut second, mut total) = (0.0, 0.0, 0.0);
    for (value, &to) in values.zip(cumulative) {
        first += value * (to - total);
        second += value * value * (to - total);
        total = to;
    }
    (first / total, second / total)
}

/// The moments of `count` copies of donors, whose mean varies by which donors they are. A binomial
/// total allows for that by itself.
fn copied_moments(
    family: Family,
    (mean, square): (f64, f64),
    count: f64,
    rng: &mut Generator,
) -> (f64, f64) {
    let spread = square - mean * mean;
    if family == Family::Binomial || spread <= 1e-12 * square {
        return (mean, square);
    }
    let copied = match family {
        Family::Gaussian => mean + (spread / count).sqrt() * normal(rng),
        _ => gamma_with_moments(rng, mean, spread / count),
    };
    (copied, square)
}

impl DrawSource for Unsampled<'_> {
    fn columns(&self) -> usize {
        self.bootstrap.counts.len()
    }

    fn fill(&self, area: usize, out: &mut [f64], run: &Run) -> Result<()> {
        out.fill(0.0);
        let (effects, rows, own) =
            (&self.effects, &self.bootstrap.donors.rows, &self.bootstrap.own[area]);
        let (family, count) = (effects.family, self.bootstrap.counts[area]);
        if count == 0.0 {
            return Ok(());
        }
        let (lenders, one_fold) =
            (self.bootstrap.lenders(area)?, self.bootstrap.is_one_fold(effects));
        let local: Vec<usize> =
            own.iter().flat_map(|&d| self.bootstrap.members[d].iter().copied()).collect();
        let x: Vec<f64> = (0..rows.x.count)
            .flat_map(|k| local.iter().map(move |&row| rows.x.at(row, k)))
            .collect();
        let mut starts = vec![0];
        own.iter()
            .for_each(|&d| starts.push(starts[starts.len() - 1] + self.bootstrap.members[d].len()));
        let weights = self.bootstrap.weights(own);
        let mut fresh = zeros(if one_fold { 1 } else { count as usize })?;
        let (mut fixed, mut borrowed, mut shares) =
            (vec![0.0; local.len()], Vec::new(), vec![0.0; own.len() + 1]);
        let rng = &mut run.stream(Stream::Bootstrap, area);
        let (total, people) = out.split_at_mut(run.draws());
        for draw in 0..run.draws() {
            run.check()?;
            weights.draw(rng, &mut shares);
            fill_normal(rng, &mut fresh);
            let (level, sd) = (effects.area.at(draw, area), effects.sd_group[draw]);
            vectorised!(run.arch, {
                fixed.fill(0.0);
                Columns::new(&x, local.len())
                    .add_product(effects.coefficients.row(draw), &mut fixed);
                for (fixed, &row) in fixed.iter_mut().zip(&local).take(rows.mix.len()) {
                    *fixed += effects.crossed.at(rows, row, draw);
                }
                for fixed in &mut fixed {
                    *fixed = held(family, *fixed);
                }
                for effect in &mut fresh {
                    *effect = held(family, level + sd * *effect);
                }
            });
            if one_fold {
                let one_more = self.fixed(self.bootstrap.members[lenders.draw(rng)][0], draw);
                let means =
                    fixed.iter().chain([&one_more]).map(|&f| unit_mean(family, f, fresh[0]));
                let moments = copied_moments(family, moments(means, &shares), count, rng);
                total[draw] = family.draw_total(count, moments, self.dispersion(draw), rng);
                people[draw] = count;
                continue;
            }
            let (mut outcomes, mut counted) = (0.0, 0.0);
            for &effect in &fresh {
                let donor = categorical(rng, &shares);
                let (members, fixed) = if donor < own.len() {
                    (&self.bootstrap.members[own[donor]], &fixed[starts[donor]..starts[donor + 1]])
                } else {
                    let members = &self.bootstrap.members[lenders.draw(rng)];
                    borrowed.clear();
                    borrowed.extend(members.iter().map(|&row| self.fixed(row, draw)));
                    (members, &borrowed[..])
                };
                if self.bernoulli {
                    let positive = |&&odds: &&f64| uniform(rng) * (1.0 + odds * effect) >= 1.0;
                    outcomes += fixed.iter().filter(positive).count() as f64;
                    counted += fixed.len() as f64;
                    continue;
                }
                for (&row, &fixed) in members.iter().zip(fixed) {
                    counted += self.bootstrap.donors.people[row];
                    outcomes += self.row_total(row, (fixed, effect), draw, rng);
                }
            }
            (total[draw], people[draw]) = (outcomes, counted);
        }
        Ok(())
    }
}
