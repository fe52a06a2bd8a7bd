//! What a job has found out about its scan.

use lamino_findings::{Findings, Origin, Origins};
use ndarray::Array2;
use serde::Serialize;

use crate::settings::{Number, Settings};

impl Settings {
    pub(crate) fn origins(&self) -> Origins {
        let of_number = |number: Number| if number == Number::Auto { Origin::Found } else { Origin::Given };
        let preparing = &self.preparing;
        let axis = self.rotation_axis.filter(|&axis| axis != Number::Given(-1.0));
        let roll = Some(preparing.rotate_proj_angle).filter(|&roll| roll != Number::Given(0.0));
        Origins {
            lamino_angle: of_number(self.lamino_angle),
            rotation_axis: axis.map_or(Origin::Default, of_number),
            roll: roll.map_or(Origin::Default, of_number),
            motion: match preparing.motion_file() {
                Some(_) => Origin::Given,
                None if preparing.shifts.is_some() => Origin::Given,
                None if preparing.finds_motion() => Origin::Found,
                None => Origin::Default,
            },
        }
    }
}

/// The beam, the motion, and how well a volume fits the views. Views are known by their numbers in the scan.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Diagnosis {
    /// The root mean square of what a binned volume leaves unexplained, over what noise and binning explain.
    pub fit: Option<f64>,
    /// The same for the views that were checked.
    pub fit_by_view: Vec<(usize, f64)>,
    /// The beam in each view that is used, as a share of that in the flats.
    pub flux: Vec<(usize, f64)>,
    /// How far the picture of each view of the scan had moved, in raw rows and columns.
    pub shifts: Option<Vec<[f64; 2]>>,
    pub origins: Origins,
    /// The number of one view, and a small copy of its line integrals.
    #[serde(skip)]
    pub(crate) view: Option<(usize, Array2<f32>)>,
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
            fit: check.fit,
            fit_by_view: check.fit_by_view,
            flux: flux.map(|(&view, &flux)| (view, (1e4 * f64::from(flux)).round() / 1e4)).collect(),
            shifts: findings.shifts.clone().map(|shifts| shifts.0),
            origins: findings.origins,
            ..self.clone()
        }
    }
}
