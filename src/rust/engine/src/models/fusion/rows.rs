//! From a sample's rows to the area statistics that the model reads.

use super::Sample;
use crate::math::linalg::flatten;
use crate::math::moments::Moments;
use crate::{Columns, Result, Run};

/// Rows of units, or of areas.
pub struct Rows<'a> {
    pub x: Columns<'a>,
    pub y: &'a [f64],
    /// A row's effective size, or its precision if variances are known.
    pub weight: &'a [f64],
    pub area: &'a [usize],
    /// The outcome's squares within areas that the rows no longer hold. `None` if variances are known.
    pub squares: Option<f64>,
}

/// What a [`Sample`] borrows.
pub struct Reduced {
    size: Vec<f64>,
    means: Vec<f64>,
    within: Vec<f64>,
}

impl Rows<'_> {
    /// `z` holds the first covariates for every area, sampled or not. It may have no columns.
    pub fn reduce(&self, areas: usize, z: Columns<'_>, run: &Run) -> Result<Reduced> {
        let columns: Vec<&[f64]> =
            (0..self.x.count).map(|k| self.x.column(k)).chain([self.y]).collect();
        let Moments { totals, mut means, mut within, .. } =
            Moments::new(&columns, self.weight, self.area, areas, run)?;
        means[..z.values.len()].copy_from_slice(z.values);
        let within = self.squares.map_or(Vec::new(), |squares| {
            // The floor keeps the posterior proper when the model fits exactly.
            within[(self.x.count, self.x.count)] += squares + 1e-10 * totals.iter().sum::<f64>();
            flatten(within.as_ref())
        });
        Ok(Reduced { size: totals, means, within })
    }
}

impl Reduced {
    pub fn sample(&self) -> Sample<'_> {
        Sample {
            size: &self.size,
            means: Columns::new(&self.means, self.size.len()),
            within: Columns::new(&self.within, self.within.len().isqrt()),
        }
    }
}
