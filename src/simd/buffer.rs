//! Memory that the solver owns.

use std::marker::PhantomData;

use stencilmg_stencils::{StencilError, memory};

use super::lanes::Element;
use super::{Region, Span, View};
use crate::Precision;

const LINE: usize = 64;

/// The elements from one stored row to the next. Rows start on cache lines if that wastes little.
pub fn pitch_for(columns: usize) -> usize {
    let padded = columns.next_multiple_of(super::BLOCK);
    if 32 * (padded - columns) <= columns { padded } else { columns }
}

/// Bytes that start on a cache line, and may hold any element type.
#[derive(Default)]
pub struct Buffer {
    words: Vec<u64>,
    /// Words before the first cache line.
    skipped: usize,
}

impl Buffer {
    /// Makes room for `bytes`. If that takes new memory, the contents become zeros.
    pub fn reserve(&mut self, bytes: usize) -> Result<(), StencilError> {
        if bytes > self.bytes() {
            self.take(memory::reserve((bytes + LINE).div_ceil(8))?);
        }
        Ok(())
    }

    /// The same for a few planes, whose failure to fit is not worth an error.
    pub fn grow(&mut self, bytes: usize) {
        if bytes > self.bytes() {
            self.take(Vec::with_capacity((bytes + LINE).div_ceil(8)));
        }
    }

    fn take(&mut self, mut words: Vec<u64>) {
        advise_huge_pages(&mut words);
        words.resize(words.capacity(), 0);
        *self = Self { skipped: words.as_ptr().addr().wrapping_neg() % LINE / 8, words };
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        bytemuck::cast_slice_mut(&mut self.words[self.skipped..])
    }

    pub fn bytes(&self) -> usize {
        (8 * self.words.len()).saturating_sub(LINE)
    }

    pub fn elements<E: Element>(&self) -> &[E] {
        bytemuck::cast_slice(&self.words[self.skipped..])
    }

    pub fn elements_mut<E: Element>(&mut self) -> &mut [E] {
        bytemuck::cast_slice_mut(&mut self.words[self.skipped..])
    }

    /// A region whose rows are `pitch` elements apart, to read.
    pub fn view(&self, precision: Precision, region: Region, pitch: usize) -> View<'_> {
        let first = self.words[self.skipped..].as_ptr().cast_mut();
        // SAFETY: the buffer is borrowed for as long as the view, which only reads.
        unsafe { self.view_at(first, precision, region, pitch, false) }
    }

    pub fn view_mut(&mut self, precision: Precision, region: Region, pitch: usize) -> View<'_> {
        let first = self.words[self.skipped..].as_mut_ptr();
        // SAFETY: the buffer is borrowed exclusively for as long as the view.
        unsafe { self.view_at(first, precision, region, pitch, true) }
    }

    unsafe fn view_at(
        &self,
        first: *mut u64,
        precision: Precision,
        region: Region,
        pitch: usize,
        writable: bool,
    ) -> View<'_> {
        let (depth, plane) = (region[0].len(), region[1].len() * pitch);
        assert!(region[2].len() <= pitch && depth * plane * precision.bytes() <= self.bytes());
        // SAFETY: the region fits, any bits are a valid number, and the caller answers for the access.
        unsafe { View::new(first.cast(), precision, region, [plane as isize, pitch as isize, 1], depth, writable) }
    }

    pub fn arena(&mut self) -> Arena<'_> {
        Arena {
            first: self.words[self.skipped..].as_mut_ptr().cast(),
            capacity: self.bytes(),
            used: 0,
            memory: PhantomData,
        }
    }
}

/// Hands out disjoint pieces of a buffer, with whatever they last held.
pub struct Arena<'a> {
    first: *mut u8,
    capacity: usize,
    used: usize,
    memory: PhantomData<&'a mut [u8]>,
}

impl<'a> Arena<'a> {
    /// Columns on each side of a ring's whole blocks, for stencils and shuffles to read.
    const PAD: usize = 8;

    /// An arena that only adds up what is asked of it, and hands out empty views.
    pub fn counting() -> Self {
        Self { first: std::ptr::null_mut(), capacity: 0, used: 0, memory: PhantomData }
    }

    pub fn used(&self) -> usize {
        self.used
    }

    /// Room for `depth` consecutive planes of a region at a time. Its blocks start on cache lines.
    pub fn ring(&mut self, precision: Precision, [planes, rows, columns]: Region, depth: usize) -> View<'a> {
        let (columns, depth) = (columns.blocks().grown(Self::PAD), depth.min(planes.len()));
        let plane = rows.len() * columns.len();
        let start = self.used + LINE - Self::PAD * precision.bytes();
        self.used = (start + depth * plane * precision.bytes()).next_multiple_of(LINE);
        let region = if self.first.is_null() { [Span::default(); 3] } else { [planes, rows, columns] };
        assert!(self.first.is_null() || self.used <= self.capacity, "scratch is sized when the solver is built");
        let strides = [plane as isize, columns.len() as isize, 1];
        // SAFETY: the piece lies in the exclusively borrowed buffer, or the region is empty. Any bits are a number.
        unsafe { View::new(self.first.wrapping_add(start), precision, region, strides, depth, true) }
    }
}

/// Asks Linux to back a vector's spare room with huge pages, which saves most TLB misses on a large grid.
#[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
pub fn advise_huge_pages<T>(items: &mut Vec<T>) {
    #[cfg(target_os = "linux")]
    {
        const HUGE: usize = 2 << 20;
        let spare = items.spare_capacity_mut();
        let skipped = spare.as_ptr().addr().wrapping_neg() % HUGE;
        let len = size_of_val(spare).saturating_sub(skipped) / HUGE * HUGE;
        if len > 0 {
            // SAFETY: the range lies in the vector, and the advice changes no contents. Refusal does no harm.
            unsafe { libc::madvise(spare.as_mut_ptr().byte_add(skipped).cast(), len, libc::MADV_HUGEPAGE) };
        }
    }
}
