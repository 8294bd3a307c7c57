//! Poverty and inequality indicators of weighted outcomes.

use super::kernels::{dot, sum, sum_by};
use super::ranked::{Ranked, place_in_bins};
use super::weighted::sorted_by;

#[derive(Clone, Copy, PartialEq)]
pub enum Indicator {
    Mean,
    /// The least outcome with at least this share of the weight at or below it.
    Quantile(f64),
    /// Foster, Greer and Thorbecke's (1984) measures at a line: the head count, gap and severity.
    Below(f64),
    Gap(f64),
    Severity(f64),
    Gini,
    /// The total of the top fifth over that of the bottom fifth.
    ShareRatio,
}

impl Indicator {
    /// One unit's part in an indicator that is a mean over units, with its line times `base`.
    #[inline(always)]
    pub fn contribution(self, y: f64, base: f64) -> f64 {
        match self {
            Self::Below(line) => f64::from(y < line * base),
            Self::Gap(line) => shortfall(y, line * base),
            Self::Severity(line) => shortfall(y, line * base).powi(2),
            _ => y,
        }
    }
}

#[inline(always)]
fn shortfall(y: f64, line: f64) -> f64 {
    let short = line - y;
    (if short > 0.0 { short } else { 0.0 }) * (1.0 / line)
}

/// The outcomes of one domain.
#[derive(Default)]
pub struct Outcomes {
    pub y: Vec<f64>,
    pub weight: Vec<f64>,
    /// Runs of units whose lines have one factor: where each ends, and that factor.
    pub bases: Vec<(usize, f64)>,
    /// Set if some units stand in for many: the weight by which a quantile's level is moved at
    /// random, so that their few values do not bias it.
    pub blur: Option<f64>,
}

/// The outcomes sorted into narrow bins, which is all the order that the indicators need. A
/// quantile sorts only its own bin, and the Gini coefficient ignores differences inside a bin.
#[derive(Default)]
pub struct Bins {
    bin: Vec<u32>,
    /// Each bin's weight, and its weighted sum of outcomes.
    totals: Vec<[f64; 2]>,
    members: Vec<(f64, f64)>,
    ranked: Ranked,
}

/// A quantile, and the weight and the weighted sum of the outcomes at or below it.
struct Cut {
    value: f64,
    weight: f64,
    sum: f64,
}

impl Bins {
    /// Bins keep the Gini coefficient within about 0.0002.
    #[inline(always)]
    pub fn fill(&mut self, outcomes: &Outcomes) {
        let Outcomes { y, weight, .. } = outcomes;
        let count = if y.len() > 2048 { 2048 } else { 128 };
        place_in_bins(y, count, &mut self.bin);
        self.totals.clear();
        self.totals.resize(count, [0.0; 2]);
        for ((&bin, y), weight) in self.bin.iter().zip(y).zip(weight) {
            let totals = &mut self.totals[bin as usize];
            *totals = [totals[0] + weight, totals[1] + weight * y];
        }
    }

    /// A bin for each distinct outcome, which makes every indicator exact.
    pub fn exact(outcomes: &Outcomes) -> Self {
        let Outcomes { y, weight, .. } = outcomes;
        let mut bins = Self { bin: vec![0; y.len()], ..Self::default() };
        for same in sorted_by(y, 0..y.len()).chunk_by(|&a, &b| y[a] == y[b]) {
            same.iter().for_each(|&unit| bins.bin[unit] = bins.totals.len() as u32);
            let total: f64 = same.iter().map(|&unit| weight[unit]).sum();
            bins.totals.push([total, total * y[same[0]]]);
        }
        bins
    }

    #[inline(always)]
    fn cut(&mut self, outcomes: &Outcomes, level: f64) -> Cut {
        let level = level * (1.0 - 1e-12);
        let (mut cut, mut found) = (Cut { value: f64::NAN, weight: 0.0, sum: 0.0 }, 0);
        let mut below = [0.0; 2];
        for (bin, &[weight, sum]) in self.totals.iter().enumerate().filter(|bin| bin.1[0] > 0.0) {
            (found, cut.weight, cut.sum) = (bin as u32, below[0], below[1]);
            below = [below[0] + weight, below[1] + sum];
            if below[0] >= level {
                break;
            }
        }
        self.members.clear();
        let units = self.bin.iter().zip(outcomes.y.iter().zip(&outcomes.weight));
        self.members.extend(units.filter(|unit| *unit.0 == found).map(|(_, (&y, &w))| (y, w)));
        self.members.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        for &(y, weight) in &self.members {
            if cut.weight >= level && y > cut.value {
                break;
            }
            cut = Cut { value: y, weight: cut.weight + weight, sum: cut.sum + weight * y };
        }
        cut
    }

    #[inline(always)]
    fn gini(&self, total: f64) -> f64 {
        let (mut below, mut area) = (0.0, 0.0);
        for &[weight, sum] in &self.totals {
            area += weight * (2.0 * below + sum);
            below += sum;
        }
        if below > 0.0 { 1.0 - area / (total * below) } else { f64::NAN }
    }

    /// Eurostat's: the total above the 80th percentile over that at or below the 20th. Units that
    /// stand in for many are split at the percentile instead.
    #[inline(always)]
    fn share_ratio(&mut self, outcomes: &Outcomes, total: f64) -> f64 {
        let mut up_to = |level: f64| {
            let cut = self.cut(outcomes, level);
            cut.sum - outcomes.blur.map_or(0.0, |_| (cut.weight - level) * cut.value)
        };
        let (bottom, rest) = (up_to(0.2 * total), up_to(0.8 * total));
        let top = self.totals.iter().map(|bin| bin[1]).sum::<f64>() - rest;
        if bottom > 0.0 { top / bottom } else { f64::NAN }
    }
}

