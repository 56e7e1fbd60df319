//! Fixed points that have labels, and the flux into each label.

use std::collections::{BTreeMap, BTreeSet};

use ndarray::{ArrayRef, ArrayViewD, Dimension};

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

    /// The net flux into each electrode.
    #[doc(hidden)]
    pub fn electrode_flux(&self, u: &dyn Sampled) -> Result<BTreeMap<i32, f64>, StencilError> {
        if self.domain.is_split() {
            return Err(StencilError::NotOffered("the flux into each electrode on a split grid".into()));
        }
        let only = (self.is_occupied(Mask::Fixed) && self.labels.points.is_empty()).then_some(1);
        let mut sums: BTreeMap<_, _> = self.labels.distinct.iter().copied().chain(only).map(|own| (own, 0.0)).collect();
        self.each_held_link(|point, towards| {
            let other = self.domain.neighbour(point, towards).filter(|&other| self.flags(other) & FIXED != 0);
            let label = other.map(|other| self.labels.points.get(self.index(other)).copied().unwrap_or(1));
            if let Some(sum) = label.and_then(|label| sums.get_mut(&label)) {
                *sum += self.domain.area(point, towards) * self.outflow(point, towards, |point| u.at(point));
            }
        });
        sums.values_mut().for_each(|sum| *sum *= self.domain.cell_volume());
        Ok(sums)
    }
}
