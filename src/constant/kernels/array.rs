//! Where the values of a level lie in memory.
//!
//! The solver stores a row as two halves, its even and its odd columns. Red-black relaxation and both transfers then
//! read whole registers. A *block* is [`BLOCK`] columns of each half, and rows are padded to whole blocks with zeros.
//! The caller's arrays are in natural order, with any strides. A [`Line`] reads and writes both kinds alike.

use std::marker::PhantomData;
use std::ops::Deref;

use ndarray::ArrayRef3;
use stencilmg_stencils::Point;

use super::line::Line;
use crate::driver::{View, ViewMut};
use crate::precision::Precision;
use crate::simd::{BLOCK, Element, Span};

/// The columns in a block.
pub const COLUMNS: usize = 2 * BLOCK;

/// The order of the values in a row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Order {
    Natural,
    /// The even halves of a plane lie together, and then its odd halves.
    Halves,
    /// The red halves of a plane lie together, and then its black halves, so that a half sweep streams.
    Chequered,
}

/// The shape of an array in memory, counted in elements.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Arrangement {
    pub order: Order,
    /// The planes and rows that are stored.
    pub lines: [Span; 2],
    /// Whether a plane or a row past the ends stands for the one a period away.
    pub wraps: [bool; 2],
    /// The columns of a row, with its padding if it comes in halves.
    pub columns: usize,
    /// From plane to plane, from row to row, and from column to column or from one half to the other.
    pub strides: [isize; 3],
}

/// One in which no two values meet, and none lies before the first. So it can be read, but not changed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Storage(Arrangement);

impl Deref for Storage {
    type Target = Arrangement;

    #[inline(always)]
    fn deref(&self) -> &Arrangement {
        &self.0
    }
}

impl Storage {
    /// Natural order, without gaps.
    pub fn dense(lines: [Span; 2], columns: usize) -> Self {
        let strides = [lines[1].len() * columns, columns, 1].map(|stride| stride as isize);
        Self(Arrangement { order: Order::Natural, lines, wraps: [false; 2], columns, strides })
    }

    /// Rows of so many blocks. Long strides get a few odd cache lines, so that neighbours do not share cache sets.
    pub fn halves(order: Order, lines: [Span; 2], blocks: usize) -> Self {
        const PAGE: usize = 1024;
        assert!(order != Order::Natural);
        let skewed = |len: usize, blocks: usize| if len >= PAGE { len + blocks * BLOCK } else { len };
        let pitch = blocks * BLOCK + if (blocks * BLOCK).is_multiple_of(PAGE) { BLOCK } else { 0 };
        let half = skewed(lines[1].len() * pitch, 3);
        let strides = [skewed(2 * half, 5), pitch, half].map(|stride| stride as isize);
        Self(Arrangement { order, lines, wraps: [false; 2], columns: blocks * COLUMNS, strides })
    }

    /// An axis that wraps must be stored whole.
    pub fn wrapping(self, wraps: [bool; 2]) -> Self {
        assert!((0..2).all(|axis| !wraps[axis] || self.lines[axis].start == 0));
        Self(Arrangement { wraps, ..self.0 })
    }

    /// The elements that it takes.
    pub fn len(&self) -> usize {
        self.lines[0].len() * self.strides[0] as usize
    }
}

impl Arrangement {
    /// The stored plane or row that an index stands for.
    #[inline(always)]
    pub fn wrapped(&self, axis: usize, index: isize) -> isize {
        let stored = self.lines[axis];
        if stored.has(index) { index } else { self.wrapped_from_outside(axis, index) }
    }

    #[cold]
    fn wrapped_from_outside(&self, axis: usize, index: isize) -> isize {
        assert!(self.wraps[axis], "a plane or a row outside its array");
        index.rem_euclid(self.lines[axis].end)
    }

    /// The rows from this one on that lie evenly spaced: up to a seam, or to the last that is stored.
    pub fn rows_from(&self, row: isize) -> Span {
        Span::new(row, row + self.lines[1].end - self.wrapped(1, row))
    }

    /// Whether the odd half of this stored row comes first.
    #[inline(always)]
    pub fn swaps_halves(&self, plane: isize, row: isize) -> bool {
        self.order == Order::Chequered && (plane + row) & 1 == 1
    }
}

