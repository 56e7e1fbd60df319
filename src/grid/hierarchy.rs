//! The levels of an operator together, and what the operator supplies for them as a whole.

use std::any::Any;

use stencilmg_stencils::{Medium, StencilError, Weights};

use super::course::Solve;
use super::layout::Layout;
use super::level::{Context, Level};
use super::operator::Operator;
use super::refinement::Refining;
use super::worker::Workers;
use crate::algorithms::Pace;
use crate::comm::{Communicator, any};
use crate::driver::{Course, Hierarchy, Problem, Task, View};
use crate::options::{Method, Options};
use crate::plan::Facts;
use crate::precision::{Precision, ResidualPrecision};
use crate::report::{LevelInfo, Report};
use crate::workers::LEAST_SHARED;

pub struct Grids<O: Operator> {
    /// Finest first. Cycles use the first `depth`.
    pub levels: Vec<Level<O>>,
    pub depth: usize,
    pub context: Context<O>,
    pub layout: Layout,
    /// The weights are those of the equation over this power of two.
    pub norm: f64,
    /// An estimate of `κ(D⁻¹A)`. Rounding is blind to the scale of a row, so that is what it sees.
    pub condition: f64,
    method: Method,
    /// What the levels were last fitted to.
    revision: [u64; 2],
    shift: [f64; 2],
}

/// What an update has changed.
#[derive(Clone, Copy, PartialEq)]
pub enum Change {
    /// At most the boundary data and the held values.
    Data,
    Shift,
    Weights,
}

impl<O: Operator> Grids<O> {
    /// It has no level yet. The `medium` holds the arrays and the masks of the task.
    pub fn new<W>(task: Task<W>, medium: &Medium, layout: Layout, workers: Workers, shared: O::Shared) -> Self {
        Self {
            levels: Vec::new(),
            depth: 1,
            context: Context { workers, shared, refining: Refining::default() },
            layout,
            norm: 1.0,
            condition: 1.0,
            method: task.options.method,
            revision: medium.revision(),
            shift: task.shift,
        }
    }

    /// Finds out what has changed on any rank since the last call.
    pub fn notice(&mut self, medium: &Medium, shift: [f64; 2]) -> Change {
        let is_revised = std::mem::replace(&mut self.revision, medium.revision()) != medium.revision();
        let is_shifted = std::mem::replace(&mut self.shift, shift) != shift;
        match [is_revised, is_shifted].map(|differs| any(self.communicator(), differs)) {
            [true, _] => Change::Weights,
            [_, true] => Change::Shift,
            _ => Change::Data,
        }
    }

    pub fn communicator(&mut self) -> &mut Option<Communicator> {
        &mut self.context.workers.communicator
    }

    /// Those to keep awake while the levels are fitted.
    pub fn threads_on_call(&self) -> usize {
        self.context.workers.on_call(self.finest().mesh().most_threads())
    }

    pub fn finest(&self) -> &O {
        &self.levels[0].operator
    }

    pub fn facts(&self) -> Facts {
        Facts { index: 0, points: self.finest().mesh().points(), condition: self.condition, order: O::ORDER }
    }

    pub fn asks_for_conjugate_gradients(&self) -> bool {
        !matches!(self.method, Method::Ir | Method::Fmg)
    }

    /// A level in use, whose mesh is coarser than the finest by some factor.
    pub fn info(&self, index: usize, shrinking: impl Fn(&O) -> f64) -> Option<LevelInfo> {
        let level @ Level { operator, .. } = self.levels[..self.depth].get(index)?;
        Some(LevelInfo {
            shape: self.layout.by_axis(operator.mesh().whole).to_vec(),
            condition: (self.condition * shrinking(operator).powi(O::ORDER as i32)).max(1.0),
            precision: level.vectors.cycle.precision,
            solution_precision: (index == 0).then_some(Precision::F64),
            residual_precision: (index == 0).then_some(ResidualPrecision::F64),
            steps: operator.steps(),
            stencil_points: operator.stencil_points(),
            bytes: level.bytes(),
        })
    }
}

/// What a look at a source has found.
#[derive(Clone, Copy, Default)]
pub struct Balanced {
    /// What was taken off it, if there is one region and that floats.
    pub mean: Option<f64>,
    /// If there are several regions, how many had more of a mean taken off than rounding explains.
    pub regions: usize,
    /// The most that rounding it can move a region by.
    pub explained_error: f64,
}

/// What balancing has done to `u`.
#[derive(Clone, Copy, PartialEq)]
pub enum Moved {
    Not,
    /// Along modes that have no energy, so only rounding changes the residual.
    Freely,
    AgainstForces,
}

