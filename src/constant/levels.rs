//! Builds the levels, and fits them to a change of coefficients or of precision.

use stencilmg_stencils::galerkin::{Tensor, check_definite};
use stencilmg_stencils::{StencilError, Terms, memory};

use super::coarsest::exact_level;
use super::kernels::{
    Crew, ExactWeights, Filling, Footprint, Form, Memory, Order, Pass, ScratchSizes, Transfer, Weights,
};
use super::level::{Context, Level, State};
use super::mesh::{Layout, Mesh, Partition};
use super::placement::{Needs, Placement, place};
use super::problem::Problem;
use super::smoother::{OverRelaxation, Relaxation, Setting, Spectrum};
use crate::algorithms::Visits;
use crate::comm::{Communicator, agree, check_fits};
use crate::direct::Coarsest;
use crate::driver;
use crate::options::{Choice, Cycle, Method, Options, Smoother};
use crate::plan::{Facts, Plan};
use crate::precision::{Precision, ResidualPrecision, power_of_two};
use crate::report::LevelInfo;
use crate::simd::{Buffer, Simd};
use crate::workers::{LEAST_LAID_OUT_AGAIN, LEAST_SHARED};

/// A level with no more points than this is not split: every rank does all of it.
const GATHERED: usize = 4096;

/// A level costs little if the finest has at least this many times its points.
const CHEAP: usize = 12;

/// The stages that a pass can have besides its relaxation.
const OTHER_STAGES: usize = 10;

pub type Task<'a> = driver::Task<'a, Terms>;

pub struct Levels {
    pub layout: Layout,
    pub crew: Crew,
    /// Shifted, and with the axes in the order of the layout.
    pub terms: Terms,
    /// Whether no boundary fixes the constant.
    pub is_closed: bool,
    pub uses_conjugate_gradients: bool,
    over_relaxation: [OverRelaxation; 3],
    /// Finest first, down to a single point.
    pub all: Vec<Level>,
    /// How many of them the cycles need.
    depth: usize,
    /// One of them and its exact solver, at which the cycles may end.
    pub(super) coarsest: Option<(usize, Coarsest)>,
    /// No cycle runs below this, unless forced to. It rises when a cycle stalls.
    least: Precision,
    pub(super) memory: Buffer,
}

impl Levels {
    pub fn new(task: Task, simd: Simd, communicator: Option<Communicator>) -> Result<Self, StencilError> {
        Self::laid_out(task, (Layout::new(task.domain, ndarray::Order::C), Buffer::default()), simd, communicator)
    }

    /// The caller's arrays are read where they lie, so the levels are laid out again, in the same memory, to suit their order.
    pub fn follow_order(&mut self, task: Task, arrays: ndarray::Order) -> Result<(), StencilError> {
        let layout = Layout::new(task.domain, arrays);
        if layout != self.layout && !task.domain.is_split() && self.finest().mesh.points() >= LEAST_LAID_OUT_AGAIN {
            *self = Self::laid_out(task, (layout, std::mem::take(&mut self.memory)), self.crew.workers.simd, None)?;
        }
        Ok(())
    }

    fn laid_out(
        task: Task,
        (layout, memory): (Layout, Buffer),
        simd: Simd,
        mut communicator: Option<Communicator>,
    ) -> Result<Self, StencilError> {
        let partition = communicator.as_mut().map(|communicator| {
            let (axis, rank) = (layout.slot_of_x(), communicator.rank());
            communicator.owners(task.domain).map(|owners| Partition { axis, rank, owners, coarse_shares: Vec::new() })
        });
        let partition = partition.transpose()?;
        let terms = shifted(task, layout)?;
        let all = coarsen(task, &terms, layout, partition)?;
        // A smaller grid is solved before the caller's pool has woken up.
        let worth = if all[0].mesh.points() < 2 * LEAST_SHARED { 1 } else { all[0].mesh.most_threads() };
        let coarsest = agree(&mut communicator, exact_level(&all, &terms, task.options, simd))?;
        let mut levels = Self {
            layout,
            coarsest,
            crew: Crew::new(simd, communicator, worth),
            terms,
            is_closed: task.domain.is_closed(),
            uses_conjugate_gradients: uses_conjugate_gradients(task.options, &terms),
            over_relaxation: OverRelaxation::FITTED,
            depth: all.len(),
            all,
            least: simd.lowest_fast_precision(),
            memory,
        };
        // The levels start in the plan for the worst coefficients, so that no update allocates.
        levels.reserve(task.options)?;
        levels.fit(task.options, Room::Grows)?;
        Ok(levels)
    }

