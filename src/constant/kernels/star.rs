//! The 3-, 5- and 7-point stencils of the finest level, where most of the time of a Poisson solve goes.
//!
//! An even column lies between two odd ones, the first of which is an element earlier in its half, and the other way
//! round. Only the registers at the ends of a row need weights from the table.

use super::colouring::{Colour, Columns};
use super::half_row::{Extent, HalfRow, copy_to_ghosts};
use super::prefetch::Cursor;
use super::relax::{Relax, RowKernel, Rows, Update};
use super::weights::RowStencil;
use crate::simd::{Element, Lanes, opaque};

/// `SOLID` says whether the level has more than one plane.
pub(super) struct Stars<const SOLID: bool>;

/// Which halves of each row to visit.
#[derive(Clone, Copy, PartialEq)]
enum Halves {
    Both,
    Same,
    Alternate,
}

impl<const SOLID: bool> RowKernel for Stars<SOLID> {
    #[inline(always)]
    unsafe fn visit<V: Lanes, E: Element, const RELAXES: bool>(rows: Rows) {
        let Relax { mesh, update, b_scale, .. } = *rows.relax;
        let (omega, (parity, halves)) = match update {
            Update::GaussSeidel { colour, omega } if RELAXES => (Some(omega), first_half(&rows, colour)),
            _ => (None, (0, Halves::Alternate)),
        };
        let (kernel, extent) = (Star::<V, SOLID>::new(rows.stencil, b_scale, omega), rows.extent());
        let has_ghosts = RELAXES && mesh.has_ghost_columns() && extent.start == 0;
        let step = rows.step::<E, V::Real, RELAXES>(if halves == Halves::Alternate { 2 } else { rows.step });
        let count = rows.rows.len().div_ceil(rows.step) * if halves == Halves::Both { 2 } else { 1 };
        let mut cursor = rows.relax.prefetch.lend();
        // It is the halves of one colour that lie evenly spaced, so a defect takes the two colours in turn.
        for first in parity..if RELAXES { parity + 1 } else { 2 } {
            let rows_down = |parity: usize| usize::from(halves == Halves::Alternate && parity != first);
            let mut even = rows.half_row::<E, V::Real, RELAXES>(rows_down(0), 0);
            let mut odd = rows.half_row::<E, V::Real, RELAXES>(rows_down(1), 1);
            macro_rules! visit {
                ($row:ident, $odd:literal) => {{
                    // SAFETY: the caller's promise. A region that has the first block of a ring has its last two too.
                    unsafe {
                        kernel.half_row::<E, $odd, RELAXES>(&$row, &extent, &mut cursor);
                        if has_ghosts {
                            let [own, other] = $row.outputs();
                            copy_to_ghosts(if $odd { [other, own] } else { [own, other] }, mesh);
                        }
                    }
                    $row.advance(step);
                }};
            }
            let mut is_odd = first == 1;
            for _ in 0..count {
                rows.relax.prefetch.refill(&mut cursor);
                if is_odd {
                    visit!(odd, true)
                } else {
                    visit!(even, false)
                }
                is_odd ^= halves != Halves::Same;
            }
        }
        rows.relax.prefetch.give_back(cursor);
    }
}

