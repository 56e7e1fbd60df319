//! The kernels of the stages that need no weights. `E` is the format of the cycle's vectors.

use std::marker::PhantomData;

use super::ring::{Ends, each_column};
use super::tile::Tile;
use crate::grid::stage::Pointwise;
use crate::grid::vectors::Slot;
use crate::grid::worker::Worker;
use crate::precision::Precision;
use crate::simd::{Element, Kernel, Lanes};

impl Pointwise {
    pub fn run<'m>(self, tile: Tile<'m>, worker: &'m mut Worker) {
        match tile.precision() {
            Precision::F64 => self.run_on::<f64>(tile, worker),
            _ => self.run_on::<f32>(tile, worker),
        }
    }

    fn run_on<'m, E: Element>(self, tile: Tile<'m>, worker: &'m mut Worker) {
        let (simd, format) = (tile.simd, PhantomData::<E>);
        match self {
            Self::Advance { x, beta, step } => simd.run_double(Advance { tile, worker, x, beta, step, format }),
            Self::Correct { x, step } => simd.run_double(Correct { tile, worker, x, step, format }),
            Self::Source { factor } => simd.run_double(Source { tile, worker, factor, format }),
            Self::Clear { x } => simd.run_for::<E, _>(Clear { tile, x }),
            Self::Add { x } => simd.run_for::<E, _>(Add { tile, x }),
        }
    }
}

struct Advance<'m, E> {
    tile: Tile<'m>,
    worker: &'m mut Worker,
    x: Slot,
    beta: f64,
    step: f64,
    format: PhantomData<E>,
}

impl<E: Element> Kernel for Advance<'_, E> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Self { tile, worker: Worker { measured, prefetch, .. }, x, beta, step, .. } = self;
        let (x, p, u) = (tile.input::<E>(x), tile.output::<E>(Slot::P), tile.output::<V::Real>(Slot::U));
        let (ends, mut cursor, mut max_norm) = (Ends::<V>::of(tile.ruler), prefetch.lend(), V::splat(0.0));
        for (place, walk) in tile.lines(&ends) {
            let (x, p, u) = (x.at(place), p.at(place), u.at(place));
            prefetch.refill(&mut cursor);
            each_column!(walk, |at| {
                cursor.advance::<V>();
                let direction = if beta == 0.0 { x.at(at) } else { V::splat(beta).mul_add(p.at(at), x.at(at)) };
                p.set(at, direction);
                if step != 0.0 {
                    u.set(at, V::splat(step).mul_add(direction, u.at(at)));
                    max_norm = max_norm.max_abs(direction);
                }
            });
            tile.fill_ghosts(p);
            tile.fill_ghosts(u);
        }
        prefetch.give_back(cursor);
        measured.correction_max = measured.correction_max.max(step.abs() * max_norm.greatest());
    }
}

struct Correct<'m, E> {
    tile: Tile<'m>,
    worker: &'m mut Worker,
    x: Slot,
    step: f64,
    format: PhantomData<E>,
}

impl<E: Element> Kernel for Correct<'_, E> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Self { tile, worker: Worker { prefetch, .. }, x, step, .. } = self;
        let (x, u) = (tile.input::<E>(x), tile.output::<V::Real>(Slot::U));
        let (ends, mut cursor) = (Ends::<V>::of(tile.ruler), prefetch.lend());
        for (place, walk) in tile.lines(&ends) {
            let (x, u) = (x.at(place), u.at(place));
            prefetch.refill(&mut cursor);
            each_column!(walk, |at| {
                cursor.advance::<V>();
                u.set(at, V::splat(step).mul_add(x.at(at), u.at(at)));
            });
            tile.fill_ghosts(u);
        }
        prefetch.give_back(cursor);
    }
}

/// `f` has no ghosts, so all that pads it is 0.
struct Source<'m, E> {
    tile: Tile<'m>,
    worker: &'m mut Worker,
    factor: f64,
    format: PhantomData<E>,
}

impl<E: Element> Kernel for Source<'_, E> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Self { tile, worker: Worker { measured, prefetch, .. }, factor, .. } = self;
        let (f, b, zero) = (tile.input::<V::Real>(Slot::F), tile.output::<E>(Slot::B), V::splat(0.0));
        let (ends, mut cursor, mut max_norm) = (Ends::<V>::of(tile.ruler), prefetch.lend(), zero);
        for (place, walk) in tile.lines(&ends) {
            let (f, b) = (f.at(place), b.at(place));
            let [mut squares, mut total, mut throughput] = [zero; 3];
            prefetch.refill(&mut cursor);
            each_column!(walk, |at| {
                cursor.advance::<V>();
                let residual = V::splat(factor) * f.at(at);
                b.set(at, residual);
                squares = residual.mul_add(residual, squares);
                total = total + residual;
                throughput = throughput + zero.max_abs(residual);
                max_norm = max_norm.max_abs(residual);
            });
            tile.record(place, V::sums([squares, zero, total, throughput]));
        }
        prefetch.give_back(cursor);
        measured.residual_max = measured.residual_max.max(max_norm.greatest());
    }
}

struct Clear<'m> {
    tile: Tile<'m>,
    x: Slot,
}

impl Kernel for Clear<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Self { tile, x } = self;
        let (ends, x) = (Ends::<V>::of(tile.ruler), tile.output::<V::Real>(x));
        for (place, walk) in tile.lines(&ends) {
            each_column!(walk, |at| { x.at(place).set(at, V::splat(0.0)) });
            tile.fill_ghosts(x.at(place));
        }
    }
}

struct Add<'m> {
    tile: Tile<'m>,
    x: Slot,
}

impl Kernel for Add<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Self { tile, x } = self;
        let (ends, from, to) = (Ends::<V>::of(tile.ruler), tile.input::<V::Real>(x.other()), tile.output::<V::Real>(x));
        for (place, walk) in tile.lines(&ends) {
            each_column!(walk, |at| { to.at(place).add(at, from.at(place).at(at)) });
            tile.fill_ghosts(to.at(place));
        }
    }
}
