//! What a solver with constant weights owns, and the course of a solve.

use ndarray::{ArrayRef, Dimension};
use stencilmg_stencils::axis::Axis;
use stencilmg_stencils::{Domain, Rim};

use super::hierarchy::{Hierarchy, Task};
use super::kernels::{Affine, Array, Load, Memory, Operand, Source, Stage, Window};
use super::level::{Context, Level};
use super::problem::Problem;
use crate::algorithms::{
    Attainable, Pace, Stopping, Watcher, coarse_pair, conjugate_gradients, full_multigrid, iterative_refinement,
};
use crate::comm::{Communicator, agree, any};
use crate::simd::{Buffer, Simd};
use crate::solve::Guess;
use crate::wavefront::with_threads_awake;
use crate::{Method, Options, Precision, Report, ResidualPrecision, Scalar, Stencil, StencilError};

/// Rounding errors that have settled are measured to stay within this many times their estimate.
const ROUNDING_MARGIN: f64 = 64.0;

/// No error above this is put down to the rounding of the residual, whatever the estimate of that says.
const MOST_RESIDUAL_ERROR: f64 = 1e-5;

/// The levels and work space for a grid that has unknowns.
pub struct Engine {
    pub hierarchy: Hierarchy,
    /// The axes that the levels were built for.
    axes: [Axis; 3],
    part: std::ops::Range<usize>,
    /// What the boundary data add to the right-hand side.
    pub(super) load: Rim,
    /// The operator is `shift + scale A`, so the load is scaled too.
    pub(super) load_scale: f64,
    /// The solution, if it is forced into a narrower format than the caller's.
    narrowed: Buffer,
    /// The best iterate so far, if the iteration could diverge.
    best: Buffer,
}

impl Engine {
    pub fn new(
        stencil: &impl Stencil,
        task: Task,
        simd: Simd,
        communicator: Option<Communicator>,
    ) -> Result<Self, StencilError> {
        let mut hierarchy = Hierarchy::new(task, simd, communicator)?;
        let (len, order) = (hierarchy.finest().mesh.dense().len(), hierarchy.finest().facts.order);
        let is_narrowed = task.options.solution_precision.on(0) == Some(Precision::F32);
        let is_sure = hierarchy.terms.plainly_definite() && hierarchy.needed_precision().is_none();
        let may_diverge = !hierarchy.uses_conjugate_gradients && !is_sure;
        let (mut narrowed, mut best) = (Buffer::default(), Buffer::default());
        let load = (narrowed.reserve(if is_narrowed { len * size_of::<f32>() } else { 0 }))
            .and_then(|()| best.reserve(if may_diverge { len * size_of::<f64>() } else { 0 }))
            .and_then(|()| Rim::new(task.domain, order / 2));
        let load = agree(&mut hierarchy.workers.communicator, load)?;
        let (axes, part) = (task.domain.axes().clone(), task.domain.part());
        let mut engine = Self { hierarchy, axes, part, load, load_scale: task.shift[1], narrowed, best };
        engine.take_boundary_data(stencil);
        Ok(engine)
    }

    /// Follows a change of the stencil without allocating. Returns false if it needs a new engine.
    pub fn update(&mut self, stencil: &impl Stencil, task: Task) -> Result<bool, StencilError> {
        let has_moved = *task.domain.axes() != self.axes || task.domain.part() != self.part;
        if any(&mut self.hierarchy.workers.communicator, has_moved) || !self.hierarchy.update(task)? {
            return Ok(false);
        }
        self.load_scale = task.shift[1];
        self.take_boundary_data(stencil);
        Ok(true)
    }

    fn take_boundary_data(&mut self, stencil: &impl Stencil) {
        self.load.clear();
        if stencil.domain().has_data() {
            stencil.boundary_load(&mut self.load);
        }
    }

    pub fn bytes(&self) -> usize {
        self.hierarchy.bytes() + self.load.bytes() + self.narrowed.bytes() + self.best.bytes()
    }

    /// Runs `work` inside the caller's pool if it will use threads, so that the pool is entered only once.
    pub(super) fn in_pool<T: Send>(&mut self, work: impl FnOnce(&mut Self) -> T + Send) -> T {
        let workers = &self.hierarchy.workers;
        let threads = workers.threads(self.hierarchy.finest().mesh.most_threads());
        // Messages to other ranks stay on the caller's thread.
        match workers.communicator.is_none() && threads > 1 {
            true => with_threads_awake(threads, || work(self)),
            false => work(self),
        }
    }

    /// Where the unknowns are in an array of the grid's shape.
    pub(super) fn grid_window(&self, domain: &Domain) -> Window {
        let mut first = domain.own(domain.unknowns()).map(|range| range.start);
        first[0] -= domain.part().start;
        self.hierarchy.finest().mesh.window(self.hierarchy.layout, first)
    }

