//! Classical tests of hypotheses, and intervals that invert them.

pub mod biserial;
pub mod each_area;
mod fisher;
pub mod independence;
pub mod wald;
