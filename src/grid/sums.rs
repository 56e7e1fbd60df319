//! Exact sums over the regions of a mesh. A region is made of *runs*, which are stretches of a line.

use rayon::prelude::*;
use stencilmg_stencils::{StencilError, memory};

use super::mesh::Mesh;
use crate::comm::Communicator;
use crate::simd::Total;

/// So many runs are added up at a time, in parallel.
const BATCH: usize = 1 << 12;

/// `N` sums for each region.
#[derive(Default)]
pub struct Sums<const N: usize> {
    pub of_regions: Vec<[Total; N]>,
    /// The first so many regions reach across ranks, and every rank has them.
    pub shared: usize,
    of_runs: Vec<[Total; N]>,
}

impl<const N: usize> Sums<N> {
    /// It can then take any number of runs, but is made for about so many.
    pub fn resize(&mut self, regions: usize, runs: usize) -> Result<(), StencilError> {
        let zeros = [Total::default(); N];
        self.of_regions.clear();
        memory::resize(&mut self.of_regions, regions, zeros)?;
        memory::resize(&mut self.of_runs, runs.clamp(1, BATCH), zeros)
    }

    /// Sets each region's sums, to about their last digit, from those of so many runs. They are merged in order, so the result
    /// does not depend on the threads.
    pub fn add_up(
        &mut self,
        (mesh, runs): (&Mesh, usize),
        region_of: impl Fn(usize) -> usize,
        sums_of: &(dyn Fn(usize) -> [Total; N] + Sync),
        communicator: &mut Option<Communicator>,
    ) {
        let (Self { of_regions, shared, of_runs }, zeros) = (self, [Total::default(); N]);
        let merge = |to: &mut [Total; N], from: &[Total]| to.iter_mut().zip(from).for_each(|(to, from)| to.merge(from));
        of_regions.fill(zeros);
        for first in (0..runs).step_by(of_runs.len()) {
            let batch = of_runs.par_iter_mut().zip(first..runs).with_min_len(mesh.least_lines());
            batch.for_each(|(sums, run)| *sums = sums_of(run));
            (first..runs).zip(&*of_runs).for_each(|(run, sums)| merge(&mut of_regions[region_of(run)], sums));
        }
        if let Some(communicator) = communicator.as_mut().filter(|_| *shared > 0) {
            communicator.reduce(of_regions[..*shared].as_flattened_mut(), |_, mut own, other| {
                own.merge(&other);
                own
            });
        }
    }

    pub fn bytes(&self) -> usize {
        (self.of_regions.capacity() + self.of_runs.capacity()) * size_of::<[Total; N]>()
    }
}
