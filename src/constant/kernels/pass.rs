//! Runs a list of stages over a level, as one wavefront.

use half::f16;

use super::array::{Array, COLUMNS, Order};
use super::combine::{Affine, Combine, InnerProducts, Reduction, Summand, clear};
use super::exact::ExactWeights;
use super::grid_transfer::{Restriction, scratch_lens};
use super::half_row::copy_to_ghosts;
use super::relax::{Relax, Update};
use super::residual::Copies;
use super::source::{Halo, Source};
use super::stage::{Equation, Operand, Restricted, RightSide, Stage, Step, Total};
use super::transfer::Transfer;
use super::weights::Weights;
use super::workers::{Crew, RESIDUAL_BLOCKS, Reductions, Scratch, ScratchSizes, Worker};
use crate::constant::mesh::Mesh;
use crate::precision::Precision;
use crate::simd::{Region, Simd, Span};
use crate::wavefront::{Axis, Lag, Wavefront};
use crate::workers::threads_among;

/// A level and the arrays that its stages name.
#[derive(Clone, Copy)]
pub struct Pass<'a> {
    pub simd: Simd,
    pub mesh: &'a Mesh,
    pub weights: &'a Weights,
    pub exact: Option<&'a ExactWeights>,
    /// The next level, and the transfer to it.
    pub coarse: Option<(&'a Mesh, &'a Transfer)>,
    /// By [`Operand`].
    pub arrays: &'a [Option<Array<'a>>; Operand::COUNT],
    /// What the exact residual multiplies [`Operand::Solution`] by.
    pub solution_factor: f64,
    pub source: Option<&'a Source<'a>>,
    /// Those of the exact residual's `u`, and of that residual itself.
    pub halos: [Option<&'a Halo<'a>>; 2],
}

/// What the stages of a pass have measured, over all threads and ranks.
#[derive(Clone, Copy, Debug, Default)]
pub struct Measured {
    /// The max norm of a residual, and its total.
    pub residual_max: f64,
    pub residual_total: f64,
    /// The max norm of the `u` of an exact residual.
    pub solution_max: f64,
    /// The max norm of what a combination adds, and the product of its input with `b`.
    pub input_max: f64,
    pub energy: f64,
    /// About the max norm of what a restriction wrote.
    pub restricted_max: f64,
    /// The products with `b`, and then with `-A x`, each of `x` and of the direction.
    pub products: [[f64; 2]; 2],
}

/// A pass, on its way to the threads.
struct HandedOver<'a>(&'a Pass<'a>);

// SAFETY: the threads use its arrays only through `Pass::visit`, on the tiles of a wavefront whose lags come from
// `Pass::lags`. By the wavefront's promise, no value that one thread writes is read or written by another in the same
// phase, and phases are separated by joins.
unsafe impl Sync for HandedOver<'_> {}

impl<'a> HandedOver<'a> {
    fn pass(&self) -> &'a Pass<'a> {
        self.0
    }
}

impl<'a> Pass<'a> {
    /// The scratch that passes over a level need, if they transfer in this precision.
    pub fn scratch_sizes(
        mesh: &Mesh,
        weights: &Weights,
        transfer: Option<&Transfer>,
        precision: Precision,
    ) -> ScratchSizes {
        let [prolonged, restricted, plane] = transfer.map_or([0; 3], |transfer| scratch_lens(mesh, transfer));
        let blocks = mesh.tile[2];
        let (residual, copies) = (RESIDUAL_BLOCKS.max(blocks) * COLUMNS, Copies::len(weights.footprint.reach, blocks));
        let [prolonged, restricted, plane] = [prolonged, restricted, plane].map(|len| len * precision.bytes());
        [prolonged, restricted, plane, residual * size_of::<f64>(), copies * size_of::<f64>()]
    }

    pub fn array(&self, operand: Operand) -> &'a Array<'a> {
        self.arrays[operand as usize].as_ref().expect("a stage names an array that its pass has")
    }

