//! One rank's part of the arrays, and what it takes beside them.

use lamino_compute_worker::Worker;
use lamino_fourier::{Dim, bytes};

/// What the process takes before it reads anything.
pub const PROGRAM_BYTES: f64 = 22e6;
const MPI_BYTES: f64 = 18e6;

/// What a rank takes before it holds any array.
pub fn process_bytes(worker: &Worker, ranks: usize) -> f64 {
    PROGRAM_BYTES + if ranks > 1 { MPI_BYTES } else { 0.0 } + worker.device().host_bytes()
}

/// The rank that memory is counted for.
#[derive(Clone, Copy)]
pub(crate) struct RankShare<'a> {
    pub(crate) worker: &'a Worker,
    /// It is one of so many equal ranks, or else the worker's own.
    pub(crate) among: Option<usize>,
}

impl RankShare<'_> {
    pub(crate) fn ranks(&self) -> usize {
        self.among.unwrap_or(self.worker.communicator().ranks())
    }

    /// The bytes that each part of its device has for it.
    pub(crate) fn device_rooms(&self) -> &[f64] {
        if self.ranks() == 1 { self.worker.device_rooms() } else { &[] }
    }

    /// Its part of an array that is cut along this axis.
    pub(crate) fn part(&self, mut dim: Dim, axis: usize) -> Dim {
        let len = dim[axis];
        dim[axis] = self.among.map_or_else(|| self.worker.share(len).len(), |ranks| len.div_ceil(ranks));
        dim
    }

    /// Between ranks, an array that is being re-cut exists in both forms.
    pub(crate) fn recut(&self, dim: Dim) -> [f64; 2] {
        [bytes(self.part(dim, 0)), if self.ranks() > 1 { bytes(self.part(dim, 1)) } else { 0.0 }]
    }
}
