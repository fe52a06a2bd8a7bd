//! The seam that lets stored results stand in for a stage.

use std::ops::AddAssign;

use lamino_fourier::Geometry;

use crate::Result;
use crate::stage::{Chunk, Parts};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub computed: u64,
    /// Served from this rank's private cache.
    pub cache_hits: u64,
    /// Served with the help of a memory node.
    pub store_hits: u64,
}

impl AddAssign for Counts {
    fn add_assign(&mut self, more: Self) {
        self.computed += more.computed;
        self.cache_hits += more.cache_hits;
        self.store_hits += more.store_hits;
    }
}

/// What a memo wraps, and so what [`Counts`] counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grain {
    /// Everything between Fu1D and its adjoint, as one stage.
    Planes,
    /// Each FFT stage by itself.
    Stages,
}

/// The linear operator whose chunks are being served.
#[derive(Clone, Copy)]
pub struct ChunkOrigin<'a> {
    pub geometry: &'a Geometry,
    /// Tells it from the geometry's other operators.
    pub name: &'a str,
    pub parts: Parts,
    /// Whether its chunks may be computed in several calls. If not, there must be exactly one.
    pub piecewise: bool,
}

pub type Compute<'a> = dyn FnMut(&mut [Chunk]) -> Result<()> + 'a;

/// What an exact gradient showed about the results served since the one before.
#[derive(Clone, Copy, Debug)]
pub struct Review {
    /// The error of the carried gradient, as a share of the exact one.
    pub drift: f64,
    /// Whether the true objective has risen.
    pub rose: bool,
}

/// Stands between the normal operator and the device.
pub trait Memo: Send + Sync {
    fn grain(&self) -> Grain;

    /// Fills every chunk's output, handing to `compute` those that it cannot serve.
    fn serve(&self, origin: ChunkOrigin, chunks: Vec<Chunk>, compute: &mut Compute) -> Result<Counts>;

    /// Tells it how much harm its results have done.
    fn review(&self, _review: Review) {}

    /// Fills `out` with exactly what was remembered under this number, by any run, if it can.
    fn recall(&self, _origin: ChunkOrigin, _number: usize, _out: &mut [f32]) -> bool {
        false
    }

    /// Offers values for later runs to recall.
    fn remember(&self, _origin: ChunkOrigin, _number: usize, _values: &[f32]) {}
}