/// Values on a level. Like a `Cell`, an array may be copied and written through any copy, but not shared by threads:
/// only a [pass](super::pass) hands it over, under the wavefront's promise.
#[derive(Clone, Copy)]
pub struct Array<'a> {
    /// Where plane 0, row 0 and column 0 are, or would be.
    origin: *mut u8,
    precision: Precision,
    storage: Arrangement,
    writable: bool,
    /// The address of the [`Memory`] or of the caller's array that it lies in, and the bytes that it takes from there.
    owner: usize,
    bytes: [usize; 2],
    memory: PhantomData<&'a mut [u8]>,
}

impl<'a> Array<'a> {
    /// # Safety
    /// `first` is the first stored value. All of them must stay valid for `'a`, and if `writable`, be distinct and be
    /// reached through arrays alone.
    unsafe fn new(first: *mut u8, precision: Precision, storage: Arrangement, writable: bool) -> Self {
        let skipped = storage.lines[0].start * storage.strides[0] + storage.lines[1].start * storage.strides[1];
        let origin = first.wrapping_offset(-skipped * precision.bytes() as isize);
        let bytes = [0, storage.lines[0].len() * storage.lines[1].len()];
        Self { origin, precision, storage, writable, owner: first.addr(), bytes, memory: PhantomData }
    }

    /// The caller's array, to read. In this order of its axes, it has the points of a dense storage.
    pub fn of(view: &'a View, order: Point, dense: Storage) -> Self {
        // SAFETY: the array is borrowed for `'a`, and only read.
        unsafe {
            match view {
                View::F32(array) => Self::of_callers(array, (order, dense), false),
                View::F64(array) => Self::of_callers(array, (order, dense), false),
            }
        }
    }

    pub fn of_mut(view: &'a mut ViewMut, order: Point, dense: Storage) -> Self {
        // SAFETY: the array is borrowed exclusively for `'a`.
        unsafe {
            match view {
                ViewMut::F32(array) => Self::of_callers(array, (order, dense), true),
                ViewMut::F64(array) => Self::of_callers(array, (order, dense), true),
            }
        }
    }

    /// # Safety
    /// As for [`new`](Self::new), with the values of the array.
    unsafe fn of_callers<E: Element>(array: &ArrayRef3<E>, (order, dense): (Point, Storage), writable: bool) -> Self {
        let lens = [dense.lines[0].len(), dense.lines[1].len(), dense.columns];
        let is_permutation = (0..3).all(|axis| order.contains(&axis));
        assert!(
            is_permutation && order.map(|axis| array.shape()[axis]) == lens,
            "the array was checked against the grid"
        );
        let storage = Arrangement { order: Order::Natural, strides: order.map(|axis| array.strides()[axis]), ..*dense };
        // SAFETY: the caller's promise. That storage has just those values.
        unsafe { Self::new(array.as_ptr().cast_mut().cast(), E::PRECISION, storage, writable) }
    }

    pub fn precision(&self) -> Precision {
        self.precision
    }

    pub fn storage(&self) -> &Arrangement {
        &self.storage
    }

    /// Whether both start at the same place.
    pub fn is(&self, other: &Array) -> bool {
        self.origin == other.origin
    }

    /// Whether both were placed in the same [`Memory`].
    pub(super) fn shares_memory_with(&self, other: &Array) -> bool {
        self.owner == other.owner
    }

    /// Whether they have a value in common. Two arrays of the caller's never do, since one is borrowed exclusively.
    pub(super) fn overlaps(&self, other: &Array) -> bool {
        self.shares_memory_with(other) && self.bytes[0].max(other.bytes[0]) < self.bytes[1].min(other.bytes[1])
    }

    /// The bytes from a value of another array with the same storage to the same value of this one.
    pub(super) fn bytes_from(&self, other: &Array) -> isize {
        self.origin.addr().wrapping_sub(other.origin.addr()) as isize
    }

    pub(super) fn is_writable(&self) -> bool {
        self.writable
    }

    /// Whether its rows are halves of this precision.
    pub(super) fn is_halves_of(&self, precision: Precision) -> bool {
        self.precision == precision && self.storage.order != Order::Natural
    }

