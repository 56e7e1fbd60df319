//! Conversions, updates, norms and dot products, between any two precisions and for any strides.

use std::ops::AddAssign;

use half::f16;

use crate::Precision;
use crate::simd::dispatch::Kernel;
use crate::simd::lanes::{Element, Lanes};
use crate::simd::view::Cursor;
use crate::simd::{BLOCK, Patch, Rect, Simd};

/// What a pass adds up.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    /// The largest magnitude. It may miss a NaN; `squares` never does.
    pub peak: f64,
    pub squares: f64,
    pub sum: f64,
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        *self =
            Self { peak: self.peak.max(other.peak), squares: self.squares + other.squares, sum: self.sum + other.sum };
    }
}

/// `to ← scale from + keep to + offset`. With `keep` 0, `to` is not read.
#[derive(Clone, Copy)]
pub struct Affine {
    pub scale: f64,
    pub keep: f64,
    pub offset: f64,
}

impl Affine {
    pub fn set(scale: f64) -> Self {
        Self { scale, keep: 0.0, offset: 0.0 }
    }

    pub fn add(scale: f64) -> Self {
        Self { scale, keep: 1.0, offset: 0.0 }
    }
}

impl Simd {
    pub fn assign(self, to: Patch, from: Patch, rect: Rect, map: Affine) {
        self.update::<false>(to, from, rect, map);
    }

    /// Assigns, and tallies the new values before they are rounded.
    pub fn assign_tallied(self, to: Patch, from: Patch, rect: Rect, map: Affine) -> Tally {
        self.update::<true>(to, from, rect, map)
    }

    pub fn multiply(self, to: Patch, by: Patch, rect: Rect) {
        self.pointwise(to, by, rect, Precision::F32, Product::<true>);
    }

    pub fn fill(self, to: Patch, rect: Rect, value: f64) {
        self.pointwise(to, to, rect, Precision::F32, Fill(value));
    }

    /// Tallies `scale from`, in f64.
    pub fn tally(self, from: Patch, rect: Rect, scale: f64) -> Tally {
        self.pointwise(from, from, rect, Precision::F64, Scaled(scale))
    }

    /// Tallies the products, but for the peak, which is that of `a`. The lanes are no narrower than `least`.
    pub fn dot(self, a: Patch, b: Patch, rect: Rect, least: Precision) -> Tally {
        self.pointwise(b, a, rect, least, Product::<false>)
    }

    fn update<const TALLIES: bool>(self, to: Patch, from: Patch, rect: Rect, map: Affine) -> Tally {
        let fits_f32 = |factor: f64| factor == 0.0 || (factor as f32).is_normal();
        let lanes = if fits_f32(map.scale) && fits_f32(map.keep) { Precision::F32 } else { Precision::F64 };
        if map.keep == 0.0 {
            self.pointwise(to, from, rect, lanes, Update::<false, TALLIES>(map))
        } else {
            self.pointwise(to, from, rect, lanes, Update::<true, TALLIES>(map))
        }
    }

    #[inline]
    fn pointwise(self, to: Patch, from: Patch, rect: Rect, least: Precision, rule: impl Rule) -> Tally {
        if rect[0].is_empty() || rect[1].is_empty() {
            return Tally::default();
        }
        self.run(least.max(to.precision()).max(from.precision()), Pointwise { to, from, rect, rule })
    }
}

/// What is done at each point.
trait Rule: Copy {
    const READS_FROM: bool = true;
    const READS_TO: bool;
    const WRITES: bool;
    const TALLIES: bool;
    fn value<V: Lanes>(self, from: V, to: V) -> V;
}

#[derive(Clone, Copy)]
struct Update<const KEEPS: bool, const TALLIES: bool>(Affine);

impl<const KEEPS: bool, const TALLIES: bool> Rule for Update<KEEPS, TALLIES> {
    const READS_TO: bool = KEEPS;
    const WRITES: bool = true;
    const TALLIES: bool = TALLIES;

    #[inline(always)]
    fn value<V: Lanes>(self, from: V, to: V) -> V {
        let offset = V::splat(self.0.offset);
        from.mul_add(V::splat(self.0.scale), if KEEPS { to.mul_add(V::splat(self.0.keep), offset) } else { offset })
    }
}

#[derive(Clone, Copy)]
struct Fill(f64);

impl Rule for Fill {
    const READS_FROM: bool = false;
    const READS_TO: bool = false;
    const WRITES: bool = true;
    const TALLIES: bool = false;

    #[inline(always)]
    fn value<V: Lanes>(self, _: V, _: V) -> V {
        V::splat(self.0)
    }
}

#[derive(Clone, Copy)]
struct Scaled(f64);

impl Rule for Scaled {
    const READS_TO: bool = false;
    const WRITES: bool = false;
    const TALLIES: bool = true;

    #[inline(always)]
    fn value<V: Lanes>(self, from: V, _: V) -> V {
        from * V::splat(self.0)
    }
}

#[derive(Clone, Copy)]
struct Product<const WRITES: bool>;

