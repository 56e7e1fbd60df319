//! What a solver owns, and the course of a solve.

use ndarray::{ArrayRef, Dimension};
use stencilmg_stencils::axis::Axis;
use stencilmg_stencils::{Rim, Weights};

use super::finest::{copy, mean, narrow};
use super::fmg::Nested;
use super::monitor::{Monitor, Watcher};
use super::regions::{Regions, add_means};
use super::run::Run;
use super::{Report, Status};
use crate::comm::{Communicator, agree, any};
use crate::constant::Guess;
use crate::cycle::{Effort, Hierarchy, Task};
use crate::simd::{Simd, View};
use crate::solve::changed_weights;
use crate::sweep::{Field, Problem, Source};
use crate::variable::exchange_medium;
use crate::{Error, Method, Options, Precision, Scalar, Stencil, StencilError};

/// The levels and work space for a grid that has unknowns.
pub struct Engine {
    pub hierarchy: Hierarchy,
    /// The axes that the levels were built for.
    axes: [Axis; 3],
    part: std::ops::Range<usize>,
    /// What the boundary data add to the right-hand side.
    pub load: Rim,
    /// The operator is `shift + scale A`, so the load is scaled too.
    pub shift: [f64; 2],
    /// Of the fixed values whose load `regions` has.
    values_revision: u64,
    /// For a medium that masks or cuts may have split.
    pub regions: Option<Regions>,
    /// The search direction, if the method is conjugate gradients.
    direction: Option<Field>,
    nested: Vec<Nested>,
    /// The solution, if it is forced into a narrower format than the caller's.
    narrowed: Option<Field>,
    /// The best iterate so far, if the iteration could diverge.
    best: Option<Field>,
}

pub fn task<'a>(stencil: &'a impl Stencil, shift: [f64; 2], options: &'a Options) -> Result<Task<'a>, StencilError> {
    match stencil.weights() {
        Weights::Varying(medium) => Ok(Task { domain: stencil.domain(), medium, shift, options }),
        _ => Err(changed_weights()),
    }
}

impl Engine {
    pub fn new(
        stencil: &impl Stencil,
        shift: [f64; 2],
        options: &Options,
        simd: Simd,
        team: Option<Communicator>,
    ) -> Result<Self, StencilError> {
        let (domain, mut hierarchy) = (stencil.domain(), Hierarchy::new(task(stencil, shift, options)?, simd, team)?);
        let (mesh, order) = (hierarchy.levels()[0].operator.mesh, hierarchy.levels()[0].facts.order);
        let krylov = options.method != Method::Ir;
        let may_diverge = hierarchy.needed_precision().is_some();
        let load = agree(&mut hierarchy.workers.team, Rim::new(domain, order / 2))?;
        let coarse = if options.method == Method::Fmg { &hierarchy.all_levels()[1..] } else { &[] };
        let mut engine = Self {
            axes: domain.axes().clone(),
            part: domain.part(),
            load,
            shift,
            values_revision: 0,
            regions: None,
            nested: coarse.iter().map(Nested::new).collect(),
            narrowed: (options.solution_precision.on(0) == Some(Precision::F32)).then(|| Field::new(&mesh)),
            best: (!krylov && may_diverge).then(|| Field::new(&mesh)),
            direction: krylov.then(|| Field::new(&mesh)),
            hierarchy,
        };
        let outcome = engine.reserve();
        agree(&mut engine.hierarchy.workers.team, outcome)?;
        engine.follow(stencil, true)?;
        Ok(engine)
    }

    /// Gives each field the widest format that it may need.
    fn reserve(&mut self) -> Result<(), StencilError> {
        self.narrowed.iter_mut().try_for_each(|field| field.set_precision(Precision::F32))?;
        self.best.iter_mut().try_for_each(|field| field.set_precision(Precision::F64))?;
        if let Some(direction) = &mut self.direction {
            direction.set_precision(self.hierarchy.levels()[0].roomiest.arithmetic())?;
        }
        self.nested.iter_mut().try_for_each(|nested| nested.set_precision(Precision::F64))
    }

