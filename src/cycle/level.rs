//! One level of the hierarchy. It keeps every vector scaled to about 1, so that no format overflows or underflows.

use std::mem;

use super::Context;
use super::hierarchy::Fitting;
use super::smoother::{Relaxation, Schedule, Spectrum};
use crate::precision::power_of_two;
use crate::simd::kernel::{Affine, Tally};
use crate::simd::{Span, View};
use crate::sweep::{Ascent, Descent, Field, Input, Mesh, Operator, Output, Problem, Scaled, Sequel, Sharing, Weights};
use crate::theory::plan::{Facts, Plan};
use crate::{Cycle, Method, Options, Point, Precision, Smoother, StencilError};

pub struct Level {
    pub operator: Operator,
    pub facts: Facts,
    pub plan: Plan,
    /// The widest format that the vectors have room for.
    pub roomiest: Precision,
    pub(super) relaxation: Relaxation,
    /// As the options ask, and symmetric.
    pub(super) schedules: [Schedule; 2],
    /// The most cycles that start here within one cycle of the level above.
    pub(super) visits: usize,
    /// Whether its cycles may update their own residual: see [`Target::AddAndUpdate`].
    pub updates: bool,
    /// `r` and `y` of the cycle's equation `A y = r`.
    pub rhs: Field,
    pub(super) correction: Field,
    /// Where `r` waits during later visits, or where the next `r` is made.
    pub(super) spare: Field,
    /// `‖D⁻¹‖`: how much larger than `r` relaxation can make `y`.
    pub(super) gain: f64,
    /// A guess at the peak of the next residual.
    pub expected_peak: f64,
}

