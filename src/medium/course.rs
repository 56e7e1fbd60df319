//! A solve in a medium, as the driver sees it.

use rayon::prelude::*;
use stencilmg_stencils::{Stencil, StencilError};

use super::level::{Coarse, Level};
use super::refinement::Refining;
use super::solve::Loaded;
use super::vectors::U;
use super::{Engine, Task};
use crate::algorithms::{Attainable, Pace, Refinement, Residual, Stopping, Trust, coarse_pair};
use crate::comm::most;
use crate::driver::{Back, Course, DOUBTFUL, Outer, Trial, rough_value, run_trial};
use crate::options::{Choice, Method};
use crate::precision::Precision;
use crate::report::Status;

/// Graphs would be faster than coarse grids that fall behind this.
const PACE_OF_GRIDS: Pace = Pace { share: 0.1, cycles: 3 };

/// The discretisation error of a smooth solution is taken to be at least this share of it, times the mesh size squared.
const DISCRETISATION: f64 = 0.05;

/// Corrections that have settled stay below this share of `u`.
const NOISE: f64 = 1e-14;

/// What a solve may change of the cycle.
#[derive(Clone, Copy, PartialEq)]
struct Cycle {
    grids_are_slow: bool,
    precision: Precision,
    understatement: f64,
}

pub struct Solve<'a> {
    pub engine: &'a mut Engine,
    task: Task<'a>,
    /// Copies the problem in, with its guess or without.
    load: &'a dyn Fn(&mut Engine, bool) -> Option<Loaded>,
    pub loaded: Loaded,
    /// The one that `u` will end in.
    format: Precision,
    first_cycle: Cycle,
}

impl<'a> Solve<'a> {
    /// Returns `None` if some value is not finite.
    pub fn new(
        engine: &'a mut Engine,
        task: Task<'a>,
        load: &'a dyn Fn(&mut Engine, bool) -> Option<Loaded>,
        format: Precision,
    ) -> Option<Self> {
        let (loaded, first_cycle) = (load(engine, true)?, engine.cycle_in_use());
        let mut solve = Self { engine, task, load, loaded, format, first_cycle };
        solve.start();
        Some(solve)
    }

    fn reload(&mut self, with_guess: bool) {
        self.loaded = (self.load)(self.engine, with_guess).expect("it was finite before");
        self.start();
    }

    fn start(&mut self) {
        let Self { engine: Engine { levels, context, norm, .. }, loaded, format, .. } = self;
        context.is_symmetric = false;
        context.refining = Refining::new(loaded.scale / *norm, format.unit_roundoff());
        (context.refining.unit, context.refining.is_zero) = (loaded.size, !loaded.has_guess);
        if loaded.has_guess {
            levels[0].measure_source(context);
        }
    }

    /// Coarse grids that fall behind it give way to graphs, and then graphs to a cycle in f64. A smoother of the caller's
    /// may be slow on any medium, so then only a rough one is blamed, or one that is in doubt.
    fn least_pace(&self) -> Option<Pace> {
        let (engine, options) = (&*self.engine, self.task.options);
        if engine.context.coarse == Coarse::Graphs {
            let is_low = options.precision == Choice::Auto && engine.levels[0].operator.precision() < Precision::F64;
            return is_low.then_some(Pace::OF_ROUNDING);
        }
        let is_to_blame = options.leaves_the_smoother_open() || engine.survey.is_rough || engine.is_in_doubt();
        (engine.may_use_graphs && is_to_blame).then_some(PACE_OF_GRIDS)
    }
}

impl Engine {
    fn cycle_in_use(&self) -> Cycle {
        let Self { grids_are_slow, understatement, .. } = *self;
        Cycle { grids_are_slow, precision: self.levels[0].operator.precision(), understatement }
    }

    fn is_in_doubt(&self) -> bool {
        self.understatement > DOUBTFUL && self.may_use_graphs
    }

    /// Moves to graphs unless coarse grids that are in doubt pass a trial. It spoils `u` and `f`.
    pub(super) fn settle_doubt(&mut self, task: Task) -> Result<(), StencilError> {
        if !self.is_in_doubt() {
            return Ok(());
        }
        let load = |engine: &mut Self, _| Some(engine.load_trial());
        let mut trial = Solve::new(self, task, &load, Precision::F64).expect("it is finite");
        match run_trial(&mut trial)? {
            Some(understatement) => self.understatement = understatement,
            None => _ = trial.strengthen()?,
        }
        Ok(())
    }

