//! A solve on a plate, as the driver sees it.

use stencilmg_stencils::{Stencil, StencilError};

use super::kernels::{B, F, U};
use super::solve::Loaded;
use super::strength::Strength;
use super::{Engine, Task};
use crate::algorithms::{Attainable, LEAST_ERROR, Refinement, Residual, Stopping, Trust, coarse_pair};
use crate::driver::{Back, Course, Outer, Trial, rough_value, run_trial};
use crate::precision::Precision;
use crate::report::Status;

/// The correction that rounding can make, as a share of `u`: at least the first, and the second times the points along an
/// axis to the power 1.5, since the errors of the moments add up as a random walk.
const NOISE: [f64; 2] = [1e-11, 4e-16];

/// The discretisation error of a smooth solution is taken to be at least this share of it, times the mesh size squared.
const DISCRETISATION: f64 = 0.05;

/// Copies a problem in, with its guess or without. It gives `None` if some value is not finite.
pub type Load<'a> = dyn Fn(&mut Engine, bool) -> Option<Loaded> + 'a;

pub struct Solve<'a> {
    engine: &'a mut Engine,
    task: Task<'a>,
    load: &'a Load<'a>,
    pub loaded: Loaded,
    /// The one that `u` will end in.
    format: Precision,
    first_strength: Strength,
}

impl<'a> Solve<'a> {
    pub fn new(engine: &'a mut Engine, task: Task<'a>, load: &'a Load<'a>, format: Precision) -> Option<Self> {
        let (loaded, first_strength) = (load(engine, true)?, engine.strength);
        let mut solve = Self { engine, task, load, loaded, format, first_strength };
        solve.start();
        Some(solve)
    }

    fn reload(&mut self, with_guess: bool) {
        self.loaded = (self.load)(self.engine, with_guess).expect("it was finite before");
        self.start();
    }

    fn start(&mut self) {
        self.engine.context.start(self.loaded.scale / self.engine.fitted.norm, self.format.unit_roundoff(), false);
        self.engine.context.source = self.loaded.source;
        self.engine.note_load();
    }
}

impl Engine {
    /// Factors a plate whose cycle is in doubt, unless that passes a trial. It spoils `u` and `f`.
    pub(super) fn settle_doubt(&mut self, task: Task) -> Result<(), StencilError> {
        while self.is_in_doubt() {
            let load = |engine: &mut Self, _| Some(engine.load_trial());
            match run_trial(&mut Solve::new(self, task, &load, Precision::F64).expect("it is finite"))? {
                measured @ Some(_) => self.strength.tried = measured,
                None => self.factor(task)?,
            }
        }
        Ok(())
    }

    fn load_trial(&mut self) -> Loaded {
        let layout = self.layout;
        self.read::<f64>(F, None, false);
        self.change(U, |row, u, volumes| {
            for (column, (u, &volume)) in u.iter_mut().zip(volumes).enumerate() {
                *u = if volume > 0.0 { rough_value(layout.point(row, column)) } else { 0.0 };
            }
        });
        Loaded { scale: 1.0, removed_mean: None, source: None }
    }

    /// Sets `b` to the residual.
    pub(super) fn measure_residual(&mut self) -> Residual {
        let (finest, coarse) = coarse_pair(&mut self.levels);
        finest.residual(coarse, true, &mut self.context)
    }

    fn note_load(&mut self) {
        self.levels[0].with_pieces(&mut self.context, |pieces, vectors, site| pieces.note_load(vectors, site));
    }

    fn balance(&mut self) {
        if self.context.pieces.has_any() {
            self.levels[0].balance(&mut self.context);
        }
        if self.fitted.floats {
            self.centre();
        }
    }
}

impl Course for Solve<'_> {
    fn attainable(&self) -> Attainable {
        let (engine, roundoff) = (&*self.engine, self.format.unit_roundoff());
        let (mesh, longest) = (&engine.levels[0].mesh, engine.levels[0].mesh.longest() as f64);
        Attainable {
            unknowns: mesh.points(),
            condition: engine.fitted.condition,
            order: 4,
            energy_unit: (self.task.plate.domain().cell_volume() / engine.fitted.norm).sqrt(),
            compliance: f64::INFINITY,
            roundings: (NOISE[1] * longest.powf(1.5)).clamp(NOISE[0], LEAST_ERROR) / roundoff,
            sensitivity: 0.0,
            explained_error: 0.0,
            source_noise: 0.0,
            resolves_discretisation: engine.facts().resolves(roundoff),
            // Interpolation knows nothing of the held values, so the first correction can be as large as they are.
            least_discretisation: Some(DISCRETISATION / longest.powi(2)),
            trust: Trust { understatement: engine.understatement(), ..Trust::WARY },
            may_diverge: false,
            least_pace: Some(engine.pace()),
        }
    }

    fn uses_conjugate_gradients(&self) -> bool {
        self.engine.uses_conjugate_gradients()
    }

    fn has_coarse_grid(&self) -> bool {
        self.engine.levels.len() > 1
    }

    fn iterate(&mut self, outer: Outer, stopping: &mut Stopping) -> Result<(), StencilError> {
        if let Outer::FullMultigrid(_) = outer {
            stopping.start_from(self.engine.measure_residual());
        }
        outer.run(&mut self.engine.levels, stopping, &mut self.engine.context)?;
        if stopping.report.status == Status::Diverged {
            self.engine.levels.iter_mut().for_each(|level| level.vectors.clear(B..U));
        }
        Ok(())
    }

    fn drop_guess(&mut self) {
        self.reload(false);
    }

    fn strengthen(&mut self) -> Result<Option<Precision>, StencilError> {
        let raised = self.engine.strengthen(self.task)?;
        self.engine.note_load();
        Ok(raised)
    }

    fn settle(&mut self, stopping: &Stopping) -> Option<Residual> {
        let engine = &mut *self.engine;
        engine.balance();
        if self.format == Precision::F32 {
            engine.change(U, |_, u, _| u.iter_mut().for_each(|u| *u = f64::from(*u as f32)));
        }
        let is_rounded = engine.fitted.floats || self.format == Precision::F32;
        let shows = engine.context.pieces.has_any() || (is_rounded && stopping.residual_shows(0.0));
        shows.then(|| engine.measure_residual())
    }

    fn go_back(&mut self) -> Result<Back, StencilError> {
        if self.engine.strength != self.first_strength {
            self.engine.refit(self.task, self.first_strength)?;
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
        self.engine.balance();
        self.engine.change(U, |_, _, _| ())
    }
}
