//! A few weighted points that stand for many rows of covariates.

use super::effects::Rows;
use crate::math::buckets;
use crate::math::moments::Moments;
use crate::math::weighted::{average, runs};
use crate::{Columns, Result, Run};

/// Points in an area of a domain for percentiles, around an area's mean covariates, and for a
/// cell's donors. Each keeps about 99% of the variance of normal fitted values.
const POPULATION_POINTS: usize = 24;
const SPREAD_POINTS: usize = 15;
const DONOR_POINTS: usize = 16;

/// Points in place of the last two, where several splits each have their own fitted values.
const JOINT_POINTS: usize = 64;

/// Weighted rows of covariates, in sets.
#[derive(Default)]
pub struct Points {
    /// Points × columns.
    pub x: Vec<f64>,
    pub weight: Vec<f64>,
    pub set: Vec<usize>,
}

impl Points {
    /// One point for each run of rows, at their mean. `value` gives a row's entry in a column.
    fn of(
        runs: &[(usize, Vec<usize>)],
        weight: &[f64],
        columns: usize,
        value: impl Fn(usize, usize, usize) -> f64,
    ) -> Self {
        let mean = |k: usize, (set, rows): &(usize, Vec<usize>)| {
            average(weight, rows, |row| value(*set, row, k)).1
        };
        let mut points = Self {
            x: (0..columns).flat_map(|k| runs.iter().map(move |run| mean(k, run))).collect(),
            weight: runs.iter().map(|run| average(weight, &run.1, |_| 0.0).0).collect(),
            set: runs.iter().map(|run| run.0).collect(),
        };
        let mut totals = vec![0.0; points.set.iter().max().map_or(0, |last| last + 1)];
        crate::math::moments::group_sums(&points.weight, &[], &points.set, &mut totals);
        points.weight.iter_mut().zip(&points.set).for_each(|(w, &set)| *w /= totals[set]);
        points
    }
}

fn scores(x: Columns<'_>, coefficients: &[f64]) -> Vec<f64> {
    let mut score = vec![0.0; x.rows];
    x.add_product(coefficients.iter().copied(), &mut score);
    score
}

/// At most `count` runs of `rows` with like values of one score, as in [`runs`]. With several
/// `scores`, the widest part is cut again and again, at its mean of the score that it spreads most.
fn alike(
    scores: &[Vec<f64>],
    weight: &[f64],
    rows: &[usize],
    (count, evenness): (usize, f64),
) -> Vec<Vec<usize>> {
    if let [score] = scores {
        return runs(score, weight, rows, count, evenness);
    }
    let measured = |rows: Vec<usize>| {
        let each = scores.iter().map(|score| {
            let (total, centre) = average(weight, &rows, |row| score[row]);
            (total * average(weight, &rows, |row| (score[row] - centre).powi(2)).1, score, centre)
        });
        (each.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((0.0, &scores[0], 0.0)), rows)
    };
    let mut parts = vec![measured(rows.to_vec())];
    let least = 1e-6 * parts[0].0.0;
    for _ in 1..JOINT_POINTS {
        parts.sort_by(|a, b| a.0.0.total_cmp(&b.0.0));
        let Some(((_, score, centre), rows)) = parts.last().filter(|widest| widest.0.0 > least)
        else {
            break;
        };
        let (low, high): (Vec<usize>, Vec<usize>) = rows.iter().partition(|&&r| score[r] < *centre);
        parts.pop();
        parts.extend([low, high].map(measured));
    }
    parts.into_iter().map(|part| part.1).filter(|rows| !rows.is_empty()).collect()
}

fn moments(
    x: Columns<'_>,
    weight: &[f64],
    group: &[usize],
    groups: usize,
    run: &Run,
) -> Result<Moments> {
    Moments::new(&(0..x.count).map(|k| x.column(k)).collect::<Vec<_>>(), weight, group, groups, run)
}

/// A few points for each area of each domain, which keep the spread of the fitted values.
/// The sets are the domains. Gives each point's area too.
pub fn compress(
    rows: Rows<'_>,
    members: &[Vec<usize>],
    coefficients: &[f64],
    run: &Run,
) -> Result<(Points, Vec<usize>)> {
    let (score, mut all) = (scores(rows.x, coefficients), Vec::new());
    for (domain, members) in members.iter().enumerate() {
        let mut members = members.clone();
        members.retain(|&row| rows.weight[row] > 0.0);
        let key = |&row: &usize| rows.area[row];
        members.sort_by_key(key);
        for piece in members.chunk_by(|a, b| key(a) == key(b)) {
            run.check()?;
            if piece.len() <= POPULATION_POINTS {
                all.extend(piece.iter().map(|&row| (domain, vec![row])));
            } else {
                let own = runs(&score, rows.weight, piece, POPULATION_POINTS, 0.0);
                all.extend(own.into_iter().map(|run| (domain, run)));
            }
        }
    }
    let points = Points::of(&all, rows.weight, rows.x.count, |_, row, k| rows.x.at(row, k));
    Ok((points, all.iter().map(|run| rows.area[run.1[0]]).collect()))
}

