//! What the caller chooses.

use std::time::Duration;

/// The job that is coordinated.
#[derive(Clone, Debug)]
#[non_exhaustive]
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

impl Settings {
    /// Shares by speed, no memoization, and a token for other hosts.
    pub fn new(hosts: Vec<String>, timeout: Duration) -> Self {
        Self { hosts, timeout, even: false, memory_nodes: None, open_to_all: false }
    }
}
