//! The traits that kernels are written against.

use std::ops::{Add, Div, Mul, Sub};

use half::f16;
use ndarray::NdFloat;

use crate::precision::Precision;

/// A number as it is stored.
pub trait Element: bytemuck::Pod + Default + Send + Sync {
    #[doc(hidden)]
    const PRECISION: Precision;
    /// The format that arithmetic on it is done in.
    #[doc(hidden)]
    type Arithmetic: Element;
    #[doc(hidden)]
    fn narrow(value: f64) -> Self;
    #[doc(hidden)]
    fn widen(self) -> f64;
}

macro_rules! element {
    ($type:ty, $precision:ident, $arithmetic:ty, $narrow:expr) => {
        impl Element for $type {
            const PRECISION: Precision = Precision::$precision;
            type Arithmetic = $arithmetic;

            #[inline(always)]
            fn narrow(value: f64) -> Self {
                $narrow(value)
            }

            #[inline(always)]
            fn widen(self) -> f64 {
                self.into()
            }
        }
    };
}

element!(f16, F16, f32, f16::from_f64);
element!(f32, F32, f32, |value| value as f32);
element!(f64, F64, f64, |value| value);

/// One register of f32 or f64 lanes.
///
/// The types that need CPU features are private to their back end, and only [`Simd::run`](super::Simd::run) hands
/// them to a kernel. So where one of their methods runs, the features are present.
pub trait Lanes: Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self> {
    type Real: Element + NdFloat;
    /// The register of the same size with lanes of f64.
    type Double: Lanes<Real = f64>;
    const COUNT: usize;

    fn splat(value: f64) -> Self;

    /// Reads and widens `count` elements, at most `COUNT` and no wider than `Real`. The other lanes are 0.
    ///
    /// # Safety
    /// They must be readable.
    unsafe fn load_some<E: Element>(from: *const E, count: usize) -> Self;

    /// Rounds and writes the first `count` lanes, at most `COUNT`, to elements no wider than `Real`.
    ///
    /// # Safety
    /// They must be writable.
    unsafe fn store_some<E: Element>(self, to: *mut E, count: usize);

    /// `self * factor + addend`, fused where the back end can.
    fn mul_add(self, factor: Self, addend: Self) -> Self;

    /// `minuend - self * factor`, fused where the back end can.
    fn mul_sub_from(self, factor: Self, minuend: Self) -> Self;

    /// The greater of `self` and `|other|`. It may drop a NaN.
    fn max_abs(self, other: Self) -> Self;

    /// `self` where `other` is positive, and 0 elsewhere.
    fn where_positive(self, other: Self) -> Self;

    /// The even and the odd lanes of the two registers together.
    fn unzip(self, other: Self) -> [Self; 2];

    /// The inverse of [`unzip`](Self::unzip).
    fn zip(self, other: Self) -> [Self; 2];

    /// The lanes in the opposite order.
    fn reversed(self) -> Self;

    /// Each lane's neighbour below, given the register before this one.
    fn left_neighbours(self, before: Self) -> Self;

    /// Each lane's neighbour above, given the register after this one.
    fn right_neighbours(self, after: Self) -> Self;

    /// Exchanges the rows and the columns of the first `COUNT` registers.
    #[inline(always)]
    fn transpose(square: &mut [Self; super::BLOCK]) {
        for _ in 0..Self::COUNT.ilog2() {
            let old = *square;
            for k in 0..Self::COUNT / 2 {
                [square[2 * k], square[2 * k + 1]] = old[k].zip(old[k + Self::COUNT / 2]);
            }
        }
    }

    /// For lanes of f32: the even and the odd columns as f64, in natural order.
    #[inline(always)]
    fn widen_from_halves([even, odd]: [Self; 2]) -> [Self::Double; 4] {
        let (natural, count) = (even.zip(odd), Self::Double::COUNT);
        assert!(Self::COUNT == 2 * count);
        let first = natural.as_ptr().cast::<Self::Real>();
        // SAFETY: a register has the layout of its lanes, and the two have as many as four of f64.
        unsafe {
            let [a, b] = [Self::Double::load_all(first), Self::Double::load_all(first.add(count))];
            [a, b, Self::Double::load_all(first.add(2 * count)), Self::Double::load_all(first.add(3 * count))]
        }
    }

