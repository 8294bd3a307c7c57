//! Hamiltonian Monte Carlo for a density close to the standard normal.
//!
//! The normal part of the motion is an exact rotation, so only the departure
//! from normality limits the step size (Shahbaba, Lan, Johnson and Neal 2014).
//! The pushes between rotations have the weights of Simpson's rule, whose error
//! grows more slowly with the dimension than the leapfrog's.

use crate::math::kernels::{add_scaled, dot, sum_by, vectorised};
use crate::math::random::{Generator, fill_normal, uniform};
use crate::{Result, Run};

/// The range of a trajectory's angle. A quarter turn gives an independent draw
/// from a normal; a little more suits the directions that turn slowly.
const ANGLES: (f64, f64) = (1.3, 2.4);
const LONGEST_STEP: f64 = 1.0;
const SHORTEST_STEP: f64 = 0.004;
/// A trajectory is cut short at this many steps, so that a poor step size cannot stall a run.
const MOST_STEPS: f64 = 64.0;
const TARGET_ACCEPTANCE: f64 = 0.82;
/// An energy error above this counts as a divergence.
const DIVERGENCE: f64 = 1000.0;

pub trait Departure {
    /// Writes the gradient of log density + |q|²/2. Returns that function's
    /// value, which is only needed when `with_value` is true.
    fn evaluate(&mut self, position: &[f64], gradient: &mut [f64], with_value: bool) -> f64;
}

/// Keeps a draw: the target's latest evaluation, or else the position that is given.
pub type Midway<'a, T> = &'a mut dyn FnMut(&mut T, Option<&[f64]>);

pub struct Transition {
    pub acceptance: f64,
    /// If true, the target's latest evaluation was at the new position.
    pub moved: bool,
    pub diverged: bool,
}

pub struct Hamiltonian {
    pub position: Vec<f64>,
    gradient: Vec<f64>,
    value: f64,
    trial: Vec<f64>,
    trial_gradient: Vec<f64>,
    momentum: Vec<f64>,
}

impl Hamiltonian {
    pub fn new(target: &mut impl Departure, position: Vec<f64>) -> Self {
        let blank = vec![0.0; position.len()];
        let mut gradient = blank.clone();
        let value = target.evaluate(&position, &mut gradient, true);
        Self {
            position,
            gradient,
            value,
            trial: blank.clone(),
            trial_gradient: blank.clone(),
            momentum: blank,
        }
    }

    /// The departure at the current position.
    pub fn value(&self) -> f64 {
        self.value
    }

    pub fn log_density(&self) -> f64 {
        self.value - 0.5 * dot(&self.position, &self.position)
    }

    pub fn transition<T: Departure>(
        &mut self,
        target: &mut T,
        longest_step: f64,
        rng: &mut Generator,
        run: &Run,
    ) -> Result<Transition> {
        self.travel(target, longest_step, None, rng, run)
    }

