//! The kernel for varying coefficients: `leak x + Σ link (x - neighbour)`.
//!
//! In this difference form, rounding the weights cannot spoil the null space. Each link is stored once, at the point
//! that it leaves in C order.

use stencilmg_stencils::galerkin::Offset;

use super::{Arrays, Operands};
use crate::Precision;
use crate::simd::dispatch::Kernel;
use crate::simd::lanes::{Element, Lanes};
use crate::simd::{Simd, Span};

pub struct Links {
    pub offsets: Vec<Offset>,
    /// A link for each offset, the leak, and the inverse diagonal, which is 0 at a point with no equation.
    pub high: Arrays,
    /// What rounding to f32 took from the links and the leak. Lanes of f64 add it back, for 48 significant bits.
    pub low: Option<Arrays>,
    /// Whether a plane may lie past a wall, and if so the planes that there are.
    pub planes: Option<Span>,
}

impl Simd {
    /// `out ← x + weight D⁻¹ (b - A x)`, or with no weight `out ← b - A x`.
    pub fn links(self, links: &Links, weight: Option<f64>, operands: Operands) {
        let lanes = operands.out.precision();
        match links.offsets.len() {
            _ if operands.x.is_none() => self.run(lanes, Sweep::<0> { links, weight, operands }),
            2 => self.run(lanes, Sweep::<2> { links, weight, operands }),
            3 => self.run(lanes, Sweep::<3> { links, weight, operands }),
            4 => self.run(lanes, Sweep::<4> { links, weight, operands }),
            13 => self.run(lanes, Sweep::<13> { links, weight, operands }),
            _ => self.run(lanes, Sweep::<ANY> { links, weight, operands }),
        }
    }
}

/// In place of the count of offsets, of which there are at most 13: read it from the operator.
const ANY: usize = 14;

struct Sweep<'a, const OFFSETS: usize> {
    links: &'a Links,
    weight: Option<f64>,
    operands: Operands<'a>,
}

impl<const OFFSETS: usize> Kernel for Sweep<'_, OFFSETS> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        match &self.links.low {
            Some(low) if V::Real::PRECISION == Precision::F64 => self.sweep::<V, true>(low),
            _ => self.sweep::<V, false>(&self.links.high),
        }
    }
}

impl<const OFFSETS: usize> Sweep<'_, OFFSETS> {
    #[inline(always)]
    fn sweep<V: Lanes, const PAIRS: bool>(&self, low: &Arrays) {
        let (Links { offsets, high, planes, .. }, Operands { out, x, b, plane, rect, ahead }) =
            (self.links, self.operands);
        let rect @ [rows, columns] = [rect[0], rect[1].blocks()];
        let (out, b) = (out.write::<V::Real>(rect).dense(), b.read::<V::Real>(rect).dense());
        let (leak, count) = (offsets.len(), if OFFSETS == ANY { offsets.len() } else { OFFSETS });
        assert!(b.pitch == out.pitch && high.readable().covers(columns.grown(1)) && high.count() == leak + 2);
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
        let (weight, strides) = (V::splat(self.weight.unwrap_or(0.0)), ahead.strides(columns.len() / V::COUNT));

        let (mut own, mut stride, mut behind) = (high.zeros(), 0, [high.zeros(); OFFSETS]);
        let mut pitches = [0; OFFSETS];
        for row in rows {
            let mut fetch = ahead.take(strides);
            if row > rows.start && high.inner_rows().covers(Span::new(row - 1, row + 1)) {
                own = own.wrapping_add(high.pitch());
                (0..count).for_each(|array| behind[array] = behind[array].wrapping_add(pitches[array]));
            } else {
                (own, stride) = high.locate([plane, row]);
                assert!(stride > 0, "a row past a wall");
                for (array, [i, j, k]) in offsets.iter().enumerate().take(count) {
                    let (first, stride) = high.locate([plane - i, row - j]);
                    behind[array] = first.wrapping_add(array * stride).wrapping_offset(-k);
                    pitches[array] = if stride > 0 { high.pitch() } else { 0 };
                }
            }
            let (mut column, low) = (columns.start, low.locate([0; 2]).0);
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
                    if OFFSETS > 0 {
                        sums[0] = weights!(own.wrapping_add(leak * stride)).mul_sub_from(centre, sums[0]);
                    }
                    let mut array = 0;
                    while array < count {
                        let [ahead, before] = neighbours[array];
                        sums[0] = weights!(own.wrapping_add(array * stride))
                            .mul_add(V::load(ahead.wrapping_offset(at)) - centre, sums[0]);
                        sums[1] =
                            weights!(behind[array]).mul_add(V::load(before.wrapping_offset(at)) - centre, sums[1]);
                        array += 1;
                    }
                    let inverse = V::load_some(own.wrapping_add((leak + 1) * stride).wrapping_offset(column), V::COUNT);
                    let residual = sums[0] + sums[1];
                    let value = if self.weight.is_some() {
                        (weight * inverse).mul_add(residual, centre)
                    } else {
                        residual.where_positive(inverse)
                    };
                    value.store(out.at(row, column));
                }
                fetch.turn();
                column += V::COUNT as isize;
            }
        }
    }
}