/// What becomes of a cycle's result `y`.
pub enum Target<'a> {
    /// `u ← u + y`.
    Add(Scaled<'a>),
    /// The same, and `r ← r - A y` starts the next cycle, with no refinement residual between.
    AddAndUpdate(Scaled<'a>),
    Set(Scaled<'a>),
    Store(&'a mut Field),
    /// Store it, and take the dot product of the stored numbers with these.
    StoreAndDot(&'a mut Field, View<'a>),
}

/// The size of a correction `y`, and of the solution that it was added to.
#[derive(Clone, Copy, Debug, Default)]
pub struct Change {
    pub peak: f64,
    /// `sqrt(y·r)`, which is near the energy norm of the error before the cycle. It is negative if `y·r` is.
    pub energy: f64,
    pub solution_peak: f64,
    pub solution_norm: f64,
    pub dot: f64,
    /// The norm of `r - A y`, if that was made.
    pub updated: Option<f64>,
}

impl Change {
    /// Records the solution from a tally of its stored numbers.
    pub fn with_solution(self, tally: Tally, scale: f64, points: usize) -> Self {
        let norm = if tally.squares.is_normal() { tally.squares.sqrt() } else { tally.peak * (points as f64).sqrt() };
        Self { solution_peak: tally.peak * scale, solution_norm: norm * scale, ..self }
    }
}

/// The visits that stand for an exact coarse solve. They stop early at rounding level.
const UNTIL_EXACT: usize = 400;

impl Fitting<'_> {
    /// The plan for a level, with no cycle below `least`.
    pub fn plan(&self, level: &Level, least: Precision) -> Plan {
        let plan = level.facts.plan(self.options, least);
        if self.may_allocate || level.roomiest >= plan.cycle { plan } else { Plan { cycle: Precision::F32, ..plan } }
    }
}

impl Level {
    /// A level that has no vectors until it adopts a plan.
    pub(super) fn new(
        mesh: Mesh,
        weights: Weights,
        owners: Option<Vec<Span>>,
        facts: Facts,
        relaxation: Relaxation,
        options: &Options,
    ) -> Self {
        let exact = (facts.index == 0 || options.method == Method::Fmg).then_some(Precision::F64);
        let sharing = owners.map(|owners| Sharing { owners, shares: Vec::new(), gathers: false });
        let [rhs, correction, spare] = [(); 3].map(|()| Field::new(&mesh));
        let (operator, plan) = (
            Operator { mesh, norm: 1.0, weights, exact, transfer: None, sharing },
            facts.plan(options, Precision::F32),
        );
        let mut level = Self {
            operator,
            facts,
            plan,
            roomiest: Precision::F16,
            relaxation,
            schedules: Default::default(),
            visits: 1,
            updates: false,
            rhs,
            correction,
            spare,
            gain: 1.0,
            expected_peak: 1.0,
        };
        level.settle(&Spectrum::default(), options);
        match (facts.index, options.cycle) {
            (1, Cycle::TwoGrid) => level.revisit(UNTIL_EXACT),
            (1, Cycle::InexactTwoGrid(cycles)) => level.revisit(cycles),
            _ => {}
        }
        level
    }

    pub(super) fn revisit(&mut self, visits: usize) {
        (self.visits, self.operator.exact) = (visits, Some(Precision::F64));
    }

    /// Gives the vectors the formats of a plan.
    pub(super) fn adopt(&mut self, plan: Plan) -> Result<(), StencilError> {
        (self.plan, self.operator.exact) = (plan, self.operator.exact.map(|_| plan.residual.lanes()));
        self.roomiest = self.roomiest.max(plan.cycle);
        let fields = [&mut self.rhs, &mut self.correction, &mut self.spare].into_iter().zip([
            true,
            self.facts.index > 0,
            self.visits > 1 || self.updates,
        ]);
        fields.filter(|(_, used)| *used).try_for_each(|(field, _)| field.set_precision(plan.cycle))
    }

    /// Fits the smoother to a spectrum, and says whether the level then needs no coarser one.
    pub(super) fn settle(&mut self, spectrum: &Spectrum, options: &Options) -> bool {
        self.gain = spectrum.bounds.inverse.max(0.5) / self.operator.norm;
        for (schedule, symmetric) in self.schedules.iter_mut().zip([false, true]) {
            schedule.set(self.relaxation, self.operator.colours(), spectrum, symmetric);
        }
        options.cycle == Cycle::V && options.smoother == Smoother::Auto && self.schedules[0].suffices(spectrum)
    }

    pub fn shape(&self) -> Point {
        self.operator.mesh.shape
    }

    fn arithmetic(&self) -> Precision {
        self.plan.cycle.arithmetic()
    }

    pub(super) fn set_rhs_aside(&mut self) -> Field {
        mem::replace(&mut self.rhs, mem::take(&mut self.spare))
    }

    /// Restricts what relaxation leaves of the stored right-hand side.
    pub(super) fn descend(&self, context: &mut Context, coarse: &mut Level) {
        let (unit, steps) = (self.rhs.unit(), &self.schedules[usize::from(context.symmetric)].before);
        let (input, output) = (Input::Stored(self.rhs.read()), Some(coarse.rhs.write(unit)));
        let [_, restricted, ..] = self
            .operator
            .descend(context.workers, Descent { input, steps, coarse: output, unit, arithmetic: self.arithmetic() });
        coarse.rhs.peak = restricted.peak * coarse.rhs.scale;
    }

    /// Stores a problem's residual as the right-hand side, descends from it, and returns its norm.
    ///
    /// The residual has to be scaled before its size is known. So the pass runs on a guess, and again if that was poor.
    pub(super) fn descend_from_residual(
        &mut self,
        context: &mut Context,
        problem: Problem,
        mut coarse: Option<&mut Level>,
    ) -> f64 {
        let (arithmetic, steps) = (self.arithmetic(), &self.schedules[usize::from(context.symmetric)].before);
        let mut measured = false;
        loop {
            let unit = power_of_two(self.expected_peak);
            let input = Input::Residual(problem, Some(self.rhs.write(unit)));
            let output = coarse.as_mut().map(|coarse| coarse.rhs.write(unit));
            let [kept, restricted, ..] =
                self.operator.descend(context.workers, Descent { input, steps, coarse: output, unit, arithmetic });
            self.rhs.peak = kept.peak * self.rhs.scale;
            let mut fits = self.rhs.in_range();
            if let Some(coarse) = &mut coarse {
                coarse.rhs.peak = restricted.peak * coarse.rhs.scale;
                fits &= coarse.rhs.precision() > Precision::F16 || (1e-4..8.0).contains(&(self.rhs.peak / unit));
            }
            if fits || measured {
                self.expected_peak = if self.rhs.peak.is_normal() { self.rhs.peak / 4.0 } else { unit };
                return kept.squares.sqrt() * self.rhs.scale;
            }
            if !(1e-30..1e30).contains(&kept.peak) {
                let size = self.measure(context, problem, 1.0);
                if size.peak == 0.0 || size.squares.is_nan() {
                    self.rhs.peak = size.squares;
                    return size.squares;
                }
                self.rhs.peak = size.peak;
            }
            self.expected_peak = self.rhs.peak;
            measured = true;
        }
    }

    /// Tallies a problem's residual over `unit`.
    pub fn measure(&self, context: &mut Context, problem: Problem, unit: f64) -> Tally {
        let (simd, scale) = (context.workers.simd, self.operator.residual_unit(problem) / unit);
        self.operator.residual(context.workers, problem, &|chunk, _, rect| simd.tally(chunk, rect, scale))
    }

    /// Finishes the cycle on this level.
    pub(super) fn ascend(
        &mut self,
        context: &mut Context,
        mut coarse: Option<&mut Level>,
        mut target: Target,
    ) -> Change {
        let (simd, arithmetic, rhs_unit) = (context.workers.simd, self.arithmetic(), self.rhs.unit());
        let unit =
            power_of_two((rhs_unit * self.gain).max(coarse.as_ref().map_or(0.0, |coarse| coarse.correction.unit())));
        let updates = matches!(target, Target::AddAndUpdate(_));
        let (to, keep, other) = match &mut target {
            Target::Add(to) | Target::AddAndUpdate(to) => (*to, 1.0, None),
            Target::Set(to) => (*to, 0.0, None),
            Target::Store(field) => (field.write(unit), 0.0, None),
            Target::StoreAndDot(field, other) => (field.write(unit), 0.0, Some(*other)),
        };
        let (map, scale, measures) =
            (Affine { keep, ..Affine::set(unit / to.scale) }, to.scale, keep != 0.0 || other.is_some());
        let sink = |Output { y, b, plane, rect }: Output| {
            let mut written = simd.assign_tallied(to.view.plane(plane), y, rect, map);
            written.sum = other.map_or(0.0, |other| simd.dot(y, other.plane(plane), rect, Precision::F64).sum);
            [written, b.filter(|_| measures).map_or_else(Tally::default, |b| simd.dot(y, b, rect, Precision::F32))]
        };
        let (from, restricted) = coarse
            .as_mut()
            .map(|Level { correction, operator, rhs, .. }| ((correction.read(), &operator.mesh), rhs))
            .unzip();
        let sequel = restricted
            .filter(|_| updates)
            .map(|rhs| Sequel { residual: self.spare.write(rhs_unit), restricted: rhs.write(rhs_unit) });
        let Schedule { before, after } = &self.schedules[usize::from(context.symmetric)];
        let ascent =
            Ascent { rhs: self.rhs.read(), coarse: from, before, after, unit, arithmetic, target: to.view, sequel };
        let [written, product, residual, restricted] = self.operator.ascend(context.workers, ascent, &sink);

        let peak = if measures { product.peak * unit } else { written.peak * scale };
        if let Target::Store(field) | Target::StoreAndDot(field, _) = target {
            field.peak = peak;
        }
        let updated = coarse.filter(|_| updates).map(|coarse| {
            mem::swap(&mut self.rhs, &mut self.spare);
            (self.rhs.peak, coarse.rhs.peak) = (residual.peak * rhs_unit, restricted.peak * rhs_unit);
            residual.squares.sqrt() * rhs_unit
        });
        let energy = product.sum.signum() * product.sum.abs().sqrt() * self.operator.norm.sqrt() * unit;
        Change { peak, energy, dot: written.sum, updated, ..Change::default() }.with_solution(
            written,
            scale,
            self.facts.points,
        )
    }
}
