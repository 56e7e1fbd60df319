//! The points of a level, as planes of rows of columns, and where each is stored.

use std::cell::{Cell, RefCell};
use std::ops::{Deref, Range};

use rayon::prelude::*;
use stencilmg_stencils::Point;

use crate::comm::{Communicator, Halo, Neighbour, Slices};
use crate::simd::{BLOCK, Span};
use crate::workers::LEAST_SHARED;

/// The elements on each side of a row that has ghost columns.
pub const MARGIN: usize = BLOCK;

/// Rows that are a multiple of this long would all fall in the same sets of the cache.
const CRITICAL_PITCH: usize = 512;

const LEAST_SPLIT: usize = 1 << 12;

/// A plane, counted from this rank's first, and a row. Either may lie just past an end.
pub type At = [isize; 2];

/// A *line* is a row of a plane. In a vector this rank's lines come first, and then the ghost planes of its neighbours.
///
/// Kernels rely on its extents, so those can be read but not changed.
#[derive(Clone, Default)]
pub struct Mesh(Extents);

#[derive(Clone, Default)]
pub struct Extents {
    /// The planes, rows and columns on all ranks, and on this one.
    pub whole: Point,
    pub shape: Point,
    /// Whether the two ends of each are neighbours.
    pub periodic: [bool; 3],
    /// The planes of this rank, and those of every rank if the level is split.
    pub own: Span,
    pub owners: Vec<Span>,
    /// If every rank has all of it and the level above is split: the planes that each restricts to.
    shares: Vec<Span>,
    /// How far a stencil reaches. With 1, a row is read as a ring. With 2, it has that many ghost columns in each margin.
    pub reach: usize,
    pub margin: usize,
    /// The elements from one line to the next.
    pub pitch: usize,
    /// What takes a plane, row or column before the first to where it is stored, and one after the last.
    beyond: [[Option<isize>; 2]; 3],
    stored_planes: usize,
}

impl Deref for Mesh {
    type Target = Extents;

    #[inline(always)]
    fn deref(&self) -> &Extents {
        &self.0
    }
}

impl Mesh {
    /// With no `owners`, this rank has all of it.
    pub fn new(whole: Point, periodic: [bool; 3], reach: usize, (owners, rank): (Vec<Span>, usize)) -> Self {
        assert!((1..=2).contains(&reach));
        let own = owners.get(rank).copied().unwrap_or(Span::of(whole[0]));
        let shape = [own.len(), whole[1], whole[2]];
        let periodic = [0, 1, 2].map(|axis| periodic[axis] && whole[axis] > 1);
        let mut beyond = [0, 1, 2].map(|axis| [1, -1].map(|way| periodic[axis].then_some(way * whole[axis] as isize)));
        let mut stored_planes = shape[0];
        if !owners.is_empty() {
            beyond[0] = [(own.start - 1, -(reach as isize)), (own.end, shape[0] as isize)].map(|(nearest, first)| {
                let has_ghosts = periodic[0] || Span::of(whole[0]).has(nearest);
                let shift = has_ghosts.then_some(stored_planes as isize - first);
                stored_planes += if has_ghosts { reach } else { 0 };
                shift
            });
        }
        let margin = if reach > 1 { MARGIN } else { 0 };
        let pitch = shape[2].next_multiple_of(BLOCK) + 2 * margin;
        let pitch = pitch + if pitch.is_multiple_of(CRITICAL_PITCH) { BLOCK } else { 0 };
        let shares = Vec::new();
        Self(Extents { whole, shape, periodic, own, owners, shares, reach, margin, pitch, beyond, stored_planes })
    }

    /// Whether it is split, and has so few points that every rank had better do all its work.
    pub fn is_worth_gathering(&self) -> bool {
        self.is_split() && self.points() < LEAST_SPLIT
    }

    /// The same points, with all of them on every rank.
    pub fn gathered(&self) -> Self {
        let whole = Self::new(self.whole, self.periodic, self.reach, (Vec::new(), 0));
        Self(Extents { shares: self.owners.clone(), ..whole.0 })
    }

