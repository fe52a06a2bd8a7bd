//! The memory that a reconstruction takes, and how to do with less.

use lamino_compute_worker::{Pipeline, Projector, Variable, Worker};
use lamino_fourier::{Convolution, Cosine, Dim, Geometry, bytes};

use crate::admm::{Steps, has_free_steps, rows_at_once};
use crate::offload::{LEAST_FRAMES, Paging};
use crate::options::{Method, Options};
use crate::plate::{Plate, TileNeeds, TileSchedule};

/// What the process takes before it reads anything.
pub const PROGRAM_BYTES: f64 = 21e6;
const MPI_BYTES: f64 = 18e6;

/// The most times that a scan is read to back-project it.
pub(crate) const MOST_PASSES: f64 = 16.0;

/// The y rows in a chunk of Fu1D, which a slab must not split.
const CHUNK: usize = 4;

/// Planning takes time in proportion to the square of the slabs in a variable.
const MOST_SLABS: usize = 128;

/// With fewer frames than this, slabs are cut smaller.
const AMPLE_FRAMES: usize = 3 * LEAST_FRAMES;

/// A way to run within a limit.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct MemoryPlan {
    /// The peak memory of this rank.
    pub bytes: f64,
    /// For [`Worker::with_scan_passes`].
    pub scan_passes: usize,
    /// For [`Offload::new`](crate::Offload::new), unless everything fits in memory.
    pub paging: Option<Paging>,
    /// For the local model: how its tiles are taken.
    pub tiles: Option<TileSchedule>,
}

/// The memory of one rank, by when it is needed.
#[derive(Clone, Debug)]
pub struct Needs {
    pub(crate) geometry: Geometry,
    pub(crate) options: Options,
    /// This rank's part of the work.
    pub(crate) share: f64,
    baseline_bytes: f64,
    /// While the scan is back-projected: the planes, and the samples if they are read in one pass.
    planes: f64,
    sample_bytes: f64,
    /// A pass takes whole planes of the samples, of which there are so many.
    sample_planes: f64,
    kernel_mixing_bytes: f64,
    /// While iterating, apart from the variables.
    iteration_bytes: f64,
    volume: Dim,
    /// The variables: volumes while iterating, those that only ever lie on disk beside them, and the kernels.
    volumes: usize,
    dormant_volumes: usize,
    kernels: Dim,
    /// The kernels as they are first made, if they are then packed.
    unpacked_kernels: Option<Dim>,
    /// The peak while the plan is made.
    planning_bytes: f64,
    /// For the local model, in place of the planes, the samples and the variables.
    pub(crate) plate: Option<(Plate, TileNeeds)>,
}

/// What a rank takes before it holds any array.
pub fn process_bytes(worker: &Worker, ranks: usize) -> f64 {
    PROGRAM_BYTES + if ranks > 1 { MPI_BYTES } else { 0.0 } + worker.device().host_bytes()
}

impl Needs {
    pub(crate) fn new(worker: &Worker, geometry: &Geometry, options: &Options, ranks: Option<usize>) -> Self {
        let mine = |mut dim: Dim, axis: usize| {
            dim[axis] =
                ranks.map_or_else(|| worker.share(dim[axis]).len(), |ranks| dim[axis].div_ceil(ranks));
            dim
        };
        let several = ranks.unwrap_or(worker.communicator().ranks()) > 1;
        // Between ranks, an array that is being re-cut exists in both forms.
        let recut = |dim| [bytes(mine(dim, 0)), if several { bytes(mine(dim, 1)) } else { 0.0 }];
        let volume = mine(geometry.volume_dim(), 0);
        let [_, rows, columns] = geometry.views_dim();
        let [ny, _, width] = geometry.planes_dim();
        let threads = rayon::current_num_threads();
        let row = bytes([1, volume[1], volume[2]]);
        let mut needs = Self {
            geometry: geometry.clone(),
            options: options.clone(),
            share: volume[0] as f64 / ny as f64,
            baseline_bytes: process_bytes(worker, ranks.unwrap_or(worker.communicator().ranks()))
                + Projector::working_bytes(geometry)
                + (2 * Projector::batch(geometry)) as f64 * bytes([1, rows, columns])
                + (3 * threads.min(volume[0].div_ceil(CHUNK)) + 4) as f64 * row,
            planes: recut(geometry.planes_dim()).iter().sum(),
            sample_bytes: bytes(mine(geometry.samples_dim(), 1)),
            sample_planes: mine(geometry.samples_dim(), 1)[1].max(1) as f64,
            kernel_mixing_bytes: 0.0,
            iteration_bytes: 0.0,
            volume,
            volumes: 0,
            dormant_volumes: 0,
            kernels: [0, 1, 1],
            unpacked_kernels: None,
            planning_bytes: 0.0,
            plate: None,
        };
        if options.method != Method::Tv {
            needs.iteration_bytes = needs.planes + bytes(volume);
            return needs;
        }

        needs.volumes = 7;
        if Steps::new(options, geometry) == Steps::Fixed {
            needs.volumes = 5;
            needs.iteration_bytes += rows_at_once().min(volume[0]) as f64 * row;
        }
        let mut intermediate = recut(geometry.planes_dim());
        match options.pipeline {
            Pipeline::Convolution => {
                let plan = Convolution::new(geometry);
                needs.kernels = mine(plan.kernels_dim(), 0);
                if has_free_steps(options) && worker.device().takes_packed_kernels() {
                    needs.unpacked_kernels = Some(needs.kernels);
                    needs.kernels = mine(plan.packed_dim(), 0);
                }
                needs.dormant_volumes = 1;
                if plan.is_thin() {
                    intermediate = recut([ny, plan.kernels_dim()[0], width]);
                    needs.kernel_mixing_bytes = Projector::batch_of_lags() as f64 * bytes(plan.lags_dim());
                }
            }
            Pipeline::Cancelled => needs.iteration_bytes += 2.0 * std::mem::take(&mut needs.sample_bytes),
            _ => {
                needs.sample_bytes = 0.0;
                needs.iteration_bytes += recut(geometry.samples_dim()).iter().sum::<f64>()
                    + 3.0 * bytes(mine(geometry.views_dim(), 0));
            }
        }
        if options.preconditioner {
            let dim = Cosine::new(geometry.shape()).dim();
            intermediate = [0, 1].map(|form| intermediate[form].max(recut(dim)[form]));
            needs.iteration_bytes += 0.5 * bytes(mine([Cosine::extended(ny), dim[1], dim[2]], 1));
        }
        // The result takes the place of all this in the end.
        needs.iteration_bytes = (needs.iteration_bytes + intermediate.iter().sum::<f64>()).max(bytes(volume));
        needs
    }

