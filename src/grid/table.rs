//! Weights that are stored line by line, and only once for lines that have the same.
//!
//! With constant coefficients the planes or the rows of a uniform axis differ only near the walls. So each falls in a
//! *class*, and a table has one line for each pair of classes. If the coefficients vary, each has a class to itself.

use std::sync::Arc;

use stencilmg_stencils::{StencilError, memory};

use super::mesh::{At, Mesh};
use super::worker::Worker;
use crate::comm::Communicator;
use crate::simd::{Buffer, Span};
use crate::wavefront::join;

/// The class of what has no weights, or lies past a wall.
const NONE: u32 = u32::MAX;

/// What such a plane or row adds to the number of a line.
const ABSENT: usize = usize::MAX / 2;

/// How far past an end an index may lie.
const MARGIN: isize = 4;

/// The class of each plane, on all ranks, and of each row. They are numbered in order.
#[derive(Clone, Default)]
pub struct Classes {
    of: Arc<[Vec<u32>; 2]>,
    periodic: [bool; 2],
}

impl Classes {
    /// An index of an axis has no weights if it has no key. It joins the last one that has, if their keys are equal.
    pub fn new<K: PartialEq>(mesh: &Mesh, key: impl Fn(usize, isize) -> Option<K>) -> Result<Self, StencilError> {
        let of = [0, 1].map(|axis| {
            let (mut last, mut count) = (None, 0);
            let classes = (0..mesh.whole[axis] as isize).map(|index| {
                let Some(key) = key(axis, index) else { return NONE };
                count += u32::from(last.as_ref() != Some(&key));
                last = Some(key);
                count - 1
            });
            memory::collect(classes)
        });
        Ok(Self { of: memory::all(of)?.into(), periodic: [mesh.periodic[0], mesh.periodic[1]] })
    }

    fn at(&self, axis: usize, index: isize) -> u32 {
        let classes = &self.of[axis];
        let index = if self.periodic[axis] { index.rem_euclid(classes.len() as isize) } else { index };
        classes.get(index as usize).copied().unwrap_or(NONE)
    }

    /// Those of `N` indices with this one in the middle: the key of a weight that depends on no others.
    pub fn around<const N: usize>(&self, axis: usize, index: isize) -> [u32; N] {
        std::array::from_fn(|place| self.at(axis, index + place as isize - N as isize / 2))
    }
}

/// The Galerkin product reads so many planes on each side of this rank's.
fn halo_depth(mesh: &Mesh) -> usize {
    2 * mesh.reach
}

/// This rank's lines, then those of its halo, and then a line of zeros that stands for all that have no weights.
#[derive(Clone, Default)]
struct Index {
    /// What each plane and each row adds to the number of a line.
    terms: [Vec<usize>; 2],
    /// The first plane of this rank, and the first row, in each class.
    firsts: [Vec<isize>; 2],
    zeros: usize,
}

impl Index {
    fn new(mesh: &Mesh, classes: &Classes) -> Result<Self, StencilError> {
        let class = |axis: usize, index: isize| classes.at(axis, index + if axis == 0 { mesh.own.start } else { 0 });
        let firsts = memory::all([0, 1].map(|axis| {
            let mut firsts = memory::collect((0..mesh.shape[axis] as isize).filter(|&at| class(axis, at) != NONE))?;
            firsts.dedup_by_key(|index| class(axis, *index));
            Ok(firsts)
        }))?;
        let (mut planes, rows) = (firsts[0].len(), firsts[1].len());
        let terms = [0, 1].map(|axis| {
            let (len, first) = (mesh.shape[axis] as isize, firsts[axis].first().map_or(0, |&at| class(axis, at)));
            let terms = (-MARGIN..len + MARGIN).map(|index| match class(axis, index) {
                NONE => ABSENT,
                _ if axis == 0 && mesh.is_split() && !(0..len).contains(&index) => {
                    let is_sent = len > 0 && mesh.planes().grown(halo_depth(mesh)).has(index);
                    planes += usize::from(is_sent);
                    if is_sent { (planes - 1) * rows } else { ABSENT }
                }
                class => (class - first) as usize * if axis == 0 { rows } else { 1 },
            });
            memory::collect(terms)
        });
        Ok(Self { terms: memory::all(terms)?, firsts, zeros: planes * rows })
    }

    #[inline(always)]
    fn term(&self, axis: usize, index: isize) -> usize {
        self.terms[axis][(index + MARGIN) as usize]
    }

