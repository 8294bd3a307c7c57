//! Percentiles and poverty measures of fits that were saved in format 1, which must keep giving the
//! numbers that they gave. Later fits simulate their census.
//!
//! A domain's outcomes are a mixture, over population rows, of x′β + ν plus the
//! area's scale times an error. The errors' distribution is a histogram, whose
//! shares the Bayesian bootstrap redraws, so skewness needs no model.

use super::effects::{Effects, Rows};
use super::points::{Points, compress};
use crate::draws::DrawSource;
use crate::math::buckets;
use crate::math::kernels::{dot, exp};
use crate::math::random::{accumulate, beta, gamma, gamma_with_moments};
use crate::math::solve::increasing_root;
use crate::{Columns, Result, Run, Stream};

#[derive(Clone, Copy)]
pub enum Statistic {
    /// The mean, for an outcome modelled on the log scale.
    Mean,
    Quantile(f64),
    /// The share of units under a threshold.
    Below(f64),
    /// The mean of max(0, 1 − y/threshold).
    Gap(f64),
}

/// The errors' histogram.
pub struct Errors<'a> {
    pub breaks: &'a [f64],
    pub shares: &'a [f64],
    /// The effective number of residuals behind it. Infinite for a known distribution.
    pub size: f64,
    /// The variance of an area's distribution function around it, as a share of F(1 − F).
    pub heterogeneity: f64,
}

/// One draw of the histogram, with mean 0 and variance 1 after `shift` and `stretch`.
struct Shape {
    shares: Vec<f64>,
    cumulative: Vec<f64>,
    shift: f64,
    stretch: f64,
}

pub struct Indicators<'a> {
    pub effects: Effects<'a>,
    pub rows: Rows<'a>,
    pub domain: &'a [usize],
    /// Draws × areas of the errors' standard deviation; no columns if it is the model's one.
    pub scale: Columns<'a>,
    pub errors: Errors<'a>,
    /// Each domain's number of units. May be infinite.
    pub sizes: &'a [f64],
    pub logarithmic: bool,
    pub statistic: Statistic,
}

/// [`Indicators`] with the histogram's draws, which all domains share.
pub struct IndicatorDraws<'a> {
    model: Indicators<'a>,
    /// Points that stand for the rows, each point's area, and each domain's points.
    points: Points,
    area: Vec<usize>,
    members: Vec<Vec<usize>>,
    midpoints: Vec<f64>,
    shapes: Vec<Shape>,
}

/// A mixture component: its weight, and the map from the histogram's axis to the outcome.
struct Part {
    weight: f64,
    origin: f64,
    unit: f64,
}

impl<'a> Indicators<'a> {
    pub fn prepare(self, run: &Run) -> Result<IndicatorDraws<'a>> {
        let Errors { breaks, shares, size, .. } = self.errors;
        let midpoints: Vec<f64> = breaks.windows(2).map(|b| 0.5 * (b[0] + b[1])).collect();
        let squares: Vec<f64> =
            breaks.windows(2).map(|b| (b[0] * b[0] + b[0] * b[1] + b[1] * b[1]) / 3.0).collect();
        let rng = &mut run.stream(Stream::Shape, 0);
        let shape = |_| {
            run.check()?;
            // The small fixed part keeps every bin occupied, so the shape has a variance.
            let redraw = |&share: &f64| {
                if size.is_finite() { gamma(rng, size * share) + 0.01 * share } else { share }
            };
            let mut shares: Vec<f64> = shares.iter().map(redraw).collect();
            let total: f64 = shares.iter().sum();
            shares.iter_mut().for_each(|share| *share /= total);
            let shift = dot(&shares, &midpoints);
            let mut cumulative = [&[0.0], &shares[..]].concat();
            accumulate(&mut cumulative);
            Ok(Shape {
                stretch: (dot(&shares, &squares) - shift * shift).powf(-0.5),
                shares,
                cumulative,
                shift,
            })
        };
        let shapes = (0..run.draws()).map(shape).collect::<Result<_>>()?;
        let (domains, means) = (self.sizes.len(), self.effects.means());
        let (points, area) =
            compress(self.rows, &buckets(self.domain, domains), &means.coefficients, run)?;
        let members = buckets(&points.set, domains);
        Ok(IndicatorDraws { points, area, members, midpoints, shapes, model: self })
    }
}

