//! The map from standard normals ζ and ξ to the effects, and its derivatives.
//!
//! Under the quadratic approximation νᵢ given the parameters is normal, and so
//! is uⱼ given νᵢ. Each effect is its conditional mean plus its conditional
//! standard deviation times ζᵢ or ξⱼ. That is a centred parameterisation where
//! data are plenty, a non-centred one where they are not, and the best between.

use super::quadratic::Quadratic;
use super::{Record, SD_AREA, SD_GROUP, SLOPE, Scales};
use crate::math::kernels::{add_scaled, dot, sum, sum_of_logs};

/// The map's intermediate values, kept for the backward pass.
pub struct Transport<'a> {
    pub quadratic: &'a Quadratic<'a>,
    pub coefficients: Vec<f64>,
    pub scales: Scales,
    /// Each row's linear predictor.
    pub eta: Vec<f64>,
    groups: Groups,
    areas: Areas,
}

struct Groups {
    loading: Vec<f64>,
    /// The conditional standard deviation of uⱼ/σᵤ.
    spread: Vec<f64>,
    /// The pseudo-observation's precision once uⱼ is integrated out.
    weight: Vec<f64>,
    /// The pseudo-observation less x̄ⱼ′β.
    residual: Vec<f64>,
    /// zᵢ′α + νᵢ of the group's area.
    level: Vec<f64>,
    /// uⱼ/σᵤ.
    effect: Vec<f64>,
    scratch: [Vec<f64>; 5],
}

struct Areas {
    /// Σ L² × weight and Σ L × weight × residual over the area's groups.
    sums: Vec<[f64; 2]>,
    fixed: Vec<f64>,
    spread: Vec<f64>,
    /// νᵢ/σᵥ.
    effect: Vec<f64>,
    scratch: Vec<f64>,
    adjoints: Vec<[f64; 2]>,
    by_sd: Vec<f64>,
}

// Slices of one length let these loops vectorise.
impl Areas {
    /// Sets the effects from `zeta`, and `scratch` to each area's level.
    #[inline(always)]
    fn place(&mut self, sd: f64, zeta: &[f64]) {
        let n = zeta.len();
        let (sums, fixed, spread) = (&self.sums[..n], &self.fixed[..n], &mut self.spread[..n]);
        let (effect, level) = (&mut self.effect[..n], &mut self.scratch[..n]);
        for i in 0..n {
            let [total, pull] = sums[i];
            let kept = 1.0 / (1.0 + sd * sd * total);
            let root = kept.sqrt();
            let own = sd * kept * (pull - total * fixed[i]) + root * zeta[i];
            (spread[i], effect[i], level[i]) = (root, own, fixed[i] + sd * own);
        }
    }

    /// Turns `scratch`, the derivatives in the levels, into those in the fixed parts. Gives the
    /// derivative in σᵥ.
    #[inline(always)]
    fn pull_back(&mut self, sd: f64, zeta: &[f64], by_zeta: &mut [f64]) -> f64 {
        let n = zeta.len();
        let (sums, fixed, spread) = (&self.sums[..n], &self.fixed[..n], &self.spread[..n]);
        let (effect, scratch) = (&self.effect[..n], &mut self.scratch[..n]);
        let (adjoints, by_sd) = (&mut self.adjoints[..n], &mut self.by_sd[..n]);
        let by_zeta = &mut by_zeta[..n];
        for i in 0..n {
            let ([total, pull], by_level, fixed) = (sums[i], scratch[i], fixed[i]);
            let (kept, gap) = (spread[i] * spread[i], pull - total * fixed);
            let by_effect = by_level * sd - effect[i];
            let (by_own, by_gap) = (by_effect * spread[i], by_effect * sd * kept);
            let by_inflation = -kept * (by_gap * gap + 0.5 * (by_own * zeta[i] + 1.0));
            by_sd[i] =
                by_level * effect[i] + by_effect * kept * gap + 2.0 * by_inflation * sd * total;
            adjoints[i] = [by_inflation * sd * sd - by_gap * fixed, by_gap];
            (by_zeta[i], scratch[i]) = (by_own, by_level - by_gap * total);
        }
        sum(by_sd)
    }
}

