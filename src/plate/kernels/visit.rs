//! Runs one stage on some rows: it picks the lanes and the formats, and says what becomes of `A x`.

use std::marker::PhantomData;

use super::energy::Energy;
use super::pass::Pass;
use super::row::{Column, Row, RowMut, registers};
use super::stage::Stage;
use super::vectors::{Access, B, F, P, U, X, other};
use super::{stencil, transfer};
use crate::algorithms::Measured;
use crate::plate::splines::Splines;
use crate::plate::table::{LEAK, SCALE, Table};
use crate::precision::Precision;
use crate::simd::{Buffer, Element, Kernel, Lanes, Simd, Span};

pub struct Visit<'a> {
    pub pass: &'a Pass<'a>,
    pub stage: Stage,
    pub rows: Span,
    pub vectors: Access<'a>,
    pub below: Option<(&'a [Splines; 2], Access<'a>)>,
    pub scratch: &'a mut Buffer,
}

/// What becomes of `A x`, one register of one row at a time.
pub trait Sink<V: Lanes> {
    /// If so, it is told about how large the diagonal is, and `scale` is 0 past the last column.
    const MEASURES: bool = false;

    fn start_row(&mut self, row: isize);

    /// `scale` is the first array of the table.
    fn take(&mut self, at: Column, x: V, product: V, scale: V, diagonal: V);

    fn end_row(&mut self, row: isize);
}

/// The stages in f64. `E` is the format of the cycle's vectors.
struct Exact<'a, E>(Visit<'a>, PhantomData<E>);
/// Those of the cycle that apply `A`, on the finest level or on another.
struct Applying<'a, const IS_FINEST: bool>(Visit<'a>);
struct Others<'a>(Visit<'a>);

impl Visit<'_> {
    pub fn run(self, simd: Simd) {
        let precision = self.pass.weights.precision;
        match self.stage {
            Stage::Subtract => simd.run_double(Exact::<f64>(self, PhantomData)),
            stage if stage.is_exact() && precision == Precision::F64 => {
                simd.run_double(Exact::<f64>(self, PhantomData))
            }
            stage if stage.is_exact() => simd.run_double(Exact::<f32>(self, PhantomData)),
            Stage::Relax { .. } | Stage::Defect { .. } if self.pass.exact.is_some() => {
                simd.run(precision, Applying::<true>(self))
            }
            Stage::Relax { .. } | Stage::Defect { .. } => simd.run(precision, Applying::<false>(self)),
            _ => simd.run(precision, Others(self)),
        }
    }

    /// Hands `A x` on the finest level to a sink.
    #[inline(always)]
    fn apply_energy<V: Lanes>(self, table: &Table, x: usize, sink: &mut impl Sink<V>) {
        let energy = Energy { table, vectors: self.vectors, rows: self.rows };
        match table.arrays > LEAK {
            true => energy.apply::<V, true>(x, self.scratch.elements_mut(), sink),
            false => energy.apply::<V, false>(x, self.scratch.elements_mut(), sink),
        }
    }
}

impl<E: Element> Kernel for Exact<'_, E> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let (Self(visit @ Visit { vectors, .. }, _), zero) = (self, V::splat(0.0));
        let (to, factor) = match visit.stage {
            Stage::Advance { x, beta, step } => return advance::<V, E>(vectors, visit.rows, x, [beta, step]),
            Stage::Residual { factor } => (B, factor),
            _ => (F, 1.0),
        };
        let (exact, rows) =
            (visit.pass.exact.expect("it is the finest level"), Ends::new(vectors, [F, to], visit.rows.start));
        visit.apply_energy(
            exact,
            U,
            &mut Residual::<V, E> { rows, factor: V::splat(factor), sums: [zero; 2], most: [zero; 2] },
        );
    }
}

impl<const IS_FINEST: bool> Kernel for Applying<'_, IS_FINEST> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        #[inline(always)]
        fn apply<V: Lanes, const IS_FINEST: bool>(visit: Visit, x: usize, mut sink: impl Sink<V>) {
            let weights = visit.pass.weights;
            if IS_FINEST { visit.apply_energy(weights, x, &mut sink) } else { stencil::apply(visit, x, &mut sink) }
        }
        let Self(visit @ Visit { vectors, rows, .. }) = self;
        match visit.stage {
            Stage::Relax { x, step, follows_start } => {
                let [omega, momentum, kept] =
                    [V::splat(step.omega), V::splat(step.momentum), V::splat(f64::from(!follows_start))];
                apply::<V, IS_FINEST>(
                    visit,
                    x,
                    Relax { rows: Ends::new(vectors, [B, other(x)], rows.start), omega, momentum, kept },
                );
            }
            Stage::Defect { x } => {
                apply::<V, IS_FINEST>(visit, x, Defect(Ends::new(vectors, [B, other(x)], rows.start)))
            }
            _ => unreachable!("a stage is dispatched to a kernel of its own kind"),
        }
    }
}

impl Kernel for Others<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Self(visit @ Visit { vectors, rows, pass, .. }) = self;
        let Pass { mesh, weights, .. } = *pass;
        match visit.stage {
            Stage::Start { omega } => {
                for row in rows {
                    let (b, to, scale) = (
                        vectors.row::<V::Real>(B, row),
                        vectors.row_mut::<V::Real>(X, row),
                        visit.pass.line::<V::Real>(row).array(SCALE),
                    );
                    for at in registers::<V>(mesh) {
                        to.set(at, V::splat(omega) * scale.at(at) * b.at(at));
                    }
                    to.fill_ghosts(mesh);
                }
            }
            Stage::Products { x } if weights.arrays > LEAK => {
                Energy { table: weights, vectors, rows }.products::<V, true>(x)
            }
            Stage::Products { x } => Energy { table: weights, vectors, rows }.products::<V, false>(x),
            Stage::Restrict { from } => transfer::restrict::<V>(visit, from),
            Stage::Prolong { from, to, adds } => transfer::prolong::<V>(visit, [from, to], adds),
            _ => unreachable!("a stage is dispatched to a kernel of its own kind"),
        }
    }
}

