//! The map from standardised coordinates to the scales and coefficients.

use faer::Mat;

use super::quadratic::Quadratic;
use super::{ABSENT, SLOPE, Scales};
use crate::math::kernels::{add_scaled, dot};
use crate::math::linalg::{Cholesky, flatten, mean_and_covariance};
use crate::math::{expit, mean, softplus, variance};
use crate::{Columns, Result, Run};

/// The parameters in the model's own units.
#[derive(Clone)]
pub struct Point {
    pub scales: Scales,
    pub coefficients: Vec<f64>,
}

/// A positive scale is knee × softplus(x): logarithmic near zero, and linear
/// above the knee, where a posterior is usually closest to normal.
#[derive(Clone, Copy)]
struct Axis {
    scale: usize,
    knee: f64,
}

impl Axis {
    fn new(scale: usize, mean: f64, sd: f64) -> Self {
        // A long right tail calls for a longer logarithmic stretch.
        Self { scale, knee: sd * (1.0 + 4.0 * (sd / mean).powi(2)) }
    }

    fn unconstrain(self, value: f64) -> f64 {
        let x = value / self.knee;
        if self.scale == SLOPE { value } else { x + (-(-x).exp_m1()).ln() }
    }
}

/// The unconstrained scales, and then the coefficients, are `centre + matrix × z`.
pub struct Frame {
    axes: Vec<Axis>,
    centre: Vec<f64>,
    matrix: Vec<f64>,
    inverse: Mat<f64>,
}

impl Frame {
    /// A first frame around `point`, whose scales have standard deviations `sds`.
    pub fn around(
        quadratic: &Quadratic<'_>,
        point: &Point,
        sds: Scales,
        run: &Run,
    ) -> Result<Self> {
        let free = quadratic.model.free_scales();
        let axes: Vec<Axis> = free.iter().map(|&k| Axis::new(k, point.scales[k], sds[k])).collect();
        let mut centre: Vec<f64> =
            axes.iter().map(|a| a.unconstrain(point.scales[a.scale])).collect();
        let mut covariance = Mat::zeros(axes.len() + point.coefficients.len(), axes.len());
        for (k, axis) in axes.iter().enumerate() {
            covariance[(k, k)] =
                (axis.unconstrain(point.scales[axis.scale] + sds[axis.scale]) - centre[k]).powi(2);
        }
        centre.extend(&point.coefficients);
        Self::new(quadratic, axes, centre, covariance, 0.0, run)
    }

    /// The frame that standardises a sample from the posterior.
    pub fn of(quadratic: &Quadratic<'_>, points: &[Point], run: &Run) -> Result<Self> {
        let axis = |k: usize| {
            let values: Vec<f64> = points.iter().map(|p| p.scales[k]).collect();
            Axis::new(k, mean(&values), variance(&values).sqrt() + 1e-9)
        };
        let axes: Vec<Axis> = quadratic.model.free_scales().into_iter().map(axis).collect();
        let flat: Vec<Vec<f64>> = points.iter().map(|point| unconstrain(&axes, point)).collect();
        let (centre, covariance) = mean_and_covariance(&flat);
        Self::new(quadratic, axes, centre, covariance, 2.5 / (points.len() as f64).sqrt(), run)
    }

