//! Windows on memory whose element type is known only at run time.
//!
//! A writable view is shared like a `Cell`: copies may alias, and no reference into it is ever made. So it is
//! neither `Send` nor `Sync`, and reaches other threads only through the `unsafe` methods of `sweep::Workers`.

use std::marker::PhantomData;

use half::f16;
use ndarray::{ArrayRef, Dimension};

use super::lanes::Element;
use super::{Rect, Region, Span};
use crate::Precision;

/// A box of elements, addressed by the indices of a level.
#[derive(Clone, Copy)]
pub struct View<'a> {
    /// Where row 0 and column 0 of the first plane are, or would be.
    origin: *mut u8,
    precision: Precision,
    region: Region,
    /// In elements.
    strides: [isize; 3],
    /// The planes that are stored. Later ones reuse them in turn.
    depth: usize,
    writable: bool,
    /// Copies of the planes on each side that other ranks own.
    ghosts: Option<&'a [View<'a>; 2]>,
    memory: PhantomData<&'a mut [u8]>,
}

impl<'a> View<'a> {
    /// # Safety
    /// `first` is the low corner of `region`. All `depth` planes of it must be initialised and stay valid for `'a`,
    /// and if `writable`, be reached only through views.
    pub(super) unsafe fn new(
        first: *mut u8,
        precision: Precision,
        region: Region,
        strides: [isize; 3],
        depth: usize,
        writable: bool,
    ) -> Self {
        let skipped = region[1].start * strides[1] + region[2].start * strides[2];
        let origin = first.wrapping_offset(-skipped * precision.bytes() as isize);
        Self { origin, precision, region, strides, depth, writable, ghosts: None, memory: PhantomData }
    }

    /// An array of at most three axes, padded with axes of one point.
    pub fn of<E: Element, D: Dimension>(array: &'a ArrayRef<E, D>) -> Self {
        // SAFETY: the array is borrowed for `'a`, and the view only reads.
        unsafe { Self::of_raw(array.as_ptr().cast_mut(), array.shape(), array.strides(), false) }
    }

    pub fn of_mut<E: Element, D: Dimension>(array: &'a mut ArrayRef<E, D>) -> Self {
        // SAFETY: the array is borrowed exclusively for `'a`.
        unsafe { Self::of_raw(array.as_mut_ptr(), array.shape(), array.strides(), true) }
    }

    /// A box of values in C order.
    pub fn of_slice<E: Element>(values: &'a [E], region: Region) -> Self {
        let shape = region.map(Span::len);
        assert_eq!(values.len(), shape.iter().product::<usize>());
        let strides = [shape[1] * shape[2], shape[2], 1].map(|stride| stride as isize);
        // SAFETY: the slice fills the region, is borrowed for `'a`, and is only read.
        unsafe { Self::new(values.as_ptr().cast_mut().cast(), E::PRECISION, region, strides, shape[0], false) }
    }

    /// One row of values, to write.
    pub fn of_slice_mut<E: Element>(values: &'a mut [E]) -> Self {
        let region = [1, 1, values.len()].map(Span::of);
        // SAFETY: the slice fills the region, and is borrowed exclusively for `'a`.
        unsafe { Self::new(values.as_mut_ptr().cast(), E::PRECISION, region, [0, 0, 1], 1, true) }
    }

    /// The same values in every row of a region.
    pub fn of_repeated(values: &'a [f64], [planes, rows]: Rect) -> Self {
        let (first, region) = (values.as_ptr().cast_mut().cast(), [planes, rows, Span::of(values.len())]);
        // SAFETY: with strides of 0 every row is the slice, which is borrowed for `'a` and only read.
        unsafe { Self::new(first, Precision::F64, region, [0, 0, 1], planes.len(), false) }
    }

    unsafe fn of_raw<E: Element>(first: *mut E, shape: &[usize], strides: &[isize], writable: bool) -> Self {
        assert!(shape.len() <= 3);
        let region = [0, 1, 2].map(|axis| Span::of(shape.get(axis).copied().unwrap_or(1)));
        let strides = [0, 1, 2].map(|axis| strides.get(axis).copied().unwrap_or(0));
        // SAFETY: the caller passes the layout of a live array.
        unsafe { Self::new(first.cast(), E::PRECISION, region, strides, region[0].len(), writable) }
    }

    /// The same elements with the axes in this order, and `shift` added to the indices of the old axes.
    pub fn rearranged(self, order: [usize; 3], shift: [isize; 3]) -> Self {
        assert_eq!(self.depth, self.region[0].len());
        let skipped = self.region[1].start * self.strides[1] + self.region[2].start * self.strides[2];
        let first = self.origin.wrapping_offset(skipped * self.precision.bytes() as isize);
        let region = order.map(|axis| self.region[axis].shifted(shift[axis]));
        // SAFETY: the low corner and the set of elements are unchanged.
        unsafe {
            Self::new(
                first,
                self.precision,
                region,
                order.map(|axis| self.strides[axis]),
                region[0].len(),
                self.writable,
            )
        }
    }

    /// The same elements, with `by` added to the indices of their planes.
    pub fn with_planes_shifted(self, by: isize) -> Self {
        Self { region: [self.region[0].shifted(by), self.region[1], self.region[2]], ..self }
    }

