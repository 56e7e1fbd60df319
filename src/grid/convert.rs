//! Copies between arrays in any layouts and formats, on all threads.

use ndarray::{ArrayView3, ArrayViewMut3, Axis};
use rayon::prelude::*;
use stencilmg_stencils::strided;

use crate::simd::{Element, Simd};
use crate::workers::LEAST_SHARED;

type Piece<'a, 'b, A, B> = (ArrayView3<'a, A>, ArrayViewMut3<'b, B>);

/// `to ← factor from`. Returns whether every result is finite.
pub fn convert<A: Element, B: Element>(from: ArrayView3<A>, to: ArrayViewMut3<B>, factor: f64, simd: Simd) -> bool {
    let are_finite = rayon::iter::split((from, to), halved).map(|(from, to)| {
        simd.vectorise(
            #[inline(always)]
            || {
                let mut is_finite = true;
                strided::copy(from, to, |to, from, _| {
                    *to = B::narrow(from.widen() * factor);
                    is_finite &= to.widen().is_finite();
                });
                is_finite
            },
        )
    });
    are_finite.reduce(|| true, |one, other| one & other)
}

/// Across the longest axis, unless that would cut the rows of both arrays.
fn halved<'a, 'b, A, B>((from, to): Piece<'a, 'b, A, B>) -> (Piece<'a, 'b, A, B>, Option<Piece<'a, 'b, A, B>>) {
    if to.len() < 2 * LEAST_SHARED {
        return ((from, to), None);
    }
    let is_along_rows = |axis: usize| from.strides()[axis].abs() == 1 && to.strides()[axis].abs() == 1;
    let axis = (0..3).rev().max_by_key(|&axis| (to.shape()[axis] > 1, !is_along_rows(axis), to.shape()[axis]));
    let axis = Axis(axis.unwrap_or(0));
    let middle = to.len_of(axis) / 2;
    let (from, to) = (from.split_at(axis, middle), to.split_at(axis, middle));
    ((from.0, to.0), Some((from.1, to.1)))
}
