//! The households of one area in one domain, as the simulation holds them.
//!
//! A small piece has every household. A large one has a few hundred stand-ins of equal weight,
//! which span its fitted values. Their errors are spread evenly, and only so many of them are
//! left to chance that the piece varies as all its households would.

use std::collections::BTreeSet;

use super::errors::Errors;
use super::scale::OriginalScale;
use super::{Households, Observed};
use crate::Columns;
use crate::math::kernels::{dot, sum};
use crate::math::weighted::{average, sorted_by, split_evenly};
use crate::math::{logit, mean, variance};
use crate::prediction::effects::{EffectMeans, Effects, Rows};

/// Stand-ins for each observation that the posterior is worth, and the fewest.
const STAND_INS_EACH: f64 = 8.0;
const FEWEST_STAND_INS: usize = 128;
/// A piece is simulated in full up to this size, if there are not very many pieces.
const SMALL: usize = 1024;
/// Neighbouring units of a large piece share one row of covariates, of this many.
const NODES: usize = 16;
/// The most units that one piece of a table of cells is expanded to.
const MOST_EXPANDED: usize = 20_000;
/// Stand-ins that are zero or not by chance must be many.
const WHOLE_STAND_INS: usize = 4096;
/// Less of a household than this is rounding error.
const NOTHING: f64 = 1e-9;

/// A unit's fitted value in a draw is its offset, its node's x′β, its mix's effects and its area's.
#[derive(Default)]
pub struct Units {
    pub offset: Vec<f64>,
    pub deviation: Vec<f32>,
    pub fold: Vec<f32>,
    pub spread: Vec<f32>,
    pub node: Vec<u32>,
    pub mix: Vec<u32>,
    /// The class of each unit's error.
    pub class: Vec<u16>,
}

pub struct Piece {
    pub area: usize,
    /// Nodes × covariates, in tiles of `NODES` nodes.
    pub x: Vec<f64>,
    pub nodes: usize,
    /// A row of the population for each distinct mix of crossed effects.
    pub mixes: Vec<usize>,
    pub units: Units,
    /// The factor on each unit's outcome. Empty if there is none.
    pub exposure: Vec<f64>,
    /// The weights of the units, and then of the `observed` outcomes.
    pub weight: Vec<f64>,
    pub observed: Vec<f64>,
    /// The poverty line for each of those weights. Empty if they have none of their own.
    pub line: Vec<f64>,
    /// For stand-ins, the share whose errors are left to chance.
    pub chance: Option<f64>,
    /// In a two-part model: each unit's offset on the log odds of an amount, the share of units that
    /// have one, and the households for which stand-ins share a zero, which is the first `observed`.
    pub log_odds: Vec<f64>,
    pub positive: f64,
    pub shared_zero: Option<f64>,
}

impl Piece {
    /// Sets `out` to each unit's x′β and effects in one draw. `sums` is a buffer.
    #[inline(always)]
    pub fn predict(
        &self,
        (effects, rows): (&Effects<'_>, &Rows<'_>),
        draw: usize,
        sums: &mut Vec<f64>,
        out: &mut [f64],
    ) {
        let (level, coefficients) = (effects.area.at(draw, self.area), effects.coefficients);
        sums.clear();
        // So many nodes at a time stay in registers.
        for start in (0..self.nodes).step_by(NODES) {
            let mut own = [level; NODES];
            let tile = self.x[start * coefficients.count..].chunks_exact(NODES);
            for (x, coefficient) in tile.zip(coefficients.row(draw)) {
                own = std::array::from_fn(|node| own[node] + coefficient * x[node]);
            }
            sums.extend_from_slice(&own);
        }
        sums.truncate(self.nodes);
        if self.nodes == out.len() {
            out.copy_from_slice(sums);
        } else if out.len() % self.nodes == 0 {
            out.chunks_exact_mut(out.len() / self.nodes)
                .zip(&*sums)
                .for_each(|(out, &sum)| out.fill(sum));
        } else {
            out.iter_mut().zip(&self.units.node).for_each(|(out, &k)| *out = sums[k as usize]);
        }
        if effects.crossed.value.count > 0 {
            sums.clear();
            sums.extend(self.mixes.iter().map(|&row| effects.crossed.at(rows, row, draw)));
            out.iter_mut().zip(&self.units.mix).for_each(|(out, &k)| *out += sums[k as usize]);
        }
    }
}

