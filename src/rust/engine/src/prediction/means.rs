//! Means of the outcome over rows of a population (poststratification).

use super::effects::{Effects, Rows};
use super::fresh::FreshGroups;
use super::merged::MergedCells;
use super::pool::Pool;
use crate::draws::DrawSource;
use crate::family::{Family, LARGEST_LOG_MEAN};
use crate::math::buckets;
use crate::math::kernels::{rough_exp, vectorised};
use crate::math::known::Known;
use crate::math::logistic_normal;
use crate::math::random::{binomial_share, fill_normal, gamma_with_moments};
use crate::{Result, Run, Stream};

/// Past this variance in a count, a very large table takes it as normal.
const NORMAL_COUNT: f64 = 30.0;

pub struct DomainMeans<'a> {
    effects: Effects<'a>,
    /// The weights sum to 1 in each domain. Those of observed units are negative, which leaves
    /// the mean of the others.
    rows: Rows<'a>,
    members: Vec<Vec<usize>>,
    /// Each domain's number of units, whose own variation adds to the draws. May be infinite.
    sizes: &'a [f64],
    known: Known<'a>,
    fresh: Option<FreshGroups>,
    merged: Option<MergedCells>,
}

/// The rows of each of `count` domains, with those of one area and group together.
pub(super) fn domain_members(rows: &Rows<'_>, domain: &[usize], count: usize) -> Vec<Vec<usize>> {
    let mut members = buckets(domain, count);
    for own in &mut members {
        own.sort_by_key(|&row| (rows.area[row], rows.group.get(row)));
    }
    members
}

impl<'a> DomainMeans<'a> {
    pub fn new(
        effects: Effects<'a>,
        rows: Rows<'a>,
        domain: &[usize],
        sizes: &'a [f64],
        known: Known<'a>,
    ) -> Self {
        let members = domain_members(&rows, domain, sizes.len());
        let many = effects.pool.is_some()
            && effects.family == Family::Binomial
            && !effects.crossed.integrates();
        let fresh = (many && !rows.group.is_empty()).then(|| FreshGroups::new(&effects));
        let merges = effects.pool.as_ref().is_some_and(|pool| pool.merges);
        let merged = (merges && many).then(|| MergedCells::new(&effects, &rows)).flatten();
        Self { effects, rows, members, sizes, known, fresh, merged }
    }

    /// Adds the rows that [`FreshGroups`] can serve to `out`, and gives the others.
    #[inline(always)]
    fn add_fresh(&self, domain: usize, out: &mut [f64], run: &Run) -> Result<Vec<usize>> {
        let (rows, effects, members) = (&self.rows, &self.effects, &self.members[domain]);
        let Some((fresh, pool)) = self.fresh.as_ref().zip(effects.pool.as_ref()) else {
            return Ok(members.clone());
        };
        let (mut others, mut unsampled): (Vec<usize>, Vec<usize>) =
            members.iter().partition(|&&row| effects.groups.has(rows.group[row], out.len()));
        let key = |&row: &usize| (rows.area[row], rows.mix.get(row));
        unsampled.sort_by_key(key);
        for alike in unsampled.chunk_by(|a, b| key(a) == key(b)) {
            let left = match &self.merged {
                Some(merged) => merged.add((effects, pool), rows, alike, out, run)?,
                None => alike.to_vec(),
            };
            // The first row of a run costs as much as in double precision.
            if left.len() < 3 {
                others.extend(left);
            } else {
                fresh.add((effects, pool), rows, &left, out, run)?;
            }
        }
        Ok(others)
    }

