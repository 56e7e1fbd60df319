//! The constant-coefficient stencil kernel: relaxation and residuals, for any width and dimension.

use std::marker::PhantomData;

use super::{Content, Table};
use crate::ResidualPrecision;
use crate::simd::dispatch::Kernel;
use crate::simd::lanes::Lanes;
use crate::simd::{BLOCK, Patch, Rect, Simd, Span, View};

/// The points that a step of relaxation changes, by the parity of the sum of their indices.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Colour {
    All,
    Even,
    Odd,
}

#[derive(Clone, Copy, Debug)]
pub enum Task {
    /// `out ← x + weight D⁻¹ (b - A x)` on one colour, and `out ← x` on the other.
    Relax { weight: f64, colour: Colour },
    /// `out ← b - A x`, in the form that the table is made for.
    Residual,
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
}

impl Simd {
    pub fn stencil(self, table: &Table, task: Task, operands: Operands) {
        match table.content {
            Content::Cycle { .. } => self.shaped::<Weighted>(table, task, operands),
            Content::Residual(ResidualPrecision::DoubleDouble) => {
                self.sweep::<Compensated, ANY, 0, 0>(table, task, operands)
            }
            Content::Residual(_) => self.shaped::<Differences>(table, task, operands),
        }
    }

    /// The usual stencils get loops that are unrolled, with their weights in registers.
    fn shaped<F: Form>(self, table: &Table, task: Task, operands: Operands) {
        match table.widths {
            _ if operands.x.is_none() => self.sweep::<Weighted, 0, 0, 0>(table, task, operands),
            [0, 1, 0] => self.sweep::<F, 0, 1, 0>(table, task, operands),
            [0, 1, 2] => self.sweep::<F, 0, 1, 2>(table, task, operands),
            [0, 1, 4] => self.sweep::<F, 0, 1, 4>(table, task, operands),
            [0, 3, 0] => self.sweep::<F, 0, 3, 0>(table, task, operands),
            [0, 9, 0] => self.sweep::<F, 0, 9, 0>(table, task, operands),
            [1, 2, 2] => self.sweep::<F, 1, 2, 2>(table, task, operands),
            [1, 4, 8] => self.sweep::<F, 1, 4, 8>(table, task, operands),
            [5, 0, 0] => self.sweep::<F, 5, 0, 0>(table, task, operands),
            _ => self.sweep::<F, ANY, 0, 0>(table, task, operands),
        }
    }

    fn sweep<F: Form, const W5: usize, const W3: usize, const W1: usize>(
        self,
        table: &Table,
        task: Task,
        operands: Operands,
    ) {
        self.run(table.content.lanes(), Sweep::<F, W5, W3, W1> { table, task, operands, form: PhantomData });
    }
}

/// In place of a count of lines: read the counts from the table.
const ANY: usize = usize::MAX;

/// The most weights that are kept in registers.
const HELD: usize = 27;

/// A sweep with `W5`, `W3` and `W1` lines of 5, 3 and 1 taps.
struct Sweep<'a, F, const W5: usize, const W3: usize, const W1: usize> {
    table: &'a Table,
    task: Task,
    operands: Operands<'a>,
    form: PhantomData<F>,
}

impl<F: Form, const W5: usize, const W3: usize, const W1: usize> Kernel for Sweep<'_, F, W5, W3, W1> {
    type Output = ();

    /// Cuts the rectangle into pieces that each have one entry of the table.
    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Self { table, task, operands: Operands { out, x, b, plane, rect }, .. } = self;
        let rect @ [rows, columns] = [rect[0], rect[1].blocks()];
        let (out, b) = (out.write::<V::Real>(rect).dense(), b.read::<V::Real>(rect).dense());
        let widths = if W5 == ANY { table.widths } else { [W5, W3, W1] };
        let mut lines = [std::ptr::null(); 25];
        for (k, line) in lines.iter_mut().enumerate().take(widths[0] + widths[1] + widths[2]) {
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

        let (len, taps) = (table.entry_len(table.content), table.taps().len());
        let entries = table.data.elements::<V::Real>();
        let wrapped = |axis: usize, index: isize| {
            let len = table.classes[axis].len;
            if (index as usize) < len { index as usize } else { index.rem_euclid(len as isize) as usize }
        };
        let plane = wrapped(0, plane);
        let mut row = rows.start;
        while row < rows.end {
            let (row_class, alike) = table.classes[1].locate(wrapped(1, row));
            let rows = Span::new(row, rows.end.min(row + alike as isize));
            let outer = table.classes[0].locate(plane).0 * table.classes[1].count() + row_class;
            let odd = (plane + wrapped(1, row)) % 2 == 1;
            let mut column = columns.start;
            while column < columns.end {
                let (block, lane) = ((column - table.columns.start) as usize / BLOCK, column as usize % BLOCK);
                let (class, alike) = table.classes[2].locate(block);
                let end = if alike > 1 {
                    columns.end.min(column + (alike * BLOCK) as isize)
                } else {
                    column + V::COUNT as isize
                };
                let entry = entries[(outer * table.classes[2].count() + class) * len..][..len][lane..].as_ptr();
                let piece =
                    Piece { lines: &lines, widths, entry, taps, out: out.at(0, 0), b: b.at(0, 0), pitch: out.pitch };
                // SAFETY: the piece lies in the rectangle that was checked against every patch, margins included, and
                // the entry has a block for each tap and for each extra of the table's content.
                unsafe { piece.sweep::<V, F>(W5 != ANY, task, odd, [rows, Span::new(column, end)]) };
                column = end;
            }
            row = rows.end;
        }
    }
}

