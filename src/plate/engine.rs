//! What a solver for a plate owns, and how it follows the plate.

use std::ops::Range;

use stencilmg_stencils::axis::Axis;
use stencilmg_stencils::{Domain, Plate, Point, Rim, Stencil, StencilError};

use super::kernels::{F, U, Vectors, Workers};
use super::level::{Context, Level};
use super::mesh::Mesh;
use super::strength::Strength;
use super::table::OFFSETS;
use crate::comm::{Communicator, agree, any, check_fits, exchange_medium, room_for_messages};
use crate::options::{Cycle, Method, Options, Smoother};
use crate::precision::{Precision, ResidualPrecision};
use crate::report::LevelInfo;
use crate::simd::Simd;
use crate::theory::plan::Facts;
use crate::wavefront::with_threads_awake;

/// About the least memory that a point takes on all levels, with shared weights and with its own.
const BYTES_PER_POINT: [u64; 2] = [36, 150];

/// A row this long makes up for the cost of starting it.
const LONG_ROW: usize = 64;

/// The operator `shift + scale A` of a plate.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub plate: &'a Plate,
    pub shift: [f64; 2],
    pub options: &'a Options,
}

/// The axes of the grid that give the rows and the columns.
#[derive(Clone, Copy)]
pub struct Layout(pub [usize; 2]);

impl Layout {
    /// Keeps C order, unless y is short. A split axis gives the rows.
    fn new(domain: &Domain) -> Self {
        let [x, y] = [0, 1].map(|axis| domain.axes()[axis].count());
        Self(if domain.is_split() || y >= x.min(LONG_ROW) { [0, 1] } else { [1, 0] })
    }

    #[inline]
    pub fn point(self, row: isize, column: usize) -> Point {
        if self.0[0] == 0 { [row as usize, column, 0] } else { [column, row as usize, 0] }
    }
}

/// What a fit has found out.
#[derive(Clone, Copy, Default)]
pub struct Fitted {
    /// The weights are those of the equation over this power of two.
    pub norm: f64,
    pub condition: f64,
    /// The greatest rigidity over the least.
    pub contrast: f64,
    /// Whether a constant has no energy, and the volume of the unknowns.
    pub floats: bool,
    pub volume: f64,
    /// The points that are left out, since they belong to no cell.
    pub slivers: usize,
    /// Whether it has a solid point, and whether a rigidity of 0.
    pub is_cut: bool,
    pub has_hinges: bool,
}

pub struct Engine {
    /// Finest first.
    pub(super) levels: Vec<Level>,
    pub(super) context: Context,
    pub(super) layout: Layout,
    /// What slopes and edge moments add to the right-hand side.
    pub(super) load: Rim,
    pub(super) fitted: Fitted,
    pub(super) strength: Strength,
    pub(super) shift: [f64; 2],
    /// What the levels were built and fitted for.
    axes: [Axis; 3],
    part: Range<usize>,
    revision: [u64; 2],
    method: Method,
}

impl Engine {
    pub fn new(
        stencil: &impl Stencil,
        task: Task,
        simd: Simd,
        mut communicator: Option<Communicator>,
    ) -> Result<Self, StencilError> {
        check_offered(task.options)?;
        let (domain, layout) = (stencil.domain(), Layout::new(stencil.domain()));
        let shares = match &mut communicator {
            Some(communicator) => {
                (communicator.owners(domain).map(|_| communicator.parts(domain.part()))?, communicator.rank())
            }
            None => (Vec::new(), 0),
        };
        let axes = layout.0.map(|axis| &domain.axes()[axis]);
        let mesh = Mesh::new(axes.map(Axis::count), axes.map(Axis::periodic), shares, true);
        let bytes = BYTES_PER_POINT[usize::from(!task.plate.is_uniform())] * (mesh.own.len() * mesh.pitch) as u64;
        let mut problem = Vectors::default();
        check_fits(&mut communicator, bytes + room_for_messages(domain))?;
        let load = problem.reserve(&mesh, &[U, F]).and_then(|()| Rim::new(domain, 1));
        let load = agree(&mut communicator, load)?;
        let mut engine = Self {
            levels: Vec::new(),
            context: Context::new(Workers::new(&mesh, simd, communicator)?),
            layout,
            load,
            fitted: Fitted::default(),
            strength: Strength::FIRST,
            shift: task.shift,
            axes: domain.axes().clone(),
            part: domain.part(),
            revision: task.plate.medium().revision(),
            method: task.options.method,
        };
        engine.follow(stencil, task, Some((mesh, problem)))?;
        Ok(engine)
    }

