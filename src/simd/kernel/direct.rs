//! The refinement residual, straight from the caller's f64 arrays.
//!
//! It is the one pass that memory alone limits, so it skips the copies that give other kernels their halos. In their
//! place, rows wrap as they are looked up, and the registers at the ends of a row are loaded under a mask.

use super::form::Differences;
use super::taps::{HELD, Overhang, Taps};
use super::{Affine, Ahead, Content, Table};
use crate::simd::dispatch::Kernel;
use crate::simd::lanes::Lanes;
use crate::simd::{BLOCK, Patch, Rect, Simd, Span, View};
use crate::{InstructionSet, Precision, ResidualPrecision};

/// `out ← b - A x` on whole blocks around a rectangle of one plane.
#[derive(Clone, Copy)]
pub struct DirectOperands<'a> {
    pub out: Patch<'a>,
    /// A vector of the level.
    pub x: &'a View<'a>,
    /// A plane of such a vector and what makes `b` of it; or `None` if `out` holds `b`.
    pub b: Option<(Patch<'a>, Affine)>,
    pub plane: isize,
    pub rect: Rect,
    pub ahead: &'a Ahead,
}

impl Simd {
    /// Whether [`direct`](Self::direct) can take this operator and vector.
    pub fn is_direct(self, table: &Table, x: &View) -> bool {
        let plain = table.content == Content::Residual(ResidualPrecision::F64)
            && self.instruction_set() != InstructionSet::Portable;
        plain && x.is_dense_f64() && table.len >= 2 * BLOCK && matches!(table.widths, [0, 1, 2 | 4] | [1, 2, 2])
    }

    pub fn direct(self, table: &Table, operands: DirectOperands) {
        match table.widths {
            [0, 1, 2] => self.run(Precision::F64, Direct::<0, 1, 2> { table, operands }),
            [0, 1, 4] => self.run(Precision::F64, Direct::<0, 1, 4> { table, operands }),
            _ => self.run(Precision::F64, Direct::<1, 2, 2> { table, operands }),
        }
    }
}

struct Direct<'a, const W5: usize, const W3: usize, const W1: usize> {
    table: &'a Table,
    operands: DirectOperands<'a>,
}

impl<const W5: usize, const W3: usize, const W1: usize> Kernel for Direct<'_, W5, W3, W1> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Self { table, operands: DirectOperands { out, x, b, plane, rect, ahead } } = self;
        let (rect @ [rows, columns], inside) =
            ([rect[0], rect[1].blocks()], [Span::of(table.classes[1].len), Span::of(table.len)]);
        assert!(table.widths == [W5, W3, W1] && table.columns.covers(columns));
        let out = out.write::<V::Real>(rect).dense();
        let (source, map) = b.map_or((out, Affine::set(1.0)), |(b, map)| (b.read(inside).dense(), map));
        let mut planes = [out; 5];
        for (cursor, [away, _]) in planes.iter_mut().zip(&table.lines) {
            let found =
                x.find(plane + away).filter(|_| table.periodic[0] || Span::of(table.classes[0].len).has(plane + away));
            *cursor = found
                .or_else(|| x.find(table.nearest(0, plane + away)))
                .expect("a halo as deep as the stencil")
                .read(inside)
                .dense();
        }
        // No tap leaves a row within these columns, and the weights there repeat.
        let safe = Span::new(BLOCK as isize, (inside[1].end - 2) & -(BLOCK as isize)).meet(table.regular_columns());
        let ends = [safe.start, safe.end].map(|end| end.clamp(columns.start, columns.end));
        let (scale, offset, strides) =
            (V::splat(map.scale), V::splat(map.offset), ahead.strides(columns.len() / V::COUNT));

        for row in rows {
            let mut taps = Taps::<V, Differences>::new([W5, W3, W1], 5 * W5 + 3 * W3 + W1);
            for (line, cursor) in planes.iter().enumerate().take(W5 + W3 + W1) {
                taps.lines[line] = cursor.at(table.nearest(1, row + table.lines[line][1]), 0);
            }
            let (entries, mut fetch) = (table.entries::<V::Real>(plane, row).0, ahead.take(strides));
            let (out, b_row) =
                (out.at(row, 0), source.at(if b.is_some() { table.nearest(1, row) } else { row }, 0).cast_const());
            let overhang = Overhang { len: inside[1].end, wraps: table.periodic[2] };
            // SAFETY: every line is a whole row of a checked patch. Within `safe` the taps stay inside it, and
            // elsewhere `overhang` masks them. `out` was checked over all the columns.
            unsafe {
                let middle = entries.at(safe.start.clamp(columns.start, columns.end - BLOCK as isize));
                let (held, mut column): ([V; HELD], _) = (taps.hold(middle), columns.start);
                for (end, is_safe) in [(ends[0], false), (ends[1], true), (columns.end, false)] {
                    while is_safe && column < end {
                        let b = V::load(b_row.wrapping_offset(column)).mul_add(scale, offset);
                        taps.at(column, b, middle, Some(&held), None)[1].store(out.wrapping_offset(column));
                        fetch.turn();
                        column += V::COUNT as isize;
                    }
                    while column < end {
                        let b = if b.is_some() {
                            overhang.load::<V>(b_row, column)
                        } else {
                            V::load(b_row.wrapping_offset(column))
                        };
                        taps.at(column, b.mul_add(scale, offset), entries.at(column), None, Some(overhang))[1]
                            .store(out.wrapping_offset(column));
                        fetch.turn();
                        column += V::COUNT as isize;
                    }
                }
            }
        }
    }
}
