//! Prolongation and restriction, one factor of `P` at a time.

use half::f16;

use super::interpolation::Interpolation;
use super::pass::Below;
use super::row::{Column, Ends, Row, each_column, each_register};
use super::shared::Vector;
use super::stage::Stage;
use super::visit::{Place, Visit, each_line, terms_of};
use super::workers::Worker;
use crate::medium::grids::Transfer;
use crate::medium::mesh::{At, Mesh, moved};
use crate::medium::vectors::{B, X, other};
use crate::simd::{Element, Kernel, Lanes};

pub(super) struct Transferring<'a>(pub Visit<'a>, pub &'a mut Worker);

/// The rows of a vector on each side of a line, with a weight for each of their columns.
struct Sides<'a, R>([Option<(Row<'a, f16>, Row<'a, R>)>; 2]);

impl<'a, R: Element> Sides<'a, R> {
    /// Those that are dropped, with the weights that they take of this line. It is `at` in the table.
    #[inline(always)]
    fn dropped(
        vector: Vector<'a, R>,
        place: Place,
        (axis, factor): (usize, &Option<Interpolation<'a>>),
        at: At,
    ) -> Self {
        let side = |steps: isize| {
            let weights =
                factor.as_ref().filter(|factor| factor.has(axis, at[axis] + steps))?.weights(moved(at, axis, steps));
            Some((weights[usize::from(steps < 0)], vector.row(place.moved(moved([0; 2], axis, steps)))))
        };
        Self([side(-1), side(1)])
    }

    #[inline(always)]
    fn added_to<V: Lanes<Real = R>>(&self, mut total: V, at: Column) -> V {
        for side in 0..2 {
            if let Some((weights, row)) = self.0[side] {
                total = weights.at::<V>(at).mul_add(row.at(at), total);
            }
        }
        total
    }
}

impl Kernel for Transferring<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Self(visit, worker) = self;
        let mesh = &visit.pass.operator.mesh;
        let ends = Ends::<V>::of(mesh);
        match (visit.stage, &visit.pass.below) {
            (Stage::Clear, _) => {
                let x = visit.vector::<V::Real>(X);
                each_line!(visit, ends, |place, walk| {
                    each_column!(walk, |at| { x.row_mut(place.line()).set(at, V::splat(0.0)) });
                });
            }
            (Stage::Add { x }, _) => {
                let (from, to) = (visit.vector::<V::Real>(other(x)), visit.vector::<V::Real>(x));
                each_line!(visit, ends, |place, walk| {
                    each_column!(walk, |at| { to.row_mut(place.line()).add::<V>(at, from.row(place.line()).at(at)) });
                });
            }
            (Stage::AddAggregates { x }, Below::Graph(labels, coarse)) => {
                let x = visit.vector::<V::Real>(x);
                each_line!(visit, ends, |place, walk| {
                    // SAFETY: it uses no other row.
                    let (row, start) = (unsafe { x.slice_mut(place.line()) }, place.line() * mesh.pitch);
                    let corrections = labels.prolong(coarse, start + walk.columns().start..start + walk.columns().end);
                    for (x, correction) in row[walk.columns()].iter_mut().zip(corrections) {
                        *x += V::Real::narrow(correction);
                    }
                });
            }
            (_, Below::Grid(transfer, coarse_mesh, coarse)) => {
                let factors =
                    [0, 1, 2].map(|axis| transfer.interpolation(axis).map(|table| Interpolation::new(table, mesh)));
                let grids = Grids { visit: &visit, ends, transfer, factors, coarse_mesh };
                let scratch = worker.scratch.elements_mut();
                // SAFETY: each kept line has a coarse one to itself, and no stage reads a coarse vector that another writes.
                let coarse = |vector: usize| unsafe { coarse.vector::<V::Real>(vector) };
                match visit.stage {
                    Stage::RestrictPlanes { from, to } => grids.restrict_planes(visit.vector(from), visit.vector(to)),
                    Stage::RestrictRows { from } => grids.restrict_rows(visit.vector(from), coarse(B), scratch),
                    Stage::ProlongColumns { from, to } => {
                        grids.prolong_columns(coarse(from), visit.vector(to), scratch)
                    }
                    Stage::Prolong { axis: 0, vector } => grids.prolong::<0>(visit.vector(vector)),
                    Stage::Prolong { vector, .. } => grids.prolong::<1>(visit.vector(vector)),
                    _ => unreachable!("it is a transfer between grids"),
                }
            }
            _ => unreachable!("a transfer has a level below"),
        }
    }
}

struct Grids<'a, V> {
    visit: &'a Visit<'a>,
    ends: Ends<V>,
    transfer: &'a Transfer,
    factors: [Option<Interpolation<'a>>; 3],
    coarse_mesh: &'a Mesh,
}

impl<'a, V: Lanes> Grids<'a, V> {
    #[inline(always)]
    fn is_dropped(&self, axis: usize, at: At) -> bool {
        self.factors[axis].as_ref().is_some_and(|factor| factor.has(axis, at[axis]))
    }