/// The addresses for a rectangle with one set of weights. All but `entry` are those of row 0 and column 0.
struct Piece<'a, T> {
    lines: &'a [*const T; 25],
    widths: [usize; 3],
    entry: *const T,
    taps: usize,
    out: *mut T,
    b: *const T,
    pitch: isize,
}

impl<T> Piece<'_, T> {
    /// # Safety
    /// The rectangle, and the taps around it, must be valid in each operand.
    #[inline(always)]
    unsafe fn sweep<V: Lanes<Real = T>, F: Form>(&self, unrolled: bool, task: Task, odd: bool, [rows, columns]: Rect) {
        let [five, three, one] = self.widths;
        let (zero, taps) = (V::splat(0.0), 5 * five + 3 * three + one);
        // SAFETY: the caller's promise.
        unsafe {
            let mut held = [zero; HELD];
            for (tap, weight) in held.iter_mut().enumerate().take(if unrolled { taps } else { 0 }) {
                *weight = V::load(self.entry.add(tap * BLOCK));
            }
            let extras = self.entry.add(self.taps * BLOCK);
            let (keep, [mut gain, mut next_gain]) = match task {
                Task::Relax { weight, colour } => {
                    (V::splat(1.0), colour.gains(V::splat(weight) * V::load(extras), V::load(extras.add(BLOCK)), odd))
                }
                Task::Residual => (zero, [V::splat(1.0); 2]),
            };
            let row_sum = V::load(extras);
            for row in rows {
                let mut at = row * self.pitch + columns.start;
                for _ in 0..columns.len() / V::COUNT {
                    let centre = if taps == 0 { zero } else { V::load(self.lines[0].wrapping_offset(at)) };
                    let mut sums = [F::start(V::load(self.b.wrapping_offset(at)), centre, row_sum), zero];
                    let (mut line, mut tap) = (0, 0);
                    macro_rules! lines {
                        ($count:expr, $half:literal) => {
                            for _ in 0..$count {
                                for offset in -$half..=$half {
                                    let x = V::load(self.lines[line].wrapping_offset(at + offset));
                                    let weight =
                                        if unrolled { held[tap] } else { V::load(self.entry.add(tap * BLOCK)) };
                                    let low = if F::PAIRS { V::load(extras.add(tap * BLOCK)) } else { zero };
                                    if !(F::SKIPS_CENTRE && line == 0 && offset == 0) {
                                        F::subtract(&mut sums, [weight, low], x, centre);
                                    }
                                    if !F::PAIRS && taps > 9 {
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
                    let residual = if F::PAIRS || taps > 9 { sums[0] + sums[1] } else { sums[0] };
                    let value = if F::RELAXES { gain.mul_add(residual, keep * centre) } else { residual };
                    value.store(self.out.wrapping_offset(at));
                    at += V::COUNT as isize;
                }
                (gain, next_gain) = (next_gain, gain);
            }
        }
    }
}

impl Colour {
    /// `gain` on this colour and 0 on the other, for a row and for the next one. `odd_columns` is 1 or 0 in each lane.
    #[inline(always)]
    pub(super) fn gains<V: Lanes>(self, gain: V, odd_columns: V, odd_row: bool) -> [V; 2] {
        let odd = gain * odd_columns;
        match (self, odd_row) {
            (Colour::All, _) => [gain; 2],
            (Colour::Odd, false) | (Colour::Even, true) => [odd, gain - odd],
            (Colour::Even, false) | (Colour::Odd, true) => [gain - odd, odd],
        }
    }
}

/// A way to sum `b - A x` in two accumulators.
trait Form {
    const RELAXES: bool = false;
    const SKIPS_CENTRE: bool = false;
    /// Whether weights and sums are pairs of a high and a low part. If not, the sums are independent chains.
    const PAIRS: bool = false;

    #[inline(always)]
    fn start<V: Lanes>(b: V, _centre: V, _row_sum: V) -> V {
        b
    }

    fn subtract<V: Lanes>(sums: &mut [V; 2], weight: [V; 2], x: V, centre: V);
}

/// `b - Σ w x`, for cycles.
struct Weighted;

impl Form for Weighted {
    const RELAXES: bool = true;

    #[inline(always)]
    fn subtract<V: Lanes>(sums: &mut [V; 2], [weight, _]: [V; 2], x: V, _: V) {
        sums[0] = weight.mul_sub_from(x, sums[0]);
    }
}

/// `b - x₀ Σ w - Σ w (x - x₀)`. The differences of a smooth field are exact, so little is lost to cancellation.
struct Differences;

impl Form for Differences {
    const SKIPS_CENTRE: bool = true;

    #[inline(always)]
    fn start<V: Lanes>(b: V, centre: V, row_sum: V) -> V {
        row_sum.mul_sub_from(centre, b)
    }

    #[inline(always)]
    fn subtract<V: Lanes>(sums: &mut [V; 2], [weight, _]: [V; 2], x: V, centre: V) {
        sums[0] = weight.mul_sub_from(x - centre, sums[0]);
    }
}

/// `b - Σ w x` in double-double: the second sum collects the error of every product and difference.
struct Compensated;

impl Form for Compensated {
    const PAIRS: bool = true;

    #[inline(always)]
    fn subtract<V: Lanes>([sum, error]: &mut [V; 2], [high, low]: [V; 2], x: V, _: V) {
        let product = high * x;
        let difference = *sum - product;
        let taken = *sum - difference;
        let lost = (*sum - (difference + taken)) + (taken - product);
        (*sum, *error) = (difference, *error + low.mul_sub_from(x, lost + high.product_excess(x, product)));
    }
}
