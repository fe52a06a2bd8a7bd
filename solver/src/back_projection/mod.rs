//! Filtered back-projection onto patches: the local model's tiles, the overview, and the FBP of a wide plate.

mod binning;
mod direct;
mod planes;
mod projector;
mod resident;
mod route;
mod stripes;
mod target;

pub(crate) use binning::BinnedViews;
pub(crate) use direct::DirectBackProjector;
pub(crate) use planes::PlaneBackProjector;
pub(crate) use projector::{BackProjector, TILE_FADING_ROWS, detector_of};
pub(crate) use resident::ResidentPlanes;
pub use route::Route;
pub(crate) use route::planes_beat_padding;
pub(crate) use stripes::{LINES, for_each_line, for_each_plane, stripe_dim};
pub(crate) use target::Target;
