//! The levels, and how they follow a change of coefficients or of precision.

use stencilmg_stencils::{Domain, Medium, StencilError};

use super::varying::Varying;
use super::{Context, Level, Levels};
use crate::comm::{Communicator, agree, any};
use crate::simd::{Simd, Span};
use crate::sweep::{Layout, Workers};
use crate::{Method, Options, Precision};

pub struct Hierarchy {
    pub layout: Layout,
    pub workers: Workers,
    /// Finest first, down to a single point.
    levels: Vec<Level>,
    /// How many of them the cycles need.
    depth: usize,
    pub model: Varying,
    /// No cycle runs below this, unless forced to. It rises when a cycle stalls.
    least: Precision,
    /// It rises within a solve.
    pub effort: Effort,
}

/// How much a medium's cycles do. Each kind costs more than the one before, and copes with rougher coefficients.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effort {
    Quick,
    /// Then conjugate gradients lose nothing by their short memory.
    Symmetric,
    /// Symmetric too: see [`Context::thorough`].
    Thorough,
}

/// The operator `shift + scale A`, and the options to solve with.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub domain: &'a Domain,
    pub medium: &'a Medium,
    pub shift: [f64; 2],
    pub options: &'a Options,
}

/// What a model needs to fit the levels to its operator.
pub(super) struct Fitting<'a> {
    pub options: &'a Options,
    pub layout: Layout,
    pub workers: &'a mut Workers,
    pub least: Precision,
    /// If not, a level that has no room for its planned precision makes do with f32, until it stalls.
    pub may_allocate: bool,
}

impl Hierarchy {
    pub fn new(task: Task, simd: Simd, mut team: Option<Communicator>) -> Result<Self, StencilError> {
        let (layout, mut levels) = (Layout::new(task.domain), Vec::new());
        let owners =
            team.as_mut().map(|team| team.owners(task.domain).map(|owners| (team.rank(), owners))).transpose()?;
        let model = Varying::new(task, layout, owners, &mut levels);
        let model = agree(&mut team, model)?;
        let workers =
            Workers::new(simd, team, levels.iter().map(|level| level.operator.mesh.tile_count()).max().unwrap_or(1));
        let mut hierarchy =
            Self { layout, workers, depth: levels.len(), levels, model, least: Precision::F16, effort: Effort::Quick };
        // The levels start in their roomiest plan, so that no later one allocates.
        hierarchy.reserve_scratch(task.options)?;
        hierarchy.fit(task, true)?;
        Ok(hierarchy)
    }

    pub fn levels(&self) -> &[Level] {
        &self.levels[..self.depth]
    }

    pub fn all_levels(&self) -> &[Level] {
        &self.levels
    }

    /// The levels that cycles run on, and what they share.
    pub fn cycle(&mut self, symmetric: bool) -> (Levels<'_>, Context<'_>) {
        let (symmetric, thorough) = (symmetric || self.effort > Effort::Quick, self.effort == Effort::Thorough);
        (Levels(&mut self.levels[..self.depth]), Context { workers: &mut self.workers, symmetric, thorough })
    }

    /// Raises the effort of a medium's cycles, and says whether that changes them. The first thorough cycle allocates.
    pub fn try_harder(&mut self, effort: Effort) -> Result<bool, StencilError> {
        if effort <= self.effort {
            return Ok(false);
        }
        if effort == Effort::Thorough {
            self.levels[..self.depth].iter_mut().try_for_each(|level| level.prepare_blocks(&mut self.workers))?;
        }
        self.effort = effort;
        Ok(true)
    }

    /// The precision that would work on every level, if some level is below what it needs.
    pub fn needed_precision(&self) -> Option<Precision> {
        let needed = |level: &Level| level.facts.lowest_for_cycle();
        self.levels()
            .iter()
            .any(|level| level.plan.cycle < needed(level))
            .then(|| self.levels().iter().map(needed).max())?
    }

    /// Whether a residual is forced so low that it spoils the solution.
    pub fn residual_is_too_low(&self, options: &Options) -> bool {
        self.levels()
            .iter()
            .any(|level| level.operator.exact.is_some() && level.facts.is_spoilt_by_its_residual(options))
    }

    /// Takes another operator without allocating, and says whether it differs.
    pub fn update(&mut self, task: Task) -> Result<bool, StencilError> {
        let differs = any(&mut self.workers.team, self.model.take(task.medium, task.shift));
        if differs {
            self.least = Precision::F16;
            self.levels.iter_mut().for_each(|level| level.blocks.are_current = false);
            self.fit(task, false)?;
        }
        Ok(differs)
    }

    /// Lifts the lowest planned precision by one format, and returns the new one.
    pub fn raise(&mut self, task: Task) -> Result<Option<Precision>, StencilError> {
        let planned = self.levels().iter().filter(|level| task.options.precision.on(level.facts.index).is_none());
        self.least = match planned.map(|level| level.plan.cycle).min() {
            Some(Precision::F16) => Precision::F32,
            Some(Precision::F32) => Precision::F64,
            _ => return Ok(None),
        };
        self.fit(task, self.least == Precision::F64)?;
        Ok(Some(self.least))
    }

    /// Plans precisions, fills weights and picks smoothers, down to the first level that needs no coarser one.
    fn fit(&mut self, task: Task, may_allocate: bool) -> Result<(), StencilError> {
        let fitting = Fitting {
            options: task.options,
            layout: self.layout,
            workers: &mut self.workers,
            least: self.least,
            may_allocate,
        };
        self.depth = self.model.fit(task.medium, &mut self.levels, fitting)?;
        if may_allocate { self.reserve_scratch(task.options) } else { Ok(()) }
    }

    /// Sizes the workers' scratch for every pass in the widest format that each level has room for.
    fn reserve_scratch(&mut self, options: &Options) -> Result<(), StencilError> {
        let (simd, mut bytes) = (self.workers.simd, 0);
        for level @ Level { operator, roomiest, schedules, .. } in &self.levels {
            let cycles = schedules.iter().map(|steps| ([&steps.before[..], &steps.after[..]], roomiest.arithmetic()));
            let transfers = (options.method == Method::Fmg).then_some(([&[][..]; 2], Precision::F64));
            for tile in (0..operator.mesh.tile_count()).map(|tile| operator.mesh.tile(tile)) {
                for (steps, arithmetic) in cycles.clone().chain(transfers) {
                    bytes = bytes.max(operator.descent_scratch(simd, tile, steps[0], arithmetic));
                    bytes = bytes.max(operator.ascent_scratch(simd, tile, steps, arithmetic));
                }
                bytes = bytes.max(operator.residual_scratch(simd, tile, operator.widest_lanes(roomiest.arithmetic())));
            }
            bytes = bytes.max(level.line_scratch(level.blocks.are_any_thorough()));
        }
        let outcome = self.workers.reserve(usize::MAX, bytes);
        agree(&mut self.workers.team, outcome)
    }
}

/// This rank, and the planes of unknowns that each rank has, if a level is split.
pub(super) type Owners = Option<(usize, Vec<Span>)>;
