//! What one call shares between its threads: seed, size, progress and the stop flag.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use rand::SeedableRng;
use rayon::prelude::*;

use crate::{Error, Result};

pub type Generator = rand::rngs::Xoshiro256PlusPlus;

/// The purpose of a random stream. Saved fits regenerate draws from these
/// numbers, so a number is never reused or changed.
#[derive(Clone, Copy)]
pub enum Stream {
    Warmup = 1,
    Chain = 2,
    Conditional = 3,
    AreaEffect = 4,
    GroupEffect = 5,
    FinitePopulation = 6,
    Bootstrap = 7,
    Shape = 8,
    Selection = 9,
    Replicate = 10,
    Normal = 11,
    Size = 12,
    Census = 13,
    Departure = 14,
    Shuffle = 15,
    Pool = 16,
    Extrapolation = 17,
}

pub struct Run {
    pub seed: u64,
    pub chains: usize,
    /// Draws kept from each chain.
    pub iterations: usize,
    /// The vector instructions to use. Every choice gives the same numbers.
    pub arch: pulp::Arch,
    stopped: AtomicBool,
    done: AtomicUsize,
    planned: AtomicUsize,
}

/// The SplitMix64 finaliser, which spreads nearby integers over all 64 bits.
#[inline]
fn scramble(value: u64) -> u64 {
    let z = value.wrapping_add(0x9E37_79B9_7F4A_7C15);
    let z = (z ^ (z >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    z ^ (z >> 31)
}

impl Run {
    pub fn new(seed: u64, chains: usize, iterations: usize) -> Self {
        Self {
            seed,
            chains,
            iterations,
            arch: pulp::Arch::new(),
            stopped: AtomicBool::new(false),
            done: AtomicUsize::new(0),
            planned: AtomicUsize::new(0),
        }
    }

    /// The same run without instructions chosen at run time.
    pub fn portable(mut self) -> Self {
        self.arch = pulp::Arch::Scalar;
        self
    }

    pub fn draws(&self) -> usize {
        self.chains * self.iterations
    }

    /// The generator of one chain, area or block, whichever thread works on it.
    #[inline]
    pub fn stream(&self, purpose: Stream, index: usize) -> Generator {
        let family = scramble(scramble(self.seed) ^ purpose as u64);
        Generator::seed_from_u64(scramble(family ^ index as u64))
    }

    /// Where the streams of one split of a chain of categories start.
    pub fn first_stream(split: usize) -> usize {
        split << (usize::BITS - 7)
    }

    pub fn stop(&self) {
        self.stopped.store(true, Relaxed);
    }

    #[inline]
    pub fn check(&self) -> Result<()> {
        if self.stopped.load(Relaxed) {
            return Err(Error::Interrupted);
        }
        Ok(())
    }

    /// Starts a stage of `steps` calls to [`Run::tick`].
    pub fn plan(&self, steps: usize) {
        self.done.store(0, Relaxed);
        self.planned.store(steps, Relaxed);
    }

    pub fn tick(&self) -> Result<()> {
        self.done.fetch_add(1, Relaxed);
        self.check()
    }

    /// The finished share of the current stage.
    pub fn progress(&self) -> f64 {
        (self.done.load(Relaxed) as f64 / self.planned.load(Relaxed).max(1) as f64).min(1.0)
    }

    /// Runs `work` for each chain in parallel, with that chain's generator.
    pub fn each_chain<T: Send>(
        &self,
        purpose: Stream,
        work: impl Fn(usize, &mut Generator) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        (0..self.chains)
            .into_par_iter()
            .with_max_len(1)
            .map(|chain| work(chain, &mut self.stream(purpose, chain)))
            .collect()
    }
}
