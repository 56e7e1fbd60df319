//! The stages of a pass, on one row of the 3-, 5- or 7-point stencil.

use super::prefetch_plan::Ahead;
use super::row::{Register, Row, RowMut, Walk, Weight, each_column, each_register};
use crate::simd::{Cursor, Element, Lanes};

/// A row of a vector, and the rows below and above it along the other axes. At a wall those are the row itself.
#[derive(Clone, Copy)]
pub struct Rows<'a, E> {
    pub own: Row<'a, E>,
    pub around: [[Row<'a, E>; 2]; 2],
}

/// The weights of a row.
pub struct Star<'a, V: Lanes, C, S> {
    /// To the rows around it, and from each column to the next.
    pub across: [[C; 2]; 2],
    pub along: C,
    /// For the registers in mid-row, and for those at its ends.
    pub row_sums: [S; 2],
    /// How many axes lead to other rows.
    pub axes: usize,
    pub walk: Walk<'a, V>,
    pub prefetch: &'a mut Cursor,
}

/// What a register of columns makes of a vector.
struct Applied<V> {
    centre: V,
    /// `Σ coupling (centre - neighbour)`: what flows out to the neighbours. The differences of a smooth vector are exact.
    outflow: V,
    row_sum: V,
    diagonal: V,
}

impl<V: Lanes, C: Weight, S: Weight> Star<'_, V, C, S> {
    #[inline(always)]
    fn apply(&mut self, x: &Rows<V::Real>, at: Register<V>) -> Applied<V> {
        self.prefetch.advance::<V>();
        let (centre, row_sum): (V, V) = (x.own.at(at), self.row_sums[usize::from(at.is_edge())].own(at));
        let [forward, backward] = [self.along.own(at), at.without_padding(self.along.before(at))];
        let mut outflow = forward.mul_add(centre - x.own.right(at), backward * (centre - x.own.left(at)));
        let mut diagonal = row_sum + (forward + backward);
        for axis in 0..2 {
            if axis < self.axes {
                let [below, above]: [V; 2] = [self.across[axis][0].own(at), self.across[axis][1].own(at)];
                let to_below = below * (centre - x.around[axis][0].at(at));
                outflow = outflow + above.mul_add(centre - x.around[axis][1].at(at), to_below);
                diagonal = diagonal + (below + above);
            }
        }
        Applied { centre, outflow, row_sum, diagonal }
    }

    /// `to ← ω D⁻¹ b`.
    #[inline(always)]
    pub fn start(mut self, omega: V, b: Row<V::Real>, to: RowMut<V::Real>) {
        let b = Rows { own: b, around: [[b; 2]; 2] };
        each_register!(self.walk, |at| {
            let Applied { centre, diagonal, .. } = self.apply(&b, at);
            to.set(at, (omega * centre / diagonal).where_positive(diagonal));
        });
    }

    /// `to ← x + ω D⁻¹ (b - A x)`.
    #[inline(always)]
    pub fn relax(mut self, omega: V, b: Row<V::Real>, x: &Rows<V::Real>, to: RowMut<V::Real>) {
        each_register!(self.walk, |at| {
            let Applied { centre, outflow, row_sum, diagonal } = self.apply(x, at);
            let defect = row_sum.mul_sub_from(centre, b.at(at)) - outflow;
            to.set(at, defect.mul_add(omega / diagonal, centre).where_positive(diagonal));
        });
    }

    /// `to ← b - A x`, where `to` may be `b`.
    #[inline(always)]
    pub fn defect(mut self, b: Row<V::Real>, x: &Rows<V::Real>, to: RowMut<V::Real>) {
        each_register!(self.walk, |at| {
            let Applied { centre, outflow, row_sum, .. } = self.apply(x, at);
            to.set(at, row_sum.mul_sub_from(centre, b.at(at)) - outflow);
        });
    }

    /// `to ← factor (f - A u)`, where the couplings of `A` are these times `ratio`. It raises the max norms of that and of
    /// `u`, and returns the sums of a residual.
    #[inline(always)]
    pub fn residual<B: Element>(
        mut self,
        mut ahead: Ahead,
        [factor, ratio]: [V; 2],
        f: Row<V::Real>,
        u: &Rows<V::Real>,
        to: RowMut<B>,
        [residual_max, solution_max]: &mut [V; 2],
    ) -> [f64; 4] {
        let zero = V::splat(0.0);
        let [mut squares, mut total, mut throughput, mut noise] = [zero; 4];
        each_register!(self.walk, |at| {
            ahead.advance::<V>();
            let Applied { centre, outflow, row_sum, diagonal } = self.apply(u, at);
            let inflow = row_sum.mul_sub_from(centre, f.at(at));
            let (residual, size) = (factor * ratio.mul_sub_from(outflow, inflow), factor * diagonal * centre);
            to.set(at, residual);
            (squares, total) = (residual.mul_add(residual, squares), total + residual);
            (throughput, noise) = (throughput + zero.max_abs(factor * inflow), size.mul_add(size, noise));
            (*residual_max, *solution_max) = (residual_max.max_abs(residual), solution_max.max_abs(centre));
        });
        V::sums([squares, total, throughput, noise])
    }

    /// The products of `x` and `p` with `b` and with `A x`. Those with `A x` are summed over the couplings, where nothing
    /// cancels. It raises the max norm of `x`.
    #[inline(always)]
    pub fn products(self, b: Row<V::Real>, x: &Rows<V::Real>, p: &Rows<V::Real>, max_norm: &mut V) -> [f64; 4] {
        let [mut x_b, mut p_b, mut x_ax, mut p_ax] = [V::splat(0.0); 4];
        each_register!(self.walk, |at| {
            self.prefetch.advance::<V>();
            let (own_x, own_p, b): (V, V, V) = (x.own.at(at), p.own.at(at), b.at(at));
            let (leak, step) = (own_x * self.row_sums[usize::from(at.is_edge())].own(at), own_x - x.own.right(at));
            let flux = step * self.along.own(at);
            let mut with_x = flux.mul_add(step, leak * own_x);
            let mut with_p = flux.mul_add(own_p - p.own.right(at), leak * own_p);
            for axis in 0..2 {
                if axis < self.axes {
                    let step = own_x - x.around[axis][1].at(at);
                    let flux = step * self.across[axis][1].own(at);
                    with_x = flux.mul_add(step, with_x);
                    with_p = flux.mul_add(own_p - p.around[axis][1].at(at), with_p);
                }
            }
            (x_b, p_b, x_ax, p_ax) = (own_x.mul_add(b, x_b), own_p.mul_add(b, p_b), x_ax + with_x, p_ax + with_p);
            *max_norm = max_norm.max_abs(own_x);
        });
        V::sums([x_b, p_b, x_ax, p_ax])
    }
}

