//! The discrete Fourier transform of Cooley and Tukey, in place, by decimation in frequency.
//!
//! Each lane has a transform of its own, so nothing is shuffled. A value is a register of real parts, and one of imaginary parts.

use std::f64::consts::TAU;

use stencilmg_stencils::{StencilError, memory};

use super::complex::Complex;
use crate::direct::table::Table;
use crate::simd::{Element, Lanes};

/// The greatest prime that a length may have as a factor.
pub const MOST_RADIX: usize = 127;

/// Fours, and then primes, unless one is too great.
pub fn radices(mut len: usize) -> Option<impl Iterator<Item = usize> + Clone> {
    let next = |len: usize| {
        if len.is_multiple_of(4) { Some(4) } else { (2..=MOST_RADIX.min(len)).find(|radix| len.is_multiple_of(*radix)) }
    };
    let radices = std::iter::successors(next(len).map(|radix| (radix, len / radix)), move |&(_, rest)| {
        next(rest).map(|radix| (radix, rest / radix))
    });
    len /= radices.clone().map(|(radix, _)| radix).product::<usize>();
    (len == 1).then(|| radices.map(|(radix, _)| radix))
}

/// Butterflies on `radix` values that lie `span` apart.
#[derive(Clone, Copy)]
struct Stage {
    radix: usize,
    span: usize,
    /// Where its factors start: the roots of an odd radix, and then the twiddles of each butterfly.
    start: usize,
}

impl Stage {
    fn roots(&self) -> usize {
        if self.radix % 2 == 1 { (self.radix / 2).pow(2) } else { 0 }
    }
}

#[derive(Default)]
pub struct Butterflies {
    len: usize,
    stages: Vec<Stage>,
    factors: Table,
}

impl Butterflies {
    /// The length must have [`radices`].
    pub fn new(len: usize) -> Result<Self, StencilError> {
        let (mut stages, mut span, mut count) = (Vec::new(), len, 0);
        for radix in radices(len).expect("it was planned for") {
            span /= radix;
            let stage = Stage { radix, span, start: count };
            count += stage.roots() + span * (radix - 1);
            memory::make_room(&mut stages, 1).map(|()| stages.push(stage))?;
        }
        let mut factors = Table::default();
        factors.reset([1, 2 * count])?;
        for &Stage { radix, span, start } in &stages {
            let half = if radix % 2 == 1 { radix / 2 } else { 0 };
            let roots = (1..=half).flat_map(|row| (1..=half).map(move |term| (row * term, radix)));
            let twiddles = (0..span).flat_map(|first| (1..radix).map(move |row| (first * row, span * radix)));
            for (index, (steps, period)) in (start..).zip(roots.chain(twiddles)) {
                let (sine, cosine) = (TAU * ((steps + period / 2) % period) as f64 / period as f64
                    - TAU * (period / 2) as f64 / period as f64)
                    .sin_cos();
                factors.set(0, 2 * index, cosine);
                factors.set(0, 2 * index + 1, -sine);
            }
        }
        Ok(Self { len, stages, factors })
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Where a frequency ends up.
    pub fn place(&self, mut frequency: usize) -> usize {
        let mut digit = |radix: usize| {
            let digit = frequency % radix;
            frequency /= radix;
            digit
        };
        self.stages.iter().map(|stage| digit(stage.radix) * stage.span).sum()
    }

    pub fn bytes(&self) -> usize {
        self.factors.bytes()
    }

    /// # Safety
    /// There must be `len` values.
    #[inline(always)]
    pub(super) unsafe fn run<V: Lanes, E: Element>(&self, values: *mut Complex<V>) {
        for &stage in &self.stages {
            let roots = self.factors.values::<E>()[2 * stage.start..].as_ptr().cast::<[E; 2]>();
            let pass =
                Pass { values, len: self.len, span: stage.span, roots, twiddles: roots.wrapping_add(stage.roots()) };
            // SAFETY: the caller's promise, and `new` has made the factors.
            unsafe {
                match stage.radix {
                    2 => pass.even::<2>(),
                    4 => pass.even::<4>(),
                    3 => pass.odd::<1>(1),
                    5 => pass.odd::<2>(2),
                    radix => pass.odd::<{ MOST_RADIX / 2 }>(radix / 2),
                }
            }
        }
    }
}

/// One stage. Its unsafe methods need the values and the factors of that.
struct Pass<V, E> {
    values: *mut Complex<V>,
    len: usize,
    span: usize,
    roots: *const [E; 2],
    twiddles: *const [E; 2],
}

impl<V: Lanes, E: Element> Pass<V, E> {
    /// Writes one result but the first. In the last stage every twiddle is 1.
    #[inline(always)]
    unsafe fn put(&self, (at, twiddles): (*mut Complex<V>, *const [E; 2]), row: usize, value: Complex<V>) {
        // SAFETY: the caller's promise.
        unsafe {
            at.add(row * self.span).write(if self.span == 1 {
                value
            } else {
                value * Complex::splat(twiddles.add(row - 1).read())
            })
        }
    }

    #[inline(always)]
    unsafe fn even<const RADIX: usize>(&self) {
        for block in (0..self.len).step_by(RADIX * self.span) {
            for first in 0..self.span {
                // SAFETY: the caller's promise.
                unsafe {
                    let place @ (at, _) = (self.values.add(block + first), self.twiddles.add(first * (RADIX - 1)));
                    let (a, c) = (at.read(), at.add(RADIX / 2 * self.span).read());
                    if RADIX == 2 {
                        at.write(a + c);
                        self.put(place, 1, a - c);
                        continue;
                    }
                    let (b, d) = (at.add(self.span).read(), at.add(3 * self.span).read());
                    at.write((a + c) + (b + d));
                    self.put(place, 1, (a - c).minus_i_times(b - d));
                    self.put(place, 2, (a + c) - (b + d));
                    self.put(place, 3, (a - c).plus_i_times(b - d));
                }
            }
        }
    }

    /// The radix is `2 half + 1`. Opposite terms share their cosines, and opposite results their sums.
    #[inline(always)]
    unsafe fn odd<const MOST: usize>(&self, half: usize) {
        let (radix, zero) = (2 * half + 1, Complex::real(V::splat(0.0)));
        let mut pairs = [[zero; 2]; MOST];
        for block in (0..self.len).step_by(radix * self.span) {
            for first in 0..self.span {
                // SAFETY: the caller's promise.
                unsafe {
                    let place @ (at, _) = (self.values.add(block + first), self.twiddles.add(first * (radix - 1)));
                    let (lone, mut total) = (at.read(), at.read());
                    for (term, pair) in pairs[..half].iter_mut().enumerate() {
                        let (one, other) =
                            (at.add((term + 1) * self.span).read(), at.add((radix - 1 - term) * self.span).read());
                        *pair = [one + other, one - other];
                        total = total + pair[0];
                    }
                    at.write(total);
                    for row in 0..half {
                        let (mut even, mut odd) = (lone, zero);
                        for (term, [sum, difference]) in pairs[..half].iter().enumerate() {
                            let Complex(cosine, sine) = Complex::<V>::splat(self.roots.add(row * half + term).read());
                            even = sum.scaled_onto(cosine, even);
                            odd = difference.scaled_onto(sine, odd);
                        }
                        self.put(place, row + 1, even.plus_i_times(odd));
                        self.put(place, radix - 1 - row, even.minus_i_times(odd));
                    }
                }
            }
        }
    }
}
