//! Second-order mean squared errors: g₁ + g₂ + 2g₃, less the bias of g₁ under
//! maximum likelihood, worked out for each area's 2 × 2 covariance.

use faer::Mat;

use super::{Fusion, Variances};
use crate::math::linalg::Cholesky;
use crate::{Result, Run};

type Pair = [f64; 2];
type Square = [Pair; 2];

fn inner(a: Pair, b: Pair) -> f64 {
    a[0] * b[0] + a[1] * b[1]
}

fn apply(m: Square, v: Pair) -> Pair {
    m.map(|row| inner(row, v))
}

/// How one of σᵥ², τ² and λ changes an area's covariances.
struct Direction {
    /// Of the two estimates with each other.
    data: Square,
    /// Of the two estimates with the area effect.
    cross: Pair,
    /// Of the area effect with itself.
    effect: f64,
}

/// One area's covariance structure and design.
pub(super) struct Area {
    effect_variance: f64,
    /// V⁻¹, with zeros for a missing estimate.
    inverse: Square,
    /// The BLUP's weights on the two residuals.
    weights: Pair,
    directions: Vec<Direction>,
    /// The derivatives of the two estimates' means in every parameter.
    jacobian: Vec<Pair>,
    residual: Pair,
}

impl Area {
    /// The BLUP of the area effect.
    pub(super) fn effect(&self) -> f64 {
        inner(self.weights, self.residual)
    }

    /// How the prediction moves with each parameter, which gives g₂.
    pub(super) fn sensitivity(&self) -> Vec<f64> {
        self.jacobian.iter().map(|&j| j[0] - inner(j, self.weights)).collect()
    }

    /// g₁ + 2g₃, corrected for the variances' `bias` unless that is empty.
    pub(super) fn own_variance(&self, slope: f64, covariance: &Mat<f64>, bias: &[f64]) -> f64 {
        let p = self.jacobian.len() - self.directions.len();
        let b = self.weights;
        let mut mse = self.effect_variance * (1.0 - inner(b, [1.0, slope]));
        let shifts: Vec<Pair> = self
            .directions
            .iter()
            .map(|d| [0, 1].map(|s| d.cross[s] - inner(d.data[s], b)))
            .collect();
        for (a, d) in self.directions.iter().enumerate() {
            for (c, &shift) in shifts.iter().enumerate() {
                mse +=
                    2.0 * covariance[(p + a, p + c)] * inner(shifts[a], apply(self.inverse, shift));
            }
            if let Some(bias) = bias.get(a) {
                mse -= bias * (d.effect - 2.0 * inner(d.cross, b) + inner(b, apply(d.data, b)));
            }
        }
        mse.max(0.0)
    }
}

impl Fusion<'_> {
    pub(super) fn area(&self, i: usize, v: &Variances, coefficients: &[f64]) -> Area {
        let (a, t, l, p) =
            (self.effect_variance(i, v), v.sd_bias.powi(2), v.slope, coefficients.len());
        let (p2, p1) = (self.prob.size[i], self.nonprob.map_or(0.0, |s| s.size[i]));
        let determinant = (1.0 + p2 * a) * (1.0 + p1 * t) + p1 * l * l * a;
        let between = -p1 * p2 * l * a;
        let inverse =
            [[p2 * (1.0 + p1 * (l * l * a + t)), between], [between, p1 * (1.0 + p2 * a)]]
                .map(|row| row.map(|x| x / determinant));
        let directions = [
            Direction { data: [[1.0, l], [l, l * l]], cross: [1.0, l], effect: 1.0 },
            Direction { data: [[0.0, 0.0], [0.0, 1.0]], cross: [0.0, 0.0], effect: 0.0 },
            Direction { data: [[0.0, a], [a, 2.0 * l * a]], cross: [0.0, a], effect: 0.0 },
        ];
        let other = |k: usize| self.nonprob.map_or(0.0, |s| s.means.at(i, k));
        let mut jacobian: Vec<Pair> =
            (0..p).map(|k| [self.prob.means.at(i, k), self.loading(k, l) * other(k)]).collect();
        let fitted =
            |side: usize| jacobian.iter().zip(coefficients).map(|(j, c)| j[side] * c).sum::<f64>();
        let residual = [self.prob.means.at(i, p) - fitted(0), other(p) - fitted(1)];
        let sloped = (0..self.sloped).map(|k| other(k) * coefficients[k]).sum();
        let free = self.free();
        jacobian.extend(
            [[0.0; 2], [0.0; 2], [0.0, sloped]]
                .into_iter()
                .zip(free)
                .filter_map(|(j, on)| on.then_some(j)),
        );
        let directions =
            directions.into_iter().zip(free).filter_map(|(d, on)| on.then_some(d)).collect();
        Area {
            effect_variance: a,
            inverse,
            weights: apply(inverse, [a, l * a]),
            directions,
            jacobian,
            residual,
        }
    }

    /// The inverse information of all parameters, and the bias of maximum likelihood's variances.
    pub(super) fn uncertainty(
        &self,
        v: &Variances,
        coefficients: &[f64],
        bread: &Mat<f64>,
        run: &Run,
    ) -> Result<(Mat<f64>, Vec<f64>)> {
        let (p, free) = (coefficients.len(), self.free().iter().filter(|&&on| on).count());
        let mut information = Mat::<f64>::zeros(p + free, p + free);
        let mut traces = vec![0.0; free];
        for i in 0..self.areas() {
            run.check()?;
            let area = self.area(i, v, coefficients);
            let whitened: Vec<Pair> =
                area.jacobian.iter().map(|&j| apply(area.inverse, j)).collect();
            let mut leverage: Square = [[0.0; 2]; 2];
            for (k, &left) in whitened.iter().enumerate() {
                for (l, &right) in whitened.iter().enumerate() {
                    information[(l, k)] += inner(left, area.jacobian[l]);
                    if k < p && l < p {
                        for (row, side) in leverage.iter_mut().zip(left) {
                            *row = [0, 1].map(|s| row[s] + bread[(l, k)] * side * right[s]);
                        }
                    }
                }
            }
            let turned: Vec<Square> = area
                .directions
                .iter()
                .map(|d| d.data.map(|row| apply(area.inverse, row)))
                .collect();
            for (a, first) in turned.iter().enumerate() {
                traces[a] +=
                    (0..2).map(|s| inner(leverage[s], area.directions[a].data[s])).sum::<f64>();
                for (b, second) in turned.iter().enumerate() {
                    let trace: f64 =
                        (0..2).map(|s| inner(first[s], [second[0][s], second[1][s]])).sum();
                    information[(p + a, p + b)] += 0.5 * trace;
                }
            }
        }
        if let Some(sd) = self.priors.slope_sd {
            information[(p + free - 1, p + free - 1)] += sd.powi(-2);
        }
        let mut covariance = Cholesky::new(information.as_ref())?.inverse();
        if self.noise.count > 0 {
            let sandwich = bread * information.submatrix(0, 0, p, p) * bread;
            covariance.submatrix_mut(0, 0, p, p).copy_from(sandwich);
        }
        let bias = (0..free)
            .map(|a| -0.5 * (0..free).map(|b| covariance[(p + a, p + b)] * traces[b]).sum::<f64>());
        let bias = bias.collect();
        Ok((covariance, bias))
    }
}