/// From this many quantiles, one sort of all outcomes is quicker than a search for each.
const MANY_QUANTILES: usize = 6;

#[inline(always)]
fn has_many_quantiles(indicators: &[Indicator]) -> bool {
    let quantiles = indicators.iter().filter(|own| matches!(own, Indicator::Quantile(_)));
    quantiles.take(MANY_QUANTILES).count() == MANY_QUANTILES
}

/// Whether [`Outcomes::values`] needs its bins filled.
pub fn needs_bins(indicators: &[Indicator]) -> bool {
    let searched = !has_many_quantiles(indicators);
    indicators.iter().any(|indicator| match indicator {
        Indicator::Quantile(_) => searched,
        other => matches!(other, Indicator::Gini | Indicator::ShareRatio),
    })
}

impl Outcomes {
    /// Writes the [`Outcomes::value`] of each of the `indicators`.
    #[inline(always)]
    pub fn values(&self, indicators: &[Indicator], bins: &mut Bins, out: &mut [f64]) {
        let (total, ranked) = (sum(&self.weight), has_many_quantiles(indicators));
        if ranked {
            bins.ranked.fill(&self.y, &self.weight);
        }
        for (out, &indicator) in out.iter_mut().zip(indicators) {
            *out = match indicator {
                Indicator::Quantile(p) if ranked => bins.ranked.at(self.level(p, total)),
                _ => self.value_of(indicator, total, bins),
            };
        }
    }

    /// The weight at or below a quantile.
    #[inline(always)]
    fn level(&self, probability: f64, total: f64) -> f64 {
        probability * total + self.blur.unwrap_or(0.0)
    }

    /// `bins` must be those of these outcomes if the indicator needs their order. NaN where it is
    /// not defined: without outcomes, or with a divisor of zero or less.
    #[inline(always)]
    pub fn value(&self, indicator: Indicator, bins: &mut Bins) -> f64 {
        self.value_of(indicator, sum(&self.weight), bins)
    }

    #[inline(always)]
    fn value_of(&self, indicator: Indicator, total: f64, bins: &mut Bins) -> f64 {
        // Each arm names its indicator again, so that its loop is compiled without a branch.
        match indicator {
            Indicator::Mean => dot(&self.y, &self.weight) / total,
            // The two sums round differently, which must not take a share past 1.
            Indicator::Below(z) => {
                (self.sum(|y, b| Indicator::Below(z).contribution(y, b)) / total).clamp(0.0, 1.0)
            }
            Indicator::Gap(z) => self.sum(|y, b| Indicator::Gap(z).contribution(y, b)) / total,
            Indicator::Severity(z) => {
                self.sum(|y, b| Indicator::Severity(z).contribution(y, b)) / total
            }
            Indicator::Quantile(p) => bins.cut(self, self.level(p, total)).value,
            Indicator::Gini => bins.gini(total),
            Indicator::ShareRatio => bins.share_ratio(self, total),
        }
    }

    #[inline(always)]
    fn sum(&self, part: impl Fn(f64, f64) -> f64) -> f64 {
        let (mut start, mut total) = (0, 0.0);
        for &(end, base) in &self.bases {
            total += sum_by(&self.y[start..end], &self.weight[start..], |y, w| w * part(y, base));
            start = end;
        }
        total
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn bins_agree_with_a_full_sort_and_with_all_pairs(
            units in prop::collection::vec((0.0..5.0_f64, 0.5..3.0_f64), 1..300),
            probability in 0.01..0.99_f64,
        ) {
            let (y, weight): (Vec<f64>, Vec<f64>) =
                units.iter().map(|(log, weight)| (log.exp().round(), weight)).unzip();
            let mut differences = 0.0;
            for (a, v) in y.iter().zip(&weight) {
                differences += sum_by(&y, &weight, |b, w| v * w * (a - b).abs());
            }
            let gini = differences / (2.0 * sum(&weight) * dot(&y, &weight));
            let quantile =
                crate::math::weighted::Steps::new(&y, &weight, 0..y.len()).quantile(probability);
            let outcomes = Outcomes { y, weight, ..Outcomes::default() };
            let (mut narrow, mut exact) = (Bins::default(), Bins::exact(&outcomes));
            narrow.fill(&outcomes);
            prop_assert!((outcomes.value(Indicator::Gini, &mut exact) - gini).abs() < 1e-12);
            prop_assert!((outcomes.value(Indicator::Gini, &mut narrow) - gini).abs() < 1e-3);
            prop_assert_eq!(outcomes.value(Indicator::Quantile(probability), &mut narrow), quantile);
            let mut many = [0.0; MANY_QUANTILES];
            outcomes.values(&[Indicator::Quantile(probability); MANY_QUANTILES], &mut narrow, &mut many);
            prop_assert_eq!(many, [quantile; MANY_QUANTILES]);
            let ratios = [&mut narrow, &mut exact].map(|b| outcomes.value(Indicator::ShareRatio, b));
            prop_assert!((ratios[0] - ratios[1]).abs() < 1e-9 * (1.0 + ratios[1]));
        }
    }
}
