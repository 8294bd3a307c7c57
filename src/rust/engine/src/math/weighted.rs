//! Quantiles and bins of weighted values.

/// `rows` in order of their `values`. Ties keep their order.
pub fn sorted_by(values: &[f64], rows: impl IntoIterator<Item = usize>) -> Vec<usize> {
    let mut pairs: Vec<(f64, usize)> =
        rows.into_iter().map(|row| (values[row] + 0.0, row)).collect();
    pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
    pairs.into_iter().map(|pair| pair.1).collect()
}

/// The distribution function of some weighted values.
pub struct Steps {
    values: Vec<f64>,
    cumulative: Vec<f64>,
}

impl Steps {
    pub fn new(values: &[f64], weight: &[f64], rows: impl IntoIterator<Item = usize>) -> Self {
        let rows = sorted_by(values, rows);
        let mut cumulative: Vec<f64> = rows.iter().map(|&row| weight[row]).collect();
        super::random::accumulate(&mut cumulative);
        Self { values: rows.iter().map(|&row| values[row]).collect(), cumulative }
    }

    /// The least value with at least this share of the weight at or below it. NaN without values.
    pub fn quantile(&self, probability: f64) -> f64 {
        let Some(total) = self.cumulative.last().filter(|_| !probability.is_nan()) else {
            return f64::NAN;
        };
        let below = self.cumulative.partition_point(|&c| c < probability * total * (1.0 - 1e-12));
        self.values[below.min(self.values.len() - 1)]
    }

    /// The share of the weight at or below `value`. Zero without values.
    pub fn share_at(&self, value: f64) -> f64 {
        match self.values.partition_point(|&v| v <= value) {
            0 => 0.0,
            count => self.cumulative[count - 1] / self.cumulative[self.values.len() - 1],
        }
    }
}

/// Cuts `rows`, in order of `score`, into at most `bins` runs. They have about equal weight if
/// `evenness` is 0, and about equal width if it is 1.
pub fn runs(
    score: &[f64],
    weight: &[f64],
    rows: &[usize],
    bins: usize,
    evenness: f64,
) -> Vec<Vec<usize>> {
    let rows = sorted_by(score, rows.iter().copied());
    let (Some(&first), Some(&last)) = (rows.first(), rows.last()) else { return Vec::new() };
    let total: f64 = rows.iter().map(|&row| weight[row]).sum();
    let range = (score[last] - score[first]).max(f64::MIN_POSITIVE);
    let (mut below, mut runs) = (0.0, vec![Vec::new(); bins]);
    for row in rows {
        let share = weight[row] / total;
        let place = (1.0 - evenness) * (below + 0.5 * share)
            + evenness * (score[row] - score[first]) / range;
        runs[((place * bins as f64) as usize).min(bins - 1)].push(row);
        below += share;
    }
    runs.retain(|run| !run.is_empty());
    runs
}

/// The total weight of `rows`, and their weighted mean of `value`.
pub fn average(weight: &[f64], rows: &[usize], value: impl Fn(usize) -> f64) -> (f64, f64) {
    let total: f64 = rows.iter().map(|&row| weight[row]).sum();
    let sum: f64 = rows.iter().map(|&row| weight[row] * value(row)).sum();
    (total, if total > 0.0 { sum / total } else { 0.0 })
}

/// Deals `weight`, in order, into `parts` of equal weight. `visit` gets each part, each position
/// that falls in it, and that position's share of the part.
pub fn split_evenly(weight: &[f64], parts: usize, mut visit: impl FnMut(usize, usize, f64)) {
    let scale = parts as f64 / weight.iter().sum::<f64>();
    let (mut part, mut room) = (0, 1.0);
    for (position, weight) in weight.iter().enumerate() {
        let mut left = weight * scale;
        while left > room && part + 1 < parts {
            visit(part, position, room);
            (left, part, room) = (left - room, part + 1, 1.0);
        }
        visit(part, position, left);
        room -= left;
    }
}
