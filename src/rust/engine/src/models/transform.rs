//! Chooses a Box-Cox transform by the likelihood of a regression with area effects, Jacobian
//! included. The likelihood is blind to a back-transform that overshoots, so a free choice must also
//! predict held-out outcomes about as well as no transform, on their own scale.

use faer::Mat;
use rayon::prelude::*;

use crate::math::box_cox::BoxCox;
use crate::math::kernels::dot;
use crate::math::linalg::{Cholesky, add_gram};
use crate::math::moments::{Moments, group_sums};
use crate::math::weighted::Steps;
use crate::math::{max, mean, variance};
use crate::{Columns, Error, Result, Run};

/// Powers run from 0 to 2 in this many steps.
const POWER_STEPS: u32 = 40;
/// How far above zero a shift may put the lowest outcome, as a share of its distance from the
/// median. The likelihood has no bound as that gap closes, so it may not close.
const GAPS: [f64; 8] = [0.02, 0.05, 0.1, 0.15, 0.25, 0.4, 0.65, 1.0];
/// The areas' variance over the units', among which the likelihood is maximised.
const VARIANCE_RATIOS: [f64; 7] = [0.0, 0.02, 0.06, 0.2, 0.6, 2.0, 10.0];
/// What an estimated parameter must add to the log likelihood: a test at about 5%.
const PRICE: f64 = 2.0;
/// The most rows that are held out, and the errors over which each prediction is averaged.
const HELD_OUT: usize = 4000;
const SMEARED: u32 = 32;
/// Keeps a row that has a coefficient to itself from an endless held-out error.
const LEAST_FREEDOM: f64 = 0.05;
/// A transform is passed over if its held-out error is this share above that of none, and by this
/// many standard errors. One wild prediction makes about one standard error.
const TOLERATED_LOSS: f64 = 0.1;
const LOSS_ERRORS: f64 = 0.8;

pub struct Choice<'a> {
    pub x: Columns<'a>,
    pub y: &'a [f64],
    /// Weights that sum to each area's effective size.
    pub weight: &'a [f64],
    pub area: &'a [usize],
    pub areas: usize,
    /// The lowest outcome that the transform must take, in any sample.
    pub lowest: f64,
    /// Those that are given are not estimated.
    pub power: Option<f64>,
    pub shift: Option<f64>,
    /// Whether to prefer no transform, and then the logarithm, unless the data speak against it.
    pub simplest: bool,
}

/// The regression's cross-products at one variance ratio.
struct Ratio {
    /// Each area's effective size times its shrinkage factor.
    pull: Vec<f64>,
    factor: Cholesky,
    log_determinant: f64,
}

struct Line<'a> {
    log_likelihood: f64,
    ratio: &'a Ratio,
    slopes: Vec<f64>,
    /// The outcome's mean, and each area's mean around it.
    centre: f64,
    means: Vec<f64>,
}

struct Likelihood<'a> {
    choice: &'a Choice<'a>,
    columns: Vec<&'a [f64]>,
    moments: Moments,
    ratios: Vec<Ratio>,
}

impl<'a> Likelihood<'a> {
    fn new(choice: &'a Choice<'a>, ones: &'a [f64], run: &Run) -> Result<Self> {
        let columns: Vec<&[f64]> =
            (0..choice.x.count).map(|k| choice.x.column(k)).chain([ones]).collect();
        let moments = Moments::new(&columns, choice.weight, choice.area, choice.areas, run)?;
        let means = Columns::new(&moments.means, choice.areas);
        let ratio = |ratio: f64| {
            let kept: Vec<f64> = moments.totals.iter().map(|n| n / (1.0 + n * ratio)).collect();
            let mut gram: Mat<f64> = moments.within.clone();
            add_gram(&mut gram, &kept, |k| means.column(k));
            // The column of ones may repeat an intercept.
            (0..columns.len()).for_each(|k| gram[(k, k)] += 1e-9 * (1.0 + gram[(k, k)]));
            Ok(Ratio {
                pull: moments.totals.iter().zip(&kept).map(|(n, kept)| n - kept).collect(),
                factor: Cholesky::new(gram.as_ref())?,
                log_determinant: moments.totals.iter().map(|n| (n * ratio).ln_1p()).sum(),
            })
        };
        let ratios = VARIANCE_RATIOS.into_iter().map(ratio).collect::<Result<_>>()?;
        Ok(Self { choice, columns, moments, ratios })
    }

