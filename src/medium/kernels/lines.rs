//! Relaxation along lines that cross the rows of a plane: `x ← x + ω T⁻¹ (b - A x)`, with a tridiagonal `T` for each
//! column. The Thomas algorithm solves a register of them side by side.

use super::diagonal::inverse_of;
use super::reader::{Reader, add_couplings, start_of, zeroed};
use super::row::{Column, Ends, Row, RowMut, Walk, each_column};
use super::shared::Records;
use super::workers::{Coupled, Worker, Workers};
use crate::medium::mesh::{At, Mesh};
use crate::medium::table::Table;
use crate::medium::weights::{Weights, step, sum};
use crate::simd::{Element, Lanes};

/// The Galerkin product leaves a line at least 4/9 of its couplings, and moves the rest to the lines around it. With this
/// many times as much in `T`, no eigenvalue of `T⁻¹A` is above 2.
const COARSE_EXCESS: f64 = 9.0 / 8.0;

/// The couplings of `T`.
pub struct Tridiagonal<'a, V: Lanes, W> {
    records: Records<'a, V::Real, W>,
    array: usize,
    /// None if they are those of `A`.
    factor: Option<V>,
}

impl<'a, V: Lanes, W: Element> Tridiagonal<'a, V, W> {
    #[inline(always)]
    pub fn of(weights: &'a Weights, mesh: &Mesh) -> Self {
        let factor = if weights.pattern.is_star() { None } else { Some(V::splat(COARSE_EXCESS)) };
        Self { records: weights.records(mesh), array: weights.pattern.array(step(1, 1)).expect("it has rows"), factor }
    }

    /// From a row to the next.
    #[inline(always)]
    fn onward(&self, couplings: Row<W>, at: Column) -> V {
        let coupling: V = couplings.at(at);
        match self.factor {
            Some(factor) => (factor * coupling).where_positive(coupling),
            None => coupling,
        }
    }

    /// Before the first row of each sweep.
    #[inline(always)]
    pub fn start(&self, walk: Walk<V>, carry: RowMut<V::Real>) {
        each_column!(walk, |at| { carry.set(at, V::splat(0.0)) });
    }

    /// Turns the defect of a row into `y`, and has `carry` take that on to the next.
    #[inline(always)]
    pub fn eliminate(
        &self,
        walk: Walk<V>,
        (line, pivots): (At, Row<V::Real>),
        row: RowMut<V::Real>,
        carry: RowMut<V::Real>,
    ) {
        let couplings = self.records.at(line).array(self.array);
        each_column!(walk, |at| {
            let y = (row.at::<V>(at) + carry.at(at)) * pivots.at(at);
            row.set(at, y);
            carry.set(at, self.onward(couplings, at) * y);
        });
    }

    /// Turns `y` into `x + ω z`, where `carry` has the `z` of the next row, and then of this one.
    #[inline(always)]
    pub fn substitute(
        &self,
        walk: Walk<V>,
        (line, pivots): (At, Row<V::Real>),
        (omega, x): (V, Row<V::Real>),
        row: RowMut<V::Real>,
        carry: RowMut<V::Real>,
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
        simd.run_coupled(weights.precision, RowSums { mesh, weights, at, worker, to });
    });
    pivots.fill_planes(workers.for_mesh(mesh), &|plane, rows| {
        simd.run_coupled(weights.precision, Factorisation { mesh, weights, plane, rows });
    });
}

/// The row sums of `T`: those of `A`, and its net coupling to each other line.
struct RowSums<'a> {
    mesh: &'a Mesh,
    weights: &'a Weights,
    at: At,
    worker: &'a mut Worker,
    to: &'a mut [u8],
}

impl Coupled for RowSums<'_> {
    #[inline(always)]
    fn run<V: Lanes, W: Element>(self) {
        let Self { mesh, weights, at, worker, to } = self;
        let (ends, reader, from) = (Ends::<V>::of(mesh), Reader::<V::Real, W>::new(weights, mesh), start_of(at));
        let [to] = zeroed(bytemuck::cast_slice_mut(to), mesh.pitch).map(|row| ends.row_mut(row));
        add_couplings(&ends, Some(reader.row_sums(from)), [None, Some(to)]);
        for other in weights.pattern.across(1, mesh) {
            let [net] = zeroed(worker.scratch.elements_mut(), mesh.pitch).map(|row| ends.row_mut(row));
            for along in -1..2 {
                add_couplings(&ends, reader.couplings(from, sum(other, step(1, along))), [Some(net), None]);
            }
            each_column!(ends.whole(), |at| { to.add(at, net.at::<V>(at).where_positive(net.at(at))) });
        }
    }
}

/// Gaussian elimination on row sums in place of diagonals, in which nothing cancels.
struct Factorisation<'a> {
    mesh: &'a Mesh,
    weights: &'a Weights,
    plane: isize,
    rows: &'a mut [u8],
}

impl Coupled for Factorisation<'_> {
    #[inline(always)]
    fn run<V: Lanes, W: Element>(self) {
        let Self { mesh, weights, plane, rows } = self;
        let (ends, tridiagonal) = (Ends::<V>::of(mesh), Tridiagonal::<V, W>::of(weights, mesh));
        let rows = bytemuck::cast_slice_mut::<u8, V::Real>(rows).chunks_mut(mesh.pitch);
        let mut rows = (0..).zip(rows.map(|row| ends.row_mut(row))).peekable();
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
