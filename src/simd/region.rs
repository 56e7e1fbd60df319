//! Boxes of indices. They are signed, since halos reach past a level on periodic axes and at walls.

use std::ops::Range;

/// Columns that a stencil kernel takes at a time, whatever the width of its registers.
pub const BLOCK: usize = 16;

/// The indices `start..end`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Span {
    pub start: isize,
    pub end: isize,
}

/// Planes, rows and columns.
pub type Region = [Span; 3];

impl Span {
    pub const fn new(start: isize, end: isize) -> Self {
        Self { start, end }
    }

    pub fn of(len: usize) -> Self {
        Self::new(0, len as isize)
    }

    pub fn single(index: isize) -> Self {
        Self::new(index, index + 1)
    }

    pub fn len(self) -> usize {
        (self.end - self.start).max(0) as usize
    }

    pub fn is_empty(self) -> bool {
        self.end <= self.start
    }

    pub fn has(self, index: isize) -> bool {
        self.start <= index && index < self.end
    }

    pub fn covers(self, other: Span) -> bool {
        self.start <= other.start && other.end <= self.end
    }

    pub fn grown(self, margin: usize) -> Self {
        Self::new(self.start - margin as isize, self.end + margin as isize)
    }

    pub fn shifted(self, by: isize) -> Self {
        Self::new(self.start + by, self.end + by)
    }

    pub fn meet(self, other: Span) -> Self {
        Self::new(self.start.max(other.start), self.end.min(other.end))
    }

    pub fn hull(self, other: Span) -> Self {
        Self::new(self.start.min(other.start), self.end.max(other.end))
    }

    /// What is left below and above another span.
    pub fn around(self, hole: Span) -> [Span; 2] {
        [Self::new(self.start, self.end.min(hole.start)), Self::new(self.start.max(hole.end), self.end)]
    }

    /// Consecutive pieces of at most `len` indices.
    pub fn chunks(self, len: usize) -> impl Iterator<Item = Span> {
        self.into_iter().step_by(len).map(move |start| Self::new(start, self.end.min(start + len as isize)))
    }
}

impl IntoIterator for Span {
    type Item = isize;
    type IntoIter = Range<isize>;

    fn into_iter(self) -> Range<isize> {
        self.start..self.end
    }
}
