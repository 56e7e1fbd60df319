//! A level. Each step of an algorithm queues stages, and a pass runs when a number or a vector is wanted.

use super::kernels::Pass;
use super::measured::Measured;
use super::operator::Operator;
use super::refinement::Refining;
use super::stage::Stage;
use super::vectors::{Slot, Vectors};
use super::worker::Workers;
use crate::algorithms::Visits;

/// More than any pass has, unless the options ask for very many sweeps.
const MOST_QUEUED: usize = 144;

pub struct Level<O: Operator> {
    /// 0 for the finest.
    pub index: usize,
    pub operator: O,
    pub vectors: Vectors,
    pub visits: Visits,
    pub queue: Queue<O::Step>,
    pub progress: Progress,
}

/// The stages of the next pass.
pub struct Queue<S> {
    stages: Vec<Stage<S>>,
    /// The vector that holds `x` once they have run, unless `x` is 0.
    pub x: Option<Slot>,
}

impl<S> Queue<S> {
    pub fn push(&mut self, stage: impl Into<Stage<S>>) {
        self.stages.push(stage.into());
    }

    pub fn present_x(&self) -> Slot {
        self.x.expect("a cycle has set it")
    }

    /// A vector of the two that does not hold `x`.
    pub fn spare(&self) -> Slot {
        self.x.map_or(Slot::X0, Slot::other)
    }

    /// A step that leaves `x` in that one.
    pub fn push_turn(&mut self, step: S) {
        self.stages.push(Stage::Own(step));
        self.x = Some(self.spare());
    }
}

/// How far the cycles on the present `b` have come.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    /// Whether the way down has been run for the next cycle.
    pub is_restricted: bool,
    pub cycles: usize,
    /// While it is being solved exactly, the max norms of its last two defects.
    pub defects: [f64; 2],
}

/// What the levels share.
pub struct Context<O: Operator> {
    pub workers: Workers,
    pub shared: O::Shared,
    pub refining: Refining,
}

impl<O: Operator> Level<O> {
    /// It has no vectors yet.
    pub fn new(index: usize, operator: O, visits: Visits) -> Self {
        let queue = Queue { stages: Vec::with_capacity(MOST_QUEUED), x: None };
        Self { index, operator, vectors: Vectors::default(), visits, queue, progress: Progress::default() }
    }

    /// For a new `b`, with `x = 0`.
    pub fn restart(&mut self) {
        self.queue.x = None;
        self.progress = Progress::default();
    }

    /// Runs the queue.
    pub fn flush(&mut self, coarse: Option<&mut Self>, context: &mut Context<O>) -> Measured {
        let coarse = coarse.map(|Self { operator, vectors, .. }| (operator.mesh(), vectors));
        let mut pass = Pass { operator: &self.operator, shared: &context.shared, vectors: &mut self.vectors, coarse };
        let measured = pass.run(&self.queue.stages, &mut context.workers);
        self.queue.stages.clear();
        if let Some(pending) = &mut context.refining.pending {
            pending.max_norm = pending.max_norm.max(measured.correction_max);
        }
        measured
    }

    pub fn bytes(&self) -> usize {
        self.vectors.bytes() + self.operator.bytes()
    }
}
