//! The level at which the cycles end in an exact solve.

use stencilmg_stencils::{StencilError, Terms};

use super::kernels::{Affine, Array, Operand, Stage};
use super::level::{Context, Level, Scale};
use crate::direct::Coarsest;
use crate::driver::Cost;
use crate::options::{Choice, Options};
use crate::simd::Simd;

/// The cycles of a solve.
const CYCLES: f64 = 5.0;

/// In the unit of a [`Cost`]: what a cycle spends on a coarse level, and on each of its points.
const LEVEL: f64 = 6000.0;
const POINT: f64 = 6.0;

/// The finest of the coarse levels whose exact solves cost less than the cycles that they replace.
pub fn exact_level(
    levels: &[Level],
    terms: &Terms,
    options: &Options,
    simd: Simd,
) -> Result<Option<(usize, Coarsest)>, StencilError> {
    if !options.leaves_the_method_open() || options.precision != Choice::Auto {
        return Ok(None);
    }
    for (index, level) in levels.iter().enumerate().skip(1).filter(|(_, level)| level.mesh.partition.is_none()) {
        let tail: f64 = levels[index..].iter().map(|level| LEVEL + POINT * level.facts.points as f64).sum();
        let pays = |cost: Cost| Cost { solve: CYCLES * cost.solve, ..cost }.each(options.is_one_off) < CYCLES * tail;
        if let Some(solver) = Coarsest::if_it_pays(&level.tensor, terms, simd, pays)? {
            return Ok(Some((index, solver)));
        }
    }
    Ok(None)
}

impl Level {
    /// `x ← A⁻¹ b`, through a copy in natural order.
    pub(super) fn solve_exactly(&mut self, Context { crew, coarsest, memory, problem, .. }: &mut Context) {
        let (solver, precision) = (coarsest.as_deref_mut().expect("the level has one"), self.plan.cycle.arithmetic());
        let mut copy = |solver: &mut Coarsest, to, from, factor| {
            let mut values = solver.values(precision);
            let mut context =
                Context { crew, coarsest: None, memory: *memory, problem: *problem, extra: None, is_symmetric: false };
            let values = Array::of_mut(&mut values, [0, 1, 2], self.mesh.dense());
            self.run_alone(Stage::assign(to, from, Affine::set(factor)), Some(values), &mut context);
        };
        copy(solver, Operand::Extra, Operand::B, 1.0);
        let (unit, max_norm) = (self.state.b.unit, solver.solve(precision));
        let x = Scale::of(Scale::measured(unit, max_norm).max_norm);
        copy(solver, self.state.x_operand, Operand::Extra, unit / x.unit);
        self.state.x = Some(x);
        self.state.cycles += 1;
    }
}
