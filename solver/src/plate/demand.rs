//! The memory of the local model, and how to do with less.

use std::ops::Range;

use lamino_compute_worker::{Worker, with_headroom};
use lamino_fourier::bytes;

use super::piece::SOLVER_VOLUMES;
use super::pieces::Plate;
use crate::levels::Levels;
use crate::memory::{Demand, MOST_PASSES, MemoryPlan, Phase, RankShare, TileSchedule, peak};

/// The threads that one tile keeps busy.
const THREADS_PER_TILE: usize = 4;

/// What a device holds beside the planes, in volumes of a tile.
const TILES_BESIDE_PLANES: f64 = 12.0;

/// What the allocator keeps of the self-check and the overview.
const LEFTOVER: f64 = 4e6;

/// The ranges of `count` tiles that the ranks plan their memory for, in proportion to their shares.
pub(super) fn deal(worker: &Worker, count: usize) -> Vec<Range<usize>> {
    const WHOLE: usize = 1 << 20;
    let rounded = |place: usize| (place * count + WHOLE / 2) / WHOLE;
    worker.shares(WHOLE).into_iter().map(|share| rounded(share.start)..rounded(share.end)).collect()
}

/// One rank's buffers, in bytes.
#[derive(Debug)]
pub(super) struct TileDemand {
    /// Its share of the tiles, and the most that it gets when other ranks are slow.
    tiles: usize,
    most_tiles: usize,
    /// What is held throughout.
    shared: f64,
    /// The peak of back-projecting so many tiles: with any planes in memory, and with them on the disk.
    projecting: Vec<[f64; 2]>,
    planes: f64,
    device_has_room_for_planes: bool,
    guide_solving: f64,
    levelling: f64,
    /// Of one tile. A finished one takes the place of its back-projection, which is larger.
    back_projection: f64,
    solving: f64,
    finished: f64,
}

impl TileDemand {
    pub(super) fn new(plate: &Plate, rank: RankShare) -> Self {
        let own = || deal(rank.worker, plate.tiles())[rank.worker.communicator().rank()].len();
        let tiles = rank.among.map_or_else(own, |ranks| plate.tiles().div_ceil(ranks));
        let shape = plate.tile_shape();
        let projector = plate.back_projector(None);
        let tile = projector.target_bytes(shape.y, shape.x);
        let eigenvalues = 0.5 * tile;
        let guide_and_solution = plate.guide.as_ref().map_or(0.0, |guide| 2.0 * guide.bytes());
        let slices_being_written = bytes([5, plate.tiling.y.span, plate.tiling.x.span]);
        let rows_in_hand = bytes([8 * rayon::current_num_threads() + 4, shape.z, shape.x]);
        let most_tiles = with_headroom(tiles, plate.tiles()).max(1);
        let projecting = |count: usize| {
            [false, true]
                .map(|is_on_disk| projector.peak_bytes(rank.ranks(), count as f64 * tile, is_on_disk))
        };
        let planes = projector.plane_bytes(rank.ranks());
        Self {
            tiles,
            most_tiles,
            shared: LEFTOVER + eigenvalues + guide_and_solution + slices_being_written,
            projecting: (0..=most_tiles).map(projecting).collect(),
            planes,
            device_has_room_for_planes: planes > 0.0
                && !rank.worker.archive().is_on()
                && rank.device_rooms().iter().any(|&room| room > planes + TILES_BESIDE_PLANES * tile),
            guide_solving: plate.guide.as_ref().map_or(0.0, |guide| guide.solving_bytes()),
            levelling: Levels::bytes(&plate.geometry),
            back_projection: tile,
            solving: SOLVER_VOLUMES * tile - eigenvalues + rows_in_hand,
            finished: (0..plate.tiles()).map(|tile| bytes(plate.kept_dim(tile))).fold(0.0, f64::max),
        }
    }

    fn bytes(&self, schedule: &TileSchedule) -> f64 {
        let waiting = schedule.per_pass as f64 * self.back_projection;
        let guiding = Phase::of(&[self.shared, self.guide_solving]);
        let reading = Phase::of(&[self.projecting_bytes(schedule)]);
        let solving = Phase::of(&[self.shared, waiting, schedule.at_once as f64 * self.solving]);
        let levelling = Phase::of(&[self.shared, waiting, self.levelling]);
        peak(&[guiding, reading, solving, levelling], None)
    }

    fn projecting_bytes(&self, schedule: &TileSchedule) -> f64 {
        self.shared + self.projecting[schedule.per_pass][usize::from(schedule.has_no_room_for_planes)]
    }

    /// With no limit.
    pub(super) fn fastest(&self) -> TileSchedule {
        let at_once = rayon::current_num_threads().div_ceil(THREADS_PER_TILE).min(self.tiles);
        TileSchedule {
            per_pass: self.most_tiles,
            at_once: at_once.max(1),
            scratch_bytes: None,
            has_no_room_for_planes: self.device_has_room_for_planes,
            spare_bytes: f64::INFINITY,
        }
    }

    fn schedule(&self, room: f64) -> TileSchedule {
        let fastest = self.fastest();
        let in_memory = (1..=fastest.at_once).rev().flat_map(|at_once| {
            let counts = (self.tiles.max(1)..=self.most_tiles).rev();
            counts.map(move |per_pass| TileSchedule { per_pass, at_once, ..fastest })
        });
        let on_disk = (2..=MOST_PASSES).map(|passes| self.in_passes(self.tiles.div_ceil(passes)));
        let smallest = self.in_passes(self.tiles.div_ceil(MOST_PASSES));
        in_memory.chain(on_disk).find(|schedule| self.bytes(schedule) <= room).unwrap_or(smallest)
    }

    fn in_passes(&self, per_pass: usize) -> TileSchedule {
        let saves_memory = per_pass < self.tiles || self.planes > 0.0;
        let scratch_bytes = saves_memory.then_some((self.tiles as f64 * self.finished + self.planes) as u64);
        let has_no_room_for_planes = saves_memory;
        TileSchedule {
            per_pass: per_pass.max(1),
            at_once: 1,
            scratch_bytes,
            has_no_room_for_planes,
            spare_bytes: 0.0,
        }
    }
}

impl Demand for TileDemand {
    fn within(&self, room: f64) -> MemoryPlan {
        let mut schedule = self.schedule(room);
        schedule.spare_bytes = room - self.projecting_bytes(&schedule);
        let scan_passes = if self.planes > 0.0 { 1 } else { self.tiles.div_ceil(schedule.per_pass).max(1) };
        MemoryPlan { scan_passes, tiles: Some(schedule), ..MemoryPlan::plain(self.bytes(&schedule)) }
    }
}
