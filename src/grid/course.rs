//! A problem on grids, as the driver sees it. It is copied into the finest level's `u` and `f`.

use stencilmg_stencils::StencilError;

use super::hierarchy::{Balanced, Grids, Moved, OnGrids, Outlook};
use super::operator::Operator;
use super::refinement::Refining;
use super::stage::Stage;
use super::vectors::Slot::{F, U};
use crate::algorithms::{Attainable, Refinement, Residual, Stopping, Trust, coarse_pair, refine_once};
use crate::comm::most;
use crate::driver::{Back, Course, Guess, Outer, Problem, Scale, Sizes, Task, Trial, add_rough_values};
use crate::precision::{Precision, power_of_two};
use crate::report::{Report, Status, Warning};

/// The discretisation error of a smooth solution is taken to be at least this share of it, times the mesh size squared.
const DISCRETISATION: f64 = 0.05;

pub struct Solve<'a, 'p, H: OnGrids> {
    hierarchy: &'a mut H,
    task: Task<'a, H::Weights>,
    problem: &'a mut Problem<'p>,
    first_strength: H::Strength,
    loaded: Loaded,
}

/// What is known of the problem that has been copied in.
#[derive(Clone, Copy)]
struct Loaded {
    scale: Scale,
    /// A power of two that is about as large as `u` or `f`.
    size: f64,
    /// Whether `u` has a guess that is not 0, and such held values.
    has_guess: bool,
    has_held: bool,
    /// The one that `u` will end in.
    format: Option<Precision>,
    balanced: Balanced,
}

impl Loaded {
    fn unscaled(format: Option<Precision>) -> Self {
        let scale = Scale { solution: 1.0, source: 1.0 };
        Self { scale, size: 1.0, has_guess: true, has_held: false, format, balanced: Balanced::default() }
    }

    fn roundoff(&self) -> f64 {
        self.format.unwrap_or(Precision::F64).unit_roundoff()
    }

    fn is_zero(&self) -> bool {
        !(self.has_guess || self.has_held)
    }

    fn refining(&self) -> Refining {
        let roundoff = self.format.map(Precision::unit_roundoff);
        Refining { scale: self.scale.source, roundoff, unit: self.size, is_zero: self.is_zero(), ..Refining::default() }
    }
}

impl<'a, 'p, H: OnGrids> Solve<'a, 'p, H> {
    pub fn new(hierarchy: &'a mut H, task: Task<'a, H::Weights>, problem: &'a mut Problem<'p>) -> Self {
        Self { first_strength: hierarchy.strength(), loaded: Loaded::unscaled(None), hierarchy, task, problem }
    }

    fn grids(&mut self) -> &mut Grids<H::Operator> {
        self.hierarchy.grids_mut()
    }

    /// Returns this rank's max norm.
    fn read_f(&mut self) -> f64 {
        match (self.problem.source, self.problem.load) {
            (Some(source), Some(load)) => {
                let max_norm = self.hierarchy.read_source(self.task, source);
                max_norm.max(self.hierarchy.grids_mut().add_load(load, self.task.shift[1]))
            }
            (Some(source), None) => self.grids().read(F, source, &|_, _, _| ()),
            (None, _) => {
                self.grids().map(F, |_| 0.0);
                0.0
            }
        }
    }

    /// Returns this rank's max norms of the guess and of the held values.
    fn read_u(&mut self, guess: Guess) -> [f64; 2] {
        let (grids, mut max_norm) = (self.hierarchy.grids_mut(), 0.0);
        match (guess, &self.problem.operand) {
            (Guess::Zero, _) => grids.map(U, |_| 0.0),
            (Guess::Given, Some(operand)) => max_norm = grids.read(U, operand.view(), &|_, _, _| ()),
            (Guess::Given, None) => max_norm = grids.read(U, self.problem.output.view(), &|_, _, _| ()),
        }
        [max_norm, if self.problem.load.is_some() { self.hierarchy.hold(self.task) } else { 0.0 }]
    }

