//! Any stencil up to five points wide, on both halves of a row at once.
//!
//! Each register of `x` is multiplied where it lies, and the sums are shifted to the columns that they belong to. So a
//! stencil costs at most four shifts however many rows it has, and every load is aligned.

use std::marker::PhantomData;

use super::colouring::Columns;
use super::half_row::{Extent, HalfRow, copy_to_ghosts};
use super::lane_stencil::{LaneStencil, Shape, Sums};
use super::relax::{RowKernel, Rows, Update};
use crate::simd::{Cursor, Element, Lanes, opaque};

pub(super) struct General<S>(PhantomData<S>);

/// One visit to a row.
#[derive(Clone, Copy)]
struct Sweep {
    /// For the even and the odd columns. A half whose weight is 0 stays as it is.
    omegas: [f64; 2],
    /// Whether the odd columns see the new values of the even ones.
    feeds_forward: bool,
}

impl Sweep {
    /// The visits that make an update. Both halves share one if the odd columns need no news that it cannot bring them.
    fn of(update: Update, can_feed_forward: bool) -> [Option<Self>; 2] {
        let plain = |omegas| Some(Self { omegas, feeds_forward: false });
        match update {
            Update::Defect | Update::RedDefect => [plain([1.0; 2]), None],
            Update::Jacobi { omega } => [plain([omega; 2]), None],
            Update::GaussSeidel { colour, omega } => {
                let (even, odd) = (plain([omega, 0.0]), plain([0.0, omega]));
                match colour.columns {
                    Columns::EvenThenOdd if can_feed_forward => {
                        [Some(Self { omegas: [omega; 2], feeds_forward: true }), None]
                    }
                    Columns::EvenThenOdd => [even, odd],
                    Columns::OddThenEven => [odd, even],
                    Columns::Even => [even, None],
                    Columns::Odd => [odd, None],
                    Columns::RedBlack => unreachable!("only a star is relaxed in red-black order"),
                }
            }
        }
    }
}

impl<S: Shape> RowKernel for General<S> {
    #[inline(always)]
    unsafe fn visit<V: Lanes, E: Element, B: Element, const RELAXES: bool>(rows: Rows) {
        let (mesh, extent) = (rows.relax.mesh, rows.extent());
        let has_ghosts = RELAXES && mesh.has_ghost_columns() && extent.start == 0;
        // In a ring of even length, the last column sees the first through a ghost, which is only refreshed afterwards.
        let sees_ghost = has_ghosts && mesh.shape[2].is_multiple_of(2);
        let sweeps = Sweep::of(rows.relax.update, !S::IS_WIDE && !sees_ghost);
        let kernel = Kernel::<V, S> { stencil: LaneStencil::new(rows.stencil), b_scale: V::splat(rows.relax.b_scale) };
        let (step, mut cursor) = (rows.step::<E, V::Real, RELAXES>(), rows.relax.prefetch.lend());
        for plane in rows.planes.indices() {
            let mut row = rows.half_row::<E, B, V::Real, RELAXES>(plane, 0);
            for _ in 0..rows.rows.len() {
                for sweep in sweeps.iter().flatten() {
                    rows.relax.prefetch.refill(&mut cursor);
                    // SAFETY: the caller's promise. A region with the first block of a periodic row has its last two.
                    unsafe {
                        kernel.row::<E, RELAXES>(&row, &extent, sweep, &mut cursor);
                        if has_ghosts {
                            copy_to_ghosts(row.outputs(), mesh);
                        }
                    }
                }
                row.advance(step);
            }
        }
        rows.relax.prefetch.give_back(cursor);
    }
}

struct Kernel<V, S> {
    stencil: LaneStencil<V, S>,
    b_scale: V,
}

/// A register of one half that waits for what the next register adds to it.
#[derive(Clone, Copy)]
struct Unfinished<V> {
    defect: V,
    /// What its own register adds to the lanes before.
    earlier: V,
    /// `ω D⁻¹`, which is 0 in the padding.
    gain: V,
}

impl<V: Lanes> Unfinished<V> {
    #[inline(always)]
    fn given(self, next_earlier: V) -> Self {
        Self { defect: self.defect - self.earlier.right_neighbours(next_earlier), ..self }
    }

    /// `to ← x + ω D⁻¹ defect`, or the defect itself. `at` is the register of the even half.
    #[inline(always)]
    unsafe fn store<E: Element, const ODD: bool, const RELAXES: bool>(self, row: &HalfRow<E, V::Real>, at: *const E) {
        // SAFETY: the caller promises this register.
        unsafe {
            let result = match RELAXES {
                true => {
                    self.gain.mul_add(self.defect, V::load_all(if ODD { at.byte_offset(row.to_other) } else { at }))
                }
                false => self.defect.where_positive(self.gain),
            };
            if ODD { row.store_other::<V, RELAXES>(at, result) } else { row.store::<V, RELAXES>(at, result) }
        }
    }
}

/// A sweep along one row, between two registers.
struct Progress<V, E> {
    /// The next register of the even half.
    at: *const E,
    /// What the last register adds to the lanes after it, and what is left to store of it.
    before: [V; 2],
    waiting: [Unfinished<V>; 2],
    /// Which halves change.
    halves: [bool; 2],
    feeds_forward: bool,
}

