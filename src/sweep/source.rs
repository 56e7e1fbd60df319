use stencilmg_stencils::{Domain, Rim};

use super::workers::rows_in_cache;
use super::{Layout, Mesh, Scaled, Workers};
use crate::Precision;
use crate::simd::kernel::{Affine, Tally};
use crate::simd::{Patch, Rect, Simd, Span, View};

/// The right-hand side of a level: `volume (values - mean) + load`.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    values: Scaled<'a>,
    pub mean: f64,
    /// The domain whose control volumes weigh the values, if they are not weighted yet.
    volumes: Option<(&'a Domain, Layout)>,
    loads: [Option<View<'a>>; 6],
    load_scale: f64,
}

impl<'a> Source<'a> {
    /// Values that are taken as they are.
    pub fn plain(values: Scaled<'a>) -> Self {
        Self { values, mean: 0.0, volumes: None, loads: [None; 6], load_scale: 0.0 }
    }

    /// Values at the points of a domain.
    pub fn weighted(values: View<'a>, domain: &'a Domain, layout: Layout) -> Self {
        Self { volumes: Some((domain, layout)), ..Self::plain(values.into()) }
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

    /// Writes `scale` times a rectangle of the right-hand side into scratch.
    #[inline]
    pub(super) fn load(&self, simd: Simd, mesh: &Mesh, to: Patch, plane: isize, rect: Rect, scale: f64) {
        let map = Affine { offset: -self.mean * scale, ..Affine::set(self.values.scale * scale) };
        mesh.pieces(&self.values.view, plane, rect, |from, piece| simd.assign(to, from, piece, map));
        if let Some((domain, layout)) = self.volumes {
            weigh(simd, mesh, domain, layout, to, plane, rect);
        }
        for load in self.loads.iter().map_while(Option::as_ref) {
            mesh.pieces(load, plane, rect, |from, piece| {
                simd.assign(to, from, piece, Affine::add(self.load_scale * scale))
            });
        }
    }

    /// Calls `sink` with each piece of the right-hand side, in f64.
    pub fn stream(
        &self,
        workers: &mut Workers,
        mesh: &Mesh,
        sink: &(dyn Fn(Patch, isize, Rect) -> Tally + Sync),
    ) -> Tally {
        let simd = workers.simd;
        workers.run(mesh, &|[planes, rows, columns], scratch| {
            let (height, mut sum) = (rows_in_cache(columns.len()).min(rows.len()), Tally::default());
            let chunk = scratch.arena().ring(Precision::F64, [Span::of(1), Span::of(height), columns], 1).plane(0);
            for plane in planes {
                for rows in rows.chunks(height) {
                    let chunk = chunk.shifted([rows.start, 0]);
                    self.load(simd, mesh, chunk, plane, [rows, columns], 1.0);
                    sum += sink(chunk, plane, [rows, columns]);
                }
            }
            [sum, Tally::default()]
        })[0]
    }
}

/// Multiplies by the control volumes. On a uniform axis only an unknown on a wall has other than a whole cell.
#[inline]
fn weigh(simd: Simd, mesh: &Mesh, domain: &Domain, layout: Layout, values: Patch, plane: isize, [rows, columns]: Rect) {
    for (slot, span) in [Span::single(plane), rows, columns].into_iter().enumerate() {
        let axis = &domain.axes()[layout.order[slot]];
        let scale = |index: isize| {
            let width = axis.width(axis.unknowns().start + index.rem_euclid(mesh.shape[slot] as isize) as usize);
            let part = [[rows, columns], [Span::single(index), columns], [rows, Span::single(index)]][slot];
            if width != 1.0 {
                simd.assign(values, values, part, Affine::set(width));
            }
        };
        if axis.edges.is_some() {
            span.into_iter().for_each(scale);
        } else if axis.node && !axis.periodic() {
            let last = mesh.shape[slot] as isize - 1;
            [0, last].into_iter().take(mesh.shape[slot]).filter(|&end| span.has(end)).for_each(scale);
        }
    }
}
