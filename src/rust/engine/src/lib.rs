//! The samplers, diagnostics and predictions of saefuse, free of R.
//!
//! Every entry point takes numeric data and a [`Run`], which holds the seed,
//! the number of draws and the flag that stops the work.
//!
//! ```
//! use saefuse_engine::Run;
//! use saefuse_engine::models::selection::{Pooling, Proportions};
//!
//! let run = Run::new(1, 4, 250);
//! let (positives, sizes) = ([3.0, 12.0, 7.0], [20.0, 40.0, 25.0]);
//! let fit = Proportions::fit(&positives, &sizes, Pooling::Pooled, (0, 1), &run)?;
//! assert_eq!(fit.mean.len(), 1000);
//! # Ok::<(), saefuse_engine::Error>(())
//! ```

pub mod diagnostics;
pub mod draws;
mod error;
pub mod family;
pub mod math;
pub mod models;
pub mod prediction;
mod run;
pub mod sampling;
pub mod significance;
pub mod survey;
mod table;

pub use error::{Error, Result, reserve, zeros};
pub use math::linalg::Columns;
pub use run::{Run, Stream};
pub use table::Table;
