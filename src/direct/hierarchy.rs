//! A hierarchy of one level: a separable operator that is solved exactly on its own grid.

use ndarray::Order;
use stencilmg_stencils::domain::digest;
use stencilmg_stencils::separable::{Link, Separable};
use stencilmg_stencils::{Domain, Point, StencilError, memory};

use super::chain::Summary;
use super::cost::{Plan, Request};
use super::course::Solve;
use super::diagonal::Diagonal;
use super::kernels::Weights;
use super::modes::Modes;
use super::ranks::Split;
use super::spectrum::{Spectrum, normalised};
use crate::comm::{Communicator, agree};
use crate::driver::{self, Cost, Course, Problem, Task};
use crate::options::{Choice, Method, Options};
use crate::plan::Facts;
use crate::precision::{Precision, ResidualPrecision};
use crate::report::LevelInfo;
use crate::simd::{Buffer, Simd};
use crate::workers::LEAST_LAID_OUT_AGAIN;

/// A solve in f64 leaves an error of up to `κ ε²` from the rounding of its residual. Past this κ multigrid takes over, whose
/// residuals can have twice the digits.
const MOST_CONDITION: f64 = 1e22;

pub struct Hierarchy {
    pub diagonal: Diagonal,
    /// Shifted, and divided by `norm`.
    pub(super) operator: Separable,
    pub(super) norm: f64,
    pub(super) spectrum: Spectrum,
    /// The rows of each axis, and for fourth order the same over their masses.
    pub(super) weights: [[Weights; 3]; 2],
    /// For fourth order, `beta u + gamma L u`.
    pub(super) inner: Buffer,
    summaries: [Summary; 3],
    /// A transfer through a wall depends on `beta`. These are the leaks that the modes were found for, and the memory for that.
    leaks: [[f64; 2]; 3],
    chains: [Vec<Link>; 3],
    modes: Modes,
    arrays: Order,
    forced: Option<Precision>,
    /// That of the last solve's first cycle.
    pub(super) first_precision: Precision,
}

/// The operator as it was given, as it is solved, and what it is divided by.
fn separable(task: Task, all: &mut Option<Communicator>) -> Result<(Separable, Separable, f64), &'static str> {
    let Options { solution_precision, residual_precision, precision, .. } = task.options;
    if !task.options.leaves_the_cycle_open() {
        return Err("a cycle, a smoother or sweeps");
    } else if (solution_precision, residual_precision) != (&Choice::Auto, &Choice::Auto)
        || precision.on(0) == Some(Precision::F16)
    {
        return Err("f16, or a precision for the solution or the residual");
    }
    let given = Separable::of(task.domain, task.weights);
    let given = if is_alike(given, all) { given? } else { return Err("a coefficient that varies") };
    let (operator, norm) = normalised(given, task.shift).ok_or("coefficients that are all 0, or out of range")?;
    Ok((given, operator, norm))
}

/// Whether all ranks have the same.
fn is_alike(facts: impl std::fmt::Debug, all: &mut Option<Communicator>) -> bool {
    all.as_mut().is_none_or(|all| all.first_unlike([digest(facts)]).is_none())
}

fn plan(task: Task, given: Separable, arrays: Order, simd: Simd) -> Result<Option<Plan>, StencilError> {
    let request = Request {
        shape: task.domain.unknowns().map(|range| range.len()),
        arrays: if arrays.is_row_major() { [0, 1, 2] } else { [2, 1, 0] },
        chain: &|axis| memory::collect(given.chain(task.domain, axis)),
        equation: given.order,
        is_compact: given.is_compact,
        is_one_off: task.options.is_one_off,
        is_split: task.domain.is_split(),
        simd,
    };
    request.cheapest()
}

