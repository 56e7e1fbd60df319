//! Prefetching. A tile alternates between copying, which waits for memory, and relaxing, which leaves memory idle. So
//! the stencil kernels fetch what the next copies will need, a little in each turn of their loops.

use std::cell::Cell;

use crate::simd::{Patch, Rect, prefetch};

/// Two rectangles that are being fetched. The addresses are only hints, so they need not be valid.
#[derive(Default)]
pub struct Ahead([Cell<Stream>; 2]);

#[derive(Clone, Copy, Default)]
struct Stream {
    /// The address of the present row, and the bytes from it to the next.
    row: usize,
    pitch: isize,
    /// Each row is fetched in this many parts of this many bytes.
    parts: usize,
    part_bytes: usize,
    /// The parts that are done, of this row, and those that are left, of all rows.
    done: usize,
    left: usize,
}

/// The part of each stream that one row of a kernel fetches.
#[derive(Clone, Copy)]
pub(super) struct Fetch {
    next: [usize; 2],
    strides: [usize; 2],
}

impl Ahead {
    /// Aims a stream at a rectangle, to be fetched over `parts` kernel rows for each of its own.
    pub fn aim(&self, stream: usize, patch: Option<Patch>, rect: Rect, parts: usize) {
        let Some((row, pitch, bytes)) = patch.and_then(|patch| patch.addresses(rect)).filter(|_| parts > 0) else {
            return self.0[stream].set(Stream::default());
        };
        self.0[stream].set(Stream {
            row,
            pitch,
            parts,
            part_bytes: bytes.div_ceil(parts),
            done: 0,
            left: rect[0].len() * parts,
        });
    }

    /// The bytes that each stream moves on in a turn, for rows of this many turns.
    #[inline(always)]
    pub(super) fn strides(&self, turns: usize) -> [usize; 2] {
        [0, 1].map(|stream| (self.0[stream].get().part_bytes as u32).div_ceil(turns.max(1) as u32) as usize)
    }

    #[inline(always)]
    pub(super) fn take(&self, strides: [usize; 2]) -> Fetch {
        let mut fetch = Fetch { next: [std::ptr::from_ref(self).addr(); 2], strides: [0; 2] };
        for (index, cell) in self.0.iter().enumerate() {
            let mut stream = cell.get();
            if stream.left > 0 {
                (fetch.next[index], fetch.strides[index]) =
                    (stream.row.wrapping_add(stream.done * stream.part_bytes), strides[index]);
                (stream.done, stream.left) = (stream.done + 1, stream.left - 1);
                if stream.done == stream.parts {
                    (stream.row, stream.done) = (stream.row.wrapping_add_signed(stream.pitch), 0);
                }
                cell.set(stream);
            }
        }
        fetch
    }
}

impl Fetch {
    #[inline(always)]
    pub(super) fn turn(&mut self) {
        for (next, stride) in self.next.iter_mut().zip(self.strides) {
            prefetch(*next);
            *next = next.wrapping_add(stride);
        }
    }
}