impl<'a> Transport<'a> {
    pub fn new(quadratic: &'a Quadratic<'a>) -> Self {
        let (model, data) = (quadratic.model, quadratic.data);
        let (by_group, by_area) = (|| vec![0.0; data.groups()], || vec![0.0; model.z.rows]);
        let pairs = || vec![[0.0; 2]; model.z.rows];
        Self {
            quadratic,
            coefficients: vec![0.0; model.coefficients()],
            scales: super::ABSENT,
            eta: vec![0.0; data.rows()],
            groups: Groups {
                loading: vec![1.0; data.groups()],
                spread: by_group(),
                weight: by_group(),
                residual: by_group(),
                level: by_group(),
                effect: by_group(),
                scratch: std::array::from_fn(|_| by_group()),
            },
            areas: Areas {
                sums: pairs(),
                fixed: by_area(),
                spread: by_area(),
                effect: by_area(),
                scratch: by_area(),
                adjoints: pairs(),
                by_sd: by_area(),
            },
        }
    }

    /// The length of (ζ, ξ).
    pub fn normals(&self) -> usize {
        self.areas.effect.len() + self.groups.effect.len()
    }

    /// Works out the effects from `normals` at the current coefficients and scales.
    #[inline(always)]
    pub fn place_effects(&mut self, normals: &[f64]) {
        let (q, data, areas) = (self.quadratic, self.quadratic.data, &mut self.areas);
        let (sd_area, sd_group, slope) =
            (self.scales[SD_AREA], self.scales[SD_GROUP], self.scales[SLOPE]);
        let (zeta, xi) = normals.split_at(areas.effect.len());
        let (beta, alpha) = self.coefficients.split_at(q.model.x.count);
        let n = data.groups();
        let Groups { loading, spread, weight, residual, level, effect, .. } = &mut self.groups;
        let (loading, spread, weight, residual) =
            (&mut loading[..n], &mut spread[..n], &mut weight[..n], &mut residual[..n]);
        let (level, effect) = (&mut level[..n], &mut effect[..n]);
        let (own, sloped, precision, xi) =
            (&data.own[..n], &data.sloped[..n], &q.precision[..n], &xi[..n]);
        data.patterns.subtract_product(q.means(), beta, &q.outcome, residual);
        for j in 0..n {
            let kept = 1.0 / (1.0 + own[j] * sd_group * sd_group * precision[j]);
            (spread[j], weight[j]) = (kept.sqrt(), kept * precision[j]);
        }
        if q.model.priors.slope_sd.is_some() {
            for j in 0..n {
                loading[j] = 1.0 + sloped[j] * (slope - 1.0);
            }
        }
        areas.sums.fill([0.0; 2]);
        for (j, &area) in data.area[..n].iter().enumerate() {
            let (sums, loaded) = (&mut areas.sums[area as usize], loading[j] * weight[j]);
            *sums = [sums[0] + loading[j] * loaded, sums[1] + loaded * residual[j]];
        }
        areas.fixed.fill(0.0);
        q.model.z.add_product(alpha.iter().copied(), &mut areas.fixed);
        areas.place(sd_area, zeta);
        for (level, &area) in level.iter_mut().zip(&data.area) {
            *level = areas.scratch[area as usize];
        }
        for j in 0..n {
            effect[j] = own[j] * sd_group * weight[j] * (residual[j] - loading[j] * level[j])
                + spread[j] * xi[j];
        }
    }

    /// [`Transport::place_effects`], and then the rows' linear predictors.
    #[inline(always)]
    pub fn forward(&mut self, normals: &[f64]) {
        self.place_effects(normals);
        let (q, data, sd_group) = (self.quadratic, self.quadratic.data, self.scales[SD_GROUP]);
        let Groups { loading, residual, level, effect, scratch: [predictor, ..], .. } =
            &mut self.groups;
        let n = data.groups();
        let (predictor, outcome, own) = (&mut predictor[..n], &q.outcome[..n], &data.own[..n]);
        let (loading, residual, level, effect) =
            (&loading[..n], &residual[..n], &level[..n], &effect[..n]);
        for j in 0..n {
            predictor[j] =
                outcome[j] - residual[j] + loading[j] * level[j] + own[j] * sd_group * effect[j];
        }
        data.spread_over(&data.offset, predictor, &mut self.eta);
        q.centred().add_product(data.varying.iter().map(|&k| self.coefficients[k]), &mut self.eta);
    }

    /// The effects' log prior density plus the map's log Jacobian.
    #[inline(always)]
    pub fn log_density(&mut self) -> f64 {
        let (areas, Groups { spread, effect, scratch: [copy, ..], .. }) =
            (&mut self.areas, &mut self.groups);
        copy.copy_from_slice(spread);
        areas.scratch.copy_from_slice(&areas.spread);
        sum_of_logs(copy) + sum_of_logs(&mut areas.scratch)
            - 0.5 * (dot(effect, effect) + dot(&areas.effect, &areas.effect))
    }

