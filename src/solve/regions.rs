//! The connected regions of a medium with masks or cuts, and the means of those that float.

use stencilmg_stencils::{Medium, Point, StencilError, memory, points_of};

use crate::Precision;
use crate::cycle::Hierarchy;
use crate::simd::kernel::Links;
use crate::simd::{Patch, Span, View};
use crate::sweep::{Field, Layout, Mesh, Operator, Source, Weights};
use crate::team::{Planes, Team, any};

/// A point with no equation.
const IDLE: u32 = u32::MAX;

/// A point in a region that something fixes the constant of.
const ANCHORED: u32 = u32::MAX - 1;

pub struct Regions {
    mesh: Mesh,
    layout: Layout,
    /// For each unknown in the order of the layout: one of the two above, or the number of its floating region.
    labels: Vec<u32>,
    /// The volume of each floating region, and a sum over it.
    floating: Vec<[f64; 2]>,
    /// Whether any region does not float.
    anchored: bool,
    /// The widths of the control volumes of planes, rows and columns.
    widths: [Vec<f64>; 3],
    /// What fixed points add to the right-hand side, and what is taken off it in floating regions.
    pub load: Field,
}

impl Regions {
    pub fn new(medium: &Medium, hierarchy: &Hierarchy) -> Result<Self, StencilError> {
        let (mesh, layout) = (hierarchy.levels()[0].operator.mesh, hierarchy.layout);
        let points = mesh.region().map(Span::len).iter().product();
        if points >= ANCHORED as usize {
            return Err(StencilError::NotOffered("a mask, or a beta of 0, on more than 2^32 points".into()));
        }
        let axes = layout.order.map(|axis| &stencilmg_stencils::Stencil::domain(medium).axes()[axis]);
        let widths = axes.map(|axis| axis.unknowns().map(|index| axis.width(index)).collect());
        let (labels, floating) = (memory::filled(points, IDLE)?, memory::reserve(points / 16 + 64)?);
        let mut load = Field::new(&mesh);
        load.set_precision(Precision::F64)?;
        Ok(Self { mesh, layout, labels, floating, anchored: false, widths, load })
    }

    pub fn bytes(&self) -> usize {
        4 * self.labels.len() + 16 * self.floating.capacity() + self.load.bytes()
    }

    pub fn floating(&self) -> usize {
        self.floating.len()
    }

    /// Whether the points that have equations are all in one floating region.
    pub fn is_one_floating(&self) -> bool {
        self.floating.len() == 1 && !self.anchored
    }

    fn points(&self) -> impl Iterator<Item = (usize, Point)> + use<> {
        points_of(self.mesh.region().map(|span| span.start as usize..span.end as usize)).enumerate()
    }

    fn volume(&self, [plane, row, column]: Point) -> f64 {
        self.widths[0][plane] * self.widths[1][row] * self.widths[2][column]
    }

    /// Finds the regions, and the load of the fixed points times `scale`. A region floats if it would with no shift.
    pub fn survey(&mut self, medium: &Medium, hierarchy: &mut Hierarchy, [shift, scale]: [f64; 2]) {
        let (levels, context) = hierarchy.cycle(false);
        let Operator { weights: Weights::Varying(links), sharing, .. } = &levels.top().operator else { return };
        self.join(links);
        let (points, load, leak) = (self.points(), self.load.write(1.0).view, links.offsets.len());
        // A root comes before the rest of its region, so each point can look its root up through its parent.
        points.for_each(|(index, point)| {
            let at = [point[0] as isize, point[1] as isize];
            let leaks = links.high.row(leak, at)[point[2]] > 0.0;
            let grid_point = self.layout.grid_point(point);
            load.set(point, if leaks && medium.has_mask() { scale * medium.fixed_load(grid_point) } else { 0.0 });
            let parent = self.labels[index] as usize;
            if parent < index && self.labels[parent] < ANCHORED {
                self.labels[index] = self.labels[parent];
            }
            let root = self.labels[index] as usize;
            if leaks
                && root < ANCHORED as usize
                && self.labels[root] != ANCHORED
                && (shift == 0.0 || medium.equation(grid_point).leak > 0.0)
            {
                self.labels[root] = ANCHORED;
            }
        });
        self.floating.clear();
        number_roots(&mut self.labels, &mut self.floating);
        if let Some((team, sharing)) = context.workers.team.as_mut().zip(sharing.as_ref()) {
            self.join_ranks(team, &sharing.owners, links);
        }
        self.anchored = any(&mut context.workers.team, self.labels.contains(&ANCHORED));
        self.points().for_each(|(index, point)| {
            let volume = self.volume(point);
            self.floating.get_mut(self.labels[index] as usize).into_iter().for_each(|[sum, _]| *sum += volume);
        });
        context.workers.reduce(&self.mesh, self.floating.as_flattened_mut(), |_, a, b| a + b);
    }

