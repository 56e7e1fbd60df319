//! Transfers whose weights vary from point to point.

use stencilmg_stencils::galerkin::Split;

use super::Arrays;
use crate::simd::dispatch::Kernel;
use crate::simd::lanes::Lanes;
use crate::simd::{Patch, Rect, Simd, Span};

/// A row of one of the arrays, or zeros, times a row of a patch. Both are read `shift` columns further on.
#[derive(Clone, Copy)]
pub struct Share<'a> {
    pub weights: Option<(usize, [isize; 2])>,
    pub from: &'a Patch<'a>,
    pub row: isize,
    pub shifts: [isize; 2],
}

impl Share<'_> {
    /// Checks the share over some columns, and returns the addresses of both its factors for column 0.
    #[inline(always)]
    fn locate<V: Lanes>(self, arrays: &Arrays, columns: Span) -> (*const f32, *const V::Real) {
        let Self { weights, from, row, shifts } = self;
        let weights = match weights {
            Some((array, at)) => {
                let (first, stride) = arrays.locate(at);
                assert!(array < arrays.count() && shifts[0].abs() <= 1);
                first.wrapping_add(array * stride).wrapping_offset(shifts[0])
            }
            None => arrays.zeros(),
        };
        (weights, from.read::<V::Real>([Span::single(row), columns.shifted(shifts[1])]).dense().at(row, shifts[1]))
    }
}

/// `scale` times a row of a patch, plus two shares.
pub struct Mixture<'a> {
    pub scale: f64,
    pub from: &'a Patch<'a>,
    pub row: isize,
    pub shares: [Share<'a>; 2],
}

impl Simd {
    /// Each row of `out`, in whole blocks, becomes or gains a mixture.
    pub fn mix<'a>(self, out: Patch, adds: bool, weights: &Arrays, rect: Rect, mixture: impl Fn(isize) -> Mixture<'a>) {
        self.run(out.precision(), Mix { out, adds, weights, rect, mixture });
    }

    /// Each column of `out` becomes that of `from`, plus shares of the columns on both sides. The one array of weights
    /// has the share between each column and the one before.
    pub fn mix_columns(self, out: Patch, from: &Patch, weights: &Arrays, plane: isize, rect: Rect) {
        self.mix(out, false, weights, rect, |row| {
            let share = |shifts| Share { weights: Some((0, [plane, row])), from, row, shifts };
            Mixture { scale: 1.0, from, row, shares: [share([0, -1]), share([1, 1])] }
        });
    }

    /// Copies the kept columns of `fine` to `coarse`, over a rectangle of `coarse`; or if `places`, the other way.
    pub fn pick(self, coarse: Patch, fine: Patch, split: &Split, rect: Rect, places: bool) {
        self.run(coarse.precision(), Pick { coarse, fine, split, rect, places });
    }
}

struct Mix<'a, F> {
    out: Patch<'a>,
    adds: bool,
    weights: &'a Arrays,
    rect: Rect,
    mixture: F,
}

impl<'a, F: Fn(isize) -> Mixture<'a>> Kernel for Mix<'_, F> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let (rows, columns) = (self.rect[0], self.rect[1].blocks());
        let out = self.out.write::<V::Real>([rows, columns]).dense();
        assert!(self.weights.readable().covers(columns.grown(1)));
        for row in rows {
            let Mixture { scale, from, row: from_row, shares } = (self.mixture)(row);
            let (first_weights, first) = shares[0].locate::<V>(self.weights, columns);
            let (second_weights, second) = shares[1].locate::<V>(self.weights, columns);
            let from = from.read::<V::Real>([Span::single(from_row), columns]).dense().at(from_row, 0);
            let (scale, mut column) = (V::splat(scale), columns.start);
            while column < columns.end {
                // SAFETY: every row was checked over these blocks.
                unsafe {
                    let mut sum = if self.adds { V::load(out.at(row, column)) } else { V::splat(0.0) };
                    sum = scale.mul_add(V::load(from.wrapping_offset(column)), sum);
                    sum = V::load_some(first_weights.wrapping_offset(column), V::COUNT)
                        .mul_add(V::load(first.wrapping_offset(column)), sum);
                    sum = V::load_some(second_weights.wrapping_offset(column), V::COUNT)
                        .mul_add(V::load(second.wrapping_offset(column)), sum);
                    sum.store(out.at(row, column));
                }
                column += V::COUNT as isize;
            }
        }
    }
}

struct Pick<'a> {
    coarse: Patch<'a>,
    fine: Patch<'a>,
    split: &'a Split,
    rect: Rect,
    places: bool,
}

impl Kernel for Pick<'_> {
    type Output = ();

    /// Where every other column is kept, a register goes through a shuffle. Placing also zeroes the dropped columns.
    #[inline(always)]
    fn run<V: Lanes>(self) {
        let (&Self { split, rect: [rows, columns], places, .. }, count) = (&self, V::COUNT as isize);
        let reached = Span::new(split.fine(columns.start), split.fine(columns.end - 1) + 2);
        let (coarse, fine) =
            (self.coarse.write::<V::Real>(self.rect).dense(), self.fine.write::<V::Real>([rows, reached]).dense());
        let mut column = columns.start;
        while column < columns.end {
            let (first, len) = (split.fine(column), count.min(columns.end - column));
            // Kept columns are at most two apart, so only evenly spaced ones can span this much.
            let len = if split.fine(column + len - 1) - first == 2 * (len - 1) { len as usize } else { 1 };
            let halves = [(2 * len).min(V::COUNT), (2 * len).saturating_sub(V::COUNT)];
            for row in rows {
                let (coarse, fine) = (coarse.at(row, column), fine.at(row, first));
                // SAFETY: these are `len` columns of the one checked rectangle, and twice as many of the other.
                unsafe {
                    if places {
                        let [low, high] = V::load_some(coarse, len).zip(V::splat(0.0));
                        low.store_some(fine, halves[0]);
                        high.store_some(fine.wrapping_add(V::COUNT), halves[1]);
                    } else {
                        V::load_some(fine, halves[0]).unzip(V::load_some(fine.wrapping_add(V::COUNT), halves[1]))[0]
                            .store_some(coarse, len);
                    }
                }
            }
            column += len as isize;
        }
    }
}
