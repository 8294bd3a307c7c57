//! Random numbers that a very large table's groups share, because making each its own takes longer
//! than all else.
//!
//! A group reads a run of the pool, from a random place and with a random sign. Its draws are
//! independent standard normals, and uncorrelated with another group's. Two groups start at the
//! same place once in a million pairs.

use rand::RngExt;

use crate::error::reserve;
use crate::math::kernels::{rough_exp, single_exp};
use crate::math::random::{Generator, exponential, normal};
use crate::{Result, Run, Stream};

/// The places where a run may start.
const STARTS: usize = 1 << 20;

pub struct Pool {
    /// Whether like cells are merged, and sampled ones are in single precision too. Fits of earlier
    /// formats have neither.
    pub merges: bool,
    normals: Vec<f32>,
    exponentials: Vec<f32>,
}

impl Pool {
    pub fn new(merges: bool, run: &Run) -> Result<Self> {
        let values = |index: usize, draw: fn(&mut Generator) -> f64| {
            let (mut values, rng) =
                (reserve(STARTS + run.draws())?, &mut run.stream(Stream::Pool, index));
            values.extend((0..STARTS + run.draws()).map(|_| draw(rng) as f32));
            Ok(values)
        };
        Ok(Self { merges, normals: values(0, normal)?, exponentials: values(1, exponential)? })
    }

    /// Adds `factor` times the probability of each of the logits `eta` to `out`.
    #[inline(always)]
    pub fn add_probabilities(pool: Option<&Self>, factor: f64, eta: &[f64], out: &mut [f64]) {
        if pool.is_some_and(|pool| pool.merges) {
            for (out, &eta) in out.iter_mut().zip(eta) {
                *out += factor * f64::from(1.0 / (1.0 + single_exp(-eta as f32)));
            }
        } else {
            for (out, eta) in out.iter_mut().zip(eta) {
                *out += factor / (1.0 + rough_exp(-eta));
            }
        }
    }

    /// A sign, and the `count` normals that it multiplies.
    #[inline(always)]
    pub fn normals(&self, rng: &mut Generator, count: usize) -> (f32, &[f32]) {
        let sign = if rng.random() { 1.0 } else { -1.0 };
        (sign, &self.normals[rng.random_range(0..STARTS)..][..count])
    }

    #[inline(always)]
    pub fn exponentials(&self, rng: &mut Generator, count: usize) -> &[f32] {
        &self.exponentials[rng.random_range(0..STARTS)..][..count]
    }
}
