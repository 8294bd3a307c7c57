//! Draws as chains produce them, one row at a time.

use rayon::prelude::*;

/// Rows of `width` values, in one block for each chain.
pub struct Table<T = f64> {
    pub width: usize,
    pub blocks: Vec<Vec<T>>,
}

impl<T: Copy + Sync> Table<T> {
    pub fn rows(&self) -> impl Iterator<Item = &[T]> {
        let width = self.width.max(1);
        self.blocks.iter().flat_map(move |b| b.chunks_exact(width))
    }

    pub fn cells(&self) -> usize {
        self.blocks.iter().map(Vec::len).sum()
    }

    /// Writes the table column by column. Each value fills `size` slots of `out`.
    pub fn write_columns<U: Send>(
        &self,
        out: &mut [U],
        size: usize,
        write: impl Fn(T, &mut [U]) + Sync,
    ) {
        const TILE: usize = 16;
        if out.is_empty() {
            return;
        }
        let column = out.len() / self.width;
        out.par_chunks_mut(column * TILE)
            .enumerate()
            .for_each(|(tile, out)| {
                for (draw, row) in self.rows().enumerate() {
                    for (target, &value) in out.chunks_exact_mut(column).zip(&row[tile * TILE..]) {
                        write(value, &mut target[draw * size..][..size]);
                    }
                }
            });
    }
}
