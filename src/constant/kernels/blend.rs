//! The loops of prolongation and restriction across planes and rows, which blend whole rows.

use std::marker::PhantomData;

use stencilmg_stencils::galerkin::Band;

use super::array::Array;
use super::line::{Access, Any, Dense, Half, Line, Native, Widened};
use crate::precision::Precision;
use crate::simd::{BLOCK, Kernel, Lanes, Queue, Simd, Span, opaque};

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
    pub prefetch: &'a mut Queue,
}

/// A prolongation blends at most three planes of three rows, and a restriction one axis at a time.
const MOST_TERMS: usize = 9;

impl Blend<'_> {
    /// # Safety
    /// The arrays must have those rows and blocks, and `to` must be writable, and in natural order if it is wider than
    /// `from`. No other thread may be using that part of `to`, or writing that of `from`.
    pub unsafe fn run_on(self, simd: Simd) {
        let lanes = self.from.precision();
        assert!(self.from.is_halves_of(lanes));
        match self.to {
            to if to.is_halves_of(lanes) => simd.run(lanes, Blending::<Native>(self, PhantomData)),
            to if to.is_halves_of(Precision::F16) && lanes == Precision::F32 => {
                simd.run_single(Blending::<Half>(self, PhantomData))
            }
            to if to.is_dense(lanes) => simd.run(lanes, Blending::<Dense>(self, PhantomData)),
            to if to.is_dense(Precision::F64) => simd.run_single(Blending::<Widened<Dense>>(self, PhantomData)),
            to if to.precision() > lanes => simd.run_single(Blending::<Widened<Any>>(self, PhantomData)),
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
    unsafe fn rows<V: Lanes, To: Access, const N: usize>(&mut self, mut strip: Strip<V::Real>) {
        let (start, end) = (self.blocks.start as usize * BLOCK, self.blocks.end as usize * BLOCK);
        let whole = if To::IS_NATURAL { end.min(strip.to.columns / (2 * V::COUNT) * V::COUNT) } else { end };
        let (keeps, keep) = (self.keep != 0.0, V::splat(self.keep));
        let mut terms = [([0; 2], keep); N];
        for (term, (offsets, weight)) in terms.iter_mut().zip(strip.terms) {
            *term = (offsets, V::splat(weight));
        }
        let mut cursor = self.prefetch.lend();
        for _ in 0..strip.rows {
            self.prefetch.refill(&mut cursor);
            let (mut index, mut from) = (start, strip.from.wrapping_add(start));
            // SAFETY: the caller promises the rows. One in natural order may end within its last registers.
            unsafe {
                if keeps {
                    while index < whole {
                        cursor.advance::<V>();
                        blend::<V, To, N>(&strip.to, index, Some(keep), from, &terms);
                        (index, from) = (index + V::COUNT, opaque(from.add(V::COUNT)));
                    }
                }
                while index < whole {
                    cursor.advance::<V>();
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
        self.prefetch.give_back(cursor);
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
        let mut blend = self.0;
        let regular = blend.regular_rows();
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