/// How finely pieces are simulated.
#[derive(Clone, Copy)]
pub struct Detail {
    /// Limits on the stand-ins of one piece.
    pub fewest: usize,
    pub most: usize,
    /// Whether every household of a census is wanted, however many.
    pub whole: bool,
}

pub struct Builder<'a> {
    pub effects: &'a Effects<'a>,
    pub means: EffectMeans<'a>,
    pub errors: &'a Errors,
    pub scale: Columns<'a>,
    pub population: &'a Households<'a>,
    pub observed: &'a Observed<'a>,
    /// The posterior mean of each row's and each observed unit's fitted value.
    pub fitted: Vec<f64>,
    pub observed_fitted: Vec<f64>,
    /// The covariates' factor on the errors' spread, for each row of the design matrix. If it is
    /// empty, a stand-in has that of its middle row.
    pub spreads: Vec<f64>,
    pub original: &'a OriginalScale,
    /// Any poverty line of each row, on the model's scale.
    pub line_level: Vec<f64>,
    /// In a two-part model, each row's chance of an amount, and the effects behind it.
    pub occurrence: Option<(Vec<f64>, EffectMeans<'a>)>,
    pub detail: Detail,
}

/// The rows of `x` as matrices of `NODES` rows each, the last of them filled with zeros.
fn tiled(x: Columns<'_>) -> Vec<f64> {
    let mut tiles = vec![0.0; x.rows.next_multiple_of(NODES) * x.count];
    for (place, column) in tiles.chunks_mut(NODES).enumerate() {
        let own = &x.column(place % x.count)[place / x.count * NODES..];
        column.iter_mut().zip(own).for_each(|(out, x)| *out = *x);
    }
    tiles
}

/// A row's `share` in a unit.
struct Part {
    unit: usize,
    row: usize,
    share: f64,
}

