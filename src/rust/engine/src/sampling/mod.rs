//! Samplers that know nothing about any one model.

pub mod collapsed;
mod frame;
pub mod grid;
pub mod hamiltonian;
pub mod log_concave;
pub mod prior;
pub mod slice;
pub mod surrogate;
