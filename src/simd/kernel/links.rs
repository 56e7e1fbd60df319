//! The kernel for varying coefficients: `leak x + Σ link (x - neighbour)`.
//!
//! In this difference form, rounding the weights cannot spoil the null space. Each link is stored once, at the point
//! that it leaves in C order.

use stencilmg_stencils::galerkin::Offset;

use super::{Ahead, Arrays};
use crate::Precision;
use crate::simd::dispatch::Kernel;
use crate::simd::lanes::{Element, Lanes};
use crate::simd::{Patch, Rect, Region, Simd, Span, View};

/// One step of relaxation.
#[derive(Clone, Copy, Debug)]
pub enum Step {
    /// `out ← x + weight D⁻¹ (b - A x)` at every point at once.
    Jacobi { weight: f64 },
    /// The same in place, on the rows of one colour, which do not touch each other: first on every other column, and
    /// then on the rest. A turn through the colours is a sweep of multicolour Gauss-Seidel.
    Rows { weight: f64, colour: usize, odd_first: bool },
}

/// The scratch that the kernel works on: whole blocks around `rect` of one plane, all with the same pitch.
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

pub struct Links {
    pub offsets: Vec<Offset>,
    /// A link for each offset, the leak, and the inverse diagonal, which is 0 at a point with no equation.
    pub high: Arrays,
    /// What rounding to f32 took from the links and the leak. Lanes of f64 add it back, for 48 significant bits.
    pub low: Option<Arrays>,
    /// Whether a plane may lie past a wall, and if so the planes that there are.
    pub planes: Option<Span>,
    /// Where nothing leaks, and whether any point has no equation. Each can spare the kernel a stream of memory.
    pub sealed: Region,
    pub has_idle: bool,
}

impl Links {
    /// The links of one array that lead to the points of a row.
    #[inline]
    pub fn behind(&self, array: usize, [plane, row]: [isize; 2]) -> &[f32] {
        let [i, j, k] = self.offsets[array];
        self.high.reader().row(array, [plane - i, row - j], -k)
    }
}

impl Simd {
    /// A step of relaxation, or with none `out ← b - A x`.
    ///
    /// A step leaves 0 at a point with no equation, where interpolation can put huge values. One in place needs
    /// the five-point stencil and even periods, so that rows and columns alternate in colour.
    pub fn links(self, links: &Links, step: Option<Step>, operands: Operands) {
        let lanes = operands.out.precision();
        match (links.offsets.len(), matches!(step, Some(Step::Rows { .. }))) {
            _ if operands.x.is_none() => self.run(lanes, Sweep::<0, false> { links, step, operands }),
            (_, true) => self.run(lanes, Sweep::<2, true> { links, step, operands }),
            (2, _) => self.run(lanes, Sweep::<2, false> { links, step, operands }),
            (3, _) => self.run(lanes, Sweep::<3, false> { links, step, operands }),
            (4, _) => self.run(lanes, Sweep::<4, false> { links, step, operands }),
            (13, _) => self.run(lanes, Sweep::<13, false> { links, step, operands }),
            _ => self.run(lanes, Sweep::<ANY, false> { links, step, operands }),
        }
    }
}

/// In place of the count of offsets, of which there are at most 13: read it from the operator.
const ANY: usize = 14;

struct Sweep<'a, const OFFSETS: usize, const IN_PLACE: bool> {
    links: &'a Links,
    step: Option<Step>,
    operands: Operands<'a>,
}

impl<const OFFSETS: usize, const IN_PLACE: bool> Kernel for Sweep<'_, OFFSETS, IN_PLACE> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        match &self.links.low {
            Some(low) if V::Real::PRECISION == Precision::F64 => self.sweep::<V, true>(low),
            _ => self.sweep::<V, false>(&self.links.high),
        }
    }
}

