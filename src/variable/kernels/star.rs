//! The stages of a pass, on one row of the 3-, 5- or 7-point stencil.

use std::ops::Range;

use super::stage::Measured;
use crate::simd::{BLOCK, Cursor, Element, Lanes};

/// A row of a vector, and the rows below and above it across planes and across rows. At a wall those are the row itself.
#[derive(Clone, Copy)]
pub struct Rows<'a, E> {
    pub own: &'a [E],
    pub around: [[&'a [E]; 2]; 2],
}

/// The weights of a row.
pub struct Star<'a, V: Lanes, W> {
    /// To the rows around it, and from each column to the next.
    pub across: [[&'a [W]; 2]; 2],
    pub along: &'a [W],
    pub row_sums: &'a [V::Real],
    /// The columns to visit, in whole registers.
    pub columns: Range<usize>,
    pub end: RowEnd<V>,
    pub prefetch: Cursor,
}

/// The last register of a row.
#[derive(Clone, Copy)]
pub struct RowEnd<V> {
    /// Its first column, and the last column of the row.
    pub start: usize,
    last: usize,
    is_periodic: bool,
    /// 1 in the lanes that are columns, and 1 in the lane of the last. The others are 0.
    is_column: V,
    is_last: V,
}

impl<V: Lanes> RowEnd<V> {
    #[inline(always)]
    pub fn new(columns: usize, is_periodic: bool) -> Self {
        let (last, lane) = (columns - 1, (columns - 1) % V::COUNT);
        let [mut is_column, mut is_last] = [[0f32; BLOCK]; 2];
        is_column[..=lane].fill(1.0);
        is_last[lane] = 1.0;
        Self { start: last - lane, last, is_periodic, is_column: V::read(&is_column, 0), is_last: V::read(&is_last, 0) }
    }
}

/// The columns of a register, and whether it may be the first or the last of its row.
#[derive(Clone, Copy)]
struct Register {
    first: usize,
    is_edge: bool,
}

/// Runs a block on each register of a row. Those in mid-row get a loop of their own, which has no branch.
macro_rules! each_register {
    ($star:ident, |$at:ident| $block:block) => {
        let (mut first, inner_end) = ($star.columns.start, $star.columns.end.min($star.end.start));
        while first < $star.columns.end {
            while 0 < first && first < inner_end {
                let $at = Register { first, is_edge: false };
                $star.prefetch.advance::<V>();
                $block
                first += V::COUNT;
            }
            if first < $star.columns.end {
                let $at = Register { first, is_edge: true };
                $star.prefetch.advance::<V>();
                $block
                first += V::COUNT;
            }
        }
    };
}

/// What a register of columns makes of a vector.
struct Applied<V> {
    centre: V,
    /// `Σ coupling (centre - neighbour)`: what flows out to the neighbours. The differences of a smooth vector are exact.
    outflow: V,
    row_sum: V,
    diagonal: V,
}

impl<V: Lanes, W: Element> Star<'_, V, W> {
    /// Each column's left neighbour in a row.
    #[inline(always)]
    fn left<E: Element>(&self, row: &[E], at: Register) -> V {
        if !at.is_edge || at.first > 0 {
            return V::read(row, at.first - 1);
        }
        let around = if self.end.is_periodic { row[self.end.last].widen() } else { 0.0 };
        V::read(row, 0).left_neighbours(V::splat(around))
    }

    /// Its right neighbour. The padding is 0.
    #[inline(always)]
    fn right(&self, row: &[V::Real], at: Register) -> V {
        if !at.is_edge || at.first < self.end.start {
            return V::read(row, at.first + 1);
        }
        self.end.is_last.mul_add(V::splat(row[0].widen()), V::read(row, at.first).right_neighbours(V::splat(0.0)))
    }

    #[inline(always)]
    fn apply(&self, x: &Rows<V::Real>, at: Register) -> Applied<V> {
        let (centre, row_sum, forward) =
            (V::read(x.own, at.first), V::read(self.row_sums, at.first), V::read(self.along, at.first));
        let mut backward = self.left(self.along, at);
        if at.is_edge && at.first == self.end.start {
            backward = backward * self.end.is_column;
        }
        let mut outflow = forward.mul_add(centre - self.right(x.own, at), backward * (centre - self.left(x.own, at)));
        let mut diagonal = row_sum + (forward + backward);
        for axis in 0..2 {
            let [below, above] = [V::read(self.across[axis][0], at.first), V::read(self.across[axis][1], at.first)];
            let to_below = below * (centre - V::read(x.around[axis][0], at.first));
            outflow = outflow + above.mul_add(centre - V::read(x.around[axis][1], at.first), to_below);
            diagonal = diagonal + (below + above);
        }
        Applied { centre, outflow, row_sum, diagonal }
    }

    /// `to ← ω D⁻¹ b`.
    #[inline(always)]
    pub fn start(&mut self, omega: f64, b: &[V::Real], to: &mut [V::Real]) {
        let (omega, b) = (V::splat(omega), Rows { own: b, around: [[b; 2]; 2] });
        each_register!(self, |at| {
            let Applied { centre, diagonal, .. } = self.apply(&b, at);
            (omega * centre / diagonal).where_positive(diagonal).write(to, at.first);
        });
    }

    /// `to ← x + ω D⁻¹ (b - A x)`.
    #[inline(always)]
    pub fn relax(&mut self, omega: f64, b: &[V::Real], x: &Rows<V::Real>, to: &mut [V::Real]) {
        let omega = V::splat(omega);
        each_register!(self, |at| {
            let Applied { centre, outflow, row_sum, diagonal } = self.apply(x, at);
            let defect = row_sum.mul_sub_from(centre, V::read(b, at.first)) - outflow;
            omega.mul_add(defect / diagonal, centre).where_positive(diagonal).write(to, at.first);
        });
    }

    /// `to ← b - A x`.
    #[inline(always)]
    pub fn defect(&mut self, b: &[V::Real], x: &Rows<V::Real>, to: &mut [V::Real]) {
        each_register!(self, |at| {
            let Applied { centre, outflow, row_sum, .. } = self.apply(x, at);
            (row_sum.mul_sub_from(centre, V::read(b, at.first)) - outflow).write(to, at.first);
        });
    }

    /// `f ← f - A u`.
    #[inline(always)]
    pub fn subtract(&mut self, u: &Rows<V::Real>, f: &mut [V::Real]) {
        each_register!(self, |at| {
            let Applied { centre, outflow, row_sum, .. } = self.apply(u, at);
            (row_sum.mul_sub_from(centre, V::read(f, at.first)) - outflow).write(f, at.first);
        });
    }

    /// `to ← factor (f - A u)`, and its measures.
    #[inline(always)]
    pub fn residual<B: Element>(
        &mut self,
        factor: f64,
        f: &[V::Real],
        u: &Rows<V::Real>,
        to: &mut [B],
        measured: &mut Measured,
    ) {
        let (factor, zero) = (V::splat(factor), V::splat(0.0));
        let [mut squares, mut total, mut throughput, mut noise, mut residual_max, mut solution_max] = [zero; 6];
        each_register!(self, |at| {
            let Applied { centre, outflow, row_sum, diagonal } = self.apply(u, at);
            let inflow = row_sum.mul_sub_from(centre, V::read(f, at.first));
            let (residual, size) = (factor * (inflow - outflow), factor * diagonal * centre);
            residual.write(to, at.first);
            (squares, total) = (residual.mul_add(residual, squares), total + residual);
            (throughput, noise) = (throughput + zero.max_abs(factor * inflow), size.mul_add(size, noise));
            (residual_max, solution_max) = (residual_max.max_abs(residual), solution_max.max_abs(centre));
        });
        for (sum, lanes) in measured.sums.iter_mut().zip([squares, total, throughput, noise]) {
            sum.add(lanes.sum());
        }
        measured.residual_max = measured.residual_max.max(residual_max.greatest());
        measured.solution_max = measured.solution_max.max(solution_max.greatest());
    }

    /// The products of `x` and `p` with `b` and with `A x`. Those with `A x` are summed over the couplings, where nothing
    /// cancels.
    #[inline(always)]
    pub fn products(&mut self, b: &[V::Real], x: &Rows<V::Real>, p: &Rows<V::Real>, measured: &mut Measured) {
        let [mut x_b, mut p_b, mut x_ax, mut p_ax, mut max_norm] = [V::splat(0.0); 5];
        each_register!(self, |at| {
            let (own_x, own_p, b) = (V::read(x.own, at.first), V::read(p.own, at.first), V::read(b, at.first));
            let terms = [
                [V::read(self.row_sums, at.first), own_x, own_p],
                [V::read(self.along, at.first), own_x - self.right(x.own, at), own_p - self.right(p.own, at)],
                [
                    V::read(self.across[0][1], at.first),
                    own_x - V::read(x.around[0][1], at.first),
                    own_p - V::read(p.around[0][1], at.first),
                ],
                [
                    V::read(self.across[1][1], at.first),
                    own_x - V::read(x.around[1][1], at.first),
                    own_p - V::read(p.around[1][1], at.first),
                ],
            ];
            let [mut with_x, mut with_p] = [V::splat(0.0); 2];
            for [weight, x, p] in terms {
                (with_x, with_p) = ((weight * x).mul_add(x, with_x), (weight * x).mul_add(p, with_p));
            }
            (x_b, p_b, x_ax, p_ax) = (own_x.mul_add(b, x_b), own_p.mul_add(b, p_b), x_ax + with_x, p_ax + with_p);
            max_norm = max_norm.max_abs(own_x);
        });
        for (sum, lanes) in measured.sums.iter_mut().zip([x_b, p_b, x_ax, p_ax]) {
            sum.add(lanes.sum());
        }
        measured.correction_max = measured.correction_max.max(max_norm.greatest());
    }

    /// `p ← x + beta p`, and `u ← u + step p`.
    #[inline(always)]
    pub fn advance<E: Element>(
        &mut self,
        [beta, step]: [f64; 2],
        x: &[E],
        p: &mut [E],
        u: &mut [V::Real],
        measured: &mut Measured,
    ) {
        let (keep, length, mut max_norm) = (V::splat(beta), V::splat(step), V::splat(0.0));
        each_register!(self, |at| {
            let direction = if beta == 0.0 {
                V::read(x, at.first)
            } else {
                keep.mul_add(V::read(p, at.first), V::read(x, at.first))
            };
            direction.write(p, at.first);
            if step != 0.0 {
                length.mul_add(direction, V::read(u, at.first)).write(u, at.first);
                max_norm = max_norm.max_abs(direction);
            }
        });
        measured.correction_max = measured.correction_max.max(step.abs() * max_norm.greatest());
    }
}
