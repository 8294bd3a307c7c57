//! The log likelihood as a quadratic in the coefficients and effects.

use super::design::Design;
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
    /// The probability sample's piece, and then the other's by the power of λ that multiplies it.
    pub pieces: Vec<Piece>,
    /// Each sample's total weight.
    pub totals: [f64; 2],
}

impl Quadratic {
    pub fn new(design: &Design, weight: Vec<f64>, working: Vec<f64>, run: &Run) -> Result<Self> {
        let (size, split) = (design.analysis.size(), design.first_nonprob);
        let piece = |_| {
            Ok(Piece {
                matrix: zeros(design.analysis.entries())?,
                linear: zeros(size)?,
                constant: 0.0,
            })
        };
        let mut pieces = (0..if split < design.rows() { 4 } else { 1 })
            .map(piece)
            .collect::<Result<Vec<_>>>()?;
        let outcome = |row: usize| working[row] - design.offset[row];
        let mut slots = vec![0; size];
        for (column, entries) in design.by_variable.iter().enumerate() {
            run.check()?;
            design.analysis.column(column).for_each(|(slot, row)| slots[row] = slot);
            for &entry in entries {
                let row = design.row[entry];
                let (parts, factor) = (design.entries(row), weight[row] * design.value[entry]);
                let own = usize::from(row >= split) + usize::from(parts[1].contains(&entry));
                pieces[own].linear[column] += factor * outcome(row);
                for (power, others) in parts.into_iter().enumerate() {
                    for other in others.filter(|&other| design.variable[other] as usize <= column) {
                        pieces[own + power].matrix[slots[design.variable[other] as usize]] +=
                            factor * design.value[other];
                    }
                }
            }
        }
        let mut totals = [0.0; 2];
        for (row, weight) in weight.iter().enumerate() {
            // The floor keeps the posterior proper when the model fits exactly.
            pieces[usize::from(row >= split)].constant += weight * (outcome(row).powi(2) + 1e-10);
            totals[usize::from(row >= split)] += weight;
        }
        Ok(Self { weight, working, pieces, totals })
    }
}
