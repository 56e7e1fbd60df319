//! The 3-, 5- and 7-point stencils of the finest level, where most of the time of a Poisson solve goes.
//!
//! An even column lies between two odd ones, the first of which is an element earlier in its half, and the other way
//! round. Only the registers at the ends of a row need weights from the table.

use super::colouring::{Colour, Columns};
use super::half_row::{Extent, HalfRow, RowStep, copy_to_ghosts};
use super::relax::{Relax, RowKernel, Rows, Update};
use super::weights::RowStencil;
use crate::constant::mesh::Mesh;
use crate::simd::{BLOCK, Cursor, Element, Lanes, Queue, opaque};

/// `SOLID` says whether the level has more than one plane.
pub(super) struct Stars<const SOLID: bool>;

/// Half rows of one colour. In chequered storage they lie evenly spaced, and so do their neighbours.
#[derive(Clone, Copy)]
struct Chain {
    /// The parity of the first, and whether the parities take turns.
    parity: usize,
    alternates: bool,
}

impl<const SOLID: bool> RowKernel for Stars<SOLID> {
    #[inline(always)]
    unsafe fn visit<V: Lanes, E: Element, B: Element, const RELAXES: bool>(rows: Rows) {
        let Relax { mesh, update, b_scale, .. } = *rows.relax;
        let (first, chains) = match update {
            Update::GaussSeidel { colour, .. } if RELAXES => chains_of(&rows, colour),
            Update::RedDefect => chains_of(&rows, Colour { index: 0, columns: Columns::RedBlack }),
            _ => (Chain { parity: 0, alternates: true }, 2),
        };
        let stretches = Stretches::new::<V>(&rows.extent());
        let sweep = Sweep::<V, SOLID, RELAXES> {
            star: Star::new(rows.stencil, b_scale, update),
            weights: [rows.weights(0), rows.weights(1)],
            ghosts_of: Some(mesh).filter(|mesh| RELAXES && mesh.has_ghost_columns() && stretches.has_first),
            stretches,
        };
        let (step, mut cursor) = (rows.step::<E, V::Real, RELAXES>(), rows.relax.prefetch.lend());
        for count in 0..chains * rows.planes.len() {
            // A plane has one chain or two. If it has one whose parities take turns, so do those of the planes.
            let plane = rows.planes.span.start + ((count >> (chains - 1)) * rows.planes.step) as isize;
            let flips = chains == 2 || first.alternates;
            let chain = Chain { parity: first.parity ^ (count & usize::from(flips)), ..first };
            let row = rows.half_row::<E, B, V::Real, RELAXES>(plane, chain.parity);
            // SAFETY: the caller's promise.
            unsafe { sweep.along(chain, (row, step, rows.rows.len()), rows.relax.prefetch, &mut cursor) };
        }
        rows.relax.prefetch.give_back(cursor);
    }
}

/// What all the half rows of a visit have in common.
struct Sweep<'a, V: Lanes, const SOLID: bool, const RELAXES: bool> {
    star: Star<V, SOLID>,
    stretches: Stretches,
    /// The tables of the even and the odd halves.
    weights: [*const V::Real; 2],
    /// The mesh, if its ghost columns are to be filled.
    ghosts_of: Option<&'a Mesh>,
}

