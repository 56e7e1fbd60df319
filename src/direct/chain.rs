//! The operator along one axis.

use stencilmg_stencils::separable::Link;

/// Weights within this share of each other are taken to be equal. The edges of a grid come no closer, and refinement mends
/// the rest.
const ALIKE: f64 = 4e-12;

pub fn are_alike(one: f64, other: f64) -> bool {
    (one - other).abs() <= ALIKE * one.abs().max(other.abs())
}

pub fn is_ring(links: &[Link]) -> bool {
    links[links.len() - 1].coupling != 0.0
}

pub fn is_symmetric(links: &[Link]) -> bool {
    let (last, inner) = (links.len() - 1, &links[..links.len() - 1]);
    let points = links[..last.div_ceil(2)].iter().zip(links.iter().rev());
    points.into_iter().all(|(one, other)| are_alike(one.mass, other.mass) && are_alike(one.leak, other.leak))
        && (inner.iter().zip(inner.iter().rev()))
            .all(|(one, other)| are_alike(one.coupling, other.coupling) && are_alike(one.overlap, other.overlap))
}

/// Makes two chains of a symmetric one: the first for `e`, and the second for `d`, where two mirror images are `e + d` and
/// `e - d`. Returns the length of the first.
pub fn fold(links: &mut [Link]) -> usize {
    let (len, even) = (links.len(), links.len().div_ceil(2));
    // A link that the mirror cuts ties `d` to 0.
    let ties = [(even, links[even - 1], if len % 2 == 0 { 4.0 } else { 2.0 }), (len - 1, links[len - 1], 4.0)];
    for (point, link) in links.iter_mut().enumerate() {
        let images = if 2 * point + 1 == len { 1.0 } else { 2.0 };
        let copies = if point == even - 1 || point == len - 1 { 0.0 } else { 2.0 };
        *link = Link {
            coupling: copies * link.coupling,
            overlap: copies * link.overlap,
            leak: images * link.leak,
            mass: images * link.mass,
        };
    }
    for (point, cut, times) in ties {
        links[point].leak += times * cut.coupling;
        links[point].mass -= times * cut.overlap;
    }
    even
}

/// What bounds and estimates need to know of a chain.
#[derive(Clone, Copy, Default)]
pub struct Summary {
    pub len: usize,
    /// The sums of the masses and of the leaks.
    pub mass: f64,
    pub leak: f64,
    /// The 2-norms of the diagonals of `M` and `K`.
    pub norms: [f64; 2],
    /// About the least eigenvalue, and the least that a mode has beyond it.
    pub least: f64,
    pub gap: f64,
    /// About the greatest, and what that would be with no leaks.
    pub greatest: f64,
    pub greatest_within: f64,
}

impl Summary {
    /// A mode stores its mass behind each link, and pays for that by the resistance of the link.
    pub fn of(links: &[Link]) -> Self {
        let mass: f64 = links.iter().map(|link| link.mass).sum();
        let mut summary = Self { len: links.len(), mass, ..Self::default() };
        let (mut behind, mut before, mut compliances) = (0.0, links[links.len() - 1].coupling, [0.0; 3]);
        for (point, link) in links.iter().enumerate() {
            let couplings = std::mem::replace(&mut before, link.coupling) + link.coupling;
            summary.leak += link.leak;
            summary.norms[0] += link.mass * link.mass;
            summary.norms[1] += (couplings + link.leak).powi(2);
            summary.greatest = summary.greatest.max((2.0 * couplings + link.leak) / link.mass);
            summary.greatest_within = summary.greatest_within.max(2.0 * couplings / link.mass);
            behind += link.mass;
            if point + 1 < links.len() {
                let stored = [mass - behind, behind, behind * (mass - behind) / mass];
                (0..3).for_each(|k| compliances[k] += stored[k] / link.coupling);
            }
        }
        let walls = [links[0].leak, links[links.len() - 1].leak];
        summary.least = (0..2).map(|side| (compliances[side] + mass / walls[side]).recip()).fold(0.0, f64::max);
        Self { gap: compliances[2].recip(), norms: summary.norms.map(f64::sqrt), ..summary }
    }
}
