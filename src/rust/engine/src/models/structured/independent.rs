//! Independent draws, for a large model whose approximations have been checked.
//!
//! θ comes from the surrogate. Its draws are sorted into groups of near neighbours, and each group
//! draws its coefficients and effects from their normal distribution at one member's θ. So one
//! factorisation serves a group, and the effects still mix over a stratified sample of θ.

use super::conditional::{Conditional, Context};
use super::record::Record;
use super::warmup::Tuned;
use crate::error::{filled, reserve};
use crate::family::Family;
use crate::math::kernels::{add_scaled, dot, vectorised};
use crate::math::random::{Generator, fill_normal, index};
use crate::math::variance;
use crate::sampling::hamiltonian::Departure;
use crate::sampling::surrogate::Position;
use crate::{Result, Stream};

/// The draws that are solved for side by side.
const LANES: usize = 8;
/// With more parameters than this a group has one set of lanes, and otherwise two.
const FEW_PARAMETERS: usize = 5;
/// Fewer draws than this would have too few groups.
const FEWEST_DRAWS: usize = 1000;
/// The surrogate is a regression, so an error of this size in its log density leaves the
/// parameters' means and spreads almost as they are.
const SURROGATE_ERROR: f64 = 0.4;
/// The pilot's draws that give the density in the tails, where the regression does not hold.
const TAIL_PILOTS: usize = 4;
/// The draws that test the quadratic. Over them, the Newton step that the exact likelihood asks of
/// any quantity must stay within these shares of its standard deviation: on average, and in root
/// mean square. The second is 0.7 of its skewness, but noise inflates the largest of many.
const TESTS: usize = 64;
const MOST_SHIFT: f64 = 0.1;
const MOST_SCATTER: f64 = 0.25;

/// The sums and the squares of one quantity's draws, and of its steps.
#[derive(Clone, Copy, Default)]
struct Tally {
    values: [f64; 2],
    steps: [f64; 2],
}

impl Tally {
    fn add(&mut self, value: f64, moved: f64) {
        add_scaled(&mut self.values, value, &[1.0, value]);
        add_scaled(&mut self.steps, moved - value, &[1.0, moved - value]);
    }

    fn passes(&self) -> bool {
        let ([mean, square], [shift, scatter]) =
            (self.values.map(|sum| sum / TESTS as f64), self.steps.map(|sum| sum / TESTS as f64));
        // A constraint can hold a variable at zero, but for rounding.
        let sd = (square - mean * mean).max(1e-18).sqrt();
        shift.abs() <= MOST_SHIFT * sd && scatter.sqrt() <= MOST_SCATTER * sd
    }
}

/// Each variable, each row's linear predictor, and their overall level, which is known so closely
/// that small errors in all rows can add up to a large one in it.
fn quantities(conditional: &Conditional<'_>) -> Vec<f64> {
    let level = dot(&conditional.context.quadratic.weight, &conditional.eta);
    [&conditional.x, &conditional.eta, &[level][..]].concat()
}

fn draw_parameters(
    tuned: &Tuned<'_>,
    conditional: &mut Conditional<'_>,
    count: usize,
    rng: &mut Generator,
) -> Result<Vec<Position>> {
    let run = conditional.context.run;
    let real = |point: &[f64]| tuned.log_density(conditional, point, 0..TAIL_PILOTS);
    tuned.surrogate.completed_draws(count, real, rng, run)
}

/// Whether the draws would be within about a tenth of a standard deviation of the exact ones.
pub fn is_accurate(context: Context<'_>, tuned: &Tuned<'_>) -> Result<bool> {
    let Context { model, design, run, .. } = context;
    let usable = tuned.error < SURROGATE_ERROR && run.draws() >= FEWEST_DRAWS;
    if !usable || model.family == Family::Gaussian {
        return Ok(usable);
    }
    let (rng, size) = (&mut run.stream(Stream::Warmup, 1), design.analysis.size());
    let (mut conditional, mut z) = (Conditional::new(context)?, vec![0.0; size]);
    let (mut tallies, mut step) = (filled(size + design.rows() + 1, Tally::default())?, z.clone());
    for at in draw_parameters(tuned, &mut conditional, TESTS, rng)? {
        if !conditional.set(&at.point).is_finite() {
            return run.check().map(|()| false);
        }
        fill_normal(rng, &mut z);
        conditional.evaluate(&z, &mut step, false);
        let before = quantities(&conditional);
        add_scaled(&mut z, 1.0, &step);
        conditional.visit(&z);
        let pairs = before.into_iter().zip(quantities(&conditional));
        tallies.iter_mut().zip(pairs).for_each(|(tally, (value, moved))| tally.add(value, moved));
    }
    Ok(tallies.iter().all(Tally::passes))
}

/// Orders `draws` so that each run of `size` is compact, by halving along the widest coordinate.
fn sort_into_groups(draws: &mut [usize], points: &[Position], size: usize) {
    if draws.len() <= size {
        return;
    }
    let spread = |k: usize| variance(&draws.iter().map(|&d| points[d].z[k]).collect::<Vec<_>>());
    let spreads = (0..points[0].z.len()).map(|k| (k, spread(k)));
    let Some((widest, _)) = spreads.max_by(|a, b| a.1.total_cmp(&b.1)) else { return };
    draws.sort_by(|&a, &b| points[a].z[widest].total_cmp(&points[b].z[widest]));
    let (low, high) = draws.split_at_mut(draws.len().div_ceil(size) / 2 * size);
    sort_into_groups(low, points, size);
    sort_into_groups(high, points, size);
}

/// One chain's worth of draws, or `None` if the precision cannot be factorised at one of them.
pub fn draw(
    context: Context<'_>,
    tuned: &Tuned<'_>,
    rng: &mut Generator,
) -> Result<Option<Record>> {
    let Context { design, parameters, run, .. } = context;
    let (mut record, mut conditional) = (Record::new(context)?, Conditional::new(context)?);
    let points = draw_parameters(tuned, &mut conditional, run.iterations, rng)?;
    let size = if tuned.surrogate.centre.len() > FEW_PARAMETERS { LANES } else { 2 * LANES };
    let mut order = reserve(run.iterations)?;
    order.extend(0..run.iterations);
    sort_into_groups(&mut order, &points, size);
    let mut z = filled(design.analysis.size(), [0.0; LANES])?;
    for group in order.chunks(size) {
        if !conditional.set(&points[group[index(rng, group.len())]].point).is_finite() {
            return run.check().map(|()| None);
        }
        for members in group.chunks(LANES) {
            members.iter().try_for_each(|_| run.tick())?;
            // Spare lanes write the last member again.
            let draws: [usize; LANES] = std::array::from_fn(|k| members[k.min(members.len() - 1)]);
            let values = draws.map(|draw| parameters.values(&points[draw].point));
            fill_normal(rng, z.as_flattened_mut());
            vectorised!(run.arch, {
                conditional.visit_each(&mut z);
                record.write(draws, values.each_ref(), |place| z[place]);
            });
        }
    }
    Ok(Some(record))
}
