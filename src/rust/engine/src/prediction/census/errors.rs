//! What the sample's residuals say about the errors of a population's units.
//!
//! A fitted value is its area's *level* plus a *deviation*. An error is its area's scale, times
//! spreads that follow the level, the deviation and some covariates, times a draw from the
//! residuals of units with similar deviations. If units are not told apart inside areas, the
//! deviation is the whole fitted value.

use super::trends::{CovariateSpreads, Scatter, Spread, Stretches};
use crate::math::kernels::{add_scaled, dot};
use crate::math::weighted::{Steps, average};
use crate::math::{buckets, mean, variance};
use crate::prediction::effects::{Effects, Rows};
use crate::prediction::residuals::{Pooling, Residuals, Spreads, heterogeneity};
use crate::sampling::prior::ScalePrior;
use crate::{Columns, Result, Run};

/// Effective residuals in each class of deviations, and the most classes.
const CLASS_SIZE: f64 = 120.0;
const MOST_CLASSES: f64 = 8.0;
/// Draws that measure how far a fitted value leans on its own unit.
const LEVERAGE_DRAWS: usize = 100;
/// Their noise could decide whether a covariate gets a spread, so a small sample then takes as many
/// as these multiplications allow.
const LEVERAGE_WORK: usize = 30_000_000;
const MOST_LEVERAGE: f64 = 0.8;
/// Effects that this many effective units share are not held out. They hardly lean towards any one
/// unit, and holding each out would rank units with equal fitted values by their own residuals.
const SHARED_BY: f64 = 0.5 * CLASS_SIZE;
const SPREAD_ROUNDS: usize = 3;
/// For the standard deviation of the areas' log variances. Real areas always differ, and small
/// samples can hardly show it, so the density falls to nothing at zero (Chung et al. 2013).
const SCALE_PRIOR: ScalePrior = ScalePrior::Shrinkage { scale: 0.4 };

/// Standardised errors by class of deviation. No `residual` means normal errors.
#[derive(Clone, Default)]
pub struct Errors {
    /// Each area's level, its mean absolute deviation, and its own slopes in a deviation and in
    /// [`Errors::fold`]. Empty if units are not told apart inside areas.
    pub level: Vec<f64>,
    pub reach: Vec<f64>,
    pub stretch: Stretches,
    pub bend: Stretches,
    pub within: Spread,
    pub between: Spread,
    pub covariates: CovariateSpreads,
    /// The deviations at which the classes meet.
    pub cuts: Vec<f64>,
    pub class: Vec<usize>,
    /// Residuals around their class's mean, in units of their area's scale and their spreads.
    pub residual: Vec<f64>,
    pub weight: Vec<f64>,
    /// Each class's mean error, where the regression misses a curve, and the share of the
    /// differences between those means that is not noise.
    pub means: Vec<f64>,
    pub trust: f64,
    /// The variance of an area's distribution function around the common one, over F(1 − F).
    pub heterogeneity: f64,
}

/// The probability sample, with weights that sum to each area's effective size.
pub struct Sample<'a> {
    pub effects: &'a Effects<'a>,
    pub rows: Rows<'a>,
    pub y: &'a [f64],
    /// Each area's mean fitted value and mean absolute deviation in its population. May be empty.
    pub level: &'a [f64],
    pub reach: &'a [f64],
    pub nonprob: Option<Spreads<'a>>,
    /// Areas × the terms that the log of their spread follows, besides an intercept.
    pub terms: Columns<'a>,
    /// Whether the spread may follow the units' own covariates.
    pub by_covariates: bool,
    /// Whether the coefficients and all effects are held out, however many units share them.
    pub holds_out_all: bool,
}

/// A plain fitted value leans towards its own outcome. These levels and deviations do not.
struct HeldOut {
    level: Vec<f64>,
    deviation: Vec<f64>,
    residual: Vec<f64>,
    /// The posterior variance of each fitted value, which its residual lacks.
    uncertainty: Vec<f64>,
    variance: f64,
}

