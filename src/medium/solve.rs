//! How a problem is copied in, and its solution out.

use std::ops::Range;

use ndarray::{ArrayRef, ArrayView3, ArrayViewMut3, Dimension};
use stencilmg_stencils::{Medium, Stencil, StencilError, points_of};

use super::arrays::Points;
use super::assemble::LARGEST_WEIGHT;
use super::course::Solve;
use super::level::Level;
use super::regions::{Balanced, Balances};
use super::{Engine, Task};
use crate::algorithms::Watcher;
use crate::comm::{any, most};
use crate::driver;
use crate::options::{Method, Options};
use crate::precision::power_of_two;
use crate::report::{Report, Status, Warning};
use crate::simd::{Element, Scalar, range_of};
use crate::solve::Guess;

/// If the solution then has a size in this range, the source is left as it is, which saves a pass.
const UNSCALED: Range<f64> = 1e-15..1e15;

/// A problem that has been copied in.
pub struct Loaded {
    /// What `u` was multiplied by.
    pub scale: f64,
    /// A power of two that is about as large as that made it.
    pub size: f64,
    /// Its mean is in the caller's units, and its regions include the isolated points.
    pub balanced: Balanced,
    pub has_guess: bool,
}

impl Engine {
    /// Solves on the unknowns of two arrays of the grid's shape.
    pub fn solve<F: Scalar, U: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        (medium, options): (&Medium, &Options),
        f: &ArrayRef<F, D>,
        (u, guess): (&mut ArrayRef<U, E>, Guess),
        watcher: &mut Watcher,
    ) -> Result<Report, StencilError> {
        let points = Points::Grid(medium.domain());
        let (f, u) = (self.layout.view(f, points), self.layout.view_mut(u, points));
        self.solve_views((medium, options), f, (u, guess), watcher)
    }

    fn solve_views<F: Element, U: Element>(
        &mut self,
        (medium, options): (&Medium, &Options),
        f: ArrayView3<F>,
        (u, guess): (ArrayViewMut3<U>, Guess),
        watcher: &mut Watcher,
    ) -> Result<Report, StencilError> {
        self.in_pool(|engine| {
            engine
                .context
                .workers
                .communicator
                .iter_mut()
                .for_each(|communicator| communicator.traffic = Default::default());
            let task = Task { medium, shift: engine.shift, options };
            engine.settle_doubt(task)?;
            let guess = (guess == Guess::Given && options.method != Method::Fmg).then(|| u.view());
            let load = |engine: &mut Self, with_guess| engine.load_problem(medium, f, guess.filter(|_| with_guess));
            let format = options.solution_precision.on(0).map_or(U::PRECISION, |asked| asked.min(U::PRECISION));
            let Some(mut solve) = Solve::new(engine, task, &load, format) else { return Ok(Report::refused()) };
            let mut report = driver::solve(&mut solve, options, watcher)?;

            let Loaded { scale, balanced: Balanced { mean, regions, .. }, .. } = solve.loaded;
            report.removed_mean = mean;
            if regions > 0 {
                report.warn(Warning::BalancedSource { regions });
            }
            if engine.cut_off > 0 {
                report.warn(Warning::CutOff { points: engine.cut_off });
            }
            let (Balances { mesh, simd, communicator, .. }, [solution, _]) = engine.problem();
            if report.initial_residual.is_finite()
                && any(communicator, !mesh.write(solution, u, [scale.recip(), 1.0], simd))
            {
                report.status = Status::Diverged;
            }
            report.traffic = communicator.as_ref().map(|communicator| communicator.traffic);
            Ok(report)
        })
    }

    /// `f ←` a source times the volumes, plus the load of the boundary data and the fixed points. Returns about its max norm.
    pub(super) fn load_source<F: Element>(&mut self, medium: &Medium, source: ArrayView3<F>) -> f64 {
        let Self { levels, layout, volumes, shift: [_, scale], .. } = self;
        let (Level { operator, vectors, .. }, simd) = (&mut levels[0], self.context.workers.simd);
        let [_, f] = vectors.problem_mut();
        let mut max_norm = operator.read(source, f, simd, &|at, f| {
            let (area, widths) = volumes.of_line(at);
            simd.vectorise(|| f.iter_mut().zip(widths).for_each(|(f, width)| *f *= area * width));
            if medium.has_held_points() {
                for column in operator.weights.leaking_columns(at) {
                    f[column] += *scale * medium.held_load(layout.grid_point(at, column));
                }
            }
        });
        for slab in self.load.slabs().filter(|slab| slab.nonzero) {
            for ((at, column), load) in
                points_of(slab.points.clone()).map(|point| layout.place(point)).zip(&slab.values)
            {
                let line = operator.mesh.line(at).filter(|_| operator.flags(at)[column] > 0);
                if let Some(f) = line.map(|line| &mut f[line * operator.mesh.pitch + column]) {
                    *f += *scale * load;
                    max_norm = max_norm.max(range_of(&[*f])[1]);
                }
            }
        }
        max_norm
    }

    /// Copies a problem in, scaled so that its solution is of a moderate size. Returns `None` if some value is not finite.
    fn load_problem<F: Element, U: Element>(
        &mut self,
        medium: &Medium,
        source: ArrayView3<F>,
        guess: Option<ArrayView3<U>>,
    ) -> Option<Loaded> {
        let source_max = self.load_source(medium, source);
        let isolated = self.count_isolated_sources(medium, source);
        let Level { operator, vectors, .. } = &mut self.levels[0];
        let guess_max = match (guess, vectors.problem_mut()) {
            (Some(guess), [u, _]) => operator.read(guess, u, self.context.workers.simd, &|_, _| ()),
            (None, [u, _]) => {
                operator.mesh.map(u, |_| 0.0);
                0.0
            }
        };
        let norm = self.norm;
        let (mut balances @ Balances { mesh, .. }, [u, f]) = self.problem();
        let [source_max, guess_max] = most(balances.communicator, [source_max, guess_max]);
        if !(source_max.is_finite() && guess_max.is_finite()) {
            return None;
        }
        let size = power_of_two(guess_max.max(source_max / (norm * LARGEST_WEIGHT)));
        let scale = if UNSCALED.contains(&(size * norm)) { norm } else { size.recip() };
        // Two factors, since their product may be out of range.
        let factors = if (source_max * scale).is_normal() { [scale, norm.recip()] } else { [norm.recip(), scale] };
        if scale != norm {
            mesh.map(f, |f| f * factors[0] * factors[1]);
        }
        if guess_max > 0.0 {
            mesh.map(u, |u| u * scale);
        }
        let Balanced { mean, regions, explained_error } = balances.take_source(f, F::PRECISION.unit_roundoff());
        let mean = mean.map(|mean| mean / factors[1] / factors[0]);
        let balanced = Balanced { mean, regions: regions + isolated, explained_error };
        Some(Loaded { scale, size: size * scale, balanced, has_guess: guess_max > 0.0 })
    }
}
