//! The constant-coefficient stencil kernel: relaxation and residuals, for any width and dimension.

use std::marker::PhantomData;

use super::ahead::Fetch;
use super::form::{Compensated, Differences, Form, Weighted};
use super::{Ahead, Content, Table};
use crate::ResidualPrecision;
use crate::simd::dispatch::Kernel;
use crate::simd::lanes::Lanes;
use crate::simd::{BLOCK, Patch, Rect, Simd, Span, View};

/// One step of relaxation.
#[derive(Clone, Copy, Debug)]
pub enum Step {
    /// `out ← x + weight D⁻¹ (b - A x)` at every point at once.
    Jacobi { weight: f64 },
    /// The same in place, on the rows of one colour, which do not touch each other: first on every other column, and
    /// then on the rest. A turn through the colours is a sweep of multicolour Gauss-Seidel.
    Rows { weight: f64, colour: usize, odd_first: bool },
}

/// The scratch that a stencil kernel works on: whole blocks around `rect` of one plane, all with the same pitch.
#[derive(Clone, Copy)]
pub struct Operands<'a> {
    pub out: Patch<'a>,
    /// `None` stands for 0.
    pub x: Option<&'a View<'a>>,
    pub b: Patch<'a>,
    pub plane: isize,
    pub rect: Rect,
    pub ahead: &'a Ahead,
}

impl Simd {
    pub fn relax(self, table: &Table, step: Step, operands: Operands) {
        match step {
            Step::Jacobi { weight } if operands.x.is_none() => {
                self.sweep::<_, Weighted, 0, 0, 0>(table, Jacobi { weight, keep: 0.0 }, operands)
            }
            Step::Jacobi { weight } => self.shaped::<_, Weighted>(table, Jacobi { weight, keep: 1.0 }, operands),
            Step::Rows { weight, colour, odd_first } => {
                self.shaped::<_, Weighted>(table, InPlace { weight, colour, odd_first }, operands)
            }
        }
    }

    /// `out ← b - A x`, in the form that the table is made for.
    pub fn residual(self, table: &Table, operands: Operands) {
        match table.content {
            Content::Cycle { .. } => self.shaped::<_, Weighted>(table, Jacobi { weight: 0.0, keep: 0.0 }, operands),
            Content::Residual(ResidualPrecision::DoubleDouble) => {
                self.sweep::<_, Compensated, ANY, 0, 0>(table, Plain, operands)
            }
            Content::Residual(_) => self.shaped::<_, Differences>(table, Plain, operands),
        }
    }

    /// The usual stencils get loops that are unrolled, with their weights in registers.
    fn shaped<U: Update, F: Form>(self, table: &Table, update: U, operands: Operands) {
        match table.widths {
            _ if self.instruction_set() == crate::InstructionSet::Portable => {
                self.sweep::<U, F, ANY, 0, 0>(table, update, operands)
            }
            [0, 1, 0] => self.sweep::<U, F, 0, 1, 0>(table, update, operands),
            [0, 1, 2] => self.sweep::<U, F, 0, 1, 2>(table, update, operands),
            [0, 1, 4] => self.sweep::<U, F, 0, 1, 4>(table, update, operands),
            [0, 3, 0] => self.sweep::<U, F, 0, 3, 0>(table, update, operands),
            [0, 9, 0] => self.sweep::<U, F, 0, 9, 0>(table, update, operands),
            [1, 2, 2] if !U::IN_PLACE => self.sweep::<U, F, 1, 2, 2>(table, update, operands),
            [1, 4, 8] if !U::IN_PLACE => self.sweep::<U, F, 1, 4, 8>(table, update, operands),
            [5, 0, 0] if !U::IN_PLACE => self.sweep::<U, F, 5, 0, 0>(table, update, operands),
            _ => self.sweep::<U, F, ANY, 0, 0>(table, update, operands),
        }
    }

    fn sweep<U: Update, F: Form, const W5: usize, const W3: usize, const W1: usize>(
        self,
        table: &Table,
        update: U,
        operands: Operands,
    ) {
        self.run(table.lanes(), Sweep::<U, F, W5, W3, W1> { table, update, operands, form: PhantomData });
    }
}

/// In place of a count of lines: read the counts from the table.
const ANY: usize = usize::MAX;

/// The most weights that are kept in registers, with the first extra.
const HELD: usize = 28;

/// A sweep with `W5`, `W3` and `W1` lines of 5, 3 and 1 taps.
struct Sweep<'a, U, F, const W5: usize, const W3: usize, const W1: usize> {
    table: &'a Table,
    update: U,
    operands: Operands<'a>,
    form: PhantomData<F>,
}

