//! Builds the levels, and fits them to a set of coefficients.

use stencilmg_stencils::galerkin::{Tensor, check_definite};
use stencilmg_stencils::{Domain, StencilError, Terms, memory};

use super::smoother::{Relaxation, Spectrum};
use super::{Context, Level, Levels};
use crate::precision::power_of_two;
use crate::simd::Simd;
use crate::simd::kernel::{Content, Table};
use crate::sweep::{Field, Layout, Mesh, Operator, Workers};
use crate::theory::plan::{Facts, Plan};
use crate::{Cycle, Method, Options, Precision, Smoother};

/// The visits that stand for an exact coarse solve. They stop early at rounding level.
const UNTIL_EXACT: usize = 400;

pub struct Hierarchy {
    pub layout: Layout,
    pub workers: Workers,
    /// Finest first, down to a single point.
    levels: Vec<Level>,
    /// How many of them the cycles need.
    depth: usize,
    /// The operator, with its axes in the order of the layout.
    terms: Terms,
    floats: bool,
    /// No cycle runs below this, unless forced to. It rises when a cycle stalls.
    least: Precision,
}

impl Hierarchy {
    pub fn new(domain: &Domain, terms: &Terms, options: &Options, simd: Simd) -> Result<Self, StencilError> {
        let layout = Layout::new(domain);
        let (mut next, terms) = (Some(Tensor::finest(domain, terms, layout.order)?), terms.permuted(layout.order));
        let mut levels = Vec::new();
        while let Some(tensor) = next {
            let transfer;
            (next, transfer) = tensor.coarser().unzip();
            let visits = match (levels.len(), options.cycle) {
                (1, Cycle::TwoGrid) => UNTIL_EXACT,
                (1, Cycle::InexactTwoGrid(cycles)) => cycles,
                _ => 1,
            };
            // The worst that any coefficients can make of this level, so that changing them allocates nothing.
            let (order, points) = (2 * terms.reach(), tensor.shape().iter().product());
            let facts =
                Facts { index: levels.len(), points, condition: (1.5 * tensor.aspect()).powi(order as i32), order };
            let periodic = tensor.axes.each_ref().map(|axis| axis.periodic);
            let relaxation = Relaxation::choose(options, &facts, tensor.shape(), periodic);
            let table = || Table::new(&tensor, &terms, relaxation.most_sweeps(), relaxation.is_in_place());
            let (weights, exact) =
                (table(), (levels.is_empty() || visits > 1 || options.method == Method::Fmg).then(table));
            let mesh = Mesh::new(tensor.shape(), periodic, weights.reach);
            levels.push(Level {
                operator: Operator { mesh, norm: 1.0, weights, exact, transfer },
                tensor,
                facts,
                plan: facts.plan(options, Precision::F32),
                relaxation,
                schedules: Default::default(),
                visits,
                rhs: Field::new(mesh.shape),
                correction: Field::new(mesh.shape),
                spare: Field::new(mesh.shape),
                gain: 1.0,
                expected_peak: 1.0,
            });
        }
        memory::check_fits(
            levels.iter().map(|level| 2 * (level.facts.points * level.plan.cycle.bytes()) as u64).sum(),
        )?;
        let workers =
            Workers::new(simd, levels.iter().map(|level| level.operator.mesh.tile_count()).max().unwrap_or(1));
        let floats = domain.axes().iter().flat_map(|axis| axis.ends).all(|end| end.floats());
        let mut hierarchy = Self { layout, workers, depth: levels.len(), levels, terms, floats, least: Precision::F16 };
        for level in &mut hierarchy.levels {
            level.reserve(options)?;
            level.schedule(&Spectrum::default());
        }
        let roomiest: Vec<Plan> = hierarchy.levels.iter().map(|level| level.plan).collect();
        hierarchy.fit(options, true)?;
        hierarchy.reserve_scratch(options, &roomiest)?;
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
        (Levels(&mut self.levels[..self.depth]), Context { workers: &mut self.workers, symmetric })
    }

    /// Whether constants are in the null space.
    pub fn is_singular(&self) -> bool {
        self.floats && self.terms.reaction() == 0.0
    }

    pub fn is_plainly_definite(&self) -> bool {
        self.terms.plainly_definite()
    }

    /// Whether cycles are known to converge: the operator is plainly definite, and no precision is forced too low.
    pub fn is_safe(&self) -> bool {
        self.terms.plainly_definite() && self.needed_precision().is_none()
    }

    /// The precision that would work on every level, if some level is forced below what it needs.
    pub fn needed_precision(&self) -> Option<Precision> {
        let needed = |level: &Level| level.facts.lowest_for_cycle();
        self.levels()
            .iter()
            .any(|level| level.plan.cycle < needed(level))
            .then(|| self.levels().iter().map(needed).max())?
    }

    /// Takes other coefficients, without allocating. Returns false if they need a new hierarchy.
    pub fn update(&mut self, terms: &Terms, options: &Options) -> Result<bool, StencilError> {
        let terms = terms.permuted(self.layout.order);
        if !terms.same_form(&self.terms) {
            return Ok(false);
        }
        if terms != self.terms {
            (self.terms, self.least) = (terms, Precision::F16);
            self.fit(options, false)?;
        }
        Ok(true)
    }

