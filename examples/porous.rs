//! The effective conductivity of a porous medium, from the flux under a unit drop in potential. It draws porous.png.

use std::error::Error;

use stencilmg::ndarray::{Array2, Axis};
use stencilmg::{Boundary, Condition, Data, Grid, Medium, Solver, Stencil};

const CELLS: usize = 384;
/// The conductivity of the grains, over that of the fluid in the pores.
const GRAIN: f64 = 1e-3;

/// The conductivity along x, and the magnitude of the flux in each cell.
fn conduct(solver: &mut Solver<Medium>, beta: &Array2<f64>) -> Result<(f64, Array2<f64>), Box<dyn Error>> {
    solver.update(|medium| medium.set_beta(beta))?;
    let mut u = Array2::zeros(beta.dim());
    let report = solver.solve(&Array2::<f64>::zeros(beta.dim()), &mut u)?;
    eprintln!("solved in {} cycles", report.cycles);
    let (mut x, mut y) = (Array2::zeros((CELLS + 1, CELLS)), Array2::zeros((CELLS, CELLS + 1)));
    solver.stencil().fluxes(&u, 0, &mut x)?;
    solver.stencil().fluxes(&u, 1, &mut y)?;
    let speed = |(i, j)| 0.5 * f64::hypot(x[[i, j]] + x[[i + 1, j]], y[[i, j]] + y[[i, j + 1]]);
    Ok((x.index_axis(Axis(0), CELLS).sum() / CELLS as f64, Array2::from_shape_fn(beta.dim(), speed)))
}

/// Overlapping discs at random places.
fn grains() -> Array2<f64> {
    let mut state = 7u64;
    let mut random = || {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 40) as f64 / f64::from(1 << 24) * CELLS as f64
    };
    let discs: Vec<_> = (0..150).map(|_| (random(), random(), 8.0 + random() / 40.0)).collect();
    Array2::from_shape_fn((CELLS, CELLS), |(i, j)| {
        if discs.iter().any(|(x, y, radius)| (i as f64 - x).hypot(j as f64 - y) < *radius) { GRAIN } else { 1.0 }
    })
}

fn main() -> Result<(), Box<dyn Error>> {
    let boundary = Boundary::no_flux().with_axis(0, Condition::Dirichlet(Data::function(|[x, ..]| 1.0 - x)));
    let mut solver = Solver::new(Medium::new(&Grid::cells([CELLS; 2]), boundary)?)?;

    // Layers conduct with their harmonic mean in series, and their arithmetic mean in parallel.
    let layers = Array2::from_shape_fn((CELLS, CELLS), |(i, _)| if i / 12 % 2 == 0 { GRAIN } else { 1.0 });
    let means = [
        ("series", layers.clone(), 2.0 / (1.0 + 1.0 / GRAIN)),
        ("parallel", layers.reversed_axes(), 0.5 * (1.0 + GRAIN)),
    ];
    for (name, beta, exact) in means {
        let (found, _) = conduct(&mut solver, &beta)?;
        println!("layers in {name}: {found:.9}, exact {exact:.9}");
        assert!((found / exact - 1.0).abs() < 1e-6);
    }

    let beta = grains();
    let (conductivity, flux) = conduct(&mut solver, &beta)?;
    let porosity = beta.iter().filter(|&&beta| beta == 1.0).count() as f64 / beta.len() as f64;
    println!("grains at a porosity of {porosity:.3}: {conductivity:.6}");
    let points = [0, 1].map(|axis| solver.stencil().domain().points(axis));
    let title = format!("square root of the flux; conductivity {conductivity:.3}");
    stencilmg_plot::field(&title, &flux.sqrt(), &points)?.save("porous.png")?;
    Ok(())
}
