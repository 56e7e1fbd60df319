//! The right-hand side of a level with variable coefficients.
#![expect(unsafe_code, reason = "it hands views to the threads")]

use stencilmg_stencils::axis::Axis;
use stencilmg_stencils::{Domain, Rim};

use super::workers::rows_in_cache;
use super::{Layout, Mesh, Scaled, Workers};
use crate::Precision;
use crate::simd::kernel::{Affine, Tally};
use crate::simd::{Buffer, Patch, Rect, Region, Simd, Span, View};

/// The right-hand side of a level: `volume (values - mean) + load`.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    values: Scaled<'a>,
    pub mean: f64,
    /// The axes of planes, rows and columns, where their control volumes are not all whole cells.
    uneven: [Option<&'a Axis>; 3],
    loads: [Option<View<'a>>; 6],
    load_scale: f64,
    extra: Option<View<'a>>,
    /// The whole right-hand side, on the planes around this rank's.
    ghosts: Option<&'a [View<'a>; 2]>,
}

impl<'a> Source<'a> {
    /// Values that are taken as they are.
    pub fn plain(values: Scaled<'a>) -> Self {
        Self { values, mean: 0.0, uneven: [None; 3], loads: [None; 6], load_scale: 0.0, extra: None, ghosts: None }
    }

    /// Values at the points of a domain.
    pub fn weighted(values: View<'a>, domain: &'a Domain, layout: Layout) -> Self {
        let is_uneven = |axis: &&Axis| {
            axis.edges.is_some() || (axis.node && !axis.periodic() && axis.unknowns().len() >= axis.cells)
        };
        Self {
            uneven: layout.order.map(|axis| Some(&domain.axes()[axis]).filter(is_uneven)),
            ..Self::plain(values.into())
        }
    }

    /// Adds `scale` times the load of the boundary data.
    pub fn with_load(mut self, rim: &'a Rim, layout: Layout, scale: f64) -> Self {
        let slabs = rim.slabs().filter(|slab| slab.nonzero);
        self.loads
            .iter_mut()
            .zip(slabs)
            .for_each(|(load, slab)| *load = Some(layout.of_box(&slab.values, &slab.points)));
        Self { load_scale: scale, ..self }
    }

    /// Adds a load at every unknown.
    pub fn with_extra(self, extra: View<'a>) -> Self {
        Self { extra: Some(extra), ..self }
    }

    pub(super) fn with_ghosts(self, ghosts: &'a [View<'a>; 2]) -> Self {
        Self { ghosts: Some(ghosts), ..self }
    }

    pub(super) fn values(&self) -> &View<'a> {
        &self.values.view
    }

    /// Writes `scale` times a rectangle of the right-hand side into scratch.
    #[inline]
    pub(super) fn load(&self, simd: Simd, mesh: &Mesh, to: Patch, plane: isize, rect: Rect, scale: f64) {
        if let Some(ghost) = self.ghosts.into_iter().flatten().find(|ghost| ghost.region()[0].has(plane)) {
            return mesh.load(simd, to, ghost, (plane, rect), scale);
        }
        let map = self.map(scale);
        mesh.pieces(&self.values.view, plane, rect, |from, piece| simd.assign(to, from, piece, map));
        for (slot, axis) in self.uneven.iter().enumerate() {
            axis.inspect(|axis| weigh(simd, mesh, axis, slot, to, plane, rect));
        }
        self.add_loads(simd, mesh, to, plane, rect, scale);
    }

    fn map(&self, scale: f64) -> Affine {
        Affine { offset: -self.mean * scale, ..Affine::set(self.values.scale * scale) }
    }

    #[inline]
    fn add_loads(&self, simd: Simd, mesh: &Mesh, to: Patch, plane: isize, rect: Rect, scale: f64) {
        let loads = self.loads.iter().map_while(|load| Some((load.as_ref()?, self.load_scale)));
        for (load, factor) in loads.chain(self.extra.as_ref().map(|extra| (extra, 1.0))) {
            mesh.pieces(load, plane, rect, |from, piece| simd.assign(to, from, piece, Affine::add(factor * scale)));
        }
    }

    /// Calls `sink` with each piece of the right-hand side, in f64.
    pub fn stream(&self, workers: &mut Workers, mesh: &Mesh, sink: &dyn Fn(Patch, isize, Rect) -> Tally) -> Tally {
        let simd = workers.simd;
        // SAFETY: a tile writes only its own points, of arrays that no other tile reads.
        unsafe {
            workers.run(mesh, &|tile, scratch| {
                let mut sum = Tally::default();
                self.stream_tile(simd, mesh, tile, scratch, |values, plane, rect| sum += sink(values, plane, rect));
                [sum; 4]
            })[0]
        }
    }

    /// The same on one thread, in a fixed order.
    pub fn stream_in_order(&self, workers: &mut Workers, mesh: &Mesh, mut sink: impl FnMut(Patch, isize, Rect)) {
        let simd = workers.simd;
        workers.in_order(mesh, |tile, scratch| self.stream_tile(simd, mesh, tile, scratch, &mut sink));
    }

    fn stream_tile(
        &self,
        simd: Simd,
        mesh: &Mesh,
        [planes, rows, columns]: Region,
        scratch: &mut Buffer,
        mut sink: impl FnMut(Patch, isize, Rect),
    ) {
        let height = rows_in_cache(columns.len()).min(rows.len());
        let chunk = scratch.arena().ring(Precision::F64, [Span::of(1), Span::of(height), columns], 1).plane(0);
        for (plane, rows) in planes.into_iter().flat_map(|plane| rows.chunks(height).map(move |rows| (plane, rows))) {
            let chunk = chunk.shifted([rows.start, 0]);
            self.load(simd, mesh, chunk, plane, [rows, columns], 1.0);
            sink(chunk, plane, [rows, columns]);
        }
    }
}

/// Multiplies by the widths of the control volumes along one axis. If it is uniform, only those on walls are not 1.
fn weigh(simd: Simd, mesh: &Mesh, axis: &Axis, slot: usize, values: Patch, plane: isize, [rows, columns]: Rect) {
    let (span, unknowns) = ([Span::single(plane), rows, columns][slot], axis.unknowns());
    let scale = |index: isize| {
        let part = [[rows, columns], [Span::single(index), columns], [rows, Span::single(index)]][slot];
        let width = axis.width(unknowns.start + index.rem_euclid(unknowns.len() as isize) as usize);
        simd.assign(values, values, part, Affine::set(width));
    };
    if axis.edges.is_some() && slot == 2 {
        let widths = View::of_repeated(&axis.widths, [Span::of(mesh.shape[0]), Span::of(mesh.shape[1])]);
        mesh.pieces(&widths, plane, [rows, columns], |widths, piece| simd.multiply(values, widths, piece));
    } else if axis.edges.is_some() {
        span.into_iter().for_each(scale);
    } else {
        [0, unknowns.len() as isize - 1].into_iter().take(unknowns.len()).filter(|&end| span.has(end)).for_each(scale);
    }
}