impl Hierarchy {
    /// One if the options ask for it, or if they leave the choice open and it costs less than multigrid.
    pub fn if_chosen(
        task: Task,
        simd: Simd,
        multigrid: Cost,
        mut all: Option<Communicator>,
    ) -> Result<Option<Self>, StencilError> {
        let Options { method, precision, is_one_off, .. } = task.options;
        // No hierarchy has the compact scheme on the layers of an open face.
        let is_only_way = task.domain.is_compact() && matches!(task.weights, stencilmg_stencils::Weights::Varying(_));
        let what = if is_only_way { "order 4 with an open face and" } else { "the method \"direct\" with" };
        let refusal = |cause| StencilError::NotOffered(format!("{what} {cause}"));
        let is_demanded = *method == Method::Direct || (is_only_way && *method == Method::Auto);
        let given = match separable(task, &mut all) {
            Err(cause) if is_demanded => return Err(refusal(cause)),
            _ if is_only_way && !is_demanded => return Err(refusal("any method but \"auto\" or \"direct\"")),
            Ok((given, ..)) if is_demanded || (*method == Method::Auto && *precision == Choice::Auto) => given,
            _ => return Ok(None),
        };
        let is_taken = |plan: &Plan| is_demanded || plan.cost.each(*is_one_off) < multigrid.each(*is_one_off);
        let plan = agree(&mut all, plan(task, given, Order::C, simd))?.filter(is_taken);
        // Ranks with other instructions may have planned otherwise.
        let is_common = is_alike(plan.map(|plan| (plan.order, plan.is_fast)), &mut all);
        let Some(plan) = plan.filter(|_| is_common) else {
            let cause = match (is_common, all) {
                (false, _) => "ranks of different instruction sets",
                (_, Some(_)) => "so long an axis within each slab",
                _ => "two axes that are so long",
            };
            return if is_demanded { Err(refusal(cause)) } else { Ok(None) };
        };
        let mut hierarchy = Self::unfitted(plan, Order::C, task, simd);
        if let Some(mut all) = all {
            hierarchy.diagonal.split = Some(Split::new(all.owners(task.domain)?, &mut all));
            hierarchy.diagonal.workers.communicator = Some(all);
        }
        Ok((hierarchy.fit(task)? || is_demanded).then_some(hierarchy))
    }

    fn unfitted(plan: Plan, arrays: Order, task: Task, simd: Simd) -> Self {
        Self {
            diagonal: Diagonal::new(plan, simd),
            operator: Separable::default(),
            norm: 1.0,
            spectrum: Spectrum::default(),
            weights: Default::default(),
            inner: Buffer::default(),
            summaries: Default::default(),
            leaks: [[f64::NAN; 2]; 3],
            chains: Default::default(),
            modes: Modes::default(),
            arrays,
            forced: task.options.precision.on(0),
            first_precision: task.options.precision.on(0).unwrap_or(Precision::F64),
        }
    }

    /// Returns false if the operator is not for it.
    fn fit(&mut self, task: Task) -> Result<bool, StencilError> {
        let Ok(operator) = separable(task, &mut self.diagonal.workers.communicator) else { return Ok(false) };
        let outcome = self.fit_alone(task, operator);
        agree(&mut self.diagonal.workers.communicator, outcome)
    }

    fn fit_alone(
        &mut self,
        task: Task,
        (given, operator, norm): (Separable, Separable, f64),
    ) -> Result<bool, StencilError> {
        if given.order != self.diagonal.plan.equation {
            return Ok(false);
        }
        let leaks = [0, 1, 2].map(|axis| given.leaks(task.domain, axis));
        let has_new_modes = std::mem::replace(&mut self.leaks, leaks) != leaks;
        if has_new_modes {
            self.read_chains(task.domain, given)?;
        }
        (self.operator, self.norm) = (operator, norm);
        self.spectrum = Spectrum::new(operator, &self.summaries);
        if task.options.method == Method::Auto
            && !(given.is_compact && task.weights.medium().is_some())
            && !(0.0..=MOST_CONDITION).contains(&(self.spectrum.greatest / self.spectrum.least))
        {
            return Ok(false);
        }
        if has_new_modes {
            self.diagonal.fit(&mut self.chains, &mut self.modes)?;
            if !task.domain.has_transfer() {
                (self.chains, self.modes) = Default::default();
            }
        }
        self.diagonal.set_operator(operator);
        Ok(true)
    }

