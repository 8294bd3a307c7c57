//! How much more a population's errors vary than a model with one variance says.
//!
//! A skewed outcome varies most where its fitted value is far from the typical one, and in some
//! areas more than in others. The estimates stay the model's. Their spread is widened.

use crate::math::kernels::{dot, sum};
use crate::math::moments::group_sums;
use crate::math::weighted::Steps;
use crate::models::direct::unusual::widening;

/// The score statistic for unequal variances that normal errors pass once in a thousand times.
const EVIDENCE: f64 = 11.0;
/// The degrees of freedom that the common variance has against an area's own.
const PRIOR_DF: f64 = 8.0;
/// A variance this many times the model's costs under three points of coverage, and is left.
const TOLERATED: f64 = 1.25;
/// A small sample's kurtosis is about a fifth of its skewed population's.
const UNSEEN_TAILS: f64 = 5.0;
const MOST_RATIO: f64 = 25.0;

/// Weighted rows, each with a fitted value and an area.
#[derive(Clone, Copy)]
pub struct Fitted<'a> {
    pub fitted: &'a [f64],
    pub weight: &'a [f64],
    pub area: &'a [usize],
}

/// A unit's variance over the common one is its area's ratio times `base` + `slope` × d², where d
/// is its fitted value's distance from the median.
pub struct Uneven {
    middle: f64,
    base: f64,
    slope: f64,
    areas: Vec<f64>,
    doubt: f64,
}

impl Uneven {
    pub fn new(sample: Fitted<'_>, residual: &[f64], areas: usize) -> Self {
        let Fitted { fitted, weight, area } = sample;
        let (size, average) = (sum(weight), |values: &[f64]| dot(weight, values) / sum(weight));
        let mut squares: Vec<f64> = residual.iter().map(|e| e * e).collect();
        let common = average(&squares).max(f64::MIN_POSITIVE);
        squares.iter_mut().for_each(|square| *square /= common);
        let product = |a: &[f64], b: &[f64]| {
            a.iter().zip(b).zip(weight).map(|((a, b), w)| a * b * w).sum::<f64>() / size
        };
        let kurtosis = product(&squares, &squares) - 3.0;
        let middle = Steps::new(fitted, weight, 0..fitted.len()).quantile(0.5);
        let distance: Vec<f64> = fitted.iter().map(|f| (f - middle).powi(2)).collect();
        let typical = average(&distance);
        let (spread, shared) = (
            product(&distance, &distance) - typical * typical,
            product(&distance, &squares) - typical,
        );
        // A far unit pulls the line to itself, so the slope is judged on the nearer ones too.
        let near: Vec<f64> =
            distance.iter().map(|d| d / (d + typical + f64::MIN_POSITIVE)).collect();
        let centre = average(&near);
        let (near_spread, near_shared) =
            (product(&near, &near) - centre * centre, product(&near, &squares) - centre);
        let shown = size * near_shared.powi(2) > 2.0 * EVIDENCE * near_spread && spread > 0.0;
        let instrumented = near_shared / (product(&near, &distance) - centre * typical);
        let slope =
            if shown { instrumented.max(shared / spread).clamp(0.0, 0.9 / typical) } else { 0.0 };
        let base = 1.0 - slope * typical;
        let left: Vec<f64> =
            squares.iter().zip(&distance).map(|(s, d)| s / (base + slope * d)).collect();
        let (level, [mut sizes, mut sums]) = (average(&left), [(); 2].map(|()| vec![0.0; areas]));
        group_sums(weight, &[], area, &mut sizes);
        group_sums(&left, weight, area, &mut sums);
        let sampled = || sizes.iter().zip(&sums).filter(|own| *own.0 > 0.0);
        let scatter: f64 = sampled().map(|(n, sum)| (sum / level - n).powi(2) / (2.0 * n)).sum();
        let count = sampled().count() as f64;
        let differ = scatter - count > (2.0 * EVIDENCE * count).sqrt() + EVIDENCE;
        let ratio = |(n, sum): (&f64, &f64)| match differ {
            true => ((PRIOR_DF + sum / level) / (PRIOR_DF + n)).max(1.0),
            false => 1.0,
        };
        let areas = sizes.iter().zip(&sums).map(ratio).collect();
        Self { middle, base, slope, areas, doubt: UNSEEN_TAILS * kurtosis / size }
    }

    /// The factor on the standard deviation of each domain's mean.
    pub fn factors(&self, rows: Fitted<'_>, domain: &[usize], domains: usize) -> Vec<f64> {
        let ratio = |(fitted, &area): (&f64, &usize)| {
            self.areas[area] * (self.base + self.slope * (fitted - self.middle).powi(2))
        };
        let ratios: Vec<f64> = rows.fitted.iter().zip(rows.area).map(ratio).collect();
        let [mut sizes, mut sums] = [(); 2].map(|()| vec![0.0; domains]);
        group_sums(rows.weight, &[], domain, &mut sizes);
        group_sums(&ratios, rows.weight, domain, &mut sums);
        let factor = |(size, sum): (&f64, &f64)| {
            let ratio = (sum / size).max(1.0) * widening(self.doubt);
            (1.0 + ratio - TOLERATED).clamp(1.0, MOST_RATIO).sqrt()
        };
        sizes.iter().zip(&sums).map(factor).collect()
    }
}
