//! Which planes of a varying operator the next level keeps.
//!
//! Point relaxation smooths along an axis only where the grid is about as fine as it is along any other, so the planes
//! there are dropped first. If that shrinks a level too little, wider ones go too, and the level is relaxed along lines.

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

/// The most that a level may be of the one above, once it costs line relaxation.
const THRIFTY: f64 = 0.27;

/// Point relaxation is enough for a dropped plane that is this much wider than those along another axis.
const TOLERATED: f64 = 3.0;

/// Past this ratio of widths, rounding the strong links of a coarse level to f32 would swamp the weak ones. A
/// contrast lowers it by its square root.
const FLATTEST: f64 = 1024.0;

/// The lines of a level.
#[derive(Clone, Debug)]
pub struct Selection {
    pub lines: [Line; 3],
    /// Levels of no more points than this take too little memory to matter.
    negligible: usize,
    /// The largest volume of a cell of the finest level over the least.
    unevenness: f64,
}

impl Selection {
    pub fn new(lines: [Line; 3]) -> Self {
        let counts = lines.each_ref().map(Line::count);
        // Lines save memory, but in 2D they cost time.
        let small = if counts.contains(&1) { 1 << 18 } else { 0 };
        let unevenness = lines.iter().map(|line| {
            let widths = (0..line.count()).map(|index| line.width(index));
            widths.clone().fold(0.0, f64::max) / widths.fold(f64::INFINITY, f64::min)
        });
        Self {
            unevenness: unevenness.product(),
            negligible: usize::max(counts.iter().product::<usize>() / 256, small),
            lines,
        }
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

    /// Moves on to the next level, unless this is a single point, given each axis's share of the conductivity, and
    /// the largest diagonal of the finest level over the least.
    ///
    /// Also returns the axes along which this level must be relaxed by lines.
    pub fn coarsen(&mut self, shares: [f64; 3], contrast: f64) -> Option<([Split; 3], [bool; 3])> {
        let (counts, strongest) = (self.lines.each_ref().map(Line::count), shares.into_iter().fold(0.0, f64::max));
        let axes = || (0..3).filter(|&axis| counts[axis] > 1);
        // A weak axis acts as if it were longer.
        let stretch =
            shares.map(|share| if 3.0 * share < strongest { (strongest / share).sqrt().clamp(2.0, 1e30) } else { 1.0 });
        let widths = |axis: usize| {
            let line = &self.lines[axis];
            (0..counts[axis]).map(move |index| line.width(index) * stretch[axis])
        };
        let least = [0, 1, 2].map(|axis| widths(axis).fold(f64::INFINITY, f64::min));
        let split = |limits: [f64; 3]| [0, 1, 2].map(|axis| self.lines[axis].split(limits[axis] / stretch[axis]));

        let finest = axes().map(|axis| least[axis]).reduce(f64::min)?;
        let mut by_points = (2.0 * (1.0 - 1e-6) * finest).max(f64::MIN_POSITIVE);
        while !split([by_points; 3]).iter().any(Split::coarsens) {
            by_points *= 2.0;
        }
        // Lines cannot smooth a cell that is thin along both of the other axes.
        let (is_solid, widest) = (axes().count() == 3, axes().flat_map(widths).fold(0.0, f64::max));
        let bearable = [0, 1, 2].map(|axis| match is_solid {
            true => by_points.max(2.0 * least[(axis + 1) % 3].max(least[(axis + 2) % 3])),
            false => f64::INFINITY,
        });
        let flattest = FLATTEST / (contrast / self.unevenness).max(1.0).sqrt();
        let (mut limit, most) = (by_points, widest.min(flattest * finest).max(by_points));
        let split = |limit: f64| split(bearable.map(|most| limit.min(most)));
        let affordable = if is_solid { THRIFTY } else { 0.55 };
        if counts.iter().product::<usize>() > self.negligible && share_kept(&split(limit)) > affordable {
            while limit < most && share_kept(&split(limit)) > THRIFTY {
                limit = most.min(1.2 * limit);
            }
            // Lines are paid for by now, so planes that are a little wider go too.
            limit = if share_kept(&split(limit)) > affordable { by_points } else { most.min(1.7 * limit) };
        }

        let splits = split(limit);
        let widest = [0, 1, 2].map(|axis| {
            let dropped = widths(axis).zip(0..).filter(|(_, index)| !splits[axis].keeps(*index));
            dropped.fold(0.0, |widest, (width, _)| width.max(widest))
        });
        let needs_lines = |axis: usize| {
            counts[axis] > 1
                && axes().any(|other| other != axis && widest[other] > by_points.max(TOLERATED * least[axis]))
        };
        let by_lines = [0, 1, 2].map(needs_lines);
        for (line, split) in self.lines.iter_mut().zip(&splits) {
            line.positions = split.kept.iter().map(|&index| line.positions[index]).collect();
        }
        Some((splits, by_lines))
    }
}

/// The points of a coarse level over those of the fine one, leaving out the odd plane at the end of an axis.
fn share_kept(splits: &[Split; 3]) -> f64 {
    let shares = splits.iter().map(Split::counts).filter(|[fine, _]| *fine > 1);
    shares.map(|[fine, coarse]| (coarse - 1) as f64 / (fine - 1) as f64).product()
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

    pub fn kept(&self) -> &[usize] {
        &self.kept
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
