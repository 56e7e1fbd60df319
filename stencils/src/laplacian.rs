use ndarray::{ArrayRef, Dimension};

use crate::axis::End;
use crate::flux::{self, Uniform};
use crate::twin::Load;
use crate::{Boundary, Domain, Grid, Stencil, StencilError, Terms, Weights};

/// `alpha u - beta laplacian(u)` with constant coefficients on a uniform grid: the 3-, 5- or 7-point stencil, or for
/// [order 4](Grid::with_order) the compact one.
#[derive(Clone, Debug)]
pub struct Laplacian {
    domain: Domain,
    alpha: f64,
    beta: f64,
}

impl Laplacian {
    /// `-laplacian(u)`, with Dirichlet, Neumann, Robin, flux, no-flux, periodic or open faces.
    pub fn new(grid: &Grid, boundary: Boundary) -> Result<Self, StencilError> {
        let domain = Domain::new(grid, boundary)?;
        check_second_order(&domain)?;
        let stencil = Self { domain, alpha: 0.0, beta: 1.0 };
        second_order_terms(&stencil.domain, 0.0, 1.0).check()?;
        Ok(stencil)
    }

    /// The same operator with other coefficients.
    pub fn with_coefficients(mut self, alpha: f64, beta: f64) -> Result<Self, StencilError> {
        self.set_coefficients(alpha, beta).map(|()| self)
    }

    /// Changes the coefficients. Neither may be negative, and one must be positive.
    pub fn set_coefficients(&mut self, alpha: f64, beta: f64) -> Result<(), StencilError> {
        StencilError::check_coefficient("alpha", alpha, &[])?;
        StencilError::check_coefficient("beta", beta, &[])?;
        if alpha == 0.0 && beta == 0.0 {
            return Err(StencilError::Indefinite("alpha and beta are both 0".into()));
        }
        second_order_terms(&self.domain, alpha, beta).check()?;
        (self.alpha, self.beta) = (alpha, beta);
        Ok(())
    }

    /// Writes `-beta du/dx` on the faces across one axis, as [`Medium::fluxes`](crate::Medium::fluxes) does.
    pub fn fluxes<D: Dimension, E: Dimension>(
        &self,
        u: &ArrayRef<f64, D>,
        axis: usize,
        fluxes: &mut ArrayRef<f64, E>,
    ) -> Result<(), StencilError> {
        flux::write_unsplit(&Uniform { domain: &self.domain, alpha: self.alpha, beta: [self.beta; 3] }, u, axis, fluxes)
    }

    /// The domain, for changing its boundary data.
    pub fn domain_mut(&mut self) -> &mut Domain {
        &mut self.domain
    }
}

impl Stencil for Laplacian {
    fn domain(&self) -> &Domain {
        &self.domain
    }

    fn weights(&self) -> Weights<'_> {
        second_order_terms(&self.domain, self.alpha, self.beta).into()
    }

    fn load(&self) -> Option<Load> {
        Some(Load::OfWeights)
    }
}

pub(crate) fn second_order_terms(domain: &Domain, alpha: f64, beta: f64) -> Terms {
    Terms::of_diffusion(domain, alpha, [beta; 3])
}

pub(crate) fn check_second_order(domain: &Domain) -> Result<(), StencilError> {
    let reason = "a second-order equation takes dirichlet, neumann, robin, flux, transfer, no_flux, periodic or open faces; \
                  clamped, simply_supported and free ones need gamma";
    let wrong =
        domain.faces().find(|&face| matches!(domain.end(face), End::Clamped | End::SimplySupported | End::Free));
    wrong.map_or(Ok(()), |face| Err(StencilError::boundary(face, reason)))
}
