//! The levels, and how they follow a change of coefficients or of precision.

use stencilmg_stencils::{Domain, StencilError, Weights};

use super::constant::Constant;
use super::varying::Varying;
use super::{Context, Level, Levels};
use crate::simd::{Simd, Span};
use crate::sweep::{Layout, Workers};
use crate::team::{Team, agree, any};
use crate::{Method, Options, Precision, ResidualPrecision};

pub struct Hierarchy {
    pub layout: Layout,
    pub workers: Workers,
    /// Finest first, down to a single point.
    levels: Vec<Level>,
    /// How many of them the cycles need.
    depth: usize,
    pub model: Model,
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

/// Where the levels' weights come from.
#[expect(clippy::large_enum_variant, reason = "there is one a solver")]
pub enum Model {
    Constant(Constant),
    Varying(Varying),
}

/// The operator `shift + scale A`, and the options to solve with.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub domain: &'a Domain,
    pub weights: Weights<'a>,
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
    pub fn new(task: Task, simd: Simd, mut team: Option<Team>) -> Result<Self, StencilError> {
        let (layout, mut levels) = (Layout::new(task.domain), Vec::new());
        let owners =
            team.as_mut().map(|team| owners(team, task.domain).map(|owners| (team.rank(), owners))).transpose()?;
        let model = match task.weights {
            Weights::Constant(terms) => Constant::new(task, &terms, layout, owners, &mut levels).map(Model::Constant),
            _ => Varying::new(task, layout, owners, &mut levels).map(Model::Varying),
        };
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
        let (levels, context, _) = self.cycle_and_model();
        (levels, Context { symmetric: symmetric || context.symmetric, ..context })
    }

    pub fn cycle_and_model(&mut self) -> (Levels<'_>, Context<'_>, &Model) {
        let (symmetric, thorough) = (self.effort > Effort::Quick, self.effort == Effort::Thorough);
        let context = Context { workers: &mut self.workers, symmetric, thorough };
        (Levels(&mut self.levels[..self.depth]), context, &self.model)
    }

    /// Gives the finest level room for its correction.
    pub fn store_corrections(&mut self) -> Result<(), StencilError> {
        let finest = &mut self.levels[0];
        finest.stores = true;
        finest.correction.set_precision(finest.roomiest.arithmetic()).and_then(|()| finest.adopt(finest.plan))
    }

    /// Raises the effort of a medium's cycles, and says whether that changes them. The first thorough cycle allocates.
    pub fn try_harder(&mut self, effort: Effort) -> Result<bool, StencilError> {
        if effort <= self.effort || !matches!(self.model, Model::Varying(_)) {
            return Ok(false);
        }
        if effort == Effort::Thorough {
            self.levels[..self.depth].iter_mut().try_for_each(|level| level.prepare_blocks(&mut self.workers))?;
        }
        self.effort = effort;
        Ok(true)
    }

    /// Whether the grid is one region, in which nothing fixes the constant.
    pub fn is_singular(&self) -> bool {
        match &self.model {
            Model::Constant(constant) => constant.is_singular(),
            Model::Varying(varying) => varying.is_singular(),
        }
    }

    /// Whether the operator is definite by its very form.
    pub fn is_plainly_definite(&self) -> bool {
        !matches!(&self.model, Model::Constant(constant) if !constant.terms.plainly_definite())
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
        let single = ResidualPrecision::F32;
        let mut forced =
            self.levels().iter().filter(|level| options.residual_precision.on(level.facts.index) == Some(single));
        forced.any(|level| level.operator.exact.is_some() && level.facts.residual_error(single) > 1e-3)
    }

    /// Takes another operator without allocating, and says whether it differs; or `None` if it needs new levels.
    pub fn update(&mut self, task: Task) -> Result<Option<bool>, StencilError> {
        let differs = match (&mut self.model, task.weights) {
            (Model::Constant(constant), Weights::Constant(terms)) => constant.take(&terms, task.shift, self.layout)?,
            (Model::Varying(varying), Weights::Varying(medium)) => {
                Some(any(&mut self.workers.team, varying.take(medium, task.shift)))
            }
            _ => None,
        };
        if differs == Some(true) {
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
        self.depth = match (&mut self.model, task.weights) {
            (Model::Constant(constant), _) => {
                let depth = constant.fit(&mut self.levels, &fitting);
                if may_allocate { agree(&mut fitting.workers.team, depth)? } else { depth? }
            }
            (Model::Varying(varying), Weights::Varying(medium)) => varying.fit(medium, &mut self.levels, fitting)?,
            _ => return Err(StencilError::NotOffered("a stencil whose weights change between two calls".into())),
        };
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
                let lanes = operator.widest_lanes(roomiest.arithmetic());
                bytes = bytes.max(lanes.map_or(0, |lanes| operator.residual_scratch(simd, tile, lanes)));
            }
            bytes = bytes.max(level.line_scratch(level.blocks.are_any_thorough()));
        }
        let outcome = self.workers.reserve(usize::MAX, bytes);
        agree(&mut self.workers.team, outcome)
    }
}

/// This rank, and the planes of unknowns that each rank has, if a level is split.
pub(super) type Owners = Option<(usize, Vec<Span>)>;

fn owners(team: &mut Team, domain: &Domain) -> Result<Vec<Span>, StencilError> {
    let (part, axis) = (domain.part(), &domain.axes()[0]);
    let (parts, unknowns) = (team.gather(&[[part.start, part.end]]), axis.unknowns());
    if parts.iter().try_fold(0, |next, &[start, end]| (start == next).then_some(end)) != Some(axis.count()) {
        return Err(StencilError::Grid(format!(
            "the ranks' parts must follow each other along x and cover it, but are {parts:?}"
        )));
    }
    let unknown = |point: usize| (point.clamp(unknowns.start, unknowns.end) - unknowns.start) as isize;
    Ok(parts.iter().map(|&[start, end]| Span::new(unknown(start), unknown(end))).collect())
}
