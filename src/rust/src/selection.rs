//! The tasks of the selection model.

use extendr_api::AsTypedSlice;
use extendr_api::prelude::{List, Robj, list};
use saefuse_engine::diagnostics::summary::SUMMARY;
use saefuse_engine::models::selection::bins::{Bin, Units};
use saefuse_engine::models::selection::{
    Histogram, Outcomes, Pooling, Proportions, Selection, Surrogate,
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

/// The histograms of each set. The lists in `bins` are its outcomes.
fn sets(bins: &Fields, added: f64) -> Result<Vec<Outcomes>> {
    let mut end = 0;
    let read = |same: &[usize]| {
        end += same.len();
        let histogram = |(_, outcome): (&str, &Fields)| -> Result<Histogram> {
            let own = |name: &str| Ok(&outcome.numbers(name)?[end - same.len()..end]);
            Ok(Histogram::new(own("probability")?, own("count")?, own("variance")?, added))
        };
        bins.items().map(histogram).collect()
    };
    bins.index("set")?.chunk_by(|a, b| a == b).map(read).collect()
}

/// Fits the model, or with an interval only summarises θ and a from the same draws. `positives` and
/// `sizes` have a column for each split.
pub fn fit(data: &Fields, session: &Session) -> Result<Robj> {
    let added = data.number("added")?;
    let sets = data.optional("bins").map_or(Ok(Vec::new()), |bins| sets(bins, added))?;
    let pooling = if data.flag("pooled") { Pooling::Pooled } else { Pooling::Separate };
    let fixed = data.number("concentration").ok();
    let selection = session.work(|run| Selection::fit(&sets, fixed, pooling, run))?;
    if let Some(interval) = data.interval()? {
        return output::records(SUMMARY, &session.work(|run| selection.summaries(interval, run))?);
    }
    let (positives, sizes, draws) =
        (data.matrix("positives")?, data.matrix("sizes")?, session.run.draws());
    let (mut sampled, mut splits) = (Vec::new(), Vec::new());
    for j in 0..sizes.count {
        let (split, positives, sizes) = ((j, sizes.count), positives.column(j), sizes.column(j));
        let own = session.work(|run| Proportions::fit(positives, sizes, pooling, split, run))?;
        sampled.push(output::draws(&own, draws, session)?);
        splits.push(list!(
            sampled = &sampled[j],
            mean = &own.mean,
            concentration = &own.concentration
        ));
    }
    let ratios = session.work(|run| selection.ratios(run))?;
    let columns =
        sampled.iter().map(|own| Columns::new(own.as_typed_slice().unwrap_or(&[]), draws));
    let surrogate = Surrogate {
        sampled: columns.collect(),
        order: data.index("order")?,
        ratios: Columns::new(&ratios, draws * sizes.count),
        set: data.index("area_set")?,
        sizes: data.numbers("population")?,
        known: data.known()?,
    };
    Ok(list!(
        draws = output::deliver(&surrogate, data, session)?,
        splits = List::from_values(splits),
        bin_concentration = selection.concentration(),
        ratio = if sets.len() == 1 { &ratios[..] } else { &[] }
    )
    .into())
}
