//! The vectors of a level.

use std::ops::RangeInclusive;

use rayon::prelude::*;
use stencilmg_stencils::{StencilError, memory};

use super::mesh::Mesh;
use crate::comm::Communicator;
use crate::precision::Precision;
use crate::simd::{Buffer, Element};
use crate::workers::LEAST_SHARED;

/// Vectors that a kernel reads side by side start this many bytes apart, modulo a page, to fall in different cache sets.
const STAGGER: usize = 5 * 64;
const PAGE: usize = 4096;

/// The name of a vector. `X0` and `X1` take turns to hold `x`. Only the finest level has `P`, the search direction of conjugate
/// gradients, and `U` and `F`.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub enum Slot {
    #[default]
    P,
    B,
    X0,
    X1,
    U,
    F,
}

impl Slot {
    pub const ALL: [Self; 6] = [Self::P, Self::B, Self::X0, Self::X1, Self::U, Self::F];

    /// Of the two that take turns.
    #[inline(always)]
    pub fn other(self) -> Self {
        if self == Self::X0 { Self::X1 } else { Self::X0 }
    }

    #[inline(always)]
    pub fn bit(self) -> u8 {
        1 << self as u8
    }

    /// Those whose bits are set.
    pub fn among(bits: u8) -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().filter(move |slot| bits & slot.bit() != 0)
    }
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
    /// It has so many, from one on.
    first: Slot,
    count: usize,
    /// In bytes: a vector, and the distance to the next.
    len: usize,
    stride: usize,
}

impl Group {
    /// Makes room for some vectors, and leaves their values open.
    pub fn reserve(
        &mut self,
        mesh: &Mesh,
        slots: RangeInclusive<Slot>,
        precision: Precision,
    ) -> Result<(), StencilError> {
        self.reserve_to_lend(mesh, slots, precision, 0)
    }

    /// The same, in a buffer of at least so many bytes.
    pub fn reserve_to_lend(
        &mut self,
        mesh: &Mesh,
        slots: RangeInclusive<Slot>,
        precision: Precision,
        bytes: usize,
    ) -> Result<(), StencilError> {
        let (first, last) = slots.into_inner();
        let (len, count) = (mesh.stored() * precision.bytes(), last as usize + 1 - first as usize);
        let stride = if len < PAGE { len + 64 } else { len.next_multiple_of(PAGE) + STAGGER };
        *self = Self { buffer: std::mem::take(&mut self.buffer), precision, first, count: 0, len, stride };
        // What it is lent for is a plane or so larger.
        self.buffer.reserve_untouched(bytes.max(count * (stride + len / 64)))?;
        self.count = count;
        Ok(())
    }

    pub fn clear(&mut self) {
        self.clear_from_byte(0);
    }

    pub fn clear_from(&mut self, slot: Slot) {
        self.clear_from_byte(self.start(slot));
    }

    fn clear_from_byte(&mut self, start: usize) {
        let bytes = &mut self.buffer.bytes_mut()[start..self.count * self.stride];
        bytes.par_chunks_mut(16 * LEAST_SHARED).for_each(|bytes| bytes.fill(0));
    }

    /// The first byte of a vector.
    fn start(&self, slot: Slot) -> usize {
        let place = (slot as usize).checked_sub(self.first as usize).filter(|place| *place < self.count);
        place.expect("the level has that vector") * self.stride
    }

    pub fn each_mut(&mut self) -> impl Iterator<Item = (Slot, &mut [u8])> {
        let (len, slots) = (self.len, Slot::ALL.into_iter().skip(self.first as usize).take(self.count));
        slots.zip(self.buffer.bytes_mut().chunks_mut(self.stride.max(1)).map(move |bytes| &mut bytes[..len]))
    }
}

impl Vectors {
    /// Makes room for what only the finest level has.
    pub fn reserve_problem(&mut self, mesh: &Mesh) -> Result<(), StencilError> {
        if self.sums.len() < mesh.lines() {
            self.sums = memory::filled(mesh.lines(), [0.0; 4])?;
        }
        self.problem.reserve(mesh, Slot::U..=Slot::F, Precision::F64)
    }

    fn group(&self, slot: Slot) -> &Group {
        if slot < Slot::U { &self.cycle } else { &self.problem }
    }

    pub fn precision(&self, slot: Slot) -> Precision {
        self.group(slot).precision
    }

    fn bytes_mut(&mut self, slot: Slot) -> &mut [u8] {
        let group = if slot < Slot::U { &mut self.cycle } else { &mut self.problem };
        let start = group.start(slot);
        &mut group.buffer.bytes_mut()[start..][..group.len]
    }

    pub fn values<E: Element>(&self, slot: Slot) -> &[E] {
        let group = self.group(slot);
        assert!(group.precision == E::PRECISION);
        &group.buffer.elements()[group.start(slot) / size_of::<E>()..][..group.len / size_of::<E>()]
    }

    pub fn values_mut<E: Element>(&mut self, slot: Slot) -> &mut [E] {
        assert!(self.precision(slot) == E::PRECISION);
        bytemuck::cast_slice_mut(self.bytes_mut(slot))
    }

    /// See [`Mesh::exchange`].
    pub fn exchange(&mut self, mesh: &Mesh, slot: Slot, communicator: &mut Option<Communicator>) {
        let size = self.precision(slot).bytes();
        mesh.exchange(self.bytes_mut(slot), size, communicator);
    }

    /// `u` and `f`.
    pub fn problem_mut(&mut self) -> [&mut [f64]; 2] {
        let mut vectors = self.problem.each_mut().map(|(_, bytes)| bytemuck::cast_slice_mut(bytes));
        [(); 2].map(|()| vectors.next().expect("the finest level has both"))
    }

    pub fn bytes(&self) -> usize {
        self.cycle.buffer.bytes() + self.problem.buffer.bytes() + size_of_val(&self.sums[..])
    }
}
