//! The interpolation weights of dropped points, from their stencils collapsed onto one axis.

use half::f16;
use ndarray::NdFloat;

use super::reader::{Reader, Upcoming, add_couplings, start_of, zeroed};
use super::row::{Ends, Row, each_column};
use super::shared::Records;
use super::workers::{Coupled, Worker, Workers};
use crate::medium::grids::Split;
use crate::medium::mesh::{At, Mesh, moved};
use crate::medium::table::Table;
use crate::medium::weights::{Weights, step, sum};
use crate::simd::{Element, Lanes};

/// Weights are multiples of this, which f16 holds exactly. So two of them add up to 1 with no rounding, and `P` keeps a
/// constant. It changes the energy of an interpolant by about as much, whatever the contrast.
const QUANTUM: f64 = 1.0 / 2048.0;

/// One factor of `P`.
pub struct Interpolation<'a>(Records<'a, f16, f16>);

impl<'a> Interpolation<'a> {
    #[inline(always)]
    pub fn new(table: &'a Table, mesh: &Mesh) -> Self {
        Self(table.records(mesh, 1))
    }

    /// Whether a plane or a row is dropped, along the factor's own axis.
    #[inline(always)]
    pub fn has(&self, axis: usize, index: isize) -> bool {
        self.0.has(axis, index)
    }

    /// The weights of the kept points below and above the points of a line. They are 0 at a point that is kept itself.
    #[inline(always)]
    pub fn weights(&self, at: At) -> [Row<'a, f16>; 2] {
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
    interpolation.fill(workers.for_mesh(mesh), &|worker, at, bytes| {
        let to = bytemuck::cast_slice_mut(bytes);
        simd.run_coupled(weights.precision, Dropped { mesh, weights, axis, split, at, worker, to });
    });
}

struct Dropped<'a> {
    mesh: &'a Mesh,
    weights: &'a Weights,
    axis: usize,
    split: &'a Split,
    at: At,
    worker: &'a mut Worker,
    to: &'a mut [f16],
}

impl Coupled for Dropped<'_> {
    #[inline(always)]
    fn run<V: Lanes, W: Element>(self) {
        let Self { mesh, weights, axis, split, at, worker, to } = self;
        let (ends, reader, from) = (Ends::<V>::of(mesh), Reader::<V::Real, W>::new(weights, mesh), start_of(at));
        let [below, level, above, leak_below, leak, leak_above] = zeroed(worker.scratch.elements_mut(), mesh.pitch);
        let mut upcoming = Upcoming::new((mesh, weights), at, axis, 2 * weights.pattern.arrays());
        let collapsed = [ends.row_mut(below), ends.row_mut(level), ends.row_mut(above)];
        for offset in weights.pattern.offsets() {
            upcoming.fetch_some();
            add_couplings(&ends, reader.couplings(from, offset), [None, Some(collapsed[(offset[axis] + 1) as usize])]);
        }
        for (steps, to) in (-1..).zip([&mut *leak_below, &mut *leak, &mut *leak_above]) {
            add_couplings(&ends, Some(reader.row_sums(sum(from, step(axis, steps)))), [None, Some(ends.row_mut(to))]);
        }
        if axis == 2 && !mesh.periodic[2] {
            [leak_below[0], leak_above[mesh.shape[2] - 1]] = [V::Real::narrow(0.0); 2];
        }
        share_out([below, above], level, [leak_below, leak, leak_above]);

        // A point that hangs on the one below may have none there.
        let at_wall = match axis {
            2 => usize::from(!mesh.periodic[2]),
            _ if mesh.line(moved(at, axis, -1)).is_none() => mesh.shape[2],
            _ => 0,
        };
        for (below, above) in below[..at_wall].iter_mut().zip(&mut *above) {
            (*below, *above) = (V::Real::narrow(0.0), *below + *above);
        }
        mark_kept_columns((axis, split), level, leak);
        to.fill(f16::ZERO);
        let ((to_below, to_above), is_kept) = (to.split_at_mut(mesh.pitch), ends.row(leak));
        for (from, to) in [(ends.row(below), ends.row_mut(to_below)), (ends.row(above), ends.row_mut(to_above))] {
            each_column!(ends.whole(), |at| { to.set(at, (V::splat(1.0) - is_kept.at(at)) * from.at(at)) });
        }
    }
}

/// Sets a row to 1 in the kept columns if the axis is theirs, and to 0 in all others.
#[inline(always)]
pub fn mark_kept_columns<R: Element>((axis, split): (usize, &Split), spare: &mut [R], is_kept: &mut [R]) {
    if axis < 2 {
        return is_kept.fill(R::narrow(0.0));
    }
    spare.fill(R::narrow(1.0));
    split.spread(spare, is_kept, R::narrow(0.0));
}

/// Turns the couplings to the points below and above into the weights of those points. `level` has the couplings that
/// stay within the plane, and `leaks` the row sums below, at and above each point. The loop has no branch, to fill lanes.
#[inline(always)]
fn share_out<T: NdFloat + Element>([belows, aboves]: [&mut [T]; 2], level: &[T], leaks: [&[T]; 3]) {
    let (zero, len) = (T::zero(), level.len());
    let (belows, aboves, leaks) =
        (&mut belows[..len], &mut aboves[..len], [&leaks[0][..len], &leaks[1][..len], &leaks[2][..len]]);
    let rounder = T::narrow(QUANTUM) / T::epsilon();
    for k in 0..len {
        // Only the leak that the neighbours do not share bends the solution along this axis.
        let excess = leaks[1][k] - if leaks[0][k] < leaks[2][k] { leaks[0][k] } else { leaks[2][k] };
        let excess = if excess > zero { excess } else { zero };
        // With no coupling along the axis it hangs on one neighbour, or it would be lost to the coarse levels.
        let hangs = belows[k] + aboves[k] <= T::epsilon() * T::epsilon() * level[k];
        let (below, above) = if hangs { (level[k], zero) } else { (belows[k], aboves[k]) };
        let total = below + above + excess;
        let quantised = |part: T| if total > zero { (part / total + rounder) - rounder } else { zero };
        (belows[k], aboves[k]) = (quantised(below), quantised(below + above) - quantised(below));
    }
}
