//! Each row's fitted values, at the posterior means of the coefficients and effects.

use rayon::prelude::*;

use super::effects::{Effects, Groups, Rows};
use crate::family::Family;
use crate::math::kernels::vectorised;
use crate::math::mean;
use crate::{Error, Result, Run};

/// The linear predictor, its inverse link, the derivative of that, and one unit's variance.
pub const FITTED: [&str; 4] = ["link", "mean", "slope", "variance"];

/// `run` must be the fit's own if its groups are redrawn.
pub fn fitted_values(effects: &Effects<'_>, rows: &Rows<'_>, run: &Run) -> Result<Vec<[f64; 4]>> {
    let (family, dispersion) = (effects.family, mean(effects.dispersion));
    let (mut links, groups) = (effects.means().fitted(rows), group_means(effects, rows, run)?);
    for (link, &group) in links.iter_mut().zip(rows.group) {
        *link += groups.get(group).unwrap_or(&0.0);
    }
    let values = |&link: &f64| {
        run.check()?;
        let (mean, slope) = (family.capped_mean(link), family.slope(link));
        let variance = match family {
            // This form keeps its digits when the mean is near 1.
            Family::Binomial => slope,
            _ => family.variance(mean, mean * mean, dispersion),
        };
        Ok([link, mean, slope, variance])
    };
    links.par_iter().map(values).collect()
}

/// The mean effect of each sampled group that `rows` have, and zero for the other sampled groups.
fn group_means(effects: &Effects<'_>, rows: &Rows<'_>, run: &Run) -> Result<Vec<f64>> {
    let draws = effects.area.rows;
    if matches!(effects.groups, Groups::Redrawn { .. }) && draws != run.draws() {
        return Err(Error::Internal("Redrawn groups need the fit's own settings.".to_owned()));
    }
    let mut member = Vec::new();
    for (row, &group) in rows.group.iter().enumerate() {
        if effects.groups.has(group, draws) {
            member.resize(member.len().max(group + 1), None);
            member[group] = Some(row);
        }
    }
    run.plan(member.len());
    let one = |shared: &mut Vec<f64>, row: &Option<usize>| {
        run.tick()?;
        let Some(row) = *row else { return Ok(0.0) };
        vectorised!(run.arch, effects.shared(rows, row, shared, run))?;
        Ok(mean(shared) - mean(effects.area.column(rows.area[row])))
    };
    member.par_iter().map_init(|| vec![0.0; draws], one).collect()
}