/// `p ← x + beta p`, and `u ← u + step p`.
#[inline(always)]
fn advance<V: Lanes, E: Element>(vectors: Access, rows: Span, x: usize, [beta, step]: [f64; 2]) {
    for row in rows {
        let (x, p, u) = (vectors.row::<E>(x, row), vectors.row_mut::<E>(P, row), vectors.row_mut::<V::Real>(U, row));
        let mut most = V::splat(0.0);
        for at in registers::<V>(vectors.mesh()) {
            let direction = V::splat(beta).mul_add(p.at(at), x.at(at));
            p.set(at, direction);
            u.set(at, V::splat(step).mul_add(direction, u.at(at)));
            most = most.max_abs(direction);
        }
        p.fill_ghosts(vectors.mesh());
        u.fill_ghosts(vectors.mesh());
        vectors.record(row, Measured { correction_max: step.abs() * most.greatest(), ..Measured::default() });
    }
}

/// The right-hand side that a sink reads, and the vector that it writes, in the present row.
struct Ends<'a, R, E> {
    vectors: Access<'a>,
    names: [usize; 2],
    from: Row<'a, R>,
    to: RowMut<'a, E>,
}

impl<'a, R: Element, E: Element> Ends<'a, R, E> {
    #[inline(always)]
    fn new(vectors: Access<'a>, names: [usize; 2], row: isize) -> Self {
        Self { vectors, names, from: vectors.row(names[0], row), to: vectors.row_mut(names[1], row) }
    }

    #[inline(always)]
    fn move_to(&mut self, row: isize) {
        *self = Self::new(self.vectors, self.names, row);
    }

    #[inline(always)]
    fn finish(&self) {
        self.to.fill_ghosts(self.vectors.mesh());
    }
}

/// `to ← x + momentum (x - kept to) + omega D⁻¹ (b - A x)`.
struct Relax<'a, V: Lanes> {
    rows: Ends<'a, V::Real, V::Real>,
    omega: V,
    momentum: V,
    kept: V,
}

impl<V: Lanes> Sink<V> for Relax<'_, V> {
    #[inline(always)]
    fn start_row(&mut self, row: isize) {
        self.rows.move_to(row);
    }

    #[inline(always)]
    fn take(&mut self, at: Column, x: V, product: V, inverse: V, _: V) {
        let carried = self.momentum.mul_add(self.kept.mul_sub_from(self.rows.to.at(at), x), x);
        let relaxed = (self.omega * inverse).mul_sub_from(product - self.rows.from.at(at), carried);
        self.rows.to.set(at, relaxed.where_positive(inverse));
    }

    #[inline(always)]
    fn end_row(&mut self, _: isize) {
        self.rows.finish();
    }
}

/// `to ← b - A x`.
struct Defect<'a, V: Lanes>(Ends<'a, V::Real, V::Real>);

impl<V: Lanes> Sink<V> for Defect<'_, V> {
    #[inline(always)]
    fn start_row(&mut self, row: isize) {
        self.0.move_to(row);
    }

    #[inline(always)]
    fn take(&mut self, at: Column, _: V, product: V, inverse: V, _: V) {
        self.0.to.set(at, (self.0.from.at::<V>(at) - product).where_positive(inverse));
    }

    #[inline(always)]
    fn end_row(&mut self, _: isize) {
        self.0.finish();
    }
}

/// `to ← factor (f - A u)`, with the squares of that and of `factor D u`, and the max norms of that and of `u`.
struct Residual<'a, V: Lanes, E> {
    rows: Ends<'a, V::Real, E>,
    factor: V,
    sums: [V; 2],
    most: [V; 2],
}

impl<V: Lanes, E: Element> Sink<V> for Residual<'_, V, E> {
    const MEASURES: bool = true;

    #[inline(always)]
    fn start_row(&mut self, row: isize) {
        self.rows.move_to(row);
        (self.sums, self.most) = ([V::splat(0.0); 2], [V::splat(0.0); 2]);
    }

    #[inline(always)]
    fn take(&mut self, at: Column, u: V, product: V, volume: V, diagonal: V) {
        let residual = (self.factor * (self.rows.from.at::<V>(at) - product)).where_positive(volume);
        let size = (self.factor * diagonal).where_positive(volume) * u;
        self.rows.to.set(at, residual);
        self.sums = [residual.mul_add(residual, self.sums[0]), size.mul_add(size, self.sums[1])];
        self.most = [self.most[0].max_abs(residual), self.most[1].max_abs(u)];
    }

    #[inline(always)]
    fn end_row(&mut self, row: isize) {
        self.rows.finish();
        let (sums, [residual_max, solution_max]) =
            ([self.sums[0].sum(), self.sums[1].sum(), 0.0, 0.0], [self.most[0].greatest(), self.most[1].greatest()]);
        if self.rows.names[1] == B {
            self.rows.vectors.record(row, Measured { sums, residual_max, solution_max, correction_max: 0.0 });
        }
    }
}
