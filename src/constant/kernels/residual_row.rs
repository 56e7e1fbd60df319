//! One row of the refinement residual.

use std::marker::PhantomData;

use super::exact::{ExactWeights, Outline, SLOT};
use super::form::Form;
use super::transfer::columns_of;
use super::weights::MOST_LINES;
use crate::simd::{Cursor, Element, Lanes, Span};

/// The registers that share each weight in the interior.
const GROUP: usize = 4;

/// The operands of a row. Every pointer is to its column 0.
pub(super) struct Row<'a, V: Lanes> {
    /// The rows of `u` that the stencil touches, and the elements that it has moved on by since they were found.
    pub lines: &'a [*const V::Real; MOST_LINES],
    pub moved: isize,
    pub weights: *const V::Real,
    /// The columns of `u` that can be read, and whether those past its ends are found at the other end.
    pub readable: Span,
    pub wraps: bool,
    /// The right-hand side is `factor f + offset`, or 0 if `f` is null. The factor is a power of two.
    pub f: *const V::Real,
    pub factor: V,
    pub offset: V,
    pub to: *mut V::Real,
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

    /// Returns the largest magnitudes of `u`.
    ///
    /// # Safety
    /// The operands must be readable, and `to` writable in whole registers.
    #[inline(always)]
    pub unsafe fn visit<V: Lanes, F: Form, const IS_EVEN_STAR: bool>(
        &self,
        row: &Row<V>,
        outline: Outline,
        weights: &ExactWeights,
        prefetch: &mut Cursor,
    ) -> V {
        let (lanes, group) = (V::COUNT as isize, (GROUP * V::COUNT) as isize);
        let (mut column, mut max_norm) = (self.all.start, V::splat(0.0));
        // SAFETY: the caller's promise.
        unsafe {
            while column < self.all.end {
                if column == self.interior.start {
                    if IS_EVEN_STAR {
                        max_norm = interior_of_star(row, outline, self.interior, max_norm, prefetch);
                        column = self.interior.end;
                    }
                    while !IS_EVEN_STAR && column < self.interior.end {
                        max_norm =
                            interior::<V, F>(row, outline, column.min(self.interior.end - group), max_norm, prefetch);
                        column += group;
                    }
                    column = self.interior.end;
                    continue;
                }
                prefetch.advance::<V>();
                let at = column.min(self.all.end - lanes).max(self.all.start);
                max_norm = max_norm.max_abs(edge::<V, F>(row, outline, at, weights.position(at as usize), self.len));
                column += lanes;
            }
        }
        max_norm
    }
}

/// A sum that takes one tap after another, in the order of the table.
trait TapSum<R> {
    /// `line` is a row of `u`, and the tap is so many columns along it.
    unsafe fn subtract(&mut self, line: *const R, offset: isize);

    /// Both taps at each distance up to `reach`, and if `has_middle` the one between them.
    #[inline(always)]
    unsafe fn subtract_line(&mut self, line: *const R, reach: usize, has_middle: bool) {
        // Written out, so that each offset is known when it is compiled.
        macro_rules! taps {
            ($($offset:literal),*) => {$(
                if isize::unsigned_abs($offset) <= reach && (has_middle || $offset != 0) {
                    // SAFETY: the caller promises the row, and a weight for each tap.
                    unsafe { self.subtract(line, $offset) };
                }
            )*};
        }
        taps!(-2, -1, 0, 1, 2);
    }

    /// Every tap but the centre.
    #[inline(always)]
    unsafe fn subtract_all(&mut self, lines: &[*const R; MOST_LINES], Outline(own, others): Outline) {
        let mut line = lines.as_ptr();
        // SAFETY: the caller promises the rows of the outline.
        unsafe {
            self.subtract_line(*line, own, false);
            macro_rules! lines {
                ($($reach:literal),*) => {$(
                    for _ in 0..others[$reach] {
                        line = line.add(1);
                        self.subtract_line(*line, $reach, true);
                    }
                )*};
            }
            lines!(2, 1, 0);
        }
    }
}

