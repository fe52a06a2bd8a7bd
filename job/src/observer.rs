//! How a job speaks to its caller, and hears from it.

use lamino_fourier::Shape;
use lamino_solver::Progress;
use ndarray::Array2;

use crate::error::{Error, Result};

/// The start or the end of a part of a job that takes time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// Reading and transforming the scan, and then iterating.
    Solving,
    Training,
    /// The phase before has given its result.
    Finished,
    /// The phase before has failed, or was cancelled.
    Failed,
}

/// What the caller wants of a running job.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Wish {
    #[default]
    Continue,
    /// Write a checkpoint, if the job keeps any, and go on.
    Checkpoint,
    /// Write a checkpoint, if the job keeps any, and fail with [`Error::Cancelled`](crate::Error::Cancelled).
    Cancel,
}

/// The volume while the solver waits for [`Observer::inspect`].
pub struct CurrentVolume<'a> {
    pub(crate) shape: Shape,
    pub(crate) read: &'a dyn Fn(usize) -> Result<Array2<f32>>,
}

impl CurrentVolume<'_> {
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// Slice `z` as it is now, indexed (y, x). Tiles that are not yet solved are flat.
    pub fn slice(&self, z: usize) -> Result<Array2<f32>> {
        if z >= self.shape.z {
            return Err(Error::Input(format!("there is no slice {z}; the volume has {}", self.shape.z)));
        }
        (self.read)(z)
    }
}

/// Hears of a job's progress and warnings, and can cancel it. Any thread may call it.
pub trait Observer: Send + Sync {
    /// Something that the job has decided or done. Among ranks, only rank 0 hears these.
    fn note(&self, _message: &str) {}

    /// Something that the user should know before trusting the result.
    fn warning(&self, _message: &str) {}

    fn phase(&self, _phase: Phase) {}

    /// The solver has finished an iteration.
    fn progress(&self, _progress: &Progress) {}

    /// Shows the volume after each iteration or round of tiles, in a job with one rank.
    /// Returning true ends the solving, and the job goes on with this volume.
    fn inspect(&self, _progress: &Progress, _volume: &CurrentVolume) -> bool {
        false
    }

    /// Asked after each iteration. A [`Wish::Checkpoint`] should be given only once.
    fn wish(&self) -> Wish {
        if self.is_cancelled() { Wish::Cancel } else { Wish::Continue }
    }

    /// Asked between steps and while the scan is read, when there is nothing for a checkpoint to keep.
    fn is_cancelled(&self) -> bool {
        false
    }

    /// Another rank is lost, and the job's thread may wait for it for ever. Only ending the process helps.
    fn rank_lost(&self, message: &str) {
        self.warning(message);
    }
}

pub(crate) struct Silent;

impl Observer for Silent {}
