//! Measures of fit (Nandram and Rao, Appendix C) and PSIS-LOO, computed one
//! observation at a time so that no draws × observations matrix is held.

use rayon::prelude::*;

use super::observations::{Observed, reached};
use crate::diagnostics::psis::smooth;
use crate::math::kernels::add_scaled;
use crate::math::{log_sum_exp, mean};
use crate::{Result, Run, Stream};

const BLOCK: usize = 64;

/// The log CPO, the mean log density, the log density at the posterior mean,
/// the leave-one-out prediction, the PSIS-LOO log density, the log posterior
/// predictive density, and Pareto k.
pub type Pointwise = [f64; 7];
/// The names of the values in a [`Pointwise`].
pub const POINTWISE: [&str; 7] = ["cpo", "mean", "at_mean", "left_out", "elpd", "lpd", "pareto_k"];

pub struct Measures {
    pub pointwise: Vec<Pointwise>,
    /// The share of draws whose replicated chi-squared discrepancy exceeds the observed one.
    pub p_value: f64,
}

/// One observation's measures. Adds its replicated less observed discrepancy to `excess`, with the
/// weight that the likelihood gives it. With several `splits`, its fitted value is the first's.
fn measure(
    splits: &[Observed<'_>],
    row: usize,
    power: f64,
    excess: &mut [f64],
    run: &Run,
) -> Result<Pointwise> {
    run.tick()?;
    let draws = excess.len();
    let log_draws = (draws as f64).ln();
    let [mut predictor, mut density, mut fitted] = [(); 3].map(|()| vec![0.0; draws]);
    let mut rng = run.stream(Stream::Replicate, row);
    let mut at_mean = 0.0;
    for model in reached(splits, row).rev() {
        let y = model.y[row];
        model.predictor(row, &mut predictor, run)?;
        for (draw, &eta) in predictor.iter().enumerate() {
            let law = model.law(row, Some(draw), eta);
            excess[draw] += power * (law.discrepancy(law.draw(&mut rng)) - law.discrepancy(y));
            density[draw] += law.log_density(y);
            fitted[draw] = law.moments().0;
        }
        at_mean += model.law(row, None, mean(&predictor)).log_density(y);
    }
    // The posterior holds the density to this power, which leaving the row out must undo.
    let mut weights: Vec<f64> = density.iter().map(|d| -power * d).collect();
    let kept: Vec<f64> = density.iter().map(|d| (1.0 - power) * d).collect();
    let log_cpo = log_sum_exp(&kept) - log_sum_exp(&weights);
    let shape = smooth(&mut weights);
    let left_out = weights.iter().zip(&fitted).map(|(w, f)| w.exp() * f).sum();
    add_scaled(&mut weights, 1.0, &density);
    let within_sample = log_sum_exp(&density) - log_draws;
    Ok([log_cpo, mean(&density), at_mean, left_out, log_sum_exp(&weights), within_sample, shape])
}

/// `power` is each row's power in the likelihood.
pub fn measures(splits: &[Observed<'_>], power: &[f64], run: &Run) -> Result<Measures> {
    let rows = splits[0].y.len();
    // At most 256 blocks, so their partial sums stay small however many rows there are.
    let block = BLOCK.max(rows.div_ceil(256));
    run.plan(rows);
    let blocks = (0..rows.div_ceil(block)).into_par_iter().map(|b| {
        let mut excess = vec![0.0; run.draws()];
        let pointwise = (b * block..rows.min((b + 1) * block))
            .map(|row| measure(splits, row, power[row], &mut excess, run))
            .collect::<Result<Vec<_>>>()?;
        Ok((pointwise, excess))
    });
    let (mut pointwise, mut excess) = (Vec::new(), vec![0.0; run.draws()]);
    for (part, partial_excess) in blocks.collect::<Result<Vec<_>>>()? {
        pointwise.extend(part);
        add_scaled(&mut excess, 1.0, &partial_excess);
    }
    let p_value = excess.iter().filter(|&&e| e > 0.0).count() as f64 / excess.len() as f64;
    Ok(Measures { pointwise, p_value })
}
