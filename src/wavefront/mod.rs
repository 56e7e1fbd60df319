//! The schedule of a pass. It knows no stencil.
//!
//! A pass is a list of stages, each of which visits every point of a level once. They all run in place, in one sweep
//! through memory, with each stage a fixed distance behind the first: its *lag*. Along one axis, with three stages:
//!
//! ```text
//! stage 2      \ band /  wedge  \ band /        Bands shrink with the lag, so they need nothing from each other.
//! stage 1     \        /       \        /       The wedges between them run after all the bands.
//! stage 0    \          /     \          /      Within each piece, slanted tiles keep the work in cache.
//! ```
//!
//! The schedule keeps one promise. If stage `t` follows stage `s`, and two points are no farther apart along any axis
//! than `lag[t] - lag[s]`, then `s` visits the one before `t` visits the other. So it only reorders work that is
//! independent, and the result does not depend on the cut or on the number of threads.

mod cut;
#[cfg(test)]
mod tests;
mod threads;
mod tile;

use cut::Cut;
use threads::fork;

use crate::simd::Span;

pub use threads::{join, with_threads_awake};
pub use tile::Tile;

/// How far a stage runs behind the start of its pass, in planes, rows and blocks of columns.
pub type Lag = [usize; 3];

/// The lags along planes and rows of stages that each write some vectors, and read some in the next plane and in the next
/// row, as a bit for each. A stage runs one behind any that writes what it reads there, or reads there what it writes.
pub fn lags<const MOST: usize>(stages: impl Iterator<Item = (u8, [u8; 2])>, counts: [usize; 3]) -> [Lag; MOST] {
    let mut lags = [[0; 3]; MOST];
    // Along each axis: what the stages with the present lag have written, and have read in the next plane or row.
    let [mut written, mut reached] = [[0; 2]; 2];
    let mut lag = [0; 3];
    for ((writes, reaches), its_lag) in stages.zip(&mut lags) {
        for axis in (0..2).filter(|&axis| counts[axis] > 1) {
            if reaches[axis] & written[axis] != 0 || writes & reached[axis] != 0 {
                (lag[axis], written[axis], reached[axis]) = (lag[axis] + 1, 0, 0);
            }
            written[axis] |= writes;
            reached[axis] |= reaches[axis];
        }
        *its_lag = lag;
    }
    lags
}

/// The indices of a level along planes, rows or blocks of columns.
#[derive(Clone, Copy, Debug)]
pub struct Axis {
    /// Those that the last stage visits.
    pub own: Span,
    /// Those that there are. Earlier stages reach into any that belong to other ranks, as far as later ones need.
    pub limits: Span,
    /// Whether the two ends are neighbours. Regions may then run past them, and stand for their indices modulo `own`.
    pub wraps: bool,
    /// The thickness of a tile. An axis that is no thicker is left whole if it wraps or holds the columns.
    pub tile: usize,
}

/// The schedule of one pass over one level.
pub struct Wavefront<'a> {
    cuts: [Cut; 3],
    lags: &'a [Lag],
    threads: usize,
}

/// Columns are cut into bands of at least so many blocks. That cut ignores the threads, so that every piece of a row is
/// the same in any run, and with it every sum.
const COLUMN_BAND: usize = 128;

impl<'a> Wavefront<'a> {
    /// A schedule for stages with these lags, which must not decrease, on at most so many threads.
    pub fn new(axes: [Axis; 3], lags: &'a [Lag], threads: usize) -> Self {
        let depth = lags.last().copied().unwrap_or_default();
        let most = [0, 1, 2].map(|axis| Cut::most_bands(&axes[axis], depth[axis]));
        let columns = most[2].min(axes[2].own.len() / COLUMN_BAND.max(axes[2].tile)).max(1);
        let [planes, rows] = share_out([most[0], most[1]], columns, threads);
        let bands = [planes, rows, columns];
        let cuts = [0, 1, 2].map(|axis| Cut::new(axes[axis], depth[axis], bands[axis], axis == 2));
        Self { cuts, lags, threads: threads.min(planes * rows * columns) }
    }

    /// The threads that have work.
    pub fn threads(&self) -> usize {
        self.threads
    }

    /// Calls `work` on every tile, in the caller's rayon pool. There must be a worker for each of the threads.
    pub fn run<W: Send>(&self, workers: &mut [W], work: &(impl Fn(&mut W, &Tile) + Sync)) {
        for phase in self.phases() {
            fork(&mut workers[..self.threads], 0, &|thread, worker| {
                self.each_tile(phase, thread, |tile| work(worker, tile));
            });
        }
    }

    /// All the points that the stages visit, over those of the busiest thread of each phase.
    pub fn speed_up(&self) -> f64 {
        let work = |phase, thread| {
            let mut points = 0;
            self.each_tile(phase, thread, |tile| {
                let regions = (0..self.lags.len()).filter_map(|stage| tile.region(stage));
                points += regions.map(|region| region.iter().map(|span| span.len()).product::<usize>()).sum::<usize>();
            });
            points
        };
        let phases: Vec<Vec<_>> =
            self.phases().map(|phase| (0..self.threads).map(|thread| work(phase, thread)).collect()).collect();
        phases.iter().flatten().sum::<usize>() as f64
            / phases.iter().filter_map(|phase| phase.iter().max()).sum::<usize>() as f64
    }

    /// A phase holds the pieces that are a wedge along so many axes, and a band along the others.
    fn phases(&self) -> impl Iterator<Item = u32> + use<> {
        0..=self.cuts.iter().filter(|cut| cut.has_wedges()).count() as u32
    }

    /// The tiles of one thread in one phase, in order. Its pieces lie in the same place in every phase and pass.
    fn each_tile(&self, phase: u32, thread: usize, mut visit: impl FnMut(&Tile)) {
        let [planes, rows, columns] = self.cuts.each_ref().map(Cut::bands);
        let pieces = planes * rows * columns;
        for wedges in (0..8u8).filter(|wedges| wedges.count_ones() == phase) {
            for piece in thread * pieces / self.threads..(thread + 1) * pieces / self.threads {
                let index = [piece / columns / rows, piece / columns % rows, piece % columns];
                let [zs, ys, xs] = [0, 1, 2].map(|axis| self.cuts[axis].parts(index[axis], wedges >> axis & 1 == 1));
                for z in zs.iter().flatten() {
                    for y in ys.iter().flatten() {
                        xs.iter().flatten().for_each(|x| Tile::each([z, y, x], self.lags, &mut visit));
                    }
                }
            }
        }
    }
}

/// The bands of planes and of rows that keep the most threads busy. Planes are cut first, since tiles of few rows are
/// slow.
fn share_out([most_planes, most_rows]: [usize; 2], columns: usize, threads: usize) -> [usize; 2] {
    let busy = |[planes, rows]: [usize; 2]| {
        let pieces = planes * rows * columns;
        pieces as f64 / pieces.next_multiple_of(threads) as f64
    };
    let candidates = (1..=most_rows.min(threads)).map(|rows| [most_planes.min(threads / rows), rows]);
    candidates.fold([1, 1], |best, other| if busy(other) > busy(best) { other } else { best })
}
