//! What low precision buys.

use stencilmg::probe::Pass;
use stencilmg::{Choice, Options, Precision};

use crate::row::Target::AtLeast;
use crate::row::{Effort, Row, solve};
use crate::shared::case::Equation;
use crate::shared::passes::{Family, name, out_of_cache, pass_seconds};
use crate::shared::timing::Job;

pub fn plan(effort: Effort) -> Vec<Row> {
    let mut double = Options::default();
    (double.precision, double.solution_precision) = (Choice::Uniform(Precision::F64), Choice::Uniform(Precision::F64));
    let row = |case| {
        let times = effort.race([solve(case, double.clone()), solve(case, Options::default())]);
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
