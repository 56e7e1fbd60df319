//! The vectors of a level.

use rayon::prelude::*;
use stencilmg_stencils::{StencilError, memory};

use super::mesh::{LEAST_SHARED, Mesh};
use crate::precision::Precision;
use crate::simd::{Buffer, Element};

/// Vectors that a kernel reads side by side start this many bytes apart, modulo a page, to fall in different cache sets.
const STAGGER: usize = 5 * 64;
const PAGE: usize = 4096;

/// The vectors by number. `X` and the next take turns to hold `x`. Only the finest level has `P`, the search direction of
/// conjugate gradients, and `U` and `F`.
pub const B: usize = 0;
pub const X: usize = 1;
pub const P: usize = 3;
pub const U: usize = 4;
pub const F: usize = 5;

/// The one of the two that does not hold `x`.
pub fn other(x: usize) -> usize {
    2 * X + 1 - x
}

#[derive(Default)]
pub struct Vectors {
    /// Those before `U`, in the precision of the cycle.
    pub cycle: Group,
    /// The solution and the source, in f64.
    pub problem: Group,
    /// On the finest level, the sums that a pass has found in each line.
    pub sums: Vec<[f64; 4]>,
}

/// Vectors of one precision, in one piece of memory.
#[derive(Default)]
pub struct Group {
    /// While levels are being fitted, it holds what is only half coarsened.
    pub buffer: Buffer,
    pub precision: Precision,
    count: usize,
    /// In bytes: a vector, and the distance to the next.
    len: usize,
    stride: usize,
}

impl Group {
    /// Makes room for so many vectors, and leaves their values open.
    pub fn reserve(&mut self, mesh: &Mesh, count: usize, precision: Precision) -> Result<(), StencilError> {
        self.reserve_to_lend(mesh, count, precision, 0)
    }

    /// The same, in a buffer of at least so many bytes.
    pub fn reserve_to_lend(
        &mut self,
        mesh: &Mesh,
        count: usize,
        precision: Precision,
        bytes: usize,
    ) -> Result<(), StencilError> {
        let len = mesh.stored() * precision.bytes();
        let stride = if len < PAGE { len + 64 } else { len.next_multiple_of(PAGE) + STAGGER };
        (self.count, self.len, self.stride, self.precision) = (0, len, stride, precision);
        // What it is lent for is a plane or so larger.
        self.buffer.reserve_untouched(bytes.max(count * (stride + len / 64)))?;
        self.count = count;
        Ok(())
    }

    pub fn clear(&mut self) {
        let bytes = &mut self.buffer.bytes_mut()[..self.count * self.stride];
        bytes.par_chunks_mut(16 * LEAST_SHARED).for_each(|bytes| bytes.fill(0));
    }

    pub fn each_mut(&mut self) -> impl Iterator<Item = &mut [u8]> {
        let len = self.len;
        self.buffer.bytes_mut().chunks_mut(self.stride.max(1)).take(self.count).map(move |bytes| &mut bytes[..len])
    }
}

impl Vectors {
    /// Makes room for what only the finest level has.
    pub fn reserve_problem(&mut self, mesh: &Mesh) -> Result<(), StencilError> {
        if self.sums.len() < mesh.lines() {
            self.sums = memory::filled(mesh.lines(), [0.0; 4])?;
        }
        self.problem.reserve(mesh, 2, Precision::F64)
    }

    fn group(&self, vector: usize) -> &Group {
        if vector < U { &self.cycle } else { &self.problem }
    }

    pub fn precision(&self, vector: usize) -> Precision {
        self.group(vector).precision
    }

    pub fn bytes_mut(&mut self, vector: usize) -> &mut [u8] {
        let group = if vector < U { &mut self.cycle } else { &mut self.problem };
        group.each_mut().nth(vector % U).expect("the level has that vector")
    }

    pub fn values<E: Element>(&self, vector: usize) -> &[E] {
        let Group { buffer, precision, len, stride, .. } = self.group(vector);
        assert!(*precision == E::PRECISION);
        &buffer.elements()[vector % U * stride / size_of::<E>()..][..len / size_of::<E>()]
    }

    /// `u` and `f`.
    pub fn problem_mut(&mut self) -> [&mut [f64]; 2] {
        let mut vectors = self.problem.each_mut().map(bytemuck::cast_slice_mut);
        [(); 2].map(|()| vectors.next().expect("the finest level has both"))
    }

    pub fn bytes(&self) -> usize {
        self.cycle.buffer.bytes() + self.problem.buffer.bytes() + size_of_val(&self.sums[..])
    }
}
