//! Restriction and prolongation: in whole registers across the rows, and in pairs of points along them.

use std::cell::Cell;

use ndarray::NdFloat;

use super::dispatch::Visit;
use crate::grid::kernels::{Flanks, cells};
use crate::grid::{MARGIN, Slot};
use crate::plate::splines::{Children, Parents, Splines};
use crate::plate::weights::SCALE;
use crate::simd::{Element, Kernel, Lanes, Span};

/// `b_c ← Pᵀ from`, in the coarse rows that are anchored at the tile's.
pub struct Restrict<'m> {
    pub visit: Visit<'m>,
    pub from: Slot,
}

impl Kernel for Restrict<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Self { visit: Visit { operator, tile, worker }, from } = self;
        let (mesh, [across, along], coarse) = (tile.mesh(), operator.splines(), tile.coarse());
        let (from, sum) = (tile.input::<V::Real>(from), tile.ruler.row_mut(cells(worker.scratch.elements_mut())));
        for row in tile.planes() {
            for coarse_row in across.anchored_at(Span::single(mesh.wrapped(0, row) + mesh.own.start)) {
                let [a, b, c, d] = across.children[coarse_row as usize].weights.map(f64::from);
                let weights = [V::splat(a), V::splat(b), V::splat(c), V::splat(d)];
                let rows = [-2, -1, 0, 1].map(|step| tile.near(from, row + step));
                for at in Flanks::<V>::of(tile.ruler).registers() {
                    let [first, second] = [weights[0] * rows[0].at(at), weights[1] * rows[1].at(at)];
                    sum.set(at, weights[2].mul_add(rows[2].at(at), first) + weights[3].mul_add(rows[3].at(at), second));
                }
                tile.fill_ghosts(sum);
                #[expect(unsafe_code, reason = "only the splines show that threads keep apart")]
                // SAFETY: each coarse row has one anchor.
                let to = unsafe { coarse.line_of_b((coarse_row - coarse.mesh().own.start) as usize) };
                gather::<V::Real>(along, tile.ruler.cells(sum), &to[MARGIN..]);
            }
        }
    }
}

/// `to ← P from` at the unknowns, or that is added to it.
pub struct Prolong<'m> {
    pub visit: Visit<'m>,
    pub from: Slot,
    pub to: Slot,
    pub adds: bool,
}

impl Kernel for Prolong<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Self { visit: Visit { operator, tile, worker }, from, to, adds } = self;
        let (mesh, [across, along], coarse) = (tile.mesh(), operator.splines(), tile.coarse());
        let (lines, to) = (operator.in_cycle().on::<V::Real>(tile), tile.output::<V::Real>(to));
        // The two coarse rows that were last interpolated along their length, by their parity.
        let refined = tile.ruler.rows_mut::<V::Real, 2>(cells(worker.scratch.elements_mut()), mesh.pitch);
        let mut known = [isize::MIN; 2];
        for row in tile.planes() {
            let Parents { lower, weight } = across.parents_of(row + mesh.own.start);
            for coarse_row in lower..lower + 2 {
                let parity = (coarse_row & 1) as usize;
                if std::mem::replace(&mut known[parity], coarse_row) != coarse_row {
                    let line = coarse.mesh().nearest_line([coarse_row - coarse.mesh().own.start, 0]);
                    refine(along, coarse.line(from, line), &tile.ruler.cells(refined[parity])[MARGIN..]);
                }
            }
            let [first, second] = [refined[(lower & 1) as usize], refined[(!lower & 1) as usize]];
            let (to, inverse) = (to.at(tile.place([row, 0])), lines.at(row).array(SCALE));
            for at in Flanks::<V>::of(tile.ruler).registers() {
                let base = first.at(at);
                let value = V::splat(weight.into()).mul_add(second.at(at) - base, base);
                to.set(at, if adds { value + to.at(at) } else { value }.where_positive(inverse.at(at)));
            }
            tile.fill_ghosts(to);
        }
    }
}

/// Restricts a stored line along its length, to some columns.
#[inline(always)]
fn gather<E: Element + NdFloat>(splines: &Splines, line: &[Cell<E>], to: &[Cell<E>]) {
    let pairs = line[MARGIN..][..if splines.is_even { splines.parents.len() } else { 2 }].as_chunks::<2>().0;
    let [near, far] = [E::narrow(0.75), E::narrow(0.25)];
    for ((to, before), after) in to[1..].iter().zip(pairs).zip(&pairs[1..]) {
        to.set(far * (before[0].get() + after[1].get()) + near * (before[1].get() + after[0].get()));
    }
    for coarse in (0..1).chain(pairs.len()..splines.children.len()) {
        let Children { anchor, weights } = splines.children[coarse];
        let children = &line[MARGIN.wrapping_add_signed(anchor - 2)..];
        let term = |place: usize| E::narrow(weights[place].into()) * children[place].get();
        to[coarse].set((term(0) + term(1)) + (term(2) + term(3)));
    }
}

/// Interpolates one.
#[inline(always)]
fn refine<E: Element + NdFloat>(splines: &Splines, line: &[E], to: &[Cell<E>]) {
    let (even, rest) = to.split_at(if splines.is_even { splines.parents.len() / 2 * 2 } else { 0 });
    for ((pair, &first), &second) in even.as_chunks::<2>().0.iter().zip(&line[MARGIN..]).zip(&line[MARGIN + 1..]) {
        pair[0].set(first + E::narrow(0.25) * (second - first));
        pair[1].set(first + E::narrow(0.75) * (second - first));
    }
    for (to, &Parents { lower, weight }) in rest.iter().zip(&splines.parents[even.len()..]) {
        let [first, second] = [line[MARGIN.wrapping_add_signed(lower)], line[MARGIN.wrapping_add_signed(lower + 1)]];
        to.set(first + E::narrow(weight.into()) * (second - first));
    }
}
