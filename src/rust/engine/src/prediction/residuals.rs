//! The distribution of units' errors: one shape, a scale for each area, and how far areas
//! depart from that shape.

use rand::seq::SliceRandom;

use crate::draws::DrawSource;
use crate::math::kernels::add_scaled;
use crate::math::moments::Moments;
use crate::math::weighted::{Steps, average, sorted_by};
use crate::math::{buckets, digamma, mean, normal_cdf, trigamma, variance};
use crate::models::fusion::bayes::AreaEffects;
use crate::models::fusion::{Fusion, Sample};
use crate::sampling::prior::{Priors, ScalePrior};
use crate::{Columns, Result, Run, Stream};

/// An area needs more effective units than this to show a spread.
const LEAST_SIZE: f64 = 1.5;
/// The fewest residuals that can show a shape.
const LEAST_UNITS: usize = 10;
/// A sample's kurtosis runs low, and too low a value would overstate what a variance tells.
const LEAST_KURTOSIS: f64 = 2.5;
/// Areas that are dealt out to measure noise, which gives its variance to about 3%.
const DEALT_AREAS: usize = 3000;
const WIDE_PRIOR: ScalePrior = ScalePrior::HalfNormal { scale: 1.0 };

/// How the areas' log variances are pooled.
#[derive(Clone, Copy)]
pub struct Pooling {
    /// For their standard deviation.
    pub prior: ScalePrior,
    /// A factor on their sampling variances.
    pub noise: f64,
}

impl Default for Pooling {
    fn default() -> Self {
        Self { prior: WIDE_PRIOR, noise: 1.0 }
    }
}

/// Each area's effective size and its sum of squared residuals.
#[derive(Clone, Copy)]
pub struct Spreads<'a> {
    pub size: &'a [f64],
    pub squares: &'a [f64],
}

pub struct Residuals<'a> {
    /// The outcome, less the part that covariates predict.
    y: &'a [f64],
    /// Weights that sum to each area's effective size.
    weight: &'a [f64],
    area: &'a [usize],
    moments: Moments,
    /// The rows of areas that show a spread.
    pub usable: Vec<usize>,
}

/// A histogram of standardised errors.
pub struct Shape {
    pub breaks: Vec<f64>,
    pub shares: Vec<f64>,
    /// The effective number of residuals behind it.
    pub size: f64,
    /// The variance of an area's distribution function around it, as a share of F(1 − F).
    pub heterogeneity: f64,
}

impl Shape {
    pub fn normal() -> Self {
        let breaks: Vec<f64> = (0..=100).map(|k| -5.0 + 0.1 * f64::from(k)).collect();
        let shares = breaks.windows(2).map(|b| normal_cdf(b[1]) - normal_cdf(b[0])).collect();
        Self { breaks, shares, size: f64::INFINITY, heterogeneity: 0.0 }
    }
}

impl Spreads<'_> {
    /// Each area's log variance, less its bias, and the precision of that.
    fn log_variances(&self, kurtosis: f64) -> (Vec<f64>, Vec<f64>) {
        let shown = || self.size.iter().zip(self.squares).filter(|area| *area.0 > LEAST_SIZE);
        let pooled = shown().map(|a| a.1).sum::<f64>() / shown().map(|a| a.0 - 1.0).sum::<f64>();
        let one = |(&size, &squares): (&f64, &f64)| {
            if size <= LEAST_SIZE {
                return (0.0, 0.0);
            }
            // A sample variance is close to the gamma variable that has its own variance.
            let shape = 1.0 / ((kurtosis - 3.0) / size + 2.0 / (size - 1.0));
            let log = (squares / (size - 1.0)).max(1e-3 * pooled).ln();
            (log - digamma(shape) + shape.ln(), 1.0 / trigamma(shape))
        };
        self.size.iter().zip(self.squares).map(one).unzip()
    }
}

fn present(precision: &[f64]) -> impl Iterator<Item = f64> {
    precision.iter().map(|&p| f64::from(p > 0.0))
}

impl<'a> Residuals<'a> {
    /// `None` if too few areas have several units to show the errors' distribution.
    pub fn new(
        y: &'a [f64],
        weight: &'a [f64],
        area: &'a [usize],
        areas: usize,
        run: &Run,
    ) -> Result<Option<Self>> {
        let moments = Moments::new(&[y], weight, area, areas, run)?;
        let usable = (0..y.len()).filter(|&row| moments.totals[area[row]] > LEAST_SIZE).collect();
        let all = Self { y, weight, area, moments, usable };
        let negligible = 1e-9 * variance(y).sqrt();
        let varies = all.usable.iter().any(|&row| all.within(row).abs() >= negligible);
        Ok((all.usable.len() >= LEAST_UNITS && varies).then_some(all))
    }

