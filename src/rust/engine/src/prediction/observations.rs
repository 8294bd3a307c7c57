//! The fitted distribution of each sampled observation.

use super::effects::{EffectMeans, Effects, Rows};
use crate::draws::DrawSource;
use crate::family::{Family, Law};
use crate::math::{expit, mean};
use crate::{Columns, Result, Run, Stream};

pub struct Observed<'a> {
    pub effects: Effects<'a>,
    /// In a two-part model, the effects on the log odds of an amount. They have no groups.
    pub occurrence: Option<(Effects<'a>, EffectMeans<'a>)>,
    pub rows: Rows<'a>,
    pub y: &'a [f64],
    /// A Gaussian observation's precision factor, or a binomial one's trials.
    pub precision: &'a [f64],
    /// For mixture errors, draws × (three shares, three standard deviations).
    pub mixture: Columns<'a>,
}

impl Observed<'_> {
    pub fn predictor(&self, row: usize, out: &mut [f64], run: &Run) -> Result<()> {
        self.effects.shared(&self.rows, row, out, run)?;
        self.effects.add_fixed(&self.rows, row, out);
        Ok(())
    }

    /// The observation's law in one draw, or with no draw at the posterior means.
    pub fn law(&self, row: usize, draw: Option<usize>, eta: f64) -> Law {
        let pick = |draws: &[f64]| draw.map_or_else(|| mean(draws), |d| draws[d]);
        let (family, precision) = (self.effects.family, self.precision[row]);
        if self.mixture.count > 0 {
            let part = |k: usize| {
                (pick(self.mixture.column(k)), pick(self.mixture.column(k + 3)) / precision.sqrt())
            };
            return Law::Mixture { mean: eta, parts: [0, 1, 2].map(part) };
        }
        let dispersion = pick(self.effects.dispersion);
        if let Some((effects, means)) = &self.occurrence {
            let at_means = || {
                let own = self.rows.x.row(row).zip(&means.coefficients);
                own.map(|(x, b)| x * b).sum::<f64>() + means.effects(&self.rows, row)
            };
            let log_odds = draw.map_or_else(at_means, |draw| effects.at(&self.rows, row, draw));
            return Law::TwoPart {
                chance: expit(log_odds.clamp(-30.0, 30.0)),
                mean: eta,
                sd: dispersion,
            };
        }
        match family {
            Family::Gaussian => {
                Law::Family { family, eta, dispersion: dispersion / precision.sqrt(), trials: 1.0 }
            }
            _ => Law::Family { family, eta, dispersion, trials: precision },
        }
    }
}

/// The splits of a chain that a row has units in. Any other outcome is a chain of one split.
pub fn reached<'a, 'b>(
    splits: &'b [Observed<'a>],
    row: usize,
) -> impl DoubleEndedIterator<Item = &'b Observed<'a>> {
    let each = splits.iter().enumerate();
    each.filter(move |(j, split)| *j == 0 || split.precision[row] > 0.0).map(|(_, split)| split)
}

#[derive(Clone, Copy)]
pub enum Quantity {
    Mean,
    LogDensity,
    Replicate,
}

/// One quantity's draws for every observation, summed over its splits.
pub struct Pointwise<'a>(pub Vec<Observed<'a>>, pub Quantity);

impl DrawSource for Pointwise<'_> {
    fn columns(&self) -> usize {
        self.0[0].y.len()
    }

    fn fill(&self, row: usize, out: &mut [f64], run: &Run) -> Result<()> {
        let rng = &mut run.stream(Stream::Replicate, row);
        let mut predictor = vec![0.0; out.len()];
        out.fill(0.0);
        for model in reached(&self.0, row) {
            model.predictor(row, &mut predictor, run)?;
            for (draw, (out, &eta)) in out.iter_mut().zip(&predictor).enumerate() {
                let law = model.law(row, Some(draw), eta);
                *out += match self.1 {
                    Quantity::Mean => law.moments().0,
                    Quantity::LogDensity => law.log_density(model.y[row]),
                    Quantity::Replicate => law.draw(rng),
                };
            }
        }
        Ok(())
    }
}