    pub(super) fn transfer(&self) -> &'a Transfer {
        self.coarse.expect("a level that transfers has a coarser one").1
    }

    /// Runs the stages in order.
    pub fn run(&self, stages: &[Stage], crew: &mut Crew) -> Measured {
        self.check(stages);
        match &self.mesh.partition {
            Some(partition) => self.run_on_ranks(partition, stages, crew),
            None => self.run_wavefront(stages, &mut crew.lags, &mut crew.workers.each).measured(),
        }
    }

    /// Checks what the kernels take for granted: that every array has the rows of its level in full, and that what is written
    /// is reached in no other way than the lags allow for.
    fn check(&self, stages: &[Stage]) {
        assert!(self.weights.storage == self.mesh.vectors);
        let fits = |array: &Array, mesh: &Mesh| match array.storage() {
            storage if storage.order == Order::Natural => storage.columns == mesh.shape[2],
            storage => *storage == *mesh.vectors,
        };
        let (fine, coarse) = self.arrays.split_at(Operand::CoarseX as usize);
        assert!(fine.iter().flatten().chain(self.source.map(|f| &f.values)).all(|array| fits(array, self.mesh)));
        assert!(coarse.iter().flatten().all(|array| self.coarse.is_some_and(|(mesh, _)| fits(array, mesh))));
        let vectors = || fine[..=Operand::B as usize].iter().flatten();
        assert!(vectors().all(|vector| *vector.storage() == *self.mesh.vectors));
        let [x, b] = [Operand::X, Operand::B].map(|operand| self.array(operand).precision());
        assert!(fine[..Operand::B as usize].iter().flatten().all(|vector| vector.precision() == x));
        assert!(x == b || x == b.arithmetic());
        assert!(vectors().all(|vector| vector.shares_memory_with(self.array(Operand::B))));
        assert!(b.arithmetic() == self.weights.arithmetic);
        assert!(stages.iter().all(Stage::is_well_formed));
        let outputs = stages.iter().filter_map(Stage::output).fold(0u32, |bits, operand| bits | 1 << operand as u32);
        let arrays = || self.arrays.iter().map(Option::as_ref).chain([self.source.map(|f| &f.values)]).enumerate();
        for (place, output) in arrays().filter(|(place, _)| outputs >> place & 1 == 1) {
            let output = output.expect("a stage names an array that its pass has");
            let is_apart = |(other, array): (usize, Option<&Array>)| {
                other == place || !array.is_some_and(|array| array.overlaps(output))
            };
            assert!(output.is_writable() && arrays().all(is_apart));
        }
    }

    /// What the wavefront needs to know of the level.
    pub(super) fn axes(&self, stages: &[Stage]) -> [Axis; 3] {
        // A wide stencil couples columns of one colour. They are relaxed together, so their row must stay whole.
        let in_place = |stage: &Stage| matches!(stage, Stage::Relax { step: Step::GaussSeidel { .. }, .. });
        self.mesh.axes(self.weights.footprint.reach[2] > 1 && stages.iter().any(in_place))
    }

    pub(super) fn run_wavefront(&self, stages: &[Stage], lags: &mut Vec<Lag>, workers: &mut [Worker]) -> Reductions {
        lags.clear();
        lags.extend(self.lags(stages));
        let threads = threads_among(workers, self.mesh.most_threads());
        let wavefront = Wavefront::new(self.axes(stages), lags, threads);
        let (plan, handed_over) = (self.prefetch_plan(stages, lags), HandedOver(self));
        wavefront.run(workers, &|worker, tile| {
            let (pass, mut scratch) = (handed_over.pass(), worker.scratch());
            if tile.is_first() {
                scratch.invalidate();
            }
            pass.queue_prefetches(&plan, stages, tile, &mut scratch);
            for (index, stage) in stages.iter().enumerate() {
                if let Some(region) = tile.region(index) {
                    // SAFETY: the region is this stage's in a tile of the wavefront, and `check` has passed.
                    unsafe { pass.visit(&mut scratch, stage, region) };
                }
            }
        });
        let mut total = Reductions::default();
        workers[..wavefront.threads()].iter_mut().for_each(|worker| total.merge(&worker.take_reductions()));
        total
    }

    /// The threads that would share these stages, and the part of their time that they would be busy for.
    pub fn sharing(&self, stages: &[Stage], threads: usize) -> (usize, f64) {
        let lags: Vec<_> = self.lags(stages).collect();
        let wavefront = Wavefront::new(self.axes(stages), &lags, threads.min(self.mesh.most_threads()));
        (wavefront.threads(), wavefront.speed_up() / threads as f64)
    }

    /// Runs a stage on a region, which may start before the seam of a periodic axis.
    ///
    /// # Safety
    /// The pass must have been checked. No other thread may be using what the stage writes there, or writing what it
    /// reads.
    pub(super) unsafe fn visit(&self, scratch: &mut Scratch, stage: &Stage, region: Region) {
        let wraps = [self.mesh.vectors.wraps[0], self.mesh.vectors.wraps[1], self.mesh.periodic[2]];
        if wraps == [false; 3] {
            // SAFETY: the caller's promise.
            return unsafe { self.visit_within(scratch, stage, [region[0], region[1]], &region[2..]) };
        }
        let laps = |axis: usize| match self.mesh.own[axis] {
            own if wraps[axis] => [region[axis].shifted(own.end).meet(own), region[axis].meet(own)],
            _ => [Span::default(), region[axis]],
        };
        let (planes, rows, blocks) = (laps(0), laps(1), laps(2));
        let blocks = if blocks[0].is_empty() {
            &blocks[1..]
        } else if blocks[1].is_empty() {
            &blocks[..1]
        } else {
            &blocks
        };
        for planes in planes.into_iter().filter(|span| !span.is_empty()) {
            for rows in rows.into_iter().filter(|span| !span.is_empty()) {
                // SAFETY: the caller's promise.
                unsafe { self.visit_within(scratch, stage, [planes, rows], blocks) };
            }
        }
    }

    unsafe fn visit_within(&self, scratch: &mut Scratch, stage: &Stage, lines: [Span; 2], blocks: &[Span]) {
        let Self { simd, mesh, weights, .. } = *self;
        let [_, most_rows, most_blocks] = mesh.tile;
        let chunks = blocks.iter().flat_map(|blocks| blocks.chunks(most_blocks));
        let tiles = chunks.flat_map(|blocks| lines[1].chunks(most_rows).map(move |rows| [lines[0], rows, blocks]));
        // SAFETY: as for `visit`.
        unsafe {
            match *stage {
                Stage::Relax { step, x, b_scale } => {
                    let (update, to) = match step {
                        Step::GaussSeidel { colour, omega } => (Update::GaussSeidel { colour, omega }, x),
                        Step::Jacobi { omega } => (Update::Jacobi { omega }, x.other()),
                    };
                    let (x, b, to) = (self.array(x), self.array(Operand::B), self.array(to));
                    let prefetch = &mut scratch.state.prefetch;
                    // Across a seam the first block comes last, and then fills the ghost columns.
                    for &blocks in blocks {
                        let region = [lines[0], lines[1], blocks];
                        Relax { mesh, weights, update, x, b, b_scale, to, region, prefetch }.run_on(simd);
                    }
                }
                Stage::Prolong { to, from, keep, factor } => {
                    let map = Affine { keep, ..Affine::set(factor) };
                    tiles.for_each(|tile| self.prolong(scratch, self.array(to), self.array(from), map, tile));
                    if to.is_cycle_vector() && mesh.has_ghost_columns() && blocks.iter().any(|span| span.start == 0) {
                        self.repeat_ends(self.array(to), lines);
                    }
                }
                Stage::Restrict { to, what, factor, measure } => {
                    tiles.for_each(|tile| self.restrict(scratch, &Restriction { to, what, factor, measure }, tile));
                }
                Stage::Residual { to, equation, factor, total } => tiles.for_each(|tile| {
                    let to = to.map(|to| self.array(to));
                    let summand = if total == Total::Squares { Summand::Squares } else { Summand::Values };
                    self.exact_residual(
                        scratch,
                        equation,
                        tile,
                        &mut |reductions, prefetch, (residual, scale), region| {
                            let (from, map, reduction) =
                                (Some(residual), Affine::set(scale * factor), &mut reductions.residual);
                            // A sum of values may cancel.
                            let least = if total == Total::Values { Precision::F64 } else { least_for(map.factor) };
                            Combine { to, from, map, summand, region, reduction, prefetch: Some(prefetch) }
                                .run_on(simd, least);
                        },
                    );
                }),
                Stage::Defect { defect, factor } => {
                    tiles.for_each(|tile| self.measure(scratch, Restricted::Defect(defect), factor, tile));
                }
                Stage::Combine {
                    to: Some(to @ (Operand::X | Operand::OtherX | Operand::Direction)),
                    from: None,
                    ..
                } => {
                    tiles.for_each(|tile| clear(self.array(to), tile));
                }
                Stage::Combine { to, from, map, measures, energy } => tiles.for_each(|region| {
                    let [to, from] = [to, from].map(|operand| operand.map(|operand| self.array(operand)));
                    let summand = if energy { Summand::Products(self.array(Operand::B)) } else { Summand::Nothing };
                    let unused = &mut Reduction::default();
                    let reduction = if measures { &mut scratch.state.reductions.correction } else { unused };
                    let prefetch = Some(&mut scratch.state.prefetch);
                    Combine { to, from, map, summand, region, reduction, prefetch }.run_on(simd, least_for(map.factor));
                }),
                Stage::Products { x } => tiles.for_each(|tile| {
                    let (left, b) = ([self.array(x), self.array(Operand::Direction)], self.array(Operand::B));
                    let equation = Equation { u: Some(x), f: RightSide::Zero };
                    self.exact_residual(scratch, equation, tile, &mut |reductions, _, (product, _), region| {
                        InnerProducts { left, right: [b, product], region, sums: &mut reductions.products }
                            .run_on(simd);
                    });
                }),
            }
        }
    }

    unsafe fn repeat_ends(&self, vector: &Array, [planes, rows]: [Span; 2]) {
        for line in planes.into_iter().flat_map(|plane| rows.into_iter().map(move |row| vector.line(plane, row))) {
            // SAFETY: a region that has the first block of a periodic row has its last two blocks too.
            unsafe {
                match vector.precision() {
                    Precision::F16 => copy_to_ghosts::<f16>([line.half(0), line.half(1)], self.mesh),
                    Precision::F32 => copy_to_ghosts::<f32>([line.half(0), line.half(1)], self.mesh),
                    Precision::F64 => copy_to_ghosts::<f64>([line.half(0), line.half(1)], self.mesh),
                }
            }
        }
    }
}

/// The lanes that can hold a factor.
fn least_for(factor: f64) -> Precision {
    if factor == 0.0 || (factor as f32).is_normal() { Precision::F32 } else { Precision::F64 }
}

impl Reductions {
    pub(super) fn measured(&self) -> Measured {
        Measured {
            residual_max: self.residual.max_norm,
            residual_total: self.residual.sum.value(),
            solution_max: self.solution,
            input_max: self.correction.max_norm,
            energy: self.correction.sum.value(),
            restricted_max: self.restricted,
            products: self.products.map(|sums| sums.map(|sum| sum.value())),
        }
    }
}
