//! What a kind of operator supplies for each of its levels.

use std::ops::Range;

use super::kernels::{Lookahead, Tile};
use super::level::{Context, Level, Queue};
use super::mesh::{At, Mesh};
use super::stage::{Footprint, Stage};
use super::vectors::Slot;
use super::worker::Worker;

/// Before the coarse correction, or after it.
#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    Down,
    Up,
}

/// The weights of one level, its smoother, and its transfers to the next.
pub trait Operator: Sized + Send + Sync + 'static {
    /// A stage of the smoother or of a transfer.
    type Step: Copy + Send + Sync;
    /// What else its cycles work with.
    type Shared: Send + Sync;
    /// Of the equation. One of second order has fluxes.
    const ORDER: usize;
    /// The fewest planes of a tile in 2D.
    const THINNEST_TILE: usize = 1;

    fn mesh(&self) -> &Mesh;

    fn footprint(step: Self::Step) -> Footprint;

    /// Runs a stage on a tile.
    fn visit<'m>(&'m self, shared: &'m Self::Shared, stage: Stage<Self::Step>, tile: Tile<'m>, worker: &'m mut Worker);

    /// `x ← S(x)`.
    fn smooth(&self, way: Way, is_symmetric: bool, queue: &mut Queue<Self::Step>);

    /// `b_c ← Pᵀ from`. It may spoil the vector that does not hold `x`.
    fn restrict(&self, from: Slot, queue: &mut Queue<Self::Step>);

    /// `x ← x + P from`, where that is a vector of the next level.
    fn prolong(&self, from: Slot, queue: &mut Queue<Self::Step>);

    /// What stands for the coarse correction on the last grid. Unless `x` is 0, the other vector has its defect.
    fn correct_last(level: &mut Level<Self>, context: &mut Context<Self>);

    /// On the finest level: sets to 0 the values at points that are no unknowns, in a line from some column on.
    fn mask(&self, at: At, first: usize, values: &mut [f64]);

    /// The steps before and after the coarse correction, and the most points of the stencil.
    fn steps(&self) -> [usize; 2];

    fn stencil_points(&self) -> usize;

    fn bytes(&self) -> usize;

    /// For each line, the blocks of columns that passes visit. Vectors are 0 in the others. With no entry, they visit all.
    fn spans(&self) -> &[Range<u32>] {
        &[]
    }

    /// Asks for the memory that the next tile will need.
    fn prefetch(&self, _shared: &Self::Shared, _ahead: &Lookahead<Self::Step>, _worker: &mut Worker) {}

    /// Sets `x` to 0 at the points that are no unknowns, if prolongation does not.
    fn mask_x(&self, _queue: &mut Queue<Self::Step>) {}

    /// On the finest level, once a correction is queued: adds what the cycle leaves out.
    fn complete_correction(_finest: &mut Level<Self>, _context: &mut Context<Self>) {}
}