/// How the sample's covariates spread around their area means, as one set of points. The weights
/// of `sample` sum to each area's effective size. `coefficients` has a column for each split.
pub fn spread(
    sample: Rows<'_>,
    areas: usize,
    coefficients: Columns<'_>,
    run: &Run,
) -> Result<Points> {
    let Moments { means, totals, .. } = moments(sample.x, sample.weight, sample.area, areas, run)?;
    let df: f64 = totals.iter().map(|size| (size - 1.0).max(0.0)).sum();
    let inflation = (totals.iter().sum::<f64>() / df.max(1.0)).sqrt();
    let deviation = |row: usize, k: usize| {
        inflation * (sample.x.at(row, k) - means[k * areas + sample.area[row]])
    };
    let all: Vec<usize> = (0..sample.x.rows).collect();
    let score = |split: usize, row: usize| {
        coefficients.column(split).iter().enumerate().map(|(k, b)| b * deviation(row, k)).sum()
    };
    let scores = (0..coefficients.count).map(|j| all.iter().map(|&row| score(j, row)).collect());
    let own = alike(&scores.collect::<Vec<_>>(), sample.weight, &all, (SPREAD_POINTS, 0.0));
    let own: Vec<_> = own.into_iter().map(|run| (0, run)).collect();
    Ok(Points::of(&own, sample.weight, sample.x.count, |_, row, k| deviation(row, k)))
}

/// The sample's stand-in for covariates that a population's cells lack.
pub struct Donors {
    /// Cells × columns of weighted means. One last cell stands for those without a sample.
    pub means: Vec<f64>,
    /// Areas × columns of each area's shrunken departure from those means.
    pub departures: Vec<f64>,
    /// Each cell's deviations from its mean and its areas' departures.
    pub deviations: Points,
    /// The variance of the error in each split's linear predictor: each area's own, and that of all.
    pub area_variance: Vec<f64>,
    pub shared_variance: Vec<f64>,
}

/// Empirical Bayes estimates of the area means of residuals, their variances, and the variance
/// of their overall level.
fn shrink(
    values: &[f64],
    effective: &[f64],
    area: &[usize],
    areas: usize,
    run: &Run,
) -> Result<(Vec<f64>, Vec<f64>, f64)> {
    let Moments { totals, means, within, .. } =
        Moments::new(&[values], effective, area, areas, run)?;
    let total: f64 = totals.iter().sum();
    let within = within[(0, 0)] / totals.iter().map(|n| (n - 1.0).max(0.0)).sum::<f64>().max(1.0);
    let excess =
        totals.iter().zip(&means).filter(|(n, _)| **n > 0.0).map(|(n, m)| n * m * m - within);
    let between = excess.sum::<f64>().max(0.0) / total;
    let reliability =
        |&n: &f64| if n * between > 0.0 { between / (between + within / n) } else { 0.0 };
    let reliability: Vec<f64> = totals.iter().map(reliability).collect();
    Ok((
        reliability.iter().zip(&means).map(|(r, mean)| r * mean).collect(),
        reliability.iter().map(|r| between * (1.0 - r)).collect(),
        within / total,
    ))
}

/// `sample.group` holds each row's cell, and `effective` weights that sum to each area's
/// effective size.
pub fn donors(
    sample: Rows<'_>,
    effective: &[f64],
    areas: usize,
    coefficients: Columns<'_>,
    run: &Run,
) -> Result<Donors> {
    let Rows { x, area, group: cell, weight, .. } = sample;
    let mut members = buckets(cell, cell.iter().max().map_or(0, |last| last + 1));
    members.push((0..x.rows).collect());
    let (mut means, mut departures) = (Vec::new(), Vec::new());
    let [mut around_cells, mut scores] =
        [(); 2].map(|()| vec![vec![0.0; x.rows]; coefficients.count]);
    for k in 0..coefficients.rows {
        let own: Vec<f64> =
            members.iter().map(|m| average(weight, m, |row| x.at(row, k)).1).collect();
        let residuals: Vec<f64> = (0..x.rows).map(|row| x.at(row, k) - own[cell[row]]).collect();
        let shifts = shrink(&residuals, effective, area, areas, run)?.0;
        for (split, b) in coefficients.row(k).enumerate() {
            for row in 0..x.rows {
                around_cells[split][row] += b * residuals[row];
                scores[split][row] += b * (x.at(row, k) - shifts[area[row]]);
            }
        }
        means.extend(own);
        departures.extend(shifts);
    }
    let (mut area_variance, mut shared_variance) = (Vec::new(), Vec::new());
    for values in &around_cells {
        let (_, own, shared) = shrink(values, effective, area, areas, run)?;
        area_variance.extend(own);
        shared_variance.push(shared);
    }
    // Runs of half even width keep the tails, which matter most inside a curved link.
    let cut = |(set, rows): (usize, &Vec<usize>)| {
        alike(&scores, weight, rows, (DONOR_POINTS, 0.5)).into_iter().map(move |run| (set, run))
    };
    let all: Vec<_> = members.iter().enumerate().flat_map(cut).collect();
    let own = |row: usize, k: usize| x.at(row, k) - departures[k * areas + area[row]];
    let centre = |k: usize| members.iter().map(move |m| average(weight, m, |row| own(row, k)).1);
    let centres: Vec<Vec<f64>> = (0..x.count).map(|k| centre(k).collect()).collect();
    let deviations = Points::of(&all, weight, x.count, |set, row, k| own(row, k) - centres[k][set]);
    Ok(Donors { means, departures, deviations, area_variance, shared_variance })
}
