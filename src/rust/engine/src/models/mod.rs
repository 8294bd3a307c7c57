//! One module for each model.

pub mod fusion;
pub mod nested;
pub mod propensity;
pub mod published;
pub mod selection;