impl<const WRITES: bool> Rule for Product<WRITES> {
    const READS_TO: bool = true;
    const WRITES: bool = WRITES;
    const TALLIES: bool = !WRITES;

    #[inline(always)]
    fn value<V: Lanes>(self, from: V, to: V) -> V {
        from * to
    }
}

struct Pointwise<'a, R> {
    to: Patch<'a>,
    from: Patch<'a>,
    rect: Rect,
    rule: R,
}

impl<R: Rule> Kernel for Pointwise<'_, R> {
    type Output = Tally;

    #[inline(always)]
    fn run<V: Lanes>(self) -> Tally {
        match self.to.precision() {
            Precision::F16 => self.writing::<V, f16>(),
            Precision::F32 => self.writing::<V, f32>(),
            Precision::F64 => self.writing::<V, V::Real>(),
        }
    }
}

impl<R: Rule> Pointwise<'_, R> {
    #[inline(always)]
    fn writing<V: Lanes, T: Element>(self) -> Tally {
        match self.from.precision() {
            _ if !(R::READS_FROM && (R::WRITES || R::READS_TO)) => self.between::<V, T, T>(),
            Precision::F16 => self.between::<V, T, f16>(),
            Precision::F32 => self.between::<V, T, f32>(),
            Precision::F64 => self.between::<V, T, V::Real>(),
        }
    }

    #[inline(always)]
    fn between<V: Lanes, T: Element, F: Element>(self) -> Tally {
        let Self { rect: [rows, columns], rule, .. } = self;
        let to: Cursor<T> = if R::WRITES { self.to.write(self.rect) } else { self.to.read(self.rect) };
        let from: Cursor<F> = self.from.read(self.rect);
        let mut sums = [Sums::<V>::new(); 2];
        if to.step == 1 && from.step == 1 {
            for row in rows {
                let (mut to, mut from, mut left) =
                    (to.at(row, columns.start), from.at(row, columns.start), columns.len());
                // SAFETY: `left` elements from each pointer on are in the checked rectangle.
                unsafe {
                    while left >= 2 * V::COUNT {
                        sums[0].visit(rule, to, from, V::COUNT);
                        sums[1].visit(rule, to.add(V::COUNT), from.add(V::COUNT), V::COUNT);
                        (to, from, left) = (to.add(2 * V::COUNT), from.add(2 * V::COUNT), left - 2 * V::COUNT);
                    }
                    while left > 0 {
                        let count = left.min(V::COUNT);
                        sums[0].visit(rule, to, from, count);
                        (to, from, left) = (to.add(count), from.add(count), left - count);
                    }
                }
            }
        } else {
            // Down a few columns at a time, which is the order of memory in a Fortran array.
            let (mut tos, mut froms) = ([T::zeroed(); BLOCK], [F::zeroed(); BLOCK]);
            for strip in columns.chunks(V::COUNT) {
                for row in rows {
                    // SAFETY: the strip is in the checked rectangle, and no longer than the two arrays.
                    unsafe {
                        for (k, column) in strip.into_iter().enumerate() {
                            (tos[k], froms[k]) = (to.at(row, column).read(), from.at(row, column).read());
                        }
                        sums[0].visit(rule, tos.as_mut_ptr(), froms.as_ptr(), strip.len());
                        for (k, column) in strip.into_iter().enumerate().filter(|_| R::WRITES) {
                            to.at(row, column).write(tos[k]);
                        }
                    }
                }
            }
        }
        if !R::TALLIES {
            return Tally::default();
        }
        let [a, b] = sums;
        Tally {
            peak: a.peak.max_abs(b.peak).greatest(),
            squares: (a.squares + b.squares).sum(),
            sum: (a.sum + b.sum).sum(),
        }
    }
}

/// A tally in lanes.
#[derive(Clone, Copy)]
struct Sums<V> {
    peak: V,
    squares: V,
    sum: V,
}

impl<V: Lanes> Sums<V> {
    #[inline(always)]
    fn new() -> Self {
        Self { peak: V::splat(0.0), squares: V::splat(0.0), sum: V::splat(0.0) }
    }

    /// # Safety
    /// `count` elements at each pointer must be valid for what the rule does with them.
    #[inline(always)]
    unsafe fn visit<R: Rule, T: Element, F: Element>(&mut self, rule: R, to: *mut T, from: *const F, count: usize) {
        // SAFETY: the caller's promise, and a block of ones is as long as any register.
        unsafe {
            let from = if R::READS_FROM { V::load_some(from, count) } else { V::splat(0.0) };
            let mut value = rule.value(from, if R::READS_TO { V::load_some(to, count) } else { from });
            if R::WRITES {
                value.store_some(to, count);
            }
            if R::TALLIES {
                if count < V::COUNT {
                    value = value * V::load_some([1f32; BLOCK].as_ptr(), count);
                }
                (self.peak, self.squares) = (
                    self.peak.max_abs(if R::WRITES || !R::READS_TO { value } else { from }),
                    value.mul_add(value, self.squares),
                );
                self.sum = self.sum + value;
            }
        }
    }
}
