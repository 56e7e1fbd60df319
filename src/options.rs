use std::fmt;

use crate::error::Error;
use crate::precision::{Precision, ResidualPrecision};
use crate::simd::InstructionSet;

const DEFAULT_TOLERANCE: f64 = 1e-10;

/// How to solve. Start from the default, and set the fields that you care about.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// The algorithm.
    pub method: Method,
    /// Stop once the residual is this fraction of the right-hand side. By default it is the lesser of `rtol` and 1e-10.
    pub tol: Option<f64>,
    /// Stop once the residual is this fraction of the starting one, or of the right-hand side if that is smaller. Default 1e-10.
    pub rtol: f64,
    /// Stop once the residual's 2-norm is this small. Default 0.
    pub atol: f64,
    /// Fail after this many cycles on the finest level. Default 100.
    pub max_cycles: usize,
    /// The precision of the cycles.
    pub precision: Choice<Precision>,
    /// The precision of the solution, f32 or f64. On the finest level it is at most that of the caller's array.
    pub solution_precision: Choice<Precision>,
    /// The precision of refinement residuals.
    pub residual_precision: Choice<ResidualPrecision>,
    /// The shape of a cycle.
    pub cycle: Cycle,
    /// The relaxation on each level.
    pub smoother: Smoother,
    /// The sweeps before and after the coarse correction, at most 8 each; `None` for the fastest that we know.
    pub sweeps: Option<[usize; 2]>,
    /// The cycles on each level of full multigrid; `None` for as many as discretisation accuracy takes. If so
    /// many do not show that accuracy on the finest level, the solve fails.
    pub fmg_cycles: Option<usize>,
    /// The SIMD instructions to use; `None` for the best that the CPU has.
    pub instruction_set: Option<InstructionSet>,
    /// Whether the solver will serve only one solve. The planner then counts all of its set-up. Default false.
    pub is_one_off: bool,
    /// Stop once the error is this small in the energy norm.
    pub(crate) energy_tolerance: f64,
    /// However loose the tolerances are, the error may be no more than this share of the solution.
    pub(crate) error_bound: Option<f64>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            tol: None,
            rtol: DEFAULT_TOLERANCE,
            atol: 0.0,
            max_cycles: 100,
            precision: Choice::Auto,
            solution_precision: Choice::Auto,
            residual_precision: Choice::Auto,
            cycle: Cycle::V,
            smoother: Smoother::Auto,
            sweeps: None,
            fmg_cycles: None,
            instruction_set: None,
            is_one_off: false,
            energy_tolerance: 0.0,
            error_bound: None,
        }
    }
}

/// The algorithm.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// `Direct` or `Multigrid`, whichever costs less. If a cycle, a smoother or a precision is named, it is `Multigrid`.
    #[default]
    Auto,
    /// Iterative refinement, with one cycle as the inner solver.
    Ir,
    /// Flexible conjugate gradients, with one cycle as the preconditioner.
    Cg,
    /// Full multigrid. It ignores the guess, and aims at discretisation accuracy in place of the tolerances.
    Fmg,
    /// The fastest multigrid that we know: refinement for the Laplacian, and conjugate gradients for all else. Its coarsest
    /// level may be solved exactly.
    Multigrid,
    /// Fast diagonalisation of the finest level, inside refinement. An operator that is not separable is refused.
    Direct,
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["auto", "ir", "cg", "fmg", "multigrid", "direct"][*self as usize])
    }
}

impl Method {
    /// Whether it is one of the paper's algorithms, as they are written.
    pub(crate) fn is_of_the_paper(self) -> bool {
        matches!(self, Self::Ir | Self::Cg | Self::Fmg)
    }
}

/// A setting for each level.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Choice<T> {
    /// The planner picks from each level's condition number and the accuracy asked for.
    #[default]
    Auto,
    /// The same on every level.
    Uniform(T),
    /// Finest first. The last entry serves all coarser levels.
    PerLevel(Vec<T>),
}

impl<T: Copy> Choice<T> {
    pub(crate) fn on(&self, level: usize) -> Option<T> {
        match self {
            Choice::Auto => None,
            Choice::Uniform(value) => Some(*value),
            Choice::PerLevel(values) => values.get(level).or(values.last()).copied(),
        }
    }
}

