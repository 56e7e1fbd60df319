//! The loops of prolongation and restriction along rows.

use std::marker::PhantomData;

use stencilmg_stencils::galerkin::Band;

use super::array::{Array, COLUMNS};
use super::line::{Access, Any, Dense, DenseEnd, DenseSingle, Half, Line, Native};
use super::transfer::{ColumnBand, columns_of};
use crate::precision::Precision;
use crate::simd::{BLOCK, Kernel, Lanes, Simd, Span};

/// Prolongation or restriction along some rows of one plane.
#[derive(Clone, Copy)]
pub(super) struct AlongRows<'a> {
    pub band: &'a ColumnBand,
    pub to: &'a Array<'a>,
    pub from: &'a Array<'a>,
    /// Of `to` and of `from`.
    pub planes: [isize; 2],
    pub rows: Span,
    /// The blocks of `to` to write, and those that `from` has. These may run past the ends of a ring of `ring` blocks.
    pub blocks: Span,
    pub available: Span,
    pub ring: usize,
}

struct Prolong<'a, From, To>(AlongRows<'a>, PhantomData<(From, To)>);
struct Restrict<'a, From, To>(AlongRows<'a>, PhantomData<(From, To)>);

impl AlongRows<'_> {
    /// # Safety
    /// The arrays must have those rows and blocks, and `from` every column that the band names. `to` must be writable halves.
    /// No other thread may be using that part of `to`, or writing that of `from`.
    pub unsafe fn prolong(self, simd: Simd) {
        match self.lanes() {
            (lanes, true) => simd.run(lanes, Prolong::<Native, Native>(self, PhantomData)),
            (lanes, false) if self.to.is_halves_of(lanes) && self.from.is_dense(lanes) => {
                simd.run(lanes, Prolong::<Dense, Native>(self, PhantomData))
            }
            (lanes, false) if self.to.is_halves_of(lanes) && self.from.is_dense(Precision::F32) => {
                simd.run(lanes, Prolong::<DenseSingle, Native>(self, PhantomData))
            }
            (Precision::F32, false)
                if self.to.is_halves_of(Precision::F32) && self.from.is_halves_of(Precision::F16) =>
            {
                simd.run_single(Prolong::<Half, Native>(self, PhantomData))
            }
            (lanes, false) => simd.run(lanes, Prolong::<Any, Any>(self, PhantomData)),
        }
    }

    /// Returns about the max norm of the result.
    ///
    /// # Safety
    /// As for [`prolong`](Self::prolong), but `to` may be in any order.
    pub unsafe fn restrict(self, simd: Simd) -> f64 {
        match self.lanes() {
            (lanes, true) => simd.run(lanes, Restrict::<Native, Native>(self, PhantomData)),
            (lanes, false) if self.from.is_halves_of(lanes) && self.to.is_dense(lanes) => {
                simd.run(lanes, Restrict::<Native, DenseEnd>(self, PhantomData))
            }
            (Precision::F32, false)
                if self.from.is_halves_of(Precision::F32) && self.to.is_halves_of(Precision::F16) =>
            {
                simd.run_single(Restrict::<Native, Half>(self, PhantomData))
            }
            (lanes, false) => simd.run(lanes, Restrict::<Any, Any>(self, PhantomData)),
        }
    }

    /// The precision to work in, and whether both arrays are halves of it.
    fn lanes(&self) -> (Precision, bool) {
        let lanes = self.to.precision().max(self.from.precision());
        (lanes, self.to.is_halves_of(lanes) && self.from.is_halves_of(lanes))
    }

    /// Two registers at an element of `from`, in natural order or as halves. They are 0 if it does not have them.
    #[inline(always)]
    unsafe fn load<V: Lanes, A: Access, const NATURAL: bool>(&self, from: &Line, index: isize) -> [V; 2] {
        // SAFETY: the caller promises the available blocks. The row is shifted to start with the first of them.
        unsafe {
            match index - self.available.start * BLOCK as isize {
                index if index as usize >= self.available.len() * BLOCK => [V::splat(0.0); 2],
                index if NATURAL && A::IS_NATURAL && 2 * (index as usize + V::COUNT) > from.columns => {
                    A::AtEnd::natural(from, index as usize)
                }
                index if NATURAL => A::natural(from, index as usize),
                index => A::halves(from, index as usize),
            }
        }
    }

    /// Writes the irregular columns, and returns their max norm. This comes after all the rows are done in lanes.
    #[inline(never)]
    unsafe fn mend(self) -> f64 {
        let mut max_norm = 0.0f64;
        let (first, ring) = (self.available.start * COLUMNS as isize, (self.ring * COLUMNS) as isize);
        for (column, entries) in self.band.irregular.iter().filter(|(column, _)| columns_of(self.blocks).has(*column)) {
            let mut places = [(0, 0.0); Band::WIDTH];
            places
                .iter_mut()
                .zip(entries)
                .for_each(|(place, &(at, weight))| *place = ((at - first).rem_euclid(ring), weight));
            for row in self.rows {
                let (to, from) = (self.to.line(self.planes[0], row), self.from.line(self.planes[1], row));
                // SAFETY: the caller promises the columns that the band names.
                unsafe {
                    let value = places[..entries.len()].iter().map(|&(at, weight)| weight * from.get(at)).sum::<f64>();
                    max_norm = max_norm.max(value.abs());
                    to.set(*column, value);
                }
            }
        }
        max_norm
    }
}

