//! The phases of a run, and the ways to run within a limit.

use std::fmt::Debug;

use crate::offload::Paging;

/// The most times that a scan is read to back-project it.
pub(crate) const MOST_PASSES: usize = 16;

/// What a model needs of one rank.
pub(crate) trait Demand: Debug + Send + Sync {
    /// The fastest way to run in so many bytes, or else the smallest.
    fn within(&self, room: f64) -> MemoryPlan;
}

/// A way to run within a limit.
#[derive(Clone, Copy, Debug)]
pub struct MemoryPlan {
    /// The peak memory of this rank.
    pub bytes: f64,
    pub scan_passes: usize,
    /// For the offloading store, unless everything fits in memory.
    pub paging: Option<Paging>,
    /// For the local model: how its tiles are taken.
    pub tiles: Option<TileSchedule>,
    /// Whether it fits only because a device keeps the variables.
    pub relies_on_device: bool,
}

impl MemoryPlan {
    /// With everything in the host's memory, and the scan read once.
    pub(crate) fn plain(bytes: f64) -> Self {
        Self { bytes, scan_passes: 1, paging: None, tiles: None, relies_on_device: false }
    }
}

/// How a rank works through its tiles.
#[derive(Clone, Copy, Debug)]
pub struct TileSchedule {
    /// The tiles that are back-projected at once.
    pub per_pass: usize,
    pub at_once: usize,
    /// The room for the finished tiles and any planes, if they go to the scratch disk.
    pub scratch_bytes: Option<u64>,
    /// Whether the planes go to the disk, unless a device takes them.
    pub(crate) has_no_room_for_planes: bool,
    /// The memory that is left over while it back-projects.
    pub(crate) spare_bytes: f64,
}

/// The bytes that are held at one time.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Phase {
    /// These stay in memory.
    buffers: f64,
    /// These can be offloaded.
    variables: f64,
}

impl Phase {
    pub(crate) fn of(buffers: &[f64]) -> Self {
        Self { buffers: buffers.iter().sum(), variables: 0.0 }
    }

    pub(crate) fn with_variables(self, variables: &[f64]) -> Self {
        Self { variables: variables.iter().sum(), ..self }
    }
}

/// Each phase with the most variables up to it, since a frame that has been used stays in memory.
fn with_frames_used(phases: &[Phase]) -> impl Iterator<Item = Phase> {
    phases.iter().scan(0.0, |most: &mut f64, phase| {
        *most = most.max(phase.variables);
        Some(Phase { variables: *most, ..*phase })
    })
}

/// The largest sum in any phase. With `paging`, the variables take no more than its frames.
pub(crate) fn peak(phases: &[Phase], paging: Option<Paging>) -> f64 {
    let Some(paging) = paging else {
        return phases.iter().map(|phase| phase.buffers + phase.variables).fold(0.0, f64::max);
    };
    let frames = paging.frames as f64 * Paging::frame_bytes(paging.slab_len) as f64;
    with_frames_used(phases).map(|phase| phase.buffers + phase.variables.min(frames)).fold(0.0, f64::max)
}

/// What the phases that are too large for the `room` leave of it for frames.
pub(crate) fn frames_room(phases: &[Phase], room: f64) -> f64 {
    let too_large = with_frames_used(phases).filter(|phase| phase.buffers + phase.variables > room);
    room - too_large.map(|phase| phase.buffers).fold(0.0, f64::max)
}