    fn own_lines(&self) -> usize {
        self.firsts[0].len() * self.firsts[1].len()
    }
}

pub type Lines<'a> = dyn Iterator<Item = (At, &'a mut [u8])> + 'a;

#[derive(Default)]
pub struct Table {
    pub classes: Classes,
    index: Index,
    line_bytes: usize,
    /// The number of the last line.
    last: usize,
    pub buffer: Buffer,
}

/// What it takes to find a line of a table, for a loop to keep in registers.
#[derive(Clone, Copy)]
pub struct Lookup<'a> {
    pub bytes: &'a [u8],
    pub line_bytes: usize,
    terms: [&'a [usize]; 2],
    last: usize,
}

impl Lookup<'_> {
    /// Lines that share their weights have the same.
    #[inline(always)]
    pub fn number(&self, [plane, row]: At) -> usize {
        (self.terms[0][(plane + MARGIN) as usize] + self.terms[1][(row + MARGIN) as usize]).min(self.last)
    }

    /// Where a line starts. All of it lies within the bytes.
    #[inline(always)]
    pub fn start(&self, at: At) -> usize {
        self.number(at) * self.line_bytes
    }

    /// Whether a plane or a row has weights.
    #[inline(always)]
    pub fn has(&self, axis: usize, index: isize) -> bool {
        self.terms[axis][(index + MARGIN) as usize] != ABSENT
    }
}

impl Table {
    /// It has no memory yet.
    pub fn new(mesh: &Mesh, classes: Classes) -> Result<Self, StencilError> {
        Ok(Self { index: Index::new(mesh, &classes)?, classes, line_bytes: 0, last: 0, buffer: Buffer::default() })
    }

    /// With those of the halo, and the zeros.
    pub fn lines(&self) -> usize {
        self.index.zeros + 1
    }

    /// Makes room for lines of at least this size, and leaves their values open.
    pub fn reserve(&mut self, mesh: &Mesh, line_bytes: usize) -> Result<(), StencilError> {
        self.line_bytes = line_bytes.next_multiple_of(64);
        // A mesh of one line has no neighbours to ask for, and does without the zeros.
        let (start, zeros) =
            (self.index.zeros * self.line_bytes, if mesh.whole[..2] == [1; 2] { 0 } else { self.line_bytes });
        self.last = if zeros > 0 { self.index.zeros } else { 0 };
        self.buffer.reserve_untouched((self.last + 1) * self.line_bytes)?;
        self.buffer.bytes_mut()[start..][..zeros].fill(0);
        Ok(())
    }

