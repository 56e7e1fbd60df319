//! The levels below the grid.

use std::ops::Range;

use rayon::prelude::*;
use stencilmg_stencils::{StencilError, memory};

use super::coarsen::{Grouped, Network, Scratch, group};
use super::k_cycle::{Context, solve};
use super::level::{Labels, Level, Part, Role, each_part};
use crate::comm::{Communicator, agree};
use crate::precision::Precision;
use crate::report::LevelInfo;
use crate::simd::{Element, prefetch};

/// The bound on the quality of a pair. A larger one makes smaller levels, and a slower rate. It is lower on a graph of few
/// couplings, whose chains its one sweep does not smooth.
const QUALITY: f64 = 6.0;
const SPARSE_QUALITY: f64 = 4.5;

/// A block of a graph may have half as many nodes as one of the grid has points, and at least this many.
const LEAST_BLOCK: usize = 1 << 10;

/// A split level with fewer nodes is gathered.
const LEAST_SPLIT: usize = 1 << 13;

/// A level has stalled if it keeps more than this share of the nodes. The next is then coarsened twice as boldly.
const STALLED: f64 = 0.7;

/// Bolder blocks than that outgrow the work space, by about so many bytes a node.
const BOLD_BYTES: usize = 1000;

/// A level takes two cycles for each right-hand side, if the work on it stays below this share of that on the last level
/// that did. Then the work of all levels is a geometric series.
const MOST_WORK: f64 = 0.9;

/// The first graph has most of the work. If its nodes have this many couplings, as they do in 3D, the smoother of the grid
/// makes up for its first sweep. On chains and sheets it does not.
const MANY_COUPLINGS: usize = 8;

/// A point that is tied to 0 on the coarse levels, which makes them definite in a region that floats.
#[derive(Clone, Copy)]
pub struct Pin {
    pub node: usize,
    pub weight: f64,
}

#[derive(Default)]
pub struct Hierarchy {
    /// Only the first `depth` are in use. The others keep their memory for the next fit.
    levels: Vec<Level>,
    depth: usize,
    groups: Vec<Range<usize>>,
    scratch: Scratch,
}

impl Hierarchy {
    /// Builds the levels for a grid, in the memory of the last ones as far as that goes. No block has more than `most_points`.
    pub fn fit(
        &mut self,
        grid: &impl Network,
        most_points: usize,
        pins: &[Pin],
        communicator: &mut Option<Communicator>,
    ) -> Result<(), StencilError> {
        let (mut boldness, mut last_doubled, mut has_many_couplings) = (1, f64::INFINITY, false);
        let block_points = grid.stored().div_ceil(grid.blocks());
        agree(communicator, self.scratch.reserve(grid.blocks(), most_points))?;
        for index in 0.. {
            self.levels.resize_with(self.levels.len().max(index + 1), Level::default);
            let (finer, [level, ..]) = self.levels.split_at_mut(index) else { unreachable!("it was just added") };
            let mut is_split = communicator.is_some();
            match finer.last_mut() {
                None => {
                    level.coarsen(grid, QUALITY, &self.scratch, communicator)?;
                    pins.iter().for_each(|pin| level.pin(pin));
                }
                Some(fine) if fine.role == Role::Split && (fine.total < LEAST_SPLIT || boldness > 2) => {
                    level.gather(fine, communicator)?;
                    (is_split, boldness) = (false, 1);
                }
                Some(fine) => {
                    self.groups.clear();
                    let most_nodes = boldness * (block_points / 2).max(LEAST_BLOCK);
                    group(fine.parts(), 0..fine.used, most_nodes, &mut self.groups);
                    if boldness > 2 {
                        let at_once = fine.len().min(most_nodes * rayon::current_num_threads());
                        agree(communicator, memory::check_fits((BOLD_BYTES * at_once) as u64))?;
                    }
                    let quality = boldness as f64 * if has_many_couplings { QUALITY } else { SPARSE_QUALITY };
                    level.coarsen(
                        &Grouped { level: fine, groups: &self.groups },
                        quality,
                        &self.scratch,
                        communicator,
                    )?;
                    is_split = fine.role == Role::Split;
                }
            }
            let couplings = level.finish(communicator.as_mut().filter(|_| is_split));
            has_many_couplings = couplings >= MANY_COUPLINGS * level.total;
            level.sweeps_once = index == 0 && has_many_couplings;
            let (total, fine) = (level.total as f64, finer.last());
            if let Some(fine) = fine.filter(|fine| matches!(fine.role, Role::Gathered { .. })) {
                level.cycles = fine.cycles;
                continue;
            }
            boldness = if fine.is_some_and(|fine| total > STALLED * fine.total as f64) { 2 * boldness } else { 1 };
            level.cycles = if 2.0 * total <= MOST_WORK * last_doubled { 2 } else { 1 };
            last_doubled = if level.cycles == 2 { total } else { last_doubled };
            if level.total == 0 {
                self.depth = index.max(1);
                break;
            }
        }
        agree(communicator, self.levels[..self.depth].iter_mut().try_for_each(Level::clear_vectors))
    }