    fn within(&self, row: usize) -> f64 {
        self.y[row] - self.moments.means[self.area[row]]
    }

    fn kurtosis(&self) -> f64 {
        let power = |k: i32| average(self.weight, &self.usable, |row| self.within(row).powi(k)).1;
        (power(4) / power(2).powi(2)).max(LEAST_KURTOSIS)
    }

    /// The noise of log variances when the outcomes are dealt out at random, over what their
    /// kurtosis implies. Heavy tails overstate the latter, which would hide areas' differences.
    pub fn dealt_noise(&self, run: &Run) -> Result<f64> {
        let (areas, kurtosis) = (self.moments.totals.len(), self.kurtosis());
        let (rng, mut dealt) = (&mut run.stream(Stream::Shuffle, 0), self.y.to_vec());
        let (mut logs, mut precision) = (Vec::new(), Vec::new());
        while logs.len() < DEALT_AREAS {
            let mut from = self.usable.clone();
            from.shuffle(rng);
            self.usable.iter().zip(from).for_each(|(&row, from)| dealt[row] = self.y[from]);
            let moments = Moments::new(&[&dealt], self.weight, self.area, areas, run)?;
            let own = Spreads { size: &moments.totals, squares: &moments.squares };
            let (own_logs, own_precision) = own.log_variances(kurtosis);
            for (log, own) in own_logs.into_iter().zip(own_precision).filter(|area| area.1 > 0.0) {
                logs.push(log);
                precision.push(own);
            }
        }
        let all: Vec<usize> = (0..logs.len()).collect();
        let centre = average(&precision, &all, |k| logs[k]).1;
        let noise = average(&precision, &all, |k| (logs[k] - centre).powi(2)).1 * mean(&precision);
        Ok(if noise.is_finite() { noise.clamp(0.25, 4.0) } else { 1.0 })
    }

    /// Writes draws × areas of the errors' standard deviations, from the two-sample model
    /// fitted to log variances. Those follow the areas' `terms`.
    pub fn scales(
        &self,
        nonprob: Option<Spreads<'_>>,
        terms: Columns<'_>,
        pooling: Pooling,
        out: &mut [f64],
        run: &Run,
    ) -> Result<()> {
        let kurtosis = self.kurtosis();
        let own = Spreads { size: &self.moments.totals, squares: &self.moments.squares };
        let (areas, (logs, mut precision)) = (own.size.len(), own.log_variances(kurtosis));
        precision.iter_mut().for_each(|precision| *precision /= pooling.noise);
        let other =
            nonprob.map(|spreads| spreads.log_variances(kurtosis)).filter(|(logs, precision)| {
                present(precision).sum::<f64>() > 1.0 && logs.iter().all(|log| log.is_finite())
            });
        let centre = logs.iter().sum::<f64>() / present(&precision).sum::<f64>();
        // The columns are the intercept, the terms, the second sample's bias if there is one, and the outcome.
        let design = |logs: &[f64], precision: &[f64], biased: f64| {
            let mut columns = vec![1.0; areas];
            columns.extend(terms.values);
            columns.extend(present(precision).map(|p| p * biased).filter(|_| other.is_some()));
            columns.extend(logs.iter().zip(present(precision)).map(|(log, p)| p * (log - centre)));
            columns
        };
        let sample = |size, means| Sample {
            size,
            means: Columns::new(means, areas),
            within: Columns::default(),
        };
        let first = design(&logs, &precision, 0.0);
        let second =
            other.as_ref().map(|(logs, precision)| (precision, design(logs, precision, 1.0)));
        let model = Fusion {
            prob: sample(&precision, &first),
            nonprob: second.as_ref().map(|(precision, means)| sample(precision, means)),
            sloped: 1 + terms.count,
            noise: Columns::default(),
            smallness: &[],
            priors: Priors {
                sd_area: (areas > 1).then_some(pooling.prior),
                sd_group: other.is_some().then_some(WIDE_PRIOR),
                slope_sd: other.is_some().then_some(0.25),
                dispersion: None,
            },
        };
        let table = model.sample(run)?;
        let mut parameters = vec![0.0; table.cells()];
        table.write_columns(&mut parameters, |value| value);
        let parameters = Columns::new(&parameters, run.draws());
        let (effects, mut expected) = (AreaEffects { model: &model, parameters, unit: 1.0 }, 0.0);
        for (area, out) in out.chunks_mut(run.draws()).enumerate() {
            run.check()?;
            effects.fill(area, out, run)?;
            let each = terms.row(area).take(terms.count).enumerate();
            each.for_each(|(k, term)| add_scaled(out, term, parameters.column(1 + k)));
            out.iter_mut().zip(parameters.column(0)).for_each(|(v, level)| *v = (*v + level).exp());
            expected += (own.size[area] - 1.0).max(0.0) * mean(out);
        }
        // Logarithms of variances are biased for heavy tails, so the pooled variance sets the level.
        let level = own.squares.iter().sum::<f64>() / expected;
        out.iter_mut().for_each(|v| *v = (*v * level).sqrt());
        Ok(())
    }

