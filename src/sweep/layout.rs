use std::ops::Range;

use stencilmg_stencils::{Domain, Point};

use crate::simd::{BLOCK, Span, View};

/// How the axes of a grid map to the planes, rows and columns of the sweeps, whose indices count unknowns.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Layout {
    /// The axis of the grid that gives planes, rows and columns.
    pub order: Point,
    /// The grid index of the first unknown on each axis of the grid.
    first: Point,
}

impl Layout {
    /// Keeps C order, unless the last axis is too short to fill a register.
    pub fn new(domain: &Domain) -> Self {
        let unknowns = domain.unknowns();
        let len = unknowns.each_ref().map(Range::len);
        let mut order = [0, 1, 2];
        order.sort_by_key(|&axis| len[axis] > 1);
        let longest = (0..3).max_by_key(|&slot| len[order[slot]]).unwrap_or(2);
        if len[order[2]] < BLOCK && len[order[longest]] > 2 * len[order[2]] {
            order[longest..].rotate_left(1);
        }
        Self { order, first: unknowns.map(|range| range.start) }
    }

    /// A view that is indexed by grid points.
    pub fn of_grid<'a>(&self, view: View<'a>) -> View<'a> {
        view.rearranged(self.order, self.first.map(|first| -(first as isize)))
    }

    /// A view that is indexed by unknowns, in the grid's order of axes.
    pub fn of_unknowns<'a>(&self, view: View<'a>) -> View<'a> {
        view.rearranged(self.order, [0; 3])
    }

    /// Values in C order on a box of grid points.
    pub fn of_box<'a>(&self, values: &'a [f64], points: &[Range<usize>; 3]) -> View<'a> {
        self.of_grid(View::of_slice(
            values,
            points.each_ref().map(|range| Span::new(range.start as isize, range.end as isize)),
        ))
    }

    /// The grid point of an unknown.
    #[inline]
    pub fn grid_point(&self, index: Point) -> Point {
        let unknown = self.restore(index);
        [0, 1, 2].map(|axis| unknown[axis] + self.first[axis])
    }

    /// From planes, rows and columns back to the grid's order of axes.
    pub fn restore<T: Copy>(&self, slots: [T; 3]) -> [T; 3] {
        let mut axes = slots;
        self.order.into_iter().zip(slots).for_each(|(axis, value)| axes[axis] = value);
        axes
    }
}
