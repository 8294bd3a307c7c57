//! Moves every draw of some areas' shares of categories until their weighted sums meet targets.
//!
//! A group's targets each multiply the odds of their category by one factor. An area takes a power
//! of those factors that grows with its uncertainty, and its shares still add up to 1. The factors
//! minimise a convex function, so Newton's method finds them.

use faer::Mat;
use rayon::prelude::*;

use super::benchmark::{LEAST_MOVE, MARGIN};
use crate::math::kernels::{add_scaled, dot, exp, sum};
use crate::math::linalg::Cholesky;
use crate::math::{covariance, max, variance};
use crate::{Columns, Result, Run};

/// Sums are met to this share of their group's weight.
const TOLERANCE: f64 = 1e-12;
/// The longest step of Newton's method, in the logarithm of a factor.
const LONGEST_STEP: f64 = 8.0;
const MOST_STEPS: usize = 2000;
/// Groups that overlap are met in turn. If they take more rounds, they contradict each other.
const MOST_ROUNDS: usize = 300;
/// The draws that are moved at once.
const BATCH: usize = 32;

/// A category's figure in each draw, and its standard error.
pub struct Figure<'a> {
    pub category: usize,
    pub draws: &'a [f64],
    pub se: f64,
}

pub struct Group {
    areas: Vec<usize>,
    weight: Vec<f64>,
    power: Vec<f64>,
    /// The categories that have a target, and each one's sum in each draw.
    categories: Vec<usize>,
    goals: Vec<Vec<f64>>,
}

