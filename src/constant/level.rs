//! One level: its operator, where its vectors are, and the stages that it has yet to run.

use stencilmg_stencils::galerkin::Tensor;

use super::kernels::{
    Array, Crew, ExactWeights, Measured, Memory, Operand, Pass, Source, Stage, Storage, Transfer, Weights,
};
use super::mesh::Mesh;
use super::placement::Placement;
use super::problem::Problem;
use super::smoother::{Relaxation, Schedule};
use crate::algorithms::{Correction, Visits};
use crate::direct::Coarsest;
use crate::plan::{Facts, Plan};
use crate::precision::{Precision, ResidualPrecision};

/// A step whose length is wrong by this share leaves less than a cycle does.
const MOST_ERROR_OF_STEP: f64 = 0.03;

/// Ratios between the sizes of two rows. Control volumes alone stay below the first.
const STIFF: f64 = 100.0;
const STIFFEST_IN_SINGLE: f64 = 1e12;

pub struct Level {
    pub tensor: Tensor,
    pub mesh: Mesh,
    /// To the next level.
    pub transfer: Option<Transfer>,
    /// The weights of the cycle, and on a level that needs exact residuals, those for them. Both are divided by `norm`.
    pub weights: Weights,
    pub exact: Option<ExactWeights>,
    /// The same in f32, for the inner products of conjugate gradients.
    pub for_products: Option<ExactWeights>,
    /// A power of two near `‖A‖`.
    pub norm: f64,
    /// The least and the greatest sum of the magnitudes in a row, over that. It is known only on the finest level.
    pub row_range: [f64; 2],
    pub facts: Facts,
    pub plan: Plan,
    pub placement: Placement,
    pub relaxation: Relaxation,
    /// As the options ask, and symmetric.
    pub schedules: [Schedule; 2],
    /// `‖D⁻¹‖`: how much larger than `b` relaxation can make `x`.
    pub gain: f64,
    /// See [`Relaxation::damping`].
    pub damping: f64,
    pub visits: Visits,
    /// Whether it is solved by [`Context::coarsest`].
    pub is_exact: bool,
    /// Whether several cycles may improve `x` between two refinement residuals.
    pub repeats_cycles: bool,
    /// Whether the defect of the last cycle may stand for the last residual, which full multigrid does not stop by.
    pub ends_on_defect: bool,
    pub state: State,
    /// The stages of the next pass.
    pub queue: Vec<Stage>,
}

/// The size of a vector. Its stored numbers are kept near 1, so that no format overflows or underflows.
#[derive(Clone, Copy)]
pub struct Scale {
    /// A power of two: the value of a stored 1.
    pub unit: f64,
    /// An estimate of the max norm of its values.
    pub max_norm: f64,
}

/// What changes during a solve.
#[derive(Clone, Copy)]
pub struct State {
    /// `None` while `x` is 0, and then nothing of it is stored.
    pub x: Option<Scale>,
    pub x_operand: Operand,
    pub b: Scale,
    pub progress: Progress,
    /// The cycles that have ended on this `b`, and the size of the last one's coarse correction.
    pub cycles: usize,
    pub last_change: f64,
    /// Whether `b` is this level's own residual. Then the end of a cycle waits for what is to follow it.
    pub is_refining: bool,
    /// A guess at the max norm of the next refinement residual.
    pub expected_residual: f64,
    /// The max norm of `u` when `b` was made from it.
    pub solution_max: f64,
    /// What the next refinement residual must report.
    pub pending: Option<Pending>,
    /// On a coarse level of full multigrid: the value of a stored 1 in `u` and `f`, and whether `u` is 0 and unwritten.
    pub equation_unit: f64,
    pub solution_is_zero: bool,
    /// Whether `f` has already been restricted.
    pub source_is_restricted: bool,
}

/// How far the cycle on the present `b` has come.
#[derive(Clone, Copy, PartialEq)]
pub enum Progress {
    /// The residual was only measured, so `b` is stale.
    Measured,
    Ready,
    /// The pass that made the residual or the defect went on to restrict it.
    Restricted,
}

/// A correction that is queued.
#[derive(Clone, Copy)]
pub struct Pending {
    /// What scales the energy that the pass will measure.
    pub energy_unit: f64,
    /// What is known of it already.
    pub known: Correction,
}

impl Default for State {
    fn default() -> Self {
        Self {
            x: None,
            x_operand: Operand::X,
            b: Scale { unit: 1.0, max_norm: 1.0 },
            progress: Progress::Ready,
            cycles: 0,
            last_change: 0.0,
            is_refining: false,
            expected_residual: 1.0,
            solution_max: 0.0,
            pending: None,
            equation_unit: 1.0,
            solution_is_zero: false,
            source_is_restricted: false,
        }
    }
}

/// What the levels of one solve share.
pub struct Context<'a> {
    pub crew: &'a mut Crew,
    pub coarsest: Option<&'a mut Coarsest>,
    /// Where the vectors of all levels are.
    pub memory: Memory<'a>,
    /// The equation on the finest level.
    pub problem: Problem<'a>,
    /// What [`Operand::Extra`] names.
    pub extra: Option<Array<'a>>,
    /// Whether to relax so that the cycle is a symmetric operator.
    pub is_symmetric: bool,
}

