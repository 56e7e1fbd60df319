//! A solve with constant weights, as the driver sees it. The caller's `u` is worked on where it lies.

use stencilmg_stencils::{Domain, StencilError};

use super::hierarchy::Hierarchy;
use super::kernels::{Affine, Array, Operand, Stage};
use super::level::Level;
use super::problem::Problem;
use crate::algorithms::{Attainable, Pace, Residual, Stopping, Trust, coarse_pair};
use crate::driver::{Back, Course, Outer};
use crate::options::Options;
use crate::precision::{Precision, ResidualPrecision};

/// Rounding errors that have settled are measured to stay within this many times their estimate.
const ROUNDING_MARGIN: f64 = 64.0;

/// No error above this is put down to the rounding of the residual, whatever the estimate of that says.
const MOST_RESIDUAL_ERROR: f64 = 1e-5;

/// Where all rows are alike, cycles miss no mode, and are believed down to this rate.
const BEST_RATE: f64 = 0.1;

pub struct Solve<'a> {
    hierarchy: &'a mut Hierarchy,
    domain: &'a Domain,
    options: &'a Options,
    /// The problem as the caller has it, and as it is worked on.
    given: Problem<'a>,
    problem: Problem<'a>,
    /// The solution, if it is forced into a narrower format than the caller's.
    narrowed: Option<Array<'a>>,
    /// Whether a value has overflowed in being balanced.
    pub has_overflowed: bool,
}

impl<'a> Solve<'a> {
    pub fn new(
        hierarchy: &'a mut Hierarchy,
        (domain, options): (&'a Domain, &'a Options),
        given: Problem<'a>,
        narrowed: Option<Array<'a>>,
    ) -> Self {
        let mut solve = Self { hierarchy, domain, options, given, problem: given, narrowed, has_overflowed: false };
        solve.load();
        solve
    }

    /// Scales the problem into the range of f32 if it has to be, and copies its guess to the narrower array if there is one.
    fn load(&mut self) {
        self.problem = self.given;
        if self.narrowed.is_none() && self.hierarchy.finest().plan.residual != ResidualPrecision::F32 {
            return;
        }
        let (levels, mut context) = self.hierarchy.start(self.given);
        levels[0].scale_problem(&mut context);
        self.problem = self.given.with_scale_of(&context.problem);
        let Some(narrowed) = self.narrowed else { return };
        if !self.problem.solution_is_zero {
            let stage = Stage::assign(Operand::Extra, Operand::Solution, Affine::set(self.problem.scale));
            levels[0].run_alone(stage, Some(narrowed), &mut context);
        }
        self.problem.solution = narrowed;
        self.problem.solution_factor = 1.0;
        self.problem.roundoff = Precision::F32.unit_roundoff();
    }

    /// `to ← factor from`, or 0.
    fn copy(&mut self, to: Array<'a>, from: Option<Array<'a>>, factor: f64) {
        let (levels, mut context) = self.hierarchy.start(self.problem);
        context.problem.solution = to;
        let (source, map) = (from.map(|_| Operand::Extra), Affine::set(factor));
        let stage = Stage::Combine { to: Some(Operand::Solution), from: source, map, measures: false, energy: false };
        levels[0].run_alone(stage, from, &mut context);
    }

    /// Leaves the answer in the caller's array.
    pub fn finish(mut self) {
        let Problem { solution, solution_factor, scale, .. } = self.problem;
        if !solution.is(&self.given.solution) {
            self.copy(self.given.solution, Some(solution), solution_factor / scale);
        }
    }

    /// What to raise the cycles to if they stall. A smoother of the caller's may be slow in any precision, so then
    /// rounding is blamed only if a level is below what the theory asks for.
    fn precision_to_try(&self) -> Option<Precision> {
        let is_to_blame = self.options.leaves_the_smoother_open() || self.hierarchy.needed_precision().is_some();
        self.hierarchy.higher_precision(self.options).filter(|_| is_to_blame)
    }
}

impl Course for Solve<'_> {
    fn attainable(&self) -> Attainable {
        let (Level { facts, plan, damping, norm, .. }, problem) = (self.hierarchy.finest(), &self.problem);
        let from_residual = facts.residual_error(plan.residual.min(ResidualPrecision::F64)).min(MOST_RESIDUAL_ERROR);
        // The mean that is taken off a source is good to about its last digit.
        let least = f64::from_bits(u64::from(self.hierarchy.is_singular()));
        let mean_error = 2.0 * f64::EPSILON * problem.source.mean.abs() + least;
        let best_rate = if self.hierarchy.finest().is_stiff() { Trust::WARY.best_rate } else { BEST_RATE };
        let root_of_points = (facts.points as f64).sqrt();
        Attainable {
            unknowns: facts.points,
            condition: facts.condition,
            order: facts.order,
            energy_unit: self.domain.spacing().iter().map(|h| h.sqrt()).product::<f64>() / norm.sqrt(),
            compliance: facts.condition,
            roundings: ROUNDING_MARGIN * (1.0 + from_residual / problem.roundoff),
            sensitivity: self.hierarchy.leak(self.domain).map_or(0.0, |leak| f64::EPSILON * root_of_points / leak),
            explained_error: 0.0,
            source_noise: mean_error * root_of_points,
            resolves_discretisation: facts.resolves(problem.roundoff),
            least_discretisation: None,
            trust: Trust { best_rate, damping: *damping, understatement: 0.0 },
            may_diverge: true,
            least_pace: self.precision_to_try().map(|_| Pace::OF_ROUNDING),
        }
    }

    fn uses_conjugate_gradients(&self) -> bool {
        self.hierarchy.uses_conjugate_gradients
    }

    fn has_coarse_grid(&self) -> bool {
        self.hierarchy.levels().len() > 1
    }

    fn iterate(&mut self, outer: Outer, stopping: &mut Stopping) -> Result<(), StencilError> {
        let (levels, mut context) = self.hierarchy.start(self.problem);
        if let Outer::FullMultigrid(_) = outer {
            let (finest, coarse) = coarse_pair(levels);
            stopping.start_from(finest.measure_source(coarse, &mut context));
        }
        // The caller's array is written only once the source is known to be finite.
        if stopping.report.initial_residual.is_finite() {
            outer.run(levels, stopping, &mut context)?;
        }
        self.problem = self.problem.with_scale_of(&context.problem);
        Ok(())
    }

    fn drop_guess(&mut self) {
        self.given.solution_is_zero = true;
        self.load();
    }

    fn strengthen(&mut self) -> Result<Option<Precision>, StencilError> {
        let higher = self.precision_to_try();
        higher.into_iter().try_for_each(|higher| self.hierarchy.raise(higher, self.options))?;
        Ok(higher)
    }

    fn settle(&mut self, stopping: &Stopping) -> Option<Residual> {
        if std::mem::take(&mut self.problem.solution_is_zero) {
            self.copy(self.problem.solution, None, 0.0);
        }
        let offset = self.hierarchy.offset_to_balance(self.domain, self.problem)?;
        self.has_overflowed = !offset.is_finite();
        (!self.has_overflowed).then(|| self.hierarchy.add_offset(self.domain, self.problem, offset, stopping))?
    }

    fn go_back(&mut self) -> Result<Back, StencilError> {
        let Some(best) = self.problem.best else { return Ok(Back::Nowhere) };
        self.copy(self.problem.solution, Some(best), 1.0);
        self.problem.solution_is_zero = false;
        Ok(Back::ToBest)
    }
}