/// `p ← x + beta p`, and `u ← u + step p`. It raises the max norm of `p`.
#[inline(always)]
pub fn advance<V: Lanes, E: Element>(
    (walk, prefetch): (Walk<V>, &mut Cursor),
    [beta, step]: [f64; 2],
    (x, p, u): (Row<E>, RowMut<E>, RowMut<V::Real>),
    max_norm: &mut V,
) {
    each_column!(walk, |at| {
        prefetch.advance::<V>();
        let direction = if beta == 0.0 { x.at(at) } else { V::splat(beta).mul_add(p.at(at), x.at(at)) };
        p.set(at, direction);
        if step != 0.0 {
            u.set(at, V::splat(step).mul_add(direction, u.at(at)));
            *max_norm = max_norm.max_abs(direction);
        }
    });
}

/// `to ← factor f`: the residual of `u = 0`. It raises the max norm of that, and returns its sums.
#[inline(always)]
pub fn source<V: Lanes, E: Element>(
    (walk, prefetch): (Walk<V>, &mut Cursor),
    factor: V,
    (f, to): (Row<V::Real>, RowMut<E>),
    max_norm: &mut V,
) -> [f64; 4] {
    let zero = V::splat(0.0);
    let [mut squares, mut total, mut throughput] = [zero; 3];
    each_column!(walk, |at| {
        prefetch.advance::<V>();
        let residual = factor * f.at(at);
        to.set(at, residual);
        (squares, total) = (residual.mul_add(residual, squares), total + residual);
        (throughput, *max_norm) = (throughput + zero.max_abs(residual), max_norm.max_abs(residual));
    });
    V::sums([squares, total, throughput, zero])
}
