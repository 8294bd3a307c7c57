//! Pareto smoothed importance sampling (Vehtari, Gelman and Gabry 2017).

use crate::math::{log_sum_exp, max};

/// Zhang and Stephens's (2009) estimates of a generalised Pareto
/// distribution's shape and scale, from sorted exceedances.
fn fit_pareto(excess: &[f64]) -> (f64, f64) {
    let n = excess.len() as f64;
    let shape_at = |rate: f64| excess.iter().map(|x| (-rate * x).ln_1p()).sum::<f64>() / n;
    let points = 30 + n.sqrt() as usize;
    let quartile = excess[(n / 4.0 + 0.5) as usize - 1];
    let rates: Vec<f64> = (0..points)
        .map(|j| {
            1.0 / max(excess) + (1.0 - (points as f64 / (j as f64 + 0.5)).sqrt()) / (3.0 * quartile)
        })
        .collect();
    let profile = |&rate: &f64| {
        let shape = shape_at(rate);
        n * ((-rate / shape).ln() - shape - 1.0)
    };
    let profiles: Vec<f64> = rates.iter().map(profile).collect();
    let total = log_sum_exp(&profiles);
    let rate = rates.iter().zip(&profiles).map(|(r, p)| r * (p - total).exp()).sum();
    let shape = shape_at(rate);
    // Ten imaginary observations pull the shape towards one half.
    ((shape * n + 5.0) / (n + 10.0), -shape / rate)
}

/// Turns log importance ratios into smoothed log weights whose exponentials
/// sum to 1. Returns the Pareto shape k, infinite when it cannot be estimated.
pub fn smooth(log_ratios: &mut [f64]) -> f64 {
    let n = log_ratios.len();
    let top = max(log_ratios);
    log_ratios.iter_mut().for_each(|r| *r -= top);
    let length = (0.2 * n as f64).min(3.0 * (n as f64).sqrt()).ceil() as usize;
    let mut shape = f64::INFINITY;
    if length >= 5 {
        let mut order: Vec<(f64, usize)> = log_ratios.iter().copied().zip(0..).collect();
        let by_ratio = |a: &(f64, usize), b: &(f64, usize)| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1));
        let (_, cutoff, tail) = order.select_nth_unstable_by(n - length - 1, by_ratio);
        tail.sort_unstable_by(by_ratio);
        let floor = cutoff.0.exp();
        let excess: Vec<f64> = tail.iter().map(|t| t.0.exp() - floor).collect();
        let (k, scale) = fit_pareto(&excess);
        if k.is_finite() {
            shape = k;
            for (rank, &(_, draw)) in tail.iter().enumerate() {
                let survival = 1.0 - (rank as f64 + 0.5) / length as f64;
                log_ratios[draw] =
                    (floor + scale * (-k * survival.ln()).exp_m1() / k).ln().min(0.0);
            }
        }
    }
    let total = log_sum_exp(log_ratios);
    log_ratios.iter_mut().for_each(|r| *r -= total);
    shape
}
