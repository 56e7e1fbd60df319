//! Picks each level's three precisions from its condition number κ.

use crate::options::{Cycle, Method, Options};
use crate::precision::{Precision, ResidualPrecision};

/// What the planner knows of a level.
#[derive(Clone, Copy, Debug)]
pub struct Facts {
    /// 0 for the finest.
    pub index: usize,
    pub points: usize,
    pub condition: f64,
    /// The order of the equation, 2 or 4.
    pub order: usize,
}

/// The paper's three precisions: `ε̇ ≥ ε ≥ ε̄`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Plan {
    pub cycle: Precision,
    pub solution: Precision,
    pub residual: ResidualPrecision,
}

/// An exact solve is taken to leave at least so many roundings of its residual, and is never planned to leave more than this.
const LEAST_ROUNDINGS: f64 = 16.0;
const MOST_LEFT: f64 = 0.01;

/// The largest `sqrt(κ) ε̇` at which the cycle's rate is measured to hold.
fn affordable(precision: Precision) -> f64 {
    if precision == Precision::F16 { 0.02 } else { 0.25 }
}

impl Facts {
    /// The lowest precision in which a cycle keeps its rate.
    pub fn lowest_for_cycle(&self) -> Precision {
        let mut lower = [Precision::F16, Precision::F32].into_iter();
        lower.find(|&low| self.condition.sqrt() * low.unit_roundoff() <= affordable(low)).unwrap_or(Precision::F64)
    }

    /// The lowest in which an exact solve leaves at most this share of any residual. Rounding its result costs `κ ε` of that.
    pub fn lowest_for_exact_solve(&self, share: f64) -> Precision {
        let left = self.condition.max(LEAST_ROUNDINGS) * Precision::F32.unit_roundoff();
        if left <= share.min(MOST_LEFT) { Precision::F32 } else { Precision::F64 }
    }

    /// The relative error that a residual in difference form leaves in the solution.
    ///
    /// The paper's `κ ε̄` is for sums of weights times values. Differences are smaller than values by the pseudo mesh
    /// size `h`, and their errors are independent; the rounded weights act on second differences.
    pub fn residual_error(&self, precision: ResidualPrecision) -> f64 {
        let h = self.mesh_size();
        precision.unit_roundoff() * self.condition * (h / (self.points as f64).sqrt() + h * h)
    }

    /// Whether the residual is forced so low that it leaves fewer than three digits.
    pub fn is_spoilt_by_its_residual(&self, options: &Options) -> bool {
        let single = ResidualPrecision::F32;
        options.residual_precision.on(self.index) == Some(single) && self.residual_error(single) > 1e-3
    }

    /// Whether rounding the solution, which costs `sqrt(κ) ε` in energy, stays below the discretisation error.
    pub fn resolves(&self, roundoff: f64) -> bool {
        self.condition.sqrt() * roundoff <= self.mesh_size()
    }

    /// `κ^(-1/2m)` for an equation of order `2m`.
    fn mesh_size(&self) -> f64 {
        self.condition.powf(-1.0 / self.order as f64)
    }

    /// Whether the level serves the two-grid cycle's exact coarse solve.
    pub fn is_solved_exactly(&self, options: &Options) -> bool {
        options.cycle == Cycle::TwoGrid && self.index > 0
    }

    /// The plan under these options, with no cycle below `least`.
    pub fn plan(&self, options: &Options, least: Precision) -> Plan {
        let exact_below = self.is_solved_exactly(options);
        // The scale of a first residual is unknown, and f16 has too little range to guess it.
        let least = if self.index < 2 { least.max(Precision::F32) } else { least };
        let cycle = options.precision.on(self.index).unwrap_or(self.lowest_for_cycle().max(least));

        // Full multigrid needs the discretisation error on its way up, and every method the tolerance at the top.
        let h = self.mesh_size();
        let accuracy = if options.method == Method::Fmg { 0.01 * h * h } else { (10.0 * options.rtol).max(1e-13) };
        let coarse = self.index > 0 && !exact_below;
        let solution = if coarse && self.resolves(10.0 * Precision::F32.unit_roundoff()) {
            Precision::F32
        } else {
            Precision::F64
        };
        let solution = options.solution_precision.on(self.index).unwrap_or(solution);
        let is_single = coarse && solution == Precision::F32 && cycle != Precision::F64;
        let residual = match () {
            _ if is_single && self.residual_error(ResidualPrecision::F32) <= 0.1 * h * h => ResidualPrecision::F32,
            _ if self.residual_error(ResidualPrecision::F64) <= accuracy => ResidualPrecision::F64,
            _ => ResidualPrecision::DoubleDouble,
        };
        let residual = options.residual_precision.on(self.index).unwrap_or(residual);
        Plan { cycle: if exact_below { Precision::F64 } else { cycle }, solution, residual }
    }
}
