//! The course of a solve, and the operator and the cycle alone.

use ndarray::{ArrayRef, Dimension};
use stencilmg_stencils::Plate;

use super::kernels::{B, F, Stage, U};
use super::problem::{Input, Output};
use super::{Engine, Task};
use crate::algorithms::{
    Attainable, Pace, Refinement, Residual, Stopping, Watcher, coarse_pair, conjugate_gradients, full_multigrid,
    iterative_refinement, v_cycle,
};
use crate::precision::power_of_two;
use crate::simd::Element;
use crate::solve::Guess;
use crate::{Choice, Domain, Method, Options, Precision, Report, Scalar, Status, Stencil, StencilError, Warning};

/// A cycle that falls behind this gets a higher precision, or twice the steps of relaxation, at most so often.
const PACE: Pace = Pace { share: 0.1, cycles: 3 };
pub const MOST_DOUBLINGS: usize = 4;

/// Below this `sqrt(κ) ε`, a slow cycle is not blamed on rounding.
const HARMLESS_ROUNDING: f64 = 0.02;

/// A cycle may make only this share of an error in a plate of uniform rigidity, next to held points.
const DAMPING: f64 = 0.03;

/// The error that rounding may leave, as a share of `u`: at least the first, and the second times the points along an
/// axis to the power 1.5, since the errors of the moments add up as a random walk.
const FLOOR: [f64; 2] = [1e-11, 4e-16];

/// The discretisation error of a smooth solution is taken to be at least this share of it, times the mesh size squared.
const DISCRETISATION: f64 = 0.05;

