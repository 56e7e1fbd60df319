//! The levels of a plate, and how they follow it.

use stencilmg_stencils::{Domain, Plate, StencilError, Weights};

use super::kernels::scratch_rows;
use super::operator::Operator;
use super::pieces::Pieces;
use super::strength::Strength;
use super::{AXES, Level, REACH, Task};
use crate::algorithms::LEAST_ERROR;
use crate::comm::{Communicator, agree, check_fits, room_for_messages};
use crate::driver::View;
use crate::grid::{Balanced, Change, Grids, LONG_ROW, Layout, Mesh, Moved, OnGrids, Outlook, Vectors, Workers};
use crate::options::{Cycle, Options, Smoother};
use crate::precision::{Precision, ResidualPrecision};
use crate::report::{LevelInfo, Report, Warning};
use crate::simd::Simd;

/// About the least memory that a point takes on all levels, with shared weights and with its own.
const BYTES_PER_POINT: [u64; 2] = [36, 150];

/// The correction that rounding can make, as a share of `u`: at least the first, and the second times the points along an
/// axis to the power 1.5, since the errors of the moments add up as a random walk.
const NOISE: [f64; 2] = [1e-11, 4e-16];

/// What a fit has found out.
#[derive(Clone, Copy, Default)]
pub struct Fitted {
    /// The greatest rigidity over the least.
    pub contrast: f64,
    /// Whether a constant has no energy, and the volume of the unknowns.
    pub floats: bool,
    pub volume: f64,
    /// The points that are left out, since they belong to no cell.
    pub slivers: usize,
    /// Whether it has a solid point, and whether a rigidity of 0.
    pub is_cut: bool,
    pub has_hinges: bool,
}

pub struct Hierarchy {
    pub(super) grids: Grids<Operator>,
    pub(super) fitted: Fitted,
    pub(super) strength: Strength,
}

impl Hierarchy {
    pub fn new(task: Task, simd: Simd, mut communicator: Option<Communicator>) -> Result<Self, StencilError> {
        let Task { domain, weights: plate, options, .. } = task;
        check_offered(options)?;
        let layout = layout_of(domain);
        let mesh = layout.mesh(domain, REACH, &mut communicator)?;
        let bytes = BYTES_PER_POINT[usize::from(!plate.is_uniform())] * mesh.len() as u64;
        check_fits(&mut communicator, bytes + room_for_messages(domain))?;
        let mut problem = Vectors::default();
        agree(&mut communicator, problem.reserve_problem(&mesh))?;
        let mut workers = Workers::new(simd, communicator, mesh.most_threads());
        workers.reserve_scratch(scratch_rows(&mesh) * mesh.pitch * size_of::<f64>())?;
        let grids = Grids::new(task, plate.medium(), layout, workers, Pieces::default());
        let mut hierarchy = Self { grids, fitted: Fitted::default(), strength: Strength::FIRST };
        hierarchy.check_offered(plate)?;
        hierarchy.fit(task, (mesh, problem), Strength::FIRST)?;
        Ok(hierarchy)
    }

    fn check_offered(&mut self, plate: &Plate) -> Result<(), StencilError> {
        agree(self.grids.communicator(), plate.check_offered())
    }

    /// Makes other levels, and keeps `u` and `f`.
    pub(super) fn fit_again(&mut self, task: Task, strength: Strength) -> Result<(), StencilError> {
        let Level { operator: Operator { mesh, .. }, vectors, .. } =
            self.grids.levels.drain(..).next().expect("it has a level");
        self.fit(task, (mesh, vectors), strength)
    }

    fn note_load(&mut self) {
        let Grids { levels, context, .. } = &mut self.grids;
        context.shared.note_load(&levels[0], &mut context.workers);
    }
}

impl OnGrids for Hierarchy {
    type Operator = Operator;
    type Weights = Plate;
    type Strength = Strength;

