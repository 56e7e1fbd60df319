//! Runs a list of stages over the finest level, as one wavefront.

use super::stage::{CYCLE_WEIGHTS, EXACT_WEIGHTS, Measured, Stage, Vectors};
use super::visit::{Shared, Visit};
use crate::Precision;
use crate::aggregate::Labels;
use crate::comm::Communicator;
use crate::simd::{Queue, Simd, Span};
use crate::variable::field::Field;
use crate::variable::mesh::{LEAST_SHARED, Mesh};
use crate::variable::operator::Operator;
use crate::wavefront::{Axis, Lag, Tile, Wavefront};

/// The points of a tile, and its fewest rows. A pass keeps about six tiles in a core's own cache.
const SLAB_POINTS: usize = 1 << 12;
const LEAST_ROWS: usize = 24;

/// A level with fewer points stays in cache, and gains nothing from prefetching.
const LEAST_PREFETCHED: usize = 1 << 16;

/// More than any pass has.
const MOST_STAGES: usize = 12;

/// What a thread keeps. It has its cache lines to itself.
#[derive(Default)]
#[repr(align(128))]
pub struct Worker {
    pub(super) measured: Measured,
    pub(super) prefetch: Queue,
}

pub struct Pass<'a> {
    pub simd: Simd,
    pub operator: &'a Operator,
    /// The labels of the points, and the correction of their aggregates.
    pub coarse: (&'a Labels, &'a [f64]),
}

impl Pass<'_> {
    /// Runs the stages in order. There is a worker for each thread that may take part.
    pub fn run(
        &self,
        stages: &[Stage],
        vectors: &mut Vectors,
        workers: &mut [Worker],
        communicator: &mut Option<Communicator>,
    ) -> Measured {
        if communicator.is_none() {
            self.run_wavefront(stages, vectors, workers);
        }
        // A halo is one plane deep, so on several ranks each stage is a pass of its own.
        for stage in if communicator.is_some() { stages } else { &[] } {
            let mut exchange = |field: &mut Field| field.exchange(&self.operator.mesh, communicator);
            match *stage {
                Stage::Residual { .. } | Stage::Subtract => exchange(&mut vectors.u),
                Stage::Relax { x, .. } | Stage::Defect { x } => exchange(&mut vectors.x[x]),
                Stage::Products { x } => [&mut vectors.x[x], &mut vectors.p].into_iter().for_each(exchange),
                Stage::Advance { .. } | Stage::Start { .. } | Stage::Prolong { .. } => {}
            }
            self.run_wavefront(&[*stage], vectors, workers);
        }
        let mut total = Measured::default();
        workers.iter_mut().for_each(|worker| total.merge(&std::mem::take(&mut worker.measured)));
        communicator.as_mut().map_or(total, |communicator| total.over_ranks(communicator))
    }

    fn run_wavefront(&self, stages: &[Stage], vectors: &mut Vectors, workers: &mut [Worker]) {
        let mesh = &self.operator.mesh;
        // A stage that reads the rows around its own runs one plane and one row behind. So does the one after it, which
        // may overwrite them.
        let mut lags: [Lag; MOST_STAGES] = [[0; 3]; MOST_STAGES];
        for index in 1..stages.len() {
            let gap = usize::from(stages[index].reads_around() || stages[index - 1].reads_around());
            lags[index] =
                [0, 1, 2].map(|axis| lags[index - 1][axis] + if axis < 2 && mesh.shape[axis] > 1 { gap } else { 0 });
        }
        let rows = (SLAB_POINTS / mesh.pitch).max(LEAST_ROWS).min(mesh.shape[1]);
        let tile = [(SLAB_POINTS / (rows * mesh.pitch)).max(1), rows, 1];
        let axes = [0, 1, 2].map(|axis| {
            let own = Span::of(if axis < 2 { mesh.shape[axis] } else { 1 });
            Axis { own, limits: own, wraps: axis < 2 && mesh.wraps[axis], tile: tile[axis] }
        });
        let wavefront = Wavefront::new(axes, &lags[..stages.len()], threads_for(mesh, workers.len()));
        let shared = Shared::new(vectors, mesh.pitch);
        wavefront.run(workers, &|worker, tile| {
            self.queue_prefetches(stages, &shared, tile, &mut worker.prefetch);
            for (index, &stage) in stages.iter().enumerate() {
                if let Some(region) = tile.region(index) {
                    // SAFETY: the lags cover what each stage reads, so the wavefront's promise is the one that is asked for.
                    unsafe { Visit { pass: self, shared: &shared, stage, region, worker }.run() };
                }
            }
        });
    }

    /// Asks for what the next tile will be the first to touch, at a pace that spreads that over the work of this one.
    fn queue_prefetches(&self, stages: &[Stage], shared: &Shared, tile: &Tile, queue: &mut Queue) {
        let (operator, mesh) = (self.operator, &self.operator.mesh);
        queue.clear();
        let Some(next) = tile.next().filter(|_| mesh.len() >= LEAST_PREFETCHED) else { return };
        let (mut touched, mut turns) = (0u16, 0);
        for (index, stage) in stages.iter().enumerate() {
            let weights = if stage.is_exact() { &operator.exact } else { operator.for_cycle() };
            let lanes = self.simd.lanes(if stage.is_exact() { Precision::F64 } else { operator.precision });
            turns += tile.region(index).map_or(0, |[planes, rows, _]| planes.len() * rows.len() * mesh.pitch / lanes);
            let Some([planes, rows, _]) = next.region(index) else { continue };
            let mut want = |(first, size): (usize, usize)| {
                let (line, rows) = (mesh.pitch * size, rows.meet(Span::of(mesh.shape[1])));
                let planes = planes.meet(Span::of(mesh.shape[0]));
                let first = first + (planes.start as usize * mesh.shape[1] + rows.start as usize) * line;
                queue.want(first, (mesh.shape[1] * line) as isize, rows.len() * line, planes.len());
            };
            let fresh = stage.operands() & !touched;
            touched |= fresh;
            let vectors = (0..).zip(&shared.vectors).filter(|(place, _)| fresh >> place & 1 == 1);
            vectors.for_each(|(_, vector)| want(vector.place()));
            if fresh & (1 << EXACT_WEIGHTS | 1 << CYCLE_WEIGHTS) != 0 {
                weights.couplings.iter().chain([&weights.row_sums]).map(Field::place).for_each(&mut want);
            }
            if let Stage::Prolong { .. } = stage {
                want(self.coarse.0.place());
            }
        }
        queue.pace(turns, 2 * self.simd.lanes(Precision::F32) * size_of::<f32>());
    }
}

/// The threads that a pass over a mesh would use now.
pub fn threads_for(mesh: &Mesh, workers: usize) -> usize {
    let most = (mesh.len() / LEAST_SHARED).min(workers);
    if most > 1 { most.min(rayon::current_num_threads()) } else { 1 }
}
