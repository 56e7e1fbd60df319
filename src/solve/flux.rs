//! The fluxes of a solution through the boundary.

use ndarray::{ArrayRef, Dimension};
use stencilmg_stencils::{BoundaryFlux, Stencil, StencilError, with_three_axes};

use super::Solver;
use crate::driver::Scalar;
use crate::error::Error;

impl<S: Stencil> Solver<S> {
    /// The net flux out through each face and into the held points, for the solution `u` of a second-order equation with the
    /// source `f`. On a split grid it is collective, and gives the sums over all ranks.
    ///
    /// The fluxes are of second order. At a face whose nodes are held, that takes the source in the half cells along it.
    pub fn boundary_flux<F: Scalar, U: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        f: &ArrayRef<F, D>,
        u: &ArrayRef<U, E>,
    ) -> Result<BoundaryFlux, Error> {
        self.core.check_shapes(self.stencil.domain(), f.shape(), u.shape())?;
        self.core.engine.as_ref().map_err(StencilError::clone)?;
        let (f, u) = (with_three_axes(f.view()), with_three_axes(u.view()));
        let (source, solution) = (|point| f[point].widen(), |point| u[point].widen());
        let mut flux = BoundaryFlux::of_part(
            (self.stencil.domain(), self.stencil.weights()),
            self.core.shift,
            &source,
            &solution,
        )?;
        self.core.communicator.iter_mut().for_each(|all| all.reduce(flux.sums_mut(), |_, own, other| own + other));
        Ok(flux)
    }
}
