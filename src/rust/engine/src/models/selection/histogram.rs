//! The distribution θ of selection probabilities at one outcome.
//!
//! With counts g, bin midpoints π, m = Σg and θ ~ Dirichlet(α), α = τ₀θ⁰, an
//! auxiliary t makes the posterior tractable:
//!
//! ```text
//! p(g, t | τ₀) ∝ t^(m−1) ∏ (1 + tπ)^−(α+g) Γ(α + g)/Γ(α)
//! γ | t ~ Gamma(α + g, rate 1 + tπ),   θ = γ/Σγ
//! ```

use crate::error::zeros;
use crate::math::kernels::{dot, exp, ln};
use crate::math::random::{Generator, gamma, log_gamma, normal};
use crate::math::solve::increasing_root;
use crate::math::{expit, ln_gamma, logistic_density, max};
use crate::sampling::grid::Grid;
use crate::sampling::log_concave::Envelope;
use crate::{Result, Run, Stream};

#[derive(Clone)]
pub struct Histogram {
    pub midpoints: Vec<f64>,
    counts: Vec<f64>,
    total: f64,
    /// θ⁰.
    centre: Vec<f64>,
    /// The standard deviation of log a from variation inside the bins.
    spread: f64,
}

/// The density of log t at one τ₀.
struct Auxiliary<'a> {
    histogram: &'a Histogram,
    shapes: Vec<f64>,
}

impl Auxiliary<'_> {
    /// (1 + tπ)/max(t, 1) as a + bπ, which cannot overflow in the long right tail.
    fn rate(log_t: f64) -> (f64, f64) {
        let small = exp(-log_t.abs());
        if log_t > 0.0 { (small, 1.0) } else { (1.0, small) }
    }

    fn log_density(&self, log_t: f64) -> f64 {
        let (a, b) = Self::rate(log_t);
        let bins = self.shapes.iter().zip(&self.histogram.midpoints);
        self.histogram.total * log_t
            - bins.map(|(shape, pi)| shape * (ln(a + b * pi) + log_t.max(0.0))).sum::<f64>()
    }

    /// The mode, and the standard deviation that the curvature there implies.
    fn peak(&self) -> (f64, f64) {
        let slopes = |log_t: f64| {
            let bins = self.shapes.iter().zip(&self.histogram.midpoints);
            bins.fold((-self.histogram.total, 0.0), |(first, second), (shape, pi)| {
                let share = expit(log_t + pi.ln());
                (first + shape * share, second + shape * share * (1.0 - share))
            })
        };
        let mode = increasing_root(slopes, 0.0, 4.0);
        (mode, slopes(mode).1.powf(-0.5))
    }

    /// The log of the density's integral, by the trapezoid rule in x, where log t = mode + width × sinh x.
    fn log_integral(&self) -> f64 {
        const STEP: f64 = 0.3;
        let (mode, sd) = self.peak();
        let (top, width, mut total) = (self.log_density(mode), sd.min(2.0), 1.0);
        for side in [-STEP, STEP] {
            for x in (1..80).map(|k| side * f64::from(k)) {
                let term = x.cosh() * (self.log_density(mode + width * x.sinh()) - top).exp();
                total += term;
                if term < 1e-9 {
                    break;
                }
            }
        }
        top + (total * width * STEP).ln()
    }
}

impl Histogram {
    /// `added` goes on every count in θ⁰ ∝ g/π, so that an empty bin keeps some prior mass.
    /// `variances` are those of 1/π inside each bin; the paper takes them as zero.
    pub fn new(midpoints: &[f64], counts: &[f64], variances: &[f64], added: f64) -> Self {
        let population: f64 = counts.iter().zip(midpoints).map(|(g, pi)| g / pi).sum();
        let spread =
            if population > 0.0 { dot(counts, variances).sqrt() / population } else { 0.0 };
        let mut centre: Vec<f64> =
            counts.iter().zip(midpoints).map(|(g, pi)| (g + added) / pi).collect();
        let sum: f64 = centre.iter().sum();
        centre.iter_mut().for_each(|share| *share /= sum);
        Self {
            midpoints: midpoints.to_vec(),
            counts: counts.to_vec(),
            total: counts.iter().sum(),
            centre,
            spread,
        }
    }

