//! Runs a list of stages over a level, as one wavefront if it can.

use stencilmg_stencils::StencilError;

use super::energy::scratch_rows;
use super::row::Line;
use super::stage::Stage;
use super::vectors::{F, Shared, Vectors};
use super::visit::Visit;
use crate::algorithms::Measured;
use crate::comm::{Communicator, agree};
use crate::plate::mesh::{LEAST_SHARED, Mesh, PAD, REACH};
use crate::plate::splines::Splines;
use crate::plate::table::Table;
use crate::simd::{Buffer, Element, Simd, Span};
use crate::wavefront::{Axis, Wavefront, lags};

/// The stages of one wavefront.
const MOST_STAGES: usize = 16;

/// The points of a tile, and its fewest rows. The finest level takes the moments of two more rows than it visits.
const TILE_POINTS: usize = 1 << 13;
const LEAST_ROWS: usize = 12;

/// The threads and ranks that run kernels.
pub struct Workers {
    pub simd: Simd,
    pub communicator: Option<Communicator>,
    /// A few rows for each thread that may take part in a pass.
    scratch: Vec<Buffer>,
}

impl Workers {
    pub fn new(finest: &Mesh, simd: Simd, mut communicator: Option<Communicator>) -> Result<Self, StencilError> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from).max(rayon::current_num_threads());
        let mut scratch: Vec<_> = (0..cores.min(finest.own.len()).max(1)).map(|_| Buffer::default()).collect();
        let bytes = (scratch_rows(finest) * finest.pitch + PAD) * size_of::<f64>();
        agree(&mut communicator, scratch.iter_mut().try_for_each(|rows| rows.reserve_untouched(bytes)))?;
        Ok(Self { simd, communicator, scratch })
    }

    /// The threads that a pass over a mesh would use now.
    pub fn threads(&self, mesh: &Mesh) -> usize {
        let most = (mesh.own.len() * mesh.pitch / LEAST_SHARED).min(self.scratch.len());
        if most > 1 { most.min(rayon::current_num_threads()) } else { 1 }
    }

    pub fn bytes(&self) -> usize {
        self.scratch.iter().map(Buffer::bytes).sum::<usize>()
            + self.communicator.as_ref().map_or(0, Communicator::bytes)
    }
}

pub struct Pass<'a> {
    pub mesh: &'a Mesh,
    /// The weights of the cycle, and on the finest level the exact ones too.
    pub weights: &'a Table,
    pub exact: Option<&'a Table>,
}

impl<'a> Pass<'a> {
    #[inline(always)]
    pub(super) fn line<E: Element>(&self, row: isize) -> Line<'a, E> {
        Line::new(self.weights.line(self.mesh, row), self.mesh)
    }

    /// Runs the stages in order.
    pub fn run(
        &self,
        stages: &[Stage],
        vectors: &mut Vectors,
        mut below: Option<(&[Splines; 2], &Mesh, &mut Vectors)>,
        workers: &mut Workers,
    ) -> Measured {
        // A halo is as deep as one stage reaches, so on several ranks a stage that reads it starts a new wavefront.
        let reads_halo = |stage: &Stage| self.mesh.is_split && stage.footprint()[1] != 0;
        for stages in stages.chunk_by(|_, next| !reads_halo(next)).flat_map(|stages| stages.chunks(MOST_STAGES)) {
            let reached = if reads_halo(&stages[0]) { stages[0].footprint()[1] } else { 0 };
            for vector in (0..=F).filter(|vector| reached >> vector & 1 == 1) {
                vectors.complete(self.mesh, vector, &mut workers.communicator);
            }
            let below = below.as_mut().map(|(splines, mesh, vectors)| (*splines, Shared::new(vectors, mesh)));
            self.run_wavefront(stages, (&Shared::new(vectors, self.mesh), below.as_ref()), workers);
        }
        let mut total = Measured::default();
        if !stages.iter().any(Stage::measures) {
            return total;
        }
        // Rows are added up in order, so the result does not depend on the threads.
        vectors.measured.iter_mut().for_each(|row| total.merge(&std::mem::take(row)));
        workers.communicator.as_mut().map_or(total, |communicator| total.over_ranks(communicator))
    }

    fn run_wavefront(
        &self,
        stages: &[Stage],
        (shared, below): (&Shared, Option<&(&[Splines; 2], Shared)>),
        workers: &mut Workers,
    ) {
        let (mesh, simd) = (self.mesh, workers.simd);
        let wraps = mesh.periodic[0] && !mesh.is_split && mesh.whole[0] > 1;
        let rows = Axis { own: mesh.own, limits: mesh.own, wraps, tile: (TILE_POINTS / mesh.pitch).max(LEAST_ROWS) };
        let single = Axis { own: Span::of(1), limits: Span::of(1), wraps: false, tile: 1 };
        let footprints = stages.iter().map(Stage::footprint).map(|[writes, reaches]| (writes, [reaches, 0]));
        let lags = lags::<MOST_STAGES>(footprints, [mesh.own.len(), 1, 1]).map(|lag| lag.map(|rows| REACH * rows));
        let wavefront = Wavefront::new([rows, single, single], &lags[..stages.len()], workers.threads(mesh));
        wavefront.run(&mut workers.scratch, &|scratch, tile| {
            for (index, &stage) in stages.iter().enumerate() {
                let Some([rows, ..]) = tile.region(index) else { continue };
                // SAFETY: the lags cover what each stage touches, so the wavefront's promise is the one that is asked for.
                // Each coarse row is written from one fine row, and no pass both writes and reads a coarse vector.
                let (vectors, below) =
                    unsafe { (shared.access(), below.map(|(splines, shared)| (*splines, shared.access()))) };
                Visit { pass: self, stage, rows, vectors, below, scratch }.run(simd);
            }
        });
    }
}
