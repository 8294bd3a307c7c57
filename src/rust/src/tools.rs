//! Small tasks that the input layer and the fit class need.

use extendr_api::prelude::{Robj, list};
use rayon::prelude::*;
use saefuse_engine::Result;
use saefuse_engine::diagnostics::autocorrelation::autocorrelations;
use saefuse_engine::diagnostics::convergence;
use saefuse_engine::math::basis::standard_basis;
use saefuse_engine::math::grouping::{distinct, refine};
use saefuse_engine::math::least_squares;
use saefuse_engine::math::moments::{Moments, group_sums};
use unicode_normalization::UnicodeNormalization;

use crate::input::Fields;
use crate::output;
use crate::session::Session;

pub fn convergence(data: &Fields, session: &Session) -> Result<Robj> {
    let draws = data.matrix("draws")?;
    let rows: Vec<[f64; 6]> = session.work(|run| {
        let one = |k: usize| {
            run.check()?;
            let c = convergence::convergence(draws.column(k), run.chains);
            Ok([c.rhat, c.ess_bulk, c.ess_tail, c.mcse, c.geweke, c.geweke_p()])
        };
        (0..draws.count).into_par_iter().map(one).collect()
    })?;
    output::records(["rhat", "ess_bulk", "ess_tail", "mcse", "geweke_z", "geweke_p"], &rows)
}

/// Lags × chains of the autocorrelations of each column of `draws`, from lag 0 up to `lags`.
pub fn autocorrelation(data: &Fields, session: &Session) -> Result<Robj> {
    let draws = data.matrix("draws")?;
    let highest = data.count("lags")?.min(draws.rows.saturating_sub(1));
    let chains: Vec<Vec<f64>> = session.work(|run| {
        let one = |k: usize| run.check().map(|()| autocorrelations(draws.column(k), highest));
        (0..draws.count).map(one).collect()
    })?;
    output::copied(&chains.concat(), highest + 1)
}

/// `y` with its missing values predicted from `x`, and the residual variance.
pub fn impute(data: &Fields, session: &Session) -> Result<Robj> {
    let (x, y) = (data.matrix("x")?, data.numbers("y")?);
    let (y, variance) = session.work(|run| least_squares::impute(x, y, run))?;
    Ok(list!(y = output::vector(&y)?, variance = variance).into())
}

/// ½ log |X′X|.
pub fn half_log_determinant(data: &Fields, _: &Session) -> Result<Robj> {
    Ok(least_squares::half_log_determinant(data.matrix("x")?).into())
}

/// The weighted group means of the columns of `x` and of `y`, and the squares of `y` around its own.
pub fn moments(data: &Fields, session: &Session) -> Result<Robj> {
    let (x, y) = (data.matrix("x")?, data.matrix("y")?);
    let columns: Vec<&[f64]> =
        [x, y].iter().flat_map(|m| (0..m.count).map(|k| m.column(k))).collect();
    let (weight, group, groups) =
        (data.numbers("weight")?, data.index("group")?, data.count("groups")?);
    let moments = session.serial(|run| Moments::new(&columns, weight, group, groups, run))?;
    let (x_means, y_means) = moments.means.split_at(groups * x.count);
    Ok(list!(
        weight = output::vector(&moments.totals)?,
        x = output::copied(x_means, groups)?,
        y = output::vector(y_means)?,
        squares = output::vector(&moments.squares)?
    )
    .into())
}

pub fn basis(data: &Fields, session: &Session) -> Result<Robj> {
    let (x, separate) = (data.matrix("x")?, data.count("separate")?);
    let intercept = data.index("intercept")?.first().copied();
    let basis = session.serial(|run| standard_basis(x, intercept, separate, run))?;
    Ok(list!(
        kept = output::positions(&basis.kept),
        map = output::copied(&basis.map.concat(), x.count)?,
        aliases = output::copied(&basis.aliases.concat(), x.count)?,
        spans = basis.constant.is_some(),
        constant = basis.constant.unwrap_or(vec![0.0; basis.kept.len()])
    )
    .into())
}

/// The values of bit64's integers, which R holds as the bits of doubles. They are text if a
/// double cannot hold them all exactly, and the least stands for a missing one.
pub fn integer64(data: &Fields, _: &Session) -> Result<Robj> {
    let values = data.numbers("bits")?.iter().map(|bits| bits.to_bits() as i64);
    let values = values.map(|value| (value != i64::MIN).then_some(value));
    if values.clone().flatten().all(|value| value.abs() <= 1 << f64::MANTISSA_DIGITS) {
        return Ok(values.map(|value| value.map(|v| v as f64)).collect::<Vec<_>>().into());
    }
    Ok(values.map(|value| value.map(|v| v.to_string())).collect::<Vec<_>>().into())
}

/// Numbers the combinations of some columns of codes, and of finite `numbers`.
pub fn groups(data: &Fields, _: &Session) -> Result<Robj> {
    let (mut index, mut count) = (vec![0; data.count("rows")?], 1);
    for codes in data.list("codes")?.indices() {
        count = refine(&mut index, count, codes);
    }
    for values in data.list("numbers")?.vectors() {
        if count < index.len() {
            // Adding zero gives both zeros one sign.
            let codes = distinct(values.iter().map(|value| (value + 0.0).to_bits()));
            count = refine(&mut index, count, &codes);
        }
    }
    Ok(output::positions(&index))
}

/// The first row of each group, or NA.
pub fn first_rows(data: &Fields, _: &Session) -> Result<Robj> {
    let mut first = vec![i32::MIN; data.count("groups")?];
    for (row, &group) in data.index("group")?.iter().enumerate().rev() {
        first.get_mut(group).into_iter().for_each(|first| *first = row as i32 + 1);
    }
    Ok(first.into())
}

/// The sums of each column of `x` by group.
pub fn sums(data: &Fields, _: &Session) -> Result<Robj> {
    let (x, group, groups) = (data.matrix("x")?, data.index("group")?, data.count("groups")?);
    output::matrix(groups, data.count("columns")?, |out| {
        out.fill(0.0);
        for (k, out) in out.chunks_mut(groups).enumerate().take(x.count) {
            group_sums(x.column(k), &[], group, out);
        }
        Ok(())
    })
}

/// Text in Unicode's composed form, so that an accent compares equal however it was typed.
pub fn compose(data: &Fields, _: &Session) -> Result<Robj> {
    Ok(data
        .texts("text")?
        .iter()
        .map(|text| text.nfc().collect::<String>())
        .collect::<Vec<_>>()
        .into())
}
