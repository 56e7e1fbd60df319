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
    /// The first point along x of the caller's arrays, and the first unknown.
    own: [usize; 2],
}

impl Layout {
    /// Keeps C order, unless the last axis is too short to fill a register. A split grid has its planes along x.
    pub fn new(domain: &Domain) -> Self {
        let unknowns = domain.unknowns();
        let len = unknowns.each_ref().map(Range::len);
        let mut order = [0, 1, 2];
        let free = usize::from(domain.is_split());
        order[free..].sort_by_key(|&axis| len[axis] > 1);
        let longest = (free..3).max_by_key(|&slot| len[order[slot]]).unwrap_or(2);
        if len[order[2]] < BLOCK && len[order[longest]] > 2 * len[order[2]] {
            order[longest..].rotate_left(1);
        }
        let own = [domain.part().start, domain.own(unknowns.clone())[0].start];
        Self { order, first: unknowns.map(|range| range.start), own }
    }

    /// A view of the grid points from `start` on.
    fn place<'a>(&self, view: View<'a>, start: Point) -> View<'a> {
        view.rearranged(self.order, [0, 1, 2].map(|axis| start[axis] as isize - self.first[axis] as isize))
    }

    /// An array of the domain's shape.
    pub fn of_grid<'a>(&self, view: View<'a>) -> View<'a> {
        self.place(view, [self.own[0], 0, 0])
    }

    /// An array of the unknowns.
    pub fn of_unknowns<'a>(&self, view: View<'a>) -> View<'a> {
        self.place(view, [self.own[1], self.first[1], self.first[2]])
    }

    /// Values in C order on a box of grid points.
    pub fn of_box<'a>(&self, values: &'a [f64], points: &[Range<usize>; 3]) -> View<'a> {
        self.place(
            View::of_slice(values, points.each_ref().map(|range| Span::of(range.len()))),
            points.each_ref().map(|range| range.start),
        )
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
