//! Face fluxes that are consistent with the second-order operators.

use ndarray::{ArrayRef, ArrayView3, ArrayViewMut3, Axis, Dimension};

use crate::{Datum, Domain, Face, Point, Side, StencilError};

/// The shape of the faces across an axis.
pub(crate) fn face_shape(domain: &Domain, axis: usize) -> Result<Point, StencilError> {
    if axis >= domain.shape().len() {
        return Err(StencilError::Grid(format!("it has {} axes, so no axis {axis}", domain.shape().len())));
    }
    Ok([0, 1, 2].map(|along| domain.shape().get(along).unwrap_or(&1) + usize::from(along == axis)))
}

/// `conductance` is `beta` over the distance from a point to the next, in mean cell widths.
pub(crate) fn write<D: Dimension, E: Dimension>(
    domain: &Domain,
    u: &ArrayRef<f64, D>,
    axis: usize,
    fluxes: &mut ArrayRef<f64, E>,
    conductance: impl Fn(Point) -> f64,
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
    for (face, flux) in fluxes.indexed_iter_mut() {
        let face: Point = face.into();
        let at = |along: usize| [0, 1, 2].map(|other| if other == axis { along } else { face[other] });
        let between =
            |below: usize, above: usize| conductance(at(below)) * (u[at(below)] - u[at(above)]) / line.spacing();
        let (side, end) = if face[axis] == 0 { (Side::Low, 0) } else { (Side::High, count - 1) };
        *flux = match face[axis] {
            above if 0 < above && above < count => between(above - 1, above),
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
