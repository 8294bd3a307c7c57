//! Sums of probabilities over a very large table's unsampled cells, a set of like cells at a time.
//!
//! A set has its cells' mean covariates. Its sum is the mean over their effects, by quadrature,
//! plus one cell's departure from that, scaled to the variance of them all.

use super::effects::{Effects, Rows};
use super::pool::Pool;
use crate::math::kernels::{add_scaled, dot, single_exp, sum, sum_by};
use crate::math::linalg::add_columns;
use crate::{Result, Run, Stream};

/// The draws over which two cells' x′β are compared.
const PROBES: usize = 16;
/// The most that x′β may differ from that of a set's first cell, in root mean square. Their spread
/// is allowed for to second order, which leaves an error of about 10⁻⁴ in a probability.
const RADIUS: f64 = 0.35;
/// How many of the latest sets a cell may join, which keeps the search linear.
const CANDIDATES: usize = 8;
/// A set costs about as much as this many cells.
const FEWEST: usize = 6;
/// The five-point Gauss-Hermite rule for a standard normal. Up to `WIDEST` in the cells' standard
/// deviation, its relative error is under 0.2%, and up to 1 it is under 0.005%.
const NODES: [f32; 4] = [-2.856_97, -1.355_626_2, 1.355_626_2, 2.856_97];
const WEIGHTS: [f32; 5] = [0.011_257_411, 0.222_075_92, 0.222_075_92, 0.011_257_411, 0.533_333_34];
const WIDEST: f64 = 1.5;

type Probe = [f64; PROBES];

pub struct MergedCells {
    probes: Vec<Probe>,
    sd: Vec<f32>,
    /// In each draw, the factor on the odds at each of the `NODES`.
    odds: [Vec<f32>; 4],
}

fn squared_distance(a: &Probe, b: &Probe) -> f64 {
    sum_by(a, b, |a, b| (a - b).powi(2)) / PROBES as f64
}

impl MergedCells {
    /// `None` if the cells' effects are too wide, or if some rows share an unsampled cell.
    pub fn new(effects: &Effects<'_>, rows: &Rows<'_>) -> Option<Self> {
        let (coefficients, draws) = (effects.coefficients, effects.sd_group.len());
        let mut seen = vec![false; rows.group.iter().max()? + 1];
        let mut unsampled = rows.group.iter().filter(|&&cell| !effects.groups.has(cell, draws));
        let shared = unsampled.any(|&cell| std::mem::replace(&mut seen[cell], true));
        if shared || effects.sd_group.iter().any(|&sd| sd > WIDEST) {
            return None;
        }
        let probe = |k| std::array::from_fn(|place| coefficients.at(place * draws / PROBES, k));
        let sd: Vec<f32> = effects.sd_group.iter().map(|&sd| sd as f32).collect();
        let odds = NODES.map(|node| sd.iter().map(|sd| (sd * node).exp()).collect());
        Some(Self { probes: (0..coefficients.count).map(probe).collect(), sd, odds })
    }

    /// The `members` with their x′β, in sets of like ones.
    fn sets(&self, rows: &Rows<'_>, members: &[usize]) -> Vec<Vec<(usize, Probe)>> {
        let probed = |&row: &usize| {
            let mut own = [0.0; PROBES];
            let terms = rows.x.row(row).zip(&self.probes).filter(|term| term.0 != 0.0);
            terms.for_each(|(x, probe)| add_scaled(&mut own, x, probe));
            (row, own)
        };
        let cells: Vec<(usize, Probe)> = members.iter().map(probed).collect();
        let mut order: Vec<(f64, usize)> = cells.iter().map(|cell| sum(&cell.1)).zip(0..).collect();
        order.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut sets: Vec<Vec<(usize, Probe)>> = Vec::new();
        for cell in order.into_iter().map(|(_, place)| cells[place]) {
            let mut latest = sets.iter_mut().rev().take(CANDIDATES);
            match latest.find(|set| squared_distance(&set[0].1, &cell.1) <= RADIUS * RADIUS) {
                Some(set) => set.push(cell),
                None => sets.push(vec![cell]),
            }
        }
        sets
    }

