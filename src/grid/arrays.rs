//! Copies between the caller's arrays, of any strides and format, and the finest level's `u` and `f`.

use ndarray::{ArrayView3, ArrayViewMut3, Axis, ShapeBuilder};
use stencilmg_stencils::{Point, Rim, points_of};

use super::convert::convert;
use super::hierarchy::Grids;
use super::kernels::cells;
use super::level::Level;
use super::mesh::{At, Mesh};
use super::operator::Operator;
use super::vectors::Slot;
use crate::comm::any;
use crate::driver::{View, ViewMut};
use crate::simd::{Element, Simd, range_of};

/// Each of these that returns a max norm gives this rank's, which is infinite if some value is not finite.
impl<O: Operator> Grids<O> {
    /// Calls `work` on the columns of each line, in parallel. Returns the greatest result.
    pub fn change(&mut self, slot: Slot, work: &(dyn Fn(&O, At, &mut [f64]) -> f64 + Sync)) -> f64 {
        let Level { operator, vectors, .. } = &mut self.levels[0];
        let mesh = operator.mesh();
        mesh.each_line(vectors.values_mut(slot), &|line, values| {
            let result = work(operator, mesh.at(line), &mut values[mesh.columns(0)]);
            if slot == Slot::U {
                mesh.fill_ghosts(cells(values), None);
            }
            result
        })
    }

    /// Maps every element, the padding included.
    pub fn map(&mut self, slot: Slot, map: impl Fn(f64) -> f64 + Sync) {
        let Level { operator, vectors, .. } = &mut self.levels[0];
        operator.mesh().each_piece(vectors.values_mut(slot), &|piece| {
            piece.iter_mut().for_each(|value| *value = map(*value));
            0.0
        });
    }

    pub fn max_norm(&mut self, slot: Slot) -> f64 {
        let Level { operator, vectors, .. } = &mut self.levels[0];
        operator.mesh().max_norm(vectors.values_mut(slot), self.context.workers.simd)
    }

    /// Sets a vector to an array at the unknowns and to 0 elsewhere, and then calls `finish` on the columns of each line.
    /// Returns the max norm.
    pub fn read(&mut self, slot: Slot, from: View, finish: &(dyn Fn(&O, At, &mut [f64]) + Sync)) -> f64 {
        match from {
            View::F32(from) => self.read_array(slot, from, finish),
            View::F64(from) => self.read_array(slot, from, finish),
        }
    }

    fn read_array<T: Element>(
        &mut self,
        slot: Slot,
        from: ArrayView3<T>,
        finish: &(dyn Fn(&O, At, &mut [f64]) + Sync),
    ) -> f64 {
        let (Level { operator, vectors, .. }, simd) = (&mut self.levels[0], self.context.workers.simd);
        let (mesh, first, to) = (operator.mesh(), self.layout.first_unknown, vectors.values_mut(slot));
        let from = from.permuted_axes(self.layout.order);
        let has_rows = from.strides()[2] == 1;
        if !has_rows {
            convert(from, mesh.window(to, first, from.dim()), 1.0, simd);
        }
        mesh.each_line(to, &|line, stored| {
            let (at, columns) = (mesh.at(line), mesh.columns(0));
            stored[..columns.start].fill(0.0);
            stored[columns.end..].fill(0.0);
            let to = &mut stored[columns];
            if let Some(row) = row_of(from, first, at).filter(|_| has_rows) {
                simd.vectorise(|| to[first[2]..].iter_mut().zip(row).for_each(|(to, from)| *to = from.widen()));
            }
            simd.vectorise(
                #[inline(always)]
                || operator.mask(at, 0, to),
            );
            finish(operator, at, to);
            let max_norm = simd.vectorise(|| range_of(to)[1]);
            if slot == Slot::U {
                mesh.fill_ghosts(cells(stored), None);
            }
            max_norm
        })
    }

    /// Adds a multiple of the load of the boundary data to `f`. Returns the max norm of the values that it has changed.
    pub(super) fn add_load(&mut self, load: &Rim, factor: f64) -> f64 {
        let Level { operator, vectors, .. } = &mut self.levels[0];
        let (mesh, f, mut max_norm) = (operator.mesh(), vectors.values_mut::<f64>(Slot::F), 0.0f64);
        for slab in load.slabs().filter(|slab| slab.nonzero) {
            for (point, load) in points_of(slab.points.clone()).zip(&slab.values) {
                let (at, column) = self.layout.place(point);
                let f = &mut f[mesh.columns(mesh.nearest_line(at))][column..=column];
                f[0] += factor * load;
                operator.mask(at, column, f);
                max_norm = max_norm.max(range_of(f)[1]);
            }
        }
        max_norm
    }

    /// Sets an array to a multiple of a vector. Returns whether that is finite on all ranks.
    pub(super) fn write(&mut self, slot: Slot, to: ViewMut, factor: f64) -> bool {
        let is_finite = match to {
            ViewMut::F32(to) => self.write_array(slot, to, factor),
            ViewMut::F64(to) => self.write_array(slot, to, factor),
        };
        !any(&mut self.context.workers.communicator, !is_finite)
    }

    fn write_array<T: Element>(&mut self, slot: Slot, to: ArrayViewMut3<T>, factor: f64) -> bool {
        let (Level { operator, vectors, .. }, to) = (&mut self.levels[0], to.permuted_axes(self.layout.order));
        let from = operator.mesh().window(vectors.values_mut(slot), self.layout.first_unknown, to.dim());
        convert(from.view(), to, factor, self.context.workers.simd)
    }
}

/// The values for a line, if an array that starts at a point of the mesh has them side by side.
fn row_of<T>(array: ArrayView3<'_, T>, first: Point, at: At) -> Option<&[T]> {
    let [plane, row] =
        [0, 1].map(|axis| (at[axis] as usize).checked_sub(first[axis]).filter(|&index| index < array.shape()[axis]));
    array.index_axis_move(Axis(0), plane?).index_axis_move(Axis(0), row?).to_slice()
}

impl Mesh {
    /// The points of a vector that an array of this shape has, if it starts at one of them.
    fn window<'a>(&self, vector: &'a mut [f64], first: Point, shape: (usize, usize, usize)) -> ArrayViewMut3<'a, f64> {
        let window = match shape.0 * shape.1 * shape.2 {
            0 => ArrayViewMut3::from_shape(shape, vector),
            _ => {
                let first = self.columns(first[0] * self.shape[1] + first[1]).start + first[2];
                let strides = (self.shape[1] * self.pitch, self.pitch, 1);
                ArrayViewMut3::from_shape(shape.strides(strides), &mut vector[first..])
            }
        };
        window.expect("the array was checked against the grid")
    }

    pub(super) fn max_norm(&self, vector: &mut [f64], simd: Simd) -> f64 {
        self.each_piece(vector, &|piece| simd.vectorise(|| range_of(piece)[1]))
    }
}
