//! The flops and compulsory bytes of a pass.

use stencilmg::Precision;
use stencilmg::probe::{Anatomy, Pass};

use crate::shared::case::{Case, Equation};

pub const RULES: &str = "\
- Flops are those of the textbook form, with a multiply-add as two. For a stencil of S points, applying it takes
  2S - 1, a residual 2S, and a sweep 2S + 2. A first Jacobi or Chebyshev step from 0 takes 1. A transfer goes axis by
  axis, with 2 flops for each of 1.5 weights a point (2 weights for the biharmonic's splines). Adding a correction
  takes 1, and the products of conjugate gradients 2S + 7.
- In a direct solve, `analysis` and `synthesis` take 2.5 log2(n) for each fast transform of n points, and for any other
  2 for each point of its piece and 1 for each fold. `lines` takes 8 for each tridiagonal solve, and with strips 4 for
  each seam. The precision is that of the modes.
- Halos that are computed twice, the subtractions of the difference form, conversions and norms count for nothing.
- Compulsory bytes are each input read once and each output written once, with a medium's weights as they are stored.
  The read that a cache makes before a write counts for nothing. A fused pass is one pass: what a stage hands to the
  next counts for nothing either, unless a later pass needs it.
- The roof is the longer of two times: the flops at the peak of the lanes that they run in (f32 for f16 data), and the
  bytes at the better of the two streams' bandwidths. That is the bandwidth of memory for the large grids, and for the
  small ones that of the largest measured working set that is no larger than the pass's.
- In the fused passes, `descent`, `ascent`, `cycle` and `refinement`, the solution, the source and the residual's lanes
  are f64, and the precision is the cycle's. In the others every vector has the precision named, but with constant
  weights the solution, the source and the correction are at least f32. In a medium the precision is that of
  the couplings, the solution and the source are f64, and the other vectors are at least f32.";

/// The work of one run.
pub struct Work {
    /// In f32 lanes, and in f64 lanes.
    pub flops: [f64; 2],
    pub bytes: f64,
    /// The bytes of memory that it touches.
    pub footprint: f64,
}

impl Work {
    pub fn of(pass: Pass, case: &Case, anatomy: &Anatomy) -> Self {
        let Anatomy { unknowns, precisions, vectors, sweeps: [before, after], in_place, .. } = *anatomy;
        let (points, residual) = (unknowns[0] as f64, 2.0 * anatomy.stencil_points as f64);
        let from_zero = |sweeps: usize| match sweeps {
            1.. if !in_place => 1.0 + (sweeps - 1) as f64 * (residual + 2.0),
            _ => sweeps as f64 * (residual + 2.0),
        };
        let is_constant = case.equation != Equation::Medium;
        let taps = if case.equation == Equation::Biharmonic { 2.0 } else { 1.5 };
        let transfer: f64 = (0..case.dimensions).map(|axis| 2.0 * taps / f64::from(1 << axis)).sum();
        let if_relaxed_before = |flops: f64| if before > 0 { flops } else { 0.0 };
        // Per point: in the lanes of the vectors, and in those of the cycle.
        let (outer, inner) = match pass {
            Pass::Apply => (residual - 1.0, 0.0),
            Pass::Residual => (residual, 0.0),
            Pass::Sweep => (0.0, residual + 2.0),
            Pass::Restriction | Pass::Interpolation => (0.0, transfer),
            Pass::Descent => (residual, from_zero(before) + if_relaxed_before(residual) + transfer),
            Pass::Ascent => (0.0, transfer + after as f64 * (residual + 2.0) + residual + 7.0),
            Pass::Cycle => (0.0, 2.0 * transfer + 1.0 + after as f64 * (residual + 2.0) + residual),
            Pass::Analysis | Pass::Synthesis => (0.0, anatomy.exact_flops[0]),
            Pass::Lines => (0.0, anatomy.exact_flops[1]),
            Pass::Refinement => (1.0 + residual, 2.0 * transfer + after as f64 * (residual + 2.0)),
        };
        let mut flops = [0.0; 2];
        flops[lanes(vectors)] += outer * points;
        flops[lanes(precisions[0])] += inner * points;

        let (vector, [fine, coarse]) =
            (unknowns[0] * width(vectors), [0, 1].map(|level| unknowns[level] * width(precisions[level])));
        // With constant weights the finest `x` is at least f32, whatever its `b` is.
        let x = unknowns[0] * width(precisions[0].max(Precision::F32));
        let ([rounded, exact], coarse) = (anatomy.weight_bytes, coarse + anatomy.transfer_bytes);
        let footprint = match pass {
            Pass::Apply => 2 * vector + exact,
            Pass::Residual => 2 * vector + fine + exact,
            Pass::Sweep => fine + x * if in_place { 1 } else { 2 } + rounded,
            Pass::Restriction => fine + coarse,
            Pass::Interpolation => coarse + x,
            Pass::Descent => 2 * vector + fine + coarse + exact,
            Pass::Ascent => fine + coarse + 2 * x + rounded,
            Pass::Cycle => fine + x + 2 * coarse,
            Pass::Analysis | Pass::Synthesis => vector + fine,
            Pass::Lines => fine,
            Pass::Refinement => 2 * (vector + coarse) + fine,
        };
        let written_back = match pass {
            Pass::Apply if !is_constant => vector,
            Pass::Sweep if in_place => x,
            Pass::Cycle | Pass::Lines => x,
            Pass::Refinement => vector + fine,
            _ => 0,
        };
        Self { flops, bytes: (footprint + written_back) as f64, footprint: footprint as f64 }
    }

    pub fn all_flops(&self) -> f64 {
        self.flops[0] + self.flops[1]
    }
}

fn lanes(precision: Precision) -> usize {
    usize::from(precision == Precision::F64)
}

fn width(precision: Precision) -> usize {
    match precision {
        Precision::F16 => 2,
        Precision::F32 => 4,
        _ => 8,
    }
}
