//! The caller's arrays.

use ndarray::{ArrayD, IxDyn};
use rayon::prelude::*;
use stencilmg_stencils::{Point, Stencil, StencilError, memory};

use crate::driver::View;
use crate::error::Error;
use crate::pieces;
use crate::simd::advise_huge_pages;
use crate::workers::LEAST_SHARED;

/// An array of zeros, or an error if it would not fit in memory.
///
/// Any array will do for a solver. This one is a little faster on a large grid, since it asks for huge pages.
pub fn zeros(shape: &[usize]) -> Result<ArrayD<f64>, Error> {
    let len = shape.iter().filter(|&&len| len > 0).fold(1usize, |len, &axis| len.saturating_mul(axis));
    let mut values = memory::reserve(len)?;
    advise_huge_pages(&mut values);
    let len = if shape.contains(&0) { 0 } else { len };
    // A caller that is outside any pool may not want one started.
    match rayon::current_thread_index().filter(|_| !pieces::is_serial(len)) {
        Some(_) => values.par_extend(rayon::iter::repeat_n(0.0, len).with_min_len(LEAST_SHARED)),
        None => values.resize(len, 0.0),
    }
    Ok(ArrayD::from_shape_vec(IxDyn(shape), values).expect("one value a point"))
}

/// Names the first element that is not finite, by its index along the axes of the stencil's grid.
pub fn check_finite(name: &str, array: View, stencil: &dyn Stencil) -> Result<(), StencilError> {
    check_finite_unless(name, array, stencil, &mut std::iter::repeat(false))
}

/// The same for an array of the grid, but for the elements that a mask hides.
pub fn check_used(name: &str, array: View, stencil: &dyn Stencil) -> Result<(), StencilError> {
    match stencil.weights().medium() {
        Some(medium) => check_finite_unless(name, array, stencil, &mut medium.masked_points()),
        None => check_finite(name, array, stencil),
    }
}

/// `unused` is in C order.
fn check_finite_unless(
    name: &str,
    array: View,
    stencil: &dyn Stencil,
    unused: &mut dyn Iterator<Item = bool>,
) -> Result<(), StencilError> {
    let name = format_args!("{}{name}", if stencil.domain().is_split() { "its own part of " } else { "" });
    let check = |index: (usize, usize, usize), value: f64, is_unused: bool| match is_unused {
        true => Ok(()),
        false => StencilError::check_finite(name, value, &Point::from(index)[..stencil.domain().shape().len()]),
    };
    match array {
        View::F32(array) => {
            array.indexed_iter().zip(unused).try_for_each(|((at, &value), is)| check(at, value.into(), is))
        }
        View::F64(array) => array.indexed_iter().zip(unused).try_for_each(|((at, &value), is)| check(at, value, is)),
    }
}
