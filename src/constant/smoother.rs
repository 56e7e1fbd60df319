//! Turns a choice of smoother into the steps that a level takes.

use std::f64::consts::PI;

use stencilmg_stencils::galerkin::Molecule;
use stencilmg_stencils::points_of;

use super::kernels::{Bounds, Colour, Colouring, Columns, Footprint, Step, Transfer};
use crate::options::{Method, Options, Smoother};
use crate::plan::Facts;

/// The over-relaxation of the default cycle for second order. `examples/fit_weights.rs` finds these.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct OverRelaxation {
    /// For each half sweep on the finest level.
    pub finest: [f64; 8],
    /// For each half sweep on the second level.
    pub second: [f64; 6],
    /// For each sweep on the others.
    pub others: [f64; 4],
}

impl OverRelaxation {
    /// For a level that is coarsened along one, two and three axes.
    pub const FITTED: [Self; 3] = [
        Self { finest: [1.08; 8], second: [1.08; 6], others: [1.08; 4] },
        Self {
            finest: [1.126, 1.251, 1.276, 1.474, 1.342, 1.353, 0.885, 0.835],
            second: [1.259, 1.125, 1.12, 1.135, 1.0, 1.0],
            others: [1.078, 1.024, 1.144, 1.0],
        },
        Self {
            finest: [1.186, 1.22, 1.267, 1.486, 1.429, 1.12, 1.216, 1.093],
            second: [1.192, 1.124, 0.961, 1.121, 1.404, 1.666],
            others: [1.085, 1.056, 1.12, 1.123],
        },
    ];
}

/// The sweeps that those weights are for, before and after the coarse correction: on the finest level, the second and
/// the others.
const FITTED_SWEEPS: [[[usize; 2]; 3]; 3] =
    [[[0, 3], [1, 2], [1, 2]], [[0, 4], [1, 1], [1, 2]], [[0, 4], [1, 2], [1, 3]]];

/// The over-relaxation of any other cycle.
const UNFITTED: f64 = 1.1;

/// The over-relaxation of each half sweep on the finest level of full multigrid, by the axes that it is coarsened along.
/// The rough error of an interpolant alternates along one axis, and on a cube a sweep with 3/2 and 1 removes just that.
/// Ending on 1 leaves the black points no defect to compute.
const AFTER_INTERPOLATION: [[f64; 6]; 3] = {
    let flat = [UNFITTED, UNFITTED, UNFITTED, 1.0, UNFITTED, 1.0];
    [flat, flat, [1.5, 1.0, UNFITTED, 1.0, 1.5, 1.0]]
};

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// The default for second order: red-black for a star, and otherwise by rows, with fitted weights.
    Fitted {
        is_red_black: bool,
    },
    /// The default for second order on a level with one axis. Its coarse correction is exact at the points that are kept,
    /// so plain Gauss-Seidel starts with the others, which leaves almost nothing.
    Line {
        keeps_even: bool,
    },
    Chosen(Smoother),
}

/// A level's smoother, and its sweeps before and after the coarse correction.
#[derive(Clone, Copy)]
pub struct Relaxation {
    kind: Kind,
    sweeps: [usize; 2],
    level: usize,
    /// How many axes the level is coarsened along.
    axes: usize,
    /// Whether it has the sweeps that [`AFTER_INTERPOLATION`] is for.
    follows_interpolation: bool,
}

/// The steps before and after the coarse correction.
#[derive(Default)]
pub struct Schedule {
    pub before: Vec<Step>,
    pub after: Vec<Step>,
}

/// What the steps of a level depend on.
pub struct Setting<'a> {
    pub colouring: &'a Colouring,
    pub spectrum: &'a Spectrum,
    pub over_relaxation: &'a [OverRelaxation; 3],
    /// If rows are cut into tiles, each half of a row is a step of its own, so that it can lag behind the other.
    pub cuts_rows: bool,
}