    /// The levels that cycles use.
    pub fn in_use(&self) -> &[Level] {
        &self.all[..self.depth]
    }

    pub fn finest(&self) -> &Level {
        &self.all[0]
    }

    /// The levels, ready for a solve, and what they share during it.
    pub fn start<'a>(&'a mut self, problem: Problem<'a>) -> (&'a mut [Level], Context<'a>) {
        for level in &mut self.all {
            level.state = State::default();
            level.queue.clear();
        }
        self.go_on(problem)
    }

    /// The same, with the levels as the last step has left them.
    pub fn go_on<'a>(&'a mut self, problem: Problem<'a>) -> (&'a mut [Level], Context<'a>) {
        let memory = Memory::new(self.memory.bytes_mut());
        let coarsest = self.coarsest.as_mut().map(|(_, solver)| solver);
        (
            &mut self.all[..self.depth],
            Context { crew: &mut self.crew, coarsest, memory, problem, extra: None, is_symmetric: false },
        )
    }

    pub fn is_singular(&self) -> bool {
        self.is_closed && self.terms.reaction() == 0.0
    }

    /// Takes another operator without allocating. Returns false if it has another form, and so needs new levels.
    pub fn update(&mut self, task: Task) -> Result<bool, StencilError> {
        let terms = shifted(task, self.layout)?;
        if !terms.same_form(&self.terms) {
            return Ok(false);
        }
        if std::mem::replace(&mut self.terms, terms) != terms {
            self.least = self.crew.workers.simd.lowest_fast_precision();
            self.fit(task.options, Room::Fixed)?;
        }
        Ok(true)
    }

    /// The next precision for the lowest of the levels that the planner is free to choose for.
    pub fn higher_precision(&self, options: &Options) -> Option<Precision> {
        let planned = self.in_use().iter().filter(|level| options.precision.on(level.facts.index).is_none());
        match planned.map(|level| level.plan.cycle).min()? {
            Precision::F16 => Some(Precision::F32),
            Precision::F32 => Some(Precision::F64),
            Precision::F64 => None,
        }
    }

    /// Runs no cycle below this precision, until the operator changes. It may allocate.
    pub fn raise(&mut self, least: Precision, options: &Options) -> Result<(), StencilError> {
        self.least = least;
        self.fit(options, Room::Grows)
    }

    /// Takes other weights for the default cycle, however many axes a level is coarsened along.
    pub fn set_over_relaxation(&mut self, weights: OverRelaxation, options: &Options) -> Result<(), StencilError> {
        self.over_relaxation = [weights; 3];
        self.fit(options, Room::Fixed)
    }

    /// The precision that would work on every level, if some level is below what it needs.
    pub fn needed_precision(&self) -> Option<Precision> {
        let needed = |level: &Level| level.facts.lowest_for_cycle();
        let is_short = self.in_use().iter().any(|level| level.plan.cycle < needed(level));
        self.in_use().iter().map(needed).max().filter(|_| is_short)
    }

    /// Whether the residuals have the precisions that these options would be planned with.
    pub fn has_residuals_for(&self, options: &Options) -> bool {
        self.in_use().iter().all(|level| level.facts.plan(options, self.least).residual == level.plan.residual)
    }

    /// Whether a residual is forced so low that it spoils the solution.
    pub fn residual_is_too_low(&self, options: &Options) -> bool {
        self.in_use().iter().any(|level| level.exact.is_some() && level.facts.is_spoilt_by_its_residual(options))
    }

    /// Makes room for the present plans.
    fn reserve(&mut self, options: &Options) -> Result<(), StencilError> {
        let needs = Needs { direction: self.uses_conjugate_gradients, coarse_equations: options.method == Method::Fmg };
        let bytes = place(&mut self.all, needs);
        if self.crew.workers.communicator.is_some() {
            check_fits(&mut self.crew.workers.communicator, bytes.saturating_sub(self.memory.bytes()) as u64)?;
        }
        let mut outcome = self.memory.reserve(bytes);
        let (mut scratch, mut most_stages) = (ScratchSizes::default(), 0);
        for level in &mut self.all {
            // With nothing to pin the constant, a small shift makes κ as large as it likes.
            let may_widen = self.is_closed && options.residual_precision == Choice::Auto;
            let residual = if may_widen { ResidualPrecision::DoubleDouble } else { level.plan.residual };
            let is_wide = needs.coarse_equations || level.exact.is_some() && !level.is_finest();
            let widest = if is_wide { Precision::F64 } else { level.placement.room };
            let stages = level.relaxation.most_steps(&level.weights.colouring) + OTHER_STAGES;
            level.queue.reserve(stages);
            for steps in level.schedules.iter_mut().flat_map(|schedule| [&mut schedule.before, &mut schedule.after]) {
                steps.reserve(stages);
            }
            outcome = outcome
                .and_then(|()| level.weights.reserve(level.placement.room))
                .and_then(|()| level.exact.iter_mut().try_for_each(|exact| exact.reserve(residual)));
            let sizes = Pass::scratch_sizes(&level.mesh, &level.weights, level.transfer.as_ref(), widest);
            (0..sizes.len()).for_each(|part| scratch[part] = scratch[part].max(sizes[part]));
            most_stages = most_stages.max(stages);
        }
        let outcome = outcome.and_then(|()| self.crew.reserve(most_stages, scratch));
        agree(&mut self.crew.workers.communicator, outcome)
    }

    /// Plans precisions, fills weights and picks smoothers, down to the first level that needs no coarser one.
    fn fit(&mut self, options: &Options, room: Room) -> Result<(), StencilError> {
        let (terms, is_singular) = (self.terms, self.is_singular());
        if !terms.plainly_definite() {
            self.all.iter().try_for_each(|level| check_definite(&level.tensor, &terms))?;
        }
        // The single point of a singular operator has no equation.
        let usable = (self.all.len() - usize::from(is_singular)).max(1);
        let smooth = self.all.iter().filter_map(|level| level.tensor.smooth_quotient(&terms)).filter(|_| !is_singular);
        let central = self.all[..usable].iter().map(|level| level.tensor.central_quotient(&terms));
        let least_eigenvalue = central.chain(smooth).fold(f64::INFINITY, f64::min);
        let (mut outgrows, row_range) = (false, self.finest().tensor.row_range(&terms));
        self.all[0].row_range = row_range;
        self.least = self.least.max(self.finest().precision_for_range());
        for level in &mut self.all[..usable] {
            let norm = level.tensor.row(&terms, level.tensor.centre()).absolute_sum();
            level.norm = if norm > 0.0 { power_of_two(norm) } else { 1.0 };
            level.facts.condition = (norm / (least_eigenvalue * level.tensor.mass())).max(1.0);
            let plan = level.facts.plan(options, self.least);
            outgrows |= plan.cycle > level.placement.room;
            level.plan =
                if room == Room::Grows { plan } else { Plan { cycle: plan.cycle.min(level.placement.room), ..plan } };
        }
        self.all[0].row_range = row_range.map(|size| size / self.finest().norm);
        if outgrows && room == Room::Grows {
            self.reserve(options)?;
        }
        self.depth = usable;
        for (index, level) in self.all[..usable].iter_mut().enumerate() {
            let suffices = level.fit(&terms, self.crew.workers.simd, &self.over_relaxation)?;
            let suffices = suffices && options.cycle == Cycle::V && options.smoother == Smoother::Auto;
            let solver = self.coarsest.as_mut().filter(|(own, _)| *own == index && !suffices);
            level.is_exact = solver.is_some_and(|(_, solver)| solver.take(&terms, level.norm));
            if suffices || level.is_exact {
                self.depth = index + 1;
                break;
            }
        }
        // A defect is only good enough for further cycles in difference form, and with the range of f32.
        let is_wide =
            matches!(self.in_use(), [finest, second, ..] if finest.plan.cycle.min(second.plan.cycle) > Precision::F16);
        let finest = &mut self.all[0];
        let trusts_defect = is_wide && finest.weights.form == Form::Star && !finest.placement.lends_x;
        finest.repeats_cycles = trusts_defect && options.leaves_the_method_open();
        finest.ends_on_defect =
            trusts_defect && options.method == Method::Fmg && options.residual_precision == Choice::Auto;
        Ok(())
    }

    pub fn info(&self, index: usize) -> Option<LevelInfo> {
        self.in_use().get(index).map(|level| LevelInfo {
            shape: self.layout.restore(level.mesh.shape).to_vec(),
            condition: level.facts.condition,
            precision: level.plan.cycle,
            solution_precision: level.exact.as_ref().map(|_| level.plan.solution),
            residual_precision: level.exact.as_ref().map(|_| level.plan.residual),
            steps: if level.is_exact { [0; 2] } else { level.relaxation.steps() },
            stencil_points: level.weights.footprint.taps().count(),
            bytes: level.placement.bytes + level.table_bytes(),
        })
    }

    pub fn bytes(&self) -> usize {
        let exact = self.coarsest.as_ref().map_or(0, |(_, solver)| solver.bytes());
        self.memory.bytes() + self.crew.bytes() + exact + self.all.iter().map(Level::table_bytes).sum::<usize>()
    }
}

