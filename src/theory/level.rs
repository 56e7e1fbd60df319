//! The parameters of the bounds.

use super::proviso::at_least;
use super::{Smoothing, Unmet};
use crate::precision::Precision;

/// What the bounds need to know of one level. Take it from [`levels_of`](super::levels_of), or start from
/// [`Level::new`] and set the fields.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Level {
    /// κ, the condition number of `A`.
    pub condition: f64,
    /// `m_A`, the most nonzeros in a row of `A`.
    pub stencil_points: usize,
    /// `ψ / ‖A‖`, where ψ is the norm of `|A|`.
    pub absolute_norm: f64,
    /// `m_P`, the most nonzeros in a row or column of the interpolation to this level.
    pub transfer_points: usize,
    /// `κ(PᵀP)` for that interpolation.
    pub transfer_condition: f64,
    /// ε̇, the unit roundoff of the cycle.
    pub cycle_roundoff: f64,
    /// ε, that of the solution.
    pub solution_roundoff: f64,
    /// ε̄, that of the refinement residual.
    pub residual_roundoff: f64,
    /// The relaxation before the coarse correction; `None` for one that the theory does not cover.
    pub smoothing: Option<Smoothing>,
}

impl Level {
    /// A level in f64, with `ψ = ‖A‖`, linear interpolation in one dimension, and Richardson's smoother of weight 1.
    pub fn new(condition: f64, stencil_points: usize) -> Self {
        let roundoff = Precision::F64.unit_roundoff();
        Self {
            condition,
            stencil_points,
            absolute_norm: 1.0,
            transfer_points: 3,
            transfer_condition: 2.0,
            cycle_roundoff: roundoff,
            solution_roundoff: roundoff,
            residual_roundoff: roundoff,
            smoothing: Some(Smoothing::richardson(1.0)),
        }
    }

    /// `τ̇ = sqrt(κ) ε̇`.
    pub(super) fn cycle_scale(&self) -> f64 {
        self.condition.sqrt() * self.cycle_roundoff
    }

    /// `τ = sqrt(κ) ε`.
    pub(super) fn solution_scale(&self) -> f64 {
        self.condition.sqrt() * self.solution_roundoff
    }

    pub(super) fn check(&self) -> Result<(), Unmet> {
        at_least("condition", self.condition, 1.0)?;
        at_least("stencil_points", self.stencil_points as f64, 1.0)?;
        at_least("absolute_norm", self.absolute_norm, 1.0)?;
        at_least("transfer_points", self.transfer_points as f64, 1.0)?;
        at_least("transfer_condition", self.transfer_condition, 1.0)?;
        at_least("cycle_roundoff", self.cycle_roundoff, f64::MIN_POSITIVE)?;
        at_least("solution_roundoff", self.solution_roundoff, f64::MIN_POSITIVE)?;
        at_least("residual_roundoff", self.residual_roundoff, f64::MIN_POSITIVE)
    }
}
