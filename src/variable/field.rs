//! A value at every element of a mesh.

use half::f16;
use rayon::prelude::*;
use stencilmg_stencils::StencilError;

use super::mesh::Mesh;
use crate::Precision;
use crate::comm::Communicator;
use crate::simd::{Buffer, Element};

/// Arrays that a kernel reads side by side start this many bytes apart, modulo a page, to fall in different cache sets.
const STAGGER: usize = 3 * 64;
const PAGE: usize = 4096;

#[derive(Default)]
pub struct Field {
    buffer: Buffer,
    /// In bytes.
    start: usize,
    len: usize,
    pub precision: Precision,
}

impl Field {
    /// Makes each field hold zeros in a precision, or nothing. It allocates only for those that outgrow their memory.
    pub fn clear_all(
        mesh: &Mesh,
        fields: &mut [(&mut Self, Option<Precision>)],
        first: usize,
    ) -> Result<(), StencilError> {
        let least = if mesh.lines() > mesh.least_lines() { 1 } else { fields.len() };
        fields.par_iter_mut().enumerate().with_min_len(least).try_for_each(|(index, (field, precision))| {
            field.precision = precision.unwrap_or(field.precision);
            field.len = precision.map_or(0, |precision| mesh.stored() * precision.bytes());
            let room = if precision.is_some() { field.len + PAGE } else { 0 };
            if room <= field.buffer.bytes() {
                field.bytes_mut().fill(0);
                return Ok(());
            }
            field.buffer.reserve(room)?;
            field.start = ((first + index) * STAGGER).wrapping_sub(field.buffer.bytes_mut().as_ptr().addr()) % PAGE;
            Ok(())
        })
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.buffer.bytes_mut()[self.start..][..self.len]
    }

    #[inline(always)]
    pub fn values<E: Element>(&self) -> &[E] {
        assert!(E::PRECISION == self.precision || self.len == 0);
        &self.buffer.elements()[self.start / size_of::<E>()..][..self.len / size_of::<E>()]
    }

    pub fn values_mut<E: Element>(&mut self) -> &mut [E] {
        assert!(E::PRECISION == self.precision || self.len == 0);
        bytemuck::cast_slice_mut(self.bytes_mut())
    }

    /// This rank's lines, for threads to share.
    pub fn lines_mut<E: Element>(&mut self, mesh: &Mesh) -> impl IndexedParallelIterator<Item = &mut [E]> + use<'_, E> {
        self.values_mut()[..mesh.len()].par_chunks_mut(mesh.pitch).with_min_len(mesh.least_lines())
    }

    /// Fills in the ghost planes.
    pub fn exchange(&mut self, mesh: &Mesh, communicator: &mut Option<Communicator>) {
        match self.precision {
            Precision::F16 => mesh.halo.exchange::<f16>(communicator, self.values_mut()),
            Precision::F32 => mesh.halo.exchange::<f32>(communicator, self.values_mut()),
            Precision::F64 => mesh.halo.exchange::<f64>(communicator, self.values_mut()),
        }
    }

    /// The address of its first value, and the bytes of each if it has any.
    pub fn place(&self) -> (usize, usize) {
        (
            self.buffer.elements::<f64>().as_ptr().addr() + self.start,
            if self.len > 0 { self.precision.bytes() } else { 0 },
        )
    }

    pub fn bytes(&self) -> usize {
        self.buffer.bytes()
    }
}

/// The least positive and the greatest magnitude of some values, with a NaN as infinite. Their bits are in the same order.
#[inline(always)]
pub fn range_of(values: &[f64]) -> [f64; 2] {
    let bits = values.iter().map(|value| value.abs().to_bits().min(f64::INFINITY.to_bits()));
    let least = bits.clone().map(|bits| bits.wrapping_sub(1)).min().and_then(|bits| bits.checked_add(1));
    [least.map_or(f64::INFINITY, f64::from_bits), f64::from_bits(bits.max().unwrap_or(0))]
}
