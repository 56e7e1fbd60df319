//! The weights of a level, the points that have any, and the way to the next level.

use std::ops::Range;

use stencilmg_stencils::{StencilError, memory};

use super::coarse::{Anisotropy, Transfer};
use super::kernels::{fill_inverse_diagonal, fill_inverse_pivots, fill_rounded, rounded_to_half};
use super::leaks::Sealed;
use super::smoother::Relaxation;
use super::weights::{Pattern, Weights};
use crate::comm::{agree, any};
use crate::direct::Dense;
use crate::grid::{At, Classes, Mesh, Table, Workers, moved};
use crate::precision::Precision;
use crate::simd::BLOCK;

/// The flags of a point: it is coupled to the next plane, row or column; its row sum is not 0; it has some other weight.
pub const ONWARD: [u8; 3] = [2, 4, 8];
pub const LEAKS: u8 = 16;
const BEHIND: u8 = 1;

#[derive(Default)]
pub struct Operator {
    pub mesh: Mesh,
    /// Those of the finest level are in f64. If its cycle is not, that reads a copy which is rounded.
    pub weights: Weights,
    rounded: Weights,
    is_rounded: bool,
    /// If all couplings but those of 0 are equal and the cycle reads them in f16, the exact one over the rounded one. The
    /// residual then reads the rounded ones too, which is a quarter of the bytes.
    pub exact_over_rounded: Option<f64>,
    pub sealed: Sealed,
    /// The inverse of the diagonal, or of the pivots of line relaxation. Point relaxation on the finest level needs none.
    pub inverse: Option<Table>,
    /// On the finest level, the flags of each point. They are 0 if it has no equation. If all have one, a single row of ones
    /// says so.
    active: Table,
    all_active: Vec<u8>,
    pub has_inactive: bool,
    /// If some have none, the blocks of columns that passes visit in each line. Vectors are 0 in the others.
    pub(super) spans: Vec<Range<u32>>,
    pub relaxation: Relaxation,
    /// The way to the next grid, and the medium that it was chosen for.
    pub link: Link,
    pub anisotropy: Anisotropy,
    /// The longest side of the box over the least spacing.
    pub aspect: f64,
}

#[derive(Default)]
pub enum Link {
    #[default]
    Undecided,
    /// The level is a single point.
    End,
    /// It is solved by these factors.
    Exact(Dense),
    Coarser {
        transfer: Box<Transfer>,
        needs_lines: bool,
        least_rough: f64,
    },
}

impl Operator {
    pub fn new(mesh: Mesh, weights: Weights, aspect: f64) -> Self {
        Self { mesh, weights, aspect, ..Self::default() }
    }

    /// Makes room for the weights of the finest level.
    pub fn set_classes(&mut self, classes: Classes) -> Result<(), StencilError> {
        let (mesh, pattern) = (&self.mesh, Pattern::star(&self.mesh));
        self.weights = Weights::new(mesh, classes.clone(), pattern)?;
        self.rounded = Weights::new(mesh, classes.clone(), pattern)?;
        self.active = Table::new(mesh, classes)?;
        self.inverse = None;
        self.all_active = memory::filled(mesh.pitch, 0)?;
        self.all_active[..mesh.shape[2]].fill(1);
        self.weights.reserve(mesh, Precision::F64)
    }

    /// The weights that the cycle reads.
    #[inline(always)]
    pub fn in_cycle(&self) -> &Weights {
        if self.is_rounded { &self.rounded } else { &self.weights }
    }

    /// Of their couplings.
    #[inline(always)]
    pub fn precision(&self) -> Precision {
        self.in_cycle().precision
    }

    #[inline(always)]
    pub fn transfer(&self) -> &Transfer {
        let Link::Coarser { transfer, .. } = &self.link else { unreachable!("it has a coarser grid") };
        transfer
    }

    /// Has the cycle read the finest couplings in this precision. Those that are not 0 lie in a range.
    pub fn round(
        &mut self,
        precision: Precision,
        [least, most]: [f64; 2],
        workers: &mut Workers,
    ) -> Result<(), StencilError> {
        let is_one_value = least == most && precision == Precision::F16;
        self.exact_over_rounded = is_one_value.then(|| most / rounded_to_half(most, workers.simd));
        self.is_rounded = precision < Precision::F64;
        if self.is_rounded {
            agree(&mut workers.communicator, self.rounded.reserve(&self.mesh, precision))?;
            fill_rounded(&self.mesh, &self.weights, &mut self.rounded, workers);
            self.rounded.table.exchange(&self.mesh, &mut workers.communicator);
        }
        Ok(())
    }

