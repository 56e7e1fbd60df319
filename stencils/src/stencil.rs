use ndarray::{ArrayView3, ArrayViewMut3};

use crate::flux::{self, Uniform};
use crate::surroundings::Surroundings;
use crate::twin::Load;
use crate::{Domain, Medium, Plate, Rim, StencilError, Terms};

/// A symmetric, positive (semi)definite operator on a grid. Every solver and time stepper is generic over this trait.
///
/// A stencil only describes its operator. The solver derives the Galerkin coarse levels from the description and
/// runs them all through its SIMD sweeps, so a new operator needs no kernels:
///
/// ```
/// use stencilmg_stencils::{Domain, Stencil, Terms, Weights};
///
/// /// `-u_xx - u_xy - u_yy`
/// struct Sheared(Domain);
///
/// impl Stencil for Sheared {
///     fn domain(&self) -> &Domain {
///         &self.0
///     }
///
///     fn weights(&self) -> Weights<'_> {
///         Terms::new(&self.0).with(-1.0, [2, 0]).with(-1.0, [1, 1]).with(-1.0, [0, 2]).into()
///     }
/// }
/// ```
pub trait Stencil: Send + Sync {
    /// The grid and the boundary conditions.
    fn domain(&self) -> &Domain;

    /// The operator's weights. A solver refuses any that were made for another domain.
    fn weights(&self) -> Weights<'_>;

    /// Fills in what the boundary data add to the right-hand side, with each equation weighted by its control
    /// volume over the mean volume of a cell. It is called only when some data are not 0, and not for order 4
    /// or with open faces.
    ///
    /// By default the weights are applied to held nodes, and to ghost points mirrored through the walls.
    fn boundary_load(&self, load: &mut Rim) {
        load_of_weights(self.domain(), self.weights(), load);
    }

    /// How `boundary_load` works, so that another rank can do it. That is not known of a stencil from outside.
    #[doc(hidden)]
    fn load(&self) -> Option<Load> {
        None
    }
}

pub(crate) fn load_of_weights(domain: &Domain, weights: Weights, load: &mut Rim) {
    match weights {
        Weights::Constant(terms) => load.fill(terms.load(domain)),
        Weights::Varying(medium) => load.fill(|point| medium.wall_load(point)),
        Weights::Bending(plate) => load.fill(|point| plate.wall_load(point)),
    }
}

/// The description of an operator that a [`Stencil`] hands to the solver.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
#[expect(clippy::large_enum_variant, reason = "a box would make every update allocate")]
pub enum Weights<'a> {
    /// The same weights at every point of a uniform grid.
    Constant(Terms),
    /// Weights that vary from point to point.
    Varying(&'a Medium),
    /// Those of a plate with a free edge, a mask, or coefficients that vary.
    Bending(&'a Plate),
}

impl<'a> Weights<'a> {
    /// What holds the masks and the arrays, if there can be any.
    #[doc(hidden)]
    pub fn medium(&self) -> Option<&'a Medium> {
        match *self {
            Weights::Constant(_) => None,
            Weights::Varying(medium) => Some(medium),
            Weights::Bending(plate) => Some(plate.medium()),
        }
    }

    /// Those of [`Medium::fluxes`], for arrays whose shapes have been checked.
    #[doc(hidden)]
    pub fn fluxes(
        &self,
        domain: &Domain,
        u: (ArrayView3<f64>, &Surroundings),
        axis: usize,
        fluxes: ArrayViewMut3<f64>,
    ) -> Result<(), StencilError> {
        let refusal =
            || StencilError::NotOffered("the flux of a fourth-order equation, or of mixed derivatives,".into());
        match self {
            Weights::Constant(terms) => {
                let (alpha, beta) = terms.as_diffusion().filter(|_| terms.reach() == 1).ok_or_else(refusal)?;
                flux::write(&Uniform { domain, alpha, beta }, u, axis, fluxes);
                Ok(())
            }
            Weights::Varying(medium) => medium.check().map(|()| flux::write(*medium, u, axis, fluxes)),
            Weights::Bending(_) => Err(refusal()),
        }
    }

    /// Refuses weights that were made for another domain.
    #[doc(hidden)]
    pub fn check_belongs_to(&self, domain: &Domain) -> Result<(), StencilError> {
        let difference = match self {
            Weights::Constant(terms) => terms.difference_from(domain),
            Weights::Varying(medium) => medium.domain().difference_from(domain),
            Weights::Bending(plate) => plate.domain().difference_from(domain),
        };
        let refusal = |what| StencilError::Grid(format!("the stencil's weights were made for a domain with {what}"));
        difference.map_or(Ok(()), |what| Err(refusal(what)))
    }
}

impl From<Terms> for Weights<'_> {
    fn from(terms: Terms) -> Self {
        Weights::Constant(terms)
    }
}

impl<S: Stencil + ?Sized> Stencil for Box<S> {
    fn domain(&self) -> &Domain {
        (**self).domain()
    }

    fn weights(&self) -> Weights<'_> {
        (**self).weights()
    }

    fn boundary_load(&self, load: &mut Rim) {
        (**self).boundary_load(load);
    }

    fn load(&self) -> Option<Load> {
        (**self).load()
    }
}
