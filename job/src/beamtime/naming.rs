//! How one scan of many speaks: every warning names it, and its notes are left to its report.

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use lamino_solver::Progress;

use crate::observer::{CurrentVolume, Observer, Phase, Wish};

pub(super) struct NamingObserver {
    inner: Arc<dyn Observer>,
    name: Option<String>,
    /// A scan that fails has no record to hold them.
    warnings: Mutex<Vec<String>>,
}

impl NamingObserver {
    /// Without a scan it keeps its warnings to itself, as a first look at one does.
    pub(super) fn new(inner: &Arc<dyn Observer>, scan: Option<&Path>) -> Arc<Self> {
        let name = scan.map(|scan| scan.display().to_string());
        Arc::new(Self { inner: Arc::clone(inner), name, warnings: Mutex::default() })
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        self.warnings.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl Observer for NamingObserver {
    fn warning(&self, message: &str) {
        self.warnings.lock().unwrap_or_else(PoisonError::into_inner).push(message.into());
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