    #[inline(always)]
    pub fn is_split(&self) -> bool {
        !self.owners.is_empty()
    }

    /// Whether the two ends of an axis are neighbours on this rank.
    #[inline(always)]
    pub fn wraps(&self, axis: usize) -> bool {
        self.periodic[axis] && (axis > 0 || !self.is_split())
    }

    /// Those of this rank.
    pub fn planes(&self) -> Span {
        Span::of(self.shape[0])
    }

    pub fn lines(&self) -> usize {
        self.shape[0] * self.shape[1]
    }

    /// The elements of this rank's lines.
    pub fn len(&self) -> usize {
        self.lines() * self.pitch
    }

    /// With the ghost planes.
    #[inline(always)]
    pub fn stored(&self) -> usize {
        self.stored_planes * self.shape[1] * self.pitch
    }

    /// On all ranks.
    pub fn points(&self) -> usize {
        self.whole.iter().product()
    }

    pub fn longest(&self) -> usize {
        self.whole.into_iter().fold(1, usize::max)
    }

    /// The elements that hold the columns of a line.
    #[inline(always)]
    pub fn columns(&self, line: usize) -> Range<usize> {
        let first = line * self.pitch + self.margin;
        first..first + self.shape[2]
    }

    #[inline(always)]
    pub fn at(&self, line: usize) -> At {
        [line / self.shape[1], line % self.shape[1]].map(|index| index as isize)
    }

    /// Where a plane, row or column within reach is stored, unless it lies past a wall.
    #[inline(always)]
    pub fn index(&self, axis: usize, index: isize) -> Option<usize> {
        match (index as usize) < self.shape[axis] {
            true => Some(index as usize),
            false => self.beyond[axis][usize::from(index >= 0)].map(|shift| (index + shift) as usize),
        }
    }

    #[inline(always)]
    pub fn line(&self, [plane, row]: At) -> Option<usize> {
        Some(self.index(0, plane)? * self.shape[1] + self.index(1, row)?)
    }

    /// Whether there is such a plane, row or column on any rank.
    #[inline(always)]
    pub fn has(&self, axis: usize, index: isize) -> bool {
        self.periodic[axis] || Span::of(self.whole[axis]).has(index + if axis == 0 { self.own.start } else { 0 })
    }

    /// The index within the first period of any along an axis that wraps. Along another it is the index itself.
    #[inline(always)]
    pub fn wrapped(&self, axis: usize, index: isize) -> isize {
        let len = self.shape[axis] as isize;
        if (0..len).contains(&index) || !self.wraps(axis) { index } else { index.rem_euclid(len) }
    }

    /// Beyond a wall, the last plane.
    #[inline(always)]
    pub fn nearest(&self, plane: isize) -> isize {
        if self.periodic[0] {
            plane
        } else {
            plane.max(-self.own.start).min(self.whole[0] as isize - 1 - self.own.start)
        }
    }

    /// The line of a row in that plane, or in its image.
    #[inline(always)]
    pub fn nearest_line(&self, [plane, row]: At) -> usize {
        self.line([self.wrapped(0, self.nearest(plane)), row]).expect("it is on this side of the wall")
    }

    /// Fills in the ghost columns of a stored line, if it has any. Beyond a wall they repeat the last column, or have a value.
    #[inline(always)]
    pub fn fill_ghosts<E: Copy>(&self, line: &[Cell<E>], beyond_wall: Option<E>) {
        if self.margin == 0 {
            return;
        }
        let (first, last) = (MARGIN, MARGIN + self.shape[2] - 1);
        for step in 0..2 {
            let [before, after] = match self.periodic[2] {
                true => [line[last - step].get(), line[first + step].get()],
                false => [beyond_wall.unwrap_or(line[first].get()), beyond_wall.unwrap_or(line[last].get())],
            };
            line[first - 1 - step].set(before);
            line[last + 1 + step].set(after);
        }
    }

