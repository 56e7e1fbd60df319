//! Relaxation and the defect `b - A x`, one half row at a time, in the precision of the cycle.

use std::marker::PhantomData;

use half::f16;

use super::array::{Array, COLUMNS};
use super::colouring::{Colour, Columns, Run};
use super::general::{AnyShape, Box9, Box25, Box27, Plate13, Shape};
use super::prefetch::{Cursor, Queue};
use super::star::Stars;
use super::weights::{Form, RowStencil, Weights};
use crate::Precision;
use crate::constant::mesh::Mesh;
use crate::simd::{BLOCK, Element, Kernel, Lanes, Region, Simd, Span};

/// The columns at each end of a periodic row that its padding repeats.
pub const GHOSTS: usize = 2;

/// What to make of the defect `r = β b - A x`.
#[derive(Clone, Copy)]
pub(super) enum Update {
    /// `x ← x + ω D⁻¹ r` at the points of one colour.
    GaussSeidel { colour: Colour, omega: f64 },
    /// `to ← x + ω D⁻¹ r`.
    Jacobi { omega: f64 },
    /// `to ← r`, in the precision of the arithmetic.
    Defect,
}

/// Some rows of some planes.
pub(super) struct Relax<'a> {
    pub mesh: &'a Mesh,
    pub weights: &'a Weights,
    pub update: Update,
    pub x: &'a Array<'a>,
    pub b: &'a Array<'a>,
    /// β, which brings `b` to the scale of `x`.
    pub b_scale: f64,
    pub to: &'a Array<'a>,
    pub region: Region,
    pub prefetch: &'a mut Queue,
}

/// The operands of one half row.
pub(super) struct HalfRow<'a, E, R> {
    /// Its element 0 in `x`.
    pub x: *const E,
    /// The bytes from there to the other half of the row, to the same half of `b`, and to that of the output.
    pub to_other: isize,
    pub to_b: isize,
    pub to_output: isize,
    /// Any address in the output, which may be in other memory than `x`.
    pub output: *mut u8,
    /// The elements from `x` to the same half of the rows around.
    pub offsets: &'a [isize],
    pub weights: *const R,
}

impl<E: Element, R> HalfRow<'_, E, R> {
    /// The register of `b` that goes with one of `x`.
    #[inline(always)]
    pub unsafe fn b<V: Lanes>(&self, at: *const E) -> V {
        // SAFETY: the caller promises this register.
        unsafe { V::load_all(at.wrapping_byte_offset(self.to_b)) }
    }

    /// Stores the result for a register of `x`. A defect is stored in the precision of the lanes.
    #[inline(always)]
    pub unsafe fn store<V: Lanes, const RELAXES: bool>(&self, at: *const E, values: V) {
        let widening = (at.addr() - self.x.addr()) * (size_of::<R>() / size_of::<E>() - 1);
        // SAFETY: the caller promises this register. Only a defect lies in other memory than `x`.
        unsafe {
            match RELAXES {
                true => values.store_some(at.byte_offset(self.to_output).cast_mut(), V::COUNT),
                false => {
                    values.store(self.output.with_addr(at.addr().wrapping_add_signed(self.to_output) + widening).cast())
                }
            }
        }
    }
}

/// The part of each half row to visit, counted in elements.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    pub start: usize,
    pub end: usize,
    /// The elements of the whole half row, and whether they form a ring.
    pub len: usize,
    pub is_ring: bool,
    /// How many of them the table leaves out, after its first block.
    pub elided: usize,
    /// Those from the second up to this one are neither padding nor next to an end, whatever their parity.
    pub inner_end: usize,
}

impl Extent {
    /// Where the weights of an element are in the table.
    #[inline(always)]
    pub fn position(&self, index: usize) -> usize {
        index - index.saturating_sub(BLOCK).min(self.elided)
    }

    /// The register before one, if there is any.
    #[inline(always)]
    pub fn before<V: Lanes>(&self, index: usize) -> Option<usize> {
        if index > 0 { Some(index - V::COUNT) } else { self.is_ring.then_some(self.len - V::COUNT) }
    }

    /// The register that starts where another ends, if there is any.
    #[inline(always)]
    pub fn after(&self, end: usize) -> Option<usize> {
        if end < self.len { Some(end) } else { self.is_ring.then_some(0) }
    }
}

/// The arithmetic of one kind of stencil.
pub(super) trait RowKernel<V: Lanes> {
    /// For the rows of one class. Without an `omega` it computes defects.
    fn new(stencil: &RowStencil, b_scale: f64, omega: Option<f64>) -> Self;

    /// # Safety
    /// The operands must be those of a row of that class, and no other thread may be using what it writes, or writing
    /// what it reads.
    unsafe fn half_row<E: Element, const ODD: bool, const RELAXES: bool>(
        &self,
        row: &HalfRow<E, V::Real>,
        extent: &Extent,
        prefetch: &mut Cursor,
    );
}

