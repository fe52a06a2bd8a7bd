//! The memory with which the Fourier projector spreads a scan onto its planes.

use lamino_compute_worker::Projector;
use lamino_fourier::{Geometry, bytes};

use crate::memory::{MOST_PASSES, RankShare};

/// The y rows in a chunk of Fu1D.
pub(crate) const CHUNK: usize = 4;

/// One rank's buffers, in bytes.
#[derive(Debug)]
pub(crate) struct Spreading {
    /// What the projector and its threads hold throughout.
    pub(crate) working: f64,
    pub(crate) planes: f64,
    /// If they are read in one pass.
    pub(crate) samples: f64,
    /// A pass takes whole planes of the samples, of which there are so many.
    sample_planes: usize,
}

impl Spreading {
    pub(crate) fn new(geometry: &Geometry, rank: RankShare) -> Self {
        let [own_rows, slices, width] = rank.part(geometry.volume_dim(), 0);
        let threads = rayon::current_num_threads().min(own_rows.div_ceil(CHUNK));
        let rows_in_hand = bytes([3 * threads + 4, slices, width]);
        let views_in_hand = bytes([2 * Projector::batch(geometry), geometry.rows(), geometry.columns()]);
        let samples = rank.part(geometry.samples_dim(), 1);
        Self {
            working: Projector::working_bytes(geometry) + views_in_hand + rows_in_hand,
            planes: rank.recut(geometry.planes_dim()).iter().sum(),
            samples: bytes(samples),
            sample_planes: samples[1].max(1),
        }
    }

    /// The fewest readings of the scan that fit in the `room`, or else the most, and the samples of the largest.
    pub(crate) fn passes_within(&self, room: f64) -> (usize, f64) {
        let samples =
            |passes| self.samples * self.sample_planes.div_ceil(passes) as f64 / self.sample_planes as f64;
        let fits = |&passes: &usize| self.working + self.planes + samples(passes) <= room;
        let passes = (1..MOST_PASSES).find(fits).unwrap_or(MOST_PASSES);
        (passes, samples(passes))
    }
}