    /// The regression of transformed outcomes `t`, at the best coefficients and variances.
    fn of(&self, mut t: Vec<f64>) -> Line<'_> {
        let Choice { weight, area, areas, .. } = *self.choice;
        let size: f64 = self.moments.totals.iter().sum();
        let centre = dot(weight, &t) / size;
        t.iter_mut().for_each(|t| *t -= centre);
        let weighted: Vec<f64> = t.iter().zip(weight).map(|(t, w)| t * w).collect();
        let mut means = vec![0.0; areas];
        group_sums(&weighted, &[], area, &mut means);
        means.iter_mut().zip(&self.moments.totals).for_each(|(sum, n)| *sum /= n.max(1e-300));
        let squares = dot(&weighted, &t);
        let products: Vec<f64> = self.columns.iter().map(|x| dot(x, &weighted)).collect();
        let x_means = Columns::new(&self.moments.means, areas);
        let lines = self.ratios.iter().map(|ratio| {
            let pulled: Vec<f64> = means.iter().zip(&ratio.pull).map(|(m, p)| m * p).collect();
            let own = |(k, product): (usize, &f64)| product - dot(x_means.column(k), &pulled);
            let products: Vec<f64> = products.iter().enumerate().map(own).collect();
            let mut slopes = products.clone();
            ratio.factor.solve(&mut slopes);
            let left = squares - dot(&pulled, &means) - dot(&slopes, &products);
            let log_likelihood =
                -0.5 * (size * left.max(1e-12 * squares).ln() + ratio.log_determinant);
            (log_likelihood, ratio, slopes)
        });
        let none = (f64::NAN, &self.ratios[0], vec![0.0; self.columns.len()]);
        let (log_likelihood, ratio, slopes) =
            lines.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or(none);
        Line { log_likelihood, ratio, slopes, centre, means }
    }

    /// The residuals of some `rows`, each from the fit to all the others.
    fn held_out(&self, t: &[f64], rows: &[usize]) -> Vec<f64> {
        let Line { ratio, slopes, centre, means, .. } = self.of(t.to_vec());
        let x_means = Columns::new(&self.moments.means, self.choice.areas);
        let one = |&row: &usize| {
            let area = self.choice.area[row];
            let size = self.moments.totals[area].max(1e-300);
            let own = ratio.pull[area] / size;
            let columns = self.columns.iter().zip(x_means.row(area));
            let x: Vec<f64> = columns.map(|(column, mean)| column[row] - own * mean).collect();
            let mut solved = x.clone();
            ratio.factor.solve(&mut solved);
            let leverage = self.choice.weight[row] * (dot(&x, &solved) + own / size);
            let fitted = centre + dot(&x, &slopes) + own * means[area];
            (t[row] - fitted) / (1.0 - leverage).max(LEAST_FREEDOM)
        };
        rows.iter().map(one).collect()
    }

    /// Those rows' weighted squared errors on the outcome's scale, with Duan's (1983) smearing.
    fn losses(&self, scale: Option<BoxCox>, rows: &[usize]) -> Vec<f64> {
        let Choice { y, weight, .. } = *self.choice;
        let t: Vec<f64> = y.iter().map(|&y| scale.map_or(y, |scale| scale.forward(y))).collect();
        let (residuals, knee) = (self.held_out(&t, rows), max(&t));
        let weights: Vec<f64> = rows.iter().map(|&row| weight[row]).collect();
        let steps = Steps::new(&residuals, &weights, 0..rows.len());
        let errors: Vec<f64> = (0..SMEARED)
            .map(|k| steps.quantile((f64::from(k) + 0.5) / f64::from(SMEARED)))
            .collect();
        let loss = |(&row, residual): (&usize, &f64)| {
            let smeared = |scale: BoxCox| {
                let each =
                    errors.iter().map(|e| scale.straight_inverse(t[row] - residual + e, knee));
                y[row] - each.sum::<f64>() / f64::from(SMEARED)
            };
            weight[row] * scale.map_or(*residual, smeared).powi(2)
        };
        rows.iter().zip(&residuals).map(loss).collect()
    }

    fn at(&self, scale: &BoxCox) -> f64 {
        let Choice { y, weight, .. } = *self.choice;
        let jacobian: f64 = y.iter().zip(weight).map(|(&y, w)| w * scale.log_slope(y)).sum();
        self.of(y.iter().map(|&y| scale.forward(y)).collect()).log_likelihood + jacobian
    }
}

