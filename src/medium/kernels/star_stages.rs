//! The kernels of the 3-, 5- and 7-point stencils: each hands the rows of a tile to a loop of [`Star`].

use std::marker::PhantomData;

use super::coupled::Coupled;
use super::dispatch::Visit;
use super::prefetch_plan::Ahead;
use super::star::Stars;
use crate::grid::Slot;
use crate::grid::Slot::{B, F, P, U, X0};
use crate::precision::Precision;
use crate::simd::{Element, Kernel, Lanes};

pub struct Start<'m> {
    pub visit: Visit<'m>,
    pub omega: f64,
}

impl Coupled for Start<'_> {
    #[inline(always)]
    fn run<V: Lanes, W: Element>(self) {
        let Self { visit: Visit { operator, tile, worker }, omega } = self;
        let (stars, mut cursor) = (Stars::<V, W>::of_cycle(operator, tile), worker.prefetch.lend());
        let (b, to) = (tile.input(B), tile.output(X0));
        for (place, walk) in tile.lines(&stars.ends) {
            worker.prefetch.refill(&mut cursor);
            stars.at(place, walk, &mut cursor).start(V::splat(omega), b.at(place), to.at(place));
        }
        worker.prefetch.give_back(cursor);
    }
}

pub struct Relax<'m> {
    pub visit: Visit<'m>,
    pub x: Slot,
    pub omega: f64,
}

impl Coupled for Relax<'_> {
    #[inline(always)]
    fn run<V: Lanes, W: Element>(self) {
        let Self { visit: Visit { operator, tile, worker }, x, omega } = self;
        let (stars, mut cursor) = (Stars::<V, W>::of_cycle(operator, tile), worker.prefetch.lend());
        let (b, x, to, omega) = (tile.input(B), tile.input(x), tile.output(x.other()), V::splat(omega));
        for (place, walk) in tile.lines(&stars.ends) {
            worker.prefetch.refill(&mut cursor);
            stars.at(place, walk, &mut cursor).relax(omega, b.at(place), &stars.rows(x, place), to.at(place));
        }
        worker.prefetch.give_back(cursor);
    }
}

pub struct Defect<'m> {
    pub visit: Visit<'m>,
    pub x: Slot,
}

impl Coupled for Defect<'_> {
    #[inline(always)]
    fn run<V: Lanes, W: Element>(self) {
        let stars = Stars::<V, W>::of_cycle(self.visit.operator, self.visit.tile);
        subtract(self.visit, stars, [B, self.x, self.x.other()]);
    }
}

pub struct Subtract<'m>(pub Visit<'m>);

impl Kernel for Subtract<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Visit { operator, tile, .. } = self.0;
        subtract(self.0, Stars::<V, f64>::new(operator, tile, [&operator.weights; 2]), [F, U, F]);
    }
}

/// `to ← b - A x`.
#[inline(always)]
fn subtract<'m, V: Lanes, W: Element>(
    Visit { tile, worker, .. }: Visit<'m>,
    stars: Stars<'m, V, W>,
    [b, x, to]: [Slot; 3],
) {
    let (b, x, to, mut cursor) = (tile.input(b), tile.input(x), tile.output(to), worker.prefetch.lend());
    for (place, walk) in tile.lines(&stars.ends) {
        worker.prefetch.refill(&mut cursor);
        stars.at(place, walk, &mut cursor).defect(b.at(place), &stars.rows(x, place), to.at(place));
    }
    worker.prefetch.give_back(cursor);
}

pub struct Products<'m> {
    pub visit: Visit<'m>,
    pub x: Slot,
}

impl Coupled for Products<'_> {
    #[inline(always)]
    fn run<V: Lanes, W: Element>(self) {
        let Self { visit: Visit { operator, tile, worker }, x } = self;
        let (stars, mut cursor) = (Stars::<V, W>::of_cycle(operator, tile), worker.prefetch.lend());
        let (b, x, p, mut max_norm) = (tile.input(B), tile.input(x), tile.input(P), V::splat(0.0));
        for (place, walk) in tile.lines(&stars.ends) {
            worker.prefetch.refill(&mut cursor);
            let (star, x, p) = (stars.at(place, walk, &mut cursor), stars.rows(x, place), stars.rows(p, place));
            tile.record(place, star.products(b.at(place), &x, &p, &mut max_norm));
        }
        worker.prefetch.give_back(cursor);
        worker.measured.correction_max = worker.measured.correction_max.max(max_norm.greatest());
    }
}

/// It reads couplings that are stored as `W`, and are exact once multiplied by `ratio`. `b` is stored as `E`.
pub struct Residual<'m, W, E> {
    pub visit: Visit<'m>,
    pub factor: f64,
    pub ratio: f64,
    pub formats: PhantomData<(W, E)>,
}

impl<W: Element, E: Element> Kernel for Residual<'_, W, E> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Self { visit: Visit { operator, tile, worker }, factor, ratio, .. } = self;
        let couplings = if W::PRECISION == Precision::F64 { &operator.weights } else { operator.in_cycle() };
        let stars = Stars::<V, W>::new(operator, tile, [&operator.weights, couplings]);
        let (f, u, b, mut cursor) = (tile.input(F), tile.input(U), tile.output::<E>(B), worker.prefetch.lend());
        let (factors, mut max_norms) = ([V::splat(factor), V::splat(ratio)], [V::splat(0.0); 2]);
        let bytes = couplings.bytes_read(W::PRECISION == Precision::F64 && !operator.sealed.is_inside());
        for (place, walk) in tile.lines(&stars.ends) {
            worker.prefetch.refill(&mut cursor);
            let (star, ahead) =
                (stars.at(place, walk, &mut cursor), Ahead::of::<V>(tile.mesh(), couplings, place.at(), &bytes));
            let sums = star.residual(ahead, factors, f.at(place), &stars.rows(u, place), b.at(place), &mut max_norms);
            tile.record(place, sums);
        }
        worker.prefetch.give_back(cursor);
        worker.measured.residual_max = worker.measured.residual_max.max(max_norms[0].greatest());
        worker.measured.solution_max = worker.measured.solution_max.max(max_norms[1].greatest());
    }
}
