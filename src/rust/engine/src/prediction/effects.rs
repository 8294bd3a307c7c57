//! A fitted model's draws, as every prediction reads them.

use crate::family::Family;
use crate::math::linalg::add_columns;
use crate::math::random::fill_normal;
use crate::math::solve::increasing_root;
use crate::math::{buckets, mean};
use crate::sampling::log_concave::Envelope;
use crate::{Columns, Result, Run, Stream};

/// Rows of a sample or a population.
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    pub x: Columns<'a>,
    pub area: &'a [usize],
    /// Empty for a model without groups. A group past the sampled ones gets a fresh effect.
    pub group: &'a [usize],
    /// Empty for a model without crossed effects. Otherwise each row's place in [`Crossed`].
    pub mix: &'a [usize],
    pub weight: &'a [f64],
}

/// The effects of crossed terms, and the mixes of their levels that rows have.
#[derive(Clone, Copy, Default)]
pub struct Crossed<'a> {
    /// Draws × the levels of all terms.
    pub draws: Columns<'a>,
    /// Mixes × terms of the columns of `draws`, and of their multipliers.
    pub column: &'a [usize],
    pub value: Columns<'a>,
}

impl<'a> Crossed<'a> {
    /// The multiplier and the draws of each effect that a row has.
    #[inline(always)]
    pub fn of(
        self,
        rows: &Rows<'_>,
        row: usize,
    ) -> impl Iterator<Item = (f64, &'a [f64])> + use<'a> {
        let mix = rows.mix.get(row).copied().unwrap_or(0);
        let own = (0..self.value.count).map(move |term| term * self.value.rows + mix);
        own.map(move |at| (self.value.values[at], self.draws.column(self.column[at])))
    }

    pub fn at(self, rows: &Rows<'_>, row: usize, draw: usize) -> f64 {
        self.of(rows, row).map(|(value, draws)| value * draws[draw]).sum()
    }
}

/// Where the sampled groups' effects come from.
pub enum Groups<'a> {
    /// Draws × groups of little-endian 32-bit floats; empty for a model without groups.
    Stored(&'a [u8]),
    /// Drawn again from their exact conditional distribution, when they are too many to keep.
    Redrawn { rows: Rows<'a>, y: &'a [f64], members: Vec<Vec<usize>> },
}

impl<'a> Groups<'a> {
    pub fn redrawn(rows: Rows<'a>, y: &'a [f64]) -> Self {
        let count = rows.group.iter().max().map_or(0, |last| last + 1);
        Self::Redrawn { rows, y, members: buckets(rows.group, count) }
    }
}

pub struct Effects<'a> {
    pub family: Family,
    /// Draws × coefficients.
    pub coefficients: Columns<'a>,
    /// Draws × areas.
    pub area: Columns<'a>,
    pub crossed: Crossed<'a>,
    pub groups: Groups<'a>,
    pub sd_group: &'a [f64],
    pub dispersion: &'a [f64],
}

/// The posterior means of the coefficients, and of the crossed and the areas' effects.
pub struct EffectMeans<'a> {
    pub coefficients: Vec<f64>,
    levels: Vec<f64>,
    pub area: Vec<f64>,
    crossed: Crossed<'a>,
}

impl EffectMeans<'_> {
    /// The crossed effects and ν of one row.
    pub fn effects(&self, rows: &Rows<'_>, row: usize) -> f64 {
        let crossed = Crossed { draws: Columns::new(&self.levels, 1), ..self.crossed };
        crossed.at(rows, row, 0) + self.area[rows.area[row]]
    }

    /// Those and x′β, for every row.
    pub fn fitted(&self, rows: &Rows<'_>) -> Vec<f64> {
        let mut fitted: Vec<f64> =
            (0..rows.area.len()).map(|row| self.effects(rows, row)).collect();
        rows.x.add_product(self.coefficients.iter().copied(), &mut fitted);
        fitted
    }
}

