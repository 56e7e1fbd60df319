//! Finds the regions, by union-find on runs of points.

use std::collections::BTreeMap;
use std::ops::Range;

use stencilmg_stencils::{Medium, Stencil, StencilError, memory};

use super::{Regions, Run};
use crate::comm::{Communicator, agree, any};
use crate::grid::{At, Layout, Mesh, moved};
use crate::medium::operator::{LEAKS, ONWARD, Operator};

const NONE: u32 = u32::MAX;

/// Room is made for a run for every so many points, and for a loose one for every four times as many.
const POINTS_A_RUN: usize = 16;

impl Regions {
    /// Finds the regions of an operator that has no shift.
    pub fn find(
        &mut self,
        operator: &Operator,
        (medium, layout): (&Medium, Layout),
        communicator: &mut Option<Communicator>,
    ) -> Result<(), StencilError> {
        let (last, axes) = (operator.mesh.shape[2] - 1, medium.domain().axes());
        let is_tied = |at: At, columns: Range<usize>| {
            let (flags, first) = (operator.flags(at), layout.grid_point(at, 0));
            let test = |column: usize| flags[column] & LEAKS != 0 && medium.is_tied(layout.grid_point(at, column));
            let lies_on_wall = |&axis: &usize| {
                let Range { start, end } = axes[axis].unknowns();
                !axes[axis].periodic() && (first[axis] == start || first[axis] + 1 == end)
            };
            match medium.has_held_points() || layout.order[..2].iter().any(lies_on_wall) {
                true => columns.into_iter().any(test),
                false => [0, last].into_iter().filter(|end| columns.contains(end)).any(test),
            }
        };
        agree(communicator, self.find_runs(operator, is_tied))?;
        self.join_runs(operator);
        // A run's parent comes before it, so one pass finds every root.
        for index in 0..self.runs.len() {
            let root = self.runs[self.runs[index].region as usize].region;
            self.runs[index].region = root;
            self.is_anchored[root as usize] |= self.is_anchored[index];
        }
        let shared = self.join_ranks(operator, communicator);
        self.number(&operator.mesh, &shared, communicator)
    }

    fn find_runs(
        &mut self,
        operator @ Operator { mesh, .. }: &Operator,
        is_tied: impl Fn(At, Range<usize>) -> bool,
    ) -> Result<(), StencilError> {
        self.runs.clear();
        self.is_anchored.clear();
        self.first_runs.clear();
        if self.first_runs.capacity() == 0 {
            let room = mesh.lines() + mesh.len() / POINTS_A_RUN;
            memory::ensure(&mut self.first_runs, mesh.lines() + 1)?;
            memory::ensure(&mut self.runs, room)?;
            memory::ensure(&mut self.is_anchored, room)?;
            memory::ensure(&mut self.sums.of_regions, room / 4)?;
            memory::ensure(&mut self.floats, room / 4)?;
            memory::ensure(&mut self.masses, room / 4)?;
        }
        for line in 0..mesh.lines() {
            self.first_runs.push(self.runs.len() as u32);
            for (Range { start, end }, leaks) in runs_in(&operator.flags(mesh.at(line))[..mesh.shape[2]]) {
                if self.runs.len() == self.runs.capacity() {
                    let rest: usize = (line..mesh.lines()).map(|line| most_runs_in(operator, line)).sum();
                    let room = self.runs.len() + rest + rest / 8;
                    memory::ensure(&mut self.runs, room).and_then(|()| memory::ensure(&mut self.is_anchored, room))?;
                }
                let region = self.runs.len() as u32;
                self.runs.push(Run { line: line as u32, start: start as u32, end: end as u32, region });
                self.is_anchored.push(leaks && is_tied(mesh.at(line), start..end));
            }
        }
        self.first_runs.push(self.runs.len() as u32);
        Ok(())
    }

    fn runs_of(&self, line: usize) -> Range<usize> {
        self.first_runs[line] as usize..self.first_runs[line + 1] as usize
    }

    fn join_runs(&mut self, operator @ Operator { mesh, .. }: &Operator) {
        for line in 0..mesh.lines() {
            let (own, at) = (self.runs_of(line), mesh.at(line));
            let flags = operator.flags(at);
            if flags[mesh.shape[2] - 1] & ONWARD[2] != 0 {
                self.join(own.start, own.end - 1);
            }
            for (axis, onward) in [(0, ONWARD[0]), (1, ONWARD[1])] {
                let Some(next) = mesh.line(moved(at, axis, 1)).filter(|next| *next < mesh.lines()) else { continue };
                let (mut own, mut others) = (own.clone(), self.runs_of(next));
                while !own.is_empty() && !others.is_empty() {
                    let Range { start, end } = self.runs[own.start].columns();
                    let Range { start: other_start, end: other_end } = self.runs[others.start].columns();
                    if (start.max(other_start)..end.min(other_end)).any(|column| flags[column] & onward != 0) {
                        self.join(own.start, others.start);
                    }
                    own.start += usize::from(end <= other_end);
                    others.start += usize::from(other_end <= end);
                }
            }
        }
    }

    fn join(&mut self, one: usize, other: usize) {
        let [one, other] = [one, other].map(|mut run| {
            while self.runs[run].region as usize != run {
                self.runs[run].region = self.runs[self.runs[run].region as usize].region;
                run = self.runs[run].region as usize;
            }
            run
        });
        self.runs[one.max(other)].region = one.min(other) as u32;
    }

