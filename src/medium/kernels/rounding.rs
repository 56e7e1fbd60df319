//! The copy of the finest weights that a cycle in f32 reads.

use half::f16;

use crate::grid::{Mesh, Workers};
use crate::medium::weights::Weights;
use crate::precision::Precision;
use crate::simd::{BLOCK, Element, Kernel, Lanes, Simd};

/// What [`fill_rounded`] makes of a coupling in f16. Some back ends round through f32, so they may differ in the last bit.
pub fn rounded_to_half(coupling: f64, simd: Simd) -> f64 {
    let mut rounded = [f16::ZERO; BLOCK];
    simd.run_double(Round(&[coupling; BLOCK], &mut rounded));
    rounded[0].to_f64()
}

/// The couplings must be within the range of their precision. A row sum below that of f32 is lost.
pub fn fill_rounded(mesh: &Mesh, exact: &Weights, rounded: &mut Weights, workers: &mut Workers) {
    let (simd, precision) = (workers.simd, rounded.precision);
    rounded.table.fill(workers.for_mesh(mesh), &|_, at, line| {
        let ((row_sums, couplings), exact) = (Weights::parts::<f32, u8>(line, mesh.pitch), exact.line::<f64, f64>(at));
        let flushed = |sum: f32| if sum < f32::MIN_POSITIVE { 0.0 } else { sum };
        simd.vectorise(|| row_sums.iter_mut().zip(exact.row_sums).for_each(|(to, &sum)| *to = flushed(sum as f32)));
        match precision {
            Precision::F16 => simd.run_double(Round::<f16>(exact.arrays, bytemuck::cast_slice_mut(couplings))),
            _ => simd.run_double(Round::<f32>(exact.arrays, bytemuck::cast_slice_mut(couplings))),
        }
    });
}

struct Round<'a, W>(&'a [f64], &'a mut [W]);

impl<W: Element> Kernel for Round<'_, W> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        for (from, to) in self.0.chunks_exact(V::COUNT).zip(self.1.chunks_exact_mut(V::COUNT)) {
            V::read(from, 0).write(to, 0);
        }
    }
}
