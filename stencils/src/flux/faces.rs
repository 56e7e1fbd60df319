//! The flux through each face between two points.

use ndarray::{ArrayRef, ArrayView3, ArrayViewMut3, Axis, Dimension, Slice};
use rayon::prelude::*;

use super::{Conductor, with_three_axes};
use crate::axis::End;
use crate::share::{LEAST_POINTS, is_shared};
use crate::{Domain, Face, Point, Side, StencilError, points_of};

/// The shape of the faces across an axis.
pub(crate) fn face_shape(domain: &Domain, axis: usize) -> Result<Point, StencilError> {
    if axis >= domain.shape().len() {
        return Err(StencilError::Grid(format!("it has {} axes, so no axis {axis}", domain.shape().len())));
    }
    Ok([0, 1, 2].map(|along| domain.shape().get(along).unwrap_or(&1) + usize::from(along == axis)))
}

/// The faces of a row that are done at a time.
const PIECE: usize = 256;

/// Writes `-beta du/dx` on the faces across an axis.
pub(crate) fn write<D: Dimension, E: Dimension>(
    conductor: &impl Conductor,
    u: &ArrayRef<f64, D>,
    axis: usize,
    fluxes: &mut ArrayRef<f64, E>,
) -> Result<(), StencilError> {
    let domain = conductor.grid();
    if domain.is_split() {
        return Err(StencilError::NotOffered("taking fluxes on a split grid".into()));
    }
    StencilError::check_shape("the solution", u.shape(), domain.shape())?;
    let shape = face_shape(domain, axis)?;
    StencilError::check_shape("the array of fluxes", fluxes.shape(), &shape[..u.ndim()])?;
    let (u, mut fluxes) = (with_three_axes(u.view()), with_three_axes(fluxes.view_mut()));

    let (line, count) = (&domain.axes[axis], domain.axes[axis].count());
    let mut inner = fluxes.slice_axis_mut(Axis(axis), Slice::from(1..count));
    if domain.shape().len() > 1 && is_shared(inner.len()) {
        let thickness = LEAST_POINTS.div_ceil(inner.len() / inner.len_of(Axis(0)));
        let slabs: Vec<_> = inner.axis_chunks_iter_mut(Axis(0), thickness).collect();
        slabs
            .into_par_iter()
            .enumerate()
            .for_each(|(index, slab)| write_inner(conductor, u, (axis, index * thickness), slab));
    } else {
        write_inner(conductor, u, (axis, 0), inner);
    }

    let moved = |mut point: Point, index: usize| {
        point[axis] = index;
        point
    };
    let along_axis = |point: Point, side: Side| {
        let outflow = conductor.outflow(point, Face { axis, side }, |point| u[point]);
        if side == Side::High { outflow } else { -outflow }
    };
    conductor.each_held_link(|point, Face { axis: across, side }| {
        if across == axis {
            fluxes[moved(point, point[axis] + side as usize)] = along_axis(point, side);
        }
    });
    for side in Side::BOTH {
        let (end, inward) = (line.end_point(side), Face { axis, side }.opposite().side);
        if domain.is_sealed(Face { axis, side }) {
            fluxes.index_axis_mut(Axis(axis), end + side as usize).fill(0.0);
            continue;
        }
        let face = |depth: usize| if side == Side::Low { depth } else { count - depth };
        let width = |depth: usize| line.width(face(depth) - side as usize);
        for point in points_of(domain.layer(Face { axis, side })) {
            fluxes[moved(point, face(0))] = match line.ends[side as usize] {
                End::Open if count > 2 && conductor.masked_value(point).is_none() => {
                    let [near, next] = [1, 2].map(|depth| fluxes[moved(point, face(depth))]);
                    near + (near - next) * width(0) / width(1)
                }
                end => along_axis(point, if line.holds(side) || end == End::Open { inward } else { side }),
            };
        }
    }
    Ok(())
}

/// Those between two points, from a plane on.
fn write_inner(
    conductor: &impl Conductor,
    u: ArrayView3<f64>,
    (axis, plane): (usize, usize),
    mut fluxes: ArrayViewMut3<f64>,
) {
    let (domain, shape) = (conductor.grid(), fluxes.raw_dim());
    let (last, per_length, mut piece) = (domain.shape().len() - 1, domain.axes[axis].spacing().recip(), [0.0; PIECE]);
    let [below, above] = [0, 1].map(|step| {
        let first = [0, 1, 2].map(|other| if other == 0 { plane } else { 0 } + if other == axis { step } else { 0 });
        u.slice_each_axis(|along| {
            Slice::from(first[along.axis.index()]..first[along.axis.index()] + shape[along.axis.index()])
        })
    });
    let starts = points_of([0, 1, 2].map(|other| 0..if other == last { 1 } else { shape[other] }));
    let rows = below.lanes(Axis(last)).into_iter().zip(above.lanes(Axis(last))).zip(fluxes.lanes_mut(Axis(last)));
    for (mut first, ((below, above), mut row)) in starts.zip(rows) {
        first[0] += plane;
        for start in (0..row.len()).step_by(PIECE) {
            let piece = &mut piece[..PIECE.min(row.len() - start)];
            first[last] = start;
            conductor.conductances(first, axis, piece);
            let flux = |conductance: f64, below: f64, above: f64| conductance * (below - above) * per_length;
            if let (Some(below), Some(above), Some(row)) = (below.as_slice(), above.as_slice(), row.as_slice_mut()) {
                let points = row[start..].iter_mut().zip(&*piece).zip(below[start..].iter().zip(&above[start..]));
                points.for_each(|((to, &conductance), (&below, &above))| *to = flux(conductance, below, above));
            } else {
                (start..).zip(&*piece).for_each(|(k, &conductance)| row[k] = flux(conductance, below[k], above[k]));
            }
        }
    }
}