    /// Solves on the unknowns of two arrays of the grid's shape.
    pub fn solve<F: Scalar, U: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        (domain, options): (&Domain, &Options),
        f: &ArrayRef<F, D>,
        (u, guess): (&mut ArrayRef<U, E>, Guess),
        watcher: &mut Watcher,
    ) -> Result<Report, StencilError> {
        let window = self.grid_window(domain);
        self.in_pool(|engine| {
            engine.solve_arrays(domain, options, [Array::of(f, &window), Array::of_mut(u, &window)], guess, watcher)
        })
    }

    fn solve_arrays(
        &mut self,
        domain: &Domain,
        options: &Options,
        [f, u]: [Array; 2],
        guess: Guess,
        watcher: &mut Watcher,
    ) -> Result<Report, StencilError> {
        let Self { hierarchy, load, load_scale, narrowed, best, .. } = self;
        hierarchy.workers.communicator.iter_mut().for_each(|communicator| communicator.traffic = Default::default());
        let dense = hierarchy.finest().mesh.dense();
        let mut problem = Problem::new(hierarchy.finest(), u, hierarchy.loaded_source(domain, f, load, *load_scale));
        problem.solution_is_zero = guess == Guess::Zero || options.method == Method::Fmg;
        problem.lifted = Some(domain).filter(|domain| domain.has_data());
        problem.is_definite = hierarchy.terms.plainly_definite();
        // Every rank must make the same passes, even one that has no points.
        let has_room = |buffer: &Buffer, communicator: &mut Option<Communicator>| any(communicator, buffer.bytes() > 0);
        if has_room(best, &mut hierarchy.workers.communicator) {
            problem.best = Some(Memory::new(best.bytes_mut()).array(0, Precision::F64, dense));
        }
        let is_narrowed = options.solution_precision.on(0) == Some(Precision::F32) && u.precision() == Precision::F64;
        let narrowed = is_narrowed.then(|| Memory::new(narrowed.bytes_mut()).array(0, Precision::F32, dense));

        let removed_mean = hierarchy.is_singular().then(|| hierarchy.mean(domain, problem, problem.source));
        problem.source.mean = removed_mean.unwrap_or(0.0);
        if narrowed.is_some() || hierarchy.finest().plan.residual == ResidualPrecision::F32 {
            problem = hierarchy.scaled_for_f32(problem, narrowed);
        }

        let watcher: &mut Watcher = &mut |progress| watcher(progress);
        let mut stopping = Stopping::new(options, hierarchy.attainable(&problem, options), watcher);
        let problem = hierarchy.iterate(problem, options, &mut stopping)?;
        if !stopping.report.initial_residual.is_finite() {
            return Ok(stopping.report);
        }
        let mut report = hierarchy.finish(domain, problem, u, options, stopping);
        report.removed_mean = removed_mean;
        report.traffic = hierarchy.workers.communicator.as_ref().map(|communicator| communicator.traffic);
        Ok(report)
    }
}

