//! A level that is a graph, in parts.

use std::ops::Range;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use stencilmg_stencils::{StencilError, memory};

use super::graph::{Edge, Graph, NO_AGGREGATE, bytes_of, make_room};
use super::ragged::Ragged;
use crate::comm::Halo;
use crate::wavefront::join;
use crate::workers::LEAST_SHARED;

/// Between parts, relaxation is Jacobi's. It would not damp two nodes that hold only each other, unless it took their
/// coupling for this many times as large.
pub const OUTER_DAMPING: f64 = 1.5;

/// A node of a graph is as much work as so many points of a grid.
const POINTS_A_NODE: usize = 4;

/// A coupling within a part, as the cycle reads it. Both its ends have the same weight, to the bit.
#[derive(Clone, Copy)]
pub struct Rounded {
    pub to: u32,
    pub weight: f32,
}

/// Consecutive nodes of a level: the aggregates of one block of the level above.
#[derive(Default)]
pub struct Part {
    /// The index of its first node in the level.
    pub first: usize,
    pub row_sums: Vec<f64>,
    /// The couplings within the part. Gauss-Seidel takes the nodes in this order.
    pub inner: Ragged<Rounded>,
    /// The couplings to other parts, in the order of the nodes.
    pub outer: Vec<Edge>,
    /// What relaxation multiplies a defect by.
    pub inverse_diagonal: Vec<f64>,
    /// The sum of the finest level's diagonal over each node.
    pub finest_masses: Vec<f32>,
    /// By their indices in the level above.
    pub members: Ragged<u32>,
}

impl Part {
    pub fn nodes(&self) -> Range<usize> {
        self.first..self.first + self.row_sums.len()
    }

    /// The graph must be exactly symmetric.
    pub fn set_graph(&mut self, graph: &Graph) -> Result<(), StencilError> {
        make_room(&mut self.inverse_diagonal, graph.len())?;
        make_room(&mut self.row_sums, graph.len())?;
        self.row_sums.extend_from_slice(&graph.row_sums);
        self.inner.set(
            graph.len(),
            |node| graph.row(node),
            |coupling| Rounded { to: coupling.to, weight: coupling.weight as f32 },
        )
    }

    /// Finds the diagonal. Returns the largest ratio of a node's mass to its energy.
    pub fn invert_diagonal(&mut self) -> f64 {
        let Self { row_sums, inner, outer, inverse_diagonal: diagonal, finest_masses, .. } = self;
        diagonal.clear();
        diagonal.extend_from_slice(row_sums);
        inner.each(|node, row| diagonal[node] += row.iter().map(|coupling| f64::from(coupling.weight)).sum::<f64>());
        outer.iter().for_each(|edge| diagonal[edge.from as usize] += OUTER_DAMPING * edge.weight);
        diagonal.iter_mut().for_each(|value| *value = if *value > 0.0 { value.recip() } else { 0.0 });
        diagonal.iter().zip(finest_masses).map(|(inverse, mass)| inverse * f64::from(*mass)).fold(0.0, f64::max)
    }

    fn bytes(&self) -> usize {
        let lists = bytes_of(&self.inverse_diagonal) + bytes_of(&self.finest_masses) + bytes_of(&self.row_sums);
        self.inner.bytes() + self.members.bytes() + bytes_of(&self.outer) + lists
    }
}

/// The aggregate of each node of the level above. Its ghosts have those of the neighbouring ranks.
///
/// The parts write their own members' at once, and nothing reads them until all are done.
#[derive(Default)]
pub struct Labels(Vec<AtomicU32>);

impl Labels {
    pub(super) fn reset(&mut self, nodes: usize) -> Result<(), StencilError> {
        make_room(&mut self.0, nodes).map(|()| self.0.resize_with(nodes, || NO_AGGREGATE.into()))
    }

    #[inline]
    pub(super) fn get(&self, node: usize) -> u32 {
        self.0[node].load(Relaxed)
    }

    #[inline]
    pub(super) fn set(&self, node: usize, label: u32) {
        self.0[node].store(label, Relaxed);
    }

    /// That of the first.
    pub fn address(&self) -> usize {
        self.0.as_ptr().addr()
    }

