//! The loops of prolongation and restriction: across rows, and along them.

use std::marker::PhantomData;

use stencilmg_stencils::galerkin::Band;

use super::array::{Array, COLUMNS};
use super::line::{Access, Any, Dense, DenseEnd, DenseSingle, Line, Native};
use super::transfer::{ColumnBand, columns_of};
use crate::Precision;
use crate::simd::{BLOCK, Kernel, Lanes, Simd, Span, opaque};

/// `to ← keep to + Σ weight from`, over some planes of `from` and the rows that a band names.
pub(super) struct Blend<'a> {
    pub to: &'a Array<'a>,
    pub keep: f64,
    /// In halves, and in the precision of the lanes.
    pub from: &'a Array<'a>,
    pub planes: &'a [(isize, f64)],
    /// Without it, each row is made from the same row.
    pub band: Option<&'a Band>,
    /// The region of `to`.
    pub plane: isize,
    pub rows: Span,
    pub blocks: Span,
}

/// A prolongation blends at most three planes of three rows, and a restriction one axis at a time.
const MOST_TERMS: usize = 9;

impl Blend<'_> {
    /// # Safety
    /// The arrays must have those rows and blocks, and `to` must be writable and no wider than `from`. No other thread
    /// may be using that part of `to`, or writing that of `from`.
    pub unsafe fn run_on(self, simd: Simd) {
        let lanes = self.from.precision();
        assert!(self.from.is_halves_of(lanes));
        match self.to {
            to if to.is_halves_of(lanes) => simd.run(lanes, Blending::<Native>(self, PhantomData)),
            to if to.is_dense(lanes) => simd.run(lanes, Blending::<Dense>(self, PhantomData)),
            _ => simd.run(lanes, Blending::<Any>(self, PhantomData)),
        }
    }
}

struct Blending<'a, To>(Blend<'a>, PhantomData<To>);

/// Rows of a blend whose terms are the same, but for a fixed distance in memory.
struct Strip<R> {
    to: Line,
    /// The even half of the first term of the first row.
    from: *const R,
    /// The elements from there to both halves of each term, and its weight.
    terms: [([isize; 2], f64); MOST_TERMS],
    rows: usize,
    /// The bytes from one row to the next, in `to` and in `from`.
    strides: [isize; 2],
}

impl Blend<'_> {
    /// Every other row from this one on, and the number of their terms.
    #[inline(always)]
    fn strip<R>(&self, row: isize, rows: usize) -> (Strip<R>, usize) {
        let itself = [1.0.into()];
        let (first, weights) = if let Some(band) = self.band { band.row(row) } else { (row, &itself[..]) };
        let from = self.from.line(self.planes[0].0, first).first::<R>().cast_const();
        let (mut terms, mut count) = ([([0; 2], 0.0); MOST_TERMS], 0);
        for &(plane, across) in self.planes {
            for (parent, weight) in (first..).zip(weights) {
                let parent = self.from.line(plane, parent);
                let even = parent.first::<R>().addr().wrapping_sub(from.addr()) as isize / size_of::<R>() as isize;
                terms[count] = ([even, even + parent.step], across * weight.hi);
                count += 1;
            }
        }
        let advance = self.band.map_or(2, |band| 2 * band.advance / band.period) as isize;
        let bytes = |array: &Array| array.storage().strides[1] * array.precision().bytes() as isize;
        let strides = [2 * bytes(self.to), advance * bytes(self.from)];
        (Strip { to: self.to.line(self.plane, row), from, terms, rows, strides }, count)
    }

    /// The rows in which the band repeats, and reads nothing across a seam.
    fn regular_rows(&self) -> Span {
        let Some(band) = self.band else { return self.rows };
        let (middle, margin) = (band.classes.middle(), if self.from.storage().wraps[1] { 2 } else { 0 });
        Span::new(middle.start.max(margin) as isize, middle.end.min(band.classes.len.saturating_sub(margin)) as isize)
            .meet(self.rows)
    }

    #[inline(always)]
    unsafe fn rows<V: Lanes, To: Access, const N: usize>(&self, mut strip: Strip<V::Real>) {
        let (start, end) = (self.blocks.start as usize * BLOCK, self.blocks.end as usize * BLOCK);
        let whole = if To::IS_NATURAL { end.min(strip.to.columns / (2 * V::COUNT) * V::COUNT) } else { end };
        let (keeps, keep) = (self.keep != 0.0, V::splat(self.keep));
        let mut terms = [([0; 2], keep); N];
        for (term, (offsets, weight)) in terms.iter_mut().zip(strip.terms) {
            *term = (offsets, V::splat(weight));
        }
        for _ in 0..strip.rows {
            let (mut index, mut from) = (start, strip.from.wrapping_add(start));
            // SAFETY: the caller promises the rows. One in natural order may end within its last registers.
            unsafe {
                if keeps {
                    while index < whole {
                        blend::<V, To, N>(&strip.to, index, Some(keep), from, &terms);
                        (index, from) = (index + V::COUNT, opaque(from.add(V::COUNT)));
                    }
                }
                while index < whole {
                    blend::<V, To, N>(&strip.to, index, None, from, &terms);
                    (index, from) = (index + V::COUNT, opaque(from.add(V::COUNT)));
                }
                while To::IS_NATURAL && index < end {
                    blend::<V, To::AtEnd, N>(&strip.to, index, if keeps { Some(keep) } else { None }, from, &terms);
                    (index, from) = (index + V::COUNT, from.add(V::COUNT));
                }
            }
            strip.to.start = strip.to.start.wrapping_offset(strip.strides[0]);
            strip.from = strip.from.wrapping_byte_offset(strip.strides[1]);
        }
    }
}

