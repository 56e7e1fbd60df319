//! Picks a back end at run time, so that a plain `cargo build --release` gets the best one.

use std::fmt;

use super::lanes::{Element, Lanes};
use crate::precision::Precision;

/// A set of SIMD instructions that the kernels are compiled for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum InstructionSet {
    /// Whatever the `wide` crate finds at build time, such as SSE2 or NEON.
    Portable,
    /// AVX2 with FMA and F16C.
    Avx2,
    /// AVX-512 F, BW and VL.
    Avx512,
}

impl InstructionSet {
    /// The sets that this CPU runs, from the slowest to the fastest.
    pub fn available() -> impl Iterator<Item = Self> {
        [Self::Portable, Self::Avx2, Self::Avx512].into_iter().filter(|set| set.is_available())
    }

    fn is_available(self) -> bool {
        #[cfg(target_arch = "x86_64")]
        {
            use std::arch::is_x86_feature_detected as has;
            match self {
                Self::Portable => true,
                Self::Avx2 => has!("avx2") && has!("fma") && has!("f16c"),
                Self::Avx512 => Self::Avx2.is_available() && has!("avx512f") && has!("avx512bw") && has!("avx512vl"),
            }
        }
        #[cfg(not(target_arch = "x86_64"))]
        matches!(self, Self::Portable)
    }
}

impl fmt::Display for InstructionSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["portable", "avx2", "avx512"][*self as usize])
    }
}

/// A loop that is generic over its lanes. `run`, and all that it calls on lanes, must be `#[inline(always)]`, so that
/// it is compiled with the features of its back end.
pub trait Kernel {
    type Output;
    fn run<V: Lanes>(self) -> Self::Output;
}

/// Proof that the CPU has an instruction set. The kernels are its methods.
#[derive(Clone, Copy, Debug)]
pub struct Simd(InstructionSet);

impl Simd {
    /// The set asked for if the CPU has it, or the fastest if none is asked for.
    pub fn new(wanted: Option<InstructionSet>) -> Option<Self> {
        InstructionSet::available().filter(|set| wanted.is_none_or(|wanted| wanted == *set)).last().map(Self)
    }

    pub fn fastest() -> Self {
        Self::new(None).unwrap_or(Self(InstructionSet::Portable))
    }

    pub fn instruction_set(self) -> InstructionSet {
        self.0
    }

    /// The lanes of a register, for data of this precision.
    pub fn lanes(self, precision: Precision) -> usize {
        let register = if self.0 == InstructionSet::Avx512 { 64 } else { 32 };
        register / precision.arithmetic().bytes()
    }

    /// How many times as long its arithmetic takes as that of AVX-512. The portable code has no fused multiplication.
    pub fn slowness(self) -> f64 {
        [8.0, 2.0, 1.0][self.0 as usize]
    }

    /// The portable code converts f16 through a call, which costs more than its bytes save.
    pub fn lowest_fast_precision(self) -> Precision {
        if self.0 == InstructionSet::Portable { Precision::F32 } else { Precision::F16 }
    }

    /// Runs plain loops, which the compiler may put in the lanes of this set. Only what it inlines gains from that.
    #[inline]
    pub fn vectorise<T>(self, loops: impl FnOnce() -> T) -> T {
        struct Loops<F>(F);
        impl<T, F: FnOnce() -> T> Kernel for Loops<F> {
            type Output = T;

            #[inline(always)]
            fn run<V: Lanes>(self) -> T {
                self.0()
            }
        }
        self.run_double(Loops(loops))
    }

    /// Runs a kernel in lanes wide enough for data of this precision.
    #[inline]
    pub fn run<K: Kernel>(self, precision: Precision, kernel: K) -> K::Output {
        if precision == Precision::F64 { self.run_double(kernel) } else { self.run_single(kernel) }
    }

    /// The same for data of this type, and compiles it for no other lanes.
    #[inline]
    pub fn run_for<E: Element, K: Kernel>(self, kernel: K) -> K::Output {
        if const { size_of::<E>() == size_of::<f64>() } { self.run_double(kernel) } else { self.run_single(kernel) }
    }

    /// Runs a kernel in lanes of f32, and compiles it for no others.
    #[inline]
    pub fn run_single<K: Kernel>(self, kernel: K) -> K::Output {
        match self.0 {
            // SAFETY: `new` found these features.
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx512 => unsafe { kernel.with_avx512::<super::avx512::F32x16>() },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2 => unsafe { kernel.with_avx2::<super::avx2::F32x8>() },
            _ => kernel.portably::<wide::f32x8>(),
        }
    }

    /// The same in lanes of f64.
    #[inline]
    pub fn run_double<K: Kernel>(self, kernel: K) -> K::Output {
        match self.0 {
            // SAFETY: `new` found these features.
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx512 => unsafe { kernel.with_avx512::<super::avx512::F64x8>() },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2 => unsafe { kernel.with_avx2::<super::avx2::F64x4>() },
            _ => kernel.portably::<wide::f64x4>(),
        }
    }
}

/// A kernel as it is compiled for each back end. These are methods because rustc compiles a method with its type's module:
/// functions would put all kernels in one codegen unit, which only one core can build.
trait BackEnds: Kernel + Sized {
    #[inline(never)]
    fn portably<V: Lanes>(self) -> Self::Output {
        self.run::<V>()
    }

    /// # Safety
    /// The CPU must have these features.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,fma,f16c")]
    unsafe fn with_avx2<V: Lanes>(self) -> Self::Output {
        self.run::<V>()
    }

    /// # Safety
    /// As above.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f,avx512bw,avx512vl")]
    unsafe fn with_avx512<V: Lanes>(self) -> Self::Output {
        self.run::<V>()
    }
}

impl<K: Kernel> BackEnds for K {}
