//! A sampler for the few parameters left when the rest are integrated out.
//!
//! Pilot chains learn a multivariate t approximation, bent to follow ridges. Independent proposals
//! from it mix with elliptical slice steps around it (Nishihara, Murray and
//! Adams 2014), which always move. The worse the approximation, the more work
//! goes into each iteration.

use std::f64::consts::TAU;

use rayon::prelude::*;

use super::frame::Frame;
use super::slice::slice_sweep;
use crate::diagnostics::convergence::mixes_poorly;
use crate::error::reserve;
use crate::math::kernels::dot;
use crate::math::random::{Generator, exponential, gamma, normal, uniform};
use crate::{Error, Result, Run, Stream, Table};

const DF: f64 = 8.0;
const PILOTS: usize = 4;
const BURN_IN: usize = 20;
const FEWEST_JUDGED: usize = 400;

/// The work in one iteration.
#[derive(Clone, Copy)]
struct Effort {
    /// Independent proposals, each followed by an elliptical step with chance `elliptical`.
    rounds: usize,
    elliptical: f64,
    sweeps: usize,
}

const SWEEP: Effort = Effort { rounds: 0, elliptical: 0.0, sweeps: 1 };
const ROUND: Effort = Effort { rounds: 1, elliptical: 1.0, sweeps: 0 };
const LIGHT: Effort = Effort { elliptical: 0.3, ..ROUND };
const DOUBLE: Effort = Effort { rounds: 2, elliptical: 0.4, sweeps: 0 };
const THOROUGH: Effort = Effort { rounds: 3, elliptical: 1.0, sweeps: 1 };
/// Each warm-up stage's effort, its iterations, and how many of those it discards.
const STAGES: [(Effort, usize, usize); 4] =
    [(SWEEP, 14, 7), (SWEEP, 12, 2), (ROUND, 60, 0), (ROUND, 120, 0)];
/// The last stage is repeated, up to so many times, while fewer than this share of its independent
/// proposals pass. A repeat costs a tenth of the lightest draws, and a hundredth of thorough ones.
const REPEATS: usize = 4;
const GOOD_ACCEPTANCE: f64 = 0.45;

struct Walker<'a, F> {
    density: F,
    frame: &'a Frame,
    run: &'a Run,
    z: Vec<f64>,
    point: Vec<f64>,
    /// The log of the target density over the t density, at `z`.
    excess: f64,
    accepted: usize,
}

fn log_t(z: &[f64]) -> f64 {
    -0.5 * (DF + z.len() as f64) * (dot(z, z) / DF).ln_1p()
}

impl<'a, F: FnMut(&[f64]) -> f64> Walker<'a, F> {
    fn new(density: F, frame: &'a Frame, start: &[f64], run: &'a Run) -> Self {
        let z = frame.standardise(start);
        let point = start.to_vec();
        let mut walker =
            Self { density, frame, run, z: z.clone(), point, excess: 0.0, accepted: 0 };
        walker.excess = walker.log_density(&z) - log_t(&z);
        walker
    }

    fn log_density(&mut self, z: &[f64]) -> f64 {
        self.frame.place(z, &mut self.point);
        let value = self.run.check().map_or(f64::NAN, |()| (self.density)(&self.point));
        if value.is_finite() { value } else { f64::NEG_INFINITY }
    }

    /// Moves to `z` if its excess is above `height`, and gives that excess.
    fn try_move(&mut self, z: Vec<f64>, height: f64) -> f64 {
        let excess = self.log_density(&z) - log_t(&z);
        if excess > height {
            (self.z, self.excess) = (z, excess);
        }
        excess
    }

    fn scaled_normal(&self, scale: f64, rng: &mut Generator) -> Vec<f64> {
        self.z.iter().map(|_| scale * normal(rng)).collect()
    }

    /// Proposals outside the density's support are drawn again, which only truncates the t.
    fn independent_step(&mut self, rng: &mut Generator) {
        let height = self.excess - exponential(rng);
        for _ in 0..10 {
            let scale = (0.5 * DF / gamma(rng, 0.5 * DF)).sqrt();
            let excess = self.try_move(self.scaled_normal(scale, rng), height);
            if excess.is_finite() {
                self.accepted += usize::from(excess > height);
                return;
            }
        }
    }

    fn elliptical_step(&mut self, rng: &mut Generator) {
        let shape = 0.5 * (DF + self.z.len() as f64);
        let scale = (0.5 * (DF + dot(&self.z, &self.z)) / gamma(rng, shape)).sqrt();
        let axis = self.scaled_normal(scale, rng);
        let height = self.excess - exponential(rng);
        let mut angle = TAU * uniform(rng);
        let (mut low, mut high) = (angle - TAU, angle);
        for _ in 0..60 {
            let (sin, cos) = angle.sin_cos();
            let trial = self.z.iter().zip(&axis).map(|(z, a)| z * cos + a * sin).collect();
            if self.try_move(trial, height) > height {
                return;
            }
            *(if angle < 0.0 { &mut low } else { &mut high }) = angle;
            angle = low + (high - low) * uniform(rng);
        }
    }

