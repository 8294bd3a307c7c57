//! The effects of sub-areas or cells: stored, drawn again from their sample, or fresh.

use super::effects::{Effects, Groups, Rows};
use super::pool::Pool;
use crate::family::Family;
use crate::math::random::{Generator, fill_normal};
use crate::math::solve::increasing_root;
use crate::sampling::log_concave::Envelope;
use crate::{Result, Run, Stream};

impl Effects<'_> {
    /// The draws of ν + u that all rows in the group of `row` share.
    #[inline(always)]
    pub fn shared(&self, rows: &Rows<'_>, row: usize, out: &mut [f64], run: &Run) -> Result<()> {
        let area = self.area.column(rows.area[row]);
        let Some(&group) = rows.group.get(row) else {
            out.copy_from_slice(area);
            return Ok(());
        };
        let rng = &mut run.stream(Stream::GroupEffect, self.first_stream + group);
        match &self.groups {
            groups if !groups.has(group, out.len()) => {
                if let Some(pool) = &self.pool {
                    let (sign, normals) = pool.normals(rng, out.len());
                    out.iter_mut().zip(normals).for_each(|(out, z)| *out = f64::from(sign * z));
                } else {
                    fill_normal(rng, out);
                }
            }
            Groups::Stored(bytes) => {
                let stored = bytes[group * 4 * out.len()..].chunks_exact(4);
                for ((out, area), b) in out.iter_mut().zip(area).zip(stored) {
                    *out = area + f64::from(f32::from_le_bytes([b[0], b[1], b[2], b[3]]));
                }
                return Ok(());
            }
            Groups::Redrawn { rows, y, members } => {
                let sampled = Sampled { effects: self, rows, y, members: &members[group] };
                match &self.pool {
                    Some(pool) if self.family == Family::Binomial => {
                        sampled.screened(pool, out, rng, run)?;
                    }
                    _ => sampled.one_by_one(out, rng, run)?,
                }
            }
        }
        for ((out, area), sd) in out.iter_mut().zip(area).zip(self.sd_group) {
            *out = area + sd * *out;
        }
        Ok(())
    }
}

/// A sampled group, whose effect is σᵤz.
struct Sampled<'a> {
    effects: &'a Effects<'a>,
    rows: &'a Rows<'a>,
    y: &'a [f64],
    members: &'a [usize],
}

/// The distribution of z in one draw.
struct Conditional<'a> {
    group: &'a Sampled<'a>,
    /// Each member's linear predictor without the group's effect.
    base: &'a [f64],
    sd: f64,
    dispersion: f64,
}

impl Conditional<'_> {
    /// Each member's weight, outcome and linear predictor at `z`.
    fn units(&self, z: f64) -> impl Iterator<Item = (f64, f64, f64)> {
        let Sampled { rows, y, members, .. } = self.group;
        let each = members.iter().zip(self.base);
        each.map(move |(&row, base)| (rows.weight[row], y[row], base + self.sd * z))
    }

    fn log_likelihood(&self, z: f64) -> f64 {
        let family = self.group.effects.family;
        self.units(z).map(|(weight, y, eta)| weight * family.kernel(y, eta, self.dispersion)).sum()
    }

    /// An exact draw. `mode` is a guess on entry, and the mode on return.
    fn draw(&self, mode: &mut f64, rng: &mut Generator) -> f64 {
        let (family, sd) = (self.group.effects.family, self.sd);
        let slopes = |z: f64| {
            self.units(z).fold((z, 1.0), |(first, second), (weight, y, eta)| {
                let (score, curvature) = family.score_and_curvature(y, eta, self.dispersion);
                (first - weight * sd * score, second + weight * sd * sd * curvature)
            })
        };
        let density = |z: f64| self.log_likelihood(z) - 0.5 * z * z;
        *mode = increasing_root(slopes, *mode, 1.0);
        Envelope::new(density, *mode, slopes(*mode).1.powf(-0.5)).draw(density, rng)
    }
}

