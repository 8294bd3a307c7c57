//! A graph of neighbours, scaled as BYM2 needs it (Riebler et al. 2016).

use crate::Result;
use crate::math::sparse::{Analysis, Factor};

pub struct Graph {
    /// Each link once.
    pub links: Vec<(usize, usize)>,
    /// The nodes of each connected component that has more than one.
    pub components: Vec<Vec<usize>>,
    /// For each node, the factor on its component's precision that makes the geometric mean of
    /// the variances 1. Zero for an island.
    pub scale: Vec<f64>,
}

fn components(nodes: usize, links: &[(usize, usize)]) -> Vec<Vec<usize>> {
    let mut neighbours = vec![Vec::new(); nodes];
    for &(a, b) in links {
        neighbours[a].push(b);
        neighbours[b].push(a);
    }
    let (mut seen, mut found) = (vec![false; nodes], Vec::new());
    for start in 0..nodes {
        let (mut members, mut waiting) = (Vec::new(), vec![start]);
        while let Some(node) = waiting.pop() {
            if !std::mem::replace(&mut seen[node], true) {
                members.push(node);
                waiting.extend(&neighbours[node]);
            }
        }
        found.extend(Some(members).filter(|members| members.len() > 1));
    }
    found
}

impl Graph {
    pub fn new(nodes: usize, links: Vec<(usize, usize)>, most_work: f64) -> Result<Self> {
        let components = components(nodes, &links);
        let pairs: Vec<(u32, u32)> = links.iter().map(|&(a, b)| (a as u32, b as u32)).collect();
        let analysis = Analysis::new(nodes, &pairs, most_work)?;
        let mut values = vec![0.0; analysis.entries()];
        for &(a, b) in &links {
            for (k, l, value) in [(a, a, 1.0), (b, b, 1.0), (a, b, -1.0)] {
                values[analysis.slot(k, l)] += value;
            }
        }
        // Tying one node of each component down makes it proper, and centring undoes that.
        let islands: Vec<usize> =
            (0..nodes).filter(|&k| values[analysis.slot(k, k)] == 0.0).collect();
        for node in components.iter().map(|members| members[0]).chain(islands) {
            values[analysis.slot(node, node)] += 1.0;
        }
        let mut factor = Factor::new(&analysis)?;
        factor.factorise(&values, pulp::Arch::Scalar)?;
        let (variances, mut sums) = (factor.inverse_diagonal()?, vec![1.0; nodes]);
        factor.whiten(&mut sums);
        factor.colour(&mut sums);
        let mut scale = vec![0.0; nodes];
        for members in &components {
            let (places, n) =
                (members.iter().map(|&k| analysis.place[k] as usize), members.len() as f64);
            let overall = places.clone().map(|k| sums[k]).sum::<f64>() / (n * n);
            let logs: f64 = places.map(|k| (variances[k] - 2.0 * sums[k] / n + overall).ln()).sum();
            members.iter().for_each(|&k| scale[k] = (logs / n).exp());
        }
        Ok(Self { links, components, scale })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scales_each_component_by_its_own_variances() {
        // A pair has variances of 1/4, and a path of three has 5/9, 2/9 and 5/9.
        let graph = Graph::new(6, vec![(0, 4), (1, 2), (2, 5)], 1e9).unwrap();
        let path = (50.0_f64 / 729.0).cbrt();
        for (scale, expected) in graph.scale.iter().zip([0.25, path, path, 0.0, 0.25, path]) {
            assert!((scale - expected).abs() < 1e-12);
        }
    }
}
