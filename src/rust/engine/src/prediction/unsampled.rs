//! Binary outcomes in sub-areas that were not sampled.
//!
//! Each one copies the size and covariates of a sampled sub-area, chosen by the
//! Bayesian bootstrap, and gets a fresh effect. The donors are the area's own
//! sub-areas, with the whole sample counting as one more.

use super::effects::{Effects, Rows};
use crate::draws::DrawSource;
use crate::math::buckets;
use crate::math::kernels::{dot, exp, sum, vectorised};
use crate::math::random::{
    accumulate, binomial_share, categorical, exponential, fill_normal, gamma, uniform,
};
use crate::{Columns, Result, Run, Stream};

/// A column holds an area's draws of positives, and then its draws of people.
pub struct Unsampled<'a> {
    effects: Effects<'a>,
    rows: Rows<'a>,
    /// The people in each row, and the alike sub-areas that it stands for.
    people: &'a [f64],
    copies: &'a [f64],
    /// The rows of each sampled sub-area, and the sub-areas of each area.
    members: Vec<Vec<usize>>,
    donors: Vec<Vec<usize>>,
    /// Each sub-area's mean survey weight, and the running sums of those.
    weights: Vec<f64>,
    cumulative: Vec<f64>,
    /// How many sub-areas to simulate in each area.
    counts: &'a [f64],
    /// Whether sub-areas are single people without effects, who need not be drawn one by one.
    one_fold: bool,
}

impl<'a> Unsampled<'a> {
    pub fn new(
        effects: Effects<'a>,
        rows: Rows<'a>,
        people: &'a [f64],
        copies: &'a [f64],
        counts: &'a [f64],
    ) -> Self {
        let members = buckets(rows.group, rows.group.iter().max().map_or(0, |last| last + 1));
        let areas: Vec<usize> = members.iter().map(|m| rows.area[m[0]]).collect();
        let weight = |m: &Vec<usize>| {
            let total = |values: &[f64]| m.iter().map(|&row| values[row]).sum::<f64>();
            total(rows.weight) / total(people) / copies[m[0]]
        };
        let weights: Vec<f64> = members.iter().map(weight).collect();
        let mut cumulative: Vec<f64> =
            weights.iter().zip(&members).map(|(w, m)| w * copies[m[0]]).collect();
        accumulate(&mut cumulative);
        Self {
            one_fold: effects.sd_group.iter().all(|&sd| sd == 0.0),
            effects,
            rows,
            people,
            copies,
            members,
            donors: buckets(&areas, counts.len()),
            weights,
            cumulative,
            counts,
        }
    }
}

impl DrawSource for Unsampled<'_> {
    fn columns(&self) -> usize {
        self.counts.len()
    }

    fn fill(&self, area: usize, out: &mut [f64], run: &Run) -> Result<()> {
        out.fill(0.0);
        let (effects, donors) = (&self.effects, &self.donors[area]);
        let count = self.counts[area];
        if count == 0.0 {
            return Ok(());
        }
        let mut factors = vec![0.0; if self.one_fold { 1 } else { count as usize }];
        let local: Vec<usize> =
            donors.iter().flat_map(|&donor| self.members[donor].iter().copied()).collect();
        let x: Vec<f64> = (0..self.rows.x.count)
            .flat_map(|k| local.iter().map(move |&row| self.rows.x.at(row, k)))
            .collect();
        let mut starts = vec![0];
        donors
            .iter()
            .for_each(|&donor| starts.push(starts[starts.len() - 1] + self.members[donor].len()));
        let mut weights: Vec<f64> = donors.iter().map(|&donor| self.weights[donor]).collect();
        let mut copies: Vec<f64> =
            donors.iter().map(|&d| self.copies[self.members[d][0]]).collect();
        weights.push(if donors.is_empty() { 1.0 } else { dot(&weights, &copies) / sum(&copies) });
        copies.push(1.0);
        let (mut odds, mut borrowed, mut shares) =
            (vec![0.0; local.len()], Vec::new(), weights.clone());
        let rng = &mut run.stream(Stream::Bootstrap, area);
        let (positives, people) = out.split_at_mut(run.draws());
        for draw in 0..run.draws() {
            run.check()?;
            for ((share, weight), &copies) in shares.iter_mut().zip(&weights).zip(&copies) {
                *share = weight * if copies == 1.0 { exponential(rng) } else { gamma(rng, copies) };
            }
            accumulate(&mut shares);
            fill_normal(rng, &mut factors);
            let (level, sd) = (effects.area.at(draw, area), effects.sd_group[draw]);
            vectorised!(run.arch, {
                odds.fill(0.0);
                Columns::new(&x, local.len())
                    .add_product(effects.coefficients.row(draw), &mut odds);
                for (odds, &row) in odds.iter_mut().zip(&local).take(self.rows.mix.len()) {
                    *odds += effects.crossed.at(&self.rows, row, draw);
                }
                for odds in &mut odds {
                    *odds = exp(odds.min(300.0));
                }
                for factor in &mut factors {
                    *factor = exp((level + sd * *factor).min(300.0));
                }
            });
            if self.one_fold {
                let chance = |odds: f64| 1.0 - 1.0 / (1.0 + odds * factors[0]);
                let row = self.members[categorical(rng, &self.cumulative)][0];
                let whole = chance(exp(effects.fixed(&self.rows, row, draw).min(300.0)));
                let chances = odds.iter().map(|&odds| chance(odds)).chain([whole]);
                let steps =
                    shares.iter().zip([0.0].iter().chain(&shares)).map(|(to, from)| to - from);
                let mean = chances.zip(steps).map(|(p, share)| p * share).sum::<f64>()
                    / shares[donors.len()];
                (positives[draw], people[draw]) =
                    (count * binomial_share(rng, count, mean.min(1.0)), count);
                continue;
            }
            for factor in &factors {
                let donor = categorical(rng, &shares);
                let (rows, odds) = if donor < donors.len() {
                    (&self.members[donors[donor]], &odds[starts[donor]..starts[donor + 1]])
                } else {
                    let rows = &self.members[categorical(rng, &self.cumulative)];
                    borrowed.clear();
                    borrowed.extend(
                        rows.iter()
                            .map(|&row| exp(effects.fixed(&self.rows, row, draw).min(300.0))),
                    );
                    (rows, &borrowed[..])
                };
                for (&row, odds) in rows.iter().zip(odds) {
                    let count = self.people[row];
                    people[draw] += count;
                    positives[draw] += if count == 1.0 {
                        f64::from(uniform(rng) * (1.0 + odds * factor) >= 1.0)
                    } else {
                        count * binomial_share(rng, count, 1.0 - 1.0 / (1.0 + odds * factor))
                    };
                }
            }
        }
        Ok(())
    }
}
