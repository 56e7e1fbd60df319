//! The slanted tiles of a band or a wedge.

use super::Lag;
use super::cut::Part;
use crate::simd::{Region, Span};

/// What each stage visits in one step of the wavefront. The stages must run in order.
#[derive(Clone, Copy)]
pub struct Tile<'a> {
    parts: [&'a Part; 3],
    lags: &'a [Lag],
    /// Where the tile starts at a lag of 0.
    corner: [isize; 3],
    /// The first corner of the piece, and a bound on the last.
    corners: [Span; 3],
}

impl<'a> Tile<'a> {
    /// The tiles of a piece. They march through the planes, and then move on by rows, and last by columns.
    pub(super) fn each(parts: [&'a Part; 3], lags: &'a [Lag], visit: &mut impl FnMut(&Tile)) {
        let (Some(first), Some(last)) = (lags.first(), lags.last()) else { return };
        let corners = [0, 1, 2].map(|axis| {
            let [early, late] = [first, last].map(|lag| parts[axis].at(lag[axis]).shifted(lag[axis] as isize));
            early.hull(late)
        });
        let start = Tile { parts, lags, corner: corners.map(|span| span.start), corners };
        std::iter::successors(Some(start), Tile::next).for_each(|tile| visit(&tile));
    }

    /// The tile that follows in the same piece.
    pub fn next(&self) -> Option<Self> {
        let mut corner = self.corner;
        for (axis, corner_along) in corner.iter_mut().enumerate() {
            let moved = self.parts[axis].tile.map(|tile| *corner_along + tile as isize);
            if let Some(moved) = moved.filter(|moved| *moved < self.corners[axis].end) {
                *corner_along = moved;
                return Some(Self { corner, ..*self });
            }
            *corner_along = self.corners[axis].start;
        }
        None
    }

    /// Whether it is the first of its piece.
    pub fn is_first(&self) -> bool {
        self.corner == self.corners.map(|span| span.start)
    }

    /// The planes, rows and blocks of a stage, if it has any.
    #[inline]
    pub fn region(&self, stage: usize) -> Option<Region> {
        let along = |axis: usize| {
            let (part, lag) = (self.parts[axis], self.lags[stage][axis]);
            let start = self.corner[axis] - lag as isize;
            part.tile.map_or(part.at(lag), |tile| part.at(lag).meet(Span::new(start, start + tile as isize)))
        };
        let region = [along(0), along(1), along(2)];
        region.iter().all(|span| !span.is_empty()).then_some(region)
    }
}
