//! Restriction and prolongation: in whole registers across the rows, and in pairs of points along them.

use ndarray::NdFloat;

use super::row::{Row, RowMut, registers};
use super::vectors::B;
use super::visit::Visit;
use crate::plate::mesh::{Mesh, PAD};
use crate::plate::splines::{Children, Parents, Splines};
use crate::plate::table::SCALE;
use crate::simd::{Element, Lanes, Span};

/// `b_c ← Pᵀ from`, in the coarse rows that are anchored at the visit's.
#[inline(always)]
pub fn restrict<V: Lanes>(Visit { pass, rows, vectors, below, scratch, .. }: Visit, from: usize) {
    let (mesh, ([across, along], coarse)) = (pass.mesh, below.expect("it has a coarse level"));
    let [sum] = RowMut::<V::Real>::all_of(scratch.elements_mut(), mesh);
    for row in rows {
        let anchor = mesh.wrapped(0, row) as isize;
        for coarse_row in across.anchored_at(Span::single(anchor)) {
            let weights = across.children[coarse_row as usize].weights;
            let child = |place: usize| {
                (vectors.row::<V::Real>(from, row + place as isize - 2), V::splat(weights[place].into()))
            };
            let children = [child(0), child(1), child(2), child(3)];
            for at in registers::<V>(mesh) {
                let [first, second] = [children[0].1 * children[0].0.at(at), children[1].1 * children[1].0.at(at)];
                sum.set(
                    at,
                    children[2].1.mul_add(children[2].0.at(at), first)
                        + children[3].1.mul_add(children[3].0.at(at), second),
                );
            }
            sum.fill_ghosts(mesh);
            // SAFETY: it reads only the scratch, and writes only the coarse row.
            unsafe {
                coarse.row_mut(B, coarse_row).with_slice(
                    coarse.mesh(),
                    #[inline(always)]
                    |to| gather(along, (mesh, sum.0), sum.0.columns(mesh), &mut to[PAD..]),
                );
            }
        }
    }
}

/// `to ← P x_c` at the unknowns, or that is added to it.
#[inline(always)]
pub fn prolong<V: Lanes>(Visit { pass, rows, vectors, below, scratch, .. }: Visit, [from, to]: [usize; 2], adds: bool) {
    let (mesh, ([across, along], coarse)) = (pass.mesh, below.expect("it has a coarse level"));
    // The two coarse rows that were last interpolated along their length, by their parity.
    let (refined, mut known) = (RowMut::<V::Real>::all_of::<2>(scratch.elements_mut(), mesh), [isize::MIN; 2]);
    for row in rows {
        let Parents { lower, weight } = across.parents_of(row);
        for coarse_row in lower..lower + 2 {
            let (slot, values) = ((coarse_row & 1) as usize, coarse.row::<V::Real>(from, coarse_row));
            if std::mem::replace(&mut known[slot], coarse_row) != coarse_row {
                // SAFETY: it writes only the scratch, and no pass that prolongs writes the coarse level.
                unsafe {
                    refined[slot].with_slice(
                        mesh,
                        #[inline(always)]
                        |to| refine(along, (coarse.mesh(), values), values.columns(coarse.mesh()), &mut to[PAD..]),
                    );
                }
            }
        }
        let [first, second] = [refined[(lower & 1) as usize], refined[(!lower & 1) as usize]];
        let (to, inverse) = (vectors.row_mut::<V::Real>(to, row), pass.line::<V::Real>(row).array(SCALE));
        for at in registers::<V>(mesh) {
            let base: V = first.at(at);
            let value = V::splat(weight.into()).mul_add(second.at::<V>(at) - base, base);
            to.set(at, if adds { value + to.at(at) } else { value }.where_positive(inverse.at(at)));
        }
        to.fill_ghosts(mesh);
    }
}

/// Restricts one row along its length. `columns` are those of `row`.
#[inline(always)]
fn gather<E: Element + NdFloat>(splines: &Splines, (mesh, row): (&Mesh, Row<E>), columns: &[E], to: &mut [E]) {
    let pairs = if splines.is_even { columns[..mesh.whole[1]].as_chunks::<2>().0 } else { &[[E::zeroed(); 2]][..] };
    let [near, far] = [E::narrow(0.75), E::narrow(0.25)];
    for ((to, before), after) in to[1..].iter_mut().zip(pairs).zip(&pairs[1..]) {
        *to = far * (before[0] + after[1]) + near * (before[1] + after[0]);
    }
    for coarse in (0..1).chain(pairs.len()..splines.children.len()) {
        let Children { anchor, weights } = splines.children[coarse];
        let term = |place: usize| E::narrow(weights[place].into()) * row.column(mesh, anchor + place as isize - 2);
        to[coarse] = (term(0) + term(1)) + (term(2) + term(3));
    }
}

/// Interpolates one row along its length. `columns` are those of `row`.
#[inline(always)]
fn refine<E: Element + NdFloat>(splines: &Splines, (coarse, row): (&Mesh, Row<E>), columns: &[E], to: &mut [E]) {
    let (even, rest) = to.split_at_mut(if splines.is_even { splines.parents.len() / 2 * 2 } else { 0 });
    for ((pair, &first), &second) in even.as_chunks_mut::<2>().0.iter_mut().zip(columns).zip(&columns[1..]) {
        *pair = [first + E::narrow(0.25) * (second - first), first + E::narrow(0.75) * (second - first)];
    }
    for (to, &Parents { lower, weight }) in rest.iter_mut().zip(&splines.parents[even.len()..]) {
        let [first, second] = [row.column(coarse, lower), row.column(coarse, lower + 1)];
        *to = first + E::narrow(weight.into()) * (second - first);
    }
}