    /// Numbers the floating regions of all ranks together, and joins those that links cross between.
    fn join_ranks(&mut self, team: &mut Team, owners: &[Span], links: &Links) {
        let (Mesh { shape: [count, rows, columns], planes, periodic, .. }, rank) = (self.mesh, team.rank());
        let counts = team.gather(&[self.floating.len() as u32]);
        let (first, total): (u32, u32) = (counts[..rank].iter().sum(), counts.iter().sum());
        // Number 0 stands for every anchored region.
        let number = |label: u32| if label < ANCHORED { 1 + first + label } else { 0 };
        let plane = |index: isize| &self.labels[(index - planes.start) as usize * rows * columns..][..rows * columns];
        let pack =
            |index, to: Patch| (0..).zip(plane(index)).for_each(|(at, &label)| to.set(0, at, number(label).into()));
        let (along, mut pairs) = (links.offsets.iter().position(|offset| offset[0] == 1), Vec::new());
        let above = |rank: usize| Span::new(owners[rank].end, owners[rank].end + isize::from(!owners[rank].is_empty()));
        let labels = Planes {
            owners,
            period: periodic[0].then_some(count),
            shape: [1, rows * columns],
            precision: Precision::F64,
        };
        team.trade(labels, &above, &pack, &mut |index, theirs| {
            let crossing = along
                .into_iter()
                .flat_map(|array| (0..rows as isize).flat_map(move |row| links.high.row(array, [index - 1, row])));
            let joined = (0..).zip(plane(index - 1)).zip(crossing).filter(|(_, link)| **link > 0.0);
            pairs.extend(joined.map(|((at, &label), _)| [number(label), theirs.get(0, at) as u32]));
        });
        pairs.sort_unstable();
        pairs.dedup();

        let mut parents: Vec<u32> = (0..=total).collect();
        team.gather_lists(&pairs).concat().into_iter().for_each(|[a, b]| unite(&mut parents, a as usize, b as usize));
        parents[0] = ANCHORED;
        self.floating.clear();
        number_roots(&mut parents, &mut self.floating);
        self.labels
            .iter_mut()
            .filter(|label| **label < ANCHORED)
            .for_each(|label| *label = parents[number(*label) as usize]);
    }

    /// Union-find over the links: each label becomes the index of an earlier point of its region, or its own.
    fn join(&mut self, links: &Links) {
        let ([planes, rows, columns], first) = (self.mesh.region().map(Span::len), self.mesh.planes.start);
        self.labels.iter_mut().zip(0..).for_each(|(label, index)| *label = index);
        for [plane, row, _] in points_of([0..planes, 0..rows, 0..1]) {
            let inside = |(_, [i, ..]): &(usize, &[isize; 3])| !self.mesh.is_split || plane + (*i as usize) < planes;
            for (array, &[i, j, k]) in links.offsets.iter().enumerate().filter(inside) {
                let there = ((plane + i as usize) % planes * rows + (row + j as usize) % rows) * columns;
                for (column, _) in links
                    .high
                    .row(array, [first + plane as isize, row as isize])
                    .iter()
                    .enumerate()
                    .filter(|(_, link)| **link > 0.0)
                {
                    let next = if column + k as usize == columns { 0 } else { column + k as usize };
                    unite(&mut self.labels, (plane * rows + row) * columns + column, there + next);
                }
            }
        }
        for (row, labels) in self.labels.chunks_exact_mut(columns).enumerate() {
            let inverses =
                links.high.row(links.offsets.len() + 1, [first + (row / rows) as isize, (row % rows) as isize]);
            labels
                .iter_mut()
                .zip(inverses)
                .filter(|(_, inverse)| **inverse == 0.0)
                .for_each(|(label, _)| *label = IDLE);
        }
    }