/// Whether a level may get more memory for its planned precision. If not, it makes do with what it has until it stalls.
#[derive(Clone, Copy, PartialEq)]
enum Room {
    Grows,
    Fixed,
}

fn uses_conjugate_gradients(options: &Options, terms: &Terms) -> bool {
    let is_laplacian = terms.reach() == 1 && terms.plainly_definite();
    options.method == Method::Cg || !(options.method.is_of_the_paper() || is_laplacian)
}

fn shifted(Task { weights: terms, shift: [shift, scale], .. }: Task, layout: Layout) -> Result<Terms, StencilError> {
    let terms = terms.shifted(shift, scale);
    terms.check().map(|()| terms.permuted(layout.order))
}

/// Every level down to a single point, without weights or vectors.
fn coarsen(
    task: Task,
    terms: &Terms,
    layout: Layout,
    mut partition: Option<Partition>,
) -> Result<Vec<Level>, StencilError> {
    let mut levels = Vec::new();
    let mut next = Some(Tensor::finest(task.domain, task.weights, layout.order)?);
    while let Some(tensor) = next {
        let bands;
        (next, bands) = tensor.coarser().unzip();
        let blocks = |tensor: &Tensor| Mesh::blocks_for(tensor.shape()[2], tensor.axes[2].periodic);
        let transfer =
            bands.zip(next.as_ref()).map(|(bands, coarse)| Transfer::new(bands, [&tensor, coarse].map(blocks)));
        let mut own = partition.take();
        if let (Some(own), Some(transfer), Some(coarse)) = (&mut own, &transfer, &next) {
            own.coarse_shares = own.owners.iter().map(|&span| transfer.coarse_share(own.axis, span)).collect();
            let is_split = coarse.shape().iter().product::<usize>() > GATHERED;
            partition = is_split.then(|| Partition { owners: own.coarse_shares.clone(), ..own.clone() });
        }
        memory::make_room(&mut levels, 1)?;
        levels.push(Level::new(&levels, tensor, transfer, own, terms, task.options));
    }
    Ok(levels)
}

