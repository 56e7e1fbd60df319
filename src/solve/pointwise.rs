//! What time steppers need of a solver at each point.

use ndarray::{ArrayRef, Axis, Dimension, Slice};
use stencilmg_stencils::Stencil;

use super::Solver;
use super::known::write_known_values;
use crate::driver::ViewMut;
use crate::error::Error;

/// Every array here has the grid's shape, and `A` includes the shift.
impl<S: Stencil> Solver<S> {
    /// Gives the points that the boundary or a mask holds their values.
    pub(crate) fn write_known_values<D: Dimension>(&self, u: &mut ArrayRef<f64, D>) {
        write_known_values(&self.stencil, self.front.held(&self.core), ViewMut::of(u));
    }

    /// `residual ← f - A u` per unit volume, boundary data included, and 0 at held nodes.
    pub(crate) fn pointwise_residual<D: Dimension>(
        &mut self,
        f: &ArrayRef<f64, D>,
        u: &ArrayRef<f64, D>,
        residual: &mut ArrayRef<f64, D>,
        scratch: &mut ArrayRef<f64, D>,
    ) -> Result<(), Error> {
        let domain = self.stencil().domain();
        let (own, ranges) = (domain.own(domain.unknowns()), domain.in_own_arrays(domain.unknowns()));
        let unknowns = |along: ndarray::AxisDescription| Slice::from(ranges[along.axis.index()].clone());
        residual.fill(0.0);
        let (mut residual, mut product) =
            (residual.slice_each_axis_mut(unknowns), scratch.slice_each_axis_mut(unknowns));
        self.right_hand_side(f, &mut residual)?;
        self.apply(&u.slice_each_axis(unknowns), &mut product)?;
        residual -= &product;
        for (along, axis) in self.stencil().domain().axes()[..u.ndim()].iter().enumerate() {
            let widths = own[along].clone().map(|index| axis.volume(index)).enumerate();
            for (index, width) in widths.filter(|(_, width)| *width != 1.0) {
                residual.slice_axis_mut(Axis(along), Slice::from(index..=index)).map_inplace(|r| *r /= width);
            }
        }
        Ok(())
    }
}