impl Builder<'_> {
    /// The households of each of `rows`, which are in order of fitted value, that were not
    /// sampled. A sampled one without a link takes the place of those nearest to it.
    fn unobserved(&self, rows: &[usize], observed: &[usize]) -> Vec<f64> {
        let mut counts: Vec<f64> =
            rows.iter().map(|&row| self.population.rows.weight[row]).collect();
        let own = &self.observed.households;
        if !self.observed.link.is_empty() {
            let linked: BTreeSet<usize> = observed.iter().map(|&k| self.observed.link[k]).collect();
            let pairs = counts.iter_mut().zip(rows).filter(|pair| linked.contains(pair.1));
            pairs.for_each(|(count, _)| *count = (*count - 1.0).max(0.0));
            return counts;
        }
        let mut open: BTreeSet<usize> = (0..rows.len()).filter(|_| !observed.is_empty()).collect();
        for &unit in observed {
            let (fitted, mut left) = (self.observed_fitted[unit], own.rows.weight[unit]);
            let place = rows.partition_point(|&row| self.fitted[row] < fitted);
            let distance = |&k: &usize| (self.fitted[rows[k]] - fitted).abs();
            while left > NOTHING {
                let sides = [open.range(..place).next_back(), open.range(place..).next()];
                let nearest = sides.into_iter().flatten().copied();
                let Some(k) = nearest.min_by(|a, b| distance(a).total_cmp(&distance(b))) else {
                    break;
                };
                let taken = left.min(counts[k]);
                (left, counts[k]) = (left - taken, counts[k] - taken);
                if counts[k] <= NOTHING {
                    counts[k] = 0.0;
                    open.remove(&k);
                }
            }
        }
        counts
    }

    /// Enough stand-ins that their own noise is small beside the posterior's.
    fn stand_ins(&self, area: usize, row: usize) -> usize {
        let mut draws = self.effects.area.column(area).to_vec();
        self.effects.add_fixed(&self.population.rows, row, &mut draws);
        let scale =
            if self.scale.count > 0 { self.scale.column(area) } else { self.effects.dispersion };
        let worth = mean(scale).powi(2)
            / variance(&draws).min(variance(self.effects.area.column(area)).max(1e-300));
        let wanted = ((STAND_INS_EACH * worth) as usize).min(self.detail.most);
        wanted.max(FEWEST_STAND_INS).max(self.detail.fewest).next_multiple_of(NODES)
    }

    /// `rows` of the population and `observed` units, all of one area.
    pub fn piece(&self, rows: &[usize], observed: &[usize]) -> Piece {
        let population = self.population;
        let mut rows = sorted_by(&self.fitted, rows.iter().copied());
        if population.sorts_ties {
            let weight = population.rows.weight;
            for tied in rows.chunk_by_mut(|&a, &b| self.fitted[a] == self.fitted[b]) {
                tied.sort_by(|&a, &b| {
                    let people = || population.people(a).total_cmp(&population.people(b));
                    weight[a].total_cmp(&weight[b]).then_with(people)
                });
            }
        }
        let area = population.rows.area[rows[0]];
        let counts = self.unobserved(&rows, observed);
        let people: Vec<f64> = rows.iter().map(|&row| population.people(row)).collect();
        let households: f64 = counts.iter().map(|count| (count - NOTHING).ceil().max(0.0)).sum();
        let positive = self.occurrence.as_ref().map_or(1.0, |(chances, _)| {
            average(population.rows.weight, &rows, |row| chances[row]).1
        });
        let mut stand_ins = self.stand_ins(area, rows[rows.len() / 2]);
        if self.detail.whole && self.occurrence.is_some() {
            stand_ins = stand_ins.max(WHOLE_STAND_INS);
        }
        let small = (2 * stand_ins).max(SMALL.min(self.detail.most));
        let most = if self.detail.whole { rows.len().max(MOST_EXPANDED).max(small) } else { small };
        let finite = population.finite[area] > 0.0;
        let (mut parts, mut weight, mut chance, mut shared_zero) =
            (Vec::new(), Vec::new(), None, None);
        if finite && households <= most as f64 {
            for ((&row, count), people) in rows.iter().zip(&counts).zip(&people) {
                let copies = (count - NOTHING).ceil();
                for _ in 0..copies as usize {
                    parts.push(Part { unit: weight.len(), row, share: 1.0 });
                    weight.push(people * count / copies);
                }
            }
        } else {
            let mass: Vec<f64> = counts.iter().zip(&people).map(|(c, p)| c * p).collect();
            let order = self.by_distance(&rows);
            let ordered: Vec<f64> = order.iter().map(|&k| mass[k]).collect();
            split_evenly(&ordered, stand_ins, |unit, k, share| {
                parts.push(Part { unit, row: rows[order[k]], share });
            });
            weight = vec![sum(&mass) / stand_ins as f64; stand_ins];
            // Leaving a share q to chance gives 1 − (1 − q)² of an independent sample's variance.
            let size =
                if finite { sum(&mass).powi(2) / dot(&mass, &people) } else { f64::INFINITY };
            shared_zero = (self.occurrence.is_some() && !self.detail.whole).then_some(size);
            chance = Some(1.0 - (1.0 - stand_ins as f64 / (size * positive)).max(0.0).sqrt());
        }
        let nodes = if chance.is_none() && weight.len() <= SMALL { weight.len() } else { NODES };
        let mut piece = self.assemble(area, &parts, weight, nodes);
        let own = &self.observed.households;
        (piece.chance, piece.positive, piece.shared_zero) = (chance, positive, shared_zero);
        piece.weight.extend(shared_zero.map(|_| 0.0));
        piece.observed.extend(shared_zero.map(|_| 0.0));
        piece.weight.extend(observed.iter().map(|&k| own.rows.weight[k] * own.people(k)));
        piece.observed.extend(observed.iter().map(|&k| self.observed.y[k]));
        if !population.line.is_empty() {
            piece.line.extend(shared_zero.map(|_| 1.0));
            piece.line.extend(observed.iter().map(|&k| own.line[k]));
        }
        piece
    }

    /// The order in which `rows` share stand-ins: by their distance from any lines of their own.
    fn by_distance(&self, rows: &[usize]) -> Vec<usize> {
        let mut order: Vec<usize> = (0..rows.len()).collect();
        if !self.line_level.is_empty() {
            let distance = |k: usize| self.fitted[rows[k]] - self.line_level[rows[k]];
            order.sort_by(|&a, &b| distance(a).total_cmp(&distance(b)));
        }
        order
    }

    fn assemble(&self, area: usize, parts: &[Part], weight: Vec<f64>, nodes: usize) -> Piece {
        let rows = &self.population.rows;
        let node_of = |unit: usize| unit * nodes / weight.len();
        let mut totals = vec![0.0; nodes];
        parts.iter().for_each(|part| totals[node_of(part.unit)] += part.share * weight[part.unit]);
        let in_node = |part: &Part| {
            let node = node_of(part.unit);
            (node, rows.place(part.row), part.share * weight[part.unit] / totals[node])
        };
        let mut in_nodes: Vec<(usize, usize, f64)> = parts.iter().map(in_node).collect();
        in_nodes.dedup_by(|next, kept| {
            let same = (next.0, next.1) == (kept.0, kept.1);
            kept.2 += if same { next.2 } else { 0.0 };
            same
        });
        let mut x = vec![0.0; nodes * rows.x.count];
        for (k, x) in x.chunks_mut(nodes.max(1)).enumerate() {
            let column = rows.x.column(k);
            for own in in_nodes.chunk_by(|a, b| a.0 == b.0) {
                x[own[0].0] = own.iter().map(|&(_, place, share)| share * column[place]).sum();
            }
        }
        let mut at_nodes = vec![0.0; nodes];
        Columns::new(&x, nodes).add_product(self.means.coefficients.iter().copied(), &mut at_nodes);

        // A stand-in has the crossed effects of its middle row, around the mean of all its rows.
        let by_unit: Vec<&[Part]> = parts.chunk_by(|a, b| a.unit == b.unit).collect();
        let middle = |parts: &[Part]| {
            let mut below = 0.0;
            let passes = |part: &&Part| {
                below += part.share;
                below >= 0.5
            };
            parts.iter().find(passes).unwrap_or(&parts[0]).row
        };
        let mix_of = |&row: &usize| rows.mix.get(row);
        let mut mixes: Vec<usize> = by_unit.iter().map(|parts| middle(parts)).collect();
        mixes.sort_by_key(mix_of);
        mixes.dedup_by_key(|row| mix_of(row));
        let level = self.errors.level_of(area);
        let between = self.errors.between.at(level);
        let mean_of = |parts: &[Part], values: &[f64]| {
            let shares: Vec<f64> = parts.iter().map(|part| part.share).collect();
            let all: Vec<usize> = (0..parts.len()).collect();
            average(&shares, &all, |k| values[parts[k].row]).1
        };
        let offsets = self.population.exposure;
        let offset = |parts: &&[Part]| (!offsets.is_empty()).then(|| mean_of(parts, offsets));
        let exposure = by_unit.iter().filter_map(offset).map(f64::exp).collect();
        let line = |parts: &&[Part]| match parts {
            [only] => self.population.line[only.row],
            _ => self.original.line_at(mean_of(parts, &self.line_level)),
        };
        let line = by_unit.iter().filter(|_| !self.line_level.is_empty()).map(line).collect();
        let mut units = Units::default();
        for parts in &by_unit {
            let fitted = mean_of(parts, &self.fitted) - offset(parts).unwrap_or(0.0);
            let (node, row) = (node_of(parts[0].unit), middle(parts));
            let variance = |part: &Part| part.share * self.spreads[rows.place(part.row)].powi(2);
            let own = match self.spreads.is_empty() {
                true => self.errors.covariates.at(rows.x, rows.place(row)),
                false => {
                    let shares: f64 = parts.iter().map(|part| part.share).sum();
                    (parts.iter().map(variance).sum::<f64>() / shares).sqrt()
                }
            };
            units.offset.push(fitted - at_nodes[node] - self.means.effects(rows, row));
            units.deviation.push((fitted - level) as f32);
            units.fold.push(self.errors.fold(area, fitted - level) as f32);
            units.spread.push((self.errors.within.at(fitted - level) * between * own) as f32);
            units.node.push(node as u32);
            units.mix.push(mixes.partition_point(|other| mix_of(other) < mix_of(&row)) as u32);
            units.class.push(self.errors.class_of(fitted - level) as u16);
        }
        let log_odds = self.occurrence.as_ref().map_or(Vec::new(), |(chances, means)| {
            at_nodes.fill(0.0);
            Columns::new(&x, nodes).add_product(means.coefficients.iter().copied(), &mut at_nodes);
            let offset = |parts: &&[Part]| {
                logit(mean_of(parts, chances).clamp(1e-12, 1.0 - 1e-12))
                    - at_nodes[node_of(parts[0].unit)]
                    - means.effects(rows, middle(parts))
            };
            by_unit.iter().map(offset).collect()
        });
        let (observed, chance, positive, shared_zero) = (Vec::new(), None, 1.0, None);
        Piece {
            area,
            x: tiled(Columns::new(&x, nodes)),
            nodes,
            mixes,
            units,
            exposure,
            weight,
            observed,
            line,
            chance,
            log_odds,
            positive,
            shared_zero,
        }
    }
}
