//! Runs one stage on some lines: it picks the lanes and the formats, and hands each row to its loop.

use std::marker::PhantomData;
use std::ops::Range;

use half::f16;

use super::cube::Cube;
use super::lines::Tridiagonal;
use super::pass::Pass;
use super::prefetch_plan::{Ahead, prefetch_wall_sums};
use super::row::{Ends, each_column};
use super::shared::{Shared, Vector};
use super::split::{AllBits, AsStored, OneCoupling, Reading};
use super::stage::Stage;
use super::star::{Rows, Star, advance, source};
use super::transfer::Transferring;
use super::workers::{Coupled, Worker};
use crate::medium::mesh::{At, Mesh, moved};
use crate::medium::operator::Operator;
use crate::medium::vectors::{B, F, P, U, X, other};
use crate::medium::weights::step;
use crate::precision::Precision;
use crate::simd::{Element, Kernel, Lanes, Span};

/// One stage on its planes and rows of a tile. Only line relaxation heeds the `columns`.
pub(super) struct Visit<'a> {
    pub pass: &'a Pass<'a>,
    shared: &'a Shared<'a>,
    pub stage: Stage,
    pub lines: [Span; 2],
    columns: Range<usize>,
}

/// A line, with what its plane and its row add to its number. Those before and after them add the other entries, or at a wall
/// the same.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub at: At,
    pub terms: [[usize; 3]; 2],
}

impl Place {
    #[inline(always)]
    pub fn line(&self) -> usize {
        self.moved([0; 2])
    }

    #[inline(always)]
    pub fn moved(&self, [planes, rows]: At) -> usize {
        self.terms[0][(1 + planes) as usize] + self.terms[1][(1 + rows) as usize]
    }
}

/// A plane or a row of a wavefront, which may count from the other end, and its terms.
#[inline(always)]
pub(super) fn terms_of(mesh: &Mesh, axis: usize, index: isize) -> (isize, [usize; 3]) {
    let own = (index + if index < 0 { mesh.shape[axis] as isize } else { 0 }) as usize;
    assert!(own < mesh.shape[axis]);
    let [before, after] =
        [mesh.index(axis, own as isize - 1).unwrap_or(own), mesh.index(axis, own as isize + 1).unwrap_or(own)];
    let stride = if axis == 0 { mesh.shape[1] } else { 1 };
    (own as isize, [before * stride, own * stride, after * stride])
}

/// Runs a block on each line of a visit that has unknowns, with a walk over those.
macro_rules! each_line {
    ($visit:expr, $ends:expr, |$place:ident, $walk:ident| $block:block) => {{
        let (operator, [planes, rows]) = ($visit.pass.operator, $visit.lines);
        for plane in planes {
            let (plane, of_plane) = terms_of(&operator.mesh, 0, plane);
            for row in rows {
                let (row, of_row) = terms_of(&operator.mesh, 1, row);
                let $place = Place { at: [plane, row], terms: [of_plane, of_row] };
                let $walk = $ends.walk(operator.columns($place.line()));
                if !$walk.columns().is_empty() $block
            }
        }
    }};
}

pub(super) use each_line;

/// The stages in f64, on weights that are stored as `W` and read in some way. The cycle's vectors are `E`.
struct Exact<'a, W, E, Reading>(Visit<'a>, &'a mut Worker, PhantomData<(W, E, Reading)>);
struct OnStars<'a>(Visit<'a>, &'a mut Worker);
struct OnCubes<'a, const N: usize>(Visit<'a>, &'a mut Worker);
struct OnLines<'a>(Visit<'a>, &'a mut Worker);

impl<'a> Visit<'a> {
    /// # Safety
    /// While it lasts, no other thread may use the lines that the stage writes, or write those that it reads.
    pub unsafe fn new(
        pass: &'a Pass,
        shared: &'a Shared,
        stage: Stage,
        lines: [Span; 2],
        columns: Range<usize>,
    ) -> Self {
        Self { pass, shared, stage, lines, columns }
    }