impl Sampled<'_> {
    fn given<'b>(&'b self, draw: usize, base: &'b mut [f64]) -> Conditional<'b> {
        let effects = self.effects;
        for (base, &row) in base.iter_mut().zip(self.members) {
            *base = effects.at(self.rows, row, draw);
        }
        let (sd, dispersion) = (effects.sd_group[draw], effects.dispersion[draw]);
        Conditional { group: self, base, sd, dispersion }
    }

    fn one_by_one(&self, out: &mut [f64], rng: &mut Generator, run: &Run) -> Result<()> {
        let (mut base, mut mode) = (vec![0.0; self.members.len()], 0.0);
        for (draw, out) in out.iter_mut().enumerate() {
            run.check()?;
            *out = self.given(draw, &mut base).draw(&mut mode, rng);
        }
        Ok(())
    }

    /// Rejection sampling for a binomial group, from the prior tilted by the log likelihood's
    /// tangent at zero. The curvature is at most a quarter of the weight, so a small group's
    /// proposals mostly pass without the likelihood. The few that fail are drawn afresh.
    #[inline(always)]
    fn screened(&self, pool: &Pool, out: &mut [f64], rng: &mut Generator, run: &Run) -> Result<()> {
        let (effects, rows, count) = (self.effects, self.rows, out.len());
        let total: f64 = self.members.iter().map(|&row| rows.weight[row]).sum();
        let events = self.members.iter().map(|&row| rows.weight[row] * self.y[row]).sum();
        let mut score = vec![events; count];
        for &row in self.members {
            run.check()?;
            out.copy_from_slice(effects.area.column(rows.area[row]));
            effects.add_fixed(rows, row, out);
            Pool::add_probabilities(Some(pool), -rows.weight[row], out, &mut score);
        }
        let ((sign, normals), room) = (pool.normals(rng, count), pool.exponentials(rng, count));
        let sd = &effects.sd_group[..count];
        for (((z, sd), score), normal) in out.iter_mut().zip(sd).zip(&score).zip(normals) {
            *z = sd * score + f64::from(sign * normal);
        }
        let (mut base, mut mode) = (vec![0.0; self.members.len()], 0.0);
        for draw in 0..count {
            let (z, room) = (out[draw], f64::from(room[draw]));
            if total / 8.0 * (sd[draw] * z).powi(2) > room {
                run.check()?;
                let exact = self.given(draw, &mut base);
                let tangent = exact.log_likelihood(0.0) + sd[draw] * score[draw] * z;
                if tangent - exact.log_likelihood(z) > room {
                    out[draw] = exact.draw(&mut mode, rng);
                }
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::super::effects::Crossed;
    use super::*;
    use crate::Columns;
    use crate::math::{mean, variance};

    #[test]
    fn redrawn_effects_match_quadrature() {
        const DRAWS: usize = 200_000;
        let run = Run::new(1, 1, DRAWS);
        let (x, y, weight) = ([-2.0, 0.5, 1.0], [1.0, 1.0, 0.0], [1.5, 1.0, 0.3]);
        let rows = Rows {
            x: Columns::new(&x, 3),
            pattern: &[],
            area: &[0; 3],
            group: &[0; 3],
            mix: &[],
            weight: &weight,
        };
        let ones = vec![1.0; DRAWS];
        for (sd, pooled) in [(0.3, true), (1.0, true), (3.0, true), (1.0, false)] {
            let effects = Effects {
                first_stream: 0,
                family: Family::Binomial,
                coefficients: Columns::new(&ones, DRAWS),
                area: Columns::new(&ones, DRAWS),
                crossed: Crossed::default(),
                groups: Groups::redrawn(rows, &y),
                pool: pooled.then(|| Pool::new(true, &run).unwrap()),
                sd_group: &vec![sd; DRAWS],
                dispersion: &ones,
            };
            let mut draws = vec![0.0; DRAWS];
            effects.shared(&rows, 0, &mut draws, &run).unwrap();
            let moment = |power: i32| -> f64 {
                let term = |k: i32| {
                    let z = f64::from(k) / 100.0;
                    let at = 1.0 + sd * z;
                    let fit = |r: usize| weight[r] * Family::Binomial.kernel(y[r], x[r] + at, 1.0);
                    at.powi(power) * ((0..3).map(fit).sum::<f64>() - 0.5 * z * z).exp()
                };
                (-900..=900).map(term).sum()
            };
            let centre = moment(1) / moment(0);
            let spread = moment(2) / moment(0) - centre * centre;
            assert!((mean(&draws) - centre).abs() < 0.01 * spread.sqrt(), "{sd}");
            assert!((variance(&draws) / spread - 1.0).abs() < 0.015, "{sd}");
        }
    }
}
