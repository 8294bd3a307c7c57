//! Gives the aggregate of each set of areas a new mean and variance. Each area follows by its
//! regression on that aggregate.

use crate::draws::DrawSource;
use crate::error::zeros;
use crate::math::{self, covariance, is_spread, mean};
use crate::{Columns, Error, Result, Run};

/// A column holds the moves of one area's draws.
pub struct Alignment<'a> {
    /// Draws × sets: the wanted aggregate less the present one.
    pub gap: Vec<f64>,
    /// The slope of each area's draws on its set's aggregate.
    pub loading: Vec<f64>,
    set: &'a [usize],
}

impl<'a> Alignment<'a> {
    /// A set stays as it is if its aggregate is constant, or its `centre` or `variance` cannot be
    /// used. So does an area that is in no set.
    pub fn new(
        draws: Columns<'_>,
        set: &'a [usize],
        aggregate: Columns<'_>,
        centre: &[f64],
        variance: &[f64],
        run: &Run,
    ) -> Result<Self> {
        let sizes = [set.len(), aggregate.rows, centre.len(), variance.len()];
        if sizes != [draws.count, draws.rows, aggregate.count, aggregate.count] {
            return Err(Error::Internal("The sets do not match the draws.".to_owned()));
        }
        let mut gap = zeros(aggregate.values.len())?;
        // The present variance of each aggregate that moves.
        let mut moving = vec![None; aggregate.count];
        for (k, gap) in gap.chunks_mut(draws.rows.max(1)).enumerate() {
            run.check()?;
            let present = aggregate.column(k);
            let (own_mean, own_variance) = (mean(present), math::variance(present));
            let stretch = (variance[k] / own_variance).sqrt();
            if is_spread(own_variance.sqrt(), own_mean) && (centre[k] + stretch).is_finite() {
                for (gap, value) in gap.iter_mut().zip(present) {
                    *gap = centre[k] + (value - own_mean) * stretch - value;
                }
                moving[k] = Some(own_variance);
            }
        }
        let loading = |(area, &k): (usize, &usize)| {
            run.check()?;
            let slope = |own: f64| covariance(draws.column(area), aggregate.column(k)) / own;
            Ok(moving.get(k).copied().flatten().map_or(0.0, slope))
        };
        let loading = set.iter().enumerate().map(loading).collect::<Result<_>>()?;
        Ok(Self { gap, loading, set })
    }
}

impl DrawSource for Alignment<'_> {
    fn columns(&self) -> usize {
        self.set.len()
    }

    fn fill(&self, area: usize, out: &mut [f64], _: &Run) -> Result<()> {
        out.fill(0.0);
        if self.loading[area] != 0.0 {
            let gap = Columns::new(&self.gap, out.len()).column(self.set[area]);
            out.iter_mut().zip(gap).for_each(|(out, gap)| *out = gap * self.loading[area]);
        }
        Ok(())
    }
}