impl Relax<'_> {
    /// # Safety
    /// No other thread may be using what it writes, or writing within the stencil's reach of that. The region and that
    /// reach must be stored. `x`, `b` and a Jacobi's `to` must have the table's storage and one precision,
    /// and lie in one allocation.
    pub unsafe fn run_on(mut self, simd: Simd) {
        let Self { mesh, weights, region: [planes, rows, _], .. } = self;
        let colour = if let Update::GaussSeidel { colour, .. } = self.update { Some(colour) } else { None };
        for plane in planes {
            let z = mesh.wrapped(0, plane);
            let stencils = &weights.rows[weights.classes[0].locate(z).0 * weights.classes[1].count()..];
            let mut first = rows.start;
            while first < rows.end {
                let y = mesh.wrapped(1, first);
                let (class, alike) = weights.classes[1].locate(y);
                let every_row = Run { skipped: 0, step: 1, len: alike };
                let run = colour.map_or(every_row, |colour| weights.colouring.run(colour, z, y));
                let len = run.len.min(alike).min((rows.end - first) as usize);
                if run.skipped < len {
                    let (parity, halves) = match colour.map(|colour| (colour.columns, colour.index)) {
                        None | Some((Columns::EvenThenOdd, _)) => (0, Halves::Both),
                        Some((Columns::OddThenEven, _)) => (1, Halves::Both),
                        Some((Columns::Even, _)) => (0, Halves::Same),
                        Some((Columns::Odd, _)) => (1, Halves::Same),
                        Some((Columns::RedBlack, index)) => ((index + z + y) & 1, Halves::Alternate),
                    };
                    let rows = Span::new(first + run.skipped as isize, first + len as isize);
                    let (stencil, step) = (&stencils[class], run.step);
                    let mut visit = |parity, halves| {
                        Rows { relax: &mut self, stencil, plane, rows, step, parity, halves }.dispatch(simd)
                    };
                    // In chequered storage it is the halves of one colour that lie evenly spaced.
                    match colour.is_none() && weights.form == Form::Star {
                        true => [0, 1].into_iter().for_each(|parity| visit(parity, Halves::Alternate)),
                        false => visit(parity, halves),
                    }
                }
                first += len as isize;
            }
        }
    }
}

/// Which halves of each row to visit.
#[derive(Clone, Copy, PartialEq)]
enum Halves {
    Both,
    Same,
    Alternate,
}

/// Rows of one class.
struct Rows<'a, 'b> {
    relax: &'a mut Relax<'b>,
    stencil: &'a RowStencil,
    plane: isize,
    rows: Span,
    step: usize,
    /// The half of the first row that comes first.
    parity: usize,
    halves: Halves,
}

/// A [`RowKernel`] for each kind of lanes.
pub(super) trait Family {
    type Kernel<V: Lanes>: RowKernel<V>;
}

/// The rows, with the kernel that suits them, whether they are stored as f16, and whether they are relaxed.
struct Suited<'a, 'b, F, const HALF: bool, const RELAXES: bool>(Rows<'a, 'b>, PhantomData<F>);

