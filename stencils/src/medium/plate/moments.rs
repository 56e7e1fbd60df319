//! The bending and twisting moments of a deflection.

use ndarray::{ArrayRef, ArrayViewMut3, Dimension};

use super::Plate;
use crate::axis::End;
use crate::flux::with_three_axes;
use crate::{Datum, Face, Point, Sampled, Side, Stencil, StencilError};

/// A moment for each unit of length, with the signs of Timoshenko for a load and a deflection that point the same way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Moment {
    /// `-D (u_xx + ν u_yy)`. For a beam it is `-D u_xx`.
    Xx,
    /// `-D (u_yy + ν u_xx)`.
    Yy,
    /// `-D (1 - ν) u_xy`.
    Xy,
}

impl Plate {
    /// Writes one moment at every point, into an array of the grid's shape. It is 0 at solid points.
    ///
    /// The bending moments are the operator's own: that across a free edge is exactly 0. The twisting moment is the mean over
    /// the cells around a point.
    pub fn moments<D: Dimension, E: Dimension>(
        &self,
        u: &ArrayRef<f64, D>,
        moment: Moment,
        moments: &mut ArrayRef<f64, E>,
    ) -> Result<(), StencilError> {
        if self.domain().is_split() {
            return Err(StencilError::NotOffered("a moment on a split grid, but from its solver,".into()));
        }
        self.check_moment(u.shape(), moment, moments.shape())?;
        self.write_moments(&with_three_axes(u.view()), moment, with_three_axes(moments.view_mut()));
        Ok(())
    }

    /// Refuses a moment that it lacks, and misshapen arrays.
    #[doc(hidden)]
    pub fn check_moment(&self, u: &[usize], moment: Moment, moments: &[usize]) -> Result<(), StencilError> {
        if moment != Moment::Xx && self.domain().shape().len() == 1 {
            return Err(StencilError::Grid("it has 1 axis, so the only moment is that along x".into()));
        }
        self.medium.check()?;
        StencilError::check_shape("the solution", u, self.domain().shape())?;
        StencilError::check_shape("the array of moments", moments, self.domain().shape())
    }

    /// `u` is read by indices into the whole grid, up to two planes beyond this part.
    #[doc(hidden)]
    pub fn write_moments(&self, u: &dyn Sampled, moment: Moment, mut moments: ArrayViewMut3<f64>) {
        let deflection = Deflection { plate: self, u };
        for (index, value) in moments.indexed_iter_mut() {
            *value = deflection.moment(self.domain().global(index.into()), moment);
        }
    }
}

struct Deflection<'a> {
    plate: &'a Plate,
    u: &'a dyn Sampled,
}

impl Deflection<'_> {
    fn moment(&self, point: Point, moment: Moment) -> f64 {
        let (plate, ratio) = (self.plate, self.plate.poisson_ratio);
        if plate.cells(point).count() == 0.0 {
            return 0.0;
        }
        let axis = match moment {
            Moment::Xy => return 0.0 - plate.rigidity(point) * (1.0 - ratio) * self.twist(point),
            _ => usize::from(moment == Moment::Yy),
        };
        let curvature = match [axis, 1 - axis].map(|axis| self.curvature(point, axis)) {
            [Some(own), Some(other)] => own + ratio * other,
            [Some(own), None] => (1.0 - ratio * ratio) * own,
            [None, _] => 0.0,
        };
        0.0 - plate.rigidity(point) * curvature
    }

    /// There is none across a free edge.
    fn curvature(&self, point: Point, axis: usize) -> Option<f64> {
        let (plate, domain) = (self.plate, self.plate.domain());
        let faces = Side::BOTH.map(|side| Face { axis, side });
        let is_support =
            |face: &Face| domain.end(*face) == End::SimplySupported && domain.neighbour(point, *face).is_none();
        let support = faces.into_iter().find(is_support);
        if let Some(face) = support.filter(|_| domain.axes[axis].node) {
            return Some(domain.datum(face, Datum::Laplacian, point) - plate.curvature_of_data(face, point));
        }
        let rises = faces.map(|face| self.rise(point, face));
        let is_inside = plate.cells(point).bend_along(axis) || support.is_some();
        Some((rises[0]? + rises[1]?) / domain.axes[axis].spacing().powi(2)).filter(|_| is_inside)
    }

    /// From a point to the next towards a face, or to the ghost that the wall's condition gives.
    fn rise(&self, point: Point, face: Face) -> Option<f64> {
        let (domain, own) = (self.plate.domain(), self.u.at(point));
        let is_at_wall = domain.neighbour(point, face).is_none();
        let image = || self.plate.next_or_image(point, face).map(|other| self.u.at(other) - own);
        match domain.end(face) {
            End::Clamped if is_at_wall => {
                Some(image()? + 2.0 * domain.axes[face.axis].spacing() * domain.datum(face, Datum::Slope, point))
            }
            End::SimplySupported if is_at_wall && !domain.axes[face.axis].node => {
                let across = domain.datum(face, Datum::Laplacian, point) - self.plate.curvature_of_data(face, point);
                Some(
                    2.0 * (domain.datum(face, Datum::Value, point) - own)
                        + across * (0.5 * domain.axes[face.axis].spacing()).powi(2),
                )
            }
            _ => image(),
        }
    }

    fn twist(&self, point: Point) -> f64 {
        let sides = Side::BOTH.into_iter().flat_map(|x| Side::BOTH.map(|y| [x, y]));
        let twists = sides.filter_map(|sides| {
            let [own, along_x, along_y, _] = self.plate.corners(point, sides)?;
            let [x, y] = [0, 1].map(|axis| Face { axis, side: sides[axis] });
            // The difference across a mirror goes first, since it takes the wall's data.
            let is_turned = self.plate.domain().callers_axes().next() == Some(1);
            let change =
                match if is_turned { !self.plate.is_at_mirror(point, y) } else { self.plate.is_at_mirror(point, x) } {
                    true => self.rise(along_y, x)? - self.rise(own, x)?,
                    false => self.rise(along_x, y)? - self.rise(own, y)?,
                };
            Some(if sides[0] == sides[1] { change } else { -change })
        });
        let area: f64 = self.plate.domain().spacing().iter().product();
        twists.sum::<f64>() / (self.plate.cells(point).count() * area)
    }
}
