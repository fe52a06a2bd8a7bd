//! The arrays of a result, in chunks of rows.
//!
//! The chunks depend on the array alone. One that is split between ranks or slabs is stored row by row, so any
//! other split can read it.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use bytemuck::Pod;
use rayon::prelude::*;

use super::backend::{Backend, Entry};
use super::name::Name;
use crate::Result;
use crate::store::SlabAccess;
use crate::variable::{Variable, sweep};

/// A chunk has as many rows as fit in this, and at least one.
const CHUNK_BYTES: usize = 2 << 20;

/// The most chunks that travel at once.
const AT_ONCE: usize = 8;

/// A transfer may take as long as computing did, or this long if that is more.
const LEAST_PATIENCE: Duration = Duration::from_secs(2);

/// The network's threads and windows, or the tables of a folder.
const CLIENT_BYTES: usize = 24 << 20;

pub(super) const CHUNK_KEY: [f32; 1] = [0.0];

const EVEN: &str = "the rows are equally long";

fn at_once() -> usize {
    AT_ONCE.min(rayon::current_num_threads())
}

pub(super) fn bytes_in_transit() -> f64 {
    (CLIENT_BYTES + 3 * CHUNK_BYTES * at_once()) as f64
}

/// Reads or writes the arrays of one result. Each has a label, and `extent` rows on all ranks together.
pub struct Arrays<'a> {
    backend: &'a dyn Backend,
    name: Name,
    /// The scope that all chunks share, which keeps them on one memory node. With none, each has its own.
    home: Option<Name>,
    deadline: Instant,
    bytes_moved: AtomicU64,
    has_failed: AtomicBool,
    was_too_slow: AtomicBool,
}

/// Some rows of a chunk.
struct Share {
    chunk: Range<usize>,
    rows: Range<usize>,
}

fn rows_per_chunk(row_bytes: usize) -> usize {
    (CHUNK_BYTES / row_bytes).max(1)
}

fn shares(extent: usize, rows: Range<usize>, row_bytes: usize) -> impl Iterator<Item = Share> {
    let step = rows_per_chunk(row_bytes);
    let share = move |start: usize| Share {
        chunk: start..extent.min(start + step),
        rows: start.max(rows.start)..rows.end.min(start + step),
    };
    (rows.start / step * step..rows.end).step_by(step).map(share)
}

impl<'a> Arrays<'a> {
    pub(super) fn new(backend: &'a dyn Backend, name: Name, home: Option<Name>, cost: Duration) -> Self {
        Self {
            backend,
            name,
            home,
            deadline: Instant::now() + cost.clamp(LEAST_PATIENCE, Duration::from_secs(u32::MAX.into())),
            bytes_moved: AtomicU64::new(0),
            has_failed: AtomicBool::new(false),
            was_too_slow: AtomicBool::new(false),
        }
    }

    /// For a caller that converts rows as they go: so many are whole chunks, and keep the transfers busy.
    pub fn rows_at_once(row_bytes: usize) -> usize {
        rows_per_chunk(row_bytes) * at_once()
    }

    /// Whether everything so far was read or written.
    pub fn is_whole(&self) -> bool {
        !self.has_failed.load(Relaxed)
    }

    pub(super) fn was_too_slow(&self) -> bool {
        self.was_too_slow.load(Relaxed)
    }

    pub(super) fn bytes_moved(&self) -> u64 {
        self.bytes_moved.load(Relaxed)
    }

    pub fn write<T: Pod>(&self, label: &str, extent: usize, rows: Range<usize>, values: &[T]) {
        let mut rest: &[u8] = bytemuck::cast_slice(values);
        let Some(row_bytes @ 1..) = rest.len().checked_div(rows.len()) else { return };
        let job = |share: Share| (rest.split_off(..share.rows.len() * row_bytes).expect(EVEN), share);
        let jobs = shares(extent, rows, row_bytes).map(job).collect();
        self.transfer(jobs, |(bytes, Share { chunk, rows })| {
            let insert = |rows: Range<usize>, bytes: &[u8]| {
                self.backend.insert(&self.entry(label, rows, bytes), bytes)
            };
            if chunk == rows {
                return insert(chunk, bytes);
            }
            rows.zip(bytes.chunks(row_bytes)).all(|(row, bytes)| insert(row..row + 1, bytes))
        });
        self.count(size_of_val(values));
    }

