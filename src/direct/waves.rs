//! The modes of a uniform chain that is a ring, or lies between two mirrors. They are cosines.

use std::f64::consts::FRAC_PI_2;

use stencilmg_stencils::separable::Link;

use super::chain::{are_alike, is_ring};

/// Lengths are counted in half cells.
#[derive(Clone, Copy)]
pub struct Waves {
    /// The mass of a point, and the eigenvalue of the shortest wave.
    mass: f64,
    top: f64,
    /// The distance between the mirrors, or half that around the ring. Angles are counted in so many parts of a right angle.
    quarter: usize,
    /// The distance of each from its end point, and whether it changes the sign.
    mirrors: Option<[(usize, bool); 2]>,
}

impl Waves {
    pub fn of(links: &[Link]) -> Option<Self> {
        let [first, inner @ .., last] = links else { return None };
        let Link { mass, coupling, .. } = *inner.first()?;
        let is_joined = |link: &Link| are_alike(link.coupling, coupling) && link.overlap == 0.0;
        let is_plain = |link: &Link| is_joined(link) && are_alike(link.mass, mass) && link.leak == 0.0;
        let mirror = |end: &Link| {
            let kinds = [(0.5, 0.0, (0, false)), (1.0, 0.0, (1, false)), (1.0, 2.0, (1, true)), (1.0, 1.0, (2, true))];
            let fits = |&(width, leak, _): &(f64, f64, _)| {
                are_alike(end.mass, width * mass) && are_alike(end.leak, leak * coupling)
            };
            kinds.into_iter().find(fits).map(|kind| kind.2)
        };
        let waves = Self { mass, top: 4.0 * coupling / mass, quarter: links.len(), mirrors: None };
        if is_ring(links) {
            return links.iter().all(is_plain).then_some(waves);
        }
        let mirrors = [mirror(first)?, mirror(last)?];
        let quarter = 2 * (links.len() - 1) + mirrors[0].0 + mirrors[1].0;
        (is_joined(first) && inner.iter().all(is_plain)).then_some(Self { quarter, mirrors: Some(mirrors), ..waves })
    }

    /// A full turn.
    pub fn period(&self) -> usize {
        4 * self.quarter
    }

    /// The angle by which a mode advances in half a cell.
    fn advance(&self, mode: usize) -> usize {
        self.mirrors.map_or(mode.next_multiple_of(2), |[low, high]| 2 * mode + usize::from(low.1) + usize::from(high.1))
    }

    pub fn value(&self, mode: usize) -> f64 {
        self.top * (FRAC_PI_2 * self.advance(mode) as f64 / self.quarter as f64).sin().powi(2)
    }

    /// The amplitude of a cosine, its angle at the first point, and that from one point to the next.
    pub fn wave(&self, mode: usize) -> (f64, usize, usize) {
        let (advance, cells) =
            (self.advance(mode), self.quarter as f64 / if self.mirrors.is_some() { 2.0 } else { 1.0 });
        let (distance, is_sine) = self.mirrors.map_or((0, mode > 0 && mode.is_multiple_of(2)), |[low, _]| low);
        let mean_square = if advance == 0 || advance == self.quarter { 1.0 } else { 0.5 };
        let phase = advance * distance + if is_sine { 3 * self.quarter } else { 0 };
        ((self.mass * cells * mean_square).sqrt().recip(), phase, 2 * advance)
    }

    /// Each value comes from the first quadrant, where the angle has least rounding.
    pub fn tabulate(&self, cosines: &mut [f64]) {
        for angle in 0..=self.quarter {
            let value = (FRAC_PI_2 * (self.quarter - angle) as f64 / self.quarter as f64).sin();
            cosines[2 * self.quarter - angle] = -value;
            cosines[2 * self.quarter + angle] = -value;
            cosines[(4 * self.quarter - angle) % (4 * self.quarter)] = value;
            cosines[angle] = value;
        }
    }

    /// The points and their mirror images lie on a ring, so far apart. Of cells, every other one is enough.
    fn step(&self) -> usize {
        if self.mirrors.is_some_and(|[low, high]| low.0 == 1 && high.0 == 1) { 4 } else { 2 }
    }

    /// The length of the Fourier transform around that ring.
    pub fn ring(&self) -> usize {
        2 * self.quarter / self.step()
    }

    /// `e^(-i angle)`, from the table of cosines.
    fn turn(&self, angle: isize, cosines: &[f64]) -> [f64; 2] {
        [angle, angle + self.quarter as isize].map(|angle| cosines[angle.rem_euclid(self.period() as isize) as usize])
    }

    /// Where a point goes on the ring, and its weight. If only one mirror changes the sign, that twists the ring by half a turn.
    pub fn place(&self, point: usize, cosines: &[f64]) -> (usize, [f64; 2]) {
        let is_image = self.step() == 4 && point % 2 == 1;
        let offset = if is_image { -2 * point as isize - 2 } else { 2 * point as isize };
        let flips = is_image && self.mirrors.is_some_and(|[low, _]| low.1);
        let angle = (self.advance(0) % 2) as isize * offset + if flips { 2 * self.quarter as isize } else { 0 };
        ((offset / self.step() as isize).rem_euclid(self.ring() as isize) as usize, self.turn(angle, cosines))
    }

    /// The two frequencies on the ring that add up to the cosine of a mode, with their weights.
    pub fn frequencies(&self, mode: usize, cosines: &[f64]) -> [(usize, [f64; 2]); 2] {
        let ((amplitude, phase, _), advance, ring) = (self.wave(mode), self.advance(mode), self.ring());
        let [real, imaginary] = self.turn(phase as isize, cosines).map(|part| 0.5 * amplitude * part);
        [(advance / 2 % ring, [real, imaginary]), ((ring - advance.div_ceil(2)) % ring, [real, -imaginary])]
    }
}
