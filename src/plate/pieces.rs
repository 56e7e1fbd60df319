//! The rigid motions of the pieces of a plate that only a foundation or a tension holds.
//!
//! Bending does no work on such a motion `z`, so `z·A u = z·f` leaves only sums in which nothing cancels. Each solve meets
//! them exactly. Where the foundation is too weak for the cycle to feel it, the cycle pins the piece down at a few points
//! instead, and every step is balanced.

use std::ops::Range;

use stencilmg_stencils::{Freedom, Motion, Piece, StencilError, memory};

use super::weights::{LEAK, LINKS, Weights};
use super::{Level, plate_axes};
use crate::comm::agree;
use crate::grid::kernels::cells;
use crate::grid::{Layout, MARGIN, Mesh, Slot, Sums, Workers};
use crate::simd::Total;

/// A foundation is weak below this share of the rigidity over the fourth power of the piece's length. Then it hardly changes
/// how the piece bends.
const WEAK: f64 = 0.01;

/// So many columns are added up at a time.
const CHUNK: usize = 256;

/// Consecutive points of a row that belong to one piece.
#[derive(Clone)]
struct Run {
    row: isize,
    columns: Range<usize>,
    piece: usize,
    /// What takes a row and a column to the indices of the piece, in which periods are unrolled.
    shift: [isize; 2],
}

/// What holds a piece against each of its motions, and what drives it.
#[derive(Clone, Copy, Default)]
struct Modes {
    /// In rows and columns. No two have any energy in common, and those that the piece lacks are 0.
    motions: [Motion; 3],
    stiffness: [f64; 3],
    load: [f64; 3],
}

#[derive(Default)]
pub struct Pieces {
    /// Those of this rank, in the order of the memory.
    runs: Vec<Run>,
    modes: Vec<Modes>,
    /// The work of some forces on each motion.
    sums: Sums<3>,
    /// In rows and columns.
    pub pins: Vec<[usize; 2]>,
}

/// The finest level's mesh, and its exact weights.
pub type Site<'a> = (&'a Mesh, &'a Weights);

