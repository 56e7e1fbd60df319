//! What a solver with varying coefficients owns, and how it follows its medium.

use std::ops::Range;

use stencilmg_stencils::axis::Axis;
use stencilmg_stencils::{Medium, Rim, memory};

use super::assemble::exchange_medium;
use super::kernels::{Vectors, threads_for};
use super::level::{DEGREE, Level};
use super::mesh::Mesh;
use super::operator::Operator;
use super::regions::Regions;
use crate::comm::{Communicator, agree, any};
use crate::simd::Simd;
use crate::theory::plan::Facts;
use crate::wavefront::with_threads_awake;
use crate::{LevelInfo, Options, Precision, ResidualPrecision, Stencil, StencilError};

/// About the most memory that a point takes, on all levels.
const BYTES_PER_POINT: u64 = 128;

/// The operator `shift + scale A` of a medium.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub medium: &'a Medium,
    pub shift: [f64; 2],
    pub options: &'a Options,
}

/// The levels and work space for a grid that has unknowns.
pub struct Engine {
    pub(super) level: Level,
    pub(super) regions: Regions,
    /// What the boundary data add to the right-hand side.
    pub(super) load: Rim,
    /// What the levels were built and fitted for.
    axes: [Axis; 3],
    part: Range<usize>,
    revision: u64,
    pub(super) shift: [f64; 2],
    /// An estimate of `κ(D⁻¹A)`. Rounding is blind to the scale of a row, so that is what it sees.
    pub(super) condition: f64,
}

impl Engine {
    pub fn new(
        stencil: &impl Stencil,
        task: Task,
        simd: Simd,
        mut communicator: Option<Communicator>,
    ) -> Result<Self, StencilError> {
        let domain = stencil.domain();
        let mesh = Mesh::new(domain, &mut communicator)?;
        let (regions, fits) = (Regions::new(domain, &mesh), memory::check_fits(BYTES_PER_POINT * mesh.stored() as u64));
        let is_numbered = mesh.stored() < u32::MAX as usize - 1;
        let too_many = || StencilError::NotOffered("a rough medium of so many points in such short rows".into());
        let parts = fits
            .and_then(|()| is_numbered.then_some(()).ok_or_else(too_many))
            .and_then(|()| Ok((Operator::new(mesh)?, Rim::new(domain, 1)?)));
        let (operator, load) = agree(&mut communicator, parts)?;
        let (level, axes, part) = (Level::new(operator, simd, communicator)?, domain.axes().clone(), domain.part());
        let mut engine = Self { level, regions, load, axes, part, revision: 0, shift: task.shift, condition: 1.0 };
        engine.follow(stencil, task, true)?;
        Ok(engine)
    }

    /// Follows a change of the stencil. Returns false if it needs a new engine.
    pub fn update(&mut self, stencil: &impl Stencil, task: Task) -> Result<bool, StencilError> {
        let (domain, communicator) = (stencil.domain(), &mut self.level.communicator);
        if any(communicator, *domain.axes() != self.axes || domain.part() != self.part) {
            return Ok(false);
        }
        let differs = any(communicator, (self.revision, self.shift) != (task.medium.revision(), task.shift));
        self.follow(stencil, task, differs).map(|()| true)
    }

    /// Takes the boundary data and the fixed values, and the weights too if the operator `differs`.
    fn follow(&mut self, stencil: &impl Stencil, task: Task, differs: bool) -> Result<(), StencilError> {
        if let Some(communicator) = &mut self.level.communicator {
            let is_masked = communicator.any(task.medium.has_mask());
            let refusal = || StencilError::NotOffered("a mask that only some ranks set".into());
            communicator.agree((is_masked == task.medium.has_mask()).then_some(()).ok_or_else(refusal))?;
            exchange_medium(task.medium, communicator);
        }
        if differs {
            self.in_pool(|engine| engine.fit(task))?;
        }
        self.load.clear();
        if stencil.domain().has_data() {
            stencil.boundary_load(&mut self.load);
        }
        Ok(())
    }

    /// A shift changes which points may share an aggregate, so it too takes new coarse levels.
    fn fit(&mut self, Task { medium, shift, options }: Task) -> Result<(), StencilError> {
        (self.revision, self.shift) = (medium.revision(), shift);
        let Level { operator, vectors: Vectors { f: volumes, .. }, coarse, simd, communicator, .. } = &mut self.level;
        let extremes = operator.assemble(medium, volumes, *simd, communicator);
        self.regions.find(operator, communicator);
        operator.shift_and_scale(shift, (extremes, volumes), *simd)?;
        if !medium.has_mask() && !any(communicator, operator.is_active.contains(&true)) {
            return Err(StencilError::Indefinite("alpha is 0 everywhere, and beta lets no flux through".into()));
        }
        self.regions.pins.iter_mut().for_each(|pin| pin.weight *= shift[1] / operator.norm);
        coarse.fit(operator, if shift[0] == 0.0 { &self.regions.pins } else { &[] }, communicator);

        // A constant on each aggregate has more energy than the smooth mode that it stands for, by about its width.
        self.condition = coarse.condition() * operator.mesh.whole.into_iter().fold(1, usize::max) as f64;
        // Rounding a coupling changes the energy of any vector by just ε, whatever κ is. So only the vectors need digits.
        let lowest = if self.facts().lowest_for_cycle() < Precision::F64 {
            self.level.simd.lowest_fast_precision()
        } else {
            Precision::F64
        };
        let precision = options.precision.on(0).unwrap_or(lowest).max(self.level.operator.lowest_in_range());
        self.level.set_precision(precision)
    }

    fn facts(&self) -> Facts {
        Facts { index: 0, points: self.level.operator.mesh.unknowns(), condition: self.condition, order: 2 }
    }

    /// Runs `work` inside the caller's pool if it will use threads, so that the pool is entered only once.
    pub(super) fn in_pool<T: Send>(&mut self, work: impl FnOnce(&mut Self) -> T + Send) -> T {
        let threads = threads_for(&self.level.operator.mesh, self.level.workers.len());
        // Messages to other ranks stay on the caller's thread.
        match self.level.communicator.is_none() && threads > 1 {
            true => with_threads_awake(threads, || work(self)),
            false => work(self),
        }
    }

    /// The precision that would work, if the cycle is forced below it.
    pub fn needed_precision(&self) -> Option<Precision> {
        Some(self.facts().lowest_for_cycle()).filter(|needed| self.level.operator.precision.arithmetic() < *needed)
    }

    /// The levels in use, for a grid of this many axes.
    pub fn info(&self, dimensions: usize) -> impl Iterator<Item = LevelInfo> {
        let Level { operator, coarse, .. } = &self.level;
        let finest = LevelInfo {
            shape: operator.mesh.whole[..dimensions].to_vec(),
            condition: self.condition,
            precision: operator.precision.arithmetic(),
            solution_precision: Some(Precision::F64),
            residual_precision: Some(ResidualPrecision::F64),
            steps: [DEGREE; 2],
            stencil_points: 1 + 2 * operator.mesh.whole.iter().filter(|&&len| len > 1).count(),
            bytes: self.level.bytes() - coarse.bytes(),
        };
        std::iter::once(finest).chain(coarse.info())
    }

    pub fn bytes(&self) -> usize {
        self.level.bytes() + self.regions.bytes() + self.load.bytes()
    }
}
