//! The rigid motions of the pieces of a plate that only a foundation or a tension holds.
//!
//! Bending does no work on such a motion `z`, so `z·A u = z·f` leaves only sums in which nothing cancels. Each solve meets
//! them exactly. Where the foundation is too weak for the cycle to feel it, the cycle pins the piece down at a few points
//! instead, and every step is balanced.

use std::ops::Range;

use rayon::prelude::*;
use stencilmg_stencils::{Freedom, Motion, Piece, StencilError, memory};

use super::engine::Layout;
use super::kernels::{F, U, Vectors};
use super::mesh::{LEAST_SHARED, Mesh, PAD};
use super::table::{LEAK, LINKS, SCALE, Table};
use crate::comm::{Communicator, agree};
use crate::simd::Total;

/// A foundation is weak below this share of the rigidity over the fourth power of the piece's length. Then it hardly changes
/// how the piece bends.
const WEAK: f64 = 0.01;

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
    /// For each run and for each piece, the work of some forces on each motion.
    run_sums: Vec<[Total; 3]>,
    sums: Vec<[Total; 3]>,
    /// In rows and columns.
    pub pins: Vec<[usize; 2]>,
}

/// The finest level's exact weights, and the ranks that share them.
pub struct Site<'a> {
    pub mesh: &'a Mesh,
    pub table: &'a Table,
    pub communicator: &'a mut Option<Communicator>,
}

impl Run {
    /// The value of each motion at a column.
    #[inline(always)]
    fn values(&self, motions: &[Motion; 3], column: usize) -> [f64; 3] {
        motions.map(|motion| motion.at([self.row + self.shift[0], column as isize + self.shift[1]]))
    }

