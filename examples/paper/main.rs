//! Measures the claims of McCormick, Benzaken and Tamstorf for Poisson and the biharmonic. It prints the numbers, and
//! draws the plots of docs/paper.md.
//!
//!     cargo run --release --example paper [DIRECTORY]

mod figures;
mod measure;
mod model;

use std::error::Error;
use std::path::PathBuf;
use std::{env, fs};

use model::Equation;
use stencilmg_plot::{Chart, charts};

fn main() -> Result<(), Box<dyn Error>> {
    let directory = env::args_os().nth(1).map_or_else(|| PathBuf::from("."), PathBuf::from);
    fs::create_dir_all(&directory)?;
    let save = |name: &str, panels: [Chart; 2]| -> Result<(), Box<dyn Error>> {
        let path = directory.join(format!("paper-{name}.png"));
        charts(&panels)?.save(&path)?;
        eprintln!("wrote {}", path.display());
        Ok(())
    };
    let [poisson, biharmonic] = Equation::BOTH;

    eprintln!("1/4: the cost of rounding, and the limit of refinement");
    save("floor", [figures::floor(poisson)?, figures::floor(biharmonic)?])?;
    eprintln!("2/4: refinement, cycle by cycle");
    save("refinement", [figures::history(poisson)?, figures::history(biharmonic)?])?;
    eprintln!("3/4: the V-cycle in low precision");
    let ([left_rate, left_change], [right_rate, right_change]) =
        (figures::cycle(poisson)?, figures::cycle(biharmonic)?);
    save("rate", [left_rate, right_rate])?;
    save("perturbation", [left_change, right_change])?;
    eprintln!("4/4: full multigrid");
    save("fmg", [figures::fmg(poisson)?, figures::fmg(biharmonic)?])
}
