//! A matrix whose columns of categories are held once for each pattern that they form.

use std::collections::HashMap;

use super::kernels::dot;
use super::linalg::{Columns, add_columns};

/// Patterns pay for their lookups from this many rows for each, and this many columns.
const LEAST_REPEATS: usize = 8;
const LEAST_COLUMNS: usize = 4;
/// A smaller matrix stays in the cache, where plain products are as quick.
const LEAST_ROWS: usize = 4000;

#[derive(Default)]
pub struct Patterns {
    /// Each row's pattern.
    index: Vec<u32>,
    /// For each column, its value in each pattern. Empty for a column that is read in full.
    values: Vec<Vec<f64>>,
    count: usize,
}

impl Patterns {
    /// A column that is `None` is always read in full.
    pub fn new(columns: &[Option<&[f64]>]) -> Self {
        let plain = Self { values: vec![Vec::new(); columns.len()], ..Self::default() };
        let length = columns.iter().flatten().next().map_or(0, |column| column.len());
        if length < LEAST_ROWS {
            return plain;
        }
        let (mut index, mut first, mut coded) = (vec![0_u32; length], vec![0], Vec::new());
        for (k, column) in columns.iter().enumerate() {
            let Some(column) = column else { continue };
            let (mut seen, mut rows) = (HashMap::new(), Vec::new());
            let refined = index.iter().zip(*column).enumerate().map(|(row, (old, value))| {
                let pattern = *seen.entry((*old, value.to_bits())).or_insert_with(|| {
                    rows.push(row);
                    rows.len() as u32 - 1
                });
                (rows.len() * LEAST_REPEATS <= length).then_some(pattern)
            });
            let refined: Option<Vec<u32>> = refined.collect();
            // A column that multiplies the patterns would leave no room for the others.
            if let Some(refined) = refined.filter(|_| rows.len() <= LEAST_REPEATS * first.len()) {
                (index, first) = (refined, rows);
                coded.push(k);
            }
        }
        if coded.len() < LEAST_COLUMNS {
            return plain;
        }
        let at_first = |(k, column): (usize, &Option<&[f64]>)| match column {
            Some(column) if coded.contains(&k) => first.iter().map(|&row| column[row]).collect(),
            _ => Vec::new(),
        };
        Self {
            index,
            values: columns.iter().enumerate().map(at_first).collect(),
            count: first.len(),
        }
    }

    /// `out = from − x × factors`.
    #[inline(always)]
    pub fn subtract_product(&self, x: Columns<'_>, factors: &[f64], from: &[f64], out: &mut [f64]) {
        let terms = || factors.iter().map(|factor| -factor).zip(&self.values).enumerate();
        if self.count == 0 {
            out.copy_from_slice(from);
        } else {
            let mut sums = vec![0.0; self.count];
            let coded = terms().filter(|(_, (_, values))| !values.is_empty());
            add_columns(coded.map(|(_, (factor, values))| (factor, &values[..])), &mut sums);
            for ((out, from), &pattern) in out.iter_mut().zip(from).zip(&self.index) {
                *out = from + sums[pattern as usize];
            }
        }
        let full = terms().filter(|(_, (_, values))| values.is_empty());
        add_columns(full.map(|(k, (factor, _))| (factor, x.column(k))), out);
    }

    /// `out = x′ × by_row`.
    #[inline(always)]
    pub fn transposed_product(&self, x: Columns<'_>, by_row: &[f64], out: &mut [f64]) {
        let mut sums = vec![0.0; self.count];
        for (value, &pattern) in by_row.iter().zip(&self.index) {
            sums[pattern as usize] += value;
        }
        for (k, (out, values)) in out.iter_mut().zip(&self.values).enumerate() {
            *out = if values.is_empty() { dot(by_row, x.column(k)) } else { dot(&sums, values) };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn products_match_the_plain_ones() {
        let entry = |row: usize, k: usize| {
            if k == 2 { (row as f64).sin() } else { (row / (k + 1) % 2) as f64 - 0.3 }
        };
        let values: Vec<f64> = (0..6 * 5000).map(|at| entry(at % 5000, at / 5000)).collect();
        let (x, factors) = (Columns::new(&values, 5000), [1.0, -2.0, 3.0, 0.0, 0.5, 7.0]);
        let patterns = Patterns::new(&(0..6).map(|k| Some(x.column(k))).collect::<Vec<_>>());
        assert_eq!(patterns.values.iter().filter(|values| values.is_empty()).count(), 1);
        let (mut left, mut sums) = (vec![0.0; 5000], [0.0; 6]);
        patterns.subtract_product(x, &factors, x.column(2), &mut left);
        patterns.transposed_product(x, &left, &mut sums);
        for (k, sum) in sums.iter().enumerate() {
            assert!((sum - dot(&left, x.column(k))).abs() < 1e-8);
        }
        x.add_product(factors, &mut left);
        assert!(left.iter().zip(x.column(2)).all(|(a, b)| (a - b).abs() < 1e-12));
    }
}
