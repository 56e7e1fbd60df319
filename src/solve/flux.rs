//! The fluxes of a solution through the boundary.

use std::collections::BTreeMap;

use ndarray::{ArrayRef, Dimension};
use stencilmg_stencils::{BoundaryFlux, Sampled, Stencil, StencilError, Weights, with_three_axes};

use super::Solver;
use super::core::Core;
use crate::driver::{Scalar, View};
use crate::error::Error;

impl<S: Stencil> Solver<S> {
    /// The net flux out through each face and into the held points, for the solution `u` of a second-order equation with the
    /// source `f`. On a split grid it is collective, and gives the sums over all ranks.
    ///
    /// The fluxes have the order of the grid. At a face that is open or holds its nodes, that takes the source in the half cells along it.
    pub fn boundary_flux<F: Scalar, U: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        f: &ArrayRef<F, D>,
        u: &ArrayRef<U, E>,
    ) -> Result<BoundaryFlux, Error> {
        self.core.check_shapes(self.stencil.domain(), f.shape(), u.shape())?;
        Ok(self.core.boundary_flux(&self.stencil, View::of(f), View::of(u))?)
    }

    /// Writes `-beta du/dx` on the faces across an axis, as [`Medium::fluxes`](crate::Medium::fluxes) does. If `u` is the last
    /// solution, the fluxes through open faces balance the equation too.
    pub fn fluxes<D: Dimension, E: Dimension>(
        &self,
        u: &ArrayRef<f64, D>,
        axis: usize,
        fluxes: &mut ArrayRef<f64, E>,
    ) -> Result<(), Error> {
        let domain = self.stencil.domain();
        self.stencil.weights().fluxes(domain, (u.view().into_dyn(), axis), fluxes.view_mut().into_dyn())?;
        if let (Some(staging), [_, scale]) = (&self.core.staging, self.core.shift) {
            staging.balance_fluxes(
                (domain, axis),
                (with_three_axes(u.view()), scale),
                with_three_axes(fluxes.view_mut()),
            );
        }
        Ok(())
    }

    /// The net flux into each [electrode](crate::Medium::set_electrodes), by its label. Fixed points without labels have the
    /// label 1.
    pub fn electrode_flux<U: Scalar, D: Dimension>(&self, u: &ArrayRef<U, D>) -> Result<BTreeMap<i32, f64>, Error> {
        StencilError::check_shape("the solution", u.shape(), self.stencil.domain().shape())?;
        self.core.engine.as_ref().map_err(StencilError::clone)?;
        match self.stencil.weights() {
            Weights::Varying(medium) => Ok(medium.electrode_flux(sampled(&View::of(u)))?),
            Weights::Constant(_) => Ok(BTreeMap::new()),
            _ => Err(StencilError::NotOffered("the flux of any but a diffusion equation".into()).into()),
        }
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
