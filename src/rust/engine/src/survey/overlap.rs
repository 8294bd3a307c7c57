//! How the estimated propensities of a sample compare with those of its reference.

use crate::math::kernels::sum;

/// Propensities that differ by less than this share count as equal.
const ALIKE: f64 = 1e-9;
/// The histogram reaches this far past the extremes, in powers of ten, so it always has a width.
const MARGIN: f64 = 1e-3;
const BINS: usize = 30;

/// One over each row's propensity, and the units that the row stands for.
#[derive(Clone, Copy)]
pub struct Scored<'a> {
    pub inverse: &'a [f64],
    pub units: &'a [f64],
}

fn range(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), x| (low.min(x), high.max(x)))
}

impl Scored<'_> {
    fn log_propensities(&self) -> impl Iterator<Item = f64> {
        self.inverse.iter().map(|inverse| -inverse.clamp(1e-300, 1e300).log10())
    }

    /// The share of the units whose propensity lies within the range of those of `other`.
    pub fn share_within(&self, other: Self) -> f64 {
        let (low, high) = range(other.inverse.iter().copied());
        let inside = low * (1.0 - ALIKE)..=high * (1.0 + ALIKE);
        let rows = self.inverse.iter().zip(self.units).filter(|row| inside.contains(row.0));
        rows.fold(0.0, |total, row| total + row.1) / sum(self.units)
    }
}

/// The midpoints of bins of equal width in the log propensity, and each sample's shares in them.
pub fn histograms(samples: &[Scored<'_>]) -> (Vec<f64>, Vec<f64>) {
    let (low, high) = range(samples.iter().flat_map(Scored::log_propensities));
    let (start, width) = (low - MARGIN, (high - low + 2.0 * MARGIN) / BINS as f64);
    let mut shares = vec![0.0; BINS * samples.len()];
    for (sample, shares) in samples.iter().zip(shares.chunks_mut(BINS)) {
        let total = sum(sample.units);
        for (score, units) in sample.log_propensities().zip(sample.units) {
            shares[(((score - start) / width) as usize).min(BINS - 1)] += units / total;
        }
    }
    ((0..BINS).map(|bin| 10_f64.powf(start + (bin as f64 + 0.5) * width)).collect(), shares)
}