impl Hierarchy {
    /// Values at the points of a domain, times their control volumes.
    pub(super) fn weighted<'a>(&self, domain: &Domain, values: Array<'a>) -> Source<'a> {
        let end_widths = self.layout.order.map(|axis| {
            let (axis, unknowns) = (&domain.axes()[axis], domain.axes()[axis].unknowns());
            [axis.width(unknowns.start), if unknowns.len() > 1 { axis.width(unknowns.end - 1) } else { 1.0 }]
        });
        Source { end_widths, ..Source::plain(values, 1.0) }
    }

    /// The same, plus the load of the boundary data.
    pub(super) fn loaded_source<'a>(
        &self,
        domain: &Domain,
        values: Array<'a>,
        rim: &'a Rim,
        load_scale: f64,
    ) -> Source<'a> {
        let mut source = Source { load_scale, ..self.weighted(domain, values) };
        for (load, slab) in source.loads.iter_mut().zip(rim.slabs().filter(|slab| slab.nonzero)) {
            let [_, rows, columns] = slab.points.each_ref().map(|range| range.len());
            let strides = self.layout.order.map(|axis| [rows * columns, columns, 1][axis]);
            *load = Some(Load { values: &slab.values, points: self.layout.region(domain, &slab.points), strides });
        }
        source
    }

    /// The problem scaled into the range of f32, with its guess copied to a narrower array if there is one.
    fn scaled_for_f32<'a>(&mut self, problem: Problem<'a>, narrowed: Option<Array<'a>>) -> Problem<'a> {
        let (levels, mut context) = self.start(problem);
        levels[0].scale_problem(&mut context);
        let problem = problem.with_scale_of(&context.problem);
        let Some(narrowed) = narrowed else { return problem };
        if !problem.solution_is_zero {
            let stage = Stage::assign(Operand::Extra, Operand::Solution, Affine::set(problem.scale));
            levels[0].run_alone(stage, Some(narrowed), &mut context);
        }
        let roundoff = Precision::F32.unit_roundoff();
        let mut problem = problem;
        (problem.solution, problem.solution_factor, problem.roundoff) = (narrowed, 1.0, roundoff);
        problem
    }

    fn attainable(&self, problem: &Problem, options: &Options) -> Attainable {
        let Level { facts, plan, damping, .. } = self.finest();
        let from_residual = facts.residual_error(plan.residual.min(ResidualPrecision::F64)).min(MOST_RESIDUAL_ERROR);
        // The mean that is taken off a source is good to about its last digit.
        let mean_error = 2.0 * f64::EPSILON * problem.source.mean.abs() + f64::from_bits(u64::from(self.is_singular()));
        Attainable {
            unknowns: facts.points,
            condition: facts.condition,
            order: facts.order,
            roundings: ROUNDING_MARGIN * (1.0 + from_residual / problem.roundoff),
            resolves_discretisation: facts.resolves(problem.roundoff),
            source_noise: mean_error * (facts.points as f64).sqrt(),
            damping: *damping,
            least_discretisation: None,
            may_diverge: true,
            least_pace: self.precision_to_try(options).map(|_| Pace::OF_ROUNDING),
            enough_energy: 0.0,
            understatement: 1.0,
        }
    }

    /// What to raise the cycles to if they stall. A smoother of the caller's may be slow in any precision, so then
    /// rounding is blamed only if a level is below what the theory asks for.
    fn precision_to_try(&self, options: &Options) -> Option<Precision> {
        self.higher_precision(options)
            .filter(|_| options.leaves_the_smoother_open() || self.needed_precision().is_some())
    }

    /// Runs the outer iteration until it stops. If it stalls, it goes on in a higher precision.
    fn iterate<'a>(
        &mut self,
        mut problem: Problem<'a>,
        options: &Options,
        stopping: &mut Stopping,
    ) -> Result<Problem<'a>, StencilError> {
        let uses_conjugate_gradients = self.uses_conjugate_gradients;
        loop {
            let (levels, mut context) = self.start(problem);
            if uses_conjugate_gradients {
                conjugate_gradients(levels, stopping, &mut context)?;
            } else if options.method == Method::Fmg && !stopping.has_stalled() {
                start_full_multigrid(levels, options, stopping, &mut context);
            } else {
                iterative_refinement(levels, stopping, &mut context);
            }
            problem = problem.with_scale_of(&context.problem);
            let Some(higher) = self.precision_to_try(options).filter(|_| stopping.has_stalled()) else {
                return Ok(problem);
            };
            self.raise(higher, options)?;
            stopping.report.raised_precision = Some(higher);
            stopping.attainable.least_pace = self.precision_to_try(options).map(|_| Pace::OF_ROUNDING);
        }
    }

    /// Leaves the answer in the caller's `u`, and completes the report.
    fn finish<'a>(
        &mut self,
        domain: &Domain,
        problem: Problem<'a>,
        u: Array<'a>,
        options: &Options,
        stopping: Stopping,
    ) -> Report {
        let (mut report, has_coarse_level) = (stopping.report.clone(), self.levels().len() > 1);
        let (levels, mut context) = self.start(problem);
        let mut answer = (!problem.solution_is_zero).then_some(problem.solution);
        if let Some((best, residual)) = problem.best.zip(stopping.better_iterate()) {
            (answer, report.relative_residual) = (Some(best), residual);
        }
        if !answer.is_some_and(|answer| answer.is(&u)) {
            let (from, map) = (answer.map(|_| Operand::Extra), Affine::set(problem.solution_factor / problem.scale));
            context.problem.solution = u;
            let stage = Stage::Combine { to: Some(Operand::Solution), from, map, measures: false, energy: false };
            levels[0].run_alone(stage, answer, &mut context);
        }
        let cell: f64 = domain.spacing().iter().map(|h| h.sqrt()).product();
        let energy_unit = levels[0].norm.sqrt() * cell;
        let in_callers_units = |energy: f64| energy / problem.scale * energy_unit;
        report.algebraic_error = report.algebraic_error.map(in_callers_units);
        if options.method == Method::Fmg && report.cycles > 0 && has_coarse_level {
            report.discretisation_error = Some(in_callers_units(stopping.discretisation_error()));
        }
        if self.is_closed {
            self.settle_mean(domain, problem.solved_into(u), options, &stopping, &mut report);
        }
        report
    }
}

/// The caller's array is written only once the source is known to be finite.
fn start_full_multigrid(levels: &mut [Level], options: &Options, stopping: &mut Stopping, context: &mut Context) {
    let (finest, coarse) = coarse_pair(levels);
    let cycles = options.cycles_on_each_level(finest.facts.order);
    stopping.start_from(finest.measure_source(coarse, context));
    if stopping.report.initial_residual.is_finite() {
        full_multigrid(levels, cycles, Some(stopping), context);
    }
}