    /// Adds Σ weight × probability over `members`, which have one area and one mix, to `out`.
    /// Gives those that it left out, because too few are like them.
    #[inline(always)]
    pub fn add(
        &self,
        (effects, pool): (&Effects<'_>, &Pool),
        rows: &Rows<'_>,
        members: &[usize],
        out: &mut [f64],
        run: &Run,
    ) -> Result<Vec<usize>> {
        let (count, mut left) = (out.len(), Vec::new());
        let mut eta = vec![0.0; count];
        for set in self.sets(rows, members) {
            let weights: Vec<f64> = set.iter().map(|cell| rows.weight[cell.0]).collect();
            let (total, first) = (sum(&weights), set[0].0);
            if set.len() < FEWEST || total <= 0.0 {
                left.extend(set.iter().map(|cell| cell.0));
                continue;
            }
            set.iter().try_for_each(|_| run.tick())?;
            let mean = |value: &dyn Fn(&(usize, Probe)) -> f64| {
                set.iter().zip(&weights).map(|(cell, w)| w * value(cell)).sum::<f64>() / total
            };
            let centre: Probe = std::array::from_fn(|place| mean(&|cell| cell.1[place]));
            let bend = 0.5 * mean(&|cell| squared_distance(&cell.1, &centre)) as f32;
            let x = (0..self.probes.len()).map(|k| mean(&|cell| rows.x.at(cell.0, k)));
            eta.copy_from_slice(effects.area.column(rows.area[first]));
            effects.coefficients.add_product(x, &mut eta);
            add_columns(effects.crossed.of(rows, first), &mut eta);

            let rng = &mut run.stream(Stream::GroupEffect, rows.group[first]);
            let (sign, normals) = pool.normals(rng, count);
            let share = (dot(&weights, &weights).sqrt() / total) as f32;
            let (odds, sd) = (self.odds.each_ref().map(|own| &own[..count]), &self.sd[..count]);
            let (eta, normals) = (&eta[..count], &normals[..count]);
            for draw in 0..count {
                let eta = eta[draw] as f32;
                let against = single_exp(-eta);
                let mut mean = WEIGHTS[4] / (1.0 + against);
                for (weight, odds) in WEIGHTS.iter().zip(odds) {
                    mean += weight / (1.0 + against * odds[draw]);
                }
                let one = 1.0 / (1.0 + single_exp(-eta - sign * sd[draw] * normals[draw]));
                let curved = bend * mean * (1.0 - mean) * (1.0 - 2.0 * mean);
                out[draw] += total * f64::from(mean + share * (one - mean) + curved);
            }
        }
        left.sort_unstable();
        Ok(left)
    }
}

#[cfg(test)]
mod tests {
    use super::super::effects::{Crossed, Groups};
    use super::super::means::DomainMeans;
    use super::*;
    use crate::Columns;
    use crate::draws::DrawSource;
    use crate::family::Family;
    use crate::math::known::Known;
    use crate::math::random::{normal, uniform};
    use crate::math::{mean, variance};

    #[test]
    fn merged_cells_have_the_mean_and_spread_of_single_ones() {
        const DRAWS: usize = 40_000;
        const CELLS: usize = 120;
        let run = Run::new(1, 1, DRAWS);
        let rng = &mut run.stream(Stream::Chain, 0);
        // The second covariate marks a rare category, whose coefficient is hardly known.
        let mut x: Vec<f64> = (0..CELLS).map(|_| normal(rng)).collect();
        x.extend((0..CELLS).map(|cell| f64::from(cell % 10 == 0)));
        let mut coefficients: Vec<f64> = (0..DRAWS).map(|_| 0.4 + 0.03 * normal(rng)).collect();
        coefficients.extend((0..DRAWS).map(|_| normal(rng)));
        let mut weight: Vec<f64> = (0..CELLS).map(|_| uniform(rng).powi(3)).collect();
        let total = sum(&weight);
        weight.iter_mut().for_each(|own| *own /= total);
        let rows = Rows {
            x: Columns::new(&x, CELLS),
            pattern: &[],
            area: &[0; CELLS],
            group: &(0..CELLS).collect::<Vec<_>>(),
            mix: &[],
            weight: &weight,
        };
        for (level, sd) in [(0.5, 0.1), (-1.3, 0.5), (-5.0, 1.0), (2.0, 1.4)] {
            let (area, sd) = (vec![level; DRAWS], vec![sd; DRAWS]);
            let [single, merged] = [false, true].map(|merges| {
                let effects = Effects {
                    family: Family::Binomial,
                    coefficients: Columns::new(&coefficients, DRAWS),
                    area: Columns::new(&area, DRAWS),
                    crossed: Crossed::default(),
                    groups: Groups::Stored(&[]),
                    pool: merges.then(|| Pool::new(true, &run).unwrap()),
                    first_stream: 0,
                    sd_group: &sd,
                    dispersion: &sd,
                };
                let source = DomainMeans::new(effects, rows, &[0; CELLS], &[1e5], Known::default());
                let mut draws = vec![0.0; DRAWS];
                source.fill(0, &mut draws, &run).unwrap();
                (mean(&draws), variance(&draws).sqrt())
            });
            assert_ne!(single, merged);
            assert!((merged.0 - single.0).abs() < 0.03 * single.1, "{single:?} {merged:?}");
            assert!((merged.1 / single.1 - 1.0).abs() < 0.03, "{single:?} {merged:?}");
        }
    }
}
