//! The command line.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};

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
    /// Find the effective conductivity and the tortuosity of a segmented image
    #[command(after_help = AFTER_CONDUCTIVITY)]
    Conductivity(Conductivity),
}

#[derive(Args)]
pub struct Solve {
    /// The problem file
    #[arg(value_name = "PROBLEM.toml")]
    pub problem: PathBuf,
    /// Write the solution as .npy (NumPy), .vti or .vtr (ParaView) or .png; may be repeated. With [time], a name with {}
    /// is written for each snapshot, .pvd is a series for ParaView, and .apng an animation
    #[arg(short, long = "output", value_name = "OUT")]
    pub outputs: Vec<PathBuf>,
    #[command(flatten)]
    pub common: Common,
    /// Solve N times from the same guess, and report the least time
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    pub repeat: u32,
}

#[derive(Args)]
pub struct Conductivity {
    /// A TIFF stack, a folder of TIFF slices, an .npy file or a text table of labels, in 2D or 3D; pages, rows and columns are x, y and z
    #[arg(value_name = "IMAGE")]
    pub image: PathBuf,
    /// The conductivity K of the voxels with this label; may be repeated. Other labels do not conduct
    #[arg(long = "phase", value_name = "LABEL=K", required = true, allow_hyphen_values = true, value_parser = phase)]
    pub phases: Vec<Phase>,
    /// The axis along which the current flows; may be repeated [default: every axis]
    #[arg(long = "axis", value_name = "AXIS", ignore_case = true)]
    pub axes: Vec<Axis>,
    /// The sides of a voxel along x, y and z, as in 3,1,1 [default: what a TIFF states, or else a cube]
    #[arg(long, value_name = "SIDES", value_delimiter = ',', value_parser = length)]
    pub spacing: Vec<f64>,
    /// The relative error that a conductivity may have
    #[arg(long, value_name = "E", default_value = "1e-5", value_parser = accuracy)]
    pub accuracy: f64,
    /// Write the magnitude of the flux along the first axis as .png, .npy, .vti or .vtr; may be repeated
    #[arg(short, long = "output", value_name = "OUT")]
    pub outputs: Vec<PathBuf>,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args)]
pub struct Common {
    /// Print the report as one JSON object
    #[arg(long)]
    pub json: bool,
    /// The number of threads, in each rank under mpirun [default: RAYON_NUM_THREADS, OMP_NUM_THREADS, or one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
}

#[derive(Clone, Copy)]
pub struct Phase {
    pub label: f64,
    pub conductivity: f64,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Axis {
    X,
    Y,
    Z,
}

fn phase(text: &str) -> Result<Phase, String> {
    let number = |text: &str| text.trim().parse().ok().filter(|number: &f64| number.is_finite());
    match text.split_once('=').and_then(|(label, conductivity)| number(label).zip(number(conductivity))) {
        Some((label, conductivity)) if conductivity >= 0.0 => Ok(Phase { label, conductivity }),
        Some(_) => Err("a conductivity cannot be negative".into()),
        None => Err("expected two finite numbers, a label and its conductivity, as in 255=1".into()),
    }
}

fn length(text: &str) -> Result<f64, &'static str> {
    text.trim()
        .parse()
        .ok()
        .filter(|length: &f64| length.is_normal() && *length > 0.0)
        .ok_or("expected a positive length")
}

fn accuracy(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|accuracy| 0.0 < *accuracy && *accuracy < 1.0).ok_or("expected a number between 0 and 1")
}

const AFTER_CONDUCTIVITY: &str =
    "The two faces across the axis are held at 1 and 0, and the others are sealed. For pores of label 0:

  stencilmg conductivity scan.tif --phase 0=1 -o flux.png

Exit status: 0 measured or blocked, 1 not converged, 2 bad input.";

const AFTER_HELP: &str = r#"The equation is alpha u - div(beta grad u) + gamma laplacian(laplacian(u)) = source. A small problem file:

  [grid]
  cells = [256, 256]
  [equation]
  source = "sin(pi*x) * y"
  [boundary]
  all = { dirichlet = 0 }

With a [time] table it is stepped in time, with capacity du/dt added on the left:

  [time]
  initial = "x * y"
  until = 0.1
  snapshots = 20

Exit status: 0 solved, 1 not converged or a step failed, 2 bad input. A failed run leaves OUT as it was, but for the snapshots
that it took."#;
