//! The stages of a medium's smoother and transfers.

use std::ops::Range;

use super::kernels::Step;
use super::operator::{Link, Operator};
use super::{Context, Level};
use crate::aggregate;
use crate::grid::kernels::{Lookahead, Tile};
use crate::grid::{self, At, Footprint, Mesh, Pointwise, Queue, Slot, Stage, Way, Worker};
use crate::precision::Precision;

/// What lies below the last grid.
#[derive(Default)]
pub struct Below {
    pub kind: Coarse,
    pub graphs: aggregate::Hierarchy,
}

/// What the coarse levels are.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Coarse {
    #[default]
    Grids,
    Graphs,
}

impl Operator {
    fn relax(&self, omega: f64, queue: &mut Queue<Step>) {
        let by_lines = self.relaxation.by_lines;
        if queue.x.is_none() && self.weights.pattern.is_star() && !by_lines {
            return queue.push_turn(Step::Start { omega });
        } else if queue.x.is_none() {
            queue.push(Pointwise::Clear { x: Slot::X0 });
        }
        let x = *queue.x.get_or_insert(Slot::X0);
        if by_lines {
            queue.push(Stage::Defect { x });
        }
        queue.push_turn(if by_lines { Step::Lines { x, omega } } else { Step::Relax { x, omega } });
    }
}

impl grid::Operator for Operator {
    type Step = Step;
    type Shared = Below;
    const ORDER: usize = 2;

    fn mesh(&self) -> &Mesh {
        &self.mesh
    }

    fn footprint(step: Step) -> Footprint {
        step.footprint()
    }

    fn visit<'m>(&'m self, below: &'m Below, stage: Stage<Step>, tile: Tile<'m>, worker: &'m mut Worker) {
        self.dispatch(&below.graphs, stage, tile, worker);
    }

    fn smooth(&self, way: Way, is_symmetric: bool, queue: &mut Queue<Step>) {
        let steps = self.relaxation.steps(is_symmetric)[way as usize];
        (0..steps).for_each(|step| self.relax(self.relaxation.omega(step, steps), queue));
        if way == Way::Up && (steps == 0 || self.relaxation.by_lines) {
            self.mask_x(queue);
        }
    }

    fn restrict(&self, mut from: Slot, queue: &mut Queue<Step>) {
        if self.transfer().interpolation(0).is_some() {
            let to = queue.spare();
            queue.push(Stage::Own(Step::RestrictPlanes { from, to }));
            from = to;
        }
        queue.push(Stage::Own(Step::RestrictRows { from }));
    }

    fn prolong(&self, from: Slot, queue: &mut Queue<Step>) {
        let to = queue.spare();
        queue.push(Stage::Own(Step::ProlongColumns { from, to }));
        for axis in [1, 0].into_iter().filter(|&axis| self.transfer().interpolation(axis).is_some()) {
            queue.push(Stage::Own(Step::Prolong { axis, vector: to }));
        }
        match queue.x {
            Some(x) => queue.push(Pointwise::Add { x }),
            None => queue.x = Some(to),
        }
    }

    fn correct_last(level: &mut Level, context: &mut Context) {
        if context.shared.kind == Coarse::Graphs {
            level.correct_from_graphs(context);
        } else if level.is_exact() {
            level.solve_exactly();
        }
    }

    #[inline(always)]
    fn mask(&self, at: At, first: usize, values: &mut [f64]) {
        if self.has_inactive {
            let points = values.iter_mut().zip(&self.flags(at)[first..]);
            points.for_each(|(value, &flags)| *value = if flags > 0 { *value } else { 0.0 });
        }
    }

    fn steps(&self) -> [usize; 2] {
        self.relaxation.steps(false)
    }

    fn stencil_points(&self) -> usize {
        self.weights.pattern.points(&self.mesh)
    }

    fn bytes(&self) -> usize {
        let of_link = match &self.link {
            Link::Coarser { transfer, .. } => transfer.bytes(),
            Link::Exact(dense) => dense.bytes(),
            Link::Undecided | Link::End => 0,
        };
        self.table_bytes() + of_link
    }

    fn spans(&self) -> &[Range<u32>] {
        &self.spans
    }

    fn prefetch(&self, below: &Below, ahead: &Lookahead<Step>, worker: &mut Worker) {
        self.queue_prefetches(&below.graphs, ahead, &mut worker.prefetch);
    }

    /// A step of point relaxation does it.
    fn mask_x(&self, queue: &mut Queue<Step>) {
        if let Some(x) = queue.x.filter(|_| self.has_inactive) {
            queue.push_turn(Step::Relax { x, omega: 0.0 });
        }
    }
}

impl Level {
    /// `x ← x + P A_c⁻¹ Pᵀ (b - A x)`, with the K-cycle of the graphs.
    fn correct_from_graphs(&mut self, Context { shared: Below { graphs, .. }, refining, workers }: &mut Context) {
        let (x, is_linear, communicator) = (self.queue.present_x(), refining.is_symmetric, &mut workers.communicator);
        match self.vectors.precision(x) {
            Precision::F32 => graphs.solve(self.vectors.values::<f32>(x.other()), is_linear, communicator),
            _ => graphs.solve(self.vectors.values::<f64>(x.other()), is_linear, communicator),
        }
        self.queue.push(Stage::Own(Step::AddAggregates { x }));
    }
}