    /// Follows a change of the stencil without allocating. Returns false if it needs a new engine.
    pub fn update(&mut self, stencil: &impl Stencil, shift: [f64; 2], options: &Options) -> Result<bool, StencilError> {
        if any(
            &mut self.hierarchy.workers.team,
            *stencil.domain().axes() != self.axes || stencil.domain().part() != self.part,
        ) {
            return Ok(false);
        }
        let differs = self.hierarchy.update(task(stencil, shift, options)?)?;
        self.shift = shift;
        let medium = task(stencil, shift, options)?.medium;
        let has_new_values = any(&mut self.hierarchy.workers.team, medium.values_revision() != self.values_revision);
        if let Some(team) = self.hierarchy.workers.team.as_mut().filter(|_| has_new_values && !differs) {
            exchange_medium(medium, team);
        }
        self.follow(stencil, differs || has_new_values).map(|()| true)
    }

    /// Takes the stencil's boundary data, and if the operator `differs`, what else depends on it.
    fn follow(&mut self, stencil: &impl Stencil, differs: bool) -> Result<(), StencilError> {
        self.load.clear();
        if stencil.domain().has_data() {
            stencil.boundary_load(&mut self.load);
        }
        if let (true, varying, Weights::Varying(medium)) = (differs, &self.hierarchy.model, stencil.weights()) {
            self.values_revision = medium.values_revision();
            // Held nodes that no flux reaches are no part of the one region's volume.
            let sealed_off = varying.is_singular() && self.axes.iter().any(|axis| axis.unknowns().len() < axis.count());
            if self.regions.is_none() && (medium.has_mask() || varying.survey.is_cut || sealed_off) {
                let regions = Regions::new(medium, &self.hierarchy);
                self.regions = Some(agree(&mut self.hierarchy.workers.team, regions)?);
            }
            self.regions.iter_mut().for_each(|regions| regions.survey(medium, &mut self.hierarchy, self.shift));
        }
        let coarse = self.hierarchy.levels()[1..].iter();
        self.nested.iter_mut().zip(coarse).try_for_each(|(nested, level)| nested.set_precision(level.plan.solution))
    }

    pub fn uses_krylov(&self) -> bool {
        self.direction.is_some()
    }

    pub fn bytes(&self) -> usize {
        let fields = [&self.narrowed, &self.best, &self.direction].into_iter().flatten().map(Field::bytes);
        let vectors: usize = fields.chain(self.nested.iter().map(Nested::bytes)).sum();
        self.hierarchy.bytes() + self.load.bytes() + self.regions.as_ref().map_or(0, Regions::bytes) + vectors
    }

    /// Runs `work` inside the caller's pool if it will use threads, so that the pool is entered only once.
    pub fn in_pool<T: Send>(&mut self, work: impl FnOnce(&mut Self) -> T + Send) -> T {
        let tiles = self.hierarchy.levels()[0].operator.mesh.tile_count();
        // A team's messages stay on the caller's thread.
        if self.hierarchy.workers.team.is_none() && self.hierarchy.workers.threads(tiles) > 1 {
            rayon::join(|| work(self), || ()).0
        } else {
            work(self)
        }
    }

    /// Solves on the unknowns of two arrays of the grid's shape.
    pub fn solve<F: Scalar, U: Scalar, D: Dimension, E: Dimension>(
        &mut self,
        stencil: &impl Stencil,
        options: &Options,
        f: &ArrayRef<F, D>,
        (u, guess): (&mut ArrayRef<U, E>, Guess),
        watcher: &mut Watcher,
    ) -> Result<Report, Error> {
        let layout = self.hierarchy.layout;
        self.in_pool(|engine| {
            engine.solve_views(
                stencil,
                options,
                layout.of_grid(View::of(f)),
                (layout.of_grid(View::of_mut(u)), guess),
                watcher,
            )
        })
    }