    /// The inverse of that, with rounding.
    #[inline(always)]
    fn narrow_to_halves(values: [Self::Double; 4]) -> [Self; 2] {
        let (mut natural, count) = ([Self::splat(0.0); 2], Self::Double::COUNT);
        assert!(Self::COUNT == 2 * count);
        for (k, value) in values.into_iter().enumerate() {
            // SAFETY: as above.
            unsafe { value.store_some(natural.as_mut_ptr().cast::<Self::Real>().add(k * count), count) };
        }
        natural[0].unzip(natural[1])
    }

    /// The exact `product - self * factor`, where `product` is their rounded product.
    #[inline(always)]
    fn product_excess(self, factor: Self, product: Self) -> Self {
        self.mul_sub_from(factor, product)
    }

    /// Reads the lanes `start..end`, as far as the register has them. The others are 0.
    ///
    /// # Safety
    /// They must be readable.
    #[inline(always)]
    unsafe fn load_between(from: *const Self::Real, start: isize, end: isize) -> Self {
        let mut lanes = [Self::Real::narrow(0.0); super::BLOCK];
        // SAFETY: the caller's promise, and no register is longer than a block.
        unsafe {
            (start.max(0)..end.min(Self::COUNT as isize))
                .for_each(|lane| lanes[lane as usize] = from.wrapping_offset(lane).read());
            Self::load(lanes.as_ptr())
        }
    }

    /// # Safety
    /// `COUNT` elements must be readable.
    #[inline(always)]
    unsafe fn load(from: *const Self::Real) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::load_some(from, Self::COUNT) }
    }

    /// Reads and widens a whole register.
    ///
    /// # Safety
    /// `COUNT` elements must be readable.
    #[inline(always)]
    unsafe fn load_all<E: Element>(from: *const E) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::load_some(from, Self::COUNT) }
    }

    /// Reads and widens the register that starts at an index.
    #[inline(always)]
    fn read<E: Element>(from: &[E], at: usize) -> Self {
        // SAFETY: the slice has them.
        unsafe { Self::load_all(from[at..at + Self::COUNT].as_ptr()) }
    }

    /// Rounds it, and writes it from an index on.
    #[inline(always)]
    fn write<E: Element>(self, to: &mut [E], at: usize) {
        // SAFETY: the slice has room for them.
        unsafe { self.store_some(to[at..at + Self::COUNT].as_mut_ptr(), Self::COUNT) }
    }

    /// # Safety
    /// `COUNT` elements that lie `stride` apart must be readable.
    #[inline(always)]
    unsafe fn load_strided(from: *const Self::Real, stride: isize) -> Self {
        let mut lanes = [Self::Real::narrow(0.0); super::BLOCK];
        // SAFETY: the caller's promise, and no register is longer than a block.
        unsafe {
            for (k, lane) in lanes[..Self::COUNT].iter_mut().enumerate() {
                *lane = from.offset(k as isize * stride).read();
            }
            Self::load(lanes.as_ptr())
        }
    }

    /// # Safety
    /// `COUNT` elements that lie `stride` apart must be writable.
    #[inline(always)]
    unsafe fn store_strided(self, to: *mut Self::Real, stride: isize) {
        let mut lanes = [Self::Real::narrow(0.0); super::BLOCK];
        // SAFETY: the caller's promise, and no register is longer than a block.
        unsafe {
            self.store(lanes.as_mut_ptr());
            for (k, lane) in lanes[..Self::COUNT].iter().enumerate() {
                to.offset(k as isize * stride).write(*lane);
            }
        }
    }

    /// The sum of the registers at two offsets.
    ///
    /// # Safety
    /// `COUNT` elements must be readable at each.
    #[inline(always)]
    unsafe fn load_pair<E: Element>(from: *const E, first: isize, second: isize) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::load_all(from.offset(first)) + Self::load_all(from.offset(second)) }
    }

    /// # Safety
    /// `COUNT` elements must be writable.
    #[inline(always)]
    unsafe fn store(self, to: *mut Self::Real) {
        // SAFETY: the caller's promise.
        unsafe { self.store_some(to, Self::COUNT) }
    }

    /// The sum of the lanes, in a fixed order.
    #[inline(always)]
    fn sum(mut self) -> f64 {
        for _ in 0..Self::COUNT.ilog2() {
            let [even, odd] = self.unzip(self);
            self = even + odd;
        }
        self.first()
    }

    /// The same for four registers, in fewer steps.
    #[inline(always)]
    fn sums([a, b, c, d]: [Self; 4]) -> [f64; 4] {
        let ([a, b], [c, d]) = (a.unzip(b), c.unzip(d));
        let [even, odd] = (a + b).unzip(c + d);
        let mut all = even + odd;
        for _ in 2..Self::COUNT.ilog2() {
            let [even, odd] = all.unzip(all);
            all = even + odd;
        }
        let mut lanes = [Self::Real::narrow(0.0); super::BLOCK];
        all.write(&mut lanes, 0);
        [lanes[0].widen(), lanes[1].widen(), lanes[2].widen(), lanes[3].widen()]
    }

    /// The greatest lane, if none is negative.
    #[inline(always)]
    fn greatest(mut self) -> f64 {
        for _ in 0..Self::COUNT.ilog2() {
            let [even, odd] = self.unzip(self);
            self = even.max_abs(odd);
        }
        self.first()
    }

    #[inline(always)]
    fn first(self) -> f64 {
        let mut lanes = [Self::Real::narrow(0.0); super::BLOCK];
        // SAFETY: no register is longer than a block.
        unsafe { self.store(lanes.as_mut_ptr()) };
        lanes[0].widen()
    }
}

