//! A cheap stand-in for a log density of a few variables that is costly to evaluate.
//!
//! It is a regression on values of the real one. A chain that is reversible for the stand-in
//! proposes nearly independent points, which the real density accepts or not (Liu 2001, §9.4),
//! so a poor fit costs time and never accuracy.

use faer::Mat;

use crate::error::reserve;
use crate::math::kernels::{add_scaled, dot};
use crate::math::linalg::{Cholesky, Regression, add_gram, mean_and_covariance};
use crate::math::random::{Generator, exponential, gamma, normal, uniform};
use crate::{Result, Run};

/// The degrees of freedom of the inner chain's proposals.
const DF: f64 = 6.0;
/// The regression holds this far beyond a typical point, in standard deviations. Past that the
/// stand-in falls as a power, more slowly than any posterior here.
const REACH: f64 = 2.8;
/// The ridge penalties on the quadratic terms and on the others.
const PENALTIES: [f64; 2] = [1e-3, 0.5];
/// A point counts in the regression by its density to this power, so the tails count a little.
const TEMPERING: f64 = 0.25;
/// The draws that are discarded, and the most steps between two that are kept.
const BURN_IN: usize = 10;
const MOST_STEPS: usize = 18;

/// The density's support, and a cheap part of it that the regression may use.
pub trait Space: Sync {
    fn bounds(&self) -> &[(f64, f64)];
    fn log_prior(&self, point: &[f64]) -> f64;

    fn contains(&self, point: &[f64]) -> bool {
        point.iter().zip(self.bounds()).all(|(x, (low, high))| low < x && x < high)
    }
}

pub struct Surrogate<'a> {
    space: &'a dyn Space,
    pub centre: Vec<f64>,
    /// The rows of the covariance's lower factor, and the standard deviations.
    factor: Vec<Vec<f64>>,
    sds: Vec<f64>,
    coefficients: Vec<f64>,
    /// The real log density less the stand-in's.
    level: f64,
}

/// A point, with its standardised coordinates and the stand-in's log density there.
#[derive(Clone)]
pub struct Position {
    pub point: Vec<f64>,
    pub z: Vec<f64>,
    pub height: f64,
}

/// The number of constant, linear and quadratic terms.
pub fn quadratic_terms(dimension: usize) -> usize {
    (dimension + 1) * (dimension + 2) / 2
}

pub fn all_terms(dimension: usize) -> usize {
    quadratic_terms(dimension) + dimension * (dimension + 2) + 1
}

fn log_t(z: &[f64]) -> f64 {
    -0.5 * (DF + z.len() as f64) * (dot(z, z) / DF).ln_1p()
}

impl<'a> Surrogate<'a> {
    /// A normal density, within the space.
    pub fn normal(space: &'a dyn Space, centre: Vec<f64>, covariance: &Mat<f64>) -> Result<Self> {
        let lower = Cholesky::new(covariance.as_ref())?.lower().to_owned();
        let factor = (0..centre.len()).map(|k| (0..=k).map(|l| lower[(k, l)]).collect()).collect();
        let sds = (0..centre.len()).map(|k| covariance[(k, k)].sqrt()).collect();
        Ok(Self {
            space,
            coefficients: vec![0.0; all_terms(centre.len())],
            centre,
            factor,
            sds,
            level: 0.0,
        })
    }

    fn radius(&self) -> f64 {
        (self.centre.len() as f64).sqrt() + REACH
    }

    fn place(&self, z: &[f64], point: &mut Vec<f64>) {
        point.clear();
        point
            .extend(self.factor.iter().zip(&self.centre).map(|(row, centre)| centre + dot(row, z)));
    }

    fn standardise(&self, point: &[f64]) -> Vec<f64> {
        let mut z = Vec::new();
        for (k, row) in self.factor.iter().enumerate() {
            z.push((point[k] - self.centre[k] - dot(&z, row)) / row[k]);
        }
        z
    }

