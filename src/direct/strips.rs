//! A long axis in 2D, cut into strips: the partial solution method of Kuznetsov and Vassilevski.
//!
//! The last column of each strip is a *seam*. With `u = 0` on the seams, a strip has only a few modes of its own.
//!
//! 1. Each strip is solved alone, and its fluxes into the seams are added to their sources.
//! 2. The whole axis is solved for those sources. Its modes are needed only on the seams, which makes their products small.
//! 3. Each strip is solved again, between the values on its seams.

use std::ops::Range;

use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{MatMut, MatRef};
use stencilmg_stencils::separable::Link;
use stencilmg_stencils::{StencilError, memory};

use super::chain::is_ring;
use super::kernels::{ALIGNMENT, Product};
use super::line::Line;
use super::modes::Modes;
use super::table::{Table, matrix, pitch_for};
use super::transform::Transform;
use super::worker::{Slabs, Worker};
use crate::simd::Element;

/// The modes of the whole axis are summed in at most so many parts, whatever the threads.
const MOST_PARTS: usize = 8;

/// On each line a strip has a record of so many values: two for the seams at its ends, its integral, and its own seam.
const RECORD: usize = 4;
const SEAM: usize = 3;

type OnStrip<'a, E> = dyn Fn(usize, MatMut<E>, MatMut<E>, &mut Worker) + Sync + 'a;

#[derive(Default)]
pub struct Strips {
    width: usize,
    len: usize,
    seams: usize,
    is_ring: bool,
    mass: f64,
    /// Of its `K` in `L`.
    weight: f64,
    /// For each mode of a strip, its fluxes into the two seams and its integral, as columns; and the fluxes as rows.
    ends: [Table; 2],
    /// The modes of the whole axis on the seams, as columns and as rows.
    whole: [Table; 2],
    /// Their eigenvalues, as they are and weighted.
    values: Vec<f64>,
    eigenvalues: Table,
}

impl Strips {
    pub fn of_width(width: usize) -> Self {
        Self { width, ..Self::default() }
    }

    /// Gives the transform a piece for each strip. It spoils the links.
    pub fn fit(
        &mut self,
        links: &mut [Link],
        transform: &mut Transform,
        modes: &mut Modes,
    ) -> Result<(), StencilError> {
        (self.len, self.is_ring) = (links.len(), is_ring(links));
        self.seams = self.count() - usize::from(!self.is_ring);
        self.mass = links.iter().map(|link| link.mass).sum();
        transform.start(self.len)?;
        transform.roundings = self.fit_whole(links, modes)?;
        self.ends[0].reset([self.len, SEAM])?;
        self.ends[1].reset([2, self.len])?;
        for strip in 0..self.count() {
            let points = self.points(strip);
            let inner = points.start..points.end - usize::from(strip < self.seams);
            let mut couplings = [0.0; 2];
            if !inner.is_empty() {
                couplings = [
                    links[(inner.start + self.len - 1) % self.len].coupling,
                    std::mem::take(&mut links[inner.end - 1].coupling),
                ];
                links[inner.start].leak += couplings[0];
                links[inner.end - 1].leak += couplings[1];
            }
            let own = &links[inner.clone()];
            match strip > 0
                && own.len() + 1 == self.width
                && points.len() == self.width
                && own == &links[inner.start - self.width..][..own.len()]
            {
                true => transform.repeat_piece()?,
                false => transform.add_piece(points, own, modes)?,
            }
            for (mode, vector) in inner.zip(transform.last_basis().row_iter()) {
                for (side, flux) in
                    [couplings[0] * vector[0], couplings[1] * vector[own.len() - 1]].into_iter().enumerate()
                {
                    self.ends[0].set(mode, side, flux);
                    self.ends[1].set(side, mode, flux);
                }
                self.ends[0].set(mode, 2, own.iter().zip(vector.iter()).map(|(link, value)| link.mass * value).sum());
            }
        }
        Ok(())
    }

    fn fit_whole(&mut self, links: &[Link], modes: &mut Modes) -> Result<f64, StencilError> {
        let roundings = modes.fit(links)?;
        memory::resize(&mut self.values, self.len, 0.0)?;
        self.values.copy_from_slice(&modes.values);
        self.eigenvalues.reset([1, self.len])?;
        self.whole[0].reset([self.seams, self.len])?;
        self.whole[1].reset([self.len, self.seams])?;
        for mode in 0..self.len {
            let vector = modes.vector(mode);
            for seam in 0..self.seams {
                let value = vector(self.points(seam).end - 1);
                self.whole[0].set(seam, mode, value);
                self.whole[1].set(mode, seam, value);
            }
        }
        Ok(roundings)
    }

