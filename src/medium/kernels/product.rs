//! The Galerkin product `Pᵀ A P` along one axis.
//!
//! On each side of a kept point `k` may lie a dropped point `n`, which takes `near` of `k` and `far` of the next kept point.
//! With `c(p, q)` for a coupling, `-c(n, n)` for the diagonal, and `t` for any offset across the axis, that side adds:
//!
//! ```text
//! a(t) = c(k, n + t) + near(n) c(n, n + t)
//! to the coupling with k + t:       a(t) near(n + t) + near(n) c(n, k + t)
//! to that with the next kept + t:   a(t) far(n + t) + near(n) c(n, next + t)
//! to the row sum:                   Σ a(t) (1 - near - far)(n + t) + near(n) row_sum(n)
//! ```
//!
//! So the row sum is exactly 0 where nothing leaks. If `n` is kept too, it has `near = 0` and `far = 1`.

use std::cell::Cell;

use half::f16;

use super::coupled::Coupled;
use super::interpolation::{Interpolation, mark_kept_columns};
use super::reader::{Reader, Shifted, Upcoming, add_couplings, start_of, zeroed};
use crate::grid::kernels::{Ends, Row, RowMut, Ruler, Side, cells, each_column, each_register, fill};
use crate::grid::{At, Mesh, Table, Worker, Workers};
use crate::medium::coarse::Split;
use crate::medium::weights::{Offset, Pattern, Weights, opposite, step, sum};
use crate::precision::Precision;
use crate::simd::{Element, Lanes};

/// Of a coarse line: its row sums, and 13 arrays of couplings.
const MOST_ROWS: usize = 14;

/// The rows of scratch that any kernel needs, on a mesh and all below it.
pub fn scratch_rows(mesh: &Mesh) -> usize {
    let points: usize = [mesh.whole[0], mesh.whole[1], 2].map(|len| if len > 1 { 3 } else { 1 }).iter().product();
    points + 5
}

/// Sets the coarse weights to the product times `scale`.
pub fn fill_product(
    (mesh, fine): (&Mesh, &Weights),
    (axis, split): (usize, &Split),
    interpolation: &Table,
    (coarse_mesh, coarse, scale): (&Mesh, &mut Weights, f64),
    workers: &mut Workers,
) {
    let (simd, pattern, precision) = (workers.simd, coarse.pattern, coarse.precision);
    let mut across = [[0; 3]; 9];
    let count = fine.pattern.across(axis, mesh).zip(&mut across).map(|(offset, slot)| *slot = offset).count();
    let across = &across[..=count];
    let product = Product { mesh, fine, axis, split, interpolation, across, coarse_mesh, pattern, precision, scale };
    coarse.table.fill(workers.for_effort(mesh, fine.pattern.arrays()), &|worker, at, to| {
        mesh.with_ruler(|ruler, _| {
            simd.run_coupled(fine.precision, CoarseLine { product: &product, ruler, at, worker, to })
        });
    });
}

struct Product<'m> {
    mesh: &'m Mesh,
    fine: &'m Weights,
    axis: usize,
    split: &'m Split,
    interpolation: &'m Table,
    /// The offsets `t`. The last is 0.
    across: &'m [Offset],
    coarse_mesh: &'m Mesh,
    pattern: Pattern,
    precision: Precision,
    scale: f64,
}

struct CoarseLine<'m> {
    product: &'m Product<'m>,
    ruler: Ruler<'m>,
    at: At,
    worker: &'m mut Worker,
    to: &'m mut [u8],
}

impl<'m> Product<'m> {
    /// The line of the kept points.
    #[inline(always)]
    fn fine_line(&self, [plane, row]: At) -> At {
        let fine = |coarse: isize| self.split.fine(coarse as usize) as isize;
        match self.axis {
            0 => [fine(plane + self.coarse_mesh.own.start) - self.mesh.own.start, row],
            1 => [plane, fine(row)],
            _ => [plane, row],
        }
    }

