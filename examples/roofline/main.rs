//! Measures this machine's ceilings, and how near the passes of the finest level come to them on all threads. It prints
//! the tables, and writes them to `roofline.md` beside the picture `roofline.png`.
//!
//!     cargo run --release --example roofline [-- [--quick] DIRECTORY]
//!
//! `--quick` only shows that the tool works: its grids are too small and its timings too short to mean anything.

mod ceilings;
mod count;
mod picture;
#[path = "../../benches/shared/mod.rs"]
mod shared;
mod tables;

use std::error::Error;
use std::path::PathBuf;
use std::{env, fs};

use ceilings::Ceilings;
use count::Work;
use shared::case::{Case, Equation};
use shared::passes::{Family, out_of_cache, pass_seconds};
use shared::timing::{best, pools};
use stencilmg::Precision;
use stencilmg::probe::Pass;

/// One pass, timed.
struct Sample {
    case: Case,
    in_cache: bool,
    pass: Pass,
    precision: Precision,
    work: Work,
    seconds: f64,
}

impl Sample {
    /// The least times that its flops and its bytes allow.
    fn floors(&self, ceilings: &Ceilings) -> [f64; 2] {
        let bandwidth = if self.in_cache { ceilings.holding(self.work.footprint) } else { ceilings.memory() };
        let flops = self.work.flops.iter().zip(&ceilings.peaks).map(|(flops, peak)| flops / peak.flops).sum();
        [flops, self.work.bytes / bandwidth.better()]
    }
}

fn time_passes(case: Case, in_cache: bool, budget: f64, samples: &mut Vec<Sample>) {
    eprintln!("{case}");
    for (family, precision) in Family::all().filter(|(family, _)| !family.passes(case.equation).is_empty()) {
        let mut probe = family.probe(&case, precision);
        for &pass in family.passes(case.equation) {
            let (work, seconds) =
                (Work::of(pass, &case, &probe.anatomy()), best(budget, || pass_seconds(&mut probe, pass)));
            samples.push(Sample { case, in_cache, pass, precision, work, seconds });
        }
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let (flags, paths): (Vec<_>, Vec<_>) = env::args_os().skip(1).partition(|word| word == "--quick");
    if paths.len() > 1 || paths.iter().any(|path| path.to_string_lossy().starts_with('-')) {
        return Err("usage: roofline [--quick] [DIRECTORY]".into());
    }
    let (quick, directory) = (!flags.is_empty(), paths.first().map_or_else(|| PathBuf::from("."), PathBuf::from));
    fs::create_dir_all(&directory)?;
    let (budget, largest) = if quick { (0.0, 64 << 20) } else { (0.15, 1 << 30) };

    eprintln!("ceilings");
    let (pools, mut samples) = (pools(), Vec::new());
    let ceilings = pools.iter().map(|pool| Ceilings::measure(pool, budget, largest)).collect::<Result<Vec<_>, _>>()?;
    let (pool, roof) = pools.last().zip(ceilings.last()).expect("there is a pool");
    for (equation, dimensions) in Equation::ALL.into_iter().flat_map(|equation| [(equation, 2), (equation, 3)]) {
        let large = out_of_cache(equation, dimensions);
        let large = if quick { Case { cells: large.cells / 6, ..large } } else { large };
        pool.install(|| time_passes(large, false, budget, &mut samples));
        pool.install(|| time_passes(Case::in_cache(equation, dimensions), true, budget / 5.0, &mut samples));
    }
    samples.sort_by_key(|sample| (sample.case.equation as u8, sample.case.dimensions, sample.pass as u8));

    let warning = if quick { "A quick run: these numbers mean nothing.\n\n" } else { "" };
    let text = format!("{warning}{}{}", tables::ceilings(&ceilings), tables::passes(&samples, roof));
    print!("{text}");
    fs::write(directory.join("roofline.md"), text)?;
    picture::draw(&samples, roof)?.save(directory.join("roofline.png"))?;
    eprintln!("wrote roofline.md and roofline.png in {}", directory.display());
    Ok(())
}
