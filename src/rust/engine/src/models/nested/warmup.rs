//! Warm-up: pilot chains share their draws to refit the approximation, and then tune the step.

use rayon::prelude::*;

use super::frame::{Frame, Point};
use super::layout::Layout;
use super::quadratic::Quadratic;
use super::start::start;
use super::target::Target;
use super::{DISPERSION, Nested};
use crate::math::random::{Generator, fill_normal};
use crate::math::{max, mean, variance};
use crate::models::likelihood::Expansion;
use crate::sampling::hamiltonian::{Hamiltonian, StepTuner};
use crate::{Result, Run, Stream};

const PILOTS: usize = 4;
/// The iterations of each stage that refits the approximation, and how many it discards.
const STAGES: [(usize, usize); 3] = [(15, 6), (25, 3), (50, 0)];
/// A last stage that only tunes the step size.
const TUNING: usize = 25;
/// The first step size, and the least with which a refitted approximation is tried.
const FIRST_STEP: f64 = 0.3;
const FRESH_STEP: f64 = 0.1;
/// A pilot is lost if its log density is this many standard deviations below the best one's.
const LOST: f64 = 4.0;

pub struct Tuned<'a> {
    pub quadratic: Quadratic<'a>,
    pub frame: Frame,
    pub pilots: Vec<Pilot>,
    pub step: f64,
}

#[derive(Clone)]
pub struct Pilot {
    rng: Generator,
    pub position: Vec<f64>,
    step: f64,
    /// The mean log density of its `points`.
    height: f64,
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
        self.height = 0.0;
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
                self.height += chain.log_density() / (length - discarded) as f64;
            }
        }
        (self.position, self.step) = (chain.position, tuner.tuned());
        Ok(expansion)
    }
}

/// Transitions for each kept draw, from the slowest scale's lag-one autocorrelation in the pilots.
pub fn thinning(pilots: &[Pilot], free: &[usize], tolerated: f64) -> usize {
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

/// Whether each pilot is among the best. One that is stuck far out would spoil the approximation.
fn sound(pilots: &[Pilot]) -> Vec<bool> {
    let heights: Vec<f64> = pilots.iter().map(|pilot| pilot.height.max(f64::MIN)).collect();
    let limit = max(&heights) - LOST * (0.5 * pilots[0].position.len() as f64 + 2.0).sqrt();
    heights.iter().map(|&height| height >= limit).collect()
}

/// A stage's iterations, when they are `care` times the usual number.
fn stretched(iterations: usize, care: f64) -> usize {
    (care * iterations as f64).ceil() as usize
}

/// The ticks of one warm-up.
pub fn length(care: f64) -> usize {
    PILOTS * stretched(TUNING + STAGES.iter().map(|stage| stage.0).sum::<usize>(), care)
}

pub fn warm_up<'a>(
    model: &'a Nested<'a>,
    data: &'a Layout,
    care: f64,
    attempt: usize,
    run: &Run,
) -> Result<Tuned<'a>> {
    let (mut quadratic, mut frame) = start(model, data, attempt, run)?;
    let dimension = Target::new(&quadratic, &frame, run).dimension();
    let new_pilot = |pilot: usize| {
        let mut rng = run.stream(Stream::Warmup, attempt * PILOTS + pilot);
        let mut position = vec![0.0; dimension];
        fill_normal(&mut rng, &mut position);
        Pilot { rng, position, step: FIRST_STEP, height: 0.0, points: Vec::new() }
    };
    let mut pilots: Vec<Pilot> = (0..PILOTS).map(new_pilot).collect();
    // Gives the sound pilots' expansion and points, and moves the others to where those are.
    let mut advance = |quadratic: &Quadratic<'_>, frame: &Frame, length, discarded, refitted| {
        let one = |pilot: &mut Pilot| {
            if refitted {
                frame.standardise(&pilot.points[pilot.points.len() - 1], &mut pilot.position);
                pilot.step = pilot.step.max(FRESH_STEP);
            }
            pilot.run(Target::new(quadratic, frame, run), stretched(length, care), discarded, run)
        };
        let each = pilots.par_iter_mut().map(one).collect::<Result<Vec<Expansion>>>()?;
        let (sound, kept): (Vec<bool>, Vec<Pilot>) = (sound(&pilots), pilots.clone());
        let mut spares = kept.iter().zip(&sound).filter(|pair| *pair.1).cycle();
        let (mut expansion, mut points) = (Expansion::new(data.rows())?, Vec::new());
        for ((pilot, own), &sound) in pilots.iter_mut().zip(&each).zip(&sound) {
            if sound {
                expansion.merge(own);
                points.extend(pilot.points.iter().cloned());
            } else if let Some((spare, _)) = spares.next() {
                *pilot = Pilot { rng: pilot.rng.clone(), ..spare.clone() };
            }
        }
        Ok::<_, crate::Error>((expansion, points))
    };
    for (stage, (length, discarded)) in STAGES.into_iter().enumerate() {
        let (expansion, points) = advance(&quadratic, &frame, length, discarded, stage > 0)?;
        quadratic = Quadratic::new(model, data, &expansion, run)?;
        frame = Frame::of(&quadratic, &points, run)?;
    }
    advance(&quadratic, &frame, TUNING, 0, true)?;
    let step = mean(&pilots.iter().map(|pilot| pilot.step.ln()).collect::<Vec<_>>()).exp();
    Ok(Tuned { quadratic, frame, pilots, step })
}