    /// `P x` at some nodes, for an `x` that ends in a 0.
    #[inline]
    pub fn prolong<'a>(&'a self, x: &'a [f64], nodes: Range<usize>) -> impl Iterator<Item = f64> + 'a {
        let last = x.len() - 1;
        self.0[nodes].iter().map(move |label| x[(label.load(Relaxed) as usize).min(last)])
    }
}

/// The vectors of a level. Each has this rank's nodes, then the ghosts, and then a 0.
#[derive(Default)]
pub struct Vectors {
    pub b: Vec<f64>,
    /// The iterate within a cycle, and in the end the level's answer.
    pub x: Vec<f64>,
    pub defect: Vec<f64>,
    /// The results of the two cycles.
    pub cycled: [Vec<f64>; 2],
}

impl Vectors {
    fn all(&mut self) -> [&mut Vec<f64>; 5] {
        let Self { b, x, defect, cycled: [first, second] } = self;
        [b, x, defect, first, second]
    }
}

#[derive(Default)]
pub struct Level {
    /// Only the first `used` count. The others keep their memory for the next fit.
    pub all_parts: Vec<Part>,
    pub used: usize,
    pub labels: Labels,
    pub halo: Halo,
    /// The nodes on all ranks.
    pub total: usize,
    pub role: Role,
    /// The cycles that solve for one right-hand side.
    pub cycles: usize,
    /// Whether a cycle that need not be symmetric relaxes only after the coarse correction.
    pub sweeps_once: bool,
    pub condition: f64,
    pub vectors: Vectors,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Role {
    /// This rank has all of it.
    #[default]
    Whole,
    Split,
    /// It is split, and the next level is a whole copy of it, which does its work. The most nodes on any rank, and
    /// those on the ranks before this one.
    Gathered {
        before: usize,
    },
}

impl Level {
    pub fn parts(&self) -> &[Part] {
        &self.all_parts[..self.used]
    }

    pub fn parts_mut(&mut self) -> &mut [Part] {
        &mut self.all_parts[..self.used]
    }

    pub fn set_part_count(&mut self, count: usize) -> Result<(), StencilError> {
        memory::ensure(&mut self.all_parts, count)?;
        self.all_parts.resize_with(count.max(self.all_parts.len()), Part::default);
        self.used = count;
        Ok(())
    }

    /// This rank's nodes.
    pub fn len(&self) -> usize {
        self.parts().last().map_or(0, |part| part.nodes().end)
    }

    /// With the ghosts.
    pub fn stored(&self) -> usize {
        self.len() + self.halo.ghosts()
    }

    pub fn clear_vectors(&mut self) -> Result<(), StencilError> {
        let len = self.stored() + 1;
        self.vectors.all().into_iter().try_for_each(|vector| make_room(vector, len).map(|()| vector.resize(len, 0.0)))
    }

    pub fn bytes(&self) -> usize {
        let parts: usize = self.all_parts.iter().map(Part::bytes).sum();
        parts + bytes_of(&self.labels.0) + self.halo.bytes() + 5 * bytes_of(&self.vectors.b)
    }
}

/// Calls `work` on each part with its piece of some vectors, in parallel. Adds up the results in a fixed order.
pub fn each_part<const N: usize, const SUMS: usize>(
    parts: &[Part],
    mut vectors: [&mut [f64]; N],
    work: &(impl Fn(&Part, [&mut [f64]; N]) -> [f64; SUMS] + Sync),
) -> [f64; SUMS] {
    let (start, end) = match parts {
        [] => return [0.0; SUMS],
        [only] => return work(only, vectors.map(|vector| &mut vector[..only.row_sums.len()])),
        [first, .., last] => (first.first, last.nodes().end),
    };
    let middle =
        parts.partition_point(|part| 2 * part.first + part.row_sums.len() < start + end).clamp(1, parts.len() - 1);
    let (low, high) = parts.split_at(middle);
    let lower = vectors.each_mut().map(|vector| vector.split_off_mut(..high[0].first - start).expect("a value a node"));
    let (left, right) = match (end - start) * POINTS_A_NODE < LEAST_SHARED {
        true => (each_part(low, lower, work), each_part(high, vectors, work)),
        false => join(|| each_part(low, lower, work), || each_part(high, vectors, work)),
    };
    std::array::from_fn(|sum| left[sum] + right[sum])
}
