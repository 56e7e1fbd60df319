//! The course of a solve: the problem is copied in, iterated on, and copied out.

use std::ops::{ControlFlow, Range};

use ndarray::{ArrayRef, ArrayView3, ArrayViewMut3, Dimension};
use stencilmg_stencils::{Medium, points_of};

use super::arrays::Points;
use super::assemble::LARGEST_WEIGHT;
use super::level::{Coarse, Level};
use super::refinement::Refining;
use super::regions::{Balanced, Means};
use super::vectors::U;
use super::{Engine, Task};
use crate::algorithms::{
    Attainable, Pace, Refinement, Residual, Stopping, Watcher, coarse_pair, conjugate_gradients, full_multigrid,
    iterative_refinement,
};
use crate::comm::{any, most};
use crate::precision::power_of_two;
use crate::simd::{Element, range_of};
use crate::solve::Guess;
use crate::{Choice, Method, Options, Precision, Progress, Report, Scalar, Status, Stencil, StencilError, Warning};

/// Graphs would be faster than coarse grids that fall behind this.
const PACE_OF_GRIDS: Pace = Pace { share: 0.1, cycles: 3 };

/// The discretisation error of a smooth solution is taken to be at least this share of it, times the mesh size squared.
const DISCRETISATION: f64 = 0.05;

/// If the solution then has a size in this range, the source is left as it is, which saves a pass.
const UNSCALED: Range<f64> = 1e-15..1e15;

