//! The part of each domain that the sample has observed.

/// Empty slices mean that no unit is known.
#[derive(Clone, Copy, Default)]
pub struct Known<'a> {
    /// Each domain's observed share, and the mean outcome in that share. With categories, a domain
    /// has a mean for each.
    pub share: &'a [f64],
    pub mean: &'a [f64],
}

impl Known<'_> {
    pub fn share(&self, domain: usize) -> f64 {
        self.share.get(domain).copied().unwrap_or(0.0)
    }

    /// Turns draws of the mean of a domain's other units into draws of the whole domain's.
    pub fn complete(&self, domain: usize, rest: &mut [f64]) {
        let share = self.share(domain);
        if share > 0.0 {
            let blocks = self.mean.len() / self.share.len();
            for (rest, &mean) in
                rest.chunks_mut(rest.len() / blocks).zip(&self.mean[domain * blocks..])
            {
                if share >= 1.0 {
                    rest.fill(mean);
                } else {
                    rest.iter_mut().for_each(|rest| *rest += share * (mean - *rest));
                }
            }
        }
    }
}
