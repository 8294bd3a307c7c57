//! Maximum likelihood and REML, with EBLUPs and second-order mean squared errors.
//!
//! The MSE is g₁ + g₂ + 2g₃, less the bias of g₁ under maximum likelihood
//! (Rao and Molina 2015, §6.2), worked out for each area's 2 × 2 covariance.

use faer::Mat;

use super::{Fusion, Variances};
use crate::error::zeros;
use crate::math::kernels::dot;
use crate::math::linalg::{Cholesky, Regression, flatten};
use crate::math::solve::maximise;
use crate::{Result, Run};

/// The correction for measurement error leaves at least this share of a covariate's variance.
const LEAST_RELIABILITY: f64 = 0.5;

pub struct Eblup {
    pub coefficients: Vec<f64>,
    pub variances: Variances,
    /// The covariance of the coefficients followed by the free ones of σᵥ², τ² and λ.
    pub covariance: Vec<f64>,
    /// Each area's predicted mean.
    pub means: Vec<f64>,
    /// The part of each area's MSE that no other area shares.
    pub own_variance: Vec<f64>,
    /// Areas × parameters: the shared error is these times independent standard normals.
    pub loadings: Vec<f64>,
    /// The share of the measurement error that the slopes were corrected for.
    pub correction: f64,
}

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
struct Area {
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

impl Fusion<'_> {
    fn free(&self) -> [bool; 3] {
        [
            self.priors.sd_area.is_some(),
            self.priors.sd_group.is_some(),
            self.priors.slope_sd.is_some(),
        ]
    }

    fn log_likelihood(
        &self,
        v: &Variances,
        restricted: bool,
        buffer: &mut [f64],
        run: &Run,
    ) -> f64 {
        let collapsed = self.collapse(v, buffer, run);
        let penalty = self.priors.slope_sd.map_or(0.0, |sd| ((v.slope - 1.0) / sd).powi(2));
        let base = -0.5 * (collapsed.log_determinant + penalty);
        Regression::new(collapsed.given(&v.noisy)).map_or(f64::NAN, |fit| {
            base + if restricted { fit.log_marginal() } else { -0.5 * fit.residual_squares() }
        })
    }

    fn maximise_variances(&self, v: &mut Variances, restricted: bool, run: &Run) -> Result<()> {
        let free: Vec<usize> = (0..3).filter(|&k| self.free()[k]).collect();
        let (template, mut buffer) = (v.clone(), self.buffer());
        let at = |point: &[f64]| {
            let mut all = [0.0, 0.0, 1.0];
            free.iter().zip(point).for_each(|(&k, &x)| all[k] = x);
            Variances {
                sd_area: all[0].abs(),
                sd_bias: all[1].abs(),
                slope: all[2],
                ..template.clone()
            }
        };
        let mut objective =
            |point: &[f64]| self.log_likelihood(&at(point), restricted, &mut buffer, run);
        // The likelihood can have two modes, so the search starts from the best of a ladder.
        let rung = |step: i32| -> Vec<f64> {
            free.iter().map(|&k| if k == 2 { 1.0 } else { 1.5_f64.powi(-step) }).collect()
        };
        let heights = (-2..18).map(|step| (objective(&rung(step)), step));
        let mut point =
            rung(heights.fold((f64::NEG_INFINITY, 0), |a, b| if b.0 > a.0 { b } else { a }).1);
        maximise(&mut objective, &mut point, run)?;
        for k in (0..free.len()).filter(|&k| free[k] < 2) {
            let (inside, top) = (point[k], objective(&point));
            point[k] = 0.0;
            if objective(&point) < top - 1e-9 {
                point[k] = inside;
            }
        }
        *v = at(&point);
        Ok(())
    }

    /// Solves the normal equations, less the covariates' error variances (Ybarra
    /// and Lohr 2008). Gives the solution, the equations' inverse and the share corrected.
    fn solve(&self, v: &Variances, run: &Run) -> Result<(Vec<f64>, Mat<f64>, f64)> {
        let p = self.coefficients();
        let gram = self.collapse(v, &mut self.buffer(), run).gram;
        let mut errors = vec![0.0; p];
        for area in 0..self.noise.rows {
            let size = self.prob.size[area];
            let weight = size / (1.0 + size * self.effect_variance(area, v));
            for (total, error) in
                errors[p - self.noise.count..].iter_mut().zip(self.noise.row(area))
            {
                *total += weight * error;
            }
        }
        let reduced = |share: f64| {
            let matrix =
                Mat::from_fn(p, p, |k, l| gram[(k, l)] - f64::from(k == l) * share * errors[k]);
            Cholesky::new(matrix.as_ref())
        };
        let mut share = 1.0;
        while share > 1e-6 && reduced(share / (1.0 - LEAST_RELIABILITY)).is_err() {
            share *= 0.98;
        }
        let factor = reduced(share)?;
        let mut coefficients: Vec<f64> = (0..p).map(|k| gram[(p, k)]).collect();
        factor.solve(&mut coefficients);
        Ok((coefficients, factor.inverse(), share))
    }

