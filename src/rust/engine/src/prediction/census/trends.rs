//! What the regression leaves in the residuals: a spread that follows the fitted value or a
//! covariate, and areas in which the covariates matter more or less than elsewhere.

use crate::Columns;
use crate::math::random::{Generator, normal};
use crate::math::solve::increasing_root;
use crate::math::weighted::{Steps, average};
use crate::math::{max, moments::group_sums};

/// The spread follows a value between this quantile and its opposite, and no further.
const SPREAD_REACH: f64 = 0.02;
/// The most covariates that the spread follows. The score statistic of each must pass
/// `SPREAD_EVIDENCE` by twice the logarithm of the number that were tried.
const MOST_SPREADS: usize = 6;
const SPREAD_EVIDENCE: f64 = 6.0;
/// The scale of the Rayleigh prior on the standard deviation of the areas' stretches, which rules
/// out zero, and the points at which its posterior is evaluated.
const STRETCH_PRIOR: f64 = 0.2;
const STRETCH_GRID: u32 = 100;

/// Residuals with their weights and areas, of which only `rows` count.
#[derive(Clone, Copy)]
pub struct Scatter<'a> {
    pub residual: &'a [f64],
    pub weight: &'a [f64],
    pub area: &'a [usize],
    pub areas: usize,
    pub rows: &'a [usize],
}

/// The errors' spread at a value m: exp(slope × (m − centre)), with m held within limits.
#[derive(Clone, Copy, Default)]
pub struct Spread {
    pub slope: f64,
    pub centre: f64,
    pub low: f64,
    pub high: f64,
}

impl Spread {
    pub fn at(&self, value: f64) -> f64 {
        (self.slope * (value.clamp(self.low, self.high) - self.centre)).exp()
    }

    /// The spread at `value` over that at `other`.
    #[inline(always)]
    pub fn ratio(&self, value: f64, other: f64) -> f64 {
        let held = |value: f64| value.clamp(self.low, self.high);
        (self.slope * (held(value) - held(other))).exp()
    }

    /// A log-linear regression of the absolute residuals, shrunk by its own standard error, which
    /// allows for what the units of an area share.
    pub fn fit(values: &[f64], scatter: Scatter<'_>) -> Self {
        let Scatter { residual, weight, rows, .. } = scatter;
        let steps = Steps::new(values, weight, rows.iter().copied());
        let (low, high) = (steps.quantile(SPREAD_REACH), steps.quantile(1.0 - SPREAD_REACH));
        let held = |row: usize| values[row].clamp(low, high);
        let centre = average(weight, rows, held).1;
        let mut spread = Self { slope: 0.0, centre, low, high };
        let sd = average(weight, rows, |row| (held(row) - centre).powi(2)).1.sqrt();
        if sd <= 1e-6 * average(weight, rows, |row| residual[row].abs()).1 {
            return spread;
        }
        let place = |row: usize| (held(row) - centre) / sd;
        let size = |slope: f64, row: usize| residual[row].abs() * (-slope * place(row)).exp();
        let moment = |slope: f64, order: i32| {
            average(weight, rows, |row| size(slope, row) * place(row).powi(order))
        };
        let score = |slope: f64| (-moment(slope, 1).1, moment(slope, 2).1);
        let slope = increasing_root(score, 0.0, 0.5).clamp(-2.0, 2.0);
        let ((total, typical), mut by_area, mut by_row) =
            (moment(slope, 0), vec![0.0; scatter.areas], 0.0);
        for &row in rows {
            let part = weight[row] / total * (size(slope, row) / typical - 1.0) * place(row);
            by_area[scatter.area[row]] += part;
            by_row += part * part;
        }
        let noise = by_area.iter().map(|part| part * part).sum::<f64>().max(by_row);
        spread.slope = slope * (1.0 - noise / (slope * slope)).max(0.0) / sd;
        spread
    }
}

/// The columns of the design matrix that the errors' spread follows inside areas.
#[derive(Clone, Default)]
pub struct CovariateSpreads(pub Vec<(usize, Spread)>);

impl CovariateSpreads {
    pub fn at(&self, x: Columns<'_>, row: usize) -> f64 {
        self.0.iter().map(|(column, spread)| spread.at(x.at(row, *column))).product()
    }

