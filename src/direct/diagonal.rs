//! Fast diagonalisation: the exact solver of a separable level.
//!
//! The modes of two axes make the operator tridiagonal along the third. So a solve is three passes: to those modes, a few
//! planes at a time; along the lines, for many modes side by side; and back.

use std::ops::Range;

use faer::MatMut;
use faer::reborrow::{Reborrow, ReborrowMut};
use ndarray::{ArrayViewMut3, ShapeBuilder};
use stencilmg_stencils::compact::OVERLAP;
use stencilmg_stencils::separable::{Link, Separable};
use stencilmg_stencils::{Point, StencilError};

use super::chain::is_ring;
use super::cost::Plan;
use super::kernels::Direction::{Along, Down};
use super::kernels::{ALIGNMENT, Update, scratch_for_lines, spare_values};
use super::line::Line;
use super::modes::Modes;
use super::ranks::Split;
use super::strips::Strips;
use super::table::{Table, matrix, pitch_for};
use super::transform::Transform;
use super::worker::{Measured, Slabs, Worker, Workers};
use crate::comm::Communicator;
use crate::driver::{Scalar, View, ViewMut};
use crate::precision::Precision;
use crate::simd::{Buffer, Simd};

/// About the points of a slab, which then stays in the first cache, and its fewest rows, each of which reuses the modes.
const SLAB_POINTS: usize = 1536;
const SLAB_ROWS: usize = 16;

/// Threads share the lines out in so many columns.
const SHARED_COLUMNS: usize = 32;

/// Writes the right-hand side of some planes. Like every array here, that has its axes in the order of the plan.
pub type Loader<'a> = dyn Fn(Range<usize>, ViewMut, &mut Worker) + Sync + 'a;

pub struct Diagonal {
    pub plan: Plan,
    pub workers: Workers,
    /// On a split grid, how the lines cross the ranks.
    pub split: Option<Split>,
    /// This rank's points. Its axes are those of the plan: along the lines, down the rows of a plane, and along those.
    shape: Point,
    /// The distance between the rows of a slab.
    row_pitch: usize,
    line: Line,
    transforms: [Transform; 2],
    strips: Option<Strips>,
    /// An axis of one point needs no transform, but to be divided by its mass.
    gain: f64,
    /// Those of `L` across a plane. For the compact scheme a second row has one over the masses of the modes.
    eigenvalues: Table,
    /// The planes, and then what the strips exchange.
    work: Buffer,
}

/// In a plane the compact scheme is of second order along the rows, if the lines take another overlap. Returns that equation, given the
/// eigenvalue of the axis of one point.
fn in_a_plane(
    [alpha, beta, _]: [f64; 3],
    [across, down, along]: [f64; 3],
    eigenvalue: f64,
) -> ([f64; 3], [f64; 3], f64) {
    /// Where the rows are all but uncoupled, refinement mends this share of a coupling.
    const WEAKEST: f64 = 1e-8;
    let mass = 1.0 - OVERLAP * eigenvalue;
    let alpha = mass * alpha + beta * down * eigenvalue;
    let [across, along] = [across, along].map(|weight| mass * beta * weight - OVERLAP * alpha);
    let along = if along.abs() < WEAKEST * alpha { WEAKEST * alpha } else { along };
    let overlap = OVERLAP * (along + across + OVERLAP * alpha) / along;
    ([alpha, 1.0, 0.0], [across + overlap * alpha, 0.0, along], overlap)
}

impl Diagonal {
    /// It has yet to be fitted.
    pub fn new(plan: Plan, simd: Simd) -> Self {
        Self {
            workers: Workers::new(simd, None, plan.threads),
            split: None,
            shape: [0; 3],
            row_pitch: 0,
            line: Line::new(simd),
            transforms: Default::default(),
            strips: plan.strip.map(Strips::of_width),
            gain: 1.0,
            eigenvalues: Table::default(),
            work: Buffer::default(),
            plan,
        }
    }

