//! Fluxes that are consistent with the second-order operators.

mod boundary;
mod faces;
mod net;

pub use boundary::BoundaryFlux;
pub use faces::check_fluxes;
pub(crate) use faces::{face_shape, write, write_unsplit};
use ndarray::{ArrayBase, Axis, Dimension, Ix0, Ix1, Ix2, Ix3, RawData};
pub use net::Sampled;

use crate::{Domain, Face, Point, Side};

/// What fluxes need to know of a second-order operator.
pub(crate) trait Conductor: Sync {
    fn grid(&self) -> &Domain;

    fn alpha(&self, point: Point) -> f64;

    fn capacity(&self, _point: Point) -> f64 {
        1.0
    }

    /// `beta` over the distance, in mean cell widths, from a point to the next along an axis.
    fn conductance(&self, point: Point, axis: usize) -> f64;

    /// The same from a point on along the last axis, if none is the last along `axis`. A cut link has 0.
    fn conductances(&self, first: Point, axis: usize, row: &mut [f64]);

    /// That of the material between a point and a wall, if there is any.
    fn wall_beta(&self, point: Point, face: Face) -> Option<f64>;

    fn has_mask(&self) -> bool {
        false
    }

    /// The value of a point that is solid or held by a mask.
    fn masked_value(&self, _point: Point) -> Option<f64> {
        None
    }

    /// If a point lies inside a level set and its neighbour towards a face does not, the value where that link is cut.
    fn surface_value(&self, _point: Point, _towards: Face) -> Option<f64> {
        None
    }

    /// Calls `visit` with each point of this part that no mask has, and each way in which its neighbour is held by one.
    fn each_held_link(&self, _visit: impl FnMut(Point, Face)) {}

    /// The flux that leaves a point towards a face, through a unit of area. That face must not hold the point.
    #[inline]
    fn outflow(&self, point: Point, towards: Face, u: impl Fn(Point) -> f64) -> f64 {
        let Some(other) = self.grid().neighbour(point, towards) else {
            let law = self.wall_beta(point, towards).map(|beta| self.grid().wall_law(towards, point, beta));
            return law.map_or(0.0, |law| law.conductance * u(point) - law.inflow);
        };
        let value = |point: Point, towards: Face| self.surface_value(point, towards).unwrap_or_else(|| u(point));
        let conductance = self.conductance(if towards.side == Side::High { point } else { other }, towards.axis);
        let drop = value(point, towards) - value(other, towards.opposite());
        conductance * drop / self.grid().axes[towards.axis].spacing()
    }
}

/// Constant coefficients on a uniform grid.
pub(crate) struct Uniform<'a> {
    pub domain: &'a Domain,
    pub alpha: f64,
    pub beta: [f64; 3],
}

impl Conductor for Uniform<'_> {
    fn grid(&self) -> &Domain {
        self.domain
    }

    fn alpha(&self, _: Point) -> f64 {
        self.alpha
    }

    fn conductance(&self, _: Point, axis: usize) -> f64 {
        self.beta[axis]
    }

    fn conductances(&self, _: Point, axis: usize, row: &mut [f64]) {
        row.fill(self.beta[axis]);
    }

    fn wall_beta(&self, _: Point, face: Face) -> Option<f64> {
        Some(self.beta[face.axis])
    }
}

/// An array of a grid, with axes of one point for those that the grid lacks.
#[doc(hidden)]
pub fn with_three_axes<S: RawData, D: Dimension>(array: ArrayBase<S, D>) -> ArrayBase<S, Ix3> {
    let with_three = match array.ndim() {
        0 => array
            .into_dimensionality::<Ix0>()
            .map(|one| one.insert_axis(Axis(0)).insert_axis(Axis(1)).insert_axis(Axis(2))),
        1 => array.into_dimensionality::<Ix1>().map(|line| line.insert_axis(Axis(1)).insert_axis(Axis(2))),
        2 => array.into_dimensionality::<Ix2>().map(|plane| plane.insert_axis(Axis(2))),
        _ => array.into_dimensionality(),
    };
    with_three.expect("a grid has at most three axes")
}