impl Relaxation {
    /// What the options ask for, or else what is measured to give the shortest solve.
    pub fn choose(options: &Options, facts: &Facts, footprint: &Footprint, transfer: Option<&Transfer>) -> Self {
        let axes = transfer.map_or([false; 3], Transfer::coarsened).into_iter().filter(|is| *is).count().max(1);
        // Full multigrid takes one cycle whatever its rate, and its error estimate is measured for the fitted one.
        let is_fmg = options.method == Method::Fmg;
        let line = transfer.filter(|_| !is_fmg).and_then(|transfer| for_line(transfer, facts.index));
        let fitted = Kind::Fitted { is_red_black: facts.index == 0 && footprint.is_star() };
        let (kind, sweeps) = match (facts.order, facts.index) {
            (2, _) if facts.points == 1 => (Kind::Chosen(Smoother::GaussSeidel(1.0)), [0, 1]),
            // Relaxation turns the rough error of an interpolant into a smooth one, so the coarse correction follows.
            (2, 0) if is_fmg => (fitted, [2, 1]),
            // In 3D the coarse levels are dear, and fewer sweeps there are measured to cost it no accuracy.
            (2, level) if is_fmg && axes == 3 => (fitted, [1, level.min(2)]),
            (2, level) => line.unwrap_or((fitted, FITTED_SWEEPS[axes - 1][level.min(2)])),
            (_, 0) => (Kind::Chosen(Smoother::Chebyshev), [0, 6]),
            (_, 1) => (Kind::Chosen(Smoother::Chebyshev), [0, 5]),
            _ => (Kind::Chosen(Smoother::Chebyshev), [3, 3]),
        };
        let follows_interpolation = is_fmg && options.sweeps.is_none();
        let planned = Self { kind, sweeps, level: facts.index, axes, follows_interpolation };
        if facts.is_solved_exactly(options) {
            return planned;
        }
        let (kind, sweeps) = match options.smoother {
            Smoother::Auto => (kind, sweeps),
            Smoother::Chebyshev => (Kind::Chosen(Smoother::Chebyshev), [3, 3]),
            chosen => (Kind::Chosen(chosen), [1, 1]),
        };
        Self { kind, sweeps: options.sweeps.unwrap_or(sweeps), ..planned }
    }

    pub fn is_in_place(&self) -> bool {
        matches!(self.kind, Kind::Fitted { .. } | Kind::Line { .. } | Kind::Chosen(Smoother::GaussSeidel(_)))
    }

    /// Whether it divides by the diagonal.
    pub fn divides(&self) -> bool {
        !matches!(self.kind, Kind::Chosen(Smoother::Richardson(_)))
    }

    pub fn sweeps(&self) -> [usize; 2] {
        self.sweeps
    }

    /// The steps before and after the coarse correction as users count them: a sweep of Gauss-Seidel is two.
    pub fn steps(&self) -> [usize; 2] {
        let is_double = self.is_in_place() || matches!(self.kind, Kind::Chosen(Smoother::DoubleSweep(..)));
        self.sweeps.map(|sweeps| if is_double { 2 * sweeps } else { sweeps })
    }

    /// A bound on the steps of a cycle, symmetric or not.
    pub fn most_steps(&self, colouring: &Colouring) -> usize {
        (self.sweeps[0] + self.sweeps[1] + 1) * (2 * colouring.row_colours()).max(colouring.chessboard_colours())
    }

    /// The same smoother with its sweeps shared out evenly, for a symmetric cycle.
    pub fn balanced(self) -> Self {
        Self { sweeps: [(self.sweeps[0] + self.sweeps[1]).div_ceil(2); 2], follows_interpolation: false, ..self }
    }

    /// Sets the steps.
    pub fn schedule(&self, setting: &Setting, Schedule { before, after }: &mut Schedule) {
        for (steps, first, count) in [(before, 0, self.sweeps[0]), (after, self.sweeps[0], self.sweeps[1])] {
            steps.clear();
            (0..count).for_each(|sweep| self.sweep(setting, first + sweep, [sweep, count], steps));
        }
    }

    /// Sets the steps of a cycle whose way down mirrors its way up.
    pub fn schedule_symmetric(&self, setting: &Setting, schedule: &mut Schedule) {
        self.balanced().schedule(setting, schedule);
        schedule.before.clear();
        schedule.before.extend(schedule.after.iter().rev().map(|step| step.transposed()));
    }

