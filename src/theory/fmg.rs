//! The theorem on full multigrid.

use std::f64::consts::SQRT_2;

use super::proviso::{at_least, roundings};
use super::{Level, Unmet, refinement, v_cycle};

/// A relative discretisation error of `C hᵠ`, where `h = κ^(-1/2m)` is the pseudo mesh size.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Discretisation {
    constant: f64,
    /// `q / 2m`.
    exponent: f64,
}

impl Discretisation {
    /// From `C`, `q`, and the order `2m` of the equation. The built-in stencils have `q = 1` in the energy norm.
    pub fn new(constant: f64, accuracy_order: f64, equation_order: usize) -> Self {
        Self { constant, exponent: accuracy_order / equation_order as f64 }
    }

    /// `C hᵠ` on a level.
    pub fn error(&self, level: &Level) -> f64 {
        self.constant * level.condition.powf(-self.exponent)
    }
}

/// Whether `cycles` V(1,0)-cycles a level are sure to reach discretisation accuracy on every level, given that they
/// reach it on the coarsest. `exact_rate` is as for [`v_cycle`].
pub fn fmg_condition(
    levels: &[Level],
    exact_rate: f64,
    discretisation: Discretisation,
    cycles: usize,
) -> Result<bool, Unmet> {
    least_fmg_cycles(levels, exact_rate, discretisation).map(|least| cycles >= least)
}

/// The least `N` that meets [`fmg_condition`].
pub fn least_fmg_cycles(levels: &[Level], exact_rate: f64, discretisation: Discretisation) -> Result<usize, Unmet> {
    at_least("the discretisation's constant", discretisation.constant, f64::MIN_POSITIVE)?;
    at_least("the discretisation's order", discretisation.exponent, f64::MIN_POSITIVE)?;
    v_cycle(levels, exact_rate)?;
    let mut least = 1;
    for (index, (level, coarser)) in levels.iter().zip(levels.iter().skip(1)).enumerate() {
        let bound = refinement(level, v_cycle(&levels[index..], exact_rate)?.rate)?;
        let transfer = roundings(level.transfer_points, level.solution_roundoff)?;
        let mu = level.transfer_condition.sqrt() * transfer * level.solution_scale();
        // ρᴺ ((√2 + μ) θᵠ C hᵠ + μ) + χ / (1 - ρ) ≤ C hᵠ
        let interpolant = (SQRT_2 + mu) * discretisation.error(coarser) + mu;
        let room = discretisation.error(level) - bound.floor();
        if room <= 0.0 {
            return Err(Unmet::Accuracy(index));
        }
        least = least.max(((room / interpolant).ln() / bound.rate.ln()).ceil() as usize);
    }
    Ok(least)
}
