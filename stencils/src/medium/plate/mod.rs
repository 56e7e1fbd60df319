//! Plates and beams with free edges, varying rigidity, supports and cut-outs.

mod energy;
mod freedom;
mod moments;
mod supports;

pub use energy::Stiffness;
pub use freedom::{Freedom, Motion, Piece};
pub use moments::Moment;
use ndarray::{ArrayRef, Dimension};
pub use supports::Strip;

use super::moved::Move;
use super::values::Stored;
use super::{EMPTY, GAMMA, Mask, Medium, Placement, Values, where_none};
use crate::axis::End;
use crate::biharmonic::{check_fourth_order, fill_load, fourth_order_terms};
use crate::twin::{Courier, Load, Site};
use crate::{Boundary, Domain, Grid, Rim, Stencil, StencilError, Weights, next_revision};

/// A Kirchhoff plate in 2D, or a beam in 1D, on a uniform grid. Its deflection `u` makes this least:
///
/// `∫ gamma (u_xx² + u_yy² + 2 ν u_xx u_yy + 2 (1 - ν) u_xy²) / 2 + beta |grad u|² / 2 + alpha u² / 2 - f u`
///
/// `gamma` is the rigidity, `beta` a tension and `alpha` an elastic foundation. It starts with a rigidity of 1 and all else 0.
/// With constant coefficients, no mask and no free edge it is a [`Biharmonic`](crate::Biharmonic), whatever ν is. The setters
/// behave as those of a [`Medium`] do.
///
/// ```
/// # use stencilmg_stencils::{Boundary, Condition, Face, Grid, Plate};
/// let clamped = Condition::Clamped { value: 0.0.into(), slope: 0.0.into() };
/// let mut cantilever = Plate::new(&Grid::nodes([64, 64]), Boundary::free().with(Face::X_LOW, clamped))?;
/// cantilever.set_poisson_ratio(0.3)?;
/// # Ok::<(), stencilmg_stencils::StencilError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Plate {
    medium: Medium,
    poisson_ratio: f64,
}

/// The stiffness of a point depends on the masks of points this far away.
const REACH: usize = 2;

impl Plate {
    /// A plate whose edges are clamped, simply supported, free, no-flux or periodic.
    pub fn new(grid: &Grid, boundary: Boundary) -> Result<Self, StencilError> {
        let domain = Domain::new(grid, boundary)?;
        check_fourth_order(&domain)?;
        let refuse = |what: &str| Err(StencilError::NotOffered(format!("a plate {what}")));
        if domain.shape().len() > 2 {
            return refuse("of 3 axes");
        } else if domain.axes.iter().any(|axis| axis.edges.is_some() || axis.is_radial()) {
            return refuse("with a stretched axis or a radius");
        }
        Self::on(domain)
    }

    pub(crate) fn on(domain: Domain) -> Result<Self, StencilError> {
        let medium = Medium { beta: Stored::default(), rigidity: Stored::constant(1.0), ..Medium::on(domain, REACH)? };
        Ok(Self { medium, poisson_ratio: 0.0 })
    }

    /// Sets the rigidity `D = E t³ / (12 (1 - ν²))`, or for a beam `E I`: a number, or an array of the grid's shape.
    pub fn set_gamma<'a>(&mut self, gamma: impl Into<Values<'a>>) -> Result<(), StencilError> {
        let Medium { rigidity, domain, flags, revision, .. } = &mut self.medium;
        rigidity.set(GAMMA, gamma.into(), domain.shape(), where_none(flags, EMPTY))?;
        *revision = next_revision();
        Ok(())
    }

    /// Sets ν, which must lie strictly between -1 and 1 for every bending to take energy. Solids have up to 0.5.
    pub fn set_poisson_ratio(&mut self, ratio: f64) -> Result<(), StencilError> {
        if ratio.is_nan() || ratio.abs() >= 1.0 {
            return Err(StencilError::Indefinite(format!("poisson_ratio is {ratio}, but must lie between -1 and 1")));
        }
        (self.poisson_ratio, self.medium.revision) = (ratio, next_revision());
        Ok(())
    }

    /// Sets the stiffness of the foundation.
    pub fn set_alpha<'a>(&mut self, alpha: impl Into<Values<'a>>) -> Result<(), StencilError> {
        self.medium.set_alpha(alpha)
    }

    /// Sets what multiplies `u_t`, as [`Medium::set_capacity`] does.
    pub fn set_capacity<'a>(&mut self, capacity: impl Into<Values<'a>>) -> Result<(), StencilError> {
        self.medium.set_capacity(capacity)
    }

    /// Sets the tension.
    pub fn set_beta<'a>(&mut self, beta: impl Into<Values<'a>>) -> Result<(), StencilError> {
        self.medium.set_beta(beta)
    }

    /// Sets the tension along one axis, until the next [`set_beta`](Self::set_beta).
    pub fn set_axis_beta<'a>(&mut self, axis: usize, beta: impl Into<Values<'a>>) -> Result<(), StencilError> {
        self.medium.set_axis_beta(axis, beta)
    }

    /// Marks the points that are cut out. The plate has a free edge around them, and `u` is 0 there.
    pub fn set_solid<D: Dimension>(&mut self, mask: &ArrayRef<bool, D>) -> Result<(), StencilError> {
        self.medium.set_solid(mask)
    }

    /// Marks the points where `u` is held at `values`. The plate can turn about a single point or line of them.
    pub fn set_fixed<'a, D: Dimension>(
        &mut self,
        mask: &ArrayRef<bool, D>,
        values: impl Into<Values<'a>>,
    ) -> Result<(), StencilError> {
        self.medium.set_fixed(mask, values)
    }

    /// Takes a mask away again.
    pub fn remove_mask(&mut self, mask: Mask) {
        self.medium.remove_mask(mask);
    }

    /// The domain, for changing its boundary data.
    pub fn domain_mut(&mut self) -> &mut Domain {
        self.medium.domain_mut()
    }

    /// See [`Medium::take`].
    pub(crate) fn take(
        &mut self,
        from: &Self,
        has_changed: bool,
        courier: &mut dyn Courier,
    ) -> Result<(), StencilError> {
        self.medium.take(&from.medium, has_changed, courier)?;
        if !has_changed {
            return Ok(());
        }
        let mut way = Move { from: &from.medium, courier };
        let gamma = way.values(Site::Points, &from.medium.rigidity, &self.medium)?;
        way.agree(self.set_gamma(gamma.values()).and_then(|()| self.set_poisson_ratio(from.poisson_ratio)))
    }

    fn has_free_edge(&self) -> bool {
        self.domain().axes.iter().any(|axis| axis.ends.contains(&End::Free))
    }

    /// `alpha`, `beta` and `gamma`, if it is a `Biharmonic`.
    fn constants(&self) -> Option<[f64; 3]> {
        let Medium { alpha, beta, rigidity, placements, .. } = &self.medium;
        let is_plain = self.is_uniform() && *placements == [Placement::Shared; 3] && !self.has_free_edge();
        is_plain.then(|| [alpha, beta, rigidity].map(|stored| stored.at(0)))
    }
}

