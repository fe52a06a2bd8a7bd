//! A memory node in this process, which keeps its values in a folder.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use lamino_compute_worker::archive::{Backend, Entry, Name};
use lamino_proto::Error;
use lamino_proto::transport::NetworkRuntime;
use memo_server::Embedded;
use tonic::{Code, Status};

use crate::archive;

/// Like any node, it may fail without harm. It warns once, and stores nothing after a failure to write.
pub struct Folder {
    node: Embedded,
    runtime: NetworkRuntime,
    warn: Box<dyn Fn(&str) + Send + Sync>,
    has_warned: AtomicBool,
    cannot_write: AtomicBool,
}

impl Folder {
    /// Fails if the folder cannot be made or written. Entries whose keys do not fit in `most_table_bytes` of memory
    /// are not found, the least recently used first.
    pub fn open(
        path: &Path,
        capacity: u64,
        most_table_bytes: u64,
        warn: impl Fn(&str) + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let runtime = NetworkRuntime::new(1)?;
        let node = runtime.handle().block_on(Embedded::open(path, capacity, most_table_bytes));
        Ok(Self {
            node: node.map_err(|status| Error(status.message().into()))?,
            runtime,
            warn: Box::new(warn),
            has_warned: AtomicBool::new(false),
            cannot_write: AtomicBool::new(false),
        })
    }

    /// Lets it grow by no more than this from now on. A negative number makes it shrink.
    pub fn limit_growth(&self, bytes: i64) {
        let shrunk = self.node.shrink_to(self.node.bytes().saturating_add_signed(bytes));
        self.wait_for(shrunk);
    }

    /// The memory that its keys take.
    pub fn table_bytes(&self) -> u64 {
        self.node.table_bytes()
    }

    /// `None` if the call fails. An entry that was evicted a moment ago is worth no warning.
    fn wait_for<T>(&self, call: impl Future<Output = Result<T, Status>>) -> Option<T> {
        let outcome = self.runtime.handle().block_on(call);
        if let Err(status) = &outcome
            && status.code() != Code::NotFound
            && !self.has_warned.swap(true, Ordering::Relaxed)
        {
            (self.warn)(status.message());
        }
        outcome.ok()
    }
}

impl Backend for Folder {
    fn capacity(&self) -> u64 {
        self.node.capacity()
    }

    fn search(&self, scope: Name, keys: &[Vec<f32>]) -> Vec<Vec<Entry>> {
        keys.iter().map(|key| archive::found(scope, self.node.search(&archive::query(scope, key)))).collect()
    }

    fn fetch(&self, entry: &Entry, out: &mut [u8]) -> bool {
        self.wait_for(self.node.fetch(archive::wanted(entry).id(), out)).is_some()
    }

    fn insert(&self, entry: &Entry, value: &[u8]) -> bool {
        if self.cannot_write.load(Ordering::Relaxed) {
            return false;
        }
        let inserted = self.wait_for(self.node.insert(archive::describing(entry, value), value));
        self.cannot_write.fetch_or(inserted.is_none(), Ordering::Relaxed);
        inserted == Some(true)
    }

    /// The last of several runs to end leaves the folder within its capacity.
    fn finish(&self, _: f64) {
        self.wait_for(self.node.sweep());
    }
}