    fn scale_u(&mut self) {
        let factor = self.loaded.scale.solution;
        self.grids().map(U, |u| u * factor);
    }

    /// `‖f‖`, with what the held values add. Those have to stand in `u` alone for that.
    fn source_norm(&mut self) -> f64 {
        let has_held = self.loaded.has_held;
        if has_held {
            self.read_u(Guess::Zero);
            self.scale_u();
        }
        self.grids().context.refining = Refining { is_zero: !has_held, ..self.loaded.refining() };
        let norm = self.measure_source().norm;
        if has_held {
            self.read_u(Guess::Given);
            self.scale_u();
        }
        norm
    }
}

impl<H: OnGrids> Course for Solve<'_, '_, H> {
    fn read(&mut self, guess: Guess) -> Option<Sizes> {
        let (source, [guess, held]) = (self.read_f(), self.read_u(guess));
        let [source, guess, held] = most(self.grids().communicator(), [source, guess, held]);
        self.loaded = Loaded { has_guess: guess > 0.0, has_held: held > 0.0, ..Loaded::unscaled(self.problem.format) };
        Some(Sizes { solution: guess.max(held), source, norm: self.grids().norm })
    }

    fn scale(&mut self, sizes: Sizes) {
        let scale = sizes.scale_of_copy();
        self.loaded.scale = scale;
        self.loaded.size = power_of_two((sizes.solution * scale.solution).max(sizes.source * scale.source));
        if scale.source != 1.0 {
            self.grids().map(F, |f| f * scale.source);
        }
        if !self.loaded.is_zero() {
            self.scale_u();
        }
    }

    fn prepare(&mut self) -> Option<f64> {
        let format = self.problem.source.map_or(Precision::F64, |source| source.precision());
        self.loaded.balanced = self.hierarchy.take_source(format.unit_roundoff());
        let source = self.loaded.has_guess.then(|| self.source_norm());
        self.grids().context.refining = Refining { source, ..self.loaded.refining() };
        self.loaded.balanced.mean.map(|mean| mean / self.loaded.scale.source)
    }

    fn in_doubt(&mut self) -> Option<&mut dyn Trial> {
        self.hierarchy.is_in_doubt().then_some(self)
    }

    fn attainable(&self) -> Attainable {
        let grids = self.hierarchy.grids();
        let Outlook { compliance, noise, understatement, least_pace } = self.hierarchy.outlook(self.task.options);
        Attainable {
            unknowns: grids.facts().points,
            condition: grids.condition,
            order: H::Operator::ORDER,
            energy_unit: self.task.domain.root_of_cell_volume() / grids.norm.sqrt(),
            compliance,
            roundings: noise / self.loaded.roundoff(),
            sensitivity: 0.0,
            explained_error: self.loaded.balanced.explained_error,
            source_noise: 0.0,
            resolves_discretisation: grids.facts().resolves(self.loaded.roundoff()),
            // Interpolation knows nothing of the boundary data, so the first correction can be as large as they are.
            least_discretisation: Some(DISCRETISATION / (grids.finest().mesh().longest() as f64).powi(2)),
            trust: Trust { understatement, ..Trust::WARY },
            may_diverge: false,
            least_pace,
        }
    }

    fn uses_conjugate_gradients(&self) -> bool {
        self.hierarchy.needs_conjugate_gradients()
    }

    fn has_coarse_grid(&self) -> bool {
        self.hierarchy.grids().depth > 1
    }

    /// It sets `b` to the residual of whatever `u` holds.
    fn measure_source(&mut self) -> Residual {
        let Grids { levels, depth, context, .. } = self.grids();
        let (finest, coarse) = coarse_pair(&mut levels[..*depth]);
        finest.residual(coarse, true, context)
    }

