//! What to fetch from memory for the next tile, while this one is being worked on in cache.

use std::mem::replace;
use std::ops::Range;

use super::pass::{Below, Pass};
use super::shared::Shared;
use super::stage::{Footprint, Stage};
use crate::medium::mesh::{At, Mesh, moved};
use crate::medium::operator::Operator;
use crate::medium::table::Table;
use crate::medium::vectors::{B, F};
use crate::medium::weights::Weights;
use crate::precision::Precision;
use crate::simd::{Lanes, Queue, Span, prefetch};

/// Planes and rows.
type Lines = [Span; 2];

impl Pass<'_> {
    /// Asks for what the next tile will be the first to touch, at a pace that spreads that over the work of this one. Each
    /// function gives the lines of a stage in its tile.
    pub(super) fn queue_prefetches(
        &self,
        stages: &[Stage],
        shared: &Shared,
        (now, next): (impl Fn(usize) -> Option<Lines>, impl Fn(usize) -> Option<Lines>),
        queue: &mut Queue,
    ) {
        let (operator, mesh) = (self.operator, &self.operator.mesh);
        let (mut touched, mut has_weights, mut turns) = (0, false, 0);
        for (index, stage) in stages.iter().enumerate() {
            let is_exact = stage.is_exact();
            if !stage.is_transfer() && !matches!(stage, Stage::Lines { .. }) {
                let lanes = self.simd.lanes(if is_exact { Precision::F64 } else { operator.precision() });
                turns += now(index).map_or(0, |[planes, rows]| planes.len() * rows.len() * mesh.pitch / lanes);
            }
            let Some([planes, rows]) = next(index) else { continue };
            let within =
                |[planes, rows]: Lines| [planes.meet(Span::of(mesh.shape[0])), rows.meet(Span::of(mesh.shape[1]))];
            let (lines, Footprint { reads, writes, reaches }) = (within([planes, rows]), stage.footprint());
            for vector in (0..=F).filter(|vector| ((reads | writes) & !touched) >> vector & 1 == 1) {
                let [onward, around] = [0, 1].map(|axis| reaches[axis] >> vector & 1 == 1 && mesh.shape[axis] > 1);
                let lines = within([planes.shifted(onward.into()), rows.grown(around.into())]);
                want_vector(queue, shared.place(vector), mesh, lines);
            }
            touched |= reads | writes;
            if stage.is_transfer() {
                self.want_transfer(*stage, lines, queue);
            } else if !stage.is_pointwise()
                && !replace(&mut has_weights, true)
                && !matches!(stage, Stage::Residual { .. })
            {
                let bytes = operator.weights.bytes_read(mesh.pitch, is_exact, !operator.sealed.is_inside());
                want_part(queue, &operator.weights.table, lines, bytes);
                operator.inverse.iter().filter(|_| !is_exact).for_each(|inverse| want_table(queue, inverse, lines));
            }
        }
        queue.pace(turns, 2 * self.simd.lanes(Precision::F32) * size_of::<f32>());
    }

    fn want_transfer(&self, stage: Stage, lines @ [planes, rows]: Lines, queue: &mut Queue) {
        let mesh = &self.operator.mesh;
        let (transfer, coarse_mesh, coarse) = match (&self.below, stage) {
            (Below::Graph(labels, _), Stage::AddAggregates { .. }) => {
                return want_vector(queue, (labels.address(), mesh.pitch * size_of::<u32>()), mesh, lines);
            }
            (Below::Grid(transfer, mesh, vectors), _) if !planes.is_empty() && !rows.is_empty() => {
                (transfer, mesh, vectors)
            }
            _ => return,
        };
        let kept = |axis: usize, span: Span| {
            let [start, end] =
                [span.start, span.end].map(|index| transfer.splits[axis].kept_before(index as usize) as isize);
            Span::new(start, end)
        };
        let coarse_lines = [kept(0, planes.shifted(mesh.own.start)).shifted(-coarse_mesh.own.start), kept(1, rows)];
        let (factors, vector) = match stage {
            Stage::RestrictPlanes { .. } => ([Some((0, [planes.shifted(1), rows])), None], None),
            Stage::RestrictRows { .. } => {
                ([Some((1, [coarse_lines[0], rows.shifted(1)])), Some((2, coarse_lines))], Some(B))
            }
            Stage::ProlongColumns { from, .. } => ([Some((2, coarse_lines)), None], Some(from)),
            Stage::Prolong { axis, .. } => {
                ([Some((axis, [if axis == 0 { planes } else { coarse_lines[0] }, rows])), None], None)
            }
            _ => return,
        };
        for (axis, lines) in factors.into_iter().flatten() {
            transfer.interpolation(axis).into_iter().for_each(|table| want_table(queue, table, lines));
        }
        vector.into_iter().for_each(|vector| want_vector(queue, coarse.place(vector), coarse_mesh, coarse_lines));
    }
}

/// The vector starts at an address, and its lines have so many bytes.
fn want_vector(queue: &mut Queue, (first, bytes): (usize, usize), mesh: &Mesh, [planes, rows]: Lines) {
    let first = first + (planes.start as usize * mesh.shape[1] + rows.start as usize) * bytes;
    queue.want(first, (mesh.shape[1] * bytes) as isize, rows.len() * bytes, planes.len());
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
    pub fn of<V: Lanes>(Operator { mesh, weights, .. }: &Operator, at: At, bytes: &Range<usize>) -> Self {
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
pub fn prefetch_wall_sums(Operator { mesh, weights, .. }: &Operator, at: At, is_exact: bool) {
    let (first, bytes) = (line_ahead(mesh, weights, at), weights.bytes_read(mesh.pitch, is_exact, false));
    let last = weights.precision.arithmetic().bytes() * (mesh.shape[2] - 1);
    [first, first + last].into_iter().for_each(prefetch);
    if is_exact {
        [first + bytes.end, first + bytes.end + last].into_iter().for_each(prefetch);
    }
}
