//! Lane types, run-time dispatch, raw views of memory, and every hot loop. All `unsafe` of the library is here.
//!
//! A kernel is written once over [`Lanes`], and compiled for each back end. It works on a rectangle of one plane, checks
//! that rectangle against its [`Patch`]es once, and then runs on raw pointers.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod buffer;
mod dispatch;
pub(crate) mod kernel;
mod lanes;
mod portable;
mod prefetch;
mod region;
mod sum;
#[cfg(test)]
mod tests;
mod view;

pub(crate) use buffer::{Arena, Buffer, advise_huge_pages, pitch_for};
pub use dispatch::InstructionSet;
pub(crate) use dispatch::{Kernel, Simd};
pub use lanes::Scalar;
pub(crate) use lanes::{Element, Lanes, opaque, prefetch};
pub(crate) use prefetch::{Cursor, Queue};
pub(crate) use region::{BLOCK, Rect, Region, Span};
pub(crate) use sum::Sum;
pub(crate) use view::{Patch, View};
