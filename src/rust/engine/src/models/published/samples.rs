//! The two samples as cross-products, and the Gaussian step that every method shares (Appendix B).

use faer::Mat;

use super::{Published, Units};
use crate::math::buckets;
use crate::math::kernels::{add_scaled, ln, sum_by, vectorised};
use crate::math::linalg::{Regression, add_gram};
use crate::math::moments::Moments;
use crate::math::random::{Generator, gamma, normal};
use crate::{Columns, Result, Run};

impl Units<'_> {
    /// The covariates, then the outcome.
    pub(super) fn columns(&self) -> Vec<&[f64]> {
        (0..self.x.count).map(|k| self.x.column(k)).chain([self.y]).collect()
    }
}

/// The non-probability sample of one area.
pub struct Supplement {
    pub area: usize,
    pub count: f64,
    moments: Moments,
}

/// The non-probability mean γ₀ + γ₁μ at the true mean μ.
pub type Distortion = [f64; 2];
pub const UNDISTORTED: Distortion = [0.0, 1.0];

pub struct Samples {
    prob: Moments,
    pub supplements: Vec<Supplement>,
    pub units: f64,
}

pub struct Draw {
    pub coefficients: Vec<f64>,
    pub sigma: f64,
    pub sd_area: f64,
    pub area_effects: Vec<f64>,
}

/// Σ w (y − γ₀ − γ₁(x′β + ν))², where `effects` matches the groups of `moments`.
fn squares(
    moments: &Moments,
    coefficients: &[f64],
    effects: &[f64],
    distortion: Distortion,
) -> f64 {
    let factor = |k: usize| coefficients.get(k).map_or(1.0, |b| -distortion[1] * b);
    let means = Columns::new(&moments.means, effects.len());
    let mut total = 0.0;
    for k in 0..means.count {
        let below: f64 = (0..k).map(|l| moments.within[(k, l)] * factor(l)).sum();
        total += factor(k) * (2.0 * below + moments.within[(k, k)] * factor(k));
    }
    for (i, effect) in effects.iter().enumerate() {
        let gap: f64 = means.row(i).enumerate().map(|(k, x)| x * factor(k)).sum();
        total += moments.totals[i] * (gap - distortion[0] - distortion[1] * effect).powi(2);
    }
    total.max(0.0)
}

impl Samples {
    pub fn new(model: &Published<'_>, run: &Run) -> Result<Self> {
        let (prob, nonprob) = (model.prob, model.nonprob);
        let mut supplements = Vec::new();
        for (area, rows) in
            buckets(nonprob.area, model.areas).iter().enumerate().filter(|a| !a.1.is_empty())
        {
            let pick =
                |values: &[f64]| -> Vec<f64> { rows.iter().map(|&row| values[row]).collect() };
            let owned: Vec<Vec<f64>> = nonprob.columns().into_iter().map(pick).collect();
            let columns: Vec<&[f64]> = owned.iter().map(Vec::as_slice).collect();
            let moments =
                Moments::new(&columns, &pick(nonprob.weight), &vec![0; rows.len()], 1, run)?;
            supplements.push(Supplement { area, count: rows.len() as f64, moments });
        }
        let units = (prob.y.len() + nonprob.y.len()) as f64;
        let prob = Moments::new(&prob.columns(), prob.weight, prob.area, model.areas, run)?;
        Ok(Self { prob, supplements, units })
    }

