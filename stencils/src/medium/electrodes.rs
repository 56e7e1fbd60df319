//! Fixed points that have labels, and the flux into each label.

use std::collections::BTreeSet;

use ndarray::{ArrayRef, ArrayViewD, Dimension};

use super::ghosts::Kind;
use super::masks::FIXED;
use super::{Mask, Medium, Values};
use crate::flux::Conductor;
use crate::{Sampled, StencilError, memory};

/// The label of each point, in C order, and those that there are. Without any, all fixed points have the label 1.
#[derive(Clone, Debug, Default)]
pub(super) struct Labels {
    pub points: Vec<i32>,
    distinct: BTreeSet<i32>,
}

impl Medium {
    /// [`set_fixed`](Self::set_fixed) where the label is not 0. The points of each label are one electrode, even
    /// inside a level set.
    pub fn set_electrodes<'a, D: Dimension>(
        &mut self,
        labels: &ArrayRef<i32, D>,
        values: impl Into<Values<'a>>,
    ) -> Result<(), StencilError> {
        StencilError::check_shape("the array of labels", labels.shape(), self.domain.shape())?;
        let points = memory::collect(labels.iter().copied())?;
        let mask = memory::collect(points.iter().map(|&label| label != 0))?;
        self.set_fixed(&ArrayViewD::from_shape(labels.shape(), &mask).expect("one a point"), values)?;
        let mut distinct = BTreeSet::new();
        distinct.extend(points.chunk_by(i32::eq).map(|run| run[0]).filter(|&label| label != 0));
        self.labels = Labels { points, distinct };
        Ok(())
    }

    /// Those that it was given, if it was.
    #[doc(hidden)]
    pub fn labels(&self) -> Option<ArrayViewD<'_, i32>> {
        ArrayViewD::from_shape(self.domain.shape(), &self.labels.points).ok().filter(|labels| !labels.is_empty())
    }

    /// Those of the electrodes that have points in this part, in order.
    #[doc(hidden)]
    pub fn distinct_labels(&self) -> impl Iterator<Item = i32> {
        let only = (self.is_occupied(Mask::Fixed) && self.labels.points.is_empty()).then_some(1);
        self.labels.distinct.iter().copied().chain(only)
    }

    /// The net flux from this part into the electrodes that have these labels, which are in order.
    #[doc(hidden)]
    pub fn electrode_flux(&self, labels: &[i32], u: &dyn Sampled) -> Vec<f64> {
        let mut sums = vec![0.0; labels.len()];
        self.each_held_link(|point, towards| {
            let other = self.domain.neighbour(point, towards).filter(|&other| self.flags(other) & FIXED != 0);
            if let Some(Ok(slot)) = other.map(|other| labels.binary_search(&(self.value(Kind::Label, other) as i32))) {
                sums[slot] += self.domain.area(point, towards) * self.outflow(point, towards, |point| u.at(point));
            }
        });
        sums.iter_mut().for_each(|sum| *sum *= self.domain.cell_volume());
        sums
    }
}
