//! Reads the parameters of the bounds off a solver.

use std::f64::consts::PI;

use stencilmg_stencils::{Stencil, Weights};

use super::{Level, Smoothing};
use crate::options::Smoother;
use crate::precision::Precision;
use crate::report::LevelInfo;
use crate::solve::Solver;

/// The levels of a solver, finest first.
///
/// κ is the solver's estimate, with ψ in place of `‖A‖`. The constants of the transfers and smoothers are those of a
/// uniform grid away from its walls; set the fields if you know better. A level that refines no solution gets f64 for
/// ε and ε̄. One with Gauss-Seidel, the default smoother or post-smoothing has no [`Level::smoothing`].
pub fn levels_of<S: Stencil>(solver: &Solver<S>) -> Vec<Level> {
    let reach = match solver.stencil().weights() {
        Weights::Constant(terms) => terms.reach(),
        Weights::Bending(_) => 2,
        _ => 1,
    };
    // Along one axis, for linear and for quadratic splines.
    let (points, condition) = if reach == 1 { (3usize, 2f64) } else { (4, 4.0) };
    let describe = |info: LevelInfo| {
        let (axes, double) = (info.shape.len(), Precision::F64.unit_roundoff());
        let level = Level {
            transfer_points: points.pow(axes as u32),
            transfer_condition: condition.powi(axes as i32),
            cycle_roundoff: info.precision.unit_roundoff(),
            solution_roundoff: info.solution_precision.map_or(double, Precision::unit_roundoff),
            residual_roundoff: info.residual_precision.map_or(double, |precision| precision.unit_roundoff()),
            ..Level::new(info.condition, info.stencil_points)
        };
        Level { smoothing: smoothing(solver.options().smoother, info.steps, &level), ..level }
    };
    solver.levels().map(describe).collect()
}

/// All the steps before the coarse correction as one relaxation.
fn smoothing(smoother: Smoother, steps: [usize; 2], level: &Level) -> Option<Smoothing> {
    let [steps, 0] = steps else { return None };
    let step = |index: usize| match smoother {
        Smoother::Richardson(weight) => Some(Smoothing::richardson(weight)),
        Smoother::Jacobi(weight) => Some(Smoothing::jacobi(weight, 1.0)),
        Smoother::DoubleSweep(first, second) => Some(Smoothing::jacobi([first, second][index % 2], 1.0)),
        // A step for each root. The ends of the interval add up to at least ‖D⁻¹A‖, which bounds its weight.
        Smoother::Chebyshev => {
            let cosine = (PI * (index as f64 + 0.5) / steps as f64).cos();
            Some(Smoothing::jacobi(2.0 / (1.0 + cosine.min(0.0)), 1.0))
        }
        Smoother::Auto | Smoother::GaussSeidel(_) => None,
    };
    (1..steps).try_fold(step(0)?, |earlier, index| Smoothing::double_sweep(earlier, step(index)?, level).ok())
}
