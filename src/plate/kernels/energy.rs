//! The finest level, in the form of its energy. The differences of a smooth vector are exact, so nothing is lost to the
//! cancellation that a stencil of 13 weights would have.

use super::row::{Bulk, Column, Line, Row, RowMut, registers};
use super::uniform::Uniform;
use super::vectors::{Access, B, P};
use super::visit::Sink;
use crate::algorithms::Measured;
use crate::plate::mesh::Mesh;
use crate::plate::table::{BENDING, CROSS, LEAK, LINKS, SCALE, TWIST, Table};
use crate::simd::{Element, Lanes, Span};

/// Three moments in each of three rows.
const RING_ROWS: usize = 9;

/// A beam has one row and one moment. A second row stands for those that are 0.
pub fn scratch_rows(mesh: &Mesh) -> usize {
    if mesh.whole[0] == 1 { 2 } else { RING_ROWS }
}

pub struct Energy<'a> {
    pub table: &'a Table,
    pub vectors: Access<'a>,
    pub rows: Span,
}

/// A row of a vector, between its neighbours.
#[derive(Clone, Copy)]
pub struct Around<'a, E>(pub [Row<'a, E>; 3]);

/// Minus the undivided differences at a register of points. With that sign each load is part of a subtraction.
#[derive(Clone, Copy)]
pub struct Strains<V> {
    pub value: V,
    /// To the next row, and to the next column.
    slopes: [V; 2],
    pub curvatures: [V; 2],
    twist: V,
}

impl<E: Element> Around<'_, E> {
    #[inline(always)]
    pub fn strains<V: Lanes>(self, at: Column) -> Strains<V> {
        let Self([before, own, after]) = self;
        let (value, below): (V, V) = (own.at(at), after.at(at));
        let slopes = [value - below, value - own.beside(at, 1)];
        let curvatures = [slopes[0] + (value - before.at(at)), slopes[1] + (value - own.beside(at, -1))];
        Strains { value, slopes, curvatures, twist: (below - after.beside(at, 1)) - slopes[1] }
    }
}

/// The weights of bending in a row.
#[derive(Clone, Copy)]
struct Rigidity<'a, E> {
    bending: [Row<'a, E>; 2],
    cross: Row<'a, E>,
    twist: Row<'a, E>,
}

impl<'a, E: Element> Rigidity<'a, E> {
    #[inline(always)]
    fn of(line: Line<'a, E>) -> Self {
        Self {
            bending: [line.array(BENDING[0]), line.array(BENDING[1])],
            cross: line.array(CROSS),
            twist: line.array(TWIST),
        }
    }

    /// Across the rows, along them, and the twisting one.
    #[inline(always)]
    fn moments<V: Lanes>(self, at: Column, Strains { curvatures: [across, along], twist, .. }: Strains<V>) -> [V; 3] {
        let cross: V = self.cross.at(at);
        [
            across.mul_add(self.bending[0].at(at), cross * along),
            along.mul_add(self.bending[1].at(at), cross * across),
            twist * self.twist.at(at),
        ]
    }
}

