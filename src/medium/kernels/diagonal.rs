//! The inverse diagonal of a coarse level, for point relaxation.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::coupled::Coupled;
use super::reader::{Reader, add_couplings, start_of, zeroed};
use crate::grid::kernels::{Ends, Ruler, cells, each_column};
use crate::grid::{At, Mesh, Table, Worker, Workers};
use crate::medium::weights::Weights;
use crate::precision::Precision;
use crate::simd::{Element, Lanes};

/// A row whose sum is at least this share of its diagonal needs no coarse level.
pub const DOMINANT: f64 = 0.6;

/// Sets each entry to `1 / d`, where `d` is the diagonal, raised so that no eigenvalue of `D⁻¹A` is above 2. Returns whether
/// every row of this rank is [`DOMINANT`].
pub fn fill_inverse_diagonal(mesh: &Mesh, weights: &Weights, inverse: &mut Table, workers: &mut Workers) -> bool {
    let (simd, is_dominant) = (workers.simd, AtomicBool::new(true));
    inverse.fill(workers.for_mesh(mesh), &|worker, at, to| {
        mesh.with_ruler(|ruler, _| {
            simd.run_coupled(
                weights.precision,
                Inverse { mesh, ruler, weights, at, worker, to, is_dominant: &is_dominant },
            )
        });
    });
    is_dominant.into_inner()
}

struct Inverse<'m> {
    mesh: &'m Mesh,
    ruler: Ruler<'m>,
    weights: &'m Weights,
    at: At,
    worker: &'m mut Worker,
    to: &'m mut [u8],
    is_dominant: &'m AtomicBool,
}

impl Coupled for Inverse<'_> {
    #[inline(always)]
    fn run<V: Lanes, W: Element>(self) {
        let Self { mesh, ruler, weights, at, worker, to, is_dominant } = self;
        let (ends, reader) = (Ends::<V>::of(ruler), Reader::<V::Real, W>::new(weights, (mesh, ruler)));
        let [all, positive] = zeroed(cells(worker.scratch.elements_mut()), mesh.pitch).map(|row| ruler.row_mut(row));
        for offset in weights.pattern.offsets() {
            add_couplings(&ends, reader.couplings(start_of(at), offset), [Some(all), Some(positive)]);
        }
        let (row_sums, to) =
            (reader.row_sums(start_of(at)).0, ruler.row_mut::<V::Real>(cells(bytemuck::cast_slice_mut(to))));
        let mut shortfall = V::splat(0.0);
        each_column!(ends.whole(), |at| {
            let row_sum: V = row_sums.at(at);
            let diagonal = row_sum + all.at(at);
            let damped = diagonal.max_abs(V::splat(0.5).mul_add(row_sum, positive.at(at)));
            to.set(at, inverse_of(damped, diagonal));
            let lack = V::splat(DOMINANT) * damped - row_sum;
            shortfall = shortfall.max_abs(lack.where_positive(lack));
        });
        if shortfall.greatest() > 0.0 && is_dominant.load(Relaxed) {
            is_dominant.store(false, Relaxed);
        }
    }
}

/// `1 / value`, or 0 where a diagonal is so small that it could overflow.
#[inline(always)]
pub fn inverse_of<V: Lanes>(value: V, diagonal: V) -> V {
    let least = if V::Real::PRECISION == Precision::F32 { f32::MIN_POSITIVE.into() } else { f64::MIN_POSITIVE };
    (V::splat(1.0) / value).where_positive(diagonal - V::splat(least))
}
