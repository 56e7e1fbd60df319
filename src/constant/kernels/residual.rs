//! The refinement residual `f - A u`, in f32, f64 or double-double.
//!
//! It reads rows in natural order. Those of a dense array are read where they lie, and any others are copied first.

use std::ptr;

use super::array::{Array, COLUMNS, Memory, Storage};
use super::combine::{Affine, copy};
use super::exact::{ExactWeights, Outline, Taps};
use super::form::{Compensated, Differences, Form};
use super::pass::Pass;
use super::residual_row::{Columns, Row};
use super::source::{Halo, Solution, Source};
use super::stage::{Equation, Operand, RightSide};
use super::weights::MOST_LINES;
use super::workers::{Part, RESIDUAL_BLOCKS, Reductions, Scratch, State};
use crate::constant::mesh::Mesh;
use crate::precision::{Precision, ResidualPrecision};
use crate::simd::{Element, Kernel, Lanes, Queue, Region, Simd, Span};

const STAR_5: Outline = Outline(1, [2, 0, 0]);
const STAR_7: Outline = Outline(1, [4, 0, 0]);
const PLATE_13: Outline = Outline(2, [2, 2, 0]);

/// Takes a region of a residual, as an array and the factor that it is yet to be multiplied by. It may prefetch.
type Consumer<'a> = dyn FnMut(&mut Reductions, &mut Queue, (&Array, f64), Region) + 'a;

impl Pass<'_> {
    /// Computes `f - A u` in a region, a few rows at a time.
    ///
    /// # Safety
    /// As for [`visit`](Self::visit).
    pub(super) unsafe fn exact_residual(
        &self,
        scratch: &mut Scratch,
        equation: Equation,
        mut region: Region,
        consume: &mut Consumer,
    ) {
        let Self { simd, mesh, halos: [halo, given], .. } = *self;
        if let Some(Halo { axis, own, sides }) = given {
            for (side, span) in sides.iter().zip(region[*axis].around(*own)).filter(|(_, span)| !span.is_empty()) {
                let mut theirs = region;
                theirs[*axis] = span;
                consume(&mut scratch.state.reductions, &mut scratch.state.prefetch, (side, 1.0), theirs);
            }
            region[*axis] = region[*axis].meet(*own);
        }
        let b;
        let f = match equation.f {
            RightSide::Zero => None,
            RightSide::Source => self.source,
            RightSide::B(factor) => {
                b = Source::plain(*self.array(Operand::B), factor);
                Some(&b)
            }
        };
        if let Some(f) = f.filter(|f| equation.u.is_none() && f.is_plain()) {
            return consume(&mut scratch.state.reductions, &mut scratch.state.prefetch, (&f.values, f.factor), region);
        }
        let weights = self.exact.expect("a level that refines has exact weights");
        let u = equation.u.map(|operand| {
            let factor = if operand == Operand::Solution { self.solution_factor } else { 1.0 };
            Solution { values: self.array(operand), factor, halo }
        });
        let lanes = if u.is_some() { weights.precision.lanes() } else { Precision::F64 };
        let [planes, rows, blocks] = region;
        for (blocks, plane) in
            blocks.chunks(mesh.tile[2]).flat_map(|blocks| planes.into_iter().map(move |plane| (blocks, plane)))
        {
            for rows in rows.chunks((RESIDUAL_BLOCKS / blocks.len()).max(1)) {
                let storage = Storage::dense([Span::single(plane), rows], blocks.len() * COLUMNS);
                let to = &scratch
                    .memory(Part::Residual)
                    .array(0, lanes, storage)
                    .shifted(blocks.start)
                    .cut_at(mesh.shape[2]);
                let memory = scratch.memory(Part::Copies);
                let State { copies, prefetch, reductions, .. } = &mut *scratch.state;
                // SAFETY: the caller's promise, and the scratch is this thread's.
                unsafe {
                    if let Some(u) = u {
                        let residual =
                            Residual { simd, mesh, weights, u, f, to, plane, rows, blocks, copies, memory, prefetch };
                        reductions.solution = reductions.solution.max(residual.run_on(simd));
                    } else {
                        let f = f.expect("an equation has at least one side");
                        rows.into_iter().for_each(|row| f.write_row(simd, mesh, to, [plane, row], blocks));
                    }
                }
                consume(reductions, prefetch, (to, 1.0), [Span::single(plane), rows, blocks]);
            }
        }
    }
}

