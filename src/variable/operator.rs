//! The weights of a level, and the points that have any.

use std::ops::Range;

use stencilmg_stencils::{StencilError, memory};

use super::kernels::{Workers, fill_rounded};
use super::mesh::{At, Mesh, moved};
use super::table::{Classes, Table};
use super::weights::{Pattern, Weights};
use crate::Precision;
use crate::comm::agree;
use crate::simd::BLOCK;

#[derive(Default)]
pub struct Operator {
    pub mesh: Mesh,
    /// On the finest level, the weights in f64.
    pub exact: Weights,
    /// Those that the cycle reads, unless it `reads_exact`.
    pub rounded: Weights,
    reads_exact: bool,
    /// The inverse of the diagonal, or of the pivots of line relaxation. Point relaxation on the finest level needs none.
    pub inverse: Option<Table>,
    /// On the finest level, a 1 at each point that has an equation. If all have one, a single row says so.
    active: Table,
    all_active: Vec<u8>,
    pub has_inactive: bool,
    /// If some have none, the blocks of columns that passes visit in each line. Vectors are 0 in the others.
    spans: Vec<Range<u32>>,
}

impl Operator {
    /// The finest level, with no weights yet.
    pub fn finest(mesh: Mesh) -> Self {
        Self { mesh, ..Self::default() }
    }

    pub fn coarse(mesh: Mesh, rounded: Weights) -> Self {
        Self { mesh, rounded, ..Self::default() }
    }

    /// Makes room for the exact weights of the finest level.
    pub fn set_classes(&mut self, classes: Classes) -> Result<(), StencilError> {
        let (mesh, pattern) = (&self.mesh, Pattern::star(&self.mesh));
        self.exact = Weights::new(mesh, classes.clone(), pattern);
        self.rounded = Weights::new(mesh, classes.clone(), pattern);
        (self.active, self.inverse) = (Table::new(mesh, classes), None);
        self.all_active = memory::filled(mesh.pitch, 0)?;
        self.all_active[..mesh.shape[2]].fill(1);
        self.exact.reserve(mesh, Precision::F64)
    }

    #[inline(always)]
    pub fn for_cycle(&self) -> &Weights {
        if self.reads_exact { &self.exact } else { &self.rounded }
    }

    /// Of the couplings that the cycle reads.
    #[inline(always)]
    pub fn precision(&self) -> Precision {
        self.for_cycle().precision
    }

    /// Makes room for the finest level's weights in the precision of the cycle.
    pub fn set_precision(&mut self, precision: Precision) -> Result<(), StencilError> {
        self.reads_exact = precision == Precision::F64;
        if self.reads_exact { Ok(()) } else { self.rounded.reserve(&self.mesh, precision) }
    }

    /// Fills them in.
    pub fn round(&mut self, workers: &mut Workers) {
        if !self.reads_exact {
            fill_rounded(&self.mesh, &self.exact, &mut self.rounded, workers);
            self.rounded.table.exchange(&self.mesh, &mut workers.communicator);
        }
    }

    #[inline(always)]
    pub fn is_active(&self, at: At) -> &[u8] {
        if self.has_inactive { &self.active.line(at)[..self.mesh.pitch] } else { &self.all_active }
    }

    /// Finds the points that have a weight, unless it is known that `all_have`. The halo must have its weights.
    pub fn mark_active(&mut self, all_have: bool, workers: &mut Workers) -> Result<(), StencilError> {
        self.has_inactive = !all_have;
        if all_have {
            return Ok(());
        }
        let (Self { mesh, exact, active, .. }, simd) = (self, workers.simd);
        agree(&mut workers.communicator, active.reserve(mesh, mesh.pitch))?;
        active.fill(workers.for_mesh(mesh), &|_, at, line| {
            line.fill(0);
            let is_active = &mut line[..mesh.shape[2]];
            simd.vectorise(|| {
                let along = exact.along(2, at);
                mark(is_active, exact.row_sums(at));
                mark(is_active, along);
                mark(&mut is_active[1..], along);
                mark(&mut is_active[..1], &along[mesh.shape[2] - 1..]);
                for axis in 0..2 {
                    mark(is_active, exact.along(axis, at));
                    mark(is_active, exact.along(axis, moved(at, axis, -1)));
                }
            });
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
            let is_active = &self.is_active(mesh.at(line))[..mesh.shape[2]];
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

    /// The columns that passes visit in a line, which may reach past its end.
    #[inline(always)]
    pub fn columns(&self, line: usize) -> Range<usize> {
        self.spans.get(line).map_or(0..usize::MAX, |span| span.start as usize * BLOCK..span.end as usize * BLOCK)
    }

    pub fn bytes(&self) -> usize {
        let tables = [&self.exact.table, &self.rounded.table, &self.active].into_iter().chain(&self.inverse);
        tables.map(Table::bytes).sum::<usize>() + self.spans.capacity() * size_of::<Range<u32>>()
    }
}

#[inline(always)]
fn mark(is_active: &mut [u8], weights: &[f64]) {
    is_active.iter_mut().zip(weights).for_each(|(is_active, weight)| *is_active |= u8::from(*weight > 0.0));
}