/// Defines a register type and its arithmetic operators from intrinsics.
#[cfg(target_arch = "x86_64")]
macro_rules! register {
    ($name:ident($raw:ty): $($operator:ident $method:ident $intrinsic:ident),*) => {
        #[derive(Clone, Copy)]
        #[repr(transparent)]
        pub(super) struct $name($raw);

        $(impl std::ops::$operator for $name {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                // SAFETY: the features are present wherever this type is; see `Lanes`.
                Self(unsafe { $intrinsic(self.0, other.0) })
            }
        })*
    };
}

/// Defines methods of `Lanes` that are sound wherever the back end's features are present.
#[cfg(target_arch = "x86_64")]
macro_rules! intrinsics {
    ($(fn $name:ident($($parameters:tt)*) -> $output:ty $body:block)*) => {
        $(#[inline(always)]
        fn $name($($parameters)*) -> $output {
            // SAFETY: the features are present wherever this type is; see `Lanes`.
            unsafe { $body }
        })*
    };
}

#[cfg(target_arch = "x86_64")]
pub(super) use {intrinsics, register};

/// Asks for the cache line at an address, which need not be valid.
#[inline(always)]
pub fn prefetch(address: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, whatever the address, and SSE is part of x86-64.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(std::ptr::without_provenance(address));
    }
    let _ = address;
}

/// The same pointer, of which the compiler knows nothing more.
///
/// A loop that moves it reads its operands at offsets from it. The compiler would otherwise set up an address for each
/// before the loop, and on short rows that costs as much as the loop itself.
#[inline(always)]
pub fn opaque<T>(pointer: *const T) -> *const T {
    #[cfg(target_arch = "x86_64")]
    {
        let mut hidden = pointer;
        // SAFETY: there is no instruction, so the pointer comes out as it went in.
        #[expect(clippy::pointers_in_nomem_asm_block, reason = "nothing is read through it")]
        unsafe {
            std::arch::asm!("/* {0} */", inout(reg) hidden, options(pure, nomem, nostack, preserves_flags));
        }
        hidden
    }
    #[cfg(not(target_arch = "x86_64"))]
    pointer
}