/// `values` in its first so many lanes, and 0 in the others.
#[inline(always)]
fn first_lanes<V: Lanes>(values: V, count: isize) -> V {
    if count >= V::COUNT as isize {
        return values;
    }
    let ones =
        const { if size_of::<V::Real>() == 8 { ONES_F64.as_ptr().cast::<u8>() } else { ONES_F32.as_ptr().cast() } };
    // SAFETY: no register is longer than a block.
    values.where_positive(unsafe { V::load_between(ones.cast(), 0, count) })
}

const ONES_F32: &[f32] = &[1.0; BLOCK];
const ONES_F64: &[f64] = &[1.0; BLOCK];

#[inline(always)]
fn splat_all<V: Lanes>([a, b, c]: [f64; 3]) -> [V; 3] {
    [V::splat(a), V::splat(b), V::splat(c)]
}

#[inline(always)]
fn weighted<V: Lanes>(weights: [V; 3], values: [V; 3]) -> V {
    weights[2].mul_add(values[2], weights[1].mul_add(values[1], weights[0] * values[0]))
}

/// The even and the odd columns that lie under the middle one of three coarse registers.
#[inline(always)]
fn children<V: Lanes>(weights: [[V; 3]; 2], [before, here, after]: [V; 3]) -> [V; 2] {
    let parents = [here.left_neighbours(before), here, here.right_neighbours(after)];
    [weighted(weights[0], parents), weighted(weights[1], parents)]
}

impl<From: Access, To: Access> Kernel for Prolong<'_, From, To> {
    type Output = ();

    /// A register of coarse columns, in natural order, gives a register of each fine half.
    #[inline(always)]
    fn run<V: Lanes>(self) {
        let along @ AlongRows { band, .. } = self.0;
        let weights = [splat_all::<V>(band.regular[0]), splat_all(band.regular[1])];
        let (lanes, len) = (V::COUNT as isize, band.len as isize);
        let elements = Span::new(along.blocks.start * BLOCK as isize, along.blocks.end * BLOCK as isize);
        // Before this element, the next coarse registers are whole and the fine ones have no padding.
        let first_available = along.available.start * BLOCK as isize;
        let coarse_end = first_available + along.from.storage().columns as isize / 2;
        let inner_end = (coarse_end - 2 * lanes + 1).min((elements.end.min(len / 2) - 2 * lanes) / 2);
        for row in along.rows {
            let (to, from) = (along.to.line(along.planes[0], row), along.from.line(along.planes[1], row));
            let mut coarse = elements.start / (2 * lanes) * lanes;
            // SAFETY: only `prolong` runs this kernel.
            unsafe {
                let [_, mut before] = along.load::<V, From, true>(&from, coarse - lanes);
                let mut natural = along.load::<V, From, true>(&from, coarse);
                while 2 * coarse < elements.end {
                    while From::IS_TYPED && 2 * coarse >= elements.start && coarse < inner_end {
                        let following = From::natural(&from, (coarse + lanes - first_available) as usize);
                        To::store(&to, 2 * coarse as usize, children(weights, [before, natural[0], natural[1]]));
                        To::store(
                            &to,
                            (2 * coarse + lanes) as usize,
                            children(weights, [natural[0], natural[1], following[0]]),
                        );
                        (before, natural, coarse) = (natural[1], following, coarse + lanes);
                    }
                    let following = along.load::<V, From, true>(&from, coarse + lanes);
                    for (k, after) in [natural[1], following[0]].into_iter().enumerate() {
                        let (index, here) = (2 * coarse + k as isize * lanes, natural[k]);
                        if elements.has(index) {
                            let [even, odd] = children(weights, [before, here, after]);
                            let halves = [first_lanes(even, (len + 1) / 2 - index), first_lanes(odd, len / 2 - index)];
                            To::store(&to, index as usize, halves);
                        }
                        before = here;
                    }
                    (natural, coarse) = (following, coarse + lanes);
                }
            }
        }
        // SAFETY: as above.
        unsafe { along.mend() };
    }
}

