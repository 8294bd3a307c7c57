//! The part of each domain that the sample has observed.

/// Empty slices mean that no unit is known.
#[derive(Clone, Copy, Default)]
pub struct Known<'a> {
    /// Each domain's observed share, and the mean outcome in that share.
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
        if share >= 1.0 {
            rest.fill(self.mean[domain]);
        } else if share > 0.0 {
            rest.iter_mut().for_each(|rest| *rest += share * (self.mean[domain] - *rest));
        }
    }
}