    /// Lifts the lowest planned precision by one format, and returns the new one.
    pub fn raise(&mut self, options: &Options) -> Result<Option<Precision>, StencilError> {
        let planned = self.levels().iter().filter(|level| options.precision.on(level.facts.index).is_none());
        self.least = match planned.map(|level| level.plan.cycle).min() {
            Some(Precision::F16) => Precision::F32,
            Some(Precision::F32) => Precision::F64,
            _ => return Ok(None),
        };
        self.fit(options, true)?;
        let plans: Vec<Plan> = if self.least == Precision::F64 {
            self.levels.iter().map(|level| level.plan).collect()
        } else {
            Vec::new()
        };
        self.reserve_scratch(options, &plans)?;
        Ok(Some(self.least))
    }

    /// Plans precisions, fills tables and picks smoothers, down to the first level that needs no coarser one.
    fn fit(&mut self, options: &Options, may_allocate: bool) -> Result<(), StencilError> {
        let (terms, usable) = (&self.terms, (self.levels.len() - usize::from(self.is_singular())).max(1));
        if !terms.plainly_definite() {
            self.levels.iter().try_for_each(|level| check_definite(&level.tensor, terms))?;
        }
        let quotients = self.levels[..usable].iter().map(|level| level.tensor.central_quotient(terms));
        let least_eigenvalue = quotients.fold(f64::INFINITY, f64::min);
        self.depth = 0;
        for level in &mut self.levels[..usable] {
            let (tensor, operator) = (&level.tensor, &mut level.operator);
            let centre = tensor.row(terms, tensor.centre());
            let norm: f64 = operator.weights.taps().iter().map(|tap| centre.at(*tap).abs()).sum();
            operator.norm = if norm > 0.0 { power_of_two(norm) } else { 1.0 };
            level.facts.condition = (norm / (least_eigenvalue * tensor.mass())).max(1.0);
            let plan = level.facts.plan(options, self.least);
            let roomy = may_allocate || level.rhs.holds(plan.cycle);
            level.plan = Plan { cycle: if roomy { plan.cycle } else { Precision::F32 }, ..plan };
            level.reserve(options)?;

            let (tensor, operator) = (&level.tensor, &mut level.operator);
            let scaled = terms.shifted(0.0, operator.norm.recip());
            let bounds = operator.weights.fill(level.plan.content(options), tensor, &scaled)?;
            if let Some(exact) = &mut operator.exact {
                exact.fill(Content::Residual(level.plan.residual), tensor, &scaled)?;
            }
            let coarsened = operator
                .transfer
                .as_ref()
                .map_or([false; 3], |transfer| transfer.interpolation.each_ref().map(|band| band.period == 2));
            let spectrum = Spectrum::new(bounds, &centre, operator.weights.taps(), coarsened);
            level.gain = bounds.inverse / operator.norm;
            level.schedule(&spectrum);
            self.depth += 1;
            if options.cycle == Cycle::V && options.smoother == Smoother::Auto && level.schedules[0].suffices(&spectrum)
            {
                break;
            }
        }
        Ok(())
    }

    /// Sizes the workers' scratch for every pass under these plans and the present ones.
    fn reserve_scratch(&mut self, options: &Options, plans: &[Plan]) -> Result<(), StencilError> {
        let (simd, mut bytes) = (self.workers.simd, 0);
        for (level, plan) in self.levels.iter().zip(plans) {
            let (operator, arithmetic) = (&level.operator, plan.cycle.max(level.plan.cycle).arithmetic());
            let mut passes: Vec<_> =
                level.schedules.iter().map(|steps| ([&steps.before[..], &steps.after[..]], arithmetic)).collect();
            passes.extend(
                (options.method == Method::Fmg && operator.transfer.is_some())
                    .then_some(([&[][..]; 2], Precision::F64)),
            );
            for tile in (0..operator.mesh.tile_count()).map(|tile| operator.mesh.tile(tile)) {
                for &(steps, arithmetic) in &passes {
                    bytes = bytes.max(operator.descent_scratch(simd, tile, steps[0], arithmetic));
                    bytes = bytes.max(operator.ascent_scratch(simd, tile, steps, arithmetic));
                }
                bytes = bytes.max(if operator.exact.is_some() { operator.residual_scratch(simd, tile) } else { 0 });
            }
        }
        self.workers.reserve(bytes)
    }
}

impl Level {
    fn schedule(&mut self, spectrum: &Spectrum) {
        for (schedule, symmetric) in self.schedules.iter_mut().zip([false, true]) {
            schedule.set(self.relaxation, self.operator.weights.colours(), spectrum, symmetric);
        }
    }

    /// Gives the fields and tables the formats of the plan.
    fn reserve(&mut self, options: &Options) -> Result<(), StencilError> {
        self.rhs.set_precision(self.plan.cycle)?;
        if self.facts.index > 0 {
            self.correction.set_precision(self.plan.cycle)?;
        }
        if self.visits > 1 {
            self.spare.set_precision(self.plan.cycle)?;
        }
        self.operator.weights.reserve(self.plan.content(options))?;
        self.operator.exact.as_mut().map_or(Ok(()), |exact| exact.reserve(Content::Residual(self.plan.residual)))
    }
}

impl Plan {
    fn content(&self, options: &Options) -> Content {
        Content::Cycle { precision: self.cycle, scaled: !matches!(options.smoother, Smoother::Richardson(_)) }
    }
}