/// What does work on the motions.
#[derive(Clone, Copy)]
enum Forces<'a> {
    Load(&'a [f64]),
    /// Those of the foundation and the tension, under `u` or under one of the motions.
    Reactions(&'a [f64]),
    ReactionsTo(usize),
}

impl Run {
    /// A motion along this row: its value at column 0, and its slope.
    #[inline(always)]
    fn line(&self, motion: Motion) -> [f64; 2] {
        [motion.at([self.row + self.shift[0], self.shift[1]]), motion.slopes[1]]
    }

    #[inline(always)]
    fn work(&self, forces: Forces, motions: &[Motion; 3], mesh: &Mesh, table: &Weights) -> [Total; 3] {
        let (mut work, mut pulls) = ([Total::default(); 3], [Total::default(); 2]);
        let [mut indices, mut normal, mut rises] = [[0.0; CHUNK]; 3];
        for first in self.columns.clone().step_by(CHUNK) {
            let len = CHUNK.min(self.columns.end - first);
            let (indices, normal, rises) = (&mut indices[..len], &mut normal[..len], &mut rises[..len]);
            indices.iter_mut().zip(0..).for_each(|(index, step): (_, i32)| *index = first as f64 + f64::from(step));
            let [leaks, links @ ..] =
                [LEAK, LINKS[0], LINKS[1]].map(|array| &table.array(mesh, [self.row, 0], array)[first..][..len]);
            match forces {
                Forces::Load(f) => normal.copy_from_slice(&f[mesh.columns(self.row as usize)][first..][..len]),
                Forces::Reactions(u) => {
                    let [u, below] =
                        [0, 1].map(|step| &u[mesh.columns(mesh.nearest_line([self.row + step, 0])).start + first..]);
                    normal.iter_mut().zip(leaks.iter().zip(u)).for_each(|(force, (leak, u))| *force = leak * u);
                    for (axis, next) in [below, &u[1..]].into_iter().enumerate() {
                        rises.iter_mut().zip(next.iter().zip(u)).for_each(|(rise, (next, u))| *rise = next - u);
                        pulls[axis].merge(&Total::of(links[axis], rises, |link, rise| link * rise));
                    }
                }
                Forces::ReactionsTo(mode) => {
                    let [start, slope] = self.line(motions[mode]);
                    normal
                        .iter_mut()
                        .zip(leaks.iter().zip(&*indices))
                        .for_each(|(force, (leak, index))| *force = leak * (start + slope * index));
                    for (axis, slope) in motions[mode].slopes.into_iter().enumerate() {
                        pulls[axis].merge(&Total::of(links[axis], indices, |link, _| link * slope));
                    }
                }
            }
            for (work, &motion) in work.iter_mut().zip(motions).filter(|(_, motion)| **motion != Motion::default()) {
                let [start, slope] = self.line(motion);
                work.merge(&Total::of(normal, indices, |force, index| force * (start + slope * index)));
            }
        }
        for (work, motion) in work.iter_mut().zip(motions) {
            (0..2).for_each(|axis| work.add(motion.slopes[axis] * pulls[axis].value()));
        }
        work
    }
}

impl Pieces {
    /// `rigidity` is the least one, in the units of the weights, and `spacing` that of the rows and the columns.
    pub fn new(
        freedom: &Freedom,
        layout: Layout,
        (rigidity, spacing): (f64, [f64; 2]),
        site @ (mesh, weights): Site,
        workers: &mut Workers,
    ) -> Result<Self, StencilError> {
        let mut pieces = agree(&mut workers.communicator, Self::reserve(freedom, layout, mesh))?;
        if weights.arrays > LEAK {
            (0..3).for_each(|mode| pieces.orthogonalise(mode, site, workers));
        }
        for (piece, modes) in freedom.pieces.iter().zip(&pieces.modes) {
            pieces.pins.extend(modes.pins(piece, layout, rigidity, spacing));
        }
        if pieces.modes.iter().all(|modes| modes.stiffness == [0.0; 3]) {
            // A plate that only floats has its mean taken off instead.
            (pieces.runs, pieces.modes) = Default::default();
        }
        Ok(pieces)
    }

    fn reserve(freedom: &Freedom, layout: Layout, mesh: &Mesh) -> Result<Self, StencilError> {
        let turned = |motion: Motion| Motion { slopes: plate_axes(layout).map(|axis| motion.slopes[axis]), ..motion };
        let modes = freedom.pieces.iter().map(|piece| Modes { motions: piece.motions.map(turned), ..Modes::default() });
        let (modes, runs) = (memory::collect(modes)?, runs_of(freedom, layout, mesh)?);
        let mut sums = Sums::default();
        sums.resize(modes.len(), runs.len())?;
        sums.shared = modes.len();
        Ok(Self { pins: memory::reserve(3 * modes.len())?, runs, modes, sums })
    }

    /// Finds the stiffness of one motion of each piece, and takes that motion out of the later ones.
    fn orthogonalise(&mut self, mode: usize, site: Site, workers: &mut Workers) {
        if self.modes.iter().all(|modes| modes.motions[mode] == Motion::default()) {
            return;
        }
        self.add_up(Forces::ReactionsTo(mode), site, workers);
        for (Modes { motions, stiffness, .. }, sums) in self.modes.iter_mut().zip(&self.sums.of_regions) {
            stiffness[mode] = sums[mode].value();
            for later in (mode + 1..3).filter(|_| stiffness[mode] > 0.0) {
                motions[later] = motions[later].less(sums[later].value() / stiffness[mode], motions[mode]);
            }
        }
    }

    fn add_up(&mut self, forces: Forces, (mesh, weights): Site, Workers { simd, communicator, .. }: &mut Workers) {
        let Self { runs, modes, sums, .. } = self;
        let work_of = |run: usize| {
            simd.vectorise(
                #[inline(always)]
                || runs[run].work(forces, &modes[runs[run].piece].motions, mesh, weights),
            )
        };
        sums.add_up((mesh, runs.len()), |run| runs[run].piece, &work_of, communicator);
    }

    pub fn has_any(&self) -> bool {
        !self.modes.is_empty()
    }

    /// Whether the cycle leaves some motion to [`balance`](Self::balance).
    pub fn has_weak(&self) -> bool {
        self.has_any() && !self.pins.is_empty()
    }

    /// Finds the work of `f` on each motion.
    pub fn note_load(&mut self, Level { operator, vectors, .. }: &Level, workers: &mut Workers) {
        if !self.has_any() {
            return;
        }
        self.add_up(Forces::Load(vectors.values(Slot::F)), (&operator.mesh, operator.exact()), workers);
        self.modes
            .iter_mut()
            .zip(&self.sums.of_regions)
            .for_each(|(modes, sums)| modes.load = sums.map(|sum| sum.value()));
    }

    /// Adds to `u` the rigid motion that balances each piece.
    pub fn balance(&mut self, Level { operator, vectors, .. }: &mut Level, workers: &mut Workers) {
        let mesh = &operator.mesh;
        vectors.exchange(mesh, Slot::U, &mut workers.communicator);
        self.add_up(Forces::Reactions(vectors.values(Slot::U)), (mesh, operator.exact()), workers);
        mesh.each_line(vectors.values_mut(Slot::U), &|line, u| {
            let row = line as isize;
            let (runs, volumes) = (&self.runs[self.runs.partition_point(|run| run.row < row)..], operator.volumes(row));
            for run in runs.iter().take_while(|run| run.row == row) {
                let [start, slope] = run.line(self.modes[run.piece].to_balance(&self.sums.of_regions[run.piece]));
                for ((u, &volume), column) in
                    u[MARGIN..].iter_mut().zip(volumes).zip(0..run.columns.end).skip(run.columns.start)
                {
                    *u += if volume > 0.0 { start + slope * column as f64 } else { 0.0 };
                }
            }
            mesh.fill_ghosts(cells(u), None);
            0.0
        });
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.runs[..]) + size_of_val(&self.modes[..]) + self.sums.bytes()
    }
}

