//! Numerical building blocks with no statistical meaning of their own.

pub mod basis;
pub mod box_cox;
pub mod grouping;
pub mod indicators;
pub mod kernels;
pub mod known;
pub mod least_squares;
pub mod linalg;
pub mod logistic_normal;
pub mod moments;
pub mod patterns;
pub mod random;
mod ranked;
mod schedule;
pub mod solve;
pub mod sparse;
pub mod tails;
pub mod weighted;

pub use statrs::function::gamma::{digamma, ln_gamma};

pub fn expit(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

pub fn logit(p: f64) -> f64 {
    (p / (1.0 - p)).ln()
}

/// log(1 + eˣ) without overflow.
pub fn softplus(x: f64) -> f64 {
    x.max(0.0) + (-x.abs()).exp().ln_1p()
}

/// The log density of logit u when u is uniform, and of log τ when p(τ) = 1/(1 + τ)².
pub fn logistic_density(x: f64) -> f64 {
    x - 2.0 * softplus(x)
}

pub fn ln_beta(a: f64, b: f64) -> f64 {
    ln_gamma(a) + ln_gamma(b) - ln_gamma(a + b)
}

pub fn normal_cdf(z: f64) -> f64 {
    0.5 * statrs::function::erf::erfc(-z * std::f64::consts::FRAC_1_SQRT_2)
}

pub fn normal_quantile(probability: f64) -> f64 {
    -std::f64::consts::SQRT_2 * statrs::function::erf::erfc_inv(2.0 * probability)
}

/// The derivative of [`digamma`], by its recurrence and then its asymptotic series.
pub fn trigamma(x: f64) -> f64 {
    const STEPS: u8 = 20;
    let near: f64 = (0..STEPS).map(|k| (x + f64::from(k)).powi(-2)).sum();
    let r = 1.0 / (x + f64::from(STEPS));
    near + r + r * r / 2.0 + r.powi(3) / 6.0 - r.powi(5) / 30.0 + r.powi(7) / 42.0
        - r.powi(9) / 30.0
}

pub fn max(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::NEG_INFINITY, f64::max)
}

pub fn log_sum_exp(values: &[f64]) -> f64 {
    let top = max(values);
    top + values.iter().map(|v| (v - top).exp()).sum::<f64>().ln()
}

pub fn mean(values: &[f64]) -> f64 {
    kernels::sum(values) / values.len() as f64
}

/// The sample variance, with divisor n − 1.
pub fn variance(values: &[f64]) -> f64 {
    let centre = mean(values);
    kernels::sum_by(values, values, |v, _| (v - centre).powi(2)) / (values.len() as f64 - 1.0)
}

/// The sample covariance, with divisor n − 1.
pub fn covariance(a: &[f64], b: &[f64]) -> f64 {
    let (first, second) = (mean(a), mean(b));
    kernels::sum_by(a, b, |a, b| (a - first) * (b - second)) / (a.len() as f64 - 1.0)
}

/// Whether a standard deviation is more than the rounding error of values near `centre`.
pub fn is_spread(sd: f64, centre: f64) -> bool {
    sd > 1e-13 * centre.abs()
}

/// R's default quantile of values already sorted.
pub fn quantile(sorted: &[f64], probability: f64) -> f64 {
    let position = probability * (sorted.len() - 1) as f64;
    let below = sorted[position.floor() as usize];
    below + position.fract() * (sorted[position.ceil() as usize] - below)
}

/// The positions that hold each value of `index`, for values below `count`.
pub fn buckets(index: &[usize], count: usize) -> Vec<Vec<usize>> {
    let mut members = vec![Vec::new(); count];
    for (position, &bucket) in index.iter().enumerate() {
        members[bucket].push(position);
    }
    members
}
