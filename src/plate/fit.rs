//! Fits the levels to a plate.

use std::f64::consts::SQRT_2;

use rayon::prelude::*;
use stencilmg_stencils::{Freedom, Mask, Plate, Stencil, StencilError, Stiffness, memory};

use super::factors::Factors;
use super::hierarchy::{Fitted, Hierarchy};
use super::matrix_rows::Matrix;
use super::operator::{Below, Operator};
use super::pieces::Pieces;
use super::smoother::{Chebyshev, table_for_cycle};
use super::splines::{Splines, coarse_mesh};
use super::strength::Strength;
use super::weights::{BENDING, CROSS, LEAK, LINKS, SCALE, TWIST, Weights};
use super::{AXES, Level, REACH, Task, galerkin, plate_axes, sides};
use crate::algorithms::Visits;
use crate::comm::{Communicator, agree, most, total};
use crate::direct::Digits;
use crate::grid::{Layout, MARGIN, Mesh, Slot, Vectors};
use crate::options::{Cycle, Method, Options};
use crate::plan::Facts;
use crate::precision::{Precision, power_of_two};
use crate::wavefront::with_threads_awake;

/// An axis of at most so many points is not coarsened: a quadratic spline needs three.
const FEWEST_POINTS: usize = 4;

/// A level is solved directly if no axis has more points than this, and its factors take about so many operations, or one
/// for each point of the finest level.
const LONGEST_DIRECT: usize = 64;
const DIRECT_WORK: usize = 400_000;

/// Past this contrast of rigidities, f32 lacks the range.
const WIDEST_IN_SINGLE: f64 = 1e10;
const WIDEST_CONTRAST: f64 = 1e20;

/// A level before its precision is known.
struct Draft {
    mesh: Mesh,
    exact: Weights,
    /// The way to the next level, and the least eigenvalue of a mode that is too rough for that, as a share of the greatest.
    coarsening: Option<([Splines; 2], f64)>,
}

impl Draft {
    fn matrix(&self, index: usize) -> Matrix<'_> {
        Matrix { mesh: &self.mesh, table: &self.exact, is_finest: index == 0 }
    }
}

impl Hierarchy {
    /// Makes all levels. The finest keeps its `u` and `f`.
    pub(super) fn fit(&mut self, task: Task, finest: (Mesh, Vectors), strength: Strength) -> Result<(), StencilError> {
        let threads = self.grids.context.workers.on_call(finest.0.most_threads());
        with_threads_awake(threads, || self.make_levels(task, finest, strength))
    }

    fn make_levels(
        &mut self,
        task: Task,
        (mesh, problem): (Mesh, Vectors),
        mut strength: Strength,
    ) -> Result<(), StencilError> {
        let spacing = plate_axes(self.grids.layout).map(|axis| task.domain.spacing()[axis]);
        let exact = self.assemble(task, &mesh, spacing)?;
        let width = mesh.whole[0].min(mesh.whole[2]);
        if width <= FEWEST_POINTS || axes_to_halve(sides(&mesh), spacing, budget(&mesh)) == [false; 2] {
            // The condition number of a beam soon outgrows f64, and its factors are cheap.
            strength.factored.get_or_insert(if width == 1 { Digits::DoubleDouble } else { Digits::Double });
        }
        self.strength = strength;
        let finest = Draft { mesh, exact, coarsening: None };
        let drafts = if strength.factored.is_some() { vec![finest] } else { self.coarsen(finest, spacing)? };
        let factors = self.factor_last(&drafts)?;
        self.grids.condition = factors.condition;
        self.finish_levels(task.options, drafts, problem, factors)?;
        self.check_stiff()
    }

