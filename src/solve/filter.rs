//! Passes between the caller's arrays and those that a solver keeps in their place.

use ndarray::{ArrayView1, ArrayView3, ArrayViewMut3, Axis as Along};
use stencilmg_stencils::axis::Axis;
use stencilmg_stencils::compact::{OVERLAP, Taps};
use stencilmg_stencils::surroundings::Surroundings;
use stencilmg_stencils::{Domain, Point, strided};

use crate::driver::{View, ViewMut};
use crate::pieces::threads_for;
use crate::simd::{Element, Simd};
use crate::wavefront::join;

/// A row is filtered in pieces of so many points.
const PIECE: usize = 256;

/// An axis of the box, and the same with any layers, among which the box starts at `first`.
#[derive(Clone, Copy)]
pub struct Filter<'a> {
    pub own: &'a Axis,
    pub whole: &'a Axis,
    pub first: usize,
}

impl Filter<'_> {
    /// They give a source for each unit of the whole control volume.
    fn taps(&self, index: usize) -> Taps {
        let volume = self.whole.volume(self.first + index);
        self.own.filter(index).map(|(point, weight)| (point, weight / volume))
    }
}

/// On a split grid, the domain, and the planes of the source beyond its slab.
type Beyond<'a> = Option<(&'a Domain, &'a Surroundings)>;

/// Writes the source as the equations need it. `to` must have an axis whose values lie side by side, and on a split grid be in
/// C order.
pub fn filter(simd: Simd, (from, beyond): (View, Beyond), to: ArrayViewMut3<f64>, axes: [Filter; 3]) {
    let walk = match beyond {
        _ if to.is_empty() => return,
        Some(_) if to.dim().2 == 1 => [0, 2, 1],
        Some(_) => [0, 1, 2],
        None => walk(&to),
    };
    let (from, axes) = (from.permuted(walk), walk.map(|axis| axes[axis]));
    in_slabs(ViewMut::F64(to).permuted(walk), &|first, to| {
        let ViewMut::F64(to) = to else { return true };
        match from {
            View::F32(from) => filter_rows(simd, (from, beyond), (first, to), axes),
            View::F64(from) => filter_rows(simd, (from, beyond), (first, to), axes),
        }
        true
    });
}

/// `to ← from + offset`. Returns whether the format of `to` holds all that is finite.
pub fn copy(from: View, to: ViewMut, offset: f64) -> bool {
    fn slab<A: Element, B: Element>(from: ArrayView3<A>, (first, to): (Point, ArrayViewMut3<B>), offset: f64) -> bool {
        let from = from.slice_each_axis(|along| {
            let axis = along.axis.index();
            (first[axis]..first[axis] + to.shape()[axis]).into()
        });
        let (mut overflows, may_overflow) = (false, size_of::<B>() < size_of::<A>());
        strided::copy(from, to, |to, from, _| {
            *to = B::narrow(from.widen() + offset);
            overflows |= may_overflow && to.widen().is_infinite();
        });
        !overflows
    }
    let walk = match &to {
        ViewMut::F32(to) => walk(to),
        ViewMut::F64(to) => walk(to),
    };
    let from = from.permuted(walk);
    in_slabs(to.permuted(walk), &|first, to| match (from, to) {
        (View::F32(from), ViewMut::F32(to)) => slab(from, (first, to), offset),
        (View::F32(from), ViewMut::F64(to)) => slab(from, (first, to), offset),
        (View::F64(from), ViewMut::F32(to)) => slab(from, (first, to), offset),
        (View::F64(from), ViewMut::F64(to)) => slab(from, (first, to), offset),
    })
}

/// The axes of an array, with the fastest last.
fn walk<E>(array: &ArrayViewMut3<E>) -> Point {
    let mut walk = [0, 1, 2];
    walk.sort_unstable_by_key(|&axis| (array.shape()[axis] > 1, -array.strides()[axis].abs(), axis));
    walk
}

