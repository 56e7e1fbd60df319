//! The net flux through each face of the box, and into the held points.

use std::fmt;

use super::Uniform;
use super::net::{Balance, Sampled};
use crate::compact::{Diffusion, through_faces};
use crate::{Domain, Face, Side, StencilError, Weights};

/// The net flux `-beta du/dn` that leaves the material, added up over each face and over the points that masks hold.
///
/// Together they balance the integral of `f - alpha u` over the control volumes of all points that no mask has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BoundaryFlux {
    dimensions: usize,
    /// By axis and side, and then that into the held points.
    sums: [f64; 7],
}

pub(super) const FIXED: usize = 6;

pub(super) fn slot(face: Face) -> usize {
    2 * face.axis + face.side as usize
}

impl BoundaryFlux {
    /// The flux out through a face; 0 if the grid lacks it.
    pub fn through(&self, face: Face) -> f64 {
        if face.axis < self.dimensions { self.sums[slot(face)] } else { 0.0 }
    }

    /// Each face of the grid, with the flux out through it.
    pub fn faces(&self) -> impl Iterator<Item = (Face, f64)> {
        let faces = (0..self.dimensions).flat_map(|axis| Side::BOTH.map(|side| Face { axis, side }));
        faces.map(|face| (face, self.through(face)))
    }

    /// The flux into the fixed points and the inside of a level set.
    pub fn fixed(&self) -> f64 {
        self.sums[FIXED]
    }

    /// The sum of them all.
    pub fn total(&self) -> f64 {
        self.sums.iter().sum()
    }
}

impl fmt::Display for BoundaryFlux {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("flux out through")?;
        for (face, flux) in self.faces() {
            write!(f, "{} {face} {flux:.6e}", if slot(face) == 0 { "" } else { "," })?;
        }
        if self.fixed() == 0.0 { Ok(()) } else { write!(f, "; into the held points {:.6e}", self.fixed()) }
    }
}

#[doc(hidden)]
impl BoundaryFlux {
    /// This part's share, for a solution of `(shift + scale A) u = f`. The shares of all parts add up. The arrays are read
    /// by indices into the whole grid, and `u` in the planes next to the part too.
    pub fn of_part(
        (domain, weights): (&Domain, Weights),
        shift: [f64; 2],
        f: &dyn Sampled,
        u: &dyn Sampled,
    ) -> Result<Self, StencilError> {
        let refusal = || StencilError::NotOffered("the flux of any but a diffusion equation".into());
        let sums = match weights {
            _ if domain.is_compact() => through_faces(domain, Diffusion::of(&weights, shift, "order 4")?, f, u),
            Weights::Bending(_) => return Err(refusal()),
            Weights::Varying(medium) => Balance {
                conductor: medium,
                is_uniform: !domain.is_split() && medium.constants().is_some(),
                shift,
                f,
                u,
            }
            .sums(),
            Weights::Constant(terms) => {
                let (alpha, beta) = terms.as_diffusion().ok_or_else(refusal)?;
                Balance { conductor: &Uniform { domain, alpha, beta }, is_uniform: true, shift, f, u }.sums()
            }
        };
        // Adding 0 leaves no -0.
        Ok(Self { dimensions: domain.shape().len(), sums: sums.map(|sum| sum * domain.cell_volume() + 0.0) })
    }

    pub fn sums_mut(&mut self) -> &mut [f64] {
        &mut self.sums
    }
}
