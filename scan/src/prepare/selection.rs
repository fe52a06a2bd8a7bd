//! The part of a scan that is used, and its binning.

use lamino_findings::{FlatSeries, Perspective};

use super::pixel_map::PixelMap;
use super::preparation::Preparation;
use super::stages::Stages;
use crate::acquisition::Acquisition;
use crate::error::Result;
use crate::scan::Scan;

/// The memory that a run keeps for each view: its angle, its hash, its flux and the like.
const BYTES_PER_VIEW: usize = 768;

/// The views and pixels that a preparation keeps. It is known from the headers alone.
#[derive(Clone, Debug)]
pub struct Selection {
    pub(super) views: Vec<usize>,
    pub(super) pixels: PixelMap,
    pub(super) angles: Vec<f64>,
    pub(super) perspective: Option<Perspective>,
    views_in_scan: usize,
    raw_columns: usize,
    pixel_size: Option<f64>,
    acquisition: Acquisition,
    bytes: f64,
}

impl Selection {
    pub fn new(scan: &Scan, preparation: &Preparation) -> Result<Self> {
        let [count, all_rows, all_columns] = scan.dim();
        let angles = scan.unchecked_angles()?;
        let bin = preparation.bin.max(1);
        let range = |name: &str, (start, end): (usize, Option<usize>), len: usize, bin: usize| {
            let end = end.unwrap_or(len);
            if end > len || start >= end {
                return Err(scan.error(format_args!(
                    "--start-{name} {start} to --end-{name} {end} is no range within its {len}; the end is left out"
                )));
            }
            let kept = end - start;
            if kept < bin {
                return Err(scan.error(format_args!("--binning by {bin} needs more than {kept} {name}(s)")));
            }
            Ok(start..end - kept % bin)
        };
        let rows = range("row", preparation.rows, all_rows, bin)?;
        let columns = range("column", preparation.columns, all_columns, bin)?;
        if let Some(beyond) = preparation.excluded.iter().find(|views| *views.end() >= count) {
            return Err(scan.error(format_args!(
                "--exclude-views names view {}, but the views are 0 to {}",
                beyond.end(),
                count - 1
            )));
        }
        // What blocks the beam at one angle also blocks it half a turn later.
        let blocked = |view: usize| {
            preparation.blocked.iter().any(|degrees| {
                (angles[view] - degrees.start()).rem_euclid(180.0) <= degrees.end() - degrees.start()
            })
        };
        let kept =
            |view: &usize| !blocked(*view) && !preparation.excluded.iter().any(|views| views.contains(view));
        let views: Vec<_> = range("proj", preparation.views, count, 1)?.filter(kept).collect();
        if views.is_empty() {
            return Err(scan.error("--exclude-views and --blocked-views leave no view"));
        }
        scan.check_angles(views.iter().copied())?;

        let aspect = scan.recorded().pixel_aspect.unwrap_or(1.0);
        let mut pixels = PixelMap::new([all_rows, all_columns], [rows, columns], aspect, bin);
        pixels.raw_central_row = scan.recorded().central_row.unwrap_or(pixels.raw_central_row);
        pixels.source_distance = scan.source_distance();
        pixels.is_parallel_to_plate = scan.is_parallel_to_plate();
        // Memory is planned before the tilt is known.
        pixels.raised_with_lean = pixels.is_parallel_to_plate.then_some(1.0);
        if pixels.square_rows() < bin {
            return Err(scan.error(format_args!("--binning by {bin} needs more rows of square pixels")));
        }
        let flat_times = scan.recorded().flat_times.as_deref().unwrap_or_default();
        let later_flats = flat_times.chunk_by(usize::eq).count().clamp(2, FlatSeries::MOST) - 2;
        // The flats, the dark and their sums, then the views that are corrected at once.
        let frames =
            8 + later_flats + rayon::current_num_threads() * (3 + Stages::frames_per_thread(preparation));
        let bytes = lamino_fourier::bytes([
            frames,
            (bin * pixels.sides()[0]).max(pixels.rows.len()),
            pixels.columns.len(),
        ]) + (views.len() * BYTES_PER_VIEW) as f64;
        Ok(Self {
            pixels,
            angles: views.iter().map(|&view| angles[view]).collect(),
            perspective: None,
            views_in_scan: count,
            raw_columns: all_columns,
            pixel_size: scan.pixel_size(),
            acquisition: scan.acquisition().clone(),
            bytes: scan.bytes() + bytes,
            views,
        })
    }

    pub(super) fn leave_out(&mut self, is_bad: impl Fn(usize) -> bool) {
        let pairs = self.views.iter().zip(&self.angles);
        (self.views, self.angles) = pairs.filter(|(view, _)| !is_bad(**view)).unzip();
    }

    pub fn views_in_scan(&self) -> usize {
        self.views_in_scan
    }

    /// The number in the scan of each view in use.
    pub fn view_numbers(&self) -> &[usize] {
        &self.views
    }

    /// Views, rows and columns, after binning.
    pub fn dim(&self) -> [usize; 3] {
        let [rows, columns] = self.pixels.sides();
        [self.views.len(), rows, columns]
    }

    /// With as many columns on one side of this raw column as on the other. An axis off the detector adds none.
    pub fn widened(&self, axis: f64) -> Self {
        let pixels = PixelMap { added_columns: self.pixels.columns_to_add(axis), ..self.pixels.clone() };
        Self { pixels, ..self.clone() }
    }

    /// The rotation of each view, in degrees.
    pub fn angles(&self) -> &[f64] {
        &self.angles
    }

    pub fn pixels(&self) -> &PixelMap {
        &self.pixels
    }

    /// That of a cone, once it has been aimed.
    pub fn perspective(&self) -> Option<Perspective> {
        self.perspective
    }

    /// The raw column in the middle of the detector.
    pub fn middle(&self) -> f64 {
        (self.raw_columns / 2) as f64
    }

    /// The same if it is among the columns in use, and otherwise the middle of those.
    pub fn middle_in_use(&self) -> f64 {
        let columns = &self.pixels.columns;
        match (0.0..=(self.dim()[2] - 1) as f64).contains(&self.pixels.prepared_column(self.middle())) {
            true => self.middle(),
            false => (columns.start + columns.end - 1) as f64 / 2.0,
        }
    }

    /// The side of a prepared pixel, and so of a voxel, in micrometres.
    pub fn voxel_size(&self) -> Option<f64> {
        self.pixel_size.map(|size| size * self.pixels.bin as f64)
    }

    pub fn acquisition(&self) -> &Acquisition {
        &self.acquisition
    }

    /// The memory that reading and preparing take.
    pub fn bytes(&self) -> f64 {
        self.bytes
    }

    /// Counts so much more memory, for work that goes on while the scan is read.
    pub fn beside(self, bytes: f64) -> Self {
        Self { bytes: self.bytes + bytes, ..self }
    }
}
