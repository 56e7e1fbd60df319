//! Pointwise work on the arrays of a field.

use std::fmt::Display;

use ndarray::{Array, ArrayRef, Axis, Dimension, Slice};
use stencilmg_stencils::{Stencil, StencilError, points_of};

use crate::error::Error;
use crate::solve;

/// Zeros in the shape of `like`, or an error if they would not fit in memory.
pub fn zeros_like<D: Dimension>(like: &ArrayRef<f64, D>) -> Result<Array<f64, D>, Error> {
    Ok(solve::zeros(like.shape())?.into_dimensionality().expect("the same shape"))
}

/// `sum ← sum + Σ weight · array`.
pub fn accumulate<D: Dimension>(sum: &mut Array<f64, D>, weights: impl Iterator<Item = f64>, arrays: &[Array<f64, D>]) {
    for (weight, array) in weights.zip(arrays).filter(|(weight, _)| *weight != 0.0) {
        sum.scaled_add(weight, array);
    }
}

/// Writes 0 at the nodes that the boundary holds, and at points that are fixed or solid.
pub fn clear_held<D: Dimension>(array: &mut Array<f64, D>, stencil: &impl Stencil) {
    let domain = stencil.domain();
    if let Some(medium) = stencil.weights().medium().filter(|medium| medium.has_mask()) {
        let points = points_of(domain.axes().each_ref().map(|axis| 0..axis.count()));
        array
            .iter_mut()
            .zip(points)
            .filter(|(_, point)| medium.masked_value(*point).is_some())
            .for_each(|(value, _)| *value = 0.0);
    }
    for (axis, unknowns) in domain.unknowns().into_iter().enumerate().take(array.ndim()) {
        array.slice_axis_mut(Axis(axis), Slice::from(..unknowns.start)).fill(0.0);
        array.slice_axis_mut(Axis(axis), Slice::from(unknowns.end..)).fill(0.0);
    }
}

/// Names the first element that is not finite.
pub fn require_finite<D: Dimension>(name: impl Display, array: &ArrayRef<f64, D>) -> Result<(), StencilError> {
    // The sum is a quick pass, and is finite only if every element is.
    if !array.sum().is_finite() {
        for (index, value) in array.view().into_dyn().indexed_iter() {
            StencilError::check_finite(&name, *value, index.slice())?;
        }
    }
    Ok(())
}
