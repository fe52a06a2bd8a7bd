//! All the steps of a job, in their order.

use crate::error::{Error, Result};
use crate::input::Input;
use crate::job::Job;
use crate::settings::Settings;
use crate::steps::Reconstruction;

/// Reconstructs a scan with no observer, on threads of its own.
pub fn reconstruct(input: impl Into<Input>, settings: Settings) -> Result<Reconstruction> {
    let input = input.into();
    let job = Job::new(settings)?;
    let pool = job.thread_pool().build().map_err(Error::running)?;
    pool.install(|| job.run(input))
}

impl Job {
    /// Every step but the last, on the current rayon pool.
    pub fn run(self, input: impl Into<Input>) -> Result<Reconstruction> {
        self.open(input)?.prepare()?.align()?.plan()?.solve()
    }
}
