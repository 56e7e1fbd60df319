//! A problem that is solved exactly, as the driver sees it. The caller's arrays are worked on where they lie.

use std::ops::Range;

use ndarray::{ArrayView3, ArrayViewMut3};
use stencilmg_stencils::{Point, StencilError};

use super::hierarchy::Hierarchy;
use super::kernels::{Coefficients, Equations, Load, Loading, Update};
use super::ranks::Split;
use super::worker::{self, Measured, Slabs, Worker};
use crate::algorithms::{Attainable, Correction, Residual, Stopping, Trust};
use crate::comm::{Communicator, total};
use crate::driver::{Back, Course, Guess, MODERATE, Outer, Problem, Sizes, Task, View, ViewMut};
use crate::precision::{Precision, power_of_two};
use crate::simd::Simd;

/// A mean below this share of the residual does not show in its norm.
const UNSEEN_MEAN: f64 = 1e-5;

/// A residual of such a norm needs no scaling in f32.
const IN_SINGLE: Range<f64> = 1e-14..1e10;

/// The mean of `u` is known to about so many of its roundings. What a solve in f32 leaves is mended even within those, since
/// it would add up over time steps.
const ROUNDINGS_OF_MEAN: f64 = 32.0;

/// The error of a solve is measured to stay below so many times its estimate.
const MARGIN: f64 = 4.0;

/// All arrays here have their axes in the order in which they are walked.
pub struct Solve<'a> {
    hierarchy: &'a mut Hierarchy,
    task: Task<'a>,
    walk: Point,
    source: Option<View<'a>>,
    loading: Loading<'a>,
    operand: Option<View<'a>>,
    output: ViewMut<'a>,
    is_judged: bool,
    /// Whether `u` stands for 0, and has not been written.
    is_zero: bool,
    /// σ.
    scale: f64,
    /// What the present `u` has been found to leave.
    latest: Option<Measured>,
    /// The sizes of `b`, once they are known.
    of_source: Option<worker::Sizes>,
    /// The precision in which the exact solver holds the latest residual as it is, if it does.
    loaded: Option<Precision>,
    /// Whether the last solve was in f32.
    was_single: bool,
}

/// The equations of a problem, and where they are evaluated.
struct Sweep<'a> {
    equations: Equations<'a>,
    simd: Simd,
    /// The axis that slabs are cut across.
    across: usize,
}

impl Sweep<'_> {
    fn slab(&self, planes: Range<usize>, to: Option<(ViewMut, f64)>, worker: &mut Worker) {
        let mut points = self.equations.shape().map(|len| 0..len);
        points[self.across] = planes;
        self.equations.sweep(self.simd, points, to, worker);
    }

    fn whole(&self, to: Option<ViewMut>, factor: f64, thickness: usize, workers: &mut [Worker]) -> Measured {
        let slabs = Slabs::<Option<ViewMut>> {
            thickness,
            cut: &|to, at| to.map(|to| to.split_at(self.across, at)).unzip(),
            work: &|planes, to, worker| self.slab(planes, to.map(|to| (to, factor)), worker),
        };
        slabs.run(to, 0..self.equations.shape()[self.across], workers);
        Measured::taken_from(workers)
    }
}

/// On a split grid, the planes on each side of an array.
fn beyond<'s>(
    split: &'s mut Option<Split>,
    values: Option<&View>,
    all: &mut Option<Communicator>,
) -> [Option<View<'s>>; 2] {
    split.as_mut().zip(values).zip(all.as_mut()).map_or([None; 2], |((split, values), all)| split.beyond(values, all))
}

/// What a pass does with the residual.
enum Use {
    Measures,
    /// It writes a multiple of it to the output.
    Writes(f64),
    /// It hands a multiple of it to the exact solver.
    Loads(f64, Precision),
}

