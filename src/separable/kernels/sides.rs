//! The neighbours of a strip's columns, which all lie in the other half.

use super::pass::{Pass, Vector};
use crate::separable::chain::Chain;
use crate::separable::tables::Bundle;
use crate::simd::{BLOCK, Element, Lanes};

/// Each column has one neighbour in the same lane, and one in the lane before if it is even, or in the next if it is odd. The
/// last column of a ring has the first for a third, since padding may follow it.
pub(super) struct Sides<'a, R> {
    is_odd: bool,
    same: &'a [R],
    /// The lane of the next strip that is shifted in, and the first column.
    edge: &'a [R],
    first: &'a [R],
}

impl Pass<'_> {
    /// Where a neighbour is missing its weight is 0, and the strip's own stand in.
    ///
    /// # Safety
    /// The other half of the vector must not be written, in this strip and those next to it.
    #[inline(always)]
    pub(super) unsafe fn sides<'a, R: Element>(&self, vector: Vector<'a>, own: Bundle) -> Sides<'a, R> {
        let (shape, columns, other) = (vector.1, &self.level.columns, Bundle { half: 1 - own.half, ..own });
        let is_last = own.strip + 1 == shape.strips;
        let (strip, lane) = match (own.half, own.strip) {
            (0, 0) if columns.is_ring() => (shape.strips - 1, (columns.len() / 2 - 1) % shape.lanes),
            (0, strip) => (strip.saturating_sub(1), shape.lanes - 1),
            (_, strip) => (strip + usize::from(!is_last), 0),
        };
        let first = Bundle { strip: if is_last && columns.is_ring() { 0 } else { own.strip }, ..other };
        // SAFETY: the caller's promise.
        unsafe {
            let (same, edge) = (vector.lanes(other, 0), vector.lanes(Bundle { strip, ..other }, lane));
            Sides { is_odd: own.half == 1, same, edge, first: vector.lanes(first, 0) }
        }
    }
}

impl<R: Element> Sides<'_, R> {
    /// The three, in the row that starts at an element.
    #[inline(always)]
    pub fn at<V: Lanes<Real = R>>(&self, at: usize) -> [V; 3] {
        let (same, edge) = (V::read(self.same, at), V::splat(self.edge[at].widen()));
        let shifted = if self.is_odd { same.right_neighbours(edge) } else { same.left_neighbours(edge) };
        [same, shifted, V::splat(self.first[at].widen())]
    }
}

/// Three registers of a strip's table.
#[inline(always)]
pub(super) fn triple<V: Lanes>(table: &[V::Real], first: usize) -> [V; 3] {
    [V::read(table, first * V::COUNT), V::read(table, (first + 1) * V::COUNT), V::read(table, (first + 2) * V::COUNT)]
}

#[inline(always)]
pub(super) fn weighted<V: Lanes>(weights: [V; 3], values: [V; 3]) -> V {
    weights[2].mul_add(values[2], weights[1].mul_add(values[1], weights[0] * values[0]))
}

/// 1 in the lane of a strip that has the spare column of a ring, and 0 in all others.
#[derive(Clone, Copy)]
pub(super) struct Spare<V>(V);

impl<V: Lanes> Spare<V> {
    #[inline(always)]
    pub fn of(columns: &Chain, strip: usize) -> Self {
        let mut lanes = [V::Real::narrow(0.0); BLOCK];
        if let Some(spare) = columns.spare().filter(|spare| spare / 2 / V::COUNT == strip) {
            lanes[spare / 2 % V::COUNT] = V::Real::narrow(1.0);
        }
        Self(V::read(&lanes, 0))
    }

    /// The two halves of some unknowns, which are given in order. The last of a ring goes to the odd half.
    #[inline(always)]
    pub fn halves(self, low: V, high: V) -> [V; 2] {
        let [even, odd] = low.unzip(high);
        [self.0.mul_sub_from(even, even), self.0.mul_add(even, odd)]
    }

    /// The transpose of that.
    #[inline(always)]
    pub fn in_order(self, even: V, odd: V) -> [V; 2] {
        self.0.mul_add(odd, self.0.mul_sub_from(even, even)).zip(self.0.mul_sub_from(odd, odd))
    }
}
