//! Runs a list of stages over a level, as one wavefront if it can.

use super::row::Ruler;
use super::tile::{Shared, Tile};
use crate::grid::measured::Measured;
use crate::grid::mesh::Mesh;
use crate::grid::operator::Operator;
use crate::grid::stage::{Footprint, Stage};
use crate::grid::vectors::{Slot, Vectors};
use crate::grid::worker::Workers;
use crate::simd::{Queue, Simd, Span};
use crate::wavefront::{self, Axis, Wavefront, lags};

/// The most planes that the last stage of a wavefront lags behind the first.
const DEEPEST: usize = 32;

/// So many points of a stencil are about the least work that a stage does at a point.
const POINTS_OF_STEP: usize = 4;

/// The points of a tile, and its fewest rows. A pass keeps a tile for each of its stages in a core's own cache.
const SLAB_POINTS: usize = 1 << 12;
const LEAST_ROWS: usize = 24;

/// The points of a tile in 2D.
const STRIPE_POINTS: usize = 1 << 13;

/// A level with fewer points stays in cache, and gains nothing from prefetching.
const LEAST_PREFETCHED: usize = 1 << 16;

/// With fewer planes than this, a stage that takes whole ones is a pass of its own. Its threads take strips of so many columns.
const LEAST_PLANES: usize = 48;
const STRIP: usize = 128;

/// Planes and rows.
pub type Lines = [Span; 2];

pub struct Pass<'a, O: Operator> {
    pub operator: &'a O,
    pub shared: &'a O::Shared,
    pub vectors: &'a mut Vectors,
    pub coarse: Option<(&'a Mesh, &'a mut Vectors)>,
}

