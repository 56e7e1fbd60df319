//! Adds up the fluxes of a solution, over boxes of points along the walls.

use std::array;
use std::ops::Range;

use ndarray::ArrayView3;

use super::Conductor;
use super::boundary::{FIXED, slot};
use crate::axis::{Axis, End};
use crate::{Datum, Face, Point, Side, points_of};

type Points = [Range<usize>; 3];

/// A line is read in pieces of so many points.
const PIECE: usize = 64;

/// An array of the grid, in any format.
#[doc(hidden)]
pub trait Sampled {
    fn at(&self, index: Point) -> f64;

    /// The values from an index on, along an axis.
    fn read(&self, [i, j, k]: Point, axis: usize, values: &mut [f64]) {
        match axis {
            0 => (i..).zip(values).for_each(|(i, value)| *value = self.at([i, j, k])),
            1 => (j..).zip(values).for_each(|(j, value)| *value = self.at([i, j, k])),
            _ => (k..).zip(values).for_each(|(k, value)| *value = self.at([i, j, k])),
        }
    }
}

impl<E: Copy + Into<f64>> Sampled for ArrayView3<'_, E> {
    #[inline]
    fn at(&self, index: Point) -> f64 {
        self[index].into()
    }
}

/// A solution with its equation. All fluxes here are over the mean volume of a cell.
pub(super) struct Balance<'a, C> {
    pub conductor: &'a C,
    /// Whether the material is known to be the same everywhere. All of a layer then has one law.
    pub is_uniform: bool,
    pub shift: [f64; 2],
    pub f: &'a dyn Sampled,
    pub u: &'a dyn Sampled,
}

/// The points of a box that have one index along an axis.
fn layer(points: &Points, axis: usize, index: usize) -> Points {
    array::from_fn(|other| if other == axis { index..index + 1 } else { points[other].clone() })
}

/// Whether the flux through an end is known only from the balance of its last layer.
fn is_balanced(axis: &Axis, side: Side) -> bool {
    axis.holds(side) || axis.ends[side as usize] == End::Open
}

fn with(mut point: Point, axis: usize, index: usize) -> Point {
    point[axis] = index;
    point
}