impl<'a> Solve<'a> {
    pub fn new<'p: 'a>(hierarchy: &'a mut Hierarchy, task: Task<'a>, problem: &'a mut Problem<'p>) -> Self {
        let walk = hierarchy.diagonal.plan.walk.map(|slot| hierarchy.diagonal.plan.order[slot]);
        let mut loads = [const { None }; 6];
        for (load, slab) in
            loads.iter_mut().zip(problem.load.iter().flat_map(|rim| rim.slabs()).filter(|slab| slab.nonzero))
        {
            let ([_, rows, columns], first) = (
                slab.points.each_ref().map(Range::len),
                task.domain.own(task.domain.unknowns()).map(|range| range.start),
            );
            let points = walk.map(|axis| slab.points[axis].start - first[axis]..slab.points[axis].end - first[axis]);
            *load = Some(Load {
                points,
                values: &slab.values,
                strides: walk.map(|axis| [rows * columns, columns, 1][axis]),
            });
        }
        let (is_weighted, factor) = (problem.load.is_some(), hierarchy.norm.recip());
        Self {
            operand: problem.operand.as_ref().map(|operand| operand.view().permuted(walk)),
            output: problem.output.view_mut().permuted(walk),
            is_judged: problem.format.is_some(),
            hierarchy,
            task,
            walk,
            source: problem.source.as_ref().map(|source| source.view().permuted(walk)),
            loading: Loading { is_weighted, mean: 0.0, factor, loads, load_scale: task.shift[1] },
            is_zero: true,
            scale: 1.0,
            latest: None,
            of_source: None,
            loaded: None,
            was_single: false,
        }
    }

    fn is_singular(&self) -> bool {
        self.hierarchy.spectrum.leak == 0.0
    }

    /// One pass over `b - A u`. For fourth order another goes before it, unless `u` has not changed since the last.
    fn pass(&mut self, usage: Use) -> Measured {
        let Hierarchy { diagonal, operator, spectrum, weights, inner, .. } = &mut *self.hierarchy;
        let (walk, [alpha, beta, gamma], is_fourth) = (self.walk, operator.polynomial, operator.order > 2);
        let (shape, thickness, simd) = (self.output.shape(), diagonal.thickness(Precision::F64), diagonal.workers.simd);
        let (across, mut split) = (diagonal.plan.across(), diagonal.split.take());
        let sweep = |form: usize, reaction: f64, conductance: f64| {
            let conductances = walk.map(|axis| conductance * operator.weights[axis]);
            let coefficients =
                Coefficients { reaction, conductances, is_closed: spectrum.is_closed, is_compact: operator.is_compact };
            Sweep { equations: Equations::new(walk.map(|axis| &weights[form][axis]), coefficients), simd, across }
        };
        let (u, to) = match usage {
            Use::Writes(_) => (self.operand.as_ref().map(View::view), Some(self.output.view_mut())),
            _ => (Some(self.output.view()), None),
        };
        let (u, mut of_fourth) = (u.filter(|_| !self.is_zero), None);
        if let Some(u) = u.as_ref().filter(|_| is_fourth) {
            let inner = inner.elements_mut();
            if self.latest.is_none() {
                let beyond = beyond(&mut split, Some(u), &mut diagonal.workers.communicator);
                let mut sweep = sweep(1, beta, gamma);
                sweep.equations.set_operands((u, self.scale), (u, self.scale));
                sweep.equations.set_beyond(&beyond);
                sweep.whole(
                    Some(ViewMut::F64(ArrayViewMut3::from_shape(shape, inner).expect("it has room"))),
                    -1.0,
                    thickness,
                    diagonal.crew(),
                );
            }
            of_fourth = Some(View::F64(ArrayView3::from_shape(shape, inner).expect("it has room")));
        }
        let beyond = beyond(
            &mut split,
            of_fourth.as_ref().map(View::view).or(u.as_ref().map(View::view)).as_ref(),
            &mut diagonal.workers.communicator,
        );
        let mut sweep = sweep(0, alpha, if is_fourth { 1.0 } else { beta });
        sweep.equations.set_beyond(&beyond);
        if let Some(source) = &self.source {
            sweep.equations.set_source(source, &self.loading);
        }
        match (&u, &of_fourth) {
            (Some(u), Some(inner)) => sweep.equations.set_operands((u, self.scale), (inner, 1.0)),
            (Some(u), None) => sweep.equations.set_operands((u, self.scale), (u, self.scale)),
            _ => {}
        }
        sweep.equations.measures_source = self.of_source.is_none();
        let measured = match usage {
            Use::Measures => sweep.whole(None, 1.0, thickness, diagonal.crew()),
            Use::Writes(factor) => sweep.whole(to, factor, thickness, diagonal.crew()),
            Use::Loads(factor, precision) => {
                let walk = diagonal.plan.walk;
                diagonal.load(precision, &|planes, to, worker| {
                    sweep.slab(planes, Some((to.permuted(walk), factor)), worker)
                })
            }
        };
        diagonal.split = split;
        let measured = measured.over_ranks(&mut diagonal.workers.communicator);
        Measured { source: *self.of_source.get_or_insert(measured.source), ..measured }
    }

