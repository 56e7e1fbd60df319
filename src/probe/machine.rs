//! Loops that find the machine's ceilings.

use crate::error::Error;
use crate::precision::Precision;
use crate::simd::{Buffer, Simd};

fn best() -> Simd {
    Simd::new(None).expect("the portable back end runs everywhere")
}

/// Runs rounds of multiply-adds on registers alone. Returns the flops, and the lanes of a register.
pub fn multiply_adds(precision: Precision, rounds: usize) -> [usize; 2] {
    best().multiply_adds(precision, rounds)
}

/// Memory that is allocated as the solver's vectors are.
pub struct Stream {
    buffer: Buffer,
    simd: Simd,
}

impl Stream {
    /// So many bytes, all touched.
    pub fn new(bytes: usize) -> Result<Self, Error> {
        let mut buffer = Buffer::default();
        buffer.reserve(bytes)?;
        buffer.elements_mut::<f64>().fill(1.0);
        Ok(Self { buffer, simd: best() })
    }

    /// Reads the first so many bytes, a multiple of 512.
    pub fn read(&mut self, bytes: usize) {
        self.simd.read_stream(&self.buffer.elements()[..bytes / 8]);
    }

    /// Reads, changes and writes them.
    pub fn modify(&mut self, bytes: usize) {
        self.simd.modify_stream(&mut self.buffer.elements_mut()[..bytes / 8]);
    }
}
