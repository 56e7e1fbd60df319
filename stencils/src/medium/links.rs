//! The conductances between the points of a medium, and to its walls.

use super::ghosts::Kind;
use super::masks::{INSIDE, SOLID, is_held, is_inside};
use super::{EMPTY, Medium};
use crate::flux::Conductor;
use crate::{Domain, Face, Point, Side, points_of};

/// The conductance of two lengths of material, end to end.
#[inline(always)]
pub(super) fn in_series([own, other]: [f64; 2], [above, below]: [f64; 2]) -> f64 {
    if own == 0.0 || other == 0.0 { 0.0 } else { own * (other / (above * other + below * own)) }
}

impl Medium {
    /// The index of the face that lies just below `point`, which may be one past the grid, and the strides of those faces.
    pub(super) fn face_index(&self, axis: usize, [i, j, k]: Point) -> (usize, Point) {
        let count = |along: usize| self.extents[along].len() + usize::from(along == axis);
        let i = if self.part.contains(&i) { i - self.part.start } else { self.part.len() };
        ((i * count(1) + j) * count(2) + k, [count(1) * count(2), count(2), 1])
    }

    pub(super) fn face(&self, axis: usize, point: Point) -> f64 {
        self.axis_beta[axis].at(self.face_index(axis, point).0)
    }

    /// The `beta` of an axis at a point. Only that of x is known in other parts.
    #[inline]
    fn point_beta(&self, axis: usize, point: Point) -> f64 {
        if axis == 0 { self.value(Kind::Beta, point) } else { self.beta_of(axis).at(self.index(point)) }
    }
}

impl Conductor for Medium {
    fn grid(&self) -> &Domain {
        &self.domain
    }

    fn alpha(&self, point: Point) -> f64 {
        self.alpha.at(self.index(point))
    }

    fn capacity(&self, point: Point) -> f64 {
        Medium::capacity(self, point)
    }

    #[inline]
    fn conductance(&self, point: Point, axis: usize) -> f64 {
        let Some(next) = self.domain.neighbour(point, Face { axis, side: Side::High }) else { return 0.0 };
        let (above, below) = (self.extents[axis][point[axis]][1], self.extents[axis][next[axis]][0]);
        let (own, other) = (self.flags(point), self.flags(next));
        if (own | other) & SOLID != 0 || own & other & INSIDE != 0 {
            return 0.0;
        }
        let on_face = self.is_on_faces(axis).then(|| self.face(axis, next));
        if (own | other) & INSIDE != 0 {
            let (outside, inside) = if own & INSIDE == 0 { (point, next) } else { (next, point) };
            let beta = on_face.unwrap_or_else(|| self.point_beta(axis, outside));
            return beta / ((above + below) * self.outside_share(outside, inside));
        }
        match on_face {
            Some(beta) => beta / (above + below),
            None => in_series([self.point_beta(axis, point), self.point_beta(axis, next)], [above, below]),
        }
    }

    fn conductances(&self, first: Point, axis: usize, row: &mut [f64]) {
        self.row_of_conductances(first, axis, row);
    }

    fn wall_beta(&self, mut point: Point, Face { axis, side }: Face) -> Option<f64> {
        if self.flags(point) & EMPTY != 0 {
            return None;
        }
        if !self.is_on_faces(axis) {
            return Some(self.point_beta(axis, point));
        }
        point[axis] += side as usize;
        Some(self.face(axis, point))
    }

    fn has_mask(&self) -> bool {
        Medium::has_mask(self)
    }

    #[inline]
    fn masked_value(&self, point: Point) -> Option<f64> {
        Medium::masked_value(self, point)
    }

    #[inline]
    fn surface_value(&self, point: Point, towards: Face) -> Option<f64> {
        let other = is_inside(self.flags(point)).then(|| self.domain.neighbour(point, towards))??;
        (self.flags(other) & EMPTY == 0).then(|| self.value_on_surface(point, other, towards))
    }

    fn each_held_link(&self, mut visit: impl FnMut(Point, Face)) {
        if !self.has_held_points() {
            return;
        }
        let [_, rows, columns] = self.extents.each_ref().map(Vec::len);
        let own = self.domain.own(self.extents.each_ref().map(|extents| 0..extents.len()));
        for face @ Face { axis, side } in self.domain.faces() {
            let (stride, end) = ([rows * columns, columns, 1][axis], [own[axis].start, own[axis].end.wrapping_sub(1)]);
            let end = end[side as usize];
            let (lower, upper) = (&self.flags[..], self.flags.get(stride..).unwrap_or_default());
            let (first, pairs) =
                if side == Side::High { (0, lower.iter().zip(upper)) } else { (stride, upper.iter().zip(lower)) };
            for (index, _) in (first..).zip(pairs).filter(|(_, (own, other))| (**own == 0) & is_held(**other)) {
                let point = [self.part.start + index / (rows * columns), index / columns % rows, index % columns];
                if point[axis] != end {
                    visit(point, face);
                }
            }
            // The neighbours of the last layer are not next to it in memory.
            let mut layer = own.clone();
            layer[axis] = if own[axis].is_empty() { 0..0 } else { end..end + 1 };
            for point in points_of(layer).filter(|&point| self.flags(point) == 0) {
                if self.domain.neighbour(point, face).is_some_and(|other| is_held(self.flags(other))) {
                    visit(point, face);
                }
            }
        }
    }
}
