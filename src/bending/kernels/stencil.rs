//! The 25-point stencil of a coarse level. Of two points, the earlier stores their entry.

use super::row::{Column, Row, registers};
use super::visit::{Sink, Visit};
use crate::bending::table::{ENTRIES, OFFSETS, ROW_SUM, SCALE};
use crate::simd::{Element, Lanes};

/// Hands `A x` to a sink, as the row sum times `x` plus the entries times its differences.
#[inline(always)]
pub fn apply<V: Lanes>(visit: &Visit, x: usize, sink: &mut impl Sink<V>) {
    for row in visit.rows {
        let rows = |step: isize| visit.vectors.row::<V::Real>(x, row + step);
        let x = [rows(-2), rows(-1), rows(0), rows(1), rows(2)];
        let lines = [visit.pass.line::<V::Real>(row), visit.pass.line(row - 1), visit.pass.line(row - 2)];
        let (scale, row_sum) = (lines[0].array(SCALE), lines[0].array(ROW_SUM));
        let mut entries = [[scale; 2]; OFFSETS.len()];
        for (place, [across, _]) in OFFSETS.into_iter().enumerate() {
            entries[place] = [lines[0].array(ENTRIES + place), lines[across as usize].array(ENTRIES + place)];
        }
        sink.start_row(row);
        for at in registers::<V>(visit.pass.mesh) {
            let centre: V = x[2].at(at);
            let mut sums = [centre * row_sum.at(at), V::splat(0.0), V::splat(0.0), V::splat(0.0)];
            macro_rules! add {
                ($($place:literal)*) => { $(add_pair::<V, _, $place>(&mut sums, at, centre, &x, entries[$place]);)* };
            }
            add!(0 1 2 3 4 5 6 7 8 9 10 11);
            sink.take(at, centre, (sums[0] + sums[1]) + (sums[2] + sums[3]), scale.at(at), centre);
        }
        sink.end_row(row);
    }
}

/// Adds the terms of the neighbours at one of the offsets and at its opposite.
#[inline(always)]
fn add_pair<V: Lanes, E: Element, const PLACE: usize>(
    sums: &mut [V; 4],
    at: Column,
    centre: V,
    x: &[Row<E>; 5],
    [ahead, behind]: [Row<E>; 2],
) {
    let ([across, along], first) = (OFFSETS[PLACE], PLACE % 2 * 2);
    let [next, last]: [V; 2] =
        [x[(2 + across) as usize].beside(at, along), x[(2 - across) as usize].beside(at, -along)];
    sums[first] = (next - centre).mul_add(ahead.at(at), sums[first]);
    sums[first + 1] = (last - centre).mul_add(behind.beside(at, -along), sums[first + 1]);
}
