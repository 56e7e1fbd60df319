//! The finest level, in the form of its energy. The differences of a smooth vector are exact, so nothing is lost to the
//! cancellation that a stencil of 13 weights would have.

use std::cell::Cell;

use super::dispatch::Visit;
use super::sinks::Sink;
use super::uniform::Uniform;
use crate::grid::kernels::{Bulk, Flanked, Flanks, Input, Row, RowMut, Tile};
use crate::grid::{MARGIN, Mesh, Slot};
use crate::plate::weights::{BENDING, CROSS, LEAK, LINKS, Line, Lines, SCALE, TWIST, Weights};
use crate::simd::{Element, Kernel, Lanes, Span};

/// Three moments in each of three rows.
const RING_ROWS: usize = 9;

/// A beam has one row and one moment. A second row stands for those that are 0.
pub fn scratch_rows(mesh: &Mesh) -> usize {
    if mesh.whole[0] == 1 { 2 } else { RING_ROWS }
}

#[derive(Clone, Copy)]
pub struct Energy<'m, V: Lanes> {
    weights: &'m Weights,
    lines: Lines<'m, V::Real>,
    pub tile: Tile<'m>,
    flanks: Flanks<'m, V>,
    /// Those of the tile that are being worked on.
    pub rows: Span,
}

/// A row of a vector, between its neighbours.
#[derive(Clone, Copy)]
pub struct Around<'m, E>(pub [Row<'m, E>; 3]);

/// Minus the undivided differences at a register of points. With that sign each load is part of a subtraction.
#[derive(Clone, Copy)]
pub struct Strains<V> {
    pub value: V,
    /// To the next row, and to the next column.
    slopes: [V; 2],
    pub curvatures: [V; 2],
    twist: V,
}

impl<'m, E: Element> Around<'m, E> {
    #[inline(always)]
    pub fn strains<V: Lanes>(self, at: Flanked<'m, V>) -> Strains<V> {
        let Self([before, own, after]) = self;
        let (value, below): (V, V) = (own.at(at), after.at(at));
        let slopes = [value - below, value - own.beside(at, 1)];
        let curvatures = [slopes[0] + (value - before.at(at)), slopes[1] + (value - own.beside(at, -1))];
        Strains { value, slopes, curvatures, twist: (below - after.beside(at, 1)) - slopes[1] }
    }
}

/// The weights of bending in a row.
#[derive(Clone, Copy)]
struct Rigidity<'m, E> {
    bending: [Row<'m, E>; 2],
    cross: Row<'m, E>,
    twist: Row<'m, E>,
}

impl<'m, E: Element> Rigidity<'m, E> {
    #[inline(always)]
    fn of(line: Line<'m, E>) -> Self {
        Self {
            bending: [line.array(BENDING[0]), line.array(BENDING[1])],
            cross: line.array(CROSS),
            twist: line.array(TWIST),
        }
    }

    /// Across the rows, along them, and the twisting one.
    #[inline(always)]
    fn moments<V: Lanes>(
        self,
        at: Flanked<'m, V>,
        Strains { curvatures: [across, along], twist, .. }: Strains<V>,
    ) -> [V; 3] {
        let cross: V = self.cross.at(at);
        [
            across.mul_add(self.bending[0].at(at), cross * along),
            along.mul_add(self.bending[1].at(at), cross * across),
            twist * self.twist.at(at),
        ]
    }
}

impl<'m, V: Lanes> Energy<'m, V> {
    #[inline(always)]
    pub fn new(weights: &'m Weights, tile: Tile<'m>) -> Self {
        Self { weights, lines: weights.on(tile), tile, flanks: Flanks::of(tile.ruler), rows: tile.planes() }
    }

