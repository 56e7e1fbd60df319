//! Prefetching. Most stages work in cache and leave memory idle, so they ask for what later ones will need, a little
//! in each turn of their loops. The addresses are only hints, and are never read.

use super::lanes::{Lanes, prefetch};

const LINE: usize = 64;

/// The most stretches of memory in the queue. Any more are left to the hardware.
const MOST: usize = 32;

/// Rows of bytes, a fixed distance apart.
#[derive(Clone, Copy, Default)]
struct Rows {
    first: usize,
    pitch: isize,
    bytes: usize,
    count: usize,
}

/// The memory that is wanted, in order.
#[derive(Default)]
pub struct Queue {
    wanted: [Rows; MOST],
    len: usize,
    taken: usize,
    cursor: Cursor,
}

/// What is left to fetch of the present row. A kernel keeps a copy in registers.
#[derive(Clone, Copy, Default)]
pub struct Cursor {
    next: usize,
    end: usize,
    /// The bytes for each turn. With nothing to fetch it is 0.
    step: usize,
}

impl Queue {
    pub fn clear(&mut self) {
        (self.len, self.taken, self.cursor) = (0, 0, Cursor::default());
    }

    /// Adds so many rows of so many bytes, which start `pitch` bytes apart.
    #[inline]
    pub fn want(&mut self, first: usize, pitch: isize, bytes: usize, count: usize) {
        if self.len == MOST || bytes * count == 0 {
            return;
        }
        // Rows that all but touch are one stretch.
        self.wanted[self.len] = match (bytes as isize..=(bytes + LINE) as isize).contains(&pitch) {
            true => Rows { first, pitch, bytes: count * pitch as usize, count: 1 },
            false => Rows { first, pitch, bytes, count },
        };
        self.len += 1;
    }

    /// Spreads the queue over so many turns, each of which can fetch so many bytes at most.
    pub fn pace(&mut self, turns: usize, most: usize) {
        let bytes: usize = self.wanted[..self.len].iter().map(|rows| rows.bytes * rows.count).sum();
        self.cursor.step = bytes.div_ceil(turns.max(1)).next_multiple_of(4).min(most);
    }

    /// Lends the cursor to a kernel, which must [`give_back`](Self::give_back) what it leaves.
    #[inline(always)]
    pub fn lend(&self) -> Cursor {
        self.cursor
    }

    #[inline(always)]
    pub fn give_back(&mut self, cursor: Cursor) {
        self.cursor = cursor;
    }

    /// Moves a cursor on to the next row, if it has finished its own.
    #[inline(always)]
    pub fn refill(&mut self, cursor: &mut Cursor) {
        if cursor.next >= cursor.end {
            *cursor = self.next_row();
        }
    }

    #[cold]
    fn next_row(&mut self) -> Cursor {
        if self.taken == self.len {
            return Cursor { next: (&raw const *self).addr(), end: usize::MAX, step: 0 };
        }
        let rows = &mut self.wanted[self.taken];
        let cursor = Cursor { next: rows.first, end: rows.first + rows.bytes, step: self.cursor.step };
        rows.first = rows.first.wrapping_add_signed(rows.pitch);
        rows.count -= 1;
        self.taken += usize::from(rows.count == 0);
        cursor
    }
}

impl Cursor {
    /// One turn, which fetches at most twice the size of a register.
    #[inline(always)]
    pub fn advance<V: Lanes>(&mut self) {
        prefetch(self.next);
        if size_of::<V>() == LINE {
            prefetch(self.next + LINE);
        }
        self.next += self.step;
    }
}
