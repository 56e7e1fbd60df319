//! What the threads and ranks of a solver keep between passes.

use stencilmg_stencils::StencilError;

use super::array::{COLUMNS, Memory};
use super::combine::Reduction;
use super::grid_transfer::Ring;
use super::residual::Copies;
use crate::comm::Communicator;
use crate::simd::{Buffer, Queue, Simd, Sum};
use crate::wavefront::Lag;
use crate::workers::{self, Workers};

/// The parts of a worker's scratch. Each is at most about a tile, however large the grid is.
#[derive(Clone, Copy)]
pub(super) enum Part {
    /// Coarse planes that have been prolonged along their rows.
    Prolonged,
    /// Fine planes that have been restricted across their rows.
    Restricted,
    /// One plane of what is to be restricted, or of what has been restricted across planes.
    Plane,
    /// A few rows of the exact residual.
    Residual,
    /// Copies of rows of `u`.
    Copies,
}

/// The bytes of each [`Part`].
pub type ScratchSizes = [usize; 5];

/// The blocks of the exact residual that stay in the nearest cache until they are used.
pub(super) const RESIDUAL_BLOCKS: usize = 2048 / COLUMNS;

/// What the stages of one thread have measured.
#[derive(Clone, Copy, Default)]
pub(super) struct Reductions {
    pub residual: Reduction,
    pub correction: Reduction,
    /// The max norms of the `u` of an exact residual, and of what a restriction wrote.
    pub solution: f64,
    pub restricted: f64,
    pub products: [[Sum; 2]; 2],
}

impl Reductions {
    pub fn merge(&mut self, other: &Self) {
        self.residual.merge(&other.residual);
        self.correction.merge(&other.correction);
        self.solution = self.solution.max(other.solution);
        self.restricted = self.restricted.max(other.restricted);
        let theirs = other.products.as_flattened();
        self.products.as_flattened_mut().iter_mut().zip(theirs).for_each(|(sum, other)| sum.merge(other));
    }
}

/// What a thread remembers from one tile to the next.
#[derive(Default)]
pub(super) struct State {
    pub reductions: Reductions,
    pub prolonged: Ring,
    pub restricted: Ring,
    pub copies: Copies,
    pub prefetch: Queue,
}

/// It has its cache lines to itself.
#[derive(Default)]
#[repr(align(128))]
pub struct Worker {
    scratch: [Buffer; 5],
    state: State,
}

/// A thread's scratch and state, while it works.
pub(super) struct Scratch<'a> {
    parts: [Memory<'a>; 5],
    pub state: &'a mut State,
}

impl Worker {
    pub(super) fn scratch(&mut self) -> Scratch<'_> {
        Scratch { parts: self.scratch.each_mut().map(|part| Memory::new(part.bytes_mut())), state: &mut self.state }
    }

    pub(super) fn take_reductions(&mut self) -> Reductions {
        std::mem::take(&mut self.state.reductions)
    }
}

impl<'a> Scratch<'a> {
    pub fn memory(&self, part: Part) -> Memory<'a> {
        self.parts[part as usize]
    }

    /// Forgets what is in it.
    pub fn invalidate(&mut self) {
        (self.state.prolonged, self.state.restricted, self.state.copies) = Default::default();
    }
}

impl workers::Scratch for Worker {
    fn buffers(&self) -> &[Buffer] {
        &self.scratch
    }

    fn buffers_mut(&mut self) -> &mut [Buffer] {
        &mut self.scratch
    }
}

/// The workers, and what the thread that leads them needs.
pub struct Crew {
    pub workers: Workers<Worker>,
    pub(super) lags: Vec<Lag>,
    /// For the halos of `u` and of the exact residual.
    pub(super) halos: [Buffer; 2],
}

impl Crew {
    pub fn new(simd: Simd, communicator: Option<Communicator>, worth: usize) -> Self {
        Self { workers: Workers::new(simd, communicator, worth), lags: Vec::new(), halos: Default::default() }
    }

    /// Makes room for passes of so many stages, which need this much scratch.
    pub fn reserve(&mut self, stages: usize, sizes: ScratchSizes) -> Result<(), StencilError> {
        self.lags.reserve(stages);
        self.workers.buffers_mut().zip(sizes.into_iter().cycle()).try_for_each(|(part, bytes)| part.reserve(bytes))
    }

    pub fn buffers_mut(&mut self) -> impl Iterator<Item = &mut Buffer> {
        self.workers.buffers_mut().chain(&mut self.halos)
    }

    pub fn bytes(&self) -> usize {
        self.workers.bytes() + self.halos.iter().map(Buffer::bytes).sum::<usize>()
    }
}
