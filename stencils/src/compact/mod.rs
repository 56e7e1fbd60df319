//! The compact scheme of fourth order, or Mehrstellenverfahren.
//!
//! Along each axis the second difference `K` stays as it is, and the mass `W` becomes `M = W - K / 12`:
//!
//! ```text
//! (alpha M⊗M + beta K⊗M + beta M⊗K) u = (F⊗F) f
//! ```
//!
//! The filter `F` is `M` too, but for a wall that does not hold its nodes. There it is the integral of `f` times the half of a hat
//! that lies inside.

mod flux;
mod load;

pub(crate) use flux::through_faces;

use crate::axis::Axis;
use crate::{Domain, Side, StencilError, Terms, Weights};

/// The share of `K` that `M` lacks.
pub const OVERLAP: f64 = 1.0 / 12.0;

/// The weights of `F` from a wall inwards, on an axis of 2, of 3 and of more points.
const AT_WALL: [[f64; 4]; 3] = [
    [2.0 / 6.0, 1.0 / 6.0, 0.0, 0.0],
    [7.0 / 24.0, 6.0 / 24.0, -1.0 / 24.0, 0.0],
    [97.0 / 360.0, 114.0 / 360.0, -39.0 / 360.0, 8.0 / 360.0],
];

/// `F` reads so many points to one side, at a wall.
pub const REACH_OF_FILTER: usize = 3;

/// Some points of an axis, each with a weight. Those that weigh 0 are not read.
pub type Taps = [(usize, f64); 4];

impl Axis {
    /// How much of the source at some points goes into the equation of one. For second order that is only its own volume.
    pub fn filter(&self, index: usize) -> Taps {
        let (count, none) = (self.count(), (index, 0.0));
        match index {
            _ if !self.is_compact => [(index, self.volume(index)), none, none, none],
            0 if !self.periodic() => self.inwards(Side::Low, &AT_WALL),
            _ if index + 1 == count && !self.periodic() => self.inwards(Side::High, &AT_WALL),
            _ => [
                (index, 1.0 - 2.0 * OVERLAP),
                ((index + count - 1) % count, OVERLAP),
                ((index + 1) % count, OVERLAP),
                none,
            ],
        }
    }

    /// The longest of three rules that the axis has the points for.
    fn inwards(&self, side: Side, rules: &[[f64; 4]; 3]) -> Taps {
        let (count, rule) = (self.count(), rules[if self.periodic() { 2 } else { self.count().min(4) - 2 }]);
        [0, 1, 2, 3]
            .map(|depth| (if side == Side::Low { depth % count } else { count - 1 - depth % count }, rule[depth]))
    }
}

/// `alpha u - div(beta grad u)`, with a number for `alpha` and for the `beta` of each axis.
#[derive(Clone, Copy, Debug)]
pub struct Diffusion {
    pub alpha: f64,
    pub beta: [f64; 3],
    /// What the data of a flux condition are multiplied by.
    scale: f64,
}

impl Diffusion {
    /// `shift + scale A`. Any other operator is refused, as one that cannot have this `feature`.
    pub fn of(weights: &Weights, [shift, scale]: [f64; 2], feature: &str) -> Result<Self, StencilError> {
        let refusal = || StencilError::NotOffered(format!("{feature} with any but a diffusion equation"));
        let Weights::Constant(terms) = weights else { return Err(refusal()) };
        terms.check()?;
        let (alpha, beta) = terms.as_diffusion().ok_or_else(refusal)?;
        beta.into_iter().try_for_each(|beta| StencilError::check_coefficient("beta", beta + 0.0, &[]))?;
        Ok(Self { alpha: shift + scale * alpha, beta: beta.map(|beta| scale * beta + 0.0), scale })
    }

    /// Its derivatives, which [`Terms::on`] makes compact.
    pub fn terms(&self, domain: &Domain) -> Terms {
        Terms::of_diffusion(domain, self.alpha, self.beta)
    }

    /// `beta` over the square of the spacing.
    fn weights(&self, domain: &Domain) -> [f64; 3] {
        [0, 1, 2].map(|axis| self.beta[axis] / domain.spacing()[axis] / domain.spacing()[axis])
    }
}
