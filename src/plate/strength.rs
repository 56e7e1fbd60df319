//! How hard a plate is worked on: more digits, more relaxation, and at last its factors.

use stencilmg_stencils::StencilError;

use super::Task;
use super::factors::Factors;
use super::hierarchy::Hierarchy;
use crate::algorithms::Pace;
use crate::comm::check_fits;
use crate::direct::Digits;
use crate::options::{Choice, Options};
use crate::precision::Precision;

/// A cycle that falls behind this is strengthened. If nothing stronger fits in memory, it may slow down to the second pace.
const PACE: Pace = Pace { share: 0.1, cycles: 3 };
const LAST_PACE: Pace = Pace { share: 0.1, cycles: 10 };

const MOST_DOUBLINGS: usize = 4;

/// Below this `sqrt(κ) ε`, a slow cycle is not blamed on rounding.
const HARMLESS_ROUNDING: f64 = 0.02;

/// Factoring a plate and solving with that takes as long as the first number of default cycles, and the second for each point
/// across the plate. A cycle that has just been strengthened is expected to need the third, and as many again
/// if it has yet to pass its trial.
const FACTORING: [f64; 2] = [60.0, 0.4];
const CYCLES_TO_GO: f64 = 25.0;

/// A cycle may make only this share of an error in a plate of uniform rigidity, next to held points.
const DAMPING: f64 = 0.03;

/// Splines may miss a mode past this contrast of rigidities, and factors past this `κ ε`.
const DOUBTFUL_CONTRAST: f64 = 1e3;
const DOUBTFUL_ROUNDING: f64 = 1e-3;

/// Factors in double-double take about a second for so many points. A rigidity of 0 most likely leaves the plate free to move,
/// so on more points that is said at once.
const QUICK: usize = 1 << 14;

/// What a solve may change of the levels.
#[derive(Clone, Copy, PartialEq)]
pub struct Strength {
    /// No cycle runs below this, unless it is forced to.
    pub least: Precision,
    /// How often the steps of relaxation have been doubled.
    pub doublings: usize,
    /// Whether the finest level is factored, and how.
    pub factored: Option<Digits>,
    /// Whether it should be, but there is no room.
    pub lacks_room: bool,
    /// The understatement that a trial has found, if it has passed one.
    pub tried: Option<f64>,
}

impl Strength {
    pub const FIRST: Self =
        Self { least: Precision::F32, doublings: 0, factored: None, lacks_room: false, tried: None };
}

impl Hierarchy {
    pub(super) fn pace(&self) -> Pace {
        if self.strength.lacks_room { LAST_PACE } else { PACE }
    }

    /// Whether the cycle could miss a mode altogether.
    fn is_doubtful(&self) -> bool {
        let (finest, last) = (&self.grids.finest().mesh, &self.grids.levels[self.grids.levels.len() - 1].operator);
        let shrinking = last.mesh.longest() as f64 / finest.longest() as f64;
        let rounding = self.grids.condition * shrinking.powi(4) * last.factors().digits.unit_roundoff();
        let is_rough = self.fitted.is_cut || self.fitted.has_hinges || self.fitted.contrast > DOUBTFUL_CONTRAST;
        rounding > DOUBTFUL_ROUNDING || (is_rough && self.strength.factored.is_none())
    }

    pub(super) fn needs_a_trial(&self) -> bool {
        self.is_doubtful() && self.strength.tried.is_none()
    }

    /// See [`Trust`](crate::algorithms::Trust).
    pub(super) fn understatement(&self) -> f64 {
        let of_splines = if self.strength.factored.is_some() { 0.0 } else { DAMPING.recip() };
        self.strength.tried.map_or(of_splines * self.fitted.contrast.sqrt(), |tried| tried.max(of_splines))
    }

    fn may_raise_precision(&self, options: &Options) -> bool {
        let rounding = self.grids.condition.sqrt() * Precision::F32.unit_roundoff();
        let is_suspect = rounding > HARMLESS_ROUNDING || self.strength.doublings == MOST_DOUBLINGS;
        options.precision == Choice::Auto && self.grids.levels[0].vectors.cycle.precision < Precision::F64 && is_suspect
    }

    /// The cheapest way on, for a cycle that is slow. Returns the precision, if it has raised that.
    pub(super) fn take_next_strength(
        &mut self,
        task @ Task { options, .. }: Task,
    ) -> Result<Option<Precision>, StencilError> {
        let (strength, mesh) = (self.strength, &self.grids.levels[0].operator.mesh);
        if strength.factored.is_some() || strength.lacks_room {
            return self.factor(task).map(|()| None);
        }
        let factoring = FACTORING[0] + FACTORING[1] * mesh.whole[0].min(mesh.whole[2]) as f64;
        let has_room = check_fits(&mut self.grids.context.workers.communicator, Factors::expected_bytes(mesh)).is_ok();
        let doublings = strength.doublings + 1 + usize::from(self.needs_a_trial());
        let may_cycle = CYCLES_TO_GO * f64::from(1 << doublings) < factoring || !has_room;
        if may_cycle && self.may_raise_precision(options) {
            self.fit_again(task, Strength { least: Precision::F64, ..strength })?;
            return Ok(Some(Precision::F64));
        } else if may_cycle && options.sweeps.is_none() && strength.doublings < MOST_DOUBLINGS {
            self.grids.levels.iter_mut().for_each(|level| level.operator.smoother = level.operator.smoother.doubled());
            self.strength.doublings += 1;
        } else if has_room {
            self.factor(task)?;
        } else {
            self.strength.lacks_room = true;
        }
        Ok(None)
    }

    /// Factors the finest level, or if it is factored already, does that again with twice the digits.
    pub(super) fn factor(&mut self, task: Task) -> Result<(), StencilError> {
        let digits = match self.strength.factored {
            None => Digits::Double,
            Some(Digits::Double) if !self.fitted.has_hinges || self.grids.finest().mesh.points() <= QUICK => {
                Digits::DoubleDouble
            }
            Some(_) => {
                return Err(StencilError::Indefinite(
                    "the plate can move at a hinge, or some part of it is too limp beside the rest for f64 to tell"
                        .into(),
                ));
            }
        };
        let bytes = Factors::expected_bytes(&self.grids.finest().mesh);
        check_fits(self.grids.communicator(), bytes)?;
        self.fit_again(task, Strength { factored: Some(digits), ..Strength::FIRST })
    }
}
