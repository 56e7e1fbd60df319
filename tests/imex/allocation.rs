//! No step allocates, the first included.

use stencilmg::imex::{Scheme, Stepper, Steps};
use stencilmg::ndarray::{ArrayViewD, ArrayViewMutD, IxDyn, azip};
use stencilmg::{Biharmonic, Boundary, Datum, Face, Grid, Laplacian, Stencil};

use crate::problems::{SCHEMES, bumps, field};

fn decay(_: f64, [u]: [ArrayViewD<f64>; 1], [n]: [ArrayViewMutD<f64>; 1]) {
    azip!((n in n, u in u) *n = -u);
}

fn allocations(mut stepper: Stepper<impl Stencil, IxDyn>, scheme: Scheme) -> u64 {
    let steps = if scheme == Scheme::Ark3 { Steps::adaptive(1e-3, 1e-3) } else { Steps::fixed(0.02) };
    let counted = allocation_counter::measure(|| {
        // Each of these lengths needs other levels and precisions.
        [1e-9, 1e-2, 1e-6, 1e-4, 0.1].into_iter().for_each(|dt| stepper.step(dt, decay).unwrap());
        stepper.advance_to(0.2, steps, decay).unwrap();
    });
    counted.count_total
}

#[test]
fn steps_allocate_nothing() {
    // The counter sees one thread, so that thread is the whole pool.
    rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap().install(|| {
        for scheme in SCHEMES {
            let driven = field(Laplacian::new(&Grid::nodes([40, 31]), Boundary::dirichlet(0.0)).unwrap(), 1e-6, bumps)
                .with_boundary(|t, stencil| stencil.domain_mut().set_boundary_data(Face::X_LOW, Datum::Value, |_| t));
            assert_eq!(allocations(Stepper::new(scheme, [driven]).unwrap(), scheme), 0, "{scheme:?}");
            let closed = field(Biharmonic::new(&Grid::nodes([12, 9, 10]), Boundary::no_flux()).unwrap(), 1e-6, bumps);
            assert_eq!(allocations(Stepper::new(scheme, [closed]).unwrap(), scheme), 0, "{scheme:?}");
        }
    });
}
