//! The constant-coefficient stencil kernel: relaxation and residuals, for any width and dimension.

use std::marker::PhantomData;

use super::form::{Compensated, Differences, Form, Weighted};
use super::taps::{HELD, Taps};
use super::update::{InPlace, Jacobi, Plain, Sink, Update};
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

    /// `out ← b - A x`. Only a cycle's own residuals can do without the difference form.
    pub fn residual(self, table: &Table, careful: bool, operands: Operands) {
        match table.content {
            Content::Residual(ResidualPrecision::DoubleDouble) => {
                self.sweep::<_, Compensated, ANY, 0, 0>(table, Plain, operands)
            }
            _ if careful => self.shaped::<_, Differences>(table, Plain, operands),
            _ => self.shaped::<_, Weighted>(table, Jacobi { weight: 0.0, keep: 0.0 }, operands),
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
        let mut taps = Taps::<V, F>::new(
            widths,
            if W5 == ANY || W5 + W3 == 0 { table.taps().len() } else { 5 * W5 + 3 * W3 + W1 },
        );
        for (k, line) in taps.lines[..widths[0] + widths[1] + widths[2]].iter_mut().enumerate() {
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
                let held = if W5 == ANY { [V::splat(0.0); HELD] } else { taps.hold(middle) };
                let (held, gains) =
                    ((W5 != ANY).then_some(&held), update.gains::<V>(middle.wrapping_add((taps.count + 1) * BLOCK)));
                let mut row = rows.start;
                while row < rows.end {
                    let mut sink = Sink::new(out.at(row, columns.start), ahead.take(strides));
                    let (base, mut column) = (row * out.pitch, columns.start);
                    macro_rules! irregular {
                        ($end:expr) => {
                            while column < $end {
                                let entry = entries.at(column);
                                let gains = update.gains(entry.wrapping_add((taps.count + 1) * BLOCK));
                                update.put(
                                    &mut sink,
                                    gains,
                                    taps.at(base + column, V::load(b.at(row, column)), entry, None, None),
                                );
                                column += V::COUNT as isize;
                            }
                        };
                    }
                    irregular!(ends[0]);
                    while column < ends[1] {
                        update.put(
                            &mut sink,
                            gains,
                            taps.at(base + column, V::load(b.at(row, column)), middle, held, None),
                        );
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
