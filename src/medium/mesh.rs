//! The unknowns of a level, as planes of rows of columns, and where each is stored.

use std::ops::Range;

use rayon::prelude::*;
use stencilmg_stencils::Point;

use crate::comm::{Communicator, Slices};
use crate::simd::{BLOCK, Span};

/// Fewer points than this are not worth another thread.
pub const LEAST_SHARED: usize = 1 << 13;

/// Rows that are a multiple of this long would all fall in the same sets of the cache.
const CRITICAL_PITCH: usize = 512;

/// A plane of this rank and a row. Either may lie just past an end.
pub type At = [isize; 2];

/// A *line* is a row of a plane. In a vector this rank's lines come first, and then a ghost plane from each neighbour.
#[derive(Clone, Default)]
pub struct Mesh {
    /// The planes, rows and columns on all ranks, and on this one.
    pub whole: Point,
    pub shape: Point,
    /// Whether the two ends of each are neighbours.
    pub periodic: [bool; 3],
    /// The planes of this rank, and those of every rank if the level is split.
    pub own: Span,
    pub owners: Vec<Span>,
    /// The elements from one line to the next.
    pub pitch: usize,
    /// Where the plane, row or column before the first is stored, and the one after the last.
    beyond: [[Option<usize>; 2]; 3],
    stored_planes: usize,
}

impl Mesh {
    /// With no `owners`, this rank has all of it.
    pub fn new(whole: Point, periodic: [bool; 3], owners: Vec<Span>, rank: usize) -> Self {
        let own = owners.get(rank).copied().unwrap_or(Span::of(whole[0]));
        let shape = [own.len(), whole[1], whole[2]];
        let periodic = [0, 1, 2].map(|axis| periodic[axis] && whole[axis] > 1);
        let mut beyond =
            [0, 1, 2].map(|axis| [whole[axis] - 1, 0].map(|other_end| periodic[axis].then_some(other_end)));
        let mut stored_planes = shape[0];
        if !owners.is_empty() {
            beyond[0] = [own.start - 1, own.end].map(|plane| {
                let is_ghost = !own.is_empty() && (periodic[0] || Span::of(whole[0]).has(plane));
                stored_planes += usize::from(is_ghost);
                is_ghost.then(|| stored_planes - 1)
            });
        }
        let pitch = shape[2].next_multiple_of(BLOCK);
        let pitch = pitch + if pitch.is_multiple_of(CRITICAL_PITCH) { BLOCK } else { 0 };
        Self { whole, shape, periodic, own, owners, pitch, beyond, stored_planes }
    }

    pub fn is_split(&self) -> bool {
        !self.owners.is_empty()
    }

    /// Whether the two ends of an axis are neighbours on this rank.
    pub fn wraps(&self, axis: usize) -> bool {
        self.periodic[axis] && (axis > 0 || !self.is_split())
    }

    pub fn lines(&self) -> usize {
        self.shape[0] * self.shape[1]
    }

    /// The elements of this rank's lines.
    pub fn len(&self) -> usize {
        self.lines() * self.pitch
    }

    /// With the ghost planes.
    pub fn stored(&self) -> usize {
        self.stored_planes * self.shape[1] * self.pitch
    }

    pub fn unknowns(&self) -> usize {
        self.whole.iter().product()
    }

    pub fn longest(&self) -> usize {
        self.whole.into_iter().fold(1, usize::max)
    }

    /// The elements of a line, with its padding.
    #[inline(always)]
    pub fn elements(&self, line: usize) -> Range<usize> {
        line * self.pitch..(line + 1) * self.pitch
    }

    #[inline(always)]
    pub fn at(&self, line: usize) -> At {
        [line / self.shape[1], line % self.shape[1]].map(|index| index as isize)
    }

    /// Where a plane, row or column is stored, unless it lies past a wall.
    #[inline(always)]
    pub fn index(&self, axis: usize, index: isize) -> Option<usize> {
        match (index as usize) < self.shape[axis] {
            true => Some(index as usize),
            false => self.beyond[axis][usize::from(index >= 0)],
        }
    }

    #[inline(always)]
    pub fn line(&self, [plane, row]: At) -> Option<usize> {
        Some(self.index(0, plane)? * self.shape[1] + self.index(1, row)?)
    }

    /// The fewest lines that a thread should take.
    pub fn least_lines(&self) -> usize {
        LEAST_SHARED.div_ceil(self.pitch)
    }

    /// This rank's lines of a vector, for threads to share.
    pub fn lines_mut<'a, T: Send>(&self, vector: &'a mut [T]) -> impl IndexedParallelIterator<Item = &'a mut [T]> {
        vector[..self.len()].par_chunks_mut(self.pitch).with_min_len(self.least_lines())
    }

    /// Who has which planes, if each has so many bytes.
    pub fn planes(&self, bytes: usize) -> Slices<'_> {
        Slices { owners: &self.owners, period: self.periodic[0].then_some(self.whole[0]), bytes }
    }

    /// The planes that a rank has, and so many below and above them.
    pub fn with_halo(&self, rank: usize, [below, above]: [isize; 2]) -> Span {
        let own = self.owners[rank];
        if own.is_empty() { own } else { Span::new(own.start - below, own.end + above) }
    }

    /// Fills in the ghost planes of a vector whose elements have this size.
    pub fn exchange(&self, vector: &mut [u8], size: usize, communicator: &mut Option<Communicator>) {
        let Some(communicator) = communicator.as_mut().filter(|_| self.is_split()) else { return };
        let bytes = self.shape[1] * self.pitch * size;
        let (own, ghosts) = vector.split_at_mut(self.shape[0] * bytes);
        communicator.exchange(
            self.planes(bytes),
            &|rank| self.with_halo(rank, [1, 1]),
            &mut |plane, sent| sent.copy_from_slice(&own[(plane - self.own.start) as usize * bytes..][..bytes]),
            &mut |plane, received| {
                let ghost = self.index(0, plane - self.own.start).expect("it has room for it") - self.shape[0];
                ghosts[ghost * bytes..][..bytes].copy_from_slice(received);
            },
        );
    }

    /// Gives every rank all the planes, of so many bytes each. `own` has this rank's, which it counts from its first.
    pub fn gather<'a>(
        &self,
        bytes: usize,
        communicator: &mut Communicator,
        own: &dyn Fn(isize) -> &'a [u8],
        take: &mut dyn FnMut(isize, &[u8]),
    ) {
        self.own.into_iter().for_each(|plane| take(plane, own(plane - self.own.start)));
        communicator.exchange(
            self.planes(bytes),
            &|_| Span::of(self.whole[0]),
            &mut |plane, sent| sent.copy_from_slice(own(plane - self.own.start)),
            &mut |plane, received| take(plane, received),
        );
    }
}

/// So many planes or rows on from a line.
#[inline(always)]
pub fn moved([plane, row]: At, axis: usize, steps: isize) -> At {
    [plane + if axis == 0 { steps } else { 0 }, row + if axis == 1 { steps } else { 0 }]
}