    /// The work on each motion of the foundation and of the tension, under a deflection. That gives its value at a column,
    /// and its rise to the next row and to the next column.
    #[inline(always)]
    fn work(
        &self,
        (mesh, table): (&Mesh, &Table),
        motions: &[Motion; 3],
        deflection: impl Fn(usize) -> [f64; 3],
    ) -> [Total; 3] {
        let [leaks, across, along] = [LEAK, LINKS[0], LINKS[1]].map(|array| table.array(mesh, [self.row, 0], array));
        let (mut work, mut pulls) = ([Total::default(); 3], [Total::default(); 2]);
        for column in self.columns.clone() {
            let ([value, rise_across, rise_along], values) = (deflection(column), self.values(motions, column));
            (0..3).for_each(|mode| work[mode].add(leaks[column] * value * values[mode]));
            pulls[0].add(across[column] * rise_across);
            pulls[1].add(along[column] * rise_along);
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
        site: &mut Site,
    ) -> Result<Self, StencilError> {
        let mut pieces = agree(site.communicator, Self::reserve(freedom, layout, site.mesh))?;
        if site.table.arrays > LEAK {
            (0..3).for_each(|mode| pieces.orthogonalise(mode, site));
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
        let turned = |motion: Motion| Motion { slopes: layout.0.map(|axis| motion.slopes[axis]), ..motion };
        let modes = freedom.pieces.iter().map(|piece| Modes { motions: piece.motions.map(turned), ..Modes::default() });
        let (modes, runs) = (memory::collect(modes)?, runs_of(freedom, layout, mesh)?);
        let [run_sums, sums] =
            memory::all([runs.len(), modes.len()].map(|len| memory::filled(len, Default::default())))?;
        Ok(Self { pins: memory::reserve(3 * modes.len())?, runs, modes, run_sums, sums })
    }

    /// Finds the stiffness of one motion of each piece, and takes that motion out of the later ones.
    fn orthogonalise(&mut self, mode: usize, site: &mut Site) {
        if self.modes.iter().all(|modes| modes.motions[mode] == Motion::default()) {
            return;
        }
        let weights = (site.mesh, site.table);
        self.add_up(site, |run, motions| {
            let Motion { slopes: [across, along], .. } = motions[mode];
            run.work(weights, motions, |column| [run.values(motions, column)[mode], across, along])
        });
        for (Modes { motions, stiffness, .. }, sums) in self.modes.iter_mut().zip(&self.sums) {
            stiffness[mode] = sums[mode].value();
            for later in (mode + 1..3).filter(|_| stiffness[mode] > 0.0) {
                motions[later] = motions[later].less(sums[later].value() / stiffness[mode], motions[mode]);
            }
        }
    }

    fn add_up(&mut self, site: &mut Site, of_run: impl Fn(&Run, &[Motion; 3]) -> [Total; 3] + Sync) {
        let Self { runs, modes, run_sums, sums, .. } = self;
        let each = run_sums.par_iter_mut().zip(&*runs).with_min_len(LEAST_SHARED.div_ceil(site.mesh.pitch));
        each.for_each(|(sums, run)| *sums = of_run(run, &modes[run.piece].motions));
        let merge = |to: &mut [Total; 3], from: &[Total; 3]| (0..3).for_each(|mode| to[mode].merge(&from[mode]));
        sums.fill(Default::default());
        runs.iter().zip(&*run_sums).for_each(|(run, terms)| merge(&mut sums[run.piece], terms));
        if let Some(communicator) = site.communicator {
            let all = communicator.gather(sums);
            sums.fill(Default::default());
            all.iter().enumerate().for_each(|(place, theirs)| merge(&mut sums[place % modes.len()], theirs));
        }
    }

    pub fn has_any(&self) -> bool {
        !self.modes.is_empty()
    }

    /// Whether the cycle leaves some motion to [`balance`](Self::balance).
    pub fn has_weak(&self) -> bool {
        self.has_any() && !self.pins.is_empty()
    }

    /// Finds the work of `f` on each motion.
    pub fn note_load(&mut self, vectors: &Vectors, site: &mut Site) {
        if !self.has_any() {
            return;
        }
        let mesh = site.mesh;
        self.add_up(site, |run, motions| {
            let (f, mut work) = (&vectors.stored_row(mesh, F, run.row)[PAD..], [Total::default(); 3]);
            for column in run.columns.clone() {
                work.iter_mut().zip(run.values(motions, column)).for_each(|(work, value)| work.add(f[column] * value));
            }
            work
        });
        self.modes.iter_mut().zip(&self.sums).for_each(|(modes, sums)| modes.load = sums.map(|sum| sum.value()));
    }

    /// Adds to `u` the rigid motion that balances each piece.
    pub fn balance(&mut self, vectors: &mut Vectors, site: &mut Site) {
        let weights @ (mesh, table) = (site.mesh, site.table);
        if mesh.is_split {
            vectors.complete(mesh, U, site.communicator);
        }
        self.add_up(site, |run, motions| {
            let [u, next] = [run.row, mesh.nearest(run.row + 1)].map(|row| &vectors.stored_row(mesh, U, row)[PAD..]);
            run.work(weights, motions, |column| [u[column], next[column] - u[column], u[column + 1] - u[column]])
        });
        let rows = vectors.own_mut::<f64>(mesh, U).par_chunks_mut(mesh.pitch).zip(mesh.own.start..mesh.own.end);
        rows.with_min_len(LEAST_SHARED.div_ceil(mesh.pitch)).for_each(|(u, row)| {
            let (runs, volumes) =
                (&self.runs[self.runs.partition_point(|run| run.row < row)..], table.array(mesh, [row, 0], SCALE));
            for run in runs.iter().take_while(|run| run.row == row) {
                let motion = self.modes[run.piece].to_balance(&self.sums[run.piece]);
                for column in run.columns.clone().filter(|&column| volumes[column] > 0.0) {
                    u[PAD + column] += motion.at([row + run.shift[0], column as isize + run.shift[1]]);
                }
            }
            mesh.fill_ghosts(u, None);
        });
    }

    pub fn bytes(&self) -> usize {
        let sums = size_of_val(&self.run_sums[..]) + size_of_val(&self.sums[..]);
        size_of_val(&self.runs[..]) + size_of_val(&self.modes[..]) + sums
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
        let corners = piece
            .corners
            .map(|(point, unrolled)| (layout.0.map(|axis| point[axis]), layout.0.map(|axis| unrolled[axis])));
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
    let (own_rows, columns) = (mesh.own.into_iter(), mesh.whole[1]);
    let Some(patches) = freedom.patches.as_ref().filter(|_| !freedom.pieces.is_empty()) else {
        let whole = |row| Run { row, columns: 0..columns, piece: 0, shift: [0; 2] };
        return memory::collect(own_rows.map(whole).filter(|_| !freedom.pieces.is_empty()));
    };
    // Patches overlap, and may lie across the rows.
    let mut labels = memory::filled(mesh.own.len() * columns, usize::MAX)?;
    for (label, patch) in patches.iter().enumerate() {
        for [row, column] in patch.along_y.clone().map(|y| layout.0.map(|axis| [patch.x, y][axis])) {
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
                runs.push(Run {
                    row,
                    columns: start..start + alike.len(),
                    piece,
                    shift: layout.0.map(|axis| shift[axis]),
                });
            }
            start += alike.len();
        }
    }
    Ok(runs)
}