    /// Follows a change of the stencil. Returns false if it needs a new engine.
    pub fn update(&mut self, stencil: &impl Stencil, task: Task) -> Result<bool, StencilError> {
        let (domain, communicator) = (stencil.domain(), &mut self.context.workers.communicator);
        if any(communicator, *domain.axes() != self.axes || domain.part() != self.part) {
            return Ok(false);
        }
        let differs = any(communicator, self.revision != task.plate.medium().revision() || self.shift != task.shift);
        (self.revision, self.shift) = (task.plate.medium().revision(), task.shift);
        let finest = differs.then(|| self.dismantle());
        self.follow(stencil, task, finest).map(|()| true)
    }

    /// Gives up all but the finest mesh, with its `u` and `f`.
    fn dismantle(&mut self) -> (Mesh, Vectors) {
        let Level { mesh, vectors, .. } = self.levels.drain(..).next().expect("it has a level");
        (mesh, vectors)
    }

    /// Makes other levels for the same plate, and keeps `u` and `f`.
    pub(super) fn refit(&mut self, task: Task, strength: Strength) -> Result<(), StencilError> {
        let finest = self.dismantle();
        self.fit(task, finest, strength)
    }

    /// Takes the boundary data and the fixed values. If it is given the `finest` mesh, it fits new levels too.
    fn follow(
        &mut self,
        stencil: &impl Stencil,
        task: Task,
        finest: Option<(Mesh, Vectors)>,
    ) -> Result<(), StencilError> {
        agree(&mut self.context.workers.communicator, task.plate.check_offered())?;
        self.context.workers.communicator.iter_mut().try_for_each(|all| exchange_medium(task.plate.medium(), all))?;
        finest.map_or(Ok(()), |finest| self.fit(task, finest, Strength::FIRST))?;
        self.load.clear();
        if stencil.domain().has_data() {
            stencil.boundary_load(&mut self.load);
        }
        Ok(())
    }

    pub(super) fn facts(&self) -> Facts {
        Facts { index: 0, points: self.levels[0].mesh.points(), condition: self.fitted.condition, order: 4 }
    }

    /// Runs `work` inside the caller's pool if it will use threads, so that the pool is entered only once.
    pub(super) fn in_pool<T: Send>(&mut self, work: impl FnOnce(&mut Self) -> T + Send) -> T {
        let workers = &self.context.workers;
        // Messages to other ranks stay on the caller's thread.
        match workers.threads(&self.levels[0].mesh) {
            threads @ 2.. if workers.communicator.is_none() => with_threads_awake(threads, || work(self)),
            _ => work(self),
        }
    }

    pub fn uses_conjugate_gradients(&self) -> bool {
        matches!(self.method, Method::Auto | Method::Cg)
    }

    /// The precision that would work, if the cycle is forced below it.
    pub fn needed_precision(&self) -> Option<Precision> {
        Some(self.facts().lowest_for_cycle()).filter(|needed| self.levels[0].vectors.precision < *needed)
    }

    /// The levels, for a grid of this many axes.
    pub fn info(&self, dimensions: usize) -> impl Iterator<Item = LevelInfo> {
        let finest = self.levels[0].mesh.whole;
        self.levels.iter().map(move |level @ Level { mesh, exact, .. }| {
            let shrinking = (0..2).map(|axis| mesh.whole[axis] as f64 / finest[axis] as f64).fold(1.0, f64::min);
            let points = if exact.is_some() { 13 } else { 1 + 2 * OFFSETS.len() };
            LevelInfo {
                shape: self.layout.point(mesh.whole[0] as isize, mesh.whole[1])[..dimensions].to_vec(),
                condition: (self.fitted.condition * shrinking.powi(4)).max(1.0),
                precision: level.vectors.precision,
                solution_precision: exact.as_ref().map(|_| Precision::F64),
                residual_precision: exact.as_ref().map(|_| ResidualPrecision::F64),
                steps: level.smoother.steps,
                stencil_points: if dimensions == 1 { 5 } else { points },
                bytes: level.bytes(),
            }
        })
    }

    pub fn bytes(&self) -> usize {
        self.context.workers.bytes()
            + self.context.pieces.bytes()
            + self.load.bytes()
            + self.levels.iter().map(Level::bytes).sum::<usize>()
    }
}

fn check_offered(options: &Options) -> Result<(), StencilError> {
    let refuse =
        |what: &str| Err(StencilError::NotOffered(format!("{what} on a plate with a free edge, a mask or an array")));
    if !matches!(options.smoother, Smoother::Auto | Smoother::Chebyshev) {
        refuse("any smoother but Chebyshev's")
    } else if options.cycle == Cycle::TwoGrid {
        refuse("the exact two-grid cycle")
    } else if (0..64).any(|level| options.residual_precision.on(level) == Some(ResidualPrecision::DoubleDouble)) {
        refuse("a double-double residual")
    } else {
        Ok(())
    }
}
