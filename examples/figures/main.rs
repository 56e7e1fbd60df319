//! Measures every ratio that the project holds itself to, and prints each beside its target as a Markdown table. The two
//! sides of a ratio take turns in one run, and each counts its best time.
//!
//!     cargo run --release --example figures [-- [--quick] NAME...]
//!
//! The names are those of the first column. `scale` needs about 8 GB. `--quick` only shows that the tool works: its
//! grids are too small and its timings too short to mean anything.

mod grids;
mod order;
mod plates;
mod precision;
mod reuse;
mod row;
#[path = "../../benches/shared/mod.rs"]
mod shared;

use std::env;
use std::process::ExitCode;

use row::{Effort, Row};

type Figure = fn(Effort) -> Vec<Row>;

const FIGURES: [(&str, Figure); 19] = [
    ("plan", precision::plan),
    ("f16", precision::half),
    ("f16-solve", precision::half_solve),
    ("f16-step", precision::half_step),
    ("f16-medium", precision::half_couplings),
    ("back-ends", precision::back_ends),
    ("grids", grids::variants),
    ("shapes", grids::shapes),
    ("scale", grids::scale),
    ("threads", grids::threads),
    ("small-threads", grids::small_threads),
    ("small", grids::small),
    ("plate", grids::plate),
    ("real-plates", plates::real_plates),
    ("order", order::order),
    ("setup", reuse::setup),
    ("update", reuse::update),
    ("medium-update", reuse::medium_update),
    ("memory", reuse::memory),
];

fn main() -> ExitCode {
    let (flags, names): (Vec<_>, Vec<_>) = env::args().skip(1).partition(|word| word == "--quick");
    let known = FIGURES.map(|(name, _)| name);
    if let Some(unknown) = names.iter().find(|name| !known.contains(&name.as_str())) {
        eprintln!("error: no figure is called `{unknown}`; there are {}", known.join(", "));
        return ExitCode::from(2);
    }
    let effort = Effort { quick: !flags.is_empty() };
    if effort.quick {
        println!("A quick run: these numbers mean nothing.\n");
    }
    println!("On {} threads, unless a row says otherwise.\n", rayon::current_num_threads());
    println!("| name | figure | from | measured | target | met |\n|---|---|---|---|---|---|");
    for (name, figure) in FIGURES.into_iter().filter(|(name, _)| names.is_empty() || names.iter().any(|n| n == name)) {
        figure(effort).iter().for_each(|row| println!("| {name} | {row} |"));
    }
    ExitCode::SUCCESS
}
