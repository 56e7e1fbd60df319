//! Runs one stage on some rows: it picks the lanes and the formats, and hands each row to its loop.

use std::marker::PhantomData;

use half::f16;

use super::pass::{Pass, Worker};
use super::stage::{B, F, P, Stage, U, Vectors, X};
use super::star::{RowEnd, Rows, Star};
use crate::Precision;
use crate::simd::{BLOCK, Element, Kernel, Lanes, Region};
use crate::variable::field::Field;
use crate::variable::operator::Weights;

pub(super) struct SharedVector<'a> {
    first: *mut u8,
    bytes: usize,
    precision: Precision,
    borrow: PhantomData<&'a mut [u8]>,
}

impl<'a> SharedVector<'a> {
    fn new(field: &'a mut Field) -> Self {
        let (precision, bytes) = (field.precision, field.bytes_mut());
        Self { first: bytes.as_mut_ptr(), bytes: bytes.len(), precision, borrow: PhantomData }
    }

    /// The address of its first value, and the bytes of each.
    pub fn place(&self) -> (usize, usize) {
        (self.first.addr(), self.precision.bytes())
    }
}

/// The vectors, while the threads of a wavefront work on them.
pub(super) struct Shared<'a> {
    pub vectors: [SharedVector<'a>; 6],
    pitch: usize,
}

// SAFETY: its rows are reached only through `Visit::run`, whose caller answers for other threads.
unsafe impl Sync for Shared<'_> {}

impl<'a> Shared<'a> {
    pub fn new(Vectors { u, f, b, x: [first, second], p }: &'a mut Vectors, pitch: usize) -> Self {
        Self { vectors: [u, f, b, first, second, p].map(SharedVector::new), pitch }
    }

    /// # Safety
    /// Nothing else may use the row while it is written, or write it while it is read.
    #[inline(always)]
    unsafe fn row<E: Element>(&self, vector: usize, line: usize) -> *mut [E] {
        let SharedVector { first, bytes, precision, .. } = self.vectors[vector];
        assert!(precision == E::PRECISION && (line + 1) * self.pitch * size_of::<E>() <= bytes);
        // SAFETY: the row lies within the vector.
        std::ptr::slice_from_raw_parts_mut(unsafe { first.cast::<E>().add(line * self.pitch) }, self.pitch)
    }
}

/// One stage on its region of a tile.
pub(super) struct Visit<'a> {
    pub pass: &'a Pass<'a>,
    pub shared: &'a Shared<'a>,
    pub stage: Stage,
    pub region: Region,
    pub worker: &'a mut Worker,
}

/// A visit in the lanes of the cycle, or in those of f64 if `EXACT`. `NARROW` says whether the couplings are then f16, or
/// the vectors of the cycle f32.
struct Typed<'a, const EXACT: bool, const NARROW: bool>(Visit<'a>);

