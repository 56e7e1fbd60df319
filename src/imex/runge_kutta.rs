//! One step of an additive Runge-Kutta scheme, and its error.

use ndarray::ArrayD;
use stencilmg_stencils::Stencil;

use super::arrays::{Capacity, Sum, clear_held, flat, flat_mut, require_finite};
use super::integrator::Interval;
use super::stage::extrapolate;
use super::tableau::Tableau;
use super::{Integrator, System};
use crate::error::Error;
use crate::pieces;

impl Integrator {
    /// Leaves the new state in `stage`.
    pub(super) fn runge_kutta<Y: System>(
        &mut self,
        tableau: &Tableau,
        Interval { dt, end }: Interval,
        system: &mut Y,
    ) -> Result<(), Y::Error> {
        let (fields, scale) = (0..self.values.len(), tableau.diagonal * dt);
        self.evaluate(0, self.time, system)?;
        if tableau.uses_first_slope() {
            fields.clone().try_for_each(|field| self.first_slope(field, scale, system))?;
        }
        for (index, &fraction) in tableau.times.iter().enumerate().skip(1) {
            let time = if fraction == 1.0 { end } else { self.time + fraction * dt };
            for field in fields.clone() {
                self.set_up_stage(field, capacity(field, system), (tableau, index), dt);
                self.solve(field, time, scale, system)?;
                self.take_slope(field, capacity(field, system), index);
            }
            if index < tableau.evaluations() {
                self.evaluate(index, time, system)?;
            }
        }
        Ok(fields.into_iter().try_for_each(|field| self.complete(field, tableau, dt, system))?)
    }

    /// `-scale A u = C u - (C + scale A) u`, so the operator of the stages serves here too.
    fn first_slope<Y: System>(&mut self, field: usize, scale: f64, system: &mut Y) -> Result<(), Y::Error> {
        Self::prepare(field, self.time, scale, system)?;
        let (u, stored) = (&self.values[field], &mut self.source[field]);
        set_to_stored(stored, capacity(field, system), u, &Sum::new());
        Ok(system.solver(field).pointwise_residual(stored, u, &mut self.implicit[0][field], &mut self.stage[field])?)
    }

    /// Sums the earlier stages into the source, and guesses this one on the line through the latest two states.
    fn set_up_stage(&mut self, field: usize, capacity: Capacity, (tableau, index): (&Tableau, usize), dt: f64) {
        let earlier = Sum::new()
            .with(tableau.implicit[index].iter().map(|a| a / tableau.diagonal), &self.implicit, field)
            .with(tableau.explicit[index].iter().map(|a| a * dt), &self.explicit, field);
        set_to_stored(&mut self.source[field], capacity, &self.values[field], &earlier);
        let (share, ratio) = (tableau.times[index], self.step_ratio(dt));
        let ([u, previous], guess) =
            ([&self.values[field], &self.previous[field]].map(flat), flat_mut(&mut self.stage[field]));
        if index == 1 {
            let sizes =
                pieces::each([guess], 1, &|points, [guess]| extrapolate(points, [u, previous], ratio * share, guess));
            return self.note_change(field, sizes, share);
        }
        let stretch = share / tableau.times[index - 1];
        pieces::each([guess], 1, &|points, [guess]| {
            guess.iter_mut().zip(&u[points]).for_each(|(stage, u)| *stage = u + stretch * (*stage - u));
            []
        });
    }

    /// The slope follows from the stage's equation. Applying `A` would magnify the solver's error.
    fn take_slope(&mut self, field: usize, capacity: Capacity, index: usize) {
        let Some(slopes) = self.implicit.get_mut(index) else { return };
        let source = Sum::new().with([-1.0].into_iter(), std::slice::from_ref(&self.source), field);
        set_to_stored(&mut slopes[field], capacity, &self.stage[field], &source);
    }

    /// Turns the last stage, whose implicit part is already right, into the new state.
    fn complete(&mut self, field: usize, tableau: &Tableau, dt: f64, system: &mut impl System) -> Result<(), Error> {
        let Some(weights) = tableau.weights else { return Ok(()) };
        let last_row = tableau.explicit[weights.len() - 1].iter().chain(&[0.0]);
        let rest = Sum::new().with(weights.iter().zip(last_row).map(|(b, a)| (b - a) * dt), &self.explicit, field);
        rest.spread(capacity(field, system), &mut self.stage[field], true);
        system.solver(field).write_known_values(&mut self.stage[field]);
        let checked = system.solver(field).front.agree(require_finite("the new state", &self.stage[field]));
        checked.map_err(|error| self.cause_of(error.into(), system))
    }

    /// Leaves the new state less the embedded one in `source`.
    pub(super) fn estimate_error(&mut self, field: usize, tableau: &Tableau, dt: f64, system: &mut impl System) {
        let pairs = tableau.weights.into_iter().flatten().zip(tableau.embedded.into_iter().flatten());
        let differences = pairs.map(|(b, embedded)| b - embedded);
        Sum::new()
            .with(differences.clone().map(|d| d / tableau.diagonal), &self.implicit, field)
            .with(differences.map(|d| d * dt), &self.explicit, field)
            .spread(capacity(field, system), &mut self.source[field], false);
        clear_held(&mut self.source[field], system.solver(field).stencil());
    }
}

fn capacity<Y: System>(field: usize, system: &mut Y) -> Capacity<'_> {
    Capacity::of(system.capacity(field), system.solver(field).stencil() as &dyn Stencil)
}

/// `to ← capacity u + sum`.
fn set_to_stored(to: &mut ArrayD<f64>, capacity: Capacity, u: &ArrayD<f64>, sum: &Sum) {
    pieces::each([flat_mut(to)], 1, &|points, [to]| {
        to.copy_from_slice(&flat(u)[points.clone()]);
        capacity.multiply(points.clone(), to);
        sum.add_to(points, to);
        []
    });
}