impl Sample<'_> {
    /// Gives a row's effects in one draw that few units share, and that are part of its deviation.
    fn local_effects(&self) -> impl Fn(usize, usize) -> f64 {
        let (rows, Effects { area, crossed, .. }) = (self.rows, self.effects);
        let places = move |row: usize| {
            (0..crossed.value.count).map(move |term| term * crossed.value.rows + rows.mix[row])
        };
        let (mut in_area, mut in_level) = (vec![0.0; area.count], vec![0.0; crossed.draws.count]);
        for (row, weight) in rows.weight.iter().enumerate() {
            in_area[rows.area[row]] += weight;
            places(row).for_each(|at| in_level[crossed.column[at]] += weight);
        }
        move |row, draw| {
            let few = places(row).filter(|&at| in_level[crossed.column[at]] < SHARED_BY);
            let effect =
                |at: usize| crossed.value.values[at] * crossed.draws.at(draw, crossed.column[at]);
            let counts = self.level.is_empty() && in_area[rows.area[row]] < SHARED_BY;
            few.map(effect).sum::<f64>() + if counts { area.at(draw, rows.area[row]) } else { 0.0 }
        }
    }
    fn held_out(&self, run: &Run) -> Result<HeldOut> {
        let (rows, draws, means) = (&self.rows, run.draws(), self.effects.means());
        let fitted = means.fitted(rows);
        // The covariance of each fitted value with itself, with its area's effect, and with its
        // local effects, which needs the means of both.
        let [mut value, mut uncertainty, mut shared] = [(); 3].map(|()| vec![0.0; self.y.len()]);
        let (local_effects, mut local) = (self.local_effects(), vec![[0.0; 3]; self.y.len()]);
        let affordable = LEVERAGE_WORK / (self.y.len() * (rows.x.count + 4));
        let count = LEVERAGE_DRAWS.max(if self.by_covariates { affordable } else { 0 }).min(draws);
        for draw in (0..count).map(|k| k * draws / count) {
            run.check()?;
            value.fill(0.0);
            rows.x.add_product(self.effects.coefficients.row(draw), &mut value);
            for (row, &area) in rows.area.iter().enumerate() {
                let own = self.effects.area.at(draw, area);
                let error =
                    value[row] + self.effects.crossed.at(rows, row, draw) + own - fitted[row];
                uncertainty[row] += error * error / count as f64;
                shared[row] += error * (own - means.area[area]) / count as f64;
                let effects = local_effects(row, draw);
                add_scaled(&mut local[row], 1.0 / count as f64, &[error * effects, error, effects]);
            }
        }
        let residual: Vec<f64> = self.y.iter().zip(&fitted).map(|(y, m)| y - m).collect();
        let squares: Vec<f64> = residual.iter().zip(&uncertainty).map(|(e, v)| e * e + v).collect();
        let variance = dot(&squares, rows.weight) / rows.weight.iter().sum::<f64>();
        let split = |row: usize| {
            let leverage = |covariance: f64| {
                (rows.weight[row] * covariance / variance).clamp(0.0, MOST_LEVERAGE)
            };
            let surprise = residual[row] / (1.0 - leverage(uncertainty[row]));
            let level = self
                .level
                .get(rows.area[row])
                .map_or(0.0, |level| level - surprise * leverage(shared[row]));
            if self.holds_out_all {
                return (level, fitted[row] - surprise * leverage(uncertainty[row]) - level);
            }
            let ([product, error, effects], plain) = (local[row], self.level.get(rows.area[row]));
            let lean = surprise * leverage(product - error * effects);
            (level, fitted[row] - plain.unwrap_or(&0.0) - lean)
        };
        let (level, deviation) = (0..fitted.len()).map(split).unzip();
        Ok(HeldOut { level, deviation, residual, uncertainty, variance })
    }

    /// The areas' own slopes and the spreads, with the residuals that they leave, at the errors'
    /// full size.
    fn trends(&self, held: &HeldOut, usable: &[usize]) -> (Errors, Vec<f64>) {
        let (Rows { area, weight, .. }, areas) = (self.rows, self.effects.area.count);
        let scatter = Scatter { residual: &held.residual, weight, area, areas, rows: usable };
        let mut errors =
            Errors { level: self.level.to_vec(), reach: self.reach.to_vec(), ..Errors::default() };
        errors.within = Spread::fit(&held.deviation, scatter);
        let over = |spread: &dyn Fn(usize) -> f64| -> Vec<f64> {
            (0..area.len()).map(|row| held.residual[row] / spread(row)).collect()
        };
        // A covariate moves the fitted value too, so each spread is fitted again given the other.
        for _ in 0..if self.by_covariates { SPREAD_ROUNDS } else { 0 } {
            let residual = &over(&|row| errors.within.at(held.deviation[row]));
            errors.covariates = CovariateSpreads::fit(self.rows.x, Scatter { residual, ..scatter });
            if errors.covariates.0.is_empty() {
                break;
            }
            let residual = &over(&|row| errors.covariates.at(self.rows.x, row));
            errors.within = Spread::fit(&held.deviation, Scatter { residual, ..scatter });
        }
        let inside = |row: usize| {
            errors.within.at(held.deviation[row]) * errors.covariates.at(self.rows.x, row)
        };
        errors.between = Spread::fit(&held.level, Scatter { residual: &over(&inside), ..scatter });
        let spread = |row: usize| inside(row) * errors.between.at(held.level[row]);
        let spreads: Vec<f64> = (0..area.len()).map(spread).collect();
        let unit = held.variance / average(weight, usable, |row| spreads[row].powi(2)).1;
        let variances: Vec<f64> = spreads.iter().map(|spread| unit * spread * spread).collect();
        let folds: Vec<f64> =
            area.iter().zip(&held.deviation).map(|(&area, &d)| errors.fold(area, d)).collect();
        let (mut residual, mut lost) = (held.residual.clone(), held.uncertainty.clone());
        let mut take_out = |values: &[f64]| {
            let own = Scatter { residual: &residual, ..scatter };
            let slopes = Stretches::fit(values, &variances, own);
            for (row, (&area, value)) in area.iter().zip(values).enumerate() {
                residual[row] -= slopes.mean[area] * value;
                lost[row] += (slopes.sd[area] * value).powi(2);
            }
            slopes
        };
        if !self.level.is_empty() {
            (errors.stretch, errors.bend) = (take_out(&held.deviation), take_out(&folds));
        }
        let left = |row: usize| {
            let lost = lost[row] / variances[row].max(held.variance);
            residual[row] / (1.0 - lost.min(MOST_LEVERAGE)).sqrt() / spreads[row]
        };
        let residual = (0..area.len()).map(left).collect();
        (errors, residual)
    }

    /// Writes draws × areas of the areas' scales to `scale`. `None` if too few areas have several
    /// units to show the errors' distribution.
    pub fn errors(&self, scale: &mut [f64], run: &Run) -> Result<Option<Errors>> {
        let (Rows { area, weight, .. }, areas) = (self.rows, self.effects.area.count);
        let Some(Residuals { usable, .. }) = Residuals::new(self.y, weight, area, areas, run)?
        else {
            return Ok(None);
        };
        let held = self.held_out(run)?;
        let (mut errors, residual) = self.trends(&held, &usable);
        let Some(residuals) = Residuals::new(&residual, weight, area, areas, run)? else {
            return Ok(None);
        };
        let squares = self.nonprob_squares(&errors, &held);
        let nonprob = self.nonprob.map(|other| Spreads { squares: &squares, ..other });
        let pooling = Pooling { prior: SCALE_PRIOR, noise: residuals.dealt_noise(run)? };
        residuals.scales(nonprob, self.terms, pooling, scale, run)?;

        let by_area = |f: fn(&[f64]) -> f64| scale.chunks(run.draws()).map(f).collect::<Vec<_>>();
        let (typical, square) = (by_area(mean), by_area(|s| mean(s).powi(2) + variance(s)));
        let level = average(weight, &usable, |row| residual[row].powi(2)).1
            / average(weight, &usable, |row| square[area[row]]).1;
        scale.iter_mut().for_each(|scale| *scale *= level.sqrt());
        let pick =
            |value: &dyn Fn(usize) -> f64| usable.iter().map(|&row| value(row)).collect::<Vec<_>>();
        errors.residual = pick(&|row| residual[row] / typical[area[row]]);
        errors.weight = pick(&|row| weight[row]);
        errors.classify(&pick(&|row| held.deviation[row]));
        let own: Vec<usize> = usable.iter().map(|&row| area[row]).collect();
        let mut members = buckets(&own, areas);
        members.retain(|rows| !rows.is_empty());
        errors.heterogeneity = heterogeneity(&errors.residual, &errors.weight, &members, run)?;
        Ok(Some(errors))
    }

    /// The other sample's sums of squares, less the spread that each area's fitted values explain.
    fn nonprob_squares(&self, errors: &Errors, held: &HeldOut) -> Vec<f64> {
        let Some(Spreads { squares, .. }) = self.nonprob else { return Vec::new() };
        let members = buckets(self.rows.area, squares.len());
        let one = |(area, (squares, rows)): (usize, (&f64, &Vec<usize>))| {
            let spread = match self.level.get(area) {
                Some(&level) => errors.between.at(level),
                None if rows.is_empty() => 1.0,
                None => {
                    errors.within.at(average(self.rows.weight, rows, |row| held.deviation[row]).1)
                }
            };
            squares / (spread * spread)
        };
        squares.iter().zip(&members).enumerate().map(one).collect()
    }
}

