//! What a correction of the views is, and what it is made from.

use std::sync::Arc;

use lamino_findings::{ReferenceFindings, Shifts, ViewFindings};
use ndarray::{Array2, Array3};

pub(super) use crate::prepare::fingerprint::Fingerprint;
pub(super) use crate::prepare::pixel_map::PixelMap;
use crate::prepare::preparation::Preparation;
pub(super) use crate::prepare::references::References;
use crate::scan::Scan;

/// A stage, or none if the scan does not need it, or why it cannot be made.
pub(super) type Made<Stage> = Result<Option<Stage>, String>;

/// One correction of a view.
pub(super) trait ViewStage: Send + Sync {
    /// `pixels` is the map of what the stages before it give.
    fn new(corrections: &Corrections, pixels: &PixelMap) -> Made<Self>
    where
        Self: Sized;

    /// The frames that a thread holds in it, beside the view and one copy. It is asked before anything is read.
    fn frames_per_thread(_: &Preparation) -> usize
    where
        Self: Sized,
    {
        0
    }

    /// Corrects the view's pixels, and its mask.
    fn apply(&self, view: &mut View, references: &References);

    /// Enters into the map where its pixels come from, if it moves those of all views alike.
    fn move_pixels(&self, _: &mut PixelMap) {}

    /// Adds all that its result depends on, beside the view and the references.
    fn add_to(&self, fingerprint: &mut Fingerprint);
}

/// A view on its way through the stages.
pub(crate) struct View {
    pub(crate) pixels: Array2<f32>,
    /// The pixels whose values mean nothing. A view with none has no mask, and so costs no time.
    pub(crate) unusable: Option<Array2<bool>>,
    /// How many pixels were unusable, and have been filled in.
    pub(crate) filled: usize,
    /// Its place among the views in use, and its number in the scan.
    pub(crate) index: usize,
    pub(crate) number: usize,
}

impl View {
    pub(crate) fn new(pixels: Array2<f32>, index: usize, number: usize) -> Self {
        Self { pixels, unusable: None, filled: 0, index, number }
    }
}

/// The views of a half acquisition as a detector would see them that had the axis in its middle.
pub struct WideViews {
    /// A raw column.
    pub axis: f64,
    /// The prepared pixels along a side of one of theirs.
    pub bin: usize,
    /// Indexed (view in use, column, row).
    pub projections: Array3<f32>,
}

/// All that was asked for or has been found so far.
pub(crate) struct Corrections {
    pub(crate) preparation: Preparation,
    pub(super) views_in_scan: usize,
    pub(super) pixel_size: Option<f64>,
    pub(super) crop: PixelMap,
    pub(crate) references: ReferenceFindings,
    /// From the early flats to the late ones, as a share of their mean.
    pub(crate) beam_change: Option<Arc<Array2<f32>>>,
    pub(crate) views: ViewFindings,
    pub(crate) shifts: Option<Shifts>,
    pub(crate) wide_views: Option<Arc<WideViews>>,
}

impl Corrections {
    pub(crate) fn new(scan: &Scan, preparation: &Preparation, pixels: &PixelMap) -> Self {
        let [views_in_scan, rows, columns] = scan.dim();
        Self {
            preparation: preparation.clone(),
            views_in_scan,
            pixel_size: scan.pixel_size(),
            crop: PixelMap::new([rows, columns], pixels.rows.clone(), pixels.columns()),
            references: ReferenceFindings::default(),
            beam_change: None,
            views: ViewFindings::default(),
            shifts: None,
            wide_views: None,
        }
    }
}
