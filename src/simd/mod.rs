//! Lane types, run-time dispatch, aligned memory, prefetching and exact sums.
//!
//! A kernel is written once over [`Lanes`], and compiled for each back end.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod buffer;
mod ceiling;
mod dispatch;
mod lanes;
mod portable;
mod prefetch;
mod region;
mod sum;
#[cfg(test)]
mod tests;
mod total;

pub(crate) use buffer::{Buffer, advise_huge_pages};
pub use dispatch::InstructionSet;
pub(crate) use dispatch::{Kernel, Simd};
pub(crate) use lanes::{Element, Lanes, opaque, prefetch};
pub(crate) use prefetch::{Cursor, Queue};
pub(crate) use region::{BLOCK, Region, Span};
pub(crate) use sum::{Sum, range_of};
pub(crate) use total::Total;
