//! What a solve is asked for, and what its operator allows.

use crate::options::{Method, Options};

/// With any tolerance, the error may be this many times that share of the solution. By default that is 1e-7, which leaves
/// a factor of ten for what an estimate misses.
const ERROR_PER_TOLERANCE: f64 = 1e3;

/// No tolerance asks for less error than this, so that a solve which rounding has stopped can end.
pub const LEAST_ERROR: f64 = 1e-7;

#[derive(Clone, Copy, Default)]
pub struct Goal {
    /// The residual may be this share of the right-hand side.
    pub tol: f64,
    /// Or this share of the first residual, or of the right-hand side if that is smaller.
    pub rtol: f64,
    /// Or this much, in the caller's units.
    pub atol: f64,
    pub max_cycles: usize,
    /// The cycles on each level of full multigrid, which aims at the discretisation error in place of those.
    pub full_multigrid: Option<usize>,
    /// Whether that error is of fourth order.
    pub is_compact: bool,
    /// An error below one of these ends the solve too: in the max norm, and in the energy norm in the caller's units.
    pub enough_error: f64,
    pub enough_energy: f64,
    /// The share of the solution that the error may be, however loose the tolerances are.
    pub error_bound: Option<f64>,
}

impl Goal {
    /// For an equation of this order.
    pub fn of(options: &Options, order: usize) -> Self {
        let is_full = options.method == Method::Fmg;
        Self {
            tol: options.tol(),
            rtol: options.rtol,
            atol: options.atol,
            max_cycles: options.fmg_cycles.filter(|_| is_full).unwrap_or(usize::MAX).min(options.max_cycles),
            full_multigrid: is_full.then(|| options.cycles_on_each_level(order)),
            is_compact: false,
            enough_error: 0.0,
            enough_energy: options.energy_tolerance,
            error_bound: options.error_bound,
        }
    }

    /// The error that goes with a tolerance on the residual, as a share of the solution. From 1 up it promises nothing.
    pub fn most_error(&self, tolerance: f64) -> f64 {
        (ERROR_PER_TOLERANCE * tolerance).min(self.error_bound.unwrap_or(f64::INFINITY)).max(LEAST_ERROR)
    }
}

/// The energy of the corrections falls to this share at least once in so many cycles.
#[derive(Clone, Copy, Debug)]
pub struct Pace {
    pub share: f64,
    pub cycles: usize,
}

impl Pace {
    /// The default cycles keep this, unless rounding spoils them.
    pub const OF_ROUNDING: Self = Self { share: 0.5, cycles: 5 };
}

/// What accuracy the finest level can reach, and how fast. Its numbers are in the units of its residuals.
#[derive(Clone, Copy, Debug)]
pub struct Attainable {
    pub unknowns: usize,
    pub condition: f64,
    /// The order of the equation.
    pub order: usize,
    /// The root of a cell's volume over the norm that `A` is divided by. It takes energy norms to the caller's units.
    pub energy_unit: f64,
    /// An estimate of `‖A⁻¹‖`, by which a residual bounds the error. It is infinite if none is known.
    pub compliance: f64,
    /// The correction that rounding alone can make, as a multiple of the rounding of the solution.
    pub roundings: f64,
    /// The error that rounding the source can explain where a mode has almost no energy: as a multiple of the 2-norm of the
    /// right-hand side, and as it is.
    pub sensitivity: f64,
    pub explained_error: f64,
    /// The residual that rounding the source can explain, in the caller's units.
    pub source_noise: f64,
    /// Whether the solution's format can hold it to discretisation accuracy.
    pub resolves_discretisation: bool,
    /// If the first correction of full multigrid may be more than the difference between two levels, the discretisation
    /// error is taken to be no more than this share of the solution.
    pub least_discretisation: Option<f64>,
    pub trust: Trust,
    /// If not, a correction that dwarfs the first has found a mode that the first cycles missed.
    pub may_diverge: bool,
    /// Cycles that fall behind it have stalled. It is `None` if there are no stronger ones to try.
    pub least_pace: Option<Pace>,
}

/// How much a correction says about the error that it leaves.
#[derive(Clone, Copy, Debug)]
pub struct Trust {
    /// No cycle is believed to leave less than this share of an error, whatever the last two have done.
    pub best_rate: f64,
    /// The share of an error that the smoother is sure to correct. A weak one makes small corrections to large errors.
    pub damping: f64,
    /// The coarse levels may miss a mode, whose error is then this many times its share of a correction.
    pub understatement: f64,
}

impl Trust {
    /// Where rows differ in size, the error is taken to be at least as large as the last correction.
    pub const WARY: Self = Self { best_rate: 0.5, damping: 1.0, understatement: 0.0 };

    /// An exact solver states its own [doubt](super::Residual::doubt).
    pub const EXACT: Self = Self { best_rate: 0.0, ..Self::WARY };
}
