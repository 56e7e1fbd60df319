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
pub(super) fn in_series([own, other]: [f64; 2], [above, below]: [f64; 2]) -> f64 {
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

    /// The index of the face that lies just below `point`, which may be one past the grid, and the strides of those faces.
    pub(super) fn face_index(&self, axis: usize, [i, j, k]: Point) -> (usize, Point) {
        let count = |along: usize| self.extents[along].len() + usize::from(along == axis);
        let i = if self.part.contains(&i) { i - self.part.start } else { self.part.len() };
        ((i * count(1) + j) * count(2) + k, [count(1) * count(2), count(2), 1])
    }

    fn face(&self, axis: usize, point: Point) -> f64 {
        self.face_beta[axis].at(self.face_index(axis, point).0)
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

    /// The equation of an unknown. `drain` gets each conductance that adds to the leak.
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
    pub fn equation(&self, point: Point) -> Equation {
        self.visit(point, |_, _| ())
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

    /// Takes the points of the part in C order, and gives those that are solid or fixed their values.
    #[inline]
    pub fn write_masked_values<'a, T: 'a + Copy>(
        &self,
        points: impl Iterator<Item = &'a mut T>,
        narrow: impl Fn(f64) -> T,
    ) {
        let (points, zero) = (points.zip(&self.flags), narrow(0.0));
        if !self.has_fixed_points {
            return points.for_each(|(u, &flags)| *u = if flags == 0 { *u } else { zero });
        }
        for (index, (u, &flags)) in points.enumerate().filter(|(_, (_, flags))| **flags != 0) {
            *u = if flags == FIXED { narrow(self.fixed_values.at(index)) } else { zero };
        }
    }

    pub fn has_mask(&self) -> bool {
        self.masked
    }

    /// Whether any have ever been set.
    pub fn has_fixed_points(&self) -> bool {
        self.has_fixed_points || (self.masked && self.domain.is_split())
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
