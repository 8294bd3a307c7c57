//! Independent draws from a density of one or two variables, on a grid that
//! moves and shrinks until it fits the density.

use rayon::prelude::*;

use crate::math::max;
use crate::math::random::{Generator, accumulate, categorical, uniform};
use crate::{Error, Result, Run};

/// Cells this far below the highest log density are left out.
const DEPTH: f64 = 12.0;
const SEARCH_POINTS: usize = 16;

pub struct Grid<const D: usize> {
    bounds: [(f64, f64); D],
    points: usize,
    cumulative: Vec<f64>,
}

impl<const D: usize> Grid<D> {
    /// A grid of `points` cells a side that covers the density within `limits`.
    pub fn follow(
        log_density: impl Fn([f64; D]) -> f64 + Sync,
        limits: [(f64, f64); D],
        points: usize,
        run: &Run,
    ) -> Result<Self> {
        let mut grid = Self { bounds: limits, points: SEARCH_POINTS, cumulative: Vec::new() };
        for _ in 0..40 {
            let values = grid.evaluate(&log_density, run)?;
            if grid.refit(&values, limits) {
                break;
            }
        }
        grid.points = points;
        let values = grid.evaluate(&log_density, run)?;
        let top = max(&values);
        grid.cumulative = values.iter().map(|v| (v - top).exp()).collect();
        accumulate(&mut grid.cumulative);
        Ok(grid)
    }

    fn evaluate(&self, f: &(impl Fn([f64; D]) -> f64 + Sync), run: &Run) -> Result<Vec<f64>> {
        let values = (0..self.cells())
            .into_par_iter()
            .map(|cell| run.check().map(|()| f(self.centre(cell)).max(f64::NEG_INFINITY)))
            .collect::<Result<Vec<f64>>>()?;
        if !max(&values).is_finite() {
            return Err(Error::Numerical("The posterior density could not be evaluated."));
        }
        Ok(values)
    }

    /// Trims empty margins and extends sides that cut off mass. True once little changes.
    fn refit(&mut self, values: &[f64], limits: [(f64, f64); D]) -> bool {
        let floor = max(values) - DEPTH;
        let mut settled = true;
        for (axis, limit) in limits.into_iter().enumerate() {
            let occupied = (0..values.len()).filter(|&cell| values[cell] > floor);
            let (first, last) = occupied
                .map(|cell| self.position(cell, axis))
                .fold((usize::MAX, 0), |(first, last), p| (first.min(p), last.max(p)));
            let (low, high) = self.bounds[axis];
            let (span, cell) = (high - low, (high - low) / self.points as f64);
            let (cut_low, cut_high) = (first == 0, last == self.points - 1);
            let new_low =
                if cut_low { low - 0.4 * span } else { low + (first as f64 - 1.0) * cell };
            let new_high =
                if cut_high { high + 0.4 * span } else { low + (last as f64 + 2.0) * cell };
            self.bounds[axis] = (new_low.max(limit.0), new_high.min(limit.1));
            let extended = (cut_low && low > limit.0) || (cut_high && high < limit.1);
            settled &= !extended && last - first >= self.points / 2;
        }
        settled
    }

    pub fn cells(&self) -> usize {
        self.points.pow(D as u32)
    }

    fn position(&self, cell: usize, axis: usize) -> usize {
        cell / self.points.pow(axis as u32) % self.points
    }

    fn locate(&self, cell: usize, mut within: impl FnMut() -> f64) -> [f64; D] {
        std::array::from_fn(|axis| {
            let (low, high) = self.bounds[axis];
            low + (high - low) * (self.position(cell, axis) as f64 + within()) / self.points as f64
        })
    }

    pub fn centre(&self, cell: usize) -> [f64; D] {
        self.locate(cell, || 0.5)
    }

    /// A cell drawn by its mass, and a uniform point inside it.
    pub fn draw(&self, rng: &mut Generator) -> (usize, [f64; D]) {
        let cell = categorical(rng, &self.cumulative);
        (cell, self.locate(cell, || uniform(rng)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Stream;
    use crate::math::{mean, variance};

    #[test]
    fn finds_a_narrow_density_whose_spread_depends_on_its_location() {
        // The posterior of a normal sample's mean and log sd, with n = 10⁶.
        let density =
            |[m, s]: [f64; 2]| -1e6 * (s + 0.5 * (1e-4 + (m - 3.3).powi(2)) * (-2.0 * s).exp());
        let run = Run::new(1, 1, 1);
        let grid = Grid::follow(density, [(-15.0, 15.0); 2], 48, &run).unwrap();
        let mut rng = run.stream(Stream::Chain, 0);
        let draws: Vec<f64> = (0..20_000).map(|_| grid.draw(&mut rng).1[0]).collect();
        assert!((mean(&draws) - 3.3).abs() < 3e-7);
        assert!((variance(&draws).sqrt() / 1e-5 - 1.0).abs() < 0.03);
    }
}
