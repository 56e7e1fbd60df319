//! The 3-, 5- and 7-point stencils of the finest level, where most of the time of a Poisson solve goes.
//!
//! An even column lies between two odd ones, the first of which is an element earlier in its half, and the other way
//! round. Only the registers at the ends of a row need weights from the table.

use super::colouring::{Colour, Columns};
use super::half_row::{Extent, HalfRow, RowStep, copy_to_ghosts};
use super::relax::{Relax, RowKernel, Rows, Update};
use super::weights::RowStencil;
use crate::simd::{BLOCK, Cursor, Element, Lanes, opaque};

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
        let star = Star::<V, SOLID>::new(rows.stencil, b_scale, update);
        let stretches = Stretches::new::<V>(&rows.extent());
        let has_ghosts = RELAXES && mesh.has_ghost_columns() && stretches.has_first;
        let step = rows.step::<E, V::Real, RELAXES>();
        let weights = [rows.weights::<V::Real>(0), rows.weights(1)];
        let mut cursor = rows.relax.prefetch.lend();
        for count in 0..chains * rows.planes.len() {
            // A plane has one chain or two. If it has one whose parities take turns, so do those of the planes.
            let plane = rows.planes.span.start + ((count >> (chains - 1)) * rows.planes.step) as isize;
            let flips = chains == 2 || first.alternates;
            let chain = Chain { parity: first.parity ^ (count & usize::from(flips)), ..first };
            let mut row = rows.half_row::<E, B, V::Real, RELAXES>(plane, chain.parity);
            let mut offsets = [row.offsets[0], row.offsets[1], row.offsets[2], row.offsets[3]];
            let is_odd = chain.parity == 1;
            if is_odd {
                offsets.swap(2, 3);
            }
            let mut left = rows.rows.len();
            // Visits an even half row, an odd one or both, and moves on.
            macro_rules! visit {
                ($even:literal, $odd:literal, $halves:expr) => {{
                    let halves = $halves;
                    rows.relax.prefetch.refill(&mut cursor);
                    // SAFETY: the caller's promise. A region that has the first block of a ring has its last two too.
                    unsafe {
                        star.half_rows::<E, $even, $odd, RELAXES>(&halves, &offsets, weights, &stretches, &mut cursor);
                        if $even && has_ghosts {
                            copy_to_ghosts(halves[0].outputs(), mesh);
                        }
                        if $odd && has_ghosts {
                            let [odd, even] = halves[1].outputs();
                            copy_to_ghosts([even, odd], mesh);
                        }
                    }
                    left -= usize::from($even) + usize::from($odd);
                }};
            }
            if chain.alternates {
                let next = following::<_, _, RELAXES>(row, step);
                let mut pair = if is_odd { [next, row] } else { [row, next] };
                while left > 1 {
                    visit!(true, true, pair);
                    pair.iter_mut().for_each(|row| row.advance(step.twice()));
                }
                row = if is_odd { pair[1] } else { pair[0] };
            }
            while left > 0 {
                if is_odd {
                    visit!(false, true, [row; 2])
                } else {
                    visit!(true, false, [row; 2])
                }
                row.advance(step);
            }
        }
        rows.relax.prefetch.give_back(cursor);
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

    /// Visits an even half row, an odd one, or one of each in neighbouring rows, which share two of their loads. Then
    /// the last two `offsets` lead away from the other: that of the even one first.
    #[inline(always)]
    unsafe fn half_rows<E: Element, const EVEN: bool, const ODD: bool, const RELAXES: bool>(
        &self,
        [even, odd]: &[HalfRow<E, V::Real>; 2],
        offsets: &[isize; 4],
        weights: [*const V::Real; 2],
        stretches: &Stretches,
        prefetch: &mut Cursor,
    ) {
        let mut at = [opaque(even.x.wrapping_add(stretches.start)), opaque(odd.x.wrapping_add(stretches.start))];
        // Visits the registers `at`, each of which may have a neighbour past an end, and moves on.
        macro_rules! visit {
            ($is_past_end:expr, |$around:ident, $parity:ident| $result:expr) => {{
                // SAFETY: the caller promises the half rows, their neighbours and their weights.
                unsafe {
                    prefetch.advance::<V>();
                    let unused = [V::splat(0.0); 2];
                    let sides = [
                        if EVEN { Self::sides::<E, false>(even, stretches, at[0], $is_past_end[0]) } else { unused },
                        if ODD { Self::sides::<E, true>(odd, stretches, at[1], $is_past_end[1]) } else { unused },
                    ];
                    macro_rules! half {
                        ($row:ident, $own:literal) => {{
                            let (here, outer) = (at[$own], V::load_all(at[$own].offset(offsets[2 + $own])));
                            let inner = match EVEN && ODD {
                                true => sides[1 - $own][0],
                                false => V::load_all(here.offset(offsets[3 - $own])),
                            };
                            let $around = Self::around::<E, RELAXES>($row, offsets, here, [outer, inner], sides[$own]);
                            let $parity = $own;
                            match RELAXES {
                                true => $result.store_some(here.cast_mut(), V::COUNT),
                                false => $row.store::<V, false>(here, $result),
                            }
                            if !RELAXES && self.clears_other {
                                $row.store_other::<V, false>(here, V::splat(0.0));
                            }
                        }};
                    }
                    if EVEN {
                        half!(even, 0);
                    }
                    if ODD {
                        half!(odd, 1);
                    }
                }
                at = [opaque(at[0].wrapping_add(V::COUNT)), opaque(at[1].wrapping_add(V::COUNT))];
            }};
        }
        let (lead, first) = if EVEN { (0, even.x) } else { (1, odd.x) };
        if stretches.has_first {
            let is_past_end = [true, V::COUNT == BLOCK && stretches.is_single];
            visit!(is_past_end, |around, parity| self.at_end::<RELAXES>(around, weights[parity]));
        }
        while at[lead] < first.wrapping_add(stretches.inner_end) {
            visit!([false; 2], |around, _parity| self.inner(around));
        }
        let mut place = stretches.tail_weights;
        while at[lead] < first.wrapping_add(stretches.tail_end) {
            visit!([false; 2], |around, parity| self.at_end::<RELAXES>(around, weights[parity].add(place)));
            place += SLOTS * V::COUNT;
        }
        if stretches.has_last {
            visit!([false, true], |around, parity| self.at_end::<RELAXES>(around, weights[parity].add(place)));
        }
        let _ = at;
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
    /// The two neighbours within the row. If one of them `is_past_end`, it is 0, or lies at the other end.
    #[inline(always)]
    unsafe fn sides<E: Element, const ODD: bool>(
        row: &HalfRow<E, V::Real>,
        stretches: &Stretches,
        at: *const E,
        is_past_end: bool,
    ) -> [V; 2] {
        // SAFETY: the caller promises this register, and unless it is past an end the element beside it.
        unsafe {
            let other = at.byte_offset(row.to_other);
            let here = V::load_all(other);
            if !is_past_end {
                return [here, V::load_all(other.offset(if ODD { 1 } else { -1 }))];
            }
            let beside = match stretches.around {
                Some(around) => V::load_all(if ODD { other.sub(around) } else { other.add(around) }),
                None => V::splat(0.0),
            };
            [here, if ODD { here.right_neighbours(beside) } else { here.left_neighbours(beside) }]
        }
    }

    #[inline(always)]
    unsafe fn around<E: Element, const RELAXES: bool>(
        row: &HalfRow<E, V::Real>,
        offsets: &[isize; 4],
        at: *const E,
        rows: [V; 2],
        sides: [V; 2],
    ) -> Around<V> {
        // SAFETY: the caller promises this register, and those at the offsets.
        unsafe {
            let x = V::load_all(at);
            let planes =
                if SOLID { [V::load_all(at.offset(offsets[0])), V::load_all(at.offset(offsets[1]))] } else { rows };
            let pairs =
                [sum_of::<V, RELAXES>(planes, x), sum_of::<V, RELAXES>(rows, x), sum_of::<V, RELAXES>(sides, x)];
            Around { b: row.b(at), x, pairs }
        }
    }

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
