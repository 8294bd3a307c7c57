//! Tables that turn a random cell into a standardised error.
//!
//! The Bayesian bootstrap redraws the residuals' shares for each shape. Draws take their shape
//! from a fixed pool, so that memory does not grow with them.

use std::f64::consts::LN_2;
use std::sync::OnceLock;

use super::errors::Errors;
use crate::math::kernels::dot;
use crate::math::random::{gamma, normal};
use crate::math::weighted::{average, runs, split_evenly};
use crate::math::{buckets, mean, normal_quantile};
use crate::{Run, Stream};

/// A table has the mean error of 2^`CELL_BITS` cells of equal probability.
pub const CELL_BITS: u32 = 11;
pub const CELLS: usize = 1 << CELL_BITS;
const SHAPES: usize = 250;
/// Draws in a row that share a shape, which keeps its tables in the cache.
pub const BLOCK: usize = 16;
/// An area's departure from the common shape is one of this many, each over this many segments.
const DEPARTURES: usize = 64;
const SEGMENTS: usize = 16;
/// A tail's scale is the mean excess of this share, and an extreme is cut this many times.
const TAIL_SHARE: f64 = 0.04;
const TAIL_SLICES: i32 = 5;
const FEWEST_FOR_TAILS: usize = 50;

pub type Table = [f32; CELLS];
pub type Departure = [u16; CELLS];

pub struct Shapes<'a> {
    errors: &'a Errors,
    /// Each class's residuals in order, with their weights. Neighbours are merged if they are many.
    classes: Vec<(Vec<f64>, Vec<f64>)>,
    tables: Vec<OnceLock<Vec<Table>>>,
    pub departures: Vec<Departure>,
}

/// The means of `values`, which are in order, in cells of equal weight.
fn cell_means(values: &[f64], weight: &[f64]) -> Vec<f64> {
    let mut cells = vec![0.0; CELLS];
    split_evenly(weight, CELLS, |cell, k, share| cells[cell] += share * values[k]);
    cells
}

/// The values and weights of `points`, which are (weight, value) in order. A census goes beyond its
/// sample's extremes, so each is spread around itself as an exponential tail would be.
fn with_tails(mut points: Vec<(f64, f64)>) -> (Vec<f64>, Vec<f64>) {
    let total: f64 = points.iter().map(|point| point.0).sum();
    let mut spread = Vec::new();
    for _ in 0..if points.len() >= FEWEST_FOR_TAILS { 2 } else { 0 } {
        let (mut mass, mut sum, mut edge) = (0.0, 0.0, 0.0);
        for &(weight, value) in points.iter().rev() {
            edge = value;
            if mass > TAIL_SHARE * total {
                break;
            }
            (mass, sum) = (mass + weight, sum + weight * value);
        }
        let excess = sum / mass - edge;
        let (weight, value) = points[points.len() - 1];
        if weight < TAIL_SHARE * total {
            points.pop();
            // Slice k holds half of what is left, and the last one all of it.
            spread.extend((0..=TAIL_SLICES).map(|k| {
                let (halvings, shift) = if k < TAIL_SLICES { (k + 1, k - 1) } else { (k, k) };
                (weight * 0.5_f64.powi(halvings), value + excess * f64::from(shift) * LN_2)
            }));
        }
        points.reverse();
    }
    points.extend(spread);
    points.sort_by(|a, b| a.1.total_cmp(&b.1));
    points.into_iter().map(|(weight, value)| (value, weight)).unzip()
}

fn normal_table() -> Table {
    let density = |cell: usize| {
        let z = normal_quantile(cell as f64 / CELLS as f64);
        (-0.5 * z * z).exp() / std::f64::consts::TAU.sqrt()
    };
    std::array::from_fn(|cell| ((density(cell) - density(cell + 1)) * CELLS as f64) as f32)
}

