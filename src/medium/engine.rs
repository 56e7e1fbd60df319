//! What a solver with varying coefficients owns, and how it follows its medium.

use std::ops::Range;

use stencilmg_stencils::axis::Axis;
use stencilmg_stencils::{Medium, Rim, Stencil, StencilError};

use super::assemble::{Extremes, Volumes, classes_of};
use super::choice::{Survey, asks_for_grids};
use super::grids::Selection;
use super::kernels::Workers;
use super::layout::Layout;
use super::level::{Coarse, Context, Level, Link};
use super::operator::Operator;
use super::regions::{Balances, Regions};
use crate::comm::{Communicator, agree, any, check_fits, exchange_medium, room_for_messages};
use crate::options::{Method, Options, Smoother};
use crate::precision::{Precision, ResidualPrecision};
use crate::report::LevelInfo;
use crate::simd::Simd;
use crate::theory::plan::Facts;
use crate::wavefront::with_threads_awake;

/// About the most memory that a point takes on all levels, with shared weights, with coarse grids and with graphs.
const BYTES_PER_POINT: [u64; 3] = [36, 80, 128];

/// Graphs number their nodes in 32 bits, with the padding and the ghosts.
const MOST_NUMBERED: usize = u32::MAX as usize - 1;

/// The operator `shift + scale A` of a medium.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub medium: &'a Medium,
    pub shift: [f64; 2],
    pub options: &'a Options,
}

/// The levels and work space for a grid that has unknowns.
pub struct Engine {
    /// The grids, finest first. Cycles use the first `depth`.
    pub(super) levels: Vec<Level>,
    pub(super) depth: usize,
    pub(super) context: Context,
    pub(super) layout: Layout,
    pub(super) volumes: Volumes,
    pub(super) regions: Regions,
    /// What the boundary data add to the right-hand side.
    pub(super) load: Rim,
    /// What the levels were built and fitted for.
    axes: [Axis; 3],
    part: Range<usize>,
    revision: [u64; 2],
    pub(super) shift: [f64; 2],
    pub(super) survey: Survey,
    /// The one that the layout was chosen for.
    first_survey: Survey,
    /// The weights are those of the equation over this power of two.
    pub(super) norm: f64,
    pub(super) extremes: Extremes,
    /// The points that a `beta` of 0 has left with no equation.
    pub(super) cut_off: usize,
    /// An estimate of `κ(D⁻¹A)`. Rounding is blind to the scale of a row, so that is what it sees.
    pub(super) condition: f64,
    /// See [`Trust`](crate::algorithms::Trust).
    pub(super) understatement: f64,
    /// Whether the cells are such that coarse grids would take more memory than graphs, unless they share weights.
    pub(super) grids_are_costly: bool,
    /// Whether a solve has found coarse grids too slow on the present medium.
    pub(super) grids_are_slow: bool,
    pub(super) may_use_graphs: bool,
    method: Method,
}

impl Engine {
    pub fn new(
        stencil: &impl Stencil,
        task @ Task { medium, shift, options }: Task,
        simd: Simd,
        mut communicator: Option<Communicator>,
    ) -> Result<Self, StencilError> {
        check_offered(options)?;
        let (domain, survey) = (stencil.domain(), Survey::of(medium, &mut communicator));
        let for_channel = survey.layout_for_channel(domain, options).map(|layout| (layout, false));
        let (for_grids, grids_are_costly) =
            agree(&mut communicator, for_channel.map_or_else(|| survey.layout_for_grids(domain), Ok))?;
        let is_shared = survey.shares_weights(domain, for_grids);
        let starts_on_grids = !survey.is_rough && (is_shared || !grids_are_costly) || asks_for_grids(options);
        let layout = if starts_on_grids { for_grids } else { Layout::new(domain, None, false) };
        let mesh = layout.mesh(domain, &mut communicator)?;
        let bytes = BYTES_PER_POINT[if starts_on_grids { usize::from(!is_shared) } else { 2 }];
        check_fits(&mut communicator, bytes * mesh.stored() as u64 + room_for_messages(domain))?;
        let parts = Selection::finest(domain, layout).map(|finest| finest.aspect());
        let parts = parts.and_then(|aspect| Ok((aspect, Rim::new(domain, 1)?, Volumes::new(domain, layout)?)));
        let (aspect, load, volumes) = agree(&mut communicator, parts)?;
        let may_use_graphs = !any(&mut communicator, mesh.stored() >= MOST_NUMBERED);

        let (workers, (graphs, separable, coarse, refining)) =
            (Workers::new(&mesh, simd, communicator), Default::default());
        let mut engine = Self {
            levels: vec![Level::new(0, Operator::finest(mesh), aspect)],
            depth: 1,
            context: Context { workers, graphs, separable, coarse, is_symmetric: false, refining },
            layout,
            volumes,
            regions: Regions::default(),
            load,
            axes: domain.axes().clone(),
            part: domain.part(),
            revision: medium.revision(),
            shift,
            survey,
            first_survey: survey,
            norm: 1.0,
            extremes: Extremes::NONE,
            cut_off: 0,
            condition: 1.0,
            understatement: 0.0,
            grids_are_costly,
            grids_are_slow: false,
            may_use_graphs,
            method: options.method,
        };
        engine.set_classes(medium)?;
        engine.follow(stencil, task, true)?;
        Ok(engine)
    }

