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
    /// The probability sample's piece, and then each other's three, by their power of its λ.
    pub pieces: Vec<Piece>,
    /// Each sample's total weight.
    pub totals: Vec<f64>,
}

impl Quadratic {
    pub fn new(design: &Design, weight: Vec<f64>, working: Vec<f64>, run: &Run) -> Result<Self> {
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
        Ok(Self { weight, working, pieces, totals })
    }
}
