//! One row of the refinement residual.

use super::exact::{ExactWeights, SLOT};
use super::form::Form;
use super::prefetch::Cursor;
use super::transfer::columns_of;
use crate::simd::{Element, Lanes, Span};

/// The registers that share each weight in the interior.
const GROUP: usize = 4;

/// The operands of a row. Every pointer is to its column 0.
pub(super) struct Row<'a, V: Lanes> {
    pub centre: *const V::Real,
    /// The other taps, and the elements that the row has moved on by since they were found.
    pub taps: &'a [Tap<V::Real>],
    pub moved: isize,
    pub weights: *const V::Real,
    /// The columns of `u` that can be read, and whether those past its ends are found at the other end.
    pub readable: Span,
    pub wraps: bool,
    /// The right-hand side is `factor (f - mean)`, or 0 if `f` is null.
    pub f: *const V::Real,
    pub mean: V,
    pub factor: V,
    pub to: *mut V::Real,
}

#[derive(Clone, Copy)]
pub(super) struct Tap<R> {
    /// Where it reads for column 0, and its offset along the row.
    pub first: *const R,
    pub offset: isize,
}

/// The columns to visit. The edges are whole registers where they can be, and may overlap the interior.
pub(super) struct Columns {
    all: Span,
    interior: Span,
    len: isize,
}

impl Columns {
    #[inline(always)]
    pub fn new<V: Lanes>(weights: &ExactWeights, len: usize, blocks: Span) -> Self {
        let all = columns_of(blocks).meet(Span::of(len));
        let [head, tail] = [weights.interior.start as usize, len - weights.interior.end as usize];
        let interior = Span::new(
            head.next_multiple_of(V::COUNT) as isize,
            len as isize - tail.next_multiple_of(V::COUNT) as isize,
        );
        let interior = Some(interior.meet(all)).filter(|interior| interior.len() >= GROUP * V::COUNT);
        Self { all, interior: interior.unwrap_or(Span::new(all.end, all.end)), len: len as isize }
    }

    /// Returns the largest magnitudes of `u`. `TAPS` is their number, or 0 if that is not known at compile time.
    ///
    /// # Safety
    /// The operands must be readable, and `to` writable in whole registers.
    #[inline(always)]
    pub unsafe fn visit<V: Lanes, F: Form, const TAPS: usize>(
        &self,
        row: &Row<V>,
        weights: &ExactWeights,
        prefetch: &mut Cursor,
    ) -> V {
        let taps = if TAPS == 0 { row.taps } else { &row.taps[..TAPS] };
        let (lanes, group) = (V::COUNT as isize, (GROUP * V::COUNT) as isize);
        let (mut column, mut max_norm) = (self.all.start, V::splat(0.0));
        // SAFETY: the caller's promise.
        unsafe {
            while column < self.all.end {
                if column == self.interior.start {
                    while column < self.interior.end {
                        max_norm =
                            interior::<V, F>(row, taps, column.min(self.interior.end - group), max_norm, prefetch);
                        column += group;
                    }
                    column = self.interior.end;
                    continue;
                }
                prefetch.advance::<V>();
                let at = column.min(self.all.end - lanes).max(self.all.start);
                max_norm = max_norm.max_abs(edge::<V, F>(row, taps, at, weights.position(at as usize), self.len));
                column += lanes;
            }
        }
        max_norm
    }
}

/// A group of registers whose weights are all the same. Returns `max_norm`, raised by their `u`.
#[inline(always)]
unsafe fn interior<V: Lanes, F: Form>(
    row: &Row<V>,
    taps: &[Tap<V::Real>],
    column: isize,
    max_norm: V,
    prefetch: &mut Cursor,
) -> V {
    let zero = V::splat(0.0);
    let (mut sums, mut centres) = ([[zero; 2]; GROUP], [zero; GROUP]);
    let mut slot = row.weights.wrapping_add(ExactWeights::REGULAR);
    // SAFETY: the caller promises that these columns and their neighbours are in the row.
    unsafe {
        let weight = [V::splat((*slot).widen()), V::splat((*slot.add((F::PARTS - 1) * SLOT)).widen())];
        for k in 0..GROUP {
            prefetch.advance::<V>();
            let at = column + (k * V::COUNT) as isize;
            let f = if row.f.is_null() { zero } else { (V::load(row.f.wrapping_offset(at)) - row.mean) * row.factor };
            centres[k] = V::load(row.centre.wrapping_offset(at));
            sums[k] = F::start(f, weight, centres[k]);
        }
        for tap in taps {
            slot = slot.add(F::PARTS * SLOT);
            let weight = [V::splat((*slot).widen()), V::splat((*slot.add((F::PARTS - 1) * SLOT)).widen())];
            let u = tap.first.wrapping_offset(row.moved + column);
            for k in 0..GROUP {
                sums[k] = F::subtract(sums[k], weight, V::load(u.add(k * V::COUNT)), centres[k]);
            }
        }
        for (k, sum) in sums.into_iter().enumerate() {
            F::finish(sum).store(row.to.wrapping_offset(column).add(k * V::COUNT));
        }
    }
    max_norm.max_abs(centres[0]).max_abs(centres[1]).max_abs(centres[2]).max_abs(centres[3])
}

/// One register with weights of its own, which reads nothing past the ends of the row. Returns its `u`.
#[inline(always)]
unsafe fn edge<V: Lanes, F: Form>(
    row: &Row<V>,
    taps: &[Tap<V::Real>],
    column: isize,
    position: usize,
    len: isize,
) -> V {
    let mut slot = row.weights.wrapping_add(position);
    // A load from a column up to this one stays within the row. Seen as unsigned, those before the row lie beyond it.
    let whole = (len + 1 - V::COUNT as isize).max(0) as usize;
    // SAFETY: the caller promises the row, and each load is masked to the columns that can be read.
    unsafe {
        let (centre, f) = (row.centre.wrapping_offset(column), row.f.wrapping_offset(column));
        let is_whole = (column as usize) < whole;
        let centre = if is_whole { V::load(centre) } else { V::load_between(centre, 0, len - column) };
        let f = match row.f.is_null() {
            true => V::splat(0.0),
            false => (if is_whole { V::load(f) } else { V::load_between(f, 0, len - column) } - row.mean) * row.factor,
        };
        let mut sum = F::start(f, [V::load(slot), V::load(slot.add((F::PARTS - 1) * SLOT))], centre);
        for &Tap { first: from, offset } in taps {
            slot = slot.add(F::PARTS * SLOT);
            let (first, from) = (column + offset, from.wrapping_offset(row.moved + column));
            let u = if (first as usize) < whole {
                V::load(from)
            } else {
                let inside = V::load_between(from, row.readable.start - first, row.readable.end - first);
                match row.wraps {
                    true if offset < 0 => inside + V::load_between(from.wrapping_offset(len), 0, -first),
                    true if offset > 0 => {
                        inside + V::load_between(from.wrapping_offset(-len), len - first, len - column)
                    }
                    _ => inside,
                }
            };
            sum = F::subtract(sum, [V::load(slot), V::load(slot.add((F::PARTS - 1) * SLOT))], u, centre);
        }
        F::finish(sum).store(row.to.wrapping_offset(column));
        centre
    }
}
