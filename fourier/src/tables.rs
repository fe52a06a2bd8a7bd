//! Each plan's constants, for a device that has its own kernels.
//!
//! Spectra here are in natural order, and complex numbers are pairs.

use std::sync::atomic::{AtomicU64, Ordering};

use rustfft::num_complex::Complex32;

/// Rows and columns of one y row, plane or view.
pub type Extents = (usize, usize);

/// A plan of a stage.
pub trait Tables {
    /// Different for every plan of this process.
    fn id(&self) -> u64;

    fn tables(&self) -> Form;

    /// Whether the forward transform of unit `number` has these extents.
    fn accepts(&self, number: usize, input: Extents, operand: Option<Extents>, output: Extents) -> bool;
}

/// An image's place in the grid of a 2-D FFT.
pub struct GridPlacement {
    /// Its rows and columns.
    pub grid: [usize; 2],
    /// For each row and for each column of the image, its index in the grid and a factor.
    pub places: [Vec<(usize, f32)>; 2],
}

/// The constants of Fu1D, Fu2D, F2D or the convolution.
pub enum Form {
    AlongZ {
        slice_chirp: Vec<[f32; 2]>,
        plane_chirp: Vec<[f32; 2]>,
        filter: Vec<[f32; 2]>,
    },
    Gridding {
        placement: GridPlacement,
        /// Samples per view and plane, and detector columns.
        line: usize,
        columns: usize,
        /// The step of `kv sin λ` from plane to plane.
        lean: f64,
        /// The largest frequency that is kept.
        edge: f64,
        /// Each view's sine and cosine.
        turns: Vec<[f64; 2]>,
        /// By plane and sample.
        scales: Vec<f32>,
        /// The window's width, and its weights at evenly spaced offsets from 0 to 1 cell inclusive.
        taps: usize,
        window: Vec<f32>,
    },
    Detector {
        placement: GridPlacement,
        planes: usize,
        /// By plane and sample: the factor on its own bin, then that on the mirrored bin's conjugate.
        factors: Vec<[f32; 2]>,
    },
    Convolution {
        placement: GridPlacement,
        /// Where each y frequency starts in a kernel, then where each x frequency does.
        order: Vec<u64>,
    },
}

impl GridPlacement {
    /// Those of the rows, and then those of the columns.
    pub fn as_pairs(&self) -> Vec<[f32; 2]> {
        self.places.iter().flatten().map(|&(place, factor)| [place as f32, factor]).collect()
    }

    /// An image in the corner of its grid.
    pub(crate) fn padded(image: [usize; 2], grid: [usize; 2]) -> Self {
        Self { grid, places: image.map(|len| (0..len).map(|at| (at, 1.0)).collect()) }
    }
}

pub(crate) fn pair(value: &Complex32) -> [f32; 2] {
    [value.re, value.im]
}

/// Different at every call.
pub fn fresh_id() -> u64 {
    static MADE: AtomicU64 = AtomicU64::new(0);
    MADE.fetch_add(1, Ordering::Relaxed)
}