/// The parity of the half that a colour visits first, and which halves follow.
#[inline(always)]
fn first_half(rows: &Rows, colour: Colour) -> (usize, Halves) {
    let mesh = rows.relax.mesh;
    match colour.columns {
        Columns::EvenThenOdd => (0, Halves::Both),
        Columns::OddThenEven => (1, Halves::Both),
        Columns::Even => (0, Halves::Same),
        Columns::Odd => (1, Halves::Same),
        Columns::RedBlack => {
            ((colour.index + mesh.wrapped(0, rows.plane) + mesh.wrapped(1, rows.rows.start)) & 1, Halves::Alternate)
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
}

/// The registers of weights for each register of columns.
const SLOTS: usize = 3;

impl<V: Lanes, const SOLID: bool> Star<V, SOLID> {
    /// Without an `omega` it computes defects.
    #[inline(always)]
    fn new(stencil: &RowStencil, b_scale: f64, omega: Option<f64>) -> Self {
        let gain = omega.map_or(1.0, |omega| omega * stencil.inverse_diagonal);
        let [planes, rows, columns] = stencil.couplings;
        let diagonal = if stencil.inverse_diagonal > 0.0 { stencil.inverse_diagonal.recip() } else { 0.0 };
        Self {
            couplings: [V::splat(gain * planes), V::splat(gain * rows), V::splat(gain * columns)],
            b_scale: V::splat(gain * b_scale),
            keep: V::splat(omega.map_or(-stencil.row_sum, |omega| 1.0 - omega)),
            diagonal: V::splat(diagonal),
        }
    }

    #[inline(always)]
    unsafe fn half_row<E: Element, const ODD: bool, const RELAXES: bool>(
        &self,
        row: &HalfRow<E, V::Real>,
        extent: &Extent,
        prefetch: &mut Cursor,
    ) {
        let inner_end = extent.end.min(extent.inner_end / V::COUNT * V::COUNT);
        // SAFETY: the caller promises the half row and its neighbours. An inner element has another on each side.
        unsafe {
            let offsets = row.offsets.as_ptr().cast::<[isize; 4]>().read();
            let mut at = opaque(row.x.add(extent.start));
            if extent.start == 0 {
                prefetch.advance::<V>();
                let sides = Self::sides::<E, ODD>(row, extent, at, !ODD || extent.len == V::COUNT);
                row.store::<V, RELAXES>(
                    at,
                    self.at_end::<RELAXES>(Self::around::<E, RELAXES>(row, &offsets, at, sides), row.weights),
                );
                at = opaque(at.add(V::COUNT));
            }
            while at < row.x.add(inner_end) {
                prefetch.advance::<V>();
                let sides = Self::sides::<E, ODD>(row, extent, at, false);
                row.store::<V, RELAXES>(at, self.inner(Self::around::<E, RELAXES>(row, &offsets, at, sides)));
                at = opaque(at.add(V::COUNT));
            }
            let mut weights =
                row.weights.wrapping_add(extent.position(inner_end.max(extent.start).max(V::COUNT)) * SLOTS);
            while at < row.x.add(extent.end) {
                prefetch.advance::<V>();
                let sides = Self::sides::<E, ODD>(row, extent, at, ODD && at.add(V::COUNT) == row.x.add(extent.len));
                row.store::<V, RELAXES>(
                    at,
                    self.at_end::<RELAXES>(Self::around::<E, RELAXES>(row, &offsets, at, sides), weights),
                );
                (at, weights) = (opaque(at.add(V::COUNT)), weights.add(SLOTS * V::COUNT));
            }
        }
    }
}

/// What a register of columns reads: `b`, `x`, and the sums of its pairs of neighbours along each axis.
struct Around<V> {
    b: V,
    x: V,
    pairs: [V; 3],
}

impl<V: Lanes, const SOLID: bool> Star<V, SOLID> {
    /// The sums of the neighbours within the row. If one of them `is_past_end`, it is 0, or lies at the other end.
    #[inline(always)]
    unsafe fn sides<E: Element, const ODD: bool>(
        row: &HalfRow<E, V::Real>,
        extent: &Extent,
        at: *const E,
        is_past_end: bool,
    ) -> V {
        // SAFETY: the caller promises this register, and unless it is past an end the element beside it.
        unsafe {
            let other = at.byte_offset(row.to_other);
            if !is_past_end {
                return V::load_pair(other, 0, if ODD { 1 } else { -1 });
            }
            let (here, around) = (V::load_all(other), extent.len - V::COUNT);
            let beside = if extent.is_ring {
                V::load_all(if ODD { other.sub(around) } else { other.add(around) })
            } else {
                V::splat(0.0)
            };
            here + if ODD { here.right_neighbours(beside) } else { here.left_neighbours(beside) }
        }
    }

    /// A defect is summed in differences, so that the rounding of the weights cannot act on a smooth `x`.
    #[inline(always)]
    unsafe fn around<E: Element, const RELAXES: bool>(
        row: &HalfRow<E, V::Real>,
        offsets: &[isize; 4],
        at: *const E,
        sides: V,
    ) -> Around<V> {
        // SAFETY: the caller promises this register, and those at the offsets.
        unsafe {
            let (x, rows) = (V::load_all(at), V::load_pair(at, offsets[2], offsets[3]));
            let planes = if SOLID { V::load_pair(at, offsets[0], offsets[1]) } else { rows };
            let twice = x + x;
            let pairs = if RELAXES { [planes, rows, sides] } else { [planes - twice, rows - twice, sides - twice] };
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
