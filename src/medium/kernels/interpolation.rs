//! The interpolation weights of dropped points, from their stencils collapsed onto one axis.

use std::cell::Cell;

use half::f16;
use ndarray::NdFloat;

use super::coupled::Coupled;
use super::reader::{Reader, Upcoming, add_couplings, start_of, zeroed};
use crate::grid::kernels::{Ends, Records, Row, Ruler, cells, each_column, fill};
use crate::grid::{At, Mesh, Table, Worker, Workers, moved};
use crate::medium::coarse::Split;
use crate::medium::weights::{Weights, step, sum};
use crate::simd::{Element, Lanes};

/// Weights are multiples of this, which f16 holds exactly. So two of them add up to 1 with no rounding, and `P` keeps a
/// constant. It changes the energy of an interpolant by about as much, whatever the contrast.
const QUANTUM: f64 = 1.0 / 2048.0;

/// One factor of `P`.
pub struct Interpolation<'m>(Records<'m, f16, f16>);

impl<'m> Interpolation<'m> {
    #[inline(always)]
    pub fn new(table: &'m Table, ruled: (&Mesh, Ruler<'m>)) -> Self {
        Self(table.records(ruled, 1))
    }

    /// Whether a plane or a row is dropped, along the factor's own axis.
    #[inline(always)]
    pub fn has(&self, axis: usize, index: isize) -> bool {
        self.0.has(axis, index)
    }

    /// The weights of the kept points below and above the points of a line. They are 0 at a point that is kept itself.
    #[inline(always)]
    pub fn weights(&self, at: At) -> [Row<'m, f16>; 2] {
        let record = self.0.at(at);
        [record.first, record.array(0)]
    }
}

pub fn fill_interpolation(
    (mesh, weights): (&Mesh, &Weights),
    (axis, split): (usize, &Split),
    interpolation: &mut Table,
    workers: &mut Workers,
) {
    let simd = workers.simd;
    interpolation.fill(workers.for_effort(mesh, weights.pattern.arrays() / 2), &|worker, at, bytes| {
        let to = bytemuck::cast_slice_mut(bytes);
        mesh.with_ruler(|ruler, _| {
            simd.run_coupled(weights.precision, Dropped { mesh, ruler, weights, axis, split, at, worker, to })
        });
    });
}

struct Dropped<'m> {
    mesh: &'m Mesh,
    ruler: Ruler<'m>,
    weights: &'m Weights,
    axis: usize,
    split: &'m Split,
    at: At,
    worker: &'m mut Worker,
    to: &'m mut [f16],
}

impl Coupled for Dropped<'_> {
    #[inline(always)]
    fn run<V: Lanes, W: Element>(self) {
        let Self { mesh, ruler, weights, axis, split, at, worker, to } = self;
        let (ends, reader, from) =
            (Ends::<V>::of(ruler), Reader::<V::Real, W>::new(weights, (mesh, ruler)), start_of(at));
        let (spare, scratch) = worker.scratch.elements_mut().split_at_mut(mesh.pitch);
        let [below, level, above, leak_below, leak, leak_above] = zeroed(cells(scratch), mesh.pitch);
        let mut upcoming = Upcoming::new((mesh, weights), at, axis, 2 * weights.pattern.arrays());
        let collapsed = [ruler.row_mut(below), ruler.row_mut(level), ruler.row_mut(above)];
        for offset in weights.pattern.offsets() {
            upcoming.fetch_some();
            add_couplings(&ends, reader.couplings(from, offset), [None, Some(collapsed[(offset[axis] + 1) as usize])]);
        }
        for (steps, to) in (-1..).zip([leak_below, leak, leak_above]) {
            add_couplings(&ends, Some(reader.row_sums(sum(from, step(axis, steps)))), [None, Some(ruler.row_mut(to))]);
        }
        if axis == 2 && !mesh.periodic[2] {
            leak_below[0].set(V::Real::narrow(0.0));
            leak_above[mesh.shape[2] - 1].set(V::Real::narrow(0.0));
        }
        share_out([below, above], level, [leak_below, leak, leak_above]);

        // A point that hangs on the one below may have none there.
        let at_wall = match axis {
            2 => usize::from(!mesh.periodic[2]),
            _ if mesh.line(moved(at, axis, -1)).is_none() => mesh.shape[2],
            _ => 0,
        };
        for (below, above) in below[..at_wall].iter().zip(above) {
            above.set(below.take() + above.get());
        }
        mark_kept_columns((axis, split), spare, leak);
        to.fill(f16::ZERO);
        let ((to_below, to_above), is_kept) = (cells(to).split_at(mesh.pitch), ruler.row_mut(leak));
        for (from, to) in
            [(ruler.row_mut(below), ruler.row_mut(to_below)), (ruler.row_mut(above), ruler.row_mut(to_above))]
        {
            each_column!(ends.whole(), |at| { to.set(at, (V::splat(1.0) - is_kept.at(at)) * from.at(at)) });
        }
    }
}

/// Sets a row to 1 in the kept columns if the axis is theirs, and to 0 in all others.
#[inline(always)]
pub fn mark_kept_columns<R: Element>((axis, split): (usize, &Split), spare: &mut [R], is_kept: &[Cell<R>]) {
    if axis < 2 {
        return fill(is_kept, R::narrow(0.0));
    }
    spare.fill(R::narrow(1.0));
    split.spread(spare, is_kept);
}

/// Turns the couplings to the points below and above into the weights of those points. `level` has the couplings that
/// stay within the plane, and `leaks` the row sums below, at and above each point. The loop has no branch, to fill lanes.
#[inline(always)]
fn share_out<T: NdFloat + Element>([belows, aboves]: [&[Cell<T>]; 2], level: &[Cell<T>], leaks: [&[Cell<T>]; 3]) {
    let (zero, len) = (T::zero(), level.len());
    let (belows, aboves, leaks) =
        (&belows[..len], &aboves[..len], [&leaks[0][..len], &leaks[1][..len], &leaks[2][..len]]);
    let rounder = T::narrow(QUANTUM) / T::epsilon();
    for k in 0..len {
        let [below, level, above] = [belows[k].get(), level[k].get(), aboves[k].get()];
        let [leak_below, leak, leak_above] = [leaks[0][k].get(), leaks[1][k].get(), leaks[2][k].get()];
        // Only the leak that the neighbours do not share bends the solution along this axis.
        let excess = leak - if leak_below < leak_above { leak_below } else { leak_above };
        let excess = if excess > zero { excess } else { zero };
        // With no coupling along the axis it hangs on one neighbour, or it would be lost to the coarse levels.
        let hangs = below + above <= T::epsilon() * T::epsilon() * level;
        let (below, above) = if hangs { (level, zero) } else { (below, above) };
        let total = below + above + excess;
        let quantised = |part: T| if total > zero { (part / total + rounder) - rounder } else { zero };
        belows[k].set(quantised(below));
        aboves[k].set(quantised(below + above) - quantised(below));
    }
}
