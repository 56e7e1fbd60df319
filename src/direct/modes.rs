//! The solutions of `K v = λ M v` on a chain, with `vᵀM v = 1`. If nothing leaks, the first is a constant, with λ = 0.

use faer::dyn_stack::{MemStack, StackReq};
use faer::linalg::cholesky::ldlt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::linalg::triangular_solve::{solve_unit_lower_triangular_in_place, solve_unit_upper_triangular_in_place};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{ColMut, MatMut, Par};
use stencilmg_stencils::separable::Link;
use stencilmg_stencils::{StencilError, memory};

use super::chain::Summary;
use super::waves::Waves;

/// Those of the last chain that it was fitted to. Its memory serves the next.
#[derive(Default)]
pub struct Modes {
    pub values: Vec<f64>,
    waves: Option<Waves>,
    /// A period of a cosine for waves, or else the vectors, one after the other.
    numbers: Vec<f64>,
    stack: Vec<u8>,
}

impl Modes {
    /// Returns by how many roundings they may be wrong.
    pub fn fit(&mut self, links: &[Link]) -> Result<f64, StencilError> {
        memory::resize(&mut self.values, links.len(), 0.0)?;
        self.waves = Waves::of(links);
        let Some(waves) = self.waves else { return self.decompose(links) };
        memory::resize(&mut self.numbers, waves.period(), 0.0)?;
        waves.tabulate(&mut self.numbers);
        self.values.iter_mut().enumerate().for_each(|(mode, value)| *value = waves.value(mode));
        Ok(1.0)
    }

    /// A mode, as a function of the point.
    pub fn vector(&self, mode: usize) -> impl Fn(usize) -> f64 {
        let wave = self.waves.map(|waves| waves.wave(mode));
        move |point| match wave {
            Some((amplitude, phase, step)) => amplitude * self.numbers[(phase + point * step) % self.numbers.len()],
            None => self.numbers[mode * self.values.len() + point],
        }
    }

    /// An eigensolver's errors are relative to its largest eigenvalue. So it is given `(K + σ M)⁻¹ M`, with σ midway between
    /// the ends of the spectrum on a logarithmic scale. Each end then loses only the root of their ratio.
    fn decompose(&mut self, links: &[Link]) -> Result<f64, StencilError> {
        let (len, summary) = (links.len(), Summary::of(links));
        let spread = if len > 1 { (summary.greatest_within / summary.gap).sqrt() } else { 1.0 };
        let shift = if len > 1 { spread * summary.gap } else { 1.0 };
        let request = StackReq::any_of(&[
            cholesky_in_place_scratch::<f64>(len, Par::Seq, Default::default()),
            self_adjoint_evd_scratch::<f64>(len, ComputeEigenvectors::Yes, Par::Seq, Default::default()),
        ]);
        self.numbers.clear();
        memory::resize(&mut self.numbers, 3 * len * len, 0.0)?;
        memory::ensure(&mut self.stack, request.unaligned_bytes_required())?;
        let stack = MemStack::new(self.stack.spare_capacity_mut());
        let mut matrices =
            self.numbers.chunks_mut(len * len).map(|part| MatMut::from_column_major_slice_mut(part, len, len));
        let [mut vectors, mut factors, mut reduced] = [(); 3].map(|()| matrices.next().expect("there are three"));
        assemble(factors.rb_mut(), links, |link| [link.leak + shift * link.mass, link.coupling - shift * link.overlap]);
        assemble(reduced.rb_mut(), links, |link| [link.mass, -link.overlap]);

        // With K + σ M = L D Lᵀ, the vectors are L⁻ᵀ D^(-1/2) times those of D^(-1/2) L⁻¹ M L⁻ᵀ D^(-1/2).
        let failure = || StencilError::NotOffered("an axis whose widths span too many orders of magnitude".into());
        cholesky_in_place(factors.rb_mut(), Default::default(), Par::Seq, stack, Default::default())
            .map_err(|_| failure())?;
        for _ in 0..2 {
            solve_unit_lower_triangular_in_place(factors.rb(), reduced.rb_mut(), Par::Seq);
            divide_by_roots(reduced.rb_mut(), &factors);
            reduced = reduced.transpose_mut();
        }
        let values = ColMut::from_slice_mut(&mut self.values).as_diagonal_mut();
        self_adjoint_evd(reduced.rb(), values, Some(vectors.rb_mut()), Par::Seq, stack, Default::default())
            .map_err(|_| failure())?;
        divide_by_roots(vectors.rb_mut(), &factors);
        solve_unit_upper_triangular_in_place(factors.rb().transpose(), vectors, Par::Seq);

        let vectors = &mut self.numbers[..len * len];
        vectors.reverse();
        vectors.chunks_mut(len).for_each(<[f64]>::reverse);
        if summary.leak == 0.0 {
            vectors[..len].fill(1.0);
        }
        vectors.chunks_mut(len).zip(&mut self.values).for_each(|(vector, value)| *value = normalise(vector, links));
        Ok(spread)
    }

    pub fn bytes(&self) -> usize {
        size_of::<f64>() * (self.values.capacity() + self.numbers.capacity()) + self.stack.capacity()
    }
}

/// Adds the matrix of `Σ own u² + Σ shared (u - next)²`.
fn assemble(mut matrix: MatMut<f64>, links: &[Link], weights: impl Fn(&Link) -> [f64; 2]) {
    for (point, [own, shared]) in links.iter().map(weights).enumerate() {
        let next = (point + 1) % links.len();
        matrix[(point, point)] += own + shared;
        matrix[(next, next)] += shared;
        matrix[(point, next)] -= shared;
        matrix[(next, point)] -= shared;
    }
}

/// Divides each row by the root of its pivot.
fn divide_by_roots(mut matrix: MatMut<f64>, factors: &MatMut<f64>) {
    for row in 0..matrix.nrows() {
        let factor = factors[(row, row)].sqrt().recip();
        matrix.rb_mut().row_mut(row).iter_mut().for_each(|value| *value *= factor);
    }
}

/// Returns the Rayleigh quotient. Summed in differences, it has more digits than the eigensolver's.
fn normalise(vector: &mut [f64], links: &[Link]) -> f64 {
    let (mut energy, mut mass) = (0.0, 0.0);
    for ((link, own), next) in links.iter().zip(&*vector).zip(vector[1..].iter().chain(&vector[..1])) {
        energy += link.leak * own * own + link.coupling * (own - next).powi(2);
        mass += link.mass * own * own - link.overlap * (own - next).powi(2);
    }
    let factor = mass.sqrt().recip();
    vector.iter_mut().for_each(|value| *value *= factor);
    energy / mass
}
