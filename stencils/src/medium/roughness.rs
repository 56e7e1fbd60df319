//! A quick survey of a medium, from which a solver picks its coarse levels.

use super::Medium;
use super::masks::{INSIDE, SOLID};
use crate::{Point, points_of};

/// The lines along each axis that are looked at, for each other axis.
const LINES: usize = 12;

/// A ratio between neighbours up to the first of these is smooth, and one above the second is a whole jump.
const JUMP: [f64; 2] = [4.0, 400.0];

/// On a split grid these are of one part, and the jumps of the parts add up.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub struct Roughness {
    /// The jumps of `beta` that a line through the grid crosses, on average, added up over the axes.
    pub jumps: f64,
    /// The least `beta` above 0, and the greatest.
    pub beta: [f64; 2],
    /// If `alpha` varies, its greatest value times the widths of the widest cell and of the box, which compares with `beta`.
    pub reaction: f64,
    /// The most that a cell is wider along one axis than along another.
    pub flatness: f64,
    /// About the largest coupling that a `beta` of 1 would give.
    pub coupling_per_beta: f64,
    /// Whether some `beta` is 0, and whether that is so or it has a mask.
    pub has_zero: bool,
    pub is_cut: bool,
    /// `alpha` and the `beta` of each axis, unless it has a mask or an array.
    pub constants: Option<[f64; 4]>,
}

impl Medium {
    #[doc(hidden)]
    pub fn roughness(&self) -> Roughness {
        let axes = 0..self.domain.shape().len();
        let beta_of = |axis: usize| self.beta_of(axis);
        let betas = axes.clone().map(beta_of);
        let [least, most] = betas.clone().fold([f64::INFINITY, 0.0f64], |[least, most], beta| {
            [least.min(beta.survey.range[0]), most.max(beta.survey.range[1])]
        });
        let widths = |axis: usize| {
            self.extents[axis].iter().map(move |[below, above]| 2.0 * below.max(*above) / self.per_length[axis])
        };
        let coupled = axes.clone().filter(|&axis| self.extents[axis].len() > 1);
        let extreme =
            |axis: usize, pick: fn(f64, f64) -> f64| widths(axis).reduce(pick).unwrap_or(1.0) * self.per_length[axis];
        let coupling_along = |axis: usize| {
            let area: f64 = axes.clone().filter(|&other| other != axis).map(|other| extreme(other, f64::max)).product();
            area / extreme(axis, f64::min) * self.per_length[axis].powi(2)
        };
        let coupling_per_beta = coupled.clone().map(coupling_along).fold(0.0, f64::max);
        let [thinnest, widest] = coupled
            .flat_map(widths)
            .fold([f64::INFINITY, 0.0f64], |[least, most], width| [least.min(width), most.max(width)]);
        let length = axes.clone().map(|axis| self.domain.axes[axis].size).fold(0.0, f64::max);
        let reaction = if self.alpha.is_uniform() { 0.0 } else { self.alpha.survey.range[1] * widest * length };
        let has_zero = betas.clone().any(|beta| beta.survey.has_zero);
        Roughness {
            jumps: axes.map(|axis| self.jumps_along(axis)).sum(),
            beta: [least, most],
            reaction,
            flatness: widest / thinnest,
            coupling_per_beta,
            has_zero,
            is_cut: self.has_mask() || has_zero,
            constants: self.constants(),
        }
    }

    pub(crate) fn constants(&self) -> Option<[f64; 4]> {
        let all = [&self.alpha, self.beta_of(0), self.beta_of(1), self.beta_of(2)];
        let is_uniform = all[..=self.domain.shape().len()].iter().all(|stored| stored.is_uniform());
        (is_uniform && self.capacity.is_one() && !self.has_mask() && !self.domain.has_varying_transfer())
            .then(|| all.map(|stored| stored.survey.range[1]))
    }

    fn jumps_along(&self, axis: usize) -> f64 {
        let counts = self.extents.each_ref().map(Vec::len);
        let lines: Point = [0, 1, 2].map(|other| if other == axis { 1 } else { counts[other].min(LINES) });
        let mut jumps = 0.0;
        for line in points_of(lines.map(|count| 0..count)) {
            let mut point = [0, 1, 2].map(|other| (2 * line[other] + 1) * counts[other] / (2 * lines[other]));
            if axis != 0 && !self.part.contains(&point[0]) {
                continue;
            }
            let mut before = None;
            for along in if axis == 0 { self.part.clone() } else { 0..counts[axis] } {
                point[axis] = along;
                let Some(beta) = self.beta_near(point, axis) else {
                    before = None;
                    continue;
                };
                let ratio = before.replace(beta).map_or(1.0, |before: f64| before.max(beta) / before.min(beta));
                jumps +=
                    if ratio > JUMP[0] { ((ratio / JUMP[0]).ln() / (JUMP[1] / JUMP[0]).ln()).min(1.0) } else { 0.0 };
            }
        }
        jumps / lines.iter().product::<usize>() as f64
    }

    /// The inside of a level set has none, and a solid has 0.
    fn beta_near(&self, point: Point, axis: usize) -> Option<f64> {
        let flags = self.flags(point);
        if flags & SOLID != 0 {
            Some(0.0)
        } else if flags & INSIDE != 0 {
            None
        } else if self.is_on_faces(axis) {
            let is_open = !self.has_mask() || self.is_open(point, axis, |point| self.own_flags(point));
            Some(if is_open { self.face(axis, point) } else { 0.0 })
        } else {
            Some(self.beta_of(axis).at(self.index(point)))
        }
    }
}
