//! Cholesky factors of sparse matrices that share one pattern, which faer orders and analyses.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;
use faer::sparse::linalg::cholesky::simplicial;

use super::kernels::{add_scaled, dot, sum_of_logs, vectorised};
use super::linalg::SINGULAR;
use super::schedule::Schedule;
use crate::error::zeros;
use crate::{Error, Result};

/// The last columns of a factor are full. An earlier one with this share of their rows gets them all:
/// its updates then need no indices, which is about six times as fast for each multiplication.
const PADDED_SHARE: f64 = 0.4;

/// One triangle of a symmetric pattern, column by column and sorted.
struct Pattern {
    starts: Vec<u32>,
    rows: Vec<u32>,
}

impl Pattern {
    fn new(size: usize, pairs: impl Iterator<Item = (u32, u32)>) -> Self {
        let mut pairs: Vec<(u32, u32)> = pairs.map(|(a, b)| (a.max(b), a.min(b))).collect();
        pairs.extend((0..size as u32).map(|k| (k, k)));
        pairs.sort_unstable();
        pairs.dedup();
        let starts = (0..=size as u32).map(|k| pairs.partition_point(|pair| pair.0 < k) as u32);
        Self { starts: starts.collect(), rows: pairs.iter().map(|pair| pair.1).collect() }
    }

    #[inline(always)]
    fn range(&self, column: usize) -> std::ops::Range<usize> {
        self.starts[column] as usize..self.starts[column + 1] as usize
    }

    fn slot(&self, column: usize, row: u32) -> usize {
        self.range(column).start + self.rows[self.range(column)].partition_point(|&own| own < row)
    }

    /// A factor's lower pattern, with zeros added. A column's parent has all its later rows, so it
    /// is padded too.
    fn padded(self) -> Self {
        let size = self.starts.len() - 1;
        let full = (0..size).rev().take_while(|&k| self.range(k).len() == size - k).count();
        let (tail, mut padded) = ((size - full) as u32, Self { starts: vec![0], rows: Vec::new() });
        for column in 0..size {
            let rows = &self.rows[self.range(column)];
            let early = rows.partition_point(|&row| row < tail);
            if early > 0 && (rows.len() - early) as f64 >= PADDED_SHARE * full as f64 {
                padded.rows.extend(rows[..early].iter().copied().chain(tail..size as u32));
            } else {
                padded.rows.extend(rows);
            }
            padded.starts.push(padded.rows.len() as u32);
        }
        padded
    }

    fn view(&self) -> SymbolicSparseColMatRef<'_, u32> {
        let size = self.starts.len() - 1;
        SymbolicSparseColMatRef::new_checked(size, size, &self.starts, None, &self.rows)
    }
}

/// A pattern, reordered to keep its factor sparse. Vectors and values are in the new order.
pub struct Analysis {
    /// Where each variable went.
    pub place: Vec<u32>,
    /// The multiplications in one factorisation.
    pub work: f64,
    pattern: Pattern,
    /// The factor's lower pattern, and where each of the matrix's values lies in it.
    factor: Pattern,
    slots: Vec<u32>,
    schedule: Schedule,
}

impl Analysis {
    /// `pairs` are the entries off the diagonal. A pattern that needs more than `most_work` is refused.
    pub fn new(size: usize, pairs: &[(u32, u32)], most_work: f64) -> Result<Self> {
        let own = Pattern::new(size, pairs.iter().copied());
        let (mut order, mut place) = (vec![0; size], vec![0; size]);
        let no_room = |_| Error::Memory(8 * own.rows.len());
        let mut buffer = MemBuffer::new(amd::order_scratch::<u32>(size, own.rows.len()));
        let stack = MemStack::new(&mut buffer);
        let count = amd::order(&mut order, &mut place, own.view(), amd::Control::default(), stack);
        let work = count.map_err(no_room)?.n_mult_subs_ldl;
        if work > most_work {
            return Err(Error::TooDense(work));
        }
        let moved = pairs.iter().map(|&(a, b)| (place[a as usize], place[b as usize]));
        let pattern = Pattern::new(size, moved);
        let (mut parents, mut counts) = (vec![0; size], vec![0; size]);
        let scratch =
            simplicial::prefactorize_symbolic_cholesky_scratch::<u32>(size, pattern.rows.len())
                .or(simplicial::factorize_simplicial_symbolic_cholesky_scratch::<u32>(size));
        let mut buffer = MemBuffer::new(scratch);
        let stack = MemStack::new(&mut buffer);
        let tree = simplicial::prefactorize_symbolic_cholesky(
            &mut parents,
            &mut counts,
            pattern.view(),
            stack,
        );
        let symbolic = simplicial::factorize_simplicial_symbolic_cholesky(
            pattern.view(),
            tree,
            &counts,
            stack,
        );
        let symbolic = symbolic.map_err(no_room)?;
        let factor =
            Pattern { starts: symbolic.col_ptr().to_vec(), rows: symbolic.row_idx().to_vec() }
                .padded();
        let slots = (0..size).flat_map(|column| {
            let (own, factor) = (&pattern.rows[pattern.range(column)], &factor);
            own.iter().map(move |&row| factor.slot(row as usize, column as u32) as u32)
        });
        let schedule = Schedule::new(&factor.starts, &factor.rows);
        Ok(Self { slots: slots.collect(), schedule, factor, place, work, pattern })
    }