impl<O: Operator> Pass<'_, O> {
    /// Runs the stages in order.
    pub fn run(&mut self, stages: &[Stage<O::Step>], workers: &mut Workers) -> Measured {
        let (mesh, footprint) = (self.operator.mesh(), |stage: &Stage<O::Step>| stage.footprint(O::footprint));
        if let Some((mesh, vectors)) = self.coarse.as_mut().filter(|(mesh, _)| mesh.is_split()) {
            let slots = stages.iter().flat_map(|stage| Slot::among(footprint(stage).coarse_ghosts));
            slots.for_each(|slot| vectors.exchange(mesh, slot, &mut workers.communicator));
        }
        let stands_alone = |stage: &Stage<O::Step>| is_in_strips(mesh, footprint(stage));
        let fused = stages.chunk_by(|last, next| !(stands_alone(last) || stands_alone(next)));
        // Two threads can share a small level only if the lags are short.
        let threads = workers.threads(mesh.most_threads_for(self.operator.stencil_points() / POINTS_OF_STEP));
        let most =
            if threads > 1 { (mesh.shape[0].max(mesh.shape[1]) / 4).clamp(2 * mesh.reach, DEEPEST) } else { DEEPEST };
        for stages in fused.flat_map(|stages| stages.chunks(most / mesh.reach)) {
            match mesh.is_split() {
                true => self.run_on_ranks(mesh, stages, (workers, threads)),
                false => self.run_wavefront((mesh, [mesh.planes(); 2]), stages, (workers, threads)),
            }
        }
        let mut total = Measured::default();
        if !stages.iter().any(|stage| footprint(stage).measures) {
            return total;
        }
        // Lines are added up in order, so the result does not depend on the threads.
        for sums in self.vectors.sums.iter_mut().map(std::mem::take) {
            total.sums.iter_mut().zip(sums).for_each(|(total, sum)| *total += sum);
        }
        workers.each.iter_mut().for_each(|worker| total.merge(&std::mem::take(&mut worker.measured)));
        workers.communicator.as_mut().map_or(total, |communicator| total.over_ranks(communicator))
    }

    /// A rank is a band that shrinks with the lag, and so needs halos only before it starts. Its halves of the wedges at its two
    /// ends come afterwards, a stage at a time, each with a new halo.
    fn run_on_ranks(&mut self, mesh: &Mesh, stages: &[Stage<O::Step>], (workers, threads): (&mut Workers, usize)) {
        let footprints = stages.iter().map(|stage| stage.footprint(O::footprint)).map(|of| (of.writes, of.reaches));
        let lags = lags::<DEEPEST>(footprints, [2, 1, 1]).map(|[lag, ..]| (mesh.reach * lag) as isize);
        let (planes, lags) = (mesh.planes(), &lags[..stages.len()]);
        let [below, above] = [-1, planes.end].map(|plane| isize::from(mesh.has(0, plane)));
        let band = |lag: isize| Span::new(below * lag, planes.end - above * lag);
        let (first, last) = (lags.partition_point(|&lag| lag == 0), band(lags[lags.len() - 1]));
        let fetch = |pass: &mut Self, workers: &mut Workers, stage: &Stage<O::Step>| {
            let slots = Slot::among(stage.footprint(O::footprint).reaches[0]);
            slots.for_each(|slot| pass.vectors.exchange(mesh, slot, &mut workers.communicator));
        };
        stages[..first].iter().for_each(|stage| fetch(self, workers, stage));
        let has_band = last.len() > 1;
        match has_band {
            true => self.run_wavefront((mesh, [last, planes]), stages, (workers, threads)),
            false => self.run_wavefront((mesh, [planes; 2]), &stages[..first], (workers, threads)),
        }
        for (stage, &lag) in stages.iter().zip(lags).skip(first) {
            fetch(self, workers, stage);
            let wedges = if has_band { planes.around(band(lag)) } else { [planes, Span::of(0)] };
            for wedge in wedges.into_iter().filter(|wedge| !wedge.is_empty()) {
                self.run_wavefront((mesh, [wedge; 2]), std::slice::from_ref(stage), (workers, threads));
            }
        }
    }

    /// The last stage visits the first of these planes, and earlier ones reach as far as they need to among the second.
    fn run_wavefront(
        &mut self,
        (mesh, [own, limits]): (&Mesh, [Span; 2]),
        stages: &[Stage<O::Step>],
        (workers, threads): (&mut Workers, usize),
    ) {
        let mut footprints = [Footprint::default(); DEEPEST];
        stages.iter().zip(&mut footprints).for_each(|(stage, footprint)| *footprint = stage.footprint(O::footprint));
        let footprints = &footprints[..stages.len()];
        let cut = Cut::new(mesh, footprints, O::THINNEST_TILE);
        let lags = lags::<DEEPEST>(footprints.iter().map(|of| (of.writes, of.reaches)), cut.counts);
        let lags = lags.map(|lag| lag.map(|steps| mesh.reach * steps));
        let [planes, rows, columns] = cut.axes();
        let wavefront = Wavefront::new([Axis { own, limits, ..planes }, rows, columns], &lags[..stages.len()], threads);
        let coarse = self.coarse.as_mut().map(|(mesh, vectors)| Shared::new(mesh, vectors));
        let (levels, simd) = ((&Shared::new(mesh, self.vectors), coarse.as_ref()), workers.simd);
        let (operator, shared) = (self.operator, self.shared);
        wavefront.run(&mut workers.each, &|worker, tile| {
            worker.prefetch.clear();
            if let Some(next) = tile.next().filter(|_| mesh.len() >= LEAST_PREFETCHED && cut.strip.is_none()) {
                let ahead = Lookahead { simd, stages, footprints, cut: &cut, tiles: [*tile, next], levels };
                operator.prefetch(shared, &ahead, worker);
            }
            for (index, (&stage, &footprint)) in stages.iter().zip(footprints).enumerate() {
                let Some((lines, columns)) = cut.region(tile, index) else { continue };
                // SAFETY: `visit` takes any lifetime, and gets one ruler. The lags cover what each stage touches, so the
                // wavefront's promise is the one that is asked for. Strips have no margins, and reach no other line.
                let tile =
                    unsafe { Tile::new(simd, (Ruler::new(mesh, columns), lines, operator.spans()), footprint, levels) };
                operator.visit(shared, stage, tile, worker);
            }
        });
    }
}

fn is_in_strips(mesh: &Mesh, footprint: Footprint) -> bool {
    footprint.takes_planes && footprint.reaches == [0; 2] && mesh.margin == 0 && mesh.shape[0] < LEAST_PLANES
}

/// How a mesh is cut into tiles. If they take whole planes, the second axis of the wavefront counts strips in place of rows.
struct Cut<'a> {
    mesh: &'a Mesh,
    takes_planes: bool,
    strip: Option<usize>,
    counts: [usize; 3],
    tile: [usize; 3],
}