/// The shape of a cycle.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cycle {
    /// Down through all the levels that are needed, and up again. With the default smoother and sweeps, an equation of
    /// fourth order visits one coarse level twice.
    #[default]
    V,
    /// The two-grid cycle. The second level is solved to rounding, in f64.
    TwoGrid,
    /// The two-grid cycle with an approximate coarse solve: this many V-cycles on the second level.
    InexactTwoGrid(usize),
}

/// The relaxation `x ← x + M (b - A x)`. Each weight must lie strictly between 0 and 2.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Smoother {
    /// The fastest that we know for each level.
    #[default]
    Auto,
    /// Multicolour Gauss-Seidel with this over-relaxation. Rows are coloured so that those of one colour do not touch,
    /// and each row is relaxed red-black.
    GaussSeidel(f64),
    /// `M = ω / ‖A‖`.
    Richardson(f64),
    /// `M = ω D⁻¹ / ‖D⁻¹A‖`.
    Jacobi(f64),
    /// Two Jacobi steps, with these weights, as one sweep.
    DoubleSweep(f64, f64),
    /// The Chebyshev polynomial in `D⁻¹A` that is least on the high frequencies. The sweeps are its degree.
    Chebyshev,
}

impl Options {
    /// Whether nothing asks for the paper's algorithms as they are written.
    pub(crate) fn leaves_the_method_open(&self) -> bool {
        !self.method.is_of_the_paper() && self.residual_precision == Choice::Auto && self.leaves_the_cycle_open()
    }

    /// Whether nothing asks for a particular cycle.
    pub(crate) fn leaves_the_cycle_open(&self) -> bool {
        self.cycle == Cycle::V && self.leaves_the_smoother_open()
    }

    pub(crate) fn leaves_the_smoother_open(&self) -> bool {
        self.smoother == Smoother::Auto && self.sweeps.is_none()
    }

    pub(crate) fn tol(&self) -> f64 {
        self.tol.unwrap_or(self.rtol.min(DEFAULT_TOLERANCE))
    }

    /// The cycles on each level of full multigrid, for an equation of this order.
    pub(crate) fn cycles_on_each_level(&self, order: usize) -> usize {
        self.fmg_cycles.unwrap_or(if order == 2 { 1 } else { 3 })
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        let require = |name, holds: bool, reason: &str| {
            if holds { Ok(()) } else { Err(Error::Option { name, reason: reason.into() }) }
        };
        let weights = match self.smoother {
            Smoother::GaussSeidel(weight) | Smoother::Richardson(weight) | Smoother::Jacobi(weight) => [weight; 2],
            Smoother::DoubleSweep(first, second) => [first, second],
            Smoother::Auto | Smoother::Chebyshev => [1.0; 2],
        };
        let tolerance = "must be finite and not negative";
        require("tol", self.tol.is_none_or(|tol| tol.is_finite() && tol >= 0.0), tolerance)?;
        require("rtol", self.rtol.is_finite() && self.rtol >= 0.0, tolerance)?;
        require("atol", self.atol.is_finite() && self.atol >= 0.0, tolerance)?;
        require(
            "smoother",
            weights.iter().all(|weight| 0.0 < *weight && *weight < 2.0),
            "needs weights between 0 and 2",
        )?;
        let sweeps = self.sweeps.is_none_or(|[before, after]| before <= 8 && after <= 8 && before + after > 0);
        require("sweeps", sweeps, "must be at most 8 each, and not both 0")?;
        require("fmg_cycles", self.fmg_cycles != Some(0), "must be at least 1")?;
        require("cycle", self.cycle != Cycle::InexactTwoGrid(0), "needs at least one coarse cycle")?;
        let half = (0..64).any(|level| self.solution_precision.on(level) == Some(Precision::F16));
        require("solution_precision", !half, "must be f32 or f64")?;
        let empty = "needs at least one entry";
        require("precision", self.precision != Choice::PerLevel(Vec::new()), empty)?;
        require("solution_precision", self.solution_precision != Choice::PerLevel(Vec::new()), empty)?;
        require("residual_precision", self.residual_precision != Choice::PerLevel(Vec::new()), empty)
    }
}
