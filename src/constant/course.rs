//! A problem with constant weights, as the driver sees it. The caller's `u` is worked on where it lies.

use stencilmg_stencils::{Domain, StencilError};

use super::hierarchy::Hierarchy;
use super::kernels::{Affine, Array, Equation, Memory, Operand, RightSide, Source, Stage, Total};
use super::level::Level;
use super::levels::{Levels, Task};
use super::problem::Problem;
use crate::algorithms::{Attainable, Pace, Residual, Stopping, Trust, coarse_pair, refine_once};
use crate::comm::any;
use crate::driver::{self, Back, Course, Guess, Outer, Sizes};
use crate::options::Options;
use crate::precision::{Precision, ResidualPrecision};

/// Rounding errors that have settled are measured to stay within this many times their estimate.
const ROUNDING_MARGIN: f64 = 64.0;

/// No error above this is put down to the rounding of the residual, whatever the estimate of that says.
const MOST_RESIDUAL_ERROR: f64 = 1e-5;

/// Where all rows are alike, cycles miss no mode, and are believed down to this rate.
const BEST_RATE: f64 = 0.1;

pub struct Solve<'a> {
    levels: &'a mut Levels,
    domain: &'a Domain,
    options: &'a Options,
    /// The problem as the caller has it, and as it is worked on.
    given: Problem<'a>,
    problem: Problem<'a>,
    output: Array<'a>,
    is_judged: bool,
    /// The solution, if it is forced into a narrower format than the caller's.
    narrowed: Option<Array<'a>>,
    /// Whether a value has overflowed in being balanced.
    has_overflowed: bool,
}

impl<'a> Solve<'a> {
    pub fn new(hierarchy: &'a mut Hierarchy, task: Task<'a>, problem: &'a mut driver::Problem) -> Self {
        let (Hierarchy { levels, narrowed, best }, Task { domain, options, .. }) = (hierarchy, task);
        let (dense, order) = (levels.finest().mesh.dense(), levels.layout.order);
        let [source, operand] =
            [&problem.source, &problem.operand].map(|view| Some(Array::of(view.as_ref()?, order, dense)));
        let output = Array::of_mut(&mut problem.output, order, dense);
        let solution = operand.unwrap_or(output);
        let source = match (source, problem.load) {
            (Some(source), Some(load)) => levels.loaded_source(domain, source, load, task.shift[1]),
            (source, _) => Source::plain(source.unwrap_or(solution), 1.0),
        };
        let (mut given, is_judged) = (Problem::new(levels.finest(), solution, source), problem.format.is_some());
        given.lifted = Some(domain).filter(|domain| domain.has_data());
        given.is_definite = levels.terms.plainly_definite();
        // Every rank must make the same passes, even one that has no points.
        if is_judged && any(&mut levels.crew.workers.communicator, best.bytes() > 0) {
            given.best = Some(Memory::new(best.bytes_mut()).array(0, Precision::F64, dense));
        }
        let is_narrowed = problem.format.is_some_and(|format| format < output.precision());
        let narrowed = is_narrowed.then(|| Memory::new(narrowed.bytes_mut()).array(0, Precision::F32, dense));
        Self { levels, domain, options, given, problem: given, output, is_judged, narrowed, has_overflowed: false }
    }

    /// `to ← factor from`, or 0.
    fn copy(&mut self, to: Array<'a>, from: Option<Array<'a>>, factor: f64) {
        let (levels, mut context) = self.levels.start(self.problem);
        context.problem.solution = to;
        let (source, map) = (from.map(|_| Operand::Extra), Affine::set(factor));
        let stage = Stage::Combine { to: Some(Operand::Solution), from: source, map, measures: false, energy: false };
        levels[0].run_alone(stage, from, &mut context);
    }

    /// What to raise the cycles to if they stall. A smoother of the caller's may be slow in any precision, so then
    /// rounding is blamed only if a level is below what the theory asks for.
    fn precision_to_try(&self) -> Option<Precision> {
        let is_to_blame = self.options.leaves_the_smoother_open() || self.levels.needed_precision().is_some();
        self.levels.higher_precision(self.options).filter(|_| is_to_blame)
    }
}

