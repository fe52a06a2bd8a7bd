//! Values in a folder, one file each. docs/memory-node.md describes the format.
//!
//! A file appears by rename when it is whole, and its bytes never change. So several processes can use one
//! folder, and any of them can be killed. Nothing is synced: the checksums find what a power cut damaged.

use std::collections::HashMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Read, Seek, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use lamino_proto::memo::{Entry, MAX_PIECE};
use parking_lot::Mutex;
use prost::Message;
use tempfile::NamedTempFile;

use super::listing::{Header, Stored, parse_id};

/// Each format has a subfolder of its own, so releases never read or remove each other's files.
const FORMAT_VERSION: u8 = 1;

const MAGIC: &[u8] = b"LAMINOVAL";

const PARTIAL_PREFIX: &str = "upload-";

/// Where files cannot be locked, an upload that has not grown for this long has no writer.
const ABANDONED: Duration = Duration::from_secs(600);

pub(crate) struct Disk {
    whole: PathBuf,
    partial: PathBuf,
    /// Each file is locked, which tells other processes that its writer is alive.
    uploads: Mutex<HashMap<u64, Arc<NamedTempFile>>>,
}

/// A file that is not there is no fault: another process may have evicted it.
fn unless_missing<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// The entry at the start of a file, and where its value starts. `None` if the file is damaged.
fn read_header(mut file: &File) -> io::Result<Option<(Entry, u64)>> {
    let mut fixed = Vec::new();
    file.take(MAGIC.len() as u64 + 3).read_to_end(&mut fixed)?;
    let Some(&[FORMAT_VERSION, low, high]) = fixed.strip_prefix(MAGIC) else { return Ok(None) };
    let len = u16::from_le_bytes([low, high]);
    let mut encoded = Vec::with_capacity(len.into());
    file.take(len.into()).read_to_end(&mut encoded)?;
    let Ok(entry) = Entry::decode(&encoded[..]) else { return Ok(None) };
    let start = file.stream_position()?;
    let is_whole = start.checked_add(entry.size) == Some(file.metadata()?.len());
    Ok((is_whole && !entry.key.is_empty()).then_some((entry, start)))
}

impl Disk {
    /// File systems round a file up to about this.
    pub(super) const BLOCK: u64 = 4096;

    /// Makes the folder if need be, and fails if it cannot be written.
    pub(crate) fn open(folder: &Path) -> io::Result<Self> {
        let whole = folder.join(format!("values-v{FORMAT_VERSION}"));
        let disk = Self { partial: whole.join("partial"), whole, uploads: Mutex::default() };
        disk.tidy()?;
        disk.create_partial()?;
        Ok(disk)
    }

    fn path(&self, id: u64) -> PathBuf {
        self.whole.join(format!("{id:016x}"))
    }

    fn create_partial(&self) -> io::Result<NamedTempFile> {
        loop {
            let partial = NamedTempFile::with_prefix_in(PARTIAL_PREFIX, &self.partial)?;
            // Some cluster file systems have no locks. There `tidy` cannot take one either.
            let _ = partial.as_file().lock();
            // Until it was locked, `tidy` could take it for abandoned.
            if partial.path().try_exists()? {
                return Ok(partial);
            }
        }
    }

    /// Makes the folders again if they were purged, and removes the uploads of processes that died.
    pub(super) fn tidy(&self) -> io::Result<()> {
        fs::create_dir_all(&self.partial)?;
        for item in fs::read_dir(&self.partial)? {
            let item = item?;
            if !item.file_name().as_encoded_bytes().starts_with(PARTIAL_PREFIX.as_bytes()) {
                continue;
            }
            // NFS locks only a file that is open for writing.
            let Ok(file) = File::options().write(true).open(item.path()) else { continue };
            let abandoned = match file.try_lock() {
                Ok(()) => true,
                Err(TryLockError::WouldBlock) => false,
                Err(TryLockError::Error(_)) => {
                    file.metadata()?.modified()?.elapsed().is_ok_and(|idle| idle > ABANDONED)
                }
            };
            if abandoned {
                // One that cannot be removed is in nobody's way.
                let _ = fs::remove_file(item.path());
            }
        }
        Ok(())
    }

