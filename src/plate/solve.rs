//! How a problem is copied in and its solution out, and the operator and the cycle alone.

use ndarray::{ArrayRef, Dimension};
use stencilmg_stencils::{Domain, Plate, Stencil, StencilError};

use super::course::Solve;
use super::kernels::{F, Stage, U};
use super::problem::{Input, Output};
use super::{Engine, Task};
use crate::algorithms::{Refinement, Watcher, coarse_pair, v_cycle};
use crate::driver;
use crate::options::{Method, Options};
use crate::precision::power_of_two;
use crate::report::{Report, Status, Warning};
use crate::simd::{Element, Scalar};
use crate::solve::Guess;

/// A problem that has been copied in.
pub struct Loaded {
    /// What `u` was multiplied by.
    pub scale: f64,
    pub removed_mean: Option<f64>,
    /// If there is a guess, the norm of the right-hand side, with what the held values add.
    pub source: Option<f64>,
}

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
            let task = Task { plate, shift: engine.shift, options };
            engine.settle_doubt(task)?;
            let source = layout.place(f.view(), domain, true);
            let guess =
                (guess == Guess::Given && options.method != Method::Fmg).then(|| layout.place(u.view(), domain, true));
            let load = |engine: &mut Self, with_guess| {
                engine.load_problem(plate, &source, guess.as_ref().filter(|_| with_guess))
            };
            let format = options.solution_precision.on(0).map_or(T::PRECISION, |asked| asked.min(T::PRECISION));
            let Some(mut solve) = Solve::new(engine, task, &load, format) else { return Ok(Report::refused()) };
            let mut report = driver::solve(&mut solve, options, watcher)?;

            let Loaded { scale, removed_mean, .. } = solve.loaded;
            report.removed_mean = removed_mean;
            if engine.fitted.slivers > 0 {
                report.warn(Warning::TooThin { points: engine.fitted.slivers });
            }
            if report.initial_residual.is_finite()
                && !engine.write(U, layout.place(u.view_mut(), domain, true), [scale.recip(), 1.0])
            {
                report.status = Status::Diverged;
            }
            report.traffic = engine.context.workers.communicator.as_ref().map(|all| all.traffic);
            Ok(report)
        })
    }

    /// Copies a problem in, scaled so that its solution is of a moderate size. Returns `None` if some value is not finite.
    fn load_problem<S: Element, T: Element>(
        &mut self,
        plate: &Plate,
        source: &Input<S>,
        guess: Option<&Input<T>>,
    ) -> Option<Loaded> {
        let (source_max, norm) = (self.read_source(source), self.fitted.norm);
        let guess_max = self.read(U, guess, false);
        let solution_max = self.hold(U, plate);
        if !(source_max.is_finite() && solution_max.is_finite()) {
            return None;
        }
        let scale = power_of_two(solution_max.max(source_max / norm)).recip();
        // Two factors, since their product may be out of range.
        let factors = if (source_max * scale).is_normal() { [scale, norm.recip()] } else { [norm.recip(), scale] };
        self.scale(F, factors);
        // The second pass removes the rounding of the first.
        let means = self
            .fitted
            .floats
            .then(|| [S::PRECISION.unit_roundoff(), 0.0].map(|roundoff| self.take_off_load(roundoff)));
        let source = (guess_max > 0.0).then(|| {
            self.load_guess::<T>(plate, None, scale);
            self.context.start(1.0, 0.0, false);
            self.measure_residual().norm
        });
        match source {
            Some(_) => self.load_guess(plate, guess, scale),
            None if solution_max > 0.0 => self.scale(U, [scale, 1.0]),
            None => {}
        }
        Some(Loaded { scale, removed_mean: means.map(|[mean, rest]| (mean + rest) / factors[1] / factors[0]), source })
    }

    fn load_guess<T: Element>(&mut self, plate: &Plate, guess: Option<&Input<T>>, scale: f64) {
        self.read(U, guess, false);
        self.hold(U, plate);
        self.scale(U, [scale, 1.0]);
    }

    fn scale(&mut self, vector: usize, [first, second]: [f64; 2]) {
        self.change(vector, |_, values, _| values.iter_mut().for_each(|value| *value = *value * first * second));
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
