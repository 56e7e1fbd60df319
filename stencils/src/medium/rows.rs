//! The equations of a whole row of a medium, in loops that fill SIMD lanes.

use std::ops::Range;

use super::equation::Equation;
use super::links::in_series;
use super::masks::HELD;
use super::values::Stored;
use super::{EMPTY, Medium};
use crate::{Point, Side};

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
        let ahead = [0, 1, 2].map(|axis| if first[axis] + 1 < self.extents[axis].len() { strides[axis] } else { 0 });
        for (row, ahead) in rows.iter_mut().zip([ahead[0], ahead[1], ahead[2], 0, 0]) {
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
            // Past a wall this finds some other point or none, which costs only time.
            let at = |index: usize| self.flags.get(index).copied().unwrap_or(0);
            let around =
                strides.iter().fold(0, |flags, &stride| flags | at(index.wrapping_sub(stride)) | at(index + stride));
            if self.flags[index] == 0 && around & HELD != 0 {
                let Equation { links: [x, y, z], leak, .. } = self.equation(point(k));
                rows.iter_mut().zip([x, y, z, leak]).for_each(|(row, value)| row[k] = value);
            }
        }
    }

    /// See [`Conductor::conductances`](crate::flux::Conductor::conductances).
    pub(super) fn row_of_conductances(&self, first: Point, axis: usize, row: &mut [f64]) {
        let (index, stride, len) = (self.index(first), self.strides()[axis], row.len());
        let (extents, is_along, beta) =
            (&self.extents[axis][first[axis]..], axis + 1 == self.domain.shape().len(), self.beta_of(axis));
        let along = extents.iter().zip(&extents[1..]).map(|(own, next)| [own[1], next[0]]);
        let across = [extents[0][1], extents[1][0]];
        match beta.parts() {
            _ if self.is_on_faces(axis) => {
                let next = [0, 1, 2].map(|other| first[other] + usize::from(other == axis));
                beta.copy_to(row, self.face_index(axis, next).0, 1);
                if is_along {
                    row.iter_mut().zip(along).for_each(|(beta, [above, below])| *beta /= above + below);
                } else {
                    row.iter_mut().for_each(|beta| *beta /= across[0] + across[1]);
                }
            }
            (beta, []) if is_along => {
                row.iter_mut().zip(along).for_each(|(to, lengths)| *to = in_series([beta; 2], lengths))
            }
            (beta, []) => row.fill(in_series([beta; 2], across)),
            (_, betas) => {
                let pairs = row.iter_mut().zip(betas[index..][..len].iter().zip(&betas[index + stride..][..len]));
                if is_along {
                    pairs.zip(along).for_each(|((to, (own, next)), lengths)| *to = in_series([*own, *next], lengths));
                } else {
                    pairs.for_each(|(to, (own, next))| *to = in_series([*own, *next], across));
                }
            }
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
    pub(super) fn strides(&self) -> Point {
        let [_, rows, columns] = self.extents.each_ref().map(Vec::len);
        [0, 1, 2].map(|axis| if axis < self.domain.shape().len() { [rows * columns, columns, 1][axis] } else { 0 })
    }

    /// The steps along a row at which all neighbours are unknowns of this part, with no wrapping, or lie past a wall that takes
    /// no flux.
    fn inner_run(&self, first: Point, along: usize, len: usize) -> Range<usize> {
        let (unknowns, dimensions) = (self.domain.own(self.domain.unknowns()), self.domain.shape().len());
        let inner = |axis: usize| {
            let (line, Range { start, end }) = (&self.domain.axes[axis], unknowns[axis].clone());
            let is_sealed = |side: Side| !line.periodic() && line.ends[side as usize].floats();
            let [low, high] = [
                start == 0 && is_sealed(Side::Low) && !(axis == along && line.node),
                end == line.count() && is_sealed(Side::High) && axis != along,
            ];
            start + usize::from(!low)..end.saturating_sub(usize::from(!high))
        };
        let [start, end] = [inner(along).start, inner(along).end].map(|at| at.saturating_sub(first[along]).min(len));
        let is_inside = (0..dimensions).all(|axis| axis == along || inner(axis).contains(&first[axis]));
        if is_inside && start < end { start..end } else { 0..0 }
    }

    #[inline(always)]
    fn unmasked_equations(&self, first: Point, along: usize, [x, y, z, leaks, volumes]: Rows) {
        let (index, strides, len) = (self.index(first), self.strides(), leaks.len());
        let extents = &self.extents[along][first[along]..][..=len];
        let width = |axis: usize| if axis == along { 1.0 } else { self.extents[axis][first[axis]].iter().sum() };
        let is_even = self.domain.axes[along].edges.is_none() && self.domain.axes[along].table.is_none();
        let (betas, mut copied) = (&mut *leaks, None::<&Stored>);
        for (axis, links) in [x, y, z].into_iter().enumerate() {
            if first[axis] + 1 == self.extents[axis].len() {
                links.fill(0.0);
                continue;
            }
            let next = [0, 1, 2].map(|other| first[other] + usize::from(other == axis));
            let (beta, on_faces) = (self.beta_of(axis), self.is_on_faces(axis));
            if is_even && beta.is_uniform() {
            } else if on_faces {
                let (index, strides) = self.face_index(axis, next);
                beta.copy_to(links, index, strides[along]);
            } else {
                if copied.replace(beta).is_none_or(|copied| !std::ptr::eq(beta, copied)) {
                    beta.copy_to(betas, index, strides[along]);
                }
                beta.copy_to(links, index + strides[axis], strides[along]);
            }
            let (area, per_length) = (width((axis + 1) % 3) * width((axis + 2) % 3), self.per_length[axis]);
            let across = [self.extents[axis][first[axis]][1], self.extents[axis][next[axis]][0]];
            let link = |[own, next]: [f64; 2], [below, above]: [f64; 2], next_below: f64| {
                let (lengths, area) =
                    if axis == along { ([above, next_below], area) } else { (across, area * (below + above)) };
                let conductance =
                    if on_faces { next / (lengths[0] + lengths[1]) } else { in_series([own, next], lengths) };
                area * (conductance * per_length * per_length)
            };
            let points = links.iter_mut().zip(&*betas);
            match (is_even, extents[0], extents[1][0]) {
                (true, own, next) if beta.is_uniform() => links.fill(link([beta.at(0); 2], own, next)),
                (true, own, next) => points.for_each(|(to, &beta)| *to = link([beta, *to], own, next)),
                _ => (points.zip(extents.iter().zip(&extents[1..])))
                    .for_each(|((to, &beta), (&own, next))| *to = link([beta, *to], own, next[0])),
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