/// A group of registers whose weights are all the same.
struct Interior<V: Lanes, F> {
    /// Their first element in each row of `u`.
    index: isize,
    slot: *const V::Real,
    centres: [V; GROUP],
    sums: [[V; 2]; GROUP],
    form: PhantomData<F>,
}

/// The high and the low part of a weight, in every lane.
#[inline(always)]
unsafe fn splat_weight<V: Lanes, F: Form>(slot: *const V::Real) -> [V; 2] {
    // SAFETY: the caller promises the slots of a tap.
    unsafe { [V::splat((*slot).widen()), V::splat((*slot.add((F::PARTS - 1) * SLOT)).widen())] }
}

impl<V: Lanes, F: Form> TapSum<V::Real> for Interior<V, F> {
    #[inline(always)]
    unsafe fn subtract(&mut self, line: *const V::Real, offset: isize) {
        // SAFETY: the caller promises that these columns and their neighbours are in the row.
        unsafe {
            self.slot = self.slot.add(F::PARTS * SLOT);
            let (weight, u) = (splat_weight::<V, F>(self.slot), line.wrapping_offset(self.index + offset));
            for k in 0..GROUP {
                self.sums[k] = F::subtract(self.sums[k], weight, V::load(u.add(k * V::COUNT)), self.centres[k]);
            }
        }
    }
}

/// Returns `max_norm`, raised by the `u` of the group that starts at a column.
#[inline(always)]
unsafe fn interior<V: Lanes, F: Form>(
    row: &Row<V>,
    outline: Outline,
    column: isize,
    max_norm: V,
    prefetch: &mut Cursor,
) -> V {
    let (zero, slot) = (V::splat(0.0), row.weights.wrapping_add(ExactWeights::REGULAR));
    let (index, centres, sums) = (row.moved + column, [zero; GROUP], [[zero; 2]; GROUP]);
    let mut group = Interior::<V, F> { index, slot, centres, sums, form: PhantomData };
    let mut f = [zero; GROUP];
    // SAFETY: the caller promises that these columns and their neighbours are in the row.
    unsafe {
        for (k, f) in f.iter_mut().enumerate().filter(|_| !row.f.is_null()) {
            *f = V::load(row.f.wrapping_offset(column).add(k * V::COUNT)).mul_add(row.factor, row.offset);
        }
        for (k, f) in f.into_iter().enumerate() {
            prefetch.advance::<V>();
            group.centres[k] = V::load(row.lines[0].wrapping_offset(index).add(k * V::COUNT));
            group.sums[k] = F::start(f, splat_weight::<V, F>(slot), group.centres[k]);
        }
        group.subtract_all(row.lines, outline);
        for (k, sum) in group.sums.into_iter().enumerate() {
            F::finish(sum).store(row.to.wrapping_offset(column).add(k * V::COUNT));
        }
    }
    let [a, b, c, d] = group.centres;
    max_norm.max_abs(a).max_abs(b).max_abs(c).max_abs(d)
}

