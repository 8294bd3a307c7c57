//! Numbers the combinations of codes, in the order in which they first appear.

use rustc_hash::FxHashMap;

/// Splits the `count` groups in `index` by `codes`, and gives the new number of groups.
pub fn refine(index: &mut [usize], count: usize, codes: &[usize]) -> usize {
    // Rows that all differ cannot be split further.
    if count == index.len() {
        return count;
    }
    let range = codes.iter().max().map_or(0, |last| last.saturating_add(1));
    let (cells, mut found) = (count.saturating_mul(range), 0);
    let mut next = || {
        found += 1;
        found - 1
    };
    if cells <= 8 * index.len() {
        let mut seen = vec![u32::MAX; cells];
        for (group, code) in index.iter_mut().zip(codes) {
            let place = &mut seen[*group * range + code];
            if *place == u32::MAX {
                *place = next() as u32;
            }
            *group = *place as usize;
        }
    } else {
        let mut seen = FxHashMap::default();
        for (group, code) in index.iter_mut().zip(codes) {
            *group = *seen.entry((*group, *code)).or_insert_with(&mut next);
        }
    }
    found
}

/// Numbers the distinct `keys` in the order in which they first appear.
pub fn distinct(keys: impl Iterator<Item = u64>) -> Vec<usize> {
    let mut seen = FxHashMap::default();
    let number = |key: u64| {
        let next = seen.len();
        *seen.entry(key).or_insert(next)
    };
    keys.map(number).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn near_and_far_codes_give_the_same_groups() {
        for codes in [[2, 0, 2, 0, 2], [usize::MAX, 7, usize::MAX, 7, usize::MAX]] {
            let mut index = [0, 0, 1, 0, 0];
            assert_eq!(refine(&mut index, 2, &codes), 3);
            assert_eq!(index, [0, 1, 2, 1, 0]);
        }
    }
}
