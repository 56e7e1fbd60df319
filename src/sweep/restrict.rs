//! Restriction within a tile, a coarse plane at a time.

use std::array;
use std::cell::Cell;

use stencilmg_stencils::galerkin::Split;

use super::frame::Frame;
use super::{Operator, Scaled, Transfer};
use crate::simd::kernel::{Affine, Arrays, Mixture, Share, Tally};
use crate::simd::{Arena, Patch, Region, Span, View};

pub struct Restriction<'a> {
    transfer: &'a Transfer,
    /// The coarse points that the tile owns.
    owned: Region,
    /// The first plane of them that is not done.
    next: Cell<isize>,
    /// What is restricted.
    pub defect: View<'a>,
    /// One plane of it, restricted along planes and rows.
    thinned: View<'a>,
    /// And along columns too.
    restricted: View<'a>,
    /// Between the factors of the transfer.
    between: View<'a>,
}

impl Operator {
    /// The points on which a tile needs a residual, and if it `restricts` that to any coarse points, those.
    pub(super) fn core(&self, owned: Region, restricts: bool) -> (Region, Option<(&Transfer, Region)>) {
        let share = self.transfer.as_ref().filter(|_| restricts).map(|transfer| (transfer, transfer.share_of(owned)));
        let share = share.filter(|(_, share)| share.iter().all(|span| !span.is_empty()));
        (
            share.map_or(owned, |(transfer, share)| {
                array::from_fn(|axis| transfer.fine_of(axis, share[axis]).hull(owned[axis]))
            }),
            share,
        )
    }
}

impl<'a> Restriction<'a> {
    /// The most fine planes that one of these coarse ones needs.
    pub fn depth(transfer: &Transfer, planes: Span) -> usize {
        planes.into_iter().map(|plane| transfer.fine_of(0, Span::single(plane)).len()).max().unwrap_or(1)
    }

    pub fn new(frame: &Frame, transfer: &'a Transfer, owned: Region, defect: View<'a>, arena: &mut Arena<'a>) -> Self {
        let (precision, one) = (defect.precision(), Span::of(1));
        let between = frame.strip(arena, precision, [one, Span::of(frame.region(0)[1].len())], 1);
        let thinned = frame.strip(arena, precision, [one, owned[1]], 1);
        Self {
            transfer,
            owned,
            next: Cell::new(owned[0].start),
            defect,
            thinned,
            restricted: arena.ring(precision, [one, owned[1], owned[2]], 1),
            between,
        }
    }

    /// Stores each plane of `coarse` that is ready at this front, from scratch that holds true values over `unit`.
    pub fn advance(&self, frame: &Frame, front: isize, coarse: Scaled, unit: f64) -> Tally {
        let mut tally = Tally::default();
        while self.owned[0].has(self.next.get())
            && self.transfer.fine_of(0, Span::single(self.next.get())).end <= front + 1
        {
            tally += self.restrict(frame, self.next.replace(self.next.get() + 1), coarse, unit);
        }
        tally
    }

    fn restrict(&self, frame: &Frame, plane: isize, coarse: Scaled, unit: f64) -> Tally {
        let (owned, result) = ([self.owned[1], self.owned[2]], self.by_factors(frame, &self.transfer.0, plane));
        frame.simd.assign_tallied(coarse.view.plane(plane), result, owned, Affine::set(unit / coarse.scale))
    }

    /// Along each axis in turn, a kept point gains its shares of the dropped points on both sides.
    fn by_factors(
        &self,
        frame: &Frame,
        [planes, rows, columns]: &[(Split, Option<Arrays>); 3],
        plane: isize,
    ) -> Patch<'a> {
        let (simd, [_, fine_rows, fine_columns], centre) = (frame.simd, frame.region(0), planes.0.fine(plane));
        let (between, thinned) = (self.between.plane(0), self.thinned.plane(0));
        let mut from = self.defect.plane(centre);
        if let (split, Some(weights)) = planes {
            let sides = [0, 1].map(|side| dropped(split, centre, side).map(|fine| self.defect.plane(fine)));
            let to = between.shifted([fine_rows.start, 0]);
            simd.mix(to, false, weights, [fine_rows, fine_columns], |row| {
                let share = |side: usize| Share {
                    weights: sides[side].map(|_| (1 - side, [plane + side as isize, row])),
                    from: sides[side].as_ref().unwrap_or(&from),
                    row,
                    shifts: [0; 2],
                };
                Mixture { scale: 1.0, from: &from, row, shares: [share(0), share(1)] }
            });
            from = to;
        }
        let mut spare = thinned;
        if let (split, Some(weights)) = rows {
            simd.mix(thinned, false, weights, [self.owned[1], fine_columns], |row| {
                let share = |side: usize| {
                    let fine = dropped(split, split.fine(row), side);
                    Share {
                        weights: fine.map(|_| (1 - side, [plane, row + side as isize])),
                        from: &from,
                        row: fine.unwrap_or(split.fine(row)),
                        shifts: [0; 2],
                    }
                };
                Mixture { scale: 1.0, from: &from, row: split.fine(row), shares: [share(0), share(1)] }
            });
            (from, spare) = (thinned, between.shifted([self.owned[1].start, 0]));
        }
        let (split, Some(weights)) = columns else { return from };
        simd.mix_columns(spare, &from, weights, plane, [self.owned[1], fine_columns]);
        simd.pick(self.restricted.plane(0), spare, split, [self.owned[1], self.owned[2]], false);
        self.restricted.plane(0)
    }
}

/// The neighbour below (0) or above (1) a kept plane, if it is a dropped one.
fn dropped(split: &Split, kept: isize, side: usize) -> Option<isize> {
    Some(kept - 1 + 2 * side as isize).filter(|&fine| !split.keeps(fine))
}
