//! Percentiles and poverty measures, from each draw's distribution function.
//!
//! A domain's outcomes are a mixture, over population rows, of x′β + ν plus the
//! area's scale times an error. The errors' distribution is a histogram, whose
//! shares the Bayesian bootstrap redraws, so skewness needs no model.

use super::effects::{Effects, Rows};
use super::points::{Points, compress};
use crate::draws::DrawSource;
use crate::math::kernels::{dot, exp};
use crate::math::random::{accumulate, beta, gamma, gamma_with_moments};
use crate::math::solve::increasing_root;
use crate::math::weighted::{Steps, average};
use crate::math::{buckets, mean};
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

/// The sampled units, which stand for part of each domain.
pub struct Observed<'a> {
    pub rows: Rows<'a>,
    pub domain: &'a [usize],
    /// On the model's scale.
    pub y: &'a [f64],
    /// The share of each domain that they are.
    pub share: &'a [f64],
}

/// Points that stand for the rows of each domain.
struct Compressed {
    points: Points,
    area: Vec<usize>,
    mix: Vec<usize>,
    members: Vec<Vec<usize>>,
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
    pub observed: Observed<'a>,
    pub logarithmic: bool,
    pub statistic: Statistic,
}

/// [`Indicators`] with the histogram's draws, which all domains share.
pub struct IndicatorDraws<'a> {
    model: Indicators<'a>,
    population: Compressed,
    sample: Compressed,
    /// Each domain's observed units.
    observed: Vec<Vec<usize>>,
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
        let coefficients = self.effects.coefficients;
        let coefficients: Vec<f64> =
            (0..coefficients.count).map(|k| mean(coefficients.column(k))).collect();
        let compressed = |rows: Rows<'_>, domain: &[usize]| {
            let (points, source) =
                compress(rows, &buckets(domain, self.sizes.len()), &coefficients, run)?;
            let pick = |index: &[usize]| {
                source.iter().filter_map(|&row| index.get(row).copied()).collect()
            };
            let (area, mix) = (pick(rows.area), pick(rows.mix));
            Ok(Compressed { mix, members: buckets(&points.set, self.sizes.len()), points, area })
        };
        Ok(IndicatorDraws {
            population: compressed(self.rows, self.domain)?,
            sample: compressed(self.observed.rows, self.observed.domain)?,
            observed: buckets(self.observed.domain, self.sizes.len()),
            midpoints,
            shapes,
            model: self,
        })
    }
}

impl IndicatorDraws<'_> {
    /// The size of a sample that varies as much as the domain's unobserved units do around the
    /// model. Areas depart from the common shape independently, and units from their area's.
    fn equivalent_size(&self, domain: usize, known: f64) -> f64 {
        let Compressed { points, area, members, .. } = &self.population;
        let areas = members[domain].chunk_by(|&a, &b| area[a] == area[b]);
        let shares = areas.map(|own| own.iter().map(|&k| points.weight[k]).sum::<f64>());
        let departure: f64 = shares.map(|share| share * share).sum();
        let others = self.model.sizes[domain] * (1.0 - known);
        1.0 / (1.0 / others + departure * self.model.errors.heterogeneity)
    }

    /// The mixture of a domain's unobserved units in one draw: its population less its sample.
    fn mixture(&self, domain: usize, draw: usize, known: f64, parts: &mut Vec<Part>) {
        let (model, shape) = (&self.model, &self.shapes[draw]);
        parts.clear();
        for (own, factor) in [(&self.population, 1.0), (&self.sample, -known)] {
            let x = Columns::new(&own.points.x, own.area.len());
            let rows =
                Rows { x, area: &own.area, group: &[], mix: &own.mix, weight: &own.points.weight };
            parts.extend(own.members[domain].iter().map(|&row| {
                let scale = match model.scale.count {
                    0 => model.effects.dispersion[draw],
                    _ => model.scale.at(draw, rows.area[row]),
                };
                let unit = scale * shape.stretch;
                let origin = model.effects.at(&rows, row, draw) - unit * shape.shift;
                Part { weight: rows.weight[row] * factor / (1.0 - known), origin, unit }
            }));
        }
    }

    /// An additive statistic's value for one unit with outcome `y`, on the outcome's own scale.
    fn contribution(&self, y: f64) -> f64 {
        match self.model.statistic {
            Statistic::Below(threshold) => {
                f64::from(y < threshold * (1.0 - 1e-14 * threshold.signum()))
            }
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
        let (model, Observed { rows, y, share, .. }) = (&self.model, &self.model.observed);
        let known = share.get(domain).copied().unwrap_or(0.0);
        let steps = Steps::new(y, rows.weight, self.observed[domain].iter().copied());
        let seen = match model.statistic {
            Statistic::Quantile(probability) if known > 0.0 => {
                self.original(steps.quantile(probability))
            }
            _ => {
                average(rows.weight, &self.observed[domain], |row| {
                    self.contribution(self.original(y[row]))
                })
                .1
            }
        };
        if known >= 1.0 || self.population.members[domain].is_empty() {
            out.fill(seen);
            return Ok(());
        }
        let size = self.equivalent_size(domain, known);
        let rng = &mut run.stream(Stream::FinitePopulation, domain);
        let mut parts = Vec::new();
        for (draw, (out, shape)) in out.iter_mut().zip(&self.shapes).enumerate() {
            run.check()?;
            self.mixture(domain, draw, known, &mut parts);
            let mut varied = |share: f64| {
                let settled = size.is_infinite() || share <= 0.0 || share >= 1.0;
                if settled {
                    share.clamp(0.0, 1.0)
                } else {
                    beta(rng, size * share, size * (1.0 - share))
                }
            };
            let whole = |rest: f64| rest + known * (seen - rest);
            *out = match model.statistic {
                Statistic::Quantile(probability) => {
                    let level = varied(probability);
                    let level = (level + known * (probability - level)).clamp(1e-9, 1.0 - 1e-9);
                    let guess = self.midpoints
                        [shape.cumulative[1..self.midpoints.len()].partition_point(|&c| c < level)];
                    let start = parts.iter().map(|p| p.weight * (p.origin + p.unit * guess)).sum();
                    let gap = |t: f64| {
                        let (below, density) = self.distribution(&parts, shape, t);
                        let below = below.clamp(0.0, 1.0);
                        (below + known * (steps.share_at(t) - below) - level, density.max(0.0))
                    };
                    self.original(increasing_root(gap, start, parts[0].unit / shape.stretch))
                }
                Statistic::Below(threshold) => {
                    let t = if model.logarithmic { threshold.ln() } else { threshold };
                    whole(varied(self.distribution(&parts, shape, t).0))
                }
                Statistic::Mean | Statistic::Gap(_) => {
                    let (mean, variance) = self.moments(&parts, shape, |y| self.contribution(y));
                    whole(gamma_with_moments(rng, mean.max(0.0), variance / size))
                }
            };
        }
        Ok(())
    }
}
