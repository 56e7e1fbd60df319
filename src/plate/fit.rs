//! Fits the levels to a plate.

use std::f64::consts::SQRT_2;

use rayon::prelude::*;
use stencilmg_stencils::{Freedom, Mask, Plate, Stencil, StencilError, Stiffness, memory};

use super::engine::{Fitted, Layout};
use super::factors::Factors;
use super::kernels::{B, P, Vectors, X};
use super::level::{Below, Level, Progress};
use super::matrix_rows::Matrix;
use super::mesh::{Mesh, PAD, REACH};
use super::pieces::{Pieces, Site};
use super::smoother::{Chebyshev, table_for_cycle};
use super::splines::{Splines, coarse_mesh};
use super::strength::{MOST_DOUBLINGS, Strength};
use super::table::{BENDING, CROSS, LEAK, LINKS, SCALE, TWIST, Table};
use super::{Engine, Task, galerkin};
use crate::comm::{Communicator, agree, most, total};
use crate::direct::Digits;
use crate::options::{Cycle, Options};
use crate::precision::{Precision, power_of_two};
use crate::theory::plan::Facts;

/// An axis of at most so many points is not coarsened: a quadratic spline needs three.
const FEWEST_POINTS: usize = 4;

/// A level is solved directly if no axis has more points than this, and its factors take about so many operations, or one
/// for each point of the finest level.
const LONGEST_DIRECT: usize = 64;
const DIRECT_WORK: usize = 400_000;

/// A level with fewer points is not split among ranks.
const LEAST_SPLIT: usize = 1 << 12;

/// Past this contrast of rigidities, f32 lacks the range.
const WIDEST_IN_SINGLE: f64 = 1e10;
const WIDEST_CONTRAST: f64 = 1e20;

/// A level before its precision is known.
struct Draft {
    mesh: Mesh,
    exact: Table,
    /// The way to the next level, and the least eigenvalue of a mode that is too rough for that, as a share of the greatest.
    coarsening: Option<([Splines; 2], f64)>,
}

impl Draft {
    fn matrix(&self, index: usize) -> Matrix<'_> {
        Matrix { mesh: &self.mesh, table: &self.exact, is_finest: index == 0 }
    }
}

impl Engine {
    /// Makes all levels. The finest keeps its `u` and `f`.
    pub(super) fn fit(
        &mut self,
        task: Task,
        (mesh, problem): (Mesh, Vectors),
        mut strength: Strength,
    ) -> Result<(), StencilError> {
        let spacing = self.layout.0.map(|axis| task.plate.domain().spacing()[axis]);
        let exact = self.assemble(task, &mesh, spacing)?;
        let width = mesh.whole[0].min(mesh.whole[1]);
        if width <= FEWEST_POINTS || axes_to_halve(mesh.whole, spacing, budget(&mesh)) == [false; 2] {
            // The condition number of a beam soon outgrows f64, and its factors are cheap.
            strength.factored.get_or_insert(if width == 1 { Digits::DoubleDouble } else { Digits::Double });
        }
        self.strength = strength;
        let finest = Draft { mesh, exact, coarsening: None };
        let drafts = if strength.factored.is_some() { vec![finest] } else { self.coarsen(finest, spacing)? };
        let factors = self.factor_last(task, &drafts)?;
        self.fitted.condition = factors.condition;
        self.finish_levels(task.options, drafts, problem, factors)?;
        self.check_stiff()
    }

    fn factor_last(&mut self, task: Task, drafts: &[Draft]) -> Result<Factors, StencilError> {
        let (last, digits) = (drafts.len() - 1, self.strength.factored.unwrap_or(Digits::Double));
        let nearest = |point: [usize; 2], (splines, _): &([Splines; 2], f64)| {
            [0, 1].map(|axis| splines[axis].nearest(point[axis]))
        };
        let on_last = |&pin: &[usize; 2]| drafts.iter().flat_map(|draft| &draft.coarsening).fold(pin, nearest);
        let pins: Vec<_> = self.context.pieces.pins.iter().map(on_last).collect();
        let factors = if drafts[last].mesh.is_split {
            let mesh = drafts[last].mesh.gathered();
            let table = self.tabulate(task, &mesh, drafts[last].exact.arrays, false)?;
            Factors::new(Matrix { mesh: &mesh, table: &table, is_finest: true }, &pins, digits)
        } else {
            Factors::new(drafts[last].matrix(last), &pins, digits)
        };
        agree(&mut self.context.workers.communicator, factors)
    }

