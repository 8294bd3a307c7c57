//! Makes sure that a task has room to work, because Rust aborts when it cannot allocate.
//!
//! Results and other large tables are allocated in ways that can fail. What is left are working
//! vectors, as long as the task's rows or draws. Their room is reserved and freed before it starts.

use std::hint::black_box;

use extendr_api::prelude::*;
use saefuse_engine::{Error, Result, reserve};

/// The bytes that tasks were measured to need at most, with a margin: for each row, for each number
/// of a design matrix, and in each thread for each draw.
const FOR_ROW: usize = 256;
const FOR_MODEL_ROW: usize = 400;
const FOR_DESIGN_VALUE: usize = 64;
const FOR_DRAW: usize = 128;
/// Room is asked for in pieces, so that only a real cap refuses it. One serves all small needs.
const PIECE: usize = 40 << 20;

/// The rows of the longest vector or matrix in `data`, and the numbers in its largest `x`.
fn extent(data: &List) -> (usize, usize) {
    let one = |(name, value): (&str, Robj)| match value.as_list() {
        Some(inner) => extent(&inner),
        None if value.is_raw() => (0, 0),
        None => {
            let sides = value.dim().map(|sides| sides.iter().map(|side| side.0 as usize).max());
            (sides.flatten().unwrap_or(value.len()), usize::from(name == "x") * value.len())
        }
    };
    data.iter().map(one).fold((0, 0), |most, own| (most.0.max(own.0), most.1.max(own.1)))
}

/// The bytes that a task may need for its rows.
pub fn for_rows(task: &str, data: &List) -> usize {
    let (rows, values) = extent(data);
    match task {
        "structured" => FOR_MODEL_ROW * rows + FOR_DESIGN_VALUE * values,
        "nested" | "choose_transform" | "census_errors" | "census_indicators"
        | "census_calibration" | "census_outcomes" => FOR_MODEL_ROW * rows + 16 * values,
        _ => FOR_ROW * rows,
    }
}

pub fn for_draws(draws: usize, threads: usize) -> usize {
    FOR_DRAW * draws * threads
}

pub fn require(bytes: usize) -> Result<()> {
    let pieces: Result<Vec<Vec<u8>>> = (0..=bytes / PIECE).map(|_| reserve(PIECE)).collect();
    black_box(pieces).map(drop).map_err(|_| Error::Memory(bytes + PIECE))
}