    pub(super) fn begin(&self, id: u64, entry: &Entry) -> io::Result<()> {
        let encoded = entry.encode_to_vec();
        let len = u16::try_from(encoded.len()).map_err(io::Error::other)?;
        let mut partial = self.create_partial()?;
        partial
            .as_file_mut()
            .write_all(&[MAGIC, &[FORMAT_VERSION], &len.to_le_bytes(), &encoded].concat())?;
        self.uploads.lock().insert(id, Arc::new(partial));
        Ok(())
    }

    pub(super) fn append(&self, id: u64, piece: &[u8]) -> io::Result<()> {
        let partial = self.uploads.lock().get(&id).cloned().ok_or(ErrorKind::NotFound)?;
        partial.as_file().write_all(piece)
    }

    pub(super) fn seal(&self, id: u64) -> io::Result<()> {
        let partial = self.uploads.lock().remove(&id).and_then(Arc::into_inner).ok_or(ErrorKind::NotFound)?;
        // The kernel's own stamps are too coarse to order files that come quickly.
        partial.as_file().set_modified(SystemTime::now())?;
        partial.persist(self.path(id))?;
        Ok(())
    }

    /// `None` if the file has gone, is damaged or cannot be read.
    pub(super) fn get(&self, id: u64, number: usize) -> io::Result<Option<Bytes>> {
        let is_shortage = |error: &io::Error| {
            matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE | libc::ENOMEM))
        };
        self.read_piece(id, number).or_else(|error| if is_shortage(&error) { Err(error) } else { Ok(None) })
    }

    fn read_piece(&self, id: u64, number: usize) -> io::Result<Option<Bytes>> {
        let file = File::open(self.path(id))?;
        let Some((entry, start)) = read_header(&file)? else { return Ok(None) };
        if number == 0 {
            // This carries the order of eviction over a restart. A value is still good without it.
            let _ = file.set_modified(SystemTime::now());
        }
        let offset = (number * MAX_PIECE) as u64;
        let mut piece = vec![0; entry.size.saturating_sub(offset).min(MAX_PIECE as u64) as usize];
        file.read_exact_at(&mut piece, start + offset)?;
        Ok(Some(piece.into()))
    }

    pub(super) fn remove(&self, ids: &[u64]) -> io::Result<()> {
        let mut outcome = Ok(());
        for &id in ids {
            let upload = self.uploads.lock().remove(&id);
            // A whole file with the id of an unfinished upload is another process's.
            if upload.is_none() {
                outcome = outcome.and(unless_missing(fs::remove_file(self.path(id))).map(drop));
            }
        }
        outcome
    }

    /// Files with other names are not ours to touch.
    pub(super) fn for_each_id(&self, visit: &mut dyn FnMut(u64)) -> io::Result<()> {
        for item in fs::read_dir(&self.whole)? {
            let item = item?;
            if item.file_type().is_ok_and(|kind| kind.is_file())
                && let Some(id) = item.file_name().to_str().and_then(parse_id)
            {
                visit(id);
            }
        }
        Ok(())
    }

    pub(super) fn describe(&self, id: u64) -> Option<Stored> {
        let metadata = fs::metadata(self.path(id)).ok()?;
        Some(Stored { used: metadata.modified().ok()?, id, bytes: metadata.len() + Self::BLOCK })
    }

    pub(super) fn header(&self, id: u64) -> Header {
        match File::open(self.path(id)).and_then(|file| read_header(&file)) {
            Ok(Some((entry, _))) if entry.id() == id => Header::Whole(entry),
            Ok(_) => Header::Damaged,
            Err(_) => Header::Unreadable,
        }
    }
}
