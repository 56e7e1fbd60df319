//! A field with the arrays that its steps need, and what all schemes do with them.

use std::mem::swap;

use ndarray::{Array, Dimension, Zip};
use stencilmg_stencils::Stencil;

use super::arrays::zeros_like;
use super::{Field, Scheme, Work};
use crate::error::Error;

/// A step writes neither the field's values nor `previous` until it is accepted.
pub struct Track<S, D> {
    pub field: Field<S, D>,
    /// The state one step back.
    pub previous: Array<f64, D>,
    /// The latest stage, and in the end the new state.
    pub stage: Array<f64, D>,
    /// The right-hand side of a stage.
    pub source: Array<f64, D>,
    /// `N` at each stage. For SBDF2, `N` now and one step back.
    pub explicit: Vec<Array<f64, D>>,
    /// `-A u` at each stage, times the step and the tableau's diagonal.
    pub implicit: Vec<Array<f64, D>>,
    pub scratch: Array<f64, D>,
}

impl<S: Stencil, D: Dimension> Track<S, D> {
    pub fn new(field: Field<S, D>, scheme: Scheme) -> Result<Self, Error> {
        let zeros = || zeros_like(&field.values);
        let several = |count| (0..count).map(|_| zeros()).collect::<Result<Vec<_>, _>>();
        let evaluations = scheme.tableau().map(|tableau| tableau.evaluations());
        Ok(Self {
            previous: zeros()?,
            stage: zeros()?,
            source: zeros()?,
            explicit: several(evaluations.unwrap_or(2))?,
            implicit: several(evaluations.unwrap_or(0))?,
            scratch: zeros()?,
            field,
        })
    }

    /// Guesses the stage by going on from the last step for `ratio` of its length.
    pub fn extrapolate(&mut self, ratio: f64) {
        let arrays = Zip::from(&mut self.stage).and(&self.field.values).and(&self.previous);
        arrays.for_each(|stage, u, previous| *stage = u + ratio * (u - previous));
    }

    /// Solves `(1 + scale A) stage = source` with the boundary data of `time`, from the guess in `stage`.
    pub fn solve(&mut self, time: f64, scale: f64, work: &mut Work) -> Result<(), Error> {
        self.field.prepare(time, scale)?;
        let report = self.field.solver.solve(&self.source, &mut self.stage)?;
        work.solves += 1;
        work.cycles += report.cycles;
        Ok(())
    }

    /// Makes the last stage the state.
    pub fn accept(&mut self) {
        swap(&mut self.previous, &mut self.field.values);
        swap(&mut self.field.values, &mut self.stage);
    }
}