    fn read_chains(&mut self, domain: &Domain, given: Separable) -> Result<(), StencilError> {
        for (axis, chain) in self.chains.iter_mut().enumerate() {
            chain.clear();
            memory::ensure(chain, domain.unknowns()[axis].len())?;
            chain.extend(given.chain(domain, axis));
            self.summaries[axis] = Summary::of(chain);
            (0..given.order / 2).try_for_each(|form| self.weights[form][axis].fill(chain, form == 1))?;
            if domain.axes().iter().any(|axis| axis.table.is_some()) {
                let own = &domain.axes()[axis];
                let [below, above] = own.table.as_ref().map_or([0; 2], |table| table.layers);
                self.weights[0][axis].discount_layers(chain, below..chain.len() - above)?;
            }
        }
        if let Some(split) = &self.diagonal.split {
            self.weights[..given.order / 2].iter_mut().for_each(|[planes, ..]| planes.cut_to(split.own()));
        }
        let points: usize = self.weights[0].iter().map(Weights::len).product();
        self.inner.reserve_untouched(if given.order > 2 { points * size_of::<f64>() } else { 0 })
    }

    pub fn shape(&self) -> Point {
        self.summaries.map(|axis| axis.len)
    }

    pub(super) fn facts(&self) -> Facts {
        let (points, order) = (self.shape().iter().product(), self.diagonal.plan.equation);
        Facts { index: 0, points, condition: self.spectrum.condition(), order }
    }

    /// For a solve that is to leave this share of its residual.
    pub(super) fn precision(&self, share: f64) -> Precision {
        self.forced.unwrap_or_else(|| self.facts().lowest_for_exact_solve(share))
    }
}

impl driver::Hierarchy for Hierarchy {
    fn follow(&mut self, task: Task) -> Result<bool, StencilError> {
        self.fit(task)
    }

    fn follow_order(&mut self, task: Task, arrays: Order) -> Result<(), StencilError> {
        if arrays != self.arrays
            && !task.domain.is_split()
            && self.facts().points >= LEAST_LAID_OUT_AGAIN
            && let Ok((given, ..)) = separable(task, &mut None)
            && let Some(plan) = plan(task, given, arrays, self.diagonal.workers.simd)?
        {
            // The caller may have chosen its pool by the threads.
            *self = Self::unfitted(
                Plan { threads: self.diagonal.plan.threads, ..plan },
                arrays,
                task,
                self.diagonal.workers.simd,
            );
            self.fit(task)?;
        }
        Ok(())
    }

    fn lend(&mut self, task: Task, mut problem: Problem, work: &mut dyn FnMut(&mut dyn Course)) {
        work(&mut Solve::new(self, task, &mut problem));
    }

    fn communicator(&mut self) -> &mut Option<Communicator> {
        &mut self.diagonal.workers.communicator
    }

    fn threads_on_call(&self) -> usize {
        self.diagonal.workers.on_call(self.diagonal.plan.threads)
    }

    fn is_serial(&self) -> bool {
        self.diagonal.plan.threads == 1
    }

    fn depth_of_load(&self) -> usize {
        self.operator.order / 2
    }

    fn uses_conjugate_gradients(&self) -> bool {
        false
    }

    fn needed_precision(&self) -> Option<Precision> {
        Some(self.facts().lowest_for_cycle()).filter(|needed| self.forced.is_some_and(|forced| forced < *needed))
    }

    fn exact_level(&self) -> Option<usize> {
        Some(0)
    }

    fn level(&self, index: usize) -> Option<LevelInfo> {
        let axes = self.shape().iter().filter(|&&len| len > 1).count();
        (index == 0).then(|| LevelInfo {
            shape: self.shape().to_vec(),
            condition: self.spectrum.condition(),
            precision: self.forced.unwrap_or(Precision::F64),
            solution_precision: Some(Precision::F64),
            residual_precision: Some(ResidualPrecision::F64),
            steps: [0, 1],
            stencil_points: match self.operator {
                Separable { is_compact: true, .. } => 3usize.pow(axes as u32),
                Separable { order, .. } => 1 + 2 * axes * if order > 2 { axes + 1 } else { 1 },
            },
            bytes: self.diagonal.bytes(),
        })
    }

    fn bytes(&self) -> usize {
        let lists = self
            .weights
            .iter()
            .flatten()
            .map(Weights::bytes)
            .chain(self.chains.iter().map(|chain| size_of_val(&chain[..])));
        self.diagonal.bytes() + self.inner.bytes() + self.modes.bytes() + lists.sum::<usize>()
    }

    fn fill_scratch(&mut self, byte: u8) {
        self.diagonal.buffers_mut().chain([&mut self.inner]).for_each(|buffer| buffer.bytes_mut().fill(byte));
    }
}
