use stencilmg_stencils::StencilError;

use super::Mesh;
use crate::Precision;
use crate::precision::power_of_two;
use crate::simd::{Buffer, Region, View, pitch_for};

/// A vector on a level. A power of two keeps its numbers within the range of their format.
#[derive(Default)]
pub struct Field {
    buffer: Buffer,
    region: Region,
    precision: Precision,
    /// The true values over the stored ones.
    pub scale: f64,
    /// The largest true magnitude.
    pub peak: f64,
}

/// A view, and the true values over the stored ones.
#[derive(Clone, Copy)]
pub struct Scaled<'a> {
    pub view: View<'a>,
    pub scale: f64,
}

impl<'a> From<View<'a>> for Scaled<'a> {
    fn from(view: View<'a>) -> Self {
        Self { view, scale: 1.0 }
    }
}

impl Field {
    /// A field that has no memory until it has a precision.
    pub fn new(mesh: &Mesh) -> Self {
        Self { region: mesh.region(), scale: 1.0, ..Self::default() }
    }

    fn pitch(&self) -> usize {
        pitch_for(self.region[2].len())
    }

    pub fn precision(&self) -> Precision {
        self.precision
    }

    /// Loses the values. It allocates only for a wider format than the field has had.
    pub fn set_precision(&mut self, precision: Precision) -> Result<(), StencilError> {
        self.buffer.reserve(self.region[0].len() * self.region[1].len() * self.pitch() * precision.bytes())?;
        self.precision = precision;
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        self.buffer.bytes()
    }

    pub fn read(&self) -> Scaled<'_> {
        Scaled { view: self.buffer.view(self.precision, self.region, self.pitch()), scale: self.scale }
    }

    /// Prepares to store values of about `unit`. In f16 they sit high in its range, with room to grow 256-fold.
    pub fn write(&mut self, unit: f64) -> Scaled<'_> {
        self.scale = if self.precision == Precision::F16 { unit / 256.0 } else { unit };
        self.modify()
    }

    pub fn modify(&mut self) -> Scaled<'_> {
        let pitch = self.pitch();
        Scaled { view: self.buffer.view_mut(self.precision, self.region, pitch), scale: self.scale }
    }

    /// A power of two near the peak. It is never so small that the stored numbers over it would overflow.
    pub fn unit(&self) -> f64 {
        power_of_two(self.peak.max(1e-30 * self.scale))
    }

    /// Whether the peak neither overflowed nor came so near underflow that the digits below it were lost.
    pub fn in_range(&self) -> bool {
        let range = if self.precision == Precision::F16 { 1.0 / 64.0..6e4 } else { 1e-12..1e12 };
        range.contains(&(self.peak / self.scale))
    }
}
