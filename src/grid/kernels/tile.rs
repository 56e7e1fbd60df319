//! The vectors of a level, as one stage may use them on one tile.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::Range;

use super::ring::{Ends, Walk};
use super::row::{Brand, Row, RowMut, Ruler};
use crate::grid::mesh::{At, Mesh};
use crate::grid::stage::Footprint;
use crate::grid::vectors::{Slot, Vectors};
use crate::precision::Precision;
use crate::simd::{BLOCK, Element, Lanes, Simd, Span};

#[derive(Clone, Copy)]
struct Bytes {
    first: *mut u8,
    len: usize,
    precision: Precision,
}

/// The vectors of a level, while the threads of a wavefront have them.
pub(super) struct Shared<'a> {
    pub mesh: &'a Mesh,
    vectors: [Bytes; Slot::ALL.len()],
    sums: *mut [[f64; 4]],
    borrow: PhantomData<&'a mut Vectors>,
}

// SAFETY: its memory is reached only through tiles, whose maker promises that threads keep apart.
unsafe impl Sync for Shared<'_> {}

impl<'a> Shared<'a> {
    pub fn new(mesh: &'a Mesh, Vectors { cycle, problem, sums }: &'a mut Vectors) -> Self {
        let mut vectors = [Bytes { first: std::ptr::dangling_mut(), len: 0, precision: Precision::F64 }; _];
        for group in [cycle, problem] {
            let precision = group.precision;
            for (slot, bytes) in group.each_mut() {
                vectors[slot as usize] = Bytes { first: bytes.as_mut_ptr(), len: bytes.len(), precision };
            }
        }
        Self { mesh, vectors, sums: &raw mut sums[..], borrow: PhantomData }
    }

    /// The address of a vector, and the bytes of each of its lines.
    pub fn place(&self, slot: Slot) -> (usize, usize) {
        let Bytes { first, precision, .. } = self.vectors[slot as usize];
        (first.addr(), self.mesh.pitch * precision.bytes())
    }

    /// The start of a vector that has every stored line of the mesh.
    #[inline(always)]
    fn first<E: Element>(&self, slot: Slot) -> *mut E {
        let Bytes { first, len, precision } = self.vectors[slot as usize];
        assert!(precision == E::PRECISION && len == self.mesh.stored() * size_of::<E>());
        first.cast()
    }
}

/// Some planes and rows. On an axis that wraps, they may start before its seam.
#[derive(Clone, Copy)]
pub struct Tile<'m> {
    pub simd: Simd,
    pub ruler: Ruler<'m>,
    lines: [Span; 2],
    spans: &'m [Range<u32>],
    footprint: Footprint,
    shared: &'m Shared<'m>,
    coarse: Option<&'m Shared<'m>>,
    /// It stays on its thread.
    thread: PhantomData<*const ()>,
}

impl<'m> Tile<'m> {
    /// # Safety
    /// The ruler must be one of the shared mesh. During `'m`, no other thread may use what the footprint writes in its columns
    /// of these lines, or write what it reads there and within the reach of the mesh.
    pub(super) unsafe fn new(
        simd: Simd,
        (ruler, lines, spans): (Ruler<'m>, [Span; 2], &'m [Range<u32>]),
        footprint: Footprint,
        (shared, coarse): (&'m Shared<'m>, Option<&'m Shared<'m>>),
    ) -> Self {
        Self { simd, ruler, lines, spans, footprint, shared, coarse, thread: PhantomData }
    }

