//! What a solver with constant weights owns.

use ndarray::Order;
use stencilmg_stencils::{Point, StencilError, Weights};

use super::course::Solve;
use super::levels::{Levels, Task};
use crate::comm::{Communicator, agree};
use crate::driver::{self, Cost, Course, Problem};
use crate::options::Options;
use crate::precision::Precision;
use crate::report::LevelInfo;
use crate::simd::{Buffer, Simd};
use crate::workers::LEAST_SHARED;

pub struct Hierarchy {
    pub levels: Levels,
    /// The solution, if it is forced into a narrower format than the caller's.
    pub(super) narrowed: Buffer,
    /// The best iterate so far, if the iteration could diverge.
    pub(super) best: Buffer,
}

impl Hierarchy {
    pub fn new(task: Task, simd: Simd, communicator: Option<Communicator>) -> Result<Self, StencilError> {
        let mut levels = Levels::new(task, simd, communicator)?;
        let len = levels.finest().mesh.dense().len();
        let is_narrowed = task.options.solution_precision.on(0) == Some(Precision::F32);
        let is_sure = levels.terms.plainly_definite() && levels.needed_precision().is_none();
        let may_diverge = !levels.uses_conjugate_gradients && !is_sure;
        let (mut narrowed, mut best) = (Buffer::default(), Buffer::default());
        let outcome = (narrowed.reserve(if is_narrowed { len * size_of::<f32>() } else { 0 }))
            .and_then(|()| best.reserve(if may_diverge { len * size_of::<f64>() } else { 0 }));
        agree(&mut levels.crew.workers.communicator, outcome)?;
        Ok(Self { levels, narrowed, best })
    }

    /// About what it takes for an equation of this order.
    pub fn cost(shape: Point, order: usize, simd: Simd) -> Cost {
        let (points, axes) = (shape.iter().product::<usize>() as f64, shape.iter().filter(|&&len| len > 1).count());
        let each = if order == 2 { [30.0, 41.0, 50.0] } else { [100.0, 250.0, 1200.0] }[axes.max(1) - 1];
        Cost { setup: 500e3 + 2.0 * points, solve: 150e3 + each * simd.slowness().sqrt() * points }
    }
}

impl driver::Hierarchy for Hierarchy {
    fn follow(&mut self, task: driver::Task) -> Result<bool, StencilError> {
        let Weights::Constant(terms) = task.weights else { return Ok(false) };
        self.levels.update(task.with(&terms.on(task.domain)))
    }

    fn follow_order(&mut self, task: driver::Task, order: Order) -> Result<(), StencilError> {
        let Weights::Constant(terms) = task.weights else { return Ok(()) };
        self.levels.follow_order(task.with(&terms.on(task.domain)), order)
    }

    fn lend(&mut self, task: driver::Task, mut problem: Problem, work: &mut dyn FnMut(&mut dyn Course)) {
        if let Weights::Constant(terms) = task.weights {
            work(&mut Solve::new(self, task.with(&terms.on(task.domain)), &mut problem));
        }
    }

    fn communicator(&mut self) -> &mut Option<Communicator> {
        &mut self.levels.crew.workers.communicator
    }

    fn threads_on_call(&self) -> usize {
        self.levels.crew.workers.on_call(self.levels.finest().mesh.most_threads())
    }

    fn is_serial(&self) -> bool {
        self.levels.finest().mesh.points() < LEAST_SHARED
    }

    fn depth_of_load(&self) -> usize {
        self.levels.finest().facts.order / 2
    }

    fn uses_conjugate_gradients(&self) -> bool {
        self.levels.uses_conjugate_gradients
    }

    fn needed_precision(&self) -> Option<Precision> {
        self.levels.needed_precision()
    }

    fn suits(&self, options: &Options) -> bool {
        self.levels.has_residuals_for(options)
    }

    fn residual_is_too_low(&self, options: &Options) -> bool {
        self.levels.residual_is_too_low(options)
    }

    fn exact_level(&self) -> Option<usize> {
        self.levels.in_use().iter().position(|level| level.is_exact)
    }

    fn level(&self, index: usize) -> Option<LevelInfo> {
        self.levels.info(index)
    }

    fn bytes(&self) -> usize {
        self.levels.bytes() + self.narrowed.bytes() + self.best.bytes()
    }

    fn fill_scratch(&mut self, byte: u8) {
        let vectors = [&mut self.levels.memory, &mut self.narrowed, &mut self.best];
        let exact = self.levels.coarsest.iter_mut().flat_map(|(_, solver)| solver.buffers_mut());
        self.levels.crew.buffers_mut().chain(vectors).chain(exact).for_each(|buffer| buffer.bytes_mut().fill(byte));
    }
}
