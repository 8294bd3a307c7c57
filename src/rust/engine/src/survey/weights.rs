//! What unequal weights cost, and trimming them.

use super::Survey;
use crate::math::buckets;
use crate::math::weighted::average;
use crate::{Columns, Result, Run};

/// The measured effect stays within these limits, since a few heavy units can dominate it.
const EFFECT: (f64, f64) = (0.5, 2.5);

/// The squared standard errors by which the weights must show that they follow the residuals.
const INFORMATIVE: f64 = 9.0;
const LEAST_OTHERS: f64 = 0.4;

impl Survey<'_> {
    /// What the overall mean loses when weights are scaled area by area. An area that happens to
    /// hold heavy units gives each of them less power, so together they count for too little.
    pub fn lost_level(
        &self,
        x: Columns<'_>,
        area: &[usize],
        areas: usize,
        run: &Run,
    ) -> Result<f64> {
        let residuals = self.residuals(x, area, areas, run)?;
        let (mut lost, mut noise, mut size) = (0.0, 0.0, 0.0);
        for rows in buckets(area, areas) {
            let (total, mean) = average(self.weight, &rows, |row| residuals[row]);
            let share = |row: usize| self.weight[row] / total / self.units(row);
            let squares: f64 = rows.iter().map(|&row| share(row).powi(2) * self.units(row)).sum();
            for &row in &rows {
                let (power, units) = (share(row) / squares, self.units(row));
                // A unit's power and residual are taken as the area's other units would give them.
                let others = (1.0 - share(row)) * (1.0 - power * share(row));
                let missing = power * (power - 1.0) * share(row) / others.max(LEAST_OTHERS);
                let residual = residuals[row] - mean;
                lost += units * missing * residual;
                noise += units * missing.powi(2) * (residual * residual + self.spread(row));
                size += units * power;
            }
        }
        Ok(if lost * lost > INFORMATIVE * noise {
            (lost - INFORMATIVE * noise / lost) / size
        } else {
            0.0
        })
    }

    /// The variance of the areas' mean residuals over what Kish's effective sizes imply, pooled.
    /// It departs from 1 when heavy units have larger or smaller residuals than light ones, and
    /// is shrunk towards 1 by its own standard error.
    pub fn weighting_effect(
        &self,
        x: Columns<'_>,
        area: &[usize],
        areas: usize,
        run: &Run,
    ) -> Result<f64> {
        let residuals = self.residuals(x, area, areas, run)?;
        // Each row's weight as a power of the likelihood, and its weighted squared residual.
        let mut terms = Vec::new();
        for rows in buckets(area, areas) {
            let (total, mean) = average(self.weight, &rows, |row| residuals[row]);
            let share = |row: usize| self.weight[row] / total / self.units(row);
            let squares: f64 = rows.iter().map(|&row| share(row).powi(2) * self.units(row)).sum();
            for &row in &rows {
                let (power, kept) = (share(row) / squares, 1.0 - 2.0 * share(row) + squares);
                let square = (residuals[row] - mean).powi(2) + self.spread(row);
                if kept > 1e-6 {
                    terms.push((power, power * self.units(row) * square / kept));
                }
            }
        }
        let total: f64 = terms.iter().map(|term| term.1).sum();
        let effect = terms.iter().map(|(power, square)| power * square).sum::<f64>() / total;
        let noise: f64 =
            terms.iter().map(|(power, square)| ((power - effect) * square / total).powi(2)).sum();
        let trust = (1.0 - noise / (effect - 1.0).powi(2)).max(0.0);
        Ok(if effect.is_finite() {
            (1.0 + trust * (effect - 1.0)).clamp(EFFECT.0, EFFECT.1)
        } else {
            1.0
        })
    }
}

/// Caps the weights at `multiple` times their mean, and scales up the rest to keep their sum.
pub fn trimmed(weights: &[f64], multiple: f64) -> Vec<f64> {
    let total: f64 = weights.iter().sum();
    let cap = multiple * total / weights.len() as f64;
    let mut sorted = weights.to_vec();
    sorted.sort_by(f64::total_cmp);
    let mut below = sorted.clone();
    crate::math::random::accumulate(&mut below);
    // With `capped` weights at the cap, the rest grow by one factor.
    let factor =
        sorted.iter().zip(&below).rev().enumerate().find_map(|(capped, (largest, rest))| {
            let factor = (total - cap * capped as f64) / rest;
            (largest * factor <= cap * (1.0 + 1e-12)).then_some(factor)
        });
    weights.iter().map(|weight| (weight * factor.unwrap_or(1.0)).min(cap)).collect()
}
