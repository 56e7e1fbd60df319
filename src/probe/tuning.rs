//! Lets the weights of the default cycle be fitted.

use super::OverRelaxation;
use crate::error::Error;
use crate::solve::{Engine, Solver};

/// Gives a solver with constant coefficients other weights, until its grid or its form changes.
pub fn set_over_relaxation<S>(solver: &mut Solver<S>, weights: OverRelaxation) -> Result<(), Error> {
    if let Ok(Some(Engine::Constant(engine))) = &mut solver.engine {
        engine.hierarchy.set_over_relaxation(weights, &solver.options)?;
    }
    Ok(())
}
