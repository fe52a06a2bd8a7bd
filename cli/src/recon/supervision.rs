//! A run's coordinator and heartbeat.

use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use lamino_compute_worker::Worker;
use lamino_coordinator::{Client, Coordinator, Link, Settings};
use lamino_memo::Memoizer;
use lamino_proto::access::Token;
use lamino_proto::coordinator::{AssignRequest, Heartbeat};
use lamino_solver::Progress;

use crate::arguments::{Balance, Recon};
use crate::cluster::{Cluster, Deadline};
use crate::failure::{Failure, Result, die, running, say};

/// Keeps the heartbeat going, and on rank 0 the coordinator, until it is dropped.
pub(crate) struct Supervision {
    link: Link,
    beat: Arc<Mutex<Heartbeat>>,
    memoizer: Arc<OnceLock<Arc<Memoizer>>>,
    _coordinator: Option<Coordinator>,
}

impl Supervision {
    /// A lone rank is supervised only if it was given an address.
    pub(crate) fn start(arguments: &Recon, cluster: &Cluster) -> Result<Option<Self>> {
        if cluster.ranks() == 1 && arguments.supervising.coordinator_listen.is_none() {
            return Ok(None);
        }
        let _deadline = Deadline::new("reach the coordinator");
        let hosted = cluster.agree((cluster.rank() == 0).then(|| host(arguments, cluster)).transpose())?;
        // Only rank 0 needs the token: the others get it over MPI.
        let contact =
            hosted.as_ref().map(|(_, address, token)| (address.clone(), token.word().map(str::to_owned)));
        let (address, word) = cluster.gather(&contact)?.swap_remove(0).unwrap_or_default();
        let token = word.and_then(|word| Token::parse(word.as_bytes())).unwrap_or_default();
        let client = cluster.agree(
            Client::new(&address, &token).and_then(|client| client.status().map(|_| client)).map_err(running),
        )?;
        if cluster.rank() == 0 && !arguments.quiet {
            say(format_args!("{} rank(s), coordinator on {address}", cluster.ranks()));
        }

        let beat = Arc::new(Mutex::new(Heartbeat { rank: cluster.rank() as u32, ..Heartbeat::default() }));
        let memoizer: Arc<OnceLock<Arc<Memoizer>>> = Arc::default();
        let (latest, communicator, follower) =
            (Arc::clone(&beat), Arc::clone(&cluster.communicator), Arc::clone(&memoizer));
        let (timeout, chief) = (arguments.supervising.rank_timeout, cluster.hosts().swap_remove(0));
        let link = Link::start(
            client,
            Duration::from_secs(timeout.into()),
            move || Heartbeat {
                exchanges: communicator.exchanges(),
                ..latest.lock().map(|beat| *beat).unwrap_or_default()
            },
            move |nodes| follower.get().into_iter().for_each(|memoizer| memoizer.use_nodes(nodes)),
            move |cause| die(format!("rank 0 on {chief} has not been heard from for {timeout} s ({cause})")),
        );
        Ok(Some(Self { link, beat, memoizer, _coordinator: hosted.map(|(coordinator, ..)| coordinator) }))
    }

    /// Makes the worker a rank with the share that the coordinator assigns.
    pub(crate) fn enrol(&self, worker: Worker, cluster: &Cluster) -> Result<Worker> {
        let (rank, threads) = (cluster.rank() as u32, rayon::current_num_threads() as u32);
        let weights = self.link.assign(AssignRequest {
            rank,
            speed: worker.speed()?,
            device: format!("{} {}", worker.device().name(), worker.cpu().isa()),
            threads,
        });
        Ok(worker
            .with_communicator(Arc::clone(&cluster.communicator))
            .with_weights(weights.map_err(running)?))
    }

    /// From now on the memoizer uses the coordinator's list of memory nodes.
    pub(crate) fn steer(&self, memoizer: &Arc<Memoizer>) {
        self.memoizer.get_or_init(|| Arc::clone(memoizer));
    }

    pub(crate) fn update(&self, progress: &Progress) {
        if let Ok(mut beat) = self.beat.lock() {
            (beat.iteration, beat.expected, beat.objective) =
                (progress.iteration as u32, progress.expected as u32, progress.objective);
        }
    }
}

/// The coordinator, the address at which ranks reach it, and its token.
fn host(arguments: &Recon, cluster: &Cluster) -> Result<(Coordinator, String, Token)> {
    let (flags, hosts) = (&arguments.supervising, cluster.hosts());
    let (chief, spread) = (hosts[0].clone(), hosts.iter().any(|host| *host != hosts[0]));
    let mut token = arguments.memoization.token()?;
    if spread && token.word().is_none() && !flags.allow_unauthenticated {
        // The job still runs with no set-up, though only its own ranks can ask the coordinator.
        token = Token::random().map_err(running)?;
    }
    let listen =
        flags.coordinator_listen.as_deref().unwrap_or(if spread { "0.0.0.0:0" } else { "127.0.0.1:0" });
    let mut settings = Settings::new(hosts, Duration::from_secs(flags.rank_timeout.into()));
    (settings.even, settings.open_to_all) = (flags.balance == Balance::Even, flags.allow_unauthenticated);
    settings.memory_nodes = arguments.memoization.nodes();
    let coordinator = Coordinator::host(listen, &token, settings, |reason| die(reason));
    let coordinator = coordinator.map_err(|error| Failure::Input(format!("--coordinator-listen {error}")))?;
    let address = match coordinator.address() {
        any if any.ip().is_unspecified() => {
            format!("{}:{}", if spread { &chief } else { "localhost" }, any.port())
        }
        one => one.to_string(),
    };
    Ok((coordinator, address, token))
}
