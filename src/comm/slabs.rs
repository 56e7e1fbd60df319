//! Who has which planes of a level, and how they get to the ranks that need them.

use std::ops::Range;

use ndarray::Array3;
use stencilmg_stencils::surroundings::{Surroundings, slot_of_unwrapped};
use stencilmg_stencils::{Domain, Sampled, StencilError, memory};

use super::Communicator;
use crate::simd::Span;

/// No rank needs a slice that is farther than this from its own.
const FARTHEST: usize = 16;

/// Who has which slices of a level, and how large each is.
#[derive(Clone, Copy)]
pub struct Slices<'a> {
    pub owners: &'a [Span],
    /// The count of slices, if they repeat.
    pub period: Option<usize>,
    pub bytes: usize,
}

/// Gets the index of a slice, and its bytes.
type Copier<'a> = dyn FnMut(isize, &mut [u8]) + 'a;

impl Communicator {
    /// The points along x that each rank has, given this one's. They are gathered only when they have changed.
    pub fn parts(&mut self, own: Range<usize>) -> std::sync::Arc<[Span]> {
        let own = Span::new(own.start as isize, own.end as isize);
        if self.any(self.parts.get(self.rank()) != Some(&own)) {
            self.parts =
                self.gather(&[[own.start, own.end]]).iter().map(|&[start, end]| Span::new(start, end)).collect();
        }
        self.parts.clone()
    }

    /// The same, if they make up the grid.
    pub fn checked_parts(&mut self, domain: &Domain) -> Result<std::sync::Arc<[Span]>, StencilError> {
        let (parts, count) = (self.parts(domain.part()), domain.axes()[0].count() as isize);
        if parts.iter().try_fold(0, |next, part| (part.start == next).then_some(part.end)) == Some(count) {
            return Ok(parts);
        }
        let parts: Vec<_> = parts.iter().map(|part| [part.start, part.end]).collect();
        Err(StencilError::Grid(format!(
            "the ranks' parts must follow each other along x and cover it, but are {parts:?}"
        )))
    }

    /// The unknowns along x that each rank has.
    pub fn owners(&mut self, domain: &Domain) -> Result<Vec<Span>, StencilError> {
        let Range { start, end } = domain.axes()[0].unknowns();
        let unknown = |point: isize| point.clamp(start as isize, end as isize) - start as isize;
        Ok(self.checked_parts(domain)?.iter().map(|part| Span::new(unknown(part.start), unknown(part.end))).collect())
    }

    /// Brings each rank the slices near its own that it `needs`. `pack` gets slices by their own index, and `unpack` by the one
    /// that they are needed at, which on a periodic axis may lie past the ends.
    pub fn exchange(&mut self, slices: Slices, needs: &dyn Fn(usize) -> Span, pack: &mut Copier, unpack: &mut Copier) {
        let (Slices { owners, period, bytes }, own, ranks) = (slices, self.rank(), slices.owners.len());
        debug_assert!(needs(own).is_empty() || owners[own].grown(FARTHEST).covers(needs(own)));
        let between = |from: usize, to: usize| {
            let lacking = needs(to).around(owners[to]).into_iter().flatten();
            let real = move |index: isize| period.map_or(index, |period| index.rem_euclid(period as isize));
            lacking.map(move |index| (index, real(index))).filter(move |(_, real)| owners[from].has(*real))
        };
        let near = ranks_within_reach(owners, own);
        for shift in (0..ranks.min(near + 1)).chain((near + 1).max(ranks - near)..ranks) {
            let (to, from) = ((own + shift) % ranks, (own + ranks - shift) % ranks);
            let [sent, received] = [between(own, to).count(), between(from, own).count()].map(|count| count * bytes);
            self.sent.grow(sent);
            let mut message = &mut self.sent.bytes_mut()[..sent];
            message.chunks_mut(bytes).zip(between(own, to)).for_each(|(slice, (_, real))| pack(real, slice));
            if shift > 0 && sent + received > 0 {
                self.received.grow(received);
                let arriving = &mut self.received.bytes_mut()[..received];
                self.transport.swap(to, message, from, arriving);
                self.traffic.messages += usize::from(sent > 0);
                self.traffic.bytes += sent;
                message = arriving;
            }
            message.chunks_mut(bytes).zip(between(from, own)).for_each(|(slice, (index, _))| unpack(index, slice));
        }
    }

    /// Brings every rank all the slices of a small level, as one reduction of their bits.
    pub fn complete(&mut self, Slices { owners, bytes, .. }: Slices, pack: &mut Copier, unpack: &mut Copier) {
        let (own, count, mut all) = (owners[self.rank()], owners[owners.len() - 1].end, std::mem::take(&mut self.sent));
        all.grow((count as usize * bytes).max(1));
        let level = &mut all.bytes_mut()[..count as usize * bytes];
        level.fill(0);
        (0..).zip(level.chunks_mut(bytes)).filter(|(index, _)| own.has(*index)).for_each(|(index, to)| pack(index, to));
        self.reduce(level, |_, own, other| own | other);
        self.traffic.bytes += level.len() * owners.len().next_power_of_two().ilog2() as usize;
        (0..)
            .zip(level.chunks_mut(bytes))
            .filter(|(index, _)| !own.has(*index))
            .for_each(|(index, from)| unpack(index, from));
        self.sent = all;
    }

    /// So many planes on each side of this rank's slab of an array. Its [`parts`](Self::parts) must be known.
    pub fn surround(&mut self, domain: &Domain, own: &dyn Sampled, depth: usize) -> Result<Surroundings, StencilError> {
        let ([count, rows, columns], part) = (domain.axes().each_ref().map(|axis| axis.count()), domain.part());
        let (owners, len) = (self.parts.clone(), rows * columns);
        debug_assert!(owners[self.rank()] == Span::new(part.start as isize, part.end as isize));
        let mut planes = self.agree(memory::filled(2 * depth * len, 0.0))?;
        self.exchange(
            Slices { owners: &owners, period: domain.axes()[0].periodic().then_some(count), bytes: 8 * len },
            &|rank| owners[rank].grown(if owners[rank].is_empty() { 0 } else { depth }),
            &mut |plane, sent| {
                let (along, line) = if columns > 1 { (2, columns) } else { (1, rows) };
                for (row, to) in bytemuck::cast_slice_mut(sent).chunks_mut(line).enumerate() {
                    own.read([plane as usize - part.start, row, 0], along, to);
                }
            },
            &mut |plane, received| {
                planes[slot_of_unwrapped(plane, &part, depth) * len..][..len]
                    .copy_from_slice(bytemuck::cast_slice(received));
            },
        );
        Ok(Surroundings(Array3::from_shape_vec([2 * depth, rows, columns], planes).expect("one a point")))
    }
}

/// How many ranks up or down, around a ring, may trade with this one.
fn ranks_within_reach(owners: &[Span], own: usize) -> usize {
    let count = |step: usize| {
        let mut gap = 0;
        let others = (1..owners.len()).map(|distance| owners[(own + distance * step) % owners.len()]);
        let is_near = |other: &Span| {
            gap += other.len();
            gap - other.len() <= FARTHEST
        };
        others.take_while(is_near).count()
    };
    count(1).max(count(owners.len() - 1))
}