    /// Joins the regions that touch across ranks. Returns the number of each of this rank's that is then loose, by its root.
    fn join_ranks(
        &mut self,
        Operator { mesh, weights, .. }: &Operator,
        communicator: &mut Option<Communicator>,
    ) -> BTreeMap<u32, u32> {
        self.sums.shared = 0;
        let Some(rank) = communicator.as_ref().map(Communicator::rank) else { return BTreeMap::new() };
        // A region is named by its rank and its root, with whether it is anchored in the lowest bit.
        let name_at = |element: usize| {
            let is_before = |run: &Run| run.line as usize * mesh.pitch + run.end as usize <= element;
            let run = self.runs.get(self.runs.partition_point(is_before));
            let root = run.map_or(NONE, |run| run.region);
            (rank as u64) << 33 | u64::from(root) << 1 | u64::from(run.is_some() && self.is_anchored[root as usize])
        };
        let halo = mesh.halo();
        let above = halo.send(communicator, 0, name_at);
        let touching = halo.neighbours[1].sent.iter().map(|&element| element as usize).zip(above);
        let coupled =
            touching.filter(|(element, _)| weights.along(0, mesh.at(element / mesh.pitch))[element % mesh.pitch] > 0.0);
        let mut pairs: Vec<[u64; 2]> = coupled.map(|(element, &other)| [name_at(element), other]).collect();
        pairs.sort_unstable();
        pairs.dedup();

        let pairs = communicator.as_mut().map_or(Vec::new(), |communicator| communicator.gather_lists(&pairs).concat());
        let mut parents: BTreeMap<u64, u64> = pairs.as_flattened().iter().map(|&name| (name, name)).collect();
        let root_of = |parents: &mut BTreeMap<u64, u64>, name: u64| {
            let mut root = name;
            while parents[&root] != root {
                root = parents[&root];
            }
            parents.insert(name, root);
            root
        };
        for pair in &pairs {
            let mut roots = pair.map(|name| root_of(&mut parents, name));
            roots.sort_unstable_by_key(|root| (root & 1 == 0, *root));
            parents.insert(roots[1], roots[0]);
        }
        let (mut numbers, mut own) = (BTreeMap::new(), BTreeMap::new());
        for name in parents.keys().copied().collect::<Vec<_>>() {
            let (root, next) = (root_of(&mut parents, name), numbers.len() as u32);
            let number = (root & 1 == 0).then(|| *numbers.entry(root).or_insert(next));
            if name >> 33 == rank as u64 {
                self.is_anchored[(name >> 1) as u32 as usize] = number.is_none();
                own.extend(number.map(|number| ((name >> 1) as u32, number)));
            }
        }
        self.sums.shared = numbers.len();
        own
    }

    /// Numbers the loose regions, and forgets the others.
    fn number(
        &mut self,
        mesh: &Mesh,
        shared: &BTreeMap<u32, u32>,
        communicator: &mut Option<Communicator>,
    ) -> Result<(), StencilError> {
        let mut count = self.sums.shared as u32;
        for index in 0..self.runs.len() {
            let root = self.runs[index].region;
            self.runs[index].region = match shared.get(&root) {
                _ if root as usize != index => self.runs[root as usize].region,
                _ if self.is_anchored[index] => NONE,
                Some(&number) => number,
                None => {
                    count += 1;
                    count - 1
                }
            };
        }
        self.has_anchored = any(communicator, self.runs.iter().any(|run| run.region == NONE));
        self.runs.retain(|run| run.region != NONE);
        agree(communicator, self.sums.resize(count as usize, mesh.len() / 8))?;
        let own = [count as usize - self.sums.shared];
        self.loose =
            self.sums.shared + communicator.as_mut().map_or(&own[..], |all| all.gather(&own)).iter().sum::<usize>();
        Ok(())
    }
}

/// The columns of the runs of a line, and whether each leaks.
fn runs_in(flags: &[u8]) -> impl Iterator<Item = (Range<usize>, bool)> {
    let mut end = 0;
    std::iter::from_fn(move || {
        let start = end + first_where(&flags[end..], |word| word)?;
        let last = first_where(&flags[start..], |word| !word & u64::from_ne_bytes([ONWARD[2]; 8]));
        end = last.map_or(flags.len(), |last| start + last + 1);
        Some((start..end, flags[start..end].iter().fold(0, |all, flags| all | flags) & LEAKS != 0))
    })
}

/// The first byte in which a function sets a bit. It takes eight at a time, which saves branches that cannot be predicted.
fn first_where(bytes: &[u8], bits: impl Fn(u64) -> u64) -> Option<usize> {
    let (words, rest) = bytes.as_chunks();
    let mut found = words.iter().map(|word| bits(u64::from_le_bytes(*word))).enumerate();
    let in_words = found.find(|(_, bits)| *bits != 0).map(|(word, bits)| 8 * word + bits.trailing_zeros() as usize / 8);
    in_words.or_else(|| Some(8 * words.len() + rest.iter().position(|&byte| bits(byte.into()) as u8 != 0)?))
}

/// A quick bound on their number.
fn most_runs_in(operator @ Operator { mesh, .. }: &Operator, line: usize) -> usize {
    let ends = operator.flags(mesh.at(line)).iter().filter(|&&flags| flags > 0 && flags & ONWARD[2] == 0);
    ends.count() + usize::from(mesh.periodic[2])
}
