//! One axis of a domain: its points, the kind of each end, and the ghost points beyond them.

use std::ops::Range;
use std::sync::Arc;

use crate::{Centering, Condition, Coordinates, Face, Side, StencilError};

/// A boundary condition less its data.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum End {
    /// `a u + b du/dn` is given: Dirichlet, Neumann and Robin.
    Mixed {
        a: f64,
        b: f64,
    },
    Flux,
    Transfer,
    Periodic,
    NoFlux,
    Clamped,
    SimplySupported,
    Free,
    Open,
    /// Where the layers of an open face end. `u` is given so far beyond the last.
    Far {
        beyond: f64,
    },
}

impl End {
    pub(crate) fn of(condition: &Condition, face: Face, centering: Centering) -> Result<Self, StencilError> {
        Ok(match *condition {
            Condition::Dirichlet(_) => End::Mixed { a: 1.0, b: 0.0 },
            Condition::Neumann(_) => End::Mixed { a: 0.0, b: 1.0 },
            Condition::Robin { a, b, .. } => {
                let opposite = (a < 0.0 && b > 0.0) || (a > 0.0 && b < 0.0);
                if !a.is_finite() || !b.is_finite() || opposite || (a == 0.0 && b == 0.0) {
                    let rule = "must be finite, not both 0, and not of opposite signs, which can make it indefinite";
                    return Err(StencilError::boundary(face, format!("robin's a = {a} and b = {b} {rule}")));
                }
                End::Mixed { a, b }
            }
            Condition::Flux(_) => End::Flux,
            Condition::Transfer { .. } => End::Transfer,
            Condition::Periodic => End::Periodic,
            Condition::NoFlux => End::NoFlux,
            Condition::Clamped { .. } if centering == Centering::Cell => {
                return Err(StencilError::boundary(face, "clamped is not offered with cell centring; use nodes"));
            }
            Condition::Clamped { .. } => End::Clamped,
            Condition::SimplySupported { .. } => End::SimplySupported,
            Condition::Free => End::Free,
            Condition::Open => End::Open,
        })
    }

    /// `a` and `b` of the condition `a u + b du/dn = value` that this end puts on `u`. With a transfer or an open face they
    /// depend on the medium, and these stand for any two that are positive.
    pub fn robin(self) -> (f64, f64) {
        match self {
            End::Mixed { a, b } => (a, b),
            End::Clamped | End::SimplySupported => (1.0, 0.0),
            End::Flux | End::NoFlux | End::Periodic | End::Free => (0.0, 1.0),
            End::Transfer | End::Open => (1.0, 1.0),
            End::Far { beyond } => (1.0, beyond),
        }
    }

    /// Whether `u` itself is given here.
    pub fn pins(self) -> bool {
        self.robin().1 == 0.0 || matches!(self, End::Far { .. })
    }

    /// Whether a constant satisfies the condition with zero data.
    pub fn floats(self) -> bool {
        self.robin().0 == 0.0
    }
}

/// A point beyond a wall, as `u[mirror] - leak u[anchor] + gain data`.
#[derive(Clone, Copy)]
pub(crate) struct Ghost {
    pub side: Side,
    pub mirror: isize,
    pub anchor: isize,
    pub leak: f64,
    pub gain: f64,
}

/// What an index along an axis stands for.
pub(crate) enum Place {
    Point(usize),
    Ghost(Ghost),
}

/// One axis. An axis that a grid lacks is one periodic cell.
#[derive(Clone, Debug, PartialEq)]
pub struct Axis {
    pub cells: usize,
    pub node: bool,
    pub ends: [End; 2],
    pub origin: f64,
    pub size: f64,
    /// The cell edges of a stretched axis.
    pub edges: Option<Arc<Vec<f64>>>,
    /// Any but Cartesian ones make this axis a radius.
    pub coordinates: Coordinates,
    /// Whether it has the [compact scheme](crate::compact).
    pub is_compact: bool,
    /// In place of edges, if it has the layers of an open face.
    pub table: Option<Arc<Table>>,
}

/// Control volumes that are given one by one, in the units of the box that they surround.
#[derive(Debug, PartialEq)]
pub struct Table {
    pub spacing: f64,
    pub mean_area: f64,
    pub cells: Vec<Cell>,
    /// How many of those lie below the box, and above it.
    pub layers: [usize; 2],
}

/// What the methods of [`Axis`] with these names give for one point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cell {
    pub coordinate: f64,
    pub extent: [f64; 2],
    pub area: [f64; 2],
    pub volume: f64,
}

impl Axis {
    pub(crate) const ABSENT: Axis = Axis {
        cells: 1,
        node: true,
        ends: [End::Periodic; 2],
        origin: 0.0,
        size: 1.0,
        edges: None,
        coordinates: Coordinates::Cartesian,
        is_compact: false,
        table: None,
    };

    pub fn periodic(&self) -> bool {
        self.ends[0] == End::Periodic
    }

    /// The number of points.
    pub fn count(&self) -> usize {
        self.cells + usize::from(self.node && !self.periodic())
    }

    /// Whether the point at this end is held at the boundary's value.
    pub fn holds(&self, side: Side) -> bool {
        self.node && self.ends[side as usize].robin().1 == 0.0
    }

    /// The points that are not held.
    pub fn unknowns(&self) -> Range<usize> {
        usize::from(self.holds(Side::Low))..self.count() - usize::from(self.holds(Side::High))
    }

    /// The mean width of a cell.
    pub fn spacing(&self) -> f64 {
        self.table.as_ref().map_or(self.size / self.cells as f64, |table| table.spacing)
    }

