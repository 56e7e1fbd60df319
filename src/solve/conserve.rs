//! The balance of the equations over control volumes, as time steppers need it.

use ndarray::{ArrayRef, Axis, Dimension, Slice, Zip};

use super::Solver;
use super::engine::Engine;
use crate::{Error, Stencil};

/// Every array here has the grid's shape, and `A` includes the shift.
impl<S: Stencil> Solver<S> {
    /// Wherever nothing fixes the constant, shifts `u` so that the volume-weighted sum of `A u = f` holds to rounding.
    pub(crate) fn conserve<D: Dimension>(
        &mut self,
        f: &ArrayRef<f64, D>,
        u: &mut ArrayRef<f64, D>,
        [imbalance, capacity]: [&mut ArrayRef<f64, D>; 2],
    ) -> Result<(), Error> {
        let is_masked = self.stencil().weights().medium().is_some_and(|medium| medium.has_mask());
        let floats = self.stencil().domain().is_closed() && !is_masked;
        let regions = match self.engine() {
            Some(Engine::Variable(engine)) => Some(engine.floating_regions()),
            _ => None,
        };
        if self.engine().is_none() || !regions.map_or(floats, |floating| floating > 0) {
            return Ok(());
        }
        let ranges = self.stencil().domain().unknowns();
        let unknowns = |along: ndarray::AxisDescription| Slice::from(ranges[along.axis.index()].clone());
        let [mut u, mut imbalance, mut capacity] =
            [u, imbalance, capacity].map(|array| array.slice_each_axis_mut(unknowns));
        // By symmetry Σ A u = (A 1)·u, in which the fluxes have cancelled before any rounding.
        imbalance.fill(1.0);
        self.apply(&imbalance, &mut capacity)?;
        self.right_hand_side(f, &mut imbalance)?;
        Zip::from(&mut imbalance).and(&capacity).and(&u).for_each(|b, capacity, u| *b -= capacity * u);
        match &mut self.engine {
            Ok(Some(Engine::Variable(engine))) => engine.balance_regions(&imbalance, &mut u),
            _ => {
                let offset = imbalance.sum() / capacity.sum();
                if offset.is_finite() {
                    u.map_inplace(|u| *u += offset);
                }
            }
        }
        Ok(())
    }

    /// `residual ← f - A u` per unit volume, boundary data included, and 0 at held nodes.
    pub(crate) fn pointwise_residual<D: Dimension>(
        &mut self,
        f: &ArrayRef<f64, D>,
        u: &ArrayRef<f64, D>,
        residual: &mut ArrayRef<f64, D>,
        scratch: &mut ArrayRef<f64, D>,
    ) -> Result<(), Error> {
        let ranges = self.stencil().domain().unknowns();
        let unknowns = |along: ndarray::AxisDescription| Slice::from(ranges[along.axis.index()].clone());
        residual.fill(0.0);
        let (mut residual, mut product) =
            (residual.slice_each_axis_mut(unknowns), scratch.slice_each_axis_mut(unknowns));
        self.right_hand_side(f, &mut residual)?;
        self.apply(&u.slice_each_axis(unknowns), &mut product)?;
        residual -= &product;
        for (along, axis) in self.stencil().domain().axes()[..u.ndim()].iter().enumerate() {
            let widths = axis.unknowns().map(|index| axis.volume(index)).enumerate();
            for (index, width) in widths.filter(|(_, width)| *width != 1.0) {
                residual.slice_axis_mut(Axis(along), Slice::from(index..=index)).map_inplace(|r| *r /= width);
            }
        }
        Ok(())
    }
}