    pub fn with_ghosts(self, ghosts: &'a [View<'a>; 2]) -> Self {
        Self { ghosts: Some(ghosts), ..self }
    }

    /// A plane of the view or of its ghosts.
    #[inline]
    pub fn find(&self, index: isize) -> Option<Patch<'a>> {
        let mut views = std::iter::once(self).chain(self.ghosts.into_iter().flatten());
        views.find(|view| view.region[0].has(index)).map(|view| view.plane(index))
    }

    pub fn precision(&self) -> Precision {
        self.precision
    }

    pub fn region(&self) -> Region {
        self.region
    }

    #[inline]
    pub fn plane(&self, index: isize) -> Patch<'a> {
        assert!(self.region[0].has(index), "a plane outside its view");
        let ordinal = (index - self.region[0].start) as usize;
        let slot = if ordinal < self.depth { ordinal } else { ordinal % self.depth };
        Patch {
            origin: self.origin.wrapping_offset(slot as isize * self.strides[0] * self.precision.bytes() as isize),
            precision: self.precision,
            rect: [self.region[1], self.region[2]],
            strides: [self.strides[1], self.strides[2]],
            writable: self.writable,
            memory: PhantomData,
        }
    }

    /// Each plane that is stored.
    pub fn slots(&self) -> impl Iterator<Item = Patch<'a>> {
        self.region[0].into_iter().take(self.depth).map(|index| self.plane(index))
    }
}

/// One plane of a view.
#[derive(Clone, Copy)]
pub struct Patch<'a> {
    /// Where row 0 and column 0 are, or would be.
    origin: *mut u8,
    precision: Precision,
    rect: Rect,
    strides: [isize; 2],
    writable: bool,
    memory: PhantomData<&'a mut [u8]>,
}

impl<'a> Patch<'a> {
    /// Values to write, as the piece of a row that starts at this row and column.
    #[inline]
    pub fn of_piece<E: Element>(values: &'a mut [E], start: [isize; 2]) -> Self {
        View::of_slice_mut(values).plane(0).shifted(start)
    }

    /// Bytes to write, as so many rows and columns without gaps.
    pub fn of_bytes(bytes: &'a mut [u8], precision: Precision, [rows, columns]: [usize; 2]) -> Self {
        assert!(
            bytes.len() == rows * columns * precision.bytes()
                && bytes.as_ptr().addr().is_multiple_of(precision.bytes())
        );
        let (rect, strides) = ([rows, columns].map(Span::of), [columns as isize, 1]);
        Self { origin: bytes.as_mut_ptr(), precision, rect, strides, writable: true, memory: PhantomData }
    }

    pub fn precision(&self) -> Precision {
        self.precision
    }

    pub fn rect(&self) -> Rect {
        self.rect
    }

    /// The same elements, with `by` added to their indices.
    #[inline]
    pub fn shifted(self, by: [isize; 2]) -> Self {
        let skipped = by[0] * self.strides[0] + by[1] * self.strides[1];
        let origin = self.origin.wrapping_offset(-skipped * self.precision.bytes() as isize);
        Self { origin, rect: [self.rect[0].shifted(by[0]), self.rect[1].shifted(by[1])], ..self }
    }

    /// One element, for work that is too irregular for lanes.
    #[inline]
    pub fn get(&self, row: isize, column: isize) -> f64 {
        let rect = [Span::single(row), Span::single(column)];
        // SAFETY: the element is checked.
        unsafe {
            match self.precision {
                Precision::F16 => self.read::<f16>(rect).at(row, column).read().widen(),
                Precision::F32 => self.read::<f32>(rect).at(row, column).read().widen(),
                Precision::F64 => self.read::<f64>(rect).at(row, column).read(),
            }
        }
    }

    #[inline]
    pub fn set(&self, row: isize, column: isize, value: f64) {
        let rect = [Span::single(row), Span::single(column)];
        // SAFETY: the element is checked.
        unsafe {
            match self.precision {
                Precision::F16 => self.write::<f16>(rect).at(row, column).write(f16::narrow(value)),
                Precision::F32 => self.write::<f32>(rect).at(row, column).write(f32::narrow(value)),
                Precision::F64 => self.write::<f64>(rect).at(row, column).write(value),
            }
        }
    }

    /// The address of a rectangle, the bytes between its rows, and those in a row, if the rows are dense.
    pub(super) fn addresses(&self, [rows, columns]: Rect) -> Option<(usize, isize, usize)> {
        let bytes = self.precision.bytes() as isize;
        let first = self.origin.addr().wrapping_add_signed((rows.start * self.strides[0] + columns.start) * bytes);
        (self.strides[1] == 1).then_some((first, self.strides[0] * bytes, columns.len() * bytes as usize))
    }

    /// Checks that a rectangle can be read as `E`.
    #[inline(always)]
    pub(super) fn read<E: Element>(&self, rect: Rect) -> Cursor<E> {
        assert!(self.precision == E::PRECISION && self.rect[0].covers(rect[0]) && self.rect[1].covers(rect[1]));
        Cursor { origin: self.origin.cast(), pitch: self.strides[0], step: self.strides[1] }
    }

    /// Checks that a rectangle can be read and written as `E`.
    #[inline(always)]
    pub(super) fn write<E: Element>(&self, rect: Rect) -> Cursor<E> {
        assert!(self.writable);
        self.read(rect)
    }
}

/// The addresses of a rectangle that has been checked.
#[derive(Clone, Copy)]
pub(super) struct Cursor<E> {
    origin: *mut E,
    pub pitch: isize,
    pub step: isize,
}

impl<E> Cursor<E> {
    #[inline(always)]
    pub fn at(&self, row: isize, column: isize) -> *mut E {
        self.origin.wrapping_offset(row * self.pitch + column * self.step)
    }

    /// Checks that the columns are adjacent in memory.
    #[inline(always)]
    pub fn dense(self) -> Self {
        assert_eq!(self.step, 1);
        Self { step: 1, ..self }
    }
}
