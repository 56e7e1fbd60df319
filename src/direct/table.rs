//! Constant matrices, in both precisions.

use faer::{MatMut, MatRef};
use stencilmg_stencils::StencilError;

use super::kernels::ALIGNMENT;
use crate::simd::{Buffer, Element};

/// The distance between rows of so many columns. A multiple of a large power of two would crowd them into a few cache sets.
pub fn pitch_for(columns: usize) -> usize {
    let aligned = if columns > 1 { columns.next_multiple_of(ALIGNMENT) } else { columns };
    if aligned.is_multiple_of(128) { aligned + 32 } else { aligned }
}

/// The first values of a slice.
pub fn matrix<E>(values: &mut [E], [rows, columns]: [usize; 2], pitch: usize) -> MatMut<'_, E> {
    // The constructor for rows swaps its strides in faer 0.24.4.
    MatMut::from_column_major_slice_with_stride_mut(values, columns, rows, pitch).transpose_mut()
}

/// Each row goes on in at least [`ALIGNMENT`] zeros.
#[derive(Default)]
pub struct Table {
    rows: usize,
    pitch: usize,
    single: Buffer,
    double: Buffer,
}

impl Table {
    /// Makes it all zeros.
    pub fn reset(&mut self, [rows, columns]: [usize; 2]) -> Result<(), StencilError> {
        let pitch = pitch_for((columns + ALIGNMENT).next_multiple_of(2 * ALIGNMENT));
        self.rows = 0;
        self.single.reserve_zeros(rows * pitch * size_of::<f32>())?;
        self.double.reserve_zeros(rows * pitch * size_of::<f64>())?;
        (self.rows, self.pitch) = (rows, pitch);
        Ok(())
    }

    #[inline]
    pub fn set(&mut self, row: usize, column: usize, value: f64) {
        self.single.elements_mut()[row * self.pitch + column] = value as f32;
        self.double.elements_mut()[row * self.pitch + column] = value;
    }

    pub fn values<E: Element>(&self) -> &[E] {
        if size_of::<E>() == size_of::<f32>() { self.single.elements() } else { self.double.elements() }
    }

    /// With its zeros.
    pub fn matrix<E: Element>(&self) -> MatRef<'_, E> {
        MatRef::from_row_major_slice(&self.values()[..self.rows * self.pitch], self.rows, self.pitch)
    }

    pub fn bytes(&self) -> usize {
        self.single.bytes() + self.double.bytes()
    }
}