    /// The most threads that it pays to use.
    pub fn most_threads(&self) -> usize {
        self.most_threads_for(1)
    }

    /// The same for so many times the usual work at each point.
    pub fn most_threads_for(&self, effort: usize) -> usize {
        (self.len().saturating_mul(effort.max(1)) / LEAST_SHARED).min(self.lines())
    }

    /// The fewest lines that a thread should take.
    pub fn least_lines(&self) -> usize {
        LEAST_SHARED.div_ceil(self.pitch)
    }

    /// Calls `work` on each of this rank's lines of a vector, with its padding, in parallel. Returns the greatest result, or 0.
    pub fn each_line(&self, vector: &mut [f64], work: &(dyn Fn(usize, &mut [f64]) -> f64 + Sync)) -> f64 {
        let lines = vector[..self.len()].par_chunks_mut(self.pitch).with_min_len(self.least_lines());
        lines.enumerate().map(|(line, values)| work(line, values)).reduce(|| 0.0, f64::max)
    }

    /// The same for pieces of any length, for work that treats all elements alike.
    pub fn each_piece(&self, vector: &mut [f64], work: &(dyn Fn(&mut [f64]) -> f64 + Sync)) -> f64 {
        vector[..self.len()].par_chunks_mut(LEAST_SHARED).map(work).reduce(|| 0.0, f64::max)
    }

    /// Who has which planes, if each has so many bytes.
    pub fn slices(&self, bytes: usize) -> Slices<'_> {
        let owners = if self.is_split() { &self.owners } else { &self.shares };
        Slices { owners, period: self.periodic[0].then_some(self.whole[0]), bytes }
    }

    /// Fetches the stored planes that other ranks have made, in a vector whose elements have this size.
    pub fn exchange(&self, vector: &mut [u8], size: usize, communicator: &mut Option<Communicator>) {
        let (slices, vector) = (self.slices(self.shape[1] * self.pitch * size), RefCell::new(vector));
        let Some(communicator) = communicator.as_mut().filter(|_| !slices.owners.is_empty()) else { return };
        let place = |plane: isize| {
            let first = self.index(0, plane - self.own.start).expect("it has room for it") * slices.bytes;
            first..first + slices.bytes
        };
        let pack = &mut |plane, sent: &mut [u8]| sent.copy_from_slice(&vector.borrow()[place(plane)]);
        let unpack = &mut |plane, received: &mut [u8]| vector.borrow_mut()[place(plane)].copy_from_slice(received);
        match self.is_split() {
            true => communicator.exchange(slices, &|rank| self.owners[rank].grown(self.reach), pack, unpack),
            false => communicator.complete(slices, pack, unpack),
        }
    }

    /// The nearest ghost planes, element by element. The neighbours are the nearest ranks that have points.
    pub fn halo(&self) -> Halo {
        let plane_len = self.shape[1] * self.pitch;
        let elements = |plane: usize| plane * plane_len..(plane + 1) * plane_len;
        let last = self.shape[0] as isize - 1;
        let neighbours = [(0, -1), (last, last + 1)].map(|(edge, beyond)| {
            let plane = (self.own.start + beyond).rem_euclid(self.whole[0] as isize);
            let neighbour = self.owners.iter().position(|owned| owned.has(plane)).zip(self.index(0, beyond));
            neighbour.filter(|_| last >= 0).map_or(Neighbour::default(), |(rank, ghost)| Neighbour {
                rank,
                sent: elements(edge as usize).map(|node| node as u32).collect(),
                ghosts: elements(ghost),
            })
        });
        Halo { neighbours }
    }
}

/// So many planes or rows on from a line.
#[inline(always)]
pub fn moved([plane, row]: At, axis: usize, steps: isize) -> At {
    [plane + if axis == 0 { steps } else { 0 }, row + if axis == 1 { steps } else { 0 }]
}
