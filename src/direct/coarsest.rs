//! Fast diagonalisation of a Galerkin level, below multigrid.

use ndarray::ArrayViewMut3;
use stencilmg_stencils::galerkin::Tensor;
use stencilmg_stencils::separable::Separable;
use stencilmg_stencils::{Point, StencilError, Terms, memory};

use super::cost::Request;
use super::diagonal::Diagonal;
use super::kernels::Update;
use super::modes::Modes;
use super::spectrum::normalised;
use crate::driver::{Cost, Scalar, ViewMut};
use crate::precision::Precision;
use crate::simd::{Buffer, Simd};

pub struct Coarsest {
    diagonal: Diagonal,
    shape: Point,
    /// What its operator is divided by, beyond the level's own norm.
    norm: f64,
    /// `b`, and then `x`.
    values: Buffer,
}

/// The Galerkin product of a fourth difference is not the square of anything.
fn separable(terms: &Terms, shape: Point) -> Option<Separable> {
    let is_coupled = |operator: &Separable| (0..3).all(|axis| shape[axis] == 1 || operator.weights[axis] > 0.0);
    Separable::of_differences(terms).filter(|operator| operator.order == 2 && is_coupled(operator))
}

impl Coarsest {
    pub fn if_it_pays(
        level: &Tensor,
        terms: &Terms,
        simd: Simd,
        pays: impl Fn(Cost) -> bool,
    ) -> Result<Option<Self>, StencilError> {
        let (shape, chain) = (level.shape(), |axis| memory::collect(level.chain(axis)));
        let request = Request {
            is_split: false,
            shape,
            arrays: [0, 1, 2],
            chain: &chain,
            equation: 2,
            is_compact: false,
            is_one_off: false,
            simd,
        };
        let plan = if separable(terms, shape).is_some() { request.cheapest()? } else { None };
        let Some(plan) = plan.filter(|plan| pays(plan.cost)) else { return Ok(None) };
        let mut solver = Self { diagonal: Diagonal::new(plan, simd), shape, norm: 1.0, values: Buffer::default() };
        solver.diagonal.fit(&mut memory::all([0, 1, 2].map(chain))?, &mut Modes::default())?;
        solver.values.reserve(shape.iter().product::<usize>() * size_of::<f64>())?;
        Ok(Some(solver))
    }

    /// Takes an operator over a norm. Returns false if it cannot solve with that.
    pub fn take(&mut self, terms: &Terms, norm: f64) -> bool {
        let fitted = separable(terms, self.shape).and_then(|operator| normalised(operator, [0.0, norm.recip()]));
        let Some((operator, norm)) = fitted else { return false };
        self.diagonal.set_operator(operator);
        self.norm = norm;
        true
    }

    pub fn values(&mut self, precision: Precision) -> ViewMut<'_> {
        view(&mut self.values, self.shape, precision)
    }

    /// Replaces those values by the solution, and returns its max norm.
    pub fn solve(&mut self, precision: Precision) -> f64 {
        let values = view(&mut self.values, self.shape, precision).permuted(self.diagonal.plan.order);
        self.diagonal.load_array(precision, &values.view());
        self.diagonal.solve_lines(precision);
        self.diagonal.store(precision, Update { keeps: false, factor: self.norm.recip(), offset: 0.0 }, values)[0]
            / self.norm
    }

    pub fn buffers_mut(&mut self) -> impl Iterator<Item = &mut Buffer> {
        self.diagonal.buffers_mut().chain([&mut self.values])
    }

    pub fn bytes(&self) -> usize {
        self.diagonal.bytes() + self.values.bytes()
    }
}

fn view(values: &mut Buffer, shape: Point, precision: Precision) -> ViewMut<'_> {
    fn of<E: Scalar>(values: &mut Buffer, shape: Point) -> ViewMut<'_> {
        E::erased_mut(ArrayViewMut3::from_shape(shape, values.elements_mut()).expect("it has room"))
    }
    if precision == Precision::F64 { of::<f64>(values, shape) } else { of::<f32>(values, shape) }
}
