//! The levels of a medium, and how they follow it.

use stencilmg_stencils::{Medium, StencilError, Weights};

use super::assemble::{Extremes, Volumes, classes_of};
use super::choice::{Survey, asks_for_grids, layout_of};
use super::coarse::Selection;
use super::cycle::{Below, Coarse};
use super::operator::{Link, Operator};
use super::regions::{Balances, Regions};
use super::strength::Strength;
use super::{Level, Task};
use crate::algorithms::Visits;
use crate::comm::{Communicator, agree, any, check_fits, room_for_messages};
use crate::driver::{Cost, View};
use crate::grid::{Balanced, Change, Grids, Moved, OnGrids, Outlook, Workers};
use crate::options::{Method, Options, Smoother};
use crate::precision::{Precision, ResidualPrecision};
use crate::report::{LevelInfo, Report, Warning};
use crate::simd::Simd;
use crate::wavefront::with_threads_awake;

/// Corrections that have settled stay below this share of `u`.
const NOISE: f64 = 1e-14;

/// About the most memory that a point takes on all levels, with shared weights, with coarse grids and with graphs.
const BYTES_PER_POINT: [u64; 3] = [36, 88, 136];

/// Graphs number their nodes in 32 bits, with the padding and the ghosts.
const MOST_NUMBERED: usize = u32::MAX as usize - 1;

pub struct Hierarchy {
    pub grids: Grids<Operator>,
    pub(super) volumes: Volumes,
    pub(super) regions: Regions,
    pub(super) survey: Survey,
    /// The one that the layout was chosen for.
    first_survey: Survey,
    pub(super) extremes: Extremes,
    /// The points that a `beta` of 0 has left with no equation, and those with none that the latest source is not 0 at.
    pub(super) cut_off: usize,
    pub(super) isolated_sources: usize,
    /// See [`Trust`](crate::algorithms::Trust).
    pub(super) understatement: f64,
    /// Whether the cells are such that coarse grids would take more memory than graphs, unless they share weights.
    pub(super) grids_are_costly: bool,
    /// Whether a solve has found coarse grids too slow on the present medium.
    pub(super) grids_are_slow: bool,
    pub(super) may_use_graphs: bool,
}

impl Hierarchy {
    pub fn new(task: Task, simd: Simd, mut communicator: Option<Communicator>) -> Result<Self, StencilError> {
        let Task { domain, weights: medium, options, .. } = task;
        check_offered(options)?;
        let survey = Survey::of(medium, &mut communicator);
        let (for_grids, grids_are_costly) = agree(&mut communicator, survey.layout_for_grids(domain))?;
        let is_shared = survey.shares_weights(domain, for_grids);
        let starts_on_grids = !survey.is_rough && (is_shared || !grids_are_costly) || asks_for_grids(options);
        let layout = if starts_on_grids { for_grids } else { layout_of(domain, None, false) };
        let mesh = layout.mesh(domain, 1, &mut communicator)?;
        let bytes = BYTES_PER_POINT[if starts_on_grids { usize::from(!is_shared) } else { 2 }];
        check_fits(&mut communicator, bytes * mesh.stored() as u64 + room_for_messages(domain))?;
        let parts =
            Selection::finest(domain, layout).and_then(|finest| Ok((finest.aspect(), Volumes::new(domain, layout)?)));
        let (aspect, volumes) = agree(&mut communicator, parts)?;
        let may_use_graphs = !any(&mut communicator, mesh.stored() >= MOST_NUMBERED);

        let workers = Workers::new(simd, communicator, mesh.most_threads());
        let mut grids = Grids::new(task, medium, layout, workers, Below::default());
        grids.levels.push(Level::new(0, Operator::new(mesh, Default::default(), aspect), Visits::Count(1)));
        let mut hierarchy = Self {
            grids,
            volumes,
            regions: Regions::default(),
            survey,
            first_survey: survey,
            extremes: Extremes::NONE,
            cut_off: 0,
            isolated_sources: 0,
            understatement: 0.0,
            grids_are_costly,
            grids_are_slow: false,
            may_use_graphs,
        };
        hierarchy.set_classes(task)?;
        with_threads_awake(hierarchy.grids.threads_on_call(), || hierarchy.fit(task))?;
        Ok(hierarchy)
    }

    /// About what it takes, if `alpha` and `beta` are numbers.
    pub fn cost(points: f64) -> Cost {
        Cost { setup: 300e3 + 150.0 * points, solve: 200e3 + 350.0 * points }
    }

    /// Looks at new weights. Returns false if they need another layout.
    fn survey_again(&mut self, task: Task) -> Result<bool, StencilError> {
        let survey = Survey::of(task.weights, self.grids.communicator());
        if survey.outgrows(&self.first_survey, self.grids.finest().mesh.points()) {
            return Ok(false);
        }
        let had_classes = self.survey.is_uniform;
        // Weights at every point suit a uniform medium too.
        self.survey = Survey { is_uniform: survey.is_uniform && had_classes, ..survey };
        self.grids_are_slow = false;
        if had_classes && !survey.is_uniform {
            self.set_classes(task)?;
        }
        Ok(true)
    }

