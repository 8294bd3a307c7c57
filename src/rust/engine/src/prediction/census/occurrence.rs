//! Which units of a two-part model have an amount at all.
//!
//! A household is zero or not by chance. A stand-in keeps its amount and gives the rest of its
//! weight to one zero, because a rare amount would otherwise rest on very few stand-ins.

use super::pieces::Piece;
use crate::math::kernels::{add_scaled, rough_exp, sum};
use crate::math::logistic_normal;
use crate::math::random::{Generator, binomial_share, uniform};
use crate::prediction::effects::{Effects, Rows};

/// The buffers for one piece's chances of an amount.
#[derive(Default)]
pub struct Chances {
    sums: Vec<f64>,
    units: Vec<f64>,
}

impl Chances {
    #[inline(always)]
    pub fn draw(&mut self, effects: &Effects<'_>, rows: &Rows<'_>, piece: &Piece, draw: usize) {
        let Self { sums, units } = self;
        units.resize(piece.log_odds.len(), 0.0);
        piece.predict((effects, rows), draw, sums, units);
        add_scaled(units, 1.0, &piece.log_odds);
        if !effects.crossed.integrates() {
            return units.iter_mut().for_each(|eta| *eta = 1.0 / (1.0 + rough_exp(-*eta)));
        }
        let spread = |&mix: &u32| effects.crossed.spread(rows, piece.mixes[mix as usize], draw);
        let sd: Vec<f64> = piece.units.mix.iter().map(spread).collect();
        let log_odds = std::mem::replace(units, vec![0.0; sd.len()]);
        logistic_normal::add_mean(&log_odds, &sd, 1.0, units);
    }

    /// `y` has the units' amounts. `weight` has their weights, and then that of any shared zero.
    #[inline(always)]
    pub fn apply(&self, piece: &Piece, y: &mut [f64], weight: &mut [f64], rng: &mut Generator) {
        let Some(size) = piece.shared_zero else {
            let each = y.iter_mut().zip(&self.units);
            return each.for_each(|(y, &chance)| *y *= f64::from(uniform(rng) < chance));
        };
        let count = y.len();
        let expected = (sum(&self.units) / count as f64).clamp(1e-300, 1.0);
        let share = if size.is_finite() { binomial_share(rng, size, expected) } else { expected };
        let each = piece.weight[0] * share / expected;
        weight.iter_mut().zip(&self.units).for_each(|(weight, chance)| *weight = each * chance);
        weight[count] = piece.weight[0] * count as f64 * (1.0 - share);
    }
}
