//! An array of a slab, together with the planes near it that other ranks have.

use std::ops::Range;

use ndarray::{Array3, ArrayView2, Axis};

use crate::{Domain, Point, Sampled};

/// The slot of a plane that is at most `depth` from a slab. Those below it come first, and on each side the nearest.
pub(crate) fn slot_of(plane: usize, slab: &Range<usize>, axis: &crate::axis::Axis, depth: usize) -> usize {
    let count = axis.count();
    let [below, above] = [(slab.start + count - 1 - plane) % count, (plane + count - slab.end) % count];
    let is_above = if axis.periodic() { above < depth } else { plane >= slab.end };
    debug_assert!(if is_above { above } else { below } < depth, "plane {plane} is too far from {slab:?}");
    if is_above { depth + above } else { below }
}

/// The same for an index that may lie past the ends of a periodic axis.
pub fn slot_of_unwrapped(plane: isize, slab: &Range<usize>, depth: usize) -> usize {
    match plane - slab.end as isize {
        above @ 0.. => depth + above as usize,
        _ => (slab.start as isize - 1 - plane) as usize,
    }
}

/// As many planes on each side of a slab, by their slots. A grid that is not split has none.
#[derive(Default)]
pub struct Surroundings(pub Array3<f64>);

impl Surroundings {
    pub fn plane(&self, domain: &Domain, plane: usize) -> ArrayView2<'_, f64> {
        self.0.index_axis(Axis(0), slot_of(plane, &domain.part(), &domain.axes[0], self.0.dim().0 / 2))
    }

    pub fn around<'a, S: ?Sized>(&'a self, own: &'a S, domain: &'a Domain) -> Surrounded<'a, S> {
        Surrounded { own, slab: domain.part(), domain, surroundings: Some(self) }
    }
}

/// Both, read by indices into the whole grid.
pub struct Surrounded<'a, S: ?Sized> {
    own: &'a S,
    slab: Range<usize>,
    domain: &'a Domain,
    surroundings: Option<&'a Surroundings>,
}

impl<'a, S: ?Sized> Surrounded<'a, S> {
    /// For an array that is read only in the slab.
    pub fn by_nothing(own: &'a S, domain: &'a Domain) -> Self {
        Self { own, slab: domain.part(), domain, surroundings: None }
    }
}

impl<S: Sampled + ?Sized> Sampled for Surrounded<'_, S> {
    #[inline]
    fn at(&self, [i, j, k]: Point) -> f64 {
        match self.surroundings.filter(|_| !self.slab.contains(&i)) {
            Some(surroundings) => surroundings.plane(self.domain, i)[[j, k]],
            None => self.own.at([i - self.slab.start, j, k]),
        }
    }

    fn read(&self, [i, j, k]: Point, axis: usize, values: &mut [f64]) {
        let last = if axis == 0 { i + values.len().max(1) - 1 } else { i };
        if self.slab.contains(&i) && self.slab.contains(&last) {
            return self.own.read([i - self.slab.start, j, k], axis, values);
        }
        let mut point = [i, j, k];
        for value in values {
            *value = self.at(point);
            point[axis] += 1;
        }
    }
}
