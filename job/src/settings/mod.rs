//! What the caller chooses. Each field has the name and the meaning of a flag of `lamino recon`.
//!
//! Start from [`Settings::with_tilt`] or `default()`, and change fields.

mod choices;
mod figure;
mod lengths;
mod limits;
mod preparing;
mod reading;
mod running;
mod solving;
pub mod values;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use lamino_fourier::Shape;
use lamino_solver::Cutout;

pub(crate) use choices::choices;
pub use choices::{
    AngleCorrecting, AngleUnit, Balance, Choice, DetectorPlane, Device, Dtype, Encoder, FileType, Filter,
    Method, Model, Pad, PhaseMethod, Pipeline, Policy, Reuse, Sparing, StripeMethod, Switch, Unit,
};
pub use figure::Figure;
pub use lengths::{GivenLengths, Lengths};
pub(crate) use limits::{check_positive, check_range};
pub use preparing::Preparing;
pub use reading::Reading;
pub use running::{Credentials, Large, Machine, Memoization, Supervising};
pub use solving::{Slab, Solving};
pub use values::{DetectorDistance, Number};

use crate::error::{Error, Result};

/// The settings that were given although they have their default value.
#[derive(Clone, Copy, Debug, Default)]
pub struct Insisted {
    /// -log is taken whatever the file records.
    pub minus_log: bool,
    /// The roll and the motion were sought by the run of a checkpoint that has no findings, too.
    pub roll: bool,
    /// The same. The record then lists the shifts even if all are zero.
    pub motion: bool,
}

/// Everything about a job but its scan and its outputs.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Settings {
    /// The tilt of the rotation axis in degrees. 0 is tomography.
    pub lamino_angle: Number,
    /// Whether a number for the tilt is only where the search begins.
    pub tilt_is_guess: bool,
    /// The column of the rotation axis on the raw detector, or -1 for the middle. With `None` it is found, and is the
    /// middle if the views cannot decide. With `Auto` that is an error.
    pub rotation_axis: Option<Number>,
    /// What an earlier run found in the same scan: JSON with the key `findings`, as a run's statistics have it.
    pub findings: Option<PathBuf>,
    pub insisted: Insisted,
    /// Where the parts of the scan are.
    pub reading: Reading,
    /// What is done to the views.
    pub preparing: Preparing,
    /// The method.
    pub solving: Solving,
    /// The part, the form and the unit of the result.
    pub figure: Figure,
    /// Lengths that take the place of those in `solving` and `figure`, once the size of a voxel is known.
    pub lengths: GivenLengths,
    /// The long flags that these settings were made from, with their values. The record keeps them for `--config`.
    pub flags: Option<BTreeMap<String, String>>,
    /// Scratch space and checkpoints.
    pub large: Large,
    /// The reuse of results.
    pub memoization: Memoization,
    /// The coordinator of the ranks.
    pub supervising: Supervising,
    /// Threads, devices and memory.
    pub machine: Machine,
}

impl Settings {
    /// The defaults, for a scan with this tilt in degrees.
    pub fn with_tilt(degrees: f64) -> Self {
        Self { lamino_angle: Number::Given(degrees), ..Self::default() }
    }

    /// Refuses whatever is wrong with any scan. It reads no file.
    pub fn check(&self) -> Result<()> {
        if let Number::Given(tilt) = self.lamino_angle {
            limits::check_tilt(tilt)?;
        }
        if let Some(Number::Given(axis)) = self.rotation_axis {
            limits::check_finite("--rotation-axis", axis)?;
        }
        self.reading.check()?;
        self.preparing.check()?;
        let mut known = self.clone();
        known.settle_lengths(None);
        known.solving.check()?;
        known.check_figure()?;
        self.large.check()?;
        self.memoization.check()?;
        self.supervising.check()?;
        self.machine.check()?;
        if self.large.checkpoint.is_some() && self.solving.method != Method::Tv {
            return Err(Error::Input(
                "--checkpoint needs --method tv; FBP has no iterations to go on from".into(),
            ));
        }
        Ok(())
    }

    fn check_figure(&self) -> Result<()> {
        let has_centre = self.figure.centre.is_some() || self.lengths.centre.is_some();
        if has_centre && self.solving.shape.is_none() && self.lengths.shape.is_none() {
            return Err(Error::Input(
                "--centre needs --shape Z,Y,X, the sides of the region around it".into(),
            ));
        }
        if self.figure.needs_surfaces() && self.solving.slab == Slab::None {
            return Err(Error::Input(
                "--flatten and --layers need the plate's surfaces, so leave out --slab none".into(),
            ));
        }
        Ok(())
    }

    /// Turns the given lengths into voxels, as far as a voxel's size in micrometres allows.
    pub fn settle_lengths(&mut self, voxel_size: Option<f64>) {
        let known = self.lengths.take_in_voxels(voxel_size);
        self.solving.shape = known.shape.or(self.solving.shape);
        self.solving.slab = known.slab.unwrap_or(self.solving.slab);
        self.solving.bounds = known.bounds.or(self.solving.bounds);
        self.figure.centre = known.centre.or(self.figure.centre);
    }

    /// The same once the scan is open. Refuses all that needs a size which is not known.
    pub(crate) fn use_voxel_size(&mut self, voxel_size: Option<f64>) -> Result<()> {
        self.settle_lengths(voxel_size);
        let per_cm =
            (self.figure.unit == Unit::PerCm && voxel_size.is_none()).then_some("--unit per-cm".into());
        match self.lengths.first_flag().map(|flag| format!("a unit of length in {flag}")).or(per_cm) {
            Some(what) => Err(Error::Input(format!(
                "{what} needs the pixel size, which the scan does not give; give --pixel-size"
            ))),
            None => self.solving.check(),
        }
    }

    /// The part that is wanted, if it is cut from the whole volume.
    pub(crate) fn cutout(&self) -> Option<Cutout> {
        let centre = self.figure.centre.or(self.figure.flatten.then_some([0; 3]))?;
        Some(Cutout { centre, shape: self.solving.shape? })
    }

    /// The volume in which the sample is looked for. `None` is all that the detector sees.
    pub(crate) fn surveyed_shape(&self) -> Option<Shape> {
        self.solving.shape.filter(|_| self.cutout().is_none())
    }

    /// The files that are read, but are no part of the scan.
    pub(crate) fn side_files(&self) -> impl Iterator<Item = &Path> {
        let Memoization { memo_weights, credentials, .. } = &self.memoization;
        let of_memoization = [memo_weights, &credentials.token_file, &credentials.tls_ca];
        let findings = self.findings.as_deref();
        of_memoization
            .into_iter()
            .filter_map(Option::as_deref)
            .chain(self.preparing.motion_file())
            .chain(self.preparing.distortion.as_deref())
            .chain(findings)
    }

    /// With the default solver, reuse inside the loop costs more than it saves. There it must be asked for.
    pub(crate) fn reuses_in_loop(&self) -> bool {
        let memoization = &self.memoization;
        let is_asked_for = memoization.memo == "local" || memoization.changes_rules();
        self.solving.method == Method::Tv
            && (memoization.is_on() || memoization.keeps_results())
            && (is_asked_for || self.has_slow_loop())
    }

    /// Whether the solver is one of the paper's, whose iterations are dear or many.
    pub(crate) fn has_slow_loop(&self) -> bool {
        self.solving.pipeline != Pipeline::Convolution || self.solving.preconditioner == Switch::Off
    }
}