    /// Both samples as one, with `discounts` in the order of the supplements.
    pub fn combine(&self, discounts: &[f64], distortion: Distortion) -> Moments {
        let (areas, width) = (self.prob.totals.len(), self.prob.within.nrows());
        let mut all = self.prob.clone();
        // (y − γ₀)/γ₁ has the true mean, and γ₁² times the precision.
        let scale = |k: usize| if k + 1 == width { 1.0 } else { distortion[1] };
        let mut gap = vec![0.0; width];
        for (supplement, discount) in self.supplements.iter().zip(discounts) {
            let (own, i) = (&supplement.moments, supplement.area);
            let added = discount * own.totals[0] * distortion[1].powi(2);
            let share = added / (all.totals[i] + added);
            for (k, gap) in gap.iter_mut().enumerate() {
                let mean = if k + 1 == width {
                    (own.means[k] - distortion[0]) / distortion[1]
                } else {
                    own.means[k]
                };
                *gap = mean - all.means[k * areas + i];
                all.means[k * areas + i] += share * *gap;
            }
            let between = all.totals[i] * share;
            for k in 0..width {
                for l in k..width {
                    all.within[(l, k)] += discount * scale(k) * scale(l) * own.within[(l, k)]
                        + between * gap[k] * gap[l];
                }
            }
            all.totals[i] += added;
        }
        all
    }

    /// The log likelihood with β, ν and σ² integrated out (B.5), less the discounts' own factor.
    pub fn log_marginal(&self, all: &Moments, ratio: f64, run: &Run) -> f64 {
        regression(all, ratio, run).map_or(f64::NAN, |(fit, base)| {
            base - 0.5 * self.degrees_of_freedom() * fit.residual_squares().ln()
        })
    }

    fn degrees_of_freedom(&self) -> f64 {
        self.units + 1.0 - self.prob.within.nrows() as f64
    }

    /// σ², β and ν given everything else (B.4).
    pub fn draw(&self, all: &Moments, ratio: f64, rng: &mut Generator, run: &Run) -> Result<Draw> {
        let fit = regression(all, ratio, run)?.0;
        let sigma =
            (0.5 * fit.residual_squares() / gamma(rng, 0.5 * self.degrees_of_freedom())).sqrt();
        Ok(Draw::given(all, &fit, ratio, sigma, rng))
    }

    /// The residual sums of squares of the probability sample and of each supplement.
    pub fn residual_squares(&self, draw: &Draw, distortion: Distortion) -> (f64, Vec<f64>) {
        let own = |s: &Supplement| {
            squares(&s.moments, &draw.coefficients, &draw.area_effects[s.area..][..1], distortion)
        };
        let prob = squares(&self.prob, &draw.coefficients, &draw.area_effects, UNDISTORTED);
        (prob, self.supplements.iter().map(own).collect())
    }
}

/// The regression with ν integrated out (B.2), and the log of its determinant factors.
pub fn regression(all: &Moments, ratio: f64, run: &Run) -> Result<(Regression, f64)> {
    let means = Columns::new(&all.means, all.totals.len());
    let mut gram: Mat<f64> = all.within.clone();
    let log_inflation = vectorised!(run.arch, {
        let weights: Vec<f64> = all.totals.iter().map(|t| t / (1.0 + ratio * t)).collect();
        add_gram(&mut gram, &weights, |k| means.column(k));
        sum_by(&all.totals, &all.totals, |t, _| ln(1.0 + ratio * t))
    });
    let fit = Regression::new(gram)?;
    let base = -0.5 * log_inflation - fit.half_log_determinant();
    Ok((fit, base))
}

impl Draw {
    pub fn given(
        all: &Moments,
        fit: &Regression,
        ratio: f64,
        sigma: f64,
        rng: &mut Generator,
    ) -> Self {
        let coefficients = fit.draw(sigma, rng);
        let means = Columns::new(&all.means, all.totals.len());
        let mut area_effects = vec![0.0; means.rows];
        means.add_product(coefficients.iter().map(|b| -b), &mut area_effects);
        add_scaled(&mut area_effects, 1.0, means.column(coefficients.len()));
        for (effect, total) in area_effects.iter_mut().zip(&all.totals) {
            let left = ratio / (1.0 + ratio * total);
            *effect = left * total * *effect + sigma * left.sqrt() * normal(rng);
        }
        Self { coefficients, sigma, sd_area: sigma * ratio.sqrt(), area_effects }
    }
}
