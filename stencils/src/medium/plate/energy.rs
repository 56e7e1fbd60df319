//! The discrete energy of a plate, point by point.
//!
//! The plate is made of the cells between four points that are not solid. Curvatures are second differences at the points,
//! and the twist lies in the cells. At a free edge the curvature across it is whatever makes the energy least, which leaves
//! `1 - ν²` times the square of the one along it. So no edge needs a ghost, and the operator is symmetric.
//!
//! A clamped or no-flux wall is a mirror. A simply supported edge is a free one whose nodes are held.

use super::{Plate, REACH};
use crate::axis::End;
use crate::flux::Conductor;
use crate::medium::ghosts::Kind;
use crate::medium::masks::SOLID;
use crate::{Datum, Face, Mask, Medium, Point, Side, Stencil};

/// Twice the energy that a point stands for, over the volume of a cell, is
///
/// `bending[0] δxx² + bending[1] δyy² + 2 cross δxx δyy + twist δxy² + links[0] δx² + links[1] δy² + leak u²`
///
/// Each `δ` is an undivided difference, and `δxy`, `δx` and `δy` lead to the next points. In `δxx` and `δyy`, a point beyond
/// a wall has the value of the last one.
#[derive(Clone, Copy, Debug, Default)]
#[expect(missing_docs, reason = "the formula names the fields")]
pub struct Stiffness {
    pub bending: [f64; 2],
    pub cross: f64,
    pub twist: f64,
    pub links: [f64; 2],
    pub leak: f64,
    /// That of its control volume, or 0 if it is no unknown.
    pub volume: f64,
}

/// Which of the four cells around a point are part of the plate or of its mirror image, by their sides along x and y.
#[derive(Clone, Copy)]
pub(super) struct Cells(pub [[bool; 2]; 2]);

impl Cells {
    pub fn count(self) -> f64 {
        self.0.as_flattened().iter().filter(|is_there| **is_there).count() as f64
    }

    /// How many lie on one side along an axis.
    pub fn on(self, axis: usize, side: Side) -> f64 {
        let at = |other: usize| if axis == 0 { self.0[side as usize][other] } else { self.0[other][side as usize] };
        f64::from(at(0)) + f64::from(at(1))
    }

    /// Whether the plate goes on to both sides, so that there is a curvature.
    pub fn bend_along(self, axis: usize) -> bool {
        Side::BOTH.into_iter().all(|side| self.on(axis, side) > 0.0)
    }
}

impl Plate {
    /// Whether a point is next to a wall that mirrors the plate.
    pub(super) fn is_at_mirror(&self, point: Point, face: Face) -> bool {
        matches!(self.domain().end(face), End::Clamped | End::NoFlux) && self.domain().neighbour(point, face).is_none()
    }

    /// The next point towards a face, or the one whose mirror image that is.
    pub(super) fn next_or_image(&self, point: Point, face: Face) -> Option<Point> {
        match self.is_at_mirror(point, face) {
            true if self.domain().axes[face.axis].node => self.domain().neighbour(point, face.opposite()),
            true => Some(point),
            false => self.domain().neighbour(point, face),
        }
    }

    /// The corners of the cell on these sides of a point, if it is part of the plate.
    pub(super) fn corners(&self, point: Point, sides: [Side; 2]) -> Option<[Point; 4]> {
        let [x, y] = [0, 1].map(|axis| Face { axis, side: sides[axis] });
        let along_x = self.next_or_image(point, x)?;
        let corners = [point, along_x, self.next_or_image(point, y)?, self.next_or_image(along_x, y)?];
        corners.iter().all(|&corner| self.medium.flags(corner) & SOLID == 0).then_some(corners)
    }

    /// Whether all the cells around a point and around the next ones are there, and in this part.
    #[inline]
    fn is_in_the_bulk(&self, point @ [i, j, _]: Point) -> bool {
        let (medium @ Medium { flags, part, .. }, len) = (&self.medium, self.medium.extents[1].len());
        let is_cut =
            |row: usize| flags[medium.index(point) + row * len - len - 1..][..4].iter().any(|flags| flags & SOLID != 0);
        part.start < i
            && i + REACH < part.end
            && 0 < j
            && j + REACH < len
            && !(medium.has(Mask::Solid) && (0..4).any(is_cut))
    }

