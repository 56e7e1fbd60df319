//! Brings the solution to the first rank a block at a time.
//!
//! The first rank asks and the others answer, so a writer can fail at any point and leave no rank waiting.

use std::borrow::Cow;
use std::ops::Range;
use std::{io, iter};

use ndarray::{ArrayD, ArrayViewD, CowArray, IxDyn, Order};
use stencilmg::mpi::rsmpi::topology::SimpleCommunicator;
use stencilmg::mpi::rsmpi::traits::{Communicator, CommunicatorCollectives, Destination, Root, Source};

use crate::output::{Sink, Solution};

/// The values in a message, and in a block unless one plane has more.
const BLOCK: usize = 1 << 18;
/// The most points along an axis of a picture, in 1D, 2D and 3D. They are odd, which keeps the middle point.
const PREVIEW: [usize; 3] = [65_537, 1501, 129];

/// Points along one axis: `[start, length, count]` spreads `count` evenly over `length`, from its first to its last.
type Pick = [usize; 3];
/// The request that ends the answering.
const DONE: [Pick; 3] = [[0; 3]; 3];

fn indices([start, length, count]: Pick) -> Vec<usize> {
    let (span, steps) = (length as u64 - 1, (count as u64 - 1).max(1));
    (0..count as u64).map(|step| start + ((2 * step * span + steps) / (2 * steps)) as usize).collect()
}

/// Which of the sorted `indices` lie in `part`.
fn within(indices: &[usize], [start, end]: [usize; 2]) -> Range<usize> {
    indices.partition_point(|&index| index < start)..indices.partition_point(|&index| index < end)
}

/// A solution of which each rank holds a slab.
pub struct Slabs<'a> {
    world: SimpleCommunicator,
    /// This rank's values, in C order.
    own: ArrayViewD<'a, f64>,
    /// Where each rank's points along x start and end.
    parts: Vec<[usize; 2]>,
    counts: Vec<usize>,
}

impl<'a> Slabs<'a> {
    /// Collective. This rank has `part` of the first axis of `counts`.
    pub fn new(world: SimpleCommunicator, own: ArrayViewD<'a, f64>, part: Range<usize>, counts: Vec<usize>) -> Self {
        let mut parts = vec![[0; 2]; world.size() as usize];
        world.all_gather_into(&[part.start, part.end][..], parts.as_flattened_mut());
        Self { world, own, parts, counts }
    }

    /// Collective. The first rank does `work`, and the others answer it until it is done.
    pub fn lend<T>(&self, work: impl FnOnce(&dyn Solution) -> T) -> Option<T> {
        if self.world.rank() == 0 {
            let outcome = work(self);
            self.broadcast(DONE);
            return Some(outcome);
        }
        for picks in iter::repeat_with(|| self.broadcast(DONE)).take_while(|picks| *picks != DONE) {
            self.own_values(&picks.map(indices))
                .chunks(BLOCK)
                .for_each(|piece| self.world.process_at_rank(0).send(piece));
        }
        None
    }

    /// The first rank's `picks`.
    fn broadcast(&self, mut picks: [Pick; 3]) -> [Pick; 3] {
        self.world.process_at_rank(0).broadcast_into(picks.as_flattened_mut());
        picks
    }

    /// The points along an axis, of three.
    fn count(&self, axis: usize) -> usize {
        self.counts.get(axis).copied().unwrap_or(1)
    }

    /// This rank's share of the values at these indices, in C order.
    fn own_values(&self, [x, y, z]: &[Vec<usize>; 3]) -> Vec<f64> {
        let (part, own) = (self.parts[self.world.rank() as usize], self.own.as_slice().expect("it is in C order"));
        let x = &x[within(x, part)];
        let mut values = Vec::with_capacity(x.len() * y.len() * z.len());
        for row in x.iter().flat_map(|i| y.iter().map(move |j| (i - part[0]) * self.count(1) + j)) {
            let row = &own[row * self.count(2)..];
            values.extend(z.iter().map(|&k| row[k]));
        }
        values
    }

    /// On the first rank, the values at `picks`.
    fn fetch(&self, picks: [Pick; 3]) -> ArrayD<f64> {
        let lines @ [x, y, z] = &self.broadcast(picks).map(indices);
        let (mut values, plane) = (self.own_values(lines), y.len() * z.len());
        values.resize(x.len() * plane, 0.0);
        for (rank, &part) in (0..).zip(&self.parts).skip(1) {
            let planes = within(x, part);
            for piece in values[planes.start * plane..planes.end * plane].chunks_mut(BLOCK) {
                self.world.process_at_rank(rank).receive_into(piece);
            }
        }
        let shape = &lines.each_ref().map(Vec::len)[..self.counts.len()];
        ArrayD::from_shape_vec(shape, values).expect("one value a point")
    }
}

impl Solution for Slabs<'_> {
    fn counts(&self) -> &[usize] {
        &self.counts
    }

    fn stream(&self, order: Order, sink: Sink) -> io::Result<()> {
        let axis = if order.is_row_major() { 0 } else { self.counts.len() - 1 };
        let planes = (BLOCK / (self.counts.iter().product::<usize>() / self.count(axis))).max(1);
        (0..self.count(axis)).step_by(planes).try_for_each(|start| {
            let mut picks = [0, 1, 2].map(|axis| [0, self.count(axis), self.count(axis)]);
            let count = planes.min(self.count(axis) - start);
            picks[axis] = [start, count, count];
            sink(self.fetch(picks).view())
        })
    }

    fn preview<'p>(&self, points: &'p [Vec<f64>]) -> (CowArray<'_, f64, IxDyn>, Cow<'p, [Vec<f64>]>) {
        let most = PREVIEW[self.counts.len() - 1];
        let picks = [0, 1, 2].map(|axis| [0, self.count(axis), self.count(axis).min(most)]);
        let thinned = |(line, pick): (&Vec<f64>, Pick)| indices(pick).into_iter().map(|index| line[index]).collect();
        (self.fetch(picks).into(), points.iter().zip(picks).map(thinned).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_keeps_the_ends_and_the_middle() {
        assert_eq!(indices([7, 3, 3]), [7, 8, 9]);
        assert_eq!(indices([4, 1, 1]), [4]);
        for length in [130, 256, 257, 1000] {
            let kept = indices([0, length, 129]);
            assert_eq!([kept[0], kept[64], kept[128]], [0, length / 2, length - 1]);
            assert!(kept.is_sorted_by(|a, b| a < b));
        }
    }
}
