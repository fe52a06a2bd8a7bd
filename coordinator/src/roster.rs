//! What is known of the ranks and the memory nodes, and what follows from it. No I/O and no clock.

use std::time::Duration;

use lamino_proto::coordinator::{AssignRequest, Heartbeat, Rank, StatusResponse};
use tonic::Status;

/// The time between heartbeats. Silence is counted in these and not by the clock, so that a job which
/// is suspended as a whole does not take itself for dead when it wakes.
pub(crate) const TICK: Duration = Duration::from_millis(250);

/// Speeds within this ratio count as equal: a short measurement is no more exact.
const SAME_SPEED: f64 = 1.5;

/// No share is more than this many times another, because memory goes with it.
const WIDEST_RATIO: f64 = 4.0;

/// A job whose ranks all beat but none exchanges anything is given this many timeouts.
const STALL_TIMEOUTS: u32 = 60;

const MAX_NODES: usize = 256;

pub struct Settings {
    /// Each rank's host.
    pub hosts: Vec<String>,
    /// How long a rank may be silent.
    pub timeout: Duration,
    /// Whether shares are even whatever the speeds.
    pub even: bool,
    /// The memory nodes to start with, or `None` if the run does not memoize.
    pub memory_nodes: Option<Vec<String>>,
    /// Whether other hosts may be served without a token.
    pub open_to_all: bool,
}

pub(crate) struct Roster {
    settings: Settings,
    members: Vec<Member>,
    /// Since any rank last began an exchange or finished a tile.
    stalled: Duration,
}

#[derive(Clone, Default)]
struct Member {
    report: Option<AssignRequest>,
    last: Heartbeat,
    silent: Duration,
}

impl Roster {
    pub(crate) fn new(settings: Settings) -> Self {
        Self { members: vec![Member::default(); settings.hosts.len()], settings, stalled: Duration::ZERO }
    }

    fn member(&mut self, rank: u32) -> Result<&mut Member, Status> {
        self.members
            .get_mut(rank as usize)
            .ok_or_else(|| Status::invalid_argument(format!("this job has no rank {rank}")))
    }

    pub(crate) fn report(&mut self, report: AssignRequest) -> Result<(), Status> {
        if !(report.speed > 0.0 && report.speed.is_finite()) {
            return Err(Status::invalid_argument("a speed must be positive"));
        }
        // The first report stands, so that all ranks get the same answer.
        self.member(report.rank)?.report.get_or_insert(report);
        Ok(())
    }

    /// `None` until every rank has reported.
    pub(crate) fn weights(&self) -> Option<Vec<u32>> {
        let reports = self.members.iter().map(|member| member.report.as_ref()).collect::<Option<Vec<_>>>()?;
        let kind = |rank: usize| (&self.settings.hosts[rank], &reports[rank].device, reports[rank].threads);
        // Twins on one host differ only by what disturbed them while they were timed.
        let best = |rank| {
            (0..reports.len())
                .filter(|&twin| kind(twin) == kind(rank))
                .map(|twin| reports[twin].speed)
                .fold(0.0, f64::max)
        };
        let speeds: Vec<_> = (0..reports.len()).map(best).collect();
        let fastest = speeds.iter().copied().fold(0.0, f64::max);
        let even = self.settings.even || speeds.iter().all(|speed| speed * SAME_SPEED > fastest);
        let percent = |speed: &f64| (100.0 * (speed / fastest).max(1.0 / WIDEST_RATIO)).round() as u32;
        Some(if even { vec![1; speeds.len()] } else { speeds.iter().map(percent).collect() })
    }

    pub(crate) fn beat(&mut self, beat: Heartbeat) -> Result<(), Status> {
        let member = self.member(beat.rank)?;
        let moved = beat.exchanges != member.last.exchanges || beat.iteration != member.last.iteration;
        member.last = beat;
        member.silent = Duration::ZERO;
        if moved {
            self.stalled = Duration::ZERO;
        }
        Ok(())
    }

    /// Lets a tick pass. Returns why the job must end, if it must.
    pub(crate) fn tick(&mut self) -> Option<String> {
        self.members.iter_mut().for_each(|member| member.silent += TICK);
        self.stalled += TICK;
        if self.members.len() < 2 {
            return None;
        }
        let timeout = self.settings.timeout;
        let blame = |rank: usize, fault: &str, time: Duration| {
            format!("rank {rank} on {} {fault} for {} s", self.settings.hosts[rank], time.as_secs())
        };
        if let Some(rank) = self.members.iter().position(|member| member.silent > timeout) {
            return Some(blame(rank, "has not been heard from", timeout));
        }
        if self.stalled <= timeout * STALL_TIMEOUTS {
            return None;
        }
        // The rank that the others wait for is the one that has begun the fewest exchanges.
        let rank = (0..self.members.len()).min_by_key(|&rank| self.members[rank].last.exchanges)?;
        Some(blame(rank, "has made no progress", self.stalled))
    }