    /// Whether it has never been fitted.
    pub fn is_empty(&self) -> bool {
        self.levels.is_empty()
    }

    /// `x_c ≈ A_c⁻¹ Pᵀ defect`. If `is_linear`, that is a fixed symmetric operator.
    pub fn solve<E: Element>(&mut self, defect: &[E], is_linear: bool, communicator: &mut Option<Communicator>) {
        self.levels[0].restrict(defect);
        solve(&mut self.levels[..self.depth], &mut Context { communicator, is_linear });
    }

    /// That `x_c`, and the labels that prolong it.
    pub fn correction(&self) -> (&Labels, &[f64]) {
        (&self.levels[0].labels, &self.levels[0].vectors.x)
    }

    /// The largest ratio of mass to energy that a constant on any aggregate has. It is a lower bound on `κ(D⁻¹A)`.
    pub fn condition(&self) -> f64 {
        self.levels[..self.depth].iter().map(|level| level.condition).fold(1.0, f64::max)
    }

    pub fn info(&self) -> impl Iterator<Item = LevelInfo> {
        let levels = &self.levels[..self.depth];
        let working = levels
            .iter()
            .enumerate()
            .filter(|(_, level)| level.total > 0 && !matches!(level.role, Role::Gathered { .. }));
        working.map(|(index, level)| LevelInfo {
            shape: vec![level.total],
            condition: levels[index..].iter().map(|coarser| coarser.condition).fold(1.0, f64::max),
            precision: Precision::F64,
            solution_precision: None,
            residual_precision: None,
            steps: [if level.sweeps_once { 0 } else { 2 }, 2],
            stencil_points: 1 + level.couplings().div_ceil(level.len().max(1)),
            bytes: level.bytes(),
        })
    }

    pub fn bytes(&self) -> usize {
        self.levels.iter().map(Level::bytes).sum::<usize>() + self.scratch.bytes()
    }
}

impl Level {
    /// This rank's, counted from both ends.
    fn couplings(&self) -> usize {
        self.parts().iter().map(|part| part.inner.entries().len() + part.outer.len()).sum()
    }

    fn pin(&mut self, pin: &Pin) {
        let label = self.labels.get(pin.node) as usize;
        let part = self.parts().partition_point(|part| part.nodes().end <= label);
        if let Some(Part { first, row_sums, .. }) = self.parts_mut().get_mut(part) {
            row_sums[label - *first] += pin.weight;
        }
    }

    /// Finds what relaxation needs, and what all ranks must agree on. Returns the couplings on all of them.
    fn finish(&mut self, communicator: Option<&mut Communicator>) -> usize {
        let condition = self.parts_mut().par_iter_mut().map(Part::invert_diagonal).reduce(|| 1.0, f64::max);
        let mut facts = [self.len() as f64, self.couplings() as f64, condition];
        self.role = if communicator.is_some() { Role::Split } else { Role::Whole };
        if let Some(communicator) = communicator {
            communicator.reduce(&mut facts, |fact, own, other| if fact < 2 { own + other } else { own.max(other) });
        }
        (self.total, self.condition) = (facts[0] as usize, facts[2]);
        facts[1] as usize
    }

    /// `b ← Pᵀ defect`.
    pub(super) fn restrict<E: Element>(&mut self, defect: &[E]) {
        each_part(&self.all_parts[..self.used], [&mut self.vectors.b], &|part, [b]| {
            // The members come out of order, and most lie next to some others.
            let members = part.members.entries().iter().step_by(4);
            members.for_each(|&member| prefetch(defect.as_ptr().addr() + member as usize * size_of::<E>()));
            part.members.each(|node, members| {
                b[node] = members.iter().map(|&member| defect[member as usize].widen()).sum::<f64>()
            });
            []
        });
    }
}
