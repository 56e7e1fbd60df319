//! Chooses the steps on the way to a given time.

use ndarray::{ArrayView, ArrayViewMut, Dimension};
use stencilmg_stencils::{Stencil, StencilError};

use super::stepper::{Interval, require, require_positive};
use super::{Outcome, Stepper};
use crate::error::Error;

/// The first adaptive step, as a share of the way. It is cheaper to grow from too little than to overflow.
const FIRST_SHARE: f64 = 1e-4;
/// The least and the most that one step may be of the one before.
const SHRINK: f64 = 0.2;
const GROW: f64 = 4.0;
/// The share that is taken of the step which would just meet the tolerance.
const SAFETY: f64 = 0.9;
/// Lengths of time that agree this closely differ only by rounding.
const SLACK: f64 = 1e-10;
/// A relative error or step below this is lost in rounding.
const RESOLUTION: f64 = 64.0 * f64::EPSILON;

/// How to choose steps. They are shortened evenly, so that the last one ends just at the time asked for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Steps {
    longest: f64,
    /// `rtol` and `atol`.
    tolerance: Option<[f64; 2]>,
}

impl Steps {
    /// Equal steps of at most `dt`.
    pub fn fixed(dt: f64) -> Self {
        Self { longest: dt, tolerance: None }
    }

    /// Steps that keep the estimated error of each within `atol + rtol |u|`, in the root mean square over each field.
    /// `atol` must be positive, and the scheme must be [`Ark3`](super::Scheme::Ark3).
    pub fn adaptive(rtol: f64, atol: f64) -> Self {
        Self { longest: f64::MAX, tolerance: Some([rtol, atol]) }
    }

    /// The same, with `dt` as the longest step.
    #[must_use]
    pub fn at_most(self, dt: f64) -> Self {
        Self { longest: dt, ..self }
    }

    fn check(&self) -> Result<(), Error> {
        require_positive("dt", self.longest)?;
        let Some([rtol, atol]) = self.tolerance else { return Ok(()) };
        require("rtol", rtol, rtol >= 0.0 && rtol.is_finite(), "finite and not negative")?;
        require_positive("atol", atol)
    }
}

impl<S: Stencil, D: Dimension, const K: usize> Stepper<S, D, K> {
    /// Steps until the time is exactly `until`. After an error, the state is that of the last good step.
    pub fn advance_to<R: Outcome>(
        &mut self,
        until: f64,
        steps: Steps,
        mut explicit: impl FnMut(f64, [ArrayView<f64, D>; K], [ArrayViewMut<f64, D>; K]) -> R,
    ) -> Result<(), Error> {
        loop {
            self.step_towards(until, steps, &mut explicit)?;
            if self.time == until {
                return Ok(());
            }
        }
    }

    /// Takes the next step of [`advance_to`](Self::advance_to), or none if the time is `until` already.
    ///
    /// An adaptive step that misses the tolerance is taken again, shorter. One that fails is an error, and the next
    /// call tries a shorter one.
    pub fn step_towards<R: Outcome>(
        &mut self,
        until: f64,
        steps: Steps,
        mut explicit: impl FnMut(f64, [ArrayView<f64, D>; K], [ArrayViewMut<f64, D>; K]) -> R,
    ) -> Result<(), Error> {
        steps.check()?;
        require("until", until, until >= self.time && until.is_finite(), "finite, and not before the present time")?;
        match steps.tolerance {
            _ if until == self.time => Ok(()),
            Some(tolerance) => self.adaptive_step(until, steps.longest, tolerance, &mut explicit),
            None => {
                let interval = self.even_share(until, steps.longest);
                self.attempt(interval, &mut explicit).map(|()| self.accept(interval))
            }
        }
    }

    fn adaptive_step<R: Outcome>(
        &mut self,
        until: f64,
        longest: f64,
        [rtol, atol]: [f64; 2],
        explicit: &mut impl FnMut(f64, [ArrayView<f64, D>; K], [ArrayViewMut<f64, D>; K]) -> R,
    ) -> Result<(), Error> {
        let Some(tableau) = self.scheme.tableau().filter(|tableau| tableau.embedded.is_some()) else {
            let feature = format!("an adaptive step with {:?}, which has no error estimate as Ark3 has,", self.scheme);
            return Err(StencilError::NotOffered(feature).into());
        };
        let shortest = (RESOLUTION * self.time.abs()).max(f64::MIN_POSITIVE);
        let mut growth = GROW;
        loop {
            let wanted = self.proposed_dt.unwrap_or(FIRST_SHARE * (until - self.time)).max(shortest).min(longest);
            let interval @ Interval { dt, .. } = self.even_share(until, wanted);
            self.proposed_dt = Some(SHRINK * dt);
            self.attempt(interval, explicit)?;
            let errors = self.tracks.iter_mut().map(|track| track.error(tableau, dt, [rtol.max(RESOLUTION), atol]));
            let error = errors.map(|error| if error.is_nan() { f64::INFINITY } else { error }).fold(0.0, f64::max);
            // The estimate goes as dt³. Growth counts from the step that was wanted, which `until` may have cut short.
            self.proposed_dt = Some((dt * SAFETY / error.cbrt()).max(SHRINK * dt).min(growth * wanted));
            if error <= 1.0 {
                self.accept(interval);
                return Ok(());
            }
            self.work.rejected += 1;
            if wanted <= shortest {
                return Err(Error::StepTooSmall { time: self.time, dt });
            }
            growth = 1.0;
        }
    }

    /// The first of the fewest equal steps, of at most `longest`, that lead to `until`.
    fn even_share(&self, until: f64, longest: f64) -> Interval {
        let way = until - self.time;
        let count = (way / longest * (1.0 - SLACK)).ceil().max(1.0);
        let share = if count.is_finite() { way / count } else { longest };
        // A step that changed in its last bits would have the solver fit its levels again.
        let dt = self.last_dt.filter(|last| (last - share).abs() <= SLACK * share).unwrap_or(share);
        Interval { dt, end: if count == 1.0 { until } else { self.time + share } }
    }
}
