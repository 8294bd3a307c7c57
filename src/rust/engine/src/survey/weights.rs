//! Changes to a sample's weights.

/// Caps the weights at `multiple` times their mean, and scales up the rest to keep their sum.
pub fn trimmed(weights: &[f64], multiple: f64) -> Vec<f64> {
    let total: f64 = weights.iter().sum();
    let cap = multiple * total / weights.len() as f64;
    let mut sorted = weights.to_vec();
    sorted.sort_by(f64::total_cmp);
    let mut below = sorted.clone();
    crate::math::random::accumulate(&mut below);
    // With `capped` weights at the cap, the rest grow by one factor.
    let factor =
        sorted.iter().zip(&below).rev().enumerate().find_map(|(capped, (largest, rest))| {
            let factor = (total - cap * capped as f64) / rest;
            (largest * factor <= cap * (1.0 + 1e-12)).then_some(factor)
        });
    weights.iter().map(|weight| (weight * factor.unwrap_or(1.0)).min(cap)).collect()
}
