//! The design effect of clustering, measured by the design itself and pooled over areas.
//!
//! An area's effect is 1 + (b − 1)ρ, with b its weighted mean cluster size. ρ makes the design's
//! variances of the areas' mean residuals match, in total, what this formula expects of them.
//! Only b rests on knowing the clusters, so a poor guess at them moves the effect between areas
//! and leaves its level alone. A finite population correction cancels.

use rayon::prelude::*;

use super::{Design, Replicates, Strata, Survey};
use crate::math::buckets;
use crate::math::kernels::{add_scaled, dot};
use crate::math::linalg::Regression;
use crate::math::moments::Moments;
use crate::math::solve::increasing_root;
use crate::math::weighted::average;
use crate::{Columns, Result, Run};

/// A few heavy clusters can leave the weighted variances little to go on, so the correlation
/// measured without weights counts too, for at most this many degrees of freedom.
const UNWEIGHTED_DF: f64 = 20.0;
/// The correlation that ignores areas errs on the high side, and so is the safe guess when few
/// areas have several clusters. It counts for this many, and fades as they grow.
const OVERALL_DF: f64 = 5.0;
/// The least cluster size for replicate weights, so that clusters which they hide still count.
const HIDDEN_SIZE: f64 = 1.02;

pub struct Clustering {
    pub effect: Vec<f64>,
    /// The degrees of freedom of each area's direct variance.
    pub df: Vec<f64>,
    /// Whether there are clusters, but no area has two.
    pub confounded: bool,
}

/// What the design makes of one area's clusters.
struct Measured {
    clusters: Vec<Vec<usize>>,
    /// The design's variance when one cluster holds the residual, less the area's mean.
    leverage: Vec<f64>,
    /// The design's variance of the mean residual.
    variance: f64,
    most_df: f64,
}

#[derive(Default)]
struct Area {
    /// Kish's effective size, and the weighted mean cluster size b.
    size: f64,
    cluster_size: f64,
    df: f64,
    variance: f64,
    /// The variance that the design expects of independent residuals of variance 1, and that
    /// of residuals that are equal inside clusters over it.
    trace: f64,
    contrast: f64,
    /// For each row, its part of the variance without clustering, and the share of a unit's
    /// variance that is left after centring.
    parts: Vec<(f64, f64)>,
}

fn by_strata(
    strata: Strata<'_>,
    rows: &[usize],
    share: &dyn Fn(usize) -> f64,
    influence: &dyn Fn(usize) -> f64,
) -> Measured {
    let clusters = strata.clusters(rows);
    let total = |rows: &[usize]| rows.iter().map(|&row| share(row)).sum::<f64>();
    let measurable = |h: usize| f64::from(strata.sampled[h] > 1.0 && strata.fraction[h] < 1.0);
    let variance_of = |value: &dyn Fn(usize) -> f64| {
        strata.split(&clusters).map(|(h, own)| measurable(h) * strata.variance(h, own, value)).sum()
    };
    let (of_shares, variance): (f64, f64) = (variance_of(share), variance_of(influence));
    let (mut leverage, mut most_df) = (Vec::new(), 0.0);
    for (h, own) in strata.split(&clusters) {
        let sampled = strata.sampled[h];
        let centre = own.iter().map(|rows| total(rows)).sum::<f64>() / sampled;
        let cross = |rows: &[usize]| (total(rows) - centre) * sampled / (sampled - 1.0).max(1.0);
        leverage.extend(own.iter().map(|c| measurable(h) * (1.0 - 2.0 * cross(c)) + of_shares));
        most_df += measurable(h) * (sampled - 1.0).min(own.len() as f64);
    }
    Measured { clusters, leverage, variance, most_df }
}

fn by_replicates(
    replicates: Replicates<'_>,
    rows: &[usize],
    share: &dyn Fn(usize) -> f64,
    influence: &dyn Fn(usize) -> f64,
    run: &Run,
) -> Result<Measured> {
    let clusters = replicates.clusters(rows, run)?;
    let shift = |rows: &[usize], value: &dyn Fn(usize) -> f64| {
        let mut shift = vec![0.0; replicates.scales.len()];
        rows.iter().for_each(|&row| add_scaled(&mut shift, value(row), &replicates.pattern(row)));
        shift
    };
    let (of_shares, of_residuals) = (shift(rows, share), shift(rows, influence));
    let leverage = |own: &Vec<usize>| {
        let total: f64 = own.iter().map(|&row| share(row)).sum();
        let mut gap = shift(own, &|row| share(row) / total);
        add_scaled(&mut gap, -1.0, &of_shares);
        dot(&gap, &gap)
    };
    Ok(Measured {
        leverage: clusters.iter().map(leverage).collect(),
        clusters,
        variance: dot(&of_residuals, &of_residuals),
        most_df: replicates.scales.len() as f64 - 1.0,
    })
}

impl Area {
    fn effect(&self, correlation: f64) -> f64 {
        (1.0 + (self.cluster_size - 1.0) * correlation).min(self.size).max(1.0)
    }

    /// The design's variance that this correlation implies.
    fn expected(&self, correlation: f64) -> f64 {
        let lost = (self.effect(correlation) - 1.0) / self.size;
        let independent =
            self.parts.iter().map(|(part, kept)| part / (kept - lost).max(0.2 * kept));
        independent.sum::<f64>() * (1.0 + (self.contrast - 1.0) * correlation)
    }
}

