//! The part of a scan that is used, and its binning.

use std::ops::Range;

use super::references::FrameProfiles;
use super::{Preparation, Stripes, ViewSummary, Widening, stripes};
use crate::acquisition::Acquisition;
use crate::error::Result;
use crate::scan::Scan;

/// The views and pixels that a preparation keeps. It is known from the headers alone.
#[derive(Clone, Debug)]
pub struct Selection {
    pub(super) views: Vec<usize>,
    pub(super) rows: Range<usize>,
    pub(super) columns: Range<usize>,
    pub(super) bin: usize,
    /// The prepared columns before and after the measured ones.
    pub(super) added_columns: [usize; 2],
    angles: Vec<f64>,
    views_in_scan: usize,
    raw_columns: usize,
    pixel_size: Option<f64>,
    acquisition: Acquisition,
    bytes: f64,
}

impl Selection {
    /// Checks the ranges against the scan.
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

        // The flat, the dark and their sums, then the views that are corrected at once.
        let threads = rayon::current_num_threads() as f64;
        let frame = 4.0 * (rows.len() * columns.len()) as f64;
        let per_thread = 3.0 + if preparation.paganin.is_some() { 12.0 } else { 0.0 };
        let frames = 8.0
            + threads * per_thread
            + if preparation.stripes == Stripes::None { 0.0 } else { stripes::FRAMES as f64 };
        let summaries = (views.len() * ViewSummary::BYTES) as f64
            + FrameProfiles::bytes(scan.flats() + scan.darks(), rows.len(), columns.len());
        let dim = [views.len(), rows.len() / bin, columns.len() / bin];
        let widening = if preparation.will_widen { Widening::bytes(dim) } else { 0.0 };
        Ok(Self {
            added_columns: [0; 2],
            angles: views.iter().map(|&view| angles[view]).collect(),
            views_in_scan: count,
            raw_columns: all_columns,
            pixel_size: scan.pixel_size(),
            acquisition: scan.acquisition().clone(),
            bytes: scan.bytes() + frames * frame + summaries + widening,
            views,
            rows,
            columns,
            bin,
        })
    }

    pub(super) fn leave_out(&mut self, is_bad: impl Fn(usize) -> bool) {
        let pairs = self.views.iter().zip(&self.angles);
        (self.views, self.angles) = pairs.filter(|(view, _)| !is_bad(**view)).unzip();
    }

    /// When each view was taken, from -½ for the scan's first to ½ for its last.
    pub(super) fn times(&self) -> Vec<f32> {
        self.views.iter().map(|&view| (view as f32 + 0.5) / self.views_in_scan as f32 - 0.5).collect()
    }

    /// The count of all views, in use or not.
    pub fn views_in_scan(&self) -> usize {
        self.views_in_scan
    }

    /// The number in the scan of each view in use.
    pub fn view_numbers(&self) -> &[usize] {
        &self.views
    }

    /// Views, rows and columns, after binning.
    pub fn dim(&self) -> [usize; 3] {
        let [before, after] = self.added_columns;
        [self.views.len(), self.rows.len() / self.bin, before + self.columns.len() / self.bin + after]
    }

    /// With as many columns on one side of this raw column as on the other. An axis off the detector adds none.
    pub fn widened(&self, axis: f64) -> Self {
        let mut widened = Self { added_columns: [0; 2], ..self.clone() };
        let columns = widened.dim()[2] as f64;
        let axis = widened.prepared_column(axis);
        if (0.0..columns).contains(&axis) {
            let excess = (columns - 2.0 * axis).round();
            widened.added_columns = [excess, -excess].map(|columns| columns as usize);
        }
        widened
    }

    /// The rotation of each view, in degrees.
    pub fn angles(&self) -> &[f64] {
        &self.angles
    }

    /// The raw columns that are kept.
    pub fn columns(&self) -> Range<usize> {
        self.columns.clone()
    }

    /// The raw column where the axis is unless told otherwise.
    pub fn middle(&self) -> f64 {
        (self.raw_columns / 2) as f64
    }

    /// Where a column of the raw detector lies in the prepared views.
    pub fn prepared_column(&self, raw: f64) -> f64 {
        (raw - self.columns.start as f64 - (self.bin - 1) as f64 / 2.0) / self.bin as f64
            + self.added_columns[0] as f64
    }

    /// The reverse of [`Self::prepared_column`].
    pub fn raw_column(&self, prepared: f64) -> f64 {
        (prepared - self.added_columns[0] as f64) * self.bin as f64
            + (self.bin - 1) as f64 / 2.0
            + self.columns.start as f64
    }

    /// The side of a prepared pixel, and so of a voxel, in micrometres.
    pub fn voxel_size(&self) -> Option<f64> {
        self.pixel_size.map(|size| size * self.bin as f64)
    }

    /// What the scan's file says about the sample and the instrument.
    pub fn acquisition(&self) -> &Acquisition {
        &self.acquisition
    }

    /// The memory that reading and preparing take.
    pub fn bytes(&self) -> f64 {
        self.bytes
    }
}
