//! The sandwich variance of a total with estimated propensity weights (Chen, Li and Wu 2020).

use faer::linalg::solvers::DenseSolveCore;

use crate::error::zeros;
use crate::math::kernels::{dot, sum};
use crate::math::linalg::{SINGULAR, cross_products, flatten};
use crate::{Columns, Result, Run};

/// This share of the information's largest diagonal element is added to each. A category in which
/// everyone joins has no information, and needs none.
const RIDGE: f64 = 1e-9;

/// A fitted propensity model.
pub struct Propensities<'a> {
    /// The sample's covariates, and one over each row's propensity.
    pub x: Columns<'a>,
    pub weights: &'a [f64],
    /// The units in each of its rows. Empty if each is one.
    pub trials: &'a [f64],
    /// The reference's covariates, one over the propensities there, and its own weights.
    pub reference_x: Columns<'a>,
    pub reference: &'a [f64],
    pub reference_weight: &'a [f64],
    /// Whether the weights solve the calibration equation, and not the pseudo-likelihood's.
    pub calibrated: bool,
    /// Whether the reference's weights count units, and whether their total was fixed beforehand.
    pub scaled: bool,
    pub rescaled: bool,
}

/// The estimating equation of the propensities' coefficients θ, to first order.
pub struct Equation {
    /// For each of the sample's rows: the slope of its log weight in x′θ, its factor in the
    /// equation, and its chance of not joining.
    pub slope: Vec<f64>,
    pub score: Vec<f64>,
    pub left: Vec<f64>,
    /// The inverse of the equation's slope, and the sample's part of its variance.
    pub inverse: Vec<f64>,
    pub covariance: Vec<f64>,
    /// Reference rows × coefficients. The variance of their weighted totals is the other part.
    pub reference_scores: Vec<f64>,
}

impl Propensities<'_> {
    pub fn equation(&self, run: &Run) -> Result<Equation> {
        let gram = |x: Columns<'_>, weight: &dyn Fn(usize) -> f64| {
            let weight: Vec<f64> = (0..x.rows).map(weight).collect();
            cross_products(x.count, &weight, |k| x.column(k), run)
        };
        let trials = |row: usize| self.trials.get(row).copied().unwrap_or(1.0);
        let unjoined = |w: &f64| if self.scaled { (1.0 - 1.0 / w).max(0.0) } else { 1.0 };
        let left: Vec<f64> = self.weights.iter().map(unjoined).collect();
        let ones = vec![1.0; left.len()];
        let (slope, score, information) = if self.calibrated {
            (ones, self.weights.to_vec(), gram(self.x, &|row| trials(row) * self.weights[row])?)
        } else {
            let curvature = |row: usize| {
                let chance = 1.0 / self.reference[row];
                self.reference_weight[row] * chance * (1.0 - chance)
            };
            (left.clone(), ones, gram(self.reference_x, &curvature)?)
        };
        Ok(Equation {
            inverse: ridged_inverse(Columns::new(&information, self.x.count))?,
            covariance: gram(self.x, &|row| trials(row) * left[row] * score[row].powi(2))?,
            reference_scores: self.reference_scores(),
            slope,
            score,
            left,
        })
    }

    fn reference_scores(&self) -> Vec<f64> {
        let mut scores = self.reference_x.values.to_vec();
        for column in scores.chunks_mut(self.reference_x.rows.max(1)) {
            if !self.calibrated {
                column.iter_mut().zip(self.reference).for_each(|(x, inverse)| *x /= inverse);
            }
            if self.rescaled {
                let centre = dot(column, self.reference_weight) / sum(self.reference_weight);
                column.iter_mut().for_each(|x| *x -= centre);
            }
        }
        scores
    }
}

fn ridged_inverse(information: Columns<'_>) -> Result<Vec<f64>> {
    if information.values.iter().all(|&value| value == 0.0) {
        return Ok(information.values.to_vec());
    }
    let (mut ridged, size) = (information.view().to_owned(), information.count);
    let largest = (0..size).map(|k| information.at(k, k)).fold(0.0, f64::max);
    (0..size).for_each(|k| ridged[(k, k)] += RIDGE * largest);
    let inverse = ridged.partial_piv_lu().inverse();
    if inverse.is_all_finite() { Ok(flatten(inverse.as_ref())) } else { Err(SINGULAR) }
}

/// The [`Equation`] of one propensity model, with the whole of its variance.
pub struct WeightError<'a> {
    /// The sample's rows that the model weights, and their covariates.
    pub rows: &'a [usize],
    pub x: Columns<'a>,
    pub slope: &'a [f64],
    pub score: &'a [f64],
    pub left: &'a [f64],
    pub inverse: Columns<'a>,
    pub covariance: Columns<'a>,
}

/// The weighted totals of `values` in each domain.
pub struct WeightedTotals<'a> {
    pub values: &'a [f64],
    /// The variance of the values among a row's units, and their number. Empty for single units.
    pub spread: &'a [f64],
    pub trials: &'a [f64],
    pub weight: &'a [f64],
    pub domain: &'a [usize],
    pub domains: usize,
}

impl WeightedTotals<'_> {
    /// Each total's variance, when each of `errors` gives the weights of some of the rows.
    pub fn variances(&self, errors: &[WeightError<'_>], run: &Run) -> Result<Vec<f64>> {
        let (mut variances, mut units) = (zeros(self.domains)?, zeros(self.domains)?);
        errors.iter().try_for_each(|error| self.add_variance(error, &mut variances, run))?;
        self.domain.iter().enumerate().for_each(|(row, &domain)| units[domain] += self.units(row));
        for (variance, units) in variances.iter_mut().zip(units) {
            *variance = variance.clamp(0.0, f64::INFINITY) * units / (units - 1.0).max(1.0);
        }
        Ok(variances)
    }

    fn units(&self, row: usize) -> f64 {
        self.trials.get(row).copied().unwrap_or(1.0)
    }

    fn add_variance(&self, error: &WeightError<'_>, out: &mut [f64], run: &Run) -> Result<()> {
        // For each domain: its total's slope in θ, and its covariance with the equation.
        let width = error.x.count;
        let (mut slopes, mut shared) = (zeros(width * out.len())?, zeros(width * out.len())?);
        for (own, &row) in error.rows.iter().enumerate() {
            run.check()?;
            let (domain, weight, left) = (self.domain[row], self.weight[row], error.left[own]);
            let part = weight * self.values[row];
            let inside = weight * weight * self.spread.get(row).unwrap_or(&0.0);
            out[domain] += left * (part * part + inside) / self.units(row);
            for (k, x) in error.x.row(own).enumerate() {
                slopes[domain * width + k] += x * part * error.slope[own];
                shared[domain * width + k] += x * part * left * error.score[own];
            }
        }
        let times = |vector: &[f64], matrix: Columns<'_>| -> Vec<f64> {
            (0..width).map(|k| dot(vector, matrix.column(k))).collect()
        };
        let by_domain = slopes.chunks(width.max(1)).zip(shared.chunks(width.max(1)));
        for (out, (slope, shared)) in out.iter_mut().zip(by_domain) {
            run.check()?;
            let effect = times(slope, error.inverse);
            *out += dot(&times(&effect, error.covariance), &effect) - 2.0 * dot(&effect, shared);
        }
        Ok(())
    }
}
