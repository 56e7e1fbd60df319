//! The loops over one row of the 3-, 5- or 7-point stencil.

use super::prefetch_plan::{Ahead, prefetch_wall_sums};
use crate::grid::kernels::{Ends, Input, Place, Records, Register, Row, RowMut, Tile, Walk, each_register};
use crate::grid::moved;
use crate::medium::operator::Operator;
use crate::medium::weights::{Weights, step};
use crate::simd::{Cursor, Element, Lanes};

/// A row of a vector, and the rows below and above it along the other axes. At a wall those are the row itself.
#[derive(Clone, Copy)]
pub struct Rows<'m, E> {
    own: Row<'m, E>,
    around: [[Row<'m, E>; 2]; 2],
}

/// The weights of a level, with couplings that are stored as `W`.
pub struct Stars<'m, V: Lanes, W: Element> {
    pub ends: Ends<'m, V>,
    operator: &'m Operator,
    /// The weights that have the row sums.
    leaky: &'m Weights,
    row_sums: Records<'m, V::Real, W>,
    couplings: Records<'m, W::Arithmetic, W>,
    /// How many axes lead to other rows, and whether one of them stays in the plane.
    axes: usize,
    has_rows: bool,
}

impl<'m, V: Lanes, W: Element> Stars<'m, V, W> {
    #[inline(always)]
    pub fn of_cycle(operator: &'m Operator, tile: Tile<'m>) -> Self {
        Self::new(operator, tile, [operator.in_cycle(); 2])
    }

    /// With the row sums of some weights, and the couplings of others.
    #[inline(always)]
    pub fn new(operator: &'m Operator, tile: Tile<'m>, [leaky, coupled]: [&'m Weights; 2]) -> Self {
        let ruled = (tile.mesh(), tile.ruler);
        Self {
            ends: Ends::of(tile.ruler),
            operator,
            leaky,
            row_sums: leaky.table.records(ruled, 0),
            couplings: coupled.records(ruled),
            axes: coupled.pattern.arrays() - 1,
            has_rows: coupled.pattern.has(step(1, 1)),
        }
    }

    #[inline(always)]
    pub fn at<'a>(&self, place: Place<'m>, walk: Walk<'a, 'm, V>, prefetch: &'a mut Cursor) -> Star<'a, 'm, V, W> {
        let (Operator { mesh, sealed, .. }, at, axes) = (self.operator, place.at(), self.axes);
        let (own, below) = (self.couplings.at(at), self.couplings.at(moved(at, 0, -1)));
        let before = if self.has_rows { self.couplings.at(moved(at, 1, -1)) } else { below };
        // The couplings to the next row come before those to the next plane.
        let across = [[before.array(axes.min(1)), own.array(axes.min(1))], [below.array(axes), own.array(axes)]];
        let [is_sealed_within, is_sealed] = sealed.at(mesh, at);
        if is_sealed_within && !is_sealed {
            prefetch_wall_sums(mesh, self.leaky, at);
        }
        let (zeros, leaks) = (self.row_sums.zeros().first, self.row_sums.at(at).first);
        let row_sums = [if is_sealed_within { zeros } else { leaks }, if is_sealed { zeros } else { leaks }];
        Star { across, along: own.array(0), row_sums, axes, walk, prefetch }
    }

    #[inline(always)]
    pub fn rows(&self, vector: Input<'m, V::Real>, place: Place<'m>) -> Rows<'m, V::Real> {
        let planes = [vector.beside(place, [-1, 0]), vector.beside(place, [1, 0])];
        let rows = [vector.beside(place, [0, -1]), vector.beside(place, [0, 1])];
        Rows { own: vector.at(place), around: [if self.has_rows { rows } else { planes }, planes] }
    }
}

