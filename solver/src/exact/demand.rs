//! The exact model's buffers and variables, and how to offload them.

use lamino_compute_worker::{Pipeline, Projector, Variable, rows_at_once};
use lamino_fourier::{Convolution, Cosine, Dim, Geometry, bytes};

use crate::memory::{Demand, MemoryPlan, Phase, RankShare, frames_room, peak};
use crate::offload::{LEAST_FRAMES, Paging};
use crate::recipe::{Preconditioner, Scheme, Step};
use crate::spreading::{CHUNK, Spreading};

/// `u`, the gradient and the field.
pub(super) const STATE_VOLUMES: usize = 5;

/// CG's direction, and its product with `L*L`.
const CG_VOLUMES: usize = 2;

/// Planning takes time in proportion to the square of the slabs in a variable.
const MOST_SLABS: usize = 128;

/// With fewer frames than this, slabs are cut smaller.
const AMPLE_FRAMES: usize = 3 * LEAST_FRAMES;

/// A device also holds the grids of its transforms, and a second form of what it re-cuts.
const MARGIN_ON_DEVICE: f64 = 1.3;

/// One rank's arrays. Buffers are in bytes.
#[derive(Debug)]
pub(super) struct ExactDemand {
    spreading: Spreading,
    /// While the kernels are made.
    kernel_mixing: f64,
    /// While iterating: the pipeline's data, the planes or the coefficients, the spectrum, and the step's own rows.
    iterating: Vec<f64>,
    volume: Dim,
    /// The variables: volumes while iterating, those that only ever lie on disk beside them, and the kernels.
    volumes: usize,
    dormant_volumes: usize,
    kernels: Dim,
    /// The kernels as they are first made, if they are then packed.
    unpacked_kernels: Option<Dim>,
    /// Whether a device has ample room for the variables.
    is_resident: bool,
}

impl ExactDemand {
    pub(super) fn new(
        geometry: &Geometry,
        scheme: &Scheme,
        pipeline: Pipeline,
        is_memoized: bool,
        rank: RankShare,
    ) -> Self {
        let volume = rank.part(geometry.volume_dim(), 0);
        let [rows, _, width] = geometry.planes_dim();
        let mut demand = Self {
            spreading: Spreading::new(geometry, rank),
            kernel_mixing: 0.0,
            iterating: Vec::new(),
            volume,
            volumes: STATE_VOLUMES,
            dormant_volumes: 0,
            kernels: [0, 1, 1],
            unpacked_kernels: None,
            is_resident: false,
        };
        match scheme.step {
            Step::Fixed => {
                demand.iterating.push(bytes([rows_at_once().min(volume[0]), volume[1], volume[2]]))
            }
            _ => demand.volumes += CG_VOLUMES,
        }
        let mut intermediate = rank.recut(geometry.planes_dim());
        match pipeline {
            Pipeline::Convolution => {
                let plan = Convolution::new(geometry);
                demand.kernels = rank.part(plan.kernels_dim(), 0);
                if scheme.packs_kernels && rank.worker.device().takes_packed_kernels() {
                    demand.unpacked_kernels = Some(demand.kernels);
                    demand.kernels = rank.part(plan.packed_dim(), 0);
                }
                // `L* d` is used again only for a memo's exact gradients.
                if is_memoized {
                    demand.volumes += 1;
                } else {
                    demand.dormant_volumes = 1;
                }
                if plan.is_thin() {
                    intermediate = rank.recut([rows, plan.kernels_dim()[0], width]);
                    demand.kernel_mixing = Projector::batch_of_lags() as f64 * bytes(plan.lags_dim());
                }
            }
            Pipeline::Cancelled => demand.iterating.push(2.0 * std::mem::take(&mut demand.spreading.samples)),
            _ => {
                demand.spreading.samples = 0.0;
                demand.iterating.extend(rank.recut(geometry.samples_dim()));
                demand.iterating.push(3.0 * bytes(rank.part(geometry.views_dim(), 0)));
            }
        }
        if scheme.preconditioner != Preconditioner::None {
            let dim = Cosine::new(geometry.shape()).dim();
            intermediate = [0, 1].map(|form| intermediate[form].max(rank.recut(dim)[form]));
            demand.iterating.push(0.5 * bytes(rank.part([Cosine::extended(rows), dim[1], dim[2]], 1)));
        }
        demand.iterating.extend(intermediate);
        let rooms = rank.device_rooms();
        let on_device = rooms.len() as f64 * rooms.iter().copied().reduce(f64::min).unwrap_or(0.0);
        demand.is_resident = pipeline == Pipeline::Convolution
            && !is_memoized
            && on_device > MARGIN_ON_DEVICE * peak(&demand.phases(), None);
        demand
    }

    /// From the back-projection on.
    fn phases(&self) -> [Phase; 4] {
        let Spreading { working, planes, .. } = self.spreading;
        let volume = bytes(self.volume);
        let kernels = bytes(self.kernels);
        let unpacked_kernels = self.unpacked_kernels.map_or(0.0, bytes);
        let state = [self.volumes as f64 * volume, kernels];
        let back_projecting = Phase::of(&[working, planes]).with_variables(&[volume]);
        let making_kernels =
            Phase::of(&[working, self.kernel_mixing]).with_variables(&[volume, kernels, unpacked_kernels]);
        let iterating = Phase::of(&[working, self.iterating.iter().sum()]).with_variables(&state);
        let copying_result = Phase::of(&[working, volume]).with_variables(&state);
        [back_projecting, making_kernels, iterating, copying_result]
    }

    /// The host makes the spectrum beside the planes, and at last takes the volume.
    fn phase_beside_device(&self) -> Phase {
        Phase::of(&[self.spreading.working, self.spreading.planes, bytes(self.volume)])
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
    pub(super) fn cut(&self, variable: &str, slab_len: usize) -> (usize, usize) {
        cut_into_slabs(if variable == "kernels" { self.kernels } else { self.volume }, slab_len)
    }
}

impl Demand for ExactDemand {
    fn within(&self, room: f64) -> MemoryPlan {
        let (scan_passes, samples) = self.spreading.passes_within(room);
        let reading = Phase::of(&[self.spreading.working, self.spreading.planes, samples]);
        let phases = self.phases();
        let in_memory = peak(&phases, None);
        let beside_device = peak(&[reading, self.phase_beside_device()], None);
        if self.is_resident && beside_device <= room {
            return MemoryPlan {
                scan_passes,
                relies_on_device: in_memory > room,
                ..MemoryPlan::plain(beside_device)
            };
        }
        let paging = (in_memory > room).then(|| self.paging(frames_room(&phases, room)));
        let paging = paging.filter(|&paging| peak(&phases, Some(paging)) < in_memory);
        let bytes = peak(&phases, paging).max(peak(&[reading], None));
        MemoryPlan { scan_passes, paging, ..MemoryPlan::plain(bytes) }
    }
}

fn cut_into_slabs(dim: Dim, slab_len: usize) -> (usize, usize) {
    let rows = Variable::rows_per_slab(dim, slab_len);
    (dim[0].div_ceil(rows), rows * dim[1] * dim[2])
}