    fn add_finite_population_noise(
        &self,
        domain: usize,
        means: &mut [f64],
        squares: &mut [f64],
        run: &Run,
    ) {
        let (family, size) =
            (self.effects.family, self.sizes[domain] * (1.0 - self.known.share(domain)));
        let rng = &mut run.stream(Stream::FinitePopulation, domain);
        let pool = self.merged.as_ref().and(self.effects.pool.as_ref());
        if let Some((sign, normals)) = pool.map(|pool| pool.normals(rng, means.len())) {
            squares.iter_mut().zip(normals).for_each(|(out, z)| *out = f64::from(sign * z));
        } else if family == Family::Gaussian {
            fill_normal(rng, squares);
        }
        let scale = size.powf(-0.5);
        for ((mean, &square), &dispersion) in
            means.iter_mut().zip(&*squares).zip(self.effects.dispersion)
        {
            *mean = match family {
                Family::Gaussian => *mean + dispersion * scale * square,
                Family::Binomial
                    if pool.is_some() && size * *mean * (1.0 - *mean) > NORMAL_COUNT =>
                {
                    (*mean + (*mean * (1.0 - *mean)).sqrt() * scale * square).clamp(0.0, 1.0)
                }
                Family::Binomial => binomial_share(rng, size, mean.clamp(0.0, 1.0)),
                _ => gamma_with_moments(
                    rng,
                    mean.max(0.0),
                    family.variance(*mean, square.max(*mean * *mean), dispersion) / size,
                ),
            };
        }
    }
}

impl DrawSource for DomainMeans<'_> {
    fn columns(&self) -> usize {
        self.members.len()
    }

    fn steps(&self) -> usize {
        self.rows.area.len()
    }

    fn fill(&self, domain: usize, out: &mut [f64], run: &Run) -> Result<()> {
        let (rows, effects) = (&self.rows, &self.effects);
        let [mut shared, mut eta, mut squares, mut sd] = [(); 4].map(|()| vec![0.0; out.len()]);
        let integrates = effects.crossed.integrates() && effects.family != Family::Gaussian;
        let mut spread_of = None;
        out.fill(0.0);
        let same_group = |&a: &usize, &b: &usize| {
            (rows.area[a], rows.group.get(a)) == (rows.area[b], rows.group.get(b))
        };
        // A cell's observed units mostly have its own covariates.
        let same_row = |&a: &usize, &b: &usize| {
            rows.mix.get(a) == rows.mix.get(b) && rows.x.row(a).eq(rows.x.row(b))
        };
        vectorised!(run.arch, {
            for group in self.add_fresh(domain, out, run)?.chunk_by(same_group) {
                effects.shared(rows, group[0], &mut shared, run)?;
                for same in group.chunk_by(same_row) {
                    same.iter().try_for_each(|_| run.tick())?;
                    let row = same[0];
                    eta.copy_from_slice(&shared);
                    effects.add_fixed(rows, row, &mut eta);
                    let weight: f64 = same.iter().map(|&row| rows.weight[row]).sum();
                    if integrates {
                        if spread_of.replace(rows.mix[row]) != spread_of {
                            let own = |(draw, sd): (usize, &mut f64)| {
                                *sd = effects.crossed.spread(rows, row, draw)
                            };
                            sd.iter_mut().enumerate().for_each(own);
                        }
                        if effects.family == Family::Binomial {
                            logistic_normal::add_mean(&eta, &sd, weight, out);
                            continue;
                        }
                        eta.iter_mut().zip(&sd).for_each(|(eta, sd)| *eta += 0.5 * sd * sd);
                    }
                    let each = out.iter_mut().zip(&eta);
                    match effects.family {
                        Family::Gaussian => each.for_each(
                            #[inline(always)]
                            |(out, eta)| *out += weight * eta,
                        ),
                        Family::Binomial => {
                            Pool::add_probabilities(effects.pool.as_ref(), weight, &eta, out);
                        }
                        _ => {
                            for ((out, &eta), square) in each.zip(&mut squares) {
                                let mean = rough_exp(eta.min(LARGEST_LOG_MEAN));
                                (*out, *square) =
                                    (*out + weight * mean, *square + weight * mean * mean);
                            }
                        }
                    }
                }
            }
            Ok(())
        })?;
        if self.sizes[domain].is_finite() {
            self.add_finite_population_noise(domain, out, &mut squares, run);
        } else if effects.family == Family::Binomial {
            out.iter_mut().for_each(|share| *share = share.min(1.0));
        }
        self.known.complete(domain, out);
        Ok(())
    }
}