/// Whether a level of so many points is the first that costs little beside the finest. A cycle for fourth order loses a
/// little of its smoothest mode on every level, and visiting this one twice wins back most of that.
fn is_first_cheap(finer: &[Level], points: usize) -> bool {
    let is_cheap = |points: usize| finer.first().is_some_and(|finest| CHEAP * points <= finest.facts.points);
    is_cheap(points) && finer.last().is_some_and(|last| !is_cheap(last.facts.points))
}

impl Level {
    fn new(
        finer: &[Self],
        tensor: Tensor,
        transfer: Option<Transfer>,
        partition: Option<Partition>,
        terms: &Terms,
        options: &Options,
    ) -> Self {
        let (index, order, shape) = (finer.len(), 2 * terms.reach(), tensor.shape());
        // The worst that any coefficients can make of this level.
        let condition = (1.5 * tensor.aspect()).powi(order as i32);
        let facts = Facts { index, points: shape.iter().product(), condition, order };
        let footprint = Footprint::new(&tensor, terms);
        let relaxation = Relaxation::choose(options, &facts, &footprint, transfer.as_ref());
        let is_star = index == 0 && footprint.is_star() && relaxation.is_in_place();
        let (form, order) = if is_star { (Form::Star, Order::Chequered) } else { (Form::General, Order::Halves) };
        let mesh = Mesh::new(shape, tensor.axes.each_ref().map(|axis| axis.periodic), partition, order);
        let is_default_plate = facts.order == 4 && options.leaves_the_cycle_open();
        let visits = match (index, options.cycle) {
            (1, Cycle::TwoGrid) => Visits::UntilExact,
            (1, Cycle::InexactTwoGrid(cycles)) => Visits::Count(cycles),
            _ if is_default_plate && is_first_cheap(finer, facts.points) => Visits::Count(2),
            _ => Visits::Count(1),
        };
        let is_exact = index == 0 || options.method == Method::Fmg || visits != Visits::Count(1);
        let has_products = index == 0 && uses_conjugate_gradients(options, terms) && terms.plainly_definite();
        Self {
            exact: is_exact.then(|| ExactWeights::new(&mesh, &tensor, &footprint)),
            for_products: has_products.then(|| ExactWeights::new(&mesh, &tensor, &footprint)),
            weights: Weights::new(&mesh, &tensor, footprint, form),
            plan: facts.plan(options, Precision::F32),
            tensor,
            mesh,
            transfer,
            norm: 1.0,
            row_range: [1.0; 2],
            facts,
            placement: Placement::default(),
            relaxation,
            schedules: Default::default(),
            gain: 1.0,
            damping: 1.0,
            visits,
            is_exact: false,
            repeats_cycles: false,
            ends_on_defect: false,
            state: State::default(),
            queue: Vec::new(),
        }
    }

