//! The weights of the finest level.

use std::ops::Range;

use half::f16;
use half::slice::HalfFloatSliceExt;
use rayon::prelude::*;
use stencilmg_stencils::{StencilError, memory};

use super::field::Field;
use super::mesh::{LEAST_SHARED, Mesh};
use crate::Precision;
use crate::simd::{BLOCK, Simd};

/// The operator is scaled so that its largest weight is just below this. Its couplings then fill the range of f16.
pub const LARGEST_WEIGHT: f64 = 32768.0;

/// `(A u)ᵢ = row_sumᵢ uᵢ + Σ coupling (uᵢ - uⱼ)`. Every weight is 0 past a wall, in the padding and at a masked point.
#[derive(Default)]
pub struct Weights {
    /// To the next plane, row and column. An axis of one point has none.
    pub couplings: [Field; 3],
    pub row_sums: Field,
}

impl Weights {
    /// Zeros, with the couplings in this precision.
    pub fn clear(&mut self, mesh: &Mesh, precision: Option<Precision>, first: usize) -> Result<(), StencilError> {
        let of_axis = |slot: usize| precision.filter(|_| slot == 2 || mesh.whole[mesh.order[slot]] > 1);
        let Self { couplings: [planes, rows, columns], row_sums } = self;
        let of_sums = precision.map(Precision::arithmetic);
        Field::clear_all(
            mesh,
            &mut [(planes, of_axis(0)), (rows, of_axis(1)), (columns, of_axis(2)), (row_sums, of_sums)],
            first,
        )
    }

    pub fn bytes(&self) -> usize {
        self.couplings.iter().map(Field::bytes).sum::<usize>() + self.row_sums.bytes()
    }
}

pub struct Operator {
    pub mesh: Mesh,
    /// In f64, and as a cycle in a lower precision reads them.
    pub exact: Weights,
    pub rounded: Weights,
    /// Of the couplings that the cycle reads.
    pub precision: Precision,
    /// The weights are those of the equation over this power of two.
    pub norm: f64,
    pub least_coupling: f64,
    /// Whether each element has an equation.
    pub is_active: Vec<bool>,
    /// The blocks of columns that hold all of those in each line. Passes skip the rest.
    pub spans: Vec<Range<u32>>,
    /// The couplings past a wall: zeros, for as long as a row.
    pub wall: Vec<f64>,
}

impl Operator {
    pub fn new(mesh: Mesh) -> Result<Self, StencilError> {
        let mut exact = Weights::default();
        exact.clear(&mesh, Some(Precision::F64), 0)?;
        Ok(Self {
            exact,
            rounded: Weights::default(),
            precision: Precision::F64,
            norm: 1.0,
            least_coupling: f64::INFINITY,
            is_active: memory::filled(mesh.len(), false)?,
            spans: memory::filled(mesh.lines(), 0..0)?,
            wall: memory::filled(mesh.pitch, 0.0)?,
            mesh,
        })
    }

    pub fn for_cycle(&self) -> &Weights {
        if self.precision == Precision::F64 { &self.exact } else { &self.rounded }
    }

    /// The lowest precision whose normal numbers hold every coupling, with room for products of them.
    pub fn lowest_in_range(&self) -> Precision {
        match self.least_coupling {
            least if least >= f16::MIN_POSITIVE.to_f64() => Precision::F16,
            least if least >= f64::from(f32::MIN_POSITIVE).cbrt() => Precision::F32,
            _ => Precision::F64,
        }
    }

    /// Rounds the weights for the cycle. Its diagonal is added up from them, so a constant stays in the null space.
    pub fn round(&mut self, precision: Precision) -> Result<(), StencilError> {
        let Self { mesh, exact, rounded, .. } = self;
        self.precision = precision;
        rounded.clear(mesh, (precision < Precision::F64).then_some(precision), 4)?;
        let from = exact.couplings.iter().chain([&exact.row_sums]).filter(|_| precision < Precision::F64);
        for (to, from) in rounded.couplings.iter_mut().chain([&mut rounded.row_sums]).zip(from) {
            let from = from.values::<f64>().par_chunks(LEAST_SHARED);
            match to.precision {
                _ if from.len() == 0 => {}
                Precision::F16 => {
                    to.values_mut::<f16>().par_chunks_mut(LEAST_SHARED).zip(from).for_each(|(to, from)| {
                        for (to, from) in to.chunks_mut(256).zip(from.chunks(256)) {
                            let single = &mut [0.0; 256][..to.len()];
                            single.iter_mut().zip(from).for_each(|(to, from)| *to = *from as f32);
                            to.convert_from_f32_slice(single);
                        }
                    })
                }
                _ => to.values_mut::<f32>().par_chunks_mut(LEAST_SHARED).zip(from).for_each(|(to, from)| {
                    to.iter_mut().zip(from).for_each(|(to, from)| *to = *from as f32);
                }),
            }
        }
        Ok(())
    }

    /// Finds the points that have a weight, once the ghost planes have theirs.
    pub fn mark_active(&mut self, simd: Simd) {
        let Self { mesh, exact, is_active, spans, .. } = self;
        let lines = is_active.par_chunks_mut(mesh.pitch).zip(spans).enumerate().with_min_len(mesh.least_lines());
        lines.for_each(|(line, (is_active, span))| {
            let (is_active, around) =
                (&mut is_active[..mesh.shape[2]], mesh.lines_around(line / mesh.shape[1], line % mesh.shape[1]));
            let along = &exact.couplings[2].values::<f64>()[mesh.elements(line)];
            simd.vectorise(|| {
                is_active.fill(false);
                mark(is_active, &exact.row_sums.values()[mesh.elements(line)]);
                mark(is_active, along);
                mark(&mut is_active[1..], along);
                mark(&mut is_active[..1], &along[mesh.shape[2] - 1..]);
                for (couplings, [below, above]) in exact.couplings.iter().zip(around) {
                    for line in [below, above.and(Some(line))].into_iter().flatten() {
                        mark(is_active, &couplings.values()[mesh.elements(line)]);
                    }
                }
            });
            let [first, last] = [is_active.iter().position(|is| *is), is_active.iter().rposition(|is| *is)];
            *span = first.zip(last).map_or(0..0, |(first, last)| (first / BLOCK) as u32..(last / BLOCK + 1) as u32);
        });
    }

    pub fn bytes(&self) -> usize {
        let lists = self.is_active.len() + size_of_val(&self.spans[..]) + size_of_val(&self.wall[..]);
        self.exact.bytes() + self.rounded.bytes() + lists + self.mesh.halo.bytes()
    }
}

#[inline(always)]
fn mark(is_active: &mut [bool], weights: &[f64]) {
    is_active.iter_mut().zip(weights).for_each(|(is_active, weight)| *is_active |= *weight > 0.0);
}
