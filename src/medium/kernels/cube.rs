//! The defect on one row of the 9- or 27-point stencil, which coarse grids have.

use super::row::{Row, RowMut, Walk, each_register};
use super::shared::Record;
use crate::simd::{Cursor, Element, Lanes};

/// A row with `N` rows ahead of it in memory, and as many behind.
///
/// A line stores its couplings along the row, and then three arrays for each row ahead: to the column before, the same
/// one, and the one after.
pub struct Cube<'a, R, W, const N: usize> {
    pub x: Row<'a, R>,
    pub weights: Record<'a, R, W>,
    pub ahead: [Row<'a, R>; N],
    pub behind: [(Row<'a, R>, Record<'a, R, W>); N],
}

impl<R: Element, W: Element, const N: usize> Cube<'_, R, W, N> {
    /// `to ← b - A x`, or given `ω` and `D⁻¹`, `to ← x + ω D⁻¹ (b - A x)`.
    #[inline(always)]
    pub fn visit<V: Lanes<Real = R>>(
        &self,
        (walk, prefetch): (Walk<V>, &mut Cursor),
        b: Row<R>,
        jacobi: Option<(V, Row<R>)>,
        to: RowMut<R>,
    ) {
        let own = &self.weights;
        each_register!(walk, |at| {
            prefetch.advance::<V>();
            let centre: V = self.x.at(at);
            let mut left = (centre - self.x.left(at)) * own.array(0).left(at);
            let mut middle = centre * own.first.at(at);
            let mut right = (centre - self.x.right(at)) * own.array(0).at(at);
            for k in 0..N {
                let x = self.ahead[k];
                left = (centre - x.left(at)).mul_add(own.array(3 * k + 1).at(at), left);
                middle = (centre - x.at(at)).mul_add(own.array(3 * k + 2).at(at), middle);
                right = (centre - x.right(at)).mul_add(own.array(3 * k + 3).at(at), right);
                let (x, theirs) = &self.behind[k];
                left = (centre - x.left(at)).mul_add(theirs.array(3 * k + 3).left(at), left);
                middle = (centre - x.at(at)).mul_add(theirs.array(3 * k + 2).at(at), middle);
                right = (centre - x.right(at)).mul_add(theirs.array(3 * k + 1).right(at), right);
            }
            let defect = at.without_padding(b.at::<V>(at) - (left + middle + right));
            to.set(
                at,
                match jacobi {
                    Some((omega, inverse)) => (omega * inverse.at(at)).mul_add(defect, centre),
                    None => defect,
                },
            );
        });
    }
}
