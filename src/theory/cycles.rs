//! The theorems on the two-grid cycle and the V(1,0)-cycle.

use super::proviso::{convergent, roundings};
use super::smoothing::sigma;
use super::{Level, Unmet};

/// What one cycle from a zero guess leaves of the error.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct CycleBound {
    /// `ρ_tg` or `ρ_v`, which is below 1.
    pub rate: f64,
    /// `δ_tg` or `δ_v`: what rounding adds to the rate in exact arithmetic.
    pub perturbation: f64,
}

/// Bounds the two-grid cycle on the first two levels. `exact_rate` is its rate in exact arithmetic, with whatever
/// coarse solve it uses.
pub fn two_grid(levels: &[Level], exact_rate: f64) -> Result<CycleBound, Unmet> {
    let pair = levels.get(..2).ok_or(Unmet::Input("the number of levels"))?;
    let zeta = precision_coarsening(pair)?;
    CycleBound::new(exact_rate, two_grid_perturbation(&pair[..1], zeta)?)
}

/// Bounds the V(1,0)-cycle. `exact_rate` bounds its rate in exact arithmetic, from whichever level it starts.
pub fn v_cycle(levels: &[Level], exact_rate: f64) -> Result<CycleBound, Unmet> {
    let perturbation = two_grid_perturbation(levels, precision_coarsening(levels)?)?;
    // ϑ⁻ᵐ is the largest ratio of τ̇ on a level to τ̇ on the next finer one.
    let decay = levels.windows(2).map(|pair| pair[1].cycle_scale() / pair[0].cycle_scale()).fold(0.0, f64::max);
    if decay >= 1.0 {
        return Err(Unmet::Coarsening);
    }
    CycleBound::new(exact_rate, perturbation / (1.0 - decay))
}

impl CycleBound {
    fn new(exact_rate: f64, perturbation: f64) -> Result<Self, Unmet> {
        Ok(Self { rate: convergent(exact_rate, perturbation)?, perturbation })
    }
}

/// The largest ζ̇, and at least 1.
fn precision_coarsening(levels: &[Level]) -> Result<f64, Unmet> {
    levels.iter().try_for_each(Level::check)?;
    Ok(levels.windows(2).map(|pair| pair[1].cycle_roundoff / pair[0].cycle_roundoff).fold(1.0, f64::max))
}

/// `δ_tg` on the first level, with each constant at its largest over all the levels.
fn two_grid_perturbation(levels: &[Level], zeta: f64) -> Result<f64, Unmet> {
    let tau = levels.first().ok_or(Unmet::Input("the number of levels"))?.cycle_scale();
    let largest = |constant: fn(&Level) -> Result<f64, Unmet>| {
        levels.iter().try_fold(0.0, |most: f64, level| Ok(most.max(constant(level)?)))
    };
    let sigma = largest(sigma)?;
    let residual = largest(|level| roundings(level.stencil_points.saturating_add(1), level.cycle_roundoff))?;
    let transfer = largest(|level| roundings(level.transfer_points, level.cycle_roundoff))?;
    let mu = 3.0 * zeta * largest(|level| Ok(level.transfer_condition))?.sqrt() * transfer * tau;
    let beta = 2.0 + 3.0 * sigma + 2.0 * residual * (1.0 + sigma);
    let higher_order = 2.0 * tau * tau + (4.0 + beta) * mu * tau + 2.0 * mu * tau * tau;
    Ok(4.0 * tau + (2.0 + beta) * mu + higher_order)
}