/// Some rows of one plane.
struct Residual<'a> {
    simd: Simd,
    mesh: &'a Mesh,
    weights: &'a ExactWeights,
    u: Solution<'a>,
    f: Option<&'a Source<'a>>,
    /// Dense, and in the precision of the lanes.
    to: &'a Array<'a>,
    plane: isize,
    rows: Span,
    blocks: Span,
    copies: &'a mut Copies,
    memory: Memory<'a>,
    prefetch: &'a mut Queue,
}

/// Which rows of `u` have been copied to scratch, by their plane and their row modulo the stencil's width.
#[derive(Default)]
pub(super) struct Copies {
    blocks: Span,
    rows: [[Option<[isize; 2]>; 5]; 5],
}

impl Copies {
    /// The elements of scratch that they take in rows of so many blocks, with one row more for the source.
    pub fn len(reach: [usize; 3], blocks: usize) -> usize {
        ((2 * reach[0] + 1) * (2 * reach[1] + 1) + 1) * (blocks + 2) * COLUMNS
    }
}

impl Residual<'_> {
    /// Returns the max norm of `u`.
    ///
    /// # Safety
    /// The arrays must have the region, and `u` the stencil's reach around it. No other thread may be writing that.
    /// `to` and `memory` must be this thread's, and `copies` must describe `memory`.
    unsafe fn run_on(self, simd: Simd) -> f64 {
        if self.copies.blocks != self.blocks {
            *self.copies = Copies { blocks: self.blocks, ..Copies::default() };
        }
        simd.run(self.weights.precision.lanes(), self)
    }

    #[inline(always)]
    unsafe fn rows<V: Lanes, F: Form>(mut self) -> f64 {
        let Self { mesh, weights, u, plane, .. } = self;
        let (lanes, len) = (V::Real::PRECISION, mesh.shape[2] as isize);
        let is_direct = u.factor == 1.0 && u.values.is_dense(lanes);
        let is_ring = mesh.periodic[2] && weights.reach[2] > 0;
        let z = mesh.wrapped(0, plane);
        let readable = Span::new(0, len).grown(if is_ring && !is_direct { weights.reach[2] } else { 0 });
        let mut lines = [ptr::null(); MOST_LINES];
        let (mut max_norm, mut cursor) = (V::splat(0.0), self.prefetch.lend());
        let (columns, direct_f) =
            (Columns::new::<V>(weights, mesh.shape[2], self.blocks), self.f.filter(|f| f.is_direct(lanes)));
        let mut first = self.rows.start;
        while first < self.rows.end {
            let y = mesh.wrapped(1, first);
            let (class, alike) = weights.classes[1].locate(y);
            let class = weights.classes[0].locate(z).0 * weights.classes[1].count() + class;
            // Rows of one class that are read where they lie share their taps.
            let is_evenly_spaced = is_direct
                && u.halo
                    .is_none_or(|halo| halo.is_out_of_reach(plane, first, alike.min(self.rows.len()), weights.reach));
            let rows = Span::new(first, self.rows.end.min(first + if is_evenly_spaced { alike as isize } else { 1 }));
            let Taps { lines: touched, outline, is_even, .. } = &weights.rows[class];
            // SAFETY: as for `run_on`.
            unsafe {
                for (line, &([i, j], _)) in lines.iter_mut().zip(touched) {
                    let at = [plane + i, first + j];
                    let array = u.halo.and_then(|halo| halo.holding(at)).unwrap_or(u.values);
                    *line = if is_direct { array.line(at[0], at[1]).first() } else { self.copied(array, u.factor, at) };
                }
                // The first and the last row are alone in their classes, so these have one volume.
                let factor = self.f.map_or(0.0, |f| f.row_factor(mesh, [z, y]));
                let mut row = Row {
                    lines: &lines,
                    moved: 0,
                    weights: weights.slots(class).as_ptr(),
                    readable,
                    wraps: is_ring && is_direct,
                    f: direct_f.map_or(ptr::null(), |f| f.values.line(plane, first).first()),
                    offset: V::splat(direct_f.map_or(0.0, |f| -f.mean * factor)),
                    factor: V::splat(if direct_f.is_some() { factor } else { 1.0 }),
                    to: self.to.line(plane, first).first(),
                };
                let [u_stride, to_stride] = [u.values, self.to].map(|array| array.storage().strides[1]);
                let f_stride = direct_f.map_or(0, |f| f.values.storage().strides[1]);
                for index in rows {
                    if let (Some(f), None) = (self.f, direct_f) {
                        row.f = self.copied_source(f, index);
                    }
                    self.prefetch.refill(&mut cursor);
                    // The usual stencils get loops that are unrolled.
                    let is_paired = *is_even && F::PARTS == 1;
                    max_norm = max_norm.max_abs(match *outline {
                        STAR_5 if is_paired => columns.visit::<V, F, true>(&row, STAR_5, weights, &mut cursor),
                        STAR_7 if is_paired => columns.visit::<V, F, true>(&row, STAR_7, weights, &mut cursor),
                        PLATE_13 => columns.visit::<V, F, false>(&row, PLATE_13, weights, &mut cursor),
                        any => columns.visit::<V, F, false>(&row, any, weights, &mut cursor),
                    });
                    row.moved += u_stride;
                    (row.f, row.to) = (row.f.wrapping_offset(f_stride), row.to.wrapping_offset(to_stride));
                }
            }
            first = rows.end;
        }
        self.prefetch.give_back(cursor);
        max_norm.greatest()
    }

    /// A row of the right-hand side, in scratch.
    #[inline(never)]
    unsafe fn copied_source<R: Element>(&self, f: &Source, row: isize) -> *const R {
        let Self { simd, mesh, plane, blocks, weights: ExactWeights { reach, .. }, .. } = *self;
        let copy = self.scratch_row::<R>((2 * reach[0] + 1) * (2 * reach[1] + 1), [plane, row]);
        // SAFETY: as for `run_on`.
        unsafe { f.write_row(simd, mesh, &copy, [plane, row], blocks) };
        copy.line(plane, row).first()
    }

    /// A row of the scratch, which stands for the blocks of this one and one more on each side.
    fn scratch_row<R: Element>(&self, slot: usize, at: [isize; 2]) -> Array<'_> {
        let storage = Storage::dense(at.map(Span::single), (self.blocks.len() + 2) * COLUMNS);
        self.memory.array(slot * storage.columns * size_of::<R>(), R::PRECISION, storage).shifted(self.blocks.start - 1)
    }

    /// A copy of a row of `u`, with a block more on each side. If it is periodic, it goes on past its ends.
    #[inline(never)]
    unsafe fn copied<R: Element>(&mut self, array: &Array, factor: f64, at: [isize; 2]) -> *const R {
        let Self { mesh, blocks, weights: ExactWeights { reach, .. }, .. } = *self;
        let slot = [0, 1].map(|axis| at[axis].rem_euclid(2 * reach[axis] as isize + 1) as usize);
        let row =
            [0, 1].map(|axis| if mesh.vectors.wraps[axis] { mesh.wrapped(axis, at[axis]) as isize } else { at[axis] });
        let is_there = self.copies.rows[slot[0]][slot[1]].replace(row) == Some(row);
        let scratch = self.scratch_row::<R>(slot[0] * (2 * reach[1] + 1) + slot[1], at);
        let (to, from) = (scratch.line(at[0], at[1]), array.line(at[0], at[1]));
        if !is_there {
            let (len, around) = (mesh.shape[2] as isize, blocks.grown(reach[2].min(1)));
            let region = [Span::single(at[0]), Span::single(at[1]), around.meet(mesh.own[2])];
            let ghosts = Span::of(mesh.shape[2]).grown(reach[2]).around(Span::of(mesh.shape[2]));
            let columns = Span::new(blocks.start * COLUMNS as isize, blocks.end * COLUMNS as isize).grown(reach[2]);
            // SAFETY: as for `run_on`. The scratch has a block more on each side than the region.
            unsafe {
                copy(self.simd, &scratch, array, Affine::set(factor), region);
                for ghost in ghosts.into_iter().filter(|_| mesh.periodic[2]).flat_map(|ghosts| ghosts.meet(columns)) {
                    to.set(ghost, factor * from.get(ghost.rem_euclid(len)));
                }
            }
        }
        to.first()
    }
}

impl Kernel for Residual<'_> {
    type Output = f64;

    #[inline(always)]
    fn run<V: Lanes>(self) -> f64 {
        // SAFETY: only `run_on` runs this kernel.
        unsafe {
            match size_of::<V::Real>() == 8 && self.weights.precision == ResidualPrecision::DoubleDouble {
                true => self.rows::<V, Compensated>(),
                false => self.rows::<V, Differences>(),
            }
        }
    }
}
