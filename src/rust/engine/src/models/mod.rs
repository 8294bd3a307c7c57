//! One module for each model.

pub mod common_factor;
pub mod coupling;
pub mod direct;
pub mod fusion;
mod likelihood;
pub mod nested;
pub mod propensity;
pub mod published;
pub mod selection;
pub mod structured;
pub mod transform;
