//! The constants of the smoothers.

use super::proviso::{at_least, roundings};
use super::{Level, Unmet};

/// The constants of a relaxation `x ← x + M (b - A x)`, scaled so that they do not depend on the size of `A`.
///
/// A weight that is negative or not finite gives constants that the bounds refuse.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Smoothing {
    /// A bound on `‖M‖ ‖A‖`.
    pub norm: f64,
    /// `α_M ‖A‖`, where the error of computing `M z` is at most `α_M ε̇ ‖z‖`.
    pub rounding: f64,
}

impl Smoothing {
    /// `M = ω / ‖A‖`, which costs one rounding.
    pub fn richardson(weight: f64) -> Self {
        Self { norm: weight, rounding: weight }
    }

    /// `M = ω D⁻¹ / ‖D⁻¹A‖`, for a diagonal `D` whose largest entry is `diagonal_condition` times its least.
    pub fn jacobi(weight: f64, diagonal_condition: f64) -> Self {
        Self::richardson(weight * diagonal_condition)
    }

    /// Two relaxations as one, `M = M₁ + M₂ - M₂ A M₁`, on a level. Nest it for more sweeps.
    pub fn double_sweep(first: Self, second: Self, level: &Level) -> Result<Self, Unmet> {
        first.check().and(second.check())?;
        let (roundoff, product) = (level.cycle_roundoff, product_rounding(level)?);
        let norm = first.norm + second.norm + first.norm * second.norm;
        let inner = first.rounding + product * (first.rounding * roundoff + first.norm);
        let outer = (second.norm + second.rounding * roundoff) * inner + first.norm * second.rounding;
        let sums = first.norm + second.norm + 2.0 * (first.rounding + second.rounding);
        Ok(Self { norm, rounding: norm + (1.0 + roundoff) * (outer + sums) })
    }

    /// Chebyshev's iteration of degree two, `M = ω₁ - ω₂ A`, for the eigenvalues from `fraction ‖A‖` to `‖A‖`.
    pub fn chebyshev(fraction: f64, level: &Level) -> Result<Self, Unmet> {
        if !(0.0..=1.0).contains(&fraction) {
            return Err(Unmet::Input("the fraction of the spectrum"));
        }
        let (growth, product) = (1.0 + level.cycle_roundoff, product_rounding(level)?);
        // The roots are (1 + f) / 2 ± (1 - f) / √8. Their sum is ω₁ / ω₂, and their product 1 / ω₂.
        let quadratic = 8.0 / (1.0 + fraction * (6.0 + fraction));
        let linear = (1.0 + fraction) * quadratic;
        Ok(Self { norm: linear, rounding: linear + (linear + growth * quadratic * product + quadratic) * growth })
    }

    fn check(&self) -> Result<(), Unmet> {
        at_least("smoothing", self.norm, 0.0).and(at_least("smoothing", self.rounding, 0.0))
    }
}

/// `ψ ṁ_A / ‖A‖`: the roundings in `A z`.
fn product_rounding(level: &Level) -> Result<f64, Unmet> {
    level.check()?;
    Ok(level.absolute_norm * roundings(level.stencil_points, level.cycle_roundoff)?)
}

/// `σ = (1 + ε̇) max(α_M ‖A‖, ψ α_M, ψ ‖M‖)`. Since `ψ ≥ ‖A‖`, the first is never the largest.
pub(super) fn sigma(level: &Level) -> Result<f64, Unmet> {
    let smoothing = level.smoothing.ok_or(Unmet::Smoother)?;
    smoothing.check()?;
    Ok((1.0 + level.cycle_roundoff) * level.absolute_norm * smoothing.rounding.max(smoothing.norm))
}
