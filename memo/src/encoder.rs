//! From a chunk to the keys that stand for it.

use bytes::Bytes;
use lamino_compute_worker::Parts;
use lamino_fourier::Isa;
use lamino_proto::memo::Entry;
use ndarray::ArrayView3;

use crate::cnn;
use crate::settings::{Encoder, Reuse, Settings};
use crate::sketch::{self, SampledRows};
use crate::vectors::dot;

/// Memory nodes refuse larger numbers, and a sum of their squares must stay finite.
const LARGEST: f32 = 1e17;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Keys {
    /// What neighbours are found by. Under `combine` it has unit length, since any multiple will do.
    pub(crate) search: Vec<f32>,
    /// What `combine` fits, which has to be linear in the chunk. Empty under `nearest`.
    pub(crate) linear: Vec<f32>,
}

impl Keys {
    /// `None` for a chunk that is zero or beyond range, which is then simply computed.
    pub(crate) fn new(settings: &Settings, chunk: ArrayView3<f32>, parts: Parts, isa: Isa) -> Option<Self> {
        let sample = SampledRows::new(chunk);
        let linear = if settings.reuse == Reuse::Combine { sample.sketch(isa) } else { Vec::new() };
        let mut search = match &settings.encoder {
            Encoder::Cnn(weights) => weights.encode(&cnn::pool(&sample, parts, isa), isa),
            Encoder::Sketch if linear.is_empty() => sample.sketch(isa),
            Encoder::Sketch => linear.clone(),
        };
        let length = dot(&search, &search).sqrt();
        if !length.is_normal() || length >= LARGEST {
            return None;
        }
        if settings.reuse == Reuse::Combine {
            search.iter_mut().for_each(|number| *number /= length);
        }
        Some(Self { search, linear })
    }

    /// Names the way that keys are made, for scopes.
    pub(crate) fn kind(settings: &Settings) -> String {
        let rule = if settings.reuse == Reuse::Combine { "combine" } else { "nearest" };
        match &settings.encoder {
            Encoder::Sketch => format!("{rule} sketch"),
            Encoder::Cnn(weights) => format!("{rule} cnn {:016x}", weights.fingerprint),
        }
    }

    /// The linear key travels as an entry's note.
    pub(crate) fn note(&self) -> Bytes {
        self.linear.iter().flat_map(|number| number.to_le_bytes()).collect()
    }

    /// The keys of a stored entry, if they have the same form as these.
    pub(crate) fn of_matching_entry(&self, entry: &Entry) -> Option<Self> {
        let linear: Vec<_> =
            entry.note.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect();
        let fits = entry.key.len() == self.search.len() && linear.len() == self.linear.len();
        fits.then(|| Self { search: entry.key.clone(), linear })
    }
}

const _: () = assert!(4 * sketch::LEN <= lamino_proto::memo::MAX_NOTE);