    fn precision_for(&self, options: &Options, points: usize, levels: usize) -> Precision {
        let planned = Facts { index: 0, points, condition: self.fitted.condition, order: 4 }.lowest_for_cycle();
        let asked = (0..levels).filter_map(|level| options.precision.on(level)).max();
        let is_wide = self.fitted.contrast > WIDEST_IN_SINGLE || self.strength.factored.is_some();
        asked.unwrap_or(planned).max(if is_wide { Precision::F64 } else { self.strength.least })
    }

    /// Gives each level the weights and the vectors of its cycle.
    fn finish_levels(
        &mut self,
        options: &Options,
        drafts: Vec<Draft>,
        problem: Vectors,
        factors: Factors,
    ) -> Result<(), StencilError> {
        let precision = self.precision_for(options, drafts[0].mesh.points(), drafts.len());
        let (simd, communicator) = (self.context.workers.simd, &mut self.context.workers.communicator);
        let (mut factors, mut problem, is_factored) = (Some(factors), Some(problem), drafts.len() == 1);
        for (index, draft) in drafts.into_iter().enumerate() {
            let weights = match precision {
                _ if is_factored => None,
                Precision::F64 => Some(table_for_cycle::<f64>(draft.matrix(index), simd, communicator)?),
                _ => Some(table_for_cycle::<f32>(draft.matrix(index), simd, communicator)?),
            };
            let Draft { mesh, exact, coarsening } = draft;
            let mut vectors = problem.take().unwrap_or_default();
            vectors.precision = precision;
            let needed: &[usize] = match index {
                _ if is_factored => &[B, X, P],
                0 => &[B, X, X + 1, P],
                _ => &[B, X, X + 1],
            };
            agree(communicator, vectors.reserve(&mesh, needed))?;
            let (below, smoother) = match coarsening {
                Some((splines, least_rough)) => (Below::Coarser(splines), smoother(index, least_rough, options)),
                None => (Below::Nothing(factors.take().expect("one level is the last")), Chebyshev::default()),
            };
            self.levels.push(Level {
                mesh,
                weights,
                exact: (index == 0).then_some(exact),
                vectors,
                below,
                smoother: (0..self.strength.doublings).fold(smoother, |smoother, _| smoother.doubled()),
                visits: visits(index, options),
                queue: Vec::with_capacity(MOST_QUEUED),
                progress: Progress::default(),
            });
        }
        Ok(())
    }

    /// Refuses a plate of which a piece can move.
    fn freedom(&mut self, Task { plate, shift: [shift, _], .. }: Task) -> Result<Freedom, StencilError> {
        let communicator = &mut self.context.workers.communicator;
        let own = agree(communicator, plate.strips())?;
        let strips = match communicator {
            Some(all) => all.gather_lists(&own).concat(),
            None => own,
        };
        // All ranks come to the same verdict, unless one is short of memory.
        let verdict = plate.freedom(strips, shift > 0.0);
        let shortage = verdict.as_ref().err().filter(|error| matches!(error, StencilError::OutOfMemory { .. }));
        agree(communicator, shortage.cloned().map_or(Ok(()), Err))?;
        verdict
    }

    /// The exact weights of the finest level, over the norm that has been chosen.
    fn tabulate(
        &mut self,
        Task { plate, shift, .. }: Task,
        mesh: &Mesh,
        arrays: usize,
        is_uniform: bool,
    ) -> Result<Table, StencilError> {
        let (layout, factors) = (self.layout, shift.map(|factor| factor / self.fitted.norm));
        let is_inside = |row: isize| mesh.has(0, row - 1 - REACH as isize) && mesh.has(0, row + 1 + REACH as isize);
        let is_like_previous =
            |row: isize| is_inside(row) && (is_uniform || (layout.0[0] == 0 && plate.repeats_at(row as usize)));
        let fill = |row: isize, (): &mut (), line: &mut [f64]| write_line(plate, layout, (row, mesh), factors, line);
        Table::new((mesh, arrays), is_like_previous, (|| Ok(()), fill), &mut self.context.workers.communicator)
    }

