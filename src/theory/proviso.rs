//! What the theorems ask for.

/// Why a bound does not apply. The bounds are sufficient conditions, so the solver may well converge regardless.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Unmet {
    /// The named input is outside the range in which it has a meaning.
    #[error("{0} is out of range")]
    Input(&'static str),
    /// A level has no [`Smoothing`](super::Smoothing).
    #[error("the theory covers only polynomial smoothers before the coarse correction")]
    Smoother,
    /// `sqrt(κ) ε`, or ε times the terms of a sum, is not below 1.
    #[error("a precision is too low for the bound to exist")]
    Precision,
    /// The bound on the rate, given here, is not below 1.
    #[error("the bound on the rate is {0:.2e}, which is not below 1")]
    Rate(f64),
    /// `sqrt(κ) ε̇` does not fall from each level to the next coarser one: ϑ is not above 1.
    #[error("precision falls faster than the square root of the condition number")]
    Coarsening,
    /// On this level, counted from the finest, no number of cycles is known to reach discretisation accuracy.
    #[error("the limiting accuracy of level {0} is not below its discretisation error")]
    Accuracy(usize),
}

/// Requires a finite input of at least `least`.
pub(super) fn at_least(name: &'static str, value: f64, least: f64) -> Result<(), Unmet> {
    if value.is_finite() && value >= least { Ok(()) } else { Err(Unmet::Input(name)) }
}

/// The perturbed rate, if it still shows convergence.
pub(super) fn convergent(rate: f64, perturbation: f64) -> Result<f64, Unmet> {
    at_least("the rate", rate, 0.0)?;
    let perturbed = rate + perturbation;
    if perturbed < 1.0 { Ok(perturbed) } else { Err(Unmet::Rate(perturbed)) }
}

/// `m / (1 - m ε)`: the roundings that a sum of `m` products can gather.
pub(super) fn roundings(terms: usize, roundoff: f64) -> Result<f64, Unmet> {
    let margin = 1.0 - terms as f64 * roundoff;
    if margin > 0.0 { Ok(terms as f64 / margin) } else { Err(Unmet::Precision) }
}
