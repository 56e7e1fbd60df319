//! Runs a list of stages over a level, as one wavefront if it can.

use super::shared::Shared;
use super::stage::{MOST_STAGES, Stage};
use super::visit::Visit;
use super::workers::Workers;
use crate::aggregate::Labels;
use crate::algorithms::Measured;
use crate::medium::grids::Transfer;
use crate::medium::mesh::Mesh;
use crate::medium::operator::Operator;
use crate::medium::vectors::{F, Vectors};
use crate::simd::{Simd, Span};
use crate::wavefront::{Axis, Tile, Wavefront, lags};

/// The points of a tile, and its fewest rows. A pass keeps a tile for each of its stages in a core's own cache.
const SLAB_POINTS: usize = 1 << 12;
const LEAST_ROWS: usize = 24;

/// The points of a tile in 2D.
const STRIPE_POINTS: usize = 1 << 13;

/// A level with fewer points stays in cache, and gains nothing from prefetching.
const LEAST_PREFETCHED: usize = 1 << 16;

/// Line relaxation needs all the rows of a plane. With fewer planes than this it is a pass of its own, in which the threads
/// take strips of so many columns.
const LEAST_PLANES: usize = 48;
const STRIP: usize = 128;

/// What lies below a level.
pub enum Below<'a> {
    Nothing,
    /// The labels of the points, and the correction of their aggregates.
    Graph(&'a Labels, &'a [f64]),
    Grid(&'a Transfer, &'a Mesh, Shared<'a>),
}

impl<'a> Below<'a> {
    pub fn grid(transfer: &'a Transfer, mesh: &'a Mesh, vectors: &'a mut Vectors) -> Self {
        Self::Grid(transfer, mesh, Shared::new(vectors, mesh))
    }
}

pub struct Pass<'a> {
    pub simd: Simd,
    pub operator: &'a Operator,
    pub below: Below<'a>,
}

impl Pass<'_> {
    /// Runs the stages in order.
    pub fn run(&self, stages: &[Stage], vectors: &mut Vectors, workers: &mut Workers) -> Measured {
        let mesh = &self.operator.mesh;
        let stands_alone = |stage: &Stage| matches!(stage, Stage::Lines { .. }) && mesh.shape[0] < LEAST_PLANES;
        // A halo is one plane deep, so on several ranks a stage that reads it starts a new wavefront.
        let reads_halo = |stage: &Stage| mesh.is_split() && stage.footprint().reaches[0] != 0;
        for stages in stages.chunk_by(|last, next| !(stands_alone(last) || stands_alone(next) || reads_halo(next))) {
            let reached = if reads_halo(&stages[0]) { stages[0].footprint().reaches[0] } else { 0 };
            for vector in (0..=F).filter(|vector| reached >> vector & 1 == 1) {
                let size = vectors.precision(vector).bytes();
                mesh.exchange(vectors.bytes_mut(vector), size, &mut workers.communicator);
            }
            self.run_wavefront(stages, stands_alone(&stages[0]), vectors, workers);
        }
        let mut total = Measured::default();
        if !stages.iter().any(Stage::measures) {
            return total;
        }
        // Lines are added up in order, so the result does not depend on the threads.
        for sums in vectors.sums.iter_mut().map(std::mem::take) {
            total.sums.iter_mut().zip(sums).for_each(|(total, sum)| *total += sum);
        }
        workers.each.iter_mut().for_each(|worker| total.merge(&std::mem::take(&mut worker.measured)));
        workers.communicator.as_mut().map_or(total, |communicator| total.over_ranks(communicator))
    }

    fn run_wavefront(&self, stages: &[Stage], in_strips: bool, vectors: &mut Vectors, workers: &mut Workers) {
        let mesh = &self.operator.mesh;
        // With lines, the second axis of the wavefront counts strips in place of rows.
        let has_lines = stages.iter().any(|stage| matches!(stage, Stage::Lines { .. }));
        let strip = if in_strips { STRIP } else { mesh.pitch };
        let counts = [mesh.shape[0], if has_lines { mesh.shape[2].div_ceil(strip) } else { mesh.shape[1] }, 1];
        let tile = match counts {
            _ if has_lines => [1; 3],
            [1, ..] | [_, 1, _] => {
                [0, 1, 2].map(|axis| if counts[axis] > 1 { (STRIPE_POINTS / mesh.pitch).max(1) } else { 1 })
            }
            _ => {
                let rows = (SLAB_POINTS / mesh.pitch).max(LEAST_ROWS).min(mesh.shape[1]);
                [(SLAB_POINTS / (rows * mesh.pitch)).max(1), rows, 1]
            }
        };
        let axes = [0, 1, 2].map(|axis| {
            let own = Span::of(counts[axis]);
            Axis { own, limits: own, wraps: counts[axis] > 1 && mesh.wraps(axis), tile: tile[axis] }
        });
        let lags = lags::<MOST_STAGES>(stages.iter().map(Stage::footprint).map(|of| (of.writes, of.reaches)), counts);
        let wavefront = Wavefront::new(axes, &lags[..stages.len()], workers.threads(mesh));
        let shared = Shared::new(vectors, mesh);
        wavefront.run(&mut workers.each, &|worker, tile| {
            let lines_of = |tile: &Tile, index: usize| {
                tile.region(index)
                    .map(|[planes, rows, _]| [planes, if has_lines { Span::of(mesh.shape[1]) } else { rows }])
            };
            worker.prefetch.clear();
            if let Some(next) = tile.next().filter(|_| mesh.len() >= LEAST_PREFETCHED && !in_strips) {
                let [now, next] = [tile, &next].map(|tile| move |index| lines_of(tile, index));
                self.queue_prefetches(stages, &shared, (now, next), &mut worker.prefetch);
            }
            for (index, &stage) in stages.iter().enumerate() {
                let Some(lines) = lines_of(tile, index) else { continue };
                let first =
                    tile.region(index).filter(|_| in_strips).map_or(0, |[_, strips, _]| strips.start as usize * strip);
                let columns = first..first + strip;
                // SAFETY: the lags cover what each stage touches, so the wavefront's promise is the one that is asked for.
                unsafe { Visit::new(self, &shared, stage, lines, columns) }.run(worker);
            }
        });
    }
}