impl Visit<'_> {
    /// # Safety
    /// No other thread may be using the rows that the stage writes in the region, or writing those that it reads.
    pub unsafe fn run(self) {
        let Pass { simd, operator, .. } = *self.pass;
        match (self.stage, operator.precision) {
            (Stage::Advance { .. } | Stage::Residual { .. }, Precision::F64) => {
                simd.run_double(Typed::<true, false>(self))
            }
            (Stage::Advance { .. } | Stage::Residual { .. }, _) => simd.run_double(Typed::<true, true>(self)),
            (Stage::Subtract, _) => simd.run_double(Typed::<true, false>(self)),
            (_, Precision::F16) => simd.run_single(Typed::<false, true>(self)),
            (_, precision) => simd.run(precision, Typed::<false, false>(self)),
        }
    }

    /// `W` is the format of the couplings, and `E` that of the cycle's vectors.
    #[inline(always)]
    fn lines<V: Lanes, W: Element, E: Element, const EXACT: bool>(mut self) {
        let (operator, [planes, rows, _]) = (self.pass.operator, self.region);
        let Weights { couplings, row_sums } = if EXACT { &operator.exact } else { operator.for_cycle() };
        let (mesh, wall) = (&operator.mesh, bytemuck::cast_slice::<f64, W>(&operator.wall));
        let (couplings, row_sums) =
            ([couplings[0].values::<W>(), couplings[1].values(), couplings[2].values()], row_sums.values());
        let (mut prefetch, pitch) = (self.worker.prefetch.lend(), self.shared.pitch);
        let end = RowEnd::<V>::new(mesh.shape[2], mesh.wraps[2]);
        let wrapped =
            |axis: usize, index: isize| (if index < 0 { index + mesh.shape[axis] as isize } else { index }) as usize;
        for plane in planes {
            for row in rows {
                let (plane, row) = (wrapped(0, plane), wrapped(1, row));
                let (line, around) = (plane * mesh.shape[1] + row, mesh.lines_around(plane, row));
                let span = &operator.spans[line];
                if span.is_empty() {
                    continue;
                }
                let mut across = [[&wall[..pitch]; 2]; 2];
                for axis in 0..2 {
                    if let Some(below) = around[axis][0] {
                        across[axis][0] = &couplings[axis][below * pitch..][..pitch];
                    }
                    if around[axis][1].is_some() {
                        across[axis][1] = &couplings[axis][line * pitch..][..pitch];
                    }
                }
                self.worker.prefetch.refill(&mut prefetch);
                let mut star = Star::<V, W> {
                    across,
                    along: &couplings[2][line * pitch..][..pitch],
                    row_sums: &row_sums[line * pitch..][..pitch],
                    columns: span.start as usize * BLOCK..(span.end as usize * BLOCK).min(end.start + V::COUNT),
                    end,
                    prefetch,
                };
                self.line::<V, W, E, EXACT>(&mut star, line, around);
                prefetch = star.prefetch;
            }
        }
        self.worker.prefetch.give_back(prefetch);
    }

    #[inline(always)]
    fn line<V: Lanes, W: Element, E: Element, const EXACT: bool>(
        &mut self,
        star: &mut Star<V, W>,
        line: usize,
        around: [[Option<usize>; 2]; 2],
    ) {
        let (shared, measured) = (self.shared, &mut self.worker.measured);
        // SAFETY: each arm writes only this line, of vectors that it takes no other row of. Only `run` leads here.
        unsafe {
            macro_rules! own {
                (mut $vector:expr) => {
                    &mut *shared.row($vector, line)
                };
                ($vector:expr) => {
                    &*shared.row($vector, line)
                };
            }
            macro_rules! rows {
                ($vector:expr) => {{
                    let mut rows = Rows { own: own!($vector), around: [[&[][..]; 2]; 2] };
                    for (row, other) in rows.around.as_flattened_mut().iter_mut().zip(around.as_flattened()) {
                        *row = &*shared.row($vector, other.unwrap_or(line));
                    }
                    rows
                }};
            }
            match self.stage {
                Stage::Advance { x, beta, step } if EXACT => {
                    star.advance::<E>([beta, step], own!(X + x), own!(mut P), own!(mut U), measured);
                }
                Stage::Residual { factor } if EXACT => {
                    star.residual::<E>(factor, own!(F), &rows!(U), own!(mut B), measured)
                }
                Stage::Subtract if EXACT => star.subtract(&rows!(U), own!(mut F)),
                Stage::Start { omega } if !EXACT => star.start(omega, own!(B), own!(mut X)),
                Stage::Relax { x, omega } if !EXACT => star.relax(omega, own!(B), &rows!(X + x), own!(mut X + (1 - x))),
                Stage::Defect { x } if !EXACT => star.defect(own!(B), &rows!(X + x), own!(mut X + (1 - x))),
                Stage::Products { x } if !EXACT => star.products(own!(B), &rows!(X + x), &rows!(P), measured),
                Stage::Prolong { x } if !EXACT => {
                    let ((labels, coarse), first) = (self.pass.coarse, line * shared.pitch);
                    let corrections = labels.prolong(coarse, first + star.columns.start..first + star.columns.end);
                    let row: &mut [V::Real] = own!(mut X + x);
                    star.columns.clone().step_by(V::COUNT).for_each(|_| star.prefetch.advance::<V>());
                    for (x, correction) in row[star.columns.clone()].iter_mut().zip(corrections) {
                        *x += V::Real::narrow(correction);
                    }
                }
                _ => unreachable!("a stage is dispatched to lanes of its own kind"),
            }
        }
    }
}

impl<const EXACT: bool, const NARROW: bool> Kernel for Typed<'_, EXACT, NARROW> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        if const { !NARROW } {
            self.0.lines::<V, V::Real, V::Real, EXACT>();
        } else if const { EXACT } {
            self.0.lines::<V, V::Real, f32, true>();
        } else {
            self.0.lines::<V, f16, V::Real, false>();
        }
    }
}