    fn iterate(&mut self, outer: Outer, stopping: &mut Stopping) -> Result<(), StencilError> {
        let Grids { levels, depth, context, .. } = self.grids();
        outer.run(&mut levels[..*depth], stopping, context)?;
        if stopping.report.status == Status::Diverged {
            // A value that is not finite may have got to where passes would never clear it.
            levels[..*depth].iter_mut().for_each(|level| level.vectors.cycle.clear());
        }
        Ok(())
    }

    fn strengthen(&mut self) -> Result<Option<Precision>, StencilError> {
        self.hierarchy.strengthen(self.task)
    }

    fn settle(&mut self, stopping: &Stopping) -> Option<Residual> {
        let (moved, is_single) = (self.hierarchy.balance(), self.loaded.format == Some(Precision::F32));
        if is_single {
            self.grids().map(U, to_single_digits);
        }
        self.grids().context.refining.is_zero &= moved != Moved::AgainstForces;
        let is_rounded = is_single || moved == Moved::Freely;
        (moved == Moved::AgainstForces || (is_rounded && stopping.residual_shows(0.0))).then(|| self.measure_source())
    }

    fn go_back(&mut self) -> Result<Back, StencilError> {
        if self.hierarchy.strength() != self.first_strength {
            self.hierarchy.restore(self.task, self.first_strength)?;
        }
        Ok(Back::ToStart)
    }

    fn warn(&self, report: &mut Report) {
        if let regions @ 1.. = self.loaded.balanced.regions {
            report.warn(Warning::BalancedSource { regions });
        }
        self.hierarchy.warn(report);
    }

    fn cycle(&mut self, is_symmetric: bool) -> bool {
        let Grids { levels, depth, context, .. } = self.hierarchy.grids_mut();
        context.refining = Refining { is_symmetric, ..self.loaded.refining() };
        let is_finite = refine_once(&mut levels[..*depth], context);
        let (finest, coarse) = coarse_pair(&mut levels[..*depth]);
        finest.flush(coarse, context);
        is_finite
    }

    fn write_solution(&mut self) -> bool {
        self.hierarchy.grids_mut().write(U, self.problem.output.view_mut(), self.loaded.scale.solution.recip())
    }

    fn write_residual(&mut self, sign: f64) -> bool {
        let grids = self.hierarchy.grids_mut();
        if !self.loaded.is_zero() {
            grids.levels[0].queue.push(Stage::Subtract);
            grids.levels[0].flush(None, &mut grids.context);
        }
        grids.write(F, self.problem.output.view_mut(), sign / self.loaded.scale.source)
    }
}

impl<H: OnGrids> Trial for Solve<'_, '_, H> {
    fn load_rough_guess(&mut self) {
        let (layout, norm) = (self.grids().layout, self.grids().norm);
        [U, F].into_iter().for_each(|slot| self.grids().map(slot, |_| 0.0));
        self.grids().change(U, &|operator, at, u| {
            add_rough_values(layout.grid_point(at, 0), layout.order[2], u);
            operator.mask(at, 0, u);
            0.0
        });
        self.hierarchy.take_source(0.0);
        self.loaded = Loaded::unscaled(Some(Precision::F64));
        self.grids().context.refining = Refining { scale: norm.recip(), source: Some(0.0), ..self.loaded.refining() };
    }

    fn balanced_max_norm(&mut self) -> f64 {
        self.hierarchy.balance();
        let own = self.grids().max_norm(U);
        most(self.grids().communicator(), [own])[0]
    }

    fn conclude(&mut self, understatement: Option<f64>) -> Result<(), StencilError> {
        self.hierarchy.conclude_trial(self.task, understatement)?;
        self.first_strength = self.hierarchy.strength();
        Ok(())
    }
}

/// Rounds to the digits of f32 by Veltkamp's splitting, which leaves the range of f64.
fn to_single_digits(value: f64) -> f64 {
    let spread = value * f64::from((1 << (f64::MANTISSA_DIGITS - f32::MANTISSA_DIGITS)) + 1);
    spread - (spread - value)
}
