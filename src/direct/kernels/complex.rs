//! Complex numbers, in lanes.

use std::ops::{Add, Mul, Sub};

use crate::simd::{Element, Lanes};

/// The real and the imaginary parts. Unless it is `COMPLEX`, only the first count, and the second cost nothing.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Complex<V, const COMPLEX: bool = true>(pub V, pub V);

impl<V: Lanes, const COMPLEX: bool> Add for Complex<V, COMPLEX> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0, self.1 + other.1)
    }
}

impl<V: Lanes, const COMPLEX: bool> Sub for Complex<V, COMPLEX> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0, self.1 - other.1)
    }
}

impl<V: Lanes, const COMPLEX: bool> Mul for Complex<V, COMPLEX> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let real = if COMPLEX { self.1.mul_sub_from(other.1, self.0 * other.0) } else { self.0 * other.0 };
        Self(real, self.1.mul_add(other.0, self.0 * other.1))
    }
}

impl<V: Lanes, const COMPLEX: bool> Complex<V, COMPLEX> {
    #[inline(always)]
    pub fn real(value: V) -> Self {
        Self(value, V::splat(0.0))
    }

    #[inline(always)]
    pub fn splat<E: Element>([real, imaginary]: [E; 2]) -> Self {
        Self(V::splat(real.widen()), V::splat(imaginary.widen()))
    }

    #[inline(always)]
    pub fn mul_add(self, factor: Self, addend: Self) -> Self {
        let real = self.0.mul_add(factor.0, addend.0);
        let imaginary = self.1.mul_add(factor.0, self.0.mul_add(factor.1, addend.1));
        Self(if COMPLEX { self.1.mul_sub_from(factor.1, real) } else { real }, imaginary)
    }

    /// The same for a real factor.
    #[inline(always)]
    pub fn scaled_onto(self, factor: V, addend: Self) -> Self {
        Self(self.0.mul_add(factor, addend.0), self.1.mul_add(factor, addend.1))
    }

    /// The same if both are real.
    #[inline(always)]
    pub fn affine(self, factor: V, addend: V) -> Self {
        Self(self.0.mul_add(factor, addend), self.1 * factor)
    }

    #[inline(always)]
    pub fn plus_i_times(self, other: Self) -> Self {
        Self(self.0 - other.1, self.1 + other.0)
    }

    #[inline(always)]
    pub fn minus_i_times(self, other: Self) -> Self {
        Self(self.0 + other.1, self.1 - other.0)
    }

    #[inline(always)]
    pub fn inverse(self) -> Self {
        let inverse = V::splat(1.0) / if COMPLEX { self.1.mul_add(self.1, self.0 * self.0) } else { self.0 };
        if COMPLEX { Self(self.0 * inverse, self.1.mul_sub_from(inverse, V::splat(0.0))) } else { Self::real(inverse) }
    }

    /// 0, if it is on its way to the subnormal numbers, which are slow.
    #[inline(always)]
    pub fn flushed(self) -> Self {
        let tiny = V::splat(if size_of::<V::Real>() == size_of::<f64>() { 1e-100 } else { 1e-20 });
        Self((self.0 + tiny) - tiny, (self.1 + tiny) - tiny)
    }
}
