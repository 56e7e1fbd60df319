//! A level that is a grid. Each step of an algorithm queues stages, and a pass runs when a number or a vector is wanted.

use stencilmg_stencils::StencilError;

use super::grids::{Anisotropy, Transfer};
use super::kernels::{Below, MOST_STAGES, Pass, Stage, Workers, fill_inverse_diagonal, fill_inverse_pivots};
use super::operator::Operator;
use super::refinement::Refining;
use super::smoother::Relaxation;
use super::table::{Classes, Table};
use super::vectors::Vectors;
use crate::aggregate::Hierarchy;
use crate::algorithms::{Measured, Visits};
use crate::comm::{agree, any};
use crate::separable;

pub struct Level {
    /// 0 for the finest.
    pub index: usize,
    pub operator: Operator,
    pub vectors: Vectors,
    pub relaxation: Relaxation,
    /// The way to the next grid, and the medium that it was chosen for.
    pub link: Link,
    pub anisotropy: Anisotropy,
    /// The longest side of the box over the least spacing.
    pub aspect: f64,
    pub visits: Visits,
    pub(super) queue: Vec<Stage>,
    pub(super) progress: Progress,
}

#[derive(Default)]
pub enum Link {
    #[default]
    Undecided,
    /// The level is a single point.
    End,
    Coarser {
        transfer: Transfer,
        needs_lines: bool,
        least_rough: f64,
    },
    /// The level is split and small. The next is a whole copy of it on every rank, which does its work.
    Gathered,
}

/// How far the cycles on the present `b` have come.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    /// The vector that holds `x` once the queue has run, unless `x` is 0.
    pub x: Option<usize>,
    /// Whether the way down has been run for the next cycle.
    pub is_restricted: bool,
    pub cycles: usize,
    /// While it is being solved exactly, the max norms of the last two defects that it restricted.
    pub defects: [f64; 2],
    /// If another cycle can improve `x`, the part of `‖b‖` that rounding it leaves in the defect.
    pub rounding: Option<f64>,
}

/// What lies below the finest level.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Coarse {
    #[default]
    Grids,
    Graphs,
    Separable,
}

/// What the levels share.
pub struct Context {
    pub workers: Workers,
    pub graphs: Hierarchy,
    pub separable: separable::Hierarchy,
    pub coarse: Coarse,
    /// Whether the cycle must be a symmetric linear operator.
    pub is_symmetric: bool,
    pub refining: Refining,
}

impl Level {
    pub fn new(index: usize, operator: Operator, aspect: f64) -> Self {
        let (vectors, relaxation, link, anisotropy, progress) = Default::default();
        let (visits, queue) = (Visits::Count(1), Vec::with_capacity(MOST_STAGES));
        Self { index, operator, vectors, relaxation, link, anisotropy, aspect, visits, queue, progress }
    }

    /// Takes a smoother, and finds what that needs of the weights. Returns whether it is known that the rows are dominant.
    pub fn set_relaxation(&mut self, relaxation: Relaxation, workers: &mut Workers) -> Result<bool, StencilError> {
        self.relaxation = relaxation;
        if self.index == 0 && !relaxation.by_lines {
            return Ok(false);
        }
        let inverse = self.operator.inverse.take();
        let (mesh, weights) = (&self.operator.mesh, &self.operator.weights);
        let classes = || Classes::new(mesh, |axis, index| Some(weights.table.classes.around::<3>(axis, index)));
        let table = inverse.map_or_else(|| Table::new(mesh, classes()?), Ok).and_then(|mut table| {
            table.reserve(mesh, mesh.pitch * weights.precision.arithmetic().bytes()).map(|()| table)
        });
        let mut table = agree(&mut workers.communicator, table)?;
        let is_dominant = if relaxation.by_lines {
            fill_inverse_pivots(mesh, weights, &mut table, workers);
            false
        } else {
            fill_inverse_diagonal(mesh, weights, &mut table, workers)
        };
        self.operator.inverse = Some(table);
        Ok(!any(&mut workers.communicator, !is_dominant))
    }

    /// Runs the queue.
    pub(super) fn flush(&mut self, coarse: Option<&mut Self>, context: &mut Context) -> Measured {
        let below = match (&self.link, coarse) {
            _ if context.coarse == Coarse::Graphs => {
                let (labels, correction) = context.graphs.correction();
                Below::Graph(labels, correction)
            }
            (Link::Coarser { transfer, .. }, Some(Self { operator, vectors, .. })) => {
                Below::grid(transfer, &operator.mesh, vectors)
            }
            _ => Below::Nothing,
        };
        let pass = Pass { simd: context.workers.simd, operator: &self.operator, below };
        let measured = pass.run(&self.queue, &mut self.vectors, &mut context.workers);
        self.queue.clear();
        measured
    }

    pub fn bytes(&self) -> usize {
        let transfer = if let Link::Coarser { transfer, .. } = &self.link { transfer.bytes() } else { 0 };
        self.vectors.bytes() + self.operator.bytes() + transfer
    }
}
