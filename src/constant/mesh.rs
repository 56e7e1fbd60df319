//! The points of a level, and how the axes of the grid map to its planes, rows and columns.

use std::ops::Range;

use stencilmg_stencils::{Domain, Point};

use super::kernels::{COLUMNS, GHOSTS, Order, Storage};
use crate::simd::{Region, Span};
use crate::wavefront::Axis;
use crate::workers::LEAST_SHARED;

/// The planes or rows that a rank keeps on each side of its own. A pass that needs more is run in parts.
pub const HALO_DEPTH: usize = 12;

/// The points in a tile, and the most blocks in one of its rows. Smaller tiles are measured to be slower.
pub const TILE_POINTS: usize = 1 << 15;
const TILE_BLOCKS: usize = 128;

/// A pass works on a dozen planes at once. They stay in a core's own cache if a tile has about so many points of each.
/// But it keeps at least so many rows, since the rows that later stages lag into are read from memory twice.
const SLAB_POINTS: usize = 6 << 10;
const SLAB_ROWS: usize = 48;

/// Starting and joining `t` threads costs about as much as relaxing `t` times this many points. So a level of `n` points
/// is done soonest by `sqrt(n / POINTS_PER_START)` threads.
const POINTS_PER_START: usize = 1000;

/// The last axis holds the columns unless padding makes the levels more than this many times as large as the grid. Two
/// vectors of f32 then stay under 16 bytes an unknown.
const MOST_PADDED: f64 = 1.85;

/// The memory of a grid with fewer points hardly matters, so it may be padded twice as much.
const SMALL_GRID: usize = 1 << 16;

/// Which axis of the grid gives the planes, the rows and the columns of every level. Their indices count unknowns.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Layout {
    pub order: Point,
}

impl Layout {
    /// Keeps the order of the caller's arrays, unless their fastest axis would be mostly padding. The ranks of a split grid
    /// never share a row.
    pub fn new(domain: &Domain, arrays: ndarray::Order) -> Self {
        let mut order = if arrays.is_row_major() { [0, 1, 2] } else { [2, 1, 0] };
        let lens = domain.unknowns().map(|range| range.len());
        let spread = lens.iter().filter(|&&len| len > 1).count().max(1) as i32;
        let padded = |axis: usize| {
            let level = |k: i32| (lens[axis] >> k).next_multiple_of(COLUMNS) as f64 / 2f64.powi(k * (spread - 1));
            (0..6).map(level).sum::<f64>() / lens[axis] as f64
        };
        let candidates = order.into_iter().rev().filter(|&axis| axis > 0 || !domain.is_split());
        let least = candidates.clone().min_by(|&a, &b| padded(a).total_cmp(&padded(b))).unwrap_or(2);
        // A gain of less than a quarter does not pay for reading the caller's arrays with a stride.
        let most_padded = MOST_PADDED * if lens.iter().product::<usize>() < SMALL_GRID { 2.0 } else { 1.0 };
        let will_do = |&axis: &usize| padded(axis) <= most_padded.max(1.25 * padded(least));
        let columns = candidates.clone().find(will_do).unwrap_or(least);
        order.sort_by_key(|&axis| (axis == columns, lens[axis] > 1));
        Self { order }
    }

    /// Where the axis x went.
    pub fn slot_of_x(&self) -> usize {
        self.order.iter().position(|&axis| axis == 0).expect("a permutation")
    }

    /// From planes, rows and columns back to the grid's order of axes.
    pub fn restore<T: Copy>(&self, slots: [T; 3]) -> [T; 3] {
        let mut axes = slots;
        self.order.into_iter().zip(slots).for_each(|(axis, value)| axes[axis] = value);
        axes
    }

    /// A box of grid points, in the indices of the finest level.
    pub fn region(&self, domain: &Domain, points: &[Range<usize>; 3]) -> Region {
        let first = domain.unknowns().map(|range| range.start as isize);
        self.order.map(|axis| Span::new(points[axis].start as isize, points[axis].end as isize).shifted(-first[axis]))
    }
}

/// How a level is split among ranks.
#[derive(Clone, Debug)]
pub struct Partition {
    /// 0 if they share out its planes, and 1 if its rows.
    pub axis: usize,
    pub rank: usize,
    /// What each rank owns.
    pub owners: Vec<Span>,
    /// What each rank restricts to on the next level.
    pub coarse_shares: Vec<Span>,
}