/// The correlation that fits the areas' variances, and its degrees of freedom.
fn pooled_correlation(areas: &[Area]) -> (f64, f64) {
    let useful: Vec<&Area> = areas.iter().filter(|a| a.df > 0.0 && a.contrast > 1.0).collect();
    let excess = |correlation: f64| -> f64 {
        useful.iter().map(|a| (a.expected(correlation) - a.variance) * a.df / a.trace).sum()
    };
    let df = useful.iter().map(|a| a.df).sum();
    if useful.is_empty() || excess(0.0) >= 0.0 {
        return (0.0, df);
    }
    let with_slope =
        |r: f64| (excess(r.max(0.0)), (excess(r.max(0.0) + 1e-6) - excess(r.max(0.0))) * 1e6);
    (increasing_root(with_slope, 0.0, 1.0).max(0.0), df)
}

impl Survey<'_> {
    /// The outcome less its regression on `x` inside areas.
    pub(super) fn residuals(
        &self,
        x: Columns<'_>,
        area: &[usize],
        areas: usize,
        run: &Run,
    ) -> Result<Vec<f64>> {
        let columns: Vec<&[f64]> = (0..x.count).map(|k| x.column(k)).chain([self.y]).collect();
        let Moments { within: mut gram, totals, .. } =
            Moments::new(&columns, self.weight, area, areas, run)?;
        let total: f64 = totals.iter().sum();
        // A column that is constant inside areas keeps only rounding error, which the ridge drowns.
        let scales: Vec<f64> = (0..=x.count)
            .map(|k| {
                gram[(k, k)]
                    + 1e-12 * total * columns[k].iter().fold(0.0, |top, x| f64::max(top, x * x))
            })
            .map(|square| if square > 0.0 { square.sqrt() } else { 1.0 })
            .collect();
        for k in 0..=x.count {
            (k..=x.count).for_each(|l| gram[(l, k)] /= scales[k] * scales[l]);
            gram[(k, k)] += 1e-9;
        }
        let slopes = Regression::new(gram)?.estimate();
        let mut residuals = self.y.to_vec();
        x.add_product(
            slopes.iter().zip(&scales).map(|(b, s)| -b * scales[x.count] / s),
            &mut residuals,
        );
        Ok(residuals)
    }

    fn area(&self, rows: &[usize], residuals: &[f64], run: &Run) -> Result<Area> {
        run.check()?;
        if rows.is_empty() {
            return Ok(Area::default());
        }
        let (total, mean) = average(self.weight, rows, |row| residuals[row]);
        let share = |row: usize| self.weight[row] / total;
        let square = |row: usize| share(row).powi(2) / self.units(row);
        let squares: f64 = rows.iter().map(|&row| square(row)).sum();
        let mut area = Area { size: 1.0 / squares, cluster_size: 1.0, ..Area::default() };
        let influence = |row: usize| share(row) * (residuals[row] - mean);
        let measured = match self.design {
            Design::Independent => return Ok(Area { df: (area.size - 1.0).max(0.0), ..area }),
            Design::Stratified(strata) => by_strata(strata, rows, &share, &influence),
            Design::Replicated(all) => by_replicates(all, rows, &share, &influence, run)?,
        };
        let (mut cluster_squares, mut clustered) = (0.0, 0.0);
        for (own, &leverage) in measured.clusters.iter().zip(&measured.leverage) {
            let cluster_square = own.iter().map(|&row| share(row)).sum::<f64>().powi(2);
            cluster_squares += cluster_square;
            clustered += cluster_square * leverage;
            for &row in own {
                let deviation = (residuals[row] - mean).powi(2) + self.spread(row);
                let kept = 1.0 - 2.0 * share(row) / self.units(row) + squares;
                area.trace += square(row) * leverage;
                area.parts.push((square(row) * leverage * deviation, kept.max(1e-12)));
            }
        }
        let least = if matches!(self.design, Design::Replicated(_)) { HIDDEN_SIZE } else { 1.0 };
        let at_least = |size: f64| if size > least + 1e-9 { size } else { least };
        area.cluster_size = at_least(cluster_squares / squares);
        if measured.clusters.len() > 1 && area.trace > 1e-12 * squares {
            area.df = (1.0 / cluster_squares - 1.0).min(measured.most_df).max(0.0);
            (area.variance, area.contrast) = (measured.variance, at_least(clustered / area.trace));
        }
        Ok(area)
    }

    /// The design effect on each area's mean, once the covariates `x` are taken out.
    pub fn clustering(
        &self,
        x: Columns<'_>,
        area: &[usize],
        areas: usize,
        run: &Run,
    ) -> Result<Clustering> {
        let residuals = self.residuals(x, area, areas, run)?;
        let members = buckets(area, areas);
        let measure = |survey: &Survey<'_>, members: &[Vec<usize>]| {
            let each = members.par_iter().map(|rows| survey.area(rows, &residuals, run));
            each.collect::<Result<Vec<Area>>>()
        };
        let areas = measure(self, &members)?;
        let (mut correlation, df) = pooled_correlation(&areas);
        if df > 0.0 {
            let units: Vec<f64> = (0..area.len()).map(|row| self.units(row)).collect();
            let even = Survey { weight: &units, ..*self };
            let (unweighted, even_df) = pooled_correlation(&measure(&even, &members)?);
            let overall = pooled_correlation(&measure(&even, &[members.concat()])?).0;
            let counts =
                [df, even_df.min(UNWEIGHTED_DF), OVERALL_DF.powi(2) / (OVERALL_DF + even_df)];
            let values = [correlation, unweighted, overall.min(correlation.max(1.0))];
            correlation = dot(&counts, &values) / counts.iter().sum::<f64>();
        }
        Ok(Clustering {
            effect: areas.iter().map(|area| area.effect(correlation)).collect(),
            df: areas.iter().map(|area| area.df).collect(),
            confounded: df == 0.0
                && areas.iter().any(|a| a.df == 0.0 && a.cluster_size > HIDDEN_SIZE),
        })
    }
}
