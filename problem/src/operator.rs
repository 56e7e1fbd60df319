//! Whichever of the library's stencils a problem needs.

use ndarray::{ArrayD, ArrayRefD};
use stencilmg::{Biharmonic, Domain, Laplacian, Mask, Medium, Plate, Rim, Stencil, StencilError, Weights};

/// The left-hand side of a problem.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Operator {
    /// Second order, with constant coefficients on a uniform grid.
    Laplacian(Laplacian),
    /// Fourth order, with constant coefficients.
    Biharmonic(Biharmonic),
    /// Second order, with coefficients that vary, masks, a transfer, a stretched axis or a radius.
    Medium(Box<Medium>),
    /// Fourth order, with coefficients that vary, masks or a free edge.
    Plate(Box<Plate>),
}

impl Operator {
    /// `-beta du/dx` on the faces across `axis`, as [`Medium::fluxes`] defines it.
    ///
    /// # Errors
    /// If `u` is misshapen, the grid lacks the axis, memory is short, or the equation is of fourth order.
    pub fn fluxes(&self, u: &ArrayRefD<f64>, axis: usize) -> Result<ArrayD<f64>, stencilmg::Error> {
        let shape = self.domain().shape().iter().enumerate().map(|(along, count)| count + usize::from(along == axis));
        let mut fluxes = stencilmg::zeros(&shape.collect::<Vec<_>>())?;
        self.write_fluxes(u, axis, &mut fluxes).map(|()| fluxes)
    }

    /// The same, in an array of the caller's.
    ///
    /// # Errors
    /// The same, or if that is misshapen.
    pub fn write_fluxes(
        &self,
        u: &ArrayRefD<f64>,
        axis: usize,
        fluxes: &mut ArrayRefD<f64>,
    ) -> Result<(), stencilmg::Error> {
        Ok(match self {
            Self::Laplacian(stencil) => stencil.fluxes(u, axis, fluxes),
            Self::Medium(stencil) => stencil.fluxes(u, axis, fluxes),
            Self::Biharmonic(_) | Self::Plate(_) => {
                Err(StencilError::NotOffered("the flux of a fourth-order equation".into()))
            }
        }?)
    }

    /// What holds its masks and arrays.
    pub fn medium(&self) -> Option<&Medium> {
        match self {
            Self::Medium(medium) => Some(medium),
            Self::Plate(plate) => Some(plate.medium()),
            _ => None,
        }
    }

    pub(crate) fn medium_mut(&mut self) -> Option<&mut Medium> {
        match self {
            Self::Medium(medium) => Some(medium),
            Self::Plate(plate) => Some(plate.medium_mut()),
            _ => None,
        }
    }

    /// Whether each point is solid, in C order. It never ends.
    pub fn solid_points(&self) -> impl Iterator<Item = bool> {
        self.medium()
            .and_then(|medium| medium.points_of_mask(Mask::Solid))
            .into_iter()
            .flatten()
            .chain(std::iter::repeat(false))
    }

    /// Whether a mask has each point, in C order. It never ends.
    pub(crate) fn masked_points(&self) -> impl Iterator<Item = bool> {
        self.medium().into_iter().flat_map(|medium| medium.masked_points()).chain(std::iter::repeat(false))
    }

    /// Whether its fluxes are defined.
    pub fn is_second_order(&self) -> bool {
        !matches!(self, Self::Biharmonic(_) | Self::Plate(_))
    }

    pub(crate) fn domain_mut(&mut self) -> &mut Domain {
        match self {
            Self::Laplacian(stencil) => stencil.domain_mut(),
            Self::Biharmonic(stencil) => stencil.domain_mut(),
            Self::Medium(stencil) => stencil.domain_mut(),
            Self::Plate(stencil) => stencil.domain_mut(),
        }
    }

    fn stencil(&self) -> &dyn Stencil {
        match self {
            Self::Laplacian(stencil) => stencil,
            Self::Biharmonic(stencil) => stencil,
            Self::Medium(stencil) => stencil,
            Self::Plate(stencil) => &**stencil,
        }
    }
}

impl Stencil for Operator {
    fn domain(&self) -> &Domain {
        self.stencil().domain()
    }

    fn weights(&self) -> Weights<'_> {
        self.stencil().weights()
    }

    fn boundary_load(&self, load: &mut Rim) {
        self.stencil().boundary_load(load);
    }
}
