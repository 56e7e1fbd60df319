//! The points of a level, as rows of columns, and where each row is stored.

use std::cell::RefCell;

use crate::comm::{Communicator, Slices};
use crate::simd::{BLOCK, Span};

/// How far a stencil reaches. A row has so many ghost columns at each end, and a vector so many ghost rows.
pub const REACH: usize = 2;

/// The elements of a stored row before its first column.
pub const PAD: usize = BLOCK;

/// Fewer points than this are not worth another thread.
pub const LEAST_SHARED: usize = 1 << 12;

/// Rows are always named by their index in the whole level. On a periodic axis that may lie past the ends.
#[derive(Clone)]
pub struct Mesh {
    pub whole: [usize; 2],
    pub periodic: [bool; 2],
    /// The rows that this rank relaxes.
    pub own: Span,
    /// The rows that it makes from the level above, and those of every rank. With one rank there are none of the latter.
    pub share: Span,
    pub shares: Vec<Span>,
    /// If not, every rank has all of it.
    pub is_split: bool,
    /// The elements from one row to the next.
    pub pitch: usize,
}

impl Mesh {
    pub fn new(whole: [usize; 2], periodic: [bool; 2], (shares, rank): (Vec<Span>, usize), may_split: bool) -> Self {
        let (share, is_split) =
            (shares.get(rank).copied().unwrap_or(Span::of(whole[0])), may_split && !shares.is_empty());
        let pitch = PAD + (whole[1] + REACH).next_multiple_of(BLOCK);
        Self { whole, periodic, own: if is_split { share } else { Span::of(whole[0]) }, share, shares, is_split, pitch }
    }

    pub fn points(&self) -> usize {
        self.whole[0] * self.whole[1]
    }

    pub fn longest(&self) -> usize {
        self.whole[0].max(self.whole[1])
    }

    /// The same points, with every row on every rank.
    pub fn gathered(&self) -> Self {
        Self { own: Span::of(self.whole[0]), is_split: false, ..self.clone() }
    }

    /// Whether there is such a row, or column.
    #[inline(always)]
    pub fn has(&self, axis: usize, index: isize) -> bool {
        self.periodic[axis] || Span::of(self.whole[axis]).has(index)
    }

    /// The index within the level of one that is there.
    #[inline(always)]
    pub fn wrapped(&self, axis: usize, index: isize) -> usize {
        let len = self.whole[axis] as isize;
        (if (0..len).contains(&index) { index } else { index.rem_euclid(len) }) as usize
    }

    /// Beyond a wall, the last row.
    #[inline(always)]
    pub fn nearest(&self, row: isize) -> isize {
        if self.periodic[0] { row } else { row.clamp(0, self.whole[0] as isize - 1) }
    }

    /// The rows that are stored, with so many ghosts on each side if it is split.
    pub fn stored(&self, halo: usize) -> Span {
        if self.is_split { self.own.grown(halo) } else { self.own }
    }

    /// The place among those of a row that is there.
    #[inline(always)]
    pub fn place(&self, row: isize, halo: usize) -> usize {
        if self.is_split { (row - self.own.start + halo as isize) as usize } else { self.wrapped(0, row) }
    }

    /// Fills in the ghost columns of a stored row. Beyond a wall they repeat the last column, or are 0.
    #[inline(always)]
    pub fn fill_ghosts<E: Copy>(&self, row: &mut [E], beyond_wall: Option<E>) {
        let (first, last) = (PAD, PAD + self.whole[1] - 1);
        if self.periodic[1] {
            for step in 0..REACH {
                [row[first - 1 - step], row[last + 1 + step]] = [row[last - step], row[first + step]];
            }
        } else {
            let ends = [beyond_wall.unwrap_or(row[first]), beyond_wall.unwrap_or(row[last])];
            row[first - REACH..first].fill(ends[0]);
            row[last + 1..][..REACH].fill(ends[1]);
        }
    }

    /// Fetches the stored rows that other ranks have made. Each has so many bytes, which start at `start(row)`.
    pub fn complete(
        &self,
        (memory, bytes): (&mut [u8], usize),
        halo: usize,
        start: &dyn Fn(isize) -> usize,
        communicator: &mut Option<Communicator>,
    ) {
        let (Some(communicator), memory) =
            (communicator.as_mut().filter(|_| !self.shares.is_empty()), RefCell::new(memory))
        else {
            return;
        };
        communicator.exchange(
            Slices { owners: &self.shares, period: self.periodic[0].then_some(self.whole[0]), bytes },
            &|rank| if self.is_split { self.shares[rank].grown(halo) } else { self.own },
            &mut |row, sent| sent.copy_from_slice(&memory.borrow()[start(row)..][..bytes]),
            &mut |row, received| memory.borrow_mut()[start(row)..][..bytes].copy_from_slice(received),
        );
    }
}