    /// Adds the steps of one sweep, given its number in the cycle, and which of how many it is on its way down or up.
    fn sweep(&self, setting: &Setting, number: usize, [sweep, count]: [usize; 2], steps: &mut Vec<Step>) {
        let Setting { colouring, spectrum, .. } = setting;
        let jacobi = |omega: f64| Step::Jacobi { omega: omega / spectrum.bounds.scaled };
        let gauss_seidel = |index, columns, omega| Step::GaussSeidel { colour: Colour { index, columns }, omega };
        let by_rows = |omega: [f64; 2]| {
            let halves: &[_] = if setting.cuts_rows { &[Columns::Even, Columns::Odd] } else { &[Columns::EvenThenOdd] };
            (0..colouring.row_colours()).flat_map(move |row| {
                halves.iter().map(move |&half| gauss_seidel(row, half, omega[2 * row / colouring.row_colours()]))
            })
        };
        match self.kind {
            Kind::Fitted { is_red_black: true } => {
                // Red on a seam follows red elsewhere.
                let colours = [0, 2, 1, 3].into_iter().filter(|&colour| colour < colouring.chessboard_colours());
                let omega = |colour: usize| self.fitted(setting, 2 * number + colour % 2);
                steps.extend(colours.map(|colour| gauss_seidel(colour, Columns::RedBlack, omega(colour))));
            }
            Kind::Fitted { is_red_black: false } => {
                steps.extend(by_rows([0, 1].map(|half| self.fitted(setting, 2 * number + half))))
            }
            Kind::Line { keeps_even: false } => steps.extend(by_rows([1.0; 2])),
            Kind::Line { keeps_even: true } => steps.extend(by_rows([1.0; 2]).rev().map(Step::transposed)),
            Kind::Chosen(Smoother::GaussSeidel(omega)) => steps.extend(by_rows([omega.min(spectrum.most_omega()); 2])),
            Kind::Chosen(Smoother::Richardson(omega)) => {
                steps.push(Step::Jacobi { omega: omega / spectrum.bounds.norm })
            }
            Kind::Chosen(Smoother::Jacobi(omega)) => steps.push(jacobi(omega)),
            Kind::Chosen(Smoother::DoubleSweep(first, second)) => steps.extend([first, second].map(jacobi)),
            Kind::Chosen(Smoother::Chebyshev | Smoother::Auto) => {
                steps.push(Step::Jacobi { omega: spectrum.root(sweep, count).recip() });
            }
        }
    }

    /// The weight of a half sweep. As the diagonal comes to dominate, as in a short time step, it falls to 1.
    fn fitted(&self, Setting { over_relaxation, spectrum, .. }: &Setting, half_sweep: usize) -> f64 {
        let weights = &over_relaxation[self.axes - 1];
        let omega = match (self.kind, self.level) {
            (Kind::Fitted { is_red_black: true }, _) if self.follows_interpolation => {
                AFTER_INTERPOLATION[self.axes - 1][half_sweep]
            }
            _ if self.sweeps != FITTED_SWEEPS[self.axes - 1][self.level.min(2)] => UNFITTED,
            (Kind::Fitted { is_red_black: true }, _) => weights.finest[half_sweep],
            (_, 0) => UNFITTED,
            (_, 1) => weights.second[half_sweep],
            _ => weights.others[half_sweep / 2],
        };
        1.0 + (omega - 1.0) * spectrum.bounds.retained.clamp(0.0, 1.0).powi(2)
    }

    /// What the sweeps of a cycle leave of a mode of `D⁻¹A` with this eigenvalue, at most.
    fn leaves(&self, schedule: &Schedule, eigenvalue: f64, spectrum: &Spectrum) -> f64 {
        // Richardson's weights act on `A` itself.
        let diagonal = if self.divides() { 1.0 } else { spectrum.bounds.inverse.recip() };
        let left = |step: &Step| match *step {
            Step::Jacobi { omega } => (1.0 - omega * diagonal * eigenvalue).abs(),
            // By Young's theory a sweep does what two steps of Jacobi do, but no better than its over-relaxation.
            Step::GaussSeidel { colour: Colour { index: 0, columns }, omega } if columns != Columns::Odd => {
                (1.0 - omega.min(1.0) * eigenvalue.min(1.0)).powi(2).max((omega - 1.0).abs())
            }
            Step::GaussSeidel { .. } => 1.0,
        };
        schedule.before.iter().chain(&schedule.after).map(left).product()
    }

    /// Whether relaxation alone does a cycle's work, even on the smoothest mode.
    pub fn suffices(&self, schedule: &Schedule, spectrum: &Spectrum) -> bool {
        self.leaves(schedule, 1.0 - spectrum.bounds.retained, spectrum) < 0.01
    }

