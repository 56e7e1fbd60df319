//! A row of the table, and how its times are taken.

use std::fmt;

use stencilmg::Options;

use crate::shared::case::{Case, Equation, multigrid};
use crate::shared::timing::{Job, best_of};

#[derive(Clone, Copy)]
pub struct Effort {
    pub quick: bool,
}

impl Effort {
    /// A quick run shrinks the large grids.
    pub fn case(self, equation: Equation, dimensions: usize, cells: usize) -> Case {
        let shrinks = self.quick && cells.pow(dimensions as u32) > 1 << 19;
        Case::new(equation, dimensions, if shrinks { cells / 8 } else { cells })
    }

    pub fn poisson(self, dimensions: usize, cells: usize) -> Case {
        self.case(Equation::Laplacian, dimensions, cells)
    }

    /// The best time of each job.
    pub fn race<const N: usize>(self, mut jobs: [Job; N]) -> [f64; N] {
        let budget = if self.quick { 0.0 } else { 0.5 * N as f64 };
        best_of(budget, &mut jobs).try_into().expect("a time for each job")
    }

    /// The best time of a default solve of each case, per unknown.
    pub fn per_unknown<const N: usize>(self, cases: [Case; N]) -> [f64; N] {
        let times = self.race(cases.map(|case| solve(case, multigrid())));
        std::array::from_fn(|index| times[index] / cases[index].unknowns() as f64)
    }
}

pub fn solve(case: Case, options: Options) -> Job<'static> {
    let mut system = case.system(options);
    Box::new(move || system.solve_seconds())
}

#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
}

pub struct Row {
    pub figure: String,
    /// The two numbers whose quotient is the value.
    pub from: String,
    pub value: f64,
    pub target: Target,
}

impl Row {
    /// The first time over the second.
    pub fn ratio(figure: String, [above, below]: [f64; 2], target: Target) -> Self {
        Self { figure, from: format!("{} / {}", time(above), time(below)), value: above / below, target }
    }
}

fn time(seconds: f64) -> String {
    let units = [(1.0, "s"), (1e-3, "ms"), (1e-6, "µs")];
    let (size, unit) = units.into_iter().find(|&(size, _)| seconds >= size).unwrap_or((1e-9, "ns"));
    let count = seconds / size;
    format!("{count:.*} {unit}", usize::from(count < 100.0) + usize::from(count < 10.0))
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { figure, from, value, target } = self;
        let (sign, bound, met) = match target {
            Target::AtLeast(bound) => ('≥', bound, value >= bound),
            Target::AtMost(bound) => ('≤', bound, value <= bound),
        };
        write!(f, "{figure} | {from} | {value:.2} | {sign} {bound} | {}", if met { "yes" } else { "**no**" })
    }
}
