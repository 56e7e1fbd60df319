//! Loops that do nothing but reach one limit of the machine, in the same lanes as the other kernels.

use std::hint::black_box;

use super::Simd;
use crate::precision::Precision;
use crate::simd::dispatch::Kernel;
use crate::simd::lanes::{Element, Lanes};

/// Enough independent sums to hide the latency of a multiply-add, and few enough for 16 registers.
const CHAINS: usize = 12;

/// The registers that a stream handles in one turn.
const UNROLL: usize = 8;

impl Simd {
    /// Runs rounds of multiply-adds on registers alone. Returns the flops, and the lanes of a register.
    pub fn multiply_adds(self, precision: Precision, rounds: usize) -> [usize; 2] {
        let lanes = self.run(precision, MultiplyAdds(rounds));
        [2 * CHAINS * lanes * rounds, lanes]
    }

    /// Reads the values, up to the last whole turn.
    pub fn read_stream(self, values: &[f64]) {
        self.run(Precision::F64, Read(values));
    }

    /// Reads, changes and writes them.
    pub fn modify_stream(self, values: &mut [f64]) {
        self.run(Precision::F64, Modify(values));
    }
}

struct MultiplyAdds(usize);

impl Kernel for MultiplyAdds {
    type Output = usize;

    #[inline(always)]
    fn run<V: Lanes>(self) -> usize {
        let (factor, addend) = (V::splat(black_box(0.5)), V::splat(black_box(1.0)));
        let mut sums = black_box([addend; CHAINS]);
        for _ in 0..self.0 {
            for sum in &mut sums {
                *sum = sum.mul_add(factor, addend);
            }
        }
        keep(sums);
        V::COUNT
    }
}

struct Read<'a>(&'a [f64]);

impl Kernel for Read<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        assert_eq!(V::Real::PRECISION, Precision::F64);
        let mut sums = [V::splat(0.0); UNROLL];
        for turn in self.0.chunks_exact(UNROLL * V::COUNT) {
            for (sum, block) in sums.iter_mut().zip(turn.chunks_exact(V::COUNT)) {
                // SAFETY: the block has `COUNT` elements.
                *sum = *sum + unsafe { V::load_some(block.as_ptr(), V::COUNT) };
            }
        }
        keep(sums);
    }
}

struct Modify<'a>(&'a mut [f64]);

impl Kernel for Modify<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        assert_eq!(V::Real::PRECISION, Precision::F64);
        let one = V::splat(1.0);
        for turn in self.0.chunks_exact_mut(UNROLL * V::COUNT) {
            for block in turn.chunks_exact_mut(V::COUNT) {
                // SAFETY: the block has `COUNT` elements.
                unsafe { (V::load_some(block.as_ptr(), V::COUNT) + one).store_some(block.as_mut_ptr(), V::COUNT) };
            }
        }
    }
}

/// Makes the sums count as used, without forcing them out of their registers.
#[inline(always)]
fn keep<V: Lanes, const N: usize>(sums: [V; N]) {
    let mut total = V::splat(0.0);
    for sum in sums {
        total = total + sum;
    }
    black_box(total);
}
