//! The course of a solve: the problem is copied in, iterated on, and copied out.

use std::ops::ControlFlow;

use ndarray::{ArrayRef, ArrayView3, ArrayViewMut3, Dimension};
use stencilmg_stencils::{Medium, points_of};

use super::Engine;
use super::arrays::Points;
use super::kernels::Vectors;
use super::level::{Level, State};
use super::operator::{LARGEST_WEIGHT, Operator};
use crate::algorithms::{Attainable, Krylov, Stopping, Watcher, conjugate_gradients};
use crate::comm::{any, most};
use crate::constant::Guess;
use crate::precision::power_of_two;
use crate::simd::Element;
use crate::{Choice, Options, Precision, Progress, Report, Scalar, Status, Stencil, StencilError};

/// A problem that has been copied in.
struct Loaded {
    /// What `u` was multiplied by.
    scale: f64,
    removed_mean: Option<f64>,
    /// Then the answer is 0, which no iteration from another guess would reach.
    has_no_source: bool,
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
        let (mesh, points) = (&self.level.operator.mesh, Points::Grid(medium.domain()));
        let (f, u) = (mesh.view(f, points), mesh.view_mut(u, points));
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
            engine.level.communicator.iter_mut().for_each(|communicator| communicator.traffic = Default::default());
            let guess = (guess == Guess::Given).then(|| u.view());
            let load = |engine: &mut Self| engine.load_problem(medium, f, guess);
            let (mut report, scale) = engine.solve_loaded(options, &load, U::PRECISION, watcher)?;
            let Level { operator, vectors, communicator, .. } = &mut engine.level;
            if report.initial_residual.is_finite() {
                let is_finite = operator.write(&vectors.u, u, [scale.recip(), 1.0]);
                report.status = if any(communicator, !is_finite) { Status::Diverged } else { report.status };
            }
            let cell: f64 = medium.domain().spacing().iter().map(|h| h.sqrt()).product();
            report.algebraic_error = report.algebraic_error.map(|energy| energy / scale * operator.norm.sqrt() * cell);
            report.traffic = communicator.as_ref().map(|communicator| communicator.traffic);
            Ok(report)
        })
    }

    /// `f ←` a source times the volumes, plus the load of the boundary data and the fixed points.
    pub(super) fn load_source<F: Element>(&mut self, medium: &Medium, source: ArrayView3<F>) {
        let Self { level: Level { operator, vectors: Vectors { f, .. }, .. }, regions, shift: [_, scale], .. } = self;
        let mesh = &operator.mesh;
        operator.read(source, f, &|line, f| {
            let (area, widths) = regions.volumes_of_line(mesh, line);
            f.iter_mut().zip(widths).for_each(|(f, width)| *f *= area * width);
            let row_sums = operator.exact.row_sums.values::<f64>()[mesh.elements(line)].iter().enumerate();
            for (column, _) in row_sums.filter(|(_, row_sum)| **row_sum > 0.0).take_while(|_| medium.has_fixed_points())
            {
                f[column] += *scale * medium.fixed_load(mesh.grid_point(line, column));
            }
        });
        let f = f.values_mut::<f64>();
        for slab in self.load.slabs().filter(|slab| slab.nonzero) {
            for (element, load) in points_of(slab.points.clone()).map(|point| mesh.element_at(point)).zip(&slab.values)
            {
                f[element] += if operator.is_active[element] { *scale * load } else { 0.0 };
            }
        }
    }

    /// Copies a problem in, scaled so that its solution is about 1. Returns `None` if some value is not finite.
    fn load_problem<F: Element, U: Element>(
        &mut self,
        medium: &Medium,
        source: ArrayView3<F>,
        guess: Option<ArrayView3<U>>,
    ) -> Option<Loaded> {
        self.load_source(medium, source);
        let Level { operator, vectors: Vectors { u, f, .. }, communicator, .. } = &mut self.level;
        let mesh = &operator.mesh;
        match guess {
            Some(guess) => operator.read(guess, u, &|_, _| ()),
            None => u.map(mesh, |_| 0.0),
        }
        let [source_max, guess_max] =
            most(communicator, [f.max_norm(mesh), if guess.is_some() { u.max_norm(mesh) } else { 0.0 }]);
        if !(source_max.is_finite() && guess_max.is_finite()) {
            return None;
        }
        // Two factors, since their product may be out of range.
        let size = guess_max.max(source_max / (operator.norm * LARGEST_WEIGHT));
        let (scale, per_norm) = (power_of_two(size).recip(), operator.norm.recip());
        let factors = if (source_max * scale).is_normal() { [scale, per_norm] } else { [per_norm, scale] };
        f.map(mesh, |f| f * factors[0] * factors[1]);
        if guess_max > 0.0 {
            u.map(mesh, |u| u * scale);
        }
        let mut removed_mean = None;
        if self.shift[0] == 0.0 && self.regions.floating() > 0 {
            let mean = self.regions.balance_source(mesh, f.values_mut(), communicator);
            // A rank with no part of the region does not know its mean.
            let [mean] = most(communicator, [mean.unwrap_or(f64::NEG_INFINITY)]);
            removed_mean = self.regions.is_one_floating().then_some(mean / factors[1] / factors[0]);
        }
        let has_no_source = guess_max > 0.0 && !any(communicator, f.max_norm(mesh) > 0.0);
        Some(Loaded { scale, removed_mean, has_no_source })
    }

    /// Leaves the answer in the level's `u`. Returns the report, and the factor that `u` has been scaled by.
    fn solve_loaded(
        &mut self,
        options: &Options,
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
        let mut stopping = Stopping::new(options, self.attainable(options, format), watcher);
        self.iterate(&loaded, format, &mut stopping)?;
        let mut report = stopping.report.clone();
        report.removed_mean = loaded.removed_mean;

        // An iteration is repeatable, so an earlier iterate can be made again, and none has to be kept.
        if stopping.better_iterate().is_some() {
            let best = stopping.least_residual_cycle();
            let mut until_best = |progress: &Progress| {
                if progress.cycle < best { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            };
            load(self);
            let attainable = Attainable { may_raise_precision: false, ..stopping.attainable };
            let mut again = Stopping::new(options, attainable, &mut until_best);
            self.iterate(&loaded, format, &mut again)?;
            report.relative_residual = again.report.relative_residual;
        }

        let Level { operator: Operator { mesh, .. }, vectors: Vectors { u, .. }, communicator, .. } = &mut self.level;
        let is_singular = self.shift[0] == 0.0 && self.regions.floating() > 0;
        if is_singular {
            self.regions.centre(mesh, u.values_mut(), communicator);
        }
        if format == Precision::F32 {
            u.map(mesh, |u| f64::from(u as f32));
        }
        if report.status.is_success() && (is_singular || format == Precision::F32) && stopping.residual_shows_rounding()
        {
            stopping.revise(&mut report, self.level.residual(true));
        }
        Ok((report, loaded.scale))
    }

    fn attainable(&self, options: &Options, format: Precision) -> Attainable {
        Attainable {
            unknowns: self.level.operator.mesh.unknowns(),
            condition: self.condition,
            order: 2,
            roundings: Stopping::most_roundings(format),
            resolves_discretisation: true,
            source_noise: 0.0,
            damping: 1.0,
            may_raise_precision: options.precision == Choice::Auto && self.level.operator.precision < Precision::F64,
        }
    }

    /// Runs conjugate gradients until they stop. If they stall, they go on in f64.
    fn iterate(&mut self, loaded: &Loaded, format: Precision, stopping: &mut Stopping) -> Result<(), StencilError> {
        self.level.state = State::new(loaded.scale / self.level.operator.norm, format.unit_roundoff());
        if loaded.has_no_source {
            stopping.start_from(self.level.residual(true));
            self.level.vectors.u.map(&self.level.operator.mesh, |_| 0.0);
        }
        conjugate_gradients(&mut self.level, stopping)?;
        if stopping.has_stalled() {
            self.level.set_precision(Precision::F64)?;
            (stopping.report.raised_precision, stopping.attainable.may_raise_precision) = (Some(Precision::F64), false);
            conjugate_gradients(&mut self.level, stopping)?;
        }
        Ok(())
    }
}
