//! Chebyshev relaxation, and the diagonal that it is scaled by.

use stencilmg_stencils::{StencilError, memory};

use super::REACH;
use super::matrix_rows::{Matrix, Rows};
use super::weights::{SCALE, Weights};
use crate::grid::{MARGIN, Workers};
use crate::simd::Element;

/// Rounding the entries of a row changes its diagonal by ε times their magnitudes. A spline that barely touches the plate
/// has a smaller diagonal than that, so none is taken for less than this share of them.
const LEAST_DIAGONAL: f64 = 1e-4;

/// A polynomial of so many steps in `D⁻¹A`, whose eigenvalues are at most 1. It is least from `bottom` up.
#[derive(Clone, Copy, Default)]
pub struct Chebyshev {
    /// Before and after the coarse correction.
    pub steps: [usize; 2],
    pub bottom: f64,
}

/// `x ← x + momentum (x - the x before) + omega D⁻¹ (b - A x)`.
#[derive(Clone, Copy)]
pub struct Turn {
    pub omega: f64,
    pub momentum: f64,
}

impl Chebyshev {
    /// The three-term recurrence, which is stable at any degree.
    pub fn recurrence(&self) -> impl Iterator<Item = Turn> + use<> {
        let (middle, radius) = (0.5 * (1.0 + self.bottom), 0.5 * (1.0 - self.bottom));
        let later = (0..).scan(radius / middle, move |last: &mut f64, _| {
            let ratio = (2.0 * middle / radius - *last).recip();
            Some(Turn { omega: 2.0 * ratio / radius, momentum: ratio * std::mem::replace(last, ratio) })
        });
        [Turn { omega: middle.recip(), momentum: 0.0 }].into_iter().chain(later)
    }

    /// With twice the steps, it damps eigenvalues a quarter as large just as well.
    pub fn doubled(self) -> Self {
        Self { steps: self.steps.map(|steps| 2 * steps), bottom: self.bottom / 4.0 }
    }
}

/// The table that a cycle reads: the exact one rounded, with `D⁻¹` for its first array.
///
/// `Dᵢ = Σⱼ |aᵢⱼ| sqrt(aᵢᵢ / aⱼⱼ)`. By Gershgorin's theorem that bounds the eigenvalues by 1, point by point, so one stiff
/// region does not slow relaxation elsewhere.
pub fn table_for_cycle<E: Element>(
    matrix @ Matrix { mesh, table, .. }: Matrix,
    workers: &mut Workers,
) -> Result<Weights, StencilError> {
    let (len, simd) = (mesh.whole[2], workers.simd);
    let fill_roots = |row: isize, rows: &mut Rows, line: &mut [f64]| {
        simd.vectorise(
            #[inline(always)]
            || {
                matrix.write(row, rows);
                let roots = &mut line[MARGIN..][..len];
                for offset in matrix.offsets() {
                    roots.iter_mut().zip(rows.at(offset)).for_each(|(sum, entry)| *sum += entry.abs());
                }
                for (root, diagonal) in roots.iter_mut().zip(rows.at([0; 2])) {
                    *root = if *root > 0.0 { diagonal.max(LEAST_DIAGONAL * *root).sqrt().recip() } else { 0.0 };
                }
            },
        );
    };
    let repeats = |distance: usize| move |row: isize| table.repeats_around(mesh, row, distance);
    let roots = Weights::new((mesh, 1), &repeats(REACH), (&|| Rows::new(mesh), &fill_roots), workers)?;

    let fill = |row: isize, (rows, sums): &mut (Rows, Vec<f64>), line: &mut [E]| {
        simd.vectorise(
            #[inline(always)]
            || {
                matrix.write(row, rows);
                sums.fill(0.0);
                for offset @ [across, along] in matrix.offsets() {
                    let terms = rows.at(offset).iter().zip(roots.array(mesh, [row + across, along], 0));
                    sums.iter_mut().zip(terms).for_each(|(sum, (entry, root))| *sum += entry.abs() * root);
                }
                for (rounded, exact) in line.iter_mut().zip(table.line::<f64>(mesh, row)) {
                    *rounded = E::narrow(*exact);
                }
                let inverses =
                    line[SCALE * mesh.pitch + MARGIN..].iter_mut().zip(&*sums).zip(roots.array(mesh, [row, 0], 0));
                for ((inverse, sum), root) in inverses {
                    let value = (root / sum).min(root * root);
                    *inverse = E::narrow(if value < MOST_INVERSE { value } else { 0.0 });
                }
            },
        );
    };
    let work_space = || Ok((Rows::new(mesh)?, memory::filled(len, 0.0)?));
    Weights::new((mesh, table.arrays), &repeats(2 * REACH), (&work_space, &fill), workers)
}

/// A row that is this much smaller than the largest is left out, so that f32 stays in range.
const MOST_INVERSE: f64 = 1e30;