/// The unsafe methods need half rows with their neighbours and their weights, as [`Relax::run_on`] promises them.
impl<V: Lanes, const SOLID: bool, const RELAXES: bool> Sweep<'_, V, SOLID, RELAXES> {
    /// Visits so many half rows of a chain, from one on.
    #[inline(always)]
    unsafe fn along<E: Element>(
        &self,
        chain: Chain,
        (mut row, step, mut left): (HalfRow<E, V::Real>, RowStep, usize),
        prefetch: &mut Queue,
        cursor: &mut Cursor,
    ) {
        let (mut offsets, is_odd) =
            ([row.offsets[0], row.offsets[1], row.offsets[2], row.offsets[3]], chain.parity == 1);
        if is_odd {
            offsets.swap(2, 3);
        }
        if chain.alternates {
            let next = following::<_, _, RELAXES>(row, step);
            let mut halves = if is_odd { [next, row] } else { [row, next] };
            while left > 1 {
                prefetch.refill(cursor);
                // SAFETY: the caller's promise.
                unsafe { self.visit::<E, true, true>(halves, &offsets, cursor) };
                halves.iter_mut().for_each(|row| row.advance(step.twice()));
                left -= 2;
            }
            row = if is_odd { halves[1] } else { halves[0] };
        }
        for _ in 0..left {
            prefetch.refill(cursor);
            // SAFETY: the caller's promise.
            unsafe {
                match is_odd {
                    true => self.visit::<E, false, true>([row; 2], &offsets, cursor),
                    false => self.visit::<E, true, false>([row; 2], &offsets, cursor),
                }
            }
            row.advance(step);
        }
    }

    /// Visits an even half row, an odd one or both.
    #[inline(always)]
    unsafe fn visit<E: Element, const EVEN: bool, const ODD: bool>(
        &self,
        halves: [HalfRow<E, V::Real>; 2],
        offsets: &[isize; 4],
        prefetch: &mut Cursor,
    ) {
        let Stretches { start, has_first, inner_end, tail_end, has_last, is_single, tail_weights, .. } = self.stretches;
        let at = [opaque(halves[0].x.wrapping_add(start)), opaque(halves[1].x.wrapping_add(start))];
        let mut pair = Pair::<V, E, SOLID, RELAXES, EVEN, ODD> { sweep: self, halves, offsets, at, prefetch };
        // SAFETY: the caller's promise. A region that has the first block of a ring has its last two too.
        unsafe {
            if has_first {
                pair.step::<AT_END>([true, V::COUNT == BLOCK && is_single], 0);
            }
            while pair.is_before(inner_end) {
                pair.step::<INNER>([false; 2], 0);
            }
            let mut place = tail_weights;
            while pair.is_before(tail_end) {
                pair.step::<AT_END>([false; 2], place);
                place += SLOTS * V::COUNT;
            }
            if has_last {
                pair.step::<AT_END>([false, true], place);
            }
            let Some(mesh) = self.ghosts_of else { return };
            if EVEN {
                copy_to_ghosts(halves[0].outputs(), mesh);
            }
            if ODD {
                let [odd, even] = halves[1].outputs();
                copy_to_ghosts([even, odd], mesh);
            }
        }
    }
}

/// Whether a register takes its weights from the table.
const AT_END: bool = true;
const INNER: bool = false;

/// An even half row, an odd one, or one of each in neighbouring rows, which share two of their loads.
struct Pair<'a, V: Lanes, E, const SOLID: bool, const RELAXES: bool, const EVEN: bool, const ODD: bool> {
    sweep: &'a Sweep<'a, V, SOLID, RELAXES>,
    halves: [HalfRow<'a, E, V::Real>; 2],
    /// The last two lead away from the other half row: that of the even one first.
    offsets: &'a [isize; 4],
    /// The registers that are visited next.
    at: [*const E; 2],
    prefetch: &'a mut Cursor,
}

