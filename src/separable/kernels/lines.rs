//! The defect of a bundle, and relaxation of its lines.

use super::pass::{Measured, Pass, Vector};
use super::sides::{Sides, triple, weighted};
use crate::separable::tables::{Bundle, COUPLINGS, LEAK, MASS};
use crate::simd::{Element, Lanes, Queue};

/// The equations of a bundle. Their weights stay in registers all down its rows.
struct Stencil<'a, V: Lanes> {
    b: &'a [V::Real],
    planes: [&'a [V::Real]; 2],
    columns: Sides<'a, V::Real>,
    /// These are multiplied by the mass of a row.
    to_planes: [V; 2],
    to_columns: [V; 3],
    leak: V,
    /// And this by its leak and its coupling.
    mass: V,
    /// From the row before.
    inflow: V,
}

impl<V: Lanes> Stencil<'_, V> {
    /// `b` and what flows in from the other lines, in the row that starts at an element and has this mass.
    #[inline(always)]
    fn load(&self, at: usize, mass: V::Real) -> V {
        let from_planes =
            self.to_planes[0].mul_add(V::read(self.planes[0], at), self.to_planes[1] * V::read(self.planes[1], at));
        (from_planes + weighted(self.to_columns, self.columns.at(at)))
            .mul_add(V::splat(mass.widen()), V::read(self.b, at))
    }

    /// The defect of the next row, which starts at an element, and its coupling to the one after. `A` is applied to
    /// differences.
    #[inline(always)]
    fn next(&mut self, x: &[V::Real], at: usize, [mass, leak, coupling]: [V::Real; 3]) -> [V; 2] {
        let (own, [same, shifted, first]) = (V::read(x, at), self.columns.at::<V>(at));
        let in_plane = weighted(self.to_columns, [own - same, own - shifted, own - first]);
        let to_planes = [own - V::read(self.planes[0], at), own - V::read(self.planes[1], at), own];
        let lateral = in_plane + weighted([self.to_planes[0], self.to_planes[1], self.leak], to_planes);
        let coupling = self.mass * V::splat(coupling.widen());
        let outflow = coupling * (own - V::read(x, (at + V::COUNT).min(x.len() - V::COUNT)));
        let along =
            (self.mass * own).mul_add(V::splat(leak.widen()), outflow - std::mem::replace(&mut self.inflow, outflow));
        [lateral.mul_sub_from(V::splat(mass.widen()), V::read(self.b, at) - along), coupling]
    }
}

impl Pass<'_> {
    /// # Safety
    /// The neighbours of the bundle must not be written.
    #[inline(always)]
    unsafe fn stencil<V: Lanes>(&self, own: Bundle) -> Stencil<'_, V> {
        let (level, planes) = (self.level, self.level.shape.planes);
        let (table, [before, next]) = (level.tables.of_strip(&level.shape, own), level.planes.couplings(own.plane));
        let (of_plane, mass) = (level.planes.at(own.plane), V::read(table, MASS * V::COUNT));
        let (thickness, [same, shifted, first]) = (V::splat(of_plane.mass), triple::<V>(table, COUPLINGS));
        // At a wall the other half stands in for the missing plane.
        let neighbour = |coupling: f64, plane: usize| match coupling > 0.0 {
            true => Bundle { plane: plane % planes, ..own },
            false => Bundle { half: 1 - own.half, ..own },
        };
        let around = [neighbour(before, own.plane + planes - 1), neighbour(next, own.plane + 1)];
        // SAFETY: the caller's promise. A ring has an even count, so none of them is in the bundle's own quarter.
        let (b, planes, columns) = unsafe {
            (self.b.lanes(own, 0), [self.x.lanes(around[0], 0), self.x.lanes(around[1], 0)], self.sides(self.x, own))
        };
        Stencil {
            b,
            planes,
            columns,
            to_planes: [mass * V::splat(before), mass * V::splat(next)],
            to_columns: [thickness * same, thickness * shifted, thickness * first],
            leak: mass.mul_add(V::splat(of_plane.leak), thickness * V::read(table, LEAK * V::COUNT)),
            mass: thickness * mass,
            inflow: V::splat(0.0),
        }
    }

    /// The first element of each row, with its weights.
    #[inline(always)]
    fn rows<V: Lanes>(&self) -> impl DoubleEndedIterator<Item = (usize, [V::Real; 3])> {
        let rows = &self.rows.elements::<V::Real>().as_chunks().0[..self.level.shape.rows];
        rows.iter().enumerate().map(|(row, weights)| (row * V::COUNT, *weights))
    }

    /// The Thomas algorithm, as `L D Lᵀ`.
    ///
    /// # Safety
    /// The bundle must be this thread's, and its neighbours must not be written.
    #[inline(always)]
    pub(super) unsafe fn relax<V: Lanes>(&self, own: Bundle, omega: V, scratch: &mut [V::Real], prefetch: &mut Queue) {
        // SAFETY: the caller's promise.
        let (stencil, x) = unsafe { (self.stencil::<V>(own), self.x.bundle_mut::<V::Real>(own)) };
        let (pivots, scratch) = (self.level.tables.pivots::<V::Real>(&self.level.shape, own), &mut scratch[..x.len()]);
        let ([mut y, mut factor, mut z], mut cursor) = ([V::splat(0.0); 3], prefetch.lend());
        for (at, [mass, _, coupling]) in self.rows::<V>() {
            prefetch.refill(&mut cursor);
            cursor.advance::<V>();
            let inverse = V::read(pivots, at);
            y = factor.mul_add(y, stencil.load(at, mass));
            factor = stencil.mass * V::splat(coupling.widen()) * inverse;
            (y * inverse).write(scratch, at);
        }
        prefetch.give_back(cursor);
        for (at, [.., coupling]) in self.rows::<V>().rev() {
            z = (stencil.mass * V::splat(coupling.widen()) * V::read(pivots, at)).mul_add(z, V::read(scratch, at));
            let old = V::read(x, at);
            omega.mul_add(z - old, old).write(x, at);
        }
    }

    /// # Safety
    /// Their defect must be this thread's, and `x` must not be written around them.
    #[inline(always)]
    pub(super) unsafe fn defect<V: Lanes>(&self, bundles: [Bundle; 2], to: Vector, prefetch: &mut Queue) -> Measured {
        let mut cursor = prefetch.lend();
        let [mut squares, mut sizes] = [V::splat(0.0); 2];
        for own in bundles {
            // SAFETY: the caller's promise.
            let (mut stencil, x, to) =
                unsafe { (self.stencil::<V>(own), self.x.lanes(own, 0), to.bundle_mut::<V::Real>(own)) };
            let Stencil { to_planes: [a, b], to_columns: [c, d, e], leak, .. } = stencil;
            let lateral = a + b + c + d + e + leak;
            for (at, row) in self.rows::<V>() {
                prefetch.refill(&mut cursor);
                cursor.advance::<V>();
                let [defect, onward] = stencil.next(x, at, row);
                let size = lateral.mul_add(V::splat(row[0].widen()), onward + onward) * V::read(x, at);
                defect.write(to, at);
                (squares, sizes) = (defect.mul_add(defect, squares), size.mul_add(size, sizes));
            }
        }
        prefetch.give_back(cursor);
        Measured { sums: [squares.sum(), sizes.sum()], max_norm: 0.0 }
    }
}
