//! Chen and Nandram's integrated nested normal approximation (§3): one
//! expansion at their quasi-modes, and then independent draws from the Gaussian model.

use std::sync::OnceLock;

use faer::Mat;

use super::layout::Layout;
use super::quadratic::Quadratic;
use super::transport::Transport;
use super::{ABSENT, Nested, Posterior, Scales};
use crate::math::kernels::{exp, vectorised};
use crate::math::linalg::{Regression, add_gram};
use crate::math::max;
use crate::math::moments::group_sums;
use crate::math::random::fill_normal;
use crate::models::likelihood::Expansion;
use crate::sampling::grid::Grid;
use crate::{Columns, Result, Run, Stream};

/// The range of log σᵥ and log σᵤ.
const LIMITS: (f64, f64) = (-8.0, 4.0);

impl Nested<'_> {
    /// Each row's linear predictor at the quasi-modes β* and w*.
    fn quasi_modes(&self, covariates: Columns<'_>) -> Result<Vec<f64>> {
        let by_group = |values: &[f64]| {
            let mut sums = vec![0.0; self.own.len()];
            group_sums(values, self.weight, self.group, &mut sums);
            sums
        };
        let (sizes, positives) = (by_group(&vec![1.0; self.y.len()]), by_group(self.y));
        let negatives = |j: usize| sizes[j] - positives[j] + 0.5;
        let gaps: Vec<f64> = self
            .y
            .iter()
            .zip(self.group)
            .map(|(y, &j)| y - ((positives[j] + 0.5) / negatives(j)).ln())
            .collect();
        let p = covariates.count;
        let mut gram = Mat::zeros(p + 1, p + 1);
        add_gram(&mut gram, self.weight, |k| if k < p { covariates.column(k) } else { &gaps });
        let mut eta = vec![0.0; self.y.len()];
        covariates.add_product(Regression::new(gram)?.estimate(), &mut eta);
        let top = max(&eta);
        let odds = by_group(&eta.iter().map(|eta| exp(top - eta)).collect::<Vec<_>>());
        eta.iter_mut()
            .zip(self.group)
            .for_each(|(eta, &j)| *eta += (odds[j] / negatives(j)).ln() - top);
        Ok(eta)
    }

    /// Approximate draws for a binary outcome. The quasi-modes depend on the
    /// covariates' origin, so `covariates` holds them as given, without the intercept.
    pub fn inna(&self, covariates: Columns<'_>, run: &Run) -> Result<Posterior> {
        let data = Layout::new(self, run)?;
        let modes = self.quasi_modes(covariates)?;
        let eta: Vec<f64> = data.source.iter().map(|&row| modes[row]).collect();
        let quadratic = Quadratic::new(
            self,
            &data,
            &Expansion::at(self.family, &data.outcomes, &eta, 1.0)?,
            run,
        )?;
        match self.free_scales().len() {
            2 => self.draw_directly::<2>(&quadratic, run),
            1 => self.draw_directly::<1>(&quadratic, run),
            _ => self.draw_directly::<0>(&quadratic, run),
        }
    }

    fn draw_directly<const D: usize>(
        &self,
        quadratic: &Quadratic<'_>,
        run: &Run,
    ) -> Result<Posterior> {
        let free = self.free_scales();
        let scales = |logs: [f64; D]| -> Scales {
            let mut scales = ABSENT;
            free.iter().zip(logs).for_each(|(&k, log)| scales[k] = log.exp());
            scales
        };
        let points = if D == 2 { 36 } else { 200 };
        let grid = Grid::follow(
            |logs| quadratic.log_posterior(scales(logs), None, run),
            [LIMITS; D],
            points,
            run,
        )?;
        let fits: Vec<OnceLock<Result<Regression>>> =
            (0..grid.cells()).map(|_| OnceLock::new()).collect();
        run.plan(run.draws());
        let records = run.each_chain(Stream::Chain, |_, rng| {
            let (mut transport, mut record) = (Transport::new(quadratic), self.record(run)?);
            let mut normals = vec![0.0; transport.normals()];
            for _ in 0..run.iterations {
                run.tick()?;
                let (cell, logs) = grid.draw(rng);
                let fit = fits[cell]
                    .get_or_init(|| Ok(quadratic.regression(scales(grid.centre(cell)), run)?.0));
                transport.coefficients = fit.as_ref().map_err(Clone::clone)?.draw(1.0, rng);
                transport.scales = scales(logs);
                fill_normal(rng, &mut normals);
                vectorised!(run.arch, transport.place_effects(&normals));
                transport.write(&mut record);
            }
            Ok(record)
        })?;
        Ok(self.posterior(records))
    }
}
