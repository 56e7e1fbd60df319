//! One level of a plate: its weights, and the stages of its smoother and transfers.

use super::factors::Factors;
use super::kernels::Step;
use super::pieces::Pieces;
use super::smoother::Chebyshev;
use super::splines::Splines;
use super::weights::{OFFSETS, SCALE, Weights};
use super::{Context, Level};
use crate::grid::kernels::Tile;
use crate::grid::{self, At, Footprint, Mesh, Queue, Slot, Stage, Way, Worker};
use crate::precision::Precision;
use crate::simd::Element;

pub struct Operator {
    pub mesh: Mesh,
    /// Those of the cycle, and on the finest level the exact ones. If that is factored, it has only the exact ones.
    pub weights: Option<Weights>,
    pub exact: Option<Weights>,
    pub below: Below,
    pub smoother: Chebyshev,
}

pub enum Below {
    /// The way to the next level, across the rows and along them.
    Coarser([Splines; 2]),
    Nothing(Box<Factors>),
}

impl Operator {
    #[inline(always)]
    pub fn in_cycle(&self) -> &Weights {
        self.weights.as_ref().unwrap_or_else(|| self.exact())
    }

    #[inline(always)]
    pub fn exact(&self) -> &Weights {
        self.exact.as_ref().expect("it is the finest level")
    }

    /// Of the points of a row on the finest level. They are 0 where there is no unknown.
    #[inline(always)]
    pub fn volumes(&self, row: isize) -> &[f64] {
        self.exact().array(&self.mesh, [row, 0], SCALE)
    }

    #[inline(always)]
    pub fn splines(&self) -> &[Splines; 2] {
        let Below::Coarser(splines) = &self.below else { unreachable!("it has a coarser level") };
        splines
    }

    pub fn factors(&self) -> &Factors {
        let Below::Nothing(factors) = &self.below else { unreachable!("it is the last level") };
        factors
    }
}

impl grid::Operator for Operator {
    type Step = Step;
    type Shared = Pieces;
    const ORDER: usize = 4;
    /// The finest level takes the moments of two more rows than it visits.
    const THINNEST_TILE: usize = 12;

    fn mesh(&self) -> &Mesh {
        &self.mesh
    }

    fn footprint(step: Step) -> Footprint {
        step.footprint()
    }

    fn visit<'m>(&'m self, _: &'m Pieces, stage: Stage<Step>, tile: Tile<'m>, worker: &'m mut Worker) {
        self.dispatch(stage, tile, worker);
    }

    fn smooth(&self, way: Way, is_symmetric: bool, queue: &mut Queue<Step>) {
        let [down, up] = self.smoother.steps;
        let steps = if is_symmetric { (down + up).div_ceil(2) } else { [down, up][way as usize] };
        let is_from_zero = queue.x.is_none();
        for (index, weights) in self.smoother.recurrence().take(steps).enumerate() {
            queue.push_turn(match queue.x {
                Some(x) => Step::Relax { x, weights, follows_start: is_from_zero && index == 1 },
                None => Step::Start { omega: weights.omega },
            });
        }
    }

    fn restrict(&self, from: Slot, queue: &mut Queue<Step>) {
        queue.push(Stage::Own(Step::Restrict { from }));
    }

    fn prolong(&self, from: Slot, queue: &mut Queue<Step>) {
        let adds = queue.x.is_some();
        let to = *queue.x.get_or_insert(Slot::X0);
        queue.push(Stage::Own(Step::Prolong { from, to, adds }));
    }

    fn correct_last(level: &mut Level, context: &mut Context) {
        match level.vectors.cycle.precision {
            Precision::F64 => solve_directly::<f64>(level, context),
            _ => solve_directly::<f32>(level, context),
        }
    }

    #[inline(always)]
    fn mask(&self, [row, _]: At, first: usize, values: &mut [f64]) {
        let points = values.iter_mut().zip(&self.volumes(row)[first..]);
        points.for_each(|(value, &volume)| *value = if volume > 0.0 { *value } else { 0.0 });
    }

    fn steps(&self) -> [usize; 2] {
        self.smoother.steps
    }

    fn stencil_points(&self) -> usize {
        match self.exact {
            Some(_) if self.mesh.points() == self.mesh.longest() => 5,
            Some(_) => 13,
            None => 1 + 2 * OFFSETS.len(),
        }
    }

    fn bytes(&self) -> usize {
        let below = match &self.below {
            Below::Coarser(splines) => splines.iter().map(Splines::bytes).sum(),
            Below::Nothing(factors) => factors.bytes(),
        };
        self.weights.iter().chain(&self.exact).map(Weights::bytes).sum::<usize>() + below
    }

    fn complete_correction(finest: &mut Level, context: &mut Context) {
        if context.shared.has_weak() {
            finest.flush(None, context);
            context.shared.balance(finest, &mut context.workers);
        }
    }
}

/// `x ← A⁻¹ b`.
fn solve_directly<E: Element>(level: &mut Level, context: &mut Context) {
    let Operator { mesh, below: Below::Nothing(factors), .. } = &mut level.operator else {
        unreachable!("it is the last level")
    };
    factors.solve::<E>(mesh, &level.vectors.values(Slot::B)[..mesh.len()], &mut context.workers.communicator);
    factors.write::<E>(mesh, &mut level.vectors.values_mut(Slot::X0)[..mesh.len()]);
    level.queue.x = Some(Slot::X0);
}