    /// Which row of sums takes a coupling, if the coarse line stores it. The first has the row sums. If the axis has
    /// shrunk to one point, a step along it leads back to that.
    #[inline(always)]
    fn row_for(&self, mut offset: Offset) -> Option<usize> {
        offset[self.axis] *= isize::from(self.coarse_mesh.whole[self.axis] > 1);
        self.pattern.array(offset).map(|array| 1 + array)
    }

    /// Adds what one side gives to the rows of `sums`. Along a row, each sum is left in the column of `n`.
    #[inline(always)]
    fn add_side<V: Lanes, W: Element>(
        &self,
        (line, side): (At, isize),
        rows: &Spare<'m, V, W>,
        sums: &'m [Cell<V::Real>],
        upcoming: &mut Upcoming,
    ) {
        let Spare { ruler, ends, fine, zeros, is_kept, diagonal } = rows;
        let (interpolation, outward) =
            (Interpolation::new(self.interpolation, (self.mesh, *ruler)), step(self.axis, side));
        let n = if self.axis == 2 { start_of(line) } else { sum(start_of(line), outward) };
        let k = sum(n, opposite(outward));
        let mut rows = sums.chunks_exact(self.mesh.pitch).map(|row| ruler.row_mut(row));
        let sums: [_; MOST_ROWS] = std::array::from_fn(|_| rows.next());
        let sum_for = |offset: Offset| sums[self.row_for(offset)?];
        if self.axis < 2 && !interpolation.has(self.axis, n[self.axis]) {
            for &t in self.across {
                add_couplings(ends, fine.couplings(k, sum(outward, t)), [sum_for(sum(outward, t)), None]);
            }
            return;
        }
        let near_and_far = |[plane, row, columns]: Offset| {
            let both = interpolation.weights([plane, row]);
            [side < 0, side > 0].map(|is_above| Shifted(both[usize::from(is_above)], Side::of(columns)))
        };
        let (own_near, leaks, row_sums) = (near_and_far(n)[0].0, fine.row_sums(n).0, sums[0].expect("it has row sums"));
        each_column!(ends.whole(), |at| {
            diagonal.set(at, leaks.at(at));
            row_sums.add(at, own_near.at(at) * leaks.at(at));
        });
        for &t in self.across {
            upcoming.fetch_some();
            let (is_centre, [near, far]) = (t == [0; 3], near_and_far(sum(n, t)));
            let from_kept = fine.couplings(k, sum(outward, t)).unwrap_or(*zeros);
            let back = fine.couplings(n, sum(opposite(outward), t)).unwrap_or(*zeros);
            let level = fine.couplings(n, t).unwrap_or(*zeros);
            let onward = fine.couplings(n, sum(outward, t)).unwrap_or(*zeros);
            let [to_own, to_next] = [sum_for(t), sum_for(sum(outward, t))];
            each_register!(ends.whole(), |at| {
                let (own_near, near, far): (V, V, V) = (own_near.at(at), near.at(at), far.at(at) + is_kept.at(at));
                let [back, level, onward] = [back.at(at), level.at(at), onward.at(at)];
                diagonal.add(at, back + level + onward);
                let level = if is_centre { V::splat(0.0) - diagonal.at(at) } else { level };
                let a = at.without_padding(own_near.mul_add(level, from_kept.at(at)));
                row_sums.add(at, a * (V::splat(1.0) - near - far));
                if let Some(to_own) = to_own {
                    to_own.add(at, a.mul_add(near, own_near * back));
                }
                if let Some(to_next) = to_next {
                    to_next.add(at, a.mul_add(far, own_near * onward));
                }
            });
        }
    }

    /// Writes a row of the coarse line: its row sums, or an array of its couplings.
    #[inline(always)]
    fn write<V: Lanes>(&self, ends: &Ends<'m, V>, from: RowMut<'m, V::Real>, row: usize, line: &mut [u8]) {
        let pitch = self.coarse_mesh.pitch;
        if const { size_of::<V::Real>() == size_of::<f32>() } && row > 0 && self.precision == Precision::F16 {
            self.write_as(ends, from, &mut Weights::parts::<V::Real, f16>(line, pitch).1[(row - 1) * pitch..][..pitch]);
        } else {
            self.write_as(ends, from, &mut bytemuck::cast_slice_mut::<u8, V::Real>(line)[row * pitch..][..pitch]);
        }
    }