    pub fn is_radial(&self) -> bool {
        self.coordinates != Coordinates::Cartesian
    }

    /// Whether all cells have the same volume and width, as far as rounding lets the edges show that.
    pub fn is_uniform(&self) -> bool {
        let rounding = 4.0 * f64::EPSILON * (self.origin.abs() + self.size);
        let most = rounding.min(1e-12 * self.spacing());
        let mut cells = self.edges.iter().flat_map(|edges| edges.windows(2));
        !self.is_radial()
            && self.table.is_none()
            && cells.all(|cell| (cell[1] - cell[0] - self.spacing()).abs() <= most)
    }

    pub fn edge(&self, index: usize) -> f64 {
        self.edges.as_ref().map_or(self.origin + self.size * (index as f64 / self.cells as f64), |edges| edges[index])
    }

    pub fn wall(&self, side: Side) -> f64 {
        self.edge(side as usize * self.cells)
    }

    pub fn coordinate(&self, index: usize) -> f64 {
        match &self.table {
            Some(table) => table.cells[index].coordinate,
            None if self.node => self.edge(index),
            None => 0.5 * self.edge(index) + 0.5 * self.edge(index + 1),
        }
    }

    pub(crate) fn cell(&self, index: usize) -> Cell {
        let (coordinate, area) = (self.coordinate(index), Side::BOTH.map(|side| self.area(index, side)));
        Cell { coordinate, extent: self.extent(index), area, volume: self.volume(index) }
    }

    /// How far the control volume of a point extends below and above it, in mean cell widths.
    pub fn extent(&self, index: usize) -> [f64; 2] {
        if let Some(table) = &self.table {
            return table.cells[index].extent;
        }
        let half = |cell: usize| self.edges.as_ref().map_or(0.5, |e| 0.5 * (e[cell + 1] - e[cell]) / self.spacing());
        match (self.node, index) {
            (false, _) => [half(index); 2],
            (true, 0) => [if self.periodic() { half(self.cells - 1) } else { 0.0 }, half(0)],
            (true, _) => [half(index - 1), if index < self.cells { half(index) } else { 0.0 }],
        }
    }

    /// The width of a point's control volume, in mean cell widths.
    pub fn width(&self, index: usize) -> f64 {
        self.extent(index).iter().sum()
    }

    /// The coordinates at which the control volume of a point starts and ends.
    pub fn bounds(&self, index: usize) -> [f64; 2] {
        let [below, above] = self.extent(index).map(|extent| extent * self.spacing());
        match self.node {
            true => [self.edge(index) - below, self.edge(index) + above],
            false => [self.edge(index), self.edge(index + 1)],
        }
    }

    /// The mean area of the surfaces of revolution across a radius, and 1 for any other axis.
    pub fn mean_area(&self) -> f64 {
        let of_walls = || self.coordinates.mean_area(Side::BOTH.map(|side| self.wall(side)));
        self.table.as_ref().map_or_else(of_walls, |table| table.mean_area)
    }

    /// The area of one end of a point's control volume, over that mean.
    pub fn area(&self, index: usize, side: Side) -> f64 {
        match &self.table {
            _ if !self.is_radial() => 1.0,
            Some(table) => table.cells[index].area[side as usize],
            None => self.coordinates.area(self.bounds(index)[side as usize]) / self.mean_area(),
        }
    }

    /// What this axis contributes to a point's control volume, over the mean volume of a cell.
    pub fn volume(&self, index: usize) -> f64 {
        match &self.table {
            _ if !self.is_radial() => self.width(index),
            Some(table) => table.cells[index].volume,
            None => self.width(index) * self.coordinates.mean_area(self.bounds(index)) / self.mean_area(),
        }
    }

    /// From a point to the next: the area between them over their distance.
    pub fn coupling(&self, index: usize) -> f64 {
        let next = if index + 1 == self.count() { 0 } else { index + 1 };
        self.area(index, Side::High) / (self.extent(index)[1] + self.extent(next)[0])
    }

    /// The index of the point next to a wall.
    pub fn end_point(&self, side: Side) -> usize {
        side as usize * (self.count() - 1)
    }

    /// Places an index of a uniform axis, with `robin` giving the `a` and `b` that fix the ghosts of an end.
    pub(crate) fn place(&self, index: isize, robin: impl Fn(End) -> (f64, f64)) -> Place {
        let count = self.count() as isize;
        if (0..count).contains(&index) {
            return Place::Point(index as usize);
        }
        if self.periodic() {
            return Place::Point(index.rem_euclid(count) as usize);
        }
        let (side, last, inward) = if index < 0 { (Side::Low, 0, 1) } else { (Side::High, count - 1, -1) };
        let mirror = 2 * last - index - inward * isize::from(!self.node);
        let (a, b) = robin(self.ends[side as usize]);
        let distance = (mirror - index).abs() as f64 * self.spacing();
        let (anchor, gain) = match (self.node, b == 0.0) {
            (_, true) => (mirror, 2.0 / a),
            (true, false) => (last, distance / b),
            (false, false) => (mirror, distance / (0.5 * a * distance + b)),
        };
        Place::Ghost(Ghost { side, mirror, anchor, leak: if b == 0.0 { 2.0 } else { gain * a }, gain })
    }
}

/// The condition that fixes the ghosts of `u`: a clamped wall holds its nodes, and its slope fixes the ghosts.
pub(crate) fn ghost_rule(end: End) -> (f64, f64) {
    if end == End::Clamped { (0.0, 1.0) } else { end.robin() }
}