impl<V: Lanes, S: Shape> Kernel<V, S> {
    /// Visits a row, given by its even half.
    #[inline(always)]
    unsafe fn row<E: Element, const RELAXES: bool>(
        &self,
        row: &HalfRow<E, V::Real>,
        extent: &Extent,
        sweep: &Sweep,
        prefetch: &mut Cursor,
    ) {
        let (stencil, zero) = (&self.stencil, V::splat(0.0));
        let omegas = [V::splat(sweep.omegas[0]), V::splat(sweep.omegas[1])];
        let weights_at = |index: usize| row.weights.wrapping_add(extent.position(index) * stencil.slots());
        // It pays to test for a half that stays only where rows are often so long that each half is a step.
        let may_skip = RELAXES && S::GROUPS.len() < 2;
        let mut progress = Progress {
            at: row.x,
            before: [zero; 2],
            waiting: [Unfinished { defect: zero, earlier: zero, gain: zero }; 2],
            halves: [!may_skip || sweep.omegas[0] != 0.0, !may_skip || sweep.omegas[1] != 0.0],
            feeds_forward: RELAXES && !S::IS_WIDE && sweep.feeds_forward,
        };
        // SAFETY: the caller promises the row and its neighbours, and the table has weights for each of its registers.
        unsafe {
            // The ends are read before anything is written, since in a ring they are part of this row.
            if let Some(index) = extent.before::<V>(extent.start) {
                let [even, odd] = stencil.tabled_sums(row, row.x.add(index), weights_at(index), [true; 2]);
                progress.before = [even.later, odd.later];
            }
            let mut beyond = [zero; 2];
            if let Some(index) = extent.after(extent.end).filter(|_| !progress.feeds_forward) {
                let [even, odd] = stencil.tabled_sums(row, row.x.add(index), weights_at(index), [true; 2]);
                beyond = [even.earlier, odd.earlier];
            }
            let (mut index, inner) = (extent.start, stencil.inner(extent));
            while index < extent.end {
                let (at, weights, is_first) = (opaque(row.x.add(index)), weights_at(index), index == extent.start);
                let sums = match stencil.is_regular(index) {
                    true => stencil.regular_sums(row, at),
                    false => stencil.tabled_sums(row, at, weights, progress.halves),
                };
                let ([even, odd], own) = (stencil.inverse_diagonals(weights), stencil.own_couplings(weights));
                prefetch.advance::<V>();
                progress.at = at;
                self.step::<E, RELAXES>(row, &mut progress, sums, [omegas[0] * even, omegas[1] * odd], own, is_first);
                if is_first && progress.feeds_forward && extent.is_ring {
                    beyond[1] = progress.waiting[1].earlier;
                }
                index += V::COUNT;
                if LaneStencil::<V, S>::IS_KNOWN && index == inner.start && index < inner.end {
                    let (inverse, own) = (stencil.regular_inverse_diagonal, stencil.regular_own_couplings());
                    let (gains, end) = ([omegas[0] * inverse, omegas[1] * inverse], row.x.add(inner.end));
                    while progress.at < end {
                        prefetch.advance::<V>();
                        let sums = stencil.regular_sums(row, progress.at);
                        self.step::<E, RELAXES>(row, &mut progress, sums, gains, own, false);
                    }
                    index = inner.end;
                }
            }
            Self::finish::<E, RELAXES>(row, &progress, beyond);
        }
    }

    /// Moves on by one register, which adds `sums` to `A x`. `own` are the couplings of its even columns to the odd ones.
    #[inline(always)]
    unsafe fn step<E: Element, const RELAXES: bool>(
        &self,
        row: &HalfRow<E, V::Real>,
        progress: &mut Progress<V, E>,
        [even, mut odd]: [Sums<V>; 2],
        gains: [V; 2],
        [near, far]: [V; 2],
        is_first: bool,
    ) {
        let Progress { at, before, .. } = *progress;
        // SAFETY: the caller promises this register, and unless it is the first, the one before.
        unsafe {
            let defect = self.b_scale * row.b(at) - (even.here + even.later.left_neighbours(before[0]));
            let new_even = Unfinished { defect, earlier: even.earlier, gain: gains[0] };
            if !S::IS_WIDE && progress.halves[0] {
                new_even.store::<E, false, RELAXES>(row, at);
            }
            if progress.feeds_forward {
                let change = gains[0] * defect;
                odd = Sums { here: near.mul_add(change, odd.here), earlier: far.mul_add(change, odd.earlier), ..odd };
            }
            if !is_first {
                Self::finish::<E, RELAXES>(row, progress, [even.earlier, odd.earlier]);
            }
            let product = if S::IS_WIDE { odd.here + odd.later.left_neighbours(before[1]) } else { odd.here };
            let defect = self.b_scale * row.b(at.byte_offset(row.to_other)) - product;
            progress.waiting = [new_even, Unfinished { defect, earlier: odd.earlier, gain: gains[1] }];
            (progress.before, progress.at) = ([even.later, odd.later], opaque(at.add(V::COUNT)));
        }
    }

    /// Stores the halves of the last register that look ahead, given what the next register adds to them.
    #[inline(always)]
    unsafe fn finish<E: Element, const RELAXES: bool>(
        row: &HalfRow<E, V::Real>,
        &Progress { at, waiting: [even, odd], halves, .. }: &Progress<V, E>,
        next_earlier: [V; 2],
    ) {
        // SAFETY: the caller promises the last register.
        unsafe {
            if S::IS_WIDE && halves[0] {
                even.given(next_earlier[0]).store::<E, false, RELAXES>(row, at.sub(V::COUNT));
            }
            if halves[1] {
                odd.given(next_earlier[1]).store::<E, true, RELAXES>(row, at.sub(V::COUNT));
            }
        }
    }
}
