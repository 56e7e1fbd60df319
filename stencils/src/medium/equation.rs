//! The discrete equation at each point of a medium, weighted by its control volume over the mean volume of a cell.

use super::Medium;
use super::ghosts::Kind;
use super::masks::is_held;
use crate::flux::Conductor;
use crate::{Face, Point, Side};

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
    /// A neighbour that a mask holds, with the conductance to it.
    Held(Point, Face, f64),
    /// A wall, or a node that it holds, with what that adds to the right-hand side, and whether it gives `u` a value.
    Wall { load: f64, ties: bool },
}

impl Medium {
    #[inline]
    pub(super) fn index(&self, [i, j, k]: Point) -> usize {
        ((i - self.part.start) * self.extents[1].len() + j) * self.extents[2].len() + k
    }

    /// Makes the equation of a straight box that of a ring or a shell, at one index along a radius.
    #[inline(always)]
    pub(super) fn revolution(&self, index: usize) -> Revolution {
        let radius = &self.domain.axes[0];
        if !radius.is_radial() {
            return Revolution { areas: [1.0; 2], volume: 1.0 };
        }
        let volume = radius.volume(index) / radius.width(index);
        Revolution { areas: Side::BOTH.map(|side| radius.area(index, side)), volume }
    }

    /// The equation of an unknown. `drain` gets whatever adds to the leak.
    fn visit(&self, point: Point, mut drain: impl FnMut(Drain)) -> Equation {
        if self.flags(point) != 0 {
            return Equation::default();
        }
        let [width, y, z] = [0, 1, 2].map(|axis| self.extents[axis][point[axis]]).map(|[below, above]| below + above);
        let revolution = self.revolution(point[0]);
        let x = width * revolution.volume;
        let mut equation =
            Equation { links: [0.0; 3], leak: self.alpha.at(self.index(point)) * x * y * z, volume: x * y * z };
        for (axis, section) in [y * z, x * z, x * y].into_iter().enumerate().take(self.domain.shape().len()) {
            let per_length = self.per_length[axis];
            let near_wall = point[axis] < 2 || point[axis] + 2 >= self.extents[axis].len();
            for side in Side::BOTH {
                let face = Face { axis, side };
                let area = if axis == 0 { section * revolution.areas[side as usize] } else { section };
                let Some(other) = self.domain.neighbour(point, face) else {
                    let law = self.domain.wall_law(face, point, self.wall_beta(point, face).unwrap_or(0.0));
                    equation.leak += area * per_length * law.conductance;
                    let ties = self.domain.end(face).pins() && area * law.conductance > 0.0;
                    drain(Drain::Wall { load: area * per_length * law.inflow, ties });
                    continue;
                };
                let below = if side == Side::High { point } else { other };
                let link = || area * (self.conductance(below, axis) * per_length * per_length);
                if is_held(self.flags(other)) {
                    equation.leak += link();
                    drain(Drain::Held(other, face.opposite(), link()));
                } else if near_wall && self.domain.holder(other).is_some() {
                    equation.leak += link();
                    drain(Drain::Wall { load: link() * self.domain.held_value(other), ties: link() > 0.0 });
                } else if side == Side::High && other != point {
                    equation.links[axis] = link();
                }
            }
        }
        equation
    }

    /// What the boundary data add to the right-hand side of an unknown.
    pub(crate) fn wall_load(&self, point: Point) -> f64 {
        let mut total = 0.0;
        self.visit(point, |drain| total += if let Drain::Wall { load, .. } = drain { load } else { 0.0 });
        total
    }
}

/// The factors by which revolving a control volume changes its two areas across the radius, and all else.
pub(super) struct Revolution {
    pub areas: [f64; 2],
    pub volume: f64,
}

/// What the solver reads of a medium.
#[doc(hidden)]
impl Medium {
    pub fn equation(&self, point: Point) -> Equation {
        self.visit(point, |_| ())
    }

    /// Whether flux can pass from an unknown to a point or a wall at which `u` is given.
    pub fn is_tied(&self, point: Point) -> bool {
        let mut is_tied = false;
        self.visit(point, |drain| {
            is_tied |= match drain {
                Drain::Held(.., link) => link > 0.0,
                Drain::Wall { ties, .. } => ties,
            }
        });
        is_tied
    }

    /// What held neighbours add to the right-hand side of an unknown.
    pub fn held_load(&self, point: Point) -> f64 {
        let mut load = 0.0;
        self.visit(point, |drain| {
            if let Drain::Held(other, towards, link) = drain {
                load += link * self.surface_value(other, towards).unwrap_or_else(|| self.value(Kind::HeldValue, other));
            }
        });
        load
    }

    /// The capacity of a point of the part.
    #[inline]
    pub fn capacity(&self, point: Point) -> f64 {
        self.capacity.at(self.index(point))
    }

    /// Those from a point on along an axis, with 0 where a mask is.
    #[inline]
    pub fn capacities_from(&self, first: Point, along: usize) -> impl Iterator<Item = f64> {
        let (index, stride) = (self.index(first), self.strides()[along]);
        let points = self.masked_from(first, along).enumerate();
        points.map(move |(step, is_masked)| if is_masked { 0.0 } else { self.capacity.at(index + step * stride) })
    }

    /// One for all points, or else those of the part in C order.
    pub fn capacities(&self) -> (f64, &[f64]) {
        self.capacity.parts()
    }

    /// The least capacity that is used, and the greatest.
    pub fn capacity_range(&self) -> [f64; 2] {
        self.capacity.survey.range
    }

    /// It changes whenever the weights may have.
    pub fn revision(&self) -> [u64; 2] {
        [self.revision, self.domain.revision()]
    }

    pub fn bytes(&self) -> usize {
        let stored = [
            &self.alpha,
            &self.capacity,
            &self.beta,
            &self.rigidity,
            &self.fixed_values,
            &self.level_set,
            &self.inside_values,
        ];
        stored.into_iter().chain(&self.axis_beta).map(|stored| stored.bytes()).sum::<usize>()
            + self.flags.len()
            + size_of_val(&self.labels.points[..])
    }

    /// With its tables along the axes, and its boundary data.
    pub fn bytes_of_clone(&self) -> usize {
        self.bytes() + self.extents.iter().map(|extents| size_of_val(&extents[..])).sum::<usize>() + self.domain.bytes()
    }
}
