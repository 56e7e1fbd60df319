//! What a solver owns, and how that follows its stencil.

use std::any::Any;
use std::ops::Range;

use ndarray::Order;
use stencilmg_stencils::axis::Axis;
use stencilmg_stencils::{Domain, Rim, Stencil, StencilError, Weights};

use super::course::Course;
use super::problem::Problem;
use crate::comm::{Communicator, agree, any};
use crate::options::Options;
use crate::precision::Precision;
use crate::report::LevelInfo;
use crate::wavefront::with_threads_awake;

/// The operator `shift + scale A`, where `A` has these weights, and the options to solve with.
pub struct Task<'a, W = Weights<'a>> {
    pub domain: &'a Domain,
    pub weights: &'a W,
    pub shift: [f64; 2],
    pub options: &'a Options,
}

impl<W> Copy for Task<'_, W> {}

impl<W> Clone for Task<'_, W> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<'a> Task<'a> {
    /// The same, once the kind of its weights is known.
    pub fn with<W>(self, weights: &'a W) -> Task<'a, W> {
        Task { domain: self.domain, weights, shift: self.shift, options: self.options }
    }
}

/// The error for a stencil that gives another kind of weights than its hierarchy was built for.
pub fn changed_weights() -> StencilError {
    StencilError::NotOffered("a stencil whose weights change between two calls".into())
}

/// What a hierarchy is expected to take, in clock cycles of one core.
#[derive(Clone, Copy, Default)]
pub struct Cost {
    pub setup: f64,
    pub solve: f64,
}

impl Cost {
    /// A solver that is built for reuse is taken to serve so many solves.
    const REUSED: f64 = 200.0;

    pub fn times(self, factor: f64) -> Self {
        Self { setup: factor * self.setup, solve: factor * self.solve }
    }

    /// That of a solve, with its share of the set-up.
    pub fn each(self, is_one_off: bool) -> f64 {
        self.solve + self.setup / if is_one_off { 1.0 } else { Self::REUSED }
    }
}

/// The levels of an operator, with their work space.
pub trait Hierarchy: Any + Send + Sync {
    /// Follows a change of the operator on the same grid. Returns false if that takes a new hierarchy.
    fn follow(&mut self, task: Task) -> Result<bool, StencilError>;

    /// Suits the levels to the order of the caller's arrays.
    fn follow_order(&mut self, _task: Task, _order: Order) -> Result<(), StencilError> {
        Ok(())
    }

    /// Calls `work` once, unless the task has another kind of weights.
    fn lend(&mut self, task: Task, problem: Problem, work: &mut dyn FnMut(&mut dyn Course));

    fn communicator(&mut self) -> &mut Option<Communicator>;

    /// See [`Workers::on_call`](crate::workers::Workers::on_call).
    fn threads_on_call(&self) -> usize;

    /// Whether it would use no other thread, however many there are.
    fn is_serial(&self) -> bool;

    /// How many points in from a wall its boundary data add to the right-hand side.
    fn depth_of_load(&self) -> usize {
        1
    }

    fn uses_conjugate_gradients(&self) -> bool;

    /// The precision that would work on every level, if some level is below what it needs.
    fn needed_precision(&self) -> Option<Precision>;

    /// Whether it has the precisions that other tolerances would be planned with.
    fn suits(&self, _options: &Options) -> bool {
        true
    }

    /// Whether a residual is forced so low that it spoils the solution.
    fn residual_is_too_low(&self, _options: &Options) -> bool {
        false
    }

    /// The last level in use, if that is solved exactly.
    fn exact_level(&self) -> Option<usize>;

    /// One of the levels in use. A grid has three axes here.
    fn level(&self, index: usize) -> Option<LevelInfo>;

    fn bytes(&self) -> usize;

    /// For tests: sets every byte that must not matter to the next call.
    fn fill_scratch(&mut self, byte: u8);
}

impl dyn Hierarchy {
    /// Takes a problem through some steps inside the caller's pool, which is so entered only once.
    pub(super) fn run<T: Send>(
        &mut self,
        task: Task,
        problem: Problem,
        mut steps: impl FnMut(&mut dyn Course) -> T + Send,
    ) -> Result<T, StencilError> {
        let (threads, mut result) = (self.threads_on_call(), None);
        with_threads_awake(threads, || self.lend(task, problem, &mut |course| result = Some(steps(course))));
        result.ok_or_else(changed_weights)
    }
}

/// All that a solver keeps for a grid that has unknowns.
pub struct Engine {
    pub hierarchy: Box<dyn Hierarchy>,
    /// What the boundary data add to the right-hand side.
    pub(super) load: Rim,
    /// What the levels were built for.
    axes: [Axis; 3],
    part: Range<usize>,
}

impl Engine {
    pub fn new(mut hierarchy: Box<dyn Hierarchy>, stencil: &dyn Stencil) -> Result<Self, StencilError> {
        let domain = stencil.domain();
        let load = Rim::new(domain, hierarchy.depth_of_load());
        let load = agree(hierarchy.communicator(), load)?;
        let mut engine = Self { hierarchy, load, axes: domain.axes().clone(), part: domain.part() };
        engine.take_boundary_data(stencil);
        Ok(engine)
    }

    /// Follows a change of the stencil. Returns false if that takes a new engine.
    pub fn update(&mut self, stencil: &dyn Stencil, task: Task) -> Result<bool, StencilError> {
        let has_moved = *task.domain.axes() != self.axes || task.domain.part() != self.part;
        if any(self.hierarchy.communicator(), has_moved) || !self.hierarchy.follow(task)? {
            return Ok(false);
        }
        self.take_boundary_data(stencil);
        Ok(true)
    }

    pub fn take_boundary_data(&mut self, stencil: &dyn Stencil) {
        self.load.clear();
        if stencil.domain().has_data() {
            stencil.boundary_load(&mut self.load);
        }
    }

    /// The sum of what they add, and that of its magnitudes.
    pub fn total_load(&self) -> [f64; 2] {
        let values = self.load.slabs().filter(|slab| slab.nonzero).flat_map(|slab| &slab.values);
        values.fold([0.0; 2], |[net, gross], value| [net + value, gross + value.abs()])
    }

    pub fn bytes(&self) -> usize {
        self.hierarchy.bytes() + self.load.bytes()
    }
}