    pub fn size(&self) -> usize {
        self.place.len()
    }

    pub fn entries(&self) -> usize {
        self.pattern.rows.len()
    }

    /// The places of a column's values, and their rows, down to the diagonal.
    pub fn column(&self, column: usize) -> impl Iterator<Item = (usize, usize)> {
        self.pattern.range(column).map(|slot| (slot, self.pattern.rows[slot] as usize))
    }

    /// The place among the values of an entry, by its variables' original numbers.
    pub fn slot(&self, a: usize, b: usize) -> usize {
        let (a, b) = (self.place[a], self.place[b]);
        self.pattern.slot(a.max(b) as usize, a.min(b))
    }
}

/// L, where the matrix is LL′.
pub struct Factor<'a> {
    analysis: &'a Analysis,
    values: Vec<f64>,
    work: Vec<f64>,
}

impl<'a> Factor<'a> {
    pub fn new(analysis: &'a Analysis) -> Result<Self> {
        Ok(Self {
            analysis,
            values: zeros(analysis.factor.rows.len())?,
            work: zeros(analysis.size())?,
        })
    }

    pub fn factorise(&mut self, values: &[f64], arch: pulp::Arch) -> Result<()> {
        let Analysis { factor, slots, schedule, .. } = self.analysis;
        self.values.fill(0.0);
        slots.iter().zip(values).for_each(|(&slot, &value)| self.values[slot as usize] = value);
        let done = vectorised!(
            arch,
            schedule.factorise(&factor.starts, &factor.rows, &mut self.values, &mut self.work)
        );
        if done { Ok(()) } else { Err(SINGULAR) }
    }

    /// One over a column's diagonal, and its rows and values below that.
    #[inline(always)]
    fn column(&self, column: usize) -> (f64, &[u32], &[f64]) {
        let own = self.analysis.factor.range(column);
        let values = &self.values[own.clone()];
        (values[0], &self.analysis.factor.rows[own][1..], &values[1..])
    }

    /// ½ log of the matrix's determinant.
    pub fn half_log_determinant(&self) -> f64 {
        let starts = &self.analysis.factor.starts[..self.analysis.size()];
        -sum_of_logs(
            &mut starts.iter().map(|&start| self.values[start as usize]).collect::<Vec<_>>(),
        )
    }

    /// Replaces x by L⁻¹x.
    #[inline(always)]
    pub fn whiten(&self, x: &mut [f64]) {
        let size = x.len();
        for k in 0..size {
            if x[k] != 0.0 {
                let (inverse, rows, values) = self.column(k);
                let own = x[k] * inverse;
                x[k] = own;
                if rows.len() == size - k - 1 {
                    add_scaled(&mut x[k + 1..], -own, values);
                } else {
                    rows.iter()
                        .zip(values)
                        .for_each(|(&row, value)| x[row as usize] -= value * own);
                }
            }
        }
    }

    /// Replaces z by L⁻ᵀz, which gives standard normals the inverse of the matrix as covariance.
    #[inline(always)]
    pub fn colour(&self, z: &mut [f64]) {
        let size = z.len();
        for k in (0..size).rev() {
            let (inverse, rows, values) = self.column(k);
            let full = rows.len() == size - k - 1;
            z[k] = (z[k]
                - if full { dot(values, &z[k + 1..]) } else { gathered_dot(rows, values, z) })
                * inverse;
        }
    }