    /// Those weights. It also finds out what holds the plate.
    fn assemble(
        &mut self,
        task @ Task { plate, shift: [shift, scale], .. }: Task,
        mesh: &Mesh,
        spacing: [f64; 2],
    ) -> Result<Table, StencilError> {
        let freedom = self.freedom(task)?;
        let (layout, communicator) = (self.layout, &mut self.context.workers.communicator);
        let own = plate.extremes();
        let [alpha, beta, gamma, minus_least] = most(communicator, own);
        let features = [!plate.is_uniform(), plate.medium().is_occupied(Mask::Solid), plate.has_hinges()];
        let [varies, is_cut, has_hinges] = most(communicator, features.map(f64::from)).map(|has| has > 0.0);
        let per_area = (0..2).filter(|&axis| mesh.whole[axis] > 1).map(|axis| spacing[axis].powi(-2));
        let per_area = per_area.fold(0.0, f64::max);
        let largest = shift + scale * (alpha + per_area * (beta + per_area * gamma));
        StencilError::check_finite("the largest weight of the operator", 64.0 * largest, &[])?;
        let (norm, contrast) = (power_of_two(largest), (gamma / -minus_least).max(1.0));
        if !(1e-290..1e290).contains(&largest) {
            return Err(StencilError::Indefinite("every coefficient is 0, or at the end of the range of f64".into()));
        } else if contrast > WIDEST_CONTRAST {
            return Err(StencilError::NotOffered(format!("a contrast of rigidities above {WIDEST_CONTRAST:e}")));
        }

        self.fitted = Fitted { norm, contrast, floats: freedom.floats, is_cut, has_hinges, ..Fitted::default() };
        let arrays = if alpha + beta + shift > 0.0 { LEAK + 1 } else { TWIST + 1 };
        let table = self.tabulate(task, mesh, arrays, !varies)?;
        let (simd, communicator) = (self.context.workers.simd, &mut self.context.workers.communicator);
        let (rigidity, site) = (scale * gamma / contrast / norm, &mut Site { mesh, table: &table, simd, communicator });
        self.context.pieces = Pieces::new(&freedom, layout, (rigidity, spacing), site)?;

        let of_rows = (mesh.own.start..mesh.own.end).into_par_iter().map(|row| {
            let volumes = table.array(mesh, [row, 0], SCALE);
            let is_bare = |point| plate.medium().masked_value(point).is_none() && plate.domain().is_unknown(point);
            let slivers =
                (0..volumes.len()).filter(|&column| volumes[column] == 0.0 && is_bare(layout.point(row, column)));
            [volumes.iter().sum(), slivers.count() as f64]
        });
        // Volumes are multiples of 1/16, so any order of the sum gives the same bits.
        let [volume, slivers] =
            total(communicator, of_rows.reduce(|| [0.0; 2], |one, other| [one[0] + other[0], one[1] + other[1]]));
        (self.fitted.volume, self.fitted.slivers) = (volume, slivers as usize);
        Ok(table)
    }

    /// The finest level and all below it, in f64.
    fn coarsen(&mut self, finest: Draft, mut spacing: [f64; 2]) -> Result<Vec<Draft>, StencilError> {
        let (simd, communicator) = (self.context.workers.simd, &mut self.context.workers.communicator);
        let (budget, rank) = (budget(&finest.mesh), communicator.as_ref().map_or(0, Communicator::rank));
        let mut lengths = agree(communicator, memory::all(finest.mesh.whole.map(|len| memory::filled(len, 1.0))))?;
        let mut drafts = vec![finest];
        loop {
            let index = drafts.len() - 1;
            let fine = &drafts[index].mesh;
            let halved = axes_to_halve(fine.whole, spacing, budget);
            if halved == [false; 2] {
                return Ok(drafts);
            }
            let least_rough = least_rough(fine.whole, spacing, halved);
            let splines = [0, 1].map(|axis| match halved[axis] {
                true => Splines::halving(&mut lengths[axis], fine.periodic[axis]),
                false => Splines::identity(fine.whole[axis]),
            });
            let splines = agree(communicator, memory::all(splines))?;
            spacing = [0, 1].map(|axis| spacing[axis] * if halved[axis] { 2.0 } else { 1.0 });
            let whole = lengths.each_ref().map(Vec::len);
            let may_split = whole[0] * whole[1] >= LEAST_SPLIT && axes_to_halve(whole, spacing, budget) != [false; 2];
            let mesh = coarse_mesh(fine, &splines, rank, may_split);
            let exact = galerkin::product(drafts[index].matrix(index), (&splines, &mesh), simd, communicator)?;
            drafts[index].coarsening = Some((splines, least_rough));
            drafts.push(Draft { mesh, exact, coarsening: None });
        }
    }

