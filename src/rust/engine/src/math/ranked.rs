//! Weighted values in order, by a counting sort, for when many quantiles are wanted.

use super::kernels::{sum, sum_by};

/// Bins for each value, so that few share one, and the most of them.
const BINS_EACH: usize = 2;
const MOST_BINS: usize = 1 << 16;
/// Up to this many values in every bin, one pass of insertions finishes the sort.
const MOST_INSERTED: u32 = 16;

/// Each value's place among `count` bins, a power of two, which are narrowest at the mean.
#[inline(always)]
pub fn place_in_bins(y: &[f64], count: usize, bins: &mut Vec<u32>) {
    let centre = sum(y) / y.len() as f64;
    let spread = 1.5 * sum_by(y, y, |y, _| (y - centre).abs()) / y.len() as f64 + 1e-300;
    let half = 0.5 * (count as f64 - 1.0);
    bins.resize(y.len(), 0);
    for (bin, y) in bins.iter_mut().zip(y) {
        let place = half + half * (y - centre) / (spread + (y - centre).abs());
        // Adding 2⁵² leaves the nearest integer in the low bits.
        *bin = (place + 4_503_599_627_370_496.0).to_bits() as u32 & (count as u32 - 1);
    }
}

#[derive(Default)]
pub struct Ranked {
    bin: Vec<u32>,
    starts: Vec<u32>,
    /// Each value, and the weight up to it.
    values: Vec<(f64, f64)>,
    /// The values for each unit of weight.
    density: f64,
}

impl Ranked {
    #[inline(always)]
    pub fn fill(&mut self, y: &[f64], weight: &[f64]) {
        let Self { bin, starts, values, .. } = self;
        let count = (BINS_EACH * y.len()).next_power_of_two().min(MOST_BINS);
        place_in_bins(y, count, bin);
        starts.clear();
        starts.resize(count, 0);
        bin.iter().for_each(|&bin| starts[bin as usize] += 1);
        let (fullest, mut below) = (starts.iter().fold(0, |most, &own| own.max(most)), 0);
        for start in starts.iter_mut() {
            (*start, below) = (below, below + *start);
        }
        values.resize(y.len(), (0.0, 0.0));
        for ((&bin, &y), &weight) in bin.iter().zip(y).zip(weight) {
            let next = &mut starts[bin as usize];
            values[*next as usize] = (y, weight);
            *next += 1;
        }
        if fullest > MOST_INSERTED {
            let mut start = 0;
            for &end in starts.iter() {
                values[start..end as usize].sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
                start = end as usize;
            }
        } else {
            insert_each(values);
        }
        let mut total = 0.0;
        for value in values.iter_mut() {
            total += value.1;
            value.1 = total;
        }
        self.density = y.len() as f64 / total;
    }

    /// The least value with at least this weight at or below it. NaN without any weight.
    #[inline(always)]
    pub fn at(&self, level: f64) -> f64 {
        let Some(&(_, total)) = self.values.last().filter(|last| last.1 > 0.0) else {
            return f64::NAN;
        };
        let level = (level * (1.0 - 1e-12)).clamp(f64::MIN_POSITIVE.min(total), total);
        // With equal weights this guess is right.
        let guess = ((level * self.density) as usize).min(self.values.len() - 1);
        let right =
            self.values[guess].1 >= level && (guess == 0 || self.values[guess - 1].1 < level);
        let place = if right { guess } else { self.values.partition_point(|own| own.1 < level) };
        self.values[place].0
    }
}

/// Sorts values that are nearly in order.
#[inline(always)]
fn insert_each(values: &mut [(f64, f64)]) {
    for last in 1..values.len() {
        let (own, mut place) = (values[last], last);
        while place > 0 && values[place - 1].0 > own.0 {
            values[place] = values[place - 1];
            place -= 1;
        }
        values[place] = own;
    }
}