    /// Finds the modes of the grid's axes, and spoils their chains. For the same sizes and symmetries it allocates only once.
    pub fn fit(&mut self, chains: &mut [Vec<Link>; 3], modes: &mut Modes) -> Result<(), StencilError> {
        self.shape = self.plan.order.map(|axis| chains[axis].len());
        self.split.iter().for_each(|split| self.shape[0] = split.own().len());
        self.line.is_closed = chains.iter().flatten().all(|link| link.leak == 0.0);
        self.gain = 1.0;
        self.line.fit(&chains[self.plan.order[0]], self.shape[2] == 1)?;
        if self.plan.is_compact {
            self.line.keep_widths()?;
        }
        for (slot, transform) in (1..).zip(&mut self.transforms) {
            match (&mut chains[self.plan.order[slot]][..], &mut self.strips) {
                ([only], _) => {
                    transform.start(1)?;
                    transform.eigenvalues[0] = only.leak / only.mass;
                    self.gain /= only.mass;
                }
                (links, Some(strips)) => strips.fit(links, transform, modes)?,
                (links, None) => transform.fit(links, self.plan.is_fast[slot - 1], modes)?,
            }
        }
        self.row_pitch = pitch_for(self.transforms[1].padded_len());
        let plane = [self.shape[1] * self.shape[2], self.plane()[0]];
        if let (Some(split), Some(all)) = (&mut self.split, &self.workers.communicator) {
            split.fit(plane, is_ring(&chains[self.plan.order[0]]), all)?;
        }
        self.reserve()
    }

    fn reserve(&mut self) -> Result<(), StencilError> {
        let ([planes, ..], [plane, pitch]) = (self.shape, self.plane());
        self.eigenvalues.reset([1 + usize::from(self.plan.is_compact), plane])?;
        let exchanged = self.strips.iter().flat_map(Strips::exchanged).sum::<usize>();
        self.work.reserve_untouched(planes * (pitch + exchanged) * size_of::<f64>())?;
        let [single, double] = [Precision::F32, Precision::F64].map(|it| self.thickness(it).min(planes) * it.bytes());
        let slab = single.max(double) * self.shape[1] * self.row_pitch;
        let strip = planes * self.plan.strip.unwrap_or(0) * size_of::<f64>();
        let lines = scratch_for_lines(self.workers.simd, &self.line.links, plane, self.plan.equation > 2);
        let spare = self.transforms.iter().map(|transform| transform.scratch(self.workers.simd));
        let sizes = [
            slab.max(strip),
            slab.max(lines),
            spare.fold(spare_values(self.plan.is_compact) * size_of::<f64>(), usize::max),
        ];
        let mut buffers = self.workers.each.iter_mut().flat_map(|worker| worker.buffers.iter_mut().zip(sizes));
        buffers.try_for_each(|(buffer, bytes)| buffer.reserve_untouched(bytes))
    }

    /// New coefficients change no mode.
    pub fn set_operator(&mut self, operator: Separable) {
        let (mut weights @ [_, down, _], padded) =
            (self.plan.order.map(|axis| operator.weights[axis]), self.padded_columns());
        let [rows, columns] = self.transforms.each_ref().map(|transform| &transform.eigenvalues);
        let (mut polynomial, mut overlap, mut offset) = (operator.polynomial, OVERLAP, down * rows[0]);
        if self.plan.is_compact && self.strips.is_some() {
            (polynomial, weights, overlap) = in_a_plane(polynomial, weights, rows[0]);
            offset = 0.0;
        }
        let ([across, down, along], has_masses) = (weights, self.plan.is_compact && self.strips.is_none());
        let inverse_mass = |value: f64| if has_masses { (1.0 - OVERLAP * value).recip() } else { 1.0 };
        for (row, &value) in rows.iter().enumerate() {
            // Whatever stands for no mode gets an eigenvalue that divides safely.
            let values = columns.iter().map(|own| Some(*own).filter(|own| !own.is_nan()));
            for (index, own) in (row * padded..(row + 1) * padded).zip(values.chain(std::iter::repeat(None))) {
                let sum = |own: f64| down * value * inverse_mass(value) + along * own * inverse_mass(own);
                self.eigenvalues.set(0, index, own.map_or(if self.plan.is_compact { sum(1.0) } else { 1.0 }, sum));
                if has_masses {
                    self.eigenvalues.set(1, index, inverse_mass(value) * own.map_or(1.0, inverse_mass));
                }
            }
        }
        self.strips.iter_mut().for_each(|strips| strips.weigh(along, offset));
        self.line.set_overlap(overlap);
        self.line.weight = across;
        self.line.polynomial = polynomial;
    }

