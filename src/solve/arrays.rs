//! The caller's arrays.

use ndarray::{ArrayD, ArrayRef, Dimension, IxDyn};
use stencilmg_stencils::{StencilError, memory};

use crate::error::Error;
use crate::simd::{Scalar, advise_huge_pages};

/// An array of zeros, or an error if it would not fit in memory.
///
/// Any array will do for a solver. This one is a little faster on a large grid, since it asks for huge pages.
pub fn zeros(shape: &[usize]) -> Result<ArrayD<f64>, Error> {
    let len = shape.iter().filter(|&&len| len > 0).fold(1usize, |len, &axis| len.saturating_mul(axis));
    let mut values = memory::reserve(len)?;
    advise_huge_pages(&mut values);
    values.resize(if shape.contains(&0) { 0 } else { len }, 0.0);
    Ok(ArrayD::from_shape_vec(IxDyn(shape), values).expect("one value a point"))
}

/// Names the first element that is not finite.
pub fn check_finite<E: Scalar, D: Dimension>(name: &str, array: &ArrayRef<E, D>) -> Result<(), StencilError> {
    check_finite_unless(name, array, std::iter::repeat(false))
}

/// The same, for all but the elements that are `unused`, in C order.
pub fn check_finite_unless<E: Scalar, D: Dimension>(
    name: &str,
    array: &ArrayRef<E, D>,
    unused: impl Iterator<Item = bool>,
) -> Result<(), StencilError> {
    let array = array.view().into_dyn();
    let mut faults =
        array.indexed_iter().zip(unused).filter(|((_, value), is_unused)| !is_unused && !value.widen().is_finite());
    faults.try_for_each(|((index, value), _)| StencilError::check_finite(name, value.widen(), index.slice()))
}
