//! What a job has found out about its scan.

use lamino_estimate::LeftOutView;
use lamino_findings::{Findings, MosaicLayout, Origin, Origins};
use ndarray::Array2;
use serde::Serialize;

use crate::settings::{AngleCorrecting, FileType, Number, Settings, StripeMethod};

impl Settings {
    /// Before anything is found.
    pub(crate) fn origins(&self) -> Origins {
        let given_if = |is_given: bool| if is_given { Origin::Given } else { Origin::Default };
        let preparing = &self.preparing;
        Origins {
            lamino_angle: given_if(self.lamino_angle != Number::Auto),
            rotation_axis: given_if(self.rotation_axis.and_then(Number::given).is_some()),
            roll: given_if(preparing.rotate_proj_angle != Number::Auto),
            motion: given_if(!preparing.finds_motion()),
            angles: given_if(preparing.correct_angles != AngleCorrecting::Auto),
            half_acquisition: given_if(preparing.file_type != FileType::Auto),
            stripes: given_if(preparing.remove_stripe_method != StripeMethod::Auto),
            zingers: given_if(preparing.dezinger != Number::Auto),
            masks: given_if(self.reading.mask.as_deref() == Some("none")),
        }
    }
}

/// The beam, the motion, and how well a volume fits the views. Views are known by their numbers in the scan.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Diagnosis {
    /// The root mean square of what is left unexplained of binned views, over what noise and binning explain.
    /// It is the worse of the next two.
    pub fit: Option<f64>,
    /// That of a miniature, in views that it was not fitted to.
    pub fit_of_left_out_views: Option<f64>,
    /// That of the volume that is written.
    pub fit_of_volume: Option<f64>,
    /// That of a miniature, in each view that it was fitted to.
    pub fit_by_view: Vec<(usize, f64)>,
    /// The beam in each view that is used, as a share of that in the flats.
    pub flux: Vec<(usize, f64)>,
    /// How far the picture of each view of the scan had moved, in raw rows and columns.
    pub shifts: Option<Vec<[f64; 2]>>,
    pub origins: Origins,
    pub mosaic: Option<MosaicLayout>,
    /// The number of one view, and a small copy of its line integrals.
    #[serde(skip)]
    pub(crate) view: Option<(usize, Array2<f32>)>,
    /// 1 where that view is masked, if it is anywhere.
    #[serde(skip)]
    pub(crate) mask: Option<Array2<f32>>,
    #[serde(skip)]
    pub(crate) left_out: Option<LeftOutView>,
    /// A small copy of the mean flat, less the dark.
    #[serde(skip)]
    pub(crate) flat: Option<Array2<f32>>,
}

impl Diagnosis {
    /// The same pictures, with the figures of these findings.
    pub(crate) fn with_figures(&self, findings: &Findings) -> Self {
        let check = findings.check.clone().unwrap_or_default();
        let flux = findings.frames.iter().flat_map(|frames| &frames.views.flux);
        Self {
            fit: check.fit.into_iter().chain(self.fit_of_volume).reduce(f64::max),
            fit_of_left_out_views: check.fit,
            fit_by_view: check.fit_by_view,
            flux: flux.map(|(&view, &flux)| (view, (1e4 * f64::from(flux)).round() / 1e4)).collect(),
            shifts: findings.shifts.clone().map(|shifts| shifts.0).or(self.shifts.clone()),
            origins: findings.origins,
            ..self.clone()
        }
    }
}
