//! What becomes of `A x`. The stencil is written once, and hands its result to a sink.

use std::marker::PhantomData;

use super::dispatch::Visit;
use super::energy::Energy;
use super::stencil;
use crate::grid::Slot;
use crate::grid::kernels::{Flanked, Flanks, Input, Output, Row, RowMut, Tile, cells};
use crate::plate::smoother::Turn;
use crate::plate::weights::SCALE;
use crate::simd::{Element, Kernel, Lanes};

/// It takes one register of one row at a time.
pub trait Sink<'m, V: Lanes> {
    /// If so, it is told about how large the diagonal is, and `scale` is 0 past the last column.
    const MEASURES: bool = false;

    fn start_row(&mut self, row: isize);

    /// `scale` is the first array of the weights.
    fn take(&mut self, at: Flanked<'m, V>, x: V, product: V, scale: V, diagonal: V);

    fn end_row(&mut self, row: isize);
}

impl<'m> Visit<'m> {
    /// Hands `A x` to a sink, with the weights of the cycle.
    #[inline(always)]
    fn apply<V: Lanes, const IS_FINEST: bool>(self, x: Slot, sink: &mut impl Sink<'m, V>) {
        let Self { operator, tile, worker } = self;
        let scratch = cells(worker.scratch.elements_mut());
        match IS_FINEST {
            true => Energy::new(operator.in_cycle(), tile).apply(tile.input(x), scratch, sink),
            false => stencil::apply(operator.in_cycle(), tile, tile.input(x), scratch, sink),
        }
    }
}

/// The right-hand side that a sink reads, and the vector that it writes, with their present rows.
struct Sides<'m, R, E> {
    tile: Tile<'m>,
    vectors: (Input<'m, R>, Output<'m, E>),
    from: Row<'m, R>,
    to: RowMut<'m, E>,
}

impl<'m, R: Element, E: Element> Sides<'m, R, E> {
    #[inline(always)]
    fn new(tile: Tile<'m>, from: Slot, to: Slot) -> Self {
        let (vectors, first) = ((tile.input(from), tile.output(to)), tile.place([tile.planes().start, 0]));
        Self { tile, vectors, from: vectors.0.at(first), to: vectors.1.at(first) }
    }

    #[inline(always)]
    fn move_to(&mut self, row: isize) {
        let place = self.tile.place([row, 0]);
        self.from = self.vectors.0.at(place);
        self.to = self.vectors.1.at(place);
    }

    #[inline(always)]
    fn finish(&self) {
        self.tile.fill_ghosts(self.to);
    }
}

/// `x ← omega D⁻¹ b`.
pub struct Start<'m> {
    pub visit: Visit<'m>,
    pub omega: f64,
}

impl Kernel for Start<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Self { visit: Visit { operator, tile, .. }, omega } = self;
        let lines = operator.in_cycle().on::<V::Real>(tile);
        let mut sides = Sides::<V::Real, V::Real>::new(tile, Slot::B, Slot::X0);
        for row in tile.planes() {
            let inverse = lines.at(row).array(SCALE);
            sides.move_to(row);
            for at in Flanks::<V>::of(tile.ruler).registers() {
                sides.to.set(at, V::splat(omega) * inverse.at(at) * sides.from.at(at));
            }
            sides.finish();
        }
    }
}

pub struct Relax<'m, const IS_FINEST: bool> {
    pub visit: Visit<'m>,
    pub x: Slot,
    pub weights: Turn,
    pub follows_start: bool,
}

impl<const IS_FINEST: bool> Kernel for Relax<'_, IS_FINEST> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Self { visit, x, weights: Turn { omega, momentum }, follows_start } = self;
        let (sides, kept) = (Sides::new(visit.tile, Slot::B, x.other()), V::splat(f64::from(!follows_start)));
        visit.apply::<V, IS_FINEST>(
            x,
            &mut Relaxing { sides, omega: V::splat(omega), momentum: V::splat(momentum), kept },
        );
    }
}

/// `to ← x + momentum (x - kept to) + omega D⁻¹ (b - A x)`.
struct Relaxing<'m, V: Lanes> {
    sides: Sides<'m, V::Real, V::Real>,
    omega: V,
    momentum: V,
    kept: V,
}

