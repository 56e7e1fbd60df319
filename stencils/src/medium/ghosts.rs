//! What a part of a split medium knows of its neighbours.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::Medium;
use crate::{Domain, Point, points_of};

/// The kinds of value at a point that the equations of its neighbours need.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    Beta,
    Flags,
    FixedValue,
}

/// By side, kind and point. The solver fills them in, and it sees a stencil only through a shared reference.
#[derive(Debug)]
pub(super) struct Ghosts(Vec<AtomicU64>);

impl Clone for Ghosts {
    fn clone(&self) -> Self {
        Self(self.0.iter().map(|bits| bits.load(Relaxed).into()).collect())
    }
}

impl Ghosts {
    pub fn new(domain: &Domain) -> Self {
        let len = if domain.is_split() { 6 * domain.axes[1].count() * domain.axes[2].count() } else { 0 };
        Self((0..len).map(|_| 0.into()).collect())
    }
}

impl Medium {
    /// A value at a point of the part, or of a plane next to it.
    #[inline]
    pub(super) fn value(&self, kind: Kind, point: Point) -> f64 {
        if !self.part.contains(&point[0]) {
            let above = point[0] == self.part.end || (point[0] == 0 && self.part.start != 1);
            let plane = self.ghosts.0.len() / 6;
            let index = (3 * usize::from(above) + kind as usize) * plane + point[1] * self.extents[2].len() + point[2];
            return f64::from_bits(self.ghosts.0[index].load(Relaxed));
        }
        match kind {
            Kind::Beta => self.beta.at(self.index(point)),
            Kind::Flags => self.flags.get(self.index(point)).map_or(0.0, |&flags| flags.into()),
            Kind::FixedValue => self.fixed_values.at(self.index(point)),
        }
    }

    /// Calls `put` with each kind, index and value of a plane of the part.
    #[doc(hidden)]
    pub fn export(&self, plane: usize, mut put: impl FnMut(usize, usize, f64)) {
        for kind in [Kind::Beta, Kind::Flags, Kind::FixedValue] {
            let points = points_of([plane..plane + 1, 0..self.extents[1].len(), 0..self.extents[2].len()]);
            points.enumerate().for_each(|(index, point)| put(kind as usize, index, self.value(kind, point)));
        }
    }

    /// Takes the same of the plane below or above the part.
    #[doc(hidden)]
    pub fn import(&self, above: bool, get: impl Fn(usize, usize) -> f64) {
        let plane = self.ghosts.0.len() / 6;
        for (slot, bits) in self.ghosts.0[3 * plane * usize::from(above)..][..3 * plane].iter().enumerate() {
            bits.store(get(slot / plane, slot % plane).to_bits(), Relaxed);
        }
    }
}
