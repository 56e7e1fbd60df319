//! Interpolation within a tile, a fine plane at a time.

use std::array;
use std::cell::Cell;

use stencilmg_stencils::galerkin::Split;

use super::frame::Frame;
use super::{Mesh, Scaled, Transfer};
use crate::Precision;
use crate::simd::kernel::{Affine, Arrays, Mixture, Share};
use crate::simd::{Arena, Patch, Rect, Region, Simd, Span, View};

pub struct Interpolation<'a> {
    transfer: &'a Transfer,
    /// The coarse points that are needed, and the first plane of them that has not been widened.
    needed: Region,
    next: Cell<isize>,
    /// One plane of them.
    coarse: View<'a>,
    /// Coarse planes that are interpolated along columns and rows. If the transfer keeps every plane, there are none.
    widened: View<'a>,
    /// Between the factors of the transfer.
    between: [View<'a>; 2],
}

impl<'a> Interpolation<'a> {
    /// For the stage of a frame with this margin.
    pub fn new(
        frame: &Frame,
        transfer: &'a Transfer,
        margin: usize,
        precision: Precision,
        arena: &mut Arena<'a>,
    ) -> Self {
        let (fine, one) = (frame.region(margin), Span::of(1));
        let needed: Region = array::from_fn(|axis| transfer.coarse_of(axis, fine[axis]));
        let depth =
            fine[0].into_iter().map(|plane| transfer.coarse_of(0, Span::single(plane)).len()).max().unwrap_or(1);
        let depth = if matches!(transfer, Transfer([(_, None), ..])) { 0 } else { depth };
        Self {
            transfer,
            needed,
            next: Cell::new(needed[0].start),
            coarse: arena.ring(precision, [one, needed[1], needed[2]], 1),
            widened: frame.strip(arena, precision, [needed[0], fine[1]], depth),
            between: [(); 2].map(|()| frame.strip(arena, precision, [one, needed[1]], 1)),
        }
    }

    /// A rectangle of `y` becomes or gains the interpolant of `coarse` over `unit`. Planes must come in order.
    pub fn interpolate(
        &self,
        simd: Simd,
        (coarse, mesh): (Scaled, &Mesh),
        unit: f64,
        y: Patch,
        adds: bool,
        (plane, rect): (isize, Rect),
    ) {
        let (planes, rows) = (self.transfer.coarse_of(0, Span::single(plane)), self.needed[1]);
        let load = |plane: isize| {
            let to = self.coarse.plane(0);
            mesh.load(simd, to, &coarse.view, (plane, [rows, self.needed[2]]), coarse.scale / unit);
            to
        };
        if let Transfer(factors @ [(_, None), ..]) = self.transfer {
            return self.widen_by_factors(simd, factors, (plane, load(plane)), (y, adds, rect));
        }
        for next in self.next.replace(planes.end)..planes.end {
            let (from, to) = (load(next), self.widened.plane(next));
            let Transfer(factors) = self.transfer;
            self.widen_by_factors(simd, factors, (next, from), (to, false, rect));
        }
        match self.transfer {
            Transfer([(split, Some(weights)), ..]) if !split.keeps(plane) => {
                let sides = [planes.start, planes.end - 1].map(|plane| self.widened.plane(plane));
                simd.mix(y, adds, weights, rect, |row| {
                    let share = |side: usize| Share {
                        weights: Some((side, [split.below(plane) + 1, row])),
                        from: &sides[side],
                        row,
                        shifts: [0; 2],
                    };
                    Mixture { scale: 0.0, from: &sides[0], row, shares: [share(0), share(1)] }
                });
            }
            Transfer(_) => simd.assign(
                y,
                self.widened.plane(planes.start),
                rect,
                Affine { keep: f64::from(adds), ..Affine::set(1.0) },
            ),
        }
    }

    /// Along columns and then rows, a dropped point takes its shares of the kept points on both sides.
    fn widen_by_factors(
        &self,
        simd: Simd,
        [_, rows, columns]: &[(Split, Option<Arrays>); 3],
        (plane, mut from): (isize, Patch<'a>),
        (to, adds, rect): (Patch, bool, Rect),
    ) {
        let [placed, filled] = self.between.map(|view| view.plane(0));
        let coarse_rows = self.needed[1];
        if let (split, Some(weights)) = columns {
            // Placing zeroes each column after a kept one. That leaves the ends, whose weights may be 0.
            let [first, last] = [self.needed[2].start, self.needed[2].end - 1].map(|column| split.fine(column));
            for end in [Span::new(rect[1].start - 1, first), Span::new(last + 1, rect[1].end + 1)] {
                simd.fill(placed, [coarse_rows, end], 0.0);
            }
            simd.pick(from, placed, split, [coarse_rows, self.needed[2]], true);
            simd.mix_columns(filled, &placed, weights, plane, [coarse_rows, rect[1]]);
            from = filled;
        }
        let (split, Some(weights)) = rows else {
            return simd.assign(to, from, rect, Affine { keep: f64::from(adds), ..Affine::set(1.0) });
        };
        if columns.1.is_none() {
            simd.assign(filled, from, [coarse_rows, rect[1]], Affine::set(1.0));
        }
        simd.mix(to, adds, weights, rect, |row| {
            let (below, keeps) = (split.below(row), split.keeps(row));
            let from_row = |side: usize| {
                (below + (side * usize::from(!keeps)) as isize).clamp(coarse_rows.start, coarse_rows.end - 1)
            };
            let share = |side: usize| Share {
                weights: (!keeps).then_some((side, [plane, below + 1])),
                from: &filled,
                row: from_row(side),
                shifts: [0; 2],
            };
            Mixture { scale: f64::from(keeps), from: &filled, row: from_row(0), shares: [share(0), share(1)] }
        });
    }
}
