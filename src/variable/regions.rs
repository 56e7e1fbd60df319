//! The connected regions of a medium that float: no wall, fixed point or `alpha` sets their constant.

use std::collections::BTreeMap;
use std::ops::Range;

use rayon::prelude::*;
use stencilmg_stencils::Domain;

use super::mesh::Mesh;
use super::operator::Operator;
use crate::aggregate::Pin;
use crate::comm::{Communicator, any};

/// What is left of a value within this share of itself, once its region's mean is taken off, is rounding.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

const NONE: u32 = u32::MAX;

/// Points of a row that are each coupled to the next.
#[derive(Clone, Copy)]
struct Run {
    start: u32,
    end: u32,
    /// While regions are being found, an earlier run of the same one, or this run itself.
    region: u32,
    is_anchored: bool,
}

impl Run {
    fn elements(&self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

pub struct Regions {
    /// Those of the floating regions, in the order of the memory.
    runs: Vec<Run>,
    /// While regions are being found, the first run of each line.
    first_runs: Vec<u32>,
    /// For each region: its volume, and a sum over it with the error of that.
    volumes: Vec<f64>,
    sums: Vec<[f64; 2]>,
    /// The first so many regions reach across ranks, and every rank has them.
    shared: usize,
    /// The end of the strongest coupling of each region, if this rank has it.
    pub pins: Vec<Pin>,
    /// Over all ranks.
    floating: usize,
    has_anchored: bool,
    /// Those of the control volumes of planes, rows and columns.
    widths: [Vec<f64>; 3],
}

impl Regions {
    pub fn new(domain: &Domain, mesh: &Mesh) -> Self {
        let own = domain.own(domain.unknowns());
        let widths = mesh.order.map(|axis| own[axis].clone().map(|index| domain.axes()[axis].width(index)).collect());
        let (runs, first_runs, volumes, sums, pins) = Default::default();
        Self { runs, first_runs, volumes, sums, shared: 0, pins, floating: 0, has_anchored: false, widths }
    }

    pub fn floating(&self) -> usize {
        self.floating
    }

    /// Whether the points that have equations are all in one floating region.
    pub fn is_one_floating(&self) -> bool {
        self.floating == 1 && !self.has_anchored
    }

    /// The volume of a point is the first of these times its entry in the second.
    pub fn volumes_of_line(&self, mesh: &Mesh, line: usize) -> (f64, &[f64]) {
        (self.widths[0][line / mesh.shape[1]] * self.widths[1][line % mesh.shape[1]], &self.widths[2])
    }

    /// Finds the regions of an operator that has no shift.
    pub fn find(&mut self, operator: &Operator, communicator: &mut Option<Communicator>) {
        self.find_runs(operator);
        self.join_runs(operator);
        // A run's parent comes before it, so one pass finds every root.
        for index in 0..self.runs.len() {
            let root = self.runs[self.runs[index].region as usize].region;
            self.runs[index].region = root;
            self.runs[root as usize].is_anchored |= self.runs[index].is_anchored;
        }
        let shared = self.join_ranks(operator, communicator);
        self.number(&shared, communicator);
        self.place_pins(operator, communicator);
        self.add_up(&operator.mesh, communicator, |_, volume| volume);
        self.volumes.clear();
        self.volumes.extend(self.sums.iter().map(|sum| sum[0]));
    }

    fn find_runs(&mut self, Operator { mesh, exact, is_active, .. }: &Operator) {
        let (along, row_sums) = (exact.couplings[2].values::<f64>(), exact.row_sums.values::<f64>());
        self.runs.clear();
        self.first_runs.clear();
        for line in 0..mesh.lines() {
            self.first_runs.push(self.runs.len() as u32);
            let (mut start, end_of_row) = (line * mesh.pitch, line * mesh.pitch + mesh.shape[2]);
            while let Some(skipped) = is_active[start..end_of_row].iter().position(|is| *is) {
                start += skipped;
                let end =
                    start + 1 + along[start..end_of_row - 1].iter().take_while(|coupling| **coupling > 0.0).count();
                let is_anchored = row_sums[start..end].iter().fold(false, |any, row_sum| any | (*row_sum > 0.0));
                self.runs.push(Run {
                    start: start as u32,
                    end: end as u32,
                    region: self.runs.len() as u32,
                    is_anchored,
                });
                start = end;
            }
        }
        self.first_runs.push(self.runs.len() as u32);
    }

    fn runs_of(&self, line: usize) -> Range<usize> {
        self.first_runs[line] as usize..self.first_runs[line + 1] as usize
    }

    fn join_runs(&mut self, Operator { mesh, exact, .. }: &Operator) {
        for line in 0..mesh.lines() {
            let (own, last) = (self.runs_of(line), line * mesh.pitch + mesh.shape[2] - 1);
            if exact.couplings[2].values::<f64>()[last] > 0.0 {
                self.join(own.start, own.end - 1);
            }
            for (couplings, [_, next]) in
                exact.couplings.iter().zip(mesh.lines_around(line / mesh.shape[1], line % mesh.shape[1]))
            {
                let Some(next) = next.filter(|next| *next < mesh.lines()) else { continue };
                let (couplings, mut own, mut others) =
                    (&couplings.values::<f64>()[mesh.elements(line)], own.clone(), self.runs_of(next));
                while !own.is_empty() && !others.is_empty() {
                    let columns = |run: usize, line: usize| {
                        [self.runs[run].start, self.runs[run].end].map(|at| at as usize - line * mesh.pitch)
                    };
                    let ([start, end], [other_start, other_end]) =
                        (columns(own.start, line), columns(others.start, next));
                    if (start.max(other_start)..end.min(other_end)).any(|column| couplings[column] > 0.0) {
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

    /// Joins the regions that touch across ranks. Returns the number of each of this rank's that then floats, by its root.
    fn join_ranks(
        &mut self,
        Operator { mesh, exact, .. }: &Operator,
        communicator: &mut Option<Communicator>,
    ) -> BTreeMap<u32, u32> {
        self.shared = 0;
        let Some(rank) = communicator.as_ref().map(Communicator::rank) else { return BTreeMap::new() };
        // A region is named by its rank and its root, with whether it is anchored in the lowest bit.
        let name_at = |element: usize| {
            let run = self.runs.get(self.runs.partition_point(|run| run.end as usize <= element));
            let root = run.map_or(NONE, |run| run.region);
            (rank as u64) << 33
                | u64::from(root) << 1
                | u64::from(run.is_some() && self.runs[root as usize].is_anchored)
        };
        let above = mesh.halo.send(communicator, 0, name_at);
        let touching = mesh.halo.neighbours[1].sent.iter().map(|&element| element as usize).zip(above);
        let coupled = touching.filter(|(element, _)| exact.couplings[0].values::<f64>()[*element] > 0.0);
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
                self.runs[(name >> 1) as u32 as usize].is_anchored = number.is_none();
                own.extend(number.map(|number| ((name >> 1) as u32, number)));
            }
        }
        self.shared = numbers.len();
        own
    }

    /// Numbers the floating regions, and forgets the others.
    fn number(&mut self, shared: &BTreeMap<u32, u32>, communicator: &mut Option<Communicator>) {
        let mut count = self.shared as u32;
        for index in 0..self.runs.len() {
            let Run { region: root, is_anchored, .. } = self.runs[index];
            self.runs[index].region = match shared.get(&root) {
                _ if root as usize != index => self.runs[root as usize].region,
                _ if is_anchored => NONE,
                Some(&number) => number,
                None => {
                    count += 1;
                    count - 1
                }
            };
        }
        self.has_anchored = any(communicator, self.runs.iter().any(|run| run.region == NONE));
        self.runs.retain(|run| run.region != NONE);
        self.sums.clear();
        self.sums.resize(count as usize, [0.0; 2]);
        let own = [count as usize - self.shared];
        self.floating =
            self.shared + communicator.as_mut().map_or(&own[..], |all| all.gather(&own)).iter().sum::<usize>();
    }

    /// Rounding leaves a source with a tiny sum, which flows into the pin. It does least harm where the couplings are strong.
    fn place_pins(&mut self, Operator { exact, .. }: &Operator, communicator: &mut Option<Communicator>) {
        self.pins.clear();
        self.pins.resize(self.sums.len(), Pin { node: 0, weight: 0.0 });
        for couplings in exact.couplings.iter().map(|field| field.values::<f64>()).filter(|all| !all.is_empty()) {
            for run in &self.runs {
                let pin = &mut self.pins[run.region as usize];
                for (node, &weight) in run.elements().zip(&couplings[run.elements()]) {
                    if weight > pin.weight {
                        *pin = Pin { node, weight };
                    }
                }
            }
        }
        if let Some(communicator) = communicator.as_mut().filter(|_| self.shared > 0) {
            let (rank, own) =
                (communicator.rank(), self.pins[..self.shared].iter().map(|pin| pin.weight).collect::<Vec<_>>());
            for (other, theirs) in communicator.gather(&own).chunks(self.shared).enumerate() {
                for ((pin, own), theirs) in self.pins.iter_mut().zip(&own).zip(theirs) {
                    pin.weight = if (theirs, rank) > (own, other) { 0.0 } else { pin.weight };
                }
            }
        }
        self.pins.retain(|pin| pin.weight > 0.0);
    }

    /// Sets each region's sum to that of a function of the element and its volume, to about its last digit.
    fn add_up(&mut self, mesh: &Mesh, communicator: &mut Option<Communicator>, term: impl Fn(usize, f64) -> f64) {
        let mut sums = std::mem::take(&mut self.sums);
        sums.fill([0.0; 2]);
        for run in &self.runs {
            let (area, widths) = self.volumes_of_line(mesh, run.start as usize / mesh.pitch);
            let terms = run.elements().zip(&widths[run.start as usize % mesh.pitch..]);
            let sum = &mut sums[run.region as usize];
            *sum = terms.fold(*sum, |sum, (element, width)| add_exactly(sum, term(element, area * width)));
        }
        if let Some(communicator) = communicator.as_mut().filter(|_| self.shared > 0) {
            let all = communicator.gather(&sums[..self.shared]);
            sums[..self.shared].fill([0.0; 2]);
            for (place, theirs) in all.iter().enumerate() {
                sums[place % self.shared] = theirs.iter().copied().fold(sums[place % self.shared], add_exactly);
            }
        }
        sums.iter_mut().for_each(|sum| *sum = [sum[0] + sum[1], 0.0]);
        self.sums = sums;
    }

    /// Maps each value of a floating region, given its volume and its region's sum over the region's volume.
    fn change(&self, mesh: &Mesh, values: &mut [f64], map: impl Fn(f64, f64, f64) -> f64 + Sync) {
        let lines = values[..mesh.len()].par_chunks_mut(mesh.pitch).enumerate().with_min_len(mesh.least_lines());
        lines.for_each(|(line, values)| {
            let ((area, widths), elements) = (self.volumes_of_line(mesh, line), mesh.elements(line));
            let runs = &self.runs[self.runs.partition_point(|run| (run.start as usize) < elements.start)..];
            for run in runs.iter().take_while(|run| (run.start as usize) < elements.end) {
                let density = self.sums[run.region as usize][0] / self.volumes[run.region as usize];
                let columns = run.start as usize - elements.start..run.end as usize - elements.start;
                let points = values[columns.clone()].iter_mut().zip(&widths[columns]);
                points.for_each(|(value, width)| *value = map(*value, area * width, density));
            }
        });
    }

    /// Takes each region's mean off a right-hand side. Returns that of the first, if this rank knows of one.
    pub fn balance_source(
        &mut self,
        mesh: &Mesh,
        f: &mut [f64],
        communicator: &mut Option<Communicator>,
    ) -> Option<f64> {
        self.add_up(mesh, communicator, |element, _| f[element]);
        let mean = self.sums.first().zip(self.volumes.first()).map(|(sum, volume)| sum[0] / volume);
        self.change(
            mesh,
            f,
            |f, volume, mean| if (f - volume * mean).abs() > ROUNDING * f.abs() { f - volume * mean } else { 0.0 },
        );
        // A second pass removes the rounding of the first.
        self.add_up(mesh, communicator, |element, _| f[element]);
        self.change(mesh, f, |f, volume, mean| f - volume * mean);
        mean
    }

    /// Gives a solution a mean of 0 in each region.
    pub fn centre(&mut self, mesh: &Mesh, u: &mut [f64], communicator: &mut Option<Communicator>) {
        self.add_up(mesh, communicator, |element, volume| volume * u[element]);
        self.change(mesh, u, |u, _, mean| u - mean);
    }

    /// Adds to `u` in each region `factor` times the mean of a right-hand side.
    pub fn add_means(
        &mut self,
        mesh: &Mesh,
        f: &[f64],
        factor: f64,
        u: &mut [f64],
        communicator: &mut Option<Communicator>,
    ) {
        self.add_up(mesh, communicator, |element, _| f[element]);
        self.change(mesh, u, |u, _, mean| u + factor * mean);
    }

    pub fn bytes(&self) -> usize {
        let of_regions = self.sums.capacity() * (3 * size_of::<f64>() + size_of::<Pin>());
        self.runs.capacity() * size_of::<Run>() + self.first_runs.capacity() * size_of::<u32>() + of_regions
    }
}

/// Adds a term to a sum and its error, by Knuth's two-sum.
#[inline]
fn add_exactly([sum, error]: [f64; 2], term: f64) -> [f64; 2] {
    let total = sum + term;
    let taken = total - sum;
    [total, error + ((sum - (total - taken)) + (term - taken))]
}
