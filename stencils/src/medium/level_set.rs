//! Links that the surface of a level set cuts.
//!
//! ```text
//! outside        surface   inside
//!    o--------------|--------*---------*---------*
//!    <---- θ h ---->         v0        v1        v2
//! ```
//!
//! The link ends at the surface, so its conductance is `beta / (θ h)`. Only the diagonal changes, which keeps the operator
//! symmetric, and the solution is of second order (Gibou, Fedkiw, Cheng and Kang, J. Comput. Phys. 176, 2002).

use super::Medium;
use super::ghosts::Kind;
use super::masks::is_inside;
use crate::{Face, Point, Side};

/// The points inside the surface that its value is extrapolated from.
pub(super) const REACH: usize = 3;

/// A surface that is nearer to a point is moved to this share of the link. That bounds the weights, and changes `u` by at most
/// this share of its change over a cell.
const LEAST_SHARE: f64 = 1e-6;

impl Medium {
    /// `θ`: the share of a link that lies outside the surface.
    pub(super) fn outside_share(&self, outside: Point, inside: Point) -> f64 {
        let [above, below] = [outside, inside].map(|point| self.value(Kind::LevelSet, point));
        (1.0 - below / above).recip().max(LEAST_SHARE)
    }

    /// The value where the surface cuts the link from a point inside it towards a face.
    pub(super) fn value_on_surface(&self, inside: Point, outside: Point, towards: Face) -> f64 {
        let own = self.value(Kind::HeldValue, inside);
        if self.inside_values.is_uniform() && !self.domain.is_split() {
            return own;
        }
        // A line that only grazes the surface has too few points inside it, but one beside it has more.
        let across = self.domain.callers_axes().filter(|&axis| axis != towards.axis);
        let beside = across.flat_map(|axis| Side::BOTH.map(|side| self.inside_neighbour(inside, Face { axis, side })));
        let slope = [inside].into_iter().chain(beside.flatten()).find_map(|point| self.slope(point, towards));
        own + slope.unwrap_or(0.0)
            * self.distance(inside, outside, towards)
            * (1.0 - self.outside_share(outside, inside))
    }

    /// That of the held values towards a face, from the points behind. Of two slopes the lesser counts, and none if their signs
    /// differ, so that a step between two electrodes that touch is not extrapolated.
    fn slope(&self, point: Point, towards: Face) -> Option<f64> {
        let behind = |point: Point| {
            let other = self.inside_neighbour(point, towards.opposite())?;
            let rise = self.value(Kind::HeldValue, point) - self.value(Kind::HeldValue, other);
            Some((other, rise / self.distance(other, point, towards)))
        };
        let (second, near) = behind(point)?;
        let far = behind(second).map_or(near, |(_, far)| far);
        Some(far.clamp(near.min(0.0), near.max(0.0)))
    }

    fn inside_neighbour(&self, point: Point, towards: Face) -> Option<Point> {
        self.domain.neighbour(point, towards).filter(|&other| is_inside(self.flags(other)))
    }

    /// From a point to its neighbour towards a face, in mean cell widths.
    fn distance(&self, point: Point, other: Point, Face { axis, side }: Face) -> f64 {
        self.extents[axis][point[axis]][side as usize] + self.extents[axis][other[axis]][1 - side as usize]
    }
}
