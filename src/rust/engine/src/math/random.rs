//! Standard distributions, defined at the edges of their parameter ranges.

use rand::RngExt;
use rand_distr::{Binomial, Distribution, Exp1, Gamma, Poisson, StandardNormal};

use crate::math::expit;
pub use crate::run::Generator;

#[inline(always)]
pub fn uniform(rng: &mut Generator) -> f64 {
    rng.random()
}

/// A uniform integer below `count`.
#[inline(always)]
pub fn index(rng: &mut Generator, count: usize) -> usize {
    rng.random_range(0..count)
}

#[inline(always)]
pub fn normal(rng: &mut Generator) -> f64 {
    StandardNormal.sample(rng)
}

pub fn fill_normal(rng: &mut Generator, out: &mut [f64]) {
    // A local copy lets the generator's state stay in registers.
    let mut local = rng.clone();
    for value in out {
        *value = normal(&mut local);
    }
    *rng = local;
}

#[inline]
pub fn exponential(rng: &mut Generator) -> f64 {
    rng.sample(Exp1)
}

/// Gamma with rate 1; zero when `shape` is zero.
#[inline]
pub fn gamma(rng: &mut Generator, shape: f64) -> f64 {
    Gamma::new(shape, 1.0).map_or(0.0, |distribution| rng.sample(distribution))
}

/// The logarithm of a gamma draw, finite even when the draw would underflow.
pub fn log_gamma(rng: &mut Generator, shape: f64) -> f64 {
    if shape < 1.0 {
        gamma(rng, shape + 1.0).ln() - exponential(rng) / shape
    } else {
        gamma(rng, shape).ln()
    }
}

pub fn beta(rng: &mut Generator, a: f64, b: f64) -> f64 {
    if a.min(b) < 1.0 {
        return expit(log_gamma(rng, a) - log_gamma(rng, b));
    }
    let first = gamma(rng, a);
    first / (first + gamma(rng, b))
}

/// A gamma draw with the given mean and variance; the mean when either is zero.
pub fn gamma_with_moments(rng: &mut Generator, mean: f64, variance: f64) -> f64 {
    let shape = mean * mean / variance;
    if shape > 0.0 && shape < 1e15 { gamma(rng, shape) * mean / shape } else { mean }
}

/// The share of positives among `size` units. `size` may be infinite.
pub fn binomial_share(rng: &mut Generator, size: f64, probability: f64) -> f64 {
    let size = size.round().max(1.0);
    if size > 1e15 {
        return probability;
    }
    Binomial::new(size as u64, probability).map_or(probability, |b| rng.sample(b) as f64 / size)
}

/// Replaces chances, which need not sum to 1, by the shares of `size` units that are drawn from
/// them. Infinitely many units leave them as they are, but for their sum.
pub fn multinomial_shares(rng: &mut Generator, size: f64, chances: &mut [f64]) {
    let size = size.round().max(1.0);
    let (mut units, last) = (size, chances.len() - 1);
    let mut left: f64 = chances.iter().sum();
    if size > 1e15 {
        chances.iter_mut().for_each(|chance| *chance /= left.max(f64::MIN_POSITIVE));
        return;
    }
    for chance in &mut chances[..last] {
        let own = if *chance < left { *chance / left } else { 1.0 };
        let taken =
            if units > 0.0 { (units * binomial_share(rng, units, own)).round() } else { 0.0 };
        (left, units, *chance) = (left - *chance, units - taken, taken / size);
    }
    chances[last] = units / size;
}

/// A Poisson draw; `rate` itself when that is zero or too large to draw from.
pub fn poisson(rng: &mut Generator, rate: f64) -> f64 {
    Poisson::new(rate).map_or(rate, |distribution| rng.sample(distribution))
}

/// A position drawn in proportion to the increments of `cumulative`.
#[inline]
pub fn categorical(rng: &mut Generator, cumulative: &[f64]) -> usize {
    let last = cumulative.len() - 1;
    let point = uniform(rng) * cumulative[last];
    cumulative[..last].partition_point(|&c| c <= point)
}

/// Replaces weights by their running sums.
pub fn accumulate(weights: &mut [f64]) {
    let mut total = 0.0;
    for weight in weights {
        total += *weight;
        *weight = total;
    }
}
