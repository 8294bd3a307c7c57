//! The coefficients and effects at one θ, as a map from standard normals.

use super::Structured;
use super::design::Design;
use super::parameters::{Parameters, Values};
use super::quadratic::Quadratic;
use crate::error::zeros;
use crate::family::{Family, HALF_LOG_TAU};
use crate::math::kernels::{add_scaled, dot, vectorised};
use crate::math::ln_gamma;
use crate::math::sparse::Factor;
use crate::sampling::hamiltonian::Departure;
use crate::sampling::surrogate::Space;
use crate::{Result, Run};

/// What every evaluation shares.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub model: &'a Structured<'a>,
    pub design: &'a Design,
    pub parameters: &'a Parameters,
    pub quadratic: &'a Quadratic,
    pub run: &'a Run,
}

pub struct Conditional<'a> {
    pub context: Context<'a>,
    pub values: Values,
    /// The log posterior of θ under the quadratic likelihood.
    pub log_marginal: f64,
    /// The variables, and the rows' linear predictors, at the normals last visited.
    pub x: Vec<f64>,
    pub eta: Vec<f64>,
    matrix: Vec<f64>,
    factor: Factor<'a>,
    /// The mean, and an orthonormal basis of the constrained directions, as standard normals.
    centre: Vec<f64>,
    constrained: Vec<Vec<f64>>,
    scores: Vec<f64>,
}

/// Conditions standard normals on the constraints.
#[inline(always)]
fn project(constrained: &[Vec<f64>], z: &mut [f64]) {
    for direction in constrained {
        let overlap = dot(direction, z);
        add_scaled(z, -overlap, direction);
    }
}

impl<'a> Conditional<'a> {
    pub fn new(context: Context<'a>) -> Result<Self> {
        let Context { design, model, .. } = context;
        let (size, rows) = (
            design.analysis.size(),
            if model.family == Family::Gaussian { 0 } else { design.rows() },
        );
        Ok(Self {
            context,
            values: Values::default(),
            log_marginal: f64::NEG_INFINITY,
            x: zeros(size)?,
            eta: zeros(rows)?,
            matrix: zeros(design.analysis.entries())?,
            factor: Factor::new(&design.analysis)?,
            centre: zeros(size)?,
            constrained: design.constraints.iter().map(|_| zeros(size)).collect::<Result<_>>()?,
            scores: zeros(rows)?,
        })
    }

    /// Moves to θ, and gives `log_marginal`. That is −∞ if the precision cannot be factorised.
    pub fn set(&mut self, point: &[f64]) -> f64 {
        self.values = self.context.parameters.values(point);
        let density = vectorised!(self.context.run.arch, self.assemble())
            + self.context.parameters.log_prior(point);
        let factorised = self
            .context
            .run
            .check()
            .and_then(|()| self.factor.factorise(&self.matrix, self.context.run.arch));
        let density = factorised
            .map_or(f64::NAN, |()| density + vectorised!(self.context.run.arch, self.integrate()));
        self.log_marginal = if density.is_finite() { density } else { f64::NEG_INFINITY };
        self.log_marginal
    }

    /// Fills the posterior's precision and linear term. Gives the log density at zero.
    #[inline(always)]
    fn assemble(&mut self) -> f64 {
        let Context { model, design, quadratic, .. } = self.context;
        self.matrix.fill(0.0);
        self.centre.fill(0.0);
        let (mut density, mut pieces) = (0.0, quadratic.pieces.iter());
        for (sample, total) in quadratic.totals.iter().enumerate() {
            let gaussian = model.family == Family::Gaussian;
            let sigma = if gaussian { self.values.dispersions()[sample] } else { 1.0 };
            let mut factor = sigma.powi(-2);
            density -= total * sigma.ln();
            for piece in pieces.by_ref().take(if sample == 0 { 1 } else { 3 }) {
                add_scaled(&mut self.matrix, factor, &piece.matrix);
                add_scaled(&mut self.centre, factor, &piece.linear);
                density -= 0.5 * factor * piece.constant;
                factor *= self.values.slopes()[sample];
            }
        }
        for (k, sd) in model.coefficient_sd.iter().enumerate() {
            self.matrix[design.analysis.slot(k, k)] += sd.powi(-2);
        }
        let mut next = 0;
        for (k, term) in model.terms.iter().enumerate() {
            let (sd, share) = self.values.term(k);
            density += term.structure.precision(term.levels, sd, share, |_, _, value| {
                self.matrix[design.prior_slots[next] as usize] += value;
                next += 1;
            });
        }
        density
    }

