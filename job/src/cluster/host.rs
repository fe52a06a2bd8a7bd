//! A rank's part of its host: cores, GPUs and memory.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// What one rank tells the others about where it runs.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct HostView {
    pub(super) host: String,
    /// The cores that it may run on; empty if the system does not say.
    cores: Vec<usize>,
    visible_gpus: Option<String>,
}

impl HostView {
    pub(super) fn here() -> Self {
        let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
        let list = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:"));
        Self {
            host: sysinfo::System::host_name().unwrap_or_else(|| "localhost".into()),
            cores: list.and_then(cores).unwrap_or_default(),
            visible_gpus: std::env::var("CUDA_VISIBLE_DEVICES").ok(),
        }
    }
}

/// Reads a list such as `0-3,8`.
fn cores(list: &str) -> Option<Vec<usize>> {
    let run = |run: &str| {
        let (first, last) = run.split_once('-').unwrap_or((run, run));
        Some(first.parse().ok()?..=last.parse().ok()?)
    };
    Some(list.trim().split(',').map(run).collect::<Option<Vec<_>>>()?.into_iter().flatten().collect())
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct RankOnHost {
    /// Ranks on this host, this one included.
    pub(crate) neighbours: usize,
    /// The share of its allowed cores that is its own.
    core_share: f64,
    /// Its number among the ranks that see the same GPUs, and their count.
    gpu_turn: (usize, usize),
}

impl RankOnHost {
    pub(super) fn new(views: &[HostView], rank: usize) -> Self {
        let mine = &views[rank];
        let local = || views.iter().enumerate().filter(|(_, view)| view.host == mine.host);
        let own = |core: &usize| 1.0 / local().filter(|(_, view)| view.cores.contains(core)).count() as f64;
        let core_share = match mine.cores.len() {
            0 => 1.0 / local().count() as f64,
            count => mine.cores.iter().map(own).sum::<f64>() / count as f64,
        };
        // A site's wrapper may already have given each rank its own GPU.
        let rivals = || local().filter(|(_, view)| view.visible_gpus == mine.visible_gpus);
        Self {
            neighbours: local().count(),
            core_share,
            gpu_turn: (rivals().filter(|(other, _)| *other < rank).count(), rivals().count()),
        }
    }

    /// Its threads, if it has to leave cores to other ranks.
    pub(crate) fn threads(self) -> Option<usize> {
        let allowed = std::thread::available_parallelism().map_or(1, usize::from);
        (self.neighbours > 1).then(|| self.threads_of(allowed))
    }

    fn threads_of(self, allowed: usize) -> usize {
        ((allowed as f64 * self.core_share + 1e-9) as usize).max(1)
    }

    /// Its GPUs among `count`. With more ranks than GPUs, neighbours share one.
    pub(crate) fn gpus(self, count: usize) -> Range<usize> {
        let (turn, rivals) = self.gpu_turn;
        let first = turn * count / rivals;
        first..((turn + 1) * count / rivals).max(first + 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each rank's threads and GPUs, from (host, cores, CUDA_VISIBLE_DEVICES, GPUs seen).
    fn shares(ranks: &[(&str, &str, Option<&str>, usize)]) -> Vec<(usize, Range<usize>)> {
        let view = |&(host, list, gpus, _): &(&str, &str, Option<&str>, _)| HostView {
            host: host.into(),
            cores: cores(list).unwrap(),
            visible_gpus: gpus.map(Into::into),
        };
        let views: Vec<_> = ranks.iter().map(view).collect();
        let on_host = |rank| RankOnHost::new(&views, rank);
        (0..ranks.len())
            .map(|rank| {
                (on_host(rank).threads_of(views[rank].cores.len()), on_host(rank).gpus(ranks[rank].3))
            })
            .collect()
    }

    #[test]
    fn ranks_split_what_they_share_and_keep_what_they_were_given() {
        let unbound = [("a", "0-7", None, 4), ("b", "0-7", None, 4), ("a", "0-7", None, 4)];
        assert_eq!(shares(&unbound), [(4, 0..2), (8, 0..4), (4, 2..4)]);
        let wrapped = [("a", "0-3,8", Some("3"), 1), ("a", "4-7", Some("2"), 1)];
        assert_eq!(shares(&wrapped), [(5, 0..1), (4, 0..1)]);
        assert_eq!(shares(&[("a", "0-1", None, 2); 3]), [(1, 0..1), (1, 0..1), (1, 1..2)]);
    }
}
