//! How the unknowns of a grid lie in the finest mesh.

use stencilmg_stencils::{Domain, Point, StencilError};

use super::mesh::{At, Mesh};
use crate::comm::{Communicator, Halo, Neighbour};
use crate::simd::Span;

/// A row this long makes up for the cost of starting it.
const LONG_ROW: usize = 64;

#[derive(Clone, Copy)]
pub struct Layout {
    /// The axis of the grid that gives the planes, the rows and the columns.
    pub order: Point,
    /// The grid's index of this rank's first unknown along each.
    first: Point,
    /// Whether levels may be relaxed along lines that cross the rows.
    pub has_lines: bool,
}

impl Layout {
    /// Keeps C order, unless the last axis is short. A split axis gives the planes, and the axis of the `lines` the rows.
    /// Only planes and rows can share weights, so if they `may_share`, a stretched axis gives the columns.
    pub fn new(domain: &Domain, lines: Option<usize>, may_share: bool) -> Self {
        let (lens, is_split) = (domain.unknowns().map(|range| range.len()), domain.is_split());
        let candidates = (usize::from(is_split)..3).rev().filter(|&axis| Some(axis) != lines);
        let longest = candidates.clone().rev().max_by_key(|&axis| lens[axis]).unwrap_or(2);
        let mut long = candidates.filter(|&axis| lens[axis] >= LONG_ROW);
        let stretched = long.clone().find(|&axis| may_share && !domain.axes()[axis].is_uniform());
        let columns = stretched.or(long.next()).unwrap_or(longest);
        let mut order = [0, 1, 2];
        order.sort_by_key(|&axis| (axis == columns, Some(axis) == lines, lens[axis] == 1 && (axis > 0 || !is_split)));
        let own = domain.own(domain.unknowns());
        Self { order, first: order.map(|axis| own[axis].start), has_lines: lines.is_some() }
    }

    pub fn mesh(&self, domain: &Domain, communicator: &mut Option<Communicator>) -> Result<Mesh, StencilError> {
        let axes = self.order.map(|axis| &domain.axes()[axis]);
        let (owners, rank) = match communicator {
            Some(communicator) => (communicator.owners(domain)?, communicator.rank()),
            None => (Vec::new(), 0),
        };
        Ok(Mesh::new(axes.map(|axis| axis.unknowns().len()), axes.map(|axis| axis.periodic()), owners, rank))
    }

    /// Values for the planes, the rows and the columns, in the grid's order of axes.
    #[inline(always)]
    pub fn by_axis(&self, values: Point) -> Point {
        let mut by_axis = [0; 3];
        (0..3).for_each(|slot| by_axis[self.order[slot]] = values[slot]);
        by_axis
    }

    /// The grid's indices of a column of a line.
    #[inline(always)]
    pub fn grid_point(&self, [plane, row]: At, column: usize) -> Point {
        self.by_axis([self.first[0] + plane as usize, self.first[1] + row as usize, self.first[2] + column])
    }

    /// The line and the column of one of this rank's unknowns.
    pub fn place(&self, point: Point) -> (At, usize) {
        let [plane, row, column] = [0, 1, 2].map(|slot| point[self.order[slot]] - self.first[slot]);
        ([plane as isize, row as isize], column)
    }
}

impl Mesh {
    /// The ghost planes, element by element. The neighbours are the nearest ranks that have unknowns.
    pub fn halo(&self) -> Halo {
        let plane_len = self.shape[1] * self.pitch;
        let elements = |plane: usize| plane * plane_len..(plane + 1) * plane_len;
        let last = self.shape[0] as isize - 1;
        let neighbours = [(0, -1), (last, last + 1)].map(|(edge, beyond)| {
            let plane = (self.own.start + beyond).rem_euclid(self.whole[0] as isize);
            let neighbour = self.owners.iter().position(|owned: &Span| owned.has(plane)).zip(self.index(0, beyond));
            neighbour.map_or(Neighbour::default(), |(rank, ghost)| Neighbour {
                rank,
                sent: elements(edge as usize).map(|node| node as u32).collect(),
                ghosts: elements(ghost),
            })
        });
        Halo { neighbours }
    }
}
