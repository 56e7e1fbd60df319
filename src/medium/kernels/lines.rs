//! Relaxation along lines that cross the rows of a plane: `x ← x + ω T⁻¹ (b - A x)`, with a tridiagonal `T` for each
//! column. The Thomas algorithm solves a register of them side by side.

use super::coupled::Coupled;
use super::diagonal::inverse_of;
use super::dispatch::Visit;
use super::reader::{Reader, add_couplings, start_of, zeroed};
use crate::grid::kernels::{Column, Ends, Records, Row, RowMut, Ruler, Walk, cells, each_column};
use crate::grid::{At, Mesh, Slot, Table, Worker, Workers};
use crate::medium::weights::{Weights, step, sum};
use crate::simd::{Element, Lanes};

/// The Galerkin product leaves a line at least 4/9 of its couplings, and moves the rest to the lines around it. With this
/// many times as much in `T`, no eigenvalue of `T⁻¹A` is above 2.
const COARSE_EXCESS: f64 = 9.0 / 8.0;

pub struct AlongLines<'m> {
    pub visit: Visit<'m>,
    pub x: Slot,
    pub omega: f64,
}

impl Coupled for AlongLines<'_> {
    #[inline(always)]
    fn run<V: Lanes, W: Element>(self) {
        let Self { visit: Visit { operator, tile, worker }, x, omega } = self;
        let (ruled, ends) = ((tile.mesh(), tile.ruler), Ends::<V>::of(tile.ruler));
        let (walk, carry) = (ends.whole(), tile.ruler.row_mut(cells(worker.scratch.elements_mut())));
        let (omega, x, to) = (V::splat(omega), tile.input(x), tile.output(x.other()));
        let pivots = operator.inverse.as_ref().expect("it has pivots").records::<V::Real, W>(ruled, 0);
        let tridiagonal = Tridiagonal::<V, W>::of(operator.in_cycle(), ruled);
        for plane in tile.planes() {
            tridiagonal.start(walk, carry);
            for row in tile.rows() {
                let place = tile.place([plane, row]);
                tridiagonal.eliminate(walk, (place.at(), pivots.at(place.at()).first), to.at(place), carry);
            }
            tridiagonal.start(walk, carry);
            for row in tile.rows().into_iter().rev() {
                let place = tile.place([plane, row]);
                let line = (place.at(), pivots.at(place.at()).first);
                tridiagonal.substitute(walk, line, (omega, x.at(place)), to.at(place), carry);
            }
        }
    }
}

/// The couplings of `T`.
struct Tridiagonal<'m, V: Lanes, W> {
    records: Records<'m, V::Real, W>,
    array: usize,
    /// None if they are those of `A`.
    factor: Option<V>,
}

