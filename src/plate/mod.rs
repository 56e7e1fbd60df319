//! Plates with free edges, masks, or coefficients that vary.
//!
//! Every point of the grid is stored, and `u` has its value at those that are held. The finest level applies the bending
//! energy as it stands: curvatures, moments, and their second differences. Each coarse level is `PᵀAP`, a stencil of 25
//! points, where `P` interpolates quadratic splines and has the held rows struck out. The coarsest is solved directly.
//! So is the finest, if it is a beam or if splines cannot follow it.

mod exact_rows;
mod factors;
mod fit;
mod galerkin;
mod hierarchy;
mod kernels;
mod matrix_rows;
mod operator;
mod pieces;
mod smoother;
mod source;
mod splines;
mod strength;
mod weights;

pub use hierarchy::Hierarchy;

use crate::grid::{Layout, Mesh};

type Level = crate::grid::Level<operator::Operator>;
type Context = crate::grid::Context<operator::Operator>;
type Task<'a> = crate::driver::Task<'a, stencilmg_stencils::Plate>;

/// How far a stencil reaches.
const REACH: usize = 2;

/// Each plane of a plate's mesh is a single row. So these axes of the mesh count its rows, and its columns.
const AXES: [usize; 2] = [0, 2];

/// The rows and the columns on all ranks.
fn sides(mesh: &Mesh) -> [usize; 2] {
    AXES.map(|axis| mesh.whole[axis])
}

/// The axes of the grid that give them.
fn plate_axes(layout: Layout) -> [usize; 2] {
    AXES.map(|axis| layout.order[axis])
}