    fn padded_columns(&self) -> usize {
        if self.shape[1] * self.shape[2] > 1 { self.shape[2].next_multiple_of(ALIGNMENT) } else { 1 }
    }

    /// The values in a plane, and the distance to the next.
    fn plane(&self) -> [usize; 2] {
        let values = self.shape[1] * self.padded_columns();
        [values, if self.shape[1] == 1 { self.row_pitch } else { pitch_for(values) }]
    }

    /// The planes of a slab. A fast transform takes two registers of rows at once.
    pub fn thickness(&self, precision: Precision) -> usize {
        let rows = if self.plan.is_fast[1] { 2 * self.workers.simd.lanes(precision) } else { SLAB_ROWS };
        let planes = SLAB_POINTS.div_ceil(self.plane()[0]).max(rows.div_ceil(self.shape[1]));
        if self.shape[1] == 1 { planes.next_multiple_of(rows) } else { planes }
    }

    /// The workers of the threads that a call has now.
    pub fn crew(&mut self) -> &mut [Worker] {
        let threads = self.workers.threads(self.plan.threads);
        &mut self.workers.each[..threads]
    }

    /// By how many roundings of f64 its modes may be wrong.
    pub fn roundings(&self) -> f64 {
        self.transforms[0].roundings.max(self.transforms[1].roundings)
    }

    /// Takes a right-hand side to the modes. Returns what the loader has measured.
    pub fn load(&mut self, precision: Precision, loader: &Loader) -> Measured {
        self.with_work(|this, work, workers| match precision {
            Precision::F64 => this.analyse::<f64>(loader, work.elements_mut(), workers),
            _ => this.analyse::<f32>(loader, work.elements_mut(), workers),
        })
    }

    /// The same for an array. Returns its max norm.
    pub fn load_array(&mut self, precision: Precision, from: &View) -> f64 {
        let (walk, simd, copy) = (self.plan.walk, self.workers.simd, Update { keeps: false, factor: 1.0, offset: 0.0 });
        let loader = |planes, to: ViewMut, worker: &mut Worker| {
            copy.run(simd, to.permuted(walk), Some(from.view().planes(planes).permuted(walk)), worker);
        };
        self.load(precision, &loader).correction.max_norm
    }

    /// Solves for what was loaded in this precision.
    pub fn solve_lines(&mut self, precision: Precision) {
        let (mut split, mut communicator) = (self.split.take(), self.workers.communicator.take());
        let ranks = split.as_mut().zip(communicator.as_mut());
        self.with_work(|this, work, workers| match precision {
            Precision::F64 => this.eliminate::<f64>(work.elements_mut(), workers, ranks),
            _ => this.eliminate::<f32>(work.elements_mut(), workers, ranks),
        });
        (self.split, self.workers.communicator) = (split, communicator);
    }

    /// Updates an array by that solution. Returns the max norm and the 2-norm of the solution.
    pub fn store(&mut self, precision: Precision, update: Update, to: ViewMut) -> [f64; 2] {
        let update = Update { factor: self.gain * update.factor, ..update };
        let own = self.with_work(|this, work, workers| match precision {
            Precision::F64 => this.synthesise::<f64>(update, to, work.elements_mut(), workers),
            _ => this.synthesise::<f32>(update, to, work.elements_mut(), workers),
        });
        let Measured { correction, .. } = own.over_ranks(&mut self.workers.communicator);
        [correction.max_norm, correction.squares.value().sqrt()].map(|norm| self.gain * norm)
    }

    /// For benchmarks: the first value of the modes.
    pub fn first_mode(&self, precision: Precision) -> f64 {
        if precision == Precision::F64 { self.work.elements::<f64>()[0] } else { self.work.elements::<f32>()[0].into() }
    }

