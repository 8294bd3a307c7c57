//! A map from standardised coordinates that can follow a curved ridge.
//!
//! Each variable is a quadratic in the coordinates before it, plus a multiple
//! of its own. The Jacobian is constant, so densities need no correction.

use faer::Mat;

use crate::Result;
use crate::math::linalg::{Regression, add_gram};

/// Fewer points than this give a linear map.
const ENOUGH_FOR_CURVES: usize = 200;

/// One variable's coefficients on [`features`], and on its own coordinate.
struct Axis {
    coefficients: Vec<f64>,
    sd: f64,
}

pub struct Frame(Vec<Axis>);

/// 1, and each coordinate followed by its square.
fn features(z: &[f64]) -> impl Iterator<Item = f64> {
    std::iter::once(1.0).chain(z.iter().flat_map(|&z| [z, z * z]))
}

impl Axis {
    fn centre(&self, earlier: &[f64]) -> f64 {
        features(earlier).zip(&self.coefficients).map(|(x, b)| x * b).sum()
    }
}

impl Frame {
    pub fn around(centre: &[f64], sd: f64) -> Self {
        Self(centre.iter().map(|&x| Axis { coefficients: vec![x], sd }).collect())
    }

    /// The frame that standardises `points`, by one regression for each variable.
    pub fn of(points: &[Vec<f64>]) -> Result<Self> {
        let count = points.len();
        let (mut frame, mut columns) = (Self(Vec::new()), vec![vec![1.0; count]]);
        for k in 0..points[0].len() {
            let values: Vec<f64> = points.iter().map(|p| p[k] - points[0][k]).collect();
            let size = columns.len();
            let mut gram = Mat::zeros(size + 1, size + 1);
            add_gram(&mut gram, &vec![1.0; count], |l| columns.get(l).unwrap_or(&values));
            let curvature_penalty = if count < ENOUGH_FOR_CURVES { 1e12 } else { 20.0 };
            for l in 1..size {
                gram[(l, l)] += if l % 2 == 0 { curvature_penalty } else { 1e-3 };
            }
            let fit = Regression::new(gram)?;
            let sd =
                (fit.residual_squares() / count.saturating_sub(k + 1).max(1) as f64).sqrt() + 1e-7;
            let mut coefficients = fit.estimate();
            let fitted = |row: usize| {
                columns.iter().zip(&coefficients).map(|(x, b)| x[row] * b).sum::<f64>()
            };
            let z: Vec<f64> = (0..count).map(|row| (values[row] - fitted(row)) / sd).collect();
            let squares = z.iter().map(|z| z * z).collect();
            columns.extend([z, squares]);
            coefficients[0] += points[0][k];
            frame.0.push(Axis { coefficients, sd });
        }
        Ok(frame)
    }

    pub fn place(&self, z: &[f64], point: &mut [f64]) {
        for (k, (axis, x)) in self.0.iter().zip(point).enumerate() {
            *x = axis.centre(&z[..k]) + axis.sd * z[k];
        }
    }

    pub fn standardise(&self, point: &[f64]) -> Vec<f64> {
        let mut z = Vec::new();
        for (axis, x) in self.0.iter().zip(point) {
            z.push((x - axis.centre(&z)) / axis.sd);
        }
        z
    }
}
