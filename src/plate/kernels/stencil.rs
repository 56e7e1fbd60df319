//! The 25-point stencil of a coarse level. Of two points, the earlier stores their entry.

use std::cell::Cell;

use super::sinks::Sink;
use crate::grid::kernels::{Bulk, Flanked, Flanks, Input, Row, RowMut, Tile};
use crate::plate::weights::{ENTRIES, Line, OFFSETS, ROW_SUM, SCALE, Weights};
use crate::simd::{Element, Lanes};

/// Hands `A x` to a sink, as the row sum times `x` plus the entries times its differences.
#[inline(always)]
pub fn apply<'m, V: Lanes>(
    weights: &'m Weights,
    tile: Tile<'m>,
    x: Input<'m, V::Real>,
    scratch: &'m [Cell<V::Real>],
    sink: &mut impl Sink<'m, V>,
) {
    let (mesh, flanks, table) = (tile.mesh(), Flanks::<V>::of(tile.ruler), weights.on::<V::Real>(tile));
    let partial_sums = tile.ruler.rows_mut(scratch, mesh.pitch);
    let mut around = [-2, -2, -1, 0, 1].map(|step| tile.near(x, tile.planes().start + step));
    for row in tile.planes() {
        around = [around[1], around[2], around[3], around[4], tile.near(x, row + 2)];
        let lines = [table.at(row), table.at(row - 1), table.at(row - 2)];
        let mut bulk = flanks.bulk(weights.uniform_columns(mesh, row));
        sink.start_row(row);
        match Mirrored::new(lines[0], bulk) {
            Some(mirrored) => mirrored.apply(bulk, around, partial_sums, sink),
            None => bulk = bulk.emptied(),
        }
        let (scale, row_sum) = (lines[0].array(SCALE), lines[0].array(ROW_SUM));
        for at in bulk.outside(false) {
            let centre: V = around[2].at(at);
            let mut sums = [centre * row_sum.at(at), V::splat(0.0), V::splat(0.0), V::splat(0.0)];
            macro_rules! add {
                ($($place:literal)*) => { $(add_pair::<V, $place>(&mut sums, at, centre, &around, &lines);)* };
            }
            add!(0 1 2 3 4 5 6 7 8 9 10 11);
            sink.take(at, centre, (sums[0] + sums[1]) + (sums[2] + sums[3]), scale.at(at), centre);
        }
        sink.end_row(row);
    }
}

/// Adds the terms of the neighbours at one of the offsets and at its opposite.
#[inline(always)]
fn add_pair<'m, V: Lanes, const PLACE: usize>(
    sums: &mut [V; 4],
    at: Flanked<'m, V>,
    centre: V,
    x: &[Row<'m, V::Real>; 5],
    lines: &[Line<'m, V::Real>; 3],
) {
    let ([across, along], first) = (OFFSETS[PLACE], PLACE % 2 * 2);
    let [ahead, behind] = [lines[0].array(ENTRIES + PLACE), lines[across as usize].array(ENTRIES + PLACE)];
    let [next, last]: [V; 2] =
        [x[(2 + across) as usize].beside(at, along), x[(2 - across) as usize].beside(at, -along)];
    sums[first] = (centre - next).mul_sub_from(ahead.at(at), sums[first]);
    sums[first + 1] = (centre - last).mul_sub_from(behind.beside(at, -along), sums[first + 1]);
}

/// A stencil that is the same at every point, and its own mirror image. Its terms are added up across the rows first, so
/// that five columns share them.
struct Mirrored<V> {
    /// Minus the entries one and two rows away, by the distance along the row.
    across: [[V; 2]; 3],
    /// Minus the sums of the entries one and two columns away.
    along: [V; 2],
    row_sum: V,
    scale: V,
}

impl<'m, V: Lanes> Mirrored<V> {
    /// The entries of an image may be off by so many roundings of the largest.
    const ROUNDINGS: f64 = 16.0;

    #[inline(always)]
    fn new(line: Line<'m, V::Real>, bulk: Bulk<'m, V>) -> Option<Self> {
        let first = bulk.first()?;
        let (mut sums, mut misfits) = ([[0.0; 3]; 3], [[0.0; 3]; 3]);
        for (place, &[across, along]) in OFFSETS.iter().enumerate() {
            let entry = line.array(ENTRIES + place).first_at(first).widen();
            sums[along.unsigned_abs()][across as usize] -= if across * along == 0 { entry } else { 0.5 * entry };
            misfits[along.unsigned_abs()][across as usize] += (across * along).signum() as f64 * entry;
        }
        let most = Self::ROUNDINGS * V::Real::PRECISION.unit_roundoff() * (sums[0][1].abs() + sums[1][0].abs());
        let across = |column: usize| [V::splat(sums[column][1]), V::splat(sums[column][2])];
        let along = |column: usize| V::splat(sums[column][0] + 2.0 * (sums[column][1] + sums[column][2]));
        misfits.as_flattened().iter().all(|misfit| misfit.abs() <= most).then_some(Self {
            across: [across(0), across(1), across(2)],
            along: [along(1), along(2)],
            row_sum: line.array(ROW_SUM).at(first),
            scale: line.array(SCALE).at(first),
        })
    }

    #[inline(always)]
    fn apply(
        &self,
        bulk: Bulk<'m, V>,
        x: [Row<'m, V::Real>; 5],
        sums: [RowMut<'m, V::Real>; 3],
        sink: &mut impl Sink<'m, V>,
    ) {
        for at in bulk.inside(true) {
            let centre: V = x[2].at(at);
            let near = (centre - x[1].at(at)) + (centre - x[3].at(at));
            let far = (centre - x[0].at(at)) + (centre - x[4].at(at));
            for (sum, weights) in sums.iter().zip(&self.across) {
                sum.set(at, near.mul_add(weights[0], far * weights[1]));
            }
        }
        for at in bulk.inside(false) {
            let centre: V = x[2].at(at);
            let near = (centre - x[2].beside(at, 1)) + (centre - x[2].beside(at, -1));
            let far = (centre - x[2].beside(at, 2)) + (centre - x[2].beside(at, -2));
            let near = near.mul_add(self.along[0], sums[1].row().beside(at, 1) + sums[1].row().beside(at, -1));
            let far = far.mul_add(self.along[1], sums[2].row().beside(at, 2) + sums[2].row().beside(at, -2));
            sink.take(at, centre, centre.mul_add(self.row_sum, (near + far) + sums[0].at(at)), self.scale, centre);
        }
    }
}
