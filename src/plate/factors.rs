//! The direct solve on the last level: a small one below the others, or else the finest itself.
//!
//! The matrix of a coarse level may be semidefinite, since splines that differ only where there is no unknown are the same
//! function.

use stencilmg_stencils::galerkin::Double;
use stencilmg_stencils::{StencilError, memory};

use super::exact_rows::ExactRows;
use super::matrix_rows::{Matrix, Rows};
use super::weights::SCALE;
use super::{AXES, sides};
use crate::comm::Communicator;
use crate::direct::{Cholesky, Digits, Entry, Symmetric, dissect};
use crate::grid::kernels::cells;
use crate::grid::{MARGIN, Mesh};
use crate::simd::Element;

/// The steps of inverse iteration that estimate the condition number.
const INVERSE_ITERATIONS: usize = 2;

/// The number of a point that is no unknown.
const NONE: u32 = u32::MAX;

pub struct Factors {
    /// The place of each point in the order of elimination.
    numbers: Vec<u32>,
    cholesky: Cholesky,
    pub digits: Digits,
    /// Of the finest level: about the greatest eigenvalue of `D⁻¹A` over the least.
    pub condition: f64,
    /// The first unknown that has no stiffness at all.
    pub limp: Option<[usize; 2]>,
}

/// A level's matrix in that order.
struct Ordered<'a> {
    matrix: Matrix<'a>,
    offsets: &'a [[isize; 2]],
    numbers: &'a [u32],
    pins: &'a [[usize; 2]],
    /// The finest level's diagonal, restricted to this one.
    masses: Vec<f64>,
}

impl Factors {
    /// The mesh must not be split. Each of the `pins` gets a spring as stiff as its diagonal.
    pub fn new(
        matrix @ Matrix { mesh, .. }: Matrix,
        pins: &[[usize; 2]],
        digits: Digits,
    ) -> Result<Self, StencilError> {
        if mesh.points() >= NONE as usize {
            return Err(memory::refused(Self::expected_bytes(mesh)));
        }
        let offsets: Vec<_> = matrix.offsets().collect();
        let (numbers, len) = number_unknowns(matrix, &offsets)?;
        let mut ordered =
            Ordered { matrix, offsets: &offsets, numbers: &numbers, pins, masses: memory::filled(len, 0.0)? };
        let mut cholesky = Cholesky::new(&mut ordered, digits)?;
        let masses = ordered.masses;
        let limp = numbers.iter().position(|&number| masses.get(number as usize).is_some_and(|&mass| mass <= 0.0));
        let limp = limp.map(|point| [point / mesh.whole[2], point % mesh.whole[2]]);
        let condition = estimate_condition(&mut cholesky, &numbers, &masses)?;
        Ok(Self { numbers, cholesky, digits, condition, limp })
    }

    /// About the memory that it takes to factor the finest level in f64.
    pub fn expected_bytes(mesh: &Mesh) -> u64 {
        let per_point = 400.0 + 120.0 * (mesh.whole[0].min(mesh.whole[2]) as f64).log2();
        (per_point * mesh.points() as f64) as u64
    }

    /// Takes this rank's rows of `b`. If the level is split, every rank does the whole solve.
    pub fn solve<E: Element>(&mut self, mesh: &Mesh, b: &[E], communicator: &mut Option<Communicator>) {
        let own = b.chunks(mesh.pitch).flat_map(|row| &row[MARGIN..][..mesh.whole[2]]).map(|value| value.widen());
        let mut set = |(&number, value): (&u32, f64)| {
            if number != NONE {
                self.cholesky.set(number as usize, value);
            }
        };
        match communicator.as_mut().filter(|_| mesh.is_split()) {
            Some(all) => {
                self.numbers.iter().zip(all.gather_lists(&own.collect::<Vec<_>>()).concat()).for_each(&mut set)
            }
            None => self.numbers.iter().zip(own).for_each(&mut set),
        }
        self.cholesky.solve();
    }

    /// Writes this rank's rows of the solution.
    pub fn write<E: Element>(&self, mesh: &Mesh, x: &mut [E]) {
        let own = self.numbers.chunks(mesh.whole[2]).skip(mesh.own.start as usize);
        for (row, numbers) in x.chunks_mut(mesh.pitch).zip(own) {
            for (x, &number) in row[MARGIN..].iter_mut().zip(numbers) {
                *x = E::narrow(if number == NONE { 0.0 } else { self.cholesky.get(number as usize) });
            }
            mesh.fill_ghosts(cells(row), None);
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.numbers[..]) + self.cholesky.bytes()
    }
}

