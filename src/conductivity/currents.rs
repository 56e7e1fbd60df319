//! The currents that a potential drives through an image.

use ndarray::{Array3, ArrayView3, ArrayViewMut3};
use rayon::prelude::*;
use stencilmg_stencils::{Point, Side, points_of};

use super::slab::{Ranks, Slab};
use crate::comm::total;
use crate::simd::Sum;

pub struct Currents<'a> {
    k: Slab<'a>,
    u: Slab<'a>,
    is_dead: &'a Array3<bool>,
    /// The axis whose faces are held, and its length.
    axis: usize,
    length: f64,
    /// Of a voxel across each axis: its area, and that over its side.
    areas: [f64; 3],
    shapes: [f64; 3],
}

impl<'a> Currents<'a> {
    pub fn new<'k: 'a, 'u: 'a>(
        k: ArrayView3<'k, f64>,
        u: ArrayView3<'u, f64>,
        is_dead: &'a Array3<bool>,
        (axis, sides): (usize, [f64; 3]),
        ranks: &mut Ranks,
    ) -> Self {
        let (k, u) = (Slab::new(k.reborrow(), ranks), Slab::new(u.reborrow(), ranks));
        let areas = sides.map(|side| sides.iter().product::<f64>() / side);
        let shapes = [0, 1, 2].map(|axis| areas[axis] / sides[axis]);
        Self { k, u, is_dead, axis, length: ranks.whole[axis] as f64 * sides[axis], areas, shapes }
    }

    /// The current out through one side of a voxel that is not dead, if that were a unit cube.
    #[inline]
    fn outflow(&self, voxel: Point, axis: usize, side: Side) -> f64 {
        let (k, u) = (self.k.own[voxel], self.u.own[voxel]);
        match self.k.beside(voxel, axis, side).zip(self.u.beside(voxel, axis, side)) {
            Some((other_k, other_u)) => 2.0 * k * (other_k / (k + other_k)) * (u - other_u),
            None if axis == self.axis => 2.0 * k * (u - f64::from(side == Side::Low)),
            None => 0.0,
        }
    }

    /// Each half of a voxel has the conductance `2 k`, times its shape. Planes are added up exactly, so threads do not change the bits.
    pub fn dissipation(&self, ranks: &mut Ranks) -> f64 {
        let (planes, rows, columns) = self.is_dead.dim();
        let of_voxel = |voxel: Point| {
            let outflows = (0..3).flat_map(|axis| Side::BOTH.map(|side| (axis, self.outflow(voxel, axis, side))));
            outflows
                .map(|(axis, outflow)| self.shapes[axis] * outflow * (outflow / (2.0 * self.k.own[voxel])))
                .sum::<f64>()
        };
        let of_planes = (0..planes).into_par_iter().map(|plane| {
            let voxels = points_of([plane..plane + 1, 0..rows, 0..columns]).filter(|&voxel| !self.is_dead[voxel]);
            Sum::of(voxels.map(of_voxel).sum())
        });
        total(&mut ranks.communicator, [of_planes.reduce(Sum::default, Sum::merged).value()])[0]
    }

    /// Of the mean of the currents through the two sides along each axis, under a mean gradient of 1.
    pub fn write_magnitudes(&self, mut magnitudes: ArrayViewMut3<f64>) {
        for (voxel, magnitude) in magnitudes.indexed_iter_mut().map(|(voxel, to)| (Point::from(voxel), to)) {
            let along = |axis: usize| {
                let mean = 0.5 * (self.outflow(voxel, axis, Side::High) - self.outflow(voxel, axis, Side::Low));
                mean * self.shapes[axis] / self.areas[axis]
            };
            *magnitude = if self.is_dead[voxel] { 0.0 } else { self.length * along(0).hypot(along(1)).hypot(along(2)) };
        }
    }
}