    /// After a change of `b`.
    fn forget(&mut self) {
        self.latest = None;
        self.of_source = None;
        self.loaded = None;
    }

    fn measured(&mut self) -> Measured {
        let measured = self.latest.unwrap_or_else(|| self.pass(Use::Measures));
        *self.latest.insert(measured)
    }

    fn norm_of(&self, measured: &Measured) -> f64 {
        if self.is_zero { measured.source } else { measured.solution }.squares.value().sqrt()
    }

    fn roundoff(&self) -> f64 {
        self.output.precision().unit_roundoff()
    }

    fn residual(&mut self) -> Residual {
        let measured = self.measured();
        let solution_max = measured.solution.max_norm;
        let solution_rounding = self.roundoff() * solution_max + self.output.precision().least() * self.scale;
        Residual {
            norm: self.norm_of(&measured),
            noise: 2.0 * self.hierarchy.spectrum.norms[1] * solution_rounding,
            source: (solution_max > 0.0).then(|| measured.source.squares.value().sqrt()),
            scale: self.loading.factor,
            solution_max,
            solution_rounding,
            ..Residual::default()
        }
    }

    /// `u ← u + A⁻¹ (b - A u)`, where that residual has this norm. Returns the max norm and the 2-norm of the change.
    fn correct(&mut self, norm: f64, precision: Precision) -> [f64; 2] {
        let unit = if precision == Precision::F64 || IN_SINGLE.contains(&norm) { 1.0 } else { power_of_two(norm) };
        if self.loaded.take() != Some(precision) || unit != 1.0 {
            self.pass(Use::Loads(unit.recip(), precision));
        }
        let update = Update { keeps: !self.is_zero, factor: unit / self.scale, offset: 0.0 };
        self.was_single = precision != Precision::F64;
        self.is_zero = false;
        self.latest = None;
        let order =
            self.hierarchy.diagonal.plan.order.map(|axis| self.walk.iter().position(|own| *own == axis).unwrap_or(0));
        self.hierarchy.diagonal.solve_lines(precision);
        self.hierarchy.diagonal.store(precision, update, self.output.view_mut().permuted(order)).map(|size| size * unit)
    }

    /// The error that rounding may leave in a solve for a residual of this norm: it is magnified by the smoothest mode that
    /// [`settle`](Course::settle) does not mend.
    fn doubt(&self, norm: f64, precision: Precision) -> f64 {
        let Hierarchy { spectrum, diagonal, .. } = &*self.hierarchy;
        let least = if self.task.domain.is_pinned() { spectrum.least } else { spectrum.least_varying };
        let rounding = precision.unit_roundoff() + Precision::F64.unit_roundoff() * diagonal.roundings();
        MARGIN * rounding * norm / (least * spectrum.volume.sqrt())
    }

    /// `u ← u + offset`, in the caller's units.
    fn add(&mut self, offset: f64) {
        let (diagonal, update) = (&mut self.hierarchy.diagonal, Update { keeps: !self.is_zero, factor: 0.0, offset });
        let (simd, across) = (diagonal.workers.simd, diagonal.plan.across());
        let slabs = Slabs::<ViewMut> {
            thickness: diagonal.thickness(Precision::F64),
            cut: &|u, at| u.split_at(across, at),
            work: &|_, u, worker| update.run(simd, u, None, worker),
        };
        let len = self.output.shape()[across];
        slabs.run(self.output.view_mut(), 0..len, diagonal.crew());
        self.loaded = None;
        self.is_zero = false;
        self.latest = None;
    }

