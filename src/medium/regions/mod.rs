//! The connected regions of a medium that are *loose*: no Dirichlet wall or held point ties them down. A constant has little
//! energy in them, so each is balanced by itself. One that has no leak either, from `alpha` or a Robin wall, *floats*.

mod balance;
mod search;

use std::ops::Range;

use stencilmg_stencils::{StencilError, memory};

use super::operator::Operator;
use crate::aggregate::Pin;
use crate::comm::{Communicator, agree};
use crate::grid::{Mesh, Sums};

pub use balance::Balances;

/// Points of a line that are each coupled to the next.
#[derive(Clone, Copy)]
struct Run {
    line: u32,
    start: u32,
    end: u32,
    /// While regions are being found, an earlier run of the same one, or this run itself.
    region: u32,
}

impl Run {
    fn columns(&self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

#[derive(Default)]
pub struct Regions {
    /// Those of the loose regions, in the order of the memory.
    runs: Vec<Run>,
    /// While regions are being found: whether each run is tied down, or a root's region does.
    is_anchored: Vec<bool>,
    /// The first run of each line, and then their count.
    first_runs: Vec<u32>,
    sums: Sums<1>,
    /// Whether each floats. If so its mass is its volume, and otherwise the sum of its leaks.
    floats: Vec<bool>,
    masses: Vec<f64>,
    pins: Vec<Pin>,
    /// Over all ranks.
    loose: usize,
    floating: usize,
    has_anchored: bool,
}

impl Regions {
    /// Whether the points that have equations are all in one floating region.
    fn is_one_floating(&self) -> bool {
        self.loose == 1 && self.floating == 1 && !self.has_anchored
    }

    /// Takes all points for one region.
    pub fn take_whole(&mut self, mesh: &Mesh, is_anchored: bool) -> Result<(), StencilError> {
        (self.loose, self.has_anchored) = (usize::from(!is_anchored), is_anchored);
        self.sums.shared = if mesh.is_split() { self.loose } else { 0 };
        self.runs.clear();
        memory::ensure(&mut self.runs, mesh.lines())?;
        let whole = |line| Run { line, start: 0, end: mesh.shape[2] as u32, region: 0 };
        self.runs.extend((0..(self.loose * mesh.lines()) as u32).map(whole));
        self.sums.resize(self.loose, mesh.len() / 8)
    }

    /// The end of the strongest coupling of each floating region, if this rank has it. Rounding leaves a source with a tiny sum,
    /// which flows into the pin, and that does least harm there.
    pub fn pins(
        &mut self,
        Operator { mesh, weights, .. }: &Operator,
        communicator: &mut Option<Communicator>,
    ) -> Result<&[Pin], StencilError> {
        self.pins.clear();
        agree(communicator, memory::resize(&mut self.pins, self.sums.of_regions.len(), Pin { node: 0, weight: 0.0 }))?;
        let floating = self.runs.iter().filter(|run| self.floats[run.region as usize]);
        for (axis, run) in (0..3).flat_map(|axis| floating.clone().map(move |run| (axis, run))) {
            let (pin, line) = (&mut self.pins[run.region as usize], run.line as usize);
            let couplings = weights.along(axis, mesh.at(line)).get(run.columns()).unwrap_or_default();
            for (column, &weight) in run.columns().zip(couplings) {
                if weight > pin.weight {
                    *pin = Pin { node: line * mesh.pitch + column, weight };
                }
            }
        }
        if let Some(communicator) = communicator.as_mut().filter(|_| self.sums.shared > 0) {
            // The heaviest link of a region wins, and of equal ones that of the first rank.
            let bid = |pin: &Pin| [pin.weight.to_bits(), u64::MAX - communicator.rank() as u64];
            let own: Vec<_> = self.pins[..self.sums.shared].iter().map(bid).collect();
            let mut best = own.clone();
            communicator.reduce(&mut best, |_, own, other| own.max(other));
            for (pin, _) in self.pins.iter_mut().zip(own.iter().zip(&best)).filter(|(_, (own, best))| own != best) {
                pin.weight = 0.0;
            }
        }
        self.pins.retain(|pin| pin.weight > 0.0);
        Ok(&self.pins)
    }

    pub fn bytes(&self) -> usize {
        let of_regions = self.floats.capacity()
            + self.masses.capacity() * size_of::<f64>()
            + self.pins.capacity() * size_of::<Pin>();
        let of_runs = self.runs.capacity() * size_of::<Run>() + self.is_anchored.capacity();
        of_runs + self.first_runs.capacity() * size_of::<u32>() + self.sums.bytes() + of_regions
    }
}