    /// A transition that may give one more draw `midway`. Half a trajectory is a proposal too, with
    /// its own test (Nishimura and Dunson 2020).
    pub fn travel<T: Departure>(
        &mut self,
        target: &mut T,
        longest_step: f64,
        mut midway: Option<Midway<'_, T>>,
        rng: &mut Generator,
        run: &Run,
    ) -> Result<Transition> {
        let angle = ANGLES.0 + (ANGLES.1 - ANGLES.0) * uniform(rng);
        let angle = angle.min(MOST_STEPS * longest_step);
        let steps = 2.0 * (0.5 * angle / longest_step + uniform(rng)).floor().max(1.0);
        let steps = if midway.is_some() { steps.max(4.0) } else { steps };
        let (step, half) = (angle / steps, 2 * (steps as usize / 4));
        let (sin, cos) = step.sin_cos();
        let Self { trial: q, trial_gradient: gradient, momentum: p, .. } = self;
        fill_normal(rng, p);
        q.copy_from_slice(&self.position);
        gradient.copy_from_slice(&self.gradient);
        let energy = |q: &[f64], p: &[f64]| vectorised!(run.arch, 0.5 * (dot(q, q) + dot(p, p)));
        let initial = energy(q, p) - self.value;
        let mut value = f64::NAN;
        for taken in 1..=steps as usize {
            run.check()?;
            let kick = step / 3.0 * if taken == 1 { 1.0 } else { [4.0, 2.0][taken % 2] };
            vectorised!(run.arch, {
                for ((q, p), g) in q.iter_mut().zip(p.iter_mut()).zip(gradient.iter()) {
                    let pushed = *p + kick * g;
                    (*q, *p) = (cos * *q + sin * pushed, cos * pushed - sin * *q);
                }
            });
            let halfway = taken == half && midway.is_some();
            value = target.evaluate(q, gradient, halfway || taken == steps as usize);
            if !gradient[0].is_finite() {
                value = f64::NAN;
                break;
            }
            if let Some(keep) = midway.take_if(|_| halfway) {
                let kinetic =
                    vectorised!(run.arch, sum_by(p, gradient, |p, g| (p + step / 3.0 * g).powi(2)));
                let error = 0.5 * (vectorised!(run.arch, dot(q, q)) + kinetic) - value - initial;
                let passed = error.is_finite() && uniform(rng) < (-error).exp();
                keep(target, (!passed).then_some(&self.position));
            }
        }
        if let Some(keep) = midway {
            keep(target, Some(&self.position));
        }
        add_scaled(p, step / 3.0, gradient);
        let error = energy(q, p) - value - initial;
        let diverged = !error.is_finite() || error > DIVERGENCE;
        let acceptance = if diverged { 0.0 } else { (-error).exp().min(1.0) };
        let moved = uniform(rng) < acceptance;
        if moved {
            std::mem::swap(&mut self.position, q);
            std::mem::swap(&mut self.gradient, gradient);
            self.value = value;
        }
        Ok(Transition { acceptance, moved, diverged })
    }
}

/// Tunes the step size by stochastic approximation.
pub struct StepTuner {
    log_step: f64,
    average: f64,
    count: f64,
}

impl StepTuner {
    pub fn new(step: f64) -> Self {
        Self { log_step: step.ln(), average: step.ln(), count: 0.0 }
    }

    pub fn current(&self) -> f64 {
        self.log_step.exp()
    }

    /// The average of the later steps.
    pub fn tuned(&self) -> f64 {
        self.average.exp()
    }

    pub fn observe(&mut self, acceptance: f64) {
        self.count += 1.0;
        let change = (acceptance - TARGET_ACCEPTANCE) * 1.2 / self.count.sqrt();
        self.log_step = (self.log_step + change).clamp(SHORTEST_STEP.ln(), LONGEST_STEP.ln());
        self.average += (self.log_step - self.average) * 2.0 / (self.count + 1.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Stream;
    use crate::math::{digamma, mean, variance};

    /// The logarithm of a gamma variable of shape 2, which remembers where it was evaluated.
    struct LogGamma(f64);

    impl Departure for LogGamma {
        fn evaluate(&mut self, position: &[f64], gradient: &mut [f64], _: bool) -> f64 {
            let x = position[0];
            (self.0, gradient[0]) = (x, 2.0 - x.exp() + x);
            2.0 * x - x.exp() + 0.5 * x * x
        }
    }

    #[test]
    fn draws_from_midway_have_the_target_distribution() {
        let run = Run::new(1, 1, 1);
        let (rng, mut target) = (&mut run.stream(Stream::Chain, 0), LogGamma(0.0));
        let (mut chain, mut draws) = (Hamiltonian::new(&mut target, vec![0.0]), Vec::new());
        for _ in 0..200_000 {
            let mut keep = |target: &mut LogGamma, back: Option<&[f64]>| {
                draws.push(back.map_or(target.0, |position| position[0]));
            };
            chain.travel(&mut target, 0.5, Some(&mut keep), rng, &run).unwrap();
        }
        assert_eq!(draws.len(), 200_000);
        assert!((mean(&draws) - digamma(2.0)).abs() < 0.008);
        assert!((variance(&draws) - (std::f64::consts::PI.powi(2) / 6.0 - 1.0)).abs() < 0.012);
    }
}
