//! Copies between the caller's arrays, of any strides and format, and the fields of the finest level.

use ndarray::{ArrayRef, ArrayView3, ArrayViewMut3, Axis, Dimension, Slice};
use rayon::prelude::*;
use stencilmg_stencils::Domain;

use super::field::{Field, range_of};
use super::mesh::Mesh;
use super::operator::Operator;
use crate::simd::Element;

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
    ($view:expr, $mesh:expr, $points:expr) => {{
        let mut view = $view.into_dyn();
        (view.ndim()..3).for_each(|axis| view.insert_axis_inplace(Axis(axis)));
        view.slice_each_axis_inplace(|along| $points.unknowns_along(along.axis.index()));
        view.into_dimensionality::<ndarray::Ix3>().expect("a grid has at most three axes").permuted_axes($mesh.order)
    }};
}

impl Mesh {
    pub fn view<'a, T, D: Dimension>(&self, array: &'a ArrayRef<T, D>, points: Points) -> ArrayView3<'a, T> {
        arranged!(array.view(), self, points)
    }

    pub fn view_mut<'a, T, D: Dimension>(&self, array: &'a mut ArrayRef<T, D>, points: Points) -> ArrayViewMut3<'a, T> {
        arranged!(array.view_mut(), self, points)
    }
}

impl Operator {
    /// `to ← from` at the points that have an equation, and 0 at the others. Then it calls `finish` on each line.
    pub fn read<T: Element>(&self, from: ArrayView3<T>, to: &mut Field, finish: &(dyn Fn(usize, &mut [f64]) + Sync)) {
        let mesh = &self.mesh;
        to.lines_mut::<f64>(mesh).enumerate().for_each(|(line, to)| {
            let from =
                from.index_axis_move(Axis(0), line / mesh.shape[1]).index_axis_move(Axis(0), line % mesh.shape[1]);
            let points = to.iter_mut().zip(&self.is_active[mesh.elements(line)]);
            let copy =
                |((to, &is_active), from): ((&mut f64, &bool), &T)| *to = if is_active { from.widen() } else { 0.0 };
            match from.as_slice() {
                Some(from) => points.zip(from).for_each(copy),
                None => points.zip(from).for_each(copy),
            }
            finish(line, to);
        });
    }

    /// `to ← from` times two factors, whose product may be out of range. Returns whether every result is finite.
    pub fn write<T: Element>(
        &self,
        from: &Field,
        to: ArrayViewMut3<T>,
        [first_factor, second_factor]: [f64; 2],
    ) -> bool {
        let (mesh, from) = (&self.mesh, from.values::<f64>());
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
                    Some(to) => to.iter_mut().zip(&from[mesh.elements(line)]).for_each(copy),
                    None => to.iter_mut().zip(&from[mesh.elements(line)]).for_each(copy),
                }
            }
            is_finite
        });
        are_finite.reduce(|| true, |one, other| one & other)
    }
}

impl Field {
    /// The max norm of this rank's values, which is infinite if one is not finite.
    pub fn max_norm(&self, mesh: &Mesh) -> f64 {
        let lines = self.values::<f64>()[..mesh.len()].par_chunks(mesh.pitch).with_min_len(mesh.least_lines());
        lines.map(|line| range_of(line)[1]).reduce(|| 0.0, f64::max)
    }

    pub fn map(&mut self, mesh: &Mesh, map: impl Fn(f64) -> f64 + Sync) {
        self.lines_mut::<f64>(mesh).for_each(|line| line.iter_mut().for_each(|value| *value = map(*value)));
    }
}