impl Level {
    pub fn is_finest(&self) -> bool {
        self.facts.index == 0
    }

    /// Whether some rows dwarf the others, as those on a Robin wall can.
    pub fn is_stiff(&self) -> bool {
        self.row_range[1] > STIFF * self.row_range[0]
    }

    /// The lowest precision that has the range for such rows, and for the rounding of their residuals.
    pub fn precision_for_range(&self) -> Precision {
        match self.row_range[1] / self.row_range[0] {
            ..=STIFF => Precision::F16,
            ..=STIFFEST_IN_SINGLE => Precision::F32,
            _ => Precision::F64,
        }
    }

    fn vector<'a>(&self, memory: Memory<'a>, offset: Option<usize>, precision: Precision) -> Option<Array<'a>> {
        offset.map(|offset| memory.array(offset, precision, self.mesh.vectors))
    }

    fn cycle_vector<'a>(&self, memory: Memory<'a>, operand: Operand) -> Option<Array<'a>> {
        let Placement { x, other_x, b, .. } = self.placement;
        let offset = [Some(x), other_x, Some(b)][operand as usize];
        // The finest `x` goes into `u` as it is. No later relaxation could smooth the noise of rounding it to f16.
        let is_final = self.is_finest() && operand != Operand::B;
        self.vector(memory, offset, if is_final { self.plan.cycle.arithmetic() } else { self.plan.cycle })
    }

    /// How `u` and `f` lie on a coarse level of full multigrid.
    pub fn equation_storage(&self) -> Storage {
        Storage::dense(self.mesh.vectors.lines, self.mesh.shape[2]).wrapping(self.mesh.vectors.wraps)
    }

    /// Those two arrays.
    fn equation<'a>(&self, memory: Memory<'a>) -> Option<[Array<'a>; 2]> {
        let array = |offset| memory.array(offset, self.plan.solution, self.equation_storage());
        self.placement.equation.map(|offsets| offsets.map(array))
    }

    /// The `u` of this level, and the factor that brings its stored numbers to the units of its residuals.
    pub fn solution<'a>(&self, context: &Context<'a>) -> Option<(Array<'a>, f64)> {
        match self.is_finest() {
            true => Some((context.problem.solution, context.problem.solution_factor)),
            false => self.equation(context.memory).map(|[u, _]| (u, 1.0)),
        }
    }

    /// A step of conjugate gradients needs only a few digits, since the next true residual mends it.
    pub fn weights_for_products(&self, problem: &Problem) -> Option<&ExactWeights> {
        let is_enough = self.plan.cycle == Precision::F32
            && problem.is_definite
            && self.facts.residual_error(ResidualPrecision::F32) <= MOST_ERROR_OF_STEP;
        self.for_products.as_ref().filter(|_| is_enough).or(self.exact.as_ref())
    }

    /// Calls `work` with all that a pass over this level needs.
    pub fn with_pass<T>(
        &self,
        coarse: Option<&Self>,
        context: &mut Context,
        work: impl FnOnce(&Pass, &mut Crew) -> T,
    ) -> T {
        let (memory, solution) = (context.memory, self.solution(context));
        let own_source = self.equation(memory).map(|[_, f]| Source::plain(f, 1.0));
        let coarse_equation = coarse.and_then(|coarse| coarse.equation(memory));
        let arrays = [
            self.cycle_vector(memory, Operand::X),
            self.cycle_vector(memory, Operand::OtherX),
            self.cycle_vector(memory, Operand::B),
            self.vector(memory, self.placement.direction, self.plan.cycle.arithmetic()),
            solution.map(|(u, _)| u),
            context.extra,
            coarse.and_then(|coarse| coarse.cycle_vector(memory, coarse.state.x_operand)),
            coarse.and_then(|coarse| coarse.cycle_vector(memory, Operand::B)),
            coarse_equation.map(|[u, _]| u),
            coarse_equation.map(|[_, f]| f),
        ];
        let has_products = matches!(self.queue.last(), Some(Stage::Products { .. }));
        let pass = Pass {
            simd: context.crew.workers.simd,
            mesh: &self.mesh,
            weights: &self.weights,
            exact: if has_products { self.weights_for_products(&context.problem) } else { self.exact.as_ref() },
            coarse: coarse.map(|coarse| &coarse.mesh).zip(self.transfer.as_ref()),
            arrays: &arrays,
            solution_factor: solution.map_or(1.0, |(_, factor)| factor),
            source: if self.is_finest() { Some(&context.problem.source) } else { own_source.as_ref() },
            halos: [None; 2],
        };
        work(&pass, context.crew)
    }

    /// Runs the stages that are queued, as one pass.
    pub fn flush(&mut self, coarse: Option<&Self>, context: &mut Context) -> Measured {
        let measured = self.with_pass(coarse, context, |pass, crew| pass.run(&self.queue, crew));
        self.queue.clear();
        measured
    }

    /// Runs one stage by itself, with this array as [`Operand::Extra`].
    pub fn run_alone<'a>(&self, stage: Stage, extra: Option<Array<'a>>, context: &mut Context<'a>) -> Measured {
        context.extra = extra;
        let measured = self.with_pass(None, context, |pass, crew| pass.run(&[stage], crew));
        context.extra = None;
        measured
    }
}