/// What the solver reads of a plate.
#[doc(hidden)]
impl Plate {
    /// Its foundation, its tension and its masks.
    pub fn medium(&self) -> &Medium {
        &self.medium
    }

    pub fn medium_mut(&mut self) -> &mut Medium {
        &mut self.medium
    }

    pub fn gamma(&self) -> Values<'_> {
        self.medium.rigidity.values(self.domain().shape())
    }

    pub fn poisson_ratio(&self) -> f64 {
        self.poisson_ratio
    }

    /// A plate with no mask and no array, on the domain of its twin.
    pub fn uniform_on(&self, domain: &Domain) -> Result<Self, StencilError> {
        let mut plate = Self::on(crate::memory::cloned(domain, domain.bytes())?)?;
        plate.set_gamma(self.gamma()).and_then(|()| plate.set_poisson_ratio(self.poisson_ratio)).map(|()| plate)
    }

    /// Whether it has no mask and no array.
    pub fn is_uniform(&self) -> bool {
        !self.medium.has_mask() && self.has_uniform_coefficients()
    }

    fn has_uniform_coefficients(&self) -> bool {
        let Medium { alpha, capacity, rigidity, .. } = &self.medium;
        capacity.is_one()
            && [alpha, rigidity, self.medium.beta_of(0), self.medium.beta_of(1)].into_iter().all(Stored::is_uniform)
    }

    /// The greatest `alpha`, `beta` and `gamma` of this part, and minus the least `gamma` above 0.
    pub fn extremes(&self) -> [f64; 4] {
        let most = |stored: &Stored| stored.survey.range[1];
        let beta = (0..self.domain().shape().len()).map(|axis| most(self.medium.beta_of(axis))).fold(0.0, f64::max);
        [most(&self.medium.alpha), beta, most(&self.medium.rigidity), -self.medium.rigidity.survey.range[0]]
    }

    /// Whether the rigidity is 0 somewhere in this part.
    pub fn has_hinges(&self) -> bool {
        self.medium.rigidity.survey.has_zero
    }

    /// Refuses what only constant weights can have.
    pub fn check_offered(&self) -> Result<(), StencilError> {
        let domain = self.domain();
        let reason = "with cell centring it takes constant coefficients, no mask and no free edge; use nodes";
        match domain.faces().find(|&face| !domain.axes[0].node && domain.end(face) == End::SimplySupported) {
            Some(face) => Err(domain.fault_of(face, format!("simply_supported {reason}"))),
            None if self.medium.has(Mask::LevelSet) => Err(StencilError::NotOffered("a plate with a level set".into())),
            None => Ok(()),
        }
    }
}

impl Stencil for Plate {
    fn domain(&self) -> &Domain {
        &self.medium.domain
    }

    fn weights(&self) -> Weights<'_> {
        self.constants().map_or(Weights::Bending(self), |constants| fourth_order_terms(self.domain(), constants).into())
    }

    fn boundary_load(&self, load: &mut Rim) {
        match self.constants() {
            Some(constants) => fill_load(self.domain(), constants, load),
            None => load.fill(|point| self.wall_load(point)),
        }
    }

    fn load(&self) -> Option<Load> {
        Some(self.constants().map_or(Load::OfWeights, Load::OfBiharmonic))
    }
}
