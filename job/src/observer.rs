//! How a job speaks to its caller, and hears from it.

use lamino_solver::Progress;

/// The start or the end of a part of a job that takes time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Phase {
    /// Reading and transforming the scan, and then iterating.
    Solving,
    /// Training an encoder.
    Training,
    /// The phase before has given its result.
    Finished,
    /// The phase before has failed, or was cancelled.
    Failed,
}

/// What the caller wants of a running job.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wish {
    /// Go on.
    #[default]
    Continue,
    /// Write a checkpoint, if the job keeps any, and go on.
    Checkpoint,
    /// Write a checkpoint, if the job keeps any, and fail with [`Error::Cancelled`](crate::Error::Cancelled).
    Cancel,
}

/// Hears of a job's progress and warnings, and can cancel it. Any thread may call it.
pub trait Observer: Send + Sync {
    /// Something that the job has decided or done. Among ranks, only rank 0 hears these.
    fn note(&self, _message: &str) {}

    /// Something that the user should know before trusting the result.
    fn warning(&self, _message: &str) {}

    /// The job has entered a phase.
    fn phase(&self, _phase: Phase) {}

    /// The solver has finished an iteration.
    fn progress(&self, _progress: &Progress) {}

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