    /// The coarse index of a kept plane of this rank.
    #[inline(always)]
    fn coarse_plane(&self, plane: isize) -> isize {
        let plane = (plane + self.visit.pass.operator.mesh.own.start) as usize;
        self.transfer.splits[0].coarse(plane).expect("it is kept") as isize - self.coarse_mesh.own.start
    }

    /// The place and the number of a line on the coarse grid, if it is kept.
    #[inline(always)]
    fn coarse_line(&self, at: At) -> Option<(At, usize)> {
        if self.is_dropped(0, at) || self.is_dropped(1, at) {
            return None;
        }
        let coarse = [self.coarse_plane(at[0]), self.transfer.splits[1].coarse(at[1] as usize)? as isize];
        self.coarse_mesh.line(coarse).map(|line| (coarse, line))
    }

    #[inline(always)]
    fn restrict_planes(&self, from: Vector<'a, V::Real>, to: Vector<V::Real>) {
        each_line!(self.visit, self.ends, |place, walk| {
            if !self.is_dropped(0, place.at) {
                let sides = Sides::dropped(from, place, (0, &self.factors[0]), place.at);
                let (own, to) = (from.row(place.line()), to.row_mut(place.line()));
                each_column!(walk, |at| { to.set(at, sides.added_to::<V>(own.at(at), at)) });
            }
        });
    }

    #[inline(always)]
    fn restrict_rows(&self, from: Vector<'a, V::Real>, coarse: Vector<V::Real>, scratch: &mut [V::Real]) {
        let (ends, scale) = (&self.ends, V::splat(self.transfer.scale));
        let (summed, dense) = scratch.split_at_mut(ends.len());
        let summed = ends.row_mut(summed);
        each_line!(self.visit, ends, |place, walk| {
            let Some((coarse_at, line)) = self.coarse_line(place.at) else { continue };
            // SAFETY: it uses the coarse line in no other way.
            let (own, to) = (from.row(place.line()), unsafe { coarse.slice_mut(line) });
            let sides = Sides::dropped(from, place, (1, &self.factors[1]), [coarse_at[0], place.at[1]]);
            let sums = if self.factors[2].is_some() { summed } else { ends.row_mut(to) };
            each_column!(ends.whole(), |at| { sums.set(at, scale * sides.added_to(own.at(at), at)) });
            let Some(factor) = &self.factors[2] else { continue };
            let ([below, above], result) = (factor.weights(coarse_at), ends.row_mut(dense));
            each_register!(ends.whole(), |at| {
                let from_left = above.left(at).mul_add(summed.0.left(at), summed.at(at));
                result.set(at, below.right(at).mul_add(summed.0.right(at), from_left));
            });
            self.transfer.splits[2].pick(dense, to);
        });
    }

    #[inline(always)]
    fn prolong_columns(&self, coarse: Vector<V::Real>, to: Vector<V::Real>, scratch: &mut [V::Real]) {
        let ends = &self.ends;
        each_line!(self.visit, ends, |place, walk| {
            let Some((coarse_at, line)) = self.coarse_line(place.at) else { continue };
            // SAFETY: no stage writes it.
            let (from, to) = (unsafe { coarse.slice(line) }, to.row_mut(place.line()));
            let Some(factor) = &self.factors[2] else {
                each_column!(walk, |at| { to.set::<V>(at, ends.row(from).at(at)) });
                continue;
            };
            self.transfer.splits[2].spread(from, &mut scratch[..ends.len()], V::Real::narrow(0.0));
            let (spread, [below, above]) = (ends.row(scratch), factor.weights(coarse_at));
            each_register!(walk, |at| {
                let from_left = spread.left(at).mul_add(below.at(at), spread.at(at));
                to.set(at, spread.right(at).mul_add(above.at(at), from_left));
            });
        });
    }

    /// Fills in the dropped planes, or the dropped rows of the kept planes.
    #[inline(always)]
    fn prolong<const AXIS: usize>(&self, vector: Vector<V::Real>) {
        let Some(factor) = &self.factors[AXIS] else { return };
        each_line!(self.visit, self.ends, |place, walk| {
            if self.is_dropped(AXIS, place.at) && (AXIS == 0 || !self.is_dropped(0, place.at)) {
                let [below, above] =
                    factor.weights(if AXIS == 0 { place.at } else { [self.coarse_plane(place.at[0]), place.at[1]] });
                // At a wall the line stands in for its neighbour, and what it last held must not count.
                let [before, after] = [-1, 1].map(|steps| place.moved(moved([0; 2], AXIS, steps)));
                let [before, after] = [
                    if before == place.line() { after } else { before },
                    if after == place.line() { before } else { after },
                ];
                let (before, after, to) = (vector.row(before), vector.row(after), vector.row_mut(place.line()));
                each_column!(walk, |at| {
                    to.set(at, below.at::<V>(at).mul_add(before.at(at), above.at::<V>(at) * after.at(at)))
                });
            }
        });
    }
}
