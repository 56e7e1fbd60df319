//! The values of a solution at Dirichlet nodes, which are known without solving.

use ndarray::{ArrayRef, ArrayView3, Dimension, Slice};
use stencilmg_stencils::{Domain, Rim, with_three_axes};

use crate::simd::Scalar;

pub fn write_dirichlet_nodes<U: Scalar, E: Dimension>(domain: &Domain, nodes: &Rim, u: &mut ArrayRef<U, E>) {
    let mut u = with_three_axes(u.view_mut());
    for slab in nodes.slabs() {
        let mut points = slab.points.clone();
        points[0] = points[0].start - domain.part().start..points[0].end - domain.part().start;
        let mut wall = u.slice_each_axis_mut(|along| Slice::from(points[along.axis.index()].clone()));
        if slab.nonzero {
            let values = ArrayView3::from_shape(wall.dim(), &slab.values).expect("a value a point");
            wall.zip_mut_with(&values, |u, &value| *u = U::narrow(value));
        } else {
            wall.fill(U::narrow(0.0));
        }
    }
}
