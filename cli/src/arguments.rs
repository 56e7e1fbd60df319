//! The command line.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};

/// Solves Poisson, diffusion and plate equations on rectangular grids, by mixed-precision multigrid
#[derive(Parser)]
#[command(name = "stencilmg", version)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Solve the problem that a TOML file describes
    #[command(after_help = AFTER_HELP)]
    Solve(Solve),
}

#[derive(Args)]
pub struct Solve {
    /// The problem file
    #[arg(value_name = "PROBLEM.toml")]
    pub problem: PathBuf,
    /// Write the solution as .npy (NumPy), .vti or .vtr (ParaView) or .png; may be repeated
    #[arg(short, long = "output", value_name = "OUT")]
    pub outputs: Vec<PathBuf>,
    /// Print the report as one JSON object
    #[arg(long)]
    pub json: bool,
    /// The number of threads, in each rank under mpirun [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
    /// Solve N times from the same guess, and report the least time
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    pub repeat: u32,
}

const AFTER_HELP: &str = r#"The equation is alpha u - div(beta grad u) + gamma laplacian(laplacian(u)) = source. A small problem file:

  [grid]
  cells = [256, 256]
  [equation]
  source = "sin(pi*x) * y"
  [boundary]
  all = { dirichlet = 0 }

Exit status: 0 solved, 1 not converged, 2 bad input. A failed run leaves OUT as it was."#;
