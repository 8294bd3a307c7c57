//! θ, on the coordinates that the sampler moves in.

use super::Structured;
use super::structure::Structure;
use crate::sampling::prior::ScalePrior;
use crate::sampling::surrogate::Space;

/// A standard deviation's coordinate is linear below this, where its likelihood is flat, and
/// logarithmic above.
const KNEE: f64 = 0.1;
/// The same for one less a correlation.
const CORRELATION_KNEE: f64 = 0.1;
/// How near a share may come to 1, where its precision is infinite.
const EDGE: f64 = 1e-5;

#[derive(Clone, Copy)]
enum Kind {
    Sd(ScalePrior),
    /// The coordinate is the share's root, on which the default prior is flat.
    Share(f64, f64),
    Correlation(f64, f64),
    Slope(f64),
    Dispersion(ScalePrior),
}

impl Kind {
    /// The lower bound, the start and the upper bound.
    fn range(self) -> [f64; 3] {
        match self {
            Self::Sd(_) => [1e-6, 0.25, 1e3].map(|sd| (sd + KNEE).ln()),
            Self::Share(..) => [1e-6, 0.6, 1.0 - EDGE],
            Self::Correlation(..) => {
                [1e-6, 0.5, 1.0 - EDGE].map(|r| -(1.0 + CORRELATION_KNEE - r).ln())
            }
            Self::Slope(sd) => [-40.0, 0.0, 40.0].map(|z| 1.0 + sd * z),
            Self::Dispersion(_) => [-14.0, -0.4, 8.0],
        }
    }

    fn value(self, x: f64) -> f64 {
        match self {
            Self::Sd(_) => x.exp() - KNEE,
            Self::Share(..) => x * x,
            Self::Correlation(..) => 1.0 + CORRELATION_KNEE - (-x).exp(),
            Self::Slope(_) => x,
            Self::Dispersion(_) => x.exp(),
        }
    }

    /// With the Jacobian.
    fn log_prior(self, x: f64) -> f64 {
        let value = self.value(x);
        let beta = |a: f64, b: f64| (a - 1.0) * value.ln() + (b - 1.0) * (-value).ln_1p();
        match self {
            Self::Sd(prior) | Self::Dispersion(prior) => prior.log_density(value) + x,
            Self::Share(a, b) => beta(a, b) + x.ln(),
            Self::Correlation(a, b) => beta(a, b) - x,
            Self::Slope(sd) => -0.5 * ((value - 1.0) / sd).powi(2),
        }
    }
}

#[derive(Clone, Default)]
pub struct Values {
    /// Each term's standard deviation and share, each sample's λ, and each sample's dispersion.
    pub all: Vec<f64>,
    samples: usize,
}

impl Values {
    pub fn term(&self, k: usize) -> (f64, f64) {
        (self.all[2 * k], self.all[2 * k + 1])
    }

    pub fn slopes(&self) -> &[f64] {
        &self.all[self.all.len() - 2 * self.samples..][..self.samples]
    }

    pub fn dispersions(&self) -> &[f64] {
        &self.all[self.all.len() - self.samples..]
    }
}

pub struct Parameters {
    /// What each of the [`Values`] is, if the model has it.
    kinds: Vec<Option<Kind>>,
    bounds: Vec<(f64, f64)>,
    samples: usize,
}

impl Parameters {
    pub fn new(model: &Structured<'_>) -> Self {
        let mut kinds = Vec::new();
        for term in &model.terms {
            let (a, b) = term.shapes;
            let is_series = matches!(term.structure, Structure::Autoregressive(_));
            let share = if is_series { Kind::Correlation(a, b) } else { Kind::Share(a, b) };
            kinds.extend([Some(Kind::Sd(term.sd)), term.structure.has_share().then_some(share)]);
        }
        let samples = model.samples();
        kinds.extend((0..samples).map(|k| model.slope_sd.filter(|_| k > 0).map(Kind::Slope)));
        kinds.extend((0..samples).map(|_| model.dispersion.map(Kind::Dispersion)));
        let bounds =
            kinds.iter().flatten().map(|kind| (kind.range()[0], kind.range()[2])).collect();
        Self { kinds, bounds, samples }
    }

    pub fn start(&self) -> Vec<f64> {
        self.kinds.iter().flatten().map(|kind| kind.range()[1]).collect()
    }

    /// One that the model lacks is 1.
    pub fn values(&self, point: &[f64]) -> Values {
        let mut point = point.iter();
        let value =
            |kind: &Option<Kind>| kind.and_then(|kind| point.next().map(|&x| kind.value(x)));
        let all = self.kinds.iter().map(value).map(|value| value.unwrap_or(1.0)).collect();
        Values { all, samples: self.samples }
    }
}

impl Space for Parameters {
    fn bounds(&self) -> &[(f64, f64)] {
        &self.bounds
    }

    fn log_prior(&self, point: &[f64]) -> f64 {
        self.kinds.iter().flatten().zip(point).map(|(kind, &x)| kind.log_prior(x)).sum()
    }
}
