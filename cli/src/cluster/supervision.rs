//! A run's coordinator and heartbeat, and the commands that talk to them.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use clap::Args;
use lamino_compute_worker::Worker;
use lamino_coordinator::{Client, Coordinator, Link, Settings};
use lamino_memo::Memoizer;
use lamino_proto::access::Token;
use lamino_proto::coordinator::{AssignRequest, Heartbeat, Rank};
use lamino_solver::Progress;
use serde_json::json;

use super::{Cluster, Deadline};
use crate::arguments::{Balance, Recon};
use crate::failure::{Failure, Result, answer, die, say};
use crate::memo::load_token;

#[derive(Args)]
#[command(next_help_heading = "Many ranks")]
pub(crate) struct Supervising {
    /// Where rank 0 serves `lamino status` [default: a free port, on loopback if all ranks share a host]
    #[arg(long, value_name = "HOST:PORT")]
    coordinator_listen: Option<String>,
    /// Let the coordinator serve other hosts without a token
    #[arg(long)]
    allow_unauthenticated: bool,
    /// End the job when a rank has been silent for this long
    #[arg(long, value_name = "SECONDS", default_value_t = 30, value_parser = clap::value_parser!(u32).range(2..))]
    rank_timeout: u32,
    /// With auto, ranks that measure as clearly faster get larger shares
    #[arg(long, value_enum, default_value_t = Balance::Auto)]
    balance: Balance,
}

/// Keeps the heartbeat going, and on rank 0 the coordinator, until it is dropped.
pub(crate) struct Supervision {
    link: Link,
    beat: Arc<Mutex<Heartbeat>>,
    memoizer: Arc<OnceLock<Arc<Memoizer>>>,
    _coordinator: Option<Coordinator>,
}

fn running(error: impl ToString) -> Failure {
    Failure::Running(error.to_string())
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
            device: worker.device().name(),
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

#[derive(Args)]
pub(crate) struct Status {
    /// The coordinator's address, which the run prints when it starts
    #[arg(value_name = "HOST:PORT")]
    address: String,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// A file with the run's token [default: $LAMINO_TOKEN]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
}

#[derive(Args)]
pub(crate) struct NodeChange {
    /// The memory node
    #[arg(value_name = "HOST:PORT")]
    node: String,
    /// The coordinator's address, which the run prints when it starts
    #[arg(long, value_name = "HOST:PORT")]
    coordinator: String,
    /// A file with the run's token [default: $LAMINO_TOKEN]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
}

fn client(address: &str, token_file: Option<&PathBuf>) -> Result<Client> {
    Client::new(address, &load_token(token_file.map(PathBuf::as_path))?)
        .map_err(|error| Failure::Input(error.to_string()))
}

fn node_line(nodes: &[String]) -> String {
    format!(
        "memory nodes: {}",
        if nodes.is_empty() { "none".into() } else { nodes.join(", ") }.escape_debug()
    )
}

pub(crate) fn status(arguments: &Status) -> Result<()> {
    let status = client(&arguments.address, arguments.token_file.as_ref())?.status().map_err(running)?;
    let Heartbeat { iteration, expected, objective, .. } =
        status.ranks.first().and_then(|rank| rank.last).unwrap_or_default();
    let done = |rank: &Rank| rank.last.unwrap_or_default().iteration;
    if arguments.json {
        let describe = |rank: &Rank| {
            let Rank { host, device, threads, share, seconds_silent, .. } = rank;
            json!({ "host": host, "device": device, "threads": threads, "share": share, "iteration": done(rank), "seconds_silent": seconds_silent })
        };
        let ranks: Vec<_> = status.ranks.iter().map(describe).collect();
        return answer(
            json!({ "iteration": iteration, "expected": expected, "objective": objective, "ranks": ranks, "memory_nodes": status.memory_nodes }),
        );
    }
    let mut lines = vec![if iteration == 0 {
        "setting up".into()
    } else {
        format!("iteration {iteration} of {expected}, objective {objective:.5e}")
    }];
    for (number, rank @ Rank { host, device, threads, share, seconds_silent, .. }) in
        status.ranks.iter().enumerate()
    {
        let (host, device, share, done) =
            (host.escape_debug(), device.escape_debug(), 100.0 * share, done(rank));
        lines.push(format!("rank {number} on {host}: {device}, {threads} thread(s), share {share:.0} %, iteration {done}, heard {seconds_silent:.1} s ago"));
    }
    lines.push(node_line(&status.memory_nodes));
    answer(lines.join("\n"))
}

pub(crate) fn change_nodes(arguments: &NodeChange, add: bool) -> Result<()> {
    let client = client(&arguments.coordinator, arguments.token_file.as_ref())?;
    let nodes = if add { client.add_node(&arguments.node) } else { client.drain_node(&arguments.node) };
    answer(node_line(&nodes.map_err(running)?))
}
