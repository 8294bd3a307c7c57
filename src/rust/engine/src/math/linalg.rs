//! Column-major views, cross-products and the Gaussian regression they imply.

use faer::linalg::solvers::{DenseSolveCore, Llt};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Mat, MatMut, MatRef, Par, Side};

use super::kernels::{add_scaled, dot, vectorised};
use crate::math::random::{Generator, normal};
use crate::{Error, Result, Run};

/// Rows handled at once, so that a block of every column stays in cache.
pub const BLOCK: usize = 256;

/// A borrowed matrix stored column by column, as in R.
#[derive(Clone, Copy, Default)]
pub struct Columns<'a> {
    pub values: &'a [f64],
    pub rows: usize,
    pub count: usize,
}

impl<'a> Columns<'a> {
    pub fn new(values: &'a [f64], rows: usize) -> Self {
        let count = values.len().checked_div(rows).unwrap_or(0);
        Self { values, rows, count }
    }

    #[inline(always)]
    pub fn column(&self, k: usize) -> &'a [f64] {
        &self.values[k * self.rows..][..self.rows]
    }

    #[inline(always)]
    pub fn at(&self, row: usize, k: usize) -> f64 {
        self.values[k * self.rows + row]
    }

    pub fn row(&self, row: usize) -> impl Iterator<Item = f64> + use<'a> {
        let matrix = *self;
        (0..self.count).map(move |k| matrix.at(row, k))
    }

    pub fn view(&self) -> MatRef<'a, f64> {
        MatRef::from_column_major_slice(self.values, self.rows, self.count)
    }

    /// `target += self × factors`. Zero factors cost nothing, which suits dummy variables.
    #[inline(always)]
    pub fn add_product(&self, factors: impl IntoIterator<Item = f64>, target: &mut [f64]) {
        let columns = factors.into_iter().take(self.count).enumerate();
        add_columns(columns.map(|(k, factor)| (factor, self.column(k))), target);
    }
}

/// Adds each column times its factor to `target`.
#[inline(always)]
pub fn add_columns<'a>(columns: impl Iterator<Item = (f64, &'a [f64])>, target: &mut [f64]) {
    // Three columns at a time save two passes over `target`.
    let (mut waiting, mut count) = ([(0.0, &[][..]); 3], 0);
    for (factor, column) in columns {
        waiting[count] = (factor, column);
        count += usize::from(factor != 0.0);
        if count == 3 {
            let [(a, first), (b, second), (c, third)] = waiting;
            for (((out, x), y), z) in target.iter_mut().zip(first).zip(second).zip(third) {
                *out += a * x + b * y + c * z;
            }
            count = 0;
        }
    }
    for &(factor, column) in &waiting[..count] {
        add_scaled(target, factor, column);
    }
}

/// Adds Σ weight × row × row′ to the lower triangle of `gram`.
/// `column(k)` gives column k, at least as long as `weight`.
#[inline(always)]
pub fn add_gram<'a>(gram: &mut Mat<f64>, weight: &[f64], column: impl Fn(usize) -> &'a [f64]) {
    if weight.len() < 32 {
        for k in 0..gram.ncols() {
            for l in k..gram.nrows() {
                let terms = weight.iter().zip(column(k)).zip(column(l));
                gram[(l, k)] += terms.map(|((w, a), b)| w * a * b).sum::<f64>();
            }
        }
        return;
    }
    let mut weighted = [0.0; BLOCK];
    for (block, weight) in weight.chunks(BLOCK).enumerate() {
        let weighted = &mut weighted[..weight.len()];
        for k in 0..gram.ncols() {
            for ((out, w), x) in weighted.iter_mut().zip(weight).zip(&column(k)[block * BLOCK..]) {
                *out = w * x;
            }
            for l in k..gram.nrows() {
                gram[(l, k)] += dot(weighted, &column(l)[block * BLOCK..]);
            }
        }
    }
}

/// Σ weight × row × row′ for `count` columns, with both triangles, column by column.
pub fn cross_products<'a>(
    count: usize,
    weight: &[f64],
    column: impl Fn(usize) -> &'a [f64],
    run: &Run,
) -> Result<Vec<f64>> {
    let mut gram = Mat::zeros(count, count);
    for (block, weight) in weight.chunks(BLOCK).enumerate() {
        run.check()?;
        vectorised!(run.arch, add_gram(&mut gram, weight, |k| &column(k)[block * BLOCK..]));
    }
    Ok(flatten(Mat::from_fn(count, count, |k, l| gram[(k.max(l), k.min(l))]).as_ref()))
}

