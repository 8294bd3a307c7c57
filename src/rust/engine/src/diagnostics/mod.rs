//! Summaries of draws, checks of convergence and importance sampling.

pub mod autocorrelation;
pub mod convergence;
mod geweke;
pub mod psis;
pub mod summary;
