//! The implicit solve that every scheme is made of.

use std::ops::Range;

use stencilmg_stencils::{Stencil, StencilError};

use super::integrator::Record;
use super::{Integrator, System};
use crate::comm::most;
use crate::error::Error;
use crate::simd::{Simd, range_of};

/// A solve may leave about this share of the error of its step.
const SHARE_OF_STEP: f64 = 0.01;

/// The range of its `rtol`.
const TIGHTEST: f64 = 1e-10;
const LOOSEST: f64 = 1e-3;

/// An estimate of the error is allowed so many times what the residual is, since it is a wary one.
const WARINESS: f64 = 10.0;

/// Goes on from the last step for `ratio` of its length. Returns the sizes of that change and of `u`.
pub(super) fn extrapolate(points: Range<usize>, [u, previous]: [&[f64]; 2], ratio: f64, guess: &mut [f64]) -> [f64; 2] {
    let (u, previous) = (&u[points.clone()], &previous[points]);
    Simd::fastest().vectorise(
        #[inline(always)]
        || {
            guess
                .iter_mut()
                .zip(u.iter().zip(previous))
                .for_each(|(change, (u, previous))| *change = ratio * (u - previous));
            let sizes = [range_of(guess)[1], range_of(u)[1]];
            guess.iter_mut().zip(u).for_each(|(guess, u)| *guess += u);
            sizes
        },
    )
}

impl Integrator {
    /// Gives a field's solver the operator `capacity + scale A`, and the boundary data of a time.
    pub(super) fn prepare<Y: System>(field: usize, time: f64, scale: f64, system: &mut Y) -> Result<(), Y::Error> {
        let domain = system.solver(field).stencil().domain();
        if domain.is_open() || domain.is_compact() {
            return Err(
                Error::from(StencilError::NotOffered("time stepping with an open face or order 4".into())).into()
            );
        }
        system.set_time(field, time)?;
        let (shift, solver) = ([system.capacity(field), scale], system.solver(field));
        Ok(if solver.shift() == shift { Ok(()) } else { solver.set_shift(shift[0], scale) }?)
    }

    /// Solves `(capacity + scale A) stage = source`, from the guess in `stage`.
    ///
    /// If a step changes a field by the share `q`, the guess is wrong by about `q²`, and a scheme of order `p` by `q^(p + 1) / p!`.
    pub(super) fn solve<Y: System>(
        &mut self,
        field: usize,
        time: f64,
        scale: f64,
        system: &mut Y,
    ) -> Result<(), Y::Error> {
        if system.tolerance_follows_steps(field) {
            let Record { sizes, share, .. } = self.records[field];
            let [change, size] = most(&mut system.solver(field).front.communicator, sizes);
            let change = if change > 0.0 { (change / (share * size)).min(1.0) } else { 0.0 };
            let wanted =
                (2..=self.scheme.order()).fold(SHARE_OF_STEP, |share, order| share * change / f64::from(order));
            let rtol = wanted.clamp(TIGHTEST, LOOSEST);
            system.solver(field).set_tolerances_of_step(rtol, WARINESS * rtol * change * change)?;
        }
        Self::prepare(field, time, scale, system)?;
        let outcome = system.solver(field).solve(&self.source[field], &mut self.stage[field]);
        self.records[field].report = outcome.map_err(|error| self.cause_of(error, system))?;
        self.work.solves += 1;
        self.work.cycles += self.records[field].report.cycles;
        Ok(())
    }

    /// Takes what [`extrapolate`] has found over this share of a step.
    pub(super) fn note_change(&mut self, field: usize, sizes: [f64; 2], share: f64) {
        (self.records[field].sizes, self.records[field].share) = (sizes, share);
    }
}