    /// Those of the local model, for one of so many equal ranks or for the worker's own.
    pub(crate) fn of_plate(
        worker: &Worker,
        plate: &Plate,
        solved: &Geometry,
        options: &Options,
        ranks: Option<usize>,
    ) -> Self {
        let own = || crate::plate::deal(worker, plate.tiles())[worker.communicator().rank()].len();
        let tiles = ranks.map_or_else(own, |ranks| plate.tiles().div_ceil(ranks));
        let ranks = ranks.unwrap_or(worker.communicator().ranks());
        // While the volume is written, a slice passes through several hands.
        let slices = bytes([5, solved.shape().y, solved.shape().x]);
        Self {
            share: tiles as f64 / plate.tiles() as f64,
            baseline_bytes: process_bytes(worker, ranks) + slices,
            plate: Some((plate.clone(), plate.needs(tiles, ranks))),
            ..Self::new(worker, solved, options, Some(ranks))
        }
    }

    /// Takes into account that so much is needed to make the plan.
    pub(crate) fn after_planning_in(self, planning_bytes: f64) -> Self {
        Self { planning_bytes, ..self }
    }

    /// Takes into account that the caller's own work before the plan has this peak.
    pub fn after_peak_of(self, bytes: f64) -> Self {
        Self { planning_bytes: self.planning_bytes.max(bytes), ..self }
    }

    /// The peak until the plan is made.
    pub fn while_planning(&self) -> f64 {
        self.planning_bytes
    }

    /// Adds memory that the caller holds throughout.
    pub fn beside(mut self, bytes: f64) -> Self {
        self.baseline_bytes += bytes;
        self.planning_bytes += bytes;
        self
    }

    /// Adds what the solver keeps for the exact refreshes of a memo.
    pub fn memoized(mut self) -> Self {
        self.volumes += std::mem::take(&mut self.dormant_volumes);
        self
    }

    /// The volume that is worked on.
    pub fn geometry(&self) -> &Geometry {
        &self.geometry
    }

    /// The bytes of a checkpoint of all ranks.
    pub fn checkpoint_bytes(&self) -> f64 {
        self.plate.as_ref().map_or(5.0 * bytes(self.geometry.volume_dim()), |(_, tiles)| tiles.checkpoint)
    }

    fn resident(&self) -> f64 {
        let iterating = self.iteration_bytes + self.volumes as f64 * bytes(self.volume) + bytes(self.kernels);
        let making_kernels =
            self.kernel_mixing_bytes + bytes(self.kernels) + self.unpacked_kernels.map_or(0.0, bytes);
        iterating.max(self.planes.max(making_kernels) + bytes(self.volume))
    }

    /// The peak with nothing offloaded and the scan read once.
    pub fn whole(&self) -> f64 {
        self.peak(match &self.plate {
            Some((_, tiles)) => tiles.bytes(&tiles.fastest()),
            None => self.resident().max(self.planes + self.sample_bytes),
        })
    }

    /// The samples of the largest of so many passes.
    fn sample_bytes_in(&self, passes: f64) -> f64 {
        self.sample_bytes * (self.sample_planes / passes).ceil() / self.sample_planes
    }

    fn peak(&self, arrays: f64) -> f64 {
        (self.baseline_bytes + arrays).max(self.planning_bytes)
    }

