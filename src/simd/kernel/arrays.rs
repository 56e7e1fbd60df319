//! Weights that vary from point to point: a few arrays of f32, with no indices.

use stencilmg_stencils::{Point, StencilError};

use crate::simd::kernel::Affine;
use crate::simd::lanes::Element;
use crate::simd::{BLOCK, Buffer, Patch, Simd, Span, View, pitch_for};

/// Zeros between the arrays, so that whole blocks can be read around any row.
const SLACK: usize = 3 * BLOCK;

/// Rows may be packed, so a block that overhangs a wall reads the next row. That is harmless: the lanes past the wall
/// have weight 0 in their neighbours, and the first column's weights towards the wall are 0.
pub struct Arrays {
    count: usize,
    layout: Packing,
    data: Buffer,
}

/// Where each row is. A row of zeros comes first, to stand for those past the walls.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Packing {
    shape: Point,
    periodic: [bool; 3],
    /// The planes that are stored. Those of a rank do not wrap.
    planes: Span,
    /// Periodic rows are stored with a halo.
    columns: Span,
    pitch: usize,
    /// Where the first array starts, and the elements from each to the next.
    first: usize,
    stride: usize,
}

impl Packing {
    /// The index of column 0 of a row in the first array, and the elements from there to the same in the next.
    #[inline(always)]
    fn locate(&self, at: [isize; 2]) -> (usize, usize) {
        let at = [at[0] - self.planes.start, at[1]];
        let wrapped = |axis: usize| match self.shape[axis] {
            len if (at[axis] as usize) < len => Some(at[axis] as usize),
            len => self.periodic[axis].then(|| at[axis].rem_euclid(len as isize) as usize),
        };
        let (first, stride) = match (wrapped(0), wrapped(1)) {
            (Some(plane), Some(row)) => (self.first + (plane * self.shape[1] + row) * self.pitch, self.stride),
            _ => (SLACK, 0),
        };
        (first + self.columns.start.unsigned_abs(), stride)
    }
}

impl Arrays {
    /// Arrays with all the planes of a shape, or a rank's.
    pub fn new(
        count: usize,
        mut shape: Point,
        mut periodic: [bool; 3],
        planes: Option<Span>,
        halo: usize,
    ) -> Result<Self, StencilError> {
        periodic[0] &= planes.is_none();
        let planes = planes.unwrap_or(Span::of(shape[0]));
        shape[0] = planes.len();
        let columns = Span::of(shape[2]).grown(if periodic[2] { halo } else { 0 });
        let pitch = pitch_for(columns.len());
        // An odd count of cache lines keeps the arrays from competing for the same sets.
        let stride = (shape[0] * shape[1] * pitch + SLACK).next_multiple_of(2 * BLOCK) + BLOCK;
        let layout = Packing {
            shape,
            periodic,
            planes,
            columns,
            pitch,
            first: pitch.next_multiple_of(BLOCK) + 2 * SLACK,
            stride,
        };
        Self { count: 0, layout, data: Buffer::default() }.alike(count)
    }

    /// So many zeroed arrays, laid out as these are.
    pub fn alike(&self, count: usize) -> Result<Self, StencilError> {
        let mut data = Buffer::default();
        data.reserve(4 * (self.layout.first + count * self.layout.stride))?;
        Ok(Self { count, layout: self.layout, data })
    }

    pub fn bytes(&self) -> usize {
        self.data.bytes()
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub(super) fn pitch(&self) -> usize {
        self.layout.pitch
    }

    /// The rows whose neighbours follow them in memory.
    pub(super) fn inner_rows(&self) -> Span {
        Span::new(1, self.layout.shape[1] as isize - 1)
    }

    pub(super) fn packing(&self) -> Packing {
        self.layout
    }

    pub(super) fn within_walls(&self, columns: Span) -> Span {
        if self.layout.periodic[2] { columns } else { columns.meet(self.layout.columns) }
    }

    /// The columns that can be read around any row.
    pub(super) fn readable(&self) -> Span {
        self.layout.columns.grown(SLACK)
    }

    /// The address of column 0 of a row in the first array, and the elements from there to the same in the next.
    #[inline(always)]
    pub(super) fn locate(&self, at: [isize; 2]) -> (*const f32, usize) {
        let (index, stride) = self.layout.locate(at);
        (self.data.elements::<f32>().as_ptr().wrapping_add(index), stride)
    }

    /// The address of column 0 of the row of zeros.
    pub(super) fn zeros(&self) -> *const f32 {
        self.data.elements::<f32>().as_ptr().wrapping_add(SLACK + self.layout.columns.start.unsigned_abs())
    }

    /// A row, or zeros past a wall.
    #[inline]
    pub fn row(&self, array: usize, at: [isize; 2]) -> &[f32] {
        self.reader().row(array, at, 0)
    }

    #[inline]
    pub fn reader(&self) -> Reader<'_> {
        Reader { values: self.data.elements(), layout: self.layout }
    }

    /// Threads may share the writer, so long as they write different rows.
    pub fn writer(&mut self) -> Writer<'_> {
        Writer { values: View::of_slice_mut(self.data.elements_mut::<f32>()), skipped: 0, layout: self.layout }
    }

    /// A reader of all arrays but the last, and a writer of the last.
    pub fn split_last(&mut self) -> (Reader<'_>, Writer<'_>) {
        let (layout, skipped) = (self.layout, self.layout.first + (self.count - 1) * self.layout.stride);
        let (values, last) = self.data.elements_mut::<f32>().split_at_mut(skipped);
        (Reader { values, layout }, Writer { values: View::of_slice_mut(last), skipped, layout })
    }
}

#[derive(Clone, Copy)]
pub struct Reader<'a> {
    values: &'a [f32],
    layout: Packing,
}

impl<'a> Reader<'a> {
    /// A row's worth of values, from `shift` columns on.
    #[inline]
    pub fn row(self, array: usize, at: [isize; 2], shift: isize) -> &'a [f32] {
        let (index, stride) = self.layout.locate(at);
        &self.values[(index + array * stride).wrapping_add_signed(shift)..][..self.layout.shape[2]]
    }
}

#[derive(Clone, Copy)]
pub struct Writer<'a> {
    values: View<'a>,
    /// The elements before those.
    skipped: usize,
    layout: Packing,
}

impl Writer<'_> {
    pub fn plane_len(&self) -> usize {
        self.layout.shape[1] * self.layout.pitch
    }

    /// All of one plane of an array, as one row.
    pub fn plane(&self, array: usize, plane: isize) -> Patch<'_> {
        self.row(array, [plane, 0]).shifted([0, -self.layout.columns.start])
    }

    fn row(&self, array: usize, at: [isize; 2]) -> Patch<'_> {
        let (index, stride) = self.layout.locate(at);
        assert!(stride > 0, "a row past a wall");
        self.values.plane(0).shifted([0, -((index + array * stride - self.skipped) as isize)])
    }

    /// Rounds a row into an array, halo included.
    pub fn put<E: Element>(&self, simd: Simd, array: usize, at: [isize; 2], values: &[E]) {
        let (to, Packing { shape, columns, .. }) = (self.row(array, at), self.layout);
        let (from, len) = (View::of_slice(values, [1, 1, shape[2]].map(Span::of)), shape[2] as isize);
        for lap in columns.start.div_euclid(len)..=(columns.end - 1) / len {
            let piece = [Span::of(1), columns.meet(Span::new(0, len).shifted(lap * len))];
            simd.assign(to, from.plane(0).shifted([0, lap * len]), piece, Affine::set(1.0));
        }
    }
}
