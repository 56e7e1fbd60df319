//! What a solver with constant weights owns, and how it takes in a problem.

use ndarray::{ArrayRef, Dimension};
use stencilmg_stencils::axis::Axis;
use stencilmg_stencils::{Domain, Rim, Stencil, StencilError};

use super::course::Solve;
use super::hierarchy::{Hierarchy, Task};
use super::kernels::{Array, Load, Memory, Source, Window};
use super::problem::Problem;
use crate::algorithms::Watcher;
use crate::comm::{Communicator, agree, any};
use crate::driver;
use crate::options::{Method, Options};
use crate::precision::Precision;
use crate::report::{Report, Status};
use crate::simd::{Buffer, Scalar, Simd};
use crate::solve::Guess;
use crate::wavefront::with_threads_awake;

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

        let mut solve = Solve::new(hierarchy, (domain, options), problem, narrowed);
        let mut report = driver::solve(&mut solve, options, watcher)?;
        if !report.initial_residual.is_finite() {
            return Ok(report);
        }
        if solve.has_overflowed {
            report.status = Status::Diverged;
        }
        solve.finish();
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
}