    #[inline(always)]
    pub fn mesh(&self) -> &'m Mesh {
        self.shared.mesh
    }

    #[inline(always)]
    pub fn planes(&self) -> Span {
        self.lines[0]
    }

    #[inline(always)]
    pub fn rows(&self) -> Span {
        self.lines[1]
    }

    /// Of the cycle's vectors.
    pub fn precision(&self) -> Precision {
        self.shared.vectors[Slot::B as usize].precision
    }

    /// One of its lines.
    #[inline(always)]
    pub fn place(&self, [plane, row]: At) -> Place<'m> {
        assert!(self.lines[0].has(plane) && self.lines[1].has(row));
        Place::of([Terms::of(self.mesh(), 0, plane), Terms::of(self.mesh(), 1, row)])
    }

    /// Its lines that have unknowns, each with a walk over those.
    #[inline(always)]
    pub fn lines<'a, V>(&self, ends: &'a Ends<'m, V>) -> TileLines<'a, 'm, V> {
        let ([planes, rows], plane) = (self.lines, Terms { index: 0, around: [0; 3] });
        TileLines { mesh: self.mesh(), spans: self.spans, ends, planes: planes.into_iter(), plane, rows, left: 0..0 }
    }

    #[inline(always)]
    pub fn input<E: Element>(&self, slot: Slot) -> Input<'m, E> {
        assert!(self.footprint.uses & slot.bit() != 0);
        let reaches = [self.footprint.reaches[0] & slot.bit() != 0, self.footprint.reaches[1] & slot.bit() != 0];
        Input { first: self.shared.first(slot), pitch: self.mesh().pitch, reaches, ruler: self.ruler }
    }

    #[inline(always)]
    pub fn output<E: Element>(&self, slot: Slot) -> Output<'m, E> {
        assert!((self.footprint.reaches[0] | self.footprint.reaches[1]) & slot.bit() == 0);
        // SAFETY: the stage reads it in no other line.
        unsafe { self.output_in_place(slot) }
    }

    /// # Safety
    /// Wherever the stage runs, it must not read a line of this vector that it writes when it visits another.
    #[inline(always)]
    pub unsafe fn output_in_place<E: Element>(&self, slot: Slot) -> Output<'m, E> {
        assert!(self.footprint.writes & slot.bit() != 0);
        Output(self.input(slot))
    }

    /// Its first row of a plane within reach. Beyond a wall that is the last plane.
    #[inline(always)]
    pub fn near<E: Element>(&self, input: Input<'m, E>, plane: isize) -> Row<'m, E> {
        let (mesh, reach) = (self.mesh(), if input.reaches[0] { self.mesh().reach } else { 0 });
        assert!(self.lines[0].grown(reach).has(plane) && !self.lines[1].is_empty());
        let line = mesh.nearest_line([plane, self.lines[1].start]);
        assert!(line < mesh.stored() && (line + 1) * mesh.pitch <= mesh.stored());
        // SAFETY: the vector has the line, which no other thread writes.
        unsafe { self.ruler.row_at(input.first.add(line * input.pitch)) }
    }

    /// Every kernel ends a row with this, if the mesh has ghost columns.
    #[inline(always)]
    pub fn fill_ghosts<E: Element>(&self, row: RowMut<'m, E>) {
        self.mesh().fill_ghosts(self.ruler.cells(row), None);
    }

    /// Adds to the sums that the pass has found in a line.
    #[inline(always)]
    pub fn record(&self, place: Place<'m>, sums: [f64; 4]) {
        assert!(place.line() < self.shared.sums.len() && !self.footprint.takes_planes);
        // SAFETY: there is room for them, and only this thread is at that line.
        let totals = unsafe { &mut *self.shared.sums.cast::<[f64; 4]>().add(place.line()) };
        totals.iter_mut().zip(sums).for_each(|(total, sum)| *total += sum);
    }

    #[inline(always)]
    pub fn coarse(&self) -> Coarse<'m> {
        Coarse(self.coarse.expect("a level that transfers has a coarser one"), PhantomData)
    }
}

/// A plane or a row of this rank, and what it adds to the number of a line. So do those before and after it, for which it
/// stands in at a wall.
#[derive(Clone, Copy)]
struct Terms {
    index: isize,
    around: [usize; 3],
}

impl Terms {
    #[inline(always)]
    fn of(mesh: &Mesh, axis: usize, index: isize) -> Self {
        let own = (index + if index < 0 { mesh.shape[axis] as isize } else { 0 }) as usize;
        assert!(own < mesh.shape[axis]);
        let [before, after] = [mesh.index(axis, own as isize - 1), mesh.index(axis, own as isize + 1)];
        let stride = if axis == 0 { mesh.shape[1] } else { 1 };
        Self {
            index: own as isize,
            around: [before.unwrap_or(own) * stride, own * stride, after.unwrap_or(own) * stride],
        }
    }
}

/// A line of a tile.
#[derive(Clone, Copy)]
pub struct Place<'m>([Terms; 2], Brand<'m>);

