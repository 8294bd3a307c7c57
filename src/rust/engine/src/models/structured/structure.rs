//! The priors that a term's effects can have. Each gives the entries of its sparse precision.

use super::graph::Graph;

/// Keeps an intrinsic autoregression's level finite until its constraint removes it.
const RIDGE: f64 = 1e-7;
/// The precision that holds a random walk at zero in its first period.
const ANCHOR: f64 = 1e12;

pub enum Structure<'a> {
    Independent,
    /// BYM2. The effects are followed by their spatial parts, which have unit typical variance.
    Neighbours(Graph),
    /// A random walk over these times.
    Walk(&'a [f64]),
    /// One stationary AR(1) series after another, each over these times.
    Autoregressive(&'a [f64]),
}

impl Structure<'_> {
    /// Whether it has a share or correlation, between 0 and 1.
    pub fn has_share(&self) -> bool {
        matches!(self, Self::Neighbours(_) | Self::Autoregressive(_))
    }

    pub fn variables(&self, levels: usize) -> usize {
        if matches!(self, Self::Neighbours(_)) { 2 * levels } else { levels }
    }

    /// The sets of variables that sum to zero.
    pub fn constraints(&self, levels: usize) -> Vec<Vec<usize>> {
        let Self::Neighbours(graph) = self else { return Vec::new() };
        graph
            .components
            .iter()
            .map(|nodes| nodes.iter().map(|node| levels + node).collect())
            .collect()
    }

    /// Calls `add` with the entries of one triangle, in an order that never changes. Gives half
    /// the log determinant, up to a constant.
    #[inline(always)]
    pub fn precision(
        &self,
        levels: usize,
        sd: f64,
        share: f64,
        mut add: impl FnMut(usize, usize, f64),
    ) -> f64 {
        let precision = sd.powi(-2);
        match self {
            Self::Independent => {
                (0..levels).for_each(|k| add(k, k, precision));
                -(levels as f64) * sd.ln()
            }
            Self::Neighbours(graph) => {
                let (own, loading) = (precision / (1.0 - share), sd * share.sqrt());
                for (k, &scale) in graph.scale.iter().enumerate() {
                    let linked = scale > 0.0;
                    add(k, k, if linked { own } else { precision });
                    add(k, levels + k, if linked { -own * loading } else { 0.0 });
                    add(
                        levels + k,
                        levels + k,
                        if linked { own * loading * loading + RIDGE } else { 1.0 },
                    );
                }
                for &(a, b) in &graph.links {
                    add(levels + a, levels + a, graph.scale[a]);
                    add(levels + b, levels + b, graph.scale[a]);
                    add(levels + a, levels + b, -graph.scale[a]);
                }
                let linked: usize = graph.components.iter().map(Vec::len).sum();
                -(levels as f64) * sd.ln() - 0.5 * linked as f64 * (1.0 - share).ln()
            }
            Self::Walk(times) => {
                add(0, 0, ANCHOR);
                for (k, pair) in times.windows(2).enumerate() {
                    let step = precision / (pair[1] - pair[0]);
                    add(k, k, step);
                    add(k + 1, k + 1, step);
                    add(k, k + 1, -step);
                }
                -(levels as f64 - 1.0) * sd.ln()
            }
            Self::Autoregressive(times) => {
                let (mut diagonal, mut beside) = (vec![precision], Vec::new());
                let mut log_innovations = 0.0;
                for (k, pair) in times.windows(2).enumerate() {
                    let correlation = share.powf(pair[1] - pair[0]);
                    let innovation = 1.0 - correlation * correlation;
                    diagonal[k] += precision * correlation * correlation / innovation;
                    diagonal.push(precision / innovation);
                    beside.push(-precision * correlation / innovation);
                    log_innovations += innovation.ln();
                }
                for start in (0..levels).step_by(times.len()) {
                    diagonal
                        .iter()
                        .enumerate()
                        .for_each(|(k, &value)| add(start + k, start + k, value));
                    beside
                        .iter()
                        .enumerate()
                        .for_each(|(k, &value)| add(start + k, start + k + 1, value));
                }
                -(levels as f64) * sd.ln() - 0.5 * (levels / times.len()) as f64 * log_innovations
            }
        }
    }
}