impl Errors {
    pub fn level_of(&self, area: usize) -> f64 {
        self.level.get(area).copied().unwrap_or(0.0)
    }

    /// How much further from its area's level a unit is than the area's units are on average.
    pub fn fold(&self, area: usize, deviation: f64) -> f64 {
        self.reach.get(area).map_or(0.0, |reach| deviation.abs() - reach)
    }

    pub fn class_of(&self, deviation: f64) -> usize {
        self.cuts.partition_point(|&cut| cut < deviation)
    }

    /// Cuts the residuals into classes of about equal weight, and centres each class.
    fn classify(&mut self, deviation: &[f64]) {
        let all: Vec<usize> = (0..deviation.len()).collect();
        let (size, square) = average(&self.weight, &all, |k| self.residual[k].powi(2));
        self.residual.iter_mut().for_each(|e| *e /= square.sqrt());
        let count = (size / CLASS_SIZE).floor().clamp(1.0, MOST_CLASSES);
        let (steps, mut below) = (Steps::new(deviation, &self.weight, 0..deviation.len()), 0.0);
        for k in 1..count as u32 {
            // Tied deviations can leave too few on one side of a cut.
            let cut = steps.quantile(f64::from(k) / count);
            let share = steps.share_at(cut);
            if (share - below).min(1.0 - share) > 0.5 / count {
                self.cuts.push(cut);
                below = share;
            }
        }
        self.class = deviation.iter().map(|&m| self.class_of(m)).collect();
        let overall = average(&self.weight, &all, |k| self.residual[k]).1;
        let mut evidence = 0.0;
        for members in buckets(&self.class, self.cuts.len() + 1) {
            let (size, mean) = average(&self.weight, &members, |k| self.residual[k]);
            members.iter().for_each(|&k| self.residual[k] -= mean);
            evidence += size * (mean - overall).powi(2);
            self.means.push(mean - overall);
        }
        self.trust = (1.0 - self.cuts.len() as f64 / evidence).max(0.0);
    }
}
