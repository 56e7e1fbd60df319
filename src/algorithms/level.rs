//! What the algorithms ask of a level.
//!
//! A level may put work off until a number is wanted, and do the next step early, so as to fuse them into one pass over
//! memory. That is why steps which look local are handed the coarse level too.

/// A level's part in a cycle on `A x = b`. Whatever sets `b` also sets `x` to 0.
pub trait Level<C>: Sized {
    /// `x ← S(x)`, and `b_c ← Pᵀ (b - A x)`.
    fn smooth_and_restrict(&mut self, coarse: &mut Self, context: &mut C);

    /// `x ← S(x + P x_c)`.
    fn prolong_and_smooth(&mut self, coarse: &mut Self, context: &mut C);

    /// `x ← S(S(x))`, on the coarsest level, where that is enough.
    fn smooth(&mut self, context: &mut C);

    /// Whether a coarse level has had all its cycles. Only the two-grid cycles ask for more than one.
    fn is_solved(&self) -> bool;
}

/// A level that improves a solution of `A u = f` with cycles, each of the two in a precision of its own.
pub trait Refinement<C>: Level<C> {
    /// `b ← f - A u`. If it is likely to be the last, a level may only measure it, until a cycle does follow.
    fn residual(&mut self, coarse: Option<&mut Self>, is_likely_last: bool, context: &mut C) -> Residual;

    /// `u ← u + x`.
    fn correct(&mut self, coarse: Option<&mut Self>, context: &mut C);

    /// The part of `‖b‖` that rounding `x` leaves in `b - A x`, or `None` if no second cycle can improve `x`.
    fn rounding_in_defect(&self) -> Option<f64> {
        None
    }

    /// `‖b - A x‖`, in the precision of the cycle, if a second cycle can improve `x`.
    fn defect(&mut self, _coarse: Option<&mut Self>, _context: &mut C) -> f64 {
        f64::INFINITY
    }

    /// Saves `u`, if the iteration is one that could diverge and the level cannot make it again.
    fn keep_iterate(&mut self, _context: &mut C) {}

    /// The inner products of `x` and of the search direction `p`, which is 0 after a restart.
    fn products(&mut self, coarse: Option<&mut Self>, restarts: bool, context: &mut C) -> Products;

    /// `p ← x + beta p`, and `u ← u + step p`.
    fn advance(&mut self, beta: f64, step: f64, context: &mut C);

    /// `f_c ← Pᵀ f`. Boundary data enter through a lift `l`, which `u` starts as; then `f - A l` is restricted.
    fn restrict_source(&mut self, coarse: &mut Self, context: &mut C);

    /// `u ← l + P u_c`, or `u ← 0` on the coarsest level.
    fn interpolate_solution(&mut self, coarse: Option<&mut Self>, context: &mut C);
}

/// The first level, and the next if there is one.
pub fn coarse_pair<L>(levels: &mut [L]) -> (&mut L, Option<&mut L>) {
    let (fine, coarser) = levels.split_first_mut().expect("a hierarchy has a level");
    (fine, coarser.first_mut())
}

/// A true residual, with what was measured on the way to it. `A` is scaled to a norm of about 1, so residuals and
/// solutions are in the same units.
#[derive(Clone, Copy, Debug, Default)]
pub struct Residual {
    /// The 2-norm.
    pub norm: f64,
    /// The 2-norm that rounding `u` can explain.
    pub noise: f64,
    /// With the first residual of a guess, the 2-norm of the right-hand side.
    pub source: Option<f64>,
    /// The caller's residuals times this give ours.
    pub scale: f64,
    /// The max norm of `u`, and the most that rounding it to its format can change it by.
    pub solution_max: f64,
    pub solution_rounding: f64,
    /// What was added to `u` since the last residual.
    pub correction: Option<Correction>,
    /// If that came from an exact solver, the error that its rounding may have left, in the max norm.
    pub doubt: f64,
    /// Only in a medium.
    pub balance: Option<Balance>,
}

/// How well the fluxes of a solution balance, in the units of its residual.
#[derive(Clone, Copy, Debug)]
pub struct Balance {
    /// About the most that the flux through a cut is off by.
    pub imbalance: f64,
    /// All that enters and leaves through sources, walls and held points.
    pub throughput: f64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Correction {
    pub max_norm: f64,
    /// `sqrt(x·b)`, which is near the energy norm of the error before it.
    pub energy: f64,
}

/// What conjugate gradients need to know of `x` and the search direction `p`, in any one unit.
#[derive(Clone, Copy, Debug)]
pub struct Products {
    pub x_b: f64,
    pub p_b: f64,
    pub x_ax: f64,
    pub p_ax: f64,
    /// What rounding may have added to `x·A x`; infinite if `A` is known to be definite.
    pub noise: f64,
}

/// The cycles that start on a coarse level within one cycle of the level above.
#[derive(Clone, Copy, PartialEq)]
pub enum Visits {
    Count(usize),
    UntilExact,
}

impl Visits {
    /// The most cycles that stand for an exact coarse solve. They stop sooner once the defect no longer falls.
    pub const MOST: usize = 400;
}