/// Two registers of a blend.
#[inline(always)]
unsafe fn blend<V: Lanes, To: Access, const N: usize>(
    to: &Line,
    index: usize,
    keep: Option<V>,
    from: *const V::Real,
    terms: &[([isize; 2], V); N],
) {
    // SAFETY: the caller promises these columns.
    unsafe {
        let ([_, odd], weight) = terms[0];
        let mut sums = [weight * V::load(from), weight * V::load(from.offset(odd))];
        for &([even, odd], weight) in &terms[1..] {
            sums = [
                weight.mul_add(V::load(from.offset(even)), sums[0]),
                weight.mul_add(V::load(from.offset(odd)), sums[1]),
            ];
        }
        if !To::in_halves(to) {
            sums = sums[0].zip(sums[1]);
        }
        if let Some(keep) = keep {
            let old = To::load::<V>(to, index);
            sums = [keep.mul_add(old[0], sums[0]), keep.mul_add(old[1], sums[1])];
        }
        To::store(to, index, sums);
    }
}

impl<To: Access> Kernel for Blending<'_, To> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let (blend, regular) = (&self.0, self.0.regular_rows());
        let mut row = blend.rows.start;
        while row < blend.rows.end {
            let rows = if regular.has(row) { ((regular.end - row) as usize).div_ceil(2) } else { 1 };
            let (strip, terms) = blend.strip(row, rows);
            // SAFETY: only `run_on` runs this kernel. Spare terms have a weight of 0, and read the first.
            unsafe {
                match terms {
                    1 if To::IS_TYPED => blend.rows::<V, To, 1>(strip),
                    2 if To::IS_TYPED => blend.rows::<V, To, 2>(strip),
                    3 if To::IS_TYPED => blend.rows::<V, To, 3>(strip),
                    ..=4 => blend.rows::<V, To, 4>(strip),
                    _ => blend.rows::<V, To, MOST_TERMS>(strip),
                }
            }
            // Two strips cover the regular rows.
            row = if regular.has(row) && row > regular.start { regular.end } else { row + 1 };
        }
    }
}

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

impl<From: Access, To: Access> Kernel for Prolong<'_, From, To> {
    type Output = ();

    /// A register of coarse columns, in natural order, gives a register of each fine half.
    #[inline(always)]
    fn run<V: Lanes>(self) {
        let along @ AlongRows { band, .. } = self.0;
        let weights = [splat_all::<V>(band.regular[0]), splat_all(band.regular[1])];
        let (lanes, len) = (V::COUNT as isize, band.len as isize);
        let elements = Span::new(along.blocks.start * BLOCK as isize, along.blocks.end * BLOCK as isize);
        for row in along.rows {
            let (to, from) = (along.to.line(along.planes[0], row), along.from.line(along.planes[1], row));
            let mut coarse = elements.start / (2 * lanes) * lanes;
            // SAFETY: only `prolong` runs this kernel.
            unsafe {
                let [_, mut before] = along.load::<V, From, true>(&from, coarse - lanes);
                let mut natural = along.load::<V, From, true>(&from, coarse);
                while 2 * coarse < elements.end {
                    let following = along.load::<V, From, true>(&from, coarse + lanes);
                    for (k, after) in [natural[1], following[0]].into_iter().enumerate() {
                        let (index, here) = (2 * coarse + k as isize * lanes, natural[k]);
                        if elements.has(index) {
                            let parents = [here.left_neighbours(before), here, here.right_neighbours(after)];
                            let even = first_lanes(weighted(weights[0], parents), (len + 1) / 2 - index);
                            To::store(
                                &to,
                                index as usize,
                                [even, first_lanes(weighted(weights[1], parents), len / 2 - index)],
                            );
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

impl<From: Access, To: Access> Kernel for Restrict<'_, From, To> {
    type Output = f64;

    /// A register of each fine half gives a register of coarse columns, in natural order.
    #[inline(always)]
    fn run<V: Lanes>(self) -> f64 {
        let along @ AlongRows { band, .. } = self.0;
        let [even, odd] = [splat_all::<V>(band.regular[0]), splat_all(band.regular[1])];
        let (lanes, zero) = (V::COUNT as isize, V::splat(0.0));
        let mut max_norm = zero;
        for row in along.rows {
            let (to, from) = (along.to.line(along.planes[0], row), along.from.line(along.planes[1], row));
            let mut index = along.blocks.start * COLUMNS as isize;
            // SAFETY: only `restrict` runs this kernel.
            unsafe {
                let previous = along.load::<V, From, false>(&from, index - lanes);
                let mut here = along.load::<V, From, false>(&from, index);
                let mut before = odd[2].mul_add(previous[1], even[2] * previous[0]);
                let mut earlier = odd[0].mul_add(here[1], even[0] * here[0]);
                while index < along.blocks.end * COLUMNS as isize {
                    let mut natural = [zero; 2];
                    for coarse in &mut natural {
                        let next = along.load::<V, From, false>(&from, index + lanes);
                        let later = odd[2].mul_add(here[1], even[2] * here[0]);
                        let after = odd[0].mul_add(next[1], even[0] * next[0]);
                        let shifted = later.left_neighbours(before) + earlier.right_neighbours(after);
                        let sum = odd[1].mul_add(here[1], even[1].mul_add(here[0], shifted));
                        *coarse = first_lanes(sum, band.len as isize - index);
                        (before, earlier, here, index) = (later, after, next, index + lanes);
                    }
                    max_norm = max_norm.max_abs(natural[0]).max_abs(natural[1]);
                    To::store(
                        &to,
                        (index / 2 - lanes) as usize,
                        if To::in_halves(&to) { natural[0].unzip(natural[1]) } else { natural },
                    );
                }
            }
        }
        // SAFETY: as above.
        max_norm.greatest().max(unsafe { along.mend() })
    }
}