    /// Follows a change of the stencil. Returns false if it needs a new engine.
    pub fn update(&mut self, stencil: &impl Stencil, task: Task) -> Result<bool, StencilError> {
        let (domain, communicator) = (stencil.domain(), &mut self.context.workers.communicator);
        if any(communicator, *domain.axes() != self.axes || domain.part() != self.part) {
            return Ok(false);
        }
        let [is_revised, is_shifted] = [self.revision != task.medium.revision(), self.shift != task.shift]
            .map(|differs| any(communicator, differs));
        if is_revised {
            let had_classes = std::mem::replace(&mut self.survey, Survey::of(task.medium, communicator)).is_uniform;
            let leaves_channel = self.context.coarse == Coarse::Separable && !self.survey.is_uniform;
            if leaves_channel || self.survey.outgrows(&self.first_survey, self.levels[0].operator.mesh.unknowns()) {
                return Ok(false);
            }
            (self.revision, self.grids_are_slow) = (task.medium.revision(), false);
            if had_classes && !self.survey.is_uniform {
                self.set_classes(task.medium)?;
            }
            // Weights at every point suit a uniform medium too.
            self.survey.is_uniform &= had_classes;
        }
        self.shift = task.shift;
        self.follow(stencil, task, is_revised || is_shifted).map(|()| true)
    }

    fn set_classes(&mut self, medium: &Medium) -> Result<(), StencilError> {
        self.context.separable = Default::default();
        self.drop_coarse_grids();
        let operator = &mut self.levels[0].operator;
        let classes = classes_of(medium.domain(), self.layout, &operator.mesh, self.survey.is_uniform);
        agree(&mut self.context.workers.communicator, classes.and_then(|classes| operator.set_classes(classes)))
    }

    pub(super) fn drop_coarse_grids(&mut self) {
        self.levels.truncate(1);
        (self.levels[0].link, self.depth) = (Link::Undecided, 1);
    }

    /// Takes the boundary data and the fixed values, and the weights too if the operator `differs`.
    fn follow(&mut self, stencil: &impl Stencil, task: Task, differs: bool) -> Result<(), StencilError> {
        self.context.workers.communicator.iter_mut().try_for_each(|all| exchange_medium(task.medium, all))?;
        if differs {
            self.in_pool(|engine| engine.fit(task))?;
        }
        self.load.clear();
        if stencil.domain().has_data() {
            stencil.boundary_load(&mut self.load);
        }
        Ok(())
    }

    /// `u` and `f`, and what balances them.
    pub(super) fn problem(&mut self) -> (Balances<'_>, [&mut [f64]; 2]) {
        let (Level { operator, vectors, .. }, Workers { simd, communicator, .. }) =
            (&mut self.levels[0], &mut self.context.workers);
        let (regions, volumes) = (&mut self.regions, &self.volumes);
        (
            Balances { regions, mesh: &operator.mesh, weights: &operator.weights, volumes, simd: *simd, communicator },
            vectors.problem_mut(),
        )
    }

    pub(super) fn facts(&self) -> Facts {
        Facts { index: 0, points: self.levels[0].operator.mesh.unknowns(), condition: self.condition, order: 2 }
    }

    /// Runs `work` inside the caller's pool if it will use threads, so that the pool is entered only once.
    pub(super) fn in_pool<T: Send>(&mut self, work: impl FnOnce(&mut Self) -> T + Send) -> T {
        let workers = &self.context.workers;
        let threads = workers.threads(&self.levels[0].operator.mesh);
        // Messages to other ranks stay on the caller's thread.
        match workers.communicator.is_none() && threads > 1 {
            true => with_threads_awake(threads, || work(self)),
            false => work(self),
        }
    }

    /// The K-cycle of the graphs is not linear, and needs them.
    pub fn uses_conjugate_gradients(&self) -> bool {
        match self.context.coarse {
            Coarse::Grids => matches!(self.method, Method::Auto | Method::Cg),
            coarse => coarse == Coarse::Graphs,
        }
    }

    /// The precision that would work, if the cycle is forced below it.
    pub fn needed_precision(&self) -> Option<Precision> {
        Some(self.facts().lowest_for_cycle()).filter(|needed| self.levels[0].vectors.cycle.precision < *needed)
    }

    /// The levels in use, for a grid of this many axes.
    pub fn info(&self, dimensions: usize) -> impl Iterator<Item = LevelInfo> {
        let working = self.levels[..self.depth].iter().filter(|level| !matches!(level.link, Link::Gathered));
        let mut grids = working.map(move |level @ Level { operator, .. }| LevelInfo {
            shape: self.layout.by_axis(operator.mesh.whole)[..dimensions].to_vec(),
            condition: (self.condition * (level.aspect / self.levels[0].aspect).powi(2)).max(1.0),
            precision: level.vectors.cycle.precision,
            solution_precision: (level.index == 0).then_some(Precision::F64),
            residual_precision: (level.index == 0).then_some(ResidualPrecision::F64),
            steps: level.relaxation.steps(false),
            stencil_points: operator.weights.pattern.points(&operator.mesh),
            bytes: level.bytes(),
        });
        let mut separable =
            self.context.separable.info(self.condition).filter(|_| self.context.coarse == Coarse::Separable);
        let finest = grids.next().map(|finest| match separable.next() {
            Some(LevelInfo { steps, bytes, .. }) => LevelInfo { steps, bytes: bytes + finest.bytes, ..finest },
            None => finest,
        });
        let separable = separable.map(move |level| LevelInfo {
            shape: self.layout.by_axis([0, 1, 2].map(|slot| level.shape[slot]))[..dimensions].to_vec(),
            ..level
        });
        let graphs = self.context.graphs.info().filter(|_| self.context.coarse == Coarse::Graphs);
        finest.into_iter().chain(grids).chain(separable).chain(graphs)
    }

    pub fn bytes(&self) -> usize {
        let shared =
            self.context.graphs.bytes() + self.context.workers.bytes() + self.regions.bytes() + self.load.bytes();
        shared + self.context.separable.bytes() + self.levels.iter().map(Level::bytes).sum::<usize>()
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