impl<'m, V: Lanes> Sink<'m, V> for Relaxing<'m, V> {
    #[inline(always)]
    fn start_row(&mut self, row: isize) {
        self.sides.move_to(row);
    }

    #[inline(always)]
    fn take(&mut self, at: Flanked<'m, V>, x: V, product: V, inverse: V, _: V) {
        let carried = self.momentum.mul_add(self.kept.mul_sub_from(self.sides.to.at(at), x), x);
        let relaxed = (self.omega * inverse).mul_sub_from(product - self.sides.from.at(at), carried);
        self.sides.to.set(at, relaxed.where_positive(inverse));
    }

    #[inline(always)]
    fn end_row(&mut self, _: isize) {
        self.sides.finish();
    }
}

pub struct Defect<'m, const IS_FINEST: bool> {
    pub visit: Visit<'m>,
    pub x: Slot,
}

impl<const IS_FINEST: bool> Kernel for Defect<'_, IS_FINEST> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let mut sink = Subtracting::<V>(Sides::new(self.visit.tile, Slot::B, self.x.other()));
        self.visit.apply::<V, IS_FINEST>(self.x, &mut sink);
    }
}

/// `to ← b - A x`.
struct Subtracting<'m, V: Lanes>(Sides<'m, V::Real, V::Real>);

impl<'m, V: Lanes> Sink<'m, V> for Subtracting<'m, V> {
    #[inline(always)]
    fn start_row(&mut self, row: isize) {
        self.0.move_to(row);
    }

    #[inline(always)]
    fn take(&mut self, at: Flanked<'m, V>, _: V, product: V, inverse: V, _: V) {
        self.0.to.set(at, (self.0.from.at(at) - product).where_positive(inverse));
    }

    #[inline(always)]
    fn end_row(&mut self, _: isize) {
        self.0.finish();
    }
}

/// It writes to a vector that is stored as `E`, and is measured if that is `b`.
pub struct Residual<'m, E> {
    pub visit: Visit<'m>,
    pub to: Slot,
    pub factor: f64,
    pub format: PhantomData<E>,
}

impl<E: Element> Kernel for Residual<'_, E> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Self { visit: Visit { operator, tile, worker }, to, factor, .. } = self;
        let (sides, zeros, records) = (Sides::new(tile, Slot::F, to), [V::splat(0.0); 2], to == Slot::B);
        let mut sink = Measuring::<V, E> { sides, factor: V::splat(factor), records, sums: zeros, most: zeros };
        Energy::new(operator.exact(), tile).apply(tile.input(Slot::U), cells(worker.scratch.elements_mut()), &mut sink);
        if records {
            worker.measured.residual_max = worker.measured.residual_max.max(sink.most[0].greatest());
            worker.measured.solution_max = worker.measured.solution_max.max(sink.most[1].greatest());
        }
    }
}

/// `to ← factor (f - A u)`, with the squares of that and of `factor D u`, and the max norms of that and of `u`.
struct Measuring<'m, V: Lanes, E> {
    sides: Sides<'m, V::Real, E>,
    factor: V,
    records: bool,
    sums: [V; 2],
    most: [V; 2],
}

impl<'m, V: Lanes, E: Element> Sink<'m, V> for Measuring<'m, V, E> {
    const MEASURES: bool = true;

    #[inline(always)]
    fn start_row(&mut self, row: isize) {
        self.sides.move_to(row);
        self.sums = [V::splat(0.0); 2];
    }

    #[inline(always)]
    fn take(&mut self, at: Flanked<'m, V>, u: V, product: V, volume: V, diagonal: V) {
        let residual = (self.factor * (self.sides.from.at(at) - product)).where_positive(volume);
        let size = (self.factor * diagonal).where_positive(volume) * u;
        self.sides.to.set(at, residual);
        self.sums = [residual.mul_add(residual, self.sums[0]), size.mul_add(size, self.sums[1])];
        self.most = [self.most[0].max_abs(residual), self.most[1].max_abs(u)];
    }

    #[inline(always)]
    fn end_row(&mut self, row: isize) {
        self.sides.finish();
        if self.records {
            let tile = &self.sides.tile;
            tile.record(tile.place([row, 0]), [self.sums[0].sum(), self.sums[1].sum(), 0.0, 0.0]);
        }
    }
}
