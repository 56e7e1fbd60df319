//! What a solver tells its caller.

mod warning;

use std::fmt;

use crate::comm::Traffic;
use crate::options::Method;
use crate::precision::{Precision, ResidualPrecision};

pub use warning::Warning;

/// How a solve ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// The tolerance was met, or for full multigrid, discretisation accuracy.
    Converged,
    /// The answer is as accurate as its number format allows. This is a success.
    PrecisionFloor,
    /// The cycles ran out.
    MaxCycles,
    /// The error grew.
    Diverged,
    /// The callback asked to stop.
    Cancelled,
}

impl Status {
    /// Whether the solve succeeded.
    pub fn is_success(self) -> bool {
        matches!(self, Status::Converged | Status::PrecisionFloor)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["converged", "precision_floor", "max_cycles", "diverged", "cancelled"][*self as usize])
    }
}

/// What a callback sees: once before the first cycle, and once after each.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The cycles done.
    pub cycle: usize,
    /// The residual's norm over the first one's.
    pub relative_residual: f64,
    /// The norm of that first one, as in the [`Report`].
    pub initial_residual: f64,
}

/// The history is inline, so that a solve allocates nothing.
const HISTORY: usize = 256;

/// What a solve did.
#[derive(Clone)]
#[non_exhaustive]
pub struct Report {
    /// How it ended.
    pub status: Status,
    /// The method that ran. It is never `Auto`.
    pub method: Method,
    /// The level that was solved exactly, if one was. The finest is 0.
    pub exact_level: Option<usize>,
    /// The cycles that started on the finest level. A direct solve counts as one.
    pub cycles: usize,
    /// The 2-norm of the first residual, boundary data included. Each equation is weighted by its control volume over
    /// the mean volume of a cell.
    pub initial_residual: f64,
    /// The norm of the final residual over that.
    pub relative_residual: f64,
    /// The volume-weighted mean that was taken off the right-hand side of a singular problem in one region.
    pub removed_mean: Option<f64>,
    /// An estimate of `‖u - A⁻¹f‖` in the energy norm, from the last cycles; `None` if there was no cycle.
    pub algebraic_error: Option<f64>,
    /// For full multigrid, an estimate of the discretisation error in that norm, from the two finest levels.
    pub discretisation_error: Option<f64>,
    /// The precision that the lowest levels were raised to, if a cycle stalled under the default plan.
    pub raised_precision: Option<Precision>,
    /// What this rank sent, if the grid is split.
    pub traffic: Option<Traffic>,
    /// The time of the whole call.
    pub solve_seconds: f64,
    /// What the judge of success takes the error to be at most, in the energy norm.
    pub(crate) most_energy: f64,
    history: [f64; HISTORY],
    recorded: usize,
    warnings: [Option<Warning>; Warning::MOST],
}

impl Report {
    pub(crate) fn new() -> Self {
        Self {
            status: Status::Converged,
            method: Method::Multigrid,
            exact_level: None,
            cycles: 0,
            initial_residual: 0.0,
            relative_residual: 0.0,
            removed_mean: None,
            algebraic_error: None,
            discretisation_error: None,
            raised_precision: None,
            traffic: None,
            solve_seconds: 0.0,
            most_energy: 0.0,
            history: [0.0; HISTORY],
            recorded: 0,
            warnings: [None; Warning::MOST],
        }
    }

    /// Of a problem that has a value which is not finite.
    pub(crate) fn refused() -> Self {
        Self { initial_residual: f64::NAN, ..Self::new() }
    }

    /// The relative residual before the first cycle and after each. Past 255 cycles only the latest is added.
    pub fn residual_history(&self) -> &[f64] {
        &self.history[..self.recorded]
    }

    /// Signs that the problem may not be the one that was meant.
    pub fn warnings(&self) -> impl Iterator<Item = Warning> {
        self.warnings.into_iter().flatten()
    }

    pub(crate) fn warn(&mut self, warning: Warning) {
        *self.warnings.iter_mut().find(|slot| slot.is_none()).expect("each kind comes once") = Some(warning);
    }

    pub(crate) fn record(&mut self, relative_residual: f64) {
        self.relative_residual = relative_residual;
        self.recorded = (self.cycles + 1).min(HISTORY);
        self.history[self.recorded - 1] = self.relative_residual;
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self { status, cycles, relative_residual, solve_seconds, .. }, plural) =
            (self, if self.cycles == 1 { "" } else { "s" });
        write!(
            f,
            "{status} after {cycles} cycle{plural} in {solve_seconds:.3} s, relative residual {relative_residual:.2e}"
        )?;
        write!(f, "\nmethod: {}", self.method)?;
        if let Some(level) = self.exact_level {
            write!(f, ", with level {level} solved exactly")?;
        }
        if let Some(error) = self.algebraic_error {
            write!(f, "\nestimated error in the energy norm: algebraic {error:.1e}")?;
        }
        if let Some(error) = self.discretisation_error {
            write!(f, ", discretisation {error:.1e}")?;
        }
        if let Some(mean) = self.removed_mean {
            write!(f, "\nsingular problem: a mean of {mean:.6e} was taken off the right-hand side")?;
        }
        if let Some(precision) = self.raised_precision {
            write!(f, "\na cycle stalled, so every level was raised to at least {precision}")?;
        }
        self.warnings().try_for_each(|warning| write!(f, "\nwarning: {warning}"))
    }
}

impl fmt::Debug for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Report")
            .field("summary", &format_args!("{self}"))
            .field("history", &self.residual_history())
            .finish()
    }
}

/// One level of a solver.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LevelInfo {
    /// The unknowns along each axis. A level that is a graph has one entry: its nodes.
    pub shape: Vec<usize>,
    /// The estimate of the condition number κ, from which the precisions are planned.
    pub condition: f64,
    /// The precision of the cycle.
    pub precision: Precision,
    /// The precision of the solution, on a level that refines one.
    pub solution_precision: Option<Precision>,
    /// The precision of the residual, on such a level.
    pub residual_precision: Option<ResidualPrecision>,
    /// The steps of relaxation before and after the coarse correction. A sweep of Gauss-Seidel is two, and a direct
    /// solve counts as one.
    pub steps: [usize; 2],
    /// The most points in the stencil. For a graph it is about their mean.
    pub stencil_points: usize,
    /// The memory of the cycle's vectors and weights.
    pub bytes: usize,
}