    fn advance(&mut self, effort: Effort, rng: &mut Generator) -> Result<&[f64]> {
        for _ in 0..effort.rounds {
            self.independent_step(rng);
            if uniform(rng) < effort.elliptical {
                self.elliptical_step(rng);
            }
        }
        for _ in 0..effort.sweeps {
            let mut z = self.z.clone();
            self.excess = slice_sweep(|z| self.log_density(z), &mut z, |_| 2.5, rng) - log_t(&z);
            self.z = z;
        }
        self.run.tick()?;
        if !self.excess.is_finite() {
            return Err(Error::Numerical("The posterior density could not be evaluated."));
        }
        self.frame.place(&self.z, &mut self.point);
        Ok(&self.point)
    }
}

/// Draws from a log density on unconstrained coordinates of roughly unit scale.
/// `density()` makes one evaluator, with its own buffers, for each chain.
pub fn sample<F: FnMut(&[f64]) -> f64>(
    density: impl Fn() -> F + Sync,
    start: &[f64],
    run: &Run,
) -> Result<Table> {
    let width = start.len();
    if width == 0 {
        return Ok(Table { width, blocks: vec![Vec::new(); run.chains] });
    }
    let warmup: usize = STAGES.iter().map(|stage| stage.1 * PILOTS).sum();
    run.plan(warmup + run.chains * (BURN_IN + run.iterations));
    let mut frame = Frame::around(start, 0.4);
    let mut pilots: Vec<_> = (0..PILOTS)
        .map(|pilot| {
            let mut rng = run.stream(Stream::Warmup, pilot);
            let point: Vec<f64> = start.iter().map(|x| x + uniform(&mut rng) - 0.5).collect();
            (point, rng)
        })
        .collect();
    let (mut acceptance, mut points) = (0.0, Vec::new());
    for stage in 0..STAGES.len() + REPEATS {
        let repeated = stage >= STAGES.len();
        if repeated && acceptance > GOOD_ACCEPTANCE {
            break;
        }
        let (effort, length, discarded) = STAGES[stage.min(STAGES.len() - 1)];
        let paths = pilots.par_iter_mut().map(|(point, rng)| {
            let mut walker = Walker::new(density(), &frame, point, run);
            let path = (0..length).map(|_| walker.advance(effort, rng).map(<[f64]>::to_vec));
            let mut path = path.collect::<Result<Vec<_>>>()?;
            point.clone_from(&walker.point);
            Ok((path.split_off(discarded), walker.accepted))
        });
        let (paths, accepted): (Vec<_>, Vec<usize>) =
            paths.collect::<Result<Vec<_>>>()?.into_iter().unzip();
        // A repeat keeps the points of the stage before it too.
        points.drain(..points.len() - if repeated { length * PILOTS } else { 0 });
        points.extend(paths.concat());
        frame = Frame::of(&points)?;
        acceptance = accepted.iter().sum::<usize>() as f64 / (length * PILOTS) as f64;
    }
    let effort = match acceptance {
        a if a > GOOD_ACCEPTANCE => LIGHT,
        // So few draws cannot show whether they mix.
        a if a < 0.3 && run.draws() < FEWEST_JUDGED => THOROUGH,
        _ => DOUBLE,
    };
    let draw = |frame: &Frame, effort: Effort| {
        let blocks = run.each_chain(Stream::Chain, |chain, rng| {
            let mut walker = Walker::new(density(), frame, &pilots[chain % PILOTS].0, run);
            let mut draws = reserve(run.iterations * width)?;
            for iteration in 0..BURN_IN + run.iterations {
                let point = walker.advance(effort, rng)?;
                if iteration >= BURN_IN {
                    draws.extend_from_slice(point);
                }
            }
            Ok(draws)
        })?;
        Ok(Table { width, blocks })
    };
    let mut draws = draw(&frame, effort)?;
    for effort in [DOUBLE, THOROUGH] {
        if run.draws() < FEWEST_JUDGED || !mixes_poorly(&draws, run) {
            break;
        }
        // The pilots missed part of the density, so these draws become the pilot of another try.
        run.plan(run.chains * (BURN_IN + run.iterations));
        draws = draw(&Frame::of(&draws.rows().map(<[f64]>::to_vec).collect::<Vec<_>>())?, effort)?;
    }
    Ok(draws)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::{mean, variance};

    #[test]
    fn recovers_a_skewed_and_dependent_density() {
        // exp(x) is Gamma(2), and y is normal around x with sd 0.1.
        let density = || |p: &[f64]| 2.0 * p[0] - p[0].exp() - 50.0 * (p[1] - p[0]).powi(2);
        let draws = sample(density, &[0.0, 0.0], &Run::new(1, 4, 10_000)).unwrap();
        let scale: Vec<f64> = draws.rows().map(|p| p[0].exp()).collect();
        let gap: Vec<f64> = draws.rows().map(|p| p[1] - p[0]).collect();
        assert!((mean(&scale) - 2.0).abs() < 0.03);
        assert!((variance(&scale) - 2.0).abs() < 0.1);
        assert!((variance(&gap) - 0.01).abs() < 5e-4);
    }

    #[test]
    fn stops_when_asked() {
        let run = Run::new(1, 2, 100);
        run.stop();
        let result = sample(|| |p: &[f64]| -p[0] * p[0], &[0.0], &run);
        assert_eq!(result.err(), Some(Error::Interrupted));
    }
}