    fn load_trial(&mut self) -> Loaded {
        let (Level { operator, vectors, .. }, layout) = (&mut self.levels[0], self.layout);
        let ([u, f], mesh) = (vectors.problem_mut(), &operator.mesh);
        mesh.map(f, |_| 0.0);
        mesh.lines_mut(u).enumerate().for_each(|(line, u)| {
            for (column, (u, &flags)) in u.iter_mut().zip(operator.flags(mesh.at(line))).enumerate() {
                *u = if flags > 0 { rough_value(layout.grid_point(mesh.at(line), column)) } else { 0.0 };
            }
        });
        Loaded { scale: 1.0, size: 1.0, balanced: Default::default(), has_guess: true }
    }

    /// Sets `b` to the residual.
    fn measure_residual(&mut self) -> Residual {
        let (finest, coarse) = coarse_pair(&mut self.levels[..self.depth]);
        finest.residual(coarse, true, &mut self.context)
    }
}

impl Course for Solve<'_> {
    fn attainable(&self) -> Attainable {
        let engine @ Engine { condition, understatement, extremes, .. } = &*self.engine;
        let (mesh, axes) = (&engine.levels[0].operator.mesh, self.task.medium.domain().axes());
        let cell: f64 = axes.iter().map(|axis| axis.spacing().sqrt() * axis.mean_area().sqrt()).product();
        // Graphs interpolate by constants, so their first correction is large, and the second says nothing of their rate.
        let is_full_on_graphs = self.task.options.method == Method::Fmg && engine.context.coarse == Coarse::Graphs;
        Attainable {
            unknowns: mesh.unknowns(),
            condition: *condition,
            order: 2,
            energy_unit: cell / engine.norm.sqrt(),
            compliance: condition * understatement.max(1.0) / extremes.least_coupling.min(extremes.least_leak),
            roundings: NOISE / self.format.unit_roundoff(),
            sensitivity: 0.0,
            explained_error: self.loaded.balanced.explained_error,
            source_noise: 0.0,
            resolves_discretisation: engine.facts().resolves(self.format.unit_roundoff()),
            // Interpolation knows nothing of the boundary data, so the first correction can be as large as they are.
            least_discretisation: Some(DISCRETISATION / (mesh.longest() as f64).powi(2)),
            trust: Trust { understatement: understatement.max(f64::from(is_full_on_graphs)), ..Trust::WARY },
            may_diverge: false,
            least_pace: self.least_pace(),
        }
    }

    fn uses_conjugate_gradients(&self) -> bool {
        self.engine.uses_conjugate_gradients()
    }

    fn has_coarse_grid(&self) -> bool {
        self.engine.depth > 1
    }

    fn iterate(&mut self, outer: Outer, stopping: &mut Stopping) -> Result<(), StencilError> {
        if let Outer::FullMultigrid(_) = outer {
            stopping.start_from(self.engine.measure_residual());
        }
        let Engine { levels, depth, context, .. } = self.engine;
        outer.run(&mut levels[..*depth], stopping, context)?;
        if stopping.report.status == Status::Diverged {
            // A value that is not finite may have got to where passes would never clear it.
            levels[..*depth].iter_mut().for_each(|level| level.vectors.cycle.clear());
        }
        Ok(())
    }

    fn drop_guess(&mut self) {
        self.reload(false);
    }

    fn strengthen(&mut self) -> Result<Option<Precision>, StencilError> {
        self.engine.fit_finest(self.task.medium)?;
        let raises = self.engine.context.coarse == Coarse::Graphs;
        if raises {
            self.engine.set_precision(Precision::F64, Precision::F64, U)?;
        } else {
            self.engine.grids_are_slow = true;
            self.engine.fit_graphs(self.task.options)?;
        }
        Ok(raises.then_some(Precision::F64))
    }

    fn settle(&mut self, stopping: &Stopping) -> Option<Residual> {
        let (mut balances, [u, f]) = self.engine.problem();
        balances.balance(u, f);
        if self.format == Precision::F32 {
            balances.mesh.map(u, |u| f64::from(u as f32));
        }
        let (is_rounded, has_leaked) =
            (self.format == Precision::F32 || balances.regions.has_any(), balances.regions.has_leaks());
        self.engine.context.refining.is_zero &= !has_leaked;
        (has_leaked || (is_rounded && stopping.residual_shows(0.0))).then(|| self.engine.measure_residual())
    }

    fn go_back(&mut self) -> Result<Back, StencilError> {
        if self.engine.cycle_in_use() != self.first_cycle {
            self.engine.grids_are_slow = self.first_cycle.grids_are_slow;
            self.engine.fit(self.task)?;
            self.engine.understatement = self.first_cycle.understatement;
        }
        self.reload(true);
        Ok(Back::ToStart)
    }
}

impl Trial for Solve<'_> {
    fn is_in_doubt(&self) -> bool {
        self.engine.is_in_doubt()
    }

    fn balanced_max_norm(&mut self) -> f64 {
        let (mut balances, [u, f]) = self.engine.problem();
        balances.balance(u, f);
        most(balances.communicator, [balances.mesh.max_norm(u, balances.simd)])[0]
    }
}