/// The same for all the interior of a star in difference form, whose opposite taps have one weight. So few weights stay
/// in registers.
#[inline(always)]
unsafe fn interior_of_star<V: Lanes>(
    row: &Row<V>,
    Outline(_, [lines, ..]): Outline,
    columns: Span,
    mut max_norm: V,
    prefetch: &mut Cursor,
) -> V {
    // SAFETY: the caller promises that these columns and their neighbours are in the row, and a slot for each tap.
    unsafe {
        let slot = row.weights.add(ExactWeights::REGULAR);
        let (row_sum, along) = (V::splat((*slot).widen()), V::splat((*slot.add(SLOT)).widen()));
        let (outer, inner) =
            (V::splat((*slot.add(3 * SLOT)).widen()), V::splat((*slot.add((lines / 2 + 2) * SLOT)).widen()));
        let (own, [first, second, third, fourth]) =
            (row.lines[0], [1, lines / 2, lines / 2 + 1, lines].map(|k| row.lines[k]));
        // Without a source, `u` stands in for it, times 0.
        let f = if row.f.is_null() { own } else { row.f.wrapping_offset(-row.moved) };
        let (factor, to) =
            (if row.f.is_null() { V::splat(0.0) } else { row.factor }, row.to.wrapping_offset(-row.moved));
        let (mut start, last) = (row.moved + columns.start, row.moved + columns.end - 2 * V::COUNT as isize);
        loop {
            for index in [start, start + V::COUNT as isize] {
                prefetch.advance::<V>();
                let centre = V::load(own.wrapping_offset(index));
                macro_rules! differences {
                    ($one:expr, $other:expr) => {
                        (centre - V::load($one.wrapping_offset(index)))
                            + (centre - V::load($other.wrapping_offset(index)))
                    };
                }
                let mut sum =
                    row_sum.mul_sub_from(centre, V::load(f.wrapping_offset(index)).mul_add(factor, row.offset));
                sum = along.mul_add(differences!(own.wrapping_sub(1), own.wrapping_add(1)), sum);
                if lines > 2 {
                    sum = inner.mul_add(differences!(second, third), sum);
                }
                outer.mul_add(differences!(first, fourth), sum).store(to.wrapping_offset(index));
                max_norm = max_norm.max_abs(centre);
            }
            if start == last {
                return max_norm;
            }
            start = last.min(start + 2 * V::COUNT as isize);
        }
    }
}

/// One register with weights of its own, which reads nothing past the ends of the row.
struct Edge<'a, V: Lanes, F> {
    row: &'a Row<'a, V>,
    column: isize,
    len: isize,
    slot: *const V::Real,
    centre: V,
    sum: [V; 2],
    form: PhantomData<F>,
}

/// Whether a register that starts at this column lies within a row. Seen as unsigned, one before it lies beyond it.
#[inline(always)]
fn is_within<V: Lanes>(column: isize, len: isize) -> bool {
    (column as usize) < (len + 1 - V::COUNT as isize).max(0) as usize
}

impl<V: Lanes, F: Form> TapSum<V::Real> for Edge<'_, V, F> {
    #[inline(always)]
    unsafe fn subtract(&mut self, line: *const V::Real, offset: isize) {
        let Self { row, column, len, .. } = *self;
        let (first, from) = (column + offset, line.wrapping_offset(row.moved + column + offset));
        // SAFETY: the caller promises the row, and each load is masked to the columns that can be read.
        unsafe {
            let u = if is_within::<V>(first, len) {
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
            self.slot = self.slot.add(F::PARTS * SLOT);
            let weight = [V::load(self.slot), V::load(self.slot.add((F::PARTS - 1) * SLOT))];
            self.sum = F::subtract(self.sum, weight, u, self.centre);
        }
    }
}

/// Returns the `u` of the register that starts at a column.
#[inline(always)]
unsafe fn edge<V: Lanes, F: Form>(row: &Row<V>, outline: Outline, column: isize, position: usize, len: isize) -> V {
    let slot = row.weights.wrapping_add(position);
    let (centre, f) = (row.lines[0].wrapping_offset(row.moved + column), row.f.wrapping_offset(column));
    let is_whole = is_within::<V>(column, len);
    // SAFETY: the caller promises the row, and each load is masked to its columns.
    unsafe {
        let centre = if is_whole { V::load(centre) } else { V::load_between(centre, 0, len - column) };
        let f = match row.f.is_null() {
            true => V::splat(0.0),
            false => {
                if is_whole { V::load(f) } else { V::load_between(f, 0, len - column) }.mul_add(row.factor, row.offset)
            }
        };
        let sum = F::start(f, [V::load(slot), V::load(slot.add((F::PARTS - 1) * SLOT))], centre);
        let mut edge = Edge::<V, F> { row, column, len, slot, centre, sum, form: PhantomData };
        edge.subtract_all(row.lines, outline);
        F::finish(edge.sum).store(row.to.wrapping_offset(column));
        centre
    }
}
