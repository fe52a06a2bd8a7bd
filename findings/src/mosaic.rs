//! Where the scans of a mosaic lie on one large detector.

use serde::{Deserialize, Serialize};

use crate::noise::Blur;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MosaicLayout {
    pub windows: Vec<Window>,
    pub seams: Vec<Seam>,
}

/// One scan. Places and sides are rows and columns.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Window {
    pub name: String,
    /// Of its first pixel.
    pub offset: [f64; 2],
    pub sides: [usize; 2],
    /// Whether its overlaps showed nothing, so that only the motors say where it lies.
    pub follows_motors: bool,
}

/// An overlap whose two scans were compared.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Seam {
    pub windows: [usize; 2],
    /// By how many pixels it would rather have them lie otherwise.
    pub mismatch: f64,
    /// Of their detail, from -1 to 1.
    pub correlation: f64,
}

impl MosaicLayout {
    /// Of the large detector.
    pub fn sides(&self) -> [usize; 2] {
        let end = |window: &Window, axis: usize| window.offset[axis].round() as usize + window.sides[axis];
        [0, 1].map(|axis| self.windows.iter().map(|window| end(window, axis)).max().unwrap_or(0))
    }
}

/// What the scans of a mosaic have shown.
#[derive(Clone, Debug)]
pub struct MosaicFindings {
    pub layout: MosaicLayout,
    pub blur: Option<Blur>,
}