impl<'m, V: Lanes, W: Element> Tridiagonal<'m, V, W> {
    #[inline(always)]
    fn of(weights: &'m Weights, ruled: (&Mesh, Ruler<'m>)) -> Self {
        let factor = if weights.pattern.is_star() { None } else { Some(V::splat(COARSE_EXCESS)) };
        Self { records: weights.records(ruled), array: weights.pattern.array(step(1, 1)).expect("it has rows"), factor }
    }

    /// From a row to the next.
    #[inline(always)]
    fn onward(&self, couplings: Row<'m, W>, at: Column<'m, V>) -> V {
        let coupling: V = couplings.at(at);
        match self.factor {
            Some(factor) => (factor * coupling).where_positive(coupling),
            None => coupling,
        }
    }

    /// Before the first row of each sweep.
    #[inline(always)]
    fn start(&self, walk: Walk<'_, 'm, V>, carry: RowMut<'m, V::Real>) {
        each_column!(walk, |at| { carry.set(at, V::splat(0.0)) });
    }

    /// Turns the defect of a row into `y`, and has `carry` take that on to the next.
    #[inline(always)]
    fn eliminate(
        &self,
        walk: Walk<'_, 'm, V>,
        (line, pivots): (At, Row<'m, V::Real>),
        row: RowMut<'m, V::Real>,
        carry: RowMut<'m, V::Real>,
    ) {
        let couplings = self.records.at(line).array(self.array);
        each_column!(walk, |at| {
            let y = (row.at(at) + carry.at(at)) * pivots.at(at);
            row.set(at, y);
            carry.set(at, self.onward(couplings, at) * y);
        });
    }

    /// Turns `y` into `x + ω z`, where `carry` has the `z` of the next row, and then of this one.
    #[inline(always)]
    fn substitute(
        &self,
        walk: Walk<'_, 'm, V>,
        (line, pivots): (At, Row<'m, V::Real>),
        (omega, x): (V, Row<'m, V::Real>),
        row: RowMut<'m, V::Real>,
        carry: RowMut<'m, V::Real>,
    ) {
        let couplings = self.records.at(line).array(self.array);
        each_column!(walk, |at| {
            let z = (self.onward(couplings, at) * pivots.at(at)).mul_add(carry.at(at), row.at(at));
            carry.set(at, z);
            row.set(at, omega.mul_add(z, x.at(at)));
        });
    }
}

/// Sets each entry to the inverse of its pivot in `T`.
pub fn fill_inverse_pivots(mesh: &Mesh, weights: &Weights, pivots: &mut Table, workers: &mut Workers) {
    let simd = workers.simd;
    pivots.fill(workers.for_mesh(mesh), &|worker, at, to| {
        mesh.with_ruler(|ruler, _| {
            simd.run_coupled(weights.precision, RowSums { mesh, ruler, weights, at, worker, to })
        });
    });
    pivots.fill_planes(workers.for_mesh(mesh), &|plane, rows| {
        mesh.with_ruler(|ruler, _| {
            simd.run_coupled(weights.precision, Factorisation { mesh, ruler, weights, plane, rows })
        });
    });
}

/// The row sums of `T`: those of `A`, and its net coupling to each other line.
struct RowSums<'m> {
    mesh: &'m Mesh,
    ruler: Ruler<'m>,
    weights: &'m Weights,
    at: At,
    worker: &'m mut Worker,
    to: &'m mut [u8],
}

impl Coupled for RowSums<'_> {
    #[inline(always)]
    fn run<V: Lanes, W: Element>(self) {
        let Self { mesh, ruler, weights, at, worker, to } = self;
        let (ends, reader, from) =
            (Ends::<V>::of(ruler), Reader::<V::Real, W>::new(weights, (mesh, ruler)), start_of(at));
        let [to] = zeroed(cells(bytemuck::cast_slice_mut(to)), mesh.pitch).map(|row| ruler.row_mut(row));
        add_couplings(&ends, Some(reader.row_sums(from)), [None, Some(to)]);
        let scratch = cells(worker.scratch.elements_mut());
        for other in weights.pattern.across(1, mesh) {
            let [net] = zeroed(scratch, mesh.pitch).map(|row| ruler.row_mut(row));
            for along in -1..2 {
                add_couplings(&ends, reader.couplings(from, sum(other, step(1, along))), [Some(net), None]);
            }
            each_column!(ends.whole(), |at| { to.add(at, net.at(at).where_positive(net.at(at))) });
        }
    }
}

/// Gaussian elimination on row sums in place of diagonals, in which nothing cancels.
struct Factorisation<'m> {
    mesh: &'m Mesh,
    ruler: Ruler<'m>,
    weights: &'m Weights,
    plane: isize,
    rows: &'m mut [u8],
}

impl Coupled for Factorisation<'_> {
    #[inline(always)]
    fn run<V: Lanes, W: Element>(self) {
        let Self { mesh, ruler, weights, plane, rows } = self;
        let (ends, tridiagonal) = (Ends::<V>::of(ruler), Tridiagonal::<V, W>::of(weights, (mesh, ruler)));
        let rows = cells(bytemuck::cast_slice_mut::<u8, V::Real>(rows)).chunks(mesh.pitch);
        let mut rows = (0..).zip(rows.map(|row| ruler.row_mut(row))).peekable();
        while let Some((index, row)) = rows.next() {
            let (couplings, next) = (tridiagonal.records.at([plane, index]).array(tridiagonal.array), rows.peek());
            each_column!(ends.whole(), |at| {
                let (row_sum, coupling): (V, V) = (row.at(at), tridiagonal.onward(couplings, at));
                let inverse = inverse_of(row_sum + coupling, row_sum + coupling);
                row.set(at, inverse);
                if let Some((_, next)) = next {
                    next.add(at, coupling * inverse * row_sum);
                }
            });
        }
    }
}
