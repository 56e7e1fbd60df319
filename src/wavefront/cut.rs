//! How one axis is cut into bands and wedges.

use super::Axis;
use crate::simd::Span;

/// An axis with as many wedges as bands, all of one size, or else a single band and no wedge.
///
/// On an axis that wraps, the first wedge covers the seam. On any other, the last band comes in two parts, one at each
/// end: that gives every thread a wedge too.
pub(super) struct Cut {
    axis: Axis,
    /// The lag of the last stage.
    depth: usize,
    wedges: usize,
    is_columns: bool,
}

/// A band or a wedge along one axis.
#[derive(Clone, Copy)]
pub(super) struct Part {
    /// Where it starts and ends at a lag of 0, and how each of those moves with the lag.
    edges: [isize; 2],
    slopes: [isize; 2],
    limits: Span,
    /// The thickness of its tiles, unless it is a single tile.
    pub tile: Option<usize>,
}

impl Part {
    /// The indices of a stage with this lag.
    pub fn at(&self, lag: usize) -> Span {
        let [start, end] = [0, 1].map(|side| self.edges[side] + self.slopes[side] * lag as isize);
        Span::new(start, end).meet(self.limits)
    }
}

impl Cut {
    /// A band must not shrink to less than nothing.
    pub fn most_bands(axis: &Axis, depth: usize) -> usize {
        (axis.own.len() / (2 * depth).max(1)).max(1)
    }

    pub fn new(axis: Axis, depth: usize, bands: usize, is_columns: bool) -> Self {
        // Tiles need somewhere to start, so an axis that wraps is opened at its seam.
        let opens = axis.wraps && axis.own.len() > axis.tile && axis.own.len() >= 2 * depth;
        Self { axis, depth, wedges: if bands > 1 || opens { bands } else { 0 }, is_columns }
    }

    pub fn bands(&self) -> usize {
        self.wedges.max(1)
    }

    pub fn has_wedges(&self) -> bool {
        self.wedges > 0
    }

    /// The middle of a wedge.
    fn centre(&self, wedge: usize) -> isize {
        let halves = 2 * wedge + usize::from(!self.axis.wraps);
        self.axis.own.start + (halves * self.axis.own.len() / (2 * self.wedges)) as isize
    }

    /// The parts of a wedge, or of the band that follows it.
    pub fn parts(&self, index: usize, is_wedge: bool) -> [Option<Part>; 2] {
        let Axis { own, limits, wraps, tile } = self.axis;
        let outer = own.grown(self.depth);
        let limits = if wraps && self.has_wedges() { outer } else { limits };
        let part = |edges, slopes| Part { edges, slopes, limits, tile: Some(tile) };
        let band = |start, end| Some(part([start, end], [1, -1]));
        if !self.has_wedges() {
            let is_one_tile = wraps || own.len() <= tile;
            let whole = Part { tile: (!is_one_tile).then_some(tile), ..part([outer.start, outer.end], [1, -1]) };
            return [(!is_wedge).then_some(whole), None];
        }
        if is_wedge {
            // The two ends of a row share its ghost columns, so one tile holds both.
            let tile = (!self.is_columns).then_some(tile);
            return [Some(Part { tile, ..part([self.centre(index); 2], [-1, 1]) }), None];
        }
        match wraps || index + 1 < self.wedges {
            true => [band(self.centre(index), self.centre(index + 1)), None],
            false => [band(outer.start, self.centre(0)), band(self.centre(index), outer.end)],
        }
    }
}
