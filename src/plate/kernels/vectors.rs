//! The vectors of a level, and their rows as the threads of a pass share them.

use std::marker::PhantomData;
use std::ops::Range;

use rayon::prelude::*;
use stencilmg_stencils::{StencilError, memory};

use super::row::{Row, RowMut};
use crate::algorithms::Measured;
use crate::comm::Communicator;
use crate::plate::mesh::{Mesh, PAD, REACH};
use crate::precision::Precision;
use crate::simd::{Buffer, Element};

/// The vectors by number. `X` and the next take turns to hold `x`. Only the finest level has `P`, the search direction of
/// conjugate gradients, and `U` and `F`, which are in f64.
pub const B: usize = 0;
pub const X: usize = 1;
pub const P: usize = 3;
pub const U: usize = 4;
pub const F: usize = 5;

/// Vectors start this many bytes further into a page each, to fall in different sets of the cache.
const STAGGER: usize = 9 * 64;
const PAGE: usize = 4096;

/// The one of the two that does not hold `x`.
pub fn other(x: usize) -> usize {
    2 * X + 1 - x
}

#[derive(Default)]
pub struct Vectors {
    /// Those before `U` and the others, each kind together so that more of it gets huge pages.
    buffers: [Buffer; 2],
    /// The bytes of each in its buffer.
    places: [Range<usize>; F + 1],
    /// Of those before `U`.
    pub precision: Precision,
    /// What a pass has measured in each row.
    pub(super) measured: Vec<Measured>,
}

impl Vectors {
    /// Makes the vectors of one kind anew, as zeros.
    pub fn reserve(&mut self, mesh: &Mesh, vectors: &[usize]) -> Result<(), StencilError> {
        let bytes = (mesh.stored(REACH).len() * mesh.pitch + PAD) * self.element_bytes(vectors[0]);
        let stride = if bytes > PAGE { bytes.next_multiple_of(PAGE) + STAGGER } else { bytes };
        let buffer = &mut self.buffers[vectors[0] / U];
        *buffer = Buffer::default();
        self.places[if vectors[0] < U { B..U } else { U..F + 1 }].fill(0..0);
        buffer.reserve_untouched(vectors.len() * stride)?;
        for (start, &vector) in (0..).step_by(stride).zip(vectors) {
            self.places[vector] = start..start + bytes;
            // A page that is read before it is written is mapped twice, and the second time stops all threads.
            let pages = buffer.bytes_mut()[start..][..bytes].par_chunks_mut(PAGE).with_min_len(64);
            pages.for_each(|page| page[0] = 0);
        }
        self.measured = memory::filled(mesh.own.len(), Measured::default())?;
        Ok(())
    }

    fn element_bytes(&self, vector: usize) -> usize {
        if vector < U { self.precision } else { Precision::F64 }.bytes()
    }

    fn bytes_mut(&mut self, vector: usize) -> &mut [u8] {
        &mut self.buffers[vector / U].bytes_mut()[self.places[vector].clone()]
    }

    /// This rank's rows of one, each with its padding.
    pub fn own_mut<E: Element>(&mut self, mesh: &Mesh, vector: usize) -> &mut [E] {
        assert_eq!(size_of::<E>(), self.element_bytes(vector));
        let first = if mesh.is_split { REACH } else { 0 };
        &mut bytemuck::cast_slice_mut(self.bytes_mut(vector))[first * mesh.pitch..][..mesh.own.len() * mesh.pitch]
    }

    /// A row of `u` or `f`, with its padding.
    pub fn stored_row(&self, mesh: &Mesh, vector: usize, row: isize) -> &[f64] {
        let values = bytemuck::cast_slice(&self.buffers[vector / U].all_bytes()[self.places[vector].clone()]);
        &values[mesh.place(row, REACH) * mesh.pitch..][..mesh.pitch]
    }

    /// Kernels multiply what some hold by 0, so a value that is not finite must not stay in them.
    pub fn clear(&mut self, vectors: Range<usize>) {
        vectors.for_each(|vector| self.bytes_mut(vector).fill(0));
    }

    /// Fetches the rows of one that other ranks have made.
    pub fn complete(&mut self, mesh: &Mesh, vector: usize, communicator: &mut Option<Communicator>) {
        let bytes = mesh.pitch * self.element_bytes(vector);
        mesh.complete((self.bytes_mut(vector), bytes), REACH, &|row| mesh.place(row, REACH) * bytes, communicator);
    }

    pub fn bytes(&self) -> usize {
        self.buffers.iter().map(Buffer::bytes).sum::<usize>() + size_of_val(&self.measured[..])
    }
}

/// The vectors during a pass.
pub struct Shared<'a> {
    pub mesh: &'a Mesh,
    /// The start of each, its length in bytes, and the bytes of an element.
    vectors: [(*mut u8, usize, usize); F + 1],
    measured: *mut Measured,
    borrow: PhantomData<&'a mut Vectors>,
}

// SAFETY: its rows can only be had through `Access`, whose maker promises that threads keep apart.
unsafe impl Sync for Shared<'_> {}

impl<'a> Shared<'a> {
    pub fn new(vectors: &'a mut Vectors, mesh: &'a Mesh) -> Self {
        assert_eq!(vectors.measured.len(), mesh.own.len());
        let buffers = vectors.buffers.each_mut().map(|buffer| buffer.bytes_mut().as_mut_ptr_range());
        let starts = std::array::from_fn(|vector| {
            let (buffer, place) = (&buffers[vector / U], &vectors.places[vector]);
            assert!(place.end <= buffer.end.addr() - buffer.start.addr());
            (buffer.start.wrapping_add(place.start), place.len(), vectors.element_bytes(vector))
        });
        Self { mesh, vectors: starts, measured: vectors.measured.as_mut_ptr(), borrow: PhantomData }
    }

    /// # Safety
    /// While the result lasts, no other thread may use a row that is written through it, or write one that is read.
    #[inline(always)]
    pub unsafe fn access(&self) -> Access<'_> {
        Access(self)
    }
}

#[derive(Clone, Copy)]
pub struct Access<'a>(&'a Shared<'a>);

impl<'a> Access<'a> {
    #[inline(always)]
    pub fn mesh(self) -> &'a Mesh {
        self.0.mesh
    }

    /// Beyond a wall it is the last row.
    #[inline(always)]
    pub fn row_mut<E: Element>(self, vector: usize, row: isize) -> RowMut<'a, E> {
        let (mesh, (first, bytes, size)) = (self.0.mesh, self.0.vectors[vector]);
        let place = mesh.place(mesh.nearest(row), REACH);
        assert!(size == size_of::<E>() && place < bytes && ((place + 1) * mesh.pitch + PAD) * size <= bytes);
        // SAFETY: that row and a block lie within the vector, and the promise made for this access covers the threads.
        unsafe { RowMut::new(first.cast::<E>().add(place * mesh.pitch)) }
    }

    #[inline(always)]
    pub fn row<E: Element>(self, vector: usize, row: isize) -> Row<'a, E> {
        self.row_mut(vector, row).0
    }

    /// Adds to what has been measured in a row that the stage visits.
    #[inline(always)]
    pub fn record(self, row: isize, measured: Measured) {
        let place = self.0.mesh.place(row, 0);
        assert!(place < self.0.mesh.own.len());
        // SAFETY: there is one for each row, and only this thread is at that row.
        unsafe { (*self.0.measured.add(place)).merge(&measured) }
    }
}
