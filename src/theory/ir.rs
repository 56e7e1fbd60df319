//! The theorem on iterative refinement.

use super::proviso::{at_least, convergent, roundings};
use super::{Level, Unmet};

/// One step of refinement takes an error `e` to at most `rate · e + limiting_accuracy`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct RefinementBound {
    /// `ρ_ir`, which is below 1.
    pub rate: f64,
    /// `δ_ir`: what rounding adds to the inner solver's rate.
    pub perturbation: f64,
    /// χ.
    pub limiting_accuracy: f64,
}

impl RefinementBound {
    /// The error that any number of steps may leave: `χ / (1 - ρ_ir)`.
    pub fn floor(&self) -> f64 {
        self.limiting_accuracy / (1.0 - self.rate)
    }

    /// The error after some steps. A zero guess has an initial error of 1.
    pub fn error_after(&self, steps: usize, initial_error: f64) -> f64 {
        self.rate.powf(steps as f64) * initial_error + self.floor()
    }
}

/// Bounds iterative refinement on a level, with any inner solver that leaves at most `inner_rate` of the error.
pub fn refinement(level: &Level, inner_rate: f64) -> Result<RefinementBound, Unmet> {
    level.check()?;
    at_least("the rate", inner_rate, 0.0)?;
    let tau = level.solution_scale();
    if tau >= 1.0 {
        return Err(Unmet::Precision);
    }
    let gamma = level.condition.sqrt().recip() + level.absolute_norm;
    let sum = roundings(level.stencil_points.saturating_add(1), level.residual_roundoff)?;
    let tau_bar = level.condition * level.residual_roundoff;
    let from_residual = gamma * (1.0 + inner_rate) * (1.0 + level.solution_roundoff) * sum * tau_bar;
    let perturbation = ((1.0 + 2.0 * inner_rate) * tau + from_residual) / (1.0 - tau);
    let limiting_accuracy = (tau + from_residual) / (1.0 - tau);
    Ok(RefinementBound { rate: convergent(inner_rate, perturbation)?, perturbation, limiting_accuracy })
}