    /// For benchmarks: the flops for each point of the transforms one way, and of the lines.
    pub fn flops(&self) -> [f64; 2] {
        const LINE: f64 = 8.0;
        [
            self.transforms.iter().map(Transform::flops).sum(),
            self.strips.as_ref().map_or(LINE, |strips| strips.flops(LINE)),
        ]
    }

    fn with_work(&mut self, job: impl FnOnce(&Self, &mut Buffer, &mut [Worker])) -> Measured {
        let threads = self.crew().len();
        let (mut work, mut workers) = (std::mem::take(&mut self.work), std::mem::take(&mut self.workers.each));
        job(self, &mut work, &mut workers[..threads]);
        self.work = work;
        self.workers.each = workers;
        Measured::taken_from(&mut self.workers.each[..threads])
    }

    /// The rows of some planes in a worker's buffer.
    fn slab<'a, E: Scalar>(&self, buffer: &'a mut Buffer, planes: usize) -> MatMut<'a, E> {
        matrix(buffer.elements_mut(), [planes * self.shape[1], self.row_pitch], self.row_pitch)
    }

    /// The same values, as an array of points.
    fn points<'a, E: Scalar>(&self, values: &'a mut [E], planes: usize) -> ViewMut<'a> {
        let ([_, rows, columns], pitch) = (self.shape, self.row_pitch);
        let shape = (planes, rows, columns).strides((rows * pitch, pitch, 1));
        E::erased_mut(ArrayViewMut3::from_shape(shape, values).expect("it has room for a slab"))
    }

    fn analyse<E: Scalar>(&self, loader: &Loader, work: &mut [E], workers: &mut [Worker]) {
        let ([down, along], [_, rows, _], [plane, pitch], simd) =
            (&self.transforms, self.shape, self.plane(), self.workers.simd);
        let job = |planes: Range<usize>, work: &mut [E], worker: &mut Worker| {
            let count = planes.len();
            if plane == 1 {
                return loader(planes, self.points(work, count), worker);
            }
            let mut points = std::mem::take(&mut worker.buffers[0]);
            loader(planes, self.points::<E>(points.elements_mut(), count), worker);
            let ([_, half_done, spare], from) = (&mut worker.buffers, self.slab(&mut points, count));
            if rows == 1 {
                along.analyse(simd, Along, from, matrix(work, [count, pitch], pitch), spare.elements_mut());
            } else {
                let mut half_done = self.slab(half_done, count);
                along.analyse(simd, Along, from, half_done.rb_mut(), spare.elements_mut());
                // A fast transform mixes columns in pairs, so their padding must be clean.
                for column in self.shape[2]..plane / rows {
                    half_done.rb_mut().col_mut(column).iter_mut().for_each(|value| *value = E::default());
                }
                for (index, to) in work.chunks_mut(pitch).take(count).enumerate() {
                    let from = half_done.rb_mut().submatrix_mut(index * rows, 0, rows, plane / rows);
                    down.analyse(
                        simd,
                        Down,
                        from,
                        matrix(to, [rows, plane / rows], plane / rows),
                        spare.elements_mut(),
                    );
                }
            }
            worker.buffers[0] = points;
        };
        let slabs = Slabs::<&mut [E]> {
            thickness: self.thickness(E::PRECISION),
            cut: &|work, at| work.split_at_mut(at * pitch),
            work: &job,
        };
        slabs.run(work, 0..self.shape[0], workers);
    }

    fn eliminate<E: Scalar>(
        &self,
        work: &mut [E],
        workers: &mut [Worker],
        ranks: Option<(&mut Split, &mut Communicator)>,
    ) {
        let ([planes, ..], [plane, pitch]) = (self.shape, self.plane());
        let (work, exchange) = work.split_at_mut(planes * pitch);
        match (&self.strips, ranks) {
            (_, Some((split, all))) => {
                split.solve_lines((work, [plane, pitch]), (workers, all), &|first, x, workers| {
                    self.eliminate_modes(first, x, workers)
                })
            }
            (Some(strips), _) => {
                strips.solve(
                    (&self.line, self.eigenvalues.values()),
                    matrix(work, [planes, plane], pitch),
                    exchange,
                    workers,
                );
            }
            _ => self.eliminate_modes(0, matrix(work, [planes, plane], pitch), workers),
        }
    }

    /// Solves for the lines of some modes, from the first on.
    fn eliminate_modes<E: Scalar>(&self, first: usize, x: MatMut<E>, workers: &mut [Worker]) {
        let (line, eigenvalues, modes) = (&self.line, self.eigenvalues.values(), first..first + x.ncols());
        let slabs = Slabs::<MatMut<E>> {
            thickness: SHARED_COLUMNS * size_of::<f64>() / size_of::<E>(),
            cut: &|x, at| x.split_at_col_mut(at),
            work: &|columns, mut x, worker| {
                if self.plan.is_compact {
                    self.divide_by_masses(x.rb_mut(), columns.start);
                }
                line.fold(x.rb_mut());
                line.solve(
                    (&eigenvalues[columns.clone()], columns.start == 0),
                    None,
                    x.rb_mut(),
                    worker.buffers[1].elements_mut(),
                );
                line.fold(x);
            },
        };
        slabs.run(x, modes, workers);
    }

    /// Those of the modes, from a column on.
    fn divide_by_masses<E: Scalar>(&self, x: MatMut<E>, first: usize) {
        let gains = self.eigenvalues.matrix::<E>().get(1, first..).try_as_row_major().expect("it is a row").as_slice();
        self.workers.simd.vectorise(
            #[inline(always)]
            || {
                for row in x.row_iter_mut() {
                    let values = row.try_as_row_major_mut().expect("its rows lie side by side").as_slice_mut();
                    values
                        .iter_mut()
                        .zip(gains)
                        .for_each(|(value, gain)| *value = E::narrow(value.widen() * gain.widen()));
                }
            },
        );
    }

    fn synthesise<E: Scalar>(&self, update: Update, to: ViewMut, work: &mut [E], workers: &mut [Worker]) {
        let ([down, along], [_, rows, _], [plane, pitch], simd) =
            (&self.transforms, self.shape, self.plane(), self.workers.simd);
        let job = |planes: Range<usize>, (to, work): (ViewMut, &mut [E]), worker: &mut Worker| {
            let (count, mut points) = (planes.len(), std::mem::take(&mut worker.buffers[0]));
            let [_, half_done, spare] = &mut worker.buffers;
            if rows > 1 {
                let mut half_done = self.slab(half_done, count);
                for (index, from) in work.chunks_mut(pitch).take(count).enumerate() {
                    let to = half_done.rb_mut().submatrix_mut(index * rows, 0, rows, plane / rows);
                    down.synthesise(
                        simd,
                        Down,
                        matrix(from, [rows, plane / rows], plane / rows).rb(),
                        to,
                        spare.elements_mut(),
                    );
                }
                along.synthesise(simd, Along, half_done.rb(), self.slab(&mut points, count), spare.elements_mut());
            } else if plane > 1 {
                let from = matrix(work, [count, pitch], pitch);
                along.synthesise(simd, Along, from.rb(), self.slab(&mut points, count), spare.elements_mut());
            }
            let x = self.points(if plane > 1 { points.elements_mut() } else { work }, count);
            update.run(simd, to.permuted(self.plan.walk), Some(x.view().permuted(self.plan.walk)), worker);
            worker.buffers[0] = points;
        };
        let slabs = Slabs::<(ViewMut, &mut [E])> {
            thickness: self.thickness(E::PRECISION),
            cut: &|(to, work), at| {
                let (to, work) = (to.split_at(0, at), work.split_at_mut(at * pitch));
                ((to.0, work.0), (to.1, work.1))
            },
            work: &job,
        };
        slabs.run((to, work), 0..self.shape[0], workers);
    }

    pub fn buffers_mut(&mut self) -> impl Iterator<Item = &mut Buffer> {
        self.workers.buffers_mut().chain([&mut self.work])
    }

    pub fn bytes(&self) -> usize {
        let tables = self.transforms.iter().map(Transform::bytes).chain(self.strips.iter().map(Strips::bytes));
        tables.sum::<usize>()
            + self.eigenvalues.bytes()
            + size_of_val(&self.line.links[..])
            + self.work.bytes()
            + self.split.as_ref().map_or(0, Split::bytes)
            + self.workers.bytes()
    }
}
