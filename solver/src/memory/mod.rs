//! The memory that a reconstruction takes. A model declares the buffers of each phase, and the largest sum counts.

mod phases;
mod share;

pub(crate) use phases::{Demand, MOST_PASSES, Phase, frames_room, peak};
pub use phases::{MemoryPlan, TileSchedule};
pub(crate) use share::RankShare;
pub use share::{PROGRAM_BYTES, process_bytes};