    /// About the share of a rough error that a cycle removes, counting a half as all.
    pub fn damping(&self, schedule: &Schedule, spectrum: &Spectrum) -> f64 {
        let [bottom, top] = spectrum.interval().map(|eigenvalue| self.leaves(schedule, eigenvalue, spectrum));
        (2.0 * (1.0 - bottom.max(top))).clamp(f64::MIN_POSITIVE, 1.0)
    }
}

/// The smoother and the sweeps of a level, if it has a single axis. A period of odd length takes one sweep more, since
/// the two points at its seam have one colour.
fn for_line(transfer: &Transfer, level: usize) -> Option<(Kind, [usize; 2])> {
    let mut axes = transfer.bands.interpolation.iter().filter(|band| band.classes.len > 1);
    let (band, None) = (axes.next()?, axes.next()) else { return None };
    let even_in_middle = (band.classes.len as isize - 1) / 4 * 2;
    let keeps_even = band.entries(even_in_middle).any(|(_, weight)| weight.hi == 1.0);
    let [before, after] = if level == 0 { [0, 2] } else { [1, 1] };
    Some((Kind::Line { keeps_even }, [before, after + usize::from(band.periodic && band.classes.len % 2 == 1)]))
}

impl Step {
    fn transposed(self) -> Self {
        let Step::GaussSeidel { colour, omega } = self else { return self };
        let columns = match colour.columns {
            Columns::EvenThenOdd => Columns::OddThenEven,
            Columns::OddThenEven => Columns::EvenThenOdd,
            columns => columns,
        };
        Step::GaussSeidel { colour: Colour { columns, ..colour }, omega }
    }
}

/// What a smoother needs to know of the eigenvalues of `D⁻¹A`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Spectrum {
    pub bounds: Bounds,
    /// The range of the modes that the next level cannot see.
    rough: [f64; 2],
}

/// No stencil that a point smoother suits has rough modes below this share of its largest eigenvalue.
const LEAST_ROUGH: f64 = 1.0 / 64.0;

/// The share of the weight at which Gauss-Seidel could diverge that it is kept to.
const SAFE_SHARE: f64 = 0.95;

impl Spectrum {
    /// From the Fourier symbol of a central row, at the frequencies 0, π/2 and π of each axis.
    pub fn new(bounds: Bounds, row: &Molecule, footprint: &Footprint, coarsened: [bool; 3]) -> Self {
        let mut rough = [f64::INFINITY, 0.0f64];
        for quarters in points_of(footprint.reach.map(|reach| 0..if reach > 0 { 3 } else { 1 })) {
            let phase = |tap: [isize; 3]| (0..3).map(|axis| tap[axis] * quarters[axis] as isize).sum::<isize>();
            let term = |tap| row.at(tap) * [1.0, 0.0, -1.0, 0.0][(phase(tap) & 3) as usize];
            let symbol = footprint.taps().map(term).sum::<f64>() / row.at([0; 3]);
            rough[1] = rough[1].max(symbol);
            if (0..3).any(|axis| coarsened[axis] && quarters[axis] > 0) || coarsened == [false; 3] {
                rough[0] = rough[0].min(symbol);
            }
        }
        Self { bounds, rough }
    }

    /// The most over-relaxation that Gauss-Seidel is given. Columns of one colour are relaxed at once, and where they
    /// are coupled, it diverges before ω reaches 2.
    fn most_omega(&self) -> f64 {
        if self.bounds.within_colour > 0.0 { SAFE_SHARE * 2.0 / (1.0 + self.bounds.within_colour) } else { 2.0 }
    }

    /// A root of the Chebyshev polynomial of a degree. They come from alternate ends, so that no partial product grows.
    fn root(&self, index: usize, degree: usize) -> f64 {
        let root = if index.is_multiple_of(2) { index / 2 } else { degree - 1 - index / 2 };
        let [bottom, top] = self.interval();
        0.5 * (top + bottom + (top - bottom) * (PI * (root as f64 + 0.5) / degree as f64).cos())
    }

    /// The interval for Chebyshev. Its polynomials are below 1 up to the sum of the ends, which covers every mode.
    fn interval(&self) -> [f64; 2] {
        let top = self.rough[1].min(self.bounds.scaled);
        let bottom = self.rough[0].max(LEAST_ROUGH * top).min(top);
        [bottom, top.max(1.01 * self.bounds.scaled - bottom)]
    }
}
