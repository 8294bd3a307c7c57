//! Direct estimates of indicators, and each row's influence on them (Deville 1999). The design's
//! variance of the weighted mean influence is the estimate's.

use crate::math::indicators::{Bins, Indicator, Outcomes};
use crate::math::weighted::{Steps, average, sorted_by};

pub struct Weighted<'a> {
    pub y: &'a [f64],
    pub weight: &'a [f64],
    /// Each row's factor on the indicator's line. Empty if it is 1.
    pub base: &'a [f64],
}

impl Weighted<'_> {
    /// The indicator among `rows`, and their influence values in that order.
    pub fn indicator(&self, indicator: Indicator, rows: &[usize]) -> (f64, Vec<f64>) {
        let pick = |values: &[f64]| rows.iter().map(|&row| values[row]).collect();
        let base = |row: usize| self.base.get(row).copied().unwrap_or(1.0);
        let bases = rows.iter().enumerate().map(|(k, &row)| (k + 1, base(row))).collect();
        let outcomes = Outcomes { y: pick(self.y), weight: pick(self.weight), bases, blur: None };
        let value = outcomes.value(indicator, &mut Bins::exact(&outcomes));
        let influence = match indicator {
            Indicator::Gini => gini_influence(&outcomes, value),
            Indicator::ShareRatio => ratio_influence(&outcomes, value),
            Indicator::Quantile(probability) => quantile_influence(&outcomes, probability, value),
            _ => rows.iter().map(|&row| indicator.contribution(self.y[row], base(row))).collect(),
        };
        (value, influence)
    }
}

fn every(outcomes: &Outcomes) -> Vec<usize> {
    (0..outcomes.y.len()).collect()
}

/// A unit's mean absolute difference from the others, less what it adds to the divisor.
fn gini_influence(outcomes: &Outcomes, gini: f64) -> Vec<f64> {
    let Outcomes { y, weight, .. } = outcomes;
    let (total, mean) = average(weight, &every(outcomes), |k| y[k]);
    let (mut influence, mut share, mut sum) = (vec![0.0; y.len()], 0.0, 0.0);
    for k in sorted_by(y, 0..y.len()) {
        let difference = y[k] * (2.0 * share - 1.0) + mean - 2.0 * sum;
        influence[k] = (difference - gini * (mean + y[k])) / mean;
        share += weight[k] / total;
        sum += weight[k] / total * y[k];
    }
    influence
}

/// Langel and Tillé's (2011) form, which needs no density.
fn ratio_influence(outcomes: &Outcomes, ratio: f64) -> Vec<f64> {
    let Outcomes { y, weight, .. } = outcomes;
    let steps = Steps::new(y, weight, 0..y.len());
    let (low, high) = (steps.quantile(0.2), steps.quantile(0.8));
    let bottom = average(weight, &every(outcomes), |k| if y[k] <= low { y[k] } else { 0.0 }).1;
    let up_to = |y: f64, cut: f64, share: f64| (y - cut).min(0.0) + share * cut;
    y.iter().map(|&y| (y - up_to(y, high, 0.8) - ratio * up_to(y, low, 0.2)) / bottom).collect()
}

/// The density is the slope of the quantiles over two standard errors either way.
fn quantile_influence(outcomes: &Outcomes, probability: f64, quantile: f64) -> Vec<f64> {
    let Outcomes { y, weight, .. } = outcomes;
    let steps = Steps::new(y, weight, 0..y.len());
    let (total, each) = average(weight, &every(outcomes), |k| weight[k]);
    let reach = 2.0 * (probability * (1.0 - probability) * each / total).sqrt();
    let slope =
        (steps.quantile(probability + reach) - steps.quantile(probability - reach)) / (2.0 * reach);
    y.iter().map(|&y| slope * (probability - f64::from(y <= quantile))).collect()
}
