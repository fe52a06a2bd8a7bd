//! The instruments that the demo's plate can be scanned with.

use std::path::{Path, PathBuf};

use lamino_fourier::Geometry;
use ndarray::Array2;

use super::board::Board;
use crate::error::Result;
use crate::settings::{DetectorDistance, Reading};

/// The degrees by which the cone opens to each side.
const OPENING: f64 = 8.0;
const MAGNIFICATION: f64 = 10.0;
const VOXEL_MICROMETRES: f64 = 5.0;

/// The side of each scan of the mosaic, as a share of the whole.
const WINDOW: f64 = 0.6;

/// Features on a detector wider than this span so many pixels that one ray to a pixel will do.
const FINELY_TRACED: usize = 512;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Instrument {
    #[default]
    ParallelBeam,
    ConeBeam,
    /// Two by two scans in a parallel beam.
    Mosaic,
}

/// One scan, as a part of the whole detector.
pub(super) struct Window {
    pub(super) path: PathBuf,
    pub(super) geometry: Geometry,
    /// From where its own geometry has the origin to where that really falls.
    shift: [f32; 2],
    source_distance: Option<f64>,
}

impl Window {
    /// Its picture is moved by so many more rows and columns, unless the beam is a cone.
    pub(super) fn view(&self, board: &Board, view: usize, shift: [f32; 2]) -> Array2<f32> {
        let rays = if self.geometry.columns() <= FINELY_TRACED { 2 } else { 1 };
        match self.source_distance {
            Some(distance) => board.view_in_cone(&self.geometry, view, rays, distance),
            None => board.view(&self.geometry, view, rays, [0, 1].map(|axis| self.shift[axis] + shift[axis])),
        }
    }
}

impl Instrument {
    /// In voxels.
    fn source_distance(self, whole: &Geometry) -> Option<f64> {
        let half = whole.rows().max(whole.columns()) as f64 / 2.0;
        (self == Self::ConeBeam).then(|| (half / OPENING.to_radians().tan()).round())
    }

    /// A parallel geometry that sees as much of the board. A cone sees more on its far side.
    pub(super) fn seeing(self, whole: &Geometry) -> Result<Geometry> {
        let margin = |side: usize| if self == Self::ConeBeam { side / 2 } else { 0 };
        Ok(whole.padded(whole.shape(), margin(whole.rows()), margin(whole.columns()))?)
    }

    /// What `recon` is given.
    pub(super) fn input(self, folder: &Path) -> PathBuf {
        folder.join(if self == Self::Mosaic { "scans" } else { "scan.h5" })
    }

    /// `angles` are the geometry's, in degrees.
    pub(super) fn windows(self, whole: &Geometry, angles: &[f64], folder: &Path) -> Result<Vec<Window>> {
        let path = self.input(folder);
        if self != Self::Mosaic {
            let source_distance = self.source_distance(whole);
            return Ok(vec![Window { path, geometry: whole.clone(), shift: [0.0; 2], source_distance }]);
        }
        let whole_sides = [whole.rows(), whole.columns()];
        let sides @ [rows, columns] = whole_sides.map(|side| (WINDOW * side as f64) as usize);
        let geometry = Geometry::new(
            whole.shape(),
            rows,
            columns,
            angles,
            whole.tilt().to_degrees(),
            (columns / 2) as f64,
        )?;
        let window = |number: usize| {
            let corner = |axis: usize| [number / 2, number % 2][axis] * (whole_sides[axis] - sides[axis]);
            Window {
                path: path.join(format!("scan_{}.h5", number + 1)),
                geometry: geometry.clone(),
                shift: [0, 1]
                    .map(|axis| (whole_sides[axis] / 2) as f32 - (corner(axis) + sides[axis] / 2) as f32),
                source_distance: None,
            }
        };
        Ok((0..4).map(window).collect())
    }

    /// Gives `reading` what the scan needs, and returns that as flags.
    pub(super) fn describe(self, whole: &Geometry, reading: &mut Reading) -> String {
        reading.mosaic = self == Self::Mosaic;
        let Some(voxels) = self.source_distance(whole) else {
            return if reading.mosaic { " --mosaic".into() } else { String::new() };
        };
        let to_origin = voxels * VOXEL_MICROMETRES / 1e3;
        let to_detector = voxels * MAGNIFICATION * VOXEL_MICROMETRES / 1e3;
        let pixel = MAGNIFICATION * VOXEL_MICROMETRES;
        reading.source_distance = Some(to_origin);
        reading.detector_distance = Some(DetectorDistance::Millimetres(to_detector));
        reading.pixel_size = Some(pixel);
        format!(" --source-distance {to_origin} --detector-distance {to_detector} --pixel-size {pixel}")
    }
}
