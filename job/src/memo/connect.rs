//! Gives a job the memory nodes or the folder that its settings name.

use std::sync::Arc;

use lamino_compute_worker::archive::{Archive, Kind};
use lamino_memo::Nodes;
use lamino_scan::LineIntegrals;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::folder::OpenFolder;
use super::links::MemoLinks;
use crate::error::{Error, Result};
use crate::job::Job;

const BUILD: &str = concat!(env!("CARGO_PKG_VERSION"), " ", env!("LAMINO_SOURCE_HASH"));

impl Job {
    /// Opens the memory nodes or the folder that the settings name. A `supervised` job may be given nodes later.
    /// A folder may take some of the memory that the job has to spare.
    pub(crate) fn connect_memo(&self, supervised: bool, spare_bytes: f64) -> Result<MemoLinks> {
        let memoization = &self.settings.memoization;
        let mut links = MemoLinks::default();
        let warn = links.warner(Arc::clone(&self.observer));
        if let Some(addresses) = memoization.nodes().filter(|addresses| supervised || !addresses.is_empty()) {
            let nodes = Nodes::connect(&addresses, &memoization.credentials.load()?, warn.clone());
            links.nodes = Some(nodes.map_err(|error| {
                Error::Input(format!("--memo: {error}; give off, local, or memory nodes separated by commas"))
            })?);
        }
        let open_folder = |path| OpenFolder::new(path, memoization.memo_dir_limit, spare_bytes, warn);
        if let Some(path) = &memoization.memo_dir {
            let folder = open_folder(path).map_err(|error| {
                Error::Input(format!(
                    "--memo-dir {}: {error}; give a folder that can be written",
                    path.display()
                ))
            })?;
            links.archive = Archive::new(folder.folder.clone(), BUILD);
            links.folder = Some(folder);
        } else if let Some(nodes) = links.nodes.clone().filter(|_| memoization.names_nodes()) {
            links.archive = Archive::new(Arc::new(nodes), BUILD);
        } else if let Some(series) = &self.series {
            let folder = open_folder(series.path())
                .map_err(|error| Error::Running(format!("{}: {error}", series.path().display())))?;
            links.archive = Archive::new(folder.folder.clone(), BUILD).without(series.left_out());
            links.folder = Some(folder);
        }
        Ok(links)
    }

    /// The memory that results take on their way.
    pub(crate) fn archive_bytes(&self) -> f64 {
        if self.settings.memoization.keeps_results() || self.series.is_some() {
            let queue = if self.settings.memoization.names_nodes() { Nodes::ARCHIVE_QUEUE_BYTES } else { 0 };
            Archive::bytes()
                + f64::from(queue)
                + self.memo.folder.as_ref().map_or(0.0, OpenFolder::extra_bytes)
        } else {
            0.0
        }
    }

    /// The archive for work on these views, as they are now.
    pub(crate) fn archive_of(&self, scan: &LineIntegrals) -> Archive {
        self.memo.archive.of_views(scan.fingerprint())
    }

    /// [`Self::decide`] for work that follows from the views and the `inputs`, and that another run may have done.
    pub(crate) fn decide_once<T: Serialize + DeserializeOwned>(
        &self,
        kind: Kind,
        scan: &mut LineIntegrals,
        inputs: &dyn std::fmt::Debug,
        work: impl FnOnce(&mut LineIntegrals) -> Result<T>,
    ) -> Result<T> {
        self.decide(|| self.archive_of(scan).value(kind, inputs, || work(scan)))
    }
}