/// Maps of the cells that tilt the skewness and the tails, by Legendre polynomials of degree 3
/// and 4. Areas have their own location and scale already. Pairs of opposite tilts leave the
/// common shape as it is.
fn departures(heterogeneity: f64, run: &Run) -> Vec<Departure> {
    // A polynomial of degree k adds 1/(k(k + 1)) to the mean of Var F/(F(1 − F)).
    let size = (heterogeneity / (1.0 / 12.0 + 1.0 / 20.0)).sqrt();
    let rng = &mut run.stream(Stream::Shape, SHAPES);
    let mut all = Vec::new();
    for _ in 0..DEPARTURES / 2 {
        let (skew, tails) = (size * normal(rng), size * normal(rng));
        for sign in [-1.0, 1.0] {
            let share = |segment: usize| {
                let v = (2 * segment + 1) as f64 / SEGMENTS as f64 - 1.0;
                let third = 7_f64.sqrt() * (2.5 * v * v - 1.5) * v;
                let fourth = 3.0 * ((35.0 * v * v - 30.0) * v * v + 3.0) / 8.0;
                1.0 + sign * (skew * third + tails * fourth).clamp(-0.95, 0.95)
            };
            let weight: Vec<f64> = (0..CELLS).map(|cell| share(cell * SEGMENTS / CELLS)).collect();
            let positions: Vec<f64> = (0..CELLS).map(|cell| cell as f64).collect();
            let cells = cell_means(&positions, &weight);
            all.push(std::array::from_fn(|cell| cells[cell].round() as u16));
        }
    }
    all
}

impl<'a> Shapes<'a> {
    pub fn new(errors: &'a Errors, run: &Run) -> Self {
        let Errors { residual, weight, .. } = errors;
        let merged = |members: &Vec<usize>| {
            let runs = runs(residual, weight, members, 2 * CELLS, 0.0);
            with_tails(runs.iter().map(|run| average(weight, run, |k| residual[k])).collect())
        };
        Self {
            errors,
            classes: buckets(&errors.class, errors.means.len()).iter().map(merged).collect(),
            tables: (0..if residual.is_empty() { 1 } else { SHAPES })
                .map(|_| OnceLock::new())
                .collect(),
            departures: departures(errors.heterogeneity, run),
        }
    }

    /// Each class's table in one draw.
    pub fn of(&self, draw: usize, run: &Run) -> &[Table] {
        // A short run still gets many shapes.
        let shape = draw / (run.draws() / SHAPES).clamp(1, BLOCK) % self.tables.len();
        self.tables[shape].get_or_init(|| match self.classes.len() {
            0 => vec![normal_table()],
            _ => self.redraw(shape, run),
        })
    }

    /// Over all classes the errors keep mean 0 and variance 1, since the intercept and the areas'
    /// scales carry the uncertainty of those.
    fn redraw(&self, shape: usize, run: &Run) -> Vec<Table> {
        let (rng, trust) = (&mut run.stream(Stream::Shape, shape), self.errors.trust);
        let mut tables = Vec::new();
        for ((values, weight), own) in self.classes.iter().zip(&self.errors.means) {
            // The small fixed part keeps every residual in, so the shape has a variance.
            let shares: Vec<f64> = weight.iter().map(|&w| gamma(rng, w) + 0.01 * w).collect();
            let mut cells = cell_means(values, &shares);
            let noise = mean(&cells);
            cells.iter_mut().for_each(|cell| *cell += trust * own + (trust.sqrt() - 1.0) * noise);
            tables.push(cells);
        }
        let sizes: Vec<f64> = self.classes.iter().map(|class| class.1.iter().sum()).collect();
        let overall = |f: &dyn Fn(&[f64]) -> f64| {
            let each: Vec<f64> = tables.iter().map(|cells| f(cells)).collect();
            dot(&each, &sizes) / sizes.iter().sum::<f64>()
        };
        let centre = overall(&mean);
        let sd = (overall(&|cells| dot(cells, cells) / CELLS as f64) - centre * centre).sqrt();
        let standard =
            |cells: &Vec<f64>| std::array::from_fn(|k| ((cells[k] - centre) / sd) as f32);
        tables.iter().map(standard).collect()
    }
}
