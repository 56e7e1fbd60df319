//! The flux through each face between two points.

use ndarray::{ArrayRef, ArrayView3, ArrayViewMut3, Axis, Dimension, Slice};
use rayon::prelude::*;

use super::{Conductor, with_three_axes};
use crate::axis::End;
use crate::share::{LEAST_POINTS, is_shared};
use crate::surroundings::Surroundings;
use crate::{Domain, Face, Point, Sampled, Side, StencilError, points_of};

/// The shape of the faces across an axis.
pub(crate) fn face_shape(domain: &Domain, axis: usize) -> Result<Point, StencilError> {
    if axis >= domain.shape().len() {
        return Err(StencilError::Grid(format!("it has {} axes, so no axis {axis}", domain.shape().len())));
    }
    Ok([0, 1, 2].map(|along| domain.shape().get(along).unwrap_or(&1) + usize::from(along == axis)))
}

/// The faces of a row that are done at a time.
const PIECE: usize = 256;

/// Refuses an axis that the grid lacks, and misshapen arrays.
pub fn check_fluxes(domain: &Domain, u: &[usize], axis: usize, fluxes: &[usize]) -> Result<(), StencilError> {
    StencilError::check_shape("the solution", u, domain.shape())?;
    StencilError::check_shape("the array of fluxes", fluxes, &face_shape(domain, axis)?[..u.len()])
}

pub(crate) fn write_unsplit<D: Dimension, E: Dimension>(
    conductor: &impl Conductor,
    u: &ArrayRef<f64, D>,
    axis: usize,
    fluxes: &mut ArrayRef<f64, E>,
) -> Result<(), StencilError> {
    if conductor.grid().is_split() {
        return Err(StencilError::NotOffered("a flux on a split grid, but from its solver,".into()));
    }
    check_fluxes(conductor.grid(), u.shape(), axis, fluxes.shape())?;
    write(conductor, (with_three_axes(u.view()), &Surroundings::default()), axis, with_three_axes(fluxes.view_mut()));
    Ok(())
}

/// Writes `-beta du/dx` on this part's faces across an axis. It reads `u` up to two planes beyond the part.
pub(crate) fn write(
    conductor: &impl Conductor,
    (u, surroundings): (ArrayView3<f64>, &Surroundings),
    axis: usize,
    mut fluxes: ArrayViewMut3<f64>,
) {
    let domain = conductor.grid();
    if u.is_empty() {
        return fluxes.fill(0.0);
    }
    let (line, own) = (&domain.axes[axis], &domain.block()[axis]);
    let mut inner = fluxes.slice_axis_mut(Axis(axis), Slice::from(1..own.len()));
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

    let u = surroundings.around(&u, domain);
    let along_axis = |point: Point, side: Side| {
        let outflow = conductor.outflow(point, Face { axis, side }, |point| u.at(point));
        if side == Side::High { outflow } else { -outflow }
    };
    let face_of = |point: Point, side: Side| {
        let mut index = domain.local(point);
        index[axis] += side as usize;
        index
    };
    conductor.each_held_link(|point, Face { axis: across, side }| {
        if across == axis {
            fluxes[face_of(point, side)] = along_axis(point, side);
        }
    });
    for side in Side::BOTH {
        let (face, end) = (Face { axis, side }, [own.start, own.end - 1][side as usize]);
        let (is_wall, inward) = (end == line.end_point(side), face.opposite());
        if is_wall && domain.is_sealed(face) {
            fluxes.index_axis_mut(Axis(axis), own.len() * side as usize).fill(0.0);
            continue;
        }
        let mut layer = domain.block();
        layer[axis] = end..end + 1;
        for point in points_of(layer) {
            let next = domain.neighbour(point, inward).unwrap_or(point);
            fluxes[face_of(point, side)] = match line.ends[side as usize] {
                _ if !is_wall && is_within_masks(conductor, point, face) => 0.0,
                _ if !is_wall => along_axis(point, side),
                End::Open if line.count() > 2 && conductor.masked_value(point).is_none() => {
                    let [near, far] = [point, next].map(|point| along_axis(point, inward.side));
                    near + (near - far) * line.width(end) / line.width(next[axis])
                }
                end => along_axis(point, if line.holds(side) || end == End::Open { inward.side } else { side }),
            };
        }
    }
}

/// Whether a link joins the inside of a level set to another point that a mask has.
fn is_within_masks(conductor: &impl Conductor, point: Point, towards: Face) -> bool {
    let Some(other) = conductor.grid().neighbour(point, towards) else { return false };
    let is_cut =
        conductor.surface_value(point, towards).or(conductor.surface_value(other, towards.opposite())).is_some();
    is_cut && conductor.masked_value(point).and(conductor.masked_value(other)).is_some()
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
            conductor.conductances(domain.global(first), axis, piece);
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
