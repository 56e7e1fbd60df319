//! The discrete equation at each point of a medium, weighted by its control volume over the mean volume of a cell.

use super::ghosts::Kind;
use super::{FIXED, Medium, SOLID};
use crate::{Datum, Face, Point, Side};

/// `leak u + Σ link (u - neighbour)`, over the neighbours that are unknowns too.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default)]
pub struct Equation {
    /// To the next point along each axis.
    pub links: [f64; 3],
    /// From `alpha`, walls and held neighbours.
    pub leak: f64,
    /// 0 at a point that is solid or held.
    pub volume: f64,
}

/// What takes flux from an unknown.
enum Drain {
    Fixed(Point),
    /// A wall, or a node that it holds. The data come with this factor.
    Wall(f64),
}

/// The conductance of two lengths of material, end to end.
#[inline(always)]
fn in_series([own, other]: [f64; 2], [above, below]: [f64; 2]) -> f64 {
    if own == 0.0 || other == 0.0 { 0.0 } else { own * (other / (above * other + below * own)) }
}

impl Medium {
    #[inline]
    pub(super) fn index(&self, [i, j, k]: Point) -> usize {
        ((i - self.part.start) * self.extents[1].len() + j) * self.extents[2].len() + k
    }

    #[inline]
    fn flags(&self, point: Point) -> u8 {
        if self.masked { self.value(Kind::Flags, point) as u8 } else { 0 }
    }

    #[inline]
    fn neighbour(&self, mut point: Point, axis: usize, side: Side) -> Option<Point> {
        let (at, last) = (point[axis], self.extents[axis].len() - 1);
        point[axis] = match side {
            Side::Low if at > 0 => at - 1,
            Side::High if at < last => at + 1,
            _ if self.domain.axes[axis].periodic() => last - at,
            _ => return None,
        };
        Some(point)
    }

    /// `beta` on the face that lies just below `point`, which may be one past the grid.
    fn face(&self, axis: usize, [i, j, k]: Point) -> f64 {
        let count = |along: usize| self.extents[along].len() + usize::from(along == axis);
        let i = if self.part.contains(&i) { i - self.part.start } else { self.part.len() };
        self.face_beta[axis].at((i * count(1) + j) * count(2) + k)
    }

    /// `beta` over the distance, in mean cell widths, from a point to the next along an axis.
    #[inline]
    pub(super) fn conductance(&self, point: Point, axis: usize) -> f64 {
        let Some(next) = self.neighbour(point, axis, Side::High) else { return 0.0 };
        let (above, below) = (self.extents[axis][point[axis]][1], self.extents[axis][next[axis]][0]);
        if (self.flags(point) | self.flags(next)) & SOLID != 0 {
            return 0.0;
        }
        if self.on_faces[axis] {
            return self.face(axis, next) / (above + below);
        }
        in_series([self.value(Kind::Beta, point), self.value(Kind::Beta, next)], [above, below])
    }

    pub(super) fn wall_beta(&self, mut point: Point, axis: usize, side: Side) -> f64 {
        if self.flags(point) & SOLID != 0 {
            return 0.0;
        }
        if !self.on_faces[axis] {
            return self.beta.at(self.index(point));
        }
        point[axis] += side as usize;
        self.face(axis, point)
    }

    /// A quick way to the equation of a point that is clear of walls, masks and the ends of the part.
    #[inline(always)]
    fn plain(&self, point @ [i, j, k]: Point) -> Option<Equation> {
        let (dimensions, [_, rows, columns]) = (self.domain.shape().len(), self.extents.each_ref().map(Vec::len));
        let (index, strides) = (self.index(point), [rows * columns, columns, 1]);
        let unmasked = |step: usize| self.flags[index - step] | self.flags[index] | self.flags[index + step] == 0;
        let clear = |axis: usize| {
            let inside = point[axis] >= 2 && point[axis] + 2 < self.extents[axis].len();
            axis >= dimensions || (inside && (!self.masked || unmasked(strides[axis])))
        };
        if i <= self.part.start || i + 1 >= self.part.end || !(clear(0) && clear(1) && clear(2)) {
            return None;
        }
        let width = |axis: usize| self.extents[axis][point[axis]][0] + self.extents[axis][point[axis]][1];
        let (x, y, z) = (width(0), width(1), width(2));
        let links = [
            y * z * self.plain_link::<0>([point, [i + 1, j, k]]),
            if dimensions > 1 { x * z * self.plain_link::<1>([point, [i, j + 1, k]]) } else { 0.0 },
            if dimensions > 2 { x * y * self.plain_link::<2>([point, [i, j, k + 1]]) } else { 0.0 },
        ];
        Some(Equation { links, leak: self.alpha.at(index) * x * y * z, volume: x * y * z })
    }