    pub fn run(self, worker: &mut Worker) {
        let Pass { simd, operator, .. } = *self.pass;
        let precision = operator.precision();
        match self.stage {
            Stage::Residual { .. } if operator.exact_over_rounded.is_some() => {
                self.exactly::<f16, f32, OneCoupling>(worker)
            }
            stage if stage.is_exact() => match precision {
                Precision::F16 => self.exactly::<f16, f32, AllBits>(worker),
                Precision::F32 => self.exactly::<f32, f32, AllBits>(worker),
                Precision::F64 if self.shared.precision(B) == Precision::F32 => {
                    self.exactly::<f64, f32, AsStored>(worker)
                }
                Precision::F64 => self.exactly::<f64, f64, AsStored>(worker),
            },
            stage if stage.is_transfer() => simd.run(precision, Transferring(self, worker)),
            Stage::Lines { .. } => simd.run_coupled(precision, OnLines(self, worker)),
            _ => match operator.weights.pattern {
                pattern if pattern.is_star() => simd.run_coupled(precision, OnStars(self, worker)),
                pattern if pattern.arrays() == 4 => simd.run_coupled(precision, OnCubes::<1>(self, worker)),
                _ => simd.run_coupled(precision, OnCubes::<4>(self, worker)),
            },
        }
    }

    fn exactly<W: Element, E: Element, R: Reading>(self, worker: &mut Worker) {
        self.pass.simd.run_double(Exact::<W, E, R>(self, worker, PhantomData));
    }

