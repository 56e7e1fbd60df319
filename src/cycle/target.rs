//! The end of a level's cycle: what becomes of its result `y`, and what is measured of it on the way.
#![expect(unsafe_code, reason = "it hands views to the threads")]

use std::mem;

use super::smoother::Schedule;
use super::{Context, Level};
use crate::Precision;
use crate::precision::power_of_two;
use crate::simd::kernel::{Affine, Tally};
use crate::simd::{Patch, Rect, Simd, View};
use crate::sweep::{Ascent, Field, Output, Problem, Scaled, Source, Tallies};

/// What becomes of a cycle's result `y`.
pub enum Target<'a> {
    /// `u ← u + y`.
    Add(Scaled<'a>),
    Set(Scaled<'a>),
    Store(&'a mut Field),
}

/// The size of a correction `y`, and of the solution that it was added to.
#[derive(Clone, Copy, Debug, Default)]
pub struct Change {
    pub peak: f64,
    /// `sqrt(y·r)`, which is near the energy norm of the error before the cycle. It is negative if `y·r` is.
    pub energy: f64,
    pub solution_peak: f64,
    pub solution_norm: f64,
    /// The norm of `r - A y`, if that was made.
    pub updated: Option<f64>,
}

impl Change {
    /// Records the solution from a tally of its stored numbers.
    pub fn with_solution(self, tally: Tally, scale: f64, points: usize) -> Self {
        let norm = if tally.squares.is_normal() { tally.squares.sqrt() } else { tally.peak * (points as f64).sqrt() };
        Self { solution_peak: tally.peak * scale, solution_norm: norm * scale, ..self }
    }
}

/// What conjugate gradients need to know of `y` and a direction `p`. Both stand for their stored numbers, `A` is over
/// the level's norm, and `r` is in the units of `A y`.
#[derive(Clone, Copy, Debug)]
pub struct Products {
    /// `y·r` and `p·r`.
    pub slopes: [f64; 2],
    /// `y·A y` and `p·A y`.
    pub curvatures: [f64; 2],
}

/// Tallies the products of `y` and of `p` with `r` and with `r - A y`.
fn multiply(simd: Simd, [y, p, r, defect]: [Patch; 4], rect: Rect) -> Tallies {
    [(y, r), (p, r), (y, defect), (p, defect)].map(|(a, b)| simd.dot(a, b, rect, defect.precision()))
}

impl Level {
    /// Finishes the cycle on this level.
    pub(super) fn ascend(&mut self, context: &mut Context, coarse: Option<&mut Level>, mut target: Target) -> Change {
        let (simd, unit) = (context.workers.simd, self.unit_of_result(coarse.as_deref()));
        let (to, keep) = target.open(unit);
        let (map, scale) = (Affine { keep, ..Affine::set(unit / to.scale) }, to.scale);
        let sink = |Output { y, b, plane, rect, .. }: Output| {
            let written = simd.assign_tallied(to.view.plane(plane), y, rect, map);
            let product = b.filter(|_| keep != 0.0).map(|b| simd.dot(y, b, rect, Precision::F32));
            [Some(written), product, None, None].map(Option::unwrap_or_default)
        };
        let [written, product, ..] = self.prolong_and_smooth(context, coarse, to.view, false, &sink);

        let peak = if keep != 0.0 { product.peak * unit } else { written.peak * scale };
        if let Target::Store(field) = target {
            field.peak = peak;
        }
        let change = Change { peak, energy: self.energy(product.sum, unit), ..Change::default() };
        change.with_solution(written, scale, self.facts.points)
    }

    /// Finishes the cycle in the level's own `correction`, and takes its products in the same pass.
    pub(super) fn ascend_and_multiply(
        &mut self,
        context: &mut Context,
        coarse: Option<&mut Level>,
        p: View,
    ) -> (Change, Products) {
        let (simd, mut correction) = (context.workers.simd, mem::take(&mut self.correction));
        let to = correction.write(self.unit_of_result(coarse.as_deref())).view;
        let sink = |Output { y, b, defect, plane, rect }: Output| {
            simd.assign(to.plane(plane), y, rect, Affine::set(1.0));
            let (b, defect) = b.zip(defect).expect("an ascent that relaxes and checks");
            multiply(simd, [y, p.plane(plane), b, defect], rect)
        };
        let tallies = self.prolong_and_smooth(context, coarse, p, true, &sink);
        self.correction = correction;
        self.products(tallies, 1.0)
    }

    /// The products of a `correction` that is already stored.
    pub(super) fn multiply(&self, context: &mut Context, p: View) -> (Change, Products) {
        let (simd, y, r) = (context.workers.simd, self.correction.read(), self.rhs.read());
        let problem = Problem { solution: Some(y), source: Some(&Source::plain(r)) };
        let tallies = self.operator.residual_in(self.arithmetic(), context.workers, problem, &|defect, plane, rect| {
            multiply(simd, [y.view.plane(plane), p.plane(plane), r.view.plane(plane), defect], rect)
        });
        self.products(tallies, r.scale / self.operator.residual_unit(problem))
    }

    /// Hands over a `correction` that is already stored.
    pub(super) fn hand_over(&self, context: &mut Context, mut target: Target) -> Change {
        let (simd, mesh) = (context.workers.simd, &self.operator.mesh);
        let (y, r) = (self.correction.read(), self.rhs.read());
        // SAFETY: the job touches only the piece that it is given.
        let product = unsafe {
            context
                .workers
                .each(mesh, &|plane, rect| simd.dot(y.view.plane(plane), r.view.plane(plane), rect, Precision::F64))
        };
        let peak = product.peak * y.scale;
        let (to, keep) = target.open(power_of_two(peak));
        let (map, scale) = (Affine { keep, ..Affine::set(y.scale / to.scale) }, to.scale);
        // SAFETY: the job touches only the piece that it is given.
        let written = unsafe {
            context
                .workers
                .each(mesh, &|plane, rect| simd.assign_tallied(to.view.plane(plane), y.view.plane(plane), rect, map))
        };
        if let Target::Store(field) = target {
            field.peak = peak;
        }
        let energy = self.energy(product.sum * (r.scale / self.operator.norm / y.scale), y.scale);
        Change { peak, energy, ..Change::default() }.with_solution(written, scale, self.facts.points)
    }

    /// A power of two near the peak of `y`.
    pub(super) fn unit_of_result(&self, coarse: Option<&Level>) -> f64 {
        power_of_two((self.rhs.unit() * self.gain).max(coarse.map_or(0.0, |coarse| coarse.correction.unit())))
    }

    /// Runs the ascent, whose `sink` is to touch `target`. If it `checks`, the sink gets `b - A y` too.
    fn prolong_and_smooth(
        &mut self,
        context: &mut Context,
        coarse: Option<&mut Level>,
        target: View,
        checks: bool,
        sink: &dyn Fn(Output) -> Tallies,
    ) -> Tallies {
        let (unit, arithmetic) = (self.unit_of_result(coarse.as_deref()), self.arithmetic());
        let coarse = coarse.map(|coarse| (coarse.correction.read(), &coarse.operator.mesh));
        let Schedule { before, after } = &self.schedules[usize::from(context.symmetric)];
        let ascent = Ascent { rhs: self.rhs.read(), coarse, before, after, unit, arithmetic, target, checks };
        self.operator.ascend(context.workers, ascent, sink)
    }

    /// From the tallies of [`multiply`], whose `r` was over this factor.
    fn products(&self, [yr, pr, yd, pd]: Tallies, factor: f64) -> (Change, Products) {
        let (slopes, unit) = ([yr.sum * factor, pr.sum * factor], self.correction.scale);
        (
            Change { peak: yr.peak * unit, energy: self.energy(slopes[0], unit), ..Change::default() },
            Products { slopes, curvatures: [slopes[0] - yd.sum, slopes[1] - pd.sum] },
        )
    }

    /// `sqrt(y·r)`, from that product with `y` over `unit`, and `r` over the norm too.
    fn energy(&self, product: f64, unit: f64) -> f64 {
        product.signum() * product.abs().sqrt() * self.operator.norm.sqrt() * unit
    }
}

impl Target<'_> {
    /// Where to write a result of about `unit`, and how much to keep of what is there.
    fn open(&mut self, unit: f64) -> (Scaled<'_>, f64) {
        match self {
            Target::Add(to) => (*to, 1.0),
            Target::Set(to) => (*to, 0.0),
            Target::Store(field) => (field.write(unit), 0.0),
        }
    }
}