    fn effect_variance(&self, area: usize, v: &Variances) -> f64 {
        v.sd_area.powi(2) + self.noise.row(area).zip(&v.noisy).map(|(c, b)| b * b * c).sum::<f64>()
    }

    fn area(&self, i: usize, v: &Variances, coefficients: &[f64]) -> Area {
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
    fn uncertainty(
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

    /// Fits by REML if `restricted`, and otherwise by maximum likelihood.
    pub fn eblup(&self, restricted: bool, run: &Run) -> Result<Eblup> {
        let (p, areas) = (self.coefficients(), self.areas());
        let mut v = self.neutral();
        let rounds = if v.noisy.is_empty() { 1 } else { 40 };
        for _ in 0..rounds {
            self.maximise_variances(&mut v, restricted, run)?;
            let coefficients = self.solve(&v, run)?.0;
            let mut change: f64 = 0.0;
            for (old, new) in v.noisy.iter_mut().zip(&coefficients[p - self.noise.count..]) {
                change = change.max((new - *old).abs());
                *old += 0.7 * (new - *old);
            }
            if change < 1e-7 {
                break;
            }
        }
        let (coefficients, mut bread, correction) = self.solve(&v, run)?;
        let (mut covariance, mut bias) = self.uncertainty(&v, &coefficients, &bread, run)?;
        // A variance estimated at zero would make its part of every MSE vanish,
        // so the MSEs take it at one standard error instead.
        let mut cautious = v.clone();
        let components =
            [&mut cautious.sd_area, &mut cautious.sd_bias].into_iter().zip(self.free());
        let mut raised = false;
        for (k, (sd, _)) in components.filter(|c| c.1).enumerate().filter(|(_, c)| *c.0 == 0.0) {
            (*sd, raised) = (covariance[(p + k, p + k)].powf(0.25), true);
        }
        if raised {
            bread = self.solve(&cautious, run)?.1;
            (covariance, bias) = self.uncertainty(&cautious, &coefficients, &bread, run)?;
        }
        let size = covariance.nrows();
        let root = Cholesky::new(covariance.as_ref())?.lower().to_owned();
        let (mut means, mut own_variance, mut loadings) =
            (zeros(areas)?, zeros(areas)?, zeros(areas * size)?);
        for i in 0..areas {
            run.check()?;
            let fitted = self.area(i, &v, &coefficients);
            let synthetic: f64 =
                self.prob.means.row(i).zip(&coefficients).map(|(x, c)| x * c).sum();
            means[i] = synthetic + inner(fitted.weights, fitted.residual);
            let area = if raised { self.area(i, &cautious, &coefficients) } else { fitted };
            let b = area.weights;
            let mut mse = area.effect_variance * (1.0 - inner(b, [1.0, v.slope]));
            let shifts: Vec<Pair> = area
                .directions
                .iter()
                .map(|d| [0, 1].map(|s| d.cross[s] - inner(d.data[s], b)))
                .collect();
            for (a, d) in area.directions.iter().enumerate() {
                for (c, &shift) in shifts.iter().enumerate() {
                    mse += 2.0
                        * covariance[(p + a, p + c)]
                        * inner(shifts[a], apply(area.inverse, shift));
                }
                if !restricted {
                    mse -=
                        bias[a] * (d.effect - 2.0 * inner(d.cross, b) + inner(b, apply(d.data, b)));
                }
            }
            own_variance[i] = mse.max(0.0);
            let sensitivity: Vec<f64> = area.jacobian.iter().map(|&j| j[0] - inner(j, b)).collect();
            for k in 0..size {
                loadings[k * areas + i] = dot(&sensitivity, root.col_as_slice(k));
            }
        }
        let covariance = flatten(covariance.as_ref());
        Ok(Eblup {
            coefficients,
            variances: v,
            covariance,
            means,
            own_variance,
            loadings,
            correction,
        })
    }
}
