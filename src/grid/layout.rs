//! How the points of a grid lie in the finest mesh.

use stencilmg_stencils::{Domain, Point, StencilError};

use super::mesh::{At, Mesh};
use crate::comm::Communicator;

/// A row this long makes up for the cost of starting it.
pub const LONG_ROW: usize = 64;

#[derive(Clone, Copy)]
pub struct Layout {
    /// The axis of the grid that gives the planes, the rows and the columns. A split axis must give the planes.
    pub order: Point,
    /// Whether levels may be relaxed along lines that cross the rows.
    pub has_lines: bool,
    /// Whether the mesh has the nodes that the boundary holds, and not only the unknowns.
    has_walls: bool,
    /// The grid's index of this rank's first plane, row and column, and the mesh's index of its first unknown.
    first: Point,
    pub(super) first_unknown: Point,
}

impl Layout {
    pub fn of_unknowns(domain: &Domain, order: Point, has_lines: bool) -> Self {
        let own = domain.own(domain.unknowns());
        Self { order, has_lines, has_walls: false, first: order.map(|axis| own[axis].start), first_unknown: [0; 3] }
    }

    pub fn of_all_points(domain: &Domain, order: Point) -> Self {
        let unknowns = Self::of_unknowns(domain, order, false);
        let first = order.map(|axis| if axis == 0 { domain.part().start } else { 0 });
        let first_unknown = [0, 1, 2].map(|slot| unknowns.first[slot] - first[slot]);
        Self { has_walls: true, first, first_unknown, ..unknowns }
    }

    /// For stencils of this reach.
    pub fn mesh(
        &self,
        domain: &Domain,
        reach: usize,
        communicator: &mut Option<Communicator>,
    ) -> Result<Mesh, StencilError> {
        let ranks = match communicator {
            Some(all) => {
                let unknowns = all.owners(domain)?;
                (if self.has_walls { all.parts(domain.part()).to_vec() } else { unknowns }, all.rank())
            }
            None => (Vec::new(), 0),
        };
        let axes = self.order.map(|axis| &domain.axes()[axis]);
        let whole = axes.map(|axis| if self.has_walls { axis.count() } else { axis.unknowns().len() });
        Ok(Mesh::new(whole, axes.map(|axis| axis.periodic()), reach, ranks))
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

    /// The line and the column of one of this rank's points.
    pub fn place(&self, point: Point) -> (At, usize) {
        let [plane, row, column] = [0, 1, 2].map(|slot| point[self.order[slot]] - self.first[slot]);
        ([plane as isize, row as isize], column)
    }
}