    /// Leaves the volume-weighted mean of a source in each floating region's sum.
    fn average(&mut self, hierarchy: &mut Hierarchy, source: Source, with_load: bool) {
        let Self { mesh, labels, floating, load, .. } = self;
        floating.iter_mut().for_each(|[_, sum]| *sum = 0.0);
        let source = if with_load { source.with_extra(load.read().view) } else { source };
        source.stream_in_order(&mut hierarchy.workers, mesh, |values, plane, [rows, columns]| {
            for row in rows {
                let labels =
                    &labels[((plane - mesh.planes.start) as usize * mesh.shape[1] + row as usize) * mesh.shape[2]..];
                for column in columns {
                    floating
                        .get_mut(labels[column as usize] as usize)
                        .into_iter()
                        .for_each(|[_, sum]| *sum += values.get(row, column));
                }
            }
        });
        hierarchy.workers.reduce(
            mesh,
            floating.as_flattened_mut(),
            |index, a, b| if index % 2 == 0 { a } else { a + b },
        );
        floating.iter_mut().for_each(|[volume, sum]| *sum /= *volume);
    }

    /// Calls `change` with each floating point, its volume, and its region's sum.
    fn each_floating(&self, mut change: impl FnMut(Point, f64, f64)) {
        self.points().for_each(|(index, point)| {
            self.floating
                .get(self.labels[index] as usize)
                .into_iter()
                .for_each(|[_, sum]| change(point, self.volume(point), *sum));
        });
    }

    /// The load of the fixed points alone.
    pub fn fixed_load(&mut self) -> View<'_> {
        self.change_load(|_, _, _| 0.0);
        self.load.read().view
    }

    /// Maps the load at each floating point, given its volume and its region's sum.
    fn change_load(&mut self, change: impl Fn(f64, f64, f64) -> f64) {
        let mut load = std::mem::take(&mut self.load);
        let view = load.modify().view;
        self.each_floating(|point, volume, sum| view.set(point, change(view.get(point), volume, sum)));
        self.load = load;
    }

    /// Makes the load cancel the mean of a source in each floating region, and returns the mean of largest magnitude.
    pub fn balance(&mut self, hierarchy: &mut Hierarchy, source: Source) -> f64 {
        let mut largest: f64 = 0.0;
        // The second pass removes the rounding of the first.
        for refines in [false, true] {
            self.average(hierarchy, source, refines);
            largest = self
                .floating
                .iter()
                .fold(largest, |largest, &[_, mean]| if mean.abs() > largest.abs() { mean } else { largest });
            self.change_load(|load, volume, mean| if refines { load } else { 0.0 } - volume * mean);
        }
        largest
    }

    /// Adds to `u`, in each floating region, `scale` times the mean of a source there.
    pub fn add_means(&mut self, hierarchy: &mut Hierarchy, source: Source, scale: f64, u: View) {
        self.average(hierarchy, source, false);
        self.each_floating(|point, _, mean| u.set(point, u.get(point) + scale * mean));
    }

    /// Zeroes the unknowns that have no equation.
    pub fn clear_idle(&self, u: View) {
        self.points().filter(|(index, _)| self.labels[*index] == IDLE).for_each(|(_, point)| u.set(point, 0.0));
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

/// Gives each root the next number of a floating region, and each other item the label of its root.
fn number_roots(parents: &mut [u32], floating: &mut Vec<[f64; 2]>) {
    for item in 0..parents.len() {
        parents[item] = match parents[item] as usize {
            root if root == item => {
                floating.push([0.0; 2]);
                floating.len() as u32 - 1
            }
            parent if parent < item => parents[parent],
            _ => parents[item],
        };
    }
}