#[derive(Clone, Debug)]
pub struct Mesh {
    pub shape: Point,
    pub periodic: [bool; 3],
    pub partition: Option<Partition>,
    /// The planes, rows and blocks of this rank.
    pub own: Region,
    /// How the vectors of a cycle lie in memory, with their halos.
    pub vectors: Storage,
    /// The planes, rows and blocks of a tile.
    pub tile: Point,
}

impl Mesh {
    pub fn new(shape: Point, periodic: [bool; 3], partition: Option<Partition>, order: Order) -> Self {
        let blocks = Self::blocks_for(shape[2], periodic[2]);
        let mut own = [shape[0], shape[1], blocks].map(Span::of);
        let mut stored = [own[0], own[1]];
        let mut wraps = [periodic[0], periodic[1]];
        if let Some(Partition { axis, rank, ref owners, .. }) = partition {
            own[axis] = owners[rank];
            let halo = own[axis].grown(HALO_DEPTH);
            stored[axis] = if periodic[axis] { halo } else { halo.meet(Span::of(shape[axis])) };
            wraps[axis] = false;
        }
        let vectors = Storage::halves(order, stored, blocks).wrapping(wraps);
        Self { shape, periodic, partition, own, vectors, tile: tile_for(stored.map(Span::len), blocks) }
    }

    /// The blocks of a row with so many columns.
    pub fn blocks_for(columns: usize, periodic: bool) -> usize {
        (columns + if needs_ghosts(columns, periodic) { 2 * GHOSTS } else { 0 }).div_ceil(COLUMNS)
    }

    pub fn points(&self) -> usize {
        self.shape.iter().product()
    }

    pub fn blocks(&self) -> usize {
        self.own[2].len()
    }

    /// Whether the rows end in copies of the columns at their other ends.
    pub fn has_ghost_columns(&self) -> bool {
        needs_ghosts(self.shape[2], self.periodic[2])
    }

    /// The plane or row of the level that an index stands for.
    #[inline(always)]
    pub fn wrapped(&self, axis: usize, index: isize) -> usize {
        let len = self.shape[axis];
        if (index as usize) < len { index as usize } else { index.rem_euclid(len as isize) as usize }
    }

    /// This rank's points in natural order.
    pub fn dense(&self) -> Storage {
        Storage::dense([self.own[0], self.own[1]], self.shape[2]).wrapping(self.vectors.wraps)
    }

    /// What the wavefront needs to know. If the rows must stay whole, it gets them as one tile.
    pub fn axes(&self, whole_rows: bool) -> [Axis; 3] {
        let ([planes, rows], tile) = (self.vectors.lines, self.tile);
        let limits = [planes, rows, self.own[2]];
        let wraps = [self.vectors.wraps[0], self.vectors.wraps[1], self.periodic[2]];
        let tile = [tile[0], tile[1], if whole_rows { self.blocks() } else { tile[2] }];
        [0, 1, 2].map(|axis| Axis { own: self.own[axis], limits: limits[axis], wraps: wraps[axis], tile: tile[axis] })
    }

    /// The most threads that it pays to use.
    pub fn most_threads(&self) -> usize {
        let points = self.own.iter().map(|span| span.len()).product::<usize>() * COLUMNS;
        if points < LEAST_SHARED { 1 } else { (points / POINTS_PER_START).isqrt() }
    }
}

/// The tile of a level that has so many planes and rows, of so many blocks.
fn tile_for([planes, rows]: [usize; 2], blocks: usize) -> Point {
    // One more block spares a row with ghost columns, or with both its boundary nodes, a sliver of a tile.
    let blocks = if blocks <= TILE_BLOCKS + 1 { blocks } else { TILE_BLOCKS };
    let lines = TILE_POINTS / COLUMNS / blocks;
    let slab = if planes > 1 { (SLAB_POINTS / COLUMNS / blocks).max(SLAB_ROWS) } else { lines };
    let rows = slab.min(lines).next_multiple_of(2).min(rows).max(1);
    // Each coarse plane stands for two.
    [(lines / rows / 2 * 2).max(1), rows, blocks]
}

/// A periodic row is read as a ring of whole blocks. If it does not fill them, its padding repeats its ends.
fn needs_ghosts(columns: usize, periodic: bool) -> bool {
    periodic && columns > 1 && !columns.is_multiple_of(COLUMNS)
}
