//! The vectors and the weights of a level, as the threads of a wavefront see them.

use std::marker::PhantomData;

use super::row::{Row, RowMut};
use super::split::Joined;
use crate::medium::mesh::{At, Mesh};
use crate::medium::table::{Lookup, Table};
use crate::medium::vectors::{U, Vectors};
use crate::medium::weights::Weights;
use crate::precision::Precision;
use crate::simd::Element;

#[derive(Clone, Copy)]
struct Bytes {
    first: *mut u8,
    len: usize,
    precision: Precision,
}

pub struct Shared<'a> {
    vectors: [Bytes; 6],
    /// For each line, the sums that a stage has found there.
    sums: *mut [[f64; 4]],
    mesh: &'a Mesh,
    borrow: PhantomData<&'a mut Vectors>,
}

// SAFETY: its memory is reached only through unsafe methods, whose callers answer for other threads.
unsafe impl Sync for Shared<'_> {}

impl<'a> Shared<'a> {
    pub fn new(Vectors { cycle, problem, sums }: &'a mut Vectors, mesh: &'a Mesh) -> Self {
        let mut vectors = [Bytes { first: std::ptr::dangling_mut(), len: 0, precision: Precision::F64 }; 6];
        for (first, group) in [(0, cycle), (U, problem)] {
            let precision = group.precision;
            for (vector, bytes) in vectors[first..].iter_mut().zip(group.each_mut()) {
                *vector = Bytes { first: bytes.as_mut_ptr(), len: bytes.len(), precision };
            }
        }
        Self { vectors, sums: &raw mut sums[..], mesh, borrow: PhantomData }
    }

    pub fn precision(&self, vector: usize) -> Precision {
        self.vectors[vector].precision
    }

    /// The address of a vector, and the bytes of each of its lines.
    pub fn place(&self, vector: usize) -> (usize, usize) {
        (self.vectors[vector].first.addr(), self.mesh.pitch * self.vectors[vector].precision.bytes())
    }

    /// # Safety
    /// Only lines of the mesh may be asked of the result. No other thread may use one that this thread writes, or write one
    /// that it reads.
    #[inline(always)]
    pub unsafe fn vector<E: Element>(&self, vector: usize) -> Vector<'_, E> {
        let Bytes { first, len, precision } = self.vectors[vector];
        assert!(precision == E::PRECISION && len == self.mesh.stored() * size_of::<E>());
        Vector { first: first.cast(), pitch: self.mesh.pitch, borrow: PhantomData }
    }

    /// # Safety
    /// No other thread may be setting those of the same line.
    #[inline(always)]
    pub unsafe fn set_sums(&self, line: usize, sums: [f64; 4]) {
        assert!(line < self.sums.len());
        // SAFETY: it was just checked.
        unsafe { self.sums.cast::<[f64; 4]>().add(line).write(sums) };
    }
}

#[derive(Clone, Copy)]
pub struct Vector<'a, E> {
    first: *mut E,
    pitch: usize,
    borrow: PhantomData<&'a [E]>,
}

impl<'a, E: Element> Vector<'a, E> {
    #[inline(always)]
    pub fn row(self, line: usize) -> Row<'a, E> {
        // SAFETY: the promise made to `Shared::vector`.
        unsafe { Row::new(self.first.add(line * self.pitch)) }
    }

    #[inline(always)]
    pub fn row_mut(self, line: usize) -> RowMut<'a, E> {
        RowMut(self.row(line))
    }

    /// Lends a line to plain loops.
    ///
    /// # Safety
    /// They must not use the line in any other way.
    #[inline(always)]
    pub unsafe fn slice_mut(self, line: usize) -> &'a mut [E] {
        // SAFETY: that promise, and the one made to `Shared::vector`.
        unsafe { std::slice::from_raw_parts_mut(self.first.add(line * self.pitch), self.pitch) }
    }

    /// # Safety
    /// The line must not be written while the result is in use.
    #[inline(always)]
    pub unsafe fn slice(self, line: usize) -> &'a [E] {
        // SAFETY: as above.
        unsafe { std::slice::from_raw_parts(self.first.add(line * self.pitch), self.pitch) }
    }
}

