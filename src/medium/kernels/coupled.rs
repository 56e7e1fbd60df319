//! Kernels that read couplings in any format.

use half::f16;

use crate::precision::Precision;
use crate::simd::{Element, Kernel, Lanes, Simd};

/// A loop that is generic over its lanes, and over the format `W` of the couplings that it reads.
pub trait Coupled {
    fn run<V: Lanes, W: Element>(self);
}

impl Simd {
    /// Runs it on couplings of this precision.
    #[inline]
    pub(super) fn run_coupled(self, precision: Precision, kernel: impl Coupled) {
        struct Typed<K, const IS_HALF: bool>(K);
        impl<K: Coupled, const IS_HALF: bool> Kernel for Typed<K, IS_HALF> {
            type Output = ();

            #[inline(always)]
            fn run<V: Lanes>(self) {
                if const { IS_HALF } { self.0.run::<V, f16>() } else { self.0.run::<V, V::Real>() }
            }
        }
        match precision {
            Precision::F16 => self.run_single(Typed::<_, true>(kernel)),
            _ => self.run(precision, Typed::<_, false>(kernel)),
        }
    }
}
