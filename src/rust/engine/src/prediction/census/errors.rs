//! What the sample's residuals say about the errors of a population's units.
//!
//! An error is its area's scale, times a spread that follows the fitted value, times a draw from
//! the residuals of units with similar fitted values.

use crate::math::kernels::dot;
use crate::math::solve::increasing_root;
use crate::math::weighted::{Steps, average};
use crate::math::{buckets, mean, variance};
use crate::prediction::effects::{Effects, Rows};
use crate::prediction::residuals::{Residuals, Spreads, heterogeneity};
use crate::{Result, Run};

/// Effective residuals in each class of fitted values, and the most classes.
const CLASS_SIZE: f64 = 250.0;
const MOST_CLASSES: f64 = 8.0;
/// Draws that measure how far a fitted value leans on its own unit.
const LEVERAGE_DRAWS: usize = 100;
const MOST_LEVERAGE: f64 = 0.8;
/// The spread follows the fitted value between this quantile and its opposite, and no further.
const SPREAD_REACH: f64 = 0.02;

/// The errors' spread at a fitted value m: exp(slope × (m − centre)), with m held within limits.
#[derive(Clone, Copy, Default)]
pub struct Spread {
    pub slope: f64,
    pub centre: f64,
    pub low: f64,
    pub high: f64,
}

impl Spread {
    pub fn at(&self, fitted: f64) -> f64 {
        (self.slope * (fitted.clamp(self.low, self.high) - self.centre)).exp()
    }

    /// A log-linear regression of the absolute residuals, shrunk by its own standard error.
    fn fit(fitted: &[f64], residual: &[f64], weight: &[f64], rows: &[usize]) -> Self {
        let steps = Steps::new(fitted, weight, rows.iter().copied());
        let (low, high) = (steps.quantile(SPREAD_REACH), steps.quantile(1.0 - SPREAD_REACH));
        let (size, centre) = average(weight, rows, |row| fitted[row].clamp(low, high));
        let mut spread = Self { slope: 0.0, centre, low, high };
        let sd =
            average(weight, rows, |row| (fitted[row].clamp(low, high) - centre).powi(2)).1.sqrt();
        if sd <= 1e-6 * average(weight, rows, |row| residual[row].abs()).1 {
            return spread;
        }
        let place = |row: usize| (fitted[row].clamp(low, high) - centre) / sd;
        let moment = |slope: f64, size: i32, order: i32| {
            let term = |row| (residual[row] * (-slope * place(row)).exp()).abs().powi(size);
            average(weight, rows, |row| term(row) * place(row).powi(order)).1
        };
        let score = |slope: f64| (-moment(slope, 1, 1), moment(slope, 1, 2));
        let slope = increasing_root(score, 0.0, 0.5).clamp(-2.0, 2.0);
        let noise = (moment(slope, 2, 0) / moment(slope, 1, 0).powi(2) - 1.0) / size;
        spread.slope = slope * (1.0 - noise / (slope * slope)).max(0.0) / sd;
        spread
    }
}

/// Standardised errors by class of fitted value. No `residual` means normal errors.
#[derive(Clone, Default)]
pub struct Errors {
    pub spread: Spread,
    /// The fitted values at which the classes meet.
    pub cuts: Vec<f64>,
    pub class: Vec<usize>,
    /// Residuals around their class's mean, in units of their area's scale and their spread.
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
    pub nonprob: Option<Spreads<'a>>,
}

