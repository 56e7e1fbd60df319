//! Labels the sets of points that a medium's links join, across all ranks.

use stencilmg_stencils::{Point, StencilError, memory, points_of};

use crate::Precision;
use crate::simd::kernel::Links;
use crate::simd::{Patch, Span};
use crate::sweep::{Mesh, Sharing, Workers};
use crate::team::{Planes, Team};

/// A point with no equation.
pub const IDLE: u32 = u32::MAX;

/// A point of a set that gets no number.
pub const UNNUMBERED: u32 = u32::MAX - 1;

pub struct Components {
    pub mesh: Mesh,
    /// A link joins its ends if it is more than this share of the diagonal at both.
    strength: f32,
    /// For each of this rank's points: one of the two above, or the number of its set.
    pub labels: Vec<u32>,
    /// For each numbered set, a fixed measure and a changing sum.
    pub sums: Vec<[f64; 2]>,
}

impl Components {
    pub fn new(mesh: Mesh, strength: f32) -> Result<Self, StencilError> {
        let points = mesh.region().map(Span::len).iter().product();
        if points >= UNNUMBERED as usize {
            return Err(StencilError::NotOffered("a mask, or a beta of 0, on more than 2^32 points".into()));
        }
        Ok(Self { mesh, strength, labels: memory::filled(points, IDLE)?, sums: memory::reserve(points / 16 + 64)? })
    }

    pub fn bytes(&self) -> usize {
        4 * self.labels.len() + 16 * self.sums.capacity()
    }

    /// This rank's points, each with its index in the labels.
    pub fn points(&self) -> impl Iterator<Item = (usize, Point)> + use<> {
        points_of(self.mesh.region().map(|span| span.start as usize..span.end as usize)).enumerate()
    }

