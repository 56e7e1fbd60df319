//! Folding: `(a, b) ← (a + b, a - b)`, for each two points that mirror each other.

use std::ops::Range;

use faer::MatMut;

use super::ALIGNMENT;
use crate::simd::{BLOCK, Element, Kernel, Lanes, Simd};

/// Each half fills a register.
pub const LEAST_FOLDED: usize = 2 * BLOCK;

/// Folds some columns of each row.
pub fn fold_columns<E: Element>(simd: Simd, matrix: MatMut<E>, columns: Range<usize>) {
    assert!(matrix.col_stride() == 1 && columns.len() >= LEAST_FOLDED);
    simd.run_for::<E, _>(Columns(matrix.subcols_mut(columns.start, columns.len())));
}

/// Folds some rows, whose length is a multiple of [`ALIGNMENT`].
pub fn fold_rows<E: Element>(simd: Simd, matrix: MatMut<E>, rows: Range<usize>) {
    assert!(matrix.col_stride() == 1 && matrix.ncols().is_multiple_of(ALIGNMENT));
    simd.run_for::<E, _>(Rows(matrix.subrows_mut(rows.start, rows.len())));
}

struct Columns<'a, E>(MatMut<'a, E>);

impl<E: Element> Kernel for Columns<'_, E> {
    type Output = ();

    /// The innermost register may overlap the one before it, so it is read first.
    #[inline(always)]
    fn run<V: Lanes>(self) {
        let (innermost, last) = (self.0.ncols() / 2 - V::COUNT, self.0.ncols() - V::COUNT);
        for row in 0..self.0.nrows() {
            let start = self.0.ptr_at_mut(row, 0);
            // SAFETY: the row has a register at each of these places.
            unsafe {
                let inner = folded::<V, E>(start.add(innermost), start.add(last - innermost));
                for at in (0..innermost).step_by(V::COUNT) {
                    let [sum, difference] = folded::<V, E>(start.add(at), start.add(last - at));
                    sum.store_some(start.add(at), V::COUNT);
                    difference.store_some(start.add(last - at), V::COUNT);
                }
                inner[0].store_some(start.add(innermost), V::COUNT);
                inner[1].store_some(start.add(last - innermost), V::COUNT);
            }
        }
    }
}

/// # Safety
/// A register must be readable at each.
#[inline(always)]
unsafe fn folded<V: Lanes, E: Element>(low: *const E, high: *const E) -> [V; 2] {
    // SAFETY: the caller's promise.
    let (low, high) = unsafe { (V::load_all(low), V::load_all(high)) };
    [low + high.reversed(), low.reversed() - high]
}

struct Rows<'a, E>(MatMut<'a, E>);

impl<E: Element> Kernel for Rows<'_, E> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let (rows, columns) = self.0.shape();
        for row in 0..rows / 2 {
            let (low, high) = (self.0.ptr_at_mut(row, 0), self.0.ptr_at_mut(rows - 1 - row, 0));
            for at in (0..columns).step_by(V::COUNT) {
                let count = if V::COUNT > ALIGNMENT { V::COUNT.min(columns - at) } else { V::COUNT };
                // SAFETY: both rows have these columns.
                unsafe {
                    let (one, other) = (V::load_some(low.add(at), count), V::load_some(high.add(at), count));
                    (one + other).store_some(low.add(at), count);
                    (one - other).store_some(high.add(at), count);
                }
            }
        }
    }
}