    /// The smallest limit that [`Self::plan_for_limit`] accepts.
    pub fn least(&self) -> f64 {
        if let Some((_, tiles)) = &self.plate {
            return self.peak(tiles.bytes(&tiles.smallest()));
        }
        let frames = (LEAST_FRAMES as u64 * Paging::frame_bytes(self.slab_len(self.fewest_rows()))) as f64;
        let paged = if self.volumes > 0 {
            self.iteration_bytes.max(self.kernel_mixing_bytes).max(self.planes) + frames
        } else {
            f64::INFINITY
        };
        self.peak(self.resident().min(paged).max(self.planes + self.sample_bytes_in(MOST_PASSES)))
    }

    /// The fastest way to stay within `limit` bytes, if there is any.
    pub fn plan_for_limit(&self, limit: f64) -> Option<MemoryPlan> {
        let room = (limit >= self.least()).then_some(limit - self.baseline_bytes)?;
        if let Some((_, tiles)) = &self.plate {
            let schedule = tiles.schedule(room);
            let scan_passes = tiles.tiles.div_ceil(schedule.per_pass).max(1);
            let bytes = self.peak(tiles.bytes(&schedule));
            return Some(MemoryPlan { bytes, scan_passes, paging: None, tiles: Some(schedule) });
        }
        let fits = |passes: &f64| self.sample_bytes_in(*passes) <= room - self.planes;
        let scan_passes = (1..MOST_PASSES as u32).map(f64::from).find(fits).unwrap_or(MOST_PASSES);
        let spreading = self.planes + self.sample_bytes_in(scan_passes);
        let mut paging = None;
        let mut working = self.resident();
        if working > room {
            // The detector's planes are still there while the frames take the back-projection.
            let planes = if self.planes + bytes(self.volume) <= room { 0.0 } else { self.planes };
            let beside = self.iteration_bytes.max(self.kernel_mixing_bytes).max(planes);
            let cut = *paging.insert(self.paging(room - beside));
            let frames = (cut.frames as u64 * Paging::frame_bytes(cut.slab_len)) as f64;
            working = (beside + frames).max(self.planes + frames.min(bytes(self.volume)));
        }
        Some(MemoryPlan {
            bytes: self.peak(working.max(spreading)),
            scan_passes: scan_passes as usize,
            paging,
            tiles: None,
        })
    }

    /// The former name of [`Self::plan_for_limit`].
    #[deprecated(note = "renamed to `plan_for_limit`")]
    pub fn within(&self, limit: f64) -> Option<MemoryPlan> {
        self.plan_for_limit(limit)
    }

    fn slab_len(&self, rows: usize) -> usize {
        rows * self.volume[1] * self.volume[2]
    }

    /// The rows of the volume that take as much room as so many kernels.
    fn rows_like(&self, kernels: usize) -> usize {
        (kernels * self.kernels[1] * self.kernels[2]).div_ceil(self.slab_len(1))
    }

    fn fewest_rows(&self) -> usize {
        let kernel = self.unpacked_kernels.unwrap_or(self.kernels);
        (kernel[1] * kernel[2])
            .div_ceil(self.slab_len(1))
            .max(self.volume[0].div_ceil(MOST_SLABS))
            .next_multiple_of(CHUNK)
    }

    fn paging(&self, room: f64) -> Paging {
        let frames = |rows| (room / Paging::frame_bytes(self.slab_len(rows)) as f64) as usize;
        // Threads meet after every slab, so each should have several chunks or kernels in it, and some milliseconds.
        let threads = rayon::current_num_threads();
        let most = self.volume[0].div_ceil(8);
        let busy =
            (4 * CHUNK * threads).max(self.rows_like(4 * threads)).max((threads << 20) / self.slab_len(1));
        let wanted = busy.max(self.volume[0] / 32).min(most).next_multiple_of(CHUNK);
        let mut sizes = (self.fewest_rows()..wanted + 1).step_by(CHUNK);
        let rows = sizes.rfind(|&rows| frames(rows) >= AMPLE_FRAMES).unwrap_or(self.fewest_rows());
        let slab_len = self.slab_len(rows);
        let slabs = (self.volumes + self.dormant_volumes) * self.cut("u", slab_len).0
            + self.cut("kernels", slab_len).0
            + self.unpacked_kernels.map_or(0, |dim| cut_into_slabs(dim, slab_len).0);
        let frames = frames(rows).max(LEAST_FRAMES);
        Paging { slab_len, frames, scratch_bytes: slabs as u64 * Paging::frame_bytes(slab_len) }
    }

    /// The slabs of a variable, and their length.
    pub(crate) fn cut(&self, variable: &str, slab_len: usize) -> (usize, usize) {
        cut_into_slabs(if variable == "kernels" { self.kernels } else { self.volume }, slab_len)
    }
}

fn cut_into_slabs(dim: Dim, slab_len: usize) -> (usize, usize) {
    let rows = Variable::rows_per_slab(dim, slab_len);
    (dim[0].div_ceil(rows), rows * dim[1] * dim[2])
}