impl<'a> Energy<'a> {
    #[inline(always)]
    pub fn line<E: Element>(&self, row: isize) -> Line<'a, E> {
        Line::new(self.table.line(self.vectors.mesh(), row), self.vectors.mesh())
    }

    #[inline(always)]
    pub fn around<E: Element>(&self, vector: usize, row: isize) -> Around<'a, E> {
        Around([self.vectors.row(vector, row - 1), self.vectors.row(vector, row), self.vectors.row(vector, row + 1)])
    }

    /// Beyond a wall the moments are those of the last row, whose twisting one is 0.
    #[inline(always)]
    fn write_moments<V: Lanes>(&self, x: usize, row: isize, bulk: Bulk<V>, to: [RowMut<V::Real>; 3]) {
        let mesh = self.vectors.mesh();
        let (nearest, is_there) = (mesh.nearest(row), mesh.has(0, row));
        let (x, mut rigidity) = (self.around::<V::Real>(x, nearest), Rigidity::<V::Real>::of(self.line(nearest)));
        if !is_there {
            rigidity.twist = self.line(row).array(TWIST);
        }
        for at in bulk.outside(mesh, true) {
            let moments: [V; 3] = rigidity.moments(at, x.strains(at));
            to[0].set(at, moments[0]);
            to[1].set(at, moments[1]);
            to[2].set(at, moments[2]);
        }
        to[1].fill_ghosts(mesh);
        to[2].wrap_around(mesh);
    }

    /// Hands `A x` to a sink. If it `IS_TAUT`, the table has tension and a foundation too.
    #[inline(always)]
    pub fn apply<V: Lanes, const IS_TAUT: bool>(&self, x: usize, scratch: &mut [V::Real], sink: &mut impl Sink<V>) {
        let (mesh, mut first) = (self.vectors.mesh(), self.rows.start);
        while first < self.rows.end {
            let columns = self.table.uniform_columns(mesh, first);
            let end = (first + 1..self.rows.end).find(|&row| self.table.uniform_columns(mesh, row) != columns);
            let alike = Self { rows: Span::new(first, end.unwrap_or(self.rows.end)), ..*self };
            let mut bulk = Bulk::<V>::within(columns, mesh);
            match Uniform::<V>::new::<IS_TAUT>(self.line(first), bulk) {
                Some(uniform) => uniform.apply::<IS_TAUT>(&alike, x, scratch, sink),
                None => bulk = Bulk::NONE,
            }
            alike.apply_outside::<V, _, IS_TAUT>(bulk, x, scratch, sink);
            first = alike.rows.end;
        }
    }

    /// The second differences of the moments, and what tension and a foundation add.
    #[inline(always)]
    fn apply_outside<V: Lanes, S: Sink<V>, const IS_TAUT: bool>(
        &self,
        bulk: Bulk<V>,
        x: usize,
        scratch: &mut [V::Real],
        sink: &mut S,
    ) {
        let mesh = self.vectors.mesh();
        let [mut before, mut own, mut after] = if scratch_rows(mesh) == RING_ROWS {
            let [a, b, c, d, e, f, g, h, i] = RowMut::all_of::<RING_ROWS>(scratch, mesh);
            [[a, b, c], [d, e, f], [g, h, i]]
        } else {
            let [zeros, along] = RowMut::all_of(scratch, mesh);
            [[zeros, along, zeros]; 3]
        };
        for row in Span::new(self.rows.start - 2, self.rows.end) {
            [before, own, after] = [own, after, before];
            self.write_moments::<V>(x, row + 1, bulk, after);
            if row < self.rows.start {
                continue;
            }
            let (line, x) = (self.line::<V::Real>(row), self.around::<V::Real>(x, row));
            let (scale, rigidity) = (line.array(SCALE), Rigidity::of(line));
            let taut = if IS_TAUT { [LINKS[0], LINKS[1], LEAK] } else { [SCALE; 3] };
            let ([onward, along, leak], backward) = (
                [line.array(taut[0]), line.array(taut[1]), line.array(taut[2])],
                self.line::<V::Real>(row - 1).array(taut[0]),
            );
            sink.start_row(row);
            for at in bulk.outside(mesh, false) {
                let (centre, across, beside): (V, V, V) = (x.0[1].at(at), own[0].at(at), own[1].at(at));
                let bending = ((across - after[0].at(at)) + (across - before[0].at(at)))
                    + ((beside - own[1].0.beside(at, 1)) + (beside - own[1].0.beside(at, -1)));
                let twisting = (own[2].at::<V>(at) - own[2].0.beside(at, -1))
                    - (before[2].at::<V>(at) - before[2].0.beside(at, -1));
                let (mut product, mut scale, mut diagonal) = (bending - twisting, scale.at::<V>(at), V::splat(0.0));
                if S::MEASURES {
                    // A ghost column of a period has weights, and is no point.
                    scale = scale * at.is_column(mesh);
                    let bending = rigidity.bending[0].at::<V>(at) + rigidity.bending[1].at(at) + rigidity.twist.at(at);
                    diagonal = V::splat(6.0) * bending;
                }
                if IS_TAUT {
                    let links: [V; 4] = [onward.at(at), backward.at(at), along.at(at), along.beside(at, -1)];
                    let rows = links[0].mul_add(centre - x.0[2].at(at), links[1] * (centre - x.0[0].at(at)));
                    let columns =
                        links[2].mul_add(centre - x.0[1].beside(at, 1), links[3] * (centre - x.0[1].beside(at, -1)));
                    product = centre.mul_add(leak.at(at), product + (rows + columns));
                    diagonal = diagonal + leak.at(at) + (links[0] + links[1]) + (links[2] + links[3]);
                }
                sink.take(at, centre, product, scale, diagonal);
            }
            sink.end_row(row);
        }
    }

    /// The products of `x` and `p` with `b` and with `A x`. Those with `A x` are sums of moments times curvatures, where
    /// nothing cancels.
    #[inline(always)]
    pub fn products<V: Lanes, const IS_TAUT: bool>(&self, x: usize) {
        for row in self.rows {
            let (line, b) = (self.line::<V::Real>(row), self.vectors.row::<V::Real>(B, row));
            let (x, p) = (self.around::<V::Real>(x, row), self.around::<V::Real>(P, row));
            let rigidity = Rigidity::of(line);
            let taut = if IS_TAUT { [LINKS[0], LINKS[1], LEAK] } else { [SCALE; 3] };
            let taut = [line.array(taut[0]), line.array(taut[1]), line.array(taut[2])];
            let [mut x_b, mut p_b, mut x_ax, mut p_ax, mut most] = [V::splat(0.0); 5];
            for at in registers::<V>(self.vectors.mesh()) {
                let (x, p): (Strains<V>, Strains<V>) = (x.strains(at), p.strains(at));
                let [across, along, twisting] = rigidity.moments(at, x);
                let mut with_x = across.mul_add(x.curvatures[0], along.mul_add(x.curvatures[1], twisting * x.twist));
                let mut with_p = across.mul_add(p.curvatures[0], along.mul_add(p.curvatures[1], twisting * p.twist));
                if IS_TAUT {
                    let forces = [x.slopes[0] * taut[0].at(at), x.slopes[1] * taut[1].at(at), x.value * taut[2].at(at)];
                    with_x = forces[0]
                        .mul_add(x.slopes[0], forces[1].mul_add(x.slopes[1], forces[2].mul_add(x.value, with_x)));
                    with_p = forces[0]
                        .mul_add(p.slopes[0], forces[1].mul_add(p.slopes[1], forces[2].mul_add(p.value, with_p)));
                }
                // A ghost column of a period has weights, and is no point.
                let is_column = at.is_column::<V>(self.vectors.mesh());
                let b = b.at::<V>(at) * is_column;
                (x_b, p_b) = (x.value.mul_add(b, x_b), p.value.mul_add(b, p_b));
                (x_ax, p_ax, most) =
                    (with_x.mul_add(is_column, x_ax), with_p.mul_add(is_column, p_ax), most.max_abs(x.value));
            }
            let sums = V::sums([x_b, p_b, x_ax, p_ax]);
            self.vectors.record(row, Measured { sums, correction_max: most.greatest(), ..Measured::default() });
        }
    }
}
