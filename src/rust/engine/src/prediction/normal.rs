//! Summaries without draws, for areas with a joint normal distribution on the model's scale.

use rayon::prelude::*;

use crate::diagnostics::summary::{Interval, Summary};
use crate::family::Transform;
use crate::math::kernels::{add_scaled, dot};
use crate::math::normal_quantile;
use crate::{Columns, Result, Run};

/// The areas' means and own variances, and their loadings on shared standard normals.
pub struct NormalAreas<'a> {
    pub means: &'a [f64],
    pub own_variance: &'a [f64],
    pub loadings: Columns<'a>,
    pub transform: Transform,
}

impl NormalAreas<'_> {
    fn sd(&self, area: usize) -> f64 {
        (self.own_variance[area] + self.loadings.row(area).map(|l| l * l).sum::<f64>()).sqrt()
    }

    /// An area's mean and variance on the outcome's scale, and its mean slope in the modelled
    /// value, by the trapezoid rule.
    fn moments(&self, area: usize) -> (f64, f64, f64) {
        let (mean, sd) = (self.means[area], self.sd(area));
        let centre = self.transform.inverse(mean);
        if self.transform == Transform::None || sd == 0.0 {
            return (centre, sd * sd, 1.0);
        }
        let (mut total, mut first, mut second, mut slope) = (0.0, 0.0, 0.0, 0.0);
        for z in (-32..=32).map(|k| 0.25 * f64::from(k)) {
            let (weight, gap) =
                ((-0.5 * z * z).exp(), self.transform.inverse(mean + sd * z) - centre);
            total += weight;
            first += weight * gap;
            second += weight * gap * gap;
            slope += weight * gap * z;
        }
        (centre + first / total, second / total - (first / total).powi(2), slope / total / sd)
    }

    /// The summaries of weighted sums of areas. `independent` ignores the covariances.
    pub fn sums(
        &self,
        members: &[Vec<usize>],
        weight: &[f64],
        interval: Interval,
        independent: bool,
        run: &Run,
    ) -> Result<Vec<Summary>> {
        let (Interval::HighestDensity(level) | Interval::EqualTailed(level)) = interval;
        let limits = |split: f64| [0.0, level].map(|p| normal_quantile(split * (1.0 - level) + p));
        // The shares of the excluded probability that the lower tail may take.
        let mut candidates = vec![limits(0.5)];
        if matches!(interval, Interval::HighestDensity(_)) && self.transform != Transform::None {
            let splits = (0..=40).map(|k| (f64::from(k) / 40.0).clamp(1e-4, 1.0 - 1e-4));
            candidates = splits.map(limits).collect();
        }
        let margin = limits(0.5)[1];
        let one = |areas: &Vec<usize>| {
            run.check()?;
            let (mut estimate, mut variance) = (0.0, 0.0);
            let mut shared = vec![0.0; if independent { 0 } else { self.loadings.count }];
            for &area in areas {
                let (mean, own, slope) = self.moments(area);
                let loadings: Vec<f64> = self.loadings.row(area).take(shared.len()).collect();
                estimate += weight[area] * mean;
                variance +=
                    weight[area].powi(2) * (own - slope * slope * dot(&loadings, &loadings));
                add_scaled(&mut shared, weight[area] * slope, &loadings);
            }
            let sd = (variance + dot(&shared, &shared)).max(0.0).sqrt();
            let [lower, upper] = match areas[..] {
                [area] => {
                    let at = |z: f64| self.transform.inverse(self.means[area] + self.sd(area) * z);
                    let each = candidates.iter().map(|z| z.map(|z| weight[area] * at(z)));
                    each.reduce(|a, b| if b[1] - b[0] < a[1] - a[0] { b } else { a })
                        .unwrap_or_default()
                }
                _ => [estimate - margin * sd, estimate + margin * sd],
            };
            Ok([estimate, sd, lower, upper, 0.0])
        };
        members.par_iter().map(one).collect()
    }
}