    /// What integrating out the variables, within their constraints, adds to the log density.
    #[inline(always)]
    fn integrate(&mut self) -> f64 {
        let mut density = -self.factor.half_log_determinant();
        for (k, members) in self.context.design.constraints.iter().enumerate() {
            let (earlier, rest) = self.constrained.split_at_mut(k);
            let direction = &mut rest[0];
            direction.fill(0.0);
            members.iter().for_each(|&member| direction[member as usize] = 1.0);
            self.factor.whiten(direction);
            project(earlier, direction);
            let length = dot(direction, direction).sqrt();
            direction.iter_mut().for_each(|value| *value /= length);
            density -= length.ln();
        }
        self.factor.whiten(&mut self.centre);
        project(&self.constrained, &mut self.centre);
        density + 0.5 * dot(&self.centre, &self.centre)
    }

    /// Sets `x`, and `eta` if the outcome is not Gaussian, from standard normals.
    pub fn visit(&mut self, z: &[f64]) {
        self.x.copy_from_slice(z);
        vectorised!(self.context.run.arch, {
            project(&self.constrained, &mut self.x);
            add_scaled(&mut self.x, 1.0, &self.centre);
            self.factor.colour(&mut self.x);
            self.context.design.predict(&self.x, self.values.slopes(), &mut self.eta);
        });
    }

    /// Turns `N` vectors of standard normals, side by side, into the variables.
    #[inline(always)]
    pub fn visit_each<const N: usize>(&self, z: &mut [[f64; N]]) {
        for direction in &self.constrained {
            let mut overlaps = [0.0; N];
            z.iter().zip(direction).for_each(|(z, &own)| add_scaled(&mut overlaps, own, z));
            z.iter_mut().zip(direction).for_each(|(z, own)| add_scaled(z, -own, &overlaps));
        }
        z.iter_mut().zip(&self.centre).for_each(|(z, centre)| *z = z.map(|z| z + centre));
        self.factor.colour_each(z);
    }

    /// The exact log likelihood less the quadratic one at `z`. Leaves its slopes in `scores`.
    pub fn excess(&mut self, z: &[f64], with_value: bool) -> f64 {
        self.visit(z);
        let Context { model, design, quadratic, run, .. } = self.context;
        let (eta, scores, dispersions) = (&self.eta, &mut self.scores, self.values.dispersions());
        vectorised!(run.arch, {
            let exact = design.log_likelihood(model.family, eta, dispersions, scores, with_value);
            let mut squares = 0.0;
            for (((score, eta), weight), working) in
                scores.iter_mut().zip(eta).zip(&quadratic.weight).zip(&quadratic.working)
            {
                *score += weight * (eta - working);
                squares += weight * (eta - working).powi(2);
            }
            exact + 0.5 * squares
        }) + self.prior_excess(|_, _| ())
    }

    /// The exact log prior of any log-gamma terms less the normal one, at `x`. Calls `slope` with
    /// each of their variables and its derivative.
    #[inline(always)]
    fn prior_excess(&self, mut slope: impl FnMut(usize, f64)) -> f64 {
        let Context { model, design, .. } = self.context;
        let mut excess = 0.0;
        for (k, term) in model.terms.iter().enumerate().filter(|(_, term)| term.log_gamma) {
            let shape = self.values.term(k).0.powi(-2);
            // What Stirling's formula leaves of the gamma density's constant.
            let constant = match shape > 1e3 {
                true => -1.0 / (12.0 * shape),
                false => (shape - 0.5) * shape.ln() - shape - ln_gamma(shape) + HALF_LOG_TAU,
            };
            for &place in &design.analysis.place[design.firsts[k]..][..term.levels] {
                let effect = self.x[place as usize];
                let curved = effect.exp_m1() - effect;
                excess += constant - shape * (curved - 0.5 * effect * effect);
                slope(place as usize, -shape * curved);
            }
        }
        excess
    }
}

impl Departure for Conditional<'_> {
    fn evaluate(&mut self, position: &[f64], gradient: &mut [f64], with_value: bool) -> f64 {
        let value = self.excess(position, with_value);
        vectorised!(self.context.run.arch, {
            self.context.design.pull_back(&self.scores, self.values.slopes(), gradient);
            self.prior_excess(|variable, slope| gradient[variable] += slope);
            self.factor.whiten(gradient);
            project(&self.constrained, gradient);
        });
        value
    }
}