impl<V: Lanes, E: Element, const SOLID: bool, const RELAXES: bool, const EVEN: bool, const ODD: bool>
    Pair<'_, V, E, SOLID, RELAXES, EVEN, ODD>
{
    #[inline(always)]
    fn is_before(&self, element: usize) -> bool {
        self.at[usize::from(!EVEN)] < self.halves[usize::from(!EVEN)].x.wrapping_add(element)
    }

    /// Visits the registers, each of which may have a neighbour past an end, and moves on. Any weights are at a `place` in
    /// the table.
    #[inline(always)]
    unsafe fn step<const HAS_TABLE: bool>(&mut self, is_past_end: [bool; 2], place: usize) {
        self.prefetch.advance::<V>();
        let unused = [V::splat(0.0); 2];
        // SAFETY: the caller promises these registers.
        unsafe {
            let even = if EVEN { self.sides::<0>(is_past_end[0]) } else { unused };
            let odd = if ODD { self.sides::<1>(is_past_end[1]) } else { unused };
            if EVEN {
                self.update::<0, HAS_TABLE>(even, odd[0], place);
            }
            if ODD {
                self.update::<1, HAS_TABLE>(odd, even[0], place);
            }
        }
        self.at = [opaque(self.at[0].wrapping_add(V::COUNT)), opaque(self.at[1].wrapping_add(V::COUNT))];
    }

    /// The two neighbours within the row. If one of them `is_past_end`, it is 0, or lies at the other end.
    #[inline(always)]
    unsafe fn sides<const PARITY: usize>(&self, is_past_end: bool) -> [V; 2] {
        // SAFETY: the caller promises this register, and unless it is past an end the element beside it.
        unsafe {
            let other = self.at[PARITY].byte_offset(self.halves[PARITY].to_other);
            let here = V::load_all(other);
            if !is_past_end {
                return [here, V::load_all(other.offset(if PARITY == 1 { 1 } else { -1 }))];
            }
            let beside = match self.sweep.stretches.around {
                Some(around) => V::load_all(if PARITY == 1 { other.sub(around) } else { other.add(around) }),
                None => V::splat(0.0),
            };
            [here, if PARITY == 1 { here.right_neighbours(beside) } else { here.left_neighbours(beside) }]
        }
    }

    /// One of the two registers. If both are visited, its neighbour in the other's row is `shared`.
    #[inline(always)]
    unsafe fn update<const PARITY: usize, const HAS_TABLE: bool>(&self, sides: [V; 2], shared: V, place: usize) {
        let (Sweep { star, weights, .. }, row, at, offsets) =
            (self.sweep, &self.halves[PARITY], self.at[PARITY], self.offsets);
        // SAFETY: the caller promises this register, those at the offsets, and its weights.
        unsafe {
            let outer = V::load_all(at.offset(offsets[2 + PARITY]));
            let rows = [outer, if EVEN && ODD { shared } else { V::load_all(at.offset(offsets[3 - PARITY])) }];
            let x = V::load_all(at);
            let planes =
                if SOLID { [V::load_all(at.offset(offsets[0])), V::load_all(at.offset(offsets[1]))] } else { rows };
            let pairs =
                [sum_of::<V, RELAXES>(planes, x), sum_of::<V, RELAXES>(rows, x), sum_of::<V, RELAXES>(sides, x)];
            let around = Around { b: row.b(at), x, pairs };
            let result =
                if HAS_TABLE { star.at_end::<RELAXES>(around, weights[PARITY].add(place)) } else { star.inner(around) };
            if RELAXES {
                return result.store_some(at.cast_mut(), V::COUNT);
            }
            row.store::<V, false>(at, result);
            if star.clears_other {
                row.store_other::<V, false>(at, V::splat(0.0));
            }
        }
    }
}

/// The next half row of a chain whose parities take turns. A defect is not chequered, so it lies on the other side.
#[inline(always)]
fn following<E: Element, R, const RELAXES: bool>(mut row: HalfRow<E, R>, step: RowStep) -> HalfRow<E, R> {
    row.advance(step);
    if !RELAXES {
        (row.to_output, row.output_to_other) = (row.to_output + row.output_to_other, -row.output_to_other);
    }
    row
}

/// The first chain of a colour, and how many it has. A second starts with the other parity.
#[inline(always)]
fn chains_of(rows: &Rows, colour: Colour) -> (Chain, usize) {
    let (mesh, fixed) = (rows.relax.mesh, |parity| Chain { parity, alternates: false });
    match colour.columns {
        Columns::EvenThenOdd => (fixed(0), 2),
        Columns::OddThenEven => (fixed(1), 2),
        Columns::Even => (fixed(0), 1),
        Columns::Odd => (fixed(1), 1),
        Columns::RedBlack => {
            let parity =
                (colour.index + mesh.wrapped(0, rows.planes.span.start) + mesh.wrapped(1, rows.rows.span.start)) & 1;
            (Chain { parity, alternates: true }, 1)
        }
    }
}

/// The registers to visit in a half row: its first, the inner ones, any more that need the table, and its last.
struct Stretches {
    start: usize,
    has_first: bool,
    inner_end: usize,
    tail_end: usize,
    has_last: bool,
    /// Whether the first register is the last too.
    is_single: bool,
    /// Where in the table the weights after the inner registers are.
    tail_weights: usize,
    /// In a ring, the elements from the first register to the last.
    around: Option<usize>,
}