    fn set_classes(&mut self, task: Task) -> Result<(), StencilError> {
        self.drop_coarse_grids();
        let operator = &mut self.grids.levels[0].operator;
        let classes = classes_of(task.domain, self.grids.layout, &operator.mesh, self.survey.is_uniform);
        agree(&mut self.grids.context.workers.communicator, classes.and_then(|classes| operator.set_classes(classes)))
    }

    pub(super) fn drop_coarse_grids(&mut self) {
        self.grids.levels.truncate(1);
        self.grids.levels[0].operator.link = Link::Undecided;
        self.grids.depth = 1;
    }

    pub(super) fn coarse(&self) -> Coarse {
        self.grids.context.shared.kind
    }

    /// `u` and `f`, and what balances them.
    pub(super) fn problem(&mut self) -> (Balances<'_>, [&mut [f64]; 2]) {
        let Level { operator: Operator { mesh, weights, .. }, vectors, .. } = &mut self.grids.levels[0];
        let Workers { simd, communicator, .. } = &mut self.grids.context.workers;
        let (regions, volumes) = (&mut self.regions, &self.volumes);
        (Balances { regions, mesh, weights, volumes, simd: *simd, communicator }, vectors.problem_mut())
    }
}

impl OnGrids for Hierarchy {
    type Operator = Operator;
    type Weights = Medium;
    type Strength = Strength;

    fn weights_of<'a>(weights: &Weights<'a>) -> Option<&'a Medium> {
        if let Weights::Varying(medium) = weights { Some(medium) } else { None }
    }

    fn grids(&self) -> &Grids<Operator> {
        &self.grids
    }

    fn ends_exactly(&self) -> bool {
        self.grids.levels[self.grids.depth - 1].is_exact()
    }

    fn grids_mut(&mut self) -> &mut Grids<Operator> {
        &mut self.grids
    }

    fn refit(&mut self, task: Task) -> Result<bool, StencilError> {
        let change = self.grids.notice(task.weights, task.shift);
        if change == Change::Weights && !self.survey_again(task)? {
            return Ok(false);
        }
        if change != Change::Data {
            with_threads_awake(self.grids.threads_on_call(), || self.fit(task))?;
        }
        Ok(true)
    }

    fn read_source(&mut self, task: Task, source: View) -> f64 {
        self.weigh(task, source)
    }

    fn take_source(&mut self, roundoff: f64) -> Balanced {
        let (mut balances, [_, f]) = self.problem();
        let balanced = balances.take_source(f, roundoff);
        Balanced { regions: balanced.regions + self.isolated_sources, ..balanced }
    }

    fn balance(&mut self) -> Moved {
        let (mut balances, [u, f]) = self.problem();
        balances.balance(u, f)
    }

    fn outlook(&self, options: &Options) -> Outlook {
        let Self { grids, understatement, extremes, .. } = self;
        // Graphs interpolate by constants, so their first correction is large, and the second says nothing of their rate.
        let is_full_on_graphs = options.method == Method::Fmg && self.coarse() == Coarse::Graphs;
        Outlook {
            compliance: grids.condition * understatement.max(1.0) / extremes.least_coupling.min(extremes.least_leak),
            noise: NOISE,
            understatement: understatement.max(f64::from(is_full_on_graphs)),
            least_pace: self.least_pace(options),
        }
    }

    fn strength(&self) -> Strength {
        self.present_strength()
    }

    fn restore(&mut self, task: Task, strength: Strength) -> Result<(), StencilError> {
        self.go_back_to(task, strength)
    }

    fn strengthen(&mut self, task: Task) -> Result<Option<Precision>, StencilError> {
        self.take_next_strength(task.options)
    }

    fn is_in_doubt(&self) -> bool {
        self.may_miss_a_mode()
    }

    fn conclude_trial(&mut self, task: Task, understatement: Option<f64>) -> Result<(), StencilError> {
        match understatement {
            Some(understatement) => self.understatement = understatement,
            None => _ = self.take_next_strength(task.options)?,
        }
        Ok(())
    }

    fn warn(&self, report: &mut Report) {
        if self.cut_off > 0 {
            report.warn(Warning::CutOff { points: self.cut_off });
        }
    }

    /// The K-cycle of the graphs is not linear, and needs them.
    fn needs_conjugate_gradients(&self) -> bool {
        self.coarse() == Coarse::Graphs || self.grids.asks_for_conjugate_gradients()
    }

    fn describe(&self, level: usize) -> Option<LevelInfo> {
        let (grids, Below { kind, graphs }) = (&self.grids, &self.grids.context.shared);
        let grid = grids.info(level, |operator| operator.aspect / grids.finest().aspect);
        match kind {
            Coarse::Grids => grid,
            Coarse::Graphs => grid.or_else(|| graphs.info().nth(level - 1)),
        }
    }

    fn other_bytes(&self) -> usize {
        self.grids.context.shared.graphs.bytes() + self.regions.bytes()
    }
}

fn check_offered(options: &Options) -> Result<(), StencilError> {
    let refuse = |what: &str| Err(StencilError::NotOffered(format!("{what} with varying coefficients")));
    if matches!(options.smoother, Smoother::GaussSeidel(_) | Smoother::Richardson(_)) {
        return refuse("a Gauss-Seidel or Richardson smoother");
    }
    if (0..64).any(|level| options.residual_precision.on(level) == Some(ResidualPrecision::DoubleDouble)) {
        return refuse("a double-double residual");
    }
    Ok(())
}
