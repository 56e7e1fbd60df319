//! A trial of the cycle, on a problem whose answer is known.
//!
//! Coarse grids interpolate across an insulating shell, and splines across a narrow cut. The mode that such a wall sets free
//! has almost no energy, so neither a residual nor a correction shows an error in it, and the judge would be fooled. But with
//! no source the answer is 0, and the iterate is its own error. So a cycle that is in doubt first has to get rid of a guess that
//! has some of every mode.

use std::ops::ControlFlow;

use stencilmg_stencils::{Point, StencilError};

use super::{Course, Outer};
use crate::algorithms::{Attainable, Goal, Pause, Stopping, Trust, Watcher};
use crate::report::Progress;

/// The trial ends once the judge takes the error to be this small, and is passed if it really is.
const ERROR: f64 = 1e-4;
const MOST_CYCLES: usize = 50;

/// Splines make only part of the correction that is needed next to held points, so a plate has to go on for longer.
const USUAL_FOR_PLATES: f64 = 10.0;

/// A cycle that could understate an error by more than this is in doubt. To vouch for it would take longer than a trial.
pub const DOUBTFUL: f64 = 3e3;

/// The guess is noise that is constant on boxes of these widths, as powers of two. So an island of any size differs from its
/// surroundings by about 1.
const WIDTHS: [u32; 4] = [0, 2, 4, 7];

/// Adds the guess to a row, which starts at a point of the whole grid and runs along an axis.
pub fn add_rough_values(first: Point, along: usize, row: &mut [f64]) {
    let mix = |hash: u64, index: u64| ((hash ^ hash >> 29) ^ index).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    for width in WIDTHS {
        let key =
            |axis: usize, index: usize| mix(mix(u64::from(4 * width) + axis as u64 + 1, 1), index as u64 >> width);
        let across = (0..3).filter(|&axis| axis != along).fold(0, |hash, axis| hash ^ key(axis, first[axis]));
        let mut noise = 0.0;
        for (index, value) in (first[along]..).zip(&mut *row) {
            if index == first[along] || index.trailing_zeros() >= width {
                let hash = mix(mix(across ^ key(along, index), 2), 3);
                noise = f64::from((hash >> 32) as i32) / 2f64.powi(32);
            }
            *value += noise;
        }
    }
}

/// A course whose cycle is in doubt.
pub trait Trial: Course {
    /// Takes that guess and no source, in place of its problem.
    fn load_rough_guess(&mut self);

    /// Balances `u`, and returns its max norm.
    fn balanced_max_norm(&mut self) -> f64;

    /// Takes how much the cycle was found to understate an error. If it cannot be trusted, moves to one that can.
    fn conclude(&mut self, understatement: Option<f64>) -> Result<(), StencilError>;
}

pub(super) fn settle_doubt(course: &mut dyn Course) -> Result<(), StencilError> {
    while let Some(trial) = course.in_doubt() {
        trial.load_rough_guess();
        let understatement = run(trial)?;
        trial.conclude(understatement)?;
    }
    Ok(())
}

/// A cycle that stalls is strengthened, as in any solve. If the last one can be trusted, returns how much it understates.
fn run(course: &mut dyn Trial) -> Result<Option<f64>, StencilError> {
    let goal = Goal { enough_error: ERROR, max_cycles: MOST_CYCLES, ..Goal::default() };
    let trusting = |attainable: Attainable| {
        let trust = Trust { understatement: if attainable.order > 2 { USUAL_FOR_PLATES } else { 0.0 }, ..Trust::WARY };
        Attainable { trust, compliance: f64::INFINITY, ..attainable }
    };
    let watcher: &mut Watcher = &mut |_: &Progress| ControlFlow::Continue(());
    let mut stopping = Stopping::new(goal, trusting(course.attainable()), watcher);
    loop {
        course.iterate(Outer::ConjugateGradients, &mut stopping)?;
        if stopping.pause() != Some(Pause::Stalled) {
            // Conjugate gradients find a weak mode once the others have fallen by about the root of its understatement.
            let understatement = stopping.rebound().powi(2);
            return Ok((course.balanced_max_norm() <= ERROR && understatement <= DOUBTFUL).then_some(understatement));
        }
        course.strengthen()?;
        if course.in_doubt().is_none() {
            return Ok(Some(0.0));
        }
        stopping.attainable = trusting(course.attainable());
    }
}
