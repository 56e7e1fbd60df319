//! Chooses the steps on the way to a given time.

use stencilmg_stencils::StencilError;

use super::arrays::flat;
use super::integrator::{Interval, require, require_positive};
use super::{Integrator, System};
use crate::comm::{Communicator, most, total};
use crate::error::Error;
use crate::pieces::shared_peak;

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
/// A field is taken to be at least this share of the size that it has once had, so that a new source can wake it.
const LEAST_OF_PEAK: f64 = 1e-6;

/// How to choose steps. They are shortened evenly, so that the last one ends just at the time asked for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Steps {
    longest: f64,
    tolerance: Option<Tolerance>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Tolerance {
    Pointwise { rtol: f64, atol: f64 },
    OfSize(f64),
}

impl Steps {
    /// Equal steps of at most `dt`.
    pub fn fixed(dt: f64) -> Self {
        Self { longest: dt, tolerance: None }
    }

    /// Steps that keep the estimated error of each within `atol + rtol |u|`, in the root mean square over each field.
    /// `atol` must be positive, and the scheme must be [`Ark3`](super::Scheme::Ark3).
    pub fn adaptive(rtol: f64, atol: f64) -> Self {
        Self { longest: f64::MAX, tolerance: Some(Tolerance::Pointwise { rtol, atol }) }
    }

    /// Steps that keep the estimated error of each, at every point, within this share of its field's largest magnitude. The
    /// scheme must be [`Ark3`](super::Scheme::Ark3).
    pub fn relative(tolerance: f64) -> Self {
        Self { longest: f64::MAX, tolerance: Some(Tolerance::OfSize(tolerance)) }
    }

    /// The same, with `dt` as the longest step.
    #[must_use]
    pub fn at_most(self, dt: f64) -> Self {
        Self { longest: dt, ..self }
    }

    fn check(&self) -> Result<(), Error> {
        require_positive("dt", self.longest)?;
        match self.tolerance {
            None => Ok(()),
            Some(Tolerance::OfSize(tolerance)) => require_positive("tolerance", tolerance),
            Some(Tolerance::Pointwise { rtol, atol }) => {
                require("rtol", rtol, rtol >= 0.0 && rtol.is_finite(), "finite and not negative")?;
                require_positive("atol", atol)
            }
        }
    }
}

impl Integrator {
    /// Steps until the time is exactly `until`. After an error, the state is that of the last good step.
    pub fn advance_to<Y: System>(&mut self, until: f64, steps: Steps, system: &mut Y) -> Result<(), Y::Error> {
        loop {
            self.step_towards(until, steps, system)?;
            if self.time == until {
                return Ok(());
            }
        }
    }

    /// Takes the next step of [`advance_to`](Self::advance_to), or none if the time is `until` already.
    ///
    /// An adaptive step that misses the tolerance is taken again, shorter. One that fails is an error, and the next
    /// call tries a shorter one.
    pub fn step_towards<Y: System>(&mut self, until: f64, steps: Steps, system: &mut Y) -> Result<(), Y::Error> {
        steps.check()?;
        require("until", until, until >= self.time && until.is_finite(), "finite, and not before the present time")?;
        match steps.tolerance {
            _ if until == self.time => Ok(()),
            Some(tolerance) => self.adaptive_step(until, steps.longest, tolerance, system),
            None => {
                let interval = self.even_share(until, steps.longest);
                self.attempt(interval, system).map(|()| self.accept(interval))
            }
        }
    }

    fn adaptive_step<Y: System>(
        &mut self,
        until: f64,
        longest: f64,
        tolerance: Tolerance,
        system: &mut Y,
    ) -> Result<(), Y::Error> {
        let Some(tableau) = self.scheme.tableau().filter(|tableau| tableau.embedded.is_some()) else {
            let feature = format!("an adaptive step with {:?}, which has no error estimate as Ark3 has,", self.scheme);
            return Err(Error::from(StencilError::NotOffered(feature)).into());
        };
        let (shortest, way) = ((RESOLUTION * self.time.abs()).max(f64::MIN_POSITIVE), until - self.time);
        let mut growth = GROW;
        loop {
            let wanted = self.proposed_dt.unwrap_or(FIRST_SHARE * way).max(shortest).min(longest);
            let interval @ Interval { dt, .. } = self.even_share(until, wanted);
            self.proposed_dt = Some(SHRINK * dt);
            self.attempt(interval, system)?;
            let errors = (0..self.values.len()).map(|field| {
                self.estimate_error(field, tableau, dt, system);
                self.relative_error(
                    field,
                    tolerance,
                    dt / longest.min(way),
                    &mut system.solver(field).front.communicator,
                )
            });
            let error = errors.map(|error| if error.is_nan() { f64::INFINITY } else { error }).fold(0.0, f64::max);
            // The estimate goes as dt³. Growth counts from the step that was wanted, which `until` may have cut short.
            self.proposed_dt = Some((dt * SAFETY / error.cbrt()).max(SHRINK * dt).min(growth * wanted));
            if error <= 1.0 {
                self.accept(interval);
                return Ok(());
            }
            self.work.rejected += 1;
            if wanted <= shortest {
                return Err(Error::StepTooSmall { time: self.time, dt }.into());
            }
            growth = 1.0;
        }
    }

    /// The error that has been estimated, over what is allowed, for a step that is this share of the longest.
    fn relative_error(
        &mut self,
        field: usize,
        tolerance: Tolerance,
        share: f64,
        all: &mut Option<Communicator>,
    ) -> f64 {
        let (error, old, new) = (&self.source[field], &self.values[field], &self.stage[field]);
        match tolerance {
            Tolerance::Pointwise { rtol, atol } => {
                let allowed = flat(old)
                    .iter()
                    .zip(flat(new))
                    .map(|(old, new)| atol + rtol.max(RESOLUTION) * old.abs().max(new.abs()));
                let squares = flat(error).iter().zip(allowed).map(|(error, allowed)| (error / allowed).powi(2));
                let [sum, count] = total(all, [squares.sum(), error.len() as f64]);
                (sum / count).sqrt()
            }
            Tolerance::OfSize(tolerance) => {
                let ([error, old, new], peak) =
                    (most(all, [error, old, new].map(|array| shared_peak(flat(array)))), &mut self.records[field].peak);
                *peak = peak.max(old);
                // A field that has always been 0 may grow as any power of the time, so that no step is accurate for its size. But
                // a short one adds little to what follows.
                let is_harmless = *peak == 0.0 && share <= tolerance && error.is_finite();
                if error == 0.0 || is_harmless {
                    0.0
                } else {
                    error / tolerance.max(RESOLUTION) / old.max(new).max(LEAST_OF_PEAK * *peak)
                }
            }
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
