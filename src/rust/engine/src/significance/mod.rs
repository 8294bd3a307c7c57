//! Classical tests of hypotheses.

pub mod biserial;
mod fisher;
pub mod independence;
pub mod wald;
