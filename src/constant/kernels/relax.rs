//! Relaxation and the defect `b - A x`, in the precision of the cycle: which rows to visit, and with which kernel.

use std::marker::PhantomData;

use half::f16;

use super::array::Array;
use super::colouring::{Colour, Run};
use super::general::General;
use super::half_row::{Extent, HalfRow, RowStep};
use super::lane_stencil::{AnyNarrow, AnyWide, Box9, Box25, Box27, Line3, Plate13, Shape};
use super::star::Stars;
use super::weights::{Form, RowStencil, Weights};
use crate::constant::mesh::Mesh;
use crate::precision::Precision;
use crate::simd::{BLOCK, Element, Kernel, Lanes, Queue, Region, Simd, Span};

/// What to make of the defect `r = β b - A x`.
#[derive(Clone, Copy)]
pub(super) enum Update {
    /// `x ← x + ω D⁻¹ r` at the points of one colour.
    GaussSeidel { colour: Colour, omega: f64 },
    /// `to ← x + ω D⁻¹ r`.
    Jacobi { omega: f64 },
    /// `to ← r`, in the precision of the arithmetic.
    Defect,
    /// The same at the red points of a star, and 0 at the black ones.
    RedDefect,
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

/// The loops for one kind of stencil.
pub(super) trait RowKernel {
    /// Relaxes rows whose `x` is stored as `E` and whose `b` as `B`, or else computes their defects.
    ///
    /// # Safety
    /// As for [`Relax::run_on`], and the rows must be of the class of their stencil, which must be of this kind.
    unsafe fn visit<V: Lanes, E: Element, B: Element, const RELAXES: bool>(rows: Rows);
}

impl Relax<'_> {
    /// # Safety
    /// No other thread may be using what it writes, or writing within the stencil's reach of that. The region and that
    /// reach must be stored. `x`, `b` and a Jacobi's `to` must have the table's storage and lie in one allocation.
    /// They must have one precision, but that `b` may be f16 beside f32.
    pub unsafe fn run_on(mut self, simd: Simd) {
        let Self { mesh, weights, region: [planes, ..], .. } = self;
        let mut first = planes.start;
        while first < planes.end {
            let z = mesh.wrapped(0, first);
            let (period, len) = self.colour().map_or((1, usize::MAX), |colour| weights.colouring.repeats(colour, z));
            let end = planes.end.min(first + weights.classes[0].locate(z).1.min(len) as isize);
            for start in first..end.min(first + period as isize) {
                self.run_on_planes(simd, Spaced { span: Span::new(start, end), step: period });
            }
            first = end;
        }
    }

    fn colour(&self) -> Option<Colour> {
        if let Update::GaussSeidel { colour, .. } = self.update { Some(colour) } else { None }
    }

    /// For planes that have the same stencils, and the same rows to visit.
    fn run_on_planes(&mut self, simd: Simd, planes: Spaced) {
        let Self { mesh, weights, region: [_, rows, _], .. } = *self;
        let z = mesh.wrapped(0, planes.span.start);
        let stencils = &weights.rows[weights.classes[0].locate(z).0 * weights.classes[1].count()..];
        let mut first = rows.start;
        while first < rows.end {
            let y = mesh.wrapped(1, first);
            let (class, alike) = weights.classes[1].locate(y);
            let every_row = Run { skipped: 0, step: 1, len: alike };
            let run = self.colour().map_or(every_row, |colour| weights.colouring.run(colour, z, y));
            let len = run.len.min(alike).min((rows.end - first) as usize);
            if run.skipped < len {
                let span = Span::new(first + run.skipped as isize, first + len as isize);
                let rows = Spaced { span, step: run.step };
                Rows { relax: self, stencil: &stencils[class], planes, rows }.dispatch(simd);
            }
            first += len as isize;
        }
    }
}

/// Every `step`-th index of a span.
#[derive(Clone, Copy)]
pub(super) struct Spaced {
    pub span: Span,
    pub step: usize,
}

impl Spaced {
    #[inline(always)]
    pub fn len(self) -> usize {
        match self.step {
            1 => self.span.len(),
            2 => self.span.len().div_ceil(2),
            step => self.span.len().div_ceil(step),
        }
    }

    #[inline(always)]
    pub fn indices(self) -> impl Iterator<Item = isize> {
        (0..self.len()).map(move |count| self.span.start + (count * self.step) as isize)
    }
}

/// Rows of one class, in planes of one class.
pub(super) struct Rows<'a, 'b> {
    pub relax: &'a mut Relax<'b>,
    pub stencil: &'a RowStencil,
    pub planes: Spaced,
    pub rows: Spaced,
}

/// The rows, with the kernel that suits them, which of their vectors are f16, and whether they are relaxed.
struct Suited<'a, 'b, K, const HALF: u8, const RELAXES: bool>(Rows<'a, 'b>, PhantomData<K>);

const NEITHER: u8 = 0;
const ONLY_B: u8 = 1;
const BOTH: u8 = 2;

