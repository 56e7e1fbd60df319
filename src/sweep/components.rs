//! Labels the sets of points that a level's links join, across all ranks, and adds things up over each.
#![expect(unsafe_code, reason = "it hands views to the threads")]

use stencilmg_stencils::{Point, StencilError, memory, points_of};

use super::{Mesh, Sharing, Source, Workers};
use crate::Precision;
use crate::comm::{Communicator, Planes};
use crate::simd::kernel::{Affine, Links, Tally};
use crate::simd::{Patch, Span, View};

/// A point that is in no set.
pub const ALONE: u32 = u32::MAX;

/// A point of a set that gets no number.
pub const UNNUMBERED: u32 = u32::MAX - 1;

/// The values of a row that are worked on at a time.
const PIECE: usize = 256;

pub struct Components {
    pub mesh: Mesh,
    /// A link joins its ends if it is more than this share of the diagonal at both. If that is 0, every point that has
    /// an equation is in a set, if only by itself.
    strength: f32,
    /// For each of this rank's points: one of the two above, or the number of its set.
    labels: Vec<u32>,
    /// For each numbered set, a fixed measure and a changing sum.
    pub measures: Vec<f64>,
    pub sums: Vec<f64>,
}

/// A link from a point of one row.
pub struct Link {
    /// Those of its start and its end.
    pub columns: [usize; 2],
    pub weight: f32,
    joins: bool,
}

impl Components {
    /// The sets are called by `name` in an error.
    pub fn new(mesh: Mesh, strength: f32, name: &str) -> Result<Self, StencilError> {
        let points = mesh.region().map(Span::len).iter().product();
        if points >= UNNUMBERED as usize {
            return Err(StencilError::NotOffered(format!("a medium with {name} on more than 2^32 points a rank")));
        }
        let room = || memory::reserve(points / 16 + 64);
        Ok(Self { mesh, strength, labels: memory::filled(points, ALONE)?, measures: room()?, sums: room()? })
    }

    pub fn bytes(&self) -> usize {
        4 * self.labels.len() + 8 * (self.measures.capacity() + self.sums.capacity())
    }

    /// This rank's planes and rows.
    pub fn rows(&self) -> impl Iterator<Item = [isize; 2]> + use<> {
        let [planes, rows, _] = self.mesh.region();
        planes.into_iter().flat_map(move |plane| rows.into_iter().map(move |row| [plane, row]))
    }

    /// Where the labels of a row start, if this rank has it. Past a wall no link leads, so any row will do.
    fn first(&self, [plane, row]: [isize; 2]) -> Option<usize> {
        let Mesh { shape: [count, rows, columns], planes, is_split, .. } = self.mesh;
        let plane = if is_split { plane } else { plane.rem_euclid(count as isize) };
        let row = row.rem_euclid(rows as isize) as usize;
        planes.has(plane).then(|| ((plane - planes.start) as usize * rows + row) * columns)
    }

