//! What the caller chooses.

use lamino_fourier::{Geometry, bytes};

use crate::cnn::CnnWeights;

/// How stored values stand in for a chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reuse {
    /// A least-squares combination of a few, on everything between Fu1D and its adjoint.
    Combine,
    /// The paper's rule: the nearest one as it is, on each FFT stage.
    Nearest,
}

/// What turns a chunk into a key.
#[derive(Clone)]
pub enum Encoder {
    /// Random signs, summed into 256 buckets.
    Sketch,
    /// The paper's network.
    Cnn(CnnWeights),
}

#[derive(Clone)]
pub struct Settings {
    pub reuse: Reuse,
    pub encoder: Encoder,
    /// The cosine between a key and its stand-in above which values are reused.
    pub tau: f32,
    /// Whether τ is raised when the drift is large or the objective rises.
    pub guard: bool,
    /// The most bytes that the private caches hold together.
    pub cache_bytes: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { reuse: Reuse::Combine, encoder: Encoder::Sketch, tau: 0.95, guard: true, cache_bytes: 1 << 30 }
    }
}

impl Settings {
    /// The most bytes that the private caches could fill on a geometry.
    pub fn useful_bytes(&self, geometry: &Geometry) -> f64 {
        let planes = bytes(geometry.planes_dim());
        match self.reuse {
            Reuse::Combine => self.depth() as f64 * planes,
            Reuse::Nearest => {
                2.0 * (planes + bytes(geometry.samples_dim()) + bytes(geometry.views_dim()))
                    + bytes(geometry.volume_dim())
            }
        }
    }

    /// The values that a chunk location's private cache holds, if the bytes allow.
    pub(crate) fn depth(&self) -> usize {
        match self.reuse {
            Reuse::Combine => 6,
            Reuse::Nearest => 1,
        }
    }
}