/// Gets the index of its first point, and a part of an array. It says whether all went well.
type Work<'a> = dyn Fn(Point, ViewMut) -> bool + Sync + 'a;

/// Shares out whole rows among the threads.
fn in_slabs(array: ViewMut, work: &Work) -> bool {
    fn share(first: Point, part: ViewMut, threads: usize, work: &Work) -> bool {
        let (shape, mut second) = (part.shape(), first);
        let Some(axis) = (0..2).find(|&axis| shape[axis] > 1 && threads > 1) else { return work(first, part) };
        let cut = (shape[axis] * (threads / 2) / threads).max(1);
        let (low, high) = part.split_at(axis, cut);
        second[axis] += cut;
        join(|| share(first, low, threads / 2, work), || share(second, high, threads.div_ceil(2), work)) == (true, true)
    }
    let threads = threads_for(array.shape().iter().product());
    share([0; 3], array, threads, work)
}

fn filter_rows<E: Element>(
    simd: Simd,
    (from, beyond): (ArrayView3<E>, Beyond),
    (first, mut to): (Point, ArrayViewMut3<f64>),
    [planes, rows, columns]: [Filter; 3],
) {
    let last = to.shape()[2] - 1;
    let ends = [0, last].map(|end| columns.taps(end));
    let used = |taps: Taps| taps.into_iter().filter(|(_, weight)| *weight != 0.0);
    let slab = beyond.map_or(0..from.dim().0, |(domain, _)| domain.part());
    for (plane, mut to) in (slab.start + first[0]..).zip(to.outer_iter_mut()) {
        let across = planes.taps(plane);
        for (row, to) in (first[1]..).zip(to.outer_iter_mut()) {
            let (to, down) = (to.into_slice().expect("its values lie side by side"), rows.taps(row));
            to.fill(0.0);
            for ((plane, of_plane), (row, of_row)) in
                used(across).flat_map(|one| used(down).map(move |other| (one, other)))
            {
                match beyond.filter(|_| !slab.contains(&plane)) {
                    Some((domain, around)) => {
                        let values = around.plane(domain, plane).to_slice().expect("it has no gaps");
                        add(simd, to, of_plane * of_row, ndarray::aview1(&values[row * to.len()..][..to.len()]));
                    }
                    None => {
                        let from = from.index_axis_move(Along(0), plane - slab.start).index_axis_move(Along(0), row);
                        add(simd, to, of_plane * of_row, from);
                    }
                }
            }
            let [low, high] = ends.map(|taps| used(taps).map(|(column, weight)| weight * to[column]).sum());
            if columns.own.is_compact {
                smooth(simd, to);
            }
            (to[0], to[last]) = (low, high);
        }
    }
}

fn add<E: Element>(simd: Simd, to: &mut [f64], weight: f64, from: ArrayView1<E>) {
    match from.as_slice() {
        Some(from) => simd.vectorise(
            #[inline(always)]
            || to.iter_mut().zip(from).for_each(|(to, from)| *to += weight * from.widen()),
        ),
        None => to.iter_mut().zip(from).for_each(|(to, from)| *to += weight * from.widen()),
    }
}

/// `row ← M row`, but for its ends.
fn smooth(simd: Simd, row: &mut [f64]) {
    let (mut old, inner) = ([row[0]; PIECE + 2], 1..row.len().saturating_sub(1));
    for first in inner.clone().step_by(PIECE) {
        let len = PIECE.min(inner.end - first);
        old[1..len + 2].copy_from_slice(&row[first..=first + len]);
        let points = row[first..first + len].iter_mut().zip(old.iter().zip(&old[2..]));
        simd.vectorise(
            #[inline(always)]
            || points.for_each(|(own, (before, after))| *own += OVERLAP * ((before - *own) + (after - *own))),
        );
        old[0] = old[len];
    }
}
