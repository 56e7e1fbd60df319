//! The levels of a separable operator, and the cycles that a caller runs on them.

use stencilmg_stencils::{StencilError, memory};

use super::chain::Chain;
use super::kernels::{MOST_STAGES, Measured, Stage, Worker};
use super::level::{Level, Progress, Smoothing};
use super::tables::Shape;
use crate::algorithms::{coarse_pair, v_cycle};
use crate::precision::Precision;
use crate::report::LevelInfo;
use crate::simd::{Buffer, Element, Simd};

/// An axis is halved alone if it is more than this many times as strong as the other.
const ANISOTROPY: f64 = 2.0;

#[derive(Default)]
pub struct Hierarchy {
    /// Only the first `depth` are in use. The others keep their memory for the next fit.
    levels: Vec<Level>,
    depth: usize,
    rows: Chain,
    work: Work,
}

/// What the levels share.
#[derive(Default)]
pub struct Work {
    pub precision: Precision,
    /// The mass, the leak and the onward coupling of each row.
    pub rows: Buffer,
    /// For the levels that cannot keep theirs in a worker's plane.
    pub defect: Buffer,
    /// What a pass has measured in each strip of each plane.
    pub measured: Vec<Measured>,
    pub workers: Vec<Worker>,
}

/// The caller's `b` and `x`, in the precision of the cycle. They are planes of rows, which are `pitch` elements apart.
pub struct Natural<'a> {
    pub b: &'a [u8],
    pub x: &'a mut [u8],
    pub pitch: usize,
    pub simd: Simd,
    pub threads: usize,
}

pub struct Context<'a> {
    pub work: &'a mut Work,
    pub natural: Natural<'a>,
    /// Whether the cycle must be a symmetric operator.
    pub is_symmetric: bool,
}

impl Hierarchy {
    /// The operator along the planes, the rows and the columns, for the caller to set. The rows must have two ends.
    pub fn chains_mut(&mut self) -> [&mut Chain; 3] {
        self.levels.resize_with(self.levels.len().max(1), Level::default);
        let Level { planes, columns, .. } = &mut self.levels[0];
        [planes, &mut self.rows, columns]
    }

    /// Builds the levels for those, in the memory of the last ones as far as that goes. There must be several lines.
    pub fn fit(&mut self, precision: Precision, simd: Simd, threads: usize) -> Result<(), StencilError> {
        self.work.precision = precision;
        self.coarsen(simd.lanes(precision))?;
        if precision == Precision::F64 { self.fill::<f64>(simd, threads) } else { self.fill::<f32>(simd, threads) }
    }

    fn coarsen(&mut self, lanes: usize) -> Result<(), StencilError> {
        // After a red-black level, which axis is left to halve.
        let mut owed = None;
        for index in 0.. {
            let level = &mut self.levels[index];
            let [planes, columns] = [&level.planes, &level.columns].map(Chain::strength);
            // Of two like axes the columns go first, unless they are so few that it would save nothing.
            let bias = if level.columns.len() > 2 * lanes { ANISOTROPY.recip() } else { ANISOTROPY };
            (level.is_finest, level.halves_planes) = (index == 0, owed.unwrap_or(planes * bias > columns));
            level.smoothing = match owed.take() {
                Some(_) => Smoothing::None,
                None if level.planes.count * level.columns.count == 1 => Smoothing::Exact,
                None if planes.max(columns) > ANISOTROPY * planes.min(columns) => Smoothing::Zebra,
                None => Smoothing::RedBlack,
            };
            match level.smoothing {
                Smoothing::Exact => {
                    self.depth = index + 1;
                    break;
                }
                Smoothing::RedBlack => owed = Some(!level.halves_planes),
                _ => {}
            }
            self.levels.resize_with(self.levels.len().max(index + 2), Level::default);
            let [fine, coarse] = self.levels.get_disjoint_mut([index, index + 1]).expect("it has both");
            if fine.halves_planes {
                coarse.planes.coarsen(&fine.planes)?;
                coarse.columns.copy_from(&fine.columns)?;
            } else {
                coarse.planes.copy_from(&fine.planes)?;
                coarse.columns.coarsen(&fine.columns)?;
            }
        }
        Ok(())
    }

