//! How hard a medium is worked on: coarse grids give way to graphs, and then graphs to a cycle in f64.

use stencilmg_stencils::StencilError;

use super::Task;
use super::cycle::Coarse;
use super::hierarchy::Hierarchy;
use crate::algorithms::Pace;
use crate::driver::DOUBTFUL;
use crate::options::{Choice, Options};
use crate::precision::Precision;

/// Graphs would be faster than coarse grids that fall behind this.
const PACE_OF_GRIDS: Pace = Pace { share: 0.1, cycles: 3 };

/// What a solve may change of the cycle.
#[derive(Clone, Copy, PartialEq)]
pub struct Strength {
    grids_are_slow: bool,
    precision: Precision,
    understatement: f64,
}

impl Hierarchy {
    pub(super) fn present_strength(&self) -> Strength {
        let Self { grids_are_slow, understatement, .. } = *self;
        Strength { grids_are_slow, precision: self.grids.finest().precision(), understatement }
    }

    pub(super) fn go_back_to(&mut self, task: Task, strength: Strength) -> Result<(), StencilError> {
        self.grids_are_slow = strength.grids_are_slow;
        self.fit(task)?;
        self.understatement = strength.understatement;
        Ok(())
    }

    pub(super) fn may_miss_a_mode(&self) -> bool {
        self.understatement > DOUBTFUL && self.may_use_graphs
    }

    /// A smoother of the caller's may be slow on any medium, so then only a rough one is blamed, or one that is in doubt.
    pub(super) fn least_pace(&self, options: &Options) -> Option<Pace> {
        if self.coarse() == Coarse::Graphs {
            let is_low = options.precision == Choice::Auto && self.grids.finest().precision() < Precision::F64;
            return is_low.then_some(Pace::OF_ROUNDING);
        }
        let is_to_blame = options.leaves_the_smoother_open() || self.survey.is_rough || self.may_miss_a_mode();
        (self.may_use_graphs && is_to_blame).then_some(PACE_OF_GRIDS)
    }

    /// Returns the precision, if it has raised that.
    pub(super) fn take_next_strength(&mut self, options: &Options) -> Result<Option<Precision>, StencilError> {
        if self.coarse() == Coarse::Graphs {
            self.set_precision(Precision::F64, Precision::F64)?;
            return Ok(Some(Precision::F64));
        }
        self.grids_are_slow = true;
        self.fit_graphs(options).map(|()| None)
    }
}
