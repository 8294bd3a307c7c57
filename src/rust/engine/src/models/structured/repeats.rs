//! Sampling errors that are correlated between the periods of one place.
//!
//! Let R be the correlation of a place's errors, and λ its largest eigenvalue. The rows' likelihood
//! is raised to the power 1/λ, which is right for the combination of periods that repeats most. What
//! the sample knows beyond that, mostly about changes, returns as a quadratic:
//!
//! ```text
//! −½ u′ (λR⁻¹ − I) u,   u = √information × (mean linear predictor − mean working outcome)
//! ```
//!
//! For a Gaussian outcome the two add up to the exact likelihood. For the other families they solve
//! the estimating equations of Liang and Zeger (1986), and keep the shape of the exact one.

use faer::{Mat, Side};

use crate::math::buckets;
use crate::math::linalg::SINGULAR;
use crate::{Result, Run};

/// No combination of periods is taken to have less than this share of its independent variance,
/// since a small error in R would then count for much.
const LEAST_EIGENVALUE: f64 = 0.02;

/// The correlation `value` between the errors of the areas `from` and `to`, once for each pair.
#[derive(Clone, Copy)]
pub struct Pairs<'a> {
    pub from: &'a [usize],
    pub to: &'a [usize],
    pub value: &'a [f64],
}

/// One place.
pub struct Block {
    pub areas: Vec<usize>,
    /// The extreme eigenvalues of R.
    pub smallest: f64,
    pub largest: f64,
    /// λR⁻¹ − I.
    pub gain: Mat<f64>,
}

impl Pairs<'_> {
    /// `place` has each area's.
    pub fn blocks(self, place: &[usize], run: &Run) -> Result<Vec<Block>> {
        let owners: Vec<usize> = self.from.iter().map(|&area| place[area]).collect();
        let members = buckets(&owners, place.len());
        let linked = members.iter().filter(|pairs| !pairs.is_empty());
        linked.map(|pairs| run.check().and_then(|()| self.block(pairs))).collect()
    }

    fn block(self, pairs: &[usize]) -> Result<Block> {
        let mut areas: Vec<usize> =
            pairs.iter().flat_map(|&k| [self.from[k], self.to[k]]).collect();
        areas.sort_unstable();
        areas.dedup();
        let (size, at) = (areas.len(), |area: usize| areas.partition_point(|&own| own < area));
        let mut correlation = Mat::<f64>::identity(size, size);
        for &k in pairs {
            let (a, b) = (at(self.from[k]), at(self.to[k]));
            (correlation[(a, b)], correlation[(b, a)]) = (self.value[k], self.value[k]);
        }
        let eigen = correlation.self_adjoint_eigen(Side::Lower).map_err(|_| SINGULAR)?;
        let (vectors, values) = (eigen.U(), eigen.S().column_vector());
        let (smallest, largest) = (values[0], values[size - 1]);
        let excess = |k: usize| largest / values[k].max(LEAST_EIGENVALUE) - 1.0;
        let scaled = Mat::from_fn(size, size, |row, k| vectors[(row, k)] * excess(k));
        Ok(Block { areas, smallest, largest, gain: scaled * vectors.transpose() })
    }
}

/// The places whose errors are correlated, and the area of each row of the probability sample.
/// Those rows' weights are already divided by their place's λ.
#[derive(Default)]
pub struct Repeats<'a> {
    pub blocks: Vec<Block>,
    pub area: &'a [usize],
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_two_parts_add_up_to_the_inverse() {
        let pairs = Pairs { from: &[1, 1, 3], to: &[3, 4, 4], value: &[0.6, 0.2, 0.5] };
        let blocks = pairs.blocks(&[0, 1, 0, 1, 1], &Run::new(1, 1, 2)).unwrap();
        assert_eq!(blocks[0].areas, [1, 3, 4]);
        let correlation = faer::mat![[1.0, 0.6, 0.2], [0.6, 1.0, 0.5], [0.2, 0.5, 1.0]];
        let identity = Mat::<f64>::identity(3, 3);
        let product = (&blocks[0].gain + &identity) * correlation / blocks[0].largest;
        assert!((product - identity).norm_max() < 1e-12);
    }
}