    /// Takes one column at a time, while the absolute residuals clearly follow one.
    pub fn fit(x: Columns<'_>, scatter: Scatter<'_>) -> Self {
        let (mut found, mut residual) = (Self::default(), scatter.residual.to_vec());
        let needed = SPREAD_EVIDENCE + 2.0 * (x.count as f64).ln();
        for _ in 0..MOST_SPREADS {
            let left = Scatter { residual: &residual, ..scatter };
            let sizes: Vec<f64> = residual.iter().map(|e| e.abs()).collect();
            let sizes = left.centred(&sizes);
            let scores = (0..x.count).map(|k| (k, left.evidence(x.column(k), &sizes)));
            let best = scores.filter(|own| own.1 > needed).max_by(|a, b| a.1.total_cmp(&b.1));
            let Some((column, score)) = best else { break };
            let mut spread = Spread::fit(x.column(column), left);
            // So that no estimate jumps when a column just passes.
            spread.slope *= 1.0 - (needed / score).powi(2);
            residual.iter_mut().zip(x.column(column)).for_each(|(e, &x)| *e /= spread.at(x));
            found.0.push((column, spread));
        }
        found
    }
}

impl Scatter<'_> {
    /// `values` around their areas' means.
    fn centred(&self, values: &[f64]) -> Vec<f64> {
        let [mut sizes, mut sums] = [(); 2].map(|()| vec![0.0; self.areas]);
        group_sums(self.weight, &[], self.area, &mut sizes);
        group_sums(values, self.weight, self.area, &mut sums);
        values
            .iter()
            .zip(self.area)
            .map(|(value, &area)| value - sums[area] / sizes[area])
            .collect()
    }

    /// The robust score statistic for a slope of the centred `sizes` on `values`, inside areas.
    fn evidence(&self, values: &[f64], sizes: &[f64]) -> f64 {
        let (centred, mut score, mut noise) = (self.centred(values), 0.0, 0.0);
        // What is left of a column that describes whole areas is rounding error.
        for &row in self.rows.iter().filter(|&&row| centred[row].abs() > 1e-9 * values[row].abs()) {
            let part = self.weight[row] * centred[row] * sizes[row];
            (score, noise) = (score + part, noise + part * part);
        }
        score * score / noise
    }
}

/// The posterior of each area's stretch b: its fitted values lie 1 + b times as far from their mean
/// as the regression says. It decides how unequal an area is, as much as its errors' scale does.
/// The same serves for its bend, which moves both its ends against its middle.
#[derive(Clone, Default)]
pub struct Stretches {
    pub mean: Vec<f64>,
    pub sd: Vec<f64>,
}

impl Stretches {
    pub fn draw(&self, area: usize, rng: &mut Generator) -> f64 {
        self.mean.get(area).map_or(0.0, |mean| mean + self.sd[area] * normal(rng))
    }

    /// `deviation` is each fitted value less its area's mean, and `variance` each error's.
    pub fn fit(deviation: &[f64], variance: &[f64], scatter: Scatter<'_>) -> Self {
        let Scatter { residual, weight, area, areas, .. } = scatter;
        let sums = |value: &dyn Fn(usize) -> f64| {
            let values: Vec<f64> = (0..area.len()).map(|row| value(row) / variance[row]).collect();
            let mut sums = vec![0.0; areas];
            group_sums(&values, weight, area, &mut sums);
            sums
        };
        let (totals, centres) = (sums(&|_| 1.0), sums(&|row| deviation[row]));
        let centred = |row: usize| deviation[row] - centres[area[row]] / totals[area[row]];
        let precision = sums(&|row| centred(row).powi(2));
        let score = sums(&|row| centred(row) * residual[row]);
        let variances: Vec<f64> = (0..STRETCH_GRID)
            .map(|k| (4.0 * STRETCH_PRIOR * (f64::from(k) + 0.5) / f64::from(STRETCH_GRID)).powi(2))
            .collect();
        let log_posterior = |&v: &f64| {
            let each = precision
                .iter()
                .zip(&score)
                .map(|(p, s)| s * s * v / (1.0 + p * v) - (p * v).ln_1p());
            0.5 * (each.sum::<f64>() + v.ln() - v / STRETCH_PRIOR.powi(2))
        };
        let logs: Vec<f64> = variances.iter().map(log_posterior).collect();
        let top = max(&logs);
        let chances: Vec<f64> = logs.iter().map(|log| (log - top).exp()).collect();
        let grid: Vec<usize> = (0..variances.len()).collect();
        let one = |(p, s): (&f64, &f64)| {
            let left = |k: usize| variances[k] / (1.0 + p * variances[k]);
            let mean = average(&chances, &grid, |k| s * left(k)).1;
            (mean, average(&chances, &grid, |k| left(k) + (s * left(k) - mean).powi(2)).1.sqrt())
        };
        let (mean, sd) = precision.iter().zip(&score).map(one).unzip();
        Self { mean, sd }
    }
}