    /// The shape of the errors around each area's posterior `location`, in units of its `scale`.
    /// An area's own sample mean is less precise, and would flatten the skewness.
    pub fn shape(&self, location: &[f64], scale: &[f64], run: &Run) -> Result<Shape> {
        let pick =
            |value: &dyn Fn(usize) -> f64| self.usable.iter().map(|&row| value(row)).collect();
        let errors: Vec<f64> =
            pick(&|row| (self.y[row] - location[self.area[row]]) / scale[self.area[row]]);
        let weight: Vec<f64> = pick(&|row| self.weight[row]);
        let steps = Steps::new(&errors, &weight, 0..errors.len());
        // Bins of equal weight, finer in the tails.
        let tail = [0.0, 0.001, 0.0025, 0.005, 0.01];
        let middle = (1..50).map(|k| f64::from(k) / 50.0);
        let probabilities =
            tail.into_iter().chain(middle).chain(tail.into_iter().rev().map(|p| 1.0 - p));
        let mut breaks: Vec<f64> = probabilities.map(|p| steps.quantile(p)).collect();
        breaks.dedup();
        let (size, mut shares) = (weight.iter().sum::<f64>(), vec![0.0; breaks.len() - 1]);
        for (error, weight) in errors.iter().zip(&weight) {
            let bin = breaks.partition_point(|b| b < error).clamp(1, shares.len());
            shares[bin - 1] += weight / size;
        }
        let area: Vec<usize> = self.usable.iter().map(|&row| self.area[row]).collect();
        let mut members = buckets(&area, scale.len());
        members.retain(|rows| !rows.is_empty());
        let heterogeneity = heterogeneity(&errors, &weight, &members, run)?;
        Ok(Shape { breaks, shares, size, heterogeneity })
    }
}

/// The mean square of the areas' distribution functions around the common one, over F(1 − F).
fn variation(errors: &[f64], weight: &[f64], members: &[Vec<usize>]) -> f64 {
    let mut standard = errors.to_vec();
    for rows in members {
        let centre = average(weight, rows, |row| errors[row]).1;
        let square = average(weight, rows, |row| (errors[row] - centre).powi(2)).1;
        rows.iter()
            .for_each(|&row| standard[row] = (errors[row] - centre) / square.max(1e-12).sqrt());
    }
    let steps = Steps::new(&standard, weight, 0..errors.len());
    let at = |p: f64| {
        let cut = steps.quantile(p);
        let below =
            members.iter().map(|rows| average(weight, rows, |row| f64::from(standard[row] <= cut)));
        below.map(|(size, share)| size * (share - p).powi(2)).sum::<f64>() / (p * (1.0 - p))
    };
    mean(&[0.15, 0.3, 0.5, 0.7, 0.85].map(at)) / weight.iter().sum::<f64>()
}

/// How far the areas' shapes vary beyond those of the same errors dealt out evenly.
pub fn heterogeneity(
    errors: &[f64],
    weight: &[f64],
    members: &[Vec<usize>],
    run: &Run,
) -> Result<f64> {
    if members.len() < 2 {
        return Ok(0.0);
    }
    // Square multiples of an irrational number shuffle in the same way for every seed.
    let shuffled = |prime: f64| {
        run.check()?;
        let keys: Vec<f64> =
            (1..=errors.len()).map(|k| ((k * k) as f64 * prime.sqrt()).fract()).collect();
        let dealt: Vec<f64> = sorted_by(&keys, 0..keys.len()).iter().map(|&k| errors[k]).collect();
        Ok(variation(&dealt, weight, members))
    };
    let primes = [2.0, 3.0, 5.0, 7.0, 11.0, 13.0, 17.0, 19.0, 23.0, 29.0];
    let null = primes.into_iter().map(shuffled).collect::<Result<Vec<f64>>>()?;
    let sd = variance(&null).sqrt();
    let z = (variation(errors, weight, members) - mean(&null)) / sd.max(1e-12);
    // The mean of the excess, given that it cannot be negative.
    let density = (-0.5 * z * z).exp() / std::f64::consts::TAU.sqrt();
    Ok(sd * if z > -30.0 { z + density / normal_cdf(z) } else { -1.0 / z }.max(0.0))
}
