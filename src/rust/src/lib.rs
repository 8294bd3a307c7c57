//! The bridge between R and the engine.
//!
//! R calls one function with a task's name, its data and the run's settings.
//! Errors come back as values for R to raise, because extendr would hand their
//! text to R as a format string and R would jump over Rust's destructors.

mod benchmark;
mod categories;
mod census;
mod direct;
mod input;
mod models;
mod output;
mod predictions;
mod propensity;
mod repeats;
mod room;
mod selection;
mod session;
mod shapes;
mod significance;
mod structured;
mod survey;
mod tools;

use std::panic::{AssertUnwindSafe, catch_unwind};

use extendr_api::prelude::{List, Robj, extendr, extendr_module, list};
use saefuse_engine::{Error, Result};

use input::Fields;
use session::Session;

fn dispatch(task: &str, data: &Fields, session: &Session) -> Result<Robj> {
    let task = match task {
        "propensity" => models::propensity,
        "propensity_error" => propensity::error,
        "propensity_variance" => propensity::variance,
        "balance" => propensity::balance,
        "overlap" => propensity::overlap,
        "fusion" => models::fusion,
        "eblup" => models::eblup,
        "published" => models::published,
        "nested" => models::nested,
        "selection" => selection::fit,
        "selection_bins" => selection::bins,
        "structured" => structured::fit,
        "extend" => structured::extend,
        "direct" => survey::direct,
        "design_covariance" => survey::covariance,
        "quantiles" => survey::quantiles,
        "clustering" => survey::clustering,
        "weighting" => survey::weighting,
        "lost_level" => survey::lost_level,
        "trim" => survey::trim,
        "rake" => survey::rake,
        "seed" => survey::seed,
        "recurrence" => repeats::measure,
        "eigenvalues" => repeats::eigenvalues,
        "errors" => shapes::errors,
        "spread" => shapes::spread,
        "donors" => shapes::donors,
        "normal_sums" => predictions::normal_sums,
        "totals" => predictions::totals,
        "benchmark" => benchmark::meet,
        "hold" => benchmark::hold,
        "widen" => benchmark::widen,
        "align" => benchmark::align,
        "variances" => direct::variances,
        "working_means" => direct::working_means,
        "departures" => direct::departures,
        "uneven" => predictions::uneven,
        "basis" => tools::basis,
        "integer64" => tools::integer64,
        "aggregates" => predictions::aggregates,
        "normals" => predictions::normals,
        "means" => predictions::means,
        "unsampled" => predictions::unsampled,
        "shares" => categories::shares,
        "split_shares" => categories::split_shares,
        "unsampled_categories" => categories::unsampled,
        "common_factor" => categories::common_factor,
        "factor_moves" => categories::factor_moves,
        "tilt" => categories::tilt,
        "fitted" => predictions::fitted,
        "indicators" => predictions::indicators,
        "choose_transform" => census::choose_transform,
        "transform" => census::transform,
        "census_errors" => census::errors,
        "census_indicators" => census::indicators,
        "census_calibration" => census::calibration,
        "couple" => models::couple,
        "census_outcomes" => census::outcomes,
        "influence" => census::influence,
        "condition" => benchmark::condition,
        "pointwise" => predictions::pointwise,
        "measures" => predictions::measures,
        "ranks" => predictions::ranks,
        "wald" => significance::wald,
        "independence" => significance::independence,
        "biserial" => significance::biserial,
        "each_area" => significance::each_area,
        "impute" => tools::impute,
        "half_log_determinant" => tools::half_log_determinant,
        "autocorrelation" => tools::autocorrelation,
        "convergence" => tools::convergence,
        "moments" => tools::moments,
        "groups" => tools::groups,
        "first_rows" => tools::first_rows,
        "sums" => tools::sums,
        "compose" => tools::compose,
        other => return Err(Error::Internal(format!("There is no task {other}."))),
    };
    task(data, session)
}

/// Gives `list(value = )`, or `list(error = , message = )`.
#[extendr]
fn saefuse_run(task: &str, data: List, control: List) -> List {
    // This hook belongs to the package's own copy of the standard library.
    std::panic::set_hook(Box::new(|_| {}));
    let work = || {
        let session = Session::new(&Fields::new(&control), room::for_rows(task, &data))?;
        dispatch(task, &Fields::new(&data), &session)
    };
    match catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(session::fault())) {
        Ok(value) => list!(value = value),
        Err(error) => {
            let kind = match error {
                Error::Interrupted => "interrupted",
                Error::TimeLimit(_) => "time_limit",
                Error::Memory(_) => "memory",
                Error::TooDense(_) => "limit",
                Error::NoSolution(_) => "no_solution",
                Error::Numerical(_) => "numerical",
                Error::Internal(_) => "internal",
            };
            list!(error = kind, message = error.to_string())
        }
    }
}

extendr_module! {
    mod saefuse;
    fn saefuse_run;
}
