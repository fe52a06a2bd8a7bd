//! What a correction of the views is, and what it is made from.

use std::sync::Arc;

use lamino_findings::{Blur, Masks, Noise, Shifts, ViewFindings};
pub(super) use lamino_fourier::correction::CorrectionStep;
use ndarray::{Array2, Array3};

pub(super) use crate::prepare::fingerprint::Fingerprint;
use crate::prepare::pixel_map::Aim;
pub(super) use crate::prepare::pixel_map::PixelMap;
use crate::prepare::preparation::Preparation;
pub(super) use crate::prepare::references::References;

/// A stage, or none if the scan does not need it, or why it cannot be made.
pub(super) type Made<Stage> = Result<Option<Stage>, String>;

/// One correction of a view.
pub(super) trait ViewStage: Send + Sync {
    /// `pixels` is the map of what the stages before it give. One that moves the pixels of all views alike
    /// enters there where its own come from.
    fn new(corrections: &Corrections, pixels: &mut PixelMap) -> Made<Self>
    where
        Self: Sized;

    /// The frames that a thread holds in it, beside the view and one copy. It is asked before anything is read.
    fn frames_per_thread(_: &Preparation) -> usize
    where
        Self: Sized,
    {
        0
    }

    fn apply(&self, view: &mut View, references: &References);

    /// Whether a pixel of its result comes from another place.
    fn moves_pixels(&self) -> bool {
        false
    }

    /// If so, it moves a view's [gaps](View::gaps) with them.
    fn move_gaps(&self, gaps: &mut View, references: &References) {
        self.apply(gaps, references);
    }

    /// Whether it brings in places that the detector has not seen.
    fn opens_gaps(&self) -> bool {
        false
    }

    /// What it does to the views with these numbers, if a device can do that.
    fn for_device(&self, _numbers: &[usize]) -> Option<CorrectionStep> {
        None
    }

    /// The noise of its result. A stage that only moves the pixels leaves it as it is, since what its
    /// interpolation takes from the noise it takes from the picture too.
    fn carry(&self, noise: Noise) -> Noise {
        noise
    }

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
    /// The share of each pixel that was filled in and not measured, if that is followed and there is any.
    pub(crate) gaps: Option<Array2<f32>>,
    /// Its place among the views in use, and its number in the scan.
    pub(crate) index: usize,
    pub(crate) number: usize,
}

impl View {
    pub(crate) fn new(pixels: Array2<f32>, index: usize, number: usize) -> Self {
        Self { pixels, unusable: None, filled: 0, gaps: None, index, number }
    }

    pub(super) fn mask_what_is_not_finite(&mut self) {
        let mask = self.unusable.get_or_insert_with(|| Array2::default(self.pixels.dim()));
        mask.zip_mut_with(&self.pixels, |unusable, value| *unusable |= !value.is_finite());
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

/// What a miniature of the volume shows in the gaps of the views.
pub struct MissingDetail {
    /// The prepared pixels along a side of one of its own.
    pub bin: usize,
    /// Indexed (view in use, column, row).
    pub projections: Array3<f32>,
}

/// The beam at each time that flats were taken.
pub(crate) struct Beams {
    /// How many views had been taken by then.
    pub(crate) times: Vec<usize>,
    /// How each departs from their mean, as a share of it.
    pub(crate) departures: Vec<Array2<f32>>,
    /// The rows and columns by which the pattern moves from the first to the second.
    pub(crate) creep: [f32; 2],
}

/// All that was asked for or has been found so far.
#[derive(Default)]
pub(crate) struct Corrections {
    pub(crate) preparation: Preparation,
    pub(crate) pixel_size: Option<f64>,
    pub(crate) beams: Option<Arc<Beams>>,
    pub(crate) views: ViewFindings,
    pub(crate) stripes: Option<Arc<Array2<f32>>>,
    /// The blur that the detector has, and the one that is undone.
    pub(crate) blur: Option<Blur>,
    pub(crate) sharpening: Option<Blur>,
    pub(crate) shifts: Option<Shifts>,
    pub(crate) masks: Masks,
    pub(crate) missing_detail: Option<Arc<MissingDetail>>,
    pub(crate) aim: Option<Aim>,
    /// Of the views in use, in degrees.
    pub(crate) angles: Vec<f64>,
    pub(crate) wide_views: Option<Arc<WideViews>>,
}