    /// The regression's terms at a point within reach. Those past the quadratic level off.
    fn features(&self, z: &[f64], point: &[f64], out: &mut Vec<f64>) {
        out.clear();
        out.push(1.0);
        for (k, first) in z.iter().enumerate() {
            out.push(*first);
            out.extend(z[..=k].iter().map(|second| first * second));
        }
        let start = out.len();
        for ((x, centre), sd) in point.iter().zip(&self.centre).zip(&self.sds) {
            let s = (x - centre) / sd;
            out.push(s / (1.0 + s * s / 16.0).sqrt());
        }
        for k in start..start + z.len() {
            let own = out[k];
            for l in start..start + z.len() {
                out.push(own * own * out[l]);
            }
            out.push(0.3 * own.powi(4));
        }
        out[start..start + z.len()].iter_mut().for_each(|t| *t = t.abs().powi(3));
        out.push(4.0 * self.space.log_prior(point));
    }

    fn height(&self, z: &[f64], point: &[f64], buffer: &mut Vec<f64>) -> f64 {
        if !self.space.contains(point) {
            return f64::NEG_INFINITY;
        }
        let (length, radius) = (dot(z, z).sqrt(), self.radius());
        if length > radius * (1.0 + 1e-9) {
            let (near, mut inside): (Vec<f64>, _) =
                (z.iter().map(|z| z * radius / length).collect(), Vec::new());
            self.place(&near, &mut inside);
            return self.height(&near, &inside, buffer)
                - (z.len() as f64 + DF) * (length / radius).ln();
        }
        self.features(z, point, buffer);
        dot(buffer, &self.coefficients) - 0.5 * length * length
    }

    pub fn position(&self, point: &[f64]) -> Position {
        let z = self.standardise(point);
        Position { height: self.height(&z, point, &mut Vec::new()), point: point.to_vec(), z }
    }

    /// Moves by `steps` Metropolis steps: proposals from a t density, or with chance `local` a
    /// random walk. Any number of them is reversible for the stand-in.
    pub fn wander(&self, at: &mut Position, steps: usize, local: f64, rng: &mut Generator) {
        let (mut trial, mut buffer) = (at.clone(), Vec::new());
        for _ in 0..steps {
            let correction = if uniform(rng) < local {
                let stride = 1.5 / (at.z.len() as f64).sqrt();
                trial
                    .z
                    .iter_mut()
                    .zip(&at.z)
                    .for_each(|(new, old)| *new = old + stride * normal(rng));
                0.0
            } else {
                let scale = (0.5 * DF / gamma(rng, 0.5 * DF)).sqrt();
                trial.z.iter_mut().for_each(|z| *z = scale * normal(rng));
                log_t(&at.z) - log_t(&trial.z)
            };
            self.place(&trial.z, &mut trial.point);
            trial.height = self.height(&trial.z, &trial.point, &mut buffer);
            if trial.height - at.height + correction > -exponential(rng) {
                std::mem::swap(at, &mut trial);
            }
        }
    }

    /// Enough steps that the end hardly depends on the start.
    pub fn far(&self) -> usize {
        6 + 3 * self.centre.len()
    }

    pub fn draws(
        &self,
        count: usize,
        steps: usize,
        rng: &mut Generator,
        run: &Run,
    ) -> Result<Vec<Position>> {
        let mut at = self.position(&self.centre);
        self.wander(&mut at, 10 * self.far(), 0.5, rng);
        let next = |_| {
            self.wander(&mut at, steps, 0.3, rng);
            run.check().map(|()| at.clone())
        };
        (0..count).map(next).collect()
    }

    /// Nearly independent draws of the density that is the regression within its reach, and the
    /// `real` one past that.
    pub fn completed_draws(
        &self,
        count: usize,
        mut real: impl FnMut(&[f64]) -> f64,
        rng: &mut Generator,
        run: &Run,
    ) -> Result<Vec<Position>> {
        let (mut draws, mut at, mut error) = (reserve(count)?, self.position(&self.centre), 0.0);
        for round in 0..BURN_IN + count {
            run.check()?;
            let mut to = at.clone();
            self.wander(&mut to, self.far().min(MOST_STEPS), 0.1, rng);
            let inside = dot(&to.z, &to.z) <= self.radius().powi(2);
            let own = if inside { 0.0 } else { real(&to.point) - self.level - to.height };
            if own - error > -exponential(rng) {
                (at, error) = (to, own);
            }
            draws.extend((round >= BURN_IN).then(|| at.clone()));
        }
        Ok(draws)
    }

    /// The normal density with this one's mean and covariance.
    pub fn recentred(&self, rng: &mut Generator, run: &Run) -> Result<Self> {
        let points: Vec<Vec<f64>> =
            self.draws(800, self.far() / 3, rng, run)?.into_iter().map(|at| at.point).collect();
        let (centre, mut covariance) = mean_and_covariance(&points);
        self.sds.iter().enumerate().for_each(|(k, sd)| covariance[(k, k)] += 1e-4 * sd * sd);
        Self::normal(self.space, centre, &covariance)
    }

