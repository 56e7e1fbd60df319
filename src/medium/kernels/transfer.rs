//! Prolongation and restriction, one factor of `P` at a time.
#![expect(unsafe_code, reason = "only the choice of kept lines shows that threads keep apart")]

use half::f16;

use super::dispatch::Visit;
use super::interpolation::Interpolation;
use crate::aggregate;
use crate::grid::kernels::{Column, Ends, Input, Place, Row, Tile, cells, each_column, each_register};
use crate::grid::{At, Slot, moved};
use crate::medium::coarse::Transfer;
use crate::simd::{Element, Kernel, Lanes};

/// The factors of a transfer, on a tile.
struct Factors<'m> {
    tile: Tile<'m>,
    transfer: &'m Transfer,
    along: [Option<Interpolation<'m>>; 3],
}

impl<'m> Factors<'m> {
    #[inline(always)]
    fn of(&Visit { operator, tile, .. }: &Visit<'m>) -> Self {
        let transfer = operator.transfer();
        let along =
            [0, 1, 2].map(|axis| Some(Interpolation::new(transfer.interpolation(axis)?, (tile.mesh(), tile.ruler))));
        Self { tile, transfer, along }
    }

    #[inline(always)]
    fn is_dropped(&self, axis: usize, at: At) -> bool {
        self.along[axis].as_ref().is_some_and(|factor| factor.has(axis, at[axis]))
    }

    /// The coarse index of a kept plane, among those that this rank makes.
    #[inline(always)]
    fn coarse_plane(&self, plane: isize) -> isize {
        let plane = (plane + self.tile.mesh().own.start) as usize;
        self.transfer.splits[0].coarse(plane).expect("it is kept") as isize - self.transfer.first_plane
    }

    /// If a line is kept: its place among the coarse ones that this rank makes, and its number on the coarse grid.
    #[inline(always)]
    fn coarse_line(&self, at: At) -> Option<(At, usize)> {
        if self.is_dropped(0, at) || self.is_dropped(1, at) {
            return None;
        }
        let coarse = [self.coarse_plane(at[0]), self.transfer.splits[1].coarse(at[1] as usize)? as isize];
        let mesh = self.tile.coarse().mesh();
        mesh.line(moved(coarse, 0, self.transfer.first_plane - mesh.own.start)).map(|line| (coarse, line))
    }

    /// The dropped lines on each side of a kept one, which is `at` in the table of an axis.
    #[inline(always)]
    fn sides<R: Element>(&self, vector: Input<'m, R>, place: Place<'m>, axis: usize, at: At) -> Sides<'m, R> {
        let side = |steps: isize| {
            let factor = self.along[axis].as_ref().filter(|factor| factor.has(axis, at[axis] + steps))?;
            let weights = factor.weights(moved(at, axis, steps))[usize::from(steps < 0)];
            Some((weights, vector.beside(place, moved([0; 2], axis, steps))))
        };
        Sides([side(-1), side(1)])
    }
}

/// Rows of a vector, with a weight for each of their columns.
struct Sides<'m, R>([Option<(Row<'m, f16>, Row<'m, R>)>; 2]);

impl<'m, R: Element> Sides<'m, R> {
    #[inline(always)]
    fn added_to<V: Lanes<Real = R>>(&self, mut total: V, at: Column<'m, V>) -> V {
        for side in 0..2 {
            if let Some((weights, row)) = self.0[side] {
                total = weights.at(at).mul_add(row.at(at), total);
            }
        }
        total
    }
}

pub struct RestrictPlanes<'m> {
    pub visit: Visit<'m>,
    pub from: Slot,
    pub to: Slot,
}

impl Kernel for RestrictPlanes<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let (factors, tile) = (Factors::of(&self.visit), self.visit.tile);
        let (ends, from) = (Ends::<V>::of(tile.ruler), tile.input::<V::Real>(self.from));
        // SAFETY: it writes kept planes, and of the others it reads only dropped ones.
        let to = unsafe { tile.output_in_place::<V::Real>(self.to) };
        for (place, walk) in tile.lines(&ends) {
            if !factors.is_dropped(0, place.at()) {
                let (own, sides, to) = (from.at(place), factors.sides(from, place, 0, place.at()), to.at(place));
                each_column!(walk, |at| { to.set(at, sides.added_to(own.at(at), at)) });
            }
        }
    }
}

pub struct RestrictRows<'m> {
    pub visit: Visit<'m>,
    pub from: Slot,
}

