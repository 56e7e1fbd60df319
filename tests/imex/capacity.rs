//! A capacity, a potential, and fields that are counted at run time.

use stencilmg::imex::{Divergence, Field, Integrator, Scheme, Stepper, Steps, System};
use stencilmg::ndarray::{ArrayD, ArrayViewD, Dimension};
use stencilmg::{Boundary, Coordinates, Error, Grid, Laplacian, Medium, Options, Plate, Solver, Stencil};

use crate::problems::{SCHEMES, bumps, distance, field, solver};

fn integral(stencil: &impl Stencil, density: ArrayViewD<f64>) -> f64 {
    let volume = |index: &[usize]| stencil.domain().volume([0, 1, 2].map(|axis| index.get(axis).copied().unwrap_or(0)));
    density.indexed_iter().map(|(index, value)| volume(index.slice()) * value).sum()
}

/// Stretched, radial, periodic and with nodes on their walls. The last is shared among threads.
fn closed_media() -> [Medium; 4] {
    let edges: Vec<_> = (0..=14).map(|index| f64::from(index * index + index) / 210.0).collect();
    [
        (Grid::cells([21, 14]).with_edges(1, edges), Boundary::no_flux()),
        (Grid::nodes([13, 9]).with_coordinates(Coordinates::Cylindrical), Boundary::no_flux()),
        (Grid::nodes([9, 2, 8]), Boundary::periodic()),
        (Grid::cells([150, 120]), Boundary::no_flux()),
    ]
    .map(|(grid, boundary)| Medium::new(&grid, boundary).unwrap())
}

fn assert_keeps_its_heat(stencil: impl Stencil + Clone, capacity: &ArrayD<f64>, dt: f64) {
    for scheme in SCHEMES {
        let solver = Solver::with_shift(stencil.clone(), Options::default(), 1.0, dt).unwrap();
        let mut divergence = Divergence::new(&solver).unwrap();
        let field = Field::new(solver, &stencil.domain().sample(bumps).unwrap()).unwrap();
        let mut stepper = Stepper::new(scheme, [field.with_capacity(3.0).unwrap().with_tolerance_of_steps()]).unwrap();
        let before = stepper.values()[0].to_owned();
        stepper
            .advance_to(4.0 * dt, Steps::fixed(dt), |_, [u], [mut n]| divergence.add(&(1e-4 * u.pow2()), &mut n))
            .unwrap();
        let [before, after] = [before.view(), stepper.values()[0].view()].map(|u| capacity * &u);
        let drift = integral(&stencil, after.view()) / integral(&stencil, before.view()) - 1.0;
        assert!(
            drift.abs() < 1e-13 && distance(&after, &before) > 1e-2,
            "{scheme:?}: {drift:e} on {:?}",
            after.shape()
        );
    }
}

#[test]
fn a_sealed_body_keeps_its_heat() {
    let stored = |[x, y, _]: [f64; 3]| if x + y < 0.8 { 40.0 } else { 0.5 };
    for mut medium in closed_media() {
        let solid =
            medium.domain().sample(|[x, y, _]| (x - 0.6).hypot(y - 0.5)).unwrap().mapv(|distance| distance < 0.2);
        let capacity = medium.domain().sample(stored).unwrap() * solid.mapv(|is_solid| f64::from(!is_solid));
        medium.set_solid(&solid).and_then(|()| medium.set_capacity(&capacity)).unwrap();
        assert_keeps_its_heat(medium, &capacity, 1e-2);
    }
    let mut plate = Plate::new(&Grid::nodes([20, 16]), Boundary::free()).unwrap();
    let capacity = plate.domain().sample(stored).unwrap();
    plate.set_capacity(&capacity).unwrap();
    assert_keeps_its_heat(plate, &capacity, 1e-4);
}

