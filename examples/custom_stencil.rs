//! A new operator, defined outside the library: diffusion that is stronger along a slanted direction.

use stencilmg::{Boundary, Data, Domain, Error, Grid, Method, Options, Solver, Stencil, Terms, Weights};

/// `-div(K grad u)`, for a constant, symmetric `K`: a 9-point stencil.
struct Anisotropic {
    domain: Domain,
    /// `K_xx`, `K_xy` and `K_yy`.
    conductivity: [f64; 3],
}

impl Stencil for Anisotropic {
    fn domain(&self) -> &Domain {
        &self.domain
    }

    fn weights(&self) -> Weights<'_> {
        let [xx, xy, yy] = self.conductivity;
        Terms::new(&self.domain).with(-xx, [2, 0]).with(-2.0 * xy, [1, 1]).with(-yy, [0, 2]).into()
    }
}

/// A conductivity of 1 at this angle to the x axis, and of `across` at right angles to that.
fn rotated(angle: f64, across: f64) -> [f64; 3] {
    let (sin, cos) = angle.sin_cos();
    [cos * cos + across * sin * sin, (1.0 - across) * sin * cos, sin * sin + across * cos * cos]
}

fn exact([x, y, _]: [f64; 3]) -> f64 {
    (5.0 * x + 3.0 * y).sin()
}

fn main() -> Result<(), Error> {
    let conductivity @ [xx, xy, yy] = rotated(30f64.to_radians(), 0.25);
    let source = |point| (25.0 * xx + 30.0 * xy + 9.0 * yy) * exact(point);

    println!("cells  method  cycles  largest error");
    for cells in [64, 128, 256, 512] {
        for (name, method) in [("IR", Method::Ir), ("FMG", Method::Fmg)] {
            let domain = Domain::new(&Grid::nodes([cells, cells]), Boundary::dirichlet(Data::function(exact)))?;
            let (f, expected) = (domain.sample(source)?, domain.sample(exact)?);
            let mut u = stencilmg::zeros(domain.shape())?;

            let mut options = Options::default();
            options.method = method;
            let report = Solver::with_options(Anisotropic { domain, conductivity }, options)?.solve(&f, &mut u)?;

            let error = (u - expected).fold(0.0, |largest, error| error.abs().max(largest));
            println!("{cells:5}  {name:6}  {:6}  {error:13.3e}", report.cycles);
        }
    }
    Ok(())
}