impl<'a> Rows<'a, '_> {
    /// The usual stencils get loops that are unrolled, in the formats that their levels can have.
    fn dispatch(self, simd: Simd) {
        let Relax { weights, x, b, .. } = *self.relax;
        let half = [x, b].iter().filter(|vector| vector.precision() == Precision::F16).count() as u8;
        macro_rules! kernels {
            ($($stencil:pat $(if $holds:expr)? => $kernel:ty: $($formats:ident)|+;)*) => {
                match (weights.form, &self.stencil.shape[..]) {
                    $($stencil if [NEITHER, $($formats),+].contains(&half) $(&& $holds)? => match half {
                        $($formats => self.run_with_f16::<$kernel, $formats>(simd),)+
                        _ => self.run::<$kernel>(simd),
                    },)*
                    _ => unreachable!("only the finest level has a star, and its `x` is never f16"),
                }
            };
        }
        kernels! {
            (Form::Star, _) if weights.footprint.reach[0] > 0 => Stars<true>: ONLY_B;
            (Form::Star, _) => Stars<false>: ONLY_B;
            (Form::General, Box27::GROUPS) => General<Box27>: BOTH;
            (Form::General, Box9::GROUPS) => General<Box9>: BOTH;
            (Form::General, Line3::GROUPS) => General<Line3>: BOTH;
            (Form::General, Plate13::GROUPS) => General<Plate13>: ONLY_B;
            (Form::General, Box25::GROUPS) => General<Box25>: BOTH;
            (Form::General, _) if weights.footprint.reach[2] < 2 => General<AnyNarrow>: ONLY_B | BOTH;
            (Form::General, _) => General<AnyWide>: ONLY_B | BOTH;
        }
    }

    fn run<K: RowKernel>(self, simd: Simd) {
        match (self.relax.x.precision(), self.relax.update) {
            (precision, Update::Defect | Update::RedDefect) => {
                simd.run(precision, Suited::<K, NEITHER, false>(self, PhantomData))
            }
            (precision, _) => simd.run(precision, Suited::<K, NEITHER, true>(self, PhantomData)),
        }
    }

    fn run_with_f16<K: RowKernel, const HALF: u8>(self, simd: Simd) {
        match self.relax.update {
            Update::Defect | Update::RedDefect => simd.run_single(Suited::<K, HALF, false>(self, PhantomData)),
            _ => simd.run_single(Suited::<K, HALF, true>(self, PhantomData)),
        }
    }

    #[inline(always)]
    pub fn extent(&self) -> Extent {
        let Relax { mesh, weights, region: [.., blocks], .. } = *self.relax;
        Extent {
            start: blocks.start as usize * BLOCK,
            end: blocks.end as usize * BLOCK,
            len: mesh.blocks() * BLOCK,
            is_ring: mesh.periodic[2],
            elided: weights.elided,
            inner_end: (mesh.shape[2] - 1) / 2,
        }
    }

    /// The table for the half that has this parity.
    #[inline(always)]
    pub fn weights<R: Element>(&self, parity: usize) -> *const R {
        self.relax.weights.table.elements::<R>().as_ptr().wrapping_add(self.stencil.start[parity])
    }

    /// In the first row of a plane, the half that has this parity.
    #[inline(always)]
    pub fn half_row<E, B, R: Element, const RELAXES: bool>(&self, plane: isize, parity: usize) -> HalfRow<'a, E, R> {
        let Relax { x, b, to, .. } = *self.relax;
        let (line, output) = (x.line(plane, self.rows.span.start), to.line(plane, self.rows.span.start));
        let output_step = output.step * output_size::<E, R, RELAXES>();
        let (own, output) = (line.half::<E>(parity), output.start.wrapping_offset(parity as isize * output_step));
        let distance = |to: usize| to.wrapping_sub(own.addr()) as isize;
        let has_narrower_b = size_of::<B>() < size_of::<E>();
        let to_narrower_b =
            || b.line(plane, self.rows.span.start).half::<B>(parity).addr().wrapping_sub(own.addr() / 2);
        HalfRow {
            x: own,
            to_other: distance(line.half::<E>(1 - parity).addr()),
            to_b: if has_narrower_b { to_narrower_b() as isize } else { b.bytes_from(x) },
            has_narrower_b,
            to_output: distance(output.addr()),
            output,
            output_to_other: if parity == 0 { output_step } else { -output_step },
            offsets: &self.stencil.offsets[usize::from(line.lies_second(parity))],
            weights: self.weights(parity),
        }
    }

    /// From a half row to the one that lies in the same place in the next row to visit.
    #[inline(always)]
    pub fn step<E, R, const RELAXES: bool>(&self) -> RowStep {
        let elements = self.rows.step as isize * self.relax.x.storage().strides[1];
        let outputs = self.rows.step as isize * self.relax.to.storage().strides[1];
        let drift = outputs * output_size::<E, R, RELAXES>() - elements * size_of::<E>() as isize;
        RowStep { elements, drift: if RELAXES { 0 } else { drift } }
    }
}

/// Relaxation writes the format of `x`, and a defect that of the lanes.
const fn output_size<E, R, const RELAXES: bool>() -> isize {
    (if RELAXES { size_of::<E>() } else { size_of::<R>() }) as isize
}

impl<K: RowKernel, const HALF: u8, const RELAXES: bool> Kernel for Suited<'_, '_, K, HALF, RELAXES> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        assert_eq!(self.0.relax.weights.lanes, V::COUNT);
        // SAFETY: only `run_on` leads here.
        unsafe {
            if const { HALF == BOTH } {
                K::visit::<V, f16, f16, RELAXES>(self.0)
            } else if const { HALF == ONLY_B } {
                K::visit::<V, f32, f16, RELAXES>(self.0)
            } else {
                K::visit::<V, V::Real, V::Real, RELAXES>(self.0)
            }
        }
    }
}