    /// A vector of the stage's footprint, whose lines are then to be taken from a [`Place`].
    #[inline(always)]
    pub fn vector<E: Element>(&self, vector: usize) -> Vector<'a, E> {
        // SAFETY: a place has only lines of the mesh, and the promise made to `new` covers the footprint.
        unsafe { self.shared.vector(vector) }
    }

    /// `W` is the format of the couplings, and `E` that of the cycle's vectors.
    #[inline(always)]
    fn stars<V: Lanes, W: Element, E: Element, R: Reading, const IS_EXACT: bool>(self, worker: &mut Worker) {
        let (operator @ Operator { mesh, weights, sealed, .. }, Worker { measured, prefetch, .. }) =
            (self.pass.operator, worker);
        let (ends, records, mut cursor) =
            (Ends::<V>::of(mesh), weights.records::<W::Arithmetic, W>(mesh), prefetch.lend());
        // The couplings to the next row come before those to the next plane.
        let (axes, has_rows) = (weights.pattern.arrays() - 1, weights.pattern.has(step(1, 1)));
        let arrays = [axes.min(1), axes];
        macro_rules! each_star {
            (|$place:ident, $star:ident| $block:block) => {
                each_line!(self, ends, |$place, walk| {
                    let (own, below) = (records.at($place.at), records.at(moved($place.at, 0, -1)));
                    let before = if has_rows { records.at(moved($place.at, 1, -1)) } else { below };
                    let across = [
                        [R::couplings(before, arrays[0]), R::couplings(own, arrays[0])],
                        [R::couplings(below, arrays[1]), R::couplings(own, arrays[1])],
                    ];
                    prefetch.refill(&mut cursor);
                    let [is_sealed_within, is_sealed] = sealed.at(mesh, $place.at);
                    if is_sealed_within && !is_sealed {
                        prefetch_wall_sums(operator, $place.at, IS_EXACT);
                    }
                    let row_sums = [
                        R::row_sums(if is_sealed_within { records.zeros() } else { own }),
                        R::row_sums(if is_sealed { records.zeros() } else { own }),
                    ];
                    let $star =
                        Star { across, along: R::couplings(own, 0), row_sums, axes, walk, prefetch: &mut cursor };
                    $block
                })
            };
        }
        let rows = |vector: Vector<'a, V::Real>, place: Place| {
            let planes = [vector.row(place.moved([-1, 0])), vector.row(place.moved([1, 0]))];
            let rows = [vector.row(place.moved([0, -1])), vector.row(place.moved([0, 1]))];
            Rows { own: vector.row(place.line()), around: [if has_rows { rows } else { planes }, planes] }
        };
        let mut max_norms = [V::splat(0.0); 2];
        match self.stage {
            Stage::Advance { x, beta, step } if IS_EXACT && !R::IS_SCALED => {
                let (x, p, u) = (self.vector::<E>(x), self.vector(P), self.vector(U));
                each_line!(self, ends, |place, walk| {
                    let rows = (x.row(place.line()), p.row_mut(place.line()), u.row_mut(place.line()));
                    prefetch.refill(&mut cursor);
                    advance((walk, &mut cursor), [beta, step], rows, &mut max_norms[0]);
                });
                measured.correction_max = measured.correction_max.max(step.abs() * max_norms[0].greatest());
            }
            Stage::Correct { x, step } if IS_EXACT && !R::IS_SCALED => {
                let (x, u, step) = (self.vector::<E>(x), self.vector::<V::Real>(U), V::splat(step));
                each_line!(self, ends, |place, walk| {
                    let (x, u) = (x.row(place.line()), u.row_mut(place.line()));
                    prefetch.refill(&mut cursor);
                    each_column!(walk, |at| {
                        cursor.advance::<V>();
                        u.set(at, step.mul_add(x.at(at), u.at(at)));
                    });
                });
            }
            Stage::Residual { factor } if IS_EXACT => {
                let (f, u, b, factor) = (self.vector(F), self.vector(U), self.vector::<E>(B), V::splat(factor));
                let bytes = weights.bytes_read(mesh.pitch, !R::IS_SCALED, !sealed.is_inside());
                let ratio = V::splat(operator.exact_over_rounded.filter(|_| R::IS_SCALED).unwrap_or(1.0));
                each_star!(|place, star| {
                    let sums = star.residual(
                        Ahead::of::<V>(operator, place.at, &bytes),
                        [factor, ratio],
                        f.row(place.line()),
                        &rows(u, place),
                        b.row_mut(place.line()),
                        &mut max_norms,
                    );
                    // SAFETY: the line is this thread's.
                    unsafe { self.shared.set_sums(place.line(), sums) };
                });
                measured.residual_max = measured.residual_max.max(max_norms[0].greatest());
                measured.solution_max = measured.solution_max.max(max_norms[1].greatest());
            }
            Stage::Source { factor } if IS_EXACT && !R::IS_SCALED => {
                let (f, b, factor) = (self.vector(F), self.vector::<E>(B), V::splat(factor));
                each_line!(self, ends, |place, walk| {
                    prefetch.refill(&mut cursor);
                    let rows = (f.row(place.line()), b.row_mut(place.line()));
                    let sums = source((walk, &mut cursor), factor, rows, &mut max_norms[0]);
                    // SAFETY: the line is this thread's.
                    unsafe { self.shared.set_sums(place.line(), sums) };
                });
                measured.residual_max = measured.residual_max.max(max_norms[0].greatest());
            }
            Stage::Subtract if IS_EXACT && !R::IS_SCALED => {
                let (f, u) = (self.vector(F), self.vector(U));
                each_star!(|place, star| {
                    star.defect(f.row(place.line()), &rows(u, place), f.row_mut(place.line()))
                });
            }
            Stage::Start { omega } if !IS_EXACT => {
                let (b, to, omega) = (self.vector(B), self.vector(X), V::splat(omega));
                each_star!(|place, star| { star.start(omega, b.row(place.line()), to.row_mut(place.line())) });
            }
            Stage::Relax { x, omega } if !IS_EXACT => {
                let (b, x, to, omega) = (self.vector(B), self.vector(x), self.vector(other(x)), V::splat(omega));
                each_star!(|place, star| {
                    star.relax(omega, b.row(place.line()), &rows(x, place), to.row_mut(place.line()))
                });
            }
            Stage::Defect { x } if !IS_EXACT => {
                let (b, x, to) = (self.vector(B), self.vector(x), self.vector(other(x)));
                each_star!(|place, star| {
                    star.defect(b.row(place.line()), &rows(x, place), to.row_mut(place.line()))
                });
            }
            Stage::Products { x } if !IS_EXACT => {
                let (b, x, p) = (self.vector(B), self.vector(x), self.vector(P));
                each_star!(|place, star| {
                    let sums = star.products(b.row(place.line()), &rows(x, place), &rows(p, place), &mut max_norms[0]);
                    // SAFETY: the line is this thread's.
                    unsafe { self.shared.set_sums(place.line(), sums) };
                });
                measured.correction_max = measured.correction_max.max(max_norms[0].greatest());
            }
            _ => unreachable!("a stage is dispatched to lanes of its own kind"),
        }
        prefetch.give_back(cursor);
    }
}

