//! The log likelihood as a quadratic in the coefficients and effects.

use faer::Mat;

use super::design::Design;
use super::repeats::Repeats;
use crate::error::zeros;
use crate::{Result, Run};

/// One part of the quadratic −½ (x′Mx − 2b′x + c).
pub struct Piece {
    pub matrix: Vec<f64>,
    pub linear: Vec<f64>,
    pub constant: f64,
}

pub struct Quadratic {
    /// Each row's precision, and the linear predictor at which its quadratic peaks.
    pub weight: Vec<f64>,
    pub working: Vec<f64>,
    /// The probability sample's piece, and then each other's three, by their power of its λ.
    pub pieces: Vec<Piece>,
    /// Each sample's total weight.
    pub totals: Vec<f64>,
}

impl Quadratic {
    pub fn new(
        design: &Design,
        repeats: &Repeats<'_>,
        weight: Vec<f64>,
        working: Vec<f64>,
        run: &Run,
    ) -> Result<Self> {
        let size = design.analysis.size();
        let first = |row: usize| (3 * design.sample[row]).saturating_sub(2);
        let piece = |_| {
            Ok(Piece {
                matrix: zeros(design.analysis.entries())?,
                linear: zeros(size)?,
                constant: 0.0,
            })
        };
        let mut pieces = (0..3 * design.samples - 2).map(piece).collect::<Result<Vec<_>>>()?;
        let outcome = |row: usize| working[row] - design.offset[row];
        let mut slots = vec![0; size];
        for (column, entries) in design.by_variable.iter().enumerate() {
            run.check()?;
            design.analysis.column(column).for_each(|(slot, row)| slots[row] = slot);
            for &entry in entries {
                let row = design.row[entry];
                let (parts, factor) = (design.entries(row), weight[row] * design.value[entry]);
                let own = first(row) + usize::from(parts[1].contains(&entry));
                pieces[own].linear[column] += factor * outcome(row);
                for (power, others) in parts.into_iter().enumerate() {
                    for other in others.filter(|&other| design.variable[other] as usize <= column) {
                        pieces[own + power].matrix[slots[design.variable[other] as usize]] +=
                            factor * design.value[other];
                    }
                }
            }
        }
        let mut totals = vec![0.0; design.samples];
        for (row, weight) in weight.iter().enumerate() {
            // The floor keeps the posterior proper when the model fits exactly.
            pieces[first(row)].constant += weight * (outcome(row).powi(2) + 1e-10);
            totals[design.sample[row]] += weight;
        }
        let mut quadratic = Self { weight, working, pieces, totals };
        quadratic.add_repeats(design, repeats, run)?;
        Ok(quadratic)
    }

    /// Adds what correlated errors tell beyond the rows' own likelihood. It is no approximation to
    /// anything that the sampler corrects, but part of the posterior.
    fn add_repeats(&mut self, design: &Design, repeats: &Repeats<'_>, run: &Run) -> Result<()> {
        let (piece, place) = (&mut self.pieces[0], &design.analysis.place);
        let mut columns = vec![usize::MAX; design.analysis.size()];
        for (block, averages) in repeats.blocks.iter().zip(&design.averages) {
            run.check()?;
            let (variables, last) = (&averages.variables, averages.variables.len());
            let places = || variables.iter().map(|&own| place[own as usize] as usize);
            places().enumerate().for_each(|(k, own)| columns[own] = k);
            // Each area's mean of the variables' multipliers, and last of its working outcome.
            let mut means = Mat::<f64>::zeros(averages.rows.len(), last + 1);
            for (area, rows) in averages.rows.iter().enumerate() {
                let root = rows.iter().map(|&row| self.weight[row]).sum::<f64>().sqrt();
                for &row in rows.iter().filter(|_| root > 0.0) {
                    let share = self.weight[row] / root;
                    means[(area, last)] += share * (self.working[row] - design.offset[row]);
                    for entry in design.entries(row).into_iter().flatten() {
                        let column = columns[design.variable[entry] as usize];
                        if column < last {
                            means[(area, column)] += share * design.value[entry];
                        }
                    }
                }
            }
            let products = means.transpose() * (&block.gain * &means);
            for (k, own) in places().enumerate() {
                piece.linear[own] += products[(k, last)];
                for (l, &other) in variables[..=k].iter().enumerate() {
                    let slot = design.analysis.slot(other as usize, variables[k] as usize);
                    piece.matrix[slot] += products[(l, k)];
                }
                columns[own] = usize::MAX;
            }
            piece.constant += products[(last, last)];
            self.totals[0] += averages.rows.len() as f64 * (1.0 - 1.0 / block.largest);
        }
        Ok(())
    }
}