    #[inline]
    pub(super) fn cells(&self, point: Point) -> Cells {
        if self.is_in_the_bulk(point) {
            return Cells([[true; 2]; 2]);
        }
        Cells(Side::BOTH.map(|x| Side::BOTH.map(|y| self.corners(point, [x, y]).is_some())))
    }

    /// 2 for a node on a mirror, and otherwise 1. That divides its volume, and multiplies its `δxx` or `δyy`.
    #[inline]
    fn folds(&self, point: Point, axis: usize) -> f64 {
        let is_on_mirror = || Side::BOTH.into_iter().any(|side| self.is_at_mirror(point, Face { axis, side }));
        if self.domain().axes[axis].node && is_on_mirror() { 2.0 } else { 1.0 }
    }

    #[inline]
    pub(super) fn rigidity(&self, point: Point) -> f64 {
        self.medium.value(Kind::Rigidity, point)
    }

    /// One over the square of the spacing, or 0 along an axis of one point.
    #[inline]
    fn per_area(&self, axis: usize) -> f64 {
        if self.medium.extents[axis].len() > 1 { self.medium.per_length[axis].powi(2) } else { 0.0 }
    }

    /// Of a point of this part, or of a plane next to it.
    fn bending(&self, point: Point, cells: Cells) -> Stiffness {
        let folds = [0, 1].map(|axis| self.folds(point, axis));
        let volume = if self.domain().axes[0].node { cells.count() / (4.0 * folds[0] * folds[1]) } else { 1.0 };
        let [x, y] = [0, 1].map(|axis| if cells.bend_along(axis) { folds[axis] * self.per_area(axis) } else { 0.0 });
        let (weight, ratio) = (self.rigidity(point) * volume, self.poisson_ratio);
        let alone = if cells.bend_along(0) && cells.bend_along(1) { 1.0 } else { 1.0 - ratio * ratio };
        Stiffness {
            bending: [x, y].map(|k| alone * weight * k * k),
            cross: ratio * weight * x * y,
            volume,
            ..Stiffness::default()
        }
    }

    /// Each corner gives its cells equal shares of its control volume.
    fn twist(&self, point: Point) -> f64 {
        let is_real = (0..2).all(|axis| self.domain().neighbour(point, Face { axis, side: Side::High }).is_some());
        let Some(corners) = self.corners(point, [Side::High; 2]).filter(|_| is_real) else { return 0.0 };
        let shares = |corner: Point| if self.domain().axes[0].node { 4.0 } else { self.cells(corner).count() };
        let rigidity: f64 = corners.into_iter().map(|corner| self.rigidity(corner) / shares(corner)).sum();
        2.0 * (1.0 - self.poisson_ratio) * rigidity * self.per_area(0) * self.per_area(1)
    }

    /// The share of a full link's width that the link towards a face has.
    pub(super) fn link_width(&self, point: Point, cells: Cells, Face { axis, side }: Face) -> f64 {
        let beside = cells.on(axis, side);
        if self.domain().axes[0].node { beside / (2.0 * self.folds(point, 1 - axis)) } else { beside.min(1.0) }
    }

    /// What slopes and edge moments add to the right-hand side of an unknown. Held values act through `u` itself.
    pub(crate) fn wall_load(&self, point: Point) -> f64 {
        let domain = self.domain();
        let nodes = domain.faces().filter_map(|face| Some((face, domain.neighbour(point, face)?)));
        let on_walls = nodes
            .filter(|&(face, node)| domain.axes[face.axis].holds(face.side) && domain.neighbour(node, face).is_none());
        let loads = on_walls.map(|(face, node)| match (domain.end(face), self.cells(node)) {
            (_, cells) if cells.count() == 0.0 => 0.0,
            (End::Clamped, cells) => {
                let rise = domain.datum(face, Datum::Slope, node) * domain.axes[face.axis].spacing();
                -self.bending(node, cells).bending[face.axis] * rise
            }
            (_, cells) => {
                let across = domain.datum(face, Datum::Laplacian, node)
                    - (1.0 - self.poisson_ratio) * self.curvature_of_data(face, node);
                -self.rigidity(node) * across * self.per_area(face.axis) * self.link_width(node, cells, face.opposite())
            }
        });
        loads.sum()
    }

