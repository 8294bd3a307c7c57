//! The draws that each chain keeps.

use super::conditional::Context;
use super::parameters::Values;
use super::{Kept, Posterior, Structured};
use crate::error::{filled, zeros};
use crate::{Result, Table};

pub struct Record {
    parameters: Vec<f64>,
    effects: Vec<Vec<f32>>,
    /// The variables of the coefficients, and for each kept table those that its columns add up.
    coefficients: Vec<u32>,
    parts: Vec<Vec<Vec<u32>>>,
    width: usize,
    pub divergences: usize,
}

impl Kept<'_> {
    fn width(&self) -> usize {
        self.parts[0].1.len()
    }
}

impl Record {
    pub fn new(Context { model, design, run, .. }: Context<'_>) -> Result<Self> {
        let place = &design.analysis.place;
        let places = |&(term, levels): &(usize, &[usize])| {
            levels.iter().map(|level| place[design.firsts[term] + level]).collect()
        };
        let room = |kept: &Kept<'_>| filled(run.iterations * kept.width(), 0.0);
        Ok(Self {
            parameters: zeros(run.iterations * model.width())?,
            effects: model.kept.iter().map(room).collect::<Result<_>>()?,
            coefficients: place[..model.x.count].to_vec(),
            parts: model.kept.iter().map(|kept| kept.parts.iter().map(places).collect()).collect(),
            width: model.width(),
            divergences: 0,
        })
    }

    /// Keeps `N` draws, which have these `values` of θ and of each `variable`.
    #[inline(always)]
    pub fn write<const N: usize>(
        &mut self,
        draws: [usize; N],
        values: [&Values; N],
        variable: impl Fn(usize) -> [f64; N],
    ) {
        for (lane, (draw, values)) in draws.iter().zip(values).enumerate() {
            let coefficients = self.coefficients.iter().map(|&k| variable(k as usize)[lane]);
            let own = coefficients.chain(values.all.iter().copied());
            self.parameters[draw * self.width..].iter_mut().zip(own).for_each(|(out, x)| *out = x);
        }
        for (parts, out) in self.parts.iter().zip(&mut self.effects) {
            let width = parts[0].len();
            for column in 0..width {
                let sums = parts.iter().fold([0.0; N], |sums, places| {
                    let own = variable(places[column] as usize);
                    std::array::from_fn(|lane| sums[lane] + own[lane])
                });
                draws
                    .iter()
                    .zip(sums)
                    .for_each(|(draw, sum)| out[draw * width + column] = sum as f32);
            }
        }
    }
}

impl Structured<'_> {
    fn width(&self) -> usize {
        self.x.count + 2 * self.terms.len() + 2 * self.samples()
    }

    pub(super) fn posterior(&self, records: Vec<Record>) -> Posterior {
        let table = |kept: &Kept<'_>| Table { width: kept.width(), blocks: Vec::new() };
        let mut all = Posterior {
            parameters: Table { width: self.width(), blocks: Vec::new() },
            effects: self.kept.iter().map(table).collect(),
            divergences: 0,
            independent: false,
        };
        for record in records {
            all.parameters.blocks.push(record.parameters);
            let tables = all.effects.iter_mut().zip(record.effects);
            tables.for_each(|(table, block)| table.blocks.push(block));
            all.divergences += record.divergences;
        }
        all
    }
}
