//! What an operator is: grids, boundary conditions, the [`Stencil`] trait and the stencils that come with it.
//!
//! There are no threads and no iteration here. The `stencilmg` crate solves with these types and re-exports them.

#[doc(hidden)]
pub mod axis;
mod biharmonic;
mod boundary;
mod error;
mod flux;
mod grid;
mod laplacian;
mod medium;
mod rim;
mod share;
mod stencil;
mod terms;

#[doc(hidden)]
pub mod compact;
#[doc(hidden)]
pub mod domain;
#[doc(hidden)]
pub mod galerkin;
#[doc(hidden)]
pub mod memory;
#[doc(hidden)]
pub mod separable;
#[doc(hidden)]
pub mod space;
#[doc(hidden)]
pub mod strided;
#[doc(hidden)]
pub mod surroundings;
#[doc(hidden)]
pub mod twin;

use std::sync::atomic::{AtomicU64, Ordering};

pub use biharmonic::Biharmonic;
pub use boundary::{Boundary, Condition, Data, Face, Side};
pub use domain::{Datum, Domain};
pub use error::StencilError;
#[doc(hidden)]
pub use error::{Bytes, Cause};
#[doc(hidden)]
pub use flux::check_fluxes;
pub use flux::{BoundaryFlux, Sampled, with_three_axes};
pub use grid::{Centering, Coordinates, Grid};
pub use laplacian::Laplacian;
#[doc(hidden)]
pub use medium::{Freedom, Motion, Piece, Stiffness, Strip};
pub use medium::{Mask, Medium, Moment, Plate, Values};
pub use rim::Rim;
pub use stencil::{Stencil, Weights};
pub use terms::Terms;

/// An index `[i, j, k]` along x, y and z. Axes that a grid lacks have index 0.
pub type Point = [usize; 3];

/// A number that no earlier call has returned, by which a solver can tell whether its levels are current.
fn next_revision() -> u64 {
    static REVISIONS: AtomicU64 = AtomicU64::new(1);
    REVISIONS.fetch_add(1, Ordering::Relaxed)
}

/// Every point of a box, in C order.
#[doc(hidden)]
pub fn points_of([x, y, z]: [std::ops::Range<usize>; 3]) -> impl Iterator<Item = Point> {
    x.flat_map(move |i| {
        let z = z.clone();
        y.clone().flat_map(move |j| z.clone().map(move |k| [i, j, k]))
    })
}