    /// Finds the inverse that its smoother needs. Returns whether it is known that the rows are dominant.
    pub fn invert(&mut self, workers: &mut Workers) -> Result<bool, StencilError> {
        let (inverse, mesh, weights) = (self.inverse.take(), &self.mesh, self.in_cycle());
        let classes = || Classes::new(mesh, |axis, index| Some(weights.table.classes.around::<3>(axis, index)));
        let table = inverse.map_or_else(|| Table::new(mesh, classes()?), Ok).and_then(|mut table| {
            table.reserve(mesh, mesh.pitch * weights.precision.arithmetic().bytes()).map(|()| table)
        });
        let mut table = agree(&mut workers.communicator, table)?;
        let is_dominant = if self.relaxation.by_lines {
            fill_inverse_pivots(mesh, weights, &mut table, workers);
            false
        } else {
            fill_inverse_diagonal(mesh, weights, &mut table, workers)
        };
        self.inverse = Some(table);
        Ok(!any(&mut workers.communicator, !is_dominant))
    }

    #[inline(always)]
    pub fn flags(&self, at: At) -> &[u8] {
        if self.has_inactive { &self.active.line(at)[..self.mesh.pitch] } else { &self.all_active }
    }

    /// Finds the points that have a weight, unless it is known that `all_have`. The halo must have its weights.
    pub fn mark_active(&mut self, all_have: bool, workers: &mut Workers) -> Result<(), StencilError> {
        self.has_inactive = !all_have;
        if all_have {
            return Ok(());
        }
        let (Self { mesh, weights, active, .. }, simd) = (self, workers.simd);
        agree(&mut workers.communicator, active.reserve(mesh, mesh.pitch))?;
        active.fill(workers.for_mesh(mesh), &|_, at, line| {
            let (flags, padding) = line.split_at_mut(mesh.shape[2]);
            padding.fill(0);
            simd.vectorise(
                #[inline(always)]
                || {
                    let (along, len) = (&weights.along(2, at)[..flags.len()], flags.len());
                    // An axis of one point has no couplings, and sets no flag.
                    let row = |axis: usize, steps: isize, flag: u8| match weights.along(axis, moved(at, axis, steps)) {
                        [] => (&along[..len], 0),
                        couplings => (&couplings[..len], flag),
                    };
                    let leaks = (&weights.row_sums(at)[..len], LEAKS);
                    let rows = [
                        leaks,
                        (along, ONWARD[2]),
                        row(0, 0, ONWARD[0]),
                        row(1, 0, ONWARD[1]),
                        row(0, -1, BEHIND),
                        row(1, -1, BEHIND),
                    ];
                    for (column, flags) in flags.iter_mut().enumerate() {
                        *flags = rows
                            .iter()
                            .fold(0, |all, (weights, flag)| all | if weights[column] > 0.0 { *flag } else { 0 });
                    }
                    flags[0] |= BEHIND * u8::from(along[len - 1] > 0.0);
                    flags[1..]
                        .iter_mut()
                        .zip(along)
                        .for_each(|(flags, before)| *flags |= BEHIND * u8::from(*before > 0.0));
                },
            );
        });
        Ok(())
    }

    /// Has passes skip the ends of lines that have no active point. A `margin` leaves room for the transfers to a coarse
    /// grid, which pass through the points next to those.
    pub fn find_spans(&mut self, margin: bool) -> Result<(), StencilError> {
        self.spans.clear();
        if !self.has_inactive {
            return Ok(());
        }
        let (mesh, mut spans) = (&self.mesh, std::mem::take(&mut self.spans));
        if spans.capacity() < 2 * mesh.lines() {
            spans = memory::reserve(2 * mesh.lines())?;
        }
        let (reach, blocks) = (usize::from(margin), mesh.shape[2].div_ceil(BLOCK) as u32);
        spans.extend((0..mesh.lines()).map(|line| {
            let is_active = &self.flags(mesh.at(line))[..mesh.shape[2]];
            let Some(first) = is_active.iter().position(|is| *is > 0) else { return 0..0 };
            let last = is_active.iter().rposition(|is| *is > 0).unwrap_or(first);
            match first.checked_sub(reach).filter(|_| last + reach < mesh.shape[2]) {
                None if mesh.periodic[2] => 0..blocks,
                _ => (first.saturating_sub(reach) / BLOCK) as u32..blocks.min(((last + reach) / BLOCK + 1) as u32),
            }
        }));
        for line in (0..mesh.lines()).filter(|_| margin) {
            let [plane, row] = mesh.at(line);
            let around = (0..9).filter_map(|place| mesh.line([plane + place / 3 - 1, row + place % 3 - 1]));
            // Nothing is known of a ghost plane.
            let around = around.map(|line| if line < mesh.lines() { spans[line].clone() } else { 0..blocks });
            let hull = around.filter(|span| !span.is_empty()).reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
            spans.push(hull.unwrap_or(0..0));
        }
        spans.drain(..reach * mesh.lines());
        self.spans = spans;
        Ok(())
    }

    pub fn table_bytes(&self) -> usize {
        let tables = [&self.weights.table, &self.rounded.table, &self.active].into_iter().chain(&self.inverse);
        tables.map(Table::bytes).sum::<usize>() + self.spans.capacity() * size_of::<Range<u32>>()
    }
}
