//! A run's coordinator and heartbeat.

use std::fmt::Display;
use std::net::ToSocketAddrs;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use lamino_compute_worker::Worker;
use lamino_coordinator::{Client, Coordinator, Link, Settings};
use lamino_memo::Nodes;
use lamino_proto::access::Token;
use lamino_proto::coordinator::{AssignRequest, FinishedTile, Heartbeat, TakeRequest};
use lamino_solver::{Progress, TileAnswer, TileDealer, TileRequest};

use super::contact::Contact;
use super::deadline::Deadline;
use crate::error::{Error, Result};
use crate::job::Job;
use crate::settings::Balance;

/// Keeps the heartbeat going, and on rank 0 the coordinator, until it is dropped.
pub(crate) struct Supervision {
    rank: u32,
    link: Link,
    heartbeat: Arc<Mutex<Heartbeat>>,
    nodes: Arc<OnceLock<Nodes>>,
    _coordinator: Option<Coordinator>,
}

impl Supervision {
    /// A lone rank is supervised only if it was given an address.
    pub(crate) fn is_needed(job: &Job, ranks: usize) -> bool {
        ranks > 1 || job.settings.supervising.coordinator_listen.is_some()
    }

    pub(crate) fn start(job: &Job) -> Result<Option<Self>> {
        let cluster = &job.cluster;
        if !Self::is_needed(job, cluster.ranks()) {
            return Ok(None);
        }
        let _deadline = Deadline::new("reach the coordinator", &job.observer);
        let mut coordinator = None;
        // Only rank 0 needs to have the token: the others get it over MPI.
        let contact = job.decide(|| {
            let (hosted, contact) = host(job)?;
            coordinator = Some(hosted);
            Ok(contact)
        })?;
        let hosts = cluster.hosts();
        let (address, client) = job.on_every_rank(|| contact.reach(hosts[cluster.rank()] == hosts[0]))?;
        // The user is told an address that has worked from another host, if there is one.
        let far_rank = hosts.iter().position(|host| *host != hosts[0]).unwrap_or(0);
        let address = cluster.gather(&address)?.swap_remove(far_rank);
        job.note(format!("{} rank(s), coordinator on {address}", cluster.ranks()));

        let heartbeat =
            Arc::new(Mutex::new(Heartbeat { rank: cluster.rank() as u32, ..Heartbeat::default() }));
        let nodes = Arc::default();
        let link = link(job, client, Arc::clone(&heartbeat), Arc::clone(&nodes));
        Ok(Some(Self { rank: cluster.rank() as u32, link, heartbeat, nodes, _coordinator: coordinator }))
    }

    /// Makes the worker a rank with the share that the coordinator assigns.
    pub(crate) fn enrol(&self, job: &Job, worker: Worker) -> Result<Worker> {
        let request = AssignRequest {
            rank: self.rank,
            speed: worker.speed()?,
            device: format!("{} {}", worker.device().name(), worker.cpu().isa()),
            threads: rayon::current_num_threads() as u32,
        };
        let weights = self.link.assign(request).map_err(Error::running)?;
        let worker = worker.with_communicator(Arc::clone(&job.cluster.communicator)).with_weights(weights);
        Ok(if job.settings.supervising.balance == Balance::Even { worker } else { worker.following_pace() })
    }

    /// From now on these follow the coordinator's list of memory nodes.
    pub(crate) fn steer(&self, nodes: &Nodes) {
        self.nodes.get_or_init(|| nodes.clone());
    }

    pub(crate) fn update(&self, progress: &Progress) {
        if let Ok(mut heartbeat) = self.heartbeat.lock() {
            heartbeat.iteration = progress.iteration as u32;
            heartbeat.expected = progress.expected as u32;
            heartbeat.objective = progress.objective;
        }
    }
}

impl TileDealer for Supervision {
    fn ask(&self, request: TileRequest) -> lamino_compute_worker::Result<TileAnswer> {
        let finished = |(tile, record)| FinishedTile { tile: tile as u32, record };
        let answer = self.link.take_tiles(TakeRequest {
            rank: self.rank,
            pass: request.pass as u32,
            projected: request.projected.iter().map(|&tile| tile as u32).collect(),
            finished: request.finished.into_iter().map(finished).collect(),
            at_once: request.at_once as u32,
            room: request.room as u32,
            reading_seconds: request.reading.as_secs_f64(),
            projecting_seconds: request.projecting.as_secs_f64(),
            stops: request.stops,
        });
        let answer = answer.map_err(|error| lamino_compute_worker::Error::Failed(error.into()))?;
        Ok(TileAnswer {
            tiles: answer.tiles.iter().map(|&tile| tile as usize).collect(),
            records: answer.records,
            is_over: answer.is_over,
        })
    }
}

fn link(job: &Job, client: Client, heartbeat: Arc<Mutex<Heartbeat>>, nodes: Arc<OnceLock<Nodes>>) -> Link {
    let communicator = Arc::clone(&job.cluster.communicator);
    let next_heartbeat = move || {
        let latest = heartbeat.lock().map(|heartbeat| *heartbeat).unwrap_or_default();
        Heartbeat { exchanges: communicator.exchanges(), ..latest }
    };
    let follow_nodes = move |addresses: &[String]| {
        if let Some(nodes) = nodes.get() {
            nodes.relist(addresses);
        }
    };
    let timeout = job.settings.supervising.rank_timeout;
    let host = job.cluster.hosts().swap_remove(0);
    let observer = Arc::clone(&job.observer);
    let give_up = move |cause| {
        observer.rank_lost(&format!("rank 0 on {host} has not been heard from for {timeout} s ({cause})"));
    };
    Link::start(client, Duration::from_secs(timeout.into()), next_heartbeat, follow_nodes, give_up)
}

fn host(job: &Job) -> Result<(Coordinator, Contact)> {
    let supervising = &job.settings.supervising;
    let hosts = job.cluster.hosts();
    let own_host = hosts[0].clone();
    let is_spread = hosts.iter().any(|host| *host != own_host);
    let any_port = if is_spread { "0.0.0.0:0" } else { "127.0.0.1:0" };
    let listen = supervising.coordinator_listen.as_deref().unwrap_or(any_port);
    let refused = |error: &dyn Display| Error::Input(format!("--coordinator-listen {error}"));
    let mut token = job.settings.memoization.credentials.token()?;
    if token.word().is_none() && !supervising.allow_unauthenticated {
        // The ranks of one host need no other host to reach it, so whoever does will need a token.
        for address in listen.to_socket_addrs().into_iter().flatten().filter(|_| !is_spread) {
            token.check_address(address, false).map_err(|error| refused(&error))?;
        }
        // The ranks get a token for this job alone, so the user's own never leaves this host.
        token = Token::random().map_err(Error::running)?.or(Token::own().unwrap_or_default().0);
    }

    let settings = Settings {
        hosts,
        timeout: Duration::from_secs(supervising.rank_timeout.into()),
        even: supervising.balance == Balance::Even,
        memory_nodes: job.settings.memoization.nodes(),
        open_to_all: supervising.allow_unauthenticated,
    };
    let observer = Arc::clone(&job.observer);
    let coordinator = Coordinator::host(listen, &token, settings, move |reason| observer.rank_lost(&reason))
        .map_err(|error| refused(&error))?;

    let contact = Contact::new(coordinator.address(), &own_host, &token);
    Ok((coordinator, contact))
}