impl Place<'_> {
    #[inline(always)]
    fn of(terms: [Terms; 2]) -> Self {
        Self(terms, PhantomData)
    }

    #[inline(always)]
    pub fn at(&self) -> At {
        [self.0[0].index, self.0[1].index]
    }

    #[inline(always)]
    pub fn line(&self) -> usize {
        self.moved([0; 2])
    }

    /// The line a step away along planes and rows. At a wall it is this one.
    #[inline(always)]
    pub fn moved(&self, [planes, rows]: At) -> usize {
        self.0[0].around[(1 + planes) as usize] + self.0[1].around[(1 + rows) as usize]
    }
}

pub struct TileLines<'a, 'm, V> {
    mesh: &'m Mesh,
    spans: &'m [Range<u32>],
    ends: &'a Ends<'m, V>,
    planes: Range<isize>,
    plane: Terms,
    /// All rows, and those that are left of that plane.
    rows: Span,
    left: Range<isize>,
}

impl<'a, 'm, V: Lanes> Iterator for TileLines<'a, 'm, V> {
    type Item = (Place<'m>, Walk<'a, 'm, V>);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let Some(row) = self.left.next() else {
                self.plane = Terms::of(self.mesh, 0, self.planes.next()?);
                self.left = self.rows.into_iter();
                continue;
            };
            let place = Place::of([self.plane, Terms::of(self.mesh, 1, row)]);
            let walk = match self.spans.get(place.line()) {
                Some(span) => self.ends.walk(span.start as usize * BLOCK..span.end as usize * BLOCK),
                None => self.ends.whole(),
            };
            if !walk.columns().is_empty() {
                return Some((place, walk));
            }
        }
    }
}

/// A vector that the stage reads.
#[derive(Clone, Copy)]
pub struct Input<'m, E> {
    first: *mut E,
    pitch: usize,
    /// Whether it may in other planes, and in other rows.
    reaches: [bool; 2],
    ruler: Ruler<'m>,
}

impl<'m, E: Element> Input<'m, E> {
    #[inline(always)]
    pub fn at(self, place: Place<'m>) -> Row<'m, E> {
        self.beside(place, [0; 2])
    }

    /// See [`Place::moved`].
    #[inline(always)]
    pub fn beside(self, place: Place<'m>, steps: At) -> Row<'m, E> {
        assert!((steps[0] == 0 || self.reaches[0]) && (steps[1] == 0 || self.reaches[1]));
        // SAFETY: a place has only stored lines of the mesh, and no other thread writes those within the stage's reach.
        unsafe { self.ruler.row_at(self.first.add(place.moved(steps) * self.pitch)) }
    }
}

/// A vector that it writes.
#[derive(Clone, Copy)]
pub struct Output<'m, E>(Input<'m, E>);

impl<'m, E: Element> Output<'m, E> {
    #[inline(always)]
    pub fn at(self, place: Place<'m>) -> RowMut<'m, E> {
        let Input { first, pitch, ruler, .. } = self.0;
        // SAFETY: the line is one of the tile, so no other thread uses it.
        unsafe { ruler.row_mut_at(first.add(place.line() * pitch)) }
    }
}

/// The vectors of the next level. A pass writes only its `b`, and reads only the others.
#[derive(Clone, Copy)]
pub struct Coarse<'m>(&'m Shared<'m>, PhantomData<*const ()>);

impl<'m> Coarse<'m> {
    #[inline(always)]
    pub fn mesh(self) -> &'m Mesh {
        self.0.mesh
    }

    #[inline(always)]
    fn start<E: Element>(self, slot: Slot, line: usize) -> *mut E {
        let mesh = self.mesh();
        assert!(line < mesh.stored() && (line + 1) * mesh.pitch <= mesh.stored());
        self.0.first::<E>(slot).wrapping_add(line * mesh.pitch)
    }

    #[inline(always)]
    pub fn line<E: Element>(self, slot: Slot, line: usize) -> &'m [E] {
        assert!(slot != Slot::B);
        // SAFETY: the vector has the line, and no pass writes it.
        unsafe { std::slice::from_raw_parts(self.start(slot, line), self.mesh().pitch) }
    }

    /// # Safety
    /// Only visits to one line of the fine level may ask for this line.
    #[inline(always)]
    pub unsafe fn line_of_b<E: Element>(self, line: usize) -> &'m [Cell<E>] {
        // SAFETY: the vector has the line, and one thread at a time visits a fine line.
        unsafe { std::slice::from_raw_parts(self.start::<E>(Slot::B, line).cast(), self.mesh().pitch) }
    }
}