    /// Whether its rows are of this precision and in natural order, with any stride.
    pub(super) fn is_natural(&self, precision: Precision) -> bool {
        self.precision == precision && self.storage.order == Order::Natural
    }

    /// Whether its rows are slices of this precision.
    pub(super) fn is_dense(&self, precision: Precision) -> bool {
        self.is_natural(precision) && self.storage.strides[2] == 1
    }

    /// Reads one value.
    pub fn get(&self, [plane, row, column]: [usize; 3]) -> f64 {
        assert!(column < self.storage.columns);
        // SAFETY: the value is in the array, and no other thread has the array.
        unsafe { self.line(plane as isize, row as isize).get(column as isize) }
    }

    /// Writes one value.
    pub fn set(&self, [plane, row, column]: [usize; 3], value: f64) {
        assert!(self.writable && column < self.storage.columns);
        // SAFETY: the value is in the array, and no other thread has the array.
        unsafe { self.line(plane as isize, row as isize).set(column as isize, value) }
    }

    /// The same memory, with `blocks` added to the index of each block.
    pub(super) fn shifted(self, blocks: isize) -> Self {
        let Arrangement { order, columns, strides, .. } = self.storage;
        let per_block = if order == Order::Natural { COLUMNS as isize * strides[2] } else { BLOCK as isize };
        let origin = self.origin.wrapping_offset(-blocks * per_block * self.precision.bytes() as isize);
        let columns = columns.saturating_add_signed(blocks * COLUMNS as isize);
        Self { origin, storage: Arrangement { columns, ..self.storage }, ..self }
    }

    /// The same rows in natural order, with no more than so many columns.
    pub(super) fn cut_at(self, columns: usize) -> Self {
        Self { storage: Arrangement { columns: self.storage.columns.min(columns), ..self.storage }, ..self }
    }

    /// One plane of an array that is not chequered, under another index.
    pub(super) fn plane_as(self, plane: isize, index: isize) -> Self {
        assert!(self.storage.lines[0].has(plane) && self.storage.order != Order::Chequered);
        let origin =
            self.origin.wrapping_offset((plane - index) * self.storage.strides[0] * self.precision.bytes() as isize);
        Self {
            origin,
            storage: Arrangement { lines: [Span::single(index), self.storage.lines[1]], ..self.storage },
            ..self
        }
    }

    #[inline(always)]
    pub(super) fn line(&self, plane: isize, row: isize) -> Line {
        let Arrangement { order, columns, ref strides, .. } = self.storage;
        let (plane, row) = (self.storage.wrapped(0, plane), self.storage.wrapped(1, row));
        let mut offset = plane * strides[0] + row * strides[1];
        let mut step = strides[2];
        if self.storage.swaps_halves(plane, row) {
            (offset, step) = (offset + step, -step);
        }
        let start = self.origin.wrapping_offset(offset << (self.precision as usize + 1));
        let (pitch, is_chequered) = (strides[1] << (self.precision as usize + 1), order == Order::Chequered);
        Line {
            start,
            step,
            pitch,
            is_chequered,
            columns,
            precision: self.precision,
            in_halves: order != Order::Natural,
        }
    }
}

/// Bytes in which arrays can be placed.
#[derive(Clone, Copy)]
pub struct Memory<'a> {
    first: *mut u8,
    len: usize,
    borrow: PhantomData<&'a mut [u8]>,
}

impl<'a> Memory<'a> {
    /// The bytes must be aligned for f64.
    pub fn new(bytes: &'a mut [u8]) -> Self {
        assert!(bytes.as_ptr().cast::<f64>().is_aligned() || bytes.is_empty());
        Self { first: bytes.as_mut_ptr(), len: bytes.len(), borrow: PhantomData }
    }

    /// An array from this byte on.
    pub fn array(&self, offset: usize, precision: Precision, storage: Storage) -> Array<'a> {
        let end = offset + storage.len() * precision.bytes();
        assert!(offset.is_multiple_of(precision.bytes()) && offset <= end && end <= self.len);
        // SAFETY: the array lies in the exclusively borrowed bytes, and any bits are a number.
        let array = unsafe { Array::new(self.first.wrapping_add(offset), precision, *storage, true) };
        Array { owner: self.first.addr(), bytes: [offset, end], ..array }
    }
}