impl<const OFFSETS: usize, const IN_PLACE: bool> Sweep<'_, OFFSETS, IN_PLACE> {
    #[inline(always)]
    fn sweep<V: Lanes, const PAIRS: bool>(&self, low: &Arrays) {
        let (Links { offsets, high, planes, sealed, has_idle, .. }, Operands { out, x, b, plane, rect, ahead }) =
            (self.links, self.operands);
        // The second colour at an end needs the change of the first just past it.
        let rect @ [rows, columns] = [rect[0], high.within_walls(rect[1].grown(usize::from(IN_PLACE))).blocks()];
        let (out, b) = (out.write::<V::Real>(rect).dense(), b.read::<V::Real>(rect).dense());
        let (leak, count) = (offsets.len(), if OFFSETS == ANY { offsets.len() } else { OFFSETS });
        assert!(b.pitch == out.pitch && high.readable().covers(columns.grown(1)) && high.count() == leak + 2);
        assert!(!IN_PLACE || (offsets.len() == 2 && offsets[1] == [0, 0, 1]));
        assert!(low.packing() == high.packing() && low.count() > leak);
        let line =
            |[i, j, k]: Offset| {
                // Past a wall the links are 0, so any finite plane will do.
                let patch = x
                    .expect("links need an operand")
                    .plane(if planes.is_none_or(|planes| planes.has(plane + i)) { plane + i } else { plane });
                let cursor = patch.read::<V::Real>([rows.shifted(j), columns.grown(1)]).dense();
                assert_eq!(cursor.pitch, out.pitch);
                cursor.at(j, k).cast_const()
            };
        let mut neighbours = [[std::ptr::null(); 2]; OFFSETS];
        for (pair, offset) in neighbours.iter_mut().zip(offsets) {
            *pair = [line(*offset), line(offset.map(|step| -step))];
        }
        let centres = if OFFSETS == 0 { b.at(0, 0).cast_const() } else { line([0; 3]) };
        let to_low = low.locate([0; 2]).0.addr().wrapping_sub(high.locate([0; 2]).0.addr());
        let (weight, rows, first_colour) = match self.step {
            Some(Step::Rows { weight, colour, odd_first }) => {
                let first = rows.start + ((colour as isize + plane + rows.start) & 1);
                let [odd, even] = [odd_first, !odd_first].map(|is_first| V::splat(is_first.into()));
                (weight, Span::new(first, rows.end), even.zip(odd)[0])
            }
            Some(Step::Jacobi { weight }) => (weight, rows, V::splat(0.0)),
            None => (0.0, rows, V::splat(0.0)),
        };
        let (weight, strides) = (V::splat(weight), ahead.strides(columns.len() / V::COUNT));
        let row_step = 1 + usize::from(IN_PLACE);

        let (mut own, mut stride, mut behind) = (high.zeros(), 0, [high.zeros(); OFFSETS]);
        let mut pitches = [0; OFFSETS];
        for row in rows.into_iter().step_by(row_step) {
            let mut fetch = ahead.take(strides);
            if row > rows.start && high.inner_rows().covers(Span::new(row - row_step as isize, row + 1)) {
                own = own.wrapping_add(row_step * high.pitch());
                (0..count).for_each(|array| behind[array] = behind[array].wrapping_add(pitches[array]));
            } else {
                (own, stride) = high.locate([plane, row]);
                assert!(stride > 0, "a row past a wall");
                for (array, [i, j, k]) in offsets.iter().enumerate().take(count) {
                    let (first, stride) = high.locate([plane - i, row - j]);
                    behind[array] = first.wrapping_add(array * stride).wrapping_offset(-k);
                    pitches[array] = if stride > 0 { row_step * high.pitch() } else { 0 };
                }
            }
            let (mut column, low) = (columns.start, low.locate([0; 2]).0);
            let is_sealed = sealed[0].has(plane) && sealed[1].has(row);
            let sealed = if is_sealed {
                Span::new(sealed[2].start, sealed[2].end - (V::COUNT - 1) as isize)
            } else {
                Span::default()
            };
            // In place: the register before, all but done, the gain from its right neighbours, and its own changes.
            let mut waiting = [V::splat(0.0); 3];
            while column < columns.end {
                let at = row * out.pitch + column;
                // SAFETY: the operands were checked over these blocks and one more column, which every row of the
                // arrays can be read over too. The low parts are laid out just as the high ones are.
                unsafe {
                    macro_rules! weights {
                        ($row:expr) => {{
                            let high = $row.wrapping_offset(column);
                            let rounded = V::load_some(high, V::COUNT);
                            if PAIRS {
                                rounded + V::load_some(low.with_addr(high.addr().wrapping_add(to_low)), V::COUNT)
                            } else {
                                rounded
                            }
                        }};
                    }
                    let centre = if OFFSETS == 0 { V::splat(0.0) } else { V::load(centres.wrapping_offset(at)) };
                    let mut sums = [V::load(b.at(row, column)), V::splat(0.0)];
                    if OFFSETS > 0 && !sealed.has(column) {
                        sums[0] = weights!(own.wrapping_add(leak * stride)).mul_sub_from(centre, sums[0]);
                    }
                    let (mut array, mut right, mut left) = (0, V::splat(0.0), V::splat(0.0));
                    while array < count {
                        let [ahead, before] = neighbours[array];
                        (right, left) = (weights!(own.wrapping_add(array * stride)), weights!(behind[array]));
                        sums[0] = right.mul_add(V::load(ahead.wrapping_offset(at)) - centre, sums[0]);
                        sums[1] = left.mul_add(V::load(before.wrapping_offset(at)) - centre, sums[1]);
                        array += 1;
                    }
                    let (inverse, residual) =
                        (own.wrapping_add((leak + 1) * stride).wrapping_offset(column), sums[0] + sums[1]);
                    if IN_PLACE {
                        // The first colour changes the residuals of the second by its own changes, times the links.
                        let gain = weight * V::load_some(inverse, V::COUNT);
                        let centre = centre.where_positive(gain);
                        let changes = first_colour * gain * residual;
                        let [value, right_gain, earlier] = waiting;
                        if column > columns.start {
                            let value = right_gain.mul_add(earlier.right_neighbours(changes), value);
                            value.store(out.at(row, column - V::COUNT as isize));
                        }
                        let residual = left.mul_add(changes.left_neighbours(earlier), residual);
                        waiting = [gain.mul_add(residual, centre), gain * right, changes];
                    } else {
                        let value = match self.step {
                            Some(_) => {
                                let inverse = V::load_some(inverse, V::COUNT);
                                (weight * inverse).mul_add(residual, centre.where_positive(inverse))
                            }
                            None if *has_idle => residual.where_positive(V::load_some(inverse, V::COUNT)),
                            None => residual,
                        };
                        value.store(out.at(row, column));
                    }
                }
                fetch.turn();
                column += V::COUNT as isize;
            }
            if IN_PLACE && column > columns.start {
                let [value, right_gain, changes] = waiting;
                let value = right_gain.mul_add(changes.right_neighbours(V::splat(0.0)), value);
                // SAFETY: this is the last register of the checked row.
                unsafe { value.store(out.at(row, column - V::COUNT as isize)) };
            }
        }
    }
}