    fn factor_last(&mut self, drafts: &[Draft]) -> Result<Factors, StencilError> {
        let (last, digits) = (drafts.len() - 1, self.strength.factored.unwrap_or(Digits::Double));
        let nearest = |point: [usize; 2], (splines, _): &([Splines; 2], f64)| {
            [0, 1].map(|axis| splines[axis].nearest(point[axis]))
        };
        let on_last = |&pin: &[usize; 2]| drafts.iter().flat_map(|draft| &draft.coarsening).fold(pin, nearest);
        let pins: Vec<_> = self.grids.context.shared.pins.iter().map(on_last).collect();
        let factors = if drafts[last].mesh.is_split() {
            let (mesh, table) = drafts[last].exact.gathered(&drafts[last].mesh, &mut self.grids.context.workers)?;
            Factors::new(Matrix { mesh: &mesh, table: &table, is_finest: true }, &pins, digits)
        } else {
            Factors::new(drafts[last].matrix(last), &pins, digits)
        };
        agree(&mut self.grids.context.workers.communicator, factors)
    }

    fn precision_for(&self, options: &Options, points: usize, levels: usize) -> Precision {
        let planned = Facts { index: 0, points, condition: self.grids.condition, order: 4 }.lowest_for_cycle();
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
        let workers = &mut self.grids.context.workers;
        let (mut factors, mut problem, is_factored) = (Some(factors), Some(problem), drafts.len() == 1);
        for (index, draft) in drafts.into_iter().enumerate() {
            let weights = match precision {
                _ if is_factored => None,
                Precision::F64 => Some(table_for_cycle::<f64>(draft.matrix(index), workers)?),
                _ => Some(table_for_cycle::<f32>(draft.matrix(index), workers)?),
            };
            let Draft { mesh, exact, coarsening } = draft;
            let mut vectors = problem.take().unwrap_or_default();
            // Only full multigrid takes a defect on the last level.
            let has_defects = coarsening.is_some() || options.method == Method::Fmg;
            let slots = if index == 0 { Slot::P } else { Slot::B }..=if has_defects { Slot::X1 } else { Slot::X0 };
            agree(&mut workers.communicator, vectors.cycle.reserve(&mesh, slots, precision))?;
            vectors.cycle.clear();
            let (below, smoother, visits) = match coarsening {
                Some((splines, least_rough)) => {
                    (Below::Coarser(splines), smoother(index, least_rough, options), visits(index, options))
                }
                None => {
                    (Below::Nothing(Box::new(factors.take().expect("one level is the last"))), Chebyshev::default(), 1)
                }
            };
            let smoother = (0..self.strength.doublings).fold(smoother, |smoother, _| smoother.doubled());
            let operator = Operator { mesh, weights, exact: (index == 0).then_some(exact), below, smoother };
            self.grids.levels.push(Level { vectors, ..Level::new(index, operator, Visits::Count(visits)) });
        }
        self.grids.depth = self.grids.levels.len();
        Ok(())
    }

    /// Refuses a plate of which a piece can move.
    fn freedom(&mut self, Task { weights: plate, shift: [shift, _], .. }: Task) -> Result<Freedom, StencilError> {
        let communicator = &mut self.grids.context.workers.communicator;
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
        Task { weights: plate, shift, .. }: Task,
        mesh: &Mesh,
        arrays: usize,
        is_uniform: bool,
    ) -> Result<Weights, StencilError> {
        let (layout, factors) = (self.grids.layout, shift.map(|factor| factor / self.grids.norm));
        let is_inside = |row: isize| mesh.has(0, row - 1 - REACH as isize) && mesh.has(0, row + 1 + REACH as isize);
        let is_like_previous = |row: isize| {
            is_inside(row)
                && (is_uniform || (plate_axes(layout)[0] == 0 && plate.repeats_at((row + mesh.own.start) as usize)))
        };
        let fill = |row: isize, (): &mut (), line: &mut [f64]| write_line(plate, layout, (row, mesh), factors, line);
        Weights::new((mesh, arrays), &is_like_previous, (&|| Ok(()), &fill), &mut self.grids.context.workers)
    }