impl Kernel for RestrictRows<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let (factors, Visit { tile, worker, .. }) = (Factors::of(&self.visit), self.visit);
        let (ends, from) = (Ends::<V>::of(tile.ruler), tile.input::<V::Real>(self.from));
        let (summed, dense) = cells(worker.scratch.elements_mut::<V::Real>()).split_at(tile.mesh().pitch);
        let (summed, result, scale) =
            (tile.ruler.row_mut(summed), tile.ruler.row_mut(dense), V::splat(factors.transfer.scale));
        for (place, _) in tile.lines(&ends) {
            let Some((coarse_at, line)) = factors.coarse_line(place.at()) else { continue };
            // SAFETY: each kept line has a coarse one to itself.
            let to = unsafe { tile.coarse().line_of_b(line) };
            let (own, sides) = (from.at(place), factors.sides(from, place, 1, [coarse_at[0], place.at()[1]]));
            let sums = if factors.along[2].is_some() { summed } else { tile.ruler.row_mut(to) };
            each_column!(ends.whole(), |at| { sums.set(at, scale * sides.added_to(own.at(at), at)) });
            let Some(factor) = &factors.along[2] else { continue };
            let ([below, above], summed) = (factor.weights(coarse_at), summed.row());
            each_register!(ends.whole(), |at| {
                let from_left = above.left(at).mul_add(summed.left(at), summed.at(at));
                result.set(at, below.right(at).mul_add(summed.right(at), from_left));
            });
            factors.transfer.splits[2].pick(dense, to);
        }
    }
}

pub struct ProlongColumns<'m> {
    pub visit: Visit<'m>,
    pub from: Slot,
    pub to: Slot,
}

impl Kernel for ProlongColumns<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let (factors, Visit { tile, worker, .. }) = (Factors::of(&self.visit), self.visit);
        let (ends, to) = (Ends::<V>::of(tile.ruler), tile.output::<V::Real>(self.to));
        let spread = tile.ruler.row_mut(cells(worker.scratch.elements_mut::<V::Real>()));
        for (place, walk) in tile.lines(&ends) {
            let Some((coarse_at, line)) = factors.coarse_line(place.at()) else { continue };
            let (from, to) = (tile.coarse().line::<V::Real>(self.from, line), to.at(place));
            let Some(factor) = &factors.along[2] else {
                let from = tile.ruler.row(from);
                each_column!(walk, |at| { to.set(at, from.at(at)) });
                continue;
            };
            factors.transfer.splits[2].spread(from, tile.ruler.cells(spread));
            let (spread, [below, above]) = (spread.row(), factor.weights(coarse_at));
            each_register!(walk, |at| {
                let from_left = spread.left(at).mul_add(below.at(at), spread.at(at));
                to.set(at, spread.right(at).mul_add(above.at(at), from_left));
            });
        }
    }
}

/// Fills in the dropped planes, or the dropped rows of the kept planes.
pub struct Prolong<'m, const AXIS: usize> {
    pub visit: Visit<'m>,
    pub vector: Slot,
}

impl<const AXIS: usize> Kernel for Prolong<'_, AXIS> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let (factors, tile) = (Factors::of(&self.visit), self.visit.tile);
        let (ends, from) = (Ends::<V>::of(tile.ruler), tile.input::<V::Real>(self.vector));
        // SAFETY: it writes dropped lines and reads their neighbours, which are kept.
        let to = unsafe { tile.output_in_place::<V::Real>(self.vector) };
        let Some(factor) = &factors.along[AXIS] else { return };
        for (place, walk) in tile.lines(&ends) {
            let at @ [plane, row] = place.at();
            if !factors.is_dropped(AXIS, at) || (AXIS == 1 && factors.is_dropped(0, at)) {
                continue;
            }
            let [below, above] = factor.weights(if AXIS == 0 { at } else { [factors.coarse_plane(plane), row] });
            // At a wall the line stands in for its neighbour, and what it last held must not count.
            let side = |steps: isize| {
                let [this_way, that_way] = [moved([0; 2], AXIS, steps), moved([0; 2], AXIS, -steps)];
                let [this, that] = [from.beside(place, this_way), from.beside(place, that_way)];
                if place.moved(this_way) == place.line() { that } else { this }
            };
            let (before, after, to) = (side(-1), side(1), to.at(place));
            each_column!(walk, |at| { to.set(at, below.at(at).mul_add(before.at(at), above.at(at) * after.at(at))) });
        }
    }
}

pub struct AddAggregates<'m> {
    pub tile: Tile<'m>,
    pub graphs: &'m aggregate::Hierarchy,
    pub x: Slot,
}

impl Kernel for AddAggregates<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let (Self { tile, .. }, (labels, coarse)) = (&self, self.graphs.correction());
        let (ends, x) = (Ends::<V>::of(tile.ruler), tile.output::<V::Real>(self.x));
        for (place, walk) in tile.lines(&ends) {
            let (columns, start) = (walk.columns(), place.line() * tile.mesh().pitch);
            let corrections = labels.prolong(coarse, start + columns.start..start + columns.end);
            for (x, correction) in tile.ruler.cells(x.at(place))[columns].iter().zip(corrections) {
                x.set(x.get() + V::Real::narrow(correction));
            }
        }
    }
}