    fn auxiliary(&self, concentration: f64) -> Auxiliary<'_> {
        let shapes = self
            .centre
            .iter()
            .zip(&self.counts)
            .map(|(share, g)| concentration * share + g)
            .collect();
        Auxiliary { histogram: self, shapes }
    }

    /// log p(g | τ₀), up to a constant.
    fn log_marginal(&self, concentration: f64) -> f64 {
        if self.total == 0.0 || self.counts.len() == 1 {
            return 0.0;
        }
        let auxiliary = self.auxiliary(concentration);
        let bins = auxiliary.shapes.iter().zip(&self.centre);
        auxiliary.log_integral()
            + bins
                .map(|(&shape, share)| ln_gamma(shape) - ln_gamma(concentration * share))
                .sum::<f64>()
    }

    /// Draws × (θ for each bin, then a = Σπθ).
    pub(super) fn draws(
        &self,
        concentration: &Concentration,
        rng: &mut Generator,
        run: &Run,
    ) -> Result<Vec<f64>> {
        let (draws, bins) = (run.draws(), self.counts.len());
        let (mut out, mut shares) = (zeros(draws * (bins + 1))?, vec![0.0; bins]);
        for (value, members) in &concentration.cells {
            let auxiliary = self.auxiliary(*value);
            let density = |log_t: f64| auxiliary.log_density(log_t);
            let envelope = (self.total > 0.0).then(|| {
                let (mode, sd) = auxiliary.peak();
                Envelope::new(density, mode, sd)
            });
            for &draw in members {
                run.check()?;
                let (a, b) =
                    envelope.as_ref().map_or((1.0, 0.0), |e| Auxiliary::rate(e.draw(density, rng)));
                if max(&auxiliary.shapes) >= 0.5 {
                    shares
                        .iter_mut()
                        .zip(&auxiliary.shapes)
                        .for_each(|(share, &shape)| *share = gamma(rng, shape));
                } else {
                    shares
                        .iter_mut()
                        .zip(&auxiliary.shapes)
                        .for_each(|(share, &shape)| *share = log_gamma(rng, shape));
                    let top = max(&shares);
                    shares.iter_mut().for_each(|share| *share = (*share - top).exp());
                }
                shares.iter_mut().zip(&self.midpoints).for_each(|(share, pi)| *share /= a + b * pi);
                let total: f64 = shares.iter().sum();
                for (bin, (share, pi)) in shares.iter().zip(&self.midpoints).enumerate() {
                    out[bin * draws + draw] = share / total;
                    out[bins * draws + draw] += pi * share / total;
                }
                out[bins * draws + draw] *= exp(self.spread * normal(rng));
            }
        }
        Ok(out)
    }
}

/// The draws of τ₀.
pub struct Concentration {
    pub(super) draws: Vec<f64>,
    /// The grid values that were drawn, each with the draws that took it.
    cells: Vec<(f64, Vec<usize>)>,
}

impl Concentration {
    pub(super) fn fit(
        histograms: &[Histogram],
        fixed: Option<f64>,
        stream: usize,
        run: &Run,
    ) -> Result<Self> {
        if let Some(value) = fixed {
            return Ok(Self {
                draws: vec![value; run.draws()],
                cells: vec![(value, (0..run.draws()).collect())],
            });
        }
        let density = |[log]: [f64; 1]| {
            let terms = histograms
                .iter()
                .map(|h| run.check().map_or(f64::NAN, |()| h.log_marginal(log.exp())));
            logistic_density(log) + terms.sum::<f64>()
        };
        let grid = Grid::follow(density, [(-10.0, 18.0)], 48, run)?;
        let rng = &mut run.stream(Stream::Conditional, stream);
        let (cells, draws): (Vec<usize>, Vec<f64>) =
            (0..run.draws()).map(|_| grid.draw(rng)).map(|(cell, [log])| (cell, log.exp())).unzip();
        let members = crate::math::buckets(&cells, grid.cells()).into_iter().enumerate();
        let cells = members
            .filter(|m| !m.1.is_empty())
            .map(|(cell, m)| (grid.centre(cell)[0].exp(), m))
            .collect();
        Ok(Self { draws, cells })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marginal_matches_quadrature_over_theta() {
        let histogram = Histogram::new(&[0.4, 1.7], &[3.0, 9.0], &[0.0; 2], 0.5);
        let by_quadrature = |tau: f64| {
            let (a, b) = (tau * histogram.centre[0], tau * histogram.centre[1]);
            let terms = (0..20_000).map(|k| (f64::from(k) + 0.5) / 20_000.0).map(|t| {
                (a + 2.0) * t.ln() + (b + 8.0) * (1.0 - t).ln()
                    - 12.0 * (0.4 * t + 1.7 * (1.0 - t)).ln()
            });
            crate::math::log_sum_exp(&terms.collect::<Vec<_>>()) - crate::math::ln_beta(a, b)
        };
        for tau in [0.01, 0.5, 300.0] {
            let ours = histogram.log_marginal(tau) - histogram.log_marginal(5.0);
            assert!((ours - (by_quadrature(tau) - by_quadrature(5.0))).abs() < 1e-3, "{tau}");
        }
    }
}
