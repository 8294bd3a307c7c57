//! A well-conditioned basis for the columns of a design matrix.

use faer::Mat;

use super::kernels::{add_scaled, dot, sum_by};
use super::linalg::BLOCK;
use super::mean;
use crate::{Columns, Error, Result, Run};

/// As in `lm()`, a column is collinear if earlier ones leave less than this share of its length.
const COLLINEAR: f64 = 1e-7;
/// A numeric column with less than this share of its variance to itself is replaced by that part.
/// Otherwise a prior on the coefficients would shrink `x + I(x^2)` more than `poly(x, 2)`.
const ENTANGLED: f64 = 0.1;

/// Each vector holds a factor for every column of the design matrix.
pub struct Basis {
    /// The columns that have a coefficient.
    pub kept: Vec<usize>,
    /// The standardised column that stands for each kept one.
    pub map: Vec<Vec<f64>>,
    /// For each dropped column, a combination that is zero in every row.
    pub aliases: Vec<Vec<f64>>,
    /// The coefficients of the standardised columns that give a column of ones, if any do.
    pub constant: Option<Vec<f64>>,
}

/// A combination of the design's columns, and its coordinates in the triangular factor's space.
#[derive(Clone)]
struct Direction {
    factors: Vec<f64>,
    image: Vec<f64>,
}

impl Direction {
    fn length(&self) -> f64 {
        dot(&self.image, &self.image).sqrt()
    }

    fn normalised(mut self) -> Self {
        let length = self.length();
        self.factors.iter_mut().chain(&mut self.image).for_each(|x| *x /= length);
        self
    }

    /// What is left after orthonormal directions. The second pass removes rounding error.
    fn residual(&self, earlier: &[Self]) -> Self {
        let mut left = self.clone();
        for other in earlier.iter().chain(earlier) {
            let overlap = dot(&left.image, &other.image);
            add_scaled(&mut left.image, -overlap, &other.image);
            add_scaled(&mut left.factors, -overlap, &other.factors);
        }
        left
    }
}

struct Scaling {
    centre: f64,
    factor: f64,
    constant: bool,
    /// A column of zeros and ones keeps its scale.
    dummy: bool,
}

fn scaling(column: &[f64], centred: bool) -> Result<Scaling> {
    let centre = if centred { mean(column) } else { 0.0 };
    let scale = (sum_by(column, column, |x, _| (x - centre).powi(2)) / column.len() as f64).sqrt();
    if !scale.is_finite() {
        return Err(Error::Numerical("A term of the formula is too large to work with."));
    }
    let constant = scale <= 1e-13 * centre.abs();
    let dummy = column.iter().all(|&x| x == 0.0 || x == 1.0);
    let unit = if constant { centre.abs() } else { scale };
    let factor = if dummy || unit == 0.0 { 1.0 } else { 1.0 / unit };
    Ok(Scaling { centre, factor, constant, dummy })
}

/// R in the QR decomposition of the scaled columns and a column of ones, over √n.
fn triangle(x: Columns<'_>, scalings: &[Scaling], run: &Run) -> Result<Mat<f64>> {
    let (width, root) = (x.count + 1, (x.rows as f64).sqrt());
    let (mut factor, height) = (Mat::<f64>::zeros(width, width), (4 * BLOCK).max(4 * width));
    for start in (0..x.rows).step_by(height) {
        run.check()?;
        let mut stacked = Mat::zeros(width + height.min(x.rows - start), width);
        stacked.submatrix_mut(0, 0, width, width).copy_from(&factor);
        stacked.col_as_slice_mut(x.count)[width..].fill(1.0 / root);
        for (k, s) in scalings.iter().enumerate().filter(|(_, s)| !s.constant) {
            let (out, scale) = (&mut stacked.col_as_slice_mut(k)[width..], s.factor / root);
            out.iter_mut()
                .zip(&x.column(k)[start..])
                .for_each(|(o, x)| *o = (x - s.centre) * scale);
        }
        factor = stacked.qr().thin_R().to_owned();
    }
    Ok(factor)
}

