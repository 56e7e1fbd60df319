//! Copies between the caller's arrays, of any strides and format, and the vectors of the finest level.

use ndarray::{ArrayRef, ArrayView3, ArrayViewMut3, Axis, Dimension, Slice};
use rayon::prelude::*;
use stencilmg_stencils::{Domain, with_three_axes};

use super::layout::Layout;
use super::mesh::{At, LEAST_SHARED, Mesh};
use super::operator::Operator;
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
        let mesh = &self.mesh;
        let norms = mesh.lines_mut(to).enumerate().map(|(line, to)| {
            let (at, (to, padding)) = (mesh.at(line), to.split_at_mut(mesh.shape[2]));
            let from = from.index_axis_move(Axis(0), at[0] as usize).index_axis_move(Axis(0), at[1] as usize);
            let points = to.iter_mut().zip(self.flags(at));
            let copy =
                |((to, &is_active), from): ((&mut f64, &u8), &T)| *to = if is_active > 0 { from.widen() } else { 0.0 };
            match from.as_slice() {
                Some(from) => simd.vectorise(|| points.zip(from).for_each(copy)),
                None => points.zip(from).for_each(copy),
            }
            padding.fill(0.0);
            finish(at, to);
            simd.vectorise(|| range_of(to)[1])
        });
        norms.reduce(|| 0.0, f64::max)
    }
}

impl Mesh {
    /// `to ← from` times two factors, whose product may be out of range. Returns whether every result is finite.
    pub fn write<T: Element>(
        &self,
        from: &[f64],
        to: ArrayViewMut3<T>,
        [first_factor, second_factor]: [f64; 2],
        simd: Simd,
    ) -> bool {
        let mesh = self;
        let pieces = rayon::iter::split((0, to), |(first, to)| match to.len_of(Axis(0)) / 2 {
            planes if planes * mesh.shape[1] < mesh.least_lines() => ((first, to), None),
            planes => {
                let (low, high) = to.split_at(Axis(0), planes);
                ((first, low), Some((first + planes * mesh.shape[1], high)))
            }
        });
        let are_finite = pieces.map(|(first, mut to)| {
            let mut is_finite = true;
            for (line, mut to) in (first..).zip(to.lanes_mut(Axis(2))) {
                let copy = |(to, from): (&mut T, &f64)| {
                    *to = T::narrow(from * first_factor * second_factor);
                    is_finite &= to.widen().is_finite();
                };
                match to.as_slice_mut() {
                    Some(to) => simd.vectorise(|| to.iter_mut().zip(&from[mesh.elements(line)]).for_each(copy)),
                    None => to.iter_mut().zip(&from[mesh.elements(line)]).for_each(copy),
                }
            }
            is_finite
        });
        are_finite.reduce(|| true, |one, other| one & other)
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
