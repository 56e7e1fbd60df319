//! The flux through each face between two points.

use ndarray::{ArrayRef, Axis, Dimension, Slice, Zip};

use super::{Conductor, with_three_axes};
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
    let (last, per_length, mut piece) = (domain.shape().len() - 1, line.spacing().recip(), [0.0; PIECE]);
    let [below, above] = [0, 1].map(|first| u.slice_axis(Axis(axis), Slice::from(first..first + count - 1)));
    let mut inner = fluxes.slice_axis_mut(Axis(axis), Slice::from(1..count));
    let starts = points_of([0, 1, 2].map(|other| 0..if other == last { 1 } else { below.len_of(Axis(other)) }));
    let rows = below.lanes(Axis(last)).into_iter().zip(above.lanes(Axis(last))).zip(inner.lanes_mut(Axis(last)));
    for (mut first, ((below, above), mut row)) in starts.zip(rows) {
        for start in (0..row.len()).step_by(PIECE) {
            let columns = Slice::from(start..row.len().min(start + PIECE));
            let row = row.slice_axis_mut(Axis(0), columns);
            let piece = &mut piece[..row.len()];
            first[last] = start;
            conductor.conductances(first, axis, piece);
            Zip::from(row)
                .and(&*piece)
                .and(below.slice_axis(Axis(0), columns))
                .and(above.slice_axis(Axis(0), columns))
                .for_each(|flux, conductance, below, above| *flux = conductance * (below - above) * per_length);
        }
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
        for point in points_of([0, 1, 2].map(|other| if other == axis { end..end + 1 } else { 0..shape[other] })) {
            fluxes[moved(point, end + side as usize)] = along_axis(point, if line.holds(side) { inward } else { side });
        }
    }
    Ok(())
}