impl<U: Update, F: Form, const W5: usize, const W3: usize, const W1: usize> Kernel for Sweep<'_, U, F, W5, W3, W1> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Self { table, update, operands: Operands { out, x, b, plane, rect, ahead }, .. } = self;
        let rect @ [rows, columns] = [rect[0], rect[1].grown(usize::from(U::IN_PLACE)).meet(table.limits()).blocks()];
        let (out, b) = (out.write::<V::Real>(rect).dense(), b.read::<V::Real>(rect).dense());
        let widths = if W5 == ANY { table.widths } else { [W5, W3, W1] };
        let mut lines = [std::ptr::null(); 25];
        for (k, line) in lines[..widths[0] + widths[1] + widths[2]].iter_mut().enumerate() {
            let [planes_away, rows_away] = table.lines[k];
            // Past a wall the weights are 0, so any finite plane will do.
            let inside = table.periodic[0] || Span::of(table.classes[0].len).has(plane + planes_away);
            let patch =
                x.expect("a stencil with taps has an operand").plane(plane + if inside { planes_away } else { 0 });
            let cursor = patch.read::<V::Real>([rows.shifted(rows_away), columns.grown(2)]).dense();
            assert_eq!(cursor.pitch, out.pitch);
            *line = cursor.at(rows_away, 0).cast_const();
        }
        assert!(b.pitch == out.pitch && table.columns.covers(columns));
        let stencil = Stencil::<V, F> {
            lines,
            widths,
            b: b.at(0, 0),
            taps: if W5 == ANY || W5 + W3 == 0 { table.taps().len() } else { 5 * W5 + 3 * W3 + W1 },
            form: PhantomData,
        };

        let (regular, strides) = (table.regular_columns(), ahead.strides(columns.len() / V::COUNT));
        let ends = [regular.start, regular.end].map(|end| end.clamp(columns.start, columns.end));
        let mut next = rows.start;
        while next < rows.end {
            let (entries, alike) = table.entries::<V::Real>(plane, next);
            let [skipped, step, regular_rows] = update.rows(table, plane, next);
            let rows = Span::new(next + skipped as isize, rows.end.min(next + alike.min(regular_rows) as isize));
            next = rows.end;
            if rows.is_empty() {
                continue;
            }
            // SAFETY: the rows and columns lie in the rectangle that was checked against every patch, margins
            // included, and an entry has a block for each tap and for each extra of the table's content.
            unsafe {
                let middle = entries.at(regular.start.min(table.columns.end - BLOCK as isize));
                let mut held = [V::splat(0.0); HELD];
                let mut tap = 0;
                while W5 != ANY && tap <= 5 * W5 + 3 * W3 + W1 {
                    held[tap] = V::load(middle.add(tap * BLOCK));
                    tap += 1;
                }
                let gains = update.gains::<V>(middle.add(stencil.taps * BLOCK));
                let mut row = rows.start;
                while row < rows.end {
                    let mut sink = Sink::new(out.at(row, columns.start), ahead.take(strides));
                    let (base, mut column) = (row * out.pitch, columns.start);
                    macro_rules! irregular {
                        ($end:expr) => {
                            while column < $end {
                                let entry = entries.at(column);
                                let gains = update.gains(entry.add(stencil.taps * BLOCK));
                                update.put(&mut sink, gains, stencil.at(base + column, entry, false, &held));
                                column += V::COUNT as isize;
                            }
                        };
                    }
                    irregular!(ends[0]);
                    while column < ends[1] {
                        update.put(&mut sink, gains, stencil.at(base + column, middle, W5 != ANY, &held));
                        column += V::COUNT as isize;
                    }
                    irregular!(columns.end);
                    update.finish(&mut sink);
                    row += step as isize;
                }
            }
        }
    }
}

/// The operands of a sweep, by their addresses at row 0 and column 0.
struct Stencil<V: Lanes, F> {
    lines: [*const V::Real; 25],
    widths: [usize; 3],
    b: *const V::Real,
    taps: usize,
    form: PhantomData<F>,
}

