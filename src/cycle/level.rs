//! One level of the hierarchy. It keeps every vector scaled to about 1, so that no format overflows or underflows.

use std::mem;

use super::Context;
use super::blocks::Blocks;
use super::hierarchy::Fitting;
use super::smoother::{Relaxation, Schedule, Spectrum};
use crate::precision::power_of_two;
use crate::simd::kernel::{Links, Tally};
use crate::simd::{Patch, Span};
use crate::sweep::{Descent, Field, Input, Mesh, Operator, Problem, Sharing};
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
    pub(super) blocks: Blocks,
    /// `r` and `y` of the cycle's equation `A y = r`.
    pub rhs: Field,
    pub correction: Field,
    /// Where `r` waits during later visits, or where the next `r` is made.
    pub(super) spare: Field,
    /// `‖D⁻¹‖`: how much larger than `r` relaxation can make `y`.
    pub(super) gain: f64,
    /// A guess at the peak of the next residual.
    pub expected_peak: f64,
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
        links: Links,
        owners: Option<Vec<Span>>,
        facts: Facts,
        relaxation: Relaxation,
        options: &Options,
    ) -> Self {
        let exact = (facts.index == 0 || options.method == Method::Fmg).then_some(Precision::F64);
        let sharing = owners.map(|owners| Sharing { owners, shares: Vec::new(), gathers: false });
        let [rhs, correction, spare] = [(); 3].map(|()| Field::new(&mesh));
        let (operator, plan) =
            (Operator { mesh, norm: 1.0, links, exact, transfer: None, sharing }, facts.plan(options, Precision::F32));
        let mut level = Self {
            operator,
            facts,
            plan,
            roomiest: Precision::F16,
            relaxation,
            schedules: Default::default(),
            visits: 1,
            blocks: Blocks::default(),
            rhs,
            correction,
            spare,
            gain: 1.0,
            expected_peak: 1.0,
        };
        level.settle(&Spectrum::default(), options);
        match (facts.index, options.cycle) {
            (1, Cycle::TwoGrid) => level.visits = UNTIL_EXACT,
            (1, Cycle::InexactTwoGrid(cycles)) => level.visits = cycles,
            _ => {}
        }
        level
    }

    /// Gives the vectors the formats of a plan.
    pub(super) fn adopt(&mut self, plan: Plan) -> Result<(), StencilError> {
        (self.plan, self.operator.exact) = (plan, self.operator.exact.map(|_| plan.residual.lanes()));
        self.roomiest = self.roomiest.max(plan.cycle);
        // Conjugate gradients and blocks need more range than f16 has.
        let wide = self.facts.index == 0 || self.blocks.are_any();
        self.rhs.set_precision(plan.cycle)?;
        self.correction.set_precision(if wide { plan.cycle.arithmetic() } else { plan.cycle })?;
        self.spare.set_precision(plan.cycle)
    }

    /// Fits the smoother to a spectrum, and says whether the level then needs no coarser one.
    pub(super) fn settle(&mut self, spectrum: &Spectrum, options: &Options) -> bool {
        self.gain = spectrum.inverse.max(0.5) / self.operator.norm;
        for (schedule, symmetric) in self.schedules.iter_mut().zip([false, true]) {
            schedule.set(self.relaxation, symmetric);
        }
        options.cycle == Cycle::V && options.smoother == Smoother::Auto && self.schedules[0].suffices(spectrum)
    }

    pub fn shape(&self) -> Point {
        self.operator.mesh.shape
    }

    pub(super) fn arithmetic(&self) -> Precision {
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
        lanes: Precision,
        mut coarse: Option<&mut Level>,
    ) -> f64 {
        let (arithmetic, steps) = (self.arithmetic(), &self.schedules[usize::from(context.symmetric)].before);
        let mut measured = false;
        loop {
            let unit = power_of_two(self.expected_peak);
            let input = Input::Residual(problem, lanes, Some(self.rhs.write(unit)));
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
                let size = self.measure_in(lanes, context, problem, 1.0);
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
        self.measure_in(self.operator.residual_lanes(), context, problem, unit)
    }

    fn measure_in(&self, lanes: Precision, context: &mut Context, problem: Problem, unit: f64) -> Tally {
        let (simd, scale) = (context.workers.simd, self.operator.residual_unit(problem) / unit);
        let tally = |chunk: Patch, _, rect| [simd.tally(chunk, rect, scale); 4];
        self.operator.residual_in(lanes, context.workers, problem, &tally)[0]
    }
}