/// Centres and scales the columns of `x`, and drops those that earlier ones explain. The last
/// `separate` columns are never mixed with others.
pub fn standard_basis(
    x: Columns<'_>,
    intercept: Option<usize>,
    separate: usize,
    run: &Run,
) -> Result<Basis> {
    let scalings = (0..x.count).map(|k| scaling(x.column(k), intercept.is_some_and(|i| i != k)));
    let scalings = scalings.collect::<Result<Vec<_>>>()?;
    let triangle = triangle(x, &scalings, run)?;
    let column = |k: usize| {
        let mut factors = vec![0.0; x.count];
        factors[intercept.unwrap_or(k)] = -scalings[k].centre * scalings[k].factor;
        factors[k] = scalings[k].factor;
        Direction { factors, image: triangle.col_as_slice(k).to_vec() }
    };
    let (mut kept, mut aliases, mut orthonormal) = (Vec::new(), Vec::new(), Vec::new());
    for (k, scaling) in scalings.iter().enumerate() {
        let left = column(k).residual(&orthonormal);
        // A column far from zero has lost digits before it is centred.
        let rounding = 1e-14 * (scaling.centre * scaling.factor).abs();
        if left.length() > COLLINEAR * column(k).length() + rounding {
            kept.push(k);
            orthonormal.push(left.normalised());
        } else {
            aliases.push(left.factors);
        }
    }
    let mut standard: Vec<Direction> = kept.iter().map(|&k| column(k)).collect();
    let mut order: Vec<usize> = (0..kept.len()).collect();
    order.sort_by_key(|&place| !scalings[kept[place]].dummy);
    orthonormal.clear();
    for place in order {
        let left = standard[place].residual(&orthonormal);
        let mixable = !scalings[kept[place]].dummy && kept[place] + separate < x.count;
        let entangled = left.length().powi(2) < ENTANGLED;
        orthonormal.push(left.normalised());
        if mixable && entangled {
            standard[place] = orthonormal[orthonormal.len() - 1].clone();
        }
    }
    let constant = match intercept {
        Some(intercept) => Some(kept.iter().map(|&k| f64::from(k == intercept)).collect()),
        None => ones_from(&standard, triangle.col_as_slice(x.count)),
    };
    Ok(Basis { kept, map: standard.into_iter().map(|d| d.factors).collect(), aliases, constant })
}

/// The combination of `columns` whose image is `ones`, if there is one.
fn ones_from(columns: &[Direction], ones: &[f64]) -> Option<Vec<f64>> {
    let mut orthonormal = Vec::new();
    for (k, column) in columns.iter().enumerate() {
        let factors = (0..columns.len()).map(|l| f64::from(l == k)).collect();
        let own = Direction { factors, image: column.image.clone() };
        orthonormal.push(own.residual(&orthonormal).normalised());
    }
    let left = Direction { factors: vec![0.0; columns.len()], image: ones.to_vec() };
    let left = left.residual(&orthonormal);
    (left.length() < COLLINEAR).then(|| left.factors.iter().map(|f| -f).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn combine(x: Columns<'_>, factors: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; x.rows];
        x.add_product(factors.iter().copied(), &mut out);
        out
    }

    #[test]
    fn separates_powers_of_years_and_finds_aliases() {
        let year = |row: usize| 2000.0 + (row % 21) as f64;
        let entry = |row: usize, k: usize| {
            [1.0, 0.0, year(row), 3.0 - 2.0 * year(row), year(row).powi(2), 7.0, (row % 2) as f64]
                [k]
        };
        let values: Vec<f64> = (0..7 * 3000).map(|at| entry(at % 3000, at / 3000)).collect();
        let x = Columns::new(&values, 3000);
        let basis = standard_basis(x, Some(0), 0, &Run::new(1, 1, 1)).unwrap();
        assert_eq!(basis.kept, [0, 2, 4, 6]);
        let [linear, square] = [1, 2].map(|k| combine(x, &basis.map[k]));
        assert!(dot(&linear, &square).abs() < 1e-5);
        assert!((dot(&square, &square) / 3000.0 - 1.0).abs() < 1e-8);
        for alias in &basis.aliases {
            assert!(combine(x, alias).iter().all(|value| value.abs() < 1e-9));
        }
    }

    #[test]
    fn finds_the_constant_without_an_intercept() {
        let values = [1.0, 0.0, 1.0, 0.0, 0.0, 2.0, 0.0, 2.0];
        let run = Run::new(1, 1, 1);
        let constant = standard_basis(Columns::new(&values, 4), None, 0, &run).unwrap().constant;
        assert!((constant.unwrap()[1] - 0.5_f64.sqrt()).abs() < 1e-12);
        let first = standard_basis(Columns::new(&values[..4], 4), None, 0, &run).unwrap();
        assert!(first.constant.is_none());
    }
}
