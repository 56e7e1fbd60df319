//! The slabs that suit the caller's blocks.

use std::ops::Range;

use ndarray::Order;
use stencilmg_stencils::domain::{Points, Sharing};
use stencilmg_stencils::{Domain, Point, StencilError};

use crate::comm::Communicator;

/// With fewer planes than this for each rank, a longer axis is cut in place of the slowest.
const THINNEST: usize = 4;

/// Every list here is in the order of the slabs, and every box has the twin's axes.
pub struct Cut {
    /// For each axis of the twin, the caller's. The first is the one that is cut, and the last is the fastest in memory.
    pub turn: Point,
    /// The caller's number for each rank.
    pub ranks: Vec<usize>,
    pub blocks: Vec<Points>,
    /// Along the first axis.
    pub slabs: Vec<Range<usize>>,
}

impl Cut {
    /// Refuses blocks that do not cover the grid once.
    pub fn of(domain: &Domain, all: &mut Communicator) -> Result<Self, StencilError> {
        let order =
            if let Sharing::Blocks(Some(order)) = domain.sharing() { 1 + usize::from(order == Order::F) } else { 0 };
        let [x, y, z] = domain.block().map(|own| [own.start, own.end]);
        let told = all.gather(&[[x, y, z, [order; 2]]]);
        let blocks: Vec<Points> = told.iter().map(|told| [0, 1, 2].map(|axis| told[axis][0]..told[axis][1])).collect();
        let is_column_major = told.iter().map(|told| told[3][0]).find(|&order| order > 0).map(|order| order == 2);
        let (counts, dimensions) = (domain.axes().each_ref().map(|axis| axis.count()), domain.shape().len());
        check_cover(&blocks, counts, dimensions, all)?;

        let filled = || blocks.iter().filter(|block| volume(block) > 0);
        let thinnest = [0, 1, 2].map(|axis| filled().map(|block| block[axis].len()).min().unwrap_or(0));
        // Codes leave their fastest axis whole, or cut it least.
        let share = |axis: usize| thinnest[axis] as f64 / counts[axis] as f64;
        let mut turn = [0, 1, 2];
        if is_column_major.unwrap_or(share(dimensions - 1) < share(0)) {
            turn[..dimensions].reverse();
        }
        let are_slabs_along = |axis: usize| (0..3).all(|other| other == axis || thinnest[other] == counts[other]);
        let are_spread = filled().count() > 1 || blocks.len() == 1;
        let slower = turn[..dimensions.max(2) - 1].iter().copied();
        let thickest = slower.rev().max_by_key(|&axis| counts[axis].min(THINNEST * blocks.len()));
        let own_axis = turn[..dimensions].iter().copied().find(|&axis| are_spread && are_slabs_along(axis));
        // A radius has to stay the first axis.
        let axis = if domain.axes()[0].is_radial() { 0 } else { own_axis.or(thickest).unwrap_or(0) };
        turn[..dimensions].sort_by_key(|&other| other != axis);

        let mut ranks: Vec<usize> = (0..blocks.len()).collect();
        ranks.sort_by_key(|&rank| (volume(&blocks[rank]) == 0, blocks[rank][axis].start));
        let blocks: Vec<Points> = ranks.iter().map(|&rank| turn.map(|axis| blocks[rank][axis].clone())).collect();
        let (count, edge) =
            (counts[axis], |rank: usize| (counts[axis] as u128 * rank as u128 / blocks.len() as u128) as usize);
        let slab = |(rank, block): (usize, &Points)| match are_spread && are_slabs_along(axis) {
            true if volume(block) == 0 => count..count,
            true => block[0].clone(),
            false => edge(rank)..edge(rank + 1),
        };
        Ok(Self { turn, slabs: blocks.iter().enumerate().map(slab).collect(), ranks, blocks })
    }
}

fn volume(block: &Points) -> usize {
    block.iter().map(Range::len).product()
}

/// Each rank compares its own block with the others. If none overlap, they cover the grid just if they have all its points.
fn check_cover(
    blocks: &[Points],
    counts: Point,
    dimensions: usize,
    all: &mut Communicator,
) -> Result<(), StencilError> {
    let (rank, own) = (all.rank(), &blocks[all.rank()]);
    let meets =
        |other: &Points| own.iter().zip(other).all(|(own, other)| own.start.max(other.start) < own.end.min(other.end));
    let overlap = blocks.iter().enumerate().find(|&(other, block)| other != rank && meets(block));
    all.agree(overlap.map_or(Ok(()), |(other, block)| {
        let [own, block] = [own, block].map(|block| &block[..dimensions]);
        Err(StencilError::Grid(format!("the block {own:?} overlaps the block {block:?} of rank {other}")))
    }))?;
    match (blocks.iter().map(volume).sum::<usize>(), counts.iter().product::<usize>()) {
        (covered, points) if covered == points => Ok(()),
        (covered, points) => Err(StencilError::Grid(format!(
            "the ranks' blocks leave a gap: they have {covered} of its {points} points, of shape {:?}",
            &counts[..dimensions]
        ))),
    }
}
