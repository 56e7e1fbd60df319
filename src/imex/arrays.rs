//! Pointwise work on the arrays of a field, which are all in C order.

use std::fmt::Display;
use std::ops::Range;

use ndarray::{ArrayD, ArrayRefD, Axis, Dimension, Slice};
use stencilmg_stencils::{Stencil, StencilError, strided, with_three_axes};

use crate::error::Error;
use crate::pieces::{self, PIECE};
use crate::solve::zeros;

/// An array for each field.
pub type State = Vec<ArrayD<f64>>;

pub fn flat(array: &ArrayD<f64>) -> &[f64] {
    array.as_slice().expect("it is in C order")
}

pub fn flat_mut(array: &mut ArrayD<f64>) -> &mut [f64] {
    array.as_slice_mut().expect("it is in C order")
}

/// A copy of a state that has at most three axes, or an error if it is not finite.
pub fn checked_copy(name: &str, array: &ArrayRefD<f64>) -> Result<ArrayD<f64>, Error> {
    require_finite(name, array)?;
    let mut copy = zeros(array.shape())?;
    strided::copy(with_three_axes(array.view()), with_three_axes(copy.view_mut()), |to, from, _| *to = from);
    Ok(copy)
}

/// A number, times an array if there is one.
#[derive(Clone, Copy)]
pub struct Capacity<'a>(f64, Option<&'a [f64]>);

impl<'a> Capacity<'a> {
    pub fn of(number: f64, stencil: &'a dyn Stencil) -> Self {
        match stencil.weights().medium().map(|medium| medium.capacities()) {
            None => Self(number, None),
            Some((uniform, [])) => Self(number * uniform, None),
            Some((_, values)) => Self(number, Some(values)),
        }
    }

    /// Calls `put` with each of some values, and the capacity there.
    #[inline]
    pub fn zip(self, points: Range<usize>, values: &mut [f64], put: impl Fn(&mut f64, f64)) {
        match self {
            Self(number, None) => values.iter_mut().for_each(|value| put(value, number)),
            Self(number, Some(own)) => {
                values.iter_mut().zip(&own[points]).for_each(|(value, own)| put(value, number * own))
            }
        }
    }

    /// `values ← capacity · values`.
    pub fn multiply(self, points: Range<usize>, values: &mut [f64]) {
        if !matches!(self, Self(1.0, None)) {
            self.zip(points, values, |value, capacity| *value *= capacity);
        }
    }
}

/// The terms of a sum over the stages of a step, for one field.
pub struct Sum<'a> {
    terms: [(f64, &'a [f64]); 8],
    len: usize,
}

impl<'a> Sum<'a> {
    pub fn new() -> Self {
        Self { terms: [(0.0, &[]); 8], len: 0 }
    }

    /// An array whose weight is 0 is not read.
    pub fn with(mut self, weights: impl Iterator<Item = f64>, stages: &'a [State], field: usize) -> Self {
        for (weight, stage) in weights.zip(stages).filter(|(weight, _)| *weight != 0.0) {
            self.terms[self.len] = (weight, flat(&stage[field]));
            self.len += 1;
        }
        self
    }

    pub fn add_to(&self, points: Range<usize>, sum: &mut [f64]) {
        for (weight, values) in &self.terms[..self.len] {
            sum.iter_mut().zip(&values[points.clone()]).for_each(|(sum, value)| *sum += weight * value);
        }
    }

    /// `to ← to + self / capacity`, or without `to` on the right unless it `keeps` that.
    pub fn spread(&self, capacity: Capacity, to: &mut ArrayD<f64>, keeps: bool) {
        pieces::each([flat_mut(to)], 1, &|points, [to]| {
            let mut sum = [0.0; PIECE];
            let sum = &mut sum[..to.len()];
            self.add_to(points.clone(), sum);
            capacity.zip(points, sum, |sum, capacity| *sum /= capacity);
            to.iter_mut().zip(sum).for_each(|(to, sum)| *to = if keeps { *to + *sum } else { *sum });
            []
        });
    }
}

/// Writes 0 at the nodes that the boundary holds, and at points that are fixed or solid.
pub fn clear_held(array: &mut ArrayD<f64>, stencil: &dyn Stencil) {
    if let Some(medium) = stencil.weights().medium().filter(|medium| medium.has_mask()) {
        medium.write_masked_values(with_three_axes(array.view_mut()), |_| 0.0);
    }
    let domain = stencil.domain();
    for (axis, unknowns) in domain.in_own_arrays(domain.unknowns()).into_iter().enumerate().take(array.ndim()) {
        array.slice_axis_mut(Axis(axis), Slice::from(..unknowns.start)).fill(0.0);
        array.slice_axis_mut(Axis(axis), Slice::from(unknowns.end..)).fill(0.0);
    }
}

/// Names the first element that is not finite.
pub fn require_finite(name: impl Display, array: &ArrayRefD<f64>) -> Result<(), StencilError> {
    // The sum is a quick pass, and is finite only if every element is.
    if !array.sum().is_finite() {
        for (index, value) in array.indexed_iter() {
            StencilError::check_finite(&name, *value, index.slice())?;
        }
    }
    Ok(())
}