pub const SINGULAR: Error = Error::Numerical("The data do not determine the model's coefficients.");

/// The factor L of a positive definite matrix LL′, read from its lower triangle.
pub struct Cholesky(Llt<f64>);

fn as_column(values: &mut [f64]) -> MatMut<'_, f64> {
    let rows = values.len();
    MatMut::from_column_major_slice_mut(values, rows, 1)
}

impl Cholesky {
    pub fn new(matrix: MatRef<'_, f64>) -> Result<Self> {
        matrix.llt(Side::Lower).map(Self).map_err(|_| SINGULAR)
    }

    pub fn lower(&self) -> MatRef<'_, f64> {
        self.0.L()
    }

    pub fn inverse(&self) -> Mat<f64> {
        self.0.inverse()
    }

    /// Replaces x by L⁻¹x.
    fn whiten(&self, x: &mut [f64]) {
        solve_lower_triangular_in_place(self.lower(), as_column(x), Par::Seq);
    }

    /// Replaces x by (LL′)⁻¹x.
    pub fn solve(&self, x: &mut [f64]) {
        self.whiten(x);
        solve_upper_triangular_in_place(self.lower().transpose(), as_column(x), Par::Seq);
    }
}

/// A Gaussian regression with unit variance and flat priors, from the
/// cross-products of its covariates and, in the last row, its outcome.
pub struct Regression {
    factor: Cholesky,
    size: usize,
}

impl Regression {
    pub fn new(mut gram: Mat<f64>) -> Result<Self> {
        let size = gram.nrows() - 1;
        // Keeps a perfect fit positive definite; `residual_squares` takes it off again.
        gram[(size, size)] += 1.0;
        let factor = Cholesky::new(gram.as_ref())?;
        Ok(Self { factor, size })
    }

    /// ½ log |X′X|.
    pub fn half_log_determinant(&self) -> f64 {
        (0..self.size).map(|k| self.factor.lower()[(k, k)].ln()).sum()
    }

    pub fn residual_squares(&self) -> f64 {
        (self.factor.lower()[(self.size, self.size)].powi(2) - 1.0).max(0.0)
    }

    /// The log likelihood with the coefficients integrated out.
    pub fn log_marginal(&self) -> f64 {
        -self.half_log_determinant() - 0.5 * self.residual_squares()
    }

    /// The factor of X′X.
    pub fn lower(&self) -> MatRef<'_, f64> {
        self.factor.lower().submatrix(0, 0, self.size, self.size)
    }

    fn shifted(&self, mut shift: impl FnMut() -> f64) -> Vec<f64> {
        let outcome = self.factor.lower().row(self.size);
        let mut values: Vec<f64> = (0..self.size).map(|k| outcome[k] + shift()).collect();
        solve_upper_triangular_in_place(self.lower().transpose(), as_column(&mut values), Par::Seq);
        values
    }

    pub fn estimate(&self) -> Vec<f64> {
        self.shifted(|| 0.0)
    }

    /// A posterior draw when the errors have standard deviation `sd`.
    pub fn draw(&self, sd: f64, rng: &mut Generator) -> Vec<f64> {
        self.shifted(|| sd * normal(rng))
    }

    /// An upper triangular U whose UU′ is the coefficients' covariance.
    pub fn covariance_root(&self) -> Mat<f64> {
        let mut root = Mat::identity(self.size, self.size);
        solve_upper_triangular_in_place(self.lower().transpose(), root.as_mut(), Par::Seq);
        root
    }
}

/// The mean and covariance of `points`.
pub fn mean_and_covariance(points: &[Vec<f64>]) -> (Vec<f64>, Mat<f64>) {
    let (count, dimension) = (points.len() as f64, points[0].len());
    let mean: Vec<f64> =
        (0..dimension).map(|k| points.iter().map(|p| p[k]).sum::<f64>() / count).collect();
    let centred = Mat::from_fn(points.len(), dimension, |i, k| {
        (points[i][k] - mean[k]) / (count - 1.0).sqrt()
    });
    let covariance = centred.transpose() * &centred;
    (mean, covariance)
}

/// The matrix column by column.
pub fn flatten(matrix: MatRef<'_, f64>) -> Vec<f64> {
    matrix.col_iter().flat_map(|c| c.iter().copied()).collect()
}