    fn weights_of<'a>(weights: &Weights<'a>) -> Option<&'a Plate> {
        if let Weights::Bending(plate) = weights { Some(plate) } else { None }
    }

    fn grids(&self) -> &Grids<Operator> {
        &self.grids
    }

    fn ends_exactly(&self) -> bool {
        true
    }

    fn grids_mut(&mut self) -> &mut Grids<Operator> {
        &mut self.grids
    }

    fn refit(&mut self, task: Task) -> Result<bool, StencilError> {
        let change = self.grids.notice(task.weights.medium(), task.shift);
        self.check_offered(task.weights)?;
        if change != Change::Data {
            self.fit_again(task, Strength::FIRST)?;
        }
        Ok(true)
    }

    fn read_source(&mut self, _: Task, source: View) -> f64 {
        self.weigh(source)
    }

    fn hold(&mut self, task: Task) -> f64 {
        self.set_held_values(task)
    }

    fn take_source(&mut self, roundoff: f64) -> Balanced {
        // The second pass removes the rounding of the first.
        let mean = self.fitted.floats.then(|| self.take_off_load(roundoff) + self.take_off_load(0.0));
        self.note_load();
        Balanced { mean, ..Balanced::default() }
    }

    fn balance(&mut self) -> Moved {
        let Grids { levels, context, .. } = &mut self.grids;
        let has_pieces = context.shared.has_any();
        if has_pieces {
            context.shared.balance(&mut levels[0], &mut context.workers);
        }
        if self.fitted.floats {
            self.centre();
        }
        match (has_pieces, self.fitted.floats) {
            (true, _) => Moved::AgainstForces,
            (_, true) => Moved::Freely,
            _ => Moved::Not,
        }
    }

    fn outlook(&self, _: &Options) -> Outlook {
        let longest = self.grids.finest().mesh.longest() as f64;
        Outlook {
            compliance: f64::INFINITY,
            noise: (NOISE[1] * longest.powf(1.5)).clamp(NOISE[0], LEAST_ERROR),
            understatement: self.understatement(),
            least_pace: Some(self.pace()),
        }
    }

    fn strength(&self) -> Strength {
        self.strength
    }

    fn restore(&mut self, task: Task, strength: Strength) -> Result<(), StencilError> {
        self.fit_again(task, strength)
    }

    fn strengthen(&mut self, task: Task) -> Result<Option<Precision>, StencilError> {
        let raised = self.take_next_strength(task)?;
        self.note_load();
        Ok(raised)
    }

    fn is_in_doubt(&self) -> bool {
        self.needs_a_trial()
    }

    fn conclude_trial(&mut self, task: Task, understatement: Option<f64>) -> Result<(), StencilError> {
        self.strength.tried = understatement;
        if understatement.is_none() { self.factor(task) } else { Ok(()) }
    }

    fn warn(&self, report: &mut Report) {
        if self.fitted.slivers > 0 {
            report.warn(Warning::TooThin { points: self.fitted.slivers });
        }
    }

    fn describe(&self, level: usize) -> Option<LevelInfo> {
        let finest = self.grids.finest().mesh.whole;
        let share = |mesh: &Mesh, axis: usize| mesh.whole[axis] as f64 / finest[axis] as f64;
        self.grids.info(level, |Operator { mesh, .. }| share(mesh, AXES[0]).min(share(mesh, AXES[1])))
    }

    fn other_bytes(&self) -> usize {
        self.grids.context.shared.bytes()
    }
}

/// Keeps C order, unless y is short.
fn layout_of(domain: &Domain) -> Layout {
    let [x, y] = [0, 1].map(|axis| domain.axes()[axis].count());
    Layout::of_all_points(domain, if domain.is_split() || y >= x.min(LONG_ROW) { [0, 2, 1] } else { [1, 2, 0] })
}

fn check_offered(options: &Options) -> Result<(), StencilError> {
    let refuse =
        |what: &str| Err(StencilError::NotOffered(format!("{what} on a plate with a free edge, a mask or an array")));
    if !matches!(options.smoother, Smoother::Auto | Smoother::Chebyshev) {
        refuse("any smoother but Chebyshev's")
    } else if options.cycle == Cycle::TwoGrid {
        refuse("the exact two-grid cycle")
    } else if (0..64).any(|level| options.residual_precision.on(level) == Some(ResidualPrecision::DoubleDouble)) {
        refuse("a double-double residual")
    } else {
        Ok(())
    }
}