impl<V: Lanes, F: Form> Stencil<V, F> {
    /// `x` and `b - A x` in the register at this offset.
    ///
    /// # Safety
    /// The register and the taps around it must be valid in each operand, and the entry must be of this table.
    #[inline(always)]
    unsafe fn at(&self, at: isize, entry: *const V::Real, is_held: bool, held: &[V; HELD]) -> [V; 2] {
        let ([five, three, one], zero) = (self.widths, V::splat(0.0));
        let (taps, mut line, mut tap) = (5 * five + 3 * three + one, 0, 0);
        // SAFETY: the caller's promise.
        unsafe {
            let extras = entry.add(self.taps * BLOCK);
            let centre = if taps == 0 { zero } else { V::load(self.lines[0].wrapping_offset(at)) };
            let mut sums = [
                F::start(
                    V::load(self.b.wrapping_offset(at)),
                    centre,
                    if is_held { held[taps] } else { V::load(extras) },
                ),
                zero,
            ];
            macro_rules! lines {
                ($count:expr, $half:literal) => {
                    for _ in 0..$count {
                        for offset in -$half..$half + 1 {
                            let x = V::load(self.lines[line].wrapping_offset(at + offset));
                            let weight = if is_held { held[tap] } else { V::load(entry.add(tap * BLOCK)) };
                            let low = if F::PAIRS { V::load(extras.add(tap * BLOCK)) } else { zero };
                            if !(F::SKIPS_CENTRE && line == 0 && offset == 0) {
                                F::subtract(&mut sums, [weight, low], x, centre);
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

/// Where the registers of one row go.
struct Sink<V: Lanes> {
    out: *mut V::Real,
    fetch: Fetch,
    /// For updates in place: the register before, all but done, with its last gain, and its residual.
    waiting: Option<[V; 3]>,
}

impl<V: Lanes> Sink<V> {
    #[inline(always)]
    fn new(out: *mut V::Real, fetch: Fetch) -> Self {
        Self { out, fetch, waiting: None }
    }

    #[inline(always)]
    unsafe fn push(&mut self, value: V) {
        // SAFETY: the caller pushes one register for each of the row's.
        unsafe { value.store(self.out) };
        self.out = self.out.wrapping_add(V::COUNT);
        self.fetch.turn();
    }
}

/// What becomes of `x` and the residual. The unsafe methods need a table's extras, or room in the sink.
trait Update: Copy {
    const IN_PLACE: bool = false;

    /// How many rows to skip from this one on, the step between those that take part, and for how many rows that holds.
    #[inline(always)]
    fn rows(self, _table: &Table, _plane: isize, _row: isize) -> [usize; 3] {
        [0, 1, usize::MAX]
    }

    unsafe fn gains<V: Lanes>(self, extras: *const V::Real) -> [V; 3];

    unsafe fn put<V: Lanes>(self, sink: &mut Sink<V>, gains: [V; 3], x_and_residual: [V; 2]);

    #[inline(always)]
    unsafe fn finish<V: Lanes>(self, _sink: &mut Sink<V>) {}
}

/// The residual itself.
#[derive(Clone, Copy)]
struct Plain;

impl Update for Plain {
    #[inline(always)]
    unsafe fn gains<V: Lanes>(self, _: *const V::Real) -> [V; 3] {
        [V::splat(0.0); 3]
    }

    #[inline(always)]
    unsafe fn put<V: Lanes>(self, sink: &mut Sink<V>, _: [V; 3], [_, residual]: [V; 2]) {
        // SAFETY: the caller's promise.
        unsafe { sink.push(residual) }
    }
}

/// `keep x + weight D⁻¹ residual`; or with weight 0, the residual.
#[derive(Clone, Copy)]
struct Jacobi {
    weight: f64,
    keep: f64,
}

impl Update for Jacobi {
    #[inline(always)]
    unsafe fn gains<V: Lanes>(self, extras: *const V::Real) -> [V; 3] {
        // SAFETY: the caller's promise.
        let gain = V::splat(self.weight).mul_add(unsafe { V::load(extras) }, V::splat(f64::from(self.weight == 0.0)));
        [gain, V::splat(self.keep), gain]
    }

    #[inline(always)]
    unsafe fn put<V: Lanes>(self, sink: &mut Sink<V>, [gain, keep, _]: [V; 3], [x, residual]: [V; 2]) {
        // SAFETY: the caller's promise.
        unsafe { sink.push(gain.mul_add(residual, keep * x)) }
    }
}

/// Both colours of a row in one visit. The first changes the residuals of the second by its own, times the couplings
/// that the table holds, so a register is done once the residuals on both sides of it are known.
#[derive(Clone, Copy)]
struct InPlace {
    weight: f64,
    colour: usize,
    odd_first: bool,
}

impl Update for InPlace {
    const IN_PLACE: bool = true;

    #[inline(always)]
    fn rows(self, table: &Table, plane: isize, row: isize) -> [usize; 3] {
        table.rows_of_colour(self.colour, plane, row)
    }

    #[inline(always)]
    unsafe fn gains<V: Lanes>(self, extras: *const V::Real) -> [V; 3] {
        // SAFETY: the caller's promise.
        let (inverse, odd, left, right) = unsafe {
            (
                V::load(extras),
                V::load(extras.add(BLOCK)),
                V::load(extras.add(2 * BLOCK)),
                V::load(extras.add(3 * BLOCK)),
            )
        };
        let square = self.weight * self.weight;
        let second = odd.mul_add(
            V::splat(if self.odd_first { -square } else { square }),
            V::splat(if self.odd_first { square } else { 0.0 }),
        );
        [V::splat(self.weight) * inverse, second * left, second * right]
    }

    #[inline(always)]
    unsafe fn put<V: Lanes>(self, sink: &mut Sink<V>, [own, left, right]: [V; 3], [x, residual]: [V; 2]) {
        let mut before = V::splat(0.0);
        if let Some([value, gain, earlier]) = sink.waiting {
            // SAFETY: the caller's promise.
            unsafe { sink.push(gain.mul_add(earlier.right_neighbours(residual), value)) };
            before = earlier;
        }
        sink.waiting =
            Some([left.mul_add(residual.left_neighbours(before), own.mul_add(residual, x)), right, residual]);
    }

    #[inline(always)]
    unsafe fn finish<V: Lanes>(self, sink: &mut Sink<V>) {
        // SAFETY: the caller's promise. This pushes the last register, and the one that it adds is never pushed.
        unsafe { self.put(sink, [V::splat(0.0); 3], [V::splat(0.0); 2]) }
    }
}
