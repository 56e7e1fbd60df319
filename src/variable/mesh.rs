//! The unknowns of a medium, as planes of rows of columns, and where each is stored.

use std::ops::Range;

use stencilmg_stencils::{Domain, Point, StencilError};

use crate::comm::{Communicator, Halo, Neighbour};
use crate::simd::{BLOCK, Span};

/// A row this long makes up for the cost of starting it.
const LONG_ROW: usize = 64;

/// Fewer points than this are not worth another thread.
pub const LEAST_SHARED: usize = 1 << 13;

/// A *line* is a row of a plane. This rank's lines come first, and then a ghost plane from each neighbour.
pub struct Mesh {
    /// The axis of the grid that gives the planes, the rows and the columns.
    pub order: Point,
    /// This rank's unknowns along each, and the grid's index of the first.
    pub shape: Point,
    first: Point,
    /// Whether the two ends of each are neighbours on this rank.
    pub wraps: [bool; 3],
    /// The elements from one line to the next.
    pub pitch: usize,
    pub halo: Halo,
    /// The unknowns on all ranks, in the grid's order of axes.
    pub whole: Point,
}

impl Mesh {
    pub fn new(domain: &Domain, communicator: &mut Option<Communicator>) -> Result<Self, StencilError> {
        let (own, whole) = (domain.own(domain.unknowns()), domain.unknowns().map(|range| range.len()));
        let order = order_for(whole, domain.is_split());
        let (shape, first) = (order.map(|axis| own[axis].len()), order.map(|axis| own[axis].start));
        let wraps =
            order.map(|axis| domain.axes()[axis].periodic() && whole[axis] > 1 && (axis > 0 || !domain.is_split()));
        let pitch = shape[2].next_multiple_of(BLOCK);
        let mut mesh = Self { order, shape, first, wraps, pitch, halo: Halo::default(), whole };
        if let Some(communicator) = communicator {
            let is_ring = domain.axes()[0].periodic() && whole[0] > 1;
            mesh.halo = mesh.halo_among(&communicator.owners(domain)?, communicator.rank(), is_ring);
        }
        Ok(mesh)
    }

    /// The neighbours are the nearest ranks that have unknowns.
    fn halo_among(&self, owners: &[Span], rank: usize, is_ring: bool) -> Halo {
        let busy: Vec<usize> = (0..owners.len()).filter(|&rank| !owners[rank].is_empty()).collect();
        let Some(place) = busy.iter().position(|&other| other == rank) else { return Halo::default() };
        let (plane, mut next) = (self.shape[1] * self.pitch, self.len());
        let neighbours = [(place as isize - 1, 0), (place as isize + 1, self.shape[0] - 1)].map(|(place, edge)| {
            if !is_ring && !Span::of(busy.len()).has(place) {
                return Neighbour::default();
            }
            next += plane;
            let sent = (edge * plane..(edge + 1) * plane).map(|node| node as u32).collect();
            Neighbour { rank: busy[place.rem_euclid(busy.len() as isize) as usize], sent, ghosts: next - plane..next }
        });
        Halo { neighbours }
    }

    pub fn lines(&self) -> usize {
        self.shape[0] * self.shape[1]
    }

    /// The elements of this rank's lines.
    pub fn len(&self) -> usize {
        self.lines() * self.pitch
    }

    /// With the ghost planes.
    pub fn stored(&self) -> usize {
        self.len() + self.halo.ghosts()
    }

    pub fn unknowns(&self) -> usize {
        self.whole.iter().product()
    }

    /// The elements of a line, with its padding.
    #[inline(always)]
    pub fn elements(&self, line: usize) -> Range<usize> {
        line * self.pitch..(line + 1) * self.pitch
    }

    /// The lines below and above one, across planes and across rows. There is none past a wall.
    #[inline(always)]
    pub fn lines_around(&self, plane: usize, row: usize) -> [[Option<usize>; 2]; 2] {
        let rows = self.shape[1];
        let across = |side: usize| match self.beside(0, plane, side) {
            Some(plane) => Some(plane * rows + row),
            None => {
                let ghosts = &self.halo.neighbours[side].ghosts;
                (!ghosts.is_empty()).then(|| ghosts.start / self.pitch + row)
            }
        };
        let within = |side: usize| self.beside(1, row, side).map(|row| plane * rows + row);
        [[across(0), across(1)], [within(0), within(1)]]
    }

    /// The plane, row or column of this rank below or above one.
    #[inline(always)]
    pub fn beside(&self, axis: usize, index: usize, side: usize) -> Option<usize> {
        let last = self.shape[axis] - 1;
        match side {
            0 if index > 0 => Some(index - 1),
            1 if index < last => Some(index + 1),
            _ => self.wraps[axis].then_some(last - index),
        }
    }

    /// The grid's indices of a column of a line.
    #[inline]
    pub fn grid_point(&self, line: usize, column: usize) -> Point {
        let mut point = [0; 3];
        for (slot, index) in [line / self.shape[1], line % self.shape[1], column].into_iter().enumerate() {
            point[self.order[slot]] = self.first[slot] + index;
        }
        point
    }

    /// The element of one of this rank's unknowns.
    pub fn element_at(&self, point: Point) -> usize {
        let [plane, row, column] = [0, 1, 2].map(|slot| point[self.order[slot]] - self.first[slot]);
        (plane * self.shape[1] + row) * self.pitch + column
    }

    /// The fewest lines that a thread should take.
    pub fn least_lines(&self) -> usize {
        LEAST_SHARED.div_ceil(self.pitch)
    }
}

/// Keeps C order, unless the last axis is short. A split axis gives the planes, and otherwise the first that is left.
fn order_for(lens: Point, is_split: bool) -> Point {
    let candidates = (usize::from(is_split)..3).rev();
    let longest = candidates.clone().rev().max_by_key(|&axis| lens[axis]).unwrap_or(2);
    let columns = candidates.clone().find(|&axis| lens[axis] >= LONG_ROW).unwrap_or(longest);
    let mut order = [0, 1, 2];
    order.sort_by_key(|&axis| (axis == columns, lens[axis] == 1 && (axis > 0 || !is_split)));
    order
}