    /// Refuses an unknown that has no stiffness at all.
    fn check_stiff(&mut self) -> Result<(), StencilError> {
        let limp = match &self.levels[0] {
            Level { mesh, weights: Some(weights), exact: Some(exact), .. } => first_limp(mesh, weights, exact),
            factored => factored.factors().limp,
        };
        let limp = limp.map(|[row, column]| self.layout.point(row as isize, column));
        let refusal = |[i, j, _]: [usize; 3]| {
            format!("gamma, beta and alpha are 0 around index [{i}, {j}]; mark such points as solid")
        };
        agree(
            &mut self.context.workers.communicator,
            limp.map_or(Ok(()), |point| Err(StencilError::Indefinite(refusal(point)))),
        )
    }
}

/// The first unknown that relaxation has no inverse for.
fn first_limp(mesh: &Mesh, weights: &Table, exact: &Table) -> Option<[usize; 2]> {
    let has_inverse = |row: isize, column: usize| match weights.precision {
        Precision::F64 => weights.line::<f64>(mesh, row)[PAD + column] > 0.0,
        _ => weights.line::<f32>(mesh, row)[PAD + column] > 0.0,
    };
    mesh.own.into_iter().filter(|&row| !weights.repeats_around(mesh, row, 0)).find_map(|row| {
        let mut volumes = exact.array(mesh, [row, 0], SCALE).iter().enumerate();
        volumes
            .position(|(column, volume)| *volume > 0.0 && !has_inverse(row, column))
            .map(|column| [row as usize, column])
    })
}

/// More than any pass has.
const MOST_QUEUED: usize = 8 + (8 << MOST_DOUBLINGS);

/// The weights of one row of `shift + scale A`.
fn write_line(plate: &Plate, layout: Layout, (row, mesh): (isize, &Mesh), [shift, scale]: [f64; 2], line: &mut [f64]) {
    for column in 0..mesh.whole[1] {
        let Stiffness { bending, cross, twist, links, leak, volume } = plate.stiffness(layout.point(row, column));
        let mut set = |array: usize, value: f64| {
            // The line starts as zeros, which take no memory until they are written.
            if let Some(to) = line.get_mut(array * mesh.pitch + PAD + column).filter(|_| value != 0.0) {
                *to = value;
            }
        };
        set(SCALE, volume);
        set(CROSS, scale * cross);
        set(TWIST, scale * twist);
        set(LEAK, scale * leak + shift * volume);
        for (slot, axis) in layout.0.into_iter().enumerate() {
            set(BENDING[slot], scale * bending[axis]);
            set(LINKS[slot], scale * links[axis]);
        }
    }
}

fn budget(finest: &Mesh) -> usize {
    DIRECT_WORK.max(finest.points())
}

/// Point relaxation smooths only along the axes whose cells are about the thinnest. If those are too short to halve, or the
/// level is small, it is solved directly.
fn axes_to_halve(whole: [usize; 2], spacing: [f64; 2], budget: usize) -> [bool; 2] {
    let (band, longest) = (REACH * (whole[0].min(whole[1]) + 1), whole[0].max(whole[1]));
    let is_small = longest <= LONGEST_DIRECT && whole[0] * whole[1] * band * band <= budget;
    let thinnest = (0..2).filter(|&axis| whole[axis] > 1).map(|axis| spacing[axis]).fold(f64::INFINITY, f64::min);
    [0, 1].map(|axis| !is_small && whole[axis] > FEWEST_POINTS && spacing[axis] <= SQRT_2 * thinnest)
}

/// That mode has four points to a wave along the widest axis that is halved, and is constant along the other.
fn least_rough(whole: [usize; 2], spacing: [f64; 2], halved: [bool; 2]) -> f64 {
    let widest = (0..2).filter(|&axis| halved[axis]).map(|axis| spacing[axis]).fold(0.0, f64::max);
    let greatest: f64 = (0..2).filter(|&axis| whole[axis] > 1).map(|axis| 2.0 * (widest / spacing[axis]).powi(2)).sum();
    greatest.max(2.0).powi(-2)
}

fn smoother(index: usize, least_rough: f64, options: &Options) -> Chebyshev {
    let steps = if index == 1 { [2, 2] } else { [3, 3] };
    Chebyshev { steps: options.sweeps.unwrap_or(steps), bottom: least_rough }
}

/// Splines that are cut off at held points lose a little on every level. Second visits to two small levels make up for that.
fn visits(index: usize, options: &Options) -> usize {
    match (index, options.cycle) {
        (1, Cycle::InexactTwoGrid(cycles)) => cycles,
        (2 | 4, Cycle::V) => 2,
        _ => 1,
    }
}
