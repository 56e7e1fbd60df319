//! A medium that goes on beyond its box, as its last layers are.

use super::ghosts::Ghosts;
use super::values::Stored;
use super::{Medium, Placement};
use crate::{Domain, Point, StencilError, memory, next_revision};

/// A box of values, and where it lies in a larger one.
#[derive(Clone, Copy)]
pub(super) struct Margins {
    own: Point,
    first: Point,
    whole: Point,
}

impl Margins {
    /// Fills the larger box in C order with the nearest values, unless there are none.
    pub fn fill<T: Copy>(mut self, from: &[T], to: &mut Vec<T>) -> Result<(), StencilError> {
        to.clear();
        if from.is_empty() {
            return Ok(());
        }
        memory::ensure(to, self.whole.iter().product())?;
        for _ in (0..2).filter(move |&lacked| self.whole[2 - lacked..].iter().all(|&len| len == 1)) {
            [&mut self.own, &mut self.first, &mut self.whole].into_iter().for_each(|axes| axes.rotate_right(1));
        }
        let Self { own, first, whole } = self;
        let nearest = |axis: usize| (0..whole[axis]).map(move |at| at.saturating_sub(first[axis]).min(own[axis] - 1));
        for line in nearest(0).flat_map(|plane| nearest(1).map(move |row| plane * own[1] + row)) {
            let row = &from[line * own[2]..][..own[2]];
            to.resize(to.len() + first[2], row[0]);
            to.extend_from_slice(row);
            to.resize(to.len() + whole[2] - first[2] - own[2], row[own[2] - 1]);
        }
        Ok(())
    }
}

impl Medium {
    /// Constant coefficients as a medium, on any domain.
    #[doc(hidden)]
    pub fn uniform(domain: &Domain, alpha: f64, beta: [f64; 3]) -> Result<Self, StencilError> {
        let mut medium = Self::on(memory::cloned(domain, domain.bytes())?, 1)?;
        medium.set_alpha(alpha)?;
        (0..domain.shape().len()).try_for_each(|axis| medium.set_axis_beta(axis, beta[axis])).map(|()| medium)
    }

    fn margins(&self, own: &Self, first: Point) -> Margins {
        let [own, whole] = [own, self].map(|medium| medium.block.each_ref().map(|own| own.len()));
        Margins { own, first, whole }
    }

    /// Takes what a box holds at which values. The box starts at this index of the arrays.
    pub(crate) fn continue_masks_and_values(&mut self, own: &Self, first: Point) -> Result<(), StencilError> {
        let margins = self.margins(own, first);
        if self.ghosts.depth() < own.ghosts.depth() {
            self.ghosts = Ghosts::new(&self.domain, own.ghosts.depth())?;
        }
        (self.masks, self.occupied) = (own.masks, own.occupied);
        margins.fill(&own.flags, &mut self.flags)?;
        self.fixed_values.continue_from(&own.fixed_values, margins)?;
        self.inside_values.continue_from(&own.inside_values, margins)
    }

    /// The same for all else that the weights depend on.
    pub(crate) fn continue_material(&mut self, own: &Self, first: Point) -> Result<(), StencilError> {
        let (margins, unused) = (self.margins(own, first), Stored::default());
        (self.placements, self.revision) = (own.placements, next_revision());
        self.alpha.continue_from(&own.alpha, margins)?;
        self.capacity.continue_from(&own.capacity, margins)?;
        self.level_set.continue_from(&own.level_set, margins)?;
        self.beta.continue_from(&own.beta, margins)?;
        for (axis, (beta, placement)) in self.axis_beta.iter_mut().zip(own.placements).enumerate() {
            let mut margins = margins;
            margins.own[axis] += usize::from(placement == Placement::Faces);
            margins.whole[axis] += usize::from(placement == Placement::Faces);
            beta.continue_from(if placement == Placement::Shared { &unused } else { &own.axis_beta[axis] }, margins)?;
        }
        Ok(())
    }

    /// Whether `alpha` is above 0 anywhere.
    pub(crate) fn reacts(&self) -> bool {
        self.alpha.survey.range[1] > 0.0
    }
}
