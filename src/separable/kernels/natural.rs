//! Copies between bundles and the caller's rows, whose padding is 0.

use super::pass::{Measured, Pass};
use super::sides::Spare;
use crate::separable::tables::Bundle;
use crate::simd::Lanes;

impl Pass<'_> {
    /// Where the two halves of a strip start in the first row of their plane, and how many registers that row has from there.
    /// The spare plane of a ring has none.
    #[inline(always)]
    fn place<V: Lanes>(&self, Bundle { plane, strip, .. }: Bundle) -> (usize, usize) {
        let (column, is_unknown) = (2 * strip * V::COUNT, self.level.planes.spare() != Some(plane));
        let registers = (self.level.columns.count - column).div_ceil(V::COUNT).min(2);
        (
            plane.min(self.level.planes.count - 1) * self.level.shape.rows * self.pitch + column,
            if is_unknown { registers } else { 0 },
        )
    }

    /// # Safety
    /// Both halves of the strip's `b` must be this thread's.
    #[inline(always)]
    pub(super) unsafe fn import<V: Lanes>(&self, even: Bundle) {
        let ((start, registers), from) = (self.place::<V>(even), bytemuck::cast_slice::<u8, V::Real>(self.natural_b));
        // SAFETY: the caller's promise.
        let [to_even, to_odd] = [0, 1].map(|half| unsafe { self.b.bundle_mut::<V::Real>(Bundle { half, ..even }) });
        let spare = Spare::<V>::of(&self.level.columns, even.strip);
        for row in 0..self.level.shape.rows {
            let (at, zero) = (start + row * self.pitch, V::splat(0.0));
            let low = if registers > 0 { V::read(from, at) } else { zero };
            let [even, odd] = spare.halves(low, if registers > 1 { V::read(from, at + V::COUNT) } else { zero });
            even.write(to_even, row * V::COUNT);
            odd.write(to_odd, row * V::COUNT);
        }
    }

    /// # Safety
    /// The strip must not be written, and no other thread may export it.
    #[inline(always)]
    pub(super) unsafe fn export<V: Lanes>(&self, even: Bundle) -> Measured {
        let ((start, registers), level, odd) = (self.place::<V>(even), self.level, Bundle { half: 1, ..even });
        let spare = Spare::<V>::of(&level.columns, even.strip);
        // SAFETY: the caller's promise.
        let [x, b] =
            [self.x, self.b].map(|vector| [even, odd].map(|bundle| unsafe { vector.lanes::<V::Real>(bundle, 0) }));
        let [mut x_b, mut max_norm] = [V::splat(0.0); 2];
        for row in (0..level.shape.rows).filter(|_| registers > 0) {
            let at = row * V::COUNT;
            let [even, odd] = [V::read(x[0], at), V::read(x[1], at)];
            x_b = x_b + even.mul_add(V::read(b[0], at), odd * V::read(b[1], at));
            max_norm = max_norm.max_abs(even).max_abs(odd);
            // SAFETY: those columns are the strip's.
            let to = unsafe { self.natural_x.get_mut::<V::Real>(start + row * self.pitch, registers * V::COUNT) };
            let [low, high] = spare.in_order(even, odd);
            low.write(to, 0);
            if registers > 1 {
                high.write(to, V::COUNT);
            }
        }
        Measured { sums: [x_b.sum(), 0.0], max_norm: max_norm.greatest() }
    }
}