impl Modes {
    /// The motion that makes up what the reactions lack of the load.
    fn to_balance(self, reactions: &[Total; 3]) -> Motion {
        (0..3).filter(|&mode| self.stiffness[mode] > 0.0).fold(Motion::default(), |sum, mode| {
            sum.less((reactions[mode].value() - self.load[mode]) / self.stiffness[mode], self.motions[mode])
        })
    }

    /// One point for each weak motion, where it is largest once the earlier pins are kept still. A balanced load puts no force
    /// on so few, so they do not change how the piece bends.
    fn pins(
        &self,
        piece: &Piece,
        layout: Layout,
        rigidity: f64,
        spacing: [f64; 2],
    ) -> impl Iterator<Item = [usize; 2]> + use<> {
        let corners = piece.corners.map(|(point, unrolled)| {
            (plate_axes(layout).map(|axis| point[axis]), plate_axes(layout).map(|axis| unrolled[axis]))
        });
        let farthest = move |motion: Motion| {
            let sizes = corners.into_iter().map(|corner| (motion.at(corner.1).abs(), corner));
            sizes.max_by(|one, other| one.0.total_cmp(&other.0)).expect("it has corners")
        };
        let extent = |axis: usize| {
            let indices = corners.map(|(_, unrolled)| unrolled[axis]).into_iter();
            (1 + indices.clone().max().unwrap_or(0) - indices.min().unwrap_or(0)) as f64
        };
        let length = (0..2).map(|axis| (extent(axis) - 1.0) * spacing[axis]).fold(0.0, f64::max);
        let least = WEAK * rigidity / length.powi(4) * piece.points as f64;
        let is_weak = |mode: usize| self.stiffness[mode] < least * farthest(self.motions[mode]).0.powi(2);
        let mut weak = [0, 1, 2].map(|mode| is_weak(mode).then_some(self.motions[mode]));
        (0..3).filter_map(move |mode| {
            let motion = weak[mode]?;
            let (_, (point, unrolled)) = farthest(motion);
            for later in weak[mode + 1..].iter_mut().flatten() {
                *later = later.less(later.at(unrolled) / motion.at(unrolled), motion);
            }
            Some(point)
        })
    }
}

/// Those of this rank's rows.
fn runs_of(freedom: &Freedom, layout: Layout, mesh: &Mesh) -> Result<Vec<Run>, StencilError> {
    let (own_rows, columns) = (mesh.planes().into_iter(), mesh.whole[2]);
    let Some(patches) = freedom.patches.as_ref().filter(|_| !freedom.pieces.is_empty()) else {
        let whole = |row| Run { row, columns: 0..columns, piece: 0, shift: [mesh.own.start, 0] };
        return memory::collect(own_rows.map(whole).filter(|_| !freedom.pieces.is_empty()));
    };
    // Patches overlap, and may lie across the rows.
    let mut labels = memory::filled(mesh.own.len() * columns, usize::MAX)?;
    for (label, patch) in patches.iter().enumerate() {
        for [row, column] in patch.along_y.clone().map(|y| plate_axes(layout).map(|axis| [patch.x, y][axis])) {
            if mesh.own.has(row as isize) {
                labels[(row - mesh.own.start as usize) * columns + column] = label;
            }
        }
    }
    let (of_label, mut runs) = (|label: usize| patches.get(label).map(|patch| (patch.piece, patch.shift)), Vec::new());
    for (row, labels) in own_rows.zip(labels.chunks(columns)) {
        let mut start = 0;
        for alike in labels.chunk_by(|&one, &other| of_label(one) == of_label(other)) {
            if let Some((piece, shift)) = of_label(alike[0]) {
                memory::make_room(&mut runs, 1)?;
                let [across, along] = plate_axes(layout).map(|axis| shift[axis]);
                runs.push(Run {
                    row,
                    columns: start..start + alike.len(),
                    piece,
                    shift: [across + mesh.own.start, along],
                });
            }
            start += alike.len();
        }
    }
    Ok(runs)
}
