//! What the views say of the sample. Lengths count prepared pixels, which are voxels.

mod shadow;
mod slab;

pub use shadow::{Band, Bulk, Sample, Shadow};
pub use slab::Slab;
