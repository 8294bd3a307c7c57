//! A quick Fay-Herriot fit without draws, averaged over a grid of the areas' standard deviation.

use faer::Mat;

use crate::math::kernels::{dot, sum};
use crate::math::linalg::{Cholesky, add_gram};
use crate::math::{max, quantile, variance};
use crate::{Columns, Result, Run};

/// The grid's points, and the times that it is narrowed to where the density is within
/// `NEGLIGIBLE` of its top, on the log scale.
const POINTS: usize = 10;
const NARROWINGS: usize = 2;
const NEGLIGIBLE: f64 = 6.0;
/// Keeps collinear covariates, which are standardised, from stopping the fit.
const RIDGE: f64 = 1e-9;

pub struct Pilot {
    /// Each area's posterior mean and variance.
    pub mean: Vec<f64>,
    pub variance: Vec<f64>,
    /// Its regression estimate, and the variance of that.
    pub fitted: Vec<f64>,
    pub fitted_variance: Vec<f64>,
    /// The variance of the areas' effects.
    pub between: f64,
}

/// The regression at one variance of the effects.
struct Line {
    between: f64,
    fitted: Vec<f64>,
    factor: Cholesky,
    log_likelihood: f64,
}

fn line(x: Columns<'_>, y: &[f64], sampling: &[f64], between: f64) -> Result<Line> {
    let weight: Vec<f64> = sampling.iter().map(|v| 1.0 / (v + between)).collect();
    let mut gram = Mat::zeros(x.count, x.count);
    add_gram(&mut gram, &weight, |k| x.column(k));
    let ridge = RIDGE * sum(&weight);
    (0..x.count).for_each(|k| gram[(k, k)] += ridge);
    let factor = Cholesky::new(gram.as_ref())?;
    let (centre, mut fitted) = (dot(&weight, y) / sum(&weight), vec![0.0; y.len()]);
    let weighted: Vec<f64> = y.iter().zip(&weight).map(|(y, w)| w * (y - centre)).collect();
    let mut slopes: Vec<f64> = (0..x.count).map(|k| dot(x.column(k), &weighted)).collect();
    factor.solve(&mut slopes);
    fitted.fill(centre);
    x.add_product(slopes, &mut fitted);
    let each = y.iter().zip(&fitted).zip(&weight).map(|((y, f), w)| w.ln() - w * (y - f).powi(2));
    let determinant: f64 = (0..x.count).map(|k| factor.lower()[(k, k)].ln()).sum();
    Ok(Line { between, log_likelihood: 0.5 * each.sum::<f64>() - determinant, fitted, factor })
}

pub fn median(values: &[f64]) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_unstable_by(f64::total_cmp);
    quantile(&sorted, 0.5)
}

/// Probabilities in proportion to the exponentials of `logs`.
pub fn chances(logs: &[f64]) -> Vec<f64> {
    let top = max(logs);
    let raised: Vec<f64> = logs.iter().map(|log| (log - top).exp()).collect();
    let total = sum(&raised);
    raised.iter().map(|value| value / total).collect()
}

impl Pilot {
    /// `x` has an intercept. The prior is the default one of `sae_area()`.
    pub fn new(x: Columns<'_>, y: &[f64], sampling: &[f64], run: &Run) -> Result<Self> {
        let unit = 2.5 * (variance(y) + median(sampling)).sqrt();
        let (mut low, mut high) = ((0.02 * median(sampling).sqrt() / unit).ln(), 0.5);
        let (mut lines, mut logs) = (Vec::new(), Vec::new());
        for _ in 0..=NARROWINGS {
            run.check()?;
            let step = (high - low) / (POINTS - 1) as f64;
            let grid: Vec<f64> = (0..POINTS).map(|k| low + step * k as f64).collect();
            let at = |log_sd: &f64| line(x, y, sampling, (unit * log_sd.exp()).powi(2));
            lines = grid.iter().map(at).collect::<Result<_>>()?;
            let posterior = |(line, log_sd): (&Line, &f64)| {
                line.log_likelihood + 2.0 * (log_sd - (2.0 * log_sd).exp().ln_1p())
            };
            logs = lines.iter().zip(&grid).map(posterior).collect();
            let kept = || (0..POINTS).filter(|&k| logs[k] > max(&logs) - NEGLIGIBLE);
            low = grid[kept().next().unwrap_or(0).saturating_sub(1)];
            high = grid[(kept().next_back().unwrap_or(0) + 1).min(POINTS - 1)];
        }
        Ok(Self::average(x, y, sampling, &lines, &chances(&logs)))
    }

    fn average(x: Columns<'_>, y: &[f64], sampling: &[f64], lines: &[Line], odds: &[f64]) -> Self {
        let [mut errors, mut squares, mut fitted, mut fitted_variance] =
            [(); 4].map(|()| vec![0.0; y.len()]);
        let mut between = 0.0;
        for (line, &chance) in lines.iter().zip(odds).filter(|pair| *pair.1 > 1e-6) {
            let product = x.view() * line.factor.inverse();
            between += chance * line.between;
            for (area, &v) in sampling.iter().enumerate() {
                let own: f64 = x.row(area).enumerate().map(|(k, x)| x * product[(area, k)]).sum();
                let shrinkage = v / (v + line.between);
                let error = shrinkage * (line.fitted[area] - y[area]);
                errors[area] += chance * error;
                squares[area] +=
                    chance * (error * error + v * (1.0 - shrinkage) + shrinkage.powi(2) * own);
                fitted[area] += chance * (line.fitted[area] - y[0]);
                fitted_variance[area] += chance * own;
            }
        }
        Self {
            mean: y.iter().zip(&errors).map(|(y, error)| y + error).collect(),
            variance: squares.iter().zip(&errors).map(|(s, e)| (s - e * e).max(0.0)).collect(),
            fitted: fitted.iter().map(|value| value + y[0]).collect(),
            fitted_variance,
            between,
        }
    }
}