    /// Those weights. It also finds out what holds the plate.
    fn assemble(
        &mut self,
        task @ Task { weights: plate, shift: [shift, scale], .. }: Task,
        mesh: &Mesh,
        spacing: [f64; 2],
    ) -> Result<Weights, StencilError> {
        let freedom = self.freedom(task)?;
        let (layout, communicator) = (self.grids.layout, &mut self.grids.context.workers.communicator);
        let own = plate.extremes();
        let [alpha, beta, gamma, minus_least] = most(communicator, own);
        let features = [!plate.is_uniform(), plate.medium().is_occupied(Mask::Solid), plate.has_hinges()];
        let [varies, is_cut, has_hinges] = most(communicator, features.map(f64::from)).map(|has| has > 0.0);
        let per_area = (0..2).filter(|&axis| mesh.whole[AXES[axis]] > 1).map(|axis| spacing[axis].powi(-2));
        let per_area = per_area.fold(0.0, f64::max);
        let [capacity] = most(communicator, [plate.medium().capacity_range()[1]]);
        let largest = shift * capacity + scale * (alpha + per_area * (beta + per_area * gamma));
        StencilError::check_finite("the largest weight of the operator", 64.0 * largest, &[])?;
        let (norm, contrast) = (power_of_two(largest), (gamma / -minus_least).max(1.0));
        if !(1e-290..1e290).contains(&largest) {
            return Err(StencilError::Indefinite("every coefficient is 0, or at the end of the range of f64".into()));
        } else if contrast > WIDEST_CONTRAST {
            return Err(StencilError::NotOffered(format!("a contrast of rigidities above {WIDEST_CONTRAST:e}")));
        }

        self.grids.norm = norm;
        self.fitted = Fitted { contrast, floats: freedom.floats, is_cut, has_hinges, ..Fitted::default() };
        let arrays = if alpha + beta + shift > 0.0 { LEAK + 1 } else { TWIST + 1 };
        let table = self.tabulate(task, mesh, arrays, !varies)?;
        let (rigidity, context) = (scale * gamma / contrast / norm, &mut self.grids.context);
        context.shared = Pieces::new(&freedom, layout, (rigidity, spacing), (mesh, &table), &mut context.workers)?;

        let of_rows = mesh.planes().into_iter().into_par_iter().map(|row| {
            let volumes = table.array(mesh, [row, 0], SCALE);
            let is_bare = |point| plate.medium().masked_value(point).is_none() && plate.domain().is_unknown(point);
            let slivers = (0..volumes.len())
                .filter(|&column| volumes[column] == 0.0 && is_bare(layout.grid_point([row, 0], column)));
            [volumes.iter().sum(), slivers.count() as f64]
        });
        // Volumes are multiples of 1/16, so any order of the sum gives the same bits.
        let [volume, slivers] = total(
            self.grids.communicator(),
            of_rows.reduce(|| [0.0; 2], |one, other| [one[0] + other[0], one[1] + other[1]]),
        );
        self.fitted.volume = volume;
        self.fitted.slivers = slivers as usize;
        Ok(table)
    }

