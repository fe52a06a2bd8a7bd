//! How one scan of many speaks: every warning names it, and its notes are left to its report.

use std::sync::Arc;

use lamino_solver::Progress;

use crate::observer::{CurrentVolume, Observer, Phase, Wish};

pub(super) struct NamingObserver {
    pub(super) inner: Arc<dyn Observer>,
    /// Without a name it keeps its warnings to itself, as a first look at a scan does.
    pub(super) name: Option<String>,
}

impl Observer for NamingObserver {
    fn warning(&self, message: &str) {
        match &self.name {
            Some(name) if message.starts_with(&format!("{name}: ")) => self.inner.warning(message),
            Some(name) => self.inner.warning(&format!("{name}: {message}")),
            None => {}
        }
    }

    fn phase(&self, phase: Phase) {
        self.inner.phase(phase);
    }

    fn progress(&self, progress: &Progress) {
        self.inner.progress(progress);
    }

    fn inspect(&self, progress: &Progress, volume: &CurrentVolume) -> bool {
        self.inner.inspect(progress, volume)
    }

    fn wish(&self) -> Wish {
        self.inner.wish()
    }

    fn is_cancelled(&self) -> bool {
        self.inner.is_cancelled()
    }

    fn rank_lost(&self, message: &str) {
        self.inner.rank_lost(message);
    }
}
