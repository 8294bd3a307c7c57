//! One module for each model.

pub mod fusion;
mod likelihood;
pub mod nested;
pub mod propensity;
pub mod published;
pub mod selection;
pub mod structured;
pub mod transform;