impl<W: Element, E: Element, R: Reading> Kernel for Exact<'_, W, E, R> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        self.0.stars::<V, W, E, R, true>(self.1);
    }
}

impl Coupled for OnStars<'_> {
    #[inline(always)]
    fn run<V: Lanes, W: Element>(self) {
        self.0.stars::<V, W, V::Real, AsStored, false>(self.1);
    }
}

impl<const N: usize> Coupled for OnCubes<'_, N> {
    #[inline(always)]
    fn run<V: Lanes, W: Element>(self) {
        let Self(visit, Worker { prefetch, .. }) = self;
        let operator = visit.pass.operator;
        let (mesh, weights) = (&operator.mesh, &operator.weights);
        let (x, jacobi) = match (visit.stage, &operator.inverse) {
            (Stage::Relax { x, omega }, Some(inverse)) => {
                (x, Some((V::splat(omega), inverse.records::<V::Real, W>(mesh, 0))))
            }
            (Stage::Defect { x }, _) => (x, None),
            _ => unreachable!("a coarse level only relaxes"),
        };
        let (b, x, to) = (visit.vector(B), visit.vector::<V::Real>(x), visit.vector(other(x)));
        let (ends, records) = (Ends::<V>::of(mesh), weights.table.records::<V::Real, W>(mesh, 3 * N + 1));
        let (has_rows, mut cursor) = (N > 1 || mesh.whole[1] > 1, prefetch.lend());
        each_line!(visit, ends, |place, walk| {
            let (line, own) = (place.line(), records.at(place.at));
            let mut cube =
                Cube { x: x.row(line), weights: own, ahead: [x.row(line); N], behind: [(x.row(line), own); N] };
            for k in 0..N {
                let [planes, rows] = if has_rows { [[0, 1], [1, -1], [1, 0], [1, 1]][k] } else { [1, 0] };
                cube.ahead[k] = x.row(place.moved([planes, rows]));
                cube.behind[k] =
                    (x.row(place.moved([-planes, -rows])), records.at([place.at[0] - planes, place.at[1] - rows]));
            }
            prefetch.refill(&mut cursor);
            let jacobi = jacobi.as_ref().map(|(omega, inverse)| (*omega, inverse.at(place.at).first));
            cube.visit((walk, &mut cursor), b.row(line), jacobi, to.row_mut(line));
        });
        prefetch.give_back(cursor);
    }
}

impl Coupled for OnLines<'_> {
    #[inline(always)]
    fn run<V: Lanes, W: Element>(self) {
        let Self(visit, Worker { scratch, .. }) = self;
        let operator = visit.pass.operator;
        let (Stage::Lines { x, omega }, Some(inverse)) = (visit.stage, &operator.inverse) else {
            unreachable!("it has pivots")
        };
        let (mesh, omega, x, to) = (&operator.mesh, V::splat(omega), visit.vector(x), visit.vector(other(x)));
        let (ends, pivots) = (Ends::<V>::of(mesh), inverse.records::<V::Real, W>(mesh, 0));
        let (walk, carry) = (ends.walk(visit.columns.clone()), ends.row_mut(scratch.elements_mut()));
        let tridiagonal = Tridiagonal::<V, W>::of(&operator.weights, mesh);
        for plane in visit.lines[0] {
            let (plane, [_, first, _]) = terms_of(mesh, 0, plane);
            let rows = (0..mesh.shape[1]).map(|row| ([plane, row as isize], first + row));
            tridiagonal.start(walk, carry);
            for (at, line) in rows.clone() {
                tridiagonal.eliminate(walk, (at, pivots.at(at).first), to.row_mut(line), carry);
            }
            tridiagonal.start(walk, carry);
            for (at, line) in rows.rev() {
                tridiagonal.substitute(walk, (at, pivots.at(at).first), (omega, x.row(line)), to.row_mut(line), carry);
            }
        }
    }
}