    /// That of the values of a face, along it. A free end takes that of its neighbour.
    pub(super) fn curvature_of_data(&self, face: Face, point: Point) -> f64 {
        let along = Side::BOTH.map(|side| Face { axis: 1 - face.axis, side });
        let around =
            |point: Point| Some([self.next_or_image(point, along[0])?, point, self.next_or_image(point, along[1])?]);
        let nearest = along.into_iter().filter_map(|towards| self.domain().neighbour(point, towards));
        let Some(points) = [point].into_iter().chain(nearest).find_map(around) else { return 0.0 };
        let [before, own, after] = points.map(|point| match self.domain().holder(point) {
            Some(_) => self.domain().held_value(point),
            None => self.domain().datum(face, Datum::Value, point),
        });
        ((before - own) + (after - own)) * self.per_area(1 - face.axis)
    }
}

#[doc(hidden)]
impl Plate {
    /// Of a point of this part.
    #[inline]
    pub fn stiffness(&self, point: Point) -> Stiffness {
        if self.is_in_the_bulk(point) { self.stiffness_in_the_bulk(point) } else { self.stiffness_anywhere(point) }
    }

    /// Whether the row at an index along x has the stiffness of the one before, as far as walls allow, though there are masks.
    pub fn repeats_at(&self, row: usize) -> bool {
        let (Medium { flags, part, .. }, len) = (&self.medium, self.medium.extents[1].len());
        let is_inside = part.start + REACH < row && row + REACH < part.end;
        let rows_from =
            |first: usize| flags.get((first - part.start) * len..(first - part.start + 2 * REACH + 1) * len);
        is_inside && self.has_uniform_coefficients() && rows_from(row - REACH - 1) == rows_from(row - REACH)
    }

    /// What the general rule comes to there.
    #[inline]
    fn stiffness_in_the_bulk(&self, point: Point) -> Stiffness {
        let (medium @ Medium { rigidity, .. }, len) = (&self.medium, self.medium.extents[1].len());
        let index = medium.index(point);
        let (own, [x, y]) = (rigidity.at(index), [self.per_area(0), self.per_area(1)]);
        let corners = own + rigidity.at(index + len) + rigidity.at(index + 1) + rigidity.at(index + len + 1);
        let volume = f64::from(medium.flags(point) == 0);
        Stiffness {
            bending: [own * x * x, own * y * y],
            cross: self.poisson_ratio * own * x * y,
            twist: 2.0 * (1.0 - self.poisson_ratio) * (corners / 4.0) * x * y,
            links: [self.link(point, 0, || 1.0), self.link(point, 1, || 1.0)],
            leak: if volume > 0.0 { medium.alpha(point) } else { 0.0 },
            volume,
        }
    }

    #[inline]
    fn link(&self, point: Point, axis: usize, width: impl Fn() -> f64) -> f64 {
        let may_be_taut = self.medium.beta_of(axis).survey.range[1] > 0.0 || self.domain().is_split();
        if may_be_taut { self.medium.conductance(point, axis) * width() * self.per_area(axis) } else { 0.0 }
    }

    fn stiffness_anywhere(&self, point: Point) -> Stiffness {
        let cells = self.cells(point);
        if cells.count() == 0.0 {
            return Stiffness::default();
        }
        let own = self.bending(point, cells);
        let link =
            |axis: usize| self.link(point, axis, || self.link_width(point, cells, Face { axis, side: Side::High }));
        let is_unknown = self.medium.flags(point) == 0 && self.domain().holder(point).is_none();
        let [leak, volume] = if is_unknown { [self.medium.alpha(point) * own.volume, own.volume] } else { [0.0; 2] };
        Stiffness { twist: self.twist(point), links: [link(0), link(1)], leak, volume, ..own }
    }
}
