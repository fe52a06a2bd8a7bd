//! This process as one rank of a job, which may be the only one.

mod launcher;
mod seat;

use std::cell::Cell;
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::time::Duration;

use lamino_compute_worker::{Alone, Communicator};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::failure::{Failure, Result, die};
pub(crate) use launcher::Launch;
use seat::Place;
pub(crate) use seat::Seat;

/// How long ranks may take to meet and to part, when no heartbeat watches them.
const MEETING: Duration = Duration::from_secs(300);

pub(crate) struct Cluster {
    pub(crate) communicator: Arc<dyn Communicator>,
    places: Vec<Place>,
    /// Whether every rank knows of the failure that is being returned.
    agreed: Cell<bool>,
    #[cfg(feature = "mpi")]
    session: Option<lamino_compute_worker::MpiSession>,
}

/// Ends the process unless it is dropped in time.
pub(crate) struct Deadline {
    _cancel: Sender<()>,
}

impl Deadline {
    pub(crate) fn new(what: &'static str) -> Self {
        let (cancel, cancelled) = channel();
        std::thread::spawn(move || {
            if cancelled.recv_timeout(MEETING) == Err(RecvTimeoutError::Timeout) {
                die(format!("the ranks did not all {what} within {} s", MEETING.as_secs()));
            }
        });
        Self { _cancel: cancel }
    }
}

impl Cluster {
    pub(crate) fn alone() -> Self {
        Self {
            communicator: Arc::new(Alone),
            places: vec![Place::here()],
            agreed: Cell::new(false),
            #[cfg(feature = "mpi")]
            session: None,
        }
    }

    #[cfg(not(feature = "mpi"))]
    pub(crate) fn join(launch: Launch) -> Result<Self> {
        if !launch.is_one_of_several() {
            return Ok(Self::alone());
        }
        Err(Failure::Input(
            "this lamino was built without MPI, but was started as one of several ranks; \
             build it in its source folder with: cargo install --locked --path cli --features mpi"
                .into(),
        ))
    }

    #[cfg(feature = "mpi")]
    pub(crate) fn join(launch: Launch) -> Result<Self> {
        if launch.ranks == Some(1) {
            return Ok(Self::alone());
        }
        let _deadline = Deadline::new("start");
        let session = lamino_compute_worker::MpiSession::start()?;
        let mut cluster =
            Self { communicator: Arc::new(session.communicator()), session: Some(session), ..Self::alone() };
        if cluster.ranks() == 1 && launch.is_one_of_several() {
            return Err(Failure::Input(
                "the launcher started several ranks, but MPI sees only one; use the mpiexec of the MPI that lamino \
                 was built with, or srun --mpi=pmix"
                    .into(),
            ));
        }
        cluster.places = cluster.gather(&Place::here())?;
        Ok(cluster)
    }

    pub(crate) fn rank(&self) -> usize {
        self.communicator.rank()
    }

    pub(crate) fn ranks(&self) -> usize {
        self.communicator.ranks()
    }

    pub(crate) fn hosts(&self) -> Vec<String> {
        self.places.iter().map(|place| place.host.clone()).collect()
    }

    pub(crate) fn seat(&self) -> Seat {
        Seat::new(&self.places, self.rank())
    }

    /// Puts a rank's name before its message, unless it is the only rank.
    pub(crate) fn sign(&self, rank: usize, message: &str) -> String {
        if self.ranks() == 1 {
            message.into()
        } else {
            format!("rank {rank} on {}: {message}", self.places[rank].host)
        }
    }

    /// Every rank's value, on every rank.
    pub(crate) fn gather<T: Serialize + DeserializeOwned>(&self, value: &T) -> Result<Vec<T>> {
        let garbled =
            |error| Failure::Running(format!("the ranks run different versions of lamino: {error}"));
        let texts = self.communicator.gather(&serde_json::to_string(value).map_err(garbled)?)?;
        texts.iter().map(|text| serde_json::from_str(text).map_err(garbled)).collect()
    }

    /// Fails on every rank if any has failed, so that one message is shown and no rank is left waiting.
    pub(crate) fn agree<T>(&self, outcome: Result<T>) -> Result<T> {
        let failures = self.gather(&outcome.as_ref().err().cloned())?;
        let Some((rank, Some(first))) = failures.iter().enumerate().find(|(_, failure)| failure.is_some())
        else {
            return outcome;
        };
        self.agreed.set(true);
        let everywhere = failures.iter().all(|failure| failure.as_ref() == Some(first));
        Err(if everywhere { first.clone() } else { first.reworded(|message| self.sign(rank, message)) })
    }

    /// Reports how this rank ended, ends the others if they cannot know, and gives the exit code.
    pub(crate) fn leave(self, outcome: Result<()>) -> u8 {
        let code = match &outcome {
            Ok(()) => 0,
            Err(failure) if self.agreed.get() && self.rank() > 0 => failure.code(),
            Err(failure) if self.agreed.get() => failure.report(),
            Err(failure) => {
                let code = failure.reworded(|message| self.sign(self.rank(), message)).report();
                #[cfg(feature = "mpi")]
                if let Some(session) = &self.session {
                    session.abort(code);
                }
                code
            }
        };
        let _deadline = (self.ranks() > 1).then(|| Deadline::new("finish"));
        drop(self);
        code
    }
}
