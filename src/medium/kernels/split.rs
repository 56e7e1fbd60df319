//! The finest weights, cut in place into rounded ones, which the cycle reads, and the words that make those exact.
//!
//! A line in f64 is laid out anew in the same bytes:
//!
//! ```text
//! row sums in f32 | couplings in f16 or f32 | for f16, their middle words | their low words | those of the row sums
//! ```
//!
//! The words are signed. Adding `middle 2³² + low` to the bits of the rounded weight, as an f64, gives back the exact one.

use std::ops::Range;

use half::f16;

use super::row::{Register, Row, Weight};
use super::shared::Record;
use super::workers::Workers;
use crate::medium::mesh::{At, Mesh};
use crate::medium::weights::Weights;
use crate::precision::Precision;
use crate::simd::{BLOCK, Element, Kernel, Lanes, Simd};

/// What [`split_weights`] makes of a coupling in f16. Some back ends round through f32, so they may differ in the last bit.
pub fn rounded_to_half(coupling: f64, simd: Simd) -> f64 {
    let (whole, mut line) = (&mut [coupling; 2 * BLOCK], [0.0; 2 * BLOCK]);
    let line = bytemuck::cast_slice_mut::<f64, u8>(&mut line);
    simd.run_double(Cut { whole, line, pitch: BLOCK, precision: Precision::F16 });
    Weights::parts::<f32, f16>(line, BLOCK).1[0].to_f64()
}

/// Cuts weights in f64. The couplings must be within the range of the precision. A row sum below that of f32 is lost.
pub fn split_weights(mesh: &Mesh, weights: &mut Weights, precision: Precision, workers: &mut Workers) {
    let (simd, len) = (workers.simd, (1 + weights.pattern.arrays()) * mesh.pitch);
    weights.precision = precision;
    weights.table.fill(workers.for_mesh(mesh), &|worker, _, line| {
        let (whole, line) = (&mut worker.scratch.elements_mut()[..len], &mut line[..len * size_of::<f64>()]);
        whole.copy_from_slice(bytemuck::cast_slice(line));
        simd.run_double(Cut { whole, line, pitch: mesh.pitch, precision });
    });
}

struct Cut<'a> {
    whole: &'a mut [f64],
    line: &'a mut [u8],
    pitch: usize,
    precision: Precision,
}

impl Kernel for Cut<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Self { whole, line, pitch, precision } = self;
        let ((row_sums, couplings), (high, low)) = (whole.split_at_mut(pitch), line.split_at_mut(line.len() / 2));
        let (low, low_sums) = bytemuck::cast_slice_mut::<u8, i32>(low).split_at_mut(couplings.len());
        let (high_sums, high) = Weights::parts::<f32, u8>(high, pitch);
        row_sums.iter_mut().for_each(|sum| *sum = if *sum < f32::MIN_POSITIVE.into() { 0.0 } else { *sum });
        cut::<V, f32>(row_sums, high_sums, low_sums);
        if precision == Precision::F32 {
            return cut::<V, f32>(couplings, bytemuck::cast_slice_mut(high), low);
        }
        let (high, middle) = bytemuck::cast_slice_mut::<u8, i16>(high).split_at_mut(couplings.len());
        cut::<V, f16>(couplings, bytemuck::cast_slice_mut(high), low);
        middle.iter_mut().zip(&*couplings).for_each(|(middle, rest)| *middle = (rest.to_bits() >> 32) as i16);
    }
}

/// It leaves in the bits of `whole` what the low words lack.
#[inline(always)]
fn cut<V: Lanes, W: Element>(whole: &mut [f64], high: &mut [W], low: &mut [i32]) {
    let (mut rounded, count) = ([0.0; BLOCK], V::COUNT);
    for ((whole, high), low) in
        whole.chunks_exact_mut(count).zip(high.chunks_exact_mut(count)).zip(low.chunks_exact_mut(count))
    {
        V::read(whole, 0).write(high, 0);
        V::read(high, 0).write(&mut rounded, 0);
        for lane in 0..count {
            let rest = whole[lane].to_bits().wrapping_sub(f64::to_bits(rounded[lane]));
            low[lane] = rest as i32;
            whole[lane] = f64::from_bits(rest.wrapping_add_signed(-i64::from(rest as i32)));
        }
    }
}

#[inline(always)]
fn joined(rounded: f64, middle: i16, low: i32) -> f64 {
    f64::from_bits(rounded.to_bits().wrapping_add_signed((i64::from(middle) << 32) + i64::from(low)))
}

