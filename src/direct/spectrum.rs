//! A separable operator at the scale that it is solved in, and estimates of its eigenvalues.

use stencilmg_stencils::separable::Separable;

use super::chain::Summary;
use crate::precision::power_of_two;

/// `shift + scale A`, over a power of two near its norm, and that power. Its greatest weight is 1.
pub fn normalised(
    given @ Separable { polynomial, weights, .. }: Separable,
    [shift, scale]: [f64; 2],
) -> Option<(Separable, f64)> {
    let weight = weights.into_iter().fold(0.0, f64::max);
    let weights = weights.map(|own| if weight > 0.0 { own / weight } else { 0.0 });
    let [alpha, beta, gamma] = polynomial.map(|coefficient| coefficient * scale);
    let (polynomial, top) =
        ([alpha + shift, beta * weight, gamma * weight * weight], 4.0 * weights.iter().sum::<f64>());
    let size = at(polynomial, top);
    let norm = power_of_two(size);
    size.is_normal()
        .then(|| (Separable { polynomial: polynomial.map(|coefficient| coefficient / norm), weights, ..given }, norm))
}

fn at([alpha, beta, gamma]: [f64; 3], eigenvalue: f64) -> f64 {
    alpha + eigenvalue * (beta + eigenvalue * gamma)
}

#[derive(Clone, Copy, Default)]
pub struct Spectrum {
    /// The least eigenvalue that is not 0, the least of a mode that is not nearly constant, and the greatest.
    pub least: f64,
    pub least_varying: f64,
    pub greatest: f64,
    /// The 2-norms of the diagonals of `M` and `A`.
    pub norms: [f64; 2],
    /// The sums of all their entries.
    pub volume: f64,
    pub leak: f64,
    /// Whether no wall leaks.
    pub is_closed: bool,
}

impl Spectrum {
    pub fn new(Separable { polynomial, weights, .. }: Separable, axes: &[Summary; 3]) -> Self {
        let sum =
            |of: fn(&Summary) -> f64| axes.iter().zip(weights).map(|(axis, weight)| weight * of(axis)).sum::<f64>();
        let gaps = axes.iter().zip(weights).filter(|(axis, _)| axis.len > 1).map(|(axis, weight)| weight * axis.gap);
        let (least, greatest) = (sum(|axis| axis.least), sum(|axis| axis.greatest));
        let least_varying = at(polynomial, least + gaps.reduce(f64::min).unwrap_or(1.0));
        let (volume, of_masses): (f64, f64) =
            (axes.iter().map(|axis| axis.mass).product(), axes.iter().map(|axis| axis.norms[0]).product());
        let is_closed = axes.iter().all(|axis| axis.leak == 0.0);
        Self {
            least: if is_closed && polynomial[0] == 0.0 { least_varying } else { at(polynomial, least) },
            least_varying,
            greatest: at(polynomial, greatest),
            norms: [of_masses, of_masses * at(polynomial, sum(|axis| axis.norms[1] / axis.norms[0]))],
            volume,
            leak: volume * at(polynomial, sum(|axis| axis.leak / axis.mass)),
            is_closed,
        }
    }

    pub fn condition(&self) -> f64 {
        (self.greatest / self.least).max(1.0)
    }
}