impl Stretches {
    #[inline(always)]
    fn new<V: Lanes>(extent: &Extent) -> Self {
        let inner_end = extent.end.min(extent.inner_end / V::COUNT * V::COUNT);
        let (last, is_single) = (extent.len - V::COUNT, extent.len == V::COUNT);
        Self {
            start: extent.start,
            has_first: extent.start == 0,
            inner_end,
            tail_end: extent.end.min(last),
            has_last: extent.end == extent.len && !is_single,
            is_single,
            tail_weights: extent.position(inner_end.max(extent.start).max(V::COUNT)) * SLOTS,
            around: extent.is_ring.then_some(last),
        }
    }
}

/// Relaxation is `x ← keep x + D̃⁻¹ (β b + Σ c x_neighbour)`. Its weights include the `ω D⁻¹` of the inner columns.
struct Star<V, const SOLID: bool> {
    /// To the neighbouring planes, rows and columns.
    couplings: [V; 3],
    b_scale: V,
    /// `1 - ω`, or for a defect minus the row sum.
    keep: V,
    /// The diagonal of the inner columns.
    diagonal: V,
    /// Whether the defect of the other half of each row is 0.
    clears_other: bool,
}

/// The registers of weights for each register of columns.
const SLOTS: usize = 3;

impl<V: Lanes, const SOLID: bool> Star<V, SOLID> {
    #[inline(always)]
    fn new(stencil: &RowStencil, b_scale: f64, update: Update) -> Self {
        let omega = if let Update::GaussSeidel { omega, .. } = update { Some(omega) } else { None };
        let gain = omega.map_or(1.0, |omega| omega * stencil.inverse_diagonal);
        let [planes, rows, columns] = stencil.couplings;
        let diagonal = if stencil.inverse_diagonal > 0.0 { stencil.inverse_diagonal.recip() } else { 0.0 };
        Self {
            couplings: [V::splat(gain * planes), V::splat(gain * rows), V::splat(gain * columns)],
            b_scale: V::splat(gain * b_scale),
            keep: V::splat(omega.map_or(-stencil.row_sum, |omega| 1.0 - omega)),
            diagonal: V::splat(diagonal),
            clears_other: matches!(update, Update::RedDefect),
        }
    }
}

/// The sum of two neighbours. For a defect it is that of their differences from `x`, which are exact if `x` is smooth.
/// The rounding of a plain sum would come back from the coarse levels, magnified by up to κ.
#[inline(always)]
fn sum_of<V: Lanes, const RELAXES: bool>([one, other]: [V; 2], x: V) -> V {
    if RELAXES { one + other } else { (one - x) + (other - x) }
}

/// What a register of columns reads: `b`, `x`, and the sums of its pairs of neighbours along each axis.
struct Around<V> {
    b: V,
    x: V,
    pairs: [V; 3],
}

impl<V: Lanes, const SOLID: bool> Star<V, SOLID> {
    #[inline(always)]
    fn inner(&self, Around { b, x, pairs }: Around<V>) -> V {
        let sum = self.couplings[1].mul_add(pairs[1], self.keep.mul_add(x, self.b_scale * b));
        self.couplings[2].mul_add(pairs[2], if SOLID { self.couplings[0].mul_add(pairs[0], sum) } else { sum })
    }

    /// A register that has an end of the row, or padding.
    #[inline(always)]
    unsafe fn at_end<const RELAXES: bool>(&self, Around { b, x, pairs }: Around<V>, weights: *const V::Real) -> V {
        // SAFETY: the caller promises `SLOTS` registers of weights.
        let (inverse_diagonal, width, remainder) =
            unsafe { (V::load(weights), V::load(weights.add(V::COUNT)), V::load(weights.add(2 * V::COUNT))) };
        let across = self.couplings[1] * pairs[1];
        let across = if SOLID { self.couplings[0].mul_add(pairs[0], across) } else { across };
        let pull = width.mul_add(across, self.couplings[2].mul_add(pairs[2], self.b_scale * b));
        match RELAXES {
            true => (self.diagonal * inverse_diagonal).mul_add(pull, self.keep * x),
            false => remainder.mul_sub_from(x, pull).where_positive(width),
        }
    }
}
