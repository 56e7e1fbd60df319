//! An image whose planes across x are shared among ranks, or all on one.

use std::ops::Range;

use bytemuck::Pod;
use ndarray::{Array2, ArrayView2, ArrayView3, ArrayViewMut2, Axis};
use stencilmg_stencils::{Point, Side, StencilError};

use crate::comm::{Communicator, Slices};
use crate::simd::Span;

pub struct Ranks {
    pub communicator: Option<Communicator>,
    /// The shape of the whole image, and the planes that each rank has of it.
    pub whole: Point,
    owners: Vec<Span>,
}

impl Ranks {
    pub fn new(mut communicator: Option<Communicator>, own: Point) -> Result<Self, StencilError> {
        let shapes = communicator.as_mut().map_or(vec![own], |all| all.gather(&[own]).to_vec());
        let whole = [shapes.iter().map(|shape| shape[0]).sum(), own[1], own[2]];
        if shapes.iter().any(|shape| shape[1..] != own[1..]) {
            return Err(StencilError::Grid(format!("the ranks' slabs may differ only along x, but are {shapes:?}")));
        } else if whole.contains(&0) {
            return Err(StencilError::Grid("the image has no voxel".into()));
        }
        let owners = shapes.iter().scan(0, |end, shape| {
            let start = std::mem::replace(end, *end + shape[0] as isize);
            Some(Span::new(start, *end))
        });
        Ok(Self { communicator, whole, owners: owners.collect() })
    }

    pub fn part(&self) -> Range<usize> {
        let own = self.owners[self.communicator.as_ref().map_or(0, Communicator::rank)];
        own.start as usize..own.end as usize
    }

    /// The planes below and above this rank's, where there are any.
    pub fn neighbours<T: Pod>(&mut self, own: ArrayView3<T>) -> [Option<Array2<T>>; 2] {
        let (first, shape, mut planes) = (self.part().start as isize, [self.whole[1], self.whole[2]], [None, None]);
        let (Some(communicator), owners) = (&mut self.communicator, &self.owners) else { return planes };
        communicator.exchange(
            Slices { owners, period: None, bytes: shape[0] * shape[1] * size_of::<T>() },
            &|rank| owners[rank].grown(usize::from(!owners[rank].is_empty())),
            &mut |plane, bytes| {
                let mut sent = ArrayViewMut2::from_shape(shape, bytemuck::cast_slice_mut(bytes)).expect("a plane");
                sent.assign(&own.index_axis(Axis(0), (plane - first) as usize));
            },
            &mut |plane, bytes| {
                let received = ArrayView2::from_shape(shape, bytemuck::cast_slice(bytes)).expect("a plane");
                planes[usize::from(plane > first)] = Some(received.to_owned());
            },
        );
        planes
    }
}

/// This rank's values, with the planes next to them.
pub struct Slab<'a> {
    pub own: ArrayView3<'a, f64>,
    neighbours: [Option<Array2<f64>>; 2],
}

impl<'a> Slab<'a> {
    pub fn new(own: ArrayView3<'a, f64>, ranks: &mut Ranks) -> Self {
        Self { own, neighbours: ranks.neighbours(own) }
    }

    /// The value next to one of this rank's voxels, unless a face of the image is there.
    #[inline]
    pub fn beside(&self, mut voxel: Point, axis: usize, side: Side) -> Option<f64> {
        voxel[axis] = voxel[axis].wrapping_add_signed(2 * side as isize - 1);
        let in_next_plane = || self.neighbours[side as usize].as_ref().filter(|_| axis == 0)?.get([voxel[1], voxel[2]]);
        self.own.get(voxel).or_else(in_next_plane).copied()
    }
}
