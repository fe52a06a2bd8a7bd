//! The values that a sweep tries, and their names.

use std::path::PathBuf;

use lamino_findings::Pose;

use crate::error::{Error, Result};
use crate::settings::{Method, Number, Slab, Solving, check_positive, choices};

const MOST_VALUES: usize = 201;

choices! {
    /// What a sweep varies. The axis and the tilt are tried with FBP.
    Swept { #[default] Axis = "axis", Tilt = "tilt", Alpha = "alpha", Smoothing = "smoothing" }
}

#[derive(Clone, Debug)]
pub struct Sweep {
    pub swept: Swept,
    /// The values. With none, they are steps around that of the settings.
    pub values: Vec<f64>,
    /// The height of the slice in the volume, from 0 for the first to 1 for the last. `Auto` cuts through the sample.
    pub nsino: Number,
    /// The folder for the slices and their sheet.
    pub folder: PathBuf,
    pub overwrite: bool,
    /// How far to each side the axis is tried, in raw pixels.
    pub center_search_width: f64,
    pub center_search_step: f64,
    /// How far to each side the tilt is tried, in degrees.
    pub lamino_search_width: f64,
    pub lamino_search_step: f64,
}

impl Swept {
    pub(super) fn method(self) -> Method {
        if matches!(self, Self::Axis | Self::Tilt) { Method::Fbp } else { Method::Tv }
    }
}

impl Sweep {
    pub(super) fn check(&self, solving: &Solving) -> Result<()> {
        if let Some(nsino) = self.nsino.given().filter(|nsino| !(0.0..=1.0).contains(nsino)) {
            return Err(Error::Input(format!(
                "--nsino cannot be {nsino}; give auto, or a number from 0 to 1"
            )));
        }
        check_positive("--center-search-width", self.center_search_width)?;
        check_positive("--center-search-step", self.center_search_step)?;
        check_positive("--lamino-search-width", self.lamino_search_width)?;
        check_positive("--lamino-search-step", self.lamino_search_step)?;
        if self.values_around(0.0).len() > MOST_VALUES {
            return Err(Error::Input(format!(
                "a sweep may have {MOST_VALUES} values; give a larger step or a smaller width"
            )));
        }
        if self.swept == Swept::Smoothing {
            for smoothing in self.values_around(solving.smoothing) {
                Solving { smoothing, ..solving.clone() }.check()?;
            }
        }
        match self.values.iter().find(|value| self.swept == Swept::Alpha && !(0.0..=1e30).contains(*value)) {
            Some(value) => {
                Err(Error::Input(format!("--values: α cannot be {value}; give numbers from 0 up")))
            }
            None => Ok(()),
        }
    }

    /// In rising order.
    fn values_around(&self, centre: f64) -> Vec<f64> {
        let steps = |width: f64, step: f64| {
            let count = ((width / step + 1e-9) as i32).min(MOST_VALUES as i32);
            (-count..=count).map(|at| centre + f64::from(at) * step).collect()
        };
        let mut values: Vec<f64> = match self.swept {
            _ if !self.values.is_empty() => self.values.clone(),
            Swept::Axis => steps(self.center_search_width, self.center_search_step),
            Swept::Tilt => steps(self.lamino_search_width, self.lamino_search_step),
            Swept::Alpha | Swept::Smoothing => (-3..=3).map(|power| centre * 2_f64.powi(power)).collect(),
        };
        values.sort_by(f64::total_cmp);
        values
    }

    /// Around the value that a plain run would take. That one is marked with the word for its origin.
    pub(super) fn trials(
        &self,
        (centre, origin): (f64, &str),
        pose: Pose,
        solving: &Solving,
    ) -> Result<Vec<Trial>> {
        let mut trials: Vec<_> = self
            .values_around(centre)
            .into_iter()
            .map(|value| Trial::new(self.swept, value, pose, solving.clone()))
            .collect();
        if let Some(pair) = trials.windows(2).find(|pair| pair[0].label == pair[1].label) {
            let label = &pair[0].label;
            return Err(Error::Input(format!(
                "{label} would be tried twice; give values that are further apart"
            )));
        }
        if !trials.iter().map(|trial| &trial.file_name).is_sorted() {
            for (number, trial) in trials.iter_mut().enumerate() {
                trial.file_name = trial.file_name.replacen('_', &format!("_{:03}_", number + 1), 1);
            }
        }
        let usual = Trial::new(self.swept, centre, pose, solving.clone()).label;
        if let Some(trial) = trials.iter_mut().find(|trial| trial.label == usual) {
            trial.label += &format!(" ({origin})");
        }
        Ok(trials)
    }
}

/// One reconstruction of a sweep.
pub(super) struct Trial {
    pub(super) label: String,
    pub(super) file_name: String,
    pub(super) pose: Pose,
    pub(super) solving: Solving,
}

impl Trial {
    pub(super) fn new(swept: Swept, value: f64, mut pose: Pose, mut solving: Solving) -> Self {
        solving.method = swept.method();
        solving.slab_only = false;
        solving.lamino_start_row = 0;
        solving.lamino_end_row = None;
        if solving.method == Method::Fbp {
            solving.slab = Slab::None;
            solving.bounds = None;
        }
        match swept {
            Swept::Axis => pose.rotation_axis = value,
            Swept::Tilt => pose.lamino_angle = value,
            Swept::Alpha => solving.alpha = Number::Given(value),
            Swept::Smoothing => solving.smoothing = value,
        }
        let label = match swept {
            Swept::Axis | Swept::Tilt => format!("{swept} {value:.2}"),
            Swept::Alpha => format!("{swept} {value:.2e}"),
            Swept::Smoothing => format!("{swept} {value:.3}"),
        };
        Self { file_name: label.replace(' ', "_") + ".tiff", label, pose, solving }
    }
}
