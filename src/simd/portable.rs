//! The back end for any CPU, on `wide`.

use std::array;

use wide::{f32x8, f64x4};

use super::lanes::{Element, Lanes};

macro_rules! portable {
    ($lanes:ident, $real:ty, $count:literal) => {
        impl Lanes for $lanes {
            type Real = $real;
            const COUNT: usize = $count;

            #[inline(always)]
            fn splat(value: f64) -> Self {
                $lanes::splat(value as $real)
            }

            #[inline(always)]
            unsafe fn load_some<E: Element>(from: *const E, count: usize) -> Self {
                // SAFETY: the caller promises `count` readable elements.
                let lane = |k| if k < count { unsafe { from.add(k).read() }.widen() as $real } else { 0.0 };
                Self::from_array(array::from_fn(lane))
            }

            #[inline(always)]
            unsafe fn store_some<E: Element>(self, to: *mut E, count: usize) {
                for (k, lane) in self.to_array().into_iter().enumerate().take(count) {
                    // SAFETY: the caller promises `count` writable elements.
                    unsafe { to.add(k).write(E::narrow(lane.into())) };
                }
            }

            #[inline(always)]
            fn mul_add(self, factor: Self, addend: Self) -> Self {
                $lanes::mul_add(self, factor, addend)
            }

            #[inline(always)]
            fn mul_sub_from(self, factor: Self, minuend: Self) -> Self {
                self.mul_neg_add(factor, minuend)
            }

            #[inline(always)]
            fn max_abs(self, other: Self) -> Self {
                self.fast_max(other.abs())
            }

            #[inline(always)]
            fn where_positive(self, other: Self) -> Self {
                self & other.simd_gt(Self::ZERO)
            }

            #[inline(always)]
            fn unzip(self, other: Self) -> [Self; 2] {
                let both = [self.to_array(), other.to_array()];
                [0, 1].map(|odd| Self::from_array(array::from_fn(|k| both.as_flattened()[2 * k + odd])))
            }

            #[inline(always)]
            fn zip(self, other: Self) -> [Self; 2] {
                let both = [self.to_array(), other.to_array()];
                [0, $count / 2].map(|start| Self::from_array(array::from_fn(|k| both[k % 2][start + k / 2])))
            }

            #[inline(always)]
            fn left_neighbours(self, before: Self) -> Self {
                let both = [before.to_array(), self.to_array()];
                Self::from_array(array::from_fn(|k| both.as_flattened()[k + $count - 1]))
            }

            #[inline(always)]
            fn right_neighbours(self, after: Self) -> Self {
                let both = [self.to_array(), after.to_array()];
                Self::from_array(array::from_fn(|k| both.as_flattened()[k + 1]))
            }

            /// Dekker's product, since there may be no fused multiply-add.
            #[inline(always)]
            fn product_excess(self, factor: Self, product: Self) -> Self {
                let split = |value: Self| {
                    let spread = value * Self::splat(((1u64 << <$real>::MANTISSA_DIGITS.div_ceil(2)) + 1) as $real);
                    let high = spread - (spread - value);
                    (high, value - high)
                };
                let ((a, b), (c, d)) = (split(self), split(factor));
                product - a * c - a * d - b * c - b * d
            }
        }
    };
}

portable!(f32x8, f32, 8);
portable!(f64x4, f64, 4);