    pub(crate) fn nodes(&self) -> Vec<String> {
        self.settings.memory_nodes.clone().unwrap_or_default()
    }

    pub(crate) fn add_node(&mut self, address: String) -> Result<(), Status> {
        lamino_proto::transport::endpoint(&address, false)
            .map_err(|error| Status::invalid_argument(error.0))?;
        let off = || {
            Status::failed_precondition(
                "this run does not memoize; start it with --memo local to add nodes later",
            )
        };
        match self.settings.memory_nodes.as_mut().ok_or_else(off)? {
            nodes if nodes.contains(&address) => {}
            nodes if nodes.len() >= MAX_NODES => {
                return Err(Status::resource_exhausted(format!("a run takes at most {MAX_NODES} nodes")));
            }
            nodes => nodes.push(address),
        }
        Ok(())
    }

    pub(crate) fn drain_node(&mut self, address: &str) -> Result<(), Status> {
        let nodes = self.nodes();
        if !nodes.iter().any(|node| node == address) {
            return Err(Status::not_found(format!("{address:?} is not among this run's nodes, {nodes:?}")));
        }
        if let Some(nodes) = &mut self.settings.memory_nodes {
            nodes.retain(|node| node != address);
        }
        Ok(())
    }

    pub(crate) fn status(&self) -> StatusResponse {
        let weights = self.weights().unwrap_or_default();
        let describe = |(rank, (member, host)): (usize, (&Member, &String))| {
            let AssignRequest { device, threads, .. } = member.report.clone().unwrap_or_default();
            let share = weights
                .get(rank)
                .map_or(0.0, |&weight| f64::from(weight) / f64::from(weights.iter().sum::<u32>()));
            Rank {
                host: host.clone(),
                device,
                threads,
                share,
                seconds_silent: member.silent.as_secs_f64(),
                last: Some(member.last),
            }
        };
        StatusResponse {
            ranks: self.members.iter().zip(&self.settings.hosts).enumerate().map(describe).collect(),
            memory_nodes: self.nodes(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn roster() -> Roster {
        let hosts = vec!["a".into(), "b".into(), "a".into()];
        Roster::new(Settings {
            hosts,
            timeout: 4 * TICK,
            even: false,
            memory_nodes: None,
            open_to_all: false,
        })
    }

    #[test]
    fn shares_are_even_unless_speeds_clearly_differ() {
        let weights = |speeds: &[f64]| {
            let mut roster = roster();
            (0..).zip(speeds).for_each(|(rank, &speed)| {
                roster.report(AssignRequest { rank, speed, ..AssignRequest::default() }).unwrap()
            });
            roster.weights()
        };
        assert_eq!(weights(&[1.0, 1.0]), None);
        assert_eq!(weights(&[1.0, 1.4, 1.2]), Some(vec![1, 1, 1]));
        assert_eq!(weights(&[2.0, 1.0, 0.01]), Some(vec![100, 50, 100]));
        assert_eq!(weights(&[1.0, 99.0, 1.0]), Some(vec![25, 100, 25]));
    }

    /// The verdict, and the tick at which it came, when each rank's count of exchanges is `exchanges(rank, tick)`.
    fn verdict(exchanges: impl Fn(u32, u64) -> Option<u64>) -> Option<(u64, String)> {
        let mut roster = roster();
        (0..1000).find_map(|tick| {
            for (rank, exchanges) in (0..3).filter_map(|rank| Some((rank, exchanges(rank, tick)?))) {
                roster.beat(Heartbeat { rank, exchanges, ..Heartbeat::default() }).unwrap();
            }
            Some((tick, roster.tick()?))
        })
    }

    #[test]
    fn a_silent_or_stuck_rank_is_named() {
        assert_eq!(verdict(|_, tick| Some(tick / 100)), None);
        let silent = verdict(|rank, tick| (rank != 1 || tick <= 10).then_some(tick));
        assert_eq!(silent, Some((14, "rank 1 on b has not been heard from for 1 s".into())));
        let stuck = verdict(|rank, tick| Some(tick.min(if rank == 2 { 9 } else { 10 })));
        assert_eq!(stuck, Some((250, "rank 2 on a has made no progress for 60 s".into())));
    }
}