impl Sample<'_> {
    /// Each unit's fitted value without the unit itself, and its residual at the errors' full size.
    /// A plain fitted value leans towards its own outcome, and so shrinks the residual.
    fn held_out(&self, run: &Run) -> Result<(Vec<f64>, Vec<f64>)> {
        let (rows, draws) = (&self.rows, run.draws());
        let mut fitted = self.effects.means().fitted(rows);
        let (mut value, mut uncertainty) = (vec![0.0; self.y.len()], vec![0.0; self.y.len()]);
        let count = LEVERAGE_DRAWS.min(draws);
        for draw in (0..count).map(|k| k * draws / count) {
            run.check()?;
            value.fill(0.0);
            rows.x.add_product(self.effects.coefficients.row(draw), &mut value);
            for (row, uncertainty) in uncertainty.iter_mut().enumerate() {
                let effects = self.effects.crossed.at(rows, row, draw)
                    + self.effects.area.at(draw, rows.area[row]);
                *uncertainty += (value[row] + effects - fitted[row]).powi(2) / count as f64;
            }
        }
        let mut residual: Vec<f64> = self.y.iter().zip(&fitted).map(|(y, m)| y - m).collect();
        let squares: Vec<f64> = residual.iter().zip(&uncertainty).map(|(e, v)| e * e + v).collect();
        let variance = dot(&squares, rows.weight) / rows.weight.iter().sum::<f64>();
        for (row, (fitted, residual)) in fitted.iter_mut().zip(&mut residual).enumerate() {
            let lost = (uncertainty[row] / variance).min(MOST_LEVERAGE);
            let leverage = (rows.weight[row] * lost).min(MOST_LEVERAGE);
            *fitted -= *residual * leverage / (1.0 - leverage);
            *residual /= (1.0 - lost).sqrt();
        }
        Ok((fitted, residual))
    }

    /// Writes draws × areas of the areas' scales to `scale`. `None` if too few areas have several
    /// units to show the errors' distribution.
    pub fn errors(&self, scale: &mut [f64], run: &Run) -> Result<Option<Errors>> {
        let (Rows { area, weight, .. }, areas) = (self.rows, self.effects.area.count);
        let (fitted, mut residual) = self.held_out(run)?;
        let Some(usable) = Residuals::new(self.y, weight, area, areas, run)?.map(|r| r.usable)
        else {
            return Ok(None);
        };
        let spread = Spread::fit(&fitted, &residual, weight, &usable);
        residual.iter_mut().zip(&fitted).for_each(|(e, &m)| *e /= spread.at(m));
        let Some(residuals) = Residuals::new(&residual, weight, area, areas, run)? else {
            return Ok(None);
        };
        let squares = self.nonprob_squares(&spread, &fitted);
        let nonprob = self.nonprob.map(|other| Spreads { squares: &squares, ..other });
        residuals.scales(nonprob, scale, run)?;

        let by_area = |f: fn(&[f64]) -> f64| scale.chunks(run.draws()).map(f).collect::<Vec<_>>();
        let (typical, square) = (by_area(mean), by_area(|s| mean(s).powi(2) + variance(s)));
        let pick = |value: &dyn Fn(usize) -> f64| usable.iter().map(|&row| value(row)).collect();
        let mut errors = Errors {
            spread,
            residual: pick(&|row| residual[row] / typical[area[row]]),
            weight: pick(&|row| weight[row]),
            ..Errors::default()
        };
        let level = average(weight, &usable, |row| residual[row].powi(2)).1
            / average(weight, &usable, |row| square[area[row]]).1;
        scale.iter_mut().for_each(|scale| *scale *= level.sqrt());
        errors.classify(&pick(&|row| fitted[row]));
        let own: Vec<usize> = usable.iter().map(|&row| area[row]).collect();
        let mut members = buckets(&own, areas);
        members.retain(|rows| !rows.is_empty());
        errors.heterogeneity = heterogeneity(&errors.residual, &errors.weight, &members, run)?;
        Ok(Some(errors))
    }

    /// The other sample's sums of squares, less the spread that each area's fitted values explain.
    fn nonprob_squares(&self, spread: &Spread, fitted: &[f64]) -> Vec<f64> {
        let Some(Spreads { squares, .. }) = self.nonprob else { return Vec::new() };
        let members = buckets(self.rows.area, squares.len());
        let one = |(squares, rows): (&f64, &Vec<usize>)| {
            let explained = average(self.rows.weight, rows, |row| spread.at(fitted[row]).powi(2)).1;
            if rows.is_empty() { *squares } else { squares / explained }
        };
        squares.iter().zip(&members).map(one).collect()
    }
}

impl Errors {
    pub fn class_of(&self, fitted: f64) -> usize {
        self.cuts.partition_point(|&cut| cut < fitted)
    }

    /// Cuts the residuals into classes of about equal weight, and centres each class.
    fn classify(&mut self, fitted: &[f64]) {
        let all: Vec<usize> = (0..fitted.len()).collect();
        let (size, square) = average(&self.weight, &all, |k| self.residual[k].powi(2));
        self.residual.iter_mut().for_each(|e| *e /= square.sqrt());
        let count = (size / CLASS_SIZE).floor().clamp(1.0, MOST_CLASSES);
        let (steps, mut below) = (Steps::new(fitted, &self.weight, 0..fitted.len()), 0.0);
        for k in 1..count as u32 {
            // Tied fitted values can leave too few on one side of a cut.
            let cut = steps.quantile(f64::from(k) / count);
            let share = steps.share_at(cut);
            if (share - below).min(1.0 - share) > 0.5 / count {
                self.cuts.push(cut);
                below = share;
            }
        }
        self.class = fitted.iter().map(|&m| self.class_of(m)).collect();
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
