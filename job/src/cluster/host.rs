//! A rank's part of its host: cores, GPUs and memory.

use serde::{Deserialize, Serialize};

/// What one rank tells the others about where it runs.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct HostView {
    pub(super) host: String,
    /// The cores that it may run on; empty if the system does not say.
    cores: Vec<usize>,
}

impl HostView {
    pub(super) fn here() -> Self {
        let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
        let list = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:"));
        Self {
            host: sysinfo::System::host_name().unwrap_or_else(|| "localhost".into()),
            cores: list.and_then(cores).unwrap_or_default(),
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
        Self { neighbours: local().count(), core_share }
    }

    /// Its threads, if it has to leave cores to other ranks.
    pub(crate) fn threads(self) -> Option<usize> {
        let allowed = std::thread::available_parallelism().map_or(1, usize::from);
        (self.neighbours > 1).then(|| self.threads_of(allowed))
    }

    fn threads_of(self, allowed: usize) -> usize {
        ((allowed as f64 * self.core_share + 1e-9) as usize).max(1)
    }
}

/// A rank's own GPUs, by its ordinals. `seen` has the UUIDs of those that each rank sees, in the order of its ordinals.
/// Ranks that see the same GPUs divide them. With more ranks than GPUs, neighbours share one.
pub(crate) fn own_gpus<Uuid: PartialEq>(seen: &[Vec<Uuid>], rank: usize) -> Vec<usize> {
    let own = &seen[rank];
    let sees_the_same =
        |other: &usize| seen[*other].len() == own.len() && seen[*other].iter().all(|uuid| own.contains(uuid));
    let rivals: Vec<_> = (0..seen.len()).filter(sees_the_same).collect();
    let turn = rivals.partition_point(|&rival| rival < rank);
    let first = turn * own.len() / rivals.len();
    let count = ((turn + 1) * own.len() / rivals.len() - first).max(1);
    // The rivals may number the GPUs differently, so all go by the order of the first.
    let taken = seen[rivals[0]].iter().skip(first).take(count);
    taken.filter_map(|taken| own.iter().position(|uuid| uuid == taken)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each rank's threads, from its host and its cores.
    fn threads(ranks: &[(&str, &str)]) -> Vec<usize> {
        let view = |&(host, list): &(&str, &str)| HostView { host: host.into(), cores: cores(list).unwrap() };
        let views: Vec<_> = ranks.iter().map(view).collect();
        (0..ranks.len())
            .map(|rank| RankOnHost::new(&views, rank).threads_of(views[rank].cores.len()))
            .collect()
    }

    /// Each rank's ordinals, from a letter for each GPU that it sees.
    fn gpus(seen: &[&str]) -> Vec<Vec<usize>> {
        let seen: Vec<Vec<_>> = seen.iter().map(|letters| letters.chars().collect()).collect();
        (0..seen.len()).map(|rank| own_gpus(&seen, rank)).collect()
    }

    #[test]
    fn ranks_split_the_cores_that_they_share() {
        assert_eq!(threads(&[("a", "0-7"), ("b", "0-7"), ("a", "0-7")]), [4, 8, 4]);
        assert_eq!(threads(&[("a", "0-3,8"), ("a", "4-7")]), [5, 4]);
        assert_eq!(threads(&[("a", "0-1"); 3]), [1, 1, 1]);
    }

    #[test]
    fn ranks_split_the_gpus_that_they_share_whatever_their_numbers() {
        assert_eq!(gpus(&["abcd", "efgh", "abcd"]), [vec![0, 1], vec![0, 1, 2, 3], vec![2, 3]]);
        assert_eq!(gpus(&["ab", "cd"]), [[0, 1], [0, 1]]);
        assert_eq!(gpus(&["ab", "ba"]), [[0], [0]]);
        assert_eq!(gpus(&["ab"; 3]), [[0], [0], [1]]);
        assert_eq!(gpus(&["", "ab"]), [vec![], vec![0, 1]]);
    }
}
