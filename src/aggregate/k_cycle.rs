//! The K-cycle of Notay and Vassilevski (Numer. Linear Algebra Appl. 15, 2008), on levels that are graphs.

use super::level::{Level, Role, Vectors, each_part};
use crate::comm::Communicator;

/// The length of both steps of a linear cycle. Any up to 2 keeps it positive definite.
const LINEAR_STEP: f64 = 1.6;

/// A second direction that keeps less than this share of its energy, once the first is taken off, is lost in rounding.
const INDEPENDENT: f64 = 1e-8;

pub struct Context<'a> {
    pub communicator: &'a mut Option<Communicator>,
    /// Whether to take steps of a fixed length.
    pub is_linear: bool,
}

/// `x ≈ A⁻¹ b` on the first level, by one or two steps of flexible conjugate gradients with a cycle each.
pub fn solve(levels: &mut [Level], context: &mut Context) {
    let [level, coarser @ ..] = levels else { return };
    if let (Role::Gathered { before }, Some(communicator)) = (level.role, context.communicator.as_mut()) {
        let own = level.len();
        coarser[0].gather_b(&level.vectors.b[..own], before, communicator);
        solve(coarser, context);
        return level.vectors.x[..own].copy_from_slice(&coarser[0].vectors.x[before..][..own]);
    }
    let quotient = |above: f64, below: f64| if below > 0.0 { above / below } else { 0.0 };

    // y ← cycle(b), and b ← b - step A y
    cycle(level, coarser, 0, context);
    let [y_b, y_ay, _] = level.products(0, context);
    let step = if context.is_linear { if level.cycles == 1 { 1.0 } else { LINEAR_STEP } } else { quotient(y_b, y_ay) };
    if level.cycles == 1 {
        return level.combine([step, 0.0]);
    }
    level.update_b(step);

    // z ← cycle(b), and x ← step y + second_step (z - beta y)
    cycle(level, coarser, 1, context);
    if context.is_linear {
        return level.combine([step; 2]);
    }
    let [z_b, z_az, z_ay] = level.products(1, context);
    let beta = quotient(z_ay, y_ay);
    let energy = z_az - beta * z_ay;
    let second_step = if energy > INDEPENDENT * z_az { z_b / energy } else { 0.0 };
    level.combine([step - beta * second_step, second_step]);
}

/// One of the level's `cycled` vectors ← a two-grid cycle on `b`, from 0.
fn cycle(level: &mut Level, coarser: &mut [Level], result: usize, context: &mut Context) {
    let (parts, halo) = (&level.all_parts[..level.used], &level.halo);
    let Vectors { b, x, defect, cycled, .. } = &mut level.vectors;

    // x ← M⁻¹ b
    let sweeps_first = context.is_linear || !level.sweeps_once;
    each_part(parts, [x, defect], &|part, [x, load]| {
        if sweeps_first {
            part.sweep_forwards(&b[part.nodes()], x, load)
        } else {
            x.fill(0.0)
        }
        []
    });

    // x ← x + P A_c⁻¹ Pᵀ (b - A x)
    if !coarser.is_empty() {
        if sweeps_first {
            halo.exchange(context.communicator, x);
            each_part(parts, [defect], &|part, [defect]| {
                part.apply(x, defect);
                defect.iter_mut().zip(&b[part.nodes()]).for_each(|(product, b)| *product = b - *product);
                []
            });
        }
        coarser[0].restrict(if sweeps_first { defect } else { b });
        solve(coarser, context);
        let Level { labels, vectors: coarse, .. } = &coarser[0];
        each_part(parts, [x], &|part, [x]| {
            x.iter_mut().zip(labels.prolong(&coarse.x, part.nodes())).for_each(|(x, correction)| *x += correction);
            []
        });
    }

    // result ← x + M⁻ᵀ (b - A x)
    halo.exchange(context.communicator, x);
    each_part(parts, [&mut cycled[result], defect], &|part, [to, load]| {
        part.sweep_backwards(&b[part.nodes()], x, to, load);
        []
    });
}

impl Level {
    /// Puts `A` times a `cycled` vector in `defect`. Returns the inner products of that vector with `b` and with the product,
    /// and that of the first vector with the product.
    fn products(&mut self, index: usize, context: &mut Context) -> [f64; 3] {
        let Vectors { b, defect, cycled, .. } = &mut self.vectors;
        self.halo.exchange(context.communicator, &mut cycled[index]);
        let (y, z) = (&cycled[0], &cycled[index]);
        let mut sums = each_part(&self.all_parts[..self.used], [defect], &|part, [product]| {
            part.apply(z, product);
            let terms = z[part.nodes()].iter().zip(&b[part.nodes()]).zip(&*product).zip(&y[part.nodes()]);
            terms.fold([0.0; 3], |sums, (((z, b), az), y)| [sums[0] + z * b, sums[1] + z * az, sums[2] + y * az])
        });
        if let Some(communicator) = context.communicator.as_mut().filter(|_| self.role == Role::Split) {
            communicator.reduce(&mut sums, |_, own, other| own + other);
        }
        sums
    }

    /// `b ← b - step A y`, with the product that `defect` holds.
    fn update_b(&mut self, step: f64) {
        let Vectors { b, defect: product, .. } = &mut self.vectors;
        each_part(&self.all_parts[..self.used], [b], &|part, [b]| {
            b.iter_mut().zip(&product[part.nodes()]).for_each(|(b, product)| *b -= step * product);
            []
        });
    }

    /// `x ←` a sum of the `cycled` vectors.
    fn combine(&mut self, [first, second]: [f64; 2]) {
        let Vectors { x, cycled: [y, z], .. } = &mut self.vectors;
        each_part(&self.all_parts[..self.used], [x], &|part, [x]| {
            let terms = y[part.nodes()].iter().zip(&z[part.nodes()]);
            x.iter_mut().zip(terms).for_each(|(x, (y, z))| *x = first * y + second * z);
            []
        });
    }
}