    #[inline(always)]
    fn write_as<V: Lanes, E: Element>(&self, ends: &Ends<'m, V>, from: RowMut<'m, V::Real>, to: &mut [E]) {
        let (columns, padding) = to.split_at_mut(self.coarse_mesh.shape[2].next_multiple_of(V::COUNT));
        each_column!(ends.walk(0..columns.len()), |at| {
            (V::splat(self.scale) * from.at(at)).write(columns, at.index())
        });
        for padding in padding.chunks_exact_mut(V::COUNT) {
            V::splat(0.0).write(padding, 0);
        }
    }
}

/// What both sides of a line work with.
struct Spare<'m, V: Lanes, W> {
    ruler: Ruler<'m>,
    ends: Ends<'m, V>,
    fine: Reader<'m, V::Real, W>,
    /// For the couplings that the fine stencil lacks.
    zeros: Shifted<'m, W>,
    is_kept: Row<'m, V::Real>,
    diagonal: RowMut<'m, V::Real>,
}

impl Coupled for CoarseLine<'_> {
    #[inline(always)]
    fn run<V: Lanes, W: Element>(self) {
        let Self { product: product @ &Product { mesh, fine, axis, split, pattern, .. }, ruler, at, worker, to } = self;
        let (line, pitch) = (product.fine_line(at), mesh.pitch);
        let (plain, scratch) = worker.scratch.elements_mut::<V::Real>().split_at_mut(2 * pitch);
        let ((zeros, ones), (spare, sums)) = (plain.split_at_mut(pitch), cells(scratch).split_at(2 * pitch));
        let ([first, second], [lower, upper]) = (zeroed(spare, pitch), zeroed(sums, (1 + pattern.arrays()) * pitch));
        mark_kept_columns((axis, split), ones, first);
        zeros.fill(V::Real::narrow(0.0));
        let mut upcoming = Upcoming::new((mesh, fine), line, axis, 2 * product.across.len());
        let spare = Spare {
            ruler,
            ends: Ends::<V>::of(ruler),
            fine: Reader::new(fine, (mesh, ruler)),
            zeros: Shifted(ruler.row(bytemuck::cast_slice::<_, W>(zeros)), Side::Own),
            is_kept: ruler.row_mut(first).row(),
            diagonal: ruler.row_mut(second),
        };
        for (side, sums) in [(-1, lower), (1, upper)] {
            product.add_side((line, side), &spare, sums, &mut upcoming);
        }

        // The kept point's own weights, and those of the two sides.
        let (Spare { ends, fine, zeros, .. }, dense, picked, shift) = (&spare, second, first, isize::from(axis == 2));
        fill(dense, V::Real::narrow(0.0));
        fill(picked, V::Real::narrow(0.0));
        add_couplings(ends, Some(fine.row_sums(start_of(line))), [Some(ruler.row_mut(dense)), None]);
        for (row, offset) in [None].into_iter().chain(pattern.stored().map(Some)).enumerate() {
            let own =
                offset.filter(|offset| offset[axis] == 0).and_then(|offset| fine.couplings(start_of(line), offset));
            let (own, total) = (own.unwrap_or(*zeros).0, ruler.row_mut(dense));
            let lower = Shifted(ruler.row_mut(&lower[row * pitch..]).row(), Side::of(-shift));
            let upper = Shifted(ruler.row_mut(&upper[row * pitch..]).row(), Side::of(shift));
            each_register!(ends.whole(), |at| {
                let own: V = if row == 0 { total.at(at) } else { own.at(at) };
                total.set(at, at.without_padding(own + lower.at(at) + upper.at(at)));
            });
            if axis == 2 {
                split.pick(dense, picked);
            }
            product.write(ends, ruler.row_mut(if axis == 2 { picked } else { dense }), row, to);
        }
    }
}
