//! Warm-up, which pilot chains share, and then the chains themselves.

use rayon::prelude::*;

use super::frame::{Frame, Point};
use super::layout::Layout;
use super::quadratic::Quadratic;
use super::start::start;
use super::target::Target;
use super::{DISPERSION, Nested, Posterior, Record};
use crate::diagnostics::convergence::mixes_poorly;
use crate::math::random::{Generator, fill_normal};
use crate::math::{mean, variance};
use crate::models::likelihood::Expansion;
use crate::sampling::hamiltonian::{Hamiltonian, StepTuner};
use crate::{Result, Run, Stream};

const PILOTS: usize = 4;
/// The iterations of each stage that refits the approximation, and how many it discards.
const STAGES: [(usize, usize); 3] = [(15, 6), (25, 3), (50, 0)];
/// A last stage that only tunes the step size.
const TUNING: usize = 25;
const BURN_IN: usize = 10;
/// Below this many groups a posterior is further from normal and an iteration is cheap,
/// so warm-up is three times as long, draws are thinned more readily, and chains
/// that mix poorly are run again with shorter steps.
const FEW_GROUPS: usize = 400;

struct Pilot {
    rng: Generator,
    position: Vec<f64>,
    step: f64,
    points: Vec<Point>,
}

impl Pilot {
    fn run(
        &mut self,
        mut target: Target<'_>,
        length: usize,
        discarded: usize,
        run: &Run,
    ) -> Result<Expansion> {
        let quadratic = target.transport.quadratic;
        let mut expansion = Expansion::new(quadratic.data.rows())?;
        let mut chain = Hamiltonian::new(&mut target, std::mem::take(&mut self.position));
        let mut tuner = StepTuner::new(self.step);
        self.points.clear();
        for iteration in 0..length {
            run.tick()?;
            let transition = chain.transition(&mut target, tuner.current(), &mut self.rng, run)?;
            tuner.observe(transition.acceptance);
            if !transition.moved {
                target.visit(&chain.position);
            }
            if iteration >= discarded {
                let transport = &target.transport;
                expansion.add(
                    quadratic.model.family,
                    &quadratic.data.outcomes,
                    &transport.eta,
                    transport.scales[DISPERSION],
                );
                self.points.push(target.point());
            }
        }
        (self.position, self.step) = (chain.position, tuner.tuned());
        Ok(expansion)
    }
}

/// Transitions for each kept draw, from the slowest scale's lag-one autocorrelation in the pilots.
fn thinning(pilots: &[Pilot], free: &[usize], tolerated: f64) -> usize {
    let autocorrelation = |&k: &usize| {
        let all: Vec<f64> =
            pilots.iter().flat_map(|p| &p.points).map(|point| point.scales[k]).collect();
        let pairs = pilots.iter().flat_map(|p| p.points.windows(2));
        let jumps: Vec<f64> =
            pairs.map(|pair| (pair[1].scales[k] - pair[0].scales[k]).powi(2)).collect();
        1.0 - 0.5 * mean(&jumps) / variance(&all)
    };
    match free.iter().map(autocorrelation).fold(0.0, f64::max) {
        r if r < tolerated => 1,
        r if r < tolerated + 0.2 => 2,
        _ => 4,
    }
}

impl Nested<'_> {
    /// Draws from the exact posterior.
    pub fn sample(&self, run: &Run) -> Result<Posterior> {
        let care = if self.own.len() < FEW_GROUPS && self.y.len() < 20_000 { 3 } else { 1 };
        let warmup = care * PILOTS * (TUNING + STAGES.iter().map(|stage| stage.0).sum::<usize>());
        run.plan(warmup + run.chains * (BURN_IN + run.iterations));
        let data = Layout::new(self, run)?;
        let (mut quadratic, mut frame) = start(self, &data, run)?;
        let dimension = Target::new(&quadratic, &frame, run).dimension();
        let mut pilots: Vec<Pilot> = (0..PILOTS)
            .map(|pilot| {
                let (mut rng, mut position) =
                    (run.stream(Stream::Warmup, pilot), vec![0.0; dimension]);
                fill_normal(&mut rng, &mut position);
                Pilot { rng, position, step: 0.3, points: Vec::new() }
            })
            .collect();
        let advance =
            |pilots: &mut [Pilot], quadratic: &Quadratic<'_>, frame: &Frame, length, discarded| {
                let each = pilots.par_iter_mut().map(|p| {
                    p.run(Target::new(quadratic, frame, run), care * length, discarded, run)
                });
                each.collect::<Result<Vec<Expansion>>>()
            };
        for (length, discarded) in STAGES {
            let mut expansion = Expansion::new(data.rows())?;
            advance(&mut pilots, &quadratic, &frame, length, discarded)?
                .iter()
                .for_each(|e| expansion.merge(e));
            quadratic = Quadratic::new(self, &data, &expansion, run)?;
            let points: Vec<Point> = pilots.iter().flat_map(|p| p.points.iter().cloned()).collect();
            frame = Frame::of(&quadratic, &points, run)?;
            for pilot in &mut pilots {
                frame.standardise(&pilot.points[pilot.points.len() - 1], &mut pilot.position);
            }
        }
        advance(&mut pilots, &quadratic, &frame, TUNING, 0)?;
        let step = mean(&pilots.iter().map(|p| p.step.ln()).collect::<Vec<_>>()).exp();
        let thinning = thinning(&pilots, &self.free_scales(), if care > 1 { 0.25 } else { 0.5 });
        let draw = |step: f64, thinning: usize| {
            let records = run.each_chain(Stream::Chain, |index, rng| {
                let start = pilots[index % PILOTS].position.clone();
                self.chain(Target::new(&quadratic, &frame, run), start, step, thinning, rng, run)
            })?;
            Ok(self.posterior(records))
        };
        let posterior = draw(step, thinning)?;
        if care > 1
            && (posterior.divergences * 200 > run.draws()
                || mixes_poorly(&posterior.parameters, run))
        {
            run.plan(run.chains * (BURN_IN + run.iterations));
            return draw(0.5 * step, 3 * thinning);
        }
        Ok(posterior)
    }

    fn chain(
        &self,
        mut target: Target<'_>,
        start: Vec<f64>,
        step: f64,
        thinning: usize,
        rng: &mut Generator,
        run: &Run,
    ) -> Result<Record> {
        let (mut chain, mut record) = (Hamiltonian::new(&mut target, start), self.record(run)?);
        for iteration in 0..BURN_IN + run.iterations {
            run.tick()?;
            let (mut moved, mut diverged) = (false, false);
            for _ in 0..thinning {
                let transition = chain.transition(&mut target, step, rng, run)?;
                (moved, diverged) = (transition.moved, diverged || transition.diverged);
            }
            if iteration >= BURN_IN {
                if !moved {
                    target.visit(&chain.position);
                }
                target.transport.write(&mut record);
                record.divergences += usize::from(diverged);
            }
        }
        Ok(record)
    }
}