    /// The links of one array from a row: the columns of both ends, the link, and whether it joins them.
    pub fn links_from<'a>(
        &self,
        links: &'a Links,
        array: usize,
        at @ [plane, row]: [isize; 2],
    ) -> impl Iterator<Item = ([usize; 2], f32, bool)> + use<'a> {
        let ([i, j, k], strength) = (links.offsets[array], self.strength);
        let [here, there] = [at, [plane + i, row + j]].map(|at| links.high.row(links.offsets.len() + 1, at));
        links.high.row(array, at).iter().enumerate().map(move |(column, &link)| {
            let next = if column + k as usize == here.len() { 0 } else { column + k as usize };
            ([column, next], link, link * here[column].min(there[next]) > strength)
        })
    }

    /// Union-find over the links: each label becomes the index of an earlier point of its set, or its own.
    pub fn join(&mut self, links: &Links) {
        let ([planes, rows, columns], first) = (self.mesh.region().map(Span::len), self.mesh.planes.start);
        self.labels.iter_mut().zip(0..).for_each(|(label, index)| *label = index);
        for [plane, row, _] in points_of([0..planes, 0..rows, 0..1]) {
            let inside = |(_, [i, ..]): &(usize, &[isize; 3])| !self.mesh.is_split || plane + (*i as usize) < planes;
            for (array, &[i, j, _]) in links.offsets.iter().enumerate().filter(inside) {
                let there = ((plane + i as usize) % planes * rows + (row + j as usize) % rows) * columns;
                let from = self.links_from(links, array, [first + plane as isize, row as isize]);
                for ([column, next], ..) in from.filter(|(.., joins)| *joins) {
                    unite(&mut self.labels, (plane * rows + row) * columns + column, there + next);
                }
            }
        }
        for (row, labels) in self.labels.chunks_exact_mut(columns).enumerate() {
            let at = [first + (row / rows) as isize, (row % rows) as isize];
            let inverses = links.high.row(links.offsets.len() + 1, at);
            labels.iter_mut().zip(inverses).filter(|(_, inverse)| **inverse == 0.0).for_each(|(at, _)| *at = IDLE);
        }
    }

    /// After `join`, numbers the sets whose root is not marked `UNNUMBERED`, and zeroes their sums.
    pub fn number(&mut self, links: &Links, team: Option<&mut Team>, sharing: Option<&Sharing>) {
        number_roots(&mut self.labels, &mut self.sums);
        if let Some((team, sharing)) = team.zip(sharing) {
            self.join_ranks(team, &sharing.owners, links);
        }
    }

    /// Numbers the sets of all ranks together, and joins those that links cross between.
    fn join_ranks(&mut self, team: &mut Team, owners: &[Span], links: &Links) {
        let (Mesh { shape: [count, rows, columns], planes, periodic, .. }, rank) = (self.mesh, team.rank());
        let counts = team.gather(&[self.sums.len() as u32]);
        let (first, total): (u32, u32) = (counts[..rank].iter().sum(), counts.iter().sum());
        // Number 0 stands for every unnumbered set.
        let number = |label: u32| if label < UNNUMBERED { 1 + first + label } else { 0 };
        let plane = |index: isize| &self.labels[(index - planes.start) as usize * rows * columns..][..rows * columns];
        let pack =
            |index, to: Patch| (0..).zip(plane(index)).for_each(|(at, &label)| to.set(0, at, number(label).into()));
        let (along, mut pairs) = (links.offsets.iter().position(|offset| offset[0] == 1), Vec::new());
        let above = |rank: usize| Span::new(owners[rank].end, owners[rank].end + isize::from(!owners[rank].is_empty()));
        let shape = [1, rows * columns];
        let labels = Planes { owners, period: periodic[0].then_some(count), shape, precision: Precision::F64 };
        team.trade(labels, &above, &pack, &mut |index, theirs| {
            let from = |array| (0..rows as isize).map(move |row| (array, [index - 1, row]));
            let crossing = along.into_iter().flat_map(from).flat_map(|(array, at)| self.links_from(links, array, at));
            let joined = (0..).zip(plane(index - 1)).zip(crossing).filter(|(_, (.., joins))| *joins);
            pairs.extend(joined.map(|((at, &label), _)| [number(label), theirs.get(0, at) as u32]));
        });
        pairs.sort_unstable();
        pairs.dedup();

        let mut parents: Vec<u32> = (0..=total).collect();
        team.gather_lists(&pairs).concat().into_iter().for_each(|[a, b]| unite(&mut parents, a as usize, b as usize));
        parents[0] = UNNUMBERED;
        number_roots(&mut parents, &mut self.sums);
        let numbered = self.labels.iter_mut().filter(|label| **label < UNNUMBERED);
        numbered.for_each(|label| *label = parents[number(*label) as usize]);
    }

    /// Adds to one of the sums of a point's set, if that has a number.
    pub fn add(&mut self, index: usize, which: usize, value: f64) {
        self.sums.get_mut(self.labels[index] as usize).into_iter().for_each(|sums| sums[which] += value);
    }

    /// The sums of a point's set, if that has a number.
    pub fn sums_at(&self, index: usize) -> Option<[f64; 2]> {
        self.sums.get(self.labels[index] as usize).copied()
    }

    /// Adds up one of the sums over the ranks.
    pub fn reduce(&mut self, workers: &mut Workers, which: usize) {
        let add = |index: usize, a: f64, b: f64| if index % 2 == which { a + b } else { a };
        workers.reduce(&self.mesh, self.sums.as_flattened_mut(), add);
    }
}

/// Joins two sets. Each item's parent is itself or an earlier item.
fn unite(parents: &mut [u32], a: usize, b: usize) {
    let [a, b] = [a, b].map(|mut item| {
        while parents[item] as usize != item {
            parents[item] = parents[parents[item] as usize];
            item = parents[item] as usize;
        }
        item
    });
    parents[a.max(b)] = a.min(b) as u32;
}

/// Gives each root the next number, and each other item the label of its root.
fn number_roots(parents: &mut [u32], sums: &mut Vec<[f64; 2]>) {
    sums.clear();
    for item in 0..parents.len() {
        parents[item] = match parents[item] as usize {
            root if root == item => {
                sums.push([0.0; 2]);
                sums.len() as u32 - 1
            }
            parent if parent < item => parents[parent],
            _ => parents[item],
        };
    }
}
