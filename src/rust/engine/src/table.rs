//! Draws as chains produce them, one row at a time.

use rayon::prelude::*;

/// Rows of `width` values, in one block for each chain.
pub struct Table<T = f64> {
    pub width: usize,
    pub blocks: Vec<Vec<T>>,
}

impl<T: Copy + Sync> Table<T> {
    pub fn rows(&self) -> impl Iterator<Item = &[T]> {
        self.blocks.iter().flat_map(|block| block.chunks_exact(self.width.max(1)))
    }

    pub fn cells(&self) -> usize {
        self.blocks.iter().map(Vec::len).sum()
    }

    /// Writes the table column by column, in tiles that fit the cache.
    pub fn write_columns<U: Send>(&self, out: &mut [U], convert: impl Fn(T) -> U + Sync) {
        const TILE: usize = 32;
        if out.is_empty() {
            return;
        }
        let length = out.len() / self.width;
        out.par_chunks_mut(length * TILE).enumerate().for_each(|(tile, out)| {
            let mut done = 0;
            for rows in self.blocks.iter().flat_map(|block| block.chunks(TILE * self.width)) {
                for (k, column) in out.chunks_exact_mut(length).enumerate() {
                    for (out, row) in column[done..].iter_mut().zip(rows.chunks_exact(self.width)) {
                        *out = convert(row[tile * TILE + k]);
                    }
                }
                done += rows.len() / self.width;
            }
        });
    }
}
