//! Simulates each draw's census, for indicators that need more than the mean of the outcome.
//!
//! This is Molina and Rao's (2010) empirical best prediction, with the posterior's draws in place
//! of their bootstrap. One draw's outcomes are held at a time, and serve all the indicators. Each
//! area has its own random numbers in each draw, so every call meets the same census.

pub mod errors;
mod occurrence;
mod pieces;
pub mod scale;
mod shapes;
mod simulate;
pub mod trends;

use std::ops::Range;

use rayon::prelude::*;

use self::errors::Errors;
use self::pieces::{Builder, Detail, Piece};
use self::scale::OriginalScale;
use self::shapes::{BLOCK, Shapes};
use self::simulate::{Scratch, steepness};
use super::effects::{Effects, Rows};
use crate::error::{reserve, zeros};
use crate::math::expit;
use crate::math::indicators::{Bins, Indicator, needs_bins};
use crate::math::kernels::vectorised;
use crate::{Columns, Result, Run, Table};

/// The most stand-ins that one piece asks for.
const MOST_STAND_INS: usize = 4096;
/// Domains that are simulated together, unless their indicators' draws would leave the cache.
const BATCH: usize = 24;
const BATCH_COLUMNS: usize = 96;
/// Outcomes that give a mean to well under a per cent.
const POOLED: usize = 1 << 22;
/// Stand-ins that must lie beyond a quantile.
const TAIL_UNITS: f64 = 5.0;

/// Rows whose weights count households.
pub struct Households<'a> {
    pub rows: Rows<'a>,
    /// Each household's people. Empty if it counts as one.
    pub people: &'a [f64],
    /// The part of each fitted logarithm that is an offset. It multiplies the outcome, which has
    /// its errors and limits without it. Empty if there is none.
    pub exposure: &'a [f64],
    /// Each household's own poverty line, or empty. Outcomes are then given as shares of it.
    pub line: &'a [f64],
    /// A row whose domain is past the last one is in none.
    pub domain: &'a [usize],
    /// For each area, 1 if its households are counted, and 0 if they only stand for endless ones.
    pub finite: &'a [f64],
    /// Whether rows with equal fitted values go in order of size, so that their own order is moot.
    pub sorts_ties: bool,
}

/// The sampled households, which keep their outcomes.
pub struct Observed<'a> {
    pub households: Households<'a>,
    /// On the outcome's own scale.
    pub y: &'a [f64],
    /// Each one's row of the population. Empty if that is not known.
    pub link: &'a [usize],
}

pub struct Model<'a> {
    pub effects: Effects<'a>,
    /// In a two-part model, the effects on the log odds that a unit has an amount.
    pub occurrence: Option<Effects<'a>>,
    pub errors: Errors,
    /// Draws × areas of the errors' scale; no columns if it is the model's own.
    pub scale: Columns<'a>,
    pub original: OriginalScale,
    pub population: Households<'a>,
    pub observed: Observed<'a>,
    pub domains: usize,
    /// The stand-ins of all pieces together, past which each has its fewest.
    pub stand_ins: usize,
    /// Whether a stand-in's errors have the mean variance of its rows.
    pub averages_spreads: bool,
    /// Draws × sets of a factor on the indicators' lines, and each area's set. May be empty.
    pub bases: Columns<'a>,
    pub base: &'a [usize],
}

pub struct Census<'a> {
    model: &'a Model<'a>,
    shapes: Shapes<'a>,
    /// The posterior means of the areas' effects.
    area_means: Vec<f64>,
    /// In each draw, the factor on the slope past the sample's fitted values.
    steepness: Vec<f64>,
    /// Each domain's pieces, each with the number of its random streams.
    pieces: Vec<Vec<(usize, Piece)>>,
}