/// What the judge of success needs to know of the cycle. [`Attainable`](crate::algorithms::Attainable) explains it.
pub struct Outlook {
    pub compliance: f64,
    /// Corrections that have settled stay below this share of `u`.
    pub noise: f64,
    pub understatement: f64,
    pub least_pace: Option<Pace>,
}

/// A kind of operator whose finest level is a grid: how its levels are fitted, and the modes that they may miss.
pub trait OnGrids: Any + Send + Sync {
    type Operator: Operator;
    /// What describes it.
    type Weights;
    /// What a solve may change of the cycle.
    type Strength: Copy + PartialEq;

    fn weights_of<'a>(weights: &Weights<'a>) -> Option<&'a Self::Weights>;

    fn grids(&self) -> &Grids<Self::Operator>;

    /// Whether the last level in use is solved exactly.
    fn ends_exactly(&self) -> bool;

    fn grids_mut(&mut self) -> &mut Grids<Self::Operator>;

    /// See [`Hierarchy::follow`].
    fn refit(&mut self, task: Task<Self::Weights>) -> Result<bool, StencilError>;

    /// `f ←` a source times the volumes, plus any load of held points. Returns this rank's max norm.
    fn read_source(&mut self, task: Task<Self::Weights>, source: View) -> f64;

    /// Gives `u` its values at any held points that the mesh has. Returns their max norm on this rank.
    fn hold(&mut self, _task: Task<Self::Weights>) -> f64 {
        0.0
    }

    /// Takes off `f` what no solution can balance. It came in a format of this unit roundoff.
    fn take_source(&mut self, roundoff: f64) -> Balanced;

    /// Solves exactly for the modes of almost no energy.
    fn balance(&mut self) -> Moved;

    fn outlook(&self, options: &Options) -> Outlook;

    fn strength(&self) -> Self::Strength;

    /// Goes back to an earlier one. It may spoil `u` and `f`.
    fn restore(&mut self, task: Task<Self::Weights>, strength: Self::Strength) -> Result<(), StencilError>;

    /// See [`Course::strengthen`].
    fn strengthen(&mut self, task: Task<Self::Weights>) -> Result<Option<Precision>, StencilError>;

    fn is_in_doubt(&self) -> bool;

    /// See [`Trial::conclude`](crate::driver::Trial::conclude).
    fn conclude_trial(&mut self, task: Task<Self::Weights>, understatement: Option<f64>) -> Result<(), StencilError>;

    fn warn(&self, report: &mut Report);

    fn needs_conjugate_gradients(&self) -> bool {
        self.grids().asks_for_conjugate_gradients()
    }

    fn describe(&self, level: usize) -> Option<LevelInfo>;

    /// The memory that is not a level's or a thread's.
    fn other_bytes(&self) -> usize;
}

impl<H: OnGrids> Hierarchy for H {
    fn follow(&mut self, task: Task) -> Result<bool, StencilError> {
        H::weights_of(task.weights).map_or(Ok(false), |weights| self.refit(task.with(weights)))
    }

    fn lend(&mut self, task: Task, mut problem: Problem, work: &mut dyn FnMut(&mut dyn Course)) {
        if let Some(weights) = H::weights_of(task.weights) {
            work(&mut Solve::new(self, task.with(weights), &mut problem));
        }
    }

    fn communicator(&mut self) -> &mut Option<Communicator> {
        self.grids_mut().communicator()
    }

    fn threads_on_call(&self) -> usize {
        self.grids().threads_on_call()
    }

    fn is_serial(&self) -> bool {
        self.grids().finest().mesh().points() < LEAST_SHARED
    }

    fn uses_conjugate_gradients(&self) -> bool {
        self.needs_conjugate_gradients()
    }

    fn needed_precision(&self) -> Option<Precision> {
        let grids = self.grids();
        Some(grids.facts().lowest_for_cycle()).filter(|needed| grids.levels[0].vectors.cycle.precision < *needed)
    }

    fn exact_level(&self) -> Option<usize> {
        self.ends_exactly().then(|| self.grids().depth - 1)
    }

    fn level(&self, index: usize) -> Option<LevelInfo> {
        self.describe(index)
    }

    fn bytes(&self) -> usize {
        let Grids { levels, context, .. } = self.grids();
        self.other_bytes() + context.workers.bytes() + levels.iter().map(Level::bytes).sum::<usize>()
    }

    fn fill_scratch(&mut self, byte: u8) {
        let Grids { levels, context, .. } = self.grids_mut();
        let buffers = context.workers.buffers_mut().chain([&mut levels[0].vectors.problem.buffer]);
        buffers.for_each(|buffer| buffer.bytes_mut().fill(byte));
    }
}