impl<C: Conductor> Balance<'_, C> {
    pub fn sums(&self) -> [f64; 7] {
        let (domain, mut sums) = (self.conductor.grid(), [0.0; 7]);
        let all = domain.axes.each_ref().map(|axis| 0..axis.count());
        for face in domain.faces() {
            let (axis, inward) = (&domain.axes[face.axis], face.opposite());
            let end = axis.end_point(face.side);
            if is_balanced(axis, face.side) {
                // The rank that has the point next to a node counts the link between them.
                let next = layer(&all, face.axis, if face.side == Side::Low { 1 } else { end - 1 });
                let entering = self.outflows(next, face, |point| !self.is_masked(with(point, face.axis, end)));
                sums[slot(face)] += entering * axis.area(end, inward.side) / axis.spacing() + self.surplus(face);
            } else if self.is_uniform && axis.periodic() && face.side == Side::High {
                sums[slot(face)] = -sums[slot(inward)];
            } else if !domain.is_sealed(face) {
                let (area, last) = (axis.area(end, face.side) / axis.spacing(), layer(&all, face.axis, end));
                sums[slot(face)] += area * self.outflows(last.clone(), face, |point| !self.is_masked(point));
                if axis.periodic() && !self.is_uniform {
                    // A far end that a mask has does not count the link itself.
                    let counts = |point| {
                        !self.is_masked(point)
                            && domain.neighbour(point, face).is_some_and(|other| self.is_masked(other))
                    };
                    sums[slot(inward)] -= area * self.outflows(last, face, counts);
                }
            }
        }
        self.conductor.each_held_link(|point, towards| {
            sums[FIXED] += domain.area(point, towards) * self.outflow(point, towards);
        });
        sums
    }

    /// The integral of a density over this part's points of a box, across one axis. `density` fills a piece of a line, given its
    /// first point and its axis.
    fn integral(&self, points: Points, across: usize, mut density: impl FnMut(Point, usize, &mut [f64])) -> f64 {
        let (axes, points) = (&self.conductor.grid().axes, self.conductor.grid().own(points));
        let along = (0..3).rfind(|&axis| points[axis].len() > 1).unwrap_or(0);
        let [outer, inner] = [usize::from(along == 0), 2 - usize::from(along == 2)];
        let volume = |axis: usize, at: usize| if axis == across { 1.0 } else { axes[axis].volume(at) };
        let (mut total, mut volumes, mut values) = (0.0, [0.0; PIECE], [0.0; PIECE]);
        for first in points[along].clone().step_by(PIECE) {
            let len = PIECE.min(points[along].end - first);
            (first..).zip(&mut volumes[..len]).for_each(|(at, to)| *to = volume(along, at));
            for i in points[outer].clone() {
                for j in points[inner].clone() {
                    density(with(with([first; 3], outer, i), inner, j), along, &mut values[..len]);
                    let line: f64 = volumes.iter().zip(&values[..len]).map(|(volume, value)| volume * value).sum();
                    total += volume(outer, i) * volume(inner, j) * line;
                }
            }
        }
        total
    }

    /// The same for a density at each point.
    fn integral_of(&self, points: Points, across: usize, density: impl Fn(Point) -> f64) -> f64 {
        self.integral(points, across, |first, along, values| {
            (first[along]..).zip(values).for_each(|(at, value)| *value = density(with(first, along, at)));
        })
    }

    /// What leaves those points of a layer that count, towards a face, for a unit of the area of its axis.
    fn outflows(&self, layer: Points, towards: Face, counts: impl Fn(Point) -> bool) -> f64 {
        let (domain, axis) = (self.conductor.grid(), towards.axis);
        let Some(corner) = points_of(domain.own(layer.clone())).next() else { return 0.0 };
        if !self.is_uniform {
            return self.integral_of(
                layer,
                axis,
                |point| if counts(point) { self.outflow(point, towards) } else { 0.0 },
            );
        }
        let mut beyond = [0.0; PIECE];
        if let Some(other) = domain.neighbour(corner, towards) {
            let conductance = self.conductor.conductance(if towards.side == Side::High { corner } else { other }, axis);
            let drop = self.integral(layer, axis, |first, along, values| {
                self.u.read(first, along, values);
                self.u.read(with(first, axis, other[axis]), along, &mut beyond[..values.len()]);
                values.iter_mut().zip(&beyond).for_each(|(value, beyond)| *value -= beyond);
            });
            return conductance * drop / domain.axes[axis].spacing();
        }
        let law = domain.wall_law(towards, corner, self.conductor.wall_beta(corner, towards).unwrap_or(0.0));
        let has_data = domain.has_datum(towards, Datum::Value);
        if law.conductance == 0.0 && !has_data {
            return 0.0;
        }
        self.integral(layer, axis, |first, along, values| {
            self.u.read(first, along, values);
            for (at, value) in (first[along]..).zip(values) {
                let datum = if has_data { domain.datum(towards, Datum::Value, with(first, along, at)) } else { 0.0 };
                *value = law.conductance * *value - law.gain * datum;
            }
        })
    }

    /// What the control volumes of a held or open face gain, from their source and along it. That leaves through the faces
    /// of that kind which a node has, in equal shares. Without it, the flux would be that half a cell inside the wall.
    fn surplus(&self, face: Face) -> f64 {
        let axes = &self.conductor.grid().axes;
        let (end, mut total) = (axes[face.axis].end_point(face.side), 0.0);
        // Along each axis a node lies on such a low face, between the ends, or on such a high face.
        let bounds = axes.each_ref().map(|axis| {
            let [low, high] = Side::BOTH.map(|side| usize::from(is_balanced(axis, side)));
            [0, low, axis.count() - high, axis.count()]
        });
        let classes = array::from_fn(|axis| {
            if axis == face.axis {
                0..1
            } else {
                usize::from(bounds[axis][1] == 0)..2 + usize::from(is_balanced(&axes[axis], Side::High))
            }
        });
        for class in points_of(classes) {
            let nodes =
                layer(&array::from_fn(|axis| bounds[axis][class[axis]]..bounds[axis][class[axis] + 1]), face.axis, end);
            if !nodes.iter().any(Range::is_empty) {
                let is_free = class.map(|class| class == 1);
                let gain =
                    self.supply(nodes.clone(), face.axis) * axes[face.axis].volume(end) - self.losses(nodes, is_free);
                total += gain / is_free.iter().filter(|is_free| !**is_free).count() as f64;
            }
        }
        total
    }

    /// The source less the reaction, in a layer across an axis. A solve does not read the source there, so it need not be finite.
    fn supply(&self, nodes: Points, across: usize) -> f64 {
        let ([shift, scale], mut u) = (self.shift, [0.0; PIECE]);
        let finite = |source: f64| if source.is_finite() { source } else { 0.0 };
        self.integral(nodes, across, |first, along, values| {
            self.f.read(first, along, values);
            self.u.read(first, along, &mut u[..values.len()]);
            let alpha = self.conductor.alpha(first);
            for ((at, value), u) in (first[along]..).zip(values).zip(&u) {
                let node = || with(first, along, at);
                let alpha = if self.is_uniform { alpha } else { self.conductor.alpha(node()) };
                let shift = if self.is_uniform { shift } else { shift * self.conductor.capacity(node()) };
                *value = if !self.is_uniform && self.is_masked(node()) {
                    0.0
                } else {
                    finite((*value - shift * u) / scale) - finite(alpha * u)
                };
            }
        })
    }

    /// What a box of nodes loses along its free axes: at its ends, and to masks. The flux between two of its nodes cancels.
    fn losses(&self, nodes: Points, is_free: [bool; 3]) -> f64 {
        let (domain, mut total) = (self.conductor.grid(), 0.0);
        for towards in domain.faces().filter(|towards| is_free[towards.axis]) {
            let (axis, range) = (&domain.axes[towards.axis], &nodes[towards.axis]);
            let end = Some([range.start, range.end - 1][towards.side as usize]).filter(|_| !axis.periodic());
            if let Some(end) = end {
                let leaving = self.outflows(layer(&nodes, towards.axis, end), towards, |node| !self.is_masked(node));
                total += leaving * axis.area(end, towards.side) / axis.spacing();
            }
            if self.conductor.has_mask() {
                let meets_mask =
                    |node: &Point| domain.neighbour(*node, towards).is_some_and(|other| self.is_masked(other));
                let open = points_of(domain.own(nodes.clone()))
                    .filter(|node| Some(node[towards.axis]) != end && !self.is_masked(*node));
                total += open
                    .filter(meets_mask)
                    .map(|node| self.outflow(node, towards) * domain.area(node, towards))
                    .sum::<f64>();
            }
        }
        total
    }

    #[inline]
    fn is_masked(&self, point: Point) -> bool {
        self.conductor.masked_value(point).is_some()
    }

    #[inline]
    fn outflow(&self, point: Point, towards: Face) -> f64 {
        self.conductor.outflow(point, towards, |point| self.u.at(point))
    }
}
