//! One module for each model, and the pieces that several share.

pub mod family;
pub mod fusion;
pub mod moments;
pub mod nested;
pub mod propensity;
pub mod published;
pub mod selection;
