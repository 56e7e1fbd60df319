use std::array;

use crate::axis::{End, Place};
use crate::laplacian::second_order_terms;
use crate::twin::Load;
use crate::{Boundary, Datum, Domain, Face, Grid, Point, Rim, Stencil, StencilError, Terms, Weights};

/// `alpha u - beta laplacian(u) + gamma laplacian(laplacian(u))` with constant coefficients on a uniform grid: the
/// 5-, 13- or 25-point stencil.
#[derive(Clone, Debug)]
pub struct Biharmonic {
    domain: Domain,
    /// `alpha`, `beta` and `gamma`.
    coefficients: [f64; 3],
}

impl Biharmonic {
    /// `laplacian(laplacian(u))`, with clamped, simply supported, no-flux or periodic faces.
    pub fn new(grid: &Grid, boundary: Boundary) -> Result<Self, StencilError> {
        let domain = Domain::new(grid, boundary)?;
        check_fourth_order(&domain)?;
        Self { domain, coefficients: [0.0; 3] }.with_coefficients(0.0, 0.0, 1.0)
    }

    /// The same operator with other coefficients.
    pub fn with_coefficients(mut self, alpha: f64, beta: f64, gamma: f64) -> Result<Self, StencilError> {
        self.set_coefficients(alpha, beta, gamma).map(|()| self)
    }

    /// Changes the coefficients. None may be negative, and one must be positive.
    pub fn set_coefficients(&mut self, alpha: f64, beta: f64, gamma: f64) -> Result<(), StencilError> {
        StencilError::check_coefficient("alpha", alpha, &[])?;
        StencilError::check_coefficient("beta", beta, &[])?;
        StencilError::check_coefficient("gamma", gamma, &[])?;
        fourth_order_terms(&self.domain, [alpha, beta, gamma]).check()?;
        self.coefficients = [alpha, beta, gamma];
        Ok(())
    }

    /// The domain, for changing its boundary data.
    pub fn domain_mut(&mut self) -> &mut Domain {
        &mut self.domain
    }
}

impl Stencil for Biharmonic {
    fn domain(&self) -> &Domain {
        &self.domain
    }

    fn weights(&self) -> Weights<'_> {
        fourth_order_terms(&self.domain, self.coefficients).into()
    }

    fn boundary_load(&self, load: &mut Rim) {
        fill_load(&self.domain, self.coefficients, load);
    }

    fn load(&self) -> Option<Load> {
        Some(Load::OfBiharmonic(self.coefficients))
    }
}

pub(crate) fn check_fourth_order(domain: &Domain) -> Result<(), StencilError> {
    let reason =
        "a fourth-order equation needs two conditions a face: clamped, simply_supported, free, no_flux or periodic";
    let wrong = domain
        .faces()
        .find(|&face| matches!(domain.end(face), End::Mixed { .. } | End::Flux | End::Transfer | End::Open));
    if domain.is_compact() {
        return Err(StencilError::NotOffered("order 4 with gamma".into()));
    }
    wrong.map_or(Ok(()), |face| Err(StencilError::boundary(face, reason)))
}

/// What the boundary data add to the right-hand side, with constant coefficients.
pub(crate) fn fill_load(domain: &Domain, [_, beta, gamma]: [f64; 3], load: &mut Rim) {
    load.fill(|point| {
        let inner = DataAlone { domain }.inner_laplacian(point);
        domain.volume(point) * (beta * inner - gamma * DataAlone { domain }.outer_laplacian(point, inner))
    });
}

/// The function that has a domain's boundary data, and is 0 at every unknown.
struct DataAlone<'a> {
    domain: &'a Domain,
}

impl DataAlone<'_> {
    /// The Laplacian of `u` at a grid point when every unknown is 0.
    fn inner_laplacian(&self, point: Point) -> f64 {
        match self.domain.holder(point) {
            Some(face) if self.domain.end(face) == End::SimplySupported => {
                self.domain.datum(face, Datum::Laplacian, point)
            }
            _ => self.laplacian(point, self.domain.held_value(point), |_, index| self.domain.extension(index)),
        }
    }

    /// The Laplacian of that, with ghosts from the Laplacian given on a wall, or else mirrored.
    fn outer_laplacian(&self, point: Point, centre: f64) -> f64 {
        self.laplacian(point, centre, |axis, index| {
            let inner = |along| self.inner_laplacian(array::from_fn(|a| if a == axis { along } else { point[a] }));
            match self.domain.axes[axis].place(index[axis], End::robin) {
                Place::Point(along) => inner(along),
                Place::Ghost(ghost) => {
                    let given = self.domain.datum(Face { axis, side: ghost.side }, Datum::Laplacian, point);
                    (1.0 - ghost.leak) * inner(ghost.mirror as usize) + ghost.gain * given
                }
            }
        })
    }

    fn laplacian(&self, point: Point, centre: f64, neighbour: impl Fn(usize, [isize; 3]) -> f64) -> f64 {
        let second_difference = |axis: usize| {
            let at = |step| neighbour(axis, array::from_fn(|a| point[a] as isize + if a == axis { step } else { 0 }));
            ((at(-1) - centre) + (at(1) - centre)) / self.domain.axes[axis].spacing().powi(2)
        };
        (0..self.domain.shape().len()).map(second_difference).sum()
    }
}

pub(crate) fn fourth_order_terms(domain: &Domain, [alpha, beta, gamma]: [f64; 3]) -> Terms {
    let dimensions = domain.shape().len();
    let pairs = (0..dimensions).flat_map(|a| (0..dimensions).map(move |b| [a, b]));
    pairs.fold(second_order_terms(domain, alpha, beta), |terms, [a, b]| {
        terms.with(gamma, [0, 1, 2].map(|axis| 2 * usize::from(axis == a) + 2 * usize::from(axis == b)))
    })
}