    /// Fills the tables for its plan, and sets its steps. Returns whether relaxation alone solves its equation.
    fn fit(&mut self, terms: &Terms, simd: Simd, over_relaxation: &[OverRelaxation; 3]) -> Result<bool, StencilError> {
        let Self { mesh, tensor, relaxation, weights, plan, .. } = self;
        let terms = &terms.shifted(0.0, self.norm.recip());
        self.exact.iter_mut().try_for_each(|exact| exact.fill(tensor, terms, plan.residual))?;
        self.for_products.iter_mut().try_for_each(|exact| exact.fill(tensor, terms, ResidualPrecision::F32))?;
        let bounds = weights.fill(
            &Filling { mesh, tensor, terms, divides: relaxation.divides() },
            simd,
            plan.cycle.arithmetic(),
        )?;
        let coarsened = self.transfer.as_ref().map_or([false; 3], Transfer::coarsened);
        let spectrum = &Spectrum::new(bounds, &tensor.row(terms, tensor.centre()), &weights.footprint, coarsened);
        let setting = Setting {
            colouring: &weights.colouring,
            spectrum,
            over_relaxation,
            cuts_rows: mesh.tile[2] < mesh.blocks() && weights.footprint.reach[2] < 2,
        };
        let [schedule, symmetric] = &mut self.schedules;
        relaxation.schedule(&setting, schedule);
        relaxation.schedule_symmetric(&setting, symmetric);
        self.gain = bounds.inverse.max(0.5);
        self.damping = relaxation.damping(schedule, spectrum);
        Ok(relaxation.suffices(schedule, spectrum))
    }

    fn table_bytes(&self) -> usize {
        self.weights.bytes() + self.exact.iter().chain(&self.for_products).map(ExactWeights::bytes).sum::<usize>()
    }
}
