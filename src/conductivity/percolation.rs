//! Which voxels lie in clusters that join two faces. The others carry no current, and are left out of the solve.

use std::collections::VecDeque;

use ndarray::{Array3, ArrayView3};
use stencilmg_stencils::{Point, StencilError, memory, points_of};

use super::slab::Ranks;
use crate::comm::{agree, any};

/// A voxel goes from each of these to the next: it conducts, is joined to the first face, and to the second too.
const CONDUCTS: u8 = 1;
const JOINS_BOTH: u8 = 3;

/// The voxels that are in no such cluster, or `None` if that is all of them.
pub fn dead_voxels(k: ArrayView3<f64>, axis: usize, ranks: &mut Ranks) -> Result<Option<Array3<bool>>, StencilError> {
    let mut states = agree(&mut ranks.communicator, memory::reserve(k.len()))?;
    k.iter().for_each(|&k| states.push(CONDUCTS * u8::from(k > 0.0)));
    let mut flood = Flood { states, shape: k.dim().into(), front: VecDeque::new(), state: CONDUCTS };
    for end in [0, ranks.whole[axis] - 1] {
        flood.spread_from_layer(axis, end, ranks)?;
        flood.state += 1;
    }
    if !any(&mut ranks.communicator, flood.states.contains(&JOINS_BOTH)) {
        return Ok(None);
    }
    // A byte becomes a bool in place.
    let is_dead = flood.states.into_iter().map(|state| state != JOINS_BOTH).collect();
    Ok(Some(Array3::from_shape_vec(k.dim(), is_dead).expect("one a voxel")))
}

/// A breadth-first search through the voxels of one state, which takes them to the next.
struct Flood {
    states: Vec<u8>,
    shape: Point,
    front: VecDeque<usize>,
    state: u8,
}

impl Flood {
    fn spread_from_layer(&mut self, axis: usize, index: usize, ranks: &mut Ranks) -> Result<(), StencilError> {
        let mut layer = self.shape.map(|len| 0..len);
        let index = if axis == 0 { index.wrapping_sub(ranks.part().start) } else { index };
        layer[axis] = if layer[axis].contains(&index) { index..index + 1 } else { 0..0 };
        let mut outcome = points_of(layer).try_for_each(|voxel| self.reach(self.index(voxel)));
        // Each rank floods its slab, and goes on from what its neighbours have reached.
        while any(&mut ranks.communicator, !self.front.is_empty() || outcome.is_err()) {
            agree(&mut ranks.communicator, outcome.and_then(|()| self.spread()))?;
            let planes = ranks.neighbours(ArrayView3::from_shape(self.shape, &self.states).expect("one a voxel"));
            let edges = planes.iter().zip([0, self.shape[0].saturating_sub(1)]);
            outcome = edges.filter_map(|(plane, edge)| Some((plane.as_ref()?, edge))).try_for_each(|(plane, edge)| {
                let state = self.state;
                let mut reached = plane.indexed_iter().filter(|(_, theirs)| **theirs > state);
                reached.try_for_each(|((j, k), _)| self.reach(self.index([edge, j, k])))
            });
        }
        Ok(())
    }

    fn spread(&mut self) -> Result<(), StencilError> {
        let [_, rows, columns] = self.shape;
        while let Some(index) = self.front.pop_front() {
            let voxel = [index / (rows * columns), index / columns % rows, index % columns];
            for (axis, stride) in [rows * columns, columns, 1].into_iter().enumerate() {
                if voxel[axis] > 0 {
                    self.reach(index - stride)?;
                }
                if voxel[axis] + 1 < self.shape[axis] {
                    self.reach(index + stride)?;
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn reach(&mut self, index: usize) -> Result<(), StencilError> {
        if self.states[index] == self.state {
            let needed = 2 * size_of::<usize>() * self.front.len();
            self.front.try_reserve(1).map_err(|_| memory::refused(needed as u64))?;
            self.front.push_back(index);
            self.states[index] += 1;
        }
        Ok(())
    }

    fn index(&self, [i, j, k]: Point) -> usize {
        (i * self.shape[1] + j) * self.shape[2] + k
    }
}
