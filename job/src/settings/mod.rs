//! What the caller chooses. Each field has the name and the meaning of a flag of `lamino recon`.
//!
//! Start from [`Settings::with_tilt`] or `default()`, and change fields.

mod choices;
mod limits;
mod preparing;
mod reading;
mod running;
mod solving;
pub mod values;

use std::path::{Path, PathBuf};

pub(crate) use choices::choices;
pub use choices::{
    AngleUnit, Balance, Choice, Device, Encoder, FileType, Filter, Method, Model, Pad, PhaseMethod, Pipeline,
    Policy, Reuse, Sparing, StripeMethod, Switch,
};
pub(crate) use limits::{check_positive, check_range};
pub use preparing::Preparing;
pub use reading::Reading;
pub use running::{Credentials, Large, Machine, Memoization, Supervising};
pub use solving::{Slab, Solving};
pub use values::Number;

use crate::error::{Error, Result};

/// Findings that are given back, so that they are not estimated again.
#[derive(Clone, Debug)]
pub struct GivenFindings {
    /// JSON with the key `findings`, as a run's statistics and `lamino align --json` have it.
    pub file: PathBuf,
    /// Whether their roll is taken in place of a `rotate_proj_angle` of 0.
    pub takes_roll: bool,
    /// Whether their shifts are taken in place of a `motion` of `none`.
    pub takes_shifts: bool,
}

/// Everything about a job but its scan and its outputs.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Settings {
    /// The tilt of the rotation axis in degrees. 0 is tomography.
    pub lamino_angle: Number,
    /// The column of the rotation axis on the raw detector. `None` is the middle.
    pub rotation_axis: Option<Number>,
    /// What an earlier run found in the same scan.
    pub findings: Option<GivenFindings>,
    /// Where the parts of the scan are.
    pub reading: Reading,
    /// What is done to the views.
    pub preparing: Preparing,
    /// The method.
    pub solving: Solving,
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
        self.solving.check()?;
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

    /// The files that are read, but are no part of the scan.
    pub(crate) fn side_files(&self) -> impl Iterator<Item = &Path> {
        let Memoization { memo_weights, credentials, .. } = &self.memoization;
        let of_memoization = [memo_weights, &credentials.token_file, &credentials.tls_ca];
        let findings = self.findings.as_ref().map(|given| given.file.as_path());
        of_memoization
            .into_iter()
            .filter_map(Option::as_deref)
            .chain(self.preparing.motion_file())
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