    /// The link from such a point to the next, for a face of unit area.
    #[inline(always)]
    fn plain_link<const AXIS: usize>(&self, [point, next]: [Point; 2]) -> f64 {
        let lengths = [self.extents[AXIS][point[AXIS]][1], self.extents[AXIS][next[AXIS]][0]];
        let conductance = match self.on_faces[AXIS] {
            true => self.face(AXIS, next) / (lengths[0] + lengths[1]),
            false => in_series([self.beta.at(self.index(point)), self.beta.at(self.index(next))], lengths),
        };
        conductance * self.per_length[AXIS] * self.per_length[AXIS]
    }

    /// The equation of an unknown. `drain` gets each conductance that adds to the leak.
    #[inline(never)]
    fn visit(&self, point: Point, mut drain: impl FnMut(f64, Drain)) -> Equation {
        if self.flags(point) != 0 {
            return Equation::default();
        }
        let [x, y, z] = [0, 1, 2].map(|axis| self.extents[axis][point[axis]]).map(|[below, above]| below + above);
        let mut equation =
            Equation { links: [0.0; 3], leak: self.alpha.at(self.index(point)) * x * y * z, volume: x * y * z };
        for (axis, area) in [y * z, x * z, x * y].into_iter().enumerate().take(self.domain.shape().len()) {
            let per_length = self.per_length[axis];
            let near_wall = point[axis] < 2 || point[axis] + 2 >= self.extents[axis].len();
            for side in Side::BOTH {
                let face = Face { axis, side };
                let Some(other) = self.neighbour(point, axis, side) else {
                    let ((a, b), gap) =
                        (self.domain.end(face).robin(), self.extents[axis][point[axis]][side as usize] / per_length);
                    let weight = area * self.wall_beta(point, axis, side) * per_length / (a * gap + b);
                    equation.leak += weight * a;
                    drain(weight, Drain::Wall(self.domain.datum(face, Datum::Value, point)));
                    continue;
                };
                let held = self.flags(other) & FIXED != 0 || (near_wall && self.domain.holder(other).is_some());
                if held || (side == Side::High && other != point) {
                    let below = if side == Side::High { point } else { other };
                    let link = area * (self.conductance(below, axis) * per_length * per_length);
                    if !held {
                        equation.links[axis] = link;
                        continue;
                    }
                    equation.leak += link;
                    drain(
                        link,
                        if self.flags(other) & FIXED != 0 {
                            Drain::Fixed(other)
                        } else {
                            Drain::Wall(self.domain.held_value(other))
                        },
                    );
                }
            }
        }
        equation
    }

    /// What the boundary data add to the right-hand side of an unknown.
    pub(crate) fn wall_load(&self, point: Point) -> f64 {
        let mut load = 0.0;
        self.visit(point, |weight, drain| load += if let Drain::Wall(data) = drain { weight * data } else { 0.0 });
        load
    }
}

/// What the solver reads of a medium.
#[doc(hidden)]
impl Medium {
    #[inline(always)]
    pub fn equation(&self, point: Point) -> Equation {
        self.plain(point).unwrap_or_else(|| self.visit(point, |_, _| ()))
    }

    /// What fixed neighbours add to the right-hand side of an unknown.
    pub fn fixed_load(&self, point: Point) -> f64 {
        let mut load = 0.0;
        self.visit(point, |weight, drain| {
            if let Drain::Fixed(other) = drain {
                load += weight * self.value(Kind::FixedValue, other);
            }
        });
        load
    }

    /// The value of a point that is solid or fixed.
    #[inline]
    pub fn masked_value(&self, point: Point) -> Option<f64> {
        match self.flags(point) {
            0 => None,
            FIXED => Some(self.fixed_values.at(self.index(point))),
            _ => Some(0.0),
        }
    }

    pub fn has_mask(&self) -> bool {
        self.masked
    }

    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub fn bytes(&self) -> usize {
        [&self.alpha, &self.beta, &self.fixed_values]
            .into_iter()
            .chain(&self.face_beta)
            .map(|stored| stored.bytes())
            .sum::<usize>()
            + self.flags.len()
    }
}