/// A restriction along a row, between two registers.
struct Window<V> {
    /// By the parity of a fine column.
    weights: [[V; 3]; 2],
    /// The fine halves, what those before them add to the lanes after, and what they add to the lanes before.
    here: [V; 2],
    before: V,
    earlier: V,
}

impl<V: Lanes> Window<V> {
    #[inline(always)]
    fn new(weights: [[V; 3]; 2], previous: [V; 2], here: [V; 2]) -> Self {
        Self { weights, here, before: Self::share(weights, 2, previous), earlier: Self::share(weights, 0, here) }
    }

    #[inline(always)]
    fn share([even, odd]: [[V; 3]; 2], parent: usize, halves: [V; 2]) -> V {
        odd[parent].mul_add(halves[1], even[parent] * halves[0])
    }

    /// Moves on to the next fine halves. Returns the coarse columns over those that it leaves, in natural order.
    #[inline(always)]
    fn advance(&mut self, next: [V; 2]) -> V {
        let Self { weights: weights @ [even, odd], here, before, earlier } = *self;
        *self = Self::new(weights, here, next);
        let shifted = self.before.left_neighbours(before) + earlier.right_neighbours(self.earlier);
        odd[1].mul_add(here[1], even[1].mul_add(here[0], shifted))
    }
}

impl<From: Access, To: Access> Kernel for Restrict<'_, From, To> {
    type Output = f64;

    /// A register of each fine half gives a register of coarse columns.
    #[inline(always)]
    fn run<V: Lanes>(self) -> f64 {
        let along @ AlongRows { band, .. } = self.0;
        let weights = [splat_all::<V>(band.regular[0]), splat_all(band.regular[1])];
        let (lanes, len, columns) = (V::COUNT as isize, band.len as isize, columns_of(along.blocks));
        // Before this column, the next fine registers are available and the coarse ones have no padding.
        let available = Span::new(along.available.start * BLOCK as isize, along.available.end * BLOCK as isize);
        let inner_end = (available.end - lanes).min(len).min(columns.end) - 2 * lanes + 1;
        let mut max_norm = V::splat(0.0);
        for row in along.rows {
            let (to, from) = (along.to.line(along.planes[0], row), along.from.line(along.planes[1], row));
            let mut index = columns.start;
            macro_rules! store {
                ($natural:expr) => {
                    let [low, high]: [V; 2] = $natural;
                    max_norm = max_norm.max_abs(low).max_abs(high);
                    To::store(&to, index as usize / 2, if To::in_halves(&to) { low.unzip(high) } else { [low, high] });
                    index += 2 * lanes;
                };
            }
            // SAFETY: only `restrict` runs this kernel.
            unsafe {
                let previous = along.load::<V, From, false>(&from, index - lanes);
                let mut window = Window::new(weights, previous, along.load::<V, From, false>(&from, index));
                while From::IS_TYPED && index >= available.start && index < inner_end {
                    let next = (index + lanes - available.start) as usize;
                    let low = window.advance(From::halves(&from, next));
                    store!([low, window.advance(From::halves(&from, next + V::COUNT))]);
                }
                while index < columns.end {
                    let low = window.advance(along.load::<V, From, false>(&from, index + lanes));
                    let high = window.advance(along.load::<V, From, false>(&from, index + 2 * lanes));
                    store!([first_lanes(low, len - index), first_lanes(high, len - index - lanes)]);
                }
            }
        }
        // SAFETY: as above.
        max_norm.greatest().max(unsafe { along.mend() })
    }
}
