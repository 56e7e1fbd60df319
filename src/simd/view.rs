//! Windows on memory whose element type is known only at run time.
//!
//! A writable view is shared like a `Cell`: copies may alias, and no reference into it is ever made. Threads share
//! one only through [`View`]'s `Sync`, under the rule given there.

use std::marker::PhantomData;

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
    memory: PhantomData<&'a mut [u8]>,
}

// SAFETY: views cross threads only inside a pass over tiles. There an element that is written is read and written by
// the one tile that owns it, and tiles are disjoint. See `sweep::workers`.
unsafe impl Sync for View<'_> {}
// SAFETY: as for `Sync`.
unsafe impl Send for View<'_> {}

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
        Self { origin, precision, region, strides, depth, writable, memory: PhantomData }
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

    /// One value at every point of a region.
    pub fn of_constant(value: &'a f64, region: Region) -> Self {
        let first = std::ptr::from_ref(value).cast_mut().cast();
        // SAFETY: with strides of 0 every index is the one value, which is borrowed for `'a` and only read.
        unsafe { Self::new(first, Precision::F64, region, [0; 3], region[0].len(), false) }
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

impl Patch<'_> {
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
