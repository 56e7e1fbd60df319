//! The values of a solution at Dirichlet nodes and masked points, which are known without solving.

use ndarray::{ArrayView3, ArrayViewMut3};
use stencilmg_stencils::{Rim, Stencil};

use crate::driver::{ViewMut, within};
use crate::simd::Element;

pub fn write_known_values(stencil: &dyn Stencil, nodes: &Rim, u: ViewMut) {
    match u {
        ViewMut::F32(u) => write(stencil, nodes, u),
        ViewMut::F64(u) => write(stencil, nodes, u),
    }
}

fn write<U: Element>(stencil: &dyn Stencil, nodes: &Rim, mut u: ArrayViewMut3<U>) {
    let domain = stencil.domain();
    for slab in nodes.slabs() {
        let mut wall = within(u.view_mut(), &domain.in_own_arrays(slab.points.clone()));
        if slab.nonzero {
            let values = ArrayView3::from_shape(wall.dim(), &slab.values).expect("a value a point");
            wall.zip_mut_with(&values, |u, &value| *u = U::narrow(value));
        } else {
            wall.fill(U::narrow(0.0));
        }
    }
    if let Some(medium) = stencil.weights().medium().filter(|medium| medium.has_mask()) {
        medium.write_masked_values(u, U::narrow);
    }
}
