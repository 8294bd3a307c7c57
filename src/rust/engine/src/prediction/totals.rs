//! Totals of domains whose sizes are estimated.

use faer::Mat;

use crate::draws::DrawSource;
use crate::math::kernels::dot;
use crate::math::linalg::Cholesky;
use crate::math::random::fill_normal;
use crate::math::{covariance, mean, variance};
use crate::{Columns, Result, Run, Stream};

pub struct Totals<'a> {
    /// Draws × domains of the means.
    pub means: Columns<'a>,
    pub size: &'a [f64],
    pub size_variance: &'a [f64],
    /// The design's variance of each direct mean, and its covariance with the estimated size. With
    /// categories, a domain has both for each.
    pub direct_variance: &'a [f64],
    pub covariance: &'a [f64],
}

impl Totals<'_> {
    /// The regression of a domain's standardised size on its `means`, and the variance that it
    /// explains. Categories' shares add up to 1, so the last has no slope.
    fn slopes(&self, domain: usize, means: &[&[f64]]) -> (Vec<f64>, f64) {
        let count = (means.len() - 1).max(1);
        let with_size = |k: usize| {
            let at = domain * means.len() + k;
            // The model's error holds as much of the direct mean's as its variance is of the other's.
            let share = (variance(means[k]) / self.direct_variance[at]).min(1.0);
            let own = share * self.covariance[at] / self.size_variance[domain].sqrt();
            if own.is_finite() { own } else { 0.0 }
        };
        let covariances: Vec<f64> = (0..count).map(with_size).collect();
        let among = Mat::from_fn(count, count, |k, l| covariance(means[k], means[l]));
        let mut slopes = covariances.clone();
        match Cholesky::new(among.as_ref()) {
            Ok(factor) => factor.solve(&mut slopes),
            Err(_) => slopes.fill(0.0),
        }
        let explained = dot(&slopes, &covariances);
        if !explained.is_finite() {
            return (Vec::new(), 0.0);
        }
        slopes.iter_mut().for_each(|slope| *slope /= explained.max(1.0).sqrt());
        (slopes, explained.min(1.0))
    }
}

impl DrawSource for Totals<'_> {
    fn columns(&self) -> usize {
        self.size.len()
    }

    fn blocks(&self, run: &Run) -> usize {
        self.means.rows / run.draws()
    }

    fn fill(&self, domain: usize, out: &mut [f64], run: &Run) -> Result<()> {
        let means: Vec<&[f64]> = self.means.column(domain).chunks(run.draws()).collect();
        let (slopes, explained) = self.slopes(domain, &means);
        let mut sizes = vec![0.0; run.draws()];
        fill_normal(&mut run.stream(Stream::Size, domain), &mut sizes);
        sizes.iter_mut().for_each(|z| *z *= (1.0 - explained).sqrt());
        for (slope, own) in slopes.iter().zip(&means) {
            let centre = mean(own);
            sizes.iter_mut().zip(*own).for_each(|(z, own)| *z += slope * (own - centre));
        }
        // Wilson and Hilferty's cube turns a normal into a gamma variable, as suits a count.
        let third = self.size_variance[domain].sqrt() / self.size[domain] / 3.0;
        sizes.iter_mut().for_each(|z| *z = (1.0 - third * third + third * *z).max(0.0).powi(3));
        let level = self.size[domain] / mean(&sizes);
        let each = self.means.column(domain).iter().zip(sizes.iter().cycle());
        out.iter_mut().zip(each).for_each(|(out, (mean, size))| *out = size * level * mean);
        Ok(())
    }
}