impl Households<'_> {
    fn people(&self, row: usize) -> f64 {
        self.people.get(row).copied().unwrap_or(1.0)
    }

    /// The rows that count in each domain, area by area.
    fn members(&self, domains: usize) -> Vec<Vec<usize>> {
        let mut members = vec![Vec::new(); domains];
        for (row, &domain) in self.domain.iter().enumerate() {
            if domain < domains && self.rows.weight[row] * self.people(row) > 0.0 {
                members[domain].push(row);
            }
        }
        members.par_iter_mut().for_each(|rows| rows.sort_by_key(|&row| self.rows.area[row]));
        members
    }
}

impl<'a> Model<'a> {
    /// With `whole`, no household of a census is replaced by a stand-in.
    pub fn census(
        &'a self,
        indicators: &[Indicator],
        whole: bool,
        run: &Run,
    ) -> Result<Census<'a>> {
        let (population, sample) = (&self.population, &self.observed.households);
        let (members, observed) = (population.members(self.domains), sample.members(self.domains));
        let same_area = |&a: &usize, &b: &usize| population.rows.area[a] == population.rows.area[b];
        let mut jobs = Vec::new();
        let mut earlier = vec![0; self.effects.area.count];
        for (domain, (rows, observed)) in members.iter().zip(&observed).enumerate() {
            for rows in rows.chunk_by(same_area) {
                let area = population.rows.area[rows[0]];
                let before = |area| observed.partition_point(|&k| sample.rows.area[k] < area);
                let stream = (earlier[area] << 24) + area;
                earlier[area] += 1;
                jobs.push((domain, stream, rows, &observed[before(area)..before(area + 1)]));
            }
        }
        let in_tail = |indicator: &Indicator| match indicator {
            Indicator::Quantile(p) => (TAIL_UNITS / p.min(1.0 - p)) as usize,
            _ => 0,
        };
        let means = self.effects.means();
        let (x, covariates) = (population.rows.x, &self.errors.covariates);
        let averaged = if self.averages_spreads && !covariates.0.is_empty() { x.rows } else { 0 };
        let builder = Builder {
            spreads: (0..averaged).into_par_iter().map(|row| covariates.at(x, row)).collect(),
            effects: &self.effects,
            errors: &self.errors,
            scale: self.scale,
            population,
            observed: &self.observed,
            original: &self.original,
            line_level: population.line.iter().map(|&z| self.original.line_level(z)).collect(),
            fitted: means.fitted(&population.rows),
            observed_fitted: means.fitted(&sample.rows),
            means,
            occurrence: self.occurrence.as_ref().map(|effects| {
                let means = effects.means();
                (means.fitted(&population.rows).into_iter().map(expit).collect(), means)
            }),
            detail: Detail {
                fewest: indicators.iter().map(in_tail).max().unwrap_or(0).min(4 * MOST_STAND_INS),
                most: (self.stand_ins / jobs.len().max(1)).min(MOST_STAND_INS),
                whole,
            },
        };
        let build =
            |job: &(_, _, &[usize], &[usize])| run.check().map(|()| builder.piece(job.2, job.3));
        let built = jobs.par_iter().map(build).collect::<Result<Vec<Piece>>>()?;
        let mut pieces: Vec<Vec<_>> = (0..self.domains).map(|_| Vec::new()).collect();
        jobs.iter().zip(built).for_each(|(job, piece)| pieces[job.0].push((job.1, piece)));
        let steepness = steepness(self.effects.area.rows, run)?;
        let shapes = Shapes::new(&self.errors, run);
        Ok(Census { model: self, shapes, area_means: builder.means.area, steepness, pieces })
    }
}