impl Course for Solve<'_> {
    /// Only what is to be solved in f32 is measured beforehand. Otherwise the first residual shows whether it needs scaling.
    fn read(&mut self, guess: Guess) -> Option<Sizes> {
        self.problem = self.given;
        self.problem.solution_is_zero = guess == Guess::Zero;
        let is_single = self.narrowed.is_some() || self.levels.finest().plan.residual == ResidualPrecision::F32;
        (self.is_judged && is_single).then(|| {
            let (levels, mut context) = self.levels.start(self.problem);
            levels[0].sizes(&mut context)
        })
    }

    /// It also copies the guess to the narrower array, if there is one.
    fn scale(&mut self, sizes: Sizes) {
        self.problem = self.problem.scaled(sizes.unit_scale());
        let Some(narrowed) = self.narrowed else { return };
        if !self.problem.solution_is_zero {
            self.copy(narrowed, Some(self.problem.solution), self.problem.scale);
        }
        self.problem.solution = narrowed;
        self.problem.solution_factor = 1.0;
        self.problem.roundoff = Precision::F32.unit_roundoff();
    }

    fn prepare(&mut self) -> Option<f64> {
        let mean = self.levels.is_singular().then(|| self.levels.mean(self.domain, self.problem, self.problem.source));
        self.problem.source.mean = mean.unwrap_or(0.0);
        mean
    }

    fn attainable(&self) -> Attainable {
        let (Level { facts, plan, damping, norm, .. }, problem) = (self.levels.finest(), &self.problem);
        let from_residual = facts.residual_error(plan.residual.min(ResidualPrecision::F64)).min(MOST_RESIDUAL_ERROR);
        // The mean that is taken off a source is good to about its last digit.
        let least = f64::from_bits(u64::from(self.levels.is_singular()));
        let mean_error = 2.0 * f64::EPSILON * problem.source.mean.abs() + least;
        let best_rate = if self.levels.finest().is_stiff() { Trust::WARY.best_rate } else { BEST_RATE };
        let root_of_points = (facts.points as f64).sqrt();
        Attainable {
            unknowns: facts.points,
            condition: facts.condition,
            order: facts.order,
            energy_unit: self.domain.root_of_cell_volume() / norm.sqrt(),
            compliance: facts.condition,
            roundings: ROUNDING_MARGIN * (1.0 + from_residual / problem.roundoff),
            sensitivity: self.levels.leak(self.domain).map_or(0.0, |leak| f64::EPSILON * root_of_points / leak),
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
        self.levels.uses_conjugate_gradients
    }

    fn has_coarse_grid(&self) -> bool {
        self.levels.in_use().len() > 1
    }

    /// The same pass restricts it.
    fn measure_source(&mut self) -> Residual {
        let (levels, mut context) = self.levels.start(self.problem);
        let (finest, coarse) = coarse_pair(levels);
        let residual = finest.measure_source(coarse, &mut context);
        self.problem = self.problem.with_scale_of(&context.problem);
        residual
    }

    fn iterate(&mut self, outer: Outer, stopping: &mut Stopping) -> Result<(), StencilError> {
        let is_under_way = matches!(outer, Outer::FullMultigrid(_));
        let (levels, mut context) =
            if is_under_way { self.levels.go_on(self.problem) } else { self.levels.start(self.problem) };
        outer.run(levels, stopping, &mut context)?;
        self.problem = self.problem.with_scale_of(&context.problem);
        Ok(())
    }

    fn strengthen(&mut self) -> Result<Option<Precision>, StencilError> {
        let higher = self.precision_to_try();
        higher.into_iter().try_for_each(|higher| self.levels.raise(higher, self.options))?;
        Ok(higher)
    }

    fn settle(&mut self, stopping: &Stopping) -> Option<Residual> {
        if std::mem::take(&mut self.problem.solution_is_zero) {
            self.copy(self.problem.solution, None, 0.0);
        }
        let offset = self.levels.offset_to_balance(self.domain, self.problem)?;
        self.has_overflowed = !offset.is_finite();
        (!self.has_overflowed).then(|| self.levels.add_offset(self.domain, self.problem, offset, stopping))?
    }

    fn go_back(&mut self) -> Result<Back, StencilError> {
        let Some(best) = self.problem.best else { return Ok(Back::Nowhere) };
        self.copy(self.problem.solution, Some(best), 1.0);
        self.problem.solution_is_zero = false;
        Ok(Back::ToBest)
    }

    fn cycle(&mut self, is_symmetric: bool) -> bool {
        let (levels, mut context) = self.levels.start(self.problem);
        context.is_symmetric = is_symmetric;
        if !refine_once(levels, &mut context) {
            return false;
        }
        let (finest, coarse) = coarse_pair(levels);
        let measured = finest.flush(coarse.as_deref(), &mut context);
        measured.energy.is_finite() && measured.input_max <= self.output.precision().greatest()
    }

    fn write_solution(&mut self) -> bool {
        let Problem { solution, solution_factor, scale, .. } = self.problem;
        if !solution.is(&self.output) {
            self.copy(self.output, Some(solution), solution_factor / scale);
        }
        !self.has_overflowed
    }

    /// Either `u` or `f` is 0. Each is taken in the caller's units, so that no factor can take it out of range.
    fn write_residual(&mut self, sign: f64) -> bool {
        self.problem.source.factor = 1.0;
        let (levels, mut context) = self.levels.start(self.problem);
        let (to, equation, factor) = match self.problem.solution_is_zero {
            true => (Operand::Solution, Equation { u: None, f: RightSide::Source }, sign),
            false => {
                (Operand::Extra, Equation { u: Some(Operand::Solution), f: RightSide::Zero }, sign * levels[0].norm)
            }
        };
        let stage = Stage::Residual { to: Some(to), equation, factor, total: Total::Squares };
        levels[0]
            .run_alone(stage, Some(self.output).filter(|_| to == Operand::Extra), &mut context)
            .residual_total
            .is_finite()
    }
}
