//! Restriction and prolongation, along the planes or along the columns.

use super::pass::{Pass, Vector};
use super::sides::{Spare, triple, weighted};
use crate::separable::tables::{Bundle, TRANSFER};
use crate::simd::{Element, Lanes};

impl Pass<'_> {
    /// An even plane, or an even strip, writes the coarse one for itself and the next.
    ///
    /// # Safety
    /// The vector must not be written around the strip, and no other thread may restrict that.
    #[inline(always)]
    pub(super) unsafe fn restrict<V: Lanes>(&self, from: Vector, even: Bundle) {
        // SAFETY: the caller's promise.
        unsafe {
            match self.level.halves_planes {
                true if even.plane.is_multiple_of(2) => self.restrict_planes::<V>(from, even),
                false if even.strip.is_multiple_of(2) => self.restrict_columns::<V>(from, even),
                _ => {}
            }
        }
    }

    #[inline(always)]
    unsafe fn restrict_planes<V: Lanes>(&self, from: Vector, even: Bundle) {
        let ((_, coarse, [coarse_planes, _]), planes) = (self.coarse.expect("it has a next level"), from.1.planes);
        let [before, next] = self.level.planes.restriction(even.plane);
        let around = [(before, even.plane + planes - 1), (next, even.plane + 1)]
            .map(|(weight, plane)| if weight > 0.0 { plane % planes } else { even.plane });
        let weights = [V::splat(1.0), V::splat(before), V::splat(next)];
        for half in 0..2 {
            let of = |plane: usize| Bundle { plane, half, ..even };
            // SAFETY: the promise made to `restrict`.
            unsafe {
                let [own, before, next]: [&[V::Real]; 3] =
                    [from.lanes(of(even.plane), 0), from.lanes(of(around[0]), 0), from.lanes(of(around[1]), 0)];
                let to = coarse.bundle_mut::<V::Real>(of(coarse_planes.place(even.plane / 2)));
                for at in (0..to.len()).step_by(V::COUNT) {
                    weighted(weights, [V::read(own, at), V::read(before, at), V::read(next, at)]).write(to, at);
                }
                if coarse_planes.spare() == Some(even.plane / 2) {
                    coarse.bundle_mut(of(even.plane / 2)).fill(V::Real::narrow(0.0));
                }
            }
        }
    }

    #[inline(always)]
    unsafe fn restrict_columns<V: Lanes>(&self, from: Vector, even: Bundle) {
        let ((_, coarse, [_, columns]), level) = (self.coarse.expect("it has a next level"), self.level);
        let spare = Spare::<V>::of(columns, even.strip / 2);
        let has_second = even.strip + 1 < level.shape.strips;
        let pair = [even, Bundle { strip: even.strip + usize::from(has_second), ..even }];
        let weights = [
            triple::<V>(level.tables.of_strip(&level.shape, pair[0]), TRANSFER),
            triple(level.tables.of_strip(&level.shape, pair[1]), TRANSFER),
        ];
        // SAFETY: the promise made to `restrict`. The sides of the second strip lie in itself and in the first.
        let (own, sides, [to_even, to_odd]) = unsafe {
            let to = [0, 1].map(|half| coarse.bundle_mut::<V::Real>(Bundle { half, strip: even.strip / 2, ..even }));
            (pair.map(|bundle| from.lanes::<V::Real>(bundle, 0)), pair.map(|bundle| self.sides(from, bundle)), to)
        };
        for at in (0..to_even.len()).step_by(V::COUNT) {
            let first = V::read(own[0], at) + weighted(weights[0], sides[0].at(at));
            let second =
                if has_second { V::read(own[1], at) + weighted(weights[1], sides[1].at(at)) } else { V::splat(0.0) };
            let [even, odd] = spare.halves(first, second);
            even.write(to_even, at);
            odd.write(to_odd, at);
        }
    }

    /// # Safety
    /// Both halves of the strip must be this thread's.
    #[inline(always)]
    pub(super) unsafe fn prolong<V: Lanes>(&self, even: Bundle, adds: bool) {
        // SAFETY: the caller's promise. No stage writes the coarse `x`.
        unsafe {
            let to = [0, 1].map(|half| self.x.bundle_mut::<V::Real>(Bundle { half, ..even }));
            if self.level.halves_planes {
                self.prolong_planes::<V>(even, to, adds)
            } else {
                self.prolong_columns::<V>(even, to, adds)
            }
        }
    }

    #[inline(always)]
    unsafe fn prolong_planes<V: Lanes>(&self, even: Bundle, to: [&mut [V::Real]; 2], adds: bool) {
        let (coarse, _, [coarse_planes, _]) = self.coarse.expect("it has a next level");
        let [below, above] =
            if even.plane.is_multiple_of(2) { [1.0, 0.0] } else { self.level.planes.interpolation(even.plane) };
        let (planes, below, above) = (
            [even.plane / 2, even.plane.div_ceil(2) % coarse_planes.count].map(|plane| coarse_planes.place(plane)),
            V::splat(below),
            V::splat(above),
        );
        for (half, to) in to.into_iter().enumerate() {
            // SAFETY: the promise made to `prolong`.
            let [before, next] =
                planes.map(|plane| unsafe { coarse.lanes::<V::Real>(Bundle { plane, half, ..even }, 0) });
            for at in (0..to.len()).step_by(V::COUNT) {
                deposit(below.mul_add(V::read(before, at), above * V::read(next, at)), to, at, adds);
            }
        }
    }

    #[inline(always)]
    unsafe fn prolong_columns<V: Lanes>(&self, even: Bundle, [to_even, to_odd]: [&mut [V::Real]; 2], adds: bool) {
        let ((coarse, _, [_, columns]), level) = (self.coarse.expect("it has a next level"), self.level);
        let spare = Spare::<V>::of(columns, even.strip / 2);
        let weights = triple::<V>(level.tables.of_strip(&level.shape, Bundle { half: 1, ..even }), TRANSFER);
        let next = columns.place((even.strip + 1).min(level.shape.strips - 1) * V::COUNT);
        let places = [
            (0, even.strip / 2, 0),
            (1, even.strip / 2, 0),
            (next % 2, next / 2 / V::COUNT, next / 2 % V::COUNT),
            (0, 0, 0),
        ];
        // SAFETY: the promise made to `prolong`.
        let [evens, odds, edge, first] =
            places.map(|(half, strip, lane)| unsafe { coarse.lanes::<V::Real>(Bundle { half, strip, ..even }, lane) });
        for at in (0..to_even.len()).step_by(V::COUNT) {
            let [low, high] = spare.in_order(V::read(evens, at), V::read(odds, at));
            let kept = if even.strip.is_multiple_of(2) { low } else { high };
            let sides = [kept, kept.right_neighbours(V::splat(edge[at].widen())), V::splat(first[at].widen())];
            deposit(kept, to_even, at, adds);
            deposit(weighted(weights, sides), to_odd, at, adds);
        }
    }
}

#[inline(always)]
fn deposit<V: Lanes>(values: V, to: &mut [V::Real], at: usize, adds: bool) {
    (if adds { values + V::read(to, at) } else { values }).write(to, at);
}
