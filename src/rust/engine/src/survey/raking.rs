//! A table of cells from its margins, by iterative proportional fitting (Deming and Stephan 1940).

use rayon::prelude::*;

use crate::math::kernels::sum;
use crate::{Columns, Result, Run};

const MOST_CYCLES: usize = 500;
/// Raking stops once a cycle moves less than this share of the total.
const SETTLED: f64 = 1e-8;

pub struct Margin<'a> {
    /// Each cell's category.
    pub category: &'a [usize],
    /// Categories × areas.
    pub totals: Columns<'a>,
}

impl Margin<'_> {
    fn sums(&self, cells: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.totals.rows];
        self.category.iter().zip(cells).for_each(|(&k, size)| sums[k] += size);
        sums
    }

    fn meet(&self, area: usize, cells: &mut [f64]) {
        let mut factors = self.sums(cells);
        for (factor, total) in factors.iter_mut().zip(self.totals.column(area)) {
            *factor = if *factor > 0.0 { total / *factor } else { 0.0 };
        }
        cells.iter_mut().zip(self.category).for_each(|(size, &k)| *size *= factors[k]);
    }

    /// The share of an area's total that its `cells` have in the wrong category.
    fn misfit(&self, area: usize, cells: &[f64]) -> f64 {
        let (totals, sums) = (self.totals.column(area), self.sums(cells));
        let short: f64 = totals.iter().zip(sums).map(|(total, own)| (total - own).max(0.0)).sum();
        if short > 0.0 { short / sum(totals) } else { 0.0 }
    }
}

/// Rakes one area's `cells`. The first margin comes last, so it holds if they disagree.
fn rake_area(margins: &[Margin<'_>], area: usize, cells: &mut [f64], run: &Run) -> Result<()> {
    let mut before = cells.to_vec();
    for _ in 0..MOST_CYCLES {
        run.check()?;
        margins.iter().rev().for_each(|margin| margin.meet(area, cells));
        let moved: f64 = cells.iter().zip(&before).map(|(now, then)| (now - then).abs()).sum();
        if moved <= SETTLED * sum(cells) {
            break;
        }
        before.copy_from_slice(cells);
    }
    Ok(())
}

/// Fills `out`, which is cells × areas. Gives margins × areas of the share that is not met.
pub fn rake(seed: &[f64], margins: &[Margin<'_>], out: &mut [f64], run: &Run) -> Result<Vec<f64>> {
    let one = |(area, cells): (usize, &mut [f64])| {
        cells.copy_from_slice(seed);
        rake_area(margins, area, cells, run)?;
        Ok(margins.iter().map(|margin| margin.misfit(area, cells)).collect())
    };
    let each = out.par_chunks_mut(seed.len()).enumerate().map(one);
    Ok(each.collect::<Result<Vec<Vec<f64>>>>()?.concat())
}

/// The shares of a sample's cells, none of them zero. `counts` sum to its effective size, and each
/// of the `columns` has the cells' levels. They keep the association of every two columns, and
/// anything beyond that as far as it exceeds chance.
pub fn smoothed_shares(counts: &[f64], columns: &[&[usize]], run: &Run) -> Result<Vec<f64>> {
    let levels = |column: &[usize]| column.iter().max().map_or(0, |last| last + 1);
    let totals = |column: &[usize], values: &[f64]| {
        let mut totals = vec![0.0; levels(column)];
        column.iter().zip(values).for_each(|(&k, value)| totals[k] += value);
        totals
    };
    let mut shares = vec![1.0; counts.len()];
    for column in columns {
        let own = totals(column, counts);
        shares.iter_mut().zip(*column).for_each(|(share, &k)| *share *= own[k] + 0.5);
    }
    let mut pairs = Vec::new();
    for (k, first) in columns.iter().enumerate() {
        for second in &columns[..k] {
            let both = first.iter().zip(*second).map(|(a, b)| (*a, *b));
            let mut seen = std::collections::HashMap::new();
            let number = |pair| {
                let next = seen.len();
                *seen.entry(pair).or_insert(next)
            };
            pairs.push(both.map(number).collect::<Vec<usize>>());
        }
    }
    // Half a unit for each cell of the largest two-way table is spread as under independence.
    let prior = pairs.iter().map(|pair| 0.5 * levels(pair) as f64).fold(1.0, f64::max);
    let (size, whole) = (sum(counts), sum(&shares));
    shares.iter_mut().for_each(|share| *share /= whole);
    let blend = |(count, share): (&f64, &f64)| (count + prior * share) / (size + prior);
    let blended: Vec<f64> = counts.iter().zip(&shares).map(blend).collect();
    let targets: Vec<Vec<f64>> = pairs.iter().map(|pair| totals(pair, &blended)).collect();
    let each = pairs.iter().zip(&targets);
    let margins: Vec<Margin<'_>> = each
        .map(|(category, own)| Margin { category, totals: Columns::new(own, own.len()) })
        .collect();
    rake_area(&margins, 0, &mut shares, run)?;
    let pearson = |(own, share): (&f64, &f64)| size * (own - share).powi(2) / share;
    let trust = (1.0 - counts.len() as f64 / blended.iter().zip(&shares).map(pearson).sum::<f64>())
        .max(0.0);
    Ok(shares.iter().zip(blended).map(|(share, own)| share + trust * (own - share)).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROWS: [usize; 4] = [0, 1, 0, 1];
    const COLUMNS: [usize; 4] = [0, 0, 1, 1];

    #[test]
    fn raking_meets_the_margins_and_keeps_the_odds_ratio() {
        let margins = [
            Margin { category: &ROWS, totals: Columns::new(&[30.0, 70.0], 2) },
            Margin { category: &COLUMNS, totals: Columns::new(&[55.0, 45.0], 2) },
        ];
        let mut out = [0.0; 4];
        let misfit = rake(&[4.0, 1.0, 2.0, 3.0], &margins, &mut out, &Run::new(1, 1, 2)).unwrap();
        assert!(misfit.iter().all(|&share| share < 1e-7));
        assert!((out[0] + out[2] - 30.0).abs() < 1e-9);
        assert!((out[0] * out[3] / (out[1] * out[2]) - 6.0).abs() < 1e-9);
    }

    #[test]
    fn a_seed_keeps_a_clear_association_and_fills_an_empty_cell() {
        let (counts, run) = ([500.0, 0.0, 100.0, 400.0], Run::new(1, 1, 2));
        let seed = smoothed_shares(&counts, &[&ROWS, &COLUMNS], &run).unwrap();
        assert!(seed[1] > 0.0);
        assert!(seed.iter().zip(counts).all(|(share, count)| (share - count / 1e3).abs() < 1e-3));
    }
}