    #[inline(always)]
    pub fn lookup(&self) -> Lookup<'_> {
        let (bytes, [planes, rows]) =
            (&self.buffer.all_bytes()[..(self.last + 1) * self.line_bytes], &self.index.terms);
        Lookup { bytes, terms: [planes, rows], line_bytes: self.line_bytes, last: self.last }
    }

    #[inline(always)]
    pub fn line(&self, at: At) -> &[u8] {
        let lookup = self.lookup();
        &lookup.bytes[lookup.start(at)..][..self.line_bytes]
    }

    /// The shortest run of lines that has some planes and rows of this rank: its address, and their count.
    pub fn stretch(&self, lines: [Span; 2]) -> (usize, usize) {
        let Index { firsts, .. } = &self.index;
        let [planes, rows] = [0, 1].map(|axis| {
            let [start, end] =
                [lines[axis].start, lines[axis].end].map(|end| firsts[axis].partition_point(|&first| first < end));
            start..end.max(start)
        });
        let first =
            self.buffer.all_bytes().as_ptr().addr() + (planes.start * firsts[1].len() + rows.start) * self.line_bytes;
        let is_empty = planes.is_empty() || rows.is_empty();
        (first, if is_empty { 0 } else { (planes.len() - 1) * firsts[1].len() + rows.len() })
    }

    /// Has the workers fill in one line of each class, in parallel.
    pub fn fill(&mut self, workers: &mut [Worker], work: &(dyn Fn(&mut Worker, At, &mut [u8]) + Sync)) {
        self.fill_runs(workers, &|worker, lines| lines.for_each(|(at, bytes)| work(worker, at, bytes)));
    }

    /// The same, with one call for all the lines of a worker.
    pub fn fill_runs(&mut self, workers: &mut [Worker], work: &(dyn Fn(&mut Worker, &mut Lines) + Sync)) {
        let (Index { firsts: [planes, rows], .. }, size) = (&self.index, self.line_bytes);
        let bytes = &mut self.buffer.bytes_mut()[..self.index.own_lines() * size];
        share(workers, (0, bytes), size, &|worker, first, bytes| {
            let places = (first..).map(|line| [planes[line / rows.len()], rows[line % rows.len()]]);
            work(worker, &mut bytes.chunks_mut(size).zip(places).map(|(bytes, at)| (at, bytes)));
        });
    }

    /// The same for all the lines of a plane at once, if no two rows share a class.
    pub fn fill_planes(&mut self, workers: &mut [Worker], work: &(dyn Fn(isize, &mut [u8]) + Sync)) {
        let Index { firsts: [planes, rows], .. } = &self.index;
        let size = rows.len() * self.line_bytes;
        share(workers, (0, &mut self.buffer.bytes_mut()[..planes.len() * size]), size, &|_, first, bytes| {
            planes[first..].iter().zip(bytes.chunks_mut(size)).for_each(|(&plane, bytes)| work(plane, bytes));
        });
    }

    /// Fills in the halo.
    pub fn exchange(&mut self, mesh: &Mesh, communicator: &mut Option<Communicator>) {
        let Some(communicator) = communicator.as_mut().filter(|_| mesh.is_split()) else { return };
        let (index, size) = (&self.index, self.line_bytes);
        let (own, halo) = self.buffer.bytes_mut().split_at_mut(index.own_lines() * size);
        let start = |plane: isize| Some(index.term(0, plane - mesh.own.start)).filter(|start| *start < index.zeros);
        communicator.exchange(
            mesh.slices(index.firsts[1].len() * size),
            &|rank| mesh.owners[rank].grown(if mesh.owners[rank].is_empty() { 0 } else { halo_depth(mesh) }),
            &mut |plane, sent| {
                start(plane).into_iter().for_each(|line| sent.copy_from_slice(&own[line * size..][..sent.len()]));
            },
            &mut |plane, received| {
                if let Some(line) = start(plane) {
                    halo[(line - index.own_lines()) * size..][..received.len()].copy_from_slice(received);
                }
            },
        );
    }

    /// Makes this a whole copy of a split table. Planes that share a class here must be equal there.
    pub fn gather(&mut self, split: &Self, mesh: &Mesh, communicator: &mut Option<Communicator>) {
        let (index, size, bytes) = (&self.index, self.line_bytes, self.buffer.bytes_mut());
        let len = index.firsts[1].len() * size;
        let own = |plane: isize| &split.buffer.all_bytes()[split.index.term(0, plane - mesh.own.start) * size..][..len];
        let mut take = |plane: isize, from: &[u8]| bytes[index.term(0, plane) * size..][..len].copy_from_slice(from);
        mesh.own.into_iter().for_each(|plane| take(plane, own(plane)));
        if let Some(communicator) = communicator {
            communicator.complete(
                mesh.slices(len),
                &mut |plane, sent| sent.copy_from_slice(own(plane)),
                &mut |plane, received| take(plane, received),
            );
        }
    }

    /// Has each plane share the lines of the one before, if they have turned out to be equal. It must not be filled again.
    pub fn merge_equal_planes(&mut self, mesh: &Mesh) {
        let Index { terms: [planes, _], firsts: [_, rows], .. } = &mut self.index;
        let bytes = |term: usize| &self.buffer.all_bytes()[term * self.line_bytes..][..rows.len() * self.line_bytes];
        let mut earlier = None;
        for alike in planes[MARGIN as usize..][..mesh.shape[0]].chunk_by_mut(usize::eq) {
            let term = earlier.filter(|&earlier| bytes(earlier) == bytes(alike[0])).unwrap_or(alike[0]);
            alike.fill(term);
            earlier = Some(term);
        }
    }

    pub fn bytes(&self) -> usize {
        self.buffer.bytes()
    }
}

/// Gives each worker a run of the pieces of some bytes, with the number of its first.
fn share(
    workers: &mut [Worker],
    (first, bytes): (usize, &mut [u8]),
    size: usize,
    work: &(dyn Fn(&mut Worker, usize, &mut [u8]) + Sync),
) {
    let (pieces, half) = (bytes.len() / size, workers.len() / 2);
    if half == 0 || pieces < 2 {
        return work(&mut workers[0], first, bytes);
    }
    let middle = pieces * half / workers.len();
    let ((left, right), (low, high)) = (workers.split_at_mut(half), bytes.split_at_mut(middle * size));
    join(|| share(left, (first, low), size, work), || share(right, (first + middle, high), size, work));
}
