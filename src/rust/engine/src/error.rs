/// Why the engine stopped without a result.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("The computation was interrupted.")]
    Interrupted,
    /// The caller's own limit on time was reached, and this is its message.
    #[error("{0}")]
    TimeLimit(String),
    #[error("There is not enough memory for {0} more bytes.")]
    Memory(usize),
    /// A sparse factor would take this many multiplications, which is past the limit.
    #[error(
        "The effects are too many, or too densely linked: each step would take {0:.1e} multiplications."
    )]
    TooDense(f64),
    /// An estimating equation has no root.
    #[error("{0}")]
    NoSolution(&'static str),
    /// The data do not determine the model, or arithmetic overflowed.
    #[error("{0}")]
    Numerical(&'static str),
    /// The caller broke the engine's contract.
    #[error("{0}")]
    Internal(String),
}

pub type Result<T> = std::result::Result<T, Error>;

/// An empty vector with room for `length` values, or an error in place of an abort.
pub fn reserve<T>(length: usize) -> Result<Vec<T>> {
    let mut values = Vec::new();
    values
        .try_reserve_exact(length)
        .map_err(|_| Error::Memory(length.saturating_mul(size_of::<T>())))?;
    Ok(values)
}

/// `length` zeros, or an error in place of an abort.
pub fn zeros(length: usize) -> Result<Vec<f64>> {
    filled(length, 0.0)
}

pub fn filled<T: Clone>(length: usize, value: T) -> Result<Vec<T>> {
    let mut values = reserve(length)?;
    values.resize(length, value);
    Ok(values)
}
