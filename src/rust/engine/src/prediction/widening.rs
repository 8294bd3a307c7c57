//! Widens the draws of areas whose benchmark target shows the survey to be biased.
//!
//! Each such area gets two normal errors, on the scale on which areas move. Its own is a multiple
//! of the miss. One as large as the miss is shared by its group, and meeting the target then turns
//! that into a shift of all the areas, small ones too.

use crate::family::Transform;
use crate::math::random::fill_normal;
use crate::math::variance;
use crate::{Result, Run, Stream};

/// An area whose standard deviation is under this share of its value is known exactly.
const EXACT: f64 = 1e-9;

pub struct Widening<'a> {
    /// The areas in each target's group, and every area's weight in its group's figure.
    pub members: Vec<Vec<usize>>,
    pub weight: &'a [f64],
    /// Each target, and how far it lies above the model's figure; zero if chance explains that.
    pub value: &'a [f64],
    pub miss: &'a [f64],
    /// The standard deviation of an area's own error, as a multiple of the miss.
    pub multiple: f64,
    pub scale: Transform,
}

impl Widening<'_> {
    /// Adds the errors to the draws × areas in `draws`, and tells whether any area got them.
    pub fn apply(&self, draws: &mut [f64], run: &Run) -> Result<bool> {
        let (count, scale) = (run.draws(), self.scale);
        let varies = |own: &[f64]| variance(own).sqrt() > EXACT * own[0].abs();
        let mut areas = Vec::new();
        for (target, members) in self.members.iter().enumerate() {
            if self.miss[target] != 0.0 && self.multiple != 0.0 {
                let total: f64 = members.iter().map(|&area| self.weight[area]).sum();
                let (wanted, own) = (self.value[target], self.value[target] - self.miss[target]);
                let size = (scale.link(wanted / total) - scale.link(own / total)).abs();
                let moving =
                    members.iter().filter(|&&area| varies(&draws[area * count..][..count]));
                areas.extend(moving.map(|&area| (area, target, size)));
            }
        }
        // The targets have the first random streams, and the areas follow in their own order.
        areas.sort_by_key(|&(area, ..)| area);
        let (mut shared, mut own) = (vec![0.0; count], vec![0.0; count]);
        for (place, &(area, target, size)) in areas.iter().enumerate() {
            run.check()?;
            fill_normal(&mut run.stream(Stream::AreaEffect, target), &mut shared);
            fill_normal(&mut run.stream(Stream::AreaEffect, self.miss.len() + place), &mut own);
            for ((draw, shared), own) in draws[area * count..].iter_mut().zip(&shared).zip(&own) {
                let moved = scale.link(*draw) + (shared + self.multiple * own) * size;
                if !moved.is_nan() {
                    *draw = scale.inverse(moved);
                }
            }
        }
        Ok(!areas.is_empty())
    }
}
