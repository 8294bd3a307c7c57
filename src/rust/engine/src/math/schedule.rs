//! The numbers of a sparse Cholesky factor whose pattern is known.
//!
//! A sampler factorises one pattern thousands of times, so the updates are listed once. Columns
//! that share their rows are applied together, and without indices where the target has them too.
//! On the graph of US counties that takes two thirds of the time of faer's own numeric phase.

/// The most columns in one update.
const WIDTH: usize = 4;

/// What some earlier columns subtract from a later one.
#[derive(Clone, Copy)]
struct Update {
    /// Where each reaches the later column's row, and its entries from there down.
    sources: [u32; WIDTH],
    width: u32,
    length: u32,
}

pub struct Schedule {
    /// Each column's updates that cover all its rows, and then its others.
    updates: Vec<Update>,
    ends: Vec<(usize, usize)>,
}

#[inline(always)]
fn each_sum<const N: usize>(update: &Update, done: &[f64], mut take: impl FnMut(usize, f64)) {
    let length = update.length as usize;
    let columns: [&[f64]; N] =
        std::array::from_fn(|k| &done[update.sources[k] as usize..][..length]);
    let factors = columns.map(|column| column[0]);
    for (row, first) in columns[0].iter().enumerate() {
        let mut sum = factors[0] * first;
        for k in 1..N {
            sum += factors[k] * columns[k][row];
        }
        take(row, sum);
    }
}

impl Update {
    #[inline(always)]
    fn apply(&self, done: &[f64], take: impl FnMut(usize, f64)) {
        match self.width {
            1 => each_sum::<1>(self, done, take),
            2 => each_sum::<2>(self, done, take),
            3 => each_sum::<3>(self, done, take),
            _ => each_sum::<WIDTH>(self, done, take),
        }
    }
}

impl Schedule {
    /// `starts` and `rows` are the factor's pattern: each column's diagonal, and then sorted rows.
    pub fn new(starts: &[u32], rows: &[u32]) -> Self {
        let size = starts.len() - 1;
        let mut tails: Vec<Vec<(u32, u32)>> = vec![Vec::new(); size];
        for column in starts.windows(2) {
            for at in column[0] + 1..column[1] {
                tails[rows[at as usize] as usize].push((at, column[1] - at));
            }
        }
        let pattern = |&(at, length): &(u32, u32)| &rows[at as usize..][..length as usize];
        let mut schedule = Self { updates: Vec::new(), ends: Vec::new() };
        for (column, mut own) in starts.windows(2).zip(tails) {
            own.sort_by(|a, b| b.1.cmp(&a.1).then_with(|| pattern(a).cmp(pattern(b))));
            let mut whole = schedule.updates.len();
            for same in
                own.chunk_by(|a, b| pattern(a) == pattern(b)).flat_map(|run| run.chunks(WIDTH))
            {
                let sources = std::array::from_fn(|k| same[k % same.len()].0);
                schedule.updates.push(Update {
                    sources,
                    width: same.len() as u32,
                    length: same[0].1,
                });
                whole += usize::from(same[0].1 == column[1] - column[0]);
            }
            schedule.ends.push((whole, schedule.updates.len()));
        }
        schedule
    }

    /// Turns the matrix, laid out as its factor, into that factor, with each diagonal's reciprocal
    /// in its place. `work` is zero before and after. False if the matrix is not positive definite.
    #[inline(always)]
    pub fn factorise(
        &self,
        starts: &[u32],
        rows: &[u32],
        values: &mut [f64],
        work: &mut [f64],
    ) -> bool {
        let mut first = 0;
        for (range, &(whole, end)) in starts.windows(2).zip(&self.ends) {
            let (done, rest) = values.split_at_mut(range[0] as usize);
            let column = &mut rest[..(range[1] - range[0]) as usize];
            for update in &self.updates[first..whole] {
                let column = &mut column[..update.length as usize];
                update.apply(
                    done,
                    #[inline(always)]
                    |row, sum| column[row] -= sum,
                );
            }
            for update in &self.updates[whole..end] {
                let own = &rows[update.sources[0] as usize..][..update.length as usize];
                update.apply(
                    done,
                    #[inline(always)]
                    |row, sum| work[own[row] as usize] += sum,
                );
            }
            if whole < end {
                for (value, &row) in column.iter_mut().zip(&rows[range[0] as usize..]) {
                    *value -= std::mem::take(&mut work[row as usize]);
                }
            }
            if column[0].is_nan() || column[0] <= 0.0 {
                return false;
            }
            let inverse = 1.0 / column[0].sqrt();
            column.iter_mut().for_each(|value| *value *= inverse);
            (column[0], first) = (inverse, end);
        }
        true
    }
}
