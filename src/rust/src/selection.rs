//! The tasks of the selection model.

use extendr_api::AsTypedSlice;
use extendr_api::prelude::{Robj, list};
use saefuse_engine::diagnostics::summary::SUMMARY;
use saefuse_engine::models::selection::bins::{Bin, Units};
use saefuse_engine::models::selection::{
    Histogram, Pair, Pooling, Proportions, Selection, Surrogate,
};
use saefuse_engine::{Columns, Result};

use crate::input::Fields;
use crate::output;
use crate::session::Session;

pub fn bins(data: &Fields, _: &Session) -> Result<Robj> {
    let units = Units {
        probability: data.numbers("probability")?,
        y: data.numbers("y")?,
        trials: data.numbers("trials")?,
        counted: data.numbers("counted")?,
    };
    let bins = units.bins(data.index("set")?, data.count("bins")?, data.flag("midpoints"));
    let outcome = |y: usize| {
        let row = |bin: &Bin| [bin.probability[y], bin.count[y], bin.variance];
        output::records(
            ["probability", "count", "variance"],
            &bins.iter().map(row).collect::<Vec<_>>(),
        )
    };
    let set: Vec<usize> = bins.iter().map(|bin| bin.set).collect();
    Ok(list!(set = output::positions(&set), negative = outcome(0)?, positive = outcome(1)?).into())
}

fn pairs(bins: &Fields, added: f64) -> Result<Vec<Pair>> {
    let mut end = 0;
    let read = |same: &[usize]| {
        end += same.len();
        let histogram = |outcome: &str| -> Result<Histogram> {
            let own = |name: &str| Ok(&bins.list(outcome)?.numbers(name)?[end - same.len()..end]);
            Ok(Histogram::new(own("probability")?, own("count")?, own("variance")?, added))
        };
        Ok([histogram("negative")?, histogram("positive")?])
    };
    bins.index("set")?.chunk_by(|a, b| a == b).map(read).collect()
}

/// Fits the model, or with an interval only summarises θ and a from the same draws.
pub fn fit(data: &Fields, session: &Session) -> Result<Robj> {
    let added = data.number("added")?;
    let pairs = data.optional("bins").map_or(Ok(Vec::new()), |bins| pairs(bins, added))?;
    let pooling = if data.flag("pooled") { Pooling::Pooled } else { Pooling::Separate };
    let fixed = data.number("concentration").ok();
    let selection = session.work(|run| Selection::fit(&pairs, fixed, pooling, run))?;
    if let Some(interval) = data.interval()? {
        return output::records(SUMMARY, &session.work(|run| selection.summaries(interval, run))?);
    }
    let (positives, sizes, draws) =
        (data.numbers("positives")?, data.numbers("sizes")?, session.run.draws());
    let proportions = session.work(|run| Proportions::fit(positives, sizes, pooling, run))?;
    let sampled = output::draws(&proportions, draws, session)?;
    let ratios = session.work(|run| selection.ratios(run))?;
    let surrogate = Surrogate {
        sampled: Columns::new(sampled.as_typed_slice().unwrap_or(&[]), draws),
        ratios: Columns::new(&ratios, draws),
        pair: data.index("area_set")?,
        sizes: data.numbers("population")?,
        known: data.known()?,
    };
    Ok(list!(
        draws = output::draws(&surrogate, draws, session)?,
        sampled = sampled,
        mean = &proportions.mean,
        concentration = &proportions.concentration,
        bin_concentration = selection.concentration(),
        ratio = if pairs.len() == 1 { &ratios[..] } else { &[] }
    )
    .into())
}