impl<'a> Effects<'a> {
    pub fn means(&self) -> EffectMeans<'a> {
        let means = |draws: Columns<'_>| (0..draws.count).map(|k| mean(draws.column(k))).collect();
        EffectMeans {
            coefficients: means(self.coefficients),
            levels: means(self.crossed.draws),
            area: means(self.area),
            crossed: self.crossed,
        }
    }

    /// x′β and the crossed effects, for one row in one draw.
    pub fn fixed(&self, rows: &Rows<'_>, row: usize, draw: usize) -> f64 {
        let fixed: f64 = rows.x.row(row).zip(self.coefficients.row(draw)).map(|(x, b)| x * b).sum();
        fixed + self.crossed.at(rows, row, draw)
    }

    /// Adds every draw of that to `out`.
    #[inline(always)]
    pub fn add_fixed(&self, rows: &Rows<'_>, row: usize, out: &mut [f64]) {
        let fixed = rows
            .x
            .row(row)
            .take(self.coefficients.count)
            .enumerate()
            .map(|(k, x)| (x, self.coefficients.column(k)));
        add_columns(fixed, out);
        add_columns(self.crossed.of(rows, row), out);
    }

    /// That and ν, for one row in one draw.
    pub fn at(&self, rows: &Rows<'_>, row: usize, draw: usize) -> f64 {
        self.fixed(rows, row, draw) + self.area.at(draw, rows.area[row])
    }

    /// The draws of ν + u that all rows in the group of `row` share.
    #[inline(always)]
    pub fn shared(&self, rows: &Rows<'_>, row: usize, out: &mut [f64], run: &Run) -> Result<()> {
        let area = self.area.column(rows.area[row]);
        let Some(&group) = rows.group.get(row) else {
            out.copy_from_slice(area);
            return Ok(());
        };
        match &self.groups {
            Groups::Stored(bytes) if (group + 1) * 4 * out.len() <= bytes.len() => {
                let stored = bytes[group * 4 * out.len()..].chunks_exact(4);
                for ((out, area), b) in out.iter_mut().zip(area).zip(stored) {
                    *out = area + f64::from(f32::from_le_bytes([b[0], b[1], b[2], b[3]]));
                }
            }
            Groups::Redrawn { rows, y, members } if group < members.len() => {
                self.redraw(rows, y, &members[group], out, run)?;
                out.iter_mut().zip(area).for_each(|(out, area)| *out += area);
            }
            _ => {
                fill_normal(&mut run.stream(Stream::GroupEffect, group), out);
                for ((out, area), sd) in out.iter_mut().zip(area).zip(self.sd_group) {
                    *out = area + sd * *out;
                }
            }
        }
        Ok(())
    }

    fn redraw(
        &self,
        rows: &Rows<'_>,
        y: &[f64],
        members: &[usize],
        out: &mut [f64],
        run: &Run,
    ) -> Result<()> {
        let rng = &mut run.stream(Stream::GroupEffect, rows.group[members[0]]);
        let weights: Vec<f64> = members.iter().map(|&row| rows.weight[row]).collect();
        let (mut base, mut mode) = (vec![0.0; members.len()], 0.0);
        for (draw, out) in out.iter_mut().enumerate() {
            run.check()?;
            let (sd, dispersion) = (self.sd_group[draw], self.dispersion[draw]);
            base.iter_mut().zip(members).for_each(|(base, &row)| *base = self.at(rows, row, draw));
            let units = || members.iter().map(|&row| y[row]).zip(&base);
            let slopes = |z: f64| {
                units().zip(&weights).fold((z, 1.0), |(first, second), ((y, base), weight)| {
                    let (score, curvature) =
                        self.family.score_and_curvature(y, base + sd * z, dispersion);
                    (first - weight * sd * score, second + weight * sd * sd * curvature)
                })
            };
            let density = |z: f64| {
                let terms = units()
                    .zip(&weights)
                    .map(|((y, base), w)| w * self.family.kernel(y, base + sd * z, dispersion));
                terms.sum::<f64>() - 0.5 * z * z
            };
            mode = increasing_root(slopes, mode, 1.0);
            *out = sd * Envelope::new(density, mode, slopes(mode).1.powf(-0.5)).draw(density, rng);
        }
        Ok(())
    }
}
