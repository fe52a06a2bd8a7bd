//! This process as one rank of a job, which may be the only one.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use lamino_compute_worker::{Alone, Communicator};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::deadline::Deadline;
use super::host::{HostView, RankOnHost};
use super::launcher::Launch;
use crate::error::{Error, Result};
use crate::observer::{Observer, Silent};

/// The ranks of a job. Clones are the same cluster.
#[derive(Clone)]
pub struct Cluster {
    pub(crate) communicator: Arc<dyn Communicator>,
    host_views: Vec<HostView>,
    /// Whether every rank knows of the failure that is being returned.
    agreed: Arc<AtomicBool>,
    observer: Arc<dyn Observer>,
    #[cfg(feature = "mpi")]
    session: Option<Arc<lamino_compute_worker::MpiSession>>,
}

impl Cluster {
    pub fn alone() -> Self {
        Self {
            communicator: Arc::new(Alone),
            host_views: vec![HostView::here()],
            agreed: Arc::default(),
            observer: Arc::new(Silent),
            #[cfg(feature = "mpi")]
            session: None,
        }
    }

    /// Meets the other ranks of a launch. Only this thread may run their job.
    pub fn join(launch: Launch, observer: Arc<dyn Observer>) -> Result<Self> {
        let alone = Self { observer, ..Self::alone() };
        if launch.ranks == Some(1) { Ok(alone) } else { alone.start_mpi(launch) }
    }

    #[cfg(not(feature = "mpi"))]
    fn start_mpi(self, launch: Launch) -> Result<Self> {
        if !launch.is_one_of_several() {
            return Ok(self);
        }
        Err(Error::Input(
            "this lamino was built without MPI, but was started as one of several ranks; \
             build it in its source folder with: cargo install --locked --path cli --features mpi. \
             If it is meant to be the only one, pass --alone"
                .into(),
        ))
    }

    #[cfg(feature = "mpi")]
    fn start_mpi(mut self, launch: Launch) -> Result<Self> {
        let _deadline = Deadline::new("start", &self.observer);
        let session = lamino_compute_worker::MpiSession::start()?;
        self.communicator = Arc::new(session.communicator());
        self.session = Some(Arc::new(session));
        if self.ranks() == 1 && launch.is_one_of_several() {
            return Err(Error::Input(
                "the launcher started several ranks, but MPI sees only one; use the mpiexec of the MPI that lamino \
                 was built with, or srun --mpi=pmix. If it is meant to be the only one, pass --alone"
                    .into(),
            ));
        }
        self.host_views = self.gather(&HostView::here())?;
        Ok(self)
    }

    /// This rank, from 0.
    pub fn rank(&self) -> usize {
        self.communicator.rank()
    }

    pub fn ranks(&self) -> usize {
        self.communicator.ranks()
    }

    /// The failure as this rank should show it, or `None` if rank 0 shows it for all.
    pub fn failure_to_show(&self, failure: &Error) -> Option<Error> {
        if self.agreed.load(Ordering::Relaxed) {
            (self.rank() == 0).then(|| failure.clone())
        } else {
            Some(failure.with_message(self.sign(self.rank(), failure.message())))
        }
    }

    /// Parts from the other ranks. After a failure that they cannot know of, it ends them all with this code.
    pub fn leave(self, exit_code: u8) {
        if exit_code != 0 && !self.agreed.load(Ordering::Relaxed) {
            #[cfg(feature = "mpi")]
            if let Some(session) = &self.session {
                session.abort(exit_code);
            }
        }
        let _deadline = (self.ranks() > 1).then(|| Deadline::new("finish", &self.observer));
        drop(self);
    }

    pub(crate) fn hosts(&self) -> Vec<String> {
        self.host_views.iter().map(|view| view.host.clone()).collect()
    }

    pub(crate) fn rank_on_host(&self) -> RankOnHost {
        RankOnHost::new(&self.host_views, self.rank())
    }

    /// Puts a rank's name before its message, unless it is the only rank.
    pub(crate) fn sign(&self, rank: usize, message: &str) -> String {
        if self.ranks() == 1 {
            return message.into();
        }
        format!("rank {rank} on {}: {message}", self.host_views[rank].host)
    }

    /// Every rank's value, on every rank.
    pub(crate) fn gather<T: Serialize + DeserializeOwned>(&self, value: &T) -> Result<Vec<T>> {
        let garbled = |error| Error::Running(format!("the ranks run different versions of lamino: {error}"));
        let texts = self.communicator.gather(&serde_json::to_string(value).map_err(garbled)?)?;
        texts.iter().map(|text| serde_json::from_str(text).map_err(garbled)).collect()
    }

    /// Every rank's notes: once if all ranks have a note, and otherwise with the rank's name.
    pub(crate) fn gather_notes(&self, notes: Vec<String>) -> Result<Vec<String>> {
        let of_ranks = self.gather(&notes)?;
        let mut merged = Vec::new();
        for (rank, notes) in of_ranks.iter().enumerate() {
            for note in notes {
                if !of_ranks.iter().all(|notes| notes.contains(note)) {
                    merged.push(self.sign(rank, note));
                } else if rank == 0 {
                    merged.push(note.clone());
                }
            }
        }
        Ok(merged)
    }

    /// Fails on every rank if any has failed, so that one message is shown and no rank is left waiting.
    pub(crate) fn agree<T>(&self, outcome: Result<T>) -> Result<T> {
        let failures = self.gather(&outcome.as_ref().err().cloned())?;
        let Some((rank, Some(first))) = failures.iter().enumerate().find(|(_, failure)| failure.is_some())
        else {
            return outcome;
        };
        self.agreed.store(true, Ordering::Relaxed);
        if failures.iter().all(|failure| failure.as_ref() == Some(first)) {
            return Err(first.clone());
        }
        Err(first.with_message(self.sign(rank, first.message())))
    }
}