    /// Fits the regression to the real log density's `values` at some points.
    pub fn fit(&mut self, values: &[(Vec<f64>, f64)]) -> Result<()> {
        let (mut rows, count) = (Vec::new(), self.coefficients.len());
        let mut known: Vec<f64> = values.iter().map(|v| v.1).filter(|v| v.is_finite()).collect();
        known.sort_by(f64::total_cmp);
        let Some(&typical) = known.get(known.len() * 3 / 4) else { return Ok(()) };
        for (point, value) in values {
            let (z, mut row) = (self.standardise(point), Vec::new());
            if value.is_finite() && dot(&z, &z).sqrt() <= self.radius() {
                self.features(&z, point, &mut row);
                row.push(value - typical + 0.5 * dot(&z, &z));
                // Far below, weights fall slowly, so that a frame that is much too wide can shrink.
                let depth = (typical - value).max(0.0);
                rows.push((row, (-TEMPERING * depth).exp().max((2.0 + depth).powi(-2))));
            }
        }
        let columns: Vec<Vec<f64>> =
            (0..=count).map(|k| rows.iter().map(|row| row.0[k]).collect()).collect();
        let mut gram = Mat::zeros(count + 1, count + 1);
        add_gram(&mut gram, &rows.iter().map(|row| row.1).collect::<Vec<_>>(), |k| &columns[k]);
        // With few points, only the quadratic can be learned.
        let scarcity = (2.0 * count as f64 / rows.len().max(1) as f64).powi(4).max(1.0);
        let quadratic = quadratic_terms(self.centre.len());
        (0..count).for_each(|k| {
            gram[(k, k)] += if k < quadratic { PENALTIES[0] } else { scarcity * PENALTIES[1] }
        });
        (self.coefficients, self.level) = (Regression::new(gram)?.estimate(), typical);
        Ok(())
    }
}

/// Climbs `f` from `point`, one variable at a time, by parabolas through three values. `steps`
/// become the variables' conditional standard deviations. Gives the gain.
pub fn climb(
    mut f: impl FnMut(&[f64]) -> f64,
    space: &dyn Space,
    point: &mut Vec<f64>,
    steps: &mut [f64],
) -> f64 {
    let mut value = |point: &[f64]| {
        Some(point).filter(|p| space.contains(p)).map(&mut f).filter(|v| v.is_finite())
    };
    let (start, first) = (point.clone(), value(point).unwrap_or(f64::NEG_INFINITY));
    let mut top = first;
    for (k, &(low, high)) in space.bounds().iter().enumerate().take(steps.len()) {
        let step = steps[k].min(0.2 * (high - low));
        let middle = point[k].clamp(low + 1.2 * step, high - 1.2 * step);
        let (own, mut best) = (point[k], (top, point[k]));
        let mut at = |x: f64| {
            point[k] = x;
            let height = if x == own { top } else { value(point).unwrap_or(f64::NEG_INFINITY) };
            best = if height > best.0 { (height, x) } else { best };
            height
        };
        let [left, centre, right] = [middle - step, middle, middle + step].map(&mut at);
        let (slope, curvature) = (0.5 * (right - left), 2.0 * centre - left - right);
        let shift = if curvature > 0.0 { slope / curvature } else { slope.signum() * 8.0 };
        if shift.is_finite() {
            at((middle + step * shift.clamp(-8.0, 8.0)).clamp(low + 0.2 * step, high - 0.2 * step));
        }
        // Against a bound, the slope sets the spread.
        let pressed = if middle == own { 0.0 } else { slope * slope };
        let spread = (curvature.max(0.0) + pressed).powf(-0.5);
        steps[k] = (step * if spread.is_nan() { 0.5 } else { spread.clamp(0.1, 2.0) }).min(1.0);
        (top, point[k]) = best;
    }
    // Going on in the sweep's direction follows a ridge.
    loop {
        let mut further = point.clone();
        add_scaled(&mut further, 0.5, point);
        add_scaled(&mut further, -0.5, &start);
        match value(&further) {
            Some(height) if height > top + 0.01 => (top, *point) = (height, further),
            _ => return top - first,
        }
    }
}
