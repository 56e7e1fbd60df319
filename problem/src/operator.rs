//! Whichever of the library's stencils a problem needs.

use stencilmg::{Biharmonic, Domain, Laplacian, Mask, Medium, Plate, Rim, Stencil, Weights};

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

    /// Whether a mask has each point, or an axis that is held, in C order. It never ends.
    pub(crate) fn masked_points(&self) -> impl Iterator<Item = bool> {
        let masked =
            self.medium().into_iter().flat_map(|medium| medium.masked_points()).chain(std::iter::repeat(false));
        let on_axis = self.domain().points_on_held_axis();
        std::iter::repeat_n(true, on_axis).chain(masked.skip(on_axis))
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

    fn load(&self) -> Option<stencilmg_stencils::twin::Load> {
        self.stencil().load()
    }
}