impl Engine {
    /// Solves on two arrays of the grid's shape.
    pub fn solve<S: Scalar, T: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        (plate, options): (&Plate, &Options),
        f: &ArrayRef<S, D>,
        (u, guess): (&mut ArrayRef<T, E>, Guess),
        watcher: &mut Watcher,
    ) -> Result<Report, StencilError> {
        let (layout, domain) = (self.layout, plate.domain());
        self.in_pool(|engine| {
            engine.context.workers.communicator.iter_mut().for_each(|all| all.traffic = Default::default());
            let guess =
                (guess == Guess::Given && options.method != Method::Fmg).then(|| layout.place(u.view(), domain, true));
            let source_max = engine.read_source(&layout.place(f.view(), domain, true));
            engine.read(U, guess.as_ref(), false);
            let format = options.solution_precision.on(0).map_or(T::PRECISION, |asked| asked.min(T::PRECISION));
            let task = Task { plate, shift: engine.shift, options };
            let (mut report, scale) = engine.solve_loaded(task, source_max, format, watcher)?;
            if report.initial_residual.is_finite()
                && !engine.write(U, layout.place(u.view_mut(), domain, true), [scale.recip(), 1.0])
            {
                report.status = Status::Diverged;
            }
            report.traffic = engine.context.workers.communicator.as_ref().map(|all| all.traffic);
            Ok(report)
        })
    }

    /// Leaves the answer in `u`. Returns the report, and the factor that `u` has been scaled by.
    fn solve_loaded(
        &mut self,
        task @ Task { plate, options, .. }: Task,
        source_max: f64,
        format: Precision,
        watcher: &mut Watcher,
    ) -> Result<(Report, f64), StencilError> {
        let (solution_max, norm) = (self.hold(U, plate), self.fitted.norm);
        if !(source_max.is_finite() && solution_max.is_finite()) {
            let mut refused = Report::new();
            refused.initial_residual = f64::NAN;
            return Ok((refused, 1.0));
        }
        let scale = power_of_two(solution_max.max(source_max / norm)).recip();
        // Two factors, since their product may be out of range.
        let factors = if (source_max * scale).is_normal() { [scale, norm.recip()] } else { [norm.recip(), scale] };
        self.scale(F, factors);
        if solution_max > 0.0 {
            self.scale(U, [scale, 1.0]);
        }
        // The second pass removes the rounding of the first.
        let removed_mean = self.fitted.floats.then(|| (self.centre(F) + self.centre(F)) / factors[1] / factors[0]);

        let watcher: &mut Watcher = &mut |progress| watcher(progress);
        let mut stopping = Stopping::new(options, self.attainable(options, format), watcher);
        self.context.start(scale / norm, format.unit_roundoff(), false);
        let has_no_load = solution_max > 0.0 && self.has_no_load(plate);
        if has_no_load || options.method == Method::Fmg {
            stopping.start_from(self.measure_residual());
        }
        if has_no_load {
            // The answer is 0, which no iteration from another guess would reach.
            self.read::<f64>(U, None, false);
        }
        self.iterate(task, &mut stopping)?;

        let mut report = stopping.report.clone();
        if report.status == Status::Diverged {
            self.levels.iter_mut().for_each(|level| level.vectors.clear(B..U));
        }
        if self.fitted.floats {
            self.centre(U);
        }
        if format == Precision::F32 {
            self.change(U, |_, u, _| u.iter_mut().for_each(|u| *u = f64::from(*u as f32)));
        }
        if report.status.is_success()
            && (self.fitted.floats || format == Precision::F32)
            && stopping.residual_shows_rounding()
        {
            stopping.revise(&mut report, self.measure_residual());
        }
        report.removed_mean = removed_mean;
        report.discretisation_error =
            (options.method == Method::Fmg && report.cycles > 0).then(|| stopping.discretisation_error());
        for estimate in [&mut report.algebraic_error, &mut report.discretisation_error] {
            *estimate = estimate.map(|energy| energy / scale * norm.sqrt() * plate.domain().cell_volume().sqrt());
        }
        if self.fitted.slivers > 0 {
            report.warn(Warning::TooThin { points: self.fitted.slivers });
        }
        Ok((report, scale))
    }

    fn scale(&mut self, vector: usize, [first, second]: [f64; 2]) {
        self.change(vector, |_, values, _| values.iter_mut().for_each(|value| *value = *value * first * second));
    }

    /// Whether the source and all held values are 0.
    fn has_no_load(&mut self, plate: &Plate) -> bool {
        self.change(F, |_, _, _| ()) == 0.0 && {
            // `f` serves as work space, and is left as it was.
            let held = self.hold(F, plate);
            self.read::<f64>(F, None, false);
            held == 0.0
        }
    }

    fn attainable(&self, options: &Options, format: Precision) -> Attainable {
        let mesh = &self.levels[0].mesh;
        let longest = mesh.whole[0].max(mesh.whole[1]) as f64;
        let floor = FLOOR[0].max(FLOOR[1] * longest.powf(1.5)) / format.unit_roundoff();
        Attainable {
            unknowns: mesh.points(),
            condition: self.fitted.condition,
            order: 4,
            roundings: floor.clamp(Stopping::most_roundings(Precision::F32), Stopping::most_roundings(format)),
            resolves_discretisation: self.facts().resolves(format.unit_roundoff()),
            // Interpolation knows nothing of the held values, so the first correction can be as large as they are.
            least_discretisation: Some(DISCRETISATION / longest.powi(2)),
            source_noise: 0.0,
            damping: 1.0,
            understatement: self.fitted.contrast.sqrt() / DAMPING,
            may_diverge: false,
            least_pace: (self.may_raise_precision(options) || self.may_double(options)).then_some(PACE),
            enough_energy: 0.0,
        }
    }

    fn may_raise_precision(&self, options: &Options) -> bool {
        let rounding = self.fitted.condition.sqrt() * Precision::F32.unit_roundoff();
        let is_suspect = rounding > HARMLESS_ROUNDING || self.fitted.doublings == MOST_DOUBLINGS;
        options.precision == Choice::Auto && self.levels[0].vectors.precision < Precision::F64 && is_suspect
    }

    fn may_double(&self, options: &Options) -> bool {
        options.sweeps.is_none() && self.fitted.doublings < MOST_DOUBLINGS
    }

    fn double_the_steps(&mut self) {
        self.levels.iter_mut().for_each(|level| level.smoother = level.smoother.doubled());
        self.fitted.doublings += 1;
    }

    /// Sets `b` to the residual.
    fn measure_residual(&mut self) -> Residual {
        let (finest, coarse) = coarse_pair(&mut self.levels);
        finest.residual(coarse, true, &mut self.context)
    }

    /// Runs the outer iteration until it stops, with a stronger cycle each time that it stalls.
    fn iterate(&mut self, task @ Task { options, .. }: Task, stopping: &mut Stopping) -> Result<(), StencilError> {
        let mut starts_coarse = options.method == Method::Fmg;
        loop {
            let uses_conjugate_gradients = self.uses_conjugate_gradients();
            let (levels, context) = (&mut self.levels[..], &mut self.context);
            if uses_conjugate_gradients {
                conjugate_gradients(levels, stopping, context)?;
            } else if std::mem::take(&mut starts_coarse) {
                full_multigrid(levels, options.cycles_on_each_level(4), Some(stopping), context);
            } else {
                iterative_refinement(levels, stopping, context);
            }
            if !stopping.has_stalled() {
                return Ok(());
            }
            if self.may_raise_precision(options) {
                let (doublings, finest) = (self.fitted.doublings, self.dismantle());
                self.fit(task, finest, Precision::F64)?;
                (0..doublings).for_each(|_| self.double_the_steps());
                stopping.report.raised_precision = Some(Precision::F64);
            } else {
                self.double_the_steps();
            }
            stopping.attainable.least_pace =
                (self.may_raise_precision(options) || self.may_double(options)).then_some(PACE);
        }
    }
}

