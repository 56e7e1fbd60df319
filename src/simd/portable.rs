//! The back end for any CPU, on `wide`.

use std::slice;

use half::f16;
use half::slice::HalfFloatSliceExt;
use wide::{f32x8, f64x4};

use super::lanes::{Element, Lanes};
use crate::precision::Precision;

/// Partial registers and f16 take a call. Inlined, they would double the time to compile the library.
#[inline(never)]
fn widened<E: Element, R: Element, const N: usize>(elements: &[E]) -> [R; N] {
    let mut lanes = [R::zeroed(); N];
    if E::PRECISION == Precision::F16 && R::PRECISION == Precision::F32 {
        let halves: &[f16] = bytemuck::cast_slice(elements);
        halves.convert_to_f32_slice(&mut bytemuck::cast_slice_mut(&mut lanes)[..halves.len()]);
    } else {
        lanes.iter_mut().zip(elements).for_each(|(lane, element)| *lane = R::narrow(element.widen()));
    }
    lanes
}

#[inline(never)]
fn narrow_into<E: Element, R: Element, const N: usize>(elements: &mut [E], lanes: [R; N]) {
    elements.iter_mut().zip(lanes).for_each(|(element, lane)| *element = E::narrow(lane.widen()));
}

/// A register, lane by lane. A closure in its place would not always be inlined.
macro_rules! lanes {
    ($count:literal, $lane:ident => $value:expr) => {{
        let mut lanes = [0.0; $count];
        for ($lane, lane) in lanes.iter_mut().enumerate() {
            *lane = $value;
        }
        Self::from_array(lanes)
    }};
}

macro_rules! portable {
    ($lanes:ident, $real:ty, $count:literal) => {
        impl Lanes for $lanes {
            type Real = $real;
            type Double = f64x4;
            const COUNT: usize = $count;

            #[inline(always)]
            fn splat(value: f64) -> Self {
                $lanes::splat(value as $real)
            }

            #[inline(always)]
            unsafe fn load_some<E: Element>(from: *const E, count: usize) -> Self {
                // SAFETY: the caller promises `count` readable elements, and a register has the layout of its lanes.
                unsafe {
                    if const { size_of::<E>() == size_of::<$real>() } && count == $count {
                        from.cast::<Self>().read_unaligned()
                    } else if const { size_of::<E>() == size_of::<f32>() && $count == 4 } && count == $count {
                        lanes!($count, k => from.add(k).read().widen() as $real)
                    } else {
                        Self::from_array(widened(slice::from_raw_parts(from, count)))
                    }
                }
            }

            #[inline(always)]
            unsafe fn store_some<E: Element>(self, to: *mut E, count: usize) {
                // SAFETY: the caller promises `count` writable elements, and a register has the layout of its lanes.
                unsafe {
                    if const { size_of::<E>() == size_of::<$real>() } && count == $count {
                        to.cast::<Self>().write_unaligned(self);
                    } else if const { size_of::<E>() == size_of::<f32>() && $count == 4 } && count == $count {
                        to.cast::<[f32; $count]>().write(self.to_array().map(|lane| lane as f32));
                    } else {
                        narrow_into(slice::from_raw_parts_mut(to, count), self.to_array());
                    }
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
                [lanes!($count, k => both.as_flattened()[2 * k]), lanes!($count, k => both.as_flattened()[2 * k + 1])]
            }

            #[inline(always)]
            fn zip(self, other: Self) -> [Self; 2] {
                let both = [self.to_array(), other.to_array()];
                [lanes!($count, k => both[k % 2][k / 2]), lanes!($count, k => both[k % 2][($count + k) / 2])]
            }

            #[inline(always)]
            fn reversed(self) -> Self {
                let own = self.to_array();
                lanes!($count, k => own[$count - 1 - k])
            }

            #[inline(always)]
            fn left_neighbours(self, before: Self) -> Self {
                let both = [before.to_array(), self.to_array()];
                lanes!($count, k => both.as_flattened()[k + $count - 1])
            }

            #[inline(always)]
            fn right_neighbours(self, after: Self) -> Self {
                let both = [self.to_array(), after.to_array()];
                lanes!($count, k => both.as_flattened()[k + 1])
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