    /// The eigenvalues of `L` are these times those of the axis, plus this.
    pub fn weigh(&mut self, weight: f64, offset: f64) {
        self.weight = weight;
        (0..self.len).for_each(|mode| self.eigenvalues.set(0, mode, weight * self.values[mode] + offset));
    }

    fn count(&self) -> usize {
        self.len.div_ceil(self.width)
    }

    fn points(&self, strip: usize) -> Range<usize> {
        strip * self.width..self.len.min((strip + 1) * self.width)
    }

    fn padded(&self, strip: usize) -> Range<usize> {
        strip * self.width..self.points(strip).end.next_multiple_of(ALIGNMENT)
    }

    /// The strips' worth of modes in each part.
    fn part(&self) -> usize {
        self.count().div_ceil(MOST_PARTS)
    }

    /// The values that it exchanges on each line: the records, the sources of the seams, and each part of their solution.
    pub fn exchanged(&self) -> [usize; 3] {
        let seams = self.seams.next_multiple_of(ALIGNMENT);
        [pitch_for(RECORD * self.count()), seams, seams * self.count().div_ceil(self.part())]
    }

    /// Solves in the modes of the strips, with these eigenvalues.
    pub fn solve<E: Element>(
        &self,
        (line, eigenvalues): (&Line, &[E]),
        mut x: MatMut<E>,
        exchange: &mut [E],
        workers: &mut [Worker],
    ) {
        let (lines, [record_pitch, pitch, of_parts]) = (x.nrows(), self.exchanged());
        let (records, rest) = exchange.split_at_mut(lines * record_pitch);
        let (sources, parts) = rest.split_at_mut(lines * pitch);
        let parts = &mut parts[..lines * of_parts];
        let conductance = line.polynomial[1] * self.weight;
        let own = |strip: usize| (&eigenvalues[self.padded(strip)], false);

        self.each_strip(x.rb_mut(), records, workers, &|strip, mut b, mut record, worker| {
            line.fold(b.rb_mut());
            let ([x, scratch, _], points) = (&mut worker.buffers, self.points(strip));
            let mut x = matrix(x.elements_mut(), [lines, b.ncols()], self.width);
            line.solve(own(strip), Some(b.rb()), x.rb_mut(), scratch.elements_mut());
            let mut ends = matrix(scratch.elements_mut(), [lines, ALIGNMENT], ALIGNMENT);
            let (left, right) = (x.rb().subcols(0, points.len()), self.ends[0].matrix().get(points.clone(), ..));
            Product { to: ends.rb_mut(), left, right, columns: SEAM, adds: false }.run(line.simd);
            for row in 0..lines {
                (0..SEAM).for_each(|slot| record[(row, slot)] = ends[(row, slot)]);
                record[(row, SEAM)] = b[(row, points.len() - 1)];
            }
        });

        let mean = self.gather(line, conductance, records, sources);
        let sources = MatRef::from_row_major_slice(sources, lines, pitch).subcols(0, self.seams);
        let slabs = Slabs::<&mut [E]> {
            thickness: self.part(),
            cut: &|parts, at| parts.split_at_mut(at / self.part() * lines * pitch),
            work: &|strips, part, worker| {
                self.solve_whole(line, strips, sources, matrix(part, [lines, pitch], pitch), worker)
            },
        };
        slabs.run(&mut *parts, 0..self.count(), workers);
        self.scatter(line, [conductance, mean], parts, records);

        self.each_strip(x, records, workers, &|strip, mut x, record, worker| {
            let (points, left) = (self.points(strip), record.rb().subcols(0, 2));
            let right = self.ends[1].matrix().get(.., points.start..);
            Product { to: x.rb_mut(), left, right, columns: points.len(), adds: true }.run(line.simd);
            line.solve(own(strip), None, x.rb_mut(), worker.buffers[1].elements_mut());
            if strip < self.seams {
                (0..lines).for_each(|row| x[(row, points.len() - 1)] = record[(row, SEAM)]);
            }
            line.fold(x);
        });
    }

