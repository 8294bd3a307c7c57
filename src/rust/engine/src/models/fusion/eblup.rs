//! Maximum likelihood and REML, with each area's EBLUP and its error.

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
    /// The maximised likelihood's logarithm, less the terms that hold no parameter.
    pub log_likelihood: f64,
}

impl Fusion<'_> {
    pub(super) fn free(&self) -> [bool; 3] {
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
        let base = -0.5 * collapsed.log_determinant;
        Regression::new(collapsed.given(&v.noisy)).map_or(f64::NAN, |fit| {
            base + if restricted { fit.log_marginal() } else { -0.5 * fit.residual_squares() }
        })
    }

    fn slope_penalty(&self, v: &Variances) -> f64 {
        self.priors.slope_sd.map_or(0.0, |sd| 0.5 * ((v.slope - 1.0) / sd).powi(2))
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
        let mut objective = |point: &[f64]| {
            let v = at(point);
            self.log_likelihood(&v, restricted, &mut buffer, run) - self.slope_penalty(&v)
        };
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

    pub(super) fn effect_variance(&self, area: usize, v: &Variances) -> f64 {
        v.sd_area.powi(2) + self.noise.row(area).zip(&v.noisy).map(|(c, b)| b * b * c).sum::<f64>()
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
            means[i] = synthetic + fitted.effect();
            let area = if raised { self.area(i, &cautious, &coefficients) } else { fitted };
            own_variance[i] =
                area.own_variance(v.slope, &covariance, if restricted { &[] } else { &bias });
            let sensitivity = area.sensitivity();
            for k in 0..size {
                loadings[k * areas + i] = dot(&sensitivity, root.col_as_slice(k));
            }
        }
        let covariance = flatten(covariance.as_ref());
        Ok(Eblup {
            log_likelihood: self.log_likelihood(&v, restricted, &mut self.buffer(), run),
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
