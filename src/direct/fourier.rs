//! The transform of a uniform axis whose length has only small factors.

use faer::{MatMut, MatRef};
use stencilmg_stencils::{StencilError, memory};

use super::kernels::{Butterflies, Direction, Fourier, Map, scratch_for_fourier};
use super::waves::Waves;
use crate::simd::{Element, Simd};

/// `Vᵀ` is a Fourier transform between two sparse maps. That is symmetric, so `V` is the same one between their transposes.
pub struct Fast {
    len: usize,
    butterflies: Butterflies,
    from_points: Map<1>,
    to_modes: Map<2>,
    from_modes: Map<2>,
    to_points: Map<1>,
}

impl Fast {
    pub fn new(waves: Waves, len: usize) -> Result<Self, StencilError> {
        let (ring, mut cosines) = (waves.ring(), memory::filled(waves.period(), 0.0)?);
        waves.tabulate(&mut cosines);
        let butterflies = Butterflies::new(ring)?;
        let points = (0..len).map(|point| (point, waves.place(point, &cosines)));
        let modes = (0..len).flat_map(|mode| waves.frequencies(mode, &cosines).map(|frequency| (mode, frequency)));
        Ok(Self {
            len,
            from_points: Map::new([ring, len], points.clone().map(|(point, (at, weight))| (at, point, weight)))?,
            to_modes: Map::new(
                [len, ring],
                modes.clone().map(|(mode, (at, weight))| (mode, butterflies.place(at), weight)),
            )?,
            from_modes: Map::new([ring, len], modes.map(|(mode, (at, weight))| (at, mode, weight)))?,
            to_points: Map::new(
                [len, ring],
                points.map(|(point, (at, weight))| (point, butterflies.place(at), weight)),
            )?,
            butterflies,
        })
    }

    pub fn analyse<E: Element>(
        &self,
        simd: Simd,
        direction: Direction,
        from: MatRef<E>,
        to: MatMut<E>,
        scratch: &mut [E],
    ) {
        let Self { from_points: before, butterflies, to_modes: after, .. } = self;
        Fourier { before, butterflies, after, direction, from, to, scratch }.run(simd);
    }

    pub fn synthesise<E: Element>(
        &self,
        simd: Simd,
        direction: Direction,
        from: MatRef<E>,
        to: MatMut<E>,
        scratch: &mut [E],
    ) {
        let Self { from_modes: before, butterflies, to_points: after, .. } = self;
        Fourier { before, butterflies, after, direction, from, to, scratch }.run(simd);
    }

    pub fn scratch(&self, simd: Simd) -> usize {
        scratch_for_fourier(simd, self.len, &self.butterflies)
    }

    pub fn bytes(&self) -> usize {
        self.butterflies.bytes() + 2 * (self.from_points.bytes() + self.from_modes.bytes())
    }
}