/// A problem that has been copied in.
struct Loaded {
    /// What `u` was multiplied by.
    scale: f64,
    /// A power of two that is about as large as that made it.
    size: f64,
    removed_mean: Option<f64>,
    /// The regions whose source was changed, if that mean does not say so.
    balanced_regions: usize,
    /// Then the answer is 0, which no iteration from another guess would reach.
    has_no_source: bool,
    has_no_guess: bool,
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
            let guess = (guess == Guess::Given && options.method != Method::Fmg).then(|| u.view());
            let load = |engine: &mut Self| engine.load_problem(medium, f, guess);
            let format = options.solution_precision.on(0).map_or(U::PRECISION, |asked| asked.min(U::PRECISION));
            let (mut report, scale) =
                engine.solve_loaded(Task { medium, shift: engine.shift, options }, &load, format, watcher)?;
            for estimate in [&mut report.algebraic_error, &mut report.discretisation_error] {
                *estimate = estimate.map(|energy| energy / scale * engine.energy_unit(medium));
            }
            let (Means { mesh, simd, communicator, .. }, [solution, _]) = engine.problem();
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
        let mut balanced_regions = self.count_isolated_sources(medium, source);
        let Level { operator, vectors, .. } = &mut self.levels[0];
        let guess_max = match (guess, vectors.problem_mut()) {
            (Some(guess), [u, _]) => operator.read(guess, u, self.context.workers.simd, &|_, _| ()),
            (None, [u, _]) => {
                operator.mesh.map(u, |_| 0.0);
                0.0
            }
        };
        let (norm, is_singular) = (self.norm, self.is_singular());
        let (mut means @ Means { mesh, simd, .. }, [u, f]) = self.problem();
        let [source_max, guess_max] = most(means.communicator, [source_max, guess_max]);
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
        let mut removed_mean = None;
        if is_singular {
            let Balanced { mean, regions } = means.balance_source(f);
            balanced_regions += regions;
            // A rank with no part of the region does not know its mean.
            let [mean] = most(means.communicator, [mean.unwrap_or(f64::NEG_INFINITY)]);
            removed_mean = means.regions.is_one_floating().then_some(mean / factors[1] / factors[0]);
        }
        let has_no_source = guess_max > 0.0 && !any(means.communicator, mesh.max_norm(f, simd) > 0.0);
        Some(Loaded {
            scale,
            size: size * scale,
            removed_mean,
            balanced_regions,
            has_no_source,
            has_no_guess: guess_max == 0.0,
        })
    }

    /// The energy norm of the medium's own equation, for a 1 in that of the levels.
    fn energy_unit(&self, medium: &Medium) -> f64 {
        let cell: f64 =
            medium.domain().axes().iter().map(|axis| axis.spacing().sqrt() * axis.mean_area().sqrt()).product();
        self.norm.sqrt() * cell
    }

    fn is_singular(&self) -> bool {
        self.shift[0] == 0.0 && self.regions.floating() > 0
    }

    /// Leaves the answer in the level's `u`. Returns the report, and the factor that `u` has been scaled by.
    fn solve_loaded(
        &mut self,
        task @ Task { options, .. }: Task,
        load: &dyn Fn(&mut Self) -> Option<Loaded>,
        format: Precision,
        watcher: &mut Watcher,
    ) -> Result<(Report, f64), StencilError> {
        let Some(loaded) = load(self) else {
            let mut refused = Report::new();
            refused.initial_residual = f64::NAN;
            return Ok((refused, 1.0));
        };
        let watcher: &mut Watcher = &mut |progress| watcher(progress);
        let (attainable, has_coarse_grid, grids_were_slow) =
            (self.attainable(options, format), self.depth > 1, self.grids_are_slow);
        let mut stopping = Stopping::new(options, attainable, watcher);
        self.iterate(&loaded, task, format, &mut stopping)?;
        let mut report = stopping.report.clone();
        report.removed_mean = loaded.removed_mean;
        if loaded.balanced_regions > 0 {
            report.warn(Warning::BalancedSource { regions: loaded.balanced_regions });
        }
        if self.cut_off > 0 {
            report.warn(Warning::CutOff { points: self.cut_off });
        }
        if options.method == Method::Fmg && report.cycles > 0 && has_coarse_grid {
            report.discretisation_error = Some(stopping.discretisation_error());
        }

        if report.status == Status::Diverged {
            // A value that is not finite may have got to where passes would never clear it.
            self.levels[..self.depth].iter_mut().for_each(|level| level.vectors.cycle.clear());
        }

        // An iteration is repeatable, so an earlier iterate can be made again, and none has to be kept.
        if stopping.better_iterate().is_some() {
            let best = stopping.least_residual_cycle();
            let mut until_best = |progress: &Progress| {
                if progress.cycle < best { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            };
            if self.grids_are_slow != grids_were_slow || report.raised_precision.is_some() {
                self.grids_are_slow = grids_were_slow;
                self.fit(task)?;
            }
            load(self);
            let mut again = Stopping::new(options, attainable, &mut until_best);
            self.iterate(&loaded, task, format, &mut again)?;
            report.relative_residual = again.report.relative_residual;
        }

        let is_singular = self.is_singular();
        let (mut means, [u, _]) = self.problem();
        if is_singular {
            means.centre(u);
        }
        if format == Precision::F32 {
            means.mesh.map(u, |u| f64::from(u as f32));
        }
        if report.status.is_success() && (is_singular || format == Precision::F32) && stopping.residual_shows_rounding()
        {
            stopping.revise(&mut report, self.measure_residual());
        }
        Ok((report, loaded.scale))
    }

    fn attainable(&self, options: &Options, format: Precision) -> Attainable {
        let mesh = &self.levels[0].operator.mesh;
        Attainable {
            unknowns: mesh.unknowns(),
            condition: self.condition,
            order: 2,
            roundings: Stopping::most_roundings(format),
            resolves_discretisation: self.facts().resolves(format.unit_roundoff()),
            // Interpolation knows nothing of the boundary data, so the first correction can be as large as they are.
            least_discretisation: Some(DISCRETISATION / (mesh.whole.into_iter().fold(1, usize::max) as f64).powi(2)),
            source_noise: 0.0,
            damping: 1.0,
            understatement: 1.0,
            may_diverge: false,
            least_pace: self.least_pace(options),
            enough_energy: 0.0,
        }
    }

    /// Coarse grids that fall behind it give way to graphs, and then graphs to a cycle in f64. A smoother of the caller's
    /// may be slow on any medium, so then only a rough one is blamed.
    fn least_pace(&self, options: &Options) -> Option<Pace> {
        if self.context.coarse == Coarse::Graphs {
            let is_low = options.precision == Choice::Auto && self.levels[0].operator.precision() < Precision::F64;
            return is_low.then_some(Pace::OF_ROUNDING);
        }
        (self.may_use_graphs && (options.leaves_the_smoother_open() || self.survey.is_rough)).then_some(PACE_OF_GRIDS)
    }

    /// Sets `b` to the residual.
    pub(super) fn measure_residual(&mut self) -> Residual {
        let (finest, coarse) = coarse_pair(&mut self.levels[..self.depth]);
        finest.residual(coarse, true, &mut self.context)
    }

    /// Runs the outer iteration until it stops, with a stronger cycle each time that it stalls.
    fn iterate(
        &mut self,
        loaded: &Loaded,
        Task { medium, options, .. }: Task,
        format: Precision,
        stopping: &mut Stopping,
    ) -> Result<(), StencilError> {
        (self.context.refining, self.context.is_symmetric) =
            (Refining::new(loaded.scale / self.norm, format.unit_roundoff()), false);
        (self.context.refining.unit, self.context.refining.is_zero) = (loaded.size, loaded.has_no_guess);
        if loaded.has_no_source || options.method == Method::Fmg {
            stopping.start_from(self.measure_residual());
        }
        if loaded.has_no_source {
            let (means, [u, _]) = self.problem();
            means.mesh.map(u, |_| 0.0);
        }
        loop {
            // Only on graphs is it known that the energy of a correction bounds that of the error.
            if self.context.coarse == Coarse::Graphs {
                stopping.attainable.enough_energy = options.energy_tolerance * loaded.scale / self.energy_unit(medium);
            }
            let uses_conjugate_gradients = self.uses_conjugate_gradients();
            let (levels, context) = (&mut self.levels[..self.depth], &mut self.context);
            if uses_conjugate_gradients {
                conjugate_gradients(levels, stopping, context)?;
            } else if options.method == Method::Fmg {
                full_multigrid(levels, options.cycles_on_each_level(2), Some(stopping), context);
            } else {
                iterative_refinement(levels, stopping, context);
            }
            if !stopping.has_stalled() {
                return Ok(());
            }
            self.fit_finest(medium)?;
            if self.context.coarse == Coarse::Graphs {
                self.set_precision(Precision::F64, Precision::F64, U)?;
                stopping.report.raised_precision = Some(Precision::F64);
            } else {
                self.grids_are_slow = true;
                self.fit_graphs(options)?;
            }
            stopping.attainable.least_pace = self.least_pace(options);
        }
    }
}