    /// The links of one array from a row.
    pub fn links_from<'a>(
        &self,
        links: &'a Links,
        array: usize,
        at: [isize; 2],
    ) -> impl Iterator<Item = Link> + use<'a> {
        let ([i, j, k], strength) = (links.offsets[array], self.strength);
        let [here, there] = [at, [at[0] + i, at[1] + j]].map(|at| links.high.row(links.offsets.len() + 1, at));
        links.high.row(array, at).iter().enumerate().map(move |(column, &weight)| {
            let next = match column.checked_add_signed(k) {
                Some(next) if next < here.len() => next,
                Some(_) => 0,
                None => here.len() - 1,
            };
            Link { columns: [column, next], weight, joins: weight * here[column].min(there[next]) > strength }
        })
    }

    /// Whether the ends of one of those links may be in different sets. Between ranks, a weak one is taken to.
    pub fn may_part(&self, links: &Links, array: usize, at: [isize; 2]) -> impl Fn(&Link) -> bool {
        let [i, j, _] = links.offsets[array];
        let firsts = self.first(at).zip(self.first([at[0] + i, at[1] + j]));
        move |&Link { columns: [start, end], joins, .. }| {
            !joins && firsts.is_none_or(|(here, there)| self.labels[here + start] != self.labels[there + end])
        }
    }

    /// Union-find over the links: each label becomes the index of the first point of its set.
    pub fn join(&mut self, links: &Links) {
        for (at, labels) in self.rows().zip((0..).step_by(self.mesh.shape[2])).map(|(at, first)| (at, first..)) {
            for (index, &inverse) in labels.zip(links.high.row(links.offsets.len() + 1, at)) {
                self.labels[index] = if self.strength == 0.0 && inverse > 0.0 { index as u32 } else { ALONE };
            }
        }
        // The plane below a rank's own has links into those.
        let [planes, rows, _] = self.mesh.region();
        let below = usize::from(self.mesh.is_split && !planes.is_empty());
        for [plane, row, _] in points_of([0..planes.len() + below, 0..rows.len(), 0..1]) {
            let at = [planes.start + plane as isize - below as isize, row as isize];
            for (array, &[i, j, _]) in links.offsets.iter().enumerate() {
                let firsts = [at, [at[0] + i, at[1] + j]].map(|at| self.first(at));
                for link in self.links_from(links, array, at).filter(|link| link.joins) {
                    let ends = [0, 1].map(|end| firsts[end].map(|first| first + link.columns[end]));
                    ends.into_iter().flatten().for_each(|end| self.labels[end] = self.labels[end].min(end as u32));
                    if let [Some(start), Some(end)] = ends {
                        unite(&mut self.labels, start, end);
                    }
                }
            }
        }
        for index in 0..self.labels.len() {
            self.labels[index] = self.labels.get(self.labels[index] as usize).copied().unwrap_or(ALONE);
        }
    }

    /// After `join`, denies a number to the set of a point, unless `spared` says otherwise.
    pub fn leave_out(&mut self, index: usize, spared: impl FnOnce() -> bool) {
        let root = self.labels[index] as usize;
        if let Some(label) = self.labels.get_mut(root).filter(|label| **label != UNNUMBERED && !spared()) {
            *label = UNNUMBERED;
        }
    }

    /// After `join`, numbers the sets that are not left out.
    pub fn number(&mut self, links: &Links, team: Option<&mut Communicator>, sharing: Option<&Sharing>) {
        let mut count = number_roots(&mut self.labels);
        if let Some((team, sharing)) = team.zip(sharing) {
            count = self.join_ranks(team, &sharing.owners, links, count);
        }
        for values in [&mut self.measures, &mut self.sums] {
            values.clear();
            values.resize(count as usize, 0.0);
        }
    }

    pub fn has_unnumbered(&self) -> bool {
        self.labels.contains(&UNNUMBERED)
    }

    /// Numbers the sets of all ranks together, joins those that links cross between, and returns how many are left.
    fn join_ranks(&mut self, team: &mut Communicator, owners: &[Span], links: &Links, own: u32) -> u32 {
        let (Mesh { shape: [count, rows, columns], planes, periodic, .. }, rank) = (self.mesh, team.rank());
        let counts = team.gather(&[own]);
        let (first, total): (u32, u32) = (counts[..rank].iter().sum(), counts.iter().sum());
        // Number 0 stands for every unnumbered set.
        let number = |label: u32| if label < UNNUMBERED { 1 + first + label } else { 0 };
        let plane = |index: isize| &self.labels[(index - planes.start) as usize * rows * columns..][..rows * columns];
        let pack =
            |index, to: Patch| (0..).zip(plane(index)).for_each(|(at, &label)| to.set(0, at, number(label).into()));
        let above = |rank: usize| Span::new(owners[rank].end, owners[rank].end + isize::from(!owners[rank].is_empty()));
        let (shape, mut pairs) = ([1, rows * columns], Vec::new());
        let labels = Planes { owners, period: periodic[0].then_some(count), shape, precision: Precision::F64 };
        team.trade(labels, &above, &pack, &mut |index, theirs| {
            let crossing = links.offsets.iter().enumerate().filter(|(_, offset)| offset[0] == 1);
            for ((array, &[_, j, _]), row) in crossing.flat_map(|offset| (0..rows).map(move |row| (offset, row))) {
                let (ours, there) = (&plane(index - 1)[row * columns..], (row as isize + j).rem_euclid(rows as isize));
                let joining = self.links_from(links, array, [index - 1, row as isize]).filter(|link| link.joins);
                pairs.extend(joining.map(|Link { columns: [start, end], .. }| {
                    [number(ours[start]), theirs.get(0, there * columns as isize + end as isize) as u32]
                }));
            }
        });
        pairs.sort_unstable();
        pairs.dedup();

        let mut parents: Vec<u32> = (0..=total).collect();
        team.gather_lists(&pairs).concat().into_iter().for_each(|[a, b]| unite(&mut parents, a as usize, b as usize));
        parents[0] = UNNUMBERED;
        let count = number_roots(&mut parents);
        let numbered = self.labels.iter_mut().filter(|label| **label < UNNUMBERED);
        numbered.for_each(|label| *label = parents[number(*label) as usize]);
        count
    }

    /// Sets each measure to the sum over its set of what `fill` gives the points of each row.
    pub fn measure(&mut self, workers: &mut Workers, fill: impl Fn(&Self, [isize; 2], &mut [f64])) {
        for (at, labels) in self.rows().zip(self.labels.chunks_exact(self.mesh.shape[2])) {
            let values = &mut workers.own_scratch().elements_mut()[..labels.len()];
            fill(self, at, values);
            add_by_label(&mut self.measures, labels, values);
        }
        workers.reduce(&self.mesh, &mut self.measures, |_, a, b| a + b);
    }

    /// Sets each sum to that of a source over its set. This takes one thread, so that the order is fixed.
    pub fn sum(&mut self, workers: &mut Workers, source: &Source) {
        let (simd, mesh, mut values) = (workers.simd, self.mesh, [0.0; PIECE]);
        self.sums.fill(0.0);
        source.stream_in_order(workers, &mesh, |from, plane, [rows, columns]| {
            for (row, columns) in rows.into_iter().flat_map(|row| columns.chunks(PIECE).map(move |piece| (row, piece)))
            {
                let rect = [Span::single(row), columns];
                simd.assign(Patch::of_piece(&mut values, [row, columns.start]), from, rect, Affine::set(1.0));
                let first = self.first([plane, row]).unwrap_or(0) + columns.start as usize;
                add_by_label(&mut self.sums, &self.labels[first..][..columns.len()], &values);
            }
        });
        workers.reduce(&mesh, &mut self.sums, |_, a, b| a + b);
    }

    /// The sum of the set with this label, if that is a number.
    #[inline]
    pub fn sum_of(&self, label: u32) -> Option<f64> {
        self.sums.get(label as usize).copied()
    }

    /// Maps each value of a vector, given its point and its label.
    pub fn change(&self, workers: &mut Workers, vector: View, change: impl Fn(Point, u32, f64) -> f64 + Sync) {
        let simd = workers.simd;
        // SAFETY: the job touches only the piece that it is given.
        unsafe {
            workers.each(&self.mesh, &|plane, [rows, columns]| {
                let (mut values, to, map) = ([0.0; PIECE], vector.plane(plane), Affine::set(1.0));
                for (row, columns) in
                    rows.into_iter().flat_map(|row| columns.chunks(PIECE).map(move |piece| (row, piece)))
                {
                    let (rect, corner) = ([Span::single(row), columns], [row, columns.start]);
                    simd.assign(Patch::of_piece(&mut values, corner), to, rect, map);
                    let labels = &self.labels[self.first([plane, row]).unwrap_or(0) + columns.start as usize..];
                    for ((value, &label), column) in values.iter_mut().zip(labels).zip(columns) {
                        *value = change([plane, row, column].map(|index| index as usize), label, *value);
                    }
                    simd.assign(to, Patch::of_piece(&mut values, corner), rect, map);
                }
                Tally::default()
            })
        };
    }
}

/// Adds each value to the sum of its label, if that is a number.
fn add_by_label(sums: &mut [f64], labels: &[u32], mut values: &[f64]) {
    for run in labels.chunk_by(|a, b| a == b) {
        let (own, rest) = values.split_at(run.len());
        sums.get_mut(run[0] as usize).into_iter().for_each(|sum| *sum += own.iter().sum::<f64>());
        values = rest;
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

/// Gives each root the next number, and each other item the label of its root. Returns the count of numbers.
fn number_roots(parents: &mut [u32]) -> u32 {
    let mut count = 0;
    for item in 0..parents.len() {
        parents[item] = match parents[item] as usize {
            root if root == item => {
                count += 1;
                count - 1
            }
            parent if parent < item => parents[parent],
            _ => parents[item],
        };
    }
    count
}
