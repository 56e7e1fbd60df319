//! The fluxes of a solution through the boundary.

use ndarray::{ArrayRef, Dimension};
use stencilmg_stencils::{BoundaryFlux, Sampled, Stencil, StencilError};

use super::Solver;
use super::core::Core;
use crate::driver::{Scalar, View};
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
        Ok(self.core.boundary_flux(&self.stencil, View::of(f), View::of(u))?)
    }
}

impl Core {
    fn boundary_flux(&mut self, stencil: &dyn Stencil, f: View, u: View) -> Result<BoundaryFlux, StencilError> {
        self.engine.as_ref().map_err(StencilError::clone)?;
        let mut flux =
            BoundaryFlux::of_part((stencil.domain(), stencil.weights()), self.shift, sampled(&f), sampled(&u))?;
        self.communicator.iter_mut().for_each(|all| all.reduce(flux.sums_mut(), |_, own, other| own + other));
        Ok(flux)
    }
}

fn sampled<'a>(view: &'a View) -> &'a dyn Sampled {
    match view {
        View::F32(array) => array,
        View::F64(array) => array,
    }
}