    /// The finest level and all below it, in f64.
    fn coarsen(&mut self, finest: Draft, mut spacing: [f64; 2]) -> Result<Vec<Draft>, StencilError> {
        let workers = &mut self.grids.context.workers;
        let (budget, rank) = (budget(&finest.mesh), workers.communicator.as_ref().map_or(0, Communicator::rank));
        let lengths = memory::all(sides(&finest.mesh).map(|len| memory::filled(len, 1.0)));
        let mut lengths = agree(&mut workers.communicator, lengths)?;
        let mut drafts = vec![finest];
        loop {
            let index = drafts.len() - 1;
            let fine = &drafts[index].mesh;
            let halved = axes_to_halve(sides(fine), spacing, budget);
            if halved == [false; 2] {
                return Ok(drafts);
            }
            let least_rough = least_rough(sides(fine), spacing, halved);
            let splines = [0, 1].map(|axis| match halved[axis] {
                true => Splines::halving(&mut lengths[axis], fine.periodic[AXES[axis]]),
                false => Splines::identity(sides(fine)[axis]),
            });
            let splines = agree(&mut workers.communicator, memory::all(splines))?;
            spacing = [0, 1].map(|axis| spacing[axis] * if halved[axis] { 2.0 } else { 1.0 });
            let mut mesh = coarse_mesh(fine, &splines, rank);
            let mut exact = galerkin::product(drafts[index].matrix(index), (&splines, &mesh), workers)?;
            let is_last = axes_to_halve(sides(&mesh), spacing, budget) == [false; 2];
            if mesh.is_worth_gathering() || (mesh.is_split() && is_last) {
                (mesh, exact) = exact.gathered(&mesh, workers)?;
            }
            drafts[index].coarsening = Some((splines, least_rough));
            drafts.push(Draft { mesh, exact, coarsening: None });
        }
    }

    /// Refuses an unknown that has no stiffness at all.
    fn check_stiff(&mut self) -> Result<(), StencilError> {
        let limp = match self.grids.finest() {
            Operator { mesh, weights: Some(weights), exact: Some(exact), .. } => first_limp(mesh, weights, exact),
            // Factors count the rows of all ranks.
            factored => factored
                .factors()
                .limp
                .filter(|&[row, _]| factored.mesh.own.has(row as isize))
                .map(|[row, column]| [row - factored.mesh.own.start as usize, column]),
        };
        let limp = limp.map(|[row, column]| self.grids.layout.grid_point([row as isize, 0], column));
        let refusal = |[i, j, _]: [usize; 3]| {
            format!("gamma, beta and alpha are 0 around index [{i}, {j}]; mark such points as solid")
        };
        agree(
            &mut self.grids.context.workers.communicator,
            limp.map_or(Ok(()), |point| Err(StencilError::Indefinite(refusal(point)))),
        )
    }
}

/// The first unknown that relaxation has no inverse for.
fn first_limp(mesh: &Mesh, weights: &Weights, exact: &Weights) -> Option<[usize; 2]> {
    let has_inverse = |row: isize, column: usize| match weights.precision {
        Precision::F64 => weights.line::<f64>(mesh, row)[MARGIN + column] > 0.0,
        _ => weights.line::<f32>(mesh, row)[MARGIN + column] > 0.0,
    };
    mesh.planes().into_iter().filter(|&row| !weights.repeats_around(mesh, row, 0)).find_map(|row| {
        let mut volumes = exact.array(mesh, [row, 0], SCALE).iter().enumerate();
        volumes
            .position(|(column, volume)| *volume > 0.0 && !has_inverse(row, column))
            .map(|column| [row as usize, column])
    })
}

/// The weights of one row of `shift + scale A`.
fn write_line(plate: &Plate, layout: Layout, (row, mesh): (isize, &Mesh), [shift, scale]: [f64; 2], line: &mut [f64]) {
    for column in 0..mesh.whole[2] {
        let point = layout.grid_point([row, 0], column);
        let Stiffness { bending, cross, twist, links, leak, volume } = plate.stiffness(point);
        let stored = if volume > 0.0 && shift > 0.0 { plate.medium().capacity(point) * volume } else { 0.0 };
        let mut set = |array: usize, value: f64| {
            // The line starts as zeros, which take no memory until they are written.
            if let Some(to) = line.get_mut(array * mesh.pitch + MARGIN + column).filter(|_| value != 0.0) {
                *to = value;
            }
        };
        set(SCALE, volume);
        set(CROSS, scale * cross);
        set(TWIST, scale * twist);
        set(LEAK, scale * leak + shift * stored);
        for (slot, axis) in plate_axes(layout).into_iter().enumerate() {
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
