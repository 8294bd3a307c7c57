//! A fitted model's draws, as every prediction reads them.

use super::pool::Pool;
use crate::Columns;
use crate::family::Family;
use crate::math::linalg::add_columns;
use crate::math::{buckets, mean};

/// Rows of a sample or a population.
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    pub x: Columns<'a>,
    /// Each row's place in `x`, if that holds every distinct row once. Only a census has these.
    pub pattern: &'a [usize],
    pub area: &'a [usize],
    /// Empty for a model without groups. A group past the sampled ones gets a fresh effect.
    pub group: &'a [usize],
    /// Empty for a model without crossed effects. Otherwise each row's place in [`Crossed`].
    pub mix: &'a [usize],
    pub weight: &'a [f64],
}

impl Rows<'_> {
    #[inline(always)]
    pub fn place(&self, row: usize) -> usize {
        self.pattern.get(row).copied().unwrap_or(row)
    }
}

/// The effects of crossed terms, and the mixes of their levels that rows have.
#[derive(Clone, Copy, Default)]
pub struct Crossed<'a> {
    /// Draws × the levels of all terms.
    pub draws: Columns<'a>,
    /// Mixes × terms of the columns of `draws`, and of their multipliers.
    pub column: &'a [usize],
    pub value: Columns<'a>,
    /// For the terms whose levels a population lacks: mixes × terms of their multipliers, and
    /// draws × terms of their standard deviations. Predictions integrate over those effects.
    pub integrated: Columns<'a>,
    pub sd: Columns<'a>,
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

    pub fn integrates(self) -> bool {
        self.integrated.count > 0
    }

    /// The standard deviation of the effects that a row integrates over.
    #[inline(always)]
    pub fn spread(self, rows: &Rows<'_>, row: usize, draw: usize) -> f64 {
        let each = self.integrated.row(rows.mix[row]).zip(self.sd.row(draw));
        each.map(|(value, sd)| (value * sd).powi(2)).sum::<f64>().sqrt()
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

    /// Whether the sample has this group.
    pub fn has(&self, group: usize, draws: usize) -> bool {
        match self {
            Self::Stored(bytes) => (group + 1) * 4 * draws <= bytes.len(),
            Self::Redrawn { members, .. } => group < members.len(),
        }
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
    /// The groups' random numbers, if the population is too large for each to make its own.
    pub pool: Option<Pool>,
    /// Where the groups' random streams start, so that the splits of a chain can have their own.
    pub first_stream: usize,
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
        let coefficients = self.coefficients.iter().copied();
        if rows.pattern.is_empty() {
            rows.x.add_product(coefficients, &mut fitted);
        } else {
            let mut fixed = vec![0.0; rows.x.rows];
            rows.x.add_product(coefficients, &mut fixed);
            fitted.iter_mut().zip(rows.pattern).for_each(|(out, &place)| *out += fixed[place]);
        }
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
        let fixed: f64 =
            rows.x.row(rows.place(row)).zip(self.coefficients.row(draw)).map(|(x, b)| x * b).sum();
        fixed + self.crossed.at(rows, row, draw)
    }

    /// Adds every draw of that to `out`.
    #[inline(always)]
    pub fn add_fixed(&self, rows: &Rows<'_>, row: usize, out: &mut [f64]) {
        let fixed = rows
            .x
            .row(rows.place(row))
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
}
