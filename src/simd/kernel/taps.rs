//! The constant-coefficient stencil itself, written once and inlined into every kernel that applies it.

use std::marker::PhantomData;

use super::form::Form;
use crate::simd::BLOCK;
use crate::simd::lanes::Lanes;

/// The most weights that are kept in registers, with the row sum.
pub(super) const HELD: usize = 28;

pub(super) struct Taps<V: Lanes, F> {
    /// The address of offset 0 of each line that the stencil touches, its own first.
    pub lines: [*const V::Real; 25],
    /// How many lines are 5, 3 and 1 taps wide. With none, `x` is 0.
    widths: [usize; 3],
    /// The taps in an entry of the table.
    pub count: usize,
    form: PhantomData<F>,
}

/// The row that a register may overhang, and whether it wraps. It must be two registers long.
#[derive(Clone, Copy)]
pub(super) struct Overhang {
    pub len: isize,
    pub wraps: bool,
}

impl Overhang {
    /// # Safety
    /// The row must be readable.
    #[inline(always)]
    pub unsafe fn load<V: Lanes>(self, row: *const V::Real, column: isize) -> V {
        let column = if self.wraps && !(0..self.len).contains(&column) { column.rem_euclid(self.len) } else { column };
        // SAFETY: only the lanes within the row are read.
        unsafe {
            let inside = V::load_between(row.wrapping_offset(column), -column, self.len - column);
            if self.wraps {
                inside + V::load_between(row.wrapping_offset(column - self.len), self.len - column, self.len)
            } else {
                inside
            }
        }
    }
}

impl<V: Lanes, F: Form> Taps<V, F> {
    #[inline(always)]
    pub fn new(widths: [usize; 3], count: usize) -> Self {
        Self { lines: [std::ptr::null(); 25], widths, count, form: PhantomData }
    }

    /// The weights and the row sum of an entry, in registers.
    ///
    /// # Safety
    /// The entry must be of this table.
    #[inline(always)]
    pub unsafe fn hold(&self, entry: *const V::Real) -> [V; HELD] {
        let (mut held, mut tap) = ([V::splat(0.0); HELD], 0);
        while tap <= 5 * self.widths[0] + 3 * self.widths[1] + self.widths[2] {
            // SAFETY: the caller's promise.
            held[tap] = unsafe { V::load(entry.add(tap * BLOCK)) };
            tap += 1;
        }
        held
    }

    /// `x` and `b - A x` in the register at this offset.
    ///
    /// # Safety
    /// The entry must be of this table, and the taps must be readable, or with an `overhang`, their rows.
    #[inline(always)]
    pub unsafe fn at(
        &self,
        at: isize,
        b: V,
        entry: *const V::Real,
        held: Option<&[V; HELD]>,
        overhang: Option<Overhang>,
    ) -> [V; 2] {
        let ([five, three, one], zero) = (self.widths, V::splat(0.0));
        let (taps, mut line, mut tap) = (5 * five + 3 * three + one, 0, 0);
        // Macros, since a closure would not be compiled with the features of the back end.
        // SAFETY: the caller's promise.
        unsafe {
            macro_rules! x {
                ($line:expr, $offset:expr) => {
                    match overhang {
                        Some(overhang) => overhang.load::<V>(self.lines[$line], at + $offset),
                        None => V::load(self.lines[$line].wrapping_offset(at + $offset)),
                    }
                };
            }
            macro_rules! weight {
                ($tap:expr) => {
                    if let Some(held) = held { held[$tap] } else { V::load(entry.add($tap * BLOCK)) }
                };
            }
            let centre = if taps == 0 { zero } else { x!(0, 0) };
            let mut sums = [F::start(b, centre, weight!(taps)), zero];
            macro_rules! lines {
                ($count:expr, $half:literal) => {
                    for _ in 0..$count {
                        for offset in -$half..$half + 1 {
                            let low = if F::PAIRS { weight!(self.count + tap) } else { zero };
                            if !(F::SKIPS_CENTRE && line == 0 && offset == 0) {
                                F::subtract(&mut sums, [weight!(tap), low], x!(line, offset), centre);
                            }
                            if !F::PAIRS && taps > 3 {
                                sums = [sums[1], sums[0]];
                            }
                            tap += 1;
                        }
                        line += 1;
                    }
                };
            }
            lines!(five, 2);
            lines!(three, 1);
            lines!(one, 0);
            [centre, if F::PAIRS || taps > 3 { sums[0] + sums[1] } else { sums[0] }]
        }
    }
}