    /// Only the scales' columns of `covariance` are used. The coefficients' spread comes
    /// from the approximation, and their dependence on a scale counts if above `noise`.
    fn new(
        quadratic: &Quadratic<'_>,
        axes: Vec<Axis>,
        centre: Vec<f64>,
        covariance: Mat<f64>,
        noise: f64,
        run: &Run,
    ) -> Result<Self> {
        let (h, p) = (axes.len(), centre.len() - axes.len());
        let mut frame = Self { axes, centre, matrix: Vec::new(), inverse: Mat::new() };
        let fit = quadratic.regression(frame.constrain(&frame.centre).0, run)?.0;
        let among = Mat::from_fn(h, h, |k, l| {
            covariance[(k, l)] * if k == l { 1.02 } else { 1.0 } + f64::from(k == l) * 1e-12
        });
        let factor = Cholesky::new(among.as_ref())?;
        let whitening = factor.lower().transpose() * factor.inverse();
        let dependence =
            fit.lower().transpose() * covariance.submatrix(h, 0, p, h) * whitening.transpose();
        let dependence = Mat::from_fn(p, h, |k, l| {
            if dependence[(k, l)].abs() > noise { dependence[(k, l)] } else { 0.0 }
        });
        let root = fit.covariance_root();
        let (mut matrix, mut inverse) = (Mat::zeros(h + p, h + p), Mat::zeros(h + p, h + p));
        matrix.submatrix_mut(0, 0, h, h).copy_from(factor.lower());
        matrix.submatrix_mut(h, 0, p, h).copy_from(&root * &dependence);
        matrix.submatrix_mut(h, h, p, p).copy_from(root);
        inverse.submatrix_mut(h, 0, p, h).copy_from(-(&dependence * &whitening));
        inverse.submatrix_mut(0, 0, h, h).copy_from(whitening);
        inverse.submatrix_mut(h, h, p, p).copy_from(fit.lower().transpose());
        (frame.matrix, frame.inverse) = (flatten(matrix.as_ref()), inverse);
        Ok(frame)
    }

    pub fn dimension(&self) -> usize {
        self.centre.len()
    }

    /// The scales, and the derivative of each in its unconstrained coordinate.
    fn constrain(&self, flat: &[f64]) -> (Scales, Scales) {
        let (mut scales, mut slopes) = (ABSENT, [1.0; 4]);
        for (axis, &x) in self.axes.iter().zip(flat) {
            scales[axis.scale] = x;
            if axis.scale != SLOPE {
                (scales[axis.scale], slopes[axis.scale]) =
                    (axis.knee * softplus(x), axis.knee * expit(x));
            }
        }
        (scales, slopes)
    }

    pub fn standardise(&self, point: &Point, z: &mut [f64]) {
        let mut gap = unconstrain(&self.axes, point);
        add_scaled(&mut gap, -1.0, &self.centre);
        for (k, z) in z[..gap.len()].iter_mut().enumerate() {
            *z = self.inverse.row(k).iter().zip(&gap).map(|(a, b)| a * b).sum();
        }
    }

    /// Writes the coefficients at `z`. Gives the scales and their derivatives. `flat` is a buffer.
    #[inline(always)]
    pub fn place(&self, z: &[f64], flat: &mut [f64], coefficients: &mut [f64]) -> (Scales, Scales) {
        flat.copy_from_slice(&self.centre);
        Columns::new(&self.matrix, flat.len()).add_product(z.iter().copied(), flat);
        coefficients.copy_from_slice(&flat[self.axes.len()..]);
        self.constrain(flat)
    }

    /// The gradient in `z`, the log Jacobian's included, from that in the scales and coefficients.
    #[inline(always)]
    pub fn pull_back(
        &self,
        slopes: Scales,
        by_scale: Scales,
        by_coefficient: &[f64],
        flat: &mut [f64],
        out: &mut [f64],
    ) {
        for (axis, flat) in self.axes.iter().zip(flat.iter_mut()) {
            let k = axis.scale;
            *flat = by_scale[k] * slopes[k]
                + if k == SLOPE { 0.0 } else { 1.0 - slopes[k] / axis.knee };
        }
        flat[self.axes.len()..].copy_from_slice(by_coefficient);
        for (out, column) in out.iter_mut().zip(self.matrix.chunks(flat.len())) {
            *out = dot(column, flat);
        }
    }
}

fn unconstrain(axes: &[Axis], point: &Point) -> Vec<f64> {
    let scales = axes.iter().map(|axis| axis.unconstrain(point.scales[axis.scale]));
    scales.chain(point.coefficients.iter().copied()).collect()
}