    /// Differentiates the log likelihood, whose derivatives in η are `scores`,
    /// plus [`Transport::log_density`]. Gives the derivatives in σᵥ, σᵤ and λ.
    #[inline(always)]
    pub fn backward(
        &mut self,
        normals: &[f64],
        scores: &[f64],
        by_coefficient: &mut [f64],
        by_normal: &mut [f64],
    ) -> Scales {
        let (q, data, areas) = (self.quadratic, self.quadratic.data, &mut self.areas);
        let (sd_area, sd_group) = (self.scales[SD_AREA], self.scales[SD_GROUP]);
        let (zeta, xi) = normals.split_at(areas.effect.len());
        let (by_zeta, by_xi) = by_normal.split_at_mut(zeta.len());
        let n = data.groups();
        let Groups { loading, spread, weight, residual, level, effect, scratch: [a, b, c, d, e] } =
            &mut self.groups;
        let (loading, spread, weight, residual) =
            (&loading[..n], &spread[..n], &weight[..n], &residual[..n]);
        let (level, effect, own, xi, by_xi) =
            (&level[..n], &effect[..n], &data.own[..n], &xi[..n], &mut by_xi[..n]);
        let (by_mean, by_sd, first, second) = (&mut a[..n], &mut b[..n], &mut c[..n], &mut d[..n]);
        data.total(scores, by_mean);
        for j in 0..n {
            let (sd, gap) = (own[j] * sd_group, residual[j] - loading[j] * level[j]);
            let by_effect = by_mean[j] * sd - effect[j];
            by_xi[j] = by_effect * spread[j];
            let through_spread = sd * weight[j] * (by_xi[j] * xi[j] + 1.0);
            let through_mean = by_effect * weight[j] * gap * (1.0 - 2.0 * sd * sd * weight[j]);
            by_sd[j] = by_mean[j] * effect[j] + through_mean - through_spread;
            by_mean[j] -= by_effect * sd * weight[j];
        }
        areas.scratch.fill(0.0);
        for ((&area, by_mean), loading) in data.area.iter().zip(&*by_mean).zip(loading) {
            areas.scratch[area as usize] += loading * by_mean;
        }
        let mut by_scale = [0.0; 4];
        by_scale[SD_AREA] = areas.pull_back(sd_area, zeta, by_zeta);
        for ((first, second), &area) in first.iter_mut().zip(second.iter_mut()).zip(&data.area) {
            [*first, *second] = areas.adjoints[area as usize];
        }
        if q.model.priors.slope_sd.is_some() {
            let by_loading = &mut e[..n];
            for j in 0..n {
                by_loading[j] = by_mean[j] * level[j]
                    + weight[j] * (2.0 * first[j] * loading[j] + second[j] * residual[j]);
            }
            by_scale[SLOPE] = dot(by_loading, &data.sloped);
        }
        for j in 0..n {
            let by_weight = loading[j] * (first[j] * loading[j] + second[j] * residual[j]);
            by_sd[j] = own[j] * (by_sd[j] - 2.0 * sd_group * weight[j] * weight[j] * by_weight);
            by_mean[j] -= second[j] * loading[j] * weight[j];
        }
        by_scale[SD_GROUP] = sum(by_sd);
        let (by_beta, by_alpha) = by_coefficient.split_at_mut(q.model.x.count);
        data.patterns.transposed_product(q.means(), by_mean, by_beta);
        for (place, &k) in data.varying.iter().enumerate() {
            by_beta[k] += dot(scores, q.centred().column(place));
        }
        for (k, out) in by_alpha.iter_mut().enumerate() {
            *out = dot(&areas.scratch, q.model.z.column(k));
        }
        by_scale
    }

    pub fn write(&self, record: &mut Record) {
        record.parameters.extend(self.coefficients.iter().chain(&self.scales));
        let start = record.area_effects.len();
        record.area_effects.resize(start + self.areas.effect.len(), 0.0);
        add_scaled(&mut record.area_effects[start..], self.scales[SD_AREA], &self.areas.effect);
        let kept = &self.quadratic.data.position[..self.quadratic.model.kept_groups()];
        record
            .group_effects
            .extend(kept.iter().map(|&j| (self.scales[SD_GROUP] * self.groups.effect[j]) as f32));
    }
}