    #[inline(always)]
    pub fn around(&self, vector: Input<'m, V::Real>, row: isize) -> Around<'m, V::Real> {
        Around([self.tile.near(vector, row - 1), self.tile.near(vector, row), self.tile.near(vector, row + 1)])
    }

    /// Beyond a wall the moments are those of the last row, whose twisting one is 0.
    #[inline(always)]
    fn write_moments(&self, x: Input<'m, V::Real>, row: isize, bulk: Bulk<'m, V>, to: [RowMut<'m, V::Real>; 3]) {
        let mesh = self.tile.mesh();
        let (nearest, is_there) = (mesh.nearest(row), mesh.has(0, row));
        let (x, mut rigidity) = (self.around(x, nearest), Rigidity::<V::Real>::of(self.lines.at(nearest)));
        if !is_there {
            rigidity.twist = self.lines.at(row).array(TWIST);
        }
        for at in bulk.outside(true) {
            let moments: [V; 3] = rigidity.moments(at, x.strains(at));
            to[0].set(at, moments[0]);
            to[1].set(at, moments[1]);
            to[2].set(at, moments[2]);
        }
        self.tile.fill_ghosts(to[1]);
        // The cell before the first column is the last, at a wall too.
        let twisting = self.tile.ruler.cells(to[2]);
        twisting[MARGIN - 1].set(twisting[MARGIN + mesh.shape[2] - 1].get());
    }

    /// Hands `A x` to a sink.
    #[inline(always)]
    pub fn apply(&self, x: Input<'m, V::Real>, scratch: &'m [Cell<V::Real>], sink: &mut impl Sink<'m, V>) {
        if self.weights.arrays > LEAK {
            self.apply_as::<true>(x, scratch, sink)
        } else {
            self.apply_as::<false>(x, scratch, sink)
        }
    }

    /// If it `IS_TAUT`, the weights have tension and a foundation too.
    #[inline(always)]
    fn apply_as<const IS_TAUT: bool>(
        &self,
        x: Input<'m, V::Real>,
        scratch: &'m [Cell<V::Real>],
        sink: &mut impl Sink<'m, V>,
    ) {
        let (mesh, mut first) = (self.tile.mesh(), self.rows.start);
        while first < self.rows.end {
            let columns = self.weights.uniform_columns(mesh, first);
            let end = (first + 1..self.rows.end).find(|&row| self.weights.uniform_columns(mesh, row) != columns);
            let alike = Self { rows: Span::new(first, end.unwrap_or(self.rows.end)), ..*self };
            let mut bulk = self.flanks.bulk(columns);
            match Uniform::<V>::new::<IS_TAUT>(self.lines.at(first), bulk) {
                Some(uniform) => uniform.apply::<IS_TAUT>(&alike, x, scratch, sink),
                None => bulk = bulk.emptied(),
            }
            alike.apply_outside::<_, IS_TAUT>(bulk, x, scratch, sink);
            first = alike.rows.end;
        }
    }

    /// The second differences of the moments, and what tension and a foundation add.
    #[inline(always)]
    fn apply_outside<S: Sink<'m, V>, const IS_TAUT: bool>(
        &self,
        bulk: Bulk<'m, V>,
        x: Input<'m, V::Real>,
        scratch: &'m [Cell<V::Real>],
        sink: &mut S,
    ) {
        let mesh = self.tile.mesh();
        let [mut before, mut own, mut after] = if scratch_rows(mesh) == RING_ROWS {
            let [a, b, c, d, e, f, g, h, i] = self.tile.ruler.rows_mut::<_, RING_ROWS>(scratch, mesh.pitch);
            [[a, b, c], [d, e, f], [g, h, i]]
        } else {
            let [zeros, along] = self.tile.ruler.rows_mut(scratch, mesh.pitch);
            [[zeros, along, zeros]; 3]
        };
        for row in Span::new(self.rows.start - 2, self.rows.end) {
            [before, own, after] = [own, after, before];
            self.write_moments(x, row + 1, bulk, after);
            if row < self.rows.start {
                continue;
            }
            let (line, x) = (self.lines.at(row), self.around(x, row));
            let (scale, rigidity) = (line.array(SCALE), Rigidity::of(line));
            let taut = if IS_TAUT { [LINKS[0], LINKS[1], LEAK] } else { [SCALE; 3] };
            let ([onward, along, leak], backward) = (
                [line.array(taut[0]), line.array(taut[1]), line.array(taut[2])],
                self.lines.at(row - 1).array(taut[0]),
            );
            sink.start_row(row);
            for at in bulk.outside(false) {
                let (centre, across, beside): (V, V, V) = (x.0[1].at(at), own[0].at(at), own[1].at(at));
                let bending = ((across - after[0].at(at)) + (across - before[0].at(at)))
                    + ((beside - own[1].row().beside(at, 1)) + (beside - own[1].row().beside(at, -1)));
                let twisting =
                    (own[2].at(at) - own[2].row().beside(at, -1)) - (before[2].at(at) - before[2].row().beside(at, -1));
                let (mut product, mut scale, mut diagonal) = (bending - twisting, scale.at(at), V::splat(0.0));
                if S::MEASURES {
                    // A ghost column of a period has weights, and is no point.
                    scale = scale * self.flanks.is_column(at);
                    let bending = rigidity.bending[0].at(at) + rigidity.bending[1].at(at) + rigidity.twist.at(at);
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
    /// nothing cancels. Returns the max norm of `x`.
    #[inline(always)]
    fn products<const IS_TAUT: bool>(&self, x: Slot) -> f64 {
        let (b, x, p) = (self.tile.input::<V::Real>(Slot::B), self.tile.input(x), self.tile.input(Slot::P));
        let mut most = V::splat(0.0);
        for row in self.rows {
            let (line, place) = (self.lines.at(row), self.tile.place([row, 0]));
            let (b, x, p) = (b.at(place), self.around(x, row), self.around(p, row));
            let rigidity = Rigidity::of(line);
            let taut = if IS_TAUT { [LINKS[0], LINKS[1], LEAK] } else { [SCALE; 3] };
            let taut = [line.array(taut[0]), line.array(taut[1]), line.array(taut[2])];
            let [mut x_b, mut p_b, mut x_ax, mut p_ax] = [V::splat(0.0); 4];
            for at in self.flanks.registers() {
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
                let is_column = self.flanks.is_column(at);
                let b = b.at(at) * is_column;
                [x_b, p_b] = [x.value.mul_add(b, x_b), p.value.mul_add(b, p_b)];
                [x_ax, p_ax] = [with_x.mul_add(is_column, x_ax), with_p.mul_add(is_column, p_ax)];
                most = most.max_abs(x.value);
            }
            self.tile.record(place, V::sums([x_b, p_b, x_ax, p_ax]));
        }
        most.greatest()
    }
}

pub struct Products<'m> {
    pub visit: Visit<'m>,
    pub x: Slot,
}

impl Kernel for Products<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Self { visit: Visit { operator, tile, worker }, x } = self;
        let energy = Energy::<V>::new(operator.in_cycle(), tile);
        let max_norm =
            if energy.weights.arrays > LEAK { energy.products::<true>(x) } else { energy.products::<false>(x) };
        worker.measured.correction_max = worker.measured.correction_max.max(max_norm);
    }
}
