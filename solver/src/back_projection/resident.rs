//! Planes that stay on a device, so that each target can be made when its turn comes.

use std::sync::{Mutex, MutexGuard};

use lamino_compute_worker::{DevicePlanes, Result, Variable, Worker};
use lamino_fourier::planes::Region;

use super::target::Target;

pub(crate) struct ResidentPlanes {
    planes: Mutex<Box<dyn DevicePlanes>>,
    region: Region,
}

impl ResidentPlanes {
    pub(super) fn new(planes: Box<dyn DevicePlanes>, region: Region) -> Self {
        Self { planes: Mutex::new(planes), region }
    }

    /// Brings a blank target's sums to the host.
    pub(super) fn fill(&self, target: &mut Target) -> Result<()> {
        let (corner, first_slice) = target.start_in(&self.region);
        self.planes().make_slices(corner, first_slice, target.sums.view_mut())
    }

    /// A target's sums in a new variable of a worker on the device. Several tasks may ask at once, since this
    /// starts none while it holds the lock.
    pub(crate) fn send<'w>(&self, worker: &'w Worker, target: &Target) -> Result<Variable<'w>> {
        let (corner, first_slice) = target.start_in(&self.region);
        let sums = worker.variable("the back-projection", target.sums.dim())?;
        self.planes().send_slices(corner, first_slice, worker, &sums)?;
        Ok(sums)
    }

    fn planes(&self) -> MutexGuard<'_, Box<dyn DevicePlanes>> {
        self.planes.lock().expect("a panic has ended the run")
    }
}