    /// Whether the format of the output holds so large a value.
    fn holds(&self, size: f64) -> bool {
        size <= self.output.precision().greatest()
    }
}

impl Course for Solve<'_> {
    /// The first residual shows whether the problem needs scaling.
    fn read(&mut self, guess: Guess) -> Option<Sizes> {
        let norm = self.hierarchy.norm;
        self.loading.mean = 0.0;
        self.loading.factor = norm.recip();
        self.is_zero = guess == Guess::Zero;
        self.scale = 1.0;
        self.forget();
        // The first residual is most likely wanted as the last one was, unless a mean has yet to be taken off.
        if self.is_judged && !self.is_singular() {
            self.loaded = Some(self.hierarchy.first_precision);
            self.latest = Some(self.pass(Use::Loads(1.0, self.hierarchy.first_precision)));
        }
        let Measured { source, solution, .. } =
            (self.is_judged || (self.source.is_some() && !self.loading.is_weighted)).then(|| self.measured())?;
        if MODERATE.contains(&source.max_norm.max(solution.max_norm)) && source.squares.value().is_finite() {
            return None;
        }
        self.loading.factor = 1.0;
        self.forget();
        Some(Sizes { solution: solution.max_norm, source: self.pass(Use::Measures).source.max_norm, norm })
    }

    fn scale(&mut self, sizes: Sizes) {
        let scale = sizes.unit_scale();
        self.loading.factor = scale.source;
        self.scale = scale.solution;
        self.forget();
    }

    /// Where the mean dwarfs the rest, a second pass finds the rounding of the first.
    fn prepare(&mut self) -> Option<f64> {
        for _ in 0..if self.is_singular() { 2 } else { 0 } {
            let (measured, spectrum) = (self.measured(), self.hierarchy.spectrum);
            let excess = measured.source.total.value() / spectrum.volume;
            self.loading.mean += excess / self.loading.factor;
            if excess.abs() * spectrum.norms[0] <= UNSEEN_MEAN * self.norm_of(&measured) {
                break;
            }
            self.forget();
        }
        self.is_singular().then_some(self.loading.mean)
    }

    fn attainable(&self) -> Attainable {
        let (Hierarchy { spectrum, norm, .. }, facts, domain) =
            (&*self.hierarchy, self.hierarchy.facts(), self.task.domain);
        let mean_error = 2.0 * f64::EPSILON * self.loading.mean.abs() + f64::from_bits(self.is_singular().into());
        let (floats, longest) =
            (!domain.is_pinned() && !self.is_singular(), self.hierarchy.shape().into_iter().fold(1, usize::max));
        Attainable {
            unknowns: facts.points,
            condition: facts.condition,
            order: facts.order,
            energy_unit: domain.root_of_cell_volume() / norm.sqrt(),
            compliance: spectrum.least.recip() * spectrum.greatest.max(1.0),
            roundings: 64.0 * (1.0 + (longest as f64).sqrt() * Precision::F64.unit_roundoff() / self.roundoff()),
            sensitivity: if floats { f64::EPSILON * (facts.points as f64).sqrt() / spectrum.leak } else { 0.0 },
            explained_error: 0.0,
            source_noise: mean_error * spectrum.norms[0],
            resolves_discretisation: true,
            least_discretisation: None,
            trust: Trust::EXACT,
            may_diverge: true,
            least_pace: None,
        }
    }

    fn uses_conjugate_gradients(&self) -> bool {
        false
    }

    fn has_coarse_grid(&self) -> bool {
        false
    }

    fn measure_source(&mut self) -> Residual {
        self.residual()
    }

    /// Algorithm IR, with an exact solve in the lowest precision that has the digits which are still wanted.
    fn iterate(&mut self, _: Outer, stopping: &mut Stopping) -> Result<(), StencilError> {
        let mut residual = self.residual();
        while stopping.wants_a_cycle(residual) {
            let (norm, share) = (residual.norm, if self.scale == 1.0 { stopping.wanted_share() } else { 0.0 });
            let precision = self.hierarchy.precision(share);
            if stopping.report.cycles == 0 {
                self.hierarchy.first_precision = precision;
            }
            let [max_norm, length] = self.correct(norm, precision);
            stopping.count_cycle();
            let correction = Some(Correction { max_norm, energy: length.sqrt() * norm.sqrt() });
            residual = Residual { correction, doubt: self.doubt(norm, precision), ..self.residual() };
        }
        Ok(())
    }

    fn strengthen(&mut self) -> Result<Option<Precision>, StencilError> {
        Ok(None)
    }

    /// Unless a wall holds `u`, its mean follows from the sum of the equations, in which the fluxes cancel before any rounding.
    fn settle(&mut self, stopping: &Stopping) -> Option<Residual> {
        if self.is_zero {
            self.add(0.0);
        }
        if self.task.domain.is_pinned() {
            return None;
        }
        let (Measured { source, solution, .. }, spectrum) = (self.measured(), self.hierarchy.spectrum);
        let (supplied, held) = (source.total.value(), solution.total.value());
        let offset = match spectrum.is_closed {
            _ if self.is_singular() => -held / spectrum.volume,
            true => supplied / spectrum.leak - held / spectrum.volume,
            false => (supplied - held) / spectrum.leak,
        };
        let unknowable = if self.was_single { 0.0 } else { ROUNDINGS_OF_MEAN * f64::EPSILON };
        if offset.abs() <= unknowable.max(0.5 * self.roundoff()) * solution.max_norm {
            return None;
        }
        let before = self.residual();
        self.add(offset / self.scale);
        // A reaction spreads the change evenly, which only takes the mean off the residual. A wall gathers it.
        let change = offset.abs() * spectrum.leak / spectrum.norms[0];
        let is_spread =
            spectrum.is_closed && self.holds(offset.abs() / self.scale) && stopping.report.status.is_success();
        if is_spread && !stopping.residual_shows(change) {
            return None;
        }
        // Where all volumes are equal, that mean is orthogonal to the rest.
        let root = (self.hierarchy.facts().points as f64).sqrt();
        let (is_even, mean) =
            (spectrum.volume >= (1.0 - 1e-12) * spectrum.norms[0] * root, offset.abs() * spectrum.leak / root);
        let is_known = is_spread && is_even && mean < 0.9 * before.norm && !stopping.residual_shows(0.0);
        let left = (before.norm - mean).sqrt() * (before.norm + mean).sqrt();
        Some(if is_known { Residual { norm: left, ..before } } else { self.residual() })
    }

    fn go_back(&mut self) -> Result<Back, StencilError> {
        Ok(Back::Nowhere)
    }

    /// A singular operator has the plain mean taken off before and after, which keeps that symmetric for any input.
    fn cycle(&mut self, _: bool) -> bool {
        let points = self.hierarchy.facts().points as f64;
        if self.is_singular() {
            self.loading.mean = self.measured().source.total.value() / points / self.loading.factor;
            self.forget();
        }
        let norm = self.residual().norm;
        if !norm.is_finite() {
            return false;
        }
        let [max_norm, length] = self.correct(norm, self.hierarchy.precision(0.0));
        if self.is_singular() {
            let own = match self.output.view() {
                View::F32(u) => u.fold(0.0, |sum, &u| sum + f64::from(u) / points),
                View::F64(u) => u.fold(0.0, |sum, &u| sum + u / points),
            };
            let [mean] = total(&mut self.hierarchy.diagonal.workers.communicator, [own]);
            self.add(-mean);
        }
        length.is_finite() && self.holds(max_norm / self.scale)
    }

    fn write_solution(&mut self) -> bool {
        true
    }

    /// Either `u` or `f` is 0. Each is taken in the caller's units, so that no factor can take it out of range.
    fn write_residual(&mut self, sign: f64) -> bool {
        self.loading.factor = 1.0;
        self.forget();
        let factor = if self.is_zero { sign } else { sign * self.hierarchy.norm };
        let measured = self.pass(Use::Writes(factor));
        self.holds(self.norm_of(&measured) * factor.abs())
    }
}
