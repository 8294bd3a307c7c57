//! The people of unsampled sub-areas in each category, from the donors of `unsampled.rs`.

use super::categories::Chain;
use super::unsampled::Bootstrap;
use crate::draws::DrawSource;
use crate::math::kernels::exp;
use crate::math::random::{Generator, categorical, multinomial_shares, normal, uniform};
use crate::{Result, Run, Stream};

pub struct UnsampledCategories<'a> {
    pub chain: Chain<'a>,
    pub bootstrap: Bootstrap<'a>,
}

/// A part of a split's linear predictor, as a factor of its odds.
fn odds(link: f64) -> f64 {
    exp(link.min(300.0))
}

impl UnsampledCategories<'_> {
    /// Appends each split's odds for the covariates and crossed effects of a donor's rows.
    fn push_odds(&self, donor: usize, draw: usize, out: &mut Vec<f64>) {
        let rows = &self.bootstrap.donors.rows;
        for &row in &self.bootstrap.members[donor] {
            out.extend(self.chain.splits.iter().map(|split| odds(split.fixed(rows, row, draw))));
        }
    }

    /// Each split's odds for the effects of a fresh sub-area.
    fn fresh_odds(&self, area: usize, draw: usize, rng: &mut Generator, out: &mut [f64]) {
        let mut z = 0.0;
        for (j, (split, out)) in self.chain.splits.iter().zip(out).enumerate() {
            if j == 0 || !self.chain.shared {
                z = normal(rng);
            }
            *out = odds(split.area.at(draw, area) + split.sd_group[draw] * z);
        }
    }
}

/// Adds `weight` times a unit's chance of each category to `out`, in the chain's order.
fn add_chances(fixed: &[f64], fresh: &[f64], weight: f64, out: &mut [f64]) {
    let mut left = weight;
    for ((fixed, fresh), out) in fixed.iter().zip(fresh).zip(&mut *out) {
        let stays = left / (1.0 + fixed * fresh);
        (*out, left) = (*out + left - stays, stays);
    }
    out[fixed.len()] += left;
}

/// Adds the categories of so many alike `people` to `totals`.
fn add_people(
    (fixed, fresh): (&[f64], &[f64]),
    people: f64,
    (shares, totals): (&mut [f64], &mut [f64]),
    rng: &mut Generator,
) {
    if people == 1.0 {
        let mut each = fixed.iter().zip(fresh);
        let category = each.position(|(fixed, fresh)| uniform(rng) * (1.0 + fixed * fresh) >= 1.0);
        totals[category.unwrap_or(fixed.len())] += 1.0;
    } else if people > 0.0 {
        shares.fill(0.0);
        add_chances(fixed, fresh, 1.0, shares);
        multinomial_shares(rng, people, shares);
        totals.iter_mut().zip(shares).for_each(|(total, share)| *total += people * *share);
    }
}

impl DrawSource for UnsampledCategories<'_> {
    fn columns(&self) -> usize {
        self.bootstrap.counts.len()
    }

    fn blocks(&self, _: &Run) -> usize {
        self.chain.order.len()
    }

    fn fill(&self, area: usize, out: &mut [f64], run: &Run) -> Result<()> {
        out.fill(0.0);
        let (bootstrap, splits) = (&self.bootstrap, self.chain.splits.len());
        let (own, count) = (&bootstrap.own[area], bootstrap.counts[area]);
        if count == 0.0 {
            return Ok(());
        }
        let (lenders, weights) = (bootstrap.lenders(area)?, bootstrap.weights(own));
        let one_fold = self.chain.splits.iter().all(|split| bootstrap.is_one_fold(split));
        let mut cumulative = vec![0.0; own.len() + 1];
        let (mut fixed, mut starts, mut fresh) = (Vec::new(), Vec::new(), vec![0.0; splits]);
        let [mut shares, mut totals] = [(); 2].map(|()| vec![0.0; splits + 1]);
        let rng = &mut run.stream(Stream::Bootstrap, area);
        for draw in 0..run.draws() {
            run.check()?;
            weights.draw(rng, &mut cumulative);
            fixed.clear();
            starts.clear();
            for &donor in own {
                starts.push(fixed.len());
                self.push_odds(donor, draw, &mut fixed);
            }
            starts.push(fixed.len());
            totals.fill(0.0);
            if one_fold {
                self.push_odds(lenders.draw(rng), draw, &mut fixed);
                self.fresh_odds(area, draw, rng, &mut fresh);
                let mut below = 0.0;
                for (fixed, &to) in fixed.chunks(splits).zip(&cumulative) {
                    add_chances(fixed, &fresh, to - below, &mut totals);
                    below = to;
                }
                multinomial_shares(rng, count, &mut totals);
                totals.iter_mut().for_each(|share| *share *= count);
            }
            for _ in 0..if one_fold { 0 } else { count as usize } {
                self.fresh_odds(area, draw, rng, &mut fresh);
                let place = categorical(rng, &cumulative);
                let donor = own.get(place).copied().unwrap_or_else(|| lenders.draw(rng));
                if place == own.len() {
                    fixed.truncate(starts[place]);
                    self.push_odds(donor, draw, &mut fixed);
                }
                let rows = bootstrap.members[donor].iter();
                for (&row, fixed) in rows.zip(fixed[starts[place]..].chunks(splits)) {
                    let people = bootstrap.donors.people[row];
                    add_people((fixed, &fresh), people, (&mut shares, &mut totals), rng);
                }
            }
            for (&total, level) in totals.iter().zip(self.chain.order) {
                out[level * run.draws() + draw] = total;
            }
        }
        Ok(())
    }
}