    /// Fills `values` with these rows of an array, and returns [`Self::is_whole`].
    pub fn read<T: Pod>(&self, label: &str, extent: usize, rows: Range<usize>, values: &mut [T]) -> bool {
        let size = size_of_val(values);
        let mut rest: &mut [u8] = bytemuck::cast_slice_mut(values);
        let Some(row_bytes @ 1..) = size.checked_div(rows.len()) else { return self.is_whole() };
        let job = |share: Share| (rest.split_off_mut(..share.rows.len() * row_bytes).expect(EVEN), share);
        let jobs = shares(extent, rows, row_bytes).map(job).collect();
        self.transfer(jobs, |(bytes, share)| self.read_share(label, share, row_bytes, bytes));
        self.count(size);
        self.is_whole()
    }

    /// Stores a rank's share of a variable, which starts at row `first`.
    pub fn write_variable(
        &self,
        label: &str,
        extent: usize,
        first: usize,
        variable: &Variable,
    ) -> Result<()> {
        sweep("store", [variable.to(SlabAccess::Read)], |rows, [slab]| {
            self.write(label, extent, first + rows.start..first + rows.end, slab.values);
            Ok(())
        })
    }

    /// The reverse of [`Self::write_variable`]. It returns [`Self::is_whole`].
    pub fn read_variable(
        &self,
        label: &str,
        extent: usize,
        first: usize,
        variable: &Variable,
    ) -> Result<bool> {
        sweep("recall", [variable.to(SlabAccess::Write)], |rows, [slab]| {
            self.read(label, extent, first + rows.start..first + rows.end, slab.values);
            Ok(())
        })?;
        Ok(self.is_whole())
    }

    fn read_share(&self, label: &str, share: Share, row_bytes: usize, out: &mut [u8]) -> bool {
        let Share { chunk, rows } = share;
        let fetch =
            |rows: Range<usize>, out: &mut [u8]| self.backend.fetch(&self.entry(label, rows, out), out);
        if chunk == rows {
            if fetch(chunk, out) {
                return true;
            }
        } else {
            let mut whole = vec![0; chunk.len() * row_bytes];
            if fetch(chunk.clone(), &mut whole) {
                out.copy_from_slice(&whole[(rows.start - chunk.start) * row_bytes..][..out.len()]);
                return true;
            }
        }
        rows.zip(out.chunks_mut(row_bytes)).all(|(row, out)| fetch(row..row + 1, out))
    }

    /// A chunk is never searched for, so its key says nothing.
    fn entry(&self, label: &str, rows: Range<usize>, value: &[u8]) -> Entry {
        let name = self.name.and(&(label, rows, value.len()));
        let note = name.to_bytes().into();
        Entry { scope: self.home.unwrap_or(name), key: CHUNK_KEY.into(), note, size: value.len() }
    }

    /// Stops at the first job that fails, or at the deadline.
    fn transfer<J: Send>(&self, jobs: Vec<J>, one: impl Fn(J) -> bool + Sync) {
        let in_turn = jobs.len().div_ceil(AT_ONCE).max(1);
        jobs.into_par_iter().with_min_len(in_turn).for_each(|job| {
            if !self.is_whole() {
                return;
            }
            let is_late = Instant::now() > self.deadline;
            self.was_too_slow.fetch_or(is_late, Relaxed);
            self.has_failed.fetch_or(is_late || !one(job), Relaxed);
        });
    }

    fn count(&self, bytes: usize) {
        if self.is_whole() {
            self.bytes_moved.fetch_add(bytes as u64, Relaxed);
        }
    }
}
