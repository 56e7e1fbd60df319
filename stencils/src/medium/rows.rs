//! The equations of a whole row of a medium, in loops that fill SIMD lanes.

use std::ops::Range;

use super::equation::Equation;
use super::links::in_series;
use super::masks::HELD;
use super::{EMPTY, Medium};
use crate::Point;

/// The links along each axis, the leaks and the volumes of some [`Equation`]s.
type Rows<'a> = [&'a mut [f64]; 5];

impl Medium {
    /// Fills in the equations of the unknowns from `first` on along an axis.
    #[doc(hidden)]
    #[inline(always)]
    pub fn equations(&self, first: Point, along: usize, mut rows: Rows) {
        let point = |k: usize| [0, 1, 2].map(|axis| first[axis] + if axis == along { k } else { 0 });
        let (len, inner) = (rows[0].len(), self.inner_run(first, along, rows[0].len()));
        if !inner.is_empty() {
            self.unmasked_equations(point(inner.start), along, rows.each_mut().map(|row| &mut row[inner.clone()]));
        }
        for k in inner.clone().filter(|_| self.domain.axes[0].is_radial()) {
            let revolution = self.revolution(point(k)[0]);
            rows[0][k] *= revolution.areas[1];
            rows[1..].iter_mut().for_each(|row| row[k] *= revolution.volume);
        }
        let (strides, start) = (self.strides(), self.index(first));
        let mut set = |k: usize, Equation { links: [x, y, z], leak, volume }| {
            rows.iter_mut().zip([x, y, z, leak, volume]).for_each(|(row, value)| row[k] = value);
        };
        (0..inner.start).chain(inner.end..len).for_each(|k| set(k, self.equation(point(k))));
        if !self.has_mask() || inner.is_empty() {
            return;
        }
        let first_index = start + inner.start * strides[along];
        for (row, ahead) in rows.iter_mut().zip([strides[0], strides[1], strides[2], 0, 0]) {
            let (own, next) = (&self.flags[first_index..], &self.flags[first_index + ahead..]);
            let cut =
                |(value, (own, next)): (&mut f64, (&u8, &u8))| *value = if own | next == 0 { *value } else { 0.0 };
            match strides[along] {
                1 => row[inner.clone()].iter_mut().zip(own.iter().zip(next)).for_each(cut),
                stride => row[inner.clone()].iter_mut().zip(own.iter().zip(next).step_by(stride)).for_each(cut),
            }
        }
        for k in inner.filter(|_| self.masks & HELD != 0) {
            let index = start + k * strides[along];
            let around =
                strides.iter().fold(0, |flags, stride| flags | self.flags[index - stride] | self.flags[index + stride]);
            if self.flags[index] == 0 && around & HELD != 0 {
                let Equation { links: [x, y, z], leak, .. } = self.equation(point(k));
                rows.iter_mut().zip([x, y, z, leak]).for_each(|(row, value)| row[k] = value);
            }
        }
    }

    /// See [`Conductor::conductances`](crate::flux::Conductor::conductances).
    pub(super) fn row_of_conductances(&self, first: Point, axis: usize, row: &mut [f64]) {
        let (index, stride) = (self.index(first), self.strides()[axis]);
        let (extents, step) = (&self.extents[axis][first[axis]..], usize::from(axis + 1 == self.domain.shape().len()));
        let lengths = |k: usize| [extents[k * step][1], extents[k * step + 1][0]];
        let beta = self.beta_of(axis);
        if self.is_on_faces(axis) {
            let next = [0, 1, 2].map(|other| first[other] + usize::from(other == axis));
            beta.copy_to(row, self.face_index(axis, next).0, 1);
            row.iter_mut().enumerate().for_each(|(k, beta)| *beta /= lengths(k)[0] + lengths(k)[1]);
        } else {
            beta.copy_to(row, index + stride, 1);
            row.iter_mut().enumerate().for_each(|(k, next)| *next = in_series([beta.at(index + k), *next], lengths(k)));
        }
        if self.has_mask() {
            for (conductance, (own, next)) in
                row.iter_mut().zip(self.flags[index..].iter().zip(&self.flags[index + stride..]))
            {
                *conductance = if (own | next) & EMPTY == 0 { *conductance } else { 0.0 };
            }
        }
    }

    /// From each point to the next along each axis that the grid has.
    #[inline]
    fn strides(&self) -> Point {
        let [_, rows, columns] = self.extents.each_ref().map(Vec::len);
        [0, 1, 2].map(|axis| if axis < self.domain.shape().len() { [rows * columns, columns, 1][axis] } else { 0 })
    }

    /// The steps along a row at which all neighbours are unknowns of this part, with no wrapping.
    fn inner_run(&self, first: Point, along: usize, len: usize) -> Range<usize> {
        let (unknowns, dimensions) = (self.domain.own(self.domain.unknowns()), self.domain.shape().len());
        let inner = |axis: usize| unknowns[axis].start + 1..unknowns[axis].end.saturating_sub(1);
        let [start, end] = [inner(along).start, inner(along).end].map(|at| at.saturating_sub(first[along]).min(len));
        let is_inside = (0..dimensions).all(|axis| axis == along || inner(axis).contains(&first[axis]));
        if is_inside && start < end { start..end } else { 0..0 }
    }

    #[inline(always)]
    fn unmasked_equations(&self, first: Point, along: usize, [x, y, z, leaks, volumes]: Rows) {
        let (index, strides, len) = (self.index(first), self.strides(), leaks.len());
        let extents = &self.extents[along][first[along]..][..=len];
        let width = |axis: usize| if axis == along { 1.0 } else { self.extents[axis][first[axis]].iter().sum() };
        let betas = &mut *leaks;
        for (axis, links) in [x, y, z].into_iter().enumerate() {
            if axis >= self.domain.shape().len() {
                links.fill(0.0);
                continue;
            }
            let next = [0, 1, 2].map(|other| first[other] + usize::from(other == axis));
            let (beta, on_faces) = (self.beta_of(axis), self.is_on_faces(axis));
            if on_faces {
                let (index, strides) = self.face_index(axis, next);
                beta.copy_to(links, index, strides[along]);
            } else {
                if axis == 0 || !std::ptr::eq(beta, self.beta_of(axis - 1)) {
                    beta.copy_to(betas, index, strides[along]);
                }
                beta.copy_to(links, index + strides[axis], strides[along]);
            }
            let (area, per_length) = (width((axis + 1) % 3) * width((axis + 2) % 3), self.per_length[axis]);
            let across = [self.extents[axis][first[axis]][1], self.extents[axis][next[axis]][0]];
            let neighbours = extents.iter().zip(&extents[1..]);
            for ((link, &own), (&[below, above], &[next_below, _])) in links.iter_mut().zip(&*betas).zip(neighbours) {
                let (lengths, area) =
                    if axis == along { ([above, next_below], area) } else { (across, area * (below + above)) };
                let conductance =
                    if on_faces { *link / (lengths[0] + lengths[1]) } else { in_series([own, *link], lengths) };
                *link = area * (conductance * per_length * per_length);
            }
        }
        self.alpha.copy_to(leaks, index, strides[along]);
        let area = width(0) * width(1) * width(2);
        for ((leak, volume), [below, above]) in leaks.iter_mut().zip(volumes).zip(extents) {
            *volume = area * (below + above);
            *leak *= *volume;
        }
    }
}
