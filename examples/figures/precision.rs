//! What low precision and wide lanes buy.

use stencilmg::probe::Pass;
use stencilmg::{Choice, InstructionSet, Precision, Solver, Stencil};

use crate::row::Target::{AtLeast, AtMost};
use crate::row::{Effort, Row, solve};
use crate::shared::case::{Case, Equation, System, multigrid};
use crate::shared::passes::{Family, name, out_of_cache, pass_seconds};
use crate::shared::timing::Job;

pub fn plan(effort: Effort) -> Vec<Row> {
    let mut double = multigrid();
    (double.precision, double.solution_precision) = (Choice::Uniform(Precision::F64), Choice::Uniform(Precision::F64));
    let row = |case| {
        let times = effort.race([solve(case, double.clone()), solve(case, multigrid())]);
        Row::ratio(format!("all f64 over the default plan, {case}"), times, AtLeast(1.6))
    };
    [effort.poisson(2, 4096), effort.poisson(3, 256)].map(row).into()
}

pub fn half(effort: Effort) -> Vec<Row> {
    let rows = |dimensions| {
        let case = effort.poisson(dimensions, out_of_cache(Equation::Laplacian, dimensions).cells);
        let mut probes = [Precision::F32, Precision::F16].map(|precision| Family::Single.probe(&case, precision));
        [Pass::Residual, Pass::Sweep].map(|pass| {
            let times = effort.race(probes.each_mut().map(|probe| Box::new(move || pass_seconds(probe, pass)) as Job));
            Row::ratio(format!("f32 over f16, {}, {case}", name(pass)), times, AtLeast(1.4))
        })
    };
    [2, 3].into_iter().flat_map(rows).collect()
}

/// The default plan should be the fastest, both for Poisson's equation and for a time step, whose κ suits f16.
pub fn half_solve(effort: Effort) -> Vec<Row> {
    let rows = |(case, is_step): (Case, bool)| {
        let job = |precision| {
            let (alpha, mut options) = (if is_step { 0.1 * case.cells.pow(2) as f64 } else { 0.0 }, multigrid());
            options.precision = precision;
            let stencil = case.laplacian().with_coefficients(alpha, 1.0).expect("a valid case");
            let mut system = System::new(stencil, options);
            Box::new(move || system.solve_seconds()) as Job
        };
        let (half, single) = (Precision::F16, Precision::F32);
        let plans =
            [Choice::Auto, Choice::Uniform(half), Choice::PerLevel(vec![single, half]), Choice::Uniform(single)];
        let [default, others @ ..] = effort.race(plans.map(job));
        let names = ["f16 on all levels", "f16 below the finest", "f32 on all levels"];
        let kind = if is_step { "time step" } else { "Poisson" };
        names.into_iter().zip(others).map(move |(name, time)| {
            Row::ratio(format!("the default plan over {name}, {kind} {}", case.size()), [default, time], AtMost(1.05))
        })
    };
    let (square, cube) = (effort.poisson(2, 4096), effort.poisson(3, 256));
    [(cube, false), (cube, true), (square, true)].into_iter().flat_map(rows).collect()
}

/// A good guess needs only three digits of a solve, which f16 has.
pub fn half_step(effort: Effort) -> Vec<Row> {
    let row = |case: Case| {
        let job = |precision| {
            let mut options = multigrid();
            (options.precision, options.rtol) = (precision, 1e-3);
            let stencil =
                case.laplacian().with_coefficients(0.1 * case.cells.pow(2) as f64, 1.0).expect("a valid case");
            let f = stencil.domain().sample(|[x, y, z]| (40.0 * x * y + z).sin()).expect("it fits");
            let (mut solver, mut before) = (Solver::with_options(stencil, options).expect("a valid case"), &f * 0.0);
            solver.solve(&(0.999 * &f), &mut before).expect("it converges");
            let mut u = before.clone();
            Box::new(move || {
                u.assign(&before);
                solver.solve(&f, &mut u).expect("it converges").solve_seconds
            }) as Job
        };
        let fine_in_half = Choice::PerLevel(vec![Precision::F16, Precision::F16, Precision::F32]);
        let times = effort.race([fine_in_half, Choice::Auto].map(job));
        Row::ratio(
            format!("f16 on the two finest levels over the default plan, warm step {}", case.size()),
            times,
            AtLeast(0.9),
        )
    };
    [effort.poisson(2, 4096), effort.poisson(3, 256)].map(row).into()
}

/// A medium reads its couplings in f16 by default. The grains are rough, so their coarse levels are graphs.
pub fn half_couplings(effort: Effort) -> Vec<Row> {
    let rows = |(case, has_grains): (Case, bool)| {
        let job = |precision| {
            let (mut medium, mut options) = (case.medium(), multigrid());
            if has_grains {
                let grains = case.conductivity(&medium).mapv(|beta| if beta > 1.0 { 1e3 } else { 1.0 });
                medium.set_beta(&grains).expect("positive values");
            }
            options.precision = precision;
            let mut system = System::new(medium, options);
            Box::new(move || system.solve_seconds()) as Job
        };
        let [default, others @ ..] =
            effort.race([Choice::Auto, Choice::Uniform(Precision::F32), Choice::Uniform(Precision::F64)].map(job));
        let kind = if has_grains { "grains" } else { "smooth medium" };
        ["f32", "f64"].into_iter().zip(others).map(move |(name, time)| {
            Row::ratio(format!("{name} over f16 couplings, {kind} {}", case.size()), [time, default], AtLeast(1.0))
        })
    };
    let [square, cube] = [effort.case(Equation::Medium, 2, 2048), effort.case(Equation::Medium, 3, 160)];
    [(square, false), (cube, false), (cube, true)].into_iter().flat_map(rows).collect()
}

/// The portable code has registers half as wide as those of AVX2, and no fused multiply-add.
pub fn back_ends(effort: Effort) -> Vec<Row> {
    let row = |(case, set): (Case, InstructionSet)| {
        let mut options = multigrid();
        options.instruction_set = Some(set);
        let times = effort.race([solve(case, options), solve(case, multigrid())]);
        Row::ratio(format!("{set} over the best back end, {case}"), times, AtMost(2.5))
    };
    let cases = [effort.poisson(2, 1024), effort.poisson(3, 128), effort.case(Equation::Biharmonic, 2, 1024)];
    let narrower = || InstructionSet::available().filter(|set| Some(*set) != InstructionSet::available().last());
    cases.into_iter().flat_map(|case| narrower().map(move |set| (case, set))).map(row).collect()
}
