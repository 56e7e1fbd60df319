//! Relaxation and the defect for the 9- or 27-point stencil, which coarse grids have.

use super::coupled::Coupled;
use super::dispatch::Visit;
use crate::grid::Slot;
use crate::grid::kernels::{Ends, Record, Row, RowMut, Walk, each_register};
use crate::simd::{Cursor, Element, Lanes};

/// The defect of `x`, or given `ω` a step of Jacobi's iteration.
pub struct OnCubes<'m, const N: usize> {
    pub visit: Visit<'m>,
    pub x: Slot,
    pub omega: Option<f64>,
}

impl<const N: usize> Coupled for OnCubes<'_, N> {
    #[inline(always)]
    fn run<V: Lanes, W: Element>(self) {
        let Self { visit: Visit { operator, tile, worker }, x, omega } = self;
        let (ruled, ends, mut cursor) = ((tile.mesh(), tile.ruler), Ends::<V>::of(tile.ruler), worker.prefetch.lend());
        let (b, x, to) = (tile.input(Slot::B), tile.input::<V::Real>(x), tile.output(x.other()));
        let records = operator.weights.table.records::<V::Real, W>(ruled, 3 * N + 1);
        let inverse = operator.inverse.as_ref().expect("a coarse level has it").records::<V::Real, W>(ruled, 0);
        let (has_rows, jacobi) = (N > 1 || tile.mesh().whole[1] > 1, V::splat(omega.unwrap_or(0.0)));
        for (place, walk) in tile.lines(&ends) {
            let (at @ [plane, row], centre) = (place.at(), x.at(place));
            let own = records.at(at);
            let mut cube = Cube { x: centre, weights: own, ahead: [centre; N], behind: [(centre, own); N] };
            for k in 0..N {
                let [planes, rows] = if has_rows { [[0, 1], [1, -1], [1, 0], [1, 1]][k] } else { [1, 0] };
                cube.ahead[k] = x.beside(place, [planes, rows]);
                cube.behind[k] = (x.beside(place, [-planes, -rows]), records.at([plane - planes, row - rows]));
            }
            worker.prefetch.refill(&mut cursor);
            let jacobi = omega.is_some().then_some((jacobi, inverse.at(at).first));
            cube.visit((walk, &mut cursor), b.at(place), jacobi, to.at(place));
        }
        worker.prefetch.give_back(cursor);
    }
}

/// A row with `N` rows ahead of it in memory, and as many behind.
///
/// A line stores its couplings along the row, and then three arrays for each row ahead: to the column before, the same
/// one, and the one after.
struct Cube<'m, R, W, const N: usize> {
    x: Row<'m, R>,
    weights: Record<'m, R, W>,
    ahead: [Row<'m, R>; N],
    behind: [(Row<'m, R>, Record<'m, R, W>); N],
}

impl<'m, R: Element, W: Element, const N: usize> Cube<'m, R, W, N> {
    /// `to ← b - A x`, or given `ω` and `D⁻¹`, `to ← x + ω D⁻¹ (b - A x)`.
    #[inline(always)]
    fn visit<V: Lanes<Real = R>>(
        &self,
        (walk, prefetch): (Walk<'_, 'm, V>, &mut Cursor),
        b: Row<'m, R>,
        jacobi: Option<(V, Row<'m, R>)>,
        to: RowMut<'m, R>,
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
            let defect = at.without_padding(b.at(at) - (left + middle + right));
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