impl<'a> Rows<'a, '_> {
    /// The usual stencils get loops that are unrolled.
    fn dispatch(self, simd: Simd) {
        let weights = self.relax.weights;
        match (weights.form, &self.stencil.shape[..]) {
            (Form::Star, _) if weights.footprint.reach[0] > 0 => self.run::<Stars<true>>(simd),
            (Form::Star, _) => self.run::<Stars<false>>(simd),
            (_, Box27::GROUPS) => self.run::<Box27>(simd),
            (_, Box9::GROUPS) => self.run::<Box9>(simd),
            (_, Plate13::GROUPS) => self.run::<Plate13>(simd),
            (_, Box25::GROUPS) => self.run::<Box25>(simd),
            _ => self.run::<AnyShape>(simd),
        }
    }

    fn run<F: Family>(self, simd: Simd) {
        match (self.relax.x.precision(), self.relax.update) {
            (Precision::F16, Update::Defect) => simd.run(Precision::F32, Suited::<F, true, false>(self, PhantomData)),
            (Precision::F16, _) => simd.run(Precision::F32, Suited::<F, true, true>(self, PhantomData)),
            (precision, Update::Defect) => simd.run(precision, Suited::<F, false, false>(self, PhantomData)),
            (precision, _) => simd.run(precision, Suited::<F, false, true>(self, PhantomData)),
        }
    }

    /// The first half row that has this parity.
    #[inline(always)]
    fn first_half<E, R: Element>(&self, parity: usize, output_size: usize) -> HalfRow<'a, E, R> {
        let Relax { weights, x, b, to, .. } = *self.relax;
        let rows_down = usize::from(self.halves == Halves::Alternate && parity != self.parity);
        let line = x.below(x.line(self.plane, self.rows.start), rows_down);
        let output = to.below(to.line(self.plane, self.rows.start), rows_down);
        let (own, output) = (
            line.half::<E>(parity),
            output.start.wrapping_offset(parity as isize * output.step * output_size as isize),
        );
        let distance = |to: usize| to.wrapping_sub(own.addr()) as isize;
        HalfRow {
            x: own,
            to_other: distance(line.half::<E>(1 - parity).addr()),
            to_b: b.bytes_from(x),
            to_output: distance(output.addr()),
            output,
            offsets: &self.stencil.offsets[usize::from(line.lies_second(parity))],
            weights: weights.table.elements::<R>().as_ptr().wrapping_add(self.stencil.start[parity]),
        }
    }

    #[inline(always)]
    unsafe fn visit<V: Lanes, E: Element, K: RowKernel<V>, const RELAXES: bool>(self) {
        let Relax { mesh, weights, update, x, to, region: [.., blocks], .. } = *self.relax;
        assert_eq!(weights.lanes, V::COUNT);
        let omega = match update {
            Update::GaussSeidel { omega, .. } | Update::Jacobi { omega } if RELAXES => Some(omega),
            _ => None,
        };
        let kernel = K::new(self.stencil, self.relax.b_scale, omega);
        let extent = Extent {
            start: blocks.start as usize * BLOCK,
            end: blocks.end as usize * BLOCK,
            len: mesh.blocks() * BLOCK,
            is_ring: mesh.periodic[2],
            elided: weights.elided,
            inner_end: (mesh.shape[2] - 1) / 2,
        };
        let has_ghosts = RELAXES && mesh.has_ghost_columns() && blocks.start == 0;
        let output_size = if RELAXES { size_of::<E>() } else { size_of::<V::Real>() };
        let (mut even, mut odd) =
            (self.first_half::<E, V::Real>(0, output_size), self.first_half::<E, V::Real>(1, output_size));

        // From one half row to the next of its parity.
        let rows_down = if self.halves == Halves::Alternate { 2 } else { self.step as isize };
        let stride = rows_down * x.storage().strides[1];
        let drift = rows_down * to.storage().strides[1] * output_size as isize - stride * size_of::<E>() as isize;
        let count = self.rows.len().div_ceil(self.step) * if self.halves == Halves::Both { 2 } else { 1 };
        let (mut is_odd, alternates) = (self.parity == 1, self.halves != Halves::Same);
        let mut cursor = self.relax.prefetch.lend();
        macro_rules! visit {
            ($row:ident, $odd:literal) => {{
                // SAFETY: as for `run_on`, and these rows are of the kernel's class. A region that has the first block
                // of a periodic row has its last two blocks too.
                unsafe {
                    kernel.half_row::<E, $odd, RELAXES>(&$row, &extent, &mut cursor);
                    if has_ghosts {
                        let own = $row.x.wrapping_byte_offset($row.to_output).cast_mut();
                        let other = own.wrapping_byte_offset($row.to_other);
                        copy_to_ghosts(if $odd { [other, own] } else { [own, other] }, mesh);
                    }
                }
                $row.x = $row.x.wrapping_offset(stride);
                $row.to_output += if RELAXES { 0 } else { drift };
            }};
        }
        for _ in 0..count {
            self.relax.prefetch.refill(&mut cursor);
            if is_odd {
                visit!(odd, true)
            } else {
                visit!(even, false)
            }
            is_odd ^= alternates;
        }
        self.relax.prefetch.give_back(cursor);
    }
}

impl<F: Family, const HALF: bool, const RELAXES: bool> Kernel for Suited<'_, '_, F, HALF, RELAXES> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        // SAFETY: only `run_on` leads here.
        unsafe {
            if const { !HALF } {
                self.0.visit::<V, V::Real, F::Kernel<V>, RELAXES>();
            } else if const { size_of::<V::Real>() == size_of::<f32>() } {
                self.0.visit::<V, f16, F::Kernel<V>, RELAXES>();
            }
        }
    }
}

/// Repeats the ends of a periodic row in its padding: its first columns after its last, and its last columns at the
/// very end, which comes before the first in a ring of blocks.
///
/// # Safety
/// These must be the halves of a writable row, and no other thread may be using its first block or its last two.
#[inline(always)]
pub(super) unsafe fn copy_to_ghosts<E: Element>(halves: [*mut E; 2], mesh: &Mesh) {
    let (len, stored) = (mesh.shape[2], mesh.blocks() * COLUMNS);
    let at = |column: usize| halves[column & 1].wrapping_add(column / 2);
    for ghost in 0..GHOSTS {
        // SAFETY: the caller's promise. A row with ghosts has at least as many columns, and padding for both sets.
        unsafe {
            at(len + ghost).write(at(ghost).read());
            at(stored - 1 - ghost).write(at(len - 1 - ghost).read());
        }
    }
}
