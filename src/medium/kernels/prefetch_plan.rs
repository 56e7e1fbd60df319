//! What to fetch from memory for the next tile, while this one is being worked on in cache.

use std::ops::Range;

use super::step::Step;
use crate::aggregate;
use crate::grid::kernels::{Lines, Lookahead};
use crate::grid::{At, Mesh, Pointwise, Slot, Stage, Table, moved};
use crate::medium::operator::Operator;
use crate::medium::weights::Weights;
use crate::precision::Precision;
use crate::simd::{Lanes, Queue, Span, prefetch};

impl Operator {
    /// Asks for what the next tile will be the first to touch, at a pace that spreads that over the work of this one.
    pub(in crate::medium) fn queue_prefetches(
        &self,
        graphs: &aggregate::Hierarchy,
        ahead: &Lookahead<Step>,
        queue: &mut Queue,
    ) {
        let (mut touched, mut has_weights, mut turns) = (0, false, 0);
        for (index, &stage) in ahead.stages.iter().enumerate() {
            if let Some(precision) = self.fetching_precision(stage) {
                turns += ahead.lines_now(index) * self.mesh.pitch / ahead.simd.lanes(precision);
            }
            let Some(lines) = ahead.want_vectors(index, &mut touched, queue) else { continue };
            match stage {
                Stage::Pointwise(_) | Stage::Residual { .. } => {}
                Stage::Subtract => want_part(queue, &self.weights.table, lines, self.bytes_read(&self.weights)),
                Stage::Products { .. }
                | Stage::Defect { .. }
                | Stage::Own(Step::Start { .. } | Step::Relax { .. } | Step::Lines { .. }) => {
                    if !std::mem::replace(&mut has_weights, true) {
                        want_part(queue, &self.in_cycle().table, lines, self.bytes_read(self.in_cycle()));
                        self.inverse.iter().for_each(|inverse| want_table(queue, inverse, lines));
                    }
                }
                Stage::Own(Step::AddAggregates { .. }) => {
                    self.mesh.want((graphs.correction().0.address(), self.mesh.pitch * size_of::<u32>()), lines, queue);
                }
                Stage::Own(step) => self.want_transfer(step, lines, ahead, queue),
            }
        }
        queue.pace(turns, 2 * ahead.simd.lanes(Precision::F32) * size_of::<f32>());
    }

    /// That of a stage's lanes, if it fetches a little at each register.
    fn fetching_precision(&self, stage: Stage<Step>) -> Option<Precision> {
        match stage {
            Stage::Pointwise(Pointwise::Clear { .. } | Pointwise::Add { .. }) => None,
            Stage::Pointwise(_) | Stage::Residual { .. } | Stage::Subtract => Some(Precision::F64),
            Stage::Products { .. } | Stage::Defect { .. } => Some(self.precision()),
            Stage::Own(step) => matches!(step, Step::Start { .. } | Step::Relax { .. }).then(|| self.precision()),
        }
    }

    fn bytes_read(&self, weights: &Weights) -> Range<usize> {
        weights.bytes_read(!self.sealed.is_inside())
    }

    fn want_transfer(&self, step: Step, [planes, rows]: Lines, ahead: &Lookahead<Step>, queue: &mut Queue) {
        if planes.is_empty() || rows.is_empty() {
            return;
        }
        let transfer = self.transfer();
        let kept = |axis: usize, span: Span| {
            let [start, end] =
                [span.start, span.end].map(|index| transfer.splits[axis].kept_before(index as usize) as isize);
            Span::new(start, end)
        };
        let coarse = [kept(0, planes.shifted(self.mesh.own.start)), kept(1, rows)];
        let made = [coarse[0].shifted(-transfer.first_plane), coarse[1]];
        let mut want =
            |axis, lines| transfer.interpolation(axis).into_iter().for_each(|table| want_table(queue, table, lines));
        match step {
            Step::RestrictPlanes { .. } => want(0, [planes.shifted(1), rows]),
            Step::RestrictRows { .. } => {
                want(1, [made[0], rows.shifted(1)]);
                want(2, made);
                ahead.want_coarse(Slot::B, coarse, queue);
            }
            Step::ProlongColumns { from, .. } => {
                want(2, made);
                ahead.want_coarse(from, coarse, queue);
            }
            Step::Prolong { axis, .. } => want(axis, [if axis == 0 { planes } else { made[0] }, rows]),
            _ => {}
        }
    }
}

fn want_table(queue: &mut Queue, table: &Table, lines: Lines) {
    want_part(queue, table, lines, 0..table.lookup().line_bytes);
}

/// Only some bytes of each line.
fn want_part(queue: &mut Queue, table: &Table, lines: Lines, bytes: Range<usize>) {
    let ((first, count), pitch) = (table.stretch(lines), table.lookup().line_bytes);
    queue.want(first + bytes.start, pitch as isize, bytes.len(), count);
}

/// The exact weights are more than the queue can fetch. So the residual of a line fetches those of the next plane itself.
pub struct Ahead {
    next: usize,
    step: usize,
}

impl Ahead {
    /// It fetches these bytes of that line.
    #[inline(always)]
    pub fn of<V: Lanes>(mesh: &Mesh, weights: &Weights, at: At, bytes: &Range<usize>) -> Self {
        let first = line_ahead(mesh, weights, at);
        Self { next: first + bytes.start, step: bytes.len() / mesh.pitch * V::COUNT }
    }

    #[inline(always)]
    pub fn advance<V: Lanes>(&mut self) {
        (0..4 * size_of::<V>()).step_by(64).for_each(|byte| prefetch(self.next + byte));
        self.next += self.step;
    }
}

#[inline(always)]
fn line_ahead(mesh: &Mesh, weights: &Weights, at: At) -> usize {
    let lookup = weights.table.lookup();
    lookup.bytes.as_ptr().addr() + lookup.start(moved(at, usize::from(mesh.shape[0] == 1), 1))
}

/// Fetches the row sums at the two ends of that line, for when it has no others.
#[inline(always)]
pub fn prefetch_wall_sums(mesh: &Mesh, weights: &Weights, at: At) {
    let first = line_ahead(mesh, weights, at);
    prefetch(first);
    prefetch(first + weights.precision.arithmetic().bytes() * (mesh.shape[2] - 1));
}
