//! The ghost planes of a split medium.

use stencilmg_stencils::{Medium, Stencil, StencilError};

use super::{Communicator, Slices};

/// Gives a medium the planes on each side of its part, and checks what needs them.
pub fn exchange_medium(medium: &Medium, communicator: &mut Communicator) -> Result<(), StencilError> {
    if communicator.first_unlike([u64::from(medium.has_mask()), medium.ghost_depth() as u64]).is_some() {
        return Err(StencilError::NotOffered("a mask that only some ranks set".into()));
    }
    let (part, axis) = (medium.domain().part(), &medium.domain().axes()[0]);
    let owners = communicator.parts(part);
    let (period, bytes) = (axis.periodic().then(|| axis.count()), medium.plane_values() * size_of::<f64>());
    communicator.exchange(
        Slices { owners: &owners, period, bytes },
        &|rank| owners[rank].grown(if owners[rank].is_empty() { 0 } else { medium.ghost_depth() }),
        &mut |plane, bytes| medium.export(plane as usize, bytemuck::cast_slice_mut(bytes)),
        &mut |plane, bytes| medium.import(plane, bytemuck::cast_slice(bytes)),
    );
    communicator.agree(medium.check_faces_between_parts())
}