/// `value` to two significant digits, away from the lowest outcome, so that it prints exactly.
fn rounded_shift(value: f64, gap: f64) -> f64 {
    let step = 10_f64.powf(gap.log10().floor() - 1.0);
    (value / step).ceil() * step
}

impl Choice<'_> {
    /// The median's distance above `origin`, among the outcomes that differ from it.
    fn spread_above(&self, origin: f64) -> f64 {
        let distance: Vec<f64> = self.y.iter().map(|y| (y - origin).abs()).collect();
        let apart = (0..self.y.len()).filter(|&row| distance[row] > 0.0);
        Steps::new(&distance, self.weight, apart).quantile(0.5)
    }

    /// The shifts to try, each with whether it mirrors and whether it counts as estimated.
    fn shifts(&self) -> Vec<(f64, bool, bool)> {
        if let Some(shift) = self.shift {
            return vec![(shift, false, false)];
        }
        let from = |origin: f64, mirrored: bool| {
            let spread = self.spread_above(origin);
            GAPS.map(|gap| (rounded_shift(gap * spread - origin, gap * spread), mirrored, true))
        };
        let mut shifts = from(self.lowest, false).to_vec();
        shifts.extend((self.lowest > 0.0).then_some((0.0, false, false)));
        shifts.extend(from(0.0, true).into_iter().filter(|_| self.lowest < 0.0));
        shifts
    }

    /// `None` if the outcome is best left as it is.
    pub fn best(&self, run: &Run) -> Result<Option<BoxCox>> {
        let ones = vec![1.0; self.y.len()];
        let likelihood = Likelihood::new(self, &ones, run)?;
        let grid = (0..=POWER_STEPS).map(|k| f64::from(2 * k) / f64::from(POWER_STEPS));
        let powers: Vec<f64> = self.power.map_or_else(|| grid.collect(), |power| vec![power]);
        let mut candidates = Vec::new();
        for (shift, mirrored, estimated) in self.shifts() {
            let unit = self.spread_above(if mirrored { 0.0 } else { -shift });
            candidates.extend(powers.iter().map(|&power| {
                let parameters = u8::from(estimated) + u8::from(self.simplest && power != 0.0);
                (BoxCox { power, shift, unit, mirrored }, PRICE * f64::from(parameters))
            }));
        }
        let score = |&(scale, price): &(BoxCox, f64)| {
            run.tick().map(|()| (scale, likelihood.at(&scale) - price))
        };
        run.plan(candidates.len());
        let mut scores = candidates.par_iter().map(score).collect::<Result<Vec<_>>>()?;
        scores.retain(|candidate| candidate.1.is_finite());
        scores.sort_by(|a, b| b.1.total_cmp(&a.1));
        let best = scores
            .first()
            .ok_or(Error::Numerical("No transform can be chosen for this outcome."))?;
        if !self.simplest {
            return Ok(Some(best.0));
        }
        let rows: Vec<usize> = (0..self.y.len()).step_by(self.y.len().div_ceil(HELD_OUT)).collect();
        let (plain, mut tried) = (likelihood.losses(None, &rows), Vec::new());
        let least = likelihood.of(self.y.to_vec()).log_likelihood + PRICE;
        for &(scale, _) in scores.iter().take_while(|candidate| candidate.1 > least) {
            // Each power is tried with its best shift alone.
            if !tried.contains(&scale.power) {
                run.check()?;
                tried.push(scale.power);
                let own = likelihood.losses(Some(scale), &rows);
                let extra: Vec<f64> =
                    own.iter().zip(&plain).map(|(own, plain)| own - plain).collect();
                let error = (variance(&extra) / extra.len() as f64).sqrt();
                if mean(&extra) <= (TOLERATED_LOSS * mean(&plain)).max(LOSS_ERRORS * error) {
                    return Ok(Some(scale));
                }
            }
        }
        Ok(None)
    }
}