    /// [`Factor::colour`] for `N` vectors side by side, which takes little longer than for one.
    #[inline(always)]
    pub fn colour_each<const N: usize>(&self, z: &mut [[f64; N]]) {
        for k in (0..z.len()).rev() {
            let ((inverse, rows, values), mut own) = (self.column(k), z[k]);
            for (&row, value) in rows.iter().zip(values).rev() {
                let other = &z[row as usize];
                own = std::array::from_fn(|lane| own[lane] - value * other[lane]);
            }
            z[k] = own.map(|value| value * inverse);
        }
    }

    /// The diagonal of the matrix's inverse, by Takahashi's recursion on the factor's pattern.
    pub fn inverse_diagonal(&self) -> Result<Vec<f64>> {
        let starts = &self.analysis.factor.starts;
        let size = self.analysis.size();
        let (mut inverse, mut position) = (zeros(self.values.len())?, vec![usize::MAX; size]);
        for k in (0..size).rev() {
            let (scale, rows, values) = self.column(k);
            let mut own = vec![0.0; rows.len()];
            rows.iter().enumerate().for_each(|(at, &row)| position[row as usize] = at);
            for (a, &row) in rows.iter().enumerate() {
                let start = starts[row as usize] as usize;
                own[a] -= values[a] * inverse[start];
                for (offset, &other) in self.column(row as usize).1.iter().enumerate() {
                    if let Some(b) = Some(position[other as usize]).filter(|&b| b != usize::MAX) {
                        own[a] -= values[b] * inverse[start + 1 + offset];
                        own[b] -= values[a] * inverse[start + 1 + offset];
                    }
                }
            }
            rows.iter().for_each(|&row| position[row as usize] = usize::MAX);
            own.iter_mut().for_each(|value| *value *= scale);
            let start = starts[k] as usize;
            inverse[start] = (scale - dot(&own, values)) * scale;
            inverse[start + 1..][..own.len()].copy_from_slice(&own);
        }
        Ok(starts[..size].iter().map(|&start| inverse[start as usize]).collect())
    }
}

/// Σ values × x\[rows\], in four running sums so that the additions overlap.
#[inline(always)]
fn gathered_dot(rows: &[u32], values: &[f64], x: &[f64]) -> f64 {
    let (rows, values) = (rows.chunks_exact(4), values.chunks_exact(4));
    let mut sums = [0.0; 4];
    for (&row, value) in rows.remainder().iter().zip(values.remainder()) {
        sums[0] += value * x[row as usize];
    }
    for (rows, values) in rows.zip(values) {
        for k in 0..4 {
            sums[k] += values[k] * x[rows[k] as usize];
        }
    }
    (sums[0] + sums[1]) + (sums[2] + sums[3])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::linalg::Cholesky;

    #[test]
    fn agrees_with_the_dense_factor() {
        let pairs: Vec<(u32, u32)> =
            (0..90).map(|k| (k % 30, (k * k + 7) % 30)).filter(|p| p.0 != p.1).collect();
        let analysis = Analysis::new(30, &pairs, 1e9).unwrap();
        let (mut values, mut dense) =
            (vec![0.0; analysis.entries()], faer::Mat::<f64>::zeros(30, 30));
        let diagonal = (0..30).map(|k| (k, k, 20.0 + k as f64));
        for (a, b, value) in
            pairs.iter().map(|p| (p.0 as usize, p.1 as usize, -1.0)).chain(diagonal)
        {
            values[analysis.slot(a, b)] += value;
            dense[(a.max(b), a.min(b))] += value;
        }
        let mut factor = Factor::new(&analysis).unwrap();
        factor.factorise(&values, pulp::Arch::new()).unwrap();
        let inverse = Cholesky::new(dense.as_ref()).unwrap().inverse();
        let (diagonal, mut x) = (factor.inverse_diagonal().unwrap(), vec![0.0; 30]);
        x[analysis.place[4] as usize] = 1.0;
        factor.whiten(&mut x);
        let mut pair: Vec<[f64; 2]> = x.iter().map(|&x| [x, -x]).collect();
        factor.colour(&mut x);
        factor.colour_each(&mut pair);
        assert!(pair.iter().zip(&x).all(|(pair, x)| (pair[1] + x).abs() < 1e-14));
        for (k, &place) in analysis.place.iter().enumerate() {
            assert!((diagonal[place as usize] - inverse[(k, k)]).abs() < 1e-14);
            assert!((x[place as usize] - inverse[(k, 4)]).abs() < 1e-14);
        }
        assert!(matches!(Analysis::new(30, &pairs, 10.0), Err(Error::TooDense(_))));
    }
}
