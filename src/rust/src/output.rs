//! Makes R values from the engine's results. Large ones are written in place.

use std::ffi::{c_uint, c_void};
use std::ops::Range;

use extendr_api::prelude::*;
use saefuse_engine::diagnostics::summary::SUMMARY;
use saefuse_engine::draws::{DrawSource, collect, summaries};
use saefuse_engine::{Columns, Error, Result, Table, zeros};

use crate::input::Fields;
use crate::session::{Session, fault};

type Sexp = *mut c_void;
const REAL: c_uint = 14;
const RAW: c_uint = 24;

unsafe extern "C" {
    static R_NilValue: Sexp;
    fn Rf_allocVector(kind: c_uint, length: isize) -> Sexp;
    fn R_tryCatchError(
        body: extern "C" fn(*mut c_void) -> Sexp,
        data: *mut c_void,
        handler: extern "C" fn(Sexp, *mut c_void) -> Sexp,
        handler_data: *mut c_void,
    ) -> Sexp;
}

/// An uninitialised R vector. Running out of memory is an error value, not a jump.
fn allocate(kind: c_uint, length: usize) -> Result<Robj> {
    extern "C" fn body(request: *mut c_void) -> Sexp {
        // SAFETY: `request` points to the pair below, and R's error is caught by the caller.
        unsafe {
            let (kind, length) = *request.cast::<(c_uint, usize)>();
            Rf_allocVector(kind, length as isize)
        }
    }
    extern "C" fn failed(_: Sexp, _: *mut c_void) -> Sexp {
        // SAFETY: R sets this constant before any package is loaded.
        unsafe { R_NilValue }
    }
    let mut request = (kind, length);
    // SAFETY: called on R's thread, and `Robj` protects the result at once.
    let vector = unsafe {
        Robj::from_sexp(
            R_tryCatchError(body, (&raw mut request).cast(), failed, std::ptr::null_mut()).cast(),
        )
    };
    if vector.is_null() {
        return Err(Error::Memory(length * if kind == REAL { 8 } else { 1 }));
    }
    Ok(vector)
}

/// Asks Linux for large pages under `values`. Faulting in small ones takes longer than the draws.
fn prefer_large_pages(values: &mut [f64]) {
    #[cfg(target_os = "linux")]
    {
        const LARGE_PAGE: usize = 2 << 20;
        let skipped = values.as_ptr().align_offset(LARGE_PAGE);
        if let Some(aligned) = values.get_mut(skipped..) {
            let bytes = size_of_val(aligned) / LARGE_PAGE * LARGE_PAGE;
            // SAFETY: the range lies inside `values`, and the advice changes none of them.
            unsafe { libc::madvise(aligned.as_mut_ptr().cast(), bytes, libc::MADV_HUGEPAGE) };
        }
    }
    #[cfg(not(target_os = "linux"))]
    let _ = values;
}

/// A matrix that `fill` must write in full.
pub fn matrix(
    rows: usize,
    columns: usize,
    fill: impl FnOnce(&mut [f64]) -> Result<()>,
) -> Result<Robj> {
    let mut out = allocate(REAL, rows * columns)?;
    if rows * columns > 0 {
        let values = out.as_real_slice_mut().ok_or_else(fault)?;
        prefer_large_pages(values);
        fill(values)?;
    }
    out.set_attrib("dim", [rows as i32, columns as i32]).map_err(|_| fault())?;
    Ok(out)
}

/// A matrix of `values`, stored column by column.
pub fn copied(values: &[f64], rows: usize) -> Result<Robj> {
    matrix(rows, values.len().checked_div(rows).unwrap_or(0), |out| {
        out.copy_from_slice(values);
        Ok(())
    })
}

/// A plain vector, which may be long.
pub fn vector(values: &[f64]) -> Result<Robj> {
    let mut out = allocate(REAL, values.len())?;
    if !values.is_empty() {
        out.as_real_slice_mut().ok_or_else(fault)?.copy_from_slice(values);
    }
    Ok(out)
}

/// Positions as R counts them, from 1.
pub fn positions(index: &[usize]) -> Robj {
    index.iter().map(|&k| k as i32 + 1).collect::<Vec<_>>().into()
}

fn named(names: &[&str], values: impl Iterator<Item = Result<Robj>>) -> Result<Robj> {
    let values = values.collect::<Result<Vec<_>>>()?;
    Ok(List::from_names_and_values(names, values).map_err(|_| fault())?.into())
}

/// A list with a named vector for each field of the records.
pub fn records<const N: usize>(names: [&str; N], rows: &[[f64; N]]) -> Result<Robj> {
    named(&names, (0..N).map(|k| vector(&rows.iter().map(|row| row[k]).collect::<Vec<_>>())))
}

/// A sampler's draws, stored column by column.
pub struct Parameters {
    values: Vec<f64>,
    draws: usize,
}

impl Parameters {
    pub fn new(table: Table, session: &Session) -> Result<Self> {
        let mut values = zeros(table.cells())?;
        session.work(|_| {
            table.write_columns(&mut values, |value| value);
            Ok(())
        })?;
        Ok(Self { values, draws: session.run.draws() })
    }

    pub fn columns(&self) -> Columns<'_> {
        Columns::new(&self.values, self.draws)
    }

    pub fn matrix(&self, columns: Range<usize>) -> Result<Robj> {
        copied(&self.values[columns.start * self.draws..columns.end * self.draws], self.draws)
    }

    /// The columns from `first` on, as a list with these names.
    pub fn named(&self, first: usize, names: &[&str]) -> Result<Robj> {
        named(names, (first..first + names.len()).map(|k| vector(self.columns().column(k))))
    }
}

pub fn table(table: Table, session: &Session) -> Result<Robj> {
    matrix(session.run.draws(), table.width, |out| {
        session.work(|_| {
            table.write_columns(out, |value| value);
            Ok(())
        })
    })
}

/// The table times `unit`, as doubles.
pub fn widened(table: Table<f32>, unit: f64, session: &Session) -> Result<Robj> {
    matrix(session.run.draws(), table.width, |out| {
        session.work(|_| {
            table.write_columns(out, |value| unit * f64::from(value));
            Ok(())
        })
    })
}

/// The table times `unit`, column by column, as little-endian bytes.
pub fn packed(table: Table<f32>, unit: f32, session: &Session) -> Result<Robj> {
    let mut bytes = allocate(RAW, 4 * table.cells())?;
    if table.cells() > 0 {
        let out = bytes.as_raw_slice_mut().ok_or_else(fault)?;
        session.work(|_| {
            table
                .write_columns(bytemuck::cast_slice_mut(out), |value| (unit * value).to_le_bytes());
            Ok(())
        })?;
    }
    Ok(bytes)
}

pub fn draws(source: &dyn DrawSource, length: usize, session: &Session) -> Result<Robj> {
    matrix(length, source.columns(), |out| session.work(|run| collect(source, out, run)))
}

/// The source's draws, or only their summaries if `data` asks for an interval.
pub fn deliver(source: &dyn DrawSource, data: &Fields, session: &Session) -> Result<Robj> {
    match data.interval()? {
        Some(interval) => records(SUMMARY, &session.work(|run| summaries(source, interval, run))?),
        None => draws(source, source.blocks(&session.run) * session.run.draws(), session),
    }
}
