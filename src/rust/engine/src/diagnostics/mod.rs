//! Summaries of draws, checks of convergence and measures of fit.

pub mod comparison;
pub mod convergence;
mod geweke;
mod psis;
pub mod summary;