impl IndicatorDraws<'_> {
    /// The size of a sample that varies as much as the domain's units do around the model. Areas
    /// depart from the common shape independently, and units from their area's.
    fn equivalent_size(&self, domain: usize) -> f64 {
        let areas = self.members[domain].chunk_by(|&a, &b| self.area[a] == self.area[b]);
        let shares = areas.map(|own| own.iter().map(|&k| self.points.weight[k]).sum::<f64>());
        let departure: f64 = shares.map(|share| share * share).sum();
        1.0 / (1.0 / self.model.sizes[domain] + departure * self.model.errors.heterogeneity)
    }

    /// A domain's mixture in one draw.
    fn mixture(&self, domain: usize, draw: usize, parts: &mut Vec<Part>) {
        let (model, shape) = (&self.model, &self.shapes[draw]);
        let x = Columns::new(&self.points.x, self.area.len());
        let rows = Rows {
            x,
            pattern: &[],
            area: &self.area,
            group: &[],
            mix: &[],
            weight: &self.points.weight,
        };
        parts.clear();
        parts.extend(self.members[domain].iter().map(|&row| {
            let scale = match model.scale.count {
                0 => model.effects.dispersion[draw],
                _ => model.scale.at(draw, rows.area[row]),
            };
            let unit = scale * shape.stretch;
            let origin = model.effects.at(&rows, row, draw) - unit * shape.shift;
            Part { weight: rows.weight[row], origin, unit }
        }));
    }

    /// A mean's or a gap's value for one unit with outcome `y`, on the outcome's own scale.
    fn contribution(&self, y: f64) -> f64 {
        match self.model.statistic {
            Statistic::Gap(threshold) => (1.0 - y / threshold).max(0.0),
            _ => y,
        }
    }

    fn original(&self, t: f64) -> f64 {
        if self.model.logarithmic { t.min(150.0).exp() } else { t }
    }

    /// The mixture's distribution function and density at `t`, on the model's scale.
    fn distribution(&self, parts: &[Part], shape: &Shape, t: f64) -> (f64, f64) {
        let breaks = self.model.errors.breaks;
        parts.iter().fold((0.0, 0.0), |(below, density), part| {
            let error = (t - part.origin) / part.unit;
            match breaks.partition_point(|&b| b <= error) {
                0 => (below, density),
                above if above == breaks.len() => (below + part.weight, density),
                above => {
                    let height = shape.shares[above - 1] / (breaks[above] - breaks[above - 1]);
                    let share = shape.cumulative[above - 1] + height * (error - breaks[above - 1]);
                    (below + part.weight * share, density + part.weight * height / part.unit)
                }
            }
        })
    }

    /// The mean and variance of `f(y)` over the mixture, with y on the outcome's own scale.
    fn moments(&self, parts: &[Part], shape: &Shape, f: impl Fn(f64) -> f64) -> (f64, f64) {
        let (mut first, mut second, mut growth, mut unit) = (0.0, 0.0, Vec::new(), f64::NAN);
        for part in parts {
            if self.model.logarithmic && part.unit != unit {
                unit = part.unit;
                growth = self.midpoints.iter().map(|m| exp((unit * m).min(80.0))).collect();
            }
            let level = exp(part.origin.min(80.0));
            for (bin, (midpoint, share)) in self.midpoints.iter().zip(&shape.shares).enumerate() {
                let value =
                    f(growth.get(bin).map_or(part.origin + part.unit * midpoint, |g| level * g));
                first += part.weight * share * value;
                second += part.weight * share * value * value;
            }
        }
        (first, second - first * first)
    }
}

impl DrawSource for IndicatorDraws<'_> {
    fn columns(&self) -> usize {
        self.model.sizes.len()
    }

    fn fill(&self, domain: usize, out: &mut [f64], run: &Run) -> Result<()> {
        if self.members[domain].is_empty() {
            out.fill(0.0);
            return Ok(());
        }
        let (model, size) = (&self.model, self.equivalent_size(domain));
        let rng = &mut run.stream(Stream::FinitePopulation, domain);
        let mut parts = Vec::new();
        for (draw, (out, shape)) in out.iter_mut().zip(&self.shapes).enumerate() {
            run.check()?;
            self.mixture(domain, draw, &mut parts);
            let mut varied = |share: f64| {
                let settled = size.is_infinite() || share <= 0.0 || share >= 1.0;
                if settled {
                    share.clamp(0.0, 1.0)
                } else {
                    beta(rng, size * share, size * (1.0 - share))
                }
            };
            *out = match model.statistic {
                Statistic::Quantile(probability) => {
                    let level = varied(probability).clamp(1e-9, 1.0 - 1e-9);
                    let guess = self.midpoints
                        [shape.cumulative[1..self.midpoints.len()].partition_point(|&c| c < level)];
                    let start = parts.iter().map(|p| p.weight * (p.origin + p.unit * guess)).sum();
                    let gap = |t: f64| {
                        let (below, density) = self.distribution(&parts, shape, t);
                        (below - level, density)
                    };
                    self.original(increasing_root(gap, start, parts[0].unit / shape.stretch))
                }
                Statistic::Below(threshold) => {
                    let t = if model.logarithmic { threshold.ln() } else { threshold };
                    varied(self.distribution(&parts, shape, t).0)
                }
                Statistic::Mean | Statistic::Gap(_) => {
                    let (mean, variance) = self.moments(&parts, shape, |y| self.contribution(y));
                    gamma_with_moments(rng, mean, variance / size)
                }
            };
        }
        Ok(())
    }
}
