//! The contrast that a cycle on grids meets. In a smooth medium it is far below that between the extremes.
//!
//! A level takes a mode of its own scale to be about as stiff as the mean of the couplings around it. The mode is really no softer
//! than their harmonic mean. So what counts is the greatest ratio of the two, in boxes of every size that overlap by half: the A₂
//! constant of Muckenhoupt (1972). Within the smallest blocks a mode may be as fine as the grid, and there the extremes count.

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;
use stencilmg_stencils::points_of;

use super::weights::Weights;
use crate::comm::{Communicator, any, most};
use crate::grid::{At, Mesh, Workers};
use crate::simd::{Simd, Span};

/// The side of the smallest blocks, and the columns that are summed up at a time.
const SIDE: usize = 4;
const PIECE: usize = 64 * SIDE;

/// A box that is half of one phase and half of another has this share of their contrast between its two means.
const SHARE_IN_MEANS: f32 = 0.25;

/// Some couplings, but for those of 0.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Block {
    count: f32,
    sum: f32,
    sum_of_inverses: f32,
    /// The greatest ratio of two that share one of the smallest blocks.
    spread: f32,
}

impl Block {
    #[inline(always)]
    fn merge(self, other: Self) -> Self {
        Self {
            count: self.count + other.count,
            sum: self.sum + other.sum,
            sum_of_inverses: self.sum_of_inverses + other.sum_of_inverses,
            spread: self.spread.max(other.spread),
        }
    }

    fn contrast(self) -> f32 {
        self.spread.max(self.sum / self.count * (self.sum_of_inverses / self.count) / SHARE_IN_MEANS)
    }
}

/// For the finest weights, whose couplings must be in the range of f32. It spoils two of their vectors, and is infinite if
/// those are too thin for the blocks.
pub fn local_contrast(fine: &Mesh, weights: &Weights, scratch: [&mut [f64]; 2], workers: &mut Workers) -> f64 {
    let (simd, communicator) = (workers.simd, &mut workers.communicator);
    let [mut blocks, mut larger] = scratch.map(bytemuck::cast_slice_mut::<f64, Block>);
    let mut mesh = smallest_blocks(fine, communicator);
    if any(communicator, mesh.stored() > blocks.len()) {
        return f64::INFINITY;
    }
    fill(&mesh, blocks, &|at, line| sum_up(fine, weights, at, line, simd));
    let mut greatest = 0f32;
    loop {
        mesh.exchange(bytemuck::cast_slice_mut(blocks), size_of::<Block>(), communicator);
        let ratio = |line: usize| boxes(&mesh, blocks, mesh.at(line)).map(Block::contrast).fold(0.0, f32::max);
        let lines = (0..mesh.lines()).into_par_iter().with_min_len(mesh.least_lines());
        greatest = lines.map(ratio).reduce(|| 0.0, f32::max).max(greatest);
        if mesh.longest() <= 2 {
            break;
        }
        let coarse = halved(&mesh, communicator);
        fill(&coarse, larger, &|[plane, row], line| {
            let below = [2 * (plane + coarse.own.start) - mesh.own.start, 2 * row];
            line.iter_mut().zip(boxes(&mesh, blocks, below).step_by(2)).for_each(|(block, all)| *block = all);
        });
        (mesh, blocks, larger) = (coarse, larger, blocks);
    }
    most(communicator, [f64::from(greatest)])[0]
}

/// Each rank cuts up its own planes.
fn smallest_blocks(fine: &Mesh, communicator: &Option<Communicator>) -> Mesh {
    let (mut whole, mut end) = (fine.whole.map(|len| len.div_ceil(SIDE)), 0);
    let owners = fine.owners.iter().map(|planes| {
        let start = end;
        end += planes.len().div_ceil(SIDE) as isize;
        Span::new(start, end)
    });
    let owners: Vec<_> = owners.collect();
    whole[0] = owners.last().map_or(whole[0], |last| last.end as usize);
    Mesh::new(whole, fine.periodic, 1, (owners, communicator.as_ref().map_or(0, Communicator::rank)))
}

fn halved(mesh: &Mesh, communicator: &Option<Communicator>) -> Mesh {
    let owners = mesh.owners.iter().map(|planes| Span::new((planes.start + 1) / 2, (planes.end + 1) / 2)).collect();
    let rank = communicator.as_ref().map_or(0, Communicator::rank);
    Mesh::new(mesh.whole.map(|len| len.div_ceil(2)), mesh.periodic, 1, (owners, rank))
}

fn fill(mesh: &Mesh, blocks: &mut [Block], line: &(dyn Fn(At, &mut [Block]) + Sync)) {
    let lines = blocks[..mesh.len()].par_chunks_mut(mesh.pitch).with_min_len(mesh.least_lines());
    lines.enumerate().for_each(|(index, blocks)| line(mesh.at(index), &mut blocks[..mesh.shape[2]]));
}

/// Fills a line of the smallest blocks.
fn sum_up(fine: &Mesh, weights: &Weights, at: At, blocks: &mut [Block], simd: Simd) {
    let within = |axis: usize| SIDE * at[axis] as usize..fine.shape[axis].min(SIDE * (at[axis] as usize + 1));
    for (first, blocks) in (0..).step_by(PIECE).zip(blocks.chunks_mut(PIECE / SIDE)) {
        let [mut count, mut sum, mut inverses, mut most, mut most_inverse] = [[0f32; PIECE]; 5];
        for [plane, row, axis] in points_of([within(0), within(1), 0..3]) {
            let couplings = weights.along(axis, [plane as isize, row as isize]);
            let couplings = couplings.get(first..fine.shape[2].min(first + PIECE)).unwrap_or_default();
            simd.vectorise(|| {
                for (column, coupling) in (0..PIECE).zip(couplings) {
                    let coupling = *coupling as f32;
                    let (one, inverse) = if coupling > 0.0 { (1.0, coupling.recip()) } else { (0.0, 0.0) };
                    count[column] += one;
                    sum[column] += coupling;
                    inverses[column] += inverse;
                    most[column] = most[column].max(coupling);
                    most_inverse[column] = most_inverse[column].max(inverse);
                }
            });
        }
        for (index, block) in blocks.iter_mut().enumerate() {
            let [count, sum, sum_of_inverses] =
                [&count, &sum, &inverses].map(|all| all.as_chunks::<SIDE>().0[index].iter().sum());
            let [most, most_inverse] =
                [&most, &most_inverse].map(|all| all.as_chunks::<SIDE>().0[index].into_iter().fold(0.0, f32::max));
            *block = Block { count, sum, sum_of_inverses, spread: most * most_inverse };
        }
    }
}

/// Each block of a line, together with the next along every axis.
fn boxes<'a>(mesh: &'a Mesh, blocks: &'a [Block], [plane, row]: At) -> impl Iterator<Item = Block> + 'a {
    let lines = [[0, 0], [0, 1], [1, 0], [1, 1]].map(|[onward, around]| mesh.line([plane + onward, row + around]));
    let across = move |column: isize| {
        let places = lines.into_iter().filter_map(|line| Some(line? * mesh.pitch + mesh.index(2, column)?));
        places.map(|place| blocks[place]).fold(Block::default(), Block::merge)
    };
    (1..=mesh.shape[2] as isize)
        .scan(across(0), move |last, next| Some(std::mem::replace(last, across(next)).merge(*last)))
}
