//! A job's memoization: its memory nodes or its folder, and its account of what they saved.

mod account;
mod folder;
mod in_loop;

use std::io::Read;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use lamino_compute_worker::archive::{Archive, Kind};
use lamino_memo::{NodeCredentials, Nodes};
use lamino_proto::access::Token;
use lamino_scan::LineIntegrals;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result};
use crate::job::Job;
use crate::room::DiskNeeds;
use crate::settings::Credentials;
use folder::OpenFolder;
pub use folder::Series;
pub(crate) use in_loop::MemoSetup;

const BUILD: &str = concat!(env!("CARGO_PKG_VERSION"), " ", env!("LAMINO_SOURCE_HASH"));

impl Credentials {
    /// Reads the token.
    #[doc(hidden)]
    pub fn token(&self) -> Result<Token> {
        Token::load(self.token_file.as_deref()).map_err(|error| Error::Input(error.to_string()))
    }

    /// Reads the token and the certificate authority.
    #[doc(hidden)]
    pub fn load(&self) -> Result<NodeCredentials> {
        let mut credentials = NodeCredentials::default();
        credentials.token = self.token()?;
        credentials.authority = self.tls_ca.as_deref().map(read_small_file).transpose()?;
        Ok(credentials)
    }
}

fn read_small_file(path: &Path) -> Result<Vec<u8>> {
    const LARGEST: u64 = 4 << 20;
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(LARGEST).read_to_end(&mut bytes))
        .map_err(|error| Error::Input(format!("{}: {error}", path.display())))?;
    Ok(bytes)
}

/// Where a job's results go. The default is nowhere.
#[derive(Default)]
pub(crate) struct MemoLinks {
    pub(crate) nodes: Option<Nodes>,
    pub(crate) archive: Archive,
    folder: Option<OpenFolder>,
    /// This rank's own, which the observer has already heard.
    warnings: Arc<Mutex<Vec<String>>>,
}

impl Job {
    /// Opens the memory nodes or the folder that the settings name. A `supervised` job may be given nodes later.
    /// A folder may take some of the memory that the job has to spare.
    pub(crate) fn connect_memo(&self, supervised: bool, spare_bytes: f64) -> Result<MemoLinks> {
        let memoization = &self.settings.memoization;
        let mut links = MemoLinks::default();
        let warn = links.warner(self);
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
            links.use_folder(folder, &[]);
        } else if let Some(nodes) = links.nodes.clone().filter(|_| memoization.names_nodes()) {
            links.archive = Archive::new(Arc::new(nodes), BUILD);
        } else if let Some(series) = &self.series {
            let folder = open_folder(series.path())
                .map_err(|error| Error::Running(format!("{}: {error}", series.path().display())))?;
            links.use_folder(folder, series.left_out());
        }
        Ok(links)
    }

    /// The memory that results take on their way.
    pub(crate) fn archive_bytes(&self) -> f64 {
        if self.settings.memoization.keeps_results() || self.series.is_some() {
            Archive::bytes() + self.memo.folder.as_ref().map_or(0.0, OpenFolder::extra_bytes)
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

impl MemoLinks {
    fn use_folder(&mut self, open: OpenFolder, left_out: &[Kind]) {
        self.archive = Archive::new(open.folder.clone(), BUILD).without(left_out);
        self.folder = Some(open);
    }

    /// Stored results make way for the job's own files.
    pub(crate) fn leave_room_for(&self, needs: &DiskNeeds) {
        if let Some(folder) = &self.folder {
            folder.leave_room_for(needs);
        }
    }

    fn warner(&self, job: &Job) -> impl Fn(String) + Clone + Send + Sync + use<> {
        let observer = Arc::clone(&job.observer);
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