/// The lines of a table, each of which has a row of `R` and then some rows of `W`.
#[derive(Clone, Copy)]
pub struct Records<'a, R, W> {
    lookup: Lookup<'a>,
    pitch: usize,
    arrays: usize,
    formats: PhantomData<(R, W)>,
}

#[derive(Clone, Copy)]
pub struct Record<'a, R, W> {
    pub first: Row<'a, R>,
    rest: *const W,
    pitch: usize,
    arrays: usize,
    bytes: usize,
}

impl Table {
    #[inline(always)]
    pub(super) fn records<R: Element, W: Element>(&self, mesh: &Mesh, arrays: usize) -> Records<'_, R, W> {
        let lookup = self.lookup();
        assert!(mesh.pitch * (size_of::<R>() + arrays * size_of::<W>()) <= lookup.line_bytes);
        Records { lookup, pitch: mesh.pitch, arrays, formats: PhantomData }
    }
}

impl Weights {
    /// The row sums, and then the couplings.
    #[inline(always)]
    pub(super) fn records<R: Element, W: Element>(&self, mesh: &Mesh) -> Records<'_, R, W> {
        assert!(W::PRECISION == self.precision);
        self.table.records(mesh, self.pattern.arrays())
    }
}

impl<'a, R: Element, W: Element> Records<'a, R, W> {
    #[inline(always)]
    pub fn at(&self, at: At) -> Record<'a, R, W> {
        self.starting_at(self.lookup.start(at))
    }

    #[inline(always)]
    fn starting_at(&self, byte: usize) -> Record<'a, R, W> {
        let first = self.lookup.bytes.as_ptr().wrapping_add(byte).cast::<R>();
        // SAFETY: a lookup leads to a whole line, which was found to have room for all the rows.
        let (first, rest) = unsafe { (Row::new(first), first.add(self.pitch).cast()) };
        Record { first, rest, pitch: self.pitch, arrays: self.arrays, bytes: self.lookup.line_bytes }
    }

    /// The last line, which is zeros if the mesh has several lines.
    #[inline(always)]
    pub fn zeros(&self) -> Record<'a, R, W> {
        self.starting_at(self.lookup.bytes.len() - self.lookup.line_bytes)
    }

    /// Whether a plane or a row has weights.
    #[inline(always)]
    pub fn has(&self, axis: usize, index: isize) -> bool {
        self.lookup.has(axis, index)
    }
}

impl<'a, R: Element, W: Element> Record<'a, R, W> {
    #[inline(always)]
    pub fn array(&self, array: usize) -> Row<'a, W> {
        assert!(array < self.arrays);
        // SAFETY: the line has room for it.
        unsafe { Row::new(self.rest.add(array * self.pitch)) }
    }

    /// An array of couplings, or after the last the row sums, with the words that [`split`](super::split) cut off.
    #[inline(always)]
    fn joined<E>(&self, high: Row<'a, E>, array: usize) -> Joined<'a, E> {
        let Self { rest, pitch, arrays, bytes, .. } = *self;
        let start = (arrays + array) * pitch;
        assert!(const { size_of::<W>() < size_of::<f64>() } && array <= arrays);
        assert!((1 + arrays) * pitch * size_of::<f64>() <= bytes && size_of::<R>() == size_of::<f32>());
        // SAFETY: the line has room for 8 bytes a weight, of which the row sums took 4 before `rest`.
        unsafe {
            Joined {
                high,
                middle: Row::new(rest.cast::<i16>().add(start)),
                low: Row::new(rest.cast::<i32>().add(start)),
            }
        }
    }

    #[inline(always)]
    pub fn joined_array(&self, array: usize) -> Joined<'a, W> {
        self.joined(self.array(array), array)
    }

    #[inline(always)]
    pub fn joined_row_sums(&self) -> Joined<'a, R> {
        self.joined(self.first, self.arrays)
    }
}
