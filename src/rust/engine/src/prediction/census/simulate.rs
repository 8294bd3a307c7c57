//! One domain's outcomes in one draw, in short loops that vectorise.

use rand::Rng;

use super::Census;
use super::occurrence::Chances;
use super::pieces::Piece;
use super::shapes::{CELL_BITS, CELLS};
use crate::error::reserve;
use crate::math::indicators::{Bins, Outcomes};
use crate::math::random::{Generator, index, normal, uniform};
use crate::{Result, Run, Stream};

/// No data show the slope past the sample's fitted values, so its logarithm has this doubt.
const EXTRAPOLATION: f64 = 0.9;
/// 2⁶⁴ over the golden ratio, whose multiples are spread as evenly as any.
const GOLDEN: u64 = 0x9E37_79B9_7F4A_7C15;

#[derive(Default)]
pub struct Scratch {
    pub outcomes: Outcomes,
    pub bins: Bins,
    sums: Vec<f64>,
    cells: Vec<u16>,
    errors: Vec<f32>,
    chances: Chances,
}

/// The factor on that slope in each of so many `draws`.
pub fn steepness(draws: usize, run: &Run) -> Result<Vec<f64>> {
    let mut factors = reserve(draws)?;
    factors.extend((0..draws).map(|draw| {
        let guess = normal(&mut run.stream(Stream::Extrapolation, draw));
        (EXTRAPOLATION * (guess - 0.5 * EXTRAPOLATION)).exp()
    }));
    Ok(factors)
}

/// Gives each unit the cell of its error. For stand-ins, gives their blur too. The generator is
/// three times as slow if it is compiled with the vector instructions.
#[inline(never)]
fn deal_cells(piece: &Piece, cells: &mut [u16], stream: &mut Generator) -> Option<f64> {
    // A local copy lets the generator's state stay in registers.
    let (mut rng, count) = (stream.clone(), cells.len());
    let cell = |bits: u64| (bits >> (64 - CELL_BITS)) as u16;
    let mut blur = None;
    if let Some(share) = piece.chance {
        let mut place = rng.next_u64();
        for out in cells.iter_mut() {
            place = place.wrapping_add(GOLDEN);
            *out = cell(place);
        }
        // Positions may repeat, so it takes this many tries to reach that share.
        let tries = -(count as f64) * (1.0 - share.min(0.98)).ln() + uniform(&mut rng);
        for _ in 0..tries as usize {
            cells[index(&mut rng, count)] = cell(rng.next_u64());
        }
        blur = Some((uniform(&mut rng) - 0.5) * piece.weight[0] * piece.positive);
    } else {
        cells.iter_mut().for_each(|out| *out = cell(rng.next_u64()));
    }
    *stream = rng;
    blur
}

impl Census<'_> {
    pub(super) fn scratch(&self, domain: usize) -> Scratch {
        let weight = self.weights(domain);
        let outcomes = Outcomes { y: vec![0.0; weight.len()], weight, ..Outcomes::default() };
        Scratch { outcomes, ..Scratch::default() }
    }

    /// The errors' scale, which follows the area's level in this draw.
    #[inline(always)]
    fn scale(&self, area: usize, draw: usize) -> f64 {
        let model = self.model;
        let scale = match model.scale.count {
            0 => model.effects.dispersion[draw],
            _ => model.scale.at(draw, area),
        };
        let (between, level) = (&model.errors.between, model.errors.level_of(area));
        let moved = model.effects.area.at(draw, area) - self.area_means[area];
        scale * between.ratio(level + moved, level)
    }

    /// Overwrites the outcomes in `scratch` with those of one draw.
    #[inline(always)]
    pub(super) fn simulate(&self, domain: usize, draw: usize, scratch: &mut Scratch, run: &Run) {
        let Scratch { outcomes, sums, cells, errors, chances, .. } = scratch;
        let (model, tables) = (self.model, self.shapes.of(draw, run));
        let (rows, mut start) = (&model.population.rows, 0);
        outcomes.bases.clear();
        for (stream, piece) in &self.pieces[domain] {
            let rng = &mut run.stream(Stream::Census, stream.wrapping_mul(GOLDEN as usize) ^ draw);
            // An area has one departure, stretch and bend, however many domains it is in.
            let shared =
                &mut run.stream(Stream::Departure, piece.area.wrapping_mul(GOLDEN as usize) ^ draw);
            let departure = &self.shapes.departures[index(shared, self.shapes.departures.len())];
            let stretch = model.errors.stretch.draw(piece.area, shared);
            let bend = model.errors.bend.draw(piece.area, shared);
            let (units, count) = (&piece.units, piece.units.offset.len());
            cells.resize(count, 0);
            errors.resize(count, 0.0);
            outcomes.blur = deal_cells(piece, cells, rng).or(outcomes.blur);
            // Two loops let more of each one's reads be under way at once.
            cells.iter_mut().for_each(|cell| *cell = departure[usize::from(*cell) % CELLS]);
            for ((error, &cell), &class) in errors.iter_mut().zip(&*cells).zip(&units.class) {
                *error = tables[usize::from(class)][usize::from(cell) % CELLS];
            }
            let (y, observed) = outcomes.y[start..][..piece.weight.len()].split_at_mut(count);
            piece.predict((&model.effects, rows), draw, sums, y);
            let shapes = units.deviation.iter().zip(&units.fold);
            for ((y, offset), (&deviation, &fold)) in y.iter_mut().zip(&units.offset).zip(shapes) {
                *y += offset + (stretch * f64::from(deviation) + bend * f64::from(fold));
            }
            model.original.hold(y, self.steepness[draw]);
            let scale = self.scale(piece.area, draw);
            for ((y, &spread), &error) in y.iter_mut().zip(&units.spread).zip(&*errors) {
                *y += scale * f64::from(spread) * f64::from(error);
            }
            model.original.restore(y);
            y.iter_mut().zip(&piece.exposure).for_each(|(y, exposure)| *y *= exposure);
            if let Some(occurrence) = &model.occurrence {
                chances.draw(occurrence, rows, piece, draw);
                chances.apply(piece, y, &mut outcomes.weight[start..], rng);
            }
            observed.copy_from_slice(&piece.observed);
            for (y, line) in outcomes.y[start..].iter_mut().zip(&piece.line) {
                *y = 1.0 + (*y - line) / line.abs().max(1e-150);
            }
            start += piece.weight.len();
            let base = model.base.get(piece.area).map_or(1.0, |&set| model.bases.at(draw, set));
            outcomes.bases.push((start, base));
        }
    }
}
