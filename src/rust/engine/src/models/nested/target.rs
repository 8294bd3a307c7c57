//! The exact posterior in standardised coordinates: scales, coefficients, ζ and ξ.

use super::DISPERSION;
use super::frame::{Frame, Point};
use super::quadratic::Quadratic;
use super::transport::Transport;
use crate::Run;
use crate::math::kernels::{add_scaled, dot, vectorised};
use crate::models::likelihood;
use crate::sampling::hamiltonian::Departure;

pub struct Target<'a> {
    pub transport: Transport<'a>,
    frame: &'a Frame,
    run: &'a Run,
    scores: Vec<f64>,
    flat: Vec<f64>,
    by_coefficient: Vec<f64>,
}

impl<'a> Target<'a> {
    pub fn new(quadratic: &'a Quadratic<'a>, frame: &'a Frame, run: &'a Run) -> Self {
        Self {
            transport: Transport::new(quadratic),
            frame,
            run,
            scores: vec![0.0; quadratic.data.rows()],
            flat: vec![0.0; frame.dimension()],
            by_coefficient: vec![0.0; quadratic.model.coefficients()],
        }
    }

    pub fn dimension(&self) -> usize {
        self.frame.dimension() + self.transport.normals()
    }

    /// Points the transport at `position`.
    pub fn visit(&mut self, position: &[f64]) {
        let (z, normals) = position.split_at(self.frame.dimension());
        self.transport.scales =
            self.frame.place(z, &mut self.flat, &mut self.transport.coefficients).0;
        vectorised!(self.run.arch, self.transport.forward(normals));
    }

    /// The parameters last visited.
    pub fn point(&self) -> Point {
        Point { scales: self.transport.scales, coefficients: self.transport.coefficients.clone() }
    }
}

impl Departure for Target<'_> {
    fn evaluate(&mut self, position: &[f64], gradient: &mut [f64], with_value: bool) -> f64 {
        let Self { transport, frame, run, scores, flat, by_coefficient } = self;
        let (model, data) = (transport.quadratic.model, transport.quadratic.data);
        vectorised!(run.arch, {
            let (z, normals) = position.split_at(frame.dimension());
            let (by_z, by_normal) = gradient.split_at_mut(z.len());
            let (scales, slopes) = frame.place(z, flat, &mut transport.coefficients);
            transport.scales = scales;
            transport.forward(normals);
            let (mut value, by_dispersion) = likelihood::evaluate(
                model.family,
                &data.outcomes,
                &transport.eta,
                scales[DISPERSION],
                scores,
                with_value,
            );
            let mut by_scale = transport.backward(normals, scores, by_coefficient, by_normal);
            by_scale[DISPERSION] = by_dispersion;
            for (k, by_scale) in by_scale.iter_mut().enumerate() {
                let (density, slope) = model.scale_prior(k, scales[k]);
                value += density + slopes[k].ln();
                *by_scale += slope;
            }
            for ((slope, b), sd) in
                by_coefficient.iter_mut().zip(&transport.coefficients).zip(model.coefficient_sd)
            {
                value -= 0.5 * (b / sd).powi(2);
                *slope -= b / (sd * sd);
            }
            frame.pull_back(slopes, by_scale, by_coefficient, flat, by_z);
            add_scaled(gradient, 1.0, position);
            if with_value {
                value += transport.log_density() + 0.5 * dot(position, position);
            }
            value
        })
    }
}

#[cfg(test)]
mod tests {
    use super::super::Nested;
    use super::super::layout::Layout;
    use super::*;
    use crate::family::Family;
    use crate::math::random::{normal, uniform};
    use crate::sampling::prior::{Priors, ScalePrior};
    use crate::{Columns, Stream};

    #[test]
    fn gradient_matches_differences_and_the_portable_path() {
        use Family::*;
        let (run, portable) = (Run::new(3, 1, 1), Run::new(3, 1, 1).portable());
        let rng = &mut run.stream(Stream::Chain, 0);
        for family in [Gaussian, Binomial, Poisson, Gamma, NegativeBinomial] {
            let outcome =
                |u: f64| if family == Binomial { u.round() } else { (1.0 + 4.0 * u).floor() };
            let y: Vec<f64> = (0..200).map(|_| outcome(uniform(rng))).collect();
            let x: Vec<f64> =
                (0..400).map(|k| if k < 200 { 1.0 } else { normal(rng).round() }).collect();
            let weight: Vec<f64> = y.iter().map(|_| 0.5 + uniform(rng)).collect();
            let z: Vec<f64> = (0..6).map(|_| normal(rng)).collect();
            let flags: Vec<f64> = (0..37).map(|j| f64::from(j % 3 > 0)).collect();
            let has_dispersion = !matches!(family, Binomial | Poisson);
            let model = Nested {
                family,
                y: &y,
                weight: &weight,
                offset: &[0.1; 200],
                x: Columns::new(&x, 200),
                group: &(0..200).map(|row| row % 37).collect::<Vec<_>>(),
                group_area: &(0..37).map(|j| j % 5).collect::<Vec<_>>(),
                own: &flags,
                sloped: &flags,
                z: Columns::new(&z, 6),
                coefficient_sd: &[3.0, 2.0, 1.0],
                priors: Priors {
                    sd_area: Some(ScalePrior::HalfT { df: 3.0, scale: 1.0 }),
                    sd_group: Some(ScalePrior::Shrinkage { scale: 1.0 }),
                    slope_sd: Some(0.25),
                    dispersion: has_dispersion.then_some(ScalePrior::HalfNormal { scale: 2.0 }),
                },
                keep_groups: false,
            };
            let data = Layout::new(&model, &run).unwrap();
            let (quadratic, frame) = super::super::start::start(&model, &data, 0, &run).unwrap();
            let mut target = Target::new(&quadratic, &frame, &run);
            let position: Vec<f64> = (0..target.dimension()).map(|_| normal(rng)).collect();
            let [mut gradient, mut other] = [position.clone(), position.clone()];
            let value = target.evaluate(&position, &mut gradient, true);
            assert_eq!(
                Target::new(&quadratic, &frame, &portable).evaluate(&position, &mut other, true),
                value
            );
            assert_eq!(gradient, other);
            for (k, exact) in gradient.iter().enumerate() {
                let [down, up] = [-1e-4, 1e-4].map(|step| {
                    let mut moved = position.clone();
                    moved[k] += step;
                    target.evaluate(&moved, &mut other, true)
                });
                assert!(
                    ((up - down) / 2e-4 - exact).abs() < 1e-4 * (1.0 + exact.abs()),
                    "{family:?} {k}"
                );
            }
        }
    }
}