/// The weights of a row.
pub struct Star<'a, 'm, V: Lanes, W> {
    /// To the rows around it, and from each column to the next.
    across: [[Row<'m, W>; 2]; 2],
    along: Row<'m, W>,
    /// For the registers in mid-row, and for those at its ends.
    row_sums: [Row<'m, V::Real>; 2],
    axes: usize,
    walk: Walk<'a, 'm, V>,
    prefetch: &'a mut Cursor,
}

/// What a register of columns makes of a vector.
struct Applied<V> {
    centre: V,
    /// `Σ coupling (centre - neighbour)`: what flows out to the neighbours. The differences of a smooth vector are exact.
    outflow: V,
    row_sum: V,
    diagonal: V,
}

impl<'m, V: Lanes, W: Element> Star<'_, 'm, V, W> {
    #[inline(always)]
    fn apply(&mut self, x: &Rows<'m, V::Real>, at: Register<'_, 'm, V>) -> Applied<V> {
        self.prefetch.advance::<V>();
        let (centre, row_sum): (V, V) = (x.own.at(at), self.row_sums[usize::from(at.is_edge())].at(at));
        let [forward, backward] = [self.along.at(at), at.without_padding(self.along.left(at))];
        let mut outflow = forward.mul_add(centre - x.own.right(at), backward * (centre - x.own.left(at)));
        let mut diagonal = row_sum + (forward + backward);
        for axis in 0..2 {
            if axis < self.axes {
                let [below, above]: [V; 2] = [self.across[axis][0].at(at), self.across[axis][1].at(at)];
                let to_below = below * (centre - x.around[axis][0].at(at));
                outflow = outflow + above.mul_add(centre - x.around[axis][1].at(at), to_below);
                diagonal = diagonal + (below + above);
            }
        }
        Applied { centre, outflow, row_sum, diagonal }
    }

    /// `to ← ω D⁻¹ b`.
    #[inline(always)]
    pub fn start(mut self, omega: V, b: Row<'m, V::Real>, to: RowMut<'m, V::Real>) {
        let b = Rows { own: b, around: [[b; 2]; 2] };
        each_register!(self.walk, |at| {
            let Applied { centre, diagonal, .. } = self.apply(&b, at);
            to.set(at, (omega * centre / diagonal).where_positive(diagonal));
        });
    }

    /// `to ← x + ω D⁻¹ (b - A x)`.
    #[inline(always)]
    pub fn relax(mut self, omega: V, b: Row<'m, V::Real>, x: &Rows<'m, V::Real>, to: RowMut<'m, V::Real>) {
        each_register!(self.walk, |at| {
            let Applied { centre, outflow, row_sum, diagonal } = self.apply(x, at);
            let defect = row_sum.mul_sub_from(centre, b.at(at)) - outflow;
            to.set(at, defect.mul_add(omega / diagonal, centre).where_positive(diagonal));
        });
    }

    /// `to ← b - A x`, where `to` may be `b`.
    #[inline(always)]
    pub fn defect(mut self, b: Row<'m, V::Real>, x: &Rows<'m, V::Real>, to: RowMut<'m, V::Real>) {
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
        f: Row<'m, V::Real>,
        u: &Rows<'m, V::Real>,
        to: RowMut<'m, B>,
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
            squares = residual.mul_add(residual, squares);
            noise = size.mul_add(size, noise);
            total = total + residual;
            throughput = throughput + zero.max_abs(factor * inflow);
            *residual_max = residual_max.max_abs(residual);
            *solution_max = solution_max.max_abs(centre);
        });
        V::sums([squares, noise, total, throughput])
    }

    /// The products of `x` and `p` with `b` and with `A x`. Those with `A x` are summed over the couplings, where nothing
    /// cancels. It raises the max norm of `x`.
    #[inline(always)]
    pub fn products(
        self,
        b: Row<'m, V::Real>,
        x: &Rows<'m, V::Real>,
        p: &Rows<'m, V::Real>,
        max_norm: &mut V,
    ) -> [f64; 4] {
        let [mut x_b, mut p_b, mut x_ax, mut p_ax] = [V::splat(0.0); 4];
        each_register!(self.walk, |at| {
            self.prefetch.advance::<V>();
            let (own_x, own_p, b): (V, V, V) = (x.own.at(at), p.own.at(at), b.at(at));
            let (leak, step) = (own_x * self.row_sums[usize::from(at.is_edge())].at(at), own_x - x.own.right(at));
            let flux = step * self.along.at(at);
            let mut with_x = flux.mul_add(step, leak * own_x);
            let mut with_p = flux.mul_add(own_p - p.own.right(at), leak * own_p);
            for axis in 0..2 {
                if axis < self.axes {
                    let step = own_x - x.around[axis][1].at(at);
                    let flux = step * self.across[axis][1].at(at);
                    with_x = flux.mul_add(step, with_x);
                    with_p = flux.mul_add(own_p - p.around[axis][1].at(at), with_p);
                }
            }
            [x_b, p_b] = [own_x.mul_add(b, x_b), own_p.mul_add(b, p_b)];
            [x_ax, p_ax] = [x_ax + with_x, p_ax + with_p];
            *max_norm = max_norm.max_abs(own_x);
        });
        V::sums([x_b, p_b, x_ax, p_ax])
    }
}