    fn solve_views<S: Stencil>(
        &mut self,
        stencil: &S,
        options: &Options,
        f: View,
        (u, guess): (View, Guess),
        watcher: &mut Watcher,
    ) -> Result<Report, Error> {
        let Self { hierarchy, load, direction, nested, narrowed, best, regions, shift, .. } = self;
        let (domain, layout) = (stencil.domain(), hierarchy.layout);
        hierarchy.workers.team.iter_mut().for_each(|team| team.traffic = Default::default());
        let mut source = Source::weighted(f, domain, layout).with_load(load, layout, shift[1]);
        let (singular, mean) = match regions {
            Some(regions) if shift[0] == 0.0 && regions.floating() > 0 => {
                (true, regions.balance(&mut hierarchy.workers, source))
            }
            None if hierarchy.model.is_singular() => {
                source.mean = mean(hierarchy, domain, source);
                (true, source.mean)
            }
            _ => (false, 0.0),
        };
        let (parts, extra) = regions.as_mut().map(|Regions { parts, load, .. }| (parts, load.read().view)).unzip();
        let (source, floating) = (extra.into_iter().fold(source, Source::with_extra), parts.filter(|_| singular));
        if guess == Guess::Zero && options.method != Method::Fmg {
            let (levels, mut context) = hierarchy.cycle(false);
            let size = levels.top().measure(&mut context, Problem { solution: None, source: Some(&source) }, 1.0);
            if size.squares.is_nan() || size.peak.is_infinite() {
                let mut refused = Report::new();
                refused.initial_residual = f64::NAN;
                return Ok(refused);
            }
            context.workers.clear(&levels.top().operator.mesh, u);
        }
        let solution = match narrowed.as_mut().filter(|_| u.precision() == Precision::F64) {
            Some(field) => narrow(hierarchy, field, u, source),
            None => u.into(),
        };
        let watcher: &mut Watcher = &mut |progress| watcher(progress);
        let finest = &hierarchy.levels()[0];
        let mut monitor = Monitor::new(options, finest, solution.view.precision(), watcher);
        // Uneven volumes add their own rounding to the mean.
        let roundings = if domain.axes().iter().any(|axis| axis.edges.is_some()) { 16.0 } else { 2.0 };
        monitor.source_noise = roundings * f64::EPSILON * mean.abs() * (finest.facts.points as f64).sqrt();
        let cycles = options.cycles_on_each_level(finest.facts.order);
        monitor.least_cycles = cycles;
        monitor.descends = direction.is_some();
        monitor.distrust_first_correction(
            domain.axes().iter().map(Axis::count).max().map_or(1.0, |points| (points as f64).recip()),
        );
        let best = best.as_mut().map(|field| (field.write(solution.scale), f64::INFINITY));
        let mut run =
            Run { stencil, options, shift: *shift, hierarchy, monitor, source: &source, solution, floating, best };

        if options.method == Method::Fmg {
            run.start_from_coarse_levels(nested, cycles)?;
        }
        let outcome = match direction {
            _ if !run.monitor.report.initial_residual.is_finite() => Ok(_ = run.monitor.judge(f64::NAN, &mut None)),
            Some(direction) => run.conjugate_gradients(direction),
            None => run.iterative_refinement(),
        };
        run.hierarchy.effort = Effort::Quick;
        outcome?;
        let mut report = run.finish();
        if report.initial_residual.is_finite() {
            if solution.view.precision() != u.precision() {
                copy(hierarchy, u.into(), solution, 0.0);
            }
            let solution = Source::weighted(u, domain, layout);
            match regions {
                Some(regions) if singular => {
                    add_means(&mut regions.parts, &mut hierarchy.workers, solution, -1.0, u);
                    if any(&mut hierarchy.workers.team, regions.has_overflowed()) {
                        report.status = Status::Diverged;
                    }
                }
                None if singular => {
                    let offset = -self::mean(hierarchy, domain, solution);
                    // The sum of values near the largest f64 overflows.
                    match offset.is_finite() {
                        true => copy(hierarchy, u.into(), u.into(), offset),
                        false => report.status = Status::Diverged,
                    }
                }
                _ => {}
            }
            regions.iter().for_each(|regions| regions.clear_idle(&mut hierarchy.workers, u));
        }
        report.traffic = hierarchy.workers.team.as_ref().map(|team| team.traffic);
        report.removed_mean = (singular && regions.as_ref().is_none_or(Regions::is_one_floating)).then_some(mean);
        Ok(report)
    }
}
