//! A quadratic approximation to the log likelihood: a Gaussian model with the same two effects.

use faer::Mat;

use super::layout::Layout;
use super::{Nested, SD_AREA, SD_GROUP, SLOPE, Scales};
use crate::error::zeros;
use crate::math::kernels::{add_scaled, ln, sum_by, sum_of_logs, vectorised};
use crate::math::linalg::{Regression, add_gram};
use crate::models::likelihood::Expansion;
use crate::{Columns, Result, Run};

pub struct Quadratic<'a> {
    pub model: &'a Nested<'a>,
    pub data: &'a Layout,
    /// Each group's precision and pseudo-observation, at its mean covariates.
    pub precision: Vec<f64>,
    pub outcome: Vec<f64>,
    means: Vec<f64>,
    /// The varying columns of x, less their group means.
    centred: Vec<f64>,
    /// The cross-products inside groups, with the coefficients' prior precisions.
    within: Mat<f64>,
}

/// What is left once the groups' effects are integrated out. It serves every σᵥ.
pub struct ByArea {
    gram: Mat<f64>,
    /// Each area's precision, and its weighted sum of each column.
    totals: Vec<f64>,
    sums: Vec<f64>,
    log_inflation: f64,
}

impl ByArea {
    fn regression(&self, sd_area: f64, run: &Run) -> Result<(Regression, f64)> {
        run.check()?;
        let (variance, totals, mut gram) = (sd_area.powi(2), &self.totals, self.gram.clone());
        let log_inflation = vectorised!(run.arch, {
            let removed: Vec<f64> =
                totals.iter().map(|t| -variance / (1.0 + variance * t)).collect();
            add_gram(&mut gram, &removed, |k| &self.sums[k * totals.len()..]);
            self.log_inflation + sum_by(totals, totals, |t, _| ln(1.0 + variance * t))
        });
        let fit = Regression::new(gram)?;
        let marginal = fit.log_marginal() - 0.5 * log_inflation;
        Ok((fit, marginal))
    }
}

impl<'a> Quadratic<'a> {
    pub fn new(
        model: &'a Nested<'a>,
        data: &'a Layout,
        expansion: &Expansion,
        run: &Run,
    ) -> Result<Self> {
        let (rows, groups) = (data.rows(), data.groups());
        let (weight, mut working) = expansion.gaussian(&data.outcomes)?;
        add_scaled(&mut working, -1.0, &data.offset);
        let mut precision = vec![0.0; groups];
        data.total(&weight, &mut precision);
        // Replaces a column by its deviations from the weighted group means, which go in `means`.
        let centre = |column: &mut [f64], means: &mut [f64]| {
            let weighted: Vec<f64> = column.iter().zip(&weight).map(|(x, w)| x * w).collect();
            data.total(&weighted, means);
            means.iter_mut().zip(&precision).for_each(|(mean, total)| *mean /= total);
            data.spread(-1.0, means, column);
        };
        let (mut means, mut centred) =
            (zeros(groups * model.x.count)?, zeros(rows * data.varying.len())?);
        for (k, means) in means.chunks_mut(groups).enumerate() {
            means.copy_from_slice(&data.x().column(k)[..groups]);
        }
        for (column, &k) in centred.chunks_mut(rows).zip(&data.varying) {
            run.check()?;
            column.copy_from_slice(data.x().column(k));
            centre(column, &mut means[k * groups..][..groups]);
        }
        let mut outcome = vec![0.0; groups];
        centre(&mut working, &mut outcome);
        let size = model.coefficients();
        let places: Vec<usize> = data.varying.iter().copied().chain([size]).collect();
        let mut compact = Mat::zeros(places.len(), places.len());
        let column = |k: usize| if places[k] == size { &working[..] } else { &centred[k * rows..] };
        vectorised!(run.arch, add_gram(&mut compact, &weight, column));
        let mut within = Mat::zeros(size + 1, size + 1);
        for (k, &first) in places.iter().enumerate() {
            for (l, &second) in places.iter().enumerate().skip(k) {
                within[(second, first)] = compact[(l, k)];
            }
        }
        for (k, sd) in model.coefficient_sd.iter().enumerate() {
            within[(k, k)] += sd.powi(-2);
        }
        Ok(Self { model, data, precision, outcome, means, centred, within })
    }

    pub fn means(&self) -> Columns<'_> {
        Columns::new(&self.means, self.data.groups())
    }

    pub fn centred(&self) -> Columns<'_> {
        Columns::new(&self.centred, self.data.rows())
    }

    /// The regression left when both effects are integrated out, and the log
    /// marginal likelihood with the coefficients integrated out too.
    pub fn regression(&self, scales: Scales, run: &Run) -> Result<(Regression, f64)> {
        run.check()?;
        self.by_area(scales, run).regression(scales[SD_AREA], run)
    }

    pub fn by_area(&self, scales: Scales, run: &Run) -> ByArea {
        let (data, z, groups) = (self.data, self.model.z, self.data.groups());
        let (means, width) = (self.means(), self.within.nrows());
        let loading = |j: usize| 1.0 + data.sloped[j] * (scales[SLOPE] - 1.0);
        let area_part: Vec<f64> = (0..z.count * groups)
            .map(|at| loading(at % groups) * z.at(data.area[at % groups] as usize, at / groups))
            .collect();
        let column = |k: usize| match k {
            _ if k < means.count => means.column(k),
            _ if k + 1 < width => &area_part[(k - means.count) * groups..],
            _ => &self.outcome[..],
        };
        let (mut gram, group_variance) = (self.within.clone(), scales[SD_GROUP].powi(2));
        vectorised!(run.arch, {
            let mut inflation: Vec<f64> = self
                .precision
                .iter()
                .zip(&data.own)
                .map(|(h, own)| 1.0 + own * group_variance * h)
                .collect();
            let mut weight: Vec<f64> =
                self.precision.iter().zip(&inflation).map(|(h, i)| h / i).collect();
            add_gram(&mut gram, &weight, column);
            let (mut totals, mut sums) = (vec![0.0; z.rows], vec![0.0; z.rows * width]);
            for (j, weight) in weight.iter_mut().enumerate() {
                *weight *= loading(j);
                totals[data.area[j] as usize] += *weight * loading(j);
            }
            for (k, sums) in sums.chunks_mut(z.rows).enumerate() {
                for ((&area, weight), x) in data.area.iter().zip(&weight).zip(column(k)) {
                    sums[area as usize] += weight * x;
                }
            }
            ByArea { gram, totals, sums, log_inflation: sum_of_logs(&mut inflation) }
        })
    }

    /// The approximate log posterior of log σᵥ, log σᵤ and λ. It may have been given the
    /// [`Quadratic::by_area`] of those.
    pub fn log_posterior(&self, scales: Scales, by_area: Option<&ByArea>, run: &Run) -> f64 {
        let free = self.model.free_scales().into_iter().filter(|&k| k <= SLOPE);
        let prior: f64 = free
            .map(|k| {
                self.model.scale_prior(k, scales[k]).0
                    + if k == SLOPE { 0.0 } else { scales[k].ln() }
            })
            .sum();
        let fit = match by_area {
            Some(by_area) => by_area.regression(scales[SD_AREA], run),
            None => self.regression(scales, run),
        };
        fit.map_or(f64::NAN, |fit| fit.1 + prior)
    }
}
