//! Which planes of a varying operator the next level keeps.
//!
//! A plane is dropped only where the grid is about as fine as anywhere along any axis. There its coupling is strong, so
//! a point smoother has smoothed along it. That one rule serves flat cells and stretched grids, with no line smoother.

use crate::Side;
use crate::axis::Axis;

/// The unknowns of one axis of a level.
#[derive(Clone, Debug)]
pub struct Line {
    positions: Vec<f64>,
    length: f64,
    periodic: bool,
    /// Whether the low wall takes flux, so that the first plane needs no neighbour there.
    drains: bool,
}

impl Line {
    pub fn finest(axis: &Axis) -> Self {
        let from_wall = |index| {
            if axis.edges.is_some() {
                axis.coordinate(index) - axis.origin
            } else {
                (index as f64 + if axis.node { 0.0 } else { 0.5 }) * axis.spacing()
            }
        };
        let (positions, drains) = (axis.unknowns().map(from_wall).collect(), !axis.ends[Side::Low as usize].floats());
        Self { positions, length: axis.size, periodic: axis.periodic(), drains }
    }

    pub fn count(&self) -> usize {
        self.positions.len()
    }

    /// The distance from a plane to the one before. At a wall that is its mirror image, or as far as the next.
    fn gap(&self, index: usize) -> f64 {
        let (x, last) = (&self.positions, self.count() - 1);
        match index {
            _ if 0 < index && index <= last => x[index] - x[index - 1],
            _ if self.periodic || last == 0 => self.length - x[last] + x[0],
            0 => (2.0 * x[0]).max(x[1] - x[0]),
            _ => (2.0 * (self.length - x[last])).max(x[last] - x[last - 1]),
        }
    }

    pub fn width(&self, index: usize) -> f64 {
        0.5 * (self.gap(index) + self.gap(index + 1))
    }

    /// Drops every other plane among those no wider than `limit`.
    fn split(&self, limit: f64) -> Split {
        let (count, mut dropped) = (self.count(), vec![false; self.count()]);
        // On a periodic axis an odd count leaves two kept planes side by side. They go where the gap is longest.
        let longest = (0..count).map(|index| self.gap(index)).fold(0.0, f64::max);
        let order = match (0..count).find(|&index| self.gap(index) >= (1.0 - 1e-9) * longest) {
            _ if count == 1 => 0..0,
            Some(start) if self.periodic => start + 1..start + count,
            _ => usize::from(!self.drains && (count > 2 || self.width(1) <= limit))..count,
        };
        for index in order {
            dropped[index % count] = self.width(index % count) <= limit && !(index > 0 && dropped[(index - 1) % count]);
        }
        let kept: Vec<usize> = (0..count).filter(|&index| !dropped[index]).collect();
        let below = dropped
            .iter()
            .scan(-1, |coarse, &dropped| Some(*coarse + isize::from(!dropped)).inspect(|next| *coarse = *next));
        Split { kept, below: below.collect(), periodic: self.periodic }
    }
}

/// The lines of a level, and how wide a plane could be and still be dropped on the level before.
#[derive(Clone, Debug)]
pub struct Selection {
    pub lines: [Line; 3],
    limit: f64,
}

impl Selection {
    pub fn new(lines: [Line; 3]) -> Self {
        Self { lines, limit: 0.0 }
    }

    /// The longest side of the box over the least spacing.
    pub fn aspect(&self) -> f64 {
        let lines = self.lines.iter().filter(|line| line.count() > 1);
        let least = lines
            .clone()
            .flat_map(|line| (0..line.count()).map(|index| line.width(index)))
            .fold(f64::INFINITY, f64::min);
        lines.map(|line| line.length / least).fold(1.0, f64::max)
    }

    /// Moves on to the next level, unless this is a single point. Axes that are not `strong` stay as they are.
    pub fn coarsen(&mut self, strong: [bool; 3]) -> Option<[Split; 3]> {
        let candidates = |strong: [bool; 3]| [0, 1, 2].map(|axis| strong[axis] && self.lines[axis].count() > 1);
        let chosen = [candidates(strong), candidates([true; 3])].into_iter().find(|chosen| chosen.contains(&true))?;
        let widths = (0..3)
            .filter(|&axis| chosen[axis])
            .flat_map(|axis| (0..self.lines[axis].count()).map(move |index| (axis, index)));
        let least = widths.map(|(axis, index)| self.lines[axis].width(index)).fold(f64::INFINITY, f64::min);
        self.limit = (2.0 * self.limit).max(2.0 * (1.0 - 1e-6) * least).max(f64::MIN_POSITIVE);
        loop {
            let splits = [0, 1, 2].map(|axis| self.lines[axis].split(if chosen[axis] { self.limit } else { -1.0 }));
            if splits.iter().any(Split::coarsens) {
                for (line, split) in self.lines.iter_mut().zip(&splits) {
                    line.positions = split.kept.iter().map(|&index| line.positions[index]).collect();
                }
                return Some(splits);
            }
            self.limit *= 2.0;
        }
    }
}

/// The planes that the next level keeps along one axis. No two dropped planes are neighbours.
///
/// Indices may lie past the ends: a periodic axis repeats, and a walled one goes on with kept planes.
#[derive(Clone, Debug)]
pub struct Split {
    kept: Vec<usize>,
    /// For each fine plane, the last coarse plane at or below it.
    below: Vec<isize>,
    pub periodic: bool,
}

impl Split {
    /// The fine and the coarse count.
    pub fn counts(&self) -> [usize; 2] {
        [self.below.len(), self.kept.len()]
    }

    pub fn coarsens(&self) -> bool {
        self.kept.len() < self.below.len()
    }

    /// The fine index of a coarse plane.
    #[inline]
    pub fn fine(&self, coarse: isize) -> isize {
        let [fine_count, count] = self.counts();
        match self.kept.get(coarse as usize) {
            Some(&fine) => fine as isize,
            None if self.periodic => {
                self.kept[coarse.rem_euclid(count as isize) as usize] as isize
                    + coarse.div_euclid(count as isize) * fine_count as isize
            }
            None => coarse + if coarse < 0 { 0 } else { (fine_count - count) as isize },
        }
    }

    /// The last coarse plane at or below a fine one.
    #[inline]
    pub fn below(&self, fine: isize) -> isize {
        let [count, coarse_count] = self.counts();
        match self.below.get(fine as usize) {
            Some(&coarse) => coarse,
            None if self.periodic => {
                self.below[fine.rem_euclid(count as isize) as usize]
                    + fine.div_euclid(count as isize) * coarse_count as isize
            }
            None => fine - if fine < 0 { 0 } else { (count - coarse_count) as isize },
        }
    }

    #[inline]
    pub fn keeps(&self, fine: isize) -> bool {
        self.fine(self.below(fine)) == fine
    }

    /// Whether an index is that of a plane.
    pub fn has(&self, fine: isize) -> bool {
        self.periodic || (fine as usize) < self.below.len()
    }
}
