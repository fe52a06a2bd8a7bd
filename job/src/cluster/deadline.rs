//! A limit on how long ranks wait for each other while no heartbeat watches them.

use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::time::Duration;

use crate::observer::Observer;

const LONGEST_WAIT: Duration = Duration::from_secs(300);

/// Tells the observer that a rank is lost, unless it is dropped in time.
pub(super) struct Deadline {
    _cancel: Sender<()>,
}

impl Deadline {
    pub(super) fn new(what: &'static str, observer: &Arc<dyn Observer>) -> Self {
        let (cancel, cancelled) = channel();
        let observer = Arc::clone(observer);
        std::thread::spawn(move || {
            if cancelled.recv_timeout(LONGEST_WAIT) == Err(RecvTimeoutError::Timeout) {
                let seconds = LONGEST_WAIT.as_secs();
                observer.rank_lost(&format!("the ranks did not all {what} within {seconds} s"));
            }
        });
        Self { _cancel: cancel }
    }
}
