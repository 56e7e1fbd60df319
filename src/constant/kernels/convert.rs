//! The combinations between the two precisions of refinement: rows of f64 in natural order, and halves of f32.
//!
//! A register of each half goes with four registers of f64, so whatever can be done in f32 takes half the instructions.

use super::combine::{Combine, Summand};
use super::line::{Access, Dense, Native};
use crate::simd::{BLOCK, Cursor, Kernel, Lanes};

/// `to ← factor from + offset` from f64 to f32, with the sum of its squares if that is wanted.
pub(super) struct Narrowing<'a>(pub Combine<'a>);

/// `to ← keep to + factor from + offset` from f32 to f64, with the product of `from` and the third array.
pub(super) struct Widening<'a>(pub Combine<'a>);

/// Calls `$step` with an index and an access for each register of the halves. The natural row may end within the last.
macro_rules! each_register {
    ($lanes:ty, $blocks:ident, $natural:ident, $step:ident) => {
        let (mut index, end) = ($blocks.start as usize * BLOCK, $blocks.end as usize * BLOCK);
        while index < end.min($natural.columns / (2 * <$lanes>::COUNT) * <$lanes>::COUNT) {
            $step!(index, Dense);
            index += <$lanes>::COUNT;
        }
        while index < end {
            $step!(index, <Dense as Access>::AtEnd);
            index += <$lanes>::COUNT;
        }
    };
}

impl Kernel for Narrowing<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Some([to, from, _]) = self.0.arrays() else { return };
        let Combine { map, summand, region: [planes, rows, blocks], reduction, mut prefetch, .. } = self.0;
        let mut cursor = prefetch.as_ref().map_or(Cursor::default(), |queue| queue.lend());
        let (factor, offset, zero) =
            (V::Double::splat(map.factor), V::Double::splat(map.offset), V::Double::splat(0.0));
        let mut max_norms = [zero; 2];
        for plane in planes {
            let (mut to, mut from) = (to.line(plane, rows.start), from.line(plane, rows.start));
            for _ in rows {
                let mut squares = [zero; 4];
                if let Some(queue) = &mut prefetch {
                    queue.refill(&mut cursor);
                }
                macro_rules! step {
                    ($index:ident, $access:ty) => {
                        // SAFETY: only `Combine::run_on` runs this kernel, on rows of these kinds.
                        unsafe {
                            cursor.advance::<V>();
                            cursor.advance::<V>();
                            let mut values = <$access>::load_four::<V::Double>(&from, $index);
                            for (k, value) in values.iter_mut().enumerate() {
                                max_norms[k % 2] = max_norms[k % 2].max_abs(*value);
                                *value = factor.mul_add(*value, offset);
                                squares[k] = value.mul_add(*value, squares[k]);
                            }
                            Native::store(&to, $index, V::narrow_to_halves(values));
                        }
                    };
                }
                each_register!(V, blocks, from, step);
                if let Summand::Squares = summand {
                    reduction.sum.add(((squares[0] + squares[1]) + (squares[2] + squares[3])).sum());
                }
                (to, from) = (Native::below(to), Dense::below(from));
            }
        }
        if let Some(queue) = prefetch {
            queue.give_back(cursor);
        }
        reduction.max_norm = reduction.max_norm.max(max_norms[0].max_abs(max_norms[1]).greatest() * map.factor.abs());
    }
}

impl Kernel for Widening<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        if self.0.map.keep == 0.0 { self.rows::<V, false>() } else { self.rows::<V, true>() }
    }
}

impl Widening<'_> {
    #[inline(always)]
    fn rows<V: Lanes, const KEEPS: bool>(self) {
        let Some([to, from, third]) = self.0.arrays() else { return };
        let Combine { map, summand, region: [planes, rows, blocks], reduction, mut prefetch, .. } = self.0;
        let mut cursor = prefetch.as_ref().map_or(Cursor::default(), |queue| queue.lend());
        let (keep, factor) = (V::Double::splat(map.keep), V::Double::splat(map.factor));
        let (offset, zero) = (V::Double::splat(map.offset), V::splat(0.0));
        let mut max_norm = zero;
        for plane in planes {
            let (mut to, mut from) = (to.line(plane, rows.start), from.line(plane, rows.start));
            let mut third = third.line(plane, rows.start);
            for _ in rows {
                let mut products = [zero; 2];
                if let Some(queue) = &mut prefetch {
                    queue.refill(&mut cursor);
                }
                macro_rules! step {
                    ($index:ident, $access:ty) => {
                        // SAFETY: only `Combine::run_on` runs this kernel, on rows of these kinds.
                        unsafe {
                            let (given, other) = (Native::load::<V>(&from, $index), Native::load(&third, $index));
                            products =
                                [given[0].mul_add(other[0], products[0]), given[1].mul_add(other[1], products[1])];
                            max_norm = max_norm.max_abs(given[0]).max_abs(given[1]);
                            cursor.advance::<V>();
                            cursor.advance::<V>();
                            let mut values = V::widen_from_halves(given);
                            let old = if KEEPS { <$access>::load_four(&to, $index) } else { values };
                            for (value, old) in values.iter_mut().zip(old) {
                                // This rounds as any other combination does, so the strides of `to` change no bit.
                                let new = factor.mul_add(*value, offset);
                                *value = if KEEPS { keep.mul_add(old, new) } else { new };
                            }
                            <$access>::store_four(&to, $index, values);
                        }
                    };
                }
                each_register!(V, blocks, to, step);
                if let Summand::Products(_) = summand {
                    reduction.sum.add((products[0] + products[1]).sum());
                }
                (to, from, third) = (Dense::below(to), Native::below(from), Native::below(third));
            }
        }
        if let Some(queue) = prefetch {
            queue.give_back(cursor);
        }
        reduction.max_norm = reduction.max_norm.max(max_norm.greatest() * map.factor.abs());
    }
}