/// These work on vectors of unknowns. Each says whether its result is finite.
impl Engine {
    /// `y ← A x`.
    pub fn apply<X: Scalar, Y: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        domain: &Domain,
        x: &ArrayRef<X, D>,
        y: &mut ArrayRef<Y, E>,
    ) -> bool {
        let (x, y) = (self.layout.place(x.view(), domain, false), self.layout.place(y.view_mut(), domain, false));
        self.in_pool(|engine| {
            engine.load_alone(&x, U).is_some_and(|size| engine.subtract_into(y, [-engine.fitted.norm, size]))
        })
    }

    /// `b ←` the source `f`, of the grid's shape, times the volumes, plus the load of boundary data and fixed points.
    pub fn right_hand_side<S: Scalar, T: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        plate: &Plate,
        f: &ArrayRef<S, D>,
        b: &mut ArrayRef<T, E>,
    ) -> bool {
        let (f, b) =
            (self.layout.place(f.view(), plate.domain(), true), self.layout.place(b.view_mut(), plate.domain(), false));
        self.in_pool(|engine| {
            engine.read_source(&f);
            engine.scale(F, [engine.fitted.norm.recip(), 1.0]);
            engine.read::<f64>(U, None, false);
            engine.hold(U, plate);
            engine.subtract_into(b, [engine.fitted.norm, 1.0])
        })
    }

    /// `y ← cycle(r)`.
    pub fn cycle<R: Scalar, Y: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        domain: &Domain,
        (r, y): (&ArrayRef<R, D>, &mut ArrayRef<Y, E>),
        is_symmetric: bool,
    ) -> bool {
        let (r, y) = (self.layout.place(r.view(), domain, false), self.layout.place(y.view_mut(), domain, false));
        self.in_pool(|engine| {
            let Some(size) = engine.load_alone(&r, F) else { return false };
            let (levels, context) = (&mut engine.levels[..], &mut engine.context);
            context.start(1.0, 0.0, is_symmetric);
            let (finest, coarse) = coarse_pair(levels);
            finest.residual(coarse, false, context);
            v_cycle(levels, context);
            let (finest, coarse) = coarse_pair(levels);
            finest.advance(0.0, 1.0, context);
            finest.flush(coarse, &mut context.workers);
            engine.write(U, y, [engine.fitted.norm.recip(), size])
        })
    }

    /// Copies a vector to `u` or to `f` over a power of two, which it returns, and clears the other.
    fn load_alone<T: Element>(&mut self, input: &Input<T>, vector: usize) -> Option<f64> {
        let max_norm = self.read(vector, Some(input), false);
        self.read::<f64>(U + F - vector, None, false);
        self.scale(vector, [power_of_two(max_norm).recip(), 1.0]);
        max_norm.is_finite().then(|| power_of_two(max_norm))
    }

    /// Writes `f - A u` times two factors.
    fn subtract_into<T: Element>(&mut self, output: Output<T>, factors: [f64; 2]) -> bool {
        self.levels[0].queue.push(Stage::Subtract);
        self.levels[0].flush(None, &mut self.context.workers);
        self.write(F, output, factors)
    }
}
