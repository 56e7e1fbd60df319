//! The residual of the compact scheme.
//!
//! With `L` for the second differences across the rows, and `M = 1 - L / 12` for their masses, a first loop makes two rows of nine:
//!
//! ```text
//! q = (reaction M₀M₁ + c₀ L₀M₁ + c₁ M₀L₁) u,    v = c₂ M₀M₁ u - q / 12
//! ```
//!
//! What is left along the row is of second order: `b - W q - K v`.

use stencilmg_stencils::compact::OVERLAP;

use super::equations::{COMPACT, Coefficients, Equations, Residual, Sheet};
use super::rows::{Gauge, Operand, PIECE, Rows, Step, ZEROS};
use super::source::RightSide;
use crate::simd::Lanes;

/// The spare rows: for the result and the source, nine for `u`, and two for `q` and `v`. Those two are out of step with the
/// rest, so that no load seems to the processor to wait for a store.
pub const SPARE_FOR_COMPACT: usize = V_ROW + PIECE;
const Q_ROW: usize = 11 * PIECE + 128;
const V_ROW: usize = 12 * PIECE + 256;

/// What the residual needs in a sheet. Each three are the middle, the low side and the high one.
pub(super) struct Compact {
    /// `u` in three planes: in the piece, and in the columns on each side of it.
    pieces: [Operand; 3],
    ends: [[Operand; 3]; 2],
    /// The couplings to those planes, over the mass of this one.
    couplings: [f64; 2],
    is_flat: bool,
    coefficients: Coefficients,
}

impl Compact {
    #[inline(always)]
    pub fn new((u, factor): (Rows, f64), (equations, coefficients): (&Equations, Coefficients), sheet: &Sheet) -> Self {
        let &Sheet { axes, plane, first, len, .. } = sheet;
        let weights = axes[0].at(plane);
        let from = |column: Option<usize>| {
            let Some(column) = column else { return [Operand::ZERO; 3] };
            let [low, high] = [0, 1].map(|side| equations.beside([plane, column], side).unwrap_or(Operand::ZERO));
            [Operand::new(u.plane([plane, column]), factor), low, high]
        };
        Self {
            pieces: from(Some(first)),
            ends: [axes[2].rungs().around(first)[0], axes[2].rungs().around(first + len - 1)[1]].map(from),
            couplings: [weights[0] / weights[2], weights[1] / weights[2]],
            is_flat: weights[0] == 0.0 && weights[1] == 0.0,
            coefficients,
        }
    }

    /// Returns the max norm and the integral of `u`, and the squares of the residual.
    ///
    /// # Safety
    /// As for the sheet, whose spare rows must have room for [`SPARE_FOR_COMPACT`] values.
    #[inline(always)]
    pub unsafe fn residual<V: Lanes>(
        &self,
        sheet: &Sheet,
        row: usize,
        b: RightSide<V>,
        sink: (*mut f64, V),
    ) -> Gauge<V> {
        let (axes, Coefficients { reaction, conductances, .. }) = (sheet.axes, self.coefficients);
        let ([low, high], weights) = (axes[1].rungs().around(row), axes[1].at(row));
        let (mut rows, mut beyond, mut ends) = ([[ZEROS.as_ptr(); 3]; 3], [[[0.0; 2]; 3]; 3], [[0.0; 2]; 2]);
        let splat = |values: [f64; 2]| [V::splat(values[0]), V::splat(values[1])];
        // SAFETY: the caller's promise. Those neighbours are points of the array, and `ends` has two values for each row.
        unsafe {
            for plane in 0..if self.is_flat { 1 } else { 3 } {
                for (slot, row) in [Some(row), low, high].into_iter().enumerate() {
                    let Some(row) = row else { continue };
                    rows[plane][slot] = sheet.read(&self.pieces[plane], row, 2 + 3 * plane + slot);
                    beyond[plane][slot] = [self.ends[0][plane].get(row), self.ends[1][plane].get(row)];
                }
            }
            let (q, v) = (sheet.spare.add(Q_ROW), sheet.spare.add(V_ROW));
            let mut across = Across {
                rows,
                is_flat: self.is_flat,
                couplings: [splat(self.couplings), splat([weights[0] / weights[2], weights[1] / weights[2]])],
                reaction: V::splat(reaction),
                conductances: [V::splat(conductances[0]), V::splat(conductances[1]), V::splat(conductances[2])],
                to: [q, v],
            };
            across.along(sheet.len);
            across.rows = beyond.each_ref().map(|plane| plane.each_ref().map(|pair| pair.as_ptr()));
            across.to = ends.each_mut().map(|pair| pair.as_mut_ptr());
            across.step(0, 2);

            let (area, columns) = (V::splat(axes[0].at(sheet.plane)[2] * weights[2]), axes[2].from(sheet.first));
            let mut piece = Residual::<V, COMPACT> {
                b,
                u: rows[0][0],
                centre: v,
                neighbours: [q; COMPACT],
                across: [area; COMPACT],
                columns: columns.map(<[f64]>::as_ptr),
                along: area,
                reaction: area,
                sink,
                gauge: Gauge::zero(),
            };
            piece.run(sheet.len, ends[1]);
            Gauge { total: piece.gauge.total * area, ..piece.gauge }
        }
    }
}

/// The first loop.
struct Across<V> {
    rows: [[*const f64; 3]; 3],
    is_flat: bool,
    /// Of `L₀` and `L₁`.
    couplings: [[V; 2]; 2],
    reaction: V,
    conductances: [V; 3],
    /// `q` and `v`.
    to: [*mut f64; 2],
}

impl<V: Lanes> Across<V> {
    #[inline(always)]
    fn difference(&self, axis: usize, [own, low, high]: [V; 3]) -> V {
        self.couplings[axis][0].mul_add(own - low, self.couplings[axis][1] * (own - high))
    }

    /// `u` and `L₁ u` in one plane.
    #[inline(always)]
    unsafe fn within(&self, plane: usize, column: usize, count: usize) -> [V; 2] {
        let [own, low, high] = self.rows[plane];
        // SAFETY: the caller's promise.
        unsafe {
            let own = V::load_some(own.add(column), count);
            [
                own,
                self.difference(1, [own, V::load_some(low.add(column), count), V::load_some(high.add(column), count)]),
            ]
        }
    }
}

impl<V: Lanes> Step<V> for Across<V> {
    #[inline(always)]
    unsafe fn step(&mut self, column: usize, count: usize) {
        let overlap = V::splat(OVERLAP);
        // SAFETY: the caller's promise.
        unsafe {
            let [u, down] = self.within(0, column, count);
            let (mut stored, mut conducted) = (overlap.mul_sub_from(down, u), self.conductances[1] * down);
            if !self.is_flat {
                let [low, high] = [self.within(1, column, count), self.within(2, column, count)];
                let both = self.difference(0, [down, low[1], high[1]]);
                let deep = overlap.mul_sub_from(both, self.difference(0, [u, low[0], high[0]]));
                stored = overlap.mul_sub_from(deep, stored);
                conducted = self.conductances[0].mul_add(deep, self.conductances[1] * overlap.mul_sub_from(both, down));
            }
            let q = self.reaction.mul_add(stored, conducted);
            q.store_some(self.to[0].add(column), count);
            overlap.mul_sub_from(q, self.conductances[2] * stored).store_some(self.to[1].add(column), count);
        }
    }
}