    fn fill<R: Element>(&mut self, simd: Simd, threads: usize) -> Result<(), StencilError> {
        let (Self { levels, depth, rows, work }, lanes) = (self, simd.lanes(R::PRECISION));
        for level in &mut levels[..*depth] {
            let strips = level.columns.len().div_ceil(2 * lanes);
            level.shape = Shape { planes: level.planes.len(), rows: rows.len(), strips, lanes };
            let relaxes = level.smoothing != Smoothing::None;
            level.tables.fill::<R>(level.shape, [&level.planes, rows, &level.columns], relaxes)?;
            level.x.reserve_untouched(level.shape.stored() * size_of::<R>())?;
            level.b.reserve_untouched(level.shape.stored() * size_of::<R>())?;
            level.queue.clear();
            level.queue.reserve(MOST_STAGES);
        }
        let shape = levels[0].shape;
        let spread = levels[..*depth].iter().filter(|level| !level.restricts_within_a_tile());
        work.defect.reserve_untouched(spread.map(|level| level.shape.stored()).max().unwrap_or(0) * size_of::<R>())?;
        work.rows.reserve(3 * rows.len() * size_of::<R>())?;
        for (weights, row) in work.rows.elements_mut::<R>().as_chunks_mut().0.iter_mut().zip(&rows.points) {
            *weights = [row.mass, row.leak, row.coupling].map(R::narrow);
        }
        if work.measured.len() < shape.planes * shape.strips {
            work.measured = memory::filled(shape.planes * shape.strips, Measured::default())?;
        }
        work.workers.resize_with(threads, Worker::default);
        work.workers.iter_mut().try_for_each(|worker| worker.reserve(shape, size_of::<R>()))
    }

    fn open<'a>(&'a mut self, natural: Natural<'a>, is_symmetric: bool) -> (&'a mut [Level], Context<'a>) {
        (&mut self.levels[..self.depth], Context { work: &mut self.work, natural, is_symmetric })
    }

    /// Improves `x` by a V-cycle. The first for a new `b` `restarts` from 0.
    pub fn cycle(&mut self, natural: Natural, restarts: bool, is_symmetric: bool) {
        let (levels, mut context) = self.open(natural, is_symmetric);
        if restarts {
            levels[0].queue.clear();
            levels[0].queue.push(Stage::Import);
            levels[0].progress = Progress::default();
        }
        v_cycle(levels, &mut context);
    }

    /// The 2-norm of `b - A x`, and how much of that the rounding of `x` explains. The next cycle goes on from it.
    pub fn defect(&mut self, natural: Natural) -> [f64; 2] {
        let roundoff = self.work.precision.unit_roundoff();
        let (levels, mut context) = self.open(natural, false);
        let (finest, coarse) = coarse_pair(levels);
        let [squares, sizes] = finest.restrict(coarse.expect("it has several lines"), &mut context).sums;
        [squares.sqrt(), roundoff * sizes.sqrt()]
    }

    /// Writes the caller's `x`. Returns its max norm, and `x·b`.
    pub fn finish(&mut self, natural: Natural) -> [f64; 2] {
        let (levels, mut context) = self.open(natural, false);
        let (finest, coarse) = coarse_pair(levels);
        finest.queue.push(Stage::Export);
        let Measured { sums: [x_b, _], max_norm } = finest.flush(coarse, &mut context);
        [max_norm, x_b]
    }

    /// The levels that relax, with their planes, rows and columns, given the condition number of the first.
    pub fn info(&self, condition: f64) -> impl Iterator<Item = LevelInfo> {
        let levels = &self.levels[..self.depth];
        let strength = |level: &Level| level.planes.strength() + level.columns.strength() + self.rows.strength();
        let relaxing = levels.iter().enumerate().filter(|(_, level)| level.smoothing != Smoothing::None);
        relaxing.map(move |(index, level)| {
            let shape = vec![level.planes.count, self.rows.count, level.columns.count];
            let halfway = levels.get(index + 1).filter(|next| next.smoothing == Smoothing::None);
            LevelInfo {
                condition: (condition * strength(level) / strength(&levels[0])).max(1.0),
                precision: self.work.precision,
                solution_precision: None,
                residual_precision: None,
                steps: [0, level.half_sweeps()],
                stencil_points: 1 + 2 * shape.iter().filter(|&&len| len > 1).count(),
                bytes: level.bytes() + halfway.map_or(0, Level::bytes),
                shape,
            }
        })
    }

    pub fn bytes(&self) -> usize {
        let Work { rows, defect, measured, workers, .. } = &self.work;
        let buffers = [rows, defect].into_iter().map(Buffer::bytes).chain(workers.iter().map(Worker::bytes));
        buffers.chain(self.levels.iter().map(Level::bytes)).sum::<usize>()
            + size_of_val(&measured[..])
            + self.rows.bytes()
    }
}
