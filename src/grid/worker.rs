//! What each thread keeps from one pass to the next.

use stencilmg_stencils::StencilError;

use super::measured::Measured;
use super::mesh::Mesh;
use crate::comm::agree;
use crate::simd::{Buffer, Queue};
use crate::workers::{self, Scratch};

pub type Workers = workers::Workers<Worker>;

/// It has its cache lines to itself.
#[derive(Default)]
#[repr(align(128))]
pub struct Worker {
    /// Its max norms. Sums are kept by line.
    pub measured: Measured,
    pub prefetch: Queue,
    /// A few rows.
    pub scratch: Buffer,
}

impl Scratch for Worker {
    fn buffers(&self) -> &[Buffer] {
        std::slice::from_ref(&self.scratch)
    }

    fn buffers_mut(&mut self) -> &mut [Buffer] {
        std::slice::from_mut(&mut self.scratch)
    }
}

impl Workers {
    /// Those that would share a mesh now.
    pub fn for_mesh(&mut self, mesh: &Mesh) -> &mut [Worker] {
        self.for_effort(mesh, 1)
    }

    /// The same for so many times the usual work at each point.
    pub fn for_effort(&mut self, mesh: &Mesh, effort: usize) -> &mut [Worker] {
        let threads = self.threads(mesh.most_threads_for(effort));
        &mut self.each[..threads]
    }

    pub fn reserve_scratch(&mut self, bytes: usize) -> Result<(), StencilError> {
        let outcome = self.buffers_mut().try_for_each(|scratch| scratch.reserve_untouched(bytes));
        agree(&mut self.communicator, outcome)
    }
}
