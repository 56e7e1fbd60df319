use stencilmg_stencils::StencilError;

use crate::precision::Precision;
use crate::report::Report;

/// Why a solver could not be built, or a solve or a time step did not succeed.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The grid, the operator or an array is at fault.
    #[error(transparent)]
    Input(#[from] StencilError),
    /// An option has a value that cannot be used.
    #[error("option {name}: {reason}")]
    #[non_exhaustive]
    Option {
        /// The field of [`Options`](crate::Options).
        name: &'static str,
        /// What is wrong with it.
        reason: String,
    },
    /// The solve ran out of cycles, diverged or was cancelled. The solution array holds the best iterate.
    #[error(
        "not converged ({}) after {} cycles, at a relative residual of {:.2e}{}",
        report.status, report.cycles, report.relative_residual,
        needs.map_or(String::new(), |needs| format!("; the precision asked for is too low here, and {needs} would work"))
    )]
    #[non_exhaustive]
    NotConverged {
        /// How far it came.
        report: Box<Report>,
        /// The precision that the cycles need, if they were forced below it.
        needs: Option<Precision>,
    },
    /// A time, a time step or its tolerance cannot be used.
    #[error("{name} is {value:?}, but must be {rule}")]
    #[non_exhaustive]
    Time {
        /// The argument at fault.
        name: &'static str,
        /// Its value.
        value: f64,
        /// What it must be.
        rule: &'static str,
    },
    /// Adaptive steps shrank to the rounding of the time, as they do where a solution blows up.
    #[error("at t = {time:?} no step meets the tolerance, down to {dt:.2e}")]
    #[non_exhaustive]
    StepTooSmall {
        /// The time of the last good state.
        time: f64,
        /// The last step that was tried.
        dt: f64,
    },
}
