//! Where a job's results go.

use std::sync::{Arc, Mutex, PoisonError};

use lamino_compute_worker::archive::Archive;
use lamino_memo::Nodes;

use super::folder::OpenFolder;
use crate::observer::Observer;
use crate::room::DiskNeeds;

/// The default is nowhere.
#[derive(Default)]
pub(crate) struct MemoLinks {
    pub(crate) nodes: Option<Nodes>,
    pub(crate) archive: Archive,
    pub(super) folder: Option<OpenFolder>,
    /// This rank's own, which the observer has already heard.
    warnings: Arc<Mutex<Vec<String>>>,
}

impl MemoLinks {
    /// Stored results make way for the job's own files.
    pub(crate) fn leave_room_for(&self, needs: &DiskNeeds) {
        if let Some(folder) = &self.folder {
            folder.leave_room_for(needs);
        }
    }

    pub(super) fn warner(
        &self,
        observer: Arc<dyn Observer>,
    ) -> impl Fn(String) + Clone + Send + Sync + use<> {
        let warnings = Arc::clone(&self.warnings);
        move |message| {
            observer.warning(&message);
            warnings.lock().unwrap_or_else(PoisonError::into_inner).push(message);
        }
    }

    pub(crate) fn warnings(&self) -> Vec<String> {
        self.warnings.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}
