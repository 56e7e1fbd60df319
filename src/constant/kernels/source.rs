//! The two sides of an equation `A u = f`, as the refinement residual reads them.

use super::array::{Array, COLUMNS};
use super::combine::{Affine, copy};
use crate::constant::mesh::Mesh;
use crate::precision::Precision;
use crate::simd::{Region, Simd, Span};

/// `factor (volume (values - mean) + load_scale load)`.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub values: Array<'a>,
    pub factor: f64,
    pub mean: f64,
    /// The widths of the first and last control volumes along planes, rows and columns. All others are 1.
    pub end_widths: [[f64; 2]; 3],
    pub loads: [Option<Load<'a>>; 6],
    pub load_scale: f64,
}

/// What the boundary data add to the right-hand side in a box of points.
#[derive(Clone, Copy)]
pub struct Load<'a> {
    pub values: &'a [f64],
    /// In planes, rows and columns.
    pub points: Region,
    pub strides: [usize; 3],
}

impl<'a> Source<'a> {
    /// Values that are only scaled.
    pub fn plain(values: Array<'a>, factor: f64) -> Self {
        Self { values, factor, mean: 0.0, end_widths: [[1.0; 2]; 3], loads: [None; 6], load_scale: 0.0 }
    }

    /// Whether it is just `factor values`.
    pub(super) fn is_plain(&self) -> bool {
        self.mean == 0.0 && self.end_widths == [[1.0; 2]; 3] && self.loads[0].is_none()
    }

    /// Whether a row is just `factor (values - mean)` times one volume, and can be read where it lies.
    pub(super) fn is_direct(&self, lanes: Precision) -> bool {
        let in_range = lanes == Precision::F64 || (self.factor as f32).is_normal();
        self.values.is_dense(lanes) && in_range && self.end_widths[2] == [1.0; 2] && self.loads[0].is_none()
    }

    /// `factor` times the volume of the points in the middle of a row.
    #[inline(always)]
    pub(super) fn row_factor(&self, mesh: &Mesh, at: [usize; 2]) -> f64 {
        let width = |axis: usize| match at[axis] {
            0 => self.end_widths[axis][0],
            last if last + 1 == mesh.shape[axis] => self.end_widths[axis][1],
            _ => 1.0,
        };
        self.factor * width(0) * width(1)
    }

    /// Writes some blocks of a row to the same row of `to`.
    ///
    /// # Safety
    /// Both arrays must have them, `to` must be this thread's, and no other thread may be writing the values.
    pub(super) unsafe fn write_row(&self, simd: Simd, mesh: &Mesh, to: &Array, at: [isize; 2], blocks: Span) {
        let wrapped = [0, 1].map(|axis| mesh.wrapped(axis, at[axis]));
        let (factor, line) = (self.row_factor(mesh, wrapped), to.line(at[0], at[1]));
        let map = Affine { offset: -self.mean * factor, ..Affine::set(factor) };
        let columns = Span::new(blocks.start * COLUMNS as isize, blocks.end * COLUMNS as isize);
        // SAFETY: the caller's promise, and every column is within the blocks.
        unsafe {
            copy(simd, to, &self.values, map, [Span::single(at[0]), Span::single(at[1]), blocks]);
            for (end, width) in [0, mesh.shape[2] as isize - 1].into_iter().zip(self.end_widths[2]) {
                if width != 1.0 && columns.has(end) {
                    line.set(end, width * line.get(end));
                }
            }
            for Load { values, points, strides } in self.loads.iter().map_while(Option::as_ref) {
                let [plane, row] = wrapped.map(|index| index as isize);
                if points[0].has(plane) && points[1].has(row) {
                    let first = (plane - points[0].start) as usize * strides[0];
                    let values = &values[first + (row - points[1].start) as usize * strides[1]..];
                    for column in columns.meet(points[2]) {
                        let load = self.load_scale * values[(column - points[2].start) as usize * strides[2]];
                        line.set(column, line.get(column) + self.factor * load);
                    }
                }
            }
        }
    }
}

/// Copies of the planes or rows that other ranks own, below and above those of this rank.
#[derive(Clone, Copy)]
pub struct Halo<'a> {
    pub axis: usize,
    pub own: Span,
    pub sides: [Array<'a>; 2],
}

impl<'a> Halo<'a> {
    /// Whether a stencil with this reach stays out of it, in so many rows from one on.
    pub(super) fn is_out_of_reach(&self, plane: isize, row: isize, rows: usize, reach: [usize; 3]) -> bool {
        self.own.covers([Span::single(plane), Span::of(rows).shifted(row)][self.axis].grown(reach[self.axis]))
    }

    /// The array that has this row, unless this rank owns it.
    #[inline(always)]
    pub(super) fn holding(&self, at: [isize; 2]) -> Option<&Array<'a>> {
        let index = at[self.axis];
        (!self.own.has(index)).then(|| &self.sides[usize::from(index >= self.own.end)])
    }
}

/// `factor` times an array.
#[derive(Clone, Copy)]
pub(super) struct Solution<'a> {
    pub values: &'a Array<'a>,
    pub factor: f64,
    pub halo: Option<&'a Halo<'a>>,
}
