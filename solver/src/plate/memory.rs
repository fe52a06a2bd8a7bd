//! The memory of the local model, and how to do with less.

use lamino_compute_worker::with_headroom;
use lamino_fourier::{Dim, bytes};

use super::{Plate, SOLVER_VOLUMES};
use crate::needs::MOST_PASSES;

/// The threads that one tile keeps busy.
const THREADS_PER_TILE: usize = 4;

/// What the allocator keeps of the self-check and the overview.
const LEFTOVER: f64 = 4e6;

/// How a rank works through its tiles.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct TileSchedule {
    /// The tiles that one reading of the scan is back-projected onto.
    pub per_pass: usize,
    /// The tiles that are solved at once.
    pub at_once: usize,
    /// The room for the finished tiles, if they go to the scratch disk.
    pub scratch_bytes: Option<u64>,
}

/// The bytes that one rank needs.
#[derive(Clone, Debug)]
pub(crate) struct TileNeeds {
    /// Its share of the tiles, and the most that it gets when other ranks are slow.
    pub(crate) tiles: usize,
    most_tiles: usize,
    back_projection: f64,
    finished: f64,
    solving: f64,
    reading: f64,
    guide_held: f64,
    guide_solving: f64,
    /// All of the finished tiles.
    pub(crate) checkpoint: f64,
}

impl Plate {
    /// The extents of what a tile adds to the volume.
    pub(super) fn kept_dim(&self, tile: usize) -> Dim {
        let [rows, columns] = self.tiling.kept(tile);
        [self.slab.slices.len(), rows.len(), columns.len()]
    }

    /// For a rank that gets so many tiles, among so many ranks.
    pub(crate) fn needs(&self, tiles: usize, ranks: usize) -> TileNeeds {
        let shape = self.tile_shape();
        let stream = self.stream();
        let finished = (0..self.tiles()).map(|tile| bytes(self.kept_dim(tile)));
        let tile = stream.target_bytes(shape.y, shape.x);
        // The filter's eigenvalues, which all tiles share, and the guide before and after it is solved.
        let shared = 0.5 * tile + self.guide.as_ref().map_or(0.0, |guide| 2.0 * guide.bytes());
        let rows = 8 * rayon::current_num_threads().min(THREADS_PER_TILE);
        TileNeeds {
            tiles,
            most_tiles: with_headroom(tiles, self.tiles()).max(1),
            back_projection: tile,
            finished: finished.clone().fold(0.0, f64::max),
            solving: (SOLVER_VOLUMES - 0.5) * tile + bytes([rows, shape.z, shape.x]),
            reading: stream.bytes(ranks),
            guide_held: shared,
            guide_solving: self.guide.as_ref().map_or(0.0, |guide| guide.solving_bytes()),
            checkpoint: finished.sum(),
        }
    }
}

impl TileNeeds {
    /// A finished tile takes the place of its back-projection, which is larger.
    pub(crate) fn bytes(&self, schedule: &TileSchedule) -> f64 {
        let solving = schedule.at_once as f64 * (self.solving - self.back_projection);
        let tiles = schedule.per_pass as f64 * self.back_projection + self.reading.max(solving);
        LEFTOVER + self.guide_held + tiles.max(self.guide_solving)
    }

    /// With no limit.
    pub(crate) fn fastest(&self) -> TileSchedule {
        let at_once = rayon::current_num_threads().div_ceil(THREADS_PER_TILE).min(self.tiles);
        TileSchedule { per_pass: self.most_tiles, at_once: at_once.max(1), scratch_bytes: None }
    }

    pub(crate) fn smallest(&self) -> TileSchedule {
        self.in_passes(self.tiles.div_ceil(MOST_PASSES as usize))
    }

    /// The fastest schedule that takes no more than `room` bytes, or else the smallest.
    pub(crate) fn schedule(&self, room: f64) -> TileSchedule {
        let fastest = self.fastest();
        let in_memory = (1..=fastest.at_once).rev().flat_map(|at_once| {
            let counts = (self.tiles.max(1)..=self.most_tiles).rev();
            counts.map(move |per_pass| TileSchedule { per_pass, at_once, scratch_bytes: None })
        });
        let on_disk = (2..=MOST_PASSES as usize).map(|passes| self.in_passes(self.tiles.div_ceil(passes)));
        in_memory.chain(on_disk).find(|schedule| self.bytes(schedule) <= room).unwrap_or(self.smallest())
    }

    fn in_passes(&self, per_pass: usize) -> TileSchedule {
        let scratch_bytes = (per_pass < self.tiles).then_some((self.tiles as f64 * self.finished) as u64);
        TileSchedule { per_pass: per_pass.max(1), at_once: 1, scratch_bytes }
    }
}
