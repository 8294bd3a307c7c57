//! From the parameters' draws to the draws of what users publish.

pub mod alignment;
pub mod benchmark;
pub mod census;
pub mod combinations;
pub mod comparison;
pub mod conditioning;
pub mod distribution;
pub mod effects;
pub mod finish;
pub mod fitted;
mod fresh;
mod groups;
pub mod means;
pub mod normal;
pub mod observations;
pub mod points;
pub mod pool;
pub mod range;
pub mod ranks;
pub mod residuals;
pub mod series;
pub mod totals;
pub mod uneven;
pub mod unsampled;
pub mod widening;