/// `u = x² + t` solves `c u_t - u_xx = c - 2`, and every scheme is exact for it.
#[test]
fn every_scheme_follows_a_capacity_that_varies() {
    let mut medium = Medium::new(&Grid::nodes([40]), Boundary::dirichlet(0.0)).unwrap();
    let capacity = medium.domain().sample(|[x, ..]| 1.0 + 20.0 * x).unwrap();
    medium.set_capacity(&capacity).unwrap();
    for scheme in SCHEMES {
        let driven =
            field(medium.clone(), 1e-12, |[x, ..]| x * x).with_capacity(0.5).unwrap().with_boundary(|t, medium| {
                let mut faces = medium.domain().faces();
                faces.try_for_each(|face| {
                    medium.domain_mut().set_boundary_data(face, stencilmg::Datum::Value, |[x, ..]| x * x + t)
                })
            });
        let mut stepper = Stepper::new(scheme, [driven]).unwrap();
        stepper.advance_to(1.0, Steps::fixed(0.25), |_, _, [mut n]| n.assign(&(0.5 * &capacity - 2.0))).unwrap();
        assert!(
            distance(&stepper.values()[0], &medium.domain().sample(|[x, ..]| x * x + 1.0).unwrap()) < 1e-9,
            "{scheme:?}"
        );
    }
    assert!(medium.set_capacity(&(capacity - 1.0)).unwrap_err().to_string().contains("capacity is 0.0 at index [0]"));
}

#[test]
fn the_divergence_of_a_potential_is_minus_the_operator() {
    for (mut medium, has_solid) in
        closed_media().into_iter().flat_map(|medium| [(medium.clone(), false), (medium, true)])
    {
        let mut potential = medium.domain().sample(bumps).unwrap();
        if has_solid {
            medium.set_solid(&potential.mapv(|value| value > 1.8)).unwrap();
        }
        let (mut n, mut expected, mut volumes) = (&potential * 0.0, &potential * 0.0, &potential * 0.0);
        let mut solver = solver(medium, 1e-10);
        solver
            .apply(&potential, &mut expected)
            .and_then(|()| solver.right_hand_side(&(&n + 1.0), &mut volumes))
            .unwrap();
        potential.mapv_inplace(|value| if has_solid && value > 1.8 { f64::NAN } else { value });
        Divergence::new(&solver).unwrap().add(&potential, &mut n).unwrap();
        assert!(distance(&(-n * volumes), &expected) < 1e-12 * distance(&expected, &(&expected * 0.0)), "{solver}");
    }
}

/// Each field feeds the next, so field `k` of an empty chain is `t^k / k!`.
struct Chain(Vec<Solver<Laplacian>>);

impl System for Chain {
    type Stencil = Laplacian;
    type Error = Error;

    fn solver(&mut self, field: usize) -> &mut Solver<Laplacian> {
        &mut self.0[field]
    }

    fn explicit(&mut self, _: f64, u: &[ArrayD<f64>], n: &mut [ArrayD<f64>]) -> Result<(), Error> {
        n[0].fill(0.0);
        n[1..].iter_mut().zip(u).for_each(|(n, u)| n.assign(u));
        Ok(())
    }

    fn tolerance_follows_steps(&self, _: usize) -> bool {
        true
    }
}

#[test]
fn relative_steps_follow_any_number_of_fields_from_zero() {
    let stencil = Laplacian::new(&Grid::cells([3, 2]), Boundary::no_flux()).unwrap();
    let mut chain = Chain((0..6).map(|_| solver(stencil.clone(), 1e-10)).collect());
    let initial = (0..6).map(|field| ArrayD::from_elem(vec![3, 2], f64::from(field == 0))).collect();
    let mut integrator = Integrator::new(Scheme::Ark3, initial).unwrap();
    integrator.advance_to(2.0, Steps::relative(1e-5), &mut chain).unwrap();
    for (u, expected) in integrator.values().iter().zip([1.0, 2.0, 2.0, 4.0 / 3.0, 2.0 / 3.0, 4.0 / 15.0]) {
        assert!((u[[1, 1]] / expected - 1.0).abs() < 1e-4, "{u} against {expected}");
    }
    assert!(integrator.work().steps < 2000, "{:?}", integrator.work());
}
