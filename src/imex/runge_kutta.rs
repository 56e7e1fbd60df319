//! One step of an additive Runge-Kutta scheme, and its error.

use ndarray::{ArrayView, ArrayViewMut, Dimension, Zip};
use stencilmg_stencils::Stencil;

use super::arrays::{accumulate, clear_held, require_finite};
use super::explicit::evaluate;
use super::stepper::Interval;
use super::tableau::Tableau;
use super::track::Track;
use super::{Outcome, Stepper};
use crate::error::Error;

impl<S: Stencil, D: Dimension, const K: usize> Stepper<S, D, K> {
    /// Leaves the new state in each track's `stage`.
    pub(super) fn runge_kutta<R: Outcome>(
        &mut self,
        tableau: &Tableau,
        Interval { dt, end }: Interval,
        explicit: &mut impl FnMut(f64, [ArrayView<f64, D>; K], [ArrayViewMut<f64, D>; K]) -> R,
    ) -> Result<(), Error> {
        let (ratio, scale) = (self.step_ratio(dt), tableau.diagonal * dt);
        evaluate(&mut self.tracks, 0, self.time, explicit)?;
        if tableau.uses_first_slope() {
            self.tracks.iter_mut().try_for_each(|track| track.first_slope(self.time, scale))?;
        }
        for (index, &fraction) in tableau.times.iter().enumerate().skip(1) {
            let time = if fraction == 1.0 { end } else { self.time + fraction * dt };
            for track in &mut self.tracks {
                track.set_up_stage(tableau, index, dt, ratio);
                track.solve(time, scale, &mut self.work)?;
                // The slope follows from the stage's equation. Applying A would magnify the solver's error.
                if let Some(slope) = track.implicit.get_mut(index) {
                    Zip::from(slope).and(&track.stage).and(&track.source).for_each(|slope, u, f| *slope = u - f);
                }
            }
            if index < tableau.evaluations() {
                evaluate(&mut self.tracks, index, time, explicit)?;
            }
        }
        self.tracks.iter_mut().try_for_each(|track| track.complete(tableau, dt))
    }
}

impl<S: Stencil, D: Dimension> Track<S, D> {
    /// `-scale A u = u - (1 + scale A) u`, so the operator of the stages serves here too.
    fn first_slope(&mut self, time: f64, scale: f64) -> Result<(), Error> {
        self.field.prepare(time, scale)?;
        let u = &self.field.values;
        self.field.solver.pointwise_residual(u, u, &mut self.implicit[0], &mut self.scratch)
    }

    /// Sums the earlier stages into the source, and guesses this one on the line through the latest two states.
    fn set_up_stage(&mut self, tableau: &Tableau, index: usize, dt: f64, step_ratio: f64) {
        self.source.assign(&self.field.values);
        accumulate(&mut self.source, tableau.implicit[index].iter().map(|a| a / tableau.diagonal), &self.implicit);
        accumulate(&mut self.source, tableau.explicit[index].iter().map(|a| a * dt), &self.explicit);
        if index == 1 {
            self.extrapolate(step_ratio * tableau.times[1]);
        } else {
            let stretch = tableau.times[index] / tableau.times[index - 1];
            self.stage.zip_mut_with(&self.field.values, |stage, u| *stage = u + stretch * (*stage - u));
        }
    }

    /// Turns the last stage, whose implicit part is already right, into the new state.
    fn complete(&mut self, tableau: &Tableau, dt: f64) -> Result<(), Error> {
        let Some(weights) = tableau.weights else { return Ok(()) };
        let last_row = tableau.explicit[weights.len() - 1].iter().chain(&[0.0]);
        accumulate(&mut self.stage, weights.iter().zip(last_row).map(|(b, a)| (b - a) * dt), &self.explicit);
        Ok(require_finite("the new state", &self.stage)?)
    }

    /// The root mean square of the new state less the embedded one, over `atol + rtol |u|`.
    pub fn error(&mut self, tableau: &Tableau, dt: f64, [rtol, atol]: [f64; 2]) -> f64 {
        let pairs = tableau.weights.into_iter().flatten().zip(tableau.embedded.into_iter().flatten());
        let (differences, error) = (pairs.map(|(b, embedded)| b - embedded), &mut self.scratch);
        error.fill(0.0);
        accumulate(error, differences.clone().map(|d| d / tableau.diagonal), &self.implicit);
        accumulate(error, differences.map(|d| d * dt), &self.explicit);
        clear_held(error, self.field.solver.stencil());
        Zip::from(&mut *error).and(&self.field.values).and(&self.stage).for_each(|error, old, new| {
            *error = (*error / (atol + rtol * old.abs().max(new.abs()))).powi(2);
        });
        (error.sum() / error.len() as f64).sqrt()
    }
}