impl Group {
    /// `draws` has a column for each area, with a block of `length` draws for each category.
    pub fn new(
        areas: Vec<usize>,
        weight: Vec<f64>,
        figures: &[Figure<'_>],
        draws: Columns<'_>,
        length: usize,
    ) -> Result<Self> {
        let mut sums = vec![0.0; draws.rows];
        areas.iter().zip(&weight).for_each(|(&a, &w)| add_scaled(&mut sums, w, draws.column(a)));
        // As for one share, an area moves by its covariance with the sums.
        let power = |(&area, &weight): (&usize, &f64)| {
            let blocks = draws.column(area).chunks(length).zip(sums.chunks(length));
            let moves = |(own, sums)| covariance(own, sums).max(0.5 * weight * variance(own));
            let slope: f64 = draws.column(area).iter().map(|share| share * (1.0 - share)).sum();
            blocks.map(moves).sum::<f64>() / slope.max(MARGIN)
        };
        let mut power: Vec<f64> = areas.iter().zip(&weight).map(power).collect();
        let largest = max(&power).max(f64::MIN_POSITIVE);
        power.iter_mut().for_each(|own| *own = (*own / largest).max(LEAST_MOVE));
        let categories = figures.iter().map(|figure| figure.category).collect();
        Ok(Self { areas, weight, power, categories, goals: goals(figures, &sums, length)? })
    }

    /// The sums that one draw must meet, inside their range. The rest is left to the categories
    /// without a target or, if all have one, to the last, which then gets no factor.
    fn goal(&self, draw: usize, count: usize) -> Vec<f64> {
        let total = sum(&self.weight);
        let mut goal: Vec<f64> = self.goals.iter().map(|g| g[draw].max(MARGIN * total)).collect();
        let (all, complete) = (sum(&goal), goal.len() == count);
        let scale = if complete { total / all } else { (total * (1.0 - MARGIN) / all).min(1.0) };
        goal.truncate(count - 1);
        goal.iter_mut().for_each(|goal| *goal *= scale);
        goal
    }

    /// Multiplies the odds of one area's `shares` by exp(`power` × `step`), and gives their sum.
    fn tilt(&self, shares: &mut [f64], power: f64, step: &[f64]) -> f64 {
        self.categories.iter().zip(step).for_each(|(&k, step)| shares[k] *= exp(power * step));
        let total = sum(shares);
        shares.iter_mut().for_each(|share| *share /= total);
        total
    }

    /// Moves one draw of every area's `shares` to the goal. Tells whether they were there already.
    fn meet(&self, draw: usize, shares: &mut [f64], count: usize) -> Result<bool> {
        let (goal, total) = (self.goal(draw, count), sum(&self.weight));
        let own = |area: usize| area * count..(area + 1) * count;
        let each = || self.areas.iter().zip(&self.weight).zip(&self.power);
        let mut slopes = Mat::<f64>::zeros(goal.len(), goal.len());
        for steps in 0..MOST_STEPS {
            let mut step = goal.clone();
            for ((&area, weight), _) in each() {
                let gaps = step.iter_mut().zip(&self.categories);
                gaps.for_each(|(gap, &k)| *gap -= weight * shares[own(area)][k]);
            }
            let slack = if steps == 0 { 100.0 } else { 1.0 };
            if step.iter().all(|gap| gap.abs() <= slack * TOLERANCE * total) {
                return Ok(steps == 0);
            }
            slopes.fill(0.0);
            for ((&area, weight), power) in each() {
                let share = |place: usize| shares[own(area)][self.categories[place]];
                for k in 0..goal.len() {
                    let slope = weight * power * share(k);
                    slopes[(k, k)] += slope * (1.0 + 1e-12);
                    (0..goal.len()).for_each(|l| slopes[(l, k)] -= slope * share(l));
                }
            }
            Cholesky::new(slopes.as_ref())?.solve(&mut step);
            let longest = step.iter().fold(LONGEST_STEP, |top, own| top.max(own.abs()));
            step.iter_mut().for_each(|own| *own *= LONGEST_STEP / longest);
            // A step that raises the convex function is taken back by half, until it does not.
            let (mut rise, mut next) = (0.0, step.clone());
            for _ in 0..40 {
                let tilted = each().map(|((&area, weight), &power)| {
                    weight / power * self.tilt(&mut shares[own(area)], power, &next).ln()
                });
                rise += tilted.sum::<f64>() - dot(&next, &goal);
                if rise <= TOLERANCE * total {
                    break;
                }
                step.iter_mut().for_each(|own| *own /= 2.0);
                next.iter_mut().zip(&step).for_each(|(next, step)| *next = -step);
            }
        }
        Ok(false)
    }
}

/// Each figure's goal in each draw. Those with standard errors are independent evidence, so the
/// model's `sums` move towards them by their joint regression on the sums.
fn goals(figures: &[Figure<'_>], sums: &[f64], length: usize) -> Result<Vec<Vec<f64>>> {
    let mut goals: Vec<Vec<f64>> = figures.iter().map(|figure| figure.draws.to_vec()).collect();
    if figures.iter().all(|figure| figure.se == 0.0) {
        return Ok(goals);
    }
    let now = |k: usize| &sums[figures[k].category * length..][..length];
    let count = figures.len();
    let mut total = Mat::from_fn(count, count, |k, l| covariance(now(k), now(l)));
    for (k, figure) in figures.iter().enumerate() {
        total[(k, k)] = total[(k, k)] * (1.0 + 1e-9) + figure.se.powi(2) + f64::MIN_POSITIVE;
    }
    let factor = Cholesky::new(total.as_ref())?;
    for draw in 0..length {
        let mut gaps: Vec<f64> = (0..count).map(|k| goals[k][draw] - now(k)[draw]).collect();
        factor.solve(&mut gaps);
        for ((goal, figure), gap) in goals.iter_mut().zip(figures).zip(gaps) {
            goal[draw] -= figure.se.powi(2) * gap;
        }
    }
    Ok(goals)
}

/// Moves `draws`, with `count` categories, until all `groups` meet their goals at once. False if
/// they contradict each other, and then `draws` is of no use.
pub fn meet_all(groups: &[Group], draws: &mut [f64], count: usize, run: &Run) -> Result<bool> {
    let length = run.draws();
    let mut uses = vec![0; draws.len() / length / count];
    groups.iter().flat_map(|group| &group.areas).for_each(|&area| uses[area] += 1);
    let overlap = uses.iter().any(|&uses| uses > 1);
    run.plan(length);
    for first in (0..length).step_by(BATCH) {
        let one = |draw: usize| {
            run.tick()?;
            let mut shares: Vec<f64> = draws.iter().skip(draw).step_by(length).copied().collect();
            for (own, _) in shares.chunks_mut(count).zip(&uses).filter(|(_, uses)| **uses > 0) {
                // A share of exactly zero could not grow.
                own.iter_mut().for_each(|share| *share = share.max(MARGIN));
                let total = sum(own);
                own.iter_mut().for_each(|share| *share /= total);
            }
            for _ in 0..MOST_ROUNDS {
                let mut met = true;
                for group in groups {
                    run.check()?;
                    met &= group.meet(draw, &mut shares, count)?;
                }
                if met || !overlap {
                    return Ok(Some(shares));
                }
            }
            Ok(None)
        };
        let batch = (first..length.min(first + BATCH)).into_par_iter().map(one);
        let Some(moved) = batch.collect::<Result<Option<Vec<_>>>>()? else { return Ok(false) };
        for (place, block) in draws.chunks_mut(length).enumerate() {
            block[first..].iter_mut().zip(&moved).for_each(|(out, shares)| *out = shares[place]);
        }
    }
    Ok(true)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Stream;
    use crate::math::random::gamma;

    /// Draws of three categories in four areas.
    fn shares(run: &Run) -> Vec<f64> {
        let (length, rng) = (run.draws(), &mut run.stream(Stream::Chain, 0));
        let mut draws = vec![0.0; 12 * length];
        for (area, column) in draws.chunks_mut(3 * length).enumerate() {
            for draw in 0..length {
                let own = [1.0, 4.0, 9.0].map(|shape| gamma(rng, shape * (1 + area) as f64));
                (0..3).for_each(|k| column[k * length + draw] = own[k] / sum(&own));
            }
        }
        draws
    }

    fn group(areas: &[usize], targets: &[(usize, f64)], draws: &[f64], run: &Run) -> Group {
        let values: Vec<Vec<f64>> = targets.iter().map(|own| vec![own.1; run.draws()]).collect();
        let each = targets.iter().zip(&values);
        let figures: Vec<_> =
            each.map(|(own, draws)| Figure { category: own.0, draws, se: 0.0 }).collect();
        let weight = vec![1.0 / areas.len() as f64; areas.len()];
        let draws = Columns::new(draws, 3 * run.draws());
        Group::new(areas.to_vec(), weight, &figures, draws, run.draws()).unwrap()
    }

    #[test]
    fn far_targets_of_overlapping_groups_hold_in_every_draw() {
        let run = Run::new(1, 1, 50);
        let mut draws = shares(&run);
        let groups = [
            group(&[0, 1, 2, 3], &[(0, 0.7), (1, 0.001), (2, 0.299)], &draws, &run),
            group(&[0, 1], &[(0, 0.6)], &draws, &run),
        ];
        assert!(meet_all(&groups, &mut draws, 3, &run).unwrap());
        for draw in 0..50 {
            let at = |area: usize, k: usize| draws[(3 * area + k) * 50 + draw];
            assert!((at(0, 0) + at(1, 0) - 1.2).abs() < 1e-8);
            assert!(((0..4).map(|area| at(area, 1)).sum::<f64>() - 0.004).abs() < 1e-8);
            assert!((at(2, 0) + at(2, 1) + at(2, 2) - 1.0).abs() < 1e-12);
        }
    }

    #[test]
    fn contradictions_are_found() {
        let run = Run::new(1, 1, 10);
        let mut draws = shares(&run);
        let groups = [0.2, 0.3].map(|value| group(&[0, 1], &[(0, value)], &draws, &run));
        assert!(!meet_all(&groups, &mut draws, 3, &run).unwrap());
    }
}