impl Census<'_> {
    /// The weights of a domain's outcomes. In a `whole` census they are the same in every draw.
    pub fn weights(&self, domain: usize) -> Vec<f64> {
        self.pieces[domain].iter().flat_map(|(_, piece)| piece.weight.iter().copied()).collect()
    }

    /// Runs of domains to give [`Census::indicators`], for so many `indicators`.
    pub fn batches(&self, indicators: usize) -> Vec<Range<usize>> {
        let (count, size) = (self.pieces.len(), (BATCH_COLUMNS / indicators).clamp(1, BATCH));
        (0..count).step_by(size).map(|start| start..count.min(start + size)).collect()
    }

    /// Draws × indicators of each of the `domains`, for some of the `draws`. A block of draws
    /// visits them all while its tables are in the cache, and blocks are shared between threads.
    pub fn indicators(
        &self,
        domains: Range<usize>,
        indicators: &[Indicator],
        draws: &[usize],
        run: &Run,
    ) -> Result<Vec<f64>> {
        let width = domains.len() * indicators.len();
        let mut by_draw = zeros(draws.len() * width)?;
        let blocks = by_draw.par_chunks_mut(BLOCK * width).zip(draws.par_chunks(BLOCK));
        let fill = |scratches: &mut Vec<Scratch>, (out, draws): (&mut [f64], &[usize])| {
            for (place, (domain, scratch)) in domains.clone().zip(scratches).enumerate() {
                run.tick()?;
                let rows = out.chunks_mut(width).map(|row| &mut row[place * indicators.len()..]);
                self.fill(domain, indicators, rows.zip(draws), scratch, run)?;
            }
            Ok(())
        };
        let scratches = || domains.clone().map(|domain| self.scratch(domain)).collect();
        blocks.try_for_each_init(scratches, fill)?;
        let mut by_column = zeros(by_draw.len())?;
        Table { width, blocks: vec![by_draw] }.write_columns(&mut by_column, |value| value);
        Ok(by_column)
    }

    /// Writes one domain's indicators at the start of each row, for that row's draw.
    fn fill<'r>(
        &self,
        domain: usize,
        indicators: &[Indicator],
        rows: impl Iterator<Item = (&'r mut [f64], &'r usize)>,
        scratch: &mut Scratch,
        run: &Run,
    ) -> Result<()> {
        let ordered = needs_bins(indicators);
        let known = self.pieces[domain].iter().all(|(_, piece)| piece.units.offset.is_empty());
        vectorised!(run.arch, {
            for (out, &draw) in rows {
                run.check()?;
                let first = scratch.outcomes.bases.is_empty();
                self.simulate(domain, draw, scratch, run);
                if ordered && known && first {
                    scratch.bins = Bins::exact(&scratch.outcomes);
                } else if ordered && !known {
                    scratch.bins.fill(&scratch.outcomes);
                }
                scratch.outcomes.values(indicators, &mut scratch.bins, out);
            }
            Ok(())
        })
    }

    /// The first domain's outcomes and their weights, in as many of the `draws` as `POOLED` allows.
    pub fn pooled(&self, draws: &[usize], run: &Run) -> Result<(Vec<f64>, Vec<f64>)> {
        let mut scratch = self.scratch(0);
        let each = scratch.outcomes.y.len();
        let draws = draws.iter().step_by((each * draws.len()).div_ceil(POOLED).max(1));
        let (mut y, mut weight) = (reserve(each * draws.len())?, reserve(each * draws.len())?);
        for &draw in draws {
            run.check()?;
            self.simulate(0, draw, &mut scratch, run);
            y.extend(&scratch.outcomes.y);
            weight.extend(&scratch.outcomes.weight);
        }
        Ok((y, weight))
    }

    /// Starts the progress bar for that work in every domain.
    pub fn plan(&self, draws: usize, run: &Run) {
        run.plan(self.pieces.len() * draws.div_ceil(BLOCK));
    }

    /// Writes the outcomes of every domain in one draw, in the order of their weights.
    pub fn outcomes(&self, draw: usize, mut out: &mut [f64], run: &Run) -> Result<()> {
        for domain in 0..self.pieces.len() {
            run.check()?;
            let (mut scratch, own);
            scratch = self.scratch(domain);
            self.simulate(domain, draw, &mut scratch, run);
            (own, out) = out.split_at_mut(scratch.outcomes.y.len());
            own.copy_from_slice(&scratch.outcomes.y);
        }
        Ok(())
    }
}
