//! The seam that lets stored results stand in for a stage.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::Result;
use crate::device::{Chunk, Stage};

/// What happened to the chunks of the normal operator.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Computed on the device.
    pub computed: u64,
    /// Served from this rank's private cache.
    pub cache_hits: u64,
    /// Served by a memory node.
    pub store_hits: u64,
}

/// Wraps each stage of the normal operator.
pub trait Memo: Send + Sync {
    /// Fills every chunk's output, handing to `compute` those that it cannot serve.
    fn serve(
        &self,
        stage: Stage,
        chunks: Vec<Chunk>,
        compute: &dyn Fn(Vec<Chunk>) -> Result<()>,
    ) -> Result<()>;

    /// The totals so far.
    fn counts(&self) -> Counts;
}

/// Computes every chunk.
#[derive(Default)]
pub(crate) struct Unmemoized(AtomicU64);

impl Memo for Unmemoized {
    fn serve(&self, _: Stage, chunks: Vec<Chunk>, compute: &dyn Fn(Vec<Chunk>) -> Result<()>) -> Result<()> {
        self.0.fetch_add(chunks.len() as u64, Ordering::Relaxed);
        compute(chunks)
    }

    fn counts(&self) -> Counts {
        Counts { computed: self.0.load(Ordering::Relaxed), ..Counts::default() }
    }
}
