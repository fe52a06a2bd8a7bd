//! Filtered back-projection onto patches: the local model's tiles, and the overview.

mod direct;
mod projector;

pub(crate) use direct::{DirectBackProjector, TILE_FADING_ROWS};
pub(crate) use projector::{BackProjector, Target};
