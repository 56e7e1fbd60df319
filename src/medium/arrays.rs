//! Copies between the caller's arrays, of any strides and format, and the vectors of the finest level.

use ndarray::{ArrayRef, ArrayView3, ArrayViewMut3, Axis, Dimension, Ix3, ShapeBuilder, Slice, StrideShape};
use rayon::prelude::*;
use stencilmg_stencils::{Domain, with_three_axes};

use super::layout::Layout;
use super::mesh::{At, LEAST_SHARED, Mesh};
use super::operator::Operator;
use crate::convert::convert;
use crate::simd::{Element, Simd, range_of};

/// What an array has a value for.
#[derive(Clone, Copy)]
pub enum Points<'a> {
    /// Every point of this rank's part of the grid.
    Grid(&'a Domain),
    Unknowns,
}

impl Points<'_> {
    fn unknowns_along(self, axis: usize) -> Slice {
        let Self::Grid(domain) = self else { return Slice::from(..) };
        let (range, first) =
            (domain.own(domain.unknowns())[axis].clone(), if axis == 0 { domain.part().start } else { 0 });
        Slice::from(range.start - first..range.end - first)
    }
}

/// The unknowns of a view, as planes, rows and columns.
macro_rules! arranged {
    ($view:expr, $layout:expr, $points:expr) => {{
        let mut view = with_three_axes($view);
        view.slice_each_axis_inplace(|along| $points.unknowns_along(along.axis.index()));
        view.permuted_axes($layout.order)
    }};
}

impl Layout {
    pub fn view<'a, T, D: Dimension>(&self, array: &'a ArrayRef<T, D>, points: Points) -> ArrayView3<'a, T> {
        arranged!(array.view(), self, points)
    }

    pub fn view_mut<'a, T, D: Dimension>(&self, array: &'a mut ArrayRef<T, D>, points: Points) -> ArrayViewMut3<'a, T> {
        arranged!(array.view_mut(), self, points)
    }
}

impl Operator {
    /// `to ← from` at the points that have an equation, and 0 at the others. Then it calls `finish` on each line.
    /// Returns the max norm of the result, which is infinite if some value is not finite.
    pub fn read<T: Element>(
        &self,
        from: ArrayView3<T>,
        to: &mut [f64],
        simd: Simd,
        finish: &(dyn Fn(At, &mut [f64]) + Sync),
    ) -> f64 {
        let (mesh, has_rows) = (&self.mesh, from.strides()[2] == 1 || from.is_empty());
        if !has_rows {
            convert(from, ArrayViewMut3::from_shape(mesh.strided(), to).expect("it has the lines"), [1.0; 2], simd);
        }
        let norms = mesh.lines_mut(to).enumerate().map(|(line, to)| {
            let (at, (to, padding)) = (mesh.at(line), to.split_at_mut(mesh.shape[2]));
            let from = from.index_axis_move(Axis(0), at[0] as usize).index_axis_move(Axis(0), at[1] as usize);
            let points = to.iter_mut().zip(self.flags(at));
            let copy =
                |((to, &is_active), from): ((&mut f64, &u8), &T)| *to = if is_active > 0 { from.widen() } else { 0.0 };
            match from.as_slice().filter(|_| has_rows) {
                Some(from) => simd.vectorise(|| points.zip(from).for_each(copy)),
                None => {
                    simd.vectorise(|| points.for_each(|(to, &is_active)| *to = if is_active > 0 { *to } else { 0.0 }))
                }
            }
            padding.fill(0.0);
            finish(at, to);
            simd.vectorise(|| range_of(to)[1])
        });
        norms.reduce(|| 0.0, f64::max)
    }
}

impl Mesh {
    /// The shape and the strides of this rank's points in a vector.
    fn strided(&self) -> StrideShape<Ix3> {
        self.shape.strides([self.shape[1] * self.pitch, self.pitch, 1])
    }

    /// See [`convert`].
    pub fn write<T: Element>(&self, from: &[f64], to: ArrayViewMut3<T>, factors: [f64; 2], simd: Simd) -> bool {
        to.is_empty()
            || convert(ArrayView3::from_shape(self.strided(), from).expect("it has the lines"), to, factors, simd)
    }

    /// The max norm of this rank's values, which is infinite if one is not finite.
    pub fn max_norm(&self, vector: &[f64], simd: Simd) -> f64 {
        let pieces = vector[..self.len()].par_chunks(LEAST_SHARED);
        pieces.map(|piece| simd.vectorise(|| range_of(piece)[1])).reduce(|| 0.0, f64::max)
    }

    pub fn map(&self, vector: &mut [f64], map: impl Fn(f64) -> f64 + Sync) {
        let pieces = vector[..self.len()].par_chunks_mut(LEAST_SHARED);
        pieces.for_each(|piece| piece.iter_mut().for_each(|value| *value = map(*value)));
    }
}