impl<'a> Cut<'a> {
    fn new(mesh: &'a Mesh, footprints: &[Footprint], thinnest: usize) -> Self {
        let takes_planes = footprints.iter().any(|footprint| footprint.takes_planes);
        let strip = matches!(footprints, &[only] if is_in_strips(mesh, only)).then_some(STRIP);
        let strips = strip.map_or(1, |strip| mesh.shape[2].div_ceil(strip));
        let counts = [mesh.shape[0], if takes_planes { strips } else { mesh.shape[1] }, 1];
        let tile = match counts {
            _ if takes_planes => [1; 3],
            [1, ..] | [_, 1, _] => {
                counts.map(|count| if count > 1 { (STRIPE_POINTS / mesh.pitch).max(thinnest) } else { 1 })
            }
            _ => {
                let rows = (SLAB_POINTS / mesh.pitch).max(LEAST_ROWS).min(mesh.shape[1]);
                [(SLAB_POINTS / (rows * mesh.pitch)).max(1), rows, 1]
            }
        };
        Self { mesh, takes_planes, strip, counts, tile }
    }

    fn axes(&self) -> [Axis; 3] {
        [0, 1, 2].map(|axis| {
            let own = Span::of(self.counts[axis]);
            Axis { own, limits: own, wraps: own.len() > 1 && self.mesh.wraps(axis), tile: self.tile[axis] }
        })
    }

    /// The lines and the columns of a stage in a tile, if it has any.
    #[inline]
    fn region(&self, tile: &wavefront::Tile, stage: usize) -> Option<(Lines, std::ops::Range<usize>)> {
        let ([planes, second, _], [_, rows, columns]) = (tile.region(stage)?, self.mesh.shape);
        let [start, end] =
            self.strip.map_or([0, columns], |strip| [second.start, second.end].map(|k| k as usize * strip));
        Some(([planes, if self.takes_planes { Span::of(rows) } else { second }], start..end.min(columns)))
    }
}

/// A thread's present tile and its next, for prefetching.
pub struct Lookahead<'a, S> {
    pub simd: Simd,
    pub stages: &'a [Stage<S>],
    footprints: &'a [Footprint],
    cut: &'a Cut<'a>,
    tiles: [wavefront::Tile<'a>; 2],
    levels: (&'a Shared<'a>, Option<&'a Shared<'a>>),
}

impl<S> Lookahead<'_, S> {
    /// How many lines a stage has in the present tile.
    pub fn lines_now(&self, stage: usize) -> usize {
        self.cut.region(&self.tiles[0], stage).map_or(0, |([planes, rows], _)| planes.len() * rows.len())
    }

    /// Asks for the vectors of a stage in the next tile, but for those that are `touched`. Returns its lines there.
    pub fn want_vectors(&self, stage: usize, touched: &mut u8, queue: &mut Queue) -> Option<Lines> {
        let (([planes, rows], _), mesh) = (self.cut.region(&self.tiles[1], stage)?, self.cut.mesh);
        let within = |[planes, rows]: Lines| [planes.meet(mesh.planes()), rows.meet(Span::of(mesh.shape[1]))];
        let Footprint { uses, reaches, .. } = self.footprints[stage];
        for slot in Slot::among(uses & !*touched) {
            let [onward, around] = [0, 1].map(|axis| reaches[axis] & slot.bit() != 0 && mesh.shape[axis] > 1);
            let lines = within([planes.shifted(onward.into()), rows.grown(around.into())]);
            mesh.want(self.levels.0.place(slot), lines, queue);
        }
        *touched |= uses;
        Some(within([planes, rows]))
    }

    /// Asks for some lines of the next level, whose planes are counted over all ranks.
    pub fn want_coarse(&self, slot: Slot, [planes, rows]: Lines, queue: &mut Queue) {
        if let Some(coarse @ Shared { mesh, .. }) = self.levels.1 {
            mesh.want(coarse.place(slot), [planes.shifted(-mesh.own.start), rows], queue);
        }
    }
}

impl Mesh {
    /// Asks for some lines of a vector, which starts at an address and has so many bytes in each.
    pub fn want(&self, (first, bytes): (usize, usize), [planes, rows]: Lines, queue: &mut Queue) {
        let first = first + (planes.start as usize * self.shape[1] + rows.start as usize) * bytes;
        queue.want(first, (self.shape[1] * bytes) as isize, rows.len() * bytes, planes.len());
    }
}
