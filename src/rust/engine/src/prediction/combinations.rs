//! Draws that are linear in other draws.

use crate::draws::DrawSource;
use crate::math::kernels::add_scaled;
use crate::math::random::fill_normal;
use crate::{Columns, Result, Run, Stream};

/// Weighted sums of stored columns.
pub struct Aggregates<'a> {
    pub draws: Columns<'a>,
    /// The terms of each sum, as positions in `column` and `weight`.
    pub members: Vec<Vec<usize>>,
    pub column: &'a [usize],
    pub weight: &'a [f64],
}

impl DrawSource for Aggregates<'_> {
    fn columns(&self) -> usize {
        self.members.len()
    }

    fn blocks(&self, run: &Run) -> usize {
        self.draws.rows / run.draws()
    }

    fn fill(&self, column: usize, out: &mut [f64], _: &Run) -> Result<()> {
        out.fill(0.0);
        for &k in &self.members[column] {
            add_scaled(out, self.weight[k], self.draws.column(self.column[k]));
        }
        Ok(())
    }
}

/// Normal variables with independent parts and a few shared factors.
pub struct Normals<'a> {
    means: &'a [f64],
    own_variance: &'a [f64],
    loadings: Columns<'a>,
    factors: Vec<f64>,
}

impl<'a> Normals<'a> {
    pub fn new(
        means: &'a [f64],
        own_variance: &'a [f64],
        loadings: Columns<'a>,
        run: &Run,
    ) -> Result<Self> {
        let mut factors = crate::error::zeros(run.draws() * loadings.count)?;
        fill_normal(&mut run.stream(Stream::Normal, 0), &mut factors);
        Ok(Self { means, own_variance, loadings, factors })
    }
}

impl DrawSource for Normals<'_> {
    fn columns(&self) -> usize {
        self.means.len()
    }

    fn fill(&self, column: usize, out: &mut [f64], run: &Run) -> Result<()> {
        fill_normal(&mut run.stream(Stream::AreaEffect, column), out);
        let sd = self.own_variance[column].sqrt();
        out.iter_mut().for_each(|z| *z = self.means[column] + sd * *z);
        Columns::new(&self.factors, out.len()).add_product(self.loadings.row(column), out);
        Ok(())
    }
}
