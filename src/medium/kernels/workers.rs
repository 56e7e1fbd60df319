//! The threads and ranks that run kernels, and what each thread keeps.

use half::f16;
use stencilmg_stencils::StencilError;

use crate::algorithms::Measured;
use crate::comm::{Communicator, agree};
use crate::medium::mesh::{LEAST_SHARED, Mesh};
use crate::precision::Precision;
use crate::simd::{Buffer, Element, Kernel, Lanes, Queue, Simd};

/// It has its cache lines to itself.
#[derive(Default)]
#[repr(align(128))]
pub struct Worker {
    pub(super) measured: Measured,
    pub(super) prefetch: Queue,
    /// A few rows.
    pub(super) scratch: Buffer,
}

pub struct Workers {
    pub simd: Simd,
    pub communicator: Option<Communicator>,
    /// One for each thread that may take part in a pass.
    pub(super) each: Vec<Worker>,
}

impl Workers {
    pub fn new(finest: &Mesh, simd: Simd, communicator: Option<Communicator>) -> Self {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let count = if finest.lines() > finest.least_lines() { rayon::current_num_threads().max(cores()) } else { 1 };
        Self { simd, communicator, each: (0..count.min(finest.lines().max(1))).map(|_| Worker::default()).collect() }
    }

    /// The most threads that any pass uses.
    pub fn count(&self) -> usize {
        self.each.len()
    }

    /// The threads that a pass over a mesh would use now.
    pub fn threads(&self, mesh: &Mesh) -> usize {
        let most = (mesh.len() / LEAST_SHARED).min(self.each.len());
        if most > 1 { most.min(rayon::current_num_threads()) } else { 1 }
    }

    /// The workers of those.
    pub fn for_mesh(&mut self, mesh: &Mesh) -> &mut [Worker] {
        let threads = self.threads(mesh);
        &mut self.each[..threads]
    }

    pub fn reserve_scratch(&mut self, bytes: usize) -> Result<(), StencilError> {
        agree(
            &mut self.communicator,
            self.each.iter_mut().try_for_each(|worker| worker.scratch.reserve_untouched(bytes)),
        )
    }

    pub fn bytes(&self) -> usize {
        let scratch: usize = self.each.iter().map(|worker| worker.scratch.bytes()).sum();
        scratch + self.communicator.as_ref().map_or(0, Communicator::bytes)
    }
}

/// A loop that is generic over its lanes, and over the format `W` of the couplings that it reads.
pub trait Coupled {
    fn run<V: Lanes, W: Element>(self);
}

impl Simd {
    /// Runs it on couplings of this precision.
    #[inline]
    pub(super) fn run_coupled(self, precision: Precision, kernel: impl Coupled) {
        struct Typed<K, const IS_HALF: bool>(K);
        impl<K: Coupled, const IS_HALF: bool> Kernel for Typed<K, IS_HALF> {
            type Output = ();

            #[inline(always)]
            fn run<V: Lanes>(self) {
                if const { IS_HALF } { self.0.run::<V, f16>() } else { self.0.run::<V, V::Real>() }
            }
        }
        match precision {
            Precision::F16 => self.run_single(Typed::<_, true>(kernel)),
            _ => self.run(precision, Typed::<_, false>(kernel)),
        }
    }
}