/// Returns each point's place in the order of elimination, and how many have one.
fn number_unknowns(
    Matrix { mesh, table, .. }: Matrix,
    offsets: &[[isize; 2]],
) -> Result<(Vec<u32>, usize), StencilError> {
    let mut nodes = memory::reserve(mesh.points())?;
    for row in mesh.planes() {
        let masses = (0..).zip(table.array(mesh, [row, 0], SCALE));
        nodes.extend(masses.filter(|(_, mass)| **mass > 0.0).map(|(column, _)| [row as u32, column]));
    }
    dissect(&mut nodes, (sides(mesh), AXES.map(|axis| mesh.periodic[axis])), offsets);
    let mut numbers = memory::filled(mesh.points(), NONE)?;
    for (number, &[row, column]) in (0..).zip(&nodes) {
        numbers[row as usize * mesh.whole[2] + column as usize] = number;
    }
    Ok((numbers, nodes.len()))
}

impl Ordered<'_> {
    fn number(&self, [row, column]: [isize; 2]) -> Option<usize> {
        let mesh = self.matrix.mesh;
        let point = mesh.index(0, row)? * mesh.whole[2] + mesh.index(2, column)?;
        Some(self.numbers[point] as usize).filter(|&number| number != NONE as usize)
    }

    /// The offsets from a point to the unknowns that come no later than it does, with their numbers.
    fn earlier(&self, [row, column]: [isize; 2], own: usize) -> impl Iterator<Item = ([isize; 2], usize)> {
        let numbered = move |&offset: &[isize; 2]| Some((offset, self.number([row + offset[0], column + offset[1]])?));
        self.offsets.iter().filter_map(numbered).filter(move |&(_, other)| other <= own)
    }
}

impl Symmetric for Ordered<'_> {
    fn counts(&self) -> Result<Vec<u8>, StencilError> {
        let (mut counts, mesh) = (memory::filled(self.masses.len(), 0)?, self.matrix.mesh);
        for point in
            mesh.planes().into_iter().flat_map(|row| (0..mesh.whole[2] as isize).map(move |column| [row, column]))
        {
            if let Some(own) = self.number(point) {
                counts[own] = self.earlier(point, own).count() as u8;
            }
        }
        Ok(counts)
    }

    fn write(&mut self, put: &mut dyn FnMut(usize, &[Entry])) -> Result<(), StencilError> {
        let matrix @ Matrix { mesh, table, is_finest } = self.matrix;
        let mut coarse_rows = (!is_finest).then(|| Rows::new(mesh)).transpose()?;
        let mut entries = Vec::new();
        for row in mesh.planes() {
            coarse_rows.iter_mut().for_each(|rows| matrix.write(row, rows));
            let exact_rows = is_finest.then(|| ExactRows::new(mesh, table, row));
            for column in 0..mesh.whole[2] {
                let point = [row, column as isize];
                let Some(own) = self.number(point) else { continue };
                let exact = exact_rows.as_ref().map(|rows| rows.of(column));
                let entry = |offset: [isize; 2]| match (&exact, &coarse_rows) {
                    (Some(exact), _) => exact.at(offset),
                    (_, rows) => rows.as_ref().map_or(0.0, |rows| rows.at(offset)[column]).into(),
                };
                let springs = self.pins.iter().filter(|&&pin| pin == [row as usize, column]).count() as f64;
                let stiffened =
                    |offset| if offset == [0; 2] { entry(offset) * Double::from(1.0 + springs) } else { entry(offset) };
                entries.clear();
                entries.extend(self.earlier(point, own).map(|(offset, other)| (other, stiffened(offset))));
                put(own, &entries);
                self.masses[own] =
                    if is_finest { entry([0; 2]).hi } else { table.array(mesh, [row, 0], SCALE)[column] };
            }
        }
        Ok(())
    }

    fn is_semidefinite(&self) -> bool {
        !self.matrix.is_finest
    }
}

/// By inverse iteration from a ramp. The greatest eigenvalue is about 3 for a plate, whose entries add up to 64 in magnitude
/// around a diagonal of 20. It is infinite if the factors are of no use.
fn estimate_condition(cholesky: &mut Cholesky, numbers: &[u32], masses: &[f64]) -> Result<f64, StencilError> {
    const GREATEST: f64 = 3.2;
    let mut mode = memory::filled(masses.len(), 0.0)?;
    for (point, &number) in numbers.iter().enumerate().filter(|(_, number)| **number != NONE) {
        mode[number as usize] = 1.0 + point as f64 / numbers.len() as f64;
    }
    let mut compliance = 0.0;
    for _ in 0..if masses.is_empty() { 0 } else { INVERSE_ITERATIONS } {
        let loads = || mode.iter().zip(masses).map(|(mode, mass)| mode * mass).enumerate();
        loads().for_each(|(unknown, load)| cholesky.set(unknown, load));
        cholesky.solve();
        let size: f64 = loads().map(|(unknown, load)| load * mode[unknown]).sum();
        compliance = loads().map(|(unknown, load)| load * cholesky.get(unknown)).sum::<f64>() / size;
        mode.iter_mut().enumerate().for_each(|(unknown, mode)| *mode = cholesky.get(unknown) / compliance);
    }
    Ok(if compliance >= 0.0 { (GREATEST * compliance).max(1.0) } else { f64::INFINITY })
}
