//! The threads and ranks that run a solver's kernels.

use crate::comm::Communicator;
use crate::simd::{Buffer, Simd};

/// Fewer points than this are not worth another thread: moving them to its cache takes as long as relaxing them.
pub const LEAST_SHARED: usize = 1 << 13;

/// A smaller grid loses only microseconds to a stride, so it keeps its layout, and gives the same bits in either order.
pub const LEAST_LAID_OUT_AGAIN: usize = 3000;

/// Memory that kernels work in. What it holds between two passes does not matter.
pub trait Scratch: Default {
    fn buffers(&self) -> &[Buffer];

    fn buffers_mut(&mut self) -> &mut [Buffer];
}

pub struct Workers<W> {
    pub simd: Simd,
    /// To the other ranks, if the grid is split.
    pub communicator: Option<Communicator>,
    /// One for each thread that may take part in a pass.
    pub each: Vec<W>,
}

impl<W: Scratch> Workers<W> {
    /// As many as there can be threads, but no more than the finest level is worth.
    pub fn new(simd: Simd, communicator: Option<Communicator>, worth: usize) -> Self {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let count = if worth > 1 { rayon::current_num_threads().max(cores()).min(worth) } else { 1 };
        Self { simd, communicator, each: (0..count).map(|_| W::default()).collect() }
    }

    /// The threads that work which is worth so many would use now.
    pub fn threads(&self, worth: usize) -> usize {
        threads_among(&self.each, worth)
    }

    /// The same for a whole call, which then runs inside the pool. But messages to other ranks stay on the caller's thread.
    pub fn on_call(&self, worth: usize) -> usize {
        if self.communicator.is_some() && rayon::current_thread_index().is_none() { 1 } else { self.threads(worth) }
    }

    pub fn buffers_mut(&mut self) -> impl Iterator<Item = &mut Buffer> {
        self.each.iter_mut().flat_map(W::buffers_mut)
    }

    pub fn bytes(&self) -> usize {
        let scratch: usize = self.each.iter().flat_map(W::buffers).map(Buffer::bytes).sum();
        scratch + self.communicator.as_ref().map_or(0, Communicator::bytes)
    }
}

/// Small work does not ask rayon, which would start its pool.
pub fn threads_among<W>(workers: &[W], worth: usize) -> usize {
    match worth.min(workers.len()) {
        most @ 2.. => most.min(rayon::current_num_threads()),
        _ => 1,
    }
}
