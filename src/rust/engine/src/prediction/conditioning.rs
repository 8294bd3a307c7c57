//! Benchmarks of an indicator that does not add up over areas, such as the Gini coefficient.
//!
//! The groups' own draws move to their targets. Every other domain follows by its regression on
//! the groups that it overlaps, which conditions a normal posterior on the targets.

use faer::Mat;

use crate::draws::DrawSource;
use crate::math::kernels::{add_scaled, dot};
use crate::math::linalg::Regression;
use crate::math::{mean, variance};
use crate::{Columns, Result, Run};

pub struct Conditioned<'a> {
    /// Draws × domains.
    pub draws: Columns<'a>,
    /// Draws × groups of the indicator, and of the targets with their noise.
    pub groups: Columns<'a>,
    pub figures: Columns<'a>,
    pub se: &'a [f64],
    /// The groups that each domain overlaps.
    pub overlaps: Vec<Vec<usize>>,
}

fn is_positive(values: &[f64]) -> bool {
    values.iter().all(|&value| value > 0.0)
}

impl DrawSource for Conditioned<'_> {
    fn columns(&self) -> usize {
        self.draws.count
    }

    fn fill(&self, domain: usize, out: &mut [f64], _: &Run) -> Result<()> {
        out.copy_from_slice(self.draws.column(domain));
        let varies = |values: &[f64]| values.iter().any(|&value| value != values[0]);
        let mut groups = self.overlaps[domain].clone();
        groups.retain(|&k| varies(self.groups.column(k)));
        if groups.is_empty() || !varies(out) {
            return Ok(());
        }
        let moved = |&k: &usize| {
            let own = self.groups.column(k);
            let gain = variance(own) / (variance(own) + self.se[k].powi(2));
            own.iter()
                .zip(self.figures.column(k))
                .map(|(v, figure)| v + gain * (figure - v))
                .collect()
        };
        let mut after: Vec<Vec<f64>> = groups.iter().map(moved).collect();
        let mut before: Vec<Vec<f64>> = groups
            .iter()
            .map(|&k| self.groups.column(k))
            .chain([&*out])
            .map(<[_]>::to_vec)
            .collect();
        // A positive indicator moves on the log scale, which keeps it positive.
        let logged = before.iter().chain(&after).all(|values| is_positive(values));
        if logged {
            before.iter_mut().chain(&mut after).flatten().for_each(|value| *value = value.ln());
        }
        let standard = |values: &Vec<f64>| {
            let (centre, sd) = (mean(values), variance(values).sqrt());
            (values.iter().map(|value| (value - centre) / sd).collect::<Vec<f64>>(), sd)
        };
        let (columns, sds): (Vec<_>, Vec<_>) = before.iter().map(standard).unzip();
        let gram = Mat::from_fn(columns.len(), columns.len(), |k, l| dot(&columns[k], &columns[l]));
        out.copy_from_slice(&before[groups.len()]);
        for (k, slope) in Regression::new(gram)?.estimate().iter().enumerate() {
            let slope = slope * sds[groups.len()] / sds[k];
            add_scaled(out, slope, &after[k]);
            add_scaled(out, -slope, &before[k]);
        }
        if logged {
            out.iter_mut().for_each(|value| *value = value.exp());
        }
        Ok(())
    }
}
