//! Face fluxes that are consistent with the second-order operators.

use ndarray::{ArrayRef, ArrayView3, ArrayViewMut3, Axis, Dimension, Slice, Zip};

use crate::{Datum, Domain, Face, Point, Side, StencilError, points_of};

/// The shape of the faces across an axis.
pub(crate) fn face_shape(domain: &Domain, axis: usize) -> Result<Point, StencilError> {
    if axis >= domain.shape().len() {
        return Err(StencilError::Grid(format!("it has {} axes, so no axis {axis}", domain.shape().len())));
    }
    Ok([0, 1, 2].map(|along| domain.shape().get(along).unwrap_or(&1) + usize::from(along == axis)))
}

/// The faces of a row that are done at a time.
const PIECE: usize = 256;

/// `conductances` gives `beta` over the distance, in mean cell widths, from each point to the next across the axis. Its
/// points start at the given one, and run along the last axis.
pub(crate) fn write<D: Dimension, E: Dimension>(
    domain: &Domain,
    u: &ArrayRef<f64, D>,
    axis: usize,
    fluxes: &mut ArrayRef<f64, E>,
    conductances: impl Fn(Point, &mut [f64]),
    wall_beta: impl Fn(Point, Side) -> f64,
) -> Result<(), StencilError> {
    if domain.is_split() {
        return Err(StencilError::NotOffered("taking fluxes on a split grid".into()));
    }
    StencilError::check_shape("the solution", u.shape(), domain.shape())?;
    StencilError::check_shape("the array of fluxes", fluxes.shape(), &face_shape(domain, axis)?[..u.ndim()])?;
    let (mut u, mut fluxes) = (u.view().into_dyn(), fluxes.view_mut().into_dyn());
    while u.ndim() < 3 {
        u.insert_axis_inplace(Axis(u.ndim()));
        fluxes.insert_axis_inplace(Axis(fluxes.ndim()));
    }
    let u: ArrayView3<f64> = u.into_dimensionality().expect("three axes");
    let mut fluxes: ArrayViewMut3<f64> = fluxes.into_dimensionality().expect("three axes");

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
            conductances(first, piece);
            Zip::from(row)
                .and(&*piece)
                .and(below.slice_axis(Axis(0), columns))
                .and(above.slice_axis(Axis(0), columns))
                .for_each(|flux, conductance, below, above| *flux = conductance * (below - above) * per_length);
        }
    }

    let shape = face_shape(domain, axis)?;
    let wall =
        |index: usize| points_of([0, 1, 2].map(|other| if other == axis { index..index + 1 } else { 0..shape[other] }));
    for face in wall(0).chain(wall(count)) {
        let at = |along: usize| [0, 1, 2].map(|other| if other == axis { along } else { face[other] });
        let between = |below: usize, above: usize| {
            let mut conductance = [0.0];
            conductances(at(below), &mut conductance);
            conductance[0] * (u[at(below)] - u[at(above)]) * per_length
        };
        let (side, end) = if face[axis] == 0 { (Side::Low, 0) } else { (Side::High, count - 1) };
        fluxes[face] = match side {
            _ if line.periodic() => between(count - 1, 0),
            _ if line.holds(side) => between(end - side as usize, end + 1 - side as usize),
            _ => {
                let (wall, point) = (Face { axis, side }, at(end));
                let ((a, b), gap) = (domain.end(wall).robin(), line.extent(end)[side as usize] * line.spacing());
                let slope = (domain.datum(wall, Datum::Value, point) - a * u[point]) / (a * gap + b);
                wall_beta(point, side) * if side == Side::Low { slope } else { -slope }
            }
        };
    }
    Ok(())
}