    /// Hands over the columns of each strip, and its records.
    fn each_strip<E: Element>(&self, x: MatMut<E>, records: &mut [E], workers: &mut [Worker], work: &OnStrip<E>) {
        let records = matrix(records, [x.nrows(), RECORD * self.count()], self.exchanged()[0]);
        let slabs = Slabs::<(MatMut<E>, MatMut<E>)> {
            thickness: 1,
            cut: &|(x, records), at| {
                let (x, records) = (x.split_at_col_mut(at * self.width), records.split_at_col_mut(at * RECORD));
                ((x.0, records.0), (x.1, records.1))
            },
            work: &|strip, (x, record), worker| work(strip.start, x, record, worker),
        };
        slabs.run((x, records), 0..self.count(), workers);
    }

    /// Sets the sources of the seams, and returns the mean that a singular operator must take off what the strips have found.
    fn gather<E: Element>(&self, line: &Line, conductance: f64, records: &[E], sources: &mut [E]) -> f64 {
        let ([record_pitch, pitch, _], count, mut integral) = (self.exchanged(), self.count(), 0.0);
        let record = |point: usize, strip: usize| &records[point * record_pitch + RECORD * strip..][..RECORD];
        for (point, (sources, link)) in sources.chunks_mut(pitch).zip(&line.links).enumerate() {
            for (seam, source) in sources[..self.seams].iter_mut().enumerate() {
                let next = if seam + 1 < count { seam + 1 } else { 0 };
                let inflow =
                    line.weighed(point, |point| record(point, seam)[1].widen() + record(point, next)[0].widen());
                *source = E::narrow(record(point, seam)[SEAM].widen() + conductance * inflow);
            }
            if point < line.even {
                integral += link.mass * (0..count).map(|strip| record(point, strip)[2].widen()).sum::<f64>();
            }
        }
        if line.is_singular() {
            integral / (self.mass * line.links[..line.even].iter().map(|link| link.mass).sum::<f64>())
        } else {
            0.0
        }
    }

    /// Sums the modes of the whole axis that have the numbers of some strips' points.
    fn solve_whole<E: Element>(
        &self,
        line: &Line,
        strips: Range<usize>,
        sources: MatRef<E>,
        mut sum: MatMut<E>,
        worker: &mut Worker,
    ) {
        let ([x, scratch, _], [as_columns, as_rows]) = (&mut worker.buffers, self.whole.each_ref().map(Table::matrix));
        for strip in strips.clone() {
            let (modes, padded) = (self.points(strip), self.padded(strip));
            let (mut x, right) = (
                matrix(x.elements_mut(), [sources.nrows(), padded.len()], self.width),
                as_columns.get(.., modes.start..),
            );
            Product { to: x.rb_mut(), left: sources, right, columns: padded.len(), adds: false }.run(line.simd);
            line.solve((&self.eigenvalues.values()[padded], strip == 0), None, x.rb_mut(), scratch.elements_mut());
            let (left, right) = (x.rb().subcols(0, modes.len()), as_rows.get(modes, ..));
            Product { to: sum.rb_mut(), left, right, columns: self.seams, adds: strip > strips.start }.run(line.simd);
        }
    }

    /// Adds up the parts, and gives each strip the values on its seams.
    fn scatter<E: Element>(&self, line: &Line, [conductance, mean]: [f64; 2], parts: &mut [E], records: &mut [E]) {
        let [record_pitch, pitch, _] = self.exchanged();
        let (sums, others) = parts.split_at_mut(line.links.len() * pitch);
        for part in others.chunks(sums.len()) {
            sums.iter_mut().zip(part).for_each(|(sum, value)| *sum = E::narrow(sum.widen() + value.widen()));
        }
        let value = |point: usize, seam: usize| match seam < self.seams {
            true => sums[point * pitch + seam].widen() - if point < line.even { mean } else { 0.0 },
            false => 0.0,
        };
        for (point, records) in records.chunks_mut(record_pitch).take(line.links.len()).enumerate() {
            let load = |seam: usize| E::narrow(conductance * line.weighed(point, |point| value(point, seam)));
            let mut before = load(self.count() - 1);
            for (seam, record) in records.as_chunks_mut::<RECORD>().0[..self.count()].iter_mut().enumerate() {
                let own = load(seam);
                *record = [std::mem::replace(&mut before, own), own, record[2], E::narrow(value(point, seam))];
            }
        }
    }

    /// For each point, given those of a tridiagonal solve.
    pub fn flops(&self, line: f64) -> f64 {
        3.0 * line + 4.0 * (self.seams + 2) as f64
    }

    pub fn bytes(&self) -> usize {
        self.ends.iter().chain(&self.whole).chain([&self.eigenvalues]).map(Table::bytes).sum()
    }
}
