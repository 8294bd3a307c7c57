//! Fisher's exact test for a 2 × k table.
//!
//! Given the margins, a table with xⱼ events among the nⱼ units of column j has a probability in
//! proportion to Πⱼ C(nⱼ, xⱼ), whose logarithm is here its score. The p-value is the probability of
//! the tables that score no more than the observed one. Tables are built a column at a time, as in
//! Mehta and Patel's (1983) network algorithm. A partial table whose every completion counts is
//! summed at once, and those with equal scores and events are merged.

use crate::{Result, Run};

/// The most steps for one table, which take a fraction of a second.
const MOST_STEPS: usize = 20_000_000;
/// The steps that keeping one value counts as, which bounds the memory too.
const KEEPING: usize = 4;
/// A score this near the observed one is a tie.
const TIE: f64 = 1e-7;
/// Partial tables whose scores differ by less than this differ by rounding alone.
const ROUNDING: f64 = 1e-11;

/// Some partial tables with one score.
#[derive(Clone, Copy)]
struct Partial {
    score: f64,
    tables: f64,
}

/// log C(n, x + 1) − log C(n, x), for x below `most`. They decrease.
fn increments(n: usize, most: usize) -> impl Iterator<Item = f64> {
    (0..n.min(most)).map(move |x| ((n - x) as f64 / (x + 1) as f64).ln())
}

/// Zero, and then the running sums of `values`.
fn running_sums(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let sums = values.scan(0.0, |total, value| {
        *total += value;
        Some(*total)
    });
    std::iter::once(0.0).chain(sums).collect()
}

/// log C(n, x), for x up to `most`.
fn log_choose(n: usize, most: usize) -> Vec<f64> {
    running_sums(increments(n, most))
}

/// The highest score that `columns` can add with each number of events, up to `most`. Each further
/// event goes where it adds most.
fn highest_scores(columns: &[(usize, usize)], most: usize) -> Vec<f64> {
    let mut all: Vec<f64> = columns.iter().flat_map(|&(n, _)| increments(n, most)).collect();
    all.sort_by(|a, b| b.total_cmp(a));
    running_sums(all.into_iter().take(most))
}

/// Sorts by score, and merges those that agree.
fn merge(partials: &mut Vec<Partial>) {
    partials.sort_unstable_by(|a, b| a.score.total_cmp(&b.score));
    partials.dedup_by(|next, kept| {
        let same = next.score - kept.score < ROUNDING;
        kept.tables += if same { next.tables } else { 0.0 };
        same
    });
}

/// The p-value from each column's units and events, or none if it would take too long.
pub fn exact_test(mut columns: Vec<(usize, usize)>, run: &Run) -> Result<Option<f64>> {
    let total = |values: &mut dyn Iterator<Item = usize>| values.fold(0, usize::saturating_add);
    let events = total(&mut columns.iter().map(|column| column.1));
    let mut units = total(&mut columns.iter().map(|column| column.0));
    if columns.len() < 2 {
        return Ok(Some(1.0));
    }
    let mut steps = events.saturating_mul(KEEPING * columns.len().pow(2));
    if steps > MOST_STEPS || units == usize::MAX {
        return Ok(None);
    }
    // The last two columns keep no partial tables, so they should be the largest.
    columns.sort_unstable();
    let limit = TIE + columns.iter().map(|&(n, x)| log_choose(n, x)[x]).sum::<f64>();
    let log_total = log_choose(units, events)[events];
    // The partial tables by the number of events that they have yet to place.
    let mut open = vec![Vec::new(); events + 1];
    open[events].push(Partial { score: 0.0, tables: 1.0 });
    let mut p_value = 0.0;
    for (j, &(size, _)) in columns[..columns.len() - 1].iter().enumerate() {
        units -= size;
        let later = &columns[j + 1..];
        let (own, completions) = (log_choose(size, events), log_choose(units, events));
        let highest = highest_scores(later, events);
        let mut next = vec![Vec::new(); events + 1];
        for (left, mut partials) in open.into_iter().enumerate() {
            run.check()?;
            merge(&mut partials);
            let Some(top) = partials.last().map(|partial| partial.score) else { continue };
            let mass = running_sums(partials.iter().map(|p| p.tables * (p.score - top).exp()));
            for (x, gain) in own.iter().enumerate().take(left + 1).skip(left.saturating_sub(units))
            {
                let rest = left - x;
                let counted = partials.partition_point(|p| p.score + gain + highest[rest] <= limit);
                p_value += mass[counted] * (top + gain + completions[rest] - log_total).exp();
                // With one column to go, the highest score is the only one, so the others are out.
                let undecided = if later.len() > 1 { &partials[counted..] } else { &[] };
                steps += 1 + KEEPING * undecided.len();
                if steps > MOST_STEPS {
                    return Ok(None);
                }
                next[rest]
                    .extend(undecided.iter().map(|&p| Partial { score: p.score + gain, ..p }));
            }
        }
        open = next;
    }
    Ok(p_value.is_finite().then(|| p_value.min(1.0)))
}