impl Weights {
    /// Those of some columns of a line, from `first` on.
    #[inline(always)]
    pub fn write_exact_row_sums(&self, at: At, first: usize, to: &mut [f64]) {
        if self.precision == Precision::F64 {
            return to.copy_from_slice(&self.row_sums(at)[first..][..to.len()]);
        }
        let words: &[i32] = bytemuck::cast_slice(self.table.line(at));
        let low = &words[(2 * self.pattern.arrays() + 1) * self.pitch + first..];
        for ((to, &high), &low) in to.iter_mut().zip(&words[first..]).zip(low) {
            *to = joined(f32::from_bits(high as u32).into(), 0, low);
        }
    }

    /// The bytes of a line that a kernel reads: of the rounded weights or the exact ones, with the row sums or without.
    pub fn bytes_read(&self, pitch: usize, is_exact: bool, has_row_sums: bool) -> Range<usize> {
        let (arrays, sums) = (self.pattern.arrays() * pitch, pitch * self.precision.arithmetic().bytes());
        let end = match self.precision {
            Precision::F16 | Precision::F32 if is_exact => {
                sums + arrays * size_of::<f64>() + sums * usize::from(has_row_sums)
            }
            _ => sums + arrays * self.precision.bytes(),
        };
        sums * usize::from(!has_row_sums)..end
    }
}

/// A row of weights that has been cut, for lanes of f64 to read whole.
#[derive(Clone, Copy)]
pub struct Joined<'a, W> {
    pub high: Row<'a, W>,
    /// Only f16 has these.
    pub middle: Row<'a, i16>,
    pub low: Row<'a, i32>,
}

impl<W: Element> Joined<'_, W> {
    /// # Safety
    /// A register from that column on must lie within the row.
    #[inline(always)]
    unsafe fn load<V: Lanes>(self, column: usize) -> V {
        let mut lanes = [0.0; BLOCK];
        // SAFETY: the caller's promise.
        let (high, middle, low) = unsafe {
            let middle = if W::PRECISION == Precision::F16 { self.middle.slice(column, V::COUNT) } else { &[0; BLOCK] };
            (V::load_all(self.high.slice(column, V::COUNT).as_ptr()), middle, self.low.slice(column, V::COUNT))
        };
        high.write(&mut lanes, 0);
        for lane in 0..V::COUNT {
            lanes[lane] = joined(lanes[lane], middle[lane], low[lane]);
        }
        V::read(&lanes, 0)
    }
}

impl<W: Element> Weight for Joined<'_, W> {
    #[inline(always)]
    fn own<V: Lanes>(self, at: Register<V>) -> V {
        // SAFETY: a walk stays within the row.
        unsafe { self.load(at.first()) }
    }

    #[inline(always)]
    fn before<V: Lanes>(self, at: Register<V>) -> V {
        // SAFETY: in mid-row there is a register before this one, and an edge names a column of the row.
        unsafe {
            let Some(column) = at.column_before_edge() else { return self.load(at.first() - 1) };
            let middle = if W::PRECISION == Precision::F16 { self.middle.slice(column, 1)[0] } else { 0 };
            let high = V::load_some(self.high.slice(column, 1).as_ptr(), 1).first();
            self.own::<V>(at).left_neighbours(V::splat(joined(high, middle, self.low.slice(column, 1)[0])))
        }
    }
}

/// How a kernel reads a line of the finest weights.
pub trait Reading {
    /// Whether the couplings must still be multiplied by the operator's `exact_over_rounded`.
    const IS_SCALED: bool;

    fn couplings<W: Element>(line: Record<W::Arithmetic, W>, array: usize) -> impl Weight;

    fn row_sums<W: Element>(line: Record<W::Arithmetic, W>) -> impl Weight;
}

/// The rounded weights, or those in f64 that were never cut.
pub struct AsStored;
pub struct AllBits;
/// The rounded couplings, which are all equal, and the exact row sums.
pub struct OneCoupling;

macro_rules! reading {
    ($name:ident, $is_scaled:literal, |$line:ident, $array:ident| $couplings:expr, $row_sums:expr) => {
        impl Reading for $name {
            const IS_SCALED: bool = $is_scaled;

            #[inline(always)]
            fn couplings<W: Element>($line: Record<W::Arithmetic, W>, $array: usize) -> impl Weight {
                $couplings
            }

            #[inline(always)]
            fn row_sums<W: Element>($line: Record<W::Arithmetic, W>) -> impl Weight {
                $row_sums
            }
        }
    };
}

reading!(AsStored, false, |line, array| line.array(array), line.first);
reading!(AllBits, false, |line, array| line.joined_array(array), line.joined_row_sums());
reading!(OneCoupling, true, |line, array| line.array(array), line.joined_row_sums());
